"""Tests of the covering program."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from netsynth_ros import Options
from netsynth_ros.synthesis.baseline.integer_program import (
    CoveringProblem,
    greedy_counts,
    solve_covering,
)
from netsynth_ros.synthesis.runtime.run import Run


@pytest.mark.parametrize("seed", range(6))
def test_the_program_finds_the_optimum_of_brute_force(seed):
    random = np.random.default_rng(seed)
    visibility = (random.random((14, 7)) < 0.3) | (np.arange(14)[:, None] % 7 == np.arange(7))
    problem = CoveringProblem(
        sparse.csr_matrix(visibility * 1.0), random.integers(1, 3, 14), 2, seed % 3
    )
    choices = np.array(list(itertools.product(range(3), repeat=7)))
    enough = (choices @ visibility.T < problem.need).sum(axis=1) <= problem.allowed_uncovered
    counts, outcome = solve_covering(problem, Run(Options(work=5)))
    assert outcome == "optimal" and counts.sum() == choices[enough].sum(axis=1).min()
    assert problem.uncovered(counts).sum() <= problem.allowed_uncovered


def test_highs_beats_the_greedy_trap():
    sets = [range(7), range(7, 14), [0, 1, 2, 3, 7, 8, 9, 10], [4, 5, 11, 12], [6, 13]]
    visibility = sparse.csr_matrix([[float(cell in cells) for cells in sets] for cell in range(14)])
    problem = CoveringProblem(visibility, np.ones(14, int), 1)
    assert greedy_counts(problem).sum() == 3
    assert solve_covering(problem, Run(Options(work=5))).counts.tolist() == [1, 1, 0, 0, 0]
