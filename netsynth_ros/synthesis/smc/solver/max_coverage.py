"""Cover as much floor as possible with a given number of nodes.

This is a heuristic on top of the SMC loop. Witnesses are added one at a time, each from the largest
uncovered hole. When they become unsatisfiable, the newest is dropped and the loop starts again. The
result is the best layout that was met on the way, with no claim that it is optimal.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import z3
from scipy import ndimage
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.literals import Point, Requirement
from netsynth_ros.synthesis.smc.solver.loop import DISTANCE_TOLERANCE, SmcLoop
from netsynth_ros.synthesis.smc.solver.query import Query, QueryResult, QueryStatus, SolverBudget
from netsynth_ros.synthesis.smc.solver.theory import TheorySolver
from netsynth_ros.synthesis.smc.solver.witnesses import WitnessSet


@dataclass(frozen=True)
class MaxCoverageParameters:
    """Tuning of the search. A hole's depth is the distance from its edge to its deepest cell."""

    max_attempts: int = 6  # The most runs of the SMC loop. Each that fails drops a witness.
    # A witness lies at least this share of the depth inside its hole, as slivers make poor ones.
    min_depth_share: float = 0.3
    # Around a dropped witness, its hole is abandoned for so many depths plus so many cells.
    abandon_depths: int = 3
    abandon_cells: int = 2


PARAMETERS = MaxCoverageParameters()


def maximise_coverage(query: Query, budget: SolverBudget) -> QueryResult:
    """Find at most `query.max_nodes` sensors that leave few cells uncovered.

    The positions may be the screen's estimates, so the caller must check them before use.
    """
    theory = TheorySolver(query, budget)
    context = z3.Context()
    witnesses = _SoftWitnessSet(theory)
    for _ in range(PARAMETERS.max_attempts):
        status, _ = SmcLoop(theory, witnesses, query.max_nodes, context, skip_crowded=True).solve()
        if status is QueryStatus.SAT or not budget.left or not witnesses.drop_newest():
            break
    xy = np.array(witnesses.best_sensors, float).reshape(-1, 2)
    status = QueryStatus.SAT if len(xy) else QueryStatus.UNKNOWN
    return QueryResult(status, xy, np.ones(len(xy), bool), lower_bound=0, work=budget.spent)


class _SoftWitnessSet(WitnessSet):
    """Witnesses that can be dropped again.

    Attributes:
        best_sensors: Of all the positions that the loop has tried and that keep their separation,
            those that left the fewest cells uncovered.
    """

    def __init__(self, theory: TheorySolver) -> None:
        super().__init__(theory)
        self.best_sensors: list[Point] = []
        self._fewest_uncovered = math.inf
        # The cells that may no longer become witnesses.
        self._abandoned = np.zeros(self._need_grid.shape, bool)
        # The mask and the depth of the hole that the newest witness came from.
        self._last_hole = self._abandoned
        self._last_depth = 0

    def accepts(self, sensors: Iterable[Point]) -> bool:
        """Record the sensors and accept them: the loop gets here once no hole is left to try."""
        self.counterexamples(sensors)
        return True

    def counterexamples(self, sensors: Iterable[Point]) -> list[Requirement]:
        """Record the sensors, and choose the cell farthest from them inside the largest hole."""
        sensors = list(sensors)
        uncovered = self._uncovered(sensors)
        count = int(np.count_nonzero(uncovered))
        if count < self._fewest_uncovered and self._are_separated(sensors):
            self.best_sensors = sensors
            self._fewest_uncovered = count

        uncovered &= ~self._abandoned
        for cell in self.need:
            uncovered[self._grid_index(cell)] = False
        if not uncovered.any():
            return []
        holes = ndimage.label(uncovered)[0]
        hole = holes == np.bincount(holes[uncovered]).argmax()
        rows, columns = ndimage.find_objects(hole.view(np.int8))[0]
        depth = ndimage.distance_transform_cdt(np.pad(hole[rows, columns], 1))[1:-1, 1:-1]
        self._last_hole = hole
        self._last_depth = int(depth.max())
        interior = np.argwhere(depth >= PARAMETERS.min_depth_share * self._last_depth)
        interior += (rows.start, columns.start)
        xy = np.add(interior, (self._bottom, self._left))[:, ::-1] * self._stride
        chosen = cdist(xy, sensors).min(axis=1).argmax() if sensors else len(interior) // 2
        return [self._cell_at(*interior[chosen].tolist())]

    def _are_separated(self, sensors: list[Point]) -> bool:
        query = self._theory.query
        existing = query.existing_nodes.tolist()
        return all(
            math.dist(sensor, other) >= query.min_separation - DISTANCE_TOLERANCE
            for index, sensor in enumerate(sensors)
            for other in sensors[:index] + existing
        )

    def drop_newest(self) -> bool:
        """Drop the newest witness and abandon its hole around it. Return False if there is none."""
        if not self.need:
            return False
        *kept, newest = self.need
        row, column = self._grid_index(newest)
        radius = PARAMETERS.abandon_depths * self._last_depth + PARAMETERS.abandon_cells
        around = tuple(slice(max(at - radius, 0), at + radius + 1) for at in (row, column))
        self._abandoned[around] |= self._last_hole[around]
        self._abandoned[row, column] = True

        self.need = {}
        self.conflicts = {}
        self.clique = []
        self._all_coverable = True
        for cell in kept:
            self.add(cell)
        return True
