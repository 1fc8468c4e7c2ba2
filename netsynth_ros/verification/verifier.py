"""Check a plan against its spec on the map's own cells."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import critical_nodes, hops_from, in_main_component, label_parts
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.phrases import counted, listed, point, square_metres
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import BASE_ID, BlindSpot, Fault, LinkTable, Report
from netsynth_ros.site import link_graph
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.verification import field_rules, input_warnings
from netsynth_ros.verification.blind_spots import blind_spots
from netsynth_ros.verification.left_out import omissions

_MOST_PLACES = 3  # named in one message


def verify(grid: Grid, plan: Plan) -> Report:
    """Measure the plan on this map, and list every rule that it breaks.

    The plan's own report is never read.
    """
    report, table = examine(grid, plan)
    return replace(report, links=table.named)


def examine(grid: Grid, plan: Plan) -> tuple[Report, LinkTable]:
    """What `verify` finds, with the links apart from the report."""
    site, nodes = site_of(grid, plan), plan.live
    layout = site.layout_of(nodes)
    ids = [node.id for node in nodes] + [BASE_ID] * (site.base is not None)
    coverage = measure_coverage(site, layout)
    falls_short = coverage.short > site.allowed_uncovered and site.spec.budget is None
    spots = blind_spots(site, coverage, explain=falls_short)
    pairs, lengths, margins = link_graph.link_figures(site, layout)
    labels = label_parts(len(ids), pairs)
    critical = tuple(ids[index] for index in critical_nodes(len(nodes), pairs))

    faults = [
        *_floor_faults(site),
        *([_coverage_fault(site, nodes, coverage.short, spots)] if falls_short else []),
        *_network_faults(site, layout, ids, labels, critical),
    ]
    covered = (site.floor_cells - coverage.short) / max(site.floor_cells, 1)
    error = field_rules.on_error(site, layout, covered, not faults)
    passage = field_rules.on_passage(site, plan, layout)
    faults += [*_placement_faults(site, plan, layout), *passage.faults, *error.faults]
    faults += _supply_faults(site, nodes)
    findings: dict[str, Any] = error.figures | passage.figures
    cells, cell_area = max(site.floor_cells, 1), grid.resolution**2
    hops = [] if site.base is None else hops_from(len(nodes), len(ids), pairs).tolist()
    omitted = omissions(site.plain)
    warnings = [
        *filter(None, [omitted.doubt]),
        *input_warnings.warnings_about(site, plan.spec, nodes, layout),
    ]
    report = Report(
        faults=tuple(faults),
        sensors=int(layout.is_sensor.sum()),
        relays=int((~layout.is_sensor).sum()),
        cost=math.fsum(site.per_type("cost")[layout.type_index]),
        floor_area=site.floor_cells * cell_area,
        covered=covered,
        redundancy=float(coverage.count.sum(where=site.floor)) / cells / site.spec.k,
        good_geometry=int(np.count_nonzero(coverage.located)) / cells,
        parts=len(np.unique(labels)),
        blind_area=coverage.short * cell_area,
        blind_spots=spots,
        left_out_area=omitted.area,
        missed_area=omitted.missed,
        left_out=omitted.pieces,
        measured_links=site.link_model.working,
        missing_links=site.link_model.missing,
        hops={node.id: int(count) for node, count in zip(nodes, hops) if count < math.inf},
        critical_nodes=critical,
        notes=(
            *warnings,
            *grid.warnings,
            *input_warnings.idle_settings(site),
            *filter(None, [site.link_model.note]),
            *passage.notes,
            *error.notes,
        ),
        to_bring=dict(sorted(Counter(goal.type for goal in plan.goals).items())),
        warnings=tuple(warnings),
        **findings,
    )
    return report, LinkTable(ids, pairs, lengths * grid.resolution, margins)


def crowded_pairs(site: Site, xy: Array) -> Array:
    """The pairs of points that are closer than min_separation."""
    if site.min_separation <= EPS or len(xy) < 2:
        return np.empty((0, 2), np.int64)
    return spatial.cKDTree(xy).query_pairs(site.min_separation - EPS, output_type="ndarray")


def _floor_faults(site: Site) -> Iterator[Fault]:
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
    yield Fault("floor", f"the map has no floor to cover: {cause}")


def _coverage_fault(
    site: Site, nodes: Sequence[Node], short: int, spots: Sequence[BlindSpot]
) -> Fault:
    # Rounded down, so that a plan that falls short never seems to reach its target.
    share = math.floor((1 - short / site.floor_cells) * 10_000) / 10_000
    places = "; ".join(
        f"{square_metres(spot.area)} at {point(spot.x, spot.y)}: {spot.cause}"
        for spot in spots[:_MOST_PLACES]
    )
    used = Counter(node.type for node in nodes)
    sold_out = all(
        kind.stock is not None and used[kind.name] >= kind.stock
        for kind in site.types
        if kind.sensing_radius
    )
    stock = ", and every sensor in stock is used" if sold_out else ""
    return Fault(
        "coverage",
        f"{share:.2%} of the floor is covered where {site.spec.coverage:.2%} must be{stock}; "
        f"the largest blind spots are {places}",
    )


def _network_faults(
    site: Site, layout: Layout, ids: list[str], labels: Array, critical: tuple[str, ...]
) -> Iterator[Fault]:
    if not len(layout):
        if site.floor_cells and (site.spec.budget or site.base is None):
            yield Fault("connectivity", "the plan has no nodes")
    elif labels.any():
        main = in_main_component(labels, None if site.base is None else len(labels) - 1)
        cut_off = tuple(ids[index] for index in np.flatnonzero(~main))
        message = (
            f"the network has {labels.max() + 1} parts; cut off: {listed(cut_off)}; "
            f"{_narrowest_gap(site, layout, ids, main)}"
        )
        yield Fault("connectivity", message, cut_off)
    if site.spec.connectivity == 2 and critical:
        x, y = site.grid.to_world(layout.xy[ids.index(critical[0])])[0]
        message = (
            f"the network splits on the loss of any one of {listed(critical)}; "
            f"the first is at {point(x, y)}"
        )
        yield Fault("connectivity", message, critical)


def _narrowest_gap(site: Site, layout: Layout, ids: list[str], main: Array) -> str:
    xy, reach = link_graph.radios(site, layout)
    inside, outside = np.flatnonzero(main), np.flatnonzero(~main)
    distances, nearest = spatial.cKDTree(xy[inside]).query(xy[outside])
    a, b = inside[nearest[distances.argmin()]], outside[distances.argmin()]
    (ax, ay), (bx, by) = site.grid.to_world(xy[[a, b]])
    gap, radius = (v * site.grid.resolution for v in (distances.min(), reach[[a, b]].min()))
    cause = f"wider than the radio's {radius:.4g} m" if gap > radius else "blocked by walls"
    if {(ids[a], ids[b]), (ids[b], ids[a])}.intersection(site.link_model.missing):
        cause = "measured as no link"
    elif gap > radius and site.spec.link_margin:
        cause += f" with {site.spec.link_margin:g} dB to spare"
    return (
        f"the gap of {gap:.2f} m from {ids[a]} at {point(ax, ay)} to {ids[b]} at "
        f"{point(bx, by)} is {cause}"
    )


def _placement_faults(site: Site, plan: Plan, layout: Layout) -> Iterator[Fault]:
    nodes, deployed, crowded = plan.live, layout.deployed, crowded_pairs(site, layout.xy)
    lost_xy = spatial.cKDTree(site.grid.to_cells([(node.x, node.y) for node in plan.lost]))
    on_wreck = np.flatnonzero(
        ~deployed & (lost_xy.query(layout.xy)[0] < site.inflation_radius - EPS)
    )
    for code, indices, problem in (
        (
            "placement",
            np.flatnonzero(~deployed & ~site.stands(layout.xy)),
            "where no robot may place a node",
        ),
        (
            "separation",
            np.union1d(crowded[~deployed[crowded].all(axis=1)], on_wreck),
            f"closer to another node than {site.min_separation * site.grid.resolution:g} m",
        ),
    ):
        if len(indices):
            ids, first = tuple(nodes[int(index)].id for index in indices), nodes[int(indices[0])]
            where = f"{first.id} is at {point(first.x, first.y)}"
            yield Fault(code, f"{problem}: {listed(ids)}; {where}", ids)


def _supply_faults(site: Site, nodes: Sequence[Node]) -> Iterator[Fault]:
    if site.spec.budget is not None and len(nodes) > site.spec.budget:
        yield Fault("budget", f"{len(nodes)} nodes are over the budget of {site.spec.budget}")
    for kind in site.types:
        used = [node for node in nodes if node.type == kind.name]
        goals = tuple(node.id for node in used if node.state != "deployed")
        if kind.stock is not None and len(used) > kind.stock and goals:
            message = (
                f"the plan has {counted(len(used), 'node')} of type {kind.name!r}, "
                f"and the stock is {kind.stock}"
                if kind.name
                else f"the spec lists node types, and these goals have none: {listed(goals)}"
            )
            yield Fault("stock", message, goals)
