"""The work of a check: verify a plan, and derive all else that the mission needs from it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.advice.unfinished_map import is_first_scan
from netsynth_ros.deployment.dispatch.selector_builder import goal_selector
from netsynth_ros.deployment.map_tracking.fingerprint import fingerprint_of
from netsynth_ros.deployment.map_tracking.hold_back import unstable_goals
from netsynth_ros.deployment.map_tracking.lost_floor import track_lost_floor
from netsynth_ros.deployment.mission.tasks import Assessment, StoreyFindings
from netsynth_ros.files.spec_file import pack_mask, unpack_mask
from netsynth_ros.geometry.driven_passages import joining_pieces
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid, Mask, Raster
from netsynth_ros.model.plan import AnySpot, Plan, Track
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.verification.verifier import verify_with_link_table
from netsynth_ros.views.cell_classes import block_max, classify_cells

_MOST_DRAWN_CELLS = 400  # along a side of the floor as RViz shows it

_latest_fingerprint = site_cache(1)(fingerprint_of)


def assess(
    grid: Grid | Building,
    plan: Plan,
    earlier_floors: Mapping[str, Mask] | None = None,
    tracks: Mapping[str, Sequence[Array]] | None = None,
) -> Assessment:
    """Verify the plan, and put its goals in order.

    Args:
        grid: The map or the building.
        plan: The plan.
        earlier_floors: For each storey whose map grows, its floor a moment ago.
        tracks: For each storey, the (n, 2) points of ways that robots have driven, in which to look
            for passages.
    """
    report, links = verify_with_link_table(grid, plan)
    site = BuildingSite(Building.of(grid), plan)
    selector = goal_selector(site, links)
    record_fields, warnings = _floor_history(site)
    storeys: dict[str, StoreyFindings] = {}
    hold_candidates: set[str] = set()
    spot_is_reachable: dict[AnySpot, bool] = {}
    for storey, storey_site, part in zip(site.building.storeys, site.sites, site.plans):
        storeys[storey.name] = found = _findings(storey.grid, storey_site, part)
        spot_is_reachable |= _reachable_spots(storey_site, part, storey.name)
        earlier_floor = (earlier_floors or {}).get(storey.name)
        if found.is_first_scan and storey.is_live:
            earlier_floor = Mask(np.zeros((1, 1)), storey.grid.resolution)  # all its floor is new
        if earlier_floor:
            hold_candidates |= unstable_goals(storey_site, part, earlier_floor)
            hold_candidates |= selector.blocking_frontiers & {goal.id for goal in part.planned}
    return Assessment(
        report=replace(
            report, warnings=(*warnings, *report.warnings), notes=(*warnings, *report.notes)
        ),
        links=links,
        selector=selector,
        order=selector.tour(plan),
        storeys=storeys,
        record_fields=record_fields,
        unstable_goals=frozenset(
            selector.may_be_held(plan, hold_candidates) if hold_candidates else ()
        ),
        spot_is_reachable=spot_is_reachable,
        new_passages=tuple(_new_passages(site, tracks or {})),
    )


def _findings(grid: Grid, site: Site, plan: Plan) -> StoreyFindings:
    step = math.ceil(max(site.free.shape) / _MOST_DRAWN_CELLS)
    classes = block_max(classify_cells(site, plan), step)
    return StoreyFindings(
        coverage=_coverage_grid(grid, site, plan),
        cell_classes=Raster(classes, step * grid.resolution, site.grid.origin),
        floor_area=site.floor_cells * grid.resolution**2,
        is_first_scan=is_first_scan(site),
    )


def _floor_history(site: BuildingSite) -> tuple[dict[str, Any], list[str]]:
    """Return new values for the mission's record, and a warning for each storey that lost floor."""
    mission, base_storey = site.plan.mission, site.plan.spec.base_storey or ""
    floors = {**mission.get("other_floors", {}), base_storey: mission.get("floor")}
    fields: dict[str, Any] = {}
    warnings = []
    for name, storey_site in zip(site.building.names, site.sites):
        if storey_site.floor_cells:
            floor_so_far, warning = track_lost_floor(unpack_mask(floors.get(name)), storey_site)
            floors[name] = pack_mask(floor_so_far)
            warnings += [f"{name}: {warning}" if name else warning] if warning else []
            if name == base_storey:
                threshold = site.plan.spec.occupied_threshold
                fields["landmarks"] = _latest_fingerprint(storey_site.grid, threshold)
    return fields | {"floor": floors.pop(base_storey), "other_floors": floors}, warnings


def _new_passages(site: BuildingSite, tracks: Mapping[str, Sequence[Array]]) -> Iterator[Track]:
    for name, storey_site, part in zip(site.building.names, site.sites, site.plans):
        if tracks.get(name):
            grid, regions = storey_site.grid, storey_site.cspace.large_regions
            is_open = grid.cells < part.spec.occupied_threshold
            for piece in joining_pieces(grid, is_open, regions, tracks[name], part.unreachable):
                yield replace(piece, storey=name)


def _reachable_spots(site: Site, plan: Plan, storey: str) -> dict[AnySpot, bool]:
    """Find whether each spot is in the base's region or, with no base, in that of most nodes."""
    if not plan.unreachable or not site.floor_cells:
        return {}
    region = site.drivable
    if plan.spec.reach != "base" and not storey:
        anchors = [plan.spec.base] if plan.spec.base else [(n.x, n.y) for n in plan.placed]
        cells = site.grid.to_cells(anchors)
        region = site.cspace.regions == site.cspace.most_populated_region(cells[:0], cells)
    places = site.grid.to_cells([spot[:2] for spot in plan.unreachable])
    return {s: bool(region[site.window(xy, 1)].any()) for s, xy in zip(plan.unreachable, places)}


def _coverage_grid(grid: Grid, site: Site, plan: Plan) -> Grid:
    """Build `StoreyFindings.coverage` on the whole map, of which the site may be a crop."""
    coverage, k = measure_coverage(site, site.layout_of(plan.live)), plan.spec.k
    percent_by_count = np.minimum(np.arange(k + 1) * 100 // k, 98).astype(np.int8)
    cells = np.where(site.floor, percent_by_count[np.minimum(coverage.count, k)], np.int8(-1))
    cells[coverage.covered] = 100
    before = np.rint(grid.to_cells(site.grid.origin[:2])[0, ::-1]).astype(int)
    after = np.subtract(grid.cells.shape, cells.shape) - before
    return replace(grid, cells=np.pad(cells, np.column_stack([before, after]), constant_values=-1))
