"""The few cells whose coverage Z3 is told about, and the bound that their conflicts give."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.facts import COVERS, Duty, Point
from netsynth_ros.synthesis.smc.solver.theory import Theory

_AT_ONCE = 3
_SAMPLE = 128  # cells ranked at a time


class Witnesses:
    """Witnesses are added as models leave cells short. No two of `apart` can share a sensor."""

    def __init__(self, theory: Theory) -> None:
        self._theory = theory
        need = np.asarray(theory.question.need)
        self.need: dict[Duty, int] = {}
        self.rivals: dict[Duty, set[Duty]] = {}
        self.apart: list[Duty] = []
        self._coverable = True
        self.may_stay_short = theory.question.may_stay_short
        self._needy_before = np.pad(np.cumsum(need > 0, axis=1), ((0, 0), (1, 0)))
        rows, columns = (ndimage.find_objects((need > 0).astype(np.int8)) or [(slice(0, 0),) * 2])[
            0
        ]
        self._bottom, self._left = rows.start, columns.start
        self._window = need[rows, columns].astype(np.int16)
        self._company = np.full(self._window.shape, -1)
        if not self.may_stay_short:
            for cell in self._hardest_first(self._window > 0):
                if all(theory.impossible(cell, other) for other in self.need):
                    self.add(cell)
                if self.bound > theory.question.most:
                    break

    @property
    def bound(self) -> int:
        """The fewest sensors that can cover the witnesses."""
        return self._total(self.apart) if self._coverable else self._theory.question.most + 1

    def add(self, cell: Duty) -> None:
        """Take on a witness, with the paper's pre-computed conflicts: too far apart, or hidden."""
        self._coverable &= not self._theory.impossible(cell)
        rivals = {other for other in self.need if self._theory.impossible(cell, other)}
        for other in rivals:
            self.rivals[other].add(cell)
        self.need[cell], self.rivals[cell] = int(self._window[self._index(cell)]), rivals
        apart = [cell]
        while rivals:
            best = max(
                sorted(rivals),
                key=lambda one: self.need[one] + self._total(rivals & self.rivals[one]),
            )
            apart.append(best)
            rivals = rivals & self.rivals[best]
        if self._total(apart) > self.bound:
            self.apart = apart

    def _total(self, cells: Iterable[Duty]) -> int:
        return sum(map(self.need.__getitem__, cells))

    def _index(self, cell: Duty) -> tuple[int, int]:
        column, row = cell[1]
        return row - self._bottom, column - self._left

    def _short(self, points: Iterable[Point]) -> Array:
        lacking = self._window.copy()
        for point in points:
            shadows.add_runs(lacking, self._theory.view(point), self._bottom, self._left, -1)
        return lacking > 0

    def sees(self, point: Point, cell: Duty) -> bool:
        column, row = cell[1]
        return bool(shadows.holds_cell(self._theory.view(point), column, row))

    def is_useful(self, point: Point) -> bool:
        """Whether a sensor here covers any cell in need."""
        return bool(shadows.marked_in(self._needy_before, self._theory.view(point)))

    def satisfied_by(self, points: Iterable[Point]) -> bool:
        """Whether sensors at these points leave no more cells short than may be."""
        return bool(np.count_nonzero(self._short(points)) <= self.may_stay_short)

    def next_after(self, points: Iterable[Point]) -> list[Duty]:
        """A few cells that these sensors leave short, and that call for different sensors."""
        short = self._short(points)
        if np.count_nonzero(short) <= self.may_stay_short:
            return []
        for cell in self.need:
            short[self._index(cell)] = False
        if self.may_stay_short and short.any():
            short = _hearts_of_large_gaps(short, self.may_stay_short)
        chosen: list[Duty] = []
        for cell in self._hardest_first(short):
            if self.may_stay_short and self._theory.impossible(cell):
                self._window[self._index(cell)] = 0
                self.may_stay_short -= 1
            elif all(self._theory.impossible(cell, other) for other in chosen):
                chosen.append(cell)
                if len(chosen) == _AT_ONCE:
                    break
        return chosen

    def _hardest_first(self, marked: Array) -> list[Duty]:
        """A sample of the marked cells. A cell is hard when it sees few of the others in need."""
        rows, columns = np.nonzero(marked)
        if len(rows) > _SAMPLE:
            sample = np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)
            rows, columns = rows[sample], columns[sample]
        ranked = []
        for row, column in zip(rows.tolist(), columns.tolist()):
            x, y = column + self._left, row + self._bottom
            if self._company[row, column] < 0:
                view = self._theory.cast((x + 0.5, y + 0.5))
                self._company[row, column] = shadows.marked_in(self._needy_before, view)
            ranked.append((self._company[row, column], x, y))
        return [(COVERS, (x, y)) for _, x, y in sorted(ranked)]


def _hearts_of_large_gaps(short: Array, may_stay_short: int) -> Array:
    """Where witnesses belong when some cells may stay short: not in specks or along slivers."""
    gaps = ndimage.label(short)[0]
    sizes = np.bincount(gaps[short])
    order = np.argsort(sizes, kind="stable")[:-1]
    skipped = np.zeros(len(sizes), bool)
    skipped[order[np.cumsum(sizes[order]) <= may_stay_short]] = True
    depth = ndimage.distance_transform_cdt(np.pad(short & ~skipped[gaps], 1))[1:-1, 1:-1]
    return 2 * depth > depth.max()
