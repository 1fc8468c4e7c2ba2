"""Check all that concerns one map alone: its floor, the coverage, and where the goals stand."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import spatial

from netsynth_ros.advice import input_warnings
from netsynth_ros.advice.blind_spots import blind_spots
from netsynth_ros.advice.floor_doubts import floor_doubts
from netsynth_ros.advice.left_out import find_omissions
from netsynth_ros.advice.misread_map import check_for_inverted_map
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.formatting import format_area, format_count, format_ids, format_point
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import BlindSpot, Fault, Report
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.verification import field_rules

_SPOTS_IN_MESSAGE = 3  # A coverage fault names this many of the largest blind spots.


def check_floor(
    grid: Grid,
    site: Site,
    plan: Plan,
    network_faults: Sequence[Fault],
    connected: Array | None = None,
) -> Report:
    """Return a report with all but the figures of the network.

    Args:
        grid: The map as it was given.
        site: Its site for the plan.
        plan: The plan, or its part on this storey.
        network_faults: What is wrong with the network. The report lists these among its own.
        connected: For a storey, whether the whole building's network holds in each placement trial.
    """
    nodes = plan.live
    layout = site.layout_of(nodes)

    coverage = measure_coverage(site, layout)
    floor_cells = max(site.floor_cells, 1)  # As a divisor, for a map that has no floor.
    covered = (site.floor_cells - coverage.uncovered_cells) / floor_cells
    misses_coverage = coverage.uncovered_cells > site.allowed_uncovered and site.spec.budget is None
    spots = blind_spots(site, coverage, explain=misses_coverage)

    faults = list(_floor_faults(site))
    if misses_coverage:
        faults.append(_coverage_fault(site, nodes, coverage.uncovered_cells, spots))
    faults += network_faults
    error = field_rules.check_placement_error(site, layout, covered, not faults, connected)
    passage = field_rules.check_passage(site, plan, layout)
    faults += _placement_faults(site, plan, layout)
    faults += [*passage.faults, *error.faults]

    omissions = find_omissions(site.original)
    doubts, warnings = floor_doubts(grid, site.original)
    warnings += input_warnings.warnings_about(site, plan.spec, nodes, layout)
    field_figures: dict[str, Any] = error.figures | passage.figures
    cell_area = grid.resolution**2
    return Report(
        faults=(*faults, *doubts),
        sensors=int(layout.is_sensor.sum()),
        relays=int((~layout.is_sensor).sum()),
        cost=math.fsum(site.per_type("cost")[layout.type_index]),
        floor_area=site.floor_cells * cell_area,
        covered=covered,
        redundancy=float(coverage.count.sum(where=site.floor)) / floor_cells / site.spec.k,
        good_geometry=int(np.count_nonzero(coverage.good_geometry)) / floor_cells,
        blind_area=coverage.uncovered_cells * cell_area,
        blind_spots=spots,
        left_out_area=omissions.area,
        missed_area=omissions.missed_area,
        left_out=omissions.pieces,
        notes=(
            *warnings,
            *(warning for warning in grid.warnings if warning not in grid.doubts or site.spec.area),
            *input_warnings.ineffective_settings(site),
            *filter(None, [site.link_model.note]),
            *passage.notes,
            *error.notes,
        ),
        to_bring=dict(sorted(Counter(goal.type for goal in plan.goals).items())),
        warnings=tuple(warnings),
        **field_figures,
    )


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


def supply_faults(site: Site, nodes: Sequence[Node]) -> Iterator[Fault]:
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
