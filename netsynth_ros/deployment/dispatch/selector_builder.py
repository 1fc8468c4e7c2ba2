"""Build the `GoalSelector` for a plan. This runs in a worker, as it needs the compiled geometry."""

from __future__ import annotations

import numpy as np

from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.dispatch.growing_network import GrowingNetwork, LinkGraph
from netsynth_ros.deployment.dispatch.navigation import Navigation
from netsynth_ros.deployment.dispatch.opportunistic_links import opportunistic_goals
from netsynth_ros.deployment.dispatch.roadmap import Roadmap, StoreyPoints
from netsynth_ros.deployment.dispatch.traversability import TraversabilityGrid
from netsynth_ros.deployment.map_tracking.hold_back import goals_blocking_frontiers
from netsynth_ros.model.plan import base_place
from netsynth_ros.model.report import BASE_ID, LinkTable
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.link_graph import positions_and_ranges
from netsynth_ros.site.site import Site


def goal_selector(site: BuildingSite, links: LinkTable) -> GoalSelector:
    """Work out the links, the drives and the rules of order between the plan's live nodes."""
    plan, live = site.plan, site.plan.live
    vertex_of = {name: vertex for vertex, name in enumerate(links.ids)}
    xy, placeable = np.empty((len(vertex_of), 2)), np.zeros(len(live), bool)
    roadmaps, opportunistic, blocking_frontiers = [], set[str](), set[str]()
    for storey, storey_site, part in zip(site.building.storeys, site.sites, site.plans):
        ids = [*(node.id for node in part.live), *([BASE_ID] if part.spec.base else [])]
        vertices = np.array([vertex_of[name] for name in ids], int)
        layout, grid = storey_site.layout_of(part.live), storey_site.grid
        cells = positions_and_ranges(storey_site, layout)[0]
        xy[vertices] = grid.to_world(cells)
        placeable[vertices[: len(layout)]] = storey_site.can_place_at(layout.xy)
        # A lone goal needs no ranking, and the repair of one loss should be quick.
        drivable = storey_site.drivable if len(part.goals) > 1 else None
        positions = storey.to_building(xy[vertices])
        roadmaps.append(StoreyPoints(vertices, positions, drivable, grid.resolution, cells))
        opportunistic |= opportunistic_goals(storey_site, part)
        blocking_frontiers |= goals_blocking_frontiers(storey_site, part)
    base = vertex_of.get(BASE_ID)
    graph = LinkGraph(len(xy), links.pairs, base, plan.spec.max_hops)
    deployed = {vertex for vertex, node in enumerate(live) if node.state == "deployed"}
    places = [*(node.place for node in live), *filter(None, [base_place(plan.spec)])]
    grids = {name: _traversability(s.original) for name, s in zip(site.building.names, site.sites)}
    return GoalSelector(
        ids=[node.id for node in live],
        xy=xy,
        regions=[site.region_of(place) for place in places],
        links=graph,
        roadmap=Roadmap.of(roadmaps),
        navigation=Navigation(grids, site.ride_graph),
        placeable=placeable.tolist(),
        prerequisites=site.placement_predecessors(),
        opportunistic=frozenset(opportunistic),
        blocking_frontiers=frozenset(blocking_frontiers),
        has_break=not deployed <= GrowingNetwork(graph, deployed, set()).connected,
        robots=plan.robots,
    )


@site_cache(1)
def _traversability(site: Site) -> TraversabilityGrid:
    doors_drawn_shut = site.spec.reach == "inside"
    standing = site.cspace.standing
    return TraversabilityGrid.of(site.grid, site.free, site.drivable, standing, doors_drawn_shut)
