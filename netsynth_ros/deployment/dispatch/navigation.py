"""Which goals a robot can get to, on its own storey and by rides."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.deployment.dispatch.traversability import TraversabilityGrid
from netsynth_ros.deployment.ros_parameters import SPEED
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Point
from netsynth_ros.model.rides import Region, RideGraph


@dataclass(frozen=True)
class Navigation:
    """Positions are metres in the map frame of their storey.

    Attributes:
        grids: Where robots can drive, by the storey's name.
        rides: The lifts and stairs.
    """

    grids: Mapping[str, TraversabilityGrid]
    rides: RideGraph

    def region_of(self, position: Point | None, believed: Region) -> Region:
        """Return the region of a place on the believed storey, and trust a belief that may hold."""
        regions = self.rides.regions_on(believed.storey) or [Region(believed.storey)]
        if believed in regions:
            return believed
        if len(regions) == 1 or position is None:
            return regions[0]
        stops = [stop for stop in self.rides.stops if stop.region.storey == believed.storey]
        nearest = self.grids[believed.storey].nearest_goal(
            position, np.array([s.xy for s in stops])
        )
        return Region(believed.storey) if nearest is None else stops[nearest].region

    def nearest_goal(
        self, position: Point, region: Region, goals: Array, regions: Sequence[Region]
    ) -> int | None:
        """Return the index of the goal that is nearest to a robot; None if it can get to none.

        Any goal in its own region counts as nearer than one that takes a ride.
        """
        own = [index for index, other in enumerate(regions) if other == region]
        if own:
            found = self.grids[region.storey].nearest_goal(position, goals[own])
            return None if found is None else own[found]
        best, least = None, math.inf
        for other in dict.fromkeys(regions):
            rows = [index for index, its in enumerate(regions) if its == other]
            x, y = goals[rows].mean(axis=0).tolist()
            route = self.rides.route(position, region, (x, y), other, SPEED.default)
            if route and route.seconds < least:
                arrival = route.rides[-1][1].xy
                best, least = rows[np.hypot(*(goals[rows] - arrival).T).argmin()], route.seconds
        return best
