"""Hierarchical SMC synthesis: cover the floor one sub-area at a time, then connect the sensors.

A small site is solved as one query, for coverage and connectivity together. A larger one is cut
into sub-areas. Each is covered for k = 1, and then for one more sensor in each pass, so that
sensors near a border count for the sub-areas on both sides. `completion` then covers the holes that
remain, and joins the components with relays.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import completion
from netsynth_ros.synthesis.smc.sampled_coverage import SampledCoverage
from netsynth_ros.synthesis.smc.solver.query import QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import (
    WorkingLayout,
    collapse_components,
    result_layout,
)


@dataclass(frozen=True)
class HierarchyParameters:
    """Tuning of the hierarchy. A share is of the time that is left when its step begins."""

    # The side of a sub-area, in sensing radii. The paper has 10 cells at a radius of 6.
    sub_area_side: float = 5 / 3
    whole_site_side: float = 2.0  # The widest floor that is tried as one query, in sensing radii.
    min_side: int = 4  # Neither side is taken to be less than this many cells.
    max_splits: int = 2  # How often a sub-area with no solution may be quartered.
    max_nodes: int = 64  # The most nodes in one query.
    # Sub-areas are sent in bundles, as long as each worker gets this many bundles in a pass.
    bundles_per_worker: int = 15
    max_bundle: int = 12

    whole_site_seconds: float = 5.0  # The longest time for the query about the whole site.
    min_query_seconds: float = 0.15  # The shortest time for a sub-area's query.
    max_query_seconds: float = 3.0  # The longest time for it. Each split halves this.
    usual_query_seconds: float = 0.02  # What it usually takes.
    fair_time_factor: float = 2  # A sub-area may take this many times its even share.

    coverage_share: float = 0.9  # For covering the floor by SMC, in either way.
    whole_site_share: float = 0.6  # Of that, for the attempt at the whole site.
    whole_site_query_share: float = 0.9  # Of the attempt, for the query itself.
    sub_areas_share: float = 0.9  # Of the time for covering, for the passes over the sub-areas.
    pass_share_factor: float = 1.5  # A pass may take this many times its even share of that.


PARAMETERS = HierarchyParameters()
_SCANNED_AT_ONCE = 64  # sub-areas, in the search for one that touches no other


@dataclass(frozen=True)
class _SubArea:
    """A rectangle of the map that is covered by one query.

    Attributes:
        window: Its rows and columns.
        wall_length: One more than the length, in cells, of the floor's boundary inside it. Cells
            along walls are the hardest to cover, so this is its weight when the cells that may stay
            uncovered are shared out.
        splits: How many times its ancestors were quartered.
    """

    window: Window
    wall_length: int
    splits: int = 0


class _QueryTag(NamedTuple):
    """What is needed to apply the result of a sub-area's query."""

    area: _SubArea
    crop: Window  # The part of the map that the query holds.
    allowed_uncovered: int  # The sub-area's share of the cells that may stay uncovered.


def solve(problem: Problem, run: Run, query_time_share: float = 1.0) -> Layout:
    """Plan goals by hierarchical SMC.

    If greedy steps have to complete the plan, a note in the report says how many nodes they placed.

    Args:
        problem: The site and the nodes that stay.
        run: The time or work that is available.
        query_time_share: The share of that time by which the sub-areas' queries are sized. They may
            still use all of it.
    """
    site = problem.site
    layout = WorkingLayout(problem, Layout.at())
    coverage = SampledCoverage(layout)
    limit = run.remaining - completion.greedy_reserve(problem, run)
    coverage_run = run.share(PARAMETERS.coverage_share, limit)
    floor_window = bounding_window(site.floor)
    whole_site_run = coverage_run.share(PARAMETERS.whole_site_share)
    if site.floor_cells and not _solve_whole_site(coverage, floor_window, whole_site_run):
        areas = _sub_areas(site, floor_window)
        passes_run = coverage_run.share(PARAMETERS.sub_areas_share)
        bundles = PARAMETERS.bundles_per_worker * run.workers
        bundle = min(max(len(areas) // bundles, 1), PARAMETERS.max_bundle)
        for k in range(1, site.spec.k + 1):
            passes_left = site.spec.k + 1 - k
            expected_seconds = PARAMETERS.usual_query_seconds * len(areas) * passes_left
            pass_run = passes_run.share(min(PARAMETERS.pass_share_factor / passes_left, 1))
            with QueryBatch(pass_run, expected_seconds, bundle) as batch:
                _cover_sub_areas(coverage, areas, k, batch, query_time_share)
            run.finish_stage(f"smc, k = {k}", len(layout))

    return completion.complete(problem, layout.goals(), run)


def _solve_whole_site(coverage: SampledCoverage, floor_window: Window, run: Run) -> bool:
    """Solve a small site for coverage and connectivity at once. Return whether that succeeded."""
    layout, site = coverage.layout, coverage.layout.site
    max_side = max(PARAMETERS.whole_site_side * layout.sensing_radius, PARAMETERS.min_side)
    if max(_sides(floor_window)) > max_side:
        return False
    xy, labels = layout.radio_components(layout.node_indices())
    corners = _corners(floor_window)
    corners_and_centre = np.vstack([corners, corners.mean(axis=0)])
    components = collapse_components(xy, labels, np.unique(labels), corners_and_centre)
    crop = coverage.window(np.vstack([corners, *components]), layout.sensing_radius)
    query = layout.make_query(
        crop,
        need=coverage.residual_need(crop),
        stride=coverage.stride,
        components=components,
        max_nodes=PARAMETERS.max_nodes,
        allowed_uncovered=site.allowed_uncovered // coverage.stride**2,
    )
    run.progress("smc on the whole site")
    with QueryBatch(run) as batch:
        seconds = min(
            PARAMETERS.whole_site_seconds, PARAMETERS.whole_site_query_share * run.remaining
        )
        result = batch.solve_one(query, seconds)
    if result is None or result.status is not QueryStatus.SAT:
        return False
    layout.add_allowed(result_layout(result, crop))
    run.finish_stage("smc, whole site", len(layout))
    return True


def _cover_sub_areas(
    coverage: SampledCoverage,
    areas: list[_SubArea],
    k: int,
    batch: QueryBatch,
    query_time_share: float,
) -> None:
    """Add sensors until k cover each sub-area, counting those that are already in the layout."""
    layout, site = coverage.layout, coverage.layout.site
    run, pending = batch.run, list(areas)
    # The cells that may still stay uncovered, and the wall length among which they are shared.
    allowance = site.allowed_uncovered // coverage.stride**2
    wall_length = sum(area.wall_length for area in areas)
    while True:
        while batch.has_capacity and (area := _pop_independent(pending, batch)) is not None:
            need = coverage.residual_need(area.window, k=k)
            cells_in_need = int(np.count_nonzero(need))
            allowed_uncovered = min(allowance * area.wall_length // wall_length, cells_in_need)
            allowance -= allowed_uncovered
            wall_length -= area.wall_length
            if allowed_uncovered < cells_in_need:
                fair_seconds = query_time_share * run.workers * run.remaining / (len(pending) + 1)
                crop, query = coverage.cover_query(
                    area.window,
                    need,
                    max_nodes=PARAMETERS.max_nodes,
                    allowed_uncovered=allowed_uncovered,
                )
                tag = _QueryTag(area, crop, allowed_uncovered)
                batch.submit_query(tag, query, _query_seconds(area, fair_seconds))

        if (finished := batch.next_result()) is None:
            return
        (area, crop, allowed_uncovered), result = finished
        run.progress(f"smc on sub-areas, k = {k}")
        if result.status is QueryStatus.SAT:
            nodes = result_layout(result, crop)
            layout.add(layout.settled(nodes.xy[nodes.is_sensor]))
            coverage.update()
            if allowed_uncovered:
                # What the sub-area did not use of its share passes to the others.
                uncovered = int(np.count_nonzero(coverage.residual_need(area.window, k=k)))
                allowance += max(allowed_uncovered - uncovered, 0)
        elif area.splits < PARAMETERS.max_splits:
            quarters = _split(site, area.window, (2, 2), area.splits + 1)
            pending[:0] = quarters
            allowance += allowed_uncovered
            wall_length += sum(quarter.wall_length for quarter in quarters)


def _query_seconds(area: _SubArea, fair_seconds: float) -> float:
    longest = PARAMETERS.max_query_seconds / 2**area.splits
    seconds = min(PARAMETERS.fair_time_factor * fair_seconds, longest)
    return max(seconds, PARAMETERS.min_query_seconds)


def _pop_independent(pending: list[_SubArea], batch: QueryBatch) -> _SubArea | None:
    """Remove and return the first sub-area that touches none being solved, if there is one.

    Two neighbours that were solved at once could not count each other's sensors.
    """
    running = np.array([_limits(tag.area.window) for tag in batch.pending_tags]).reshape(-1, 2, 2)
    for start in range(0, len(pending), _SCANNED_AT_ONCE):
        areas = np.array(
            [_limits(area.window) for area in pending[start : start + _SCANNED_AT_ONCE]]
        )
        touch = (areas[:, None, 0] <= running[:, 1]) & (running[:, 0] <= areas[:, None, 1])
        if len(apart := np.flatnonzero(~np.any(touch.all(axis=2), axis=1))):
            return pending.pop(start + int(apart[0]))
    return None


def _limits(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    rows, columns = window
    return (rows.start, columns.start), (rows.stop, columns.stop)


def _sub_areas(site: Site, floor_window: Window) -> list[_SubArea]:
    side = max(PARAMETERS.sub_area_side * site.types[0].sensing_radius, PARAMETERS.min_side)
    counts = tuple(max(round(length / side), 1) for length in _sides(floor_window))
    return _split(site, floor_window, counts, splits=0)


def _split(site: Site, window: Window, counts: tuple[int, ...], splits: int) -> list[_SubArea]:
    """Cut a window into (rows, columns) equal sub-areas, and return those that hold some floor."""
    borders = (
        np.linspace(span.start, span.stop, count + 1).round().astype(int).tolist()
        for span, count in zip(window, counts)
    )
    spans = ([slice(*ends) for ends in itertools.pairwise(border)] for border in borders)
    areas = []
    for rows, columns in itertools.product(*spans):
        floor = site.floor[rows, columns]
        if floor.any():
            boundary = sum(int(np.count_nonzero(np.diff(floor, axis=axis))) for axis in (0, 1))
            areas.append(_SubArea((rows, columns), boundary + 1, splits))
    return areas


def _sides(window: Window) -> list[int]:
    return [span.stop - span.start for span in window]


def _corners(window: Window) -> Array:
    """Return the (x, y) of the window's four corners."""
    rows, columns = window
    return np.array(list(itertools.product((columns.start, columns.stop), (rows.start, rows.stop))))
