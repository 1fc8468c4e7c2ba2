"""The map or the building that a mission runs on, as newer maps replace its own."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from netsynth_ros.deployment.map_tracking.alignment import AlignmentError
from netsynth_ros.deployment.map_tracking.growth import MapGrowthTracker
from netsynth_ros.deployment.map_tracking.reanchoring import reanchor
from netsynth_ros.deployment.mission.tasks import Check
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.model.amendment import Amendment, Feature, signature
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid, Mask
from netsynth_ros.model.plan import Point


class RejectedMap(NamedTuple):
    """A map that could not be aligned with the one before it, and why."""

    grid: Grid
    reason: str


class LiveMap:
    """Aligns each new map with the last, and re-anchors the plan's coordinates if it has moved.

    Each storey has a map of its own. A single map is the storey "".

    Attributes:
        building: The building with its newest maps and the plan's amendments, if there is one.
        grid: The newest map or building that was taken. It is None until there is a map of the
            base's storey, and of each that has nodes.
        rejected: By storey, newer maps that were not taken. While there is one, no coordinate is
            trusted.
    """

    def __init__(self, store: PlanStore, building: Building | None) -> None:
        """With no building, the mission is on a single map."""
        self.grid: Grid | Building | None = None
        self.rejected: dict[str, RejectedMap] = {}
        self._store, self._given = store, building
        self.building = building and building.amended(store.plan.amendments)
        self._grids: dict[str, Grid] = {}
        self._wall_points: dict[str, Array] = {}  # what each storey's next map is aligned with
        self._growth: dict[str, MapGrowthTracker] = defaultdict(MapGrowthTracker)

    @property
    def problem(self) -> str:
        """Why a newest map could not be aligned; empty if all could."""
        reasons = (f"{name}: {r.reason}" if name else r.reason for name, r in self.rejected.items())
        return "; ".join(reasons)

    @property
    def last_growth_time(self) -> float:
        """When any storey's floor last grew, or -inf if none ever has."""
        return max((growth.last_growth_time for growth in self._growth.values()), default=-math.inf)

    def update(self, grid: Grid, storey: str, given_depot: Point | None) -> float:
        """Take in a map, and return the most metres by which the plan was moved with it."""
        if grid == self._grids.get(storey):
            self.rejected.pop(storey, None)
            return 0.0
        if storey in self.rejected and grid == self.rejected[storey].grid:
            return 0.0
        old = self.building.features(storey) if self.building else {}
        try:
            plan, wall_points, metres, features = reanchor(
                self._store.plan, self._wall_points.get(storey), grid, storey, old
            )
            plan = replace(plan, amendments=self._amendments_with(storey, features))
            given = self._given and self._given.with_grid(storey, grid)
            building = given and given.amended(plan.amendments)
        except (AlignmentError, InputError) as error:  # the latter if a lift's stops have parted
            self.rejected[storey] = RejectedMap(grid, str(error))
            return 0.0
        if metres:
            self._store.reanchor(plan, given_depot, storey)
            self._growth[storey].clear_history()
        self._grids[storey], self._wall_points[storey] = grid, wall_points
        self.rejected.pop(storey, None)
        self._given, self.building = given, building
        if building:
            needed = {plan.spec.base_storey, *(node.storey for node in plan.nodes)}
            self.grid = building if needed <= self._grids.keys() else self.grid
        else:
            self.grid = grid
            self._store.set_unsaved(grid.frame_id)
        return metres

    def set_mask(self, storey: str, name: str, mask: Mask) -> None:
        """Give a storey an `area` or `keepout` mask. One that has come before stays where it is."""
        assert self._given is not None
        if (held := self._valid_amendments().get((storey, name))) and held.received == mask.digest:
            return
        amendments = self._amendments_with(storey, {name: mask}, mask.digest)
        self._store.set_amendments(amendments, storey if name == "area" else "")
        self.building = self._given.amended(amendments)
        self.grid = self.grid and self.building

    def waive_alignment(self) -> dict[str, Grid]:
        """Return the rejected maps by storey. `update` will now take them, and move nothing."""
        if not self.rejected:
            raise InputError("no map is in doubt")
        grids, self.rejected = {name: r.grid for name, r in self.rejected.items()}, {}
        for name in grids:
            del self._wall_points[name]
        return grids

    def record_floors(self, check: Check, now: float) -> None:
        """Take in the floors that a check has found, to tell whether they are growing."""
        for storey in Building.of(check.task.grid).storeys:
            found = check.result.storeys[storey.name]
            self._growth[storey.name].record_floor(
                storey.grid,
                found.coverage,
                found.floor_area,
                found.is_first_scan and storey.is_live,
                now,
            )

    def earlier_floors(self, now: float, growing_since: float) -> dict[str, Mask]:
        """Return the floor of a moment ago, of each storey whose map is new or has lately grown."""
        floors = {}
        for name, grid in self._grids.items():
            growth = self._growth[name]
            is_changing = growth.last_growth_time > growing_since or growth.is_unrecorded(grid)
            if is_changing and (floor := growth.earlier_floor(grid, now)):
                floors[name] = floor
        return floors

    def _valid_amendments(self) -> dict[tuple[str, str], Amendment]:
        """Return by storey and key those that no edit of the building's file has made lapse."""
        given = self._given
        return {
            (a.storey, a.key): a
            for a in self._store.plan.amendments
            if given and given.is_amended_by(a)
        }

    def _amendments_with(
        self, storey: str, features: Mapping[str, Feature], received: str = ""
    ) -> tuple[Amendment, ...]:
        """Return the plan's amendments, with new values for some of a storey's features."""
        held = self._valid_amendments()
        given = self._given.features(storey) if self._given else {}
        for key, value in features.items():
            old = held.get((storey, key)) or Amendment(
                storey, key, value, signature(given.get(key))
            )
            held[storey, key] = old._replace(value=value, received=received or old.received)
        return tuple(held.values())
