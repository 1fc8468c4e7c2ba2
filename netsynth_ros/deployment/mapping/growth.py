"""Whether the map is still growing, and what its floor was a moment ago."""

from __future__ import annotations

import math
from collections import deque

from netsynth_ros.model.grid import Grid, Mask

_LEAST_GROWTH = 1.0  # m²; a map that is only redrawn gains less
_MOMENT = 5.0  # seconds
_MAPS = 2


class Growth:
    """A map that has never grown counts as a saved one, unless it is plainly a first scan."""

    def __init__(self) -> None:
        self.grown_at = -math.inf
        self._grid: Grid | None = None
        self._area = math.inf  # at the last growth, or less if the floor has shrunk since
        self._floors: deque[tuple[float, Mask]] = deque(maxlen=12)  # each with when it came

    def is_new(self, grid: Grid) -> bool:
        """Whether this map's floor is still to come."""
        return grid != self._grid

    def note(self, grid: Grid, coverage: Grid, area: float, is_young: bool, now: float) -> None:
        """Take in the floor of a map, as the cells of `coverage` that are not negative."""
        if grid == self._grid:
            self._area = max(self._area, area)  # the spec has changed, not the map
            return
        self._grid = grid
        if not self._floors or now > self._floors[-1][0] + _MOMENT / 10:
            self._floors.append((now, Mask(coverage.cells >= 0, grid.resolution, grid.origin)))
        if area > self._area + _LEAST_GROWTH or (is_young and self._area == math.inf):
            self.grown_at, self._area = now, area
        elif self._area == math.inf or area < 0.9 * self._area:
            self._area = area

    def earlier(self, grid: Grid, now: float) -> Mask | None:
        """The floor of some maps and a moment before this one; else the oldest that is known."""
        before = list(self._floors)[: max(len(self._floors) - _MAPS + self.is_new(grid), 0)]
        old_enough = [floor for when, floor in before if when <= now - _MOMENT]
        oldest = self._floors[0][1] if self._floors else None
        return old_enough[-1] if old_enough else oldest

    def forget_floors(self) -> None:
        """The map has moved, so the floors so far lie elsewhere."""
        self._floors.clear()
