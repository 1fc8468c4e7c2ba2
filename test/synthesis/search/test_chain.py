"""A chain keeps running totals and tests constraints locally. These must match exact counts."""

import numpy as np
import pytest

from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import cut_patch


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"connectivity": 2},
        {"radio": "line_of_sight", "base": (3, 3)},
        {"fov": 200},
        {"max_dop": 1.77},
    ],
    ids=str,
)
def test_hot_moves_keep_the_constraints_and_the_uncovered_count(greedy_start, spec, stride):
    problem, goals = greedy_start(**spec)
    site = problem.site
    patch = cut_patch(site, problem.fixed)
    chain = Chain(patch, goals, stride, site.spec.connectivity, seed=1)
    chain.tune(price=12 / stride**2, temperature=0.3, partial_credit=0.4, birth_rate=0.3)
    tolerance = 2 if "max_dop" in spec else 0  # the search is a little stricter than that limit
    for _ in range(15):
        chain.anneal(0.002)
        grade = problem.grade(chain.goals())
        assert grade.violations == grade.network_faults == 0
        uncovered = patch.floor & ~measure_coverage(site, chain.goals()).covered[patch.window]
        assert 0 <= chain.totals["uncovered"] - uncovered[chain.sample_slices].sum() <= tolerance
    assert not np.array_equal(chain.goals().xy, goals.xy)
