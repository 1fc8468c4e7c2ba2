"""The integer program of the MILP baseline, on HiGHS: the fewest sensors that meet each need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.runtime.run import Run

# HiGHS counts no work, so a work budget is charged this much each time it asks whether to stop.
_WORK_PER_CHECK, _WORK_PER_CHECK_AND_ENTRY = 0.002, 2.5e-6


@dataclass(frozen=True)
class Covering:
    """Place up to `capacity` sensors at each place, so that all but `skips` cells get their need.

    `sees[cell, place]` is 1 where a sensor covers the cell. Every need can be met.
    """

    sees: sparse.csr_matrix
    need: Array
    capacity: int
    skips: int = 0

    def unmet(self, counts: Array) -> Array:
        """Which cells these sensors leave short."""
        return self.sees @ counts < self.need


class Answer(NamedTuple):
    """The sensors at each place. `outcome` is optimal, improved, or greedy if HiGHS was no help."""

    counts: Array
    outcome: str


def solve_covering(covering: Covering, run: Run) -> Answer:
    """The best that HiGHS finds within the run, from a greedy start."""
    start = greedy_counts(covering)
    if run.left <= 0:
        return Answer(start, "greedy")
    import highspy

    solver = highspy.Highs()
    settings: dict[str, Any] = {
        "output_flag": False,
        "random_seed": int(run.random.integers(2**31 - 1)),
        "time_limit": run.seconds_left,
        "mip_abs_gap": 0.999,
        "presolve": "off",  # it takes seconds on these dense rows, and cannot be interrupted
    }
    for option, value in settings.items():
        solver.setOptionValue(option, value)
    if solver.passModel(_model(covering)) == highspy.HighsStatus.kError:
        raise NetsynthError("HiGHS refused the covering problem")
    solution = highspy.HighsSolution()
    skipped = covering.unmet(start) if covering.skips else np.empty(0)
    solution.col_value = np.concatenate([start, skipped]).astype(float)
    solver.setSolution(solution)

    def check(event: Any) -> None:
        run.spend(_WORK_PER_CHECK + _WORK_PER_CHECK_AND_ENTRY * covering.sees.nnz)
        if run.left <= 0:
            event.interrupt()

    solver.cbMipInterrupt.subscribe(check)
    solver.run()
    counts = np.rint(solver.getSolution().col_value[: len(start)]).astype(int)
    if len(counts) < len(start) or covering.unmet(counts).sum() > covering.skips:
        return Answer(start, "greedy")
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return Answer(counts, "optimal")
    return Answer(counts, "improved") if counts.sum() < start.sum() else Answer(start, "greedy")


def greedy_counts(covering: Covering) -> Array:
    """Sensors added one at a time where they see the most cells that are still short."""
    by_place = covering.sees.tocsc()
    counts, left = np.zeros(by_place.shape[1], int), covering.need.astype(int)
    while np.count_nonzero(left > 0) > covering.skips:
        gains = by_place.T @ (left > 0).astype(float)
        best = int(np.where(counts < covering.capacity, gains, -1).argmax())
        counts[best] += 1
        left[by_place.indices[by_place.indptr[best] : by_place.indptr[best + 1]]] -= 1
    return counts


def _model(covering: Covering) -> Any:
    """Columns are the places, then one for each cell that, when 1, waives its need."""
    import highspy

    cells, places = covering.sees.shape
    matrix, need = covering.sees, covering.need.astype(float)
    lower, upper = need, np.full(cells, np.inf)
    if covering.skips:
        matrix = sparse.bmat([[matrix, sparse.diags(need)], [None, np.ones((1, cells))]])
        lower, upper = np.append(lower, 0), np.append(upper, covering.skips)
    matrix = matrix.tocsc()
    is_place = np.arange(matrix.shape[1]) < places

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = is_place.astype(float)
    model.col_lower_ = np.zeros(len(is_place))
    model.col_upper_ = np.where(is_place, float(covering.capacity), 1.0)
    model.row_lower_, model.row_upper_ = lower, upper
    model.integrality_ = [highspy.HighsVarType.kInteger] * len(is_place)
    model.a_matrix_.start_ = matrix.indptr
    model.a_matrix_.index_ = matrix.indices
    model.a_matrix_.value_ = matrix.data.astype(float)
    return model
