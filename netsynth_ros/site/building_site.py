"""A building under a plan: one `Site` for each storey, which the one-map code works on.

A storey's floor is what robots can reach from the base, through any lifts and stairs. Only the
links know of more than one storey; see `building_links`.
"""

from __future__ import annotations

from dataclasses import replace

from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.model.building import Building, Connection, Place, Storey
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.site_cache import expect_storeys
from netsynth_ros.site.site import StoreyPlan, site_of, space_of


class BuildingSite:
    """The lists have an entry for each storey, from the lowest up.

    Attributes:
        building: The building, or a single map as a building of one storey.
        plan: The whole plan.
        connections: Those that robots can get to, with only the stops at which they can stand.
        plans: Each storey's part of the plan.
        sites: Each storey's site.
    """

    def __init__(self, building: Building, plan: Plan) -> None:
        """Raise InputError if the plan makes no sense for the building."""
        building.check_plan(plan)
        expect_storeys(len(building.storeys))
        self.building, self.plan = building, plan
        self.plans = [_storey_plan(plan, storey) for storey in building.storeys]
        self.connections: list[Connection] = []
        if not building.is_single_map:
            self.connections = self._reached_connections()
            stops = [stop for connection in self.connections for stop in connection.stops]
            self.plans = [
                replace(part, stops=tuple(stop.xy for stop in stops if stop.storey == name))
                for name, part in zip(building.names, self.plans)
            ]
        self.sites = [site_of(s.grid, part) for s, part in zip(building.storeys, self.plans)]

    def region_at(self, place: Place) -> tuple[str, int]:
        """Return a key that two places share if robots can drive between them.

        Its second part is 0 if no robot can stand near the place.
        """
        return place.storey, self._space(place.storey).region_near(place.xy)

    def _space(self, name: str) -> ConfigurationSpace:
        level = self.building.level(name)
        return space_of(self.building.storeys[level].grid, self.plans[level])

    def _reached_connections(self) -> list[Connection]:
        """Follow the connections from the base, for as long as they lead to new regions."""
        base_storey = self.plan.spec.base_storey or ""
        regions = {(base_storey, self._space(base_storey).base_region)}
        waiting = {}
        for connection in self.building.connections:
            stops = {stop: self.region_at(stop) for stop in connection.stops}
            waiting[connection] = {stop: region for stop, region in stops.items() if region[1]}
        found = []
        while near := [c for c, stops in waiting.items() if regions.intersection(stops.values())]:
            for connection in near:
                usable = waiting.pop(connection)
                regions.update(usable.values())
                if len(usable) > 1:
                    found.append(replace(connection, stops=tuple(usable)))
        return found


def _storey_plan(plan: Plan, storey: Storey) -> StoreyPlan:
    """Return what a plan has on one storey. The rules that span storeys are left out."""
    name, spec = storey.name, replace(plan.spec, max_hops=None)
    if not name:
        return replace(StoreyPlan(**vars(plan)), spec=spec)
    base = spec.base if spec.base_storey == name else None
    nodes = tuple(node for node in plan.nodes if node.storey == name)
    ids = {*(node.id for node in nodes), *([BASE_ID] if base else [])}
    return StoreyPlan(
        spec=replace(spec, base=base, base_storey=None, area=storey.area, keepout=storey.keepout),
        nodes=nodes,
        unreachable=tuple(spot for spot in plan.unreachable if spot.storey == name),
        next_id=plan.next_id,
        measured=tuple(link for link in plan.measured if ids.issuperset(link[:2])),
        measured_at=plan.measured_at,
        driven=tuple(track for track in plan.driven if track.storey == name),
    )
