"""Check a plan against its spec, exactly and on the map's own cells.

The verifier has the last word on every plan, whichever method made it. The rules that it applies
are listed in docs/spec.md. Each broken rule becomes a `Fault` that says where and why.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import (
    critical_nodes,
    hops_from,
    in_main_component,
    label_components,
)
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.formatting import format_area, format_count, format_ids, format_point
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import BASE_ID, BlindSpot, Fault, LinkTable, Report
from netsynth_ros.site import link_graph
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.verification import field_rules, input_warnings
from netsynth_ros.verification.blind_spots import blind_spots
from netsynth_ros.verification.left_out import find_omissions
from netsynth_ros.verification.thick_links import thick_link_warning
from netsynth_ros.verification.misread_map import check_for_inverted_map

_SPOTS_IN_MESSAGE = 3  # A coverage fault names this many of the largest blind spots.


def verify(grid: Grid, plan: Plan) -> Report:
    """Measure a plan on a map, and list every rule of its spec that it breaks.

    Args:
        grid: The map, which need not be the one that the plan was made on.
        plan: The plan. Its own report is never read.

    Returns:
        A new report. The plan is valid if that has no faults.
    """
    report, link_table = verify_with_link_table(grid, plan)
    return replace(report, links=link_table.as_tuples)


def verify_with_link_table(grid: Grid, plan: Plan) -> tuple[Report, LinkTable]:
    """Do as `verify`, but return the links as a table and leave them out of the report.

    On a large site, the table is much faster to make and to send to another process.
    """
    site = site_of(grid, plan)
    nodes = plan.live
    layout = site.layout_of(nodes)

    coverage = measure_coverage(site, layout)
    floor_cells = max(site.floor_cells, 1)  # As a divisor, for a map that has no floor.
    covered = (site.floor_cells - coverage.uncovered_cells) / floor_cells
    misses_coverage = coverage.uncovered_cells > site.allowed_uncovered and site.spec.budget is None
    spots = blind_spots(site, coverage, explain=misses_coverage)

    ids = [node.id for node in nodes]  # One for each vertex of the link graph.
    if site.base is not None:
        ids.append(BASE_ID)
    pairs, lengths, margins = link_graph.nominal_links(site, layout)
    components = label_components(len(ids), pairs)
    critical = tuple(ids[index] for index in critical_nodes(len(nodes), pairs))
    hops = [] if site.base is None else hops_from(len(nodes), len(ids), pairs).tolist()

    faults = list(_floor_faults(site))
    if misses_coverage:
        faults.append(_coverage_fault(site, nodes, coverage.uncovered_cells, spots))
    faults += _network_faults(site, layout, ids, components, critical)
    error = field_rules.check_placement_error(site, layout, covered, holds_on_target=not faults)
    passage = field_rules.check_passage(site, plan, layout)
    faults += _placement_faults(site, plan, layout)
    faults += [*passage.faults, *error.faults]
    faults += _supply_faults(site, nodes)

    omissions = find_omissions(site.original)
    warnings = [
        *filter(None, [thick_link_warning(site, layout, ids, pairs, lengths)]),
        *input_warnings.warnings_about_map(grid, site.original),
        *input_warnings.warnings_about(site, plan.spec, nodes, layout),
    ]
    field_figures: dict[str, Any] = error.figures | passage.figures
    cell_area = grid.resolution**2
    report = Report(
        faults=tuple(faults),
        sensors=int(layout.is_sensor.sum()),
        relays=int((~layout.is_sensor).sum()),
        cost=math.fsum(site.per_type("cost")[layout.type_index]),
        floor_area=site.floor_cells * cell_area,
        covered=covered,
        redundancy=float(coverage.count.sum(where=site.floor)) / floor_cells / site.spec.k,
        good_geometry=int(np.count_nonzero(coverage.good_geometry)) / floor_cells,
        parts=len(np.unique(components)),
        blind_area=coverage.uncovered_cells * cell_area,
        blind_spots=spots,
        left_out_area=omissions.area,
        missed_area=omissions.missed_area,
        left_out=omissions.pieces,
        measured_links=site.link_model.working_links,
        missing_links=site.link_model.missing_links,
        hops={node.id: int(count) for node, count in zip(nodes, hops) if count < math.inf},
        critical_nodes=critical,
        notes=(
            *warnings,
            *(warning for warning in grid.warnings if warning not in grid.doubts),
            *input_warnings.ineffective_settings(site),
            *filter(None, [site.link_model.note]),
            *passage.notes,
            *error.notes,
        ),
        to_bring=dict(sorted(Counter(goal.type for goal in plan.goals).items())),
        warnings=tuple(warnings),
        **field_figures,
    )
    return report, LinkTable(ids, pairs, lengths * grid.resolution, margins)


def crowded_pairs(site: Site, xy: Array) -> Array:
    """Return the (n, 2) index pairs of the points, in cells, that are within `min_separation`."""
    if site.min_separation <= EPS or len(xy) < 2:
        return np.empty((0, 2), np.int64)
    return spatial.cKDTree(xy).query_pairs(site.min_separation - EPS, output_type="ndarray")


def _floor_faults(site: Site) -> Iterator[Fault]:
    """Yield a fault if there is no floor, and name the step at which nothing was left."""
    if site.floor_cells:
        return
    if not site.free.any():
        cause = "it has no free cell"
    elif not site.cspace.standing.any():
        cause = f"no free space is wide enough for a clearance of {site.spec.clearance:g} m"
    elif not site.drivable.any():
        cause = "reach is inside, and every free region touches the map's edge, if only by a crack"
    elif site.spec.area is None:
        cause = f"no reachable space is wide enough for a target of {site.spec.target_radius:g} m"
    else:
        cause = "the area mask marks none of the reachable space"
    if inverted := check_for_inverted_map(site.original):
        cause = f"{inverted}; as it is, {cause}"
    yield Fault("floor", f"the map has no floor to cover: {cause}")


def _coverage_fault(
    site: Site, nodes: Sequence[Node], uncovered_cells: int, spots: Sequence[BlindSpot]
) -> Fault:
    # Rounded down, so that a plan that falls short never seems to reach its target.
    share = math.floor((1 - uncovered_cells / site.floor_cells) * 10_000) / 10_000
    places = "; ".join(
        f"{format_area(spot.area)} at {format_point(spot.x, spot.y)}: {spot.cause}"
        for spot in spots[:_SPOTS_IN_MESSAGE]
    )
    used = Counter(node.type for node in nodes)
    is_out_of_stock = all(
        node_type.stock is not None and used[node_type.name] >= node_type.stock
        for node_type in site.types
        if node_type.sensing_radius
    )
    stock = ", and every sensor in stock is used" if is_out_of_stock else ""
    return Fault(
        "coverage",
        f"{share:.2%} of the floor is covered where {site.spec.coverage:.2%} must be{stock}; "
        f"the largest blind spots are {places}",
    )


def _network_faults(
    site: Site, layout: Layout, ids: list[str], components: Array, critical: tuple[str, ...]
) -> Iterator[Fault]:
    """Yield faults for an empty or split network, and for critical nodes if none are allowed."""
    if not len(layout):
        if site.floor_cells and (site.spec.budget or site.base is None):
            yield Fault("connectivity", "the plan has no nodes")
    elif components.any():
        is_main = in_main_component(components, link_graph.base_vertex(site, layout))
        cut_off = tuple(ids[index] for index in np.flatnonzero(~is_main))
        message = (
            f"the network has {components.max() + 1} parts; cut off: {format_ids(cut_off)}; "
            f"{_describe_narrowest_gap(site, layout, ids, is_main)}"
        )
        yield Fault("connectivity", message, cut_off)
    if site.spec.connectivity == 2 and critical:
        x, y = site.grid.to_world(layout.xy[ids.index(critical[0])])[0]
        message = (
            f"the network splits on the loss of any one of {format_ids(critical)}; "
            f"the first is at {format_point(x, y)}"
        )
        yield Fault("connectivity", message, critical)


def _describe_narrowest_gap(site: Site, layout: Layout, ids: list[str], is_main: Array) -> str:
    """Name the closest pair between the main component and the rest, and say why it has no link."""
    xy, comm_ranges = link_graph.positions_and_ranges(site, layout)
    inside, outside = np.flatnonzero(is_main), np.flatnonzero(~is_main)
    distances, nearest = spatial.cKDTree(xy[inside]).query(xy[outside])
    a, b = inside[nearest[distances.argmin()]], outside[distances.argmin()]
    (ax, ay), (bx, by) = site.grid.to_world(xy[[a, b]])
    gap = distances.min() * site.grid.resolution
    comm_range = comm_ranges[[a, b]].min() * site.grid.resolution
    if {(ids[a], ids[b]), (ids[b], ids[a])}.intersection(site.link_model.missing_links):
        cause = "measured as no link"
    elif gap > comm_range:
        cause = f"wider than the radio's {comm_range:.4g} m"
        if site.spec.link_margin:
            cause += f" with {site.spec.link_margin:g} dB to spare"
    else:
        cause = "blocked by walls"
    return (
        f"the gap of {gap:.2f} m from {ids[a]} at {format_point(ax, ay)} to {ids[b]} at "
        f"{format_point(bx, by)} is {cause}"
    )


def _placement_faults(site: Site, plan: Plan, layout: Layout) -> Iterator[Fault]:
    """Yield faults for goals that are off the standing cells, or too close to another node.

    A deployed node is a fact, so it may be anywhere, and two of them may be close together.
    """
    nodes = plan.live
    is_goal = ~layout.deployed

    def fault(code: str, problem: str, indices: Array) -> Fault:
        ids = tuple(nodes[int(index)].id for index in indices)
        first = nodes[int(indices[0])]
        where = f"{first.id} is at {format_point(first.x, first.y)}"
        return Fault(code, f"{problem}: {format_ids(ids)}; {where}", ids)

    misplaced = np.flatnonzero(is_goal & ~site.can_place_at(layout.xy))
    if len(misplaced):
        yield fault("placement", "where no robot may place a node", misplaced)

    pairs = crowded_pairs(site, layout.xy)
    lost_nodes = spatial.cKDTree(site.grid.to_cells([(node.x, node.y) for node in plan.lost]))
    is_near_lost = lost_nodes.query(layout.xy)[0] < site.inflation_radius - EPS
    crowded = np.union1d(pairs[is_goal[pairs].any(axis=1)], np.flatnonzero(is_goal & is_near_lost))
    if len(crowded):
        metres = site.min_separation * site.grid.resolution
        yield fault("separation", f"closer to another node than {metres:g} m", crowded)


def _supply_faults(site: Site, nodes: Sequence[Node]) -> Iterator[Fault]:
    """Yield faults for more nodes than the budget, and for goals beyond a type's stock."""
    if site.spec.budget is not None and len(nodes) > site.spec.budget:
        yield Fault("budget", f"{len(nodes)} nodes are over the budget of {site.spec.budget}")
    for node_type in site.types:
        used = [node for node in nodes if node.type == node_type.name]
        goals = tuple(node.id for node in used if node.state != "deployed")
        if node_type.stock is not None and len(used) > node_type.stock and goals:
            if node_type.name:
                message = (
                    f"the plan has {format_count(len(used), 'node')} of type {node_type.name!r}, "
                    f"and the stock is {node_type.stock}"
                )
            else:
                message = (
                    f"the spec lists node types, and these goals have none: {format_ids(goals)}"
                )
            yield Fault("stock", message, goals)
