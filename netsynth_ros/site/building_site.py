"""A building under a plan: one `Site` for each storey, which the one-map code works on.

A storey's floor is what robots can reach from the base, through any lifts and stairs. Only the
links know of more than one storey; see `building_links`.
"""

from __future__ import annotations

import functools
from dataclasses import replace

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.building import Building, Connection
from netsynth_ros.model.plan import Place, Plan, Point
from netsynth_ros.model.rides import Region, RideGraph, RideStop
from netsynth_ros.model.site_cache import expect_storeys
from netsynth_ros.model.storey_parts import plan_on
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.passage import placement_predecessors
from netsynth_ros.site.site import StoreyPlan, site_of, space_of


class BuildingSite:
    """The lists have an entry for each storey, from the lowest up.

    Attributes:
        building: The building as the plan amends it, or a single map as a building of one storey.
        plan: The whole plan.
        connections: Those that robots can get to, with only the stops at which they can stand.
        plans: Each storey's part of the plan.
        sites: Each storey's site.
    """

    def __init__(self, building: Building, plan: Plan) -> None:
        """Raise InputError if the plan makes no sense for the building."""
        building = building.amended(plan.amendments)
        building.check_plan(plan)
        expect_storeys(len(building.storeys))
        self.building, self.plan = building, plan
        self.plans = [plan_on(plan, storey) for storey in building.storeys]
        self.connections: list[Connection] = []
        if not building.is_single_map:
            self.connections = self._reached_connections()
            self.plans = [
                StoreyPlan(**vars(part), stops=self.stops_on(name))
                for name, part in zip(building.names, self.plans)
            ]
        self.sites = [site_of(s.grid, part) for s, part in zip(building.storeys, self.plans)]

    @functools.cached_property
    def links(self) -> BuildingLinks:
        """The link model of the whole building."""
        return BuildingLinks(self.building, self.plan, self.sites)

    @functools.cached_property
    def ride_graph(self) -> RideGraph:
        """The stops of `connections`, each with its region."""
        stops = ((c, stop) for c in self.connections for stop in c.stops)
        return RideGraph(
            tuple(RideStop(c.name, self.region_of(s), s.xy, c.seconds) for c, s in stops)
        )

    def stops_on(self, storey: str) -> tuple[Point, ...]:
        """Return where `connections` stop on a storey."""
        return tuple(s.xy for c in self.connections for s in c.stops if s.storey == storey)

    def region_of(self, place: Place) -> Region:
        """Return the region that a place is in."""
        regions = self._regions.get(place.storey, {0: Region(place.storey)})
        if len(regions) == 1:
            return next(iter(regions.values()))
        return regions.get(self._label_at(place)[1], Region(place.storey))

    def can_stand_near(self, place: Place) -> bool:
        """Return whether a robot can stand at or close to a place, could it get there."""
        return bool(self._label_at(place)[1])

    def placement_predecessors(self) -> dict[int, set[int]]:
        """Do as `passage.placement_predecessors` for all storeys, with indices into `plan.live`."""
        index_of = {node.id: index for index, node in enumerate(self.plan.live)}
        found: dict[int, set[int]] = {}
        for site, part in zip(self.sites, self.plans):
            indices = [index_of[node.id] for node in part.live]
            lost_xy = site.grid.to_cells([(node.x, node.y) for node in part.lost])
            waits = placement_predecessors(site, site.layout_of(part.live), lost_xy)
            found |= {indices[row]: {indices[n] for n in rows} for row, rows in waits.items()}
        return found

    @functools.cached_property
    def _regions(self) -> dict[str, dict[int, Region]]:
        """For each storey that has a stop, its regions by their labels."""
        regions: dict[str, dict[int, Region]] = {}
        for connection in sorted(self.connections, key=lambda connection: connection.name):
            for storey, label in map(self._label_at, connection.stops):
                regions.setdefault(storey, {}).setdefault(label, Region(storey, connection.name))
        return regions

    def _label_at(self, place: Place) -> tuple[str, int]:
        """Return the place's storey, and its region's label there; 0 if no robot can stand near."""
        return place.storey, self._spaces[place.storey].region_near(place.xy)

    @functools.cached_property
    def _spaces(self) -> dict[str, ConfigurationSpace]:
        return {
            s.name: space_of(s.grid, part) for s, part in zip(self.building.storeys, self.plans)
        }

    def _reached_connections(self) -> list[Connection]:
        """Follow the connections from the base, for as long as they lead to new regions."""
        base_storey = self.plan.spec.base_storey or ""
        regions = {(base_storey, self._spaces[base_storey].base_region)}
        waiting = {}
        for connection in self.building.connections:
            stops = {stop: self._label_at(stop) for stop in connection.stops}
            waiting[connection] = {stop: region for stop, region in stops.items() if region[1]}
        found = []
        while near := [c for c, stops in waiting.items() if regions.intersection(stops.values())]:
            for connection in near:
                usable = waiting.pop(connection)
                regions.update(usable.values())
                if len(usable) > 1:
                    found.append(replace(connection, stops=tuple(usable)))
        return found
