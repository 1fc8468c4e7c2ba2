"""Track whether a live map is still growing, and keep a short history of its floor.

The frontier hold-back (see `hold_back`) applies only while the map grows, and it compares the
present floor with an earlier one from this history.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

from netsynth_ros.model.grid import Grid, Mask


@dataclass(frozen=True)
class GrowthParameters:
    """Tuning values of the growth tracker."""

    min_growth: float = 1.0  # m² of new floor; a map that is only redrawn gains less
    shrink_ratio: float = 0.9  # once the floor falls below this share, growth counts from there
    lookback_seconds: float = 5.0  # the earlier floor is at least this old,
    lookback_maps: int = 2  # and at least this many recorded maps back
    min_record_interval: float = 0.5  # seconds between two floors in the history
    history_length: int = 12  # floors; at the shortest interval they must span the look-back


GROWTH = GrowthParameters()


class MapGrowthTracker:
    """The growth of the floor over a series of maps. Times are seconds on the mission's clock.

    The first map does not count as growth, since it may be a finished, saved map. The exception
    is one that looks like a laser's first scans.

    Attributes:
        last_growth_time: When the floor last grew, or -inf if it never has.
    """

    def __init__(self) -> None:
        self.last_growth_time = -math.inf
        self._grid: Grid | None = None  # the last map that was recorded
        self._reference_area = math.inf  # m² from which growth is measured; inf before any map
        self._history: deque[tuple[float, Mask]] = deque(maxlen=GROWTH.history_length)

    def is_unrecorded(self, grid: Grid) -> bool:
        """Return whether this map differs from the last one that was recorded."""
        return grid != self._grid

    def record_floor(
        self, grid: Grid, coverage: Grid, area: float, is_first_scan: bool, now: float
    ) -> None:
        """Record the floor of a map.

        Args:
            grid: The map.
            coverage: Its coverage grid, in which the cells that are not floor are negative.
            area: The area of the floor, in m².
            is_first_scan: Whether the map looks like a laser's first scans.
            now: The present time.
        """
        if grid == self._grid:
            # More floor on the same map comes from a change of spec, and is not growth.
            self._reference_area = max(self._reference_area, area)
            return
        self._grid = grid
        if not self._history or now > self._history[-1][0] + GROWTH.min_record_interval:
            self._history.append((now, Mask(coverage.cells >= 0, grid.resolution, grid.origin)))
        is_first_map = self._reference_area == math.inf
        if area > self._reference_area + GROWTH.min_growth or (is_first_map and is_first_scan):
            self.last_growth_time = now
            self._reference_area = area
        elif is_first_map or area < GROWTH.shrink_ratio * self._reference_area:
            self._reference_area = area

    def earlier_floor(self, grid: Grid, now: float) -> Mask | None:
        """Return the floor as it was a few maps and a few seconds before this map.

        If the history does not go back that far, return its oldest floor, or None if it is empty.
        """
        if not self._history:
            return None
        # A map that has been recorded is itself in the history, and a new one is not yet.
        too_recent = GROWTH.lookback_maps - 1 if self.is_unrecorded(grid) else GROWTH.lookback_maps
        candidates = list(self._history)[: max(len(self._history) - too_recent, 0)]
        old_enough = [floor for when, floor in candidates if when <= now - GROWTH.lookback_seconds]
        return old_enough[-1] if old_enough else self._history[0][1]

    def clear_history(self) -> None:
        """Clear the history, whose coordinates no longer hold once the map has moved."""
        self._history.clear()
