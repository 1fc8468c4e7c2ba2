"""The integer program of the MILP baseline: partial set multicover, solved by HiGHS."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.runtime.run import Run


@dataclass(frozen=True)
class HighsParameters:
    """What a work budget is charged each time HiGHS asks whether to stop, as it counts no work."""

    work_per_callback: float = 0.002  # Nominal seconds.
    work_per_nonzero: float = 2.5e-6  # Nominal seconds more for each entry of the matrix.


PARAMETERS = HighsParameters()


@dataclass(frozen=True)
class CoveringProblem:
    """Choose the fewest sensors at candidate positions, so that enough cells get their need.

    Attributes:
        visibility: A [cell, candidate] matrix that is 1 where a sensor there covers the cell.
        need: The sensors that each cell needs. It must be possible to meet every need.
        capacity: The most sensors at one candidate.
        allowed_uncovered: How many cells may get less than their need.
    """

    visibility: sparse.csr_matrix
    need: Array
    capacity: int
    allowed_uncovered: int = 0

    def uncovered(self, counts: Array) -> Array:
        """Return a mask of the cells that lack sensors, given the number at each candidate."""
        return self.visibility @ counts < self.need


class CoveringResult(NamedTuple):
    """A solution of a covering problem.

    Attributes:
        counts: The number of sensors at each candidate.
        outcome: "optimal" if that is proved, "improved" if HiGHS only beat the greedy solution, and
            "greedy" if it did not.
    """

    counts: Array
    outcome: str


def solve_covering(problem: CoveringProblem, run: Run) -> CoveringResult:
    """Return the best solution that HiGHS finds within the run, starting from the greedy one."""
    greedy = greedy_counts(problem)
    if run.remaining <= 0:
        return CoveringResult(greedy, "greedy")
    import highspy

    solver = highspy.Highs()
    settings: dict[str, Any] = {
        "output_flag": False,
        "random_seed": int(run.random.integers(2**31 - 1)),
        "time_limit": run.seconds_left,
        "mip_abs_gap": 0.999,  # The objective is an integer, so a gap below 1 proves optimality.
        "presolve": "off",  # It takes seconds on these dense rows, and cannot be interrupted.
    }
    for option, value in settings.items():
        solver.setOptionValue(option, value)
    if solver.passModel(_highs_model(problem)) == highspy.HighsStatus.kError:
        raise NetsynthError("HiGHS refused the covering problem")
    warm_start = highspy.HighsSolution()
    waived = problem.uncovered(greedy) if problem.allowed_uncovered else np.empty(0)
    warm_start.col_value = np.concatenate([greedy, waived]).astype(float)
    solver.setSolution(warm_start)

    def stop_if_out_of_time(event: Any) -> None:
        nonzeros = problem.visibility.nnz
        run.spend(PARAMETERS.work_per_callback + PARAMETERS.work_per_nonzero * nonzeros)
        if run.remaining <= 0:
            event.interrupt()

    solver.cbMipInterrupt.subscribe(stop_if_out_of_time)
    solver.run()
    counts = np.rint(solver.getSolution().col_value[: len(greedy)]).astype(int)
    if len(counts) < len(greedy) or problem.uncovered(counts).sum() > problem.allowed_uncovered:
        return CoveringResult(greedy, "greedy")
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return CoveringResult(counts, "optimal")
    if counts.sum() < greedy.sum():
        return CoveringResult(counts, "improved")
    return CoveringResult(greedy, "greedy")


def greedy_counts(problem: CoveringProblem) -> Array:
    """Return the sensors at each candidate when each in turn sees the most uncovered cells."""
    by_candidate = problem.visibility.tocsc()
    counts = np.zeros(by_candidate.shape[1], int)
    deficit = problem.need.astype(int)
    while np.count_nonzero(deficit > 0) > problem.allowed_uncovered:
        gains = by_candidate.T @ (deficit > 0).astype(float)
        best = int(np.where(counts < problem.capacity, gains, -1).argmax())
        counts[best] += 1
        visible = by_candidate.indices[by_candidate.indptr[best] : by_candidate.indptr[best + 1]]
        deficit[visible] -= 1
    return counts


def _highs_model(problem: CoveringProblem) -> Any:
    """Build the model, with an integer variable for the sensors at each candidate.

    If cells may stay uncovered, each also has a binary variable that waives its need, and a last
    row limits the sum of those.
    """
    import highspy

    cell_count, candidate_count = problem.visibility.shape
    matrix = problem.visibility
    need = problem.need.astype(float)
    row_lower = need
    row_upper = np.full(cell_count, np.inf)
    if problem.allowed_uncovered:
        matrix = sparse.bmat([[matrix, sparse.diags(need)], [None, np.ones((1, cell_count))]])
        row_lower = np.append(row_lower, 0)
        row_upper = np.append(row_upper, problem.allowed_uncovered)
    matrix = matrix.tocsc()
    is_candidate = np.arange(matrix.shape[1]) < candidate_count

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = is_candidate.astype(float)
    model.col_lower_ = np.zeros(len(is_candidate))
    model.col_upper_ = np.where(is_candidate, float(problem.capacity), 1.0)
    model.row_lower_ = row_lower
    model.row_upper_ = row_upper
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(is_candidate)
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data.astype(float)
    return model
