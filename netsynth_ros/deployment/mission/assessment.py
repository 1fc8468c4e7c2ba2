"""The work of a check: verify a plan, and derive all else that the mission needs from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.dispatch.growing_network import GrowingNetwork, LinkGraph
from netsynth_ros.deployment.dispatch.opportunistic_links import opportunistic_goals
from netsynth_ros.deployment.dispatch.roadmap import Roadmap
from netsynth_ros.deployment.dispatch.traversability import TraversabilityGrid
from netsynth_ros.deployment.map_tracking.fingerprint import fingerprint_of
from netsynth_ros.deployment.map_tracking.hold_back import (
    goals_blocking_frontiers,
    unstable_goals,
)
from netsynth_ros.deployment.map_tracking.lost_floor import track_lost_floor
from netsynth_ros.deployment.mission.tasks import Assessment
from netsynth_ros.files.spec_file import pack_mask, unpack_mask
from netsynth_ros.geometry.driven_passages import joining_pieces
from netsynth_ros.model.grid import Array, Grid, Mask, Raster
from netsynth_ros.model.plan import AnySpot, Plan, Track
from netsynth_ros.model.report import LinkTable
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.link_graph import base_vertex, positions_and_ranges
from netsynth_ros.site.passage import placement_predecessors
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.verification.unfinished_map import is_first_scan
from netsynth_ros.verification.verifier import verify_with_link_table
from netsynth_ros.views.cell_classes import block_max, classify_cells

_MOST_DRAWN_CELLS = 400  # along a side of the floor as RViz shows it

_latest_fingerprint = site_cache(1)(fingerprint_of)


def assess(
    grid: Grid, plan: Plan, earlier_floor: Mask | None = None, tracks: Sequence[Array] = ()
) -> Assessment:
    """Verify the plan, and put its goals in order.

    Args:
        grid: The map.
        plan: The plan.
        earlier_floor: While the map grows, its floor a moment ago.
        tracks: The (n, 2) points of ways that robots have driven, in which to look for passages.
    """
    report, links = verify_with_link_table(grid, plan)
    site = site_of(grid, plan)
    selector = goal_selector(site, plan, links)
    record_fields: dict[str, Any] = {}
    if site.floor_cells:
        floor_so_far, warning = track_lost_floor(unpack_mask(plan.mission.get("floor")), site)
        fingerprint = _latest_fingerprint(site.grid, plan.spec.occupied_threshold)
        record_fields = {"floor": pack_mask(floor_so_far), "landmarks": fingerprint}
        if warning:
            warnings, notes = (warning, *report.warnings), (warning, *report.notes)
            report = replace(report, warnings=warnings, notes=notes)
    if looks_like_first_scan := is_first_scan(site):
        earlier_floor = Mask(np.zeros((1, 1)), grid.resolution)  # all of its floor is new
    hold_candidates = (
        unstable_goals(site, plan, earlier_floor) | selector.blocking_frontiers
        if earlier_floor
        else set()
    )
    step = math.ceil(max(site.free.shape) / _MOST_DRAWN_CELLS)
    classes = block_max(classify_cells(site, plan), step)
    return Assessment(
        report=report,
        links=links,
        selector=selector,
        order=selector.tour(plan),
        coverage=_coverage_grid(grid, site, plan),
        cell_classes=Raster(classes, step * grid.resolution, site.grid.origin),
        record_fields=record_fields,
        unstable_goals=frozenset(
            selector.may_be_held(plan, hold_candidates) if hold_candidates else ()
        ),
        spot_is_reachable=_reachable_spots(site, plan),
        is_first_scan=looks_like_first_scan,
        new_passages=_new_passages(site, plan, tracks),
    )


def goal_selector(site: Site, plan: Plan, links: LinkTable) -> GoalSelector:
    """Work out the links, the drives and the rules of order between the plan's live nodes."""
    layout, grid = site.layout_of(plan.live), site.grid
    xy = positions_and_ranges(site, layout)[0]
    if len(plan.goals) > 1:
        roadmap = Roadmap.of(site.drivable, grid.resolution, xy)
    else:  # a lone goal needs no ranking, and the repair of one loss should be quick
        roadmap = Roadmap.without_edges(grid.resolution, xy)
    lost_xy = grid.to_cells([(node.x, node.y) for node in plan.lost])
    doors_drawn_shut = site.spec.reach == "inside"
    graph = LinkGraph(len(xy), links.pairs, base_vertex(site, layout))
    deployed = set(np.flatnonzero(layout.deployed).tolist())
    return GoalSelector(
        ids=[node.id for node in plan.live],
        xy=grid.to_world(xy),
        links=graph,
        roadmap=roadmap,
        traversability=TraversabilityGrid.of(
            grid, site.free, site.drivable, site.cspace.standing, doors_drawn_shut
        ),
        placeable=site.can_place_at(layout.xy).tolist(),
        prerequisites=placement_predecessors(site, layout, lost_xy),
        opportunistic=opportunistic_goals(site, plan),
        blocking_frontiers=frozenset(goals_blocking_frontiers(site, plan)),
        has_break=not deployed <= GrowingNetwork(graph, deployed, set()).connected,
        robots=plan.robots,
    )


def _new_passages(site: Site, plan: Plan, tracks: Sequence[Array]) -> tuple[Track, ...]:
    if not tracks:
        return ()
    is_open = site.grid.cells < plan.spec.occupied_threshold
    return joining_pieces(site.grid, is_open, site.cspace.large_regions, tracks, plan.unreachable)


def _reachable_spots(site: Site, plan: Plan) -> dict[AnySpot, bool]:
    """Find whether each spot is in the base's region or, with no base, in that of most nodes."""
    if not plan.unreachable or not site.floor_cells:
        return {}
    region = site.drivable
    if plan.spec.reach != "base":
        anchors = [plan.spec.base] if plan.spec.base else [(n.x, n.y) for n in plan.placed]
        cells = site.grid.to_cells(anchors)
        region = site.cspace.regions == site.cspace.most_populated_region(cells[:0], cells)
    places = site.grid.to_cells([spot[:2] for spot in plan.unreachable])
    return {s: bool(region[site.window(xy, 1)].any()) for s, xy in zip(plan.unreachable, places)}


def _coverage_grid(grid: Grid, site: Site, plan: Plan) -> Grid:
    """Build `Assessment.coverage` on the whole map, of which the site may be a crop."""
    coverage, k = measure_coverage(site, site.layout_of(plan.live)), plan.spec.k
    percent_by_count = np.minimum(np.arange(k + 1) * 100 // k, 98).astype(np.int8)
    cells = np.where(site.floor, percent_by_count[np.minimum(coverage.count, k)], np.int8(-1))
    cells[coverage.covered] = 100
    before = np.rint(grid.to_cells(site.grid.origin[:2])[0, ::-1]).astype(int)
    after = np.subtract(grid.cells.shape, cells.shape) - before
    return replace(grid, cells=np.pad(cells, np.column_stack([before, after]), constant_values=-1))
