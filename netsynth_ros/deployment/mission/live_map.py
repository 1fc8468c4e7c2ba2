"""The map that a mission runs on, as newer ones replace it."""

from __future__ import annotations

from typing import NamedTuple

from netsynth_ros.deployment.map_tracking.alignment import AlignmentError
from netsynth_ros.deployment.map_tracking.growth import MapGrowthTracker
from netsynth_ros.deployment.map_tracking.reanchoring import reanchor
from netsynth_ros.deployment.protocol import Point
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid


class RejectedMap(NamedTuple):
    """A map that could not be aligned with the one before it, and why."""

    grid: Grid
    reason: str


class LiveMap:
    """Aligns each new map with the last, and re-anchors the plan's coordinates if it has moved.

    Attributes:
        grid: The newest map that was taken; None before the first.
        rejected: A newer map that was not taken. While there is one, no coordinate is trusted.
        growth: Whether the floor is still growing.
    """

    def __init__(self, store: PlanStore) -> None:
        self.grid: Grid | None = None
        self.rejected: RejectedMap | None = None
        self.growth = MapGrowthTracker()
        self._store = store
        self._wall_points: Array | None = None  # what the next map is aligned with

    def update(self, grid: Grid, given_depot: Point | None) -> float:
        """Take in a map, and return the most metres by which the plan was moved with it."""
        if grid == self.grid:
            self.rejected = None
        if grid == (self.rejected.grid if self.rejected else self.grid):
            return 0.0
        try:
            plan, wall_points, metres = reanchor(self._store.plan, self._wall_points, grid)
        except AlignmentError as error:
            self.rejected = RejectedMap(grid, str(error))
            return 0.0
        if metres:
            self._store.reanchor(plan, given_depot)
            self.growth.clear_history()
        self.grid, self._wall_points, self.rejected = grid, wall_points, None
        self._store.set_unsaved(grid.frame_id)
        return metres

    def waive_alignment(self) -> Grid:
        """Return the rejected map, which `update` will now take without moving anything."""
        if self.rejected is None:
            raise InputError("no map is in doubt")
        grid, self.rejected, self._wall_points = self.rejected.grid, None, None
        return grid
