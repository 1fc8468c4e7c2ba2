"""Witness cells: the few cells whose coverage the formula states, in place of the whole floor.

Cells become witnesses when a candidate solution leaves them uncovered. Two witnesses conflict if no
single position covers both. A clique of conflicting witnesses needs separate sensors for each
member, which gives a lower bound on the number of nodes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import viewsheds
from netsynth_ros.synthesis.smc.solver.literals import COVERS, Point, Requirement
from netsynth_ros.synthesis.smc.solver.theory import TheorySolver


@dataclass(frozen=True)
class WitnessParameters:
    """Tuning of the choice of witness cells."""

    per_refinement: int = 3  # The most witnesses that one candidate solution adds.
    sample_size: int = 32  # The most uncovered cells that are ranked to choose them.


PARAMETERS = WitnessParameters()


class WitnessSet:
    """The witness cells of one query. They are kept when the number of nodes changes.

    Attributes:
        need: The residual need of each witness, in the order in which they were added.
        conflicts: For each witness, the others with which it cannot share a sensor.
        clique: The pairwise conflicting witnesses with the greatest total need found so far.
        allowed_uncovered: How many more cells may stay uncovered. Each cell that proves
            impossible to cover uses up one.
    """

    def __init__(self, theory: TheorySolver) -> None:
        self._theory, self._stride = theory, theory.query.stride
        self.need: dict[Requirement, int] = {}
        self.conflicts: dict[Requirement, set[Requirement]] = {}
        self.clique: list[Requirement] = []
        self.allowed_uncovered = theory.query.allowed_uncovered
        self._all_coverable = True

        need = np.asarray(theory.query.need)
        self._need_prefix_counts = np.pad(np.cumsum(need > 0, axis=1), ((0, 0), (1, 0)))
        # The other grids span only the bounding box of the cells in need.
        boxes = ndimage.find_objects((need > 0).astype(np.int8))
        rows, columns = boxes[0] if boxes else (slice(0, 0), slice(0, 0))
        self._bottom, self._left = rows.start, columns.start
        self._need_grid = need[rows, columns].astype(np.int16)
        # How many cells in need are visible from each cell, or -1 until that is computed.
        self._visible_counts = np.full(self._need_grid.shape, -1)

        if not self.allowed_uncovered:
            self._add_first_clique()

    def _add_first_clique(self) -> None:
        for cell in self._hardest_first(self._need_grid > 0):
            if len(self._theory.conflicts(cell, list(self.need))) == len(self.need):
                self.add(cell)
            if self.lower_bound > self._theory.query.max_nodes:
                break

    @property
    def lower_bound(self) -> int:
        """A lower bound on the sensors for the witnesses; over `max_nodes` if none can do it."""
        if not self._all_coverable:
            return self._theory.query.max_nodes + 1
        return self._total_need(self.clique)

    def add(self, cell: Requirement) -> None:
        """Add a witness, compute its conflicts, and look greedily for a heavier clique with it."""
        self._all_coverable &= not self._theory.is_infeasible(cell)
        conflicting = self._theory.conflicts(cell, list(self.need))
        for other in conflicting:
            self.conflicts[other].add(cell)
        self.need[cell] = int(self._need_grid[self._grid_index(cell)])
        self.conflicts[cell] = conflicting

        clique = [cell]
        candidates = conflicting
        while candidates:
            best = max(
                sorted(candidates),
                key=lambda one: self.need[one] + self._total_need(candidates & self.conflicts[one]),
            )
            clique.append(best)
            candidates = candidates & self.conflicts[best]
        if self._total_need(clique) > self.lower_bound:
            self.clique = clique

    def _total_need(self, cells: Iterable[Requirement]) -> int:
        return sum(map(self.need.__getitem__, cells))

    def _grid_index(self, cell: Requirement) -> tuple[int, int]:
        column, row = cell[1]
        return row // self._stride - self._bottom, column // self._stride - self._left

    def _cell_at(self, row: int, column: int) -> Requirement:
        return COVERS, ((column + self._left) * self._stride, (row + self._bottom) * self._stride)

    def _uncovered(self, sensors: Iterable[Point]) -> Array:
        """Return a mask over the need grid of the cells whose need these sensors do not meet."""
        deficit = self._need_grid.copy()
        for sensor in sensors:
            viewshed = self._theory.viewshed(sensor)
            viewsheds.accumulate(deficit, viewshed, self._bottom, self._left, -1)
        return deficit > 0

    def covers(self, sensor: Point, cell: Requirement) -> bool:
        """Return whether a sensor at this position covers the cell."""
        (column, row), stride = cell[1], self._stride
        return viewsheds.contains(self._theory.viewshed(sensor), column // stride, row // stride)

    def covers_any_need(self, sensor: Point) -> bool:
        """Return whether a sensor at this position covers any cell in need."""
        viewshed = self._theory.viewshed(sensor)
        return bool(viewsheds.count_marked(self._need_prefix_counts, viewshed))

    def accepts(self, sensors: Iterable[Point]) -> bool:
        """Return whether these sensors leave no more cells uncovered than is allowed."""
        return bool(np.count_nonzero(self._uncovered(sensors)) <= self.allowed_uncovered)

    def counterexamples(self, sensors: Iterable[Point]) -> list[Requirement]:
        """Choose the next witnesses: a few conflicting cells that these sensors leave uncovered.

        The list is empty if the sensors cover enough. The caller adds the cells with `add`.
        """
        uncovered = self._uncovered(sensors)
        if np.count_nonzero(uncovered) <= self.allowed_uncovered:
            return []
        for cell in self.need:
            uncovered[self._grid_index(cell)] = False
        if self.allowed_uncovered and uncovered.any():
            uncovered = _interior_of_large_holes(uncovered, self.allowed_uncovered)
        chosen: list[Requirement] = []
        for cell in self._hardest_first(uncovered):
            if self.allowed_uncovered and self._theory.is_infeasible(cell):
                self._need_grid[self._grid_index(cell)] = 0
                self.allowed_uncovered -= 1
            elif all(self._theory.is_infeasible(cell, other) for other in chosen):
                chosen.append(cell)
                if len(chosen) == PARAMETERS.per_refinement:
                    break
        return chosen

    def _hardest_first(self, marked: Array) -> list[Requirement]:
        """Return a sample of the marked cells, starting with those that see fewest in need."""
        rows, columns = np.nonzero(marked)
        if len(rows) > PARAMETERS.sample_size:
            sample = np.linspace(0, len(rows) - 1, PARAMETERS.sample_size).astype(int)
            rows, columns = rows[sample], columns[sample]
        ranked = []
        for row, column in zip(rows.tolist(), columns.tolist()):
            _, (x, y) = self._cell_at(row, column)
            if self._visible_counts[row, column] < 0:
                viewshed = self._theory.compute_viewshed((x + 0.5, y + 0.5))
                self._visible_counts[row, column] = viewsheds.count_marked(
                    self._need_prefix_counts, viewshed
                )
            ranked.append((self._visible_counts[row, column], x, y))
        return [(COVERS, (x, y)) for _, x, y in sorted(ranked)]


def _interior_of_large_holes(uncovered: Array, allowed_uncovered: int) -> Array:
    """Return a mask of the uncovered cells that make good witnesses when some may stay uncovered.

    A witness must be covered, so it should not be a cell that a good solution would skip. The
    smallest holes are left to the allowance. Of the rest, only cells that lie more than half as
    deep in a hole as the deepest one are kept.
    """
    holes = ndimage.label(uncovered)[0]
    sizes = np.bincount(holes[uncovered])
    smallest_first = np.argsort(sizes, kind="stable")[:-1]
    skipped = np.zeros(len(sizes), bool)
    skipped[smallest_first[np.cumsum(sizes[smallest_first]) <= allowed_uncovered]] = True
    depth = ndimage.distance_transform_cdt(np.pad(uncovered & ~skipped[holes], 1))[1:-1, 1:-1]
    return 2 * depth > depth.max()
