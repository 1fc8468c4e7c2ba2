"""Prove that floor cannot be covered, or that a gap cannot be bridged, wherever goals stand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.phrases import counted, point, square_metres
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BlindSpot
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import Claims, relay_range
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver_pool import LEAST_SHARE, Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout

_GUESS = "nothing proves that the spec cannot be met: the causes given are guesses"
_MOST_TOLD = 3
_PER_CELL, _PER_POCKET = 5e-5, 0.5  # nominal seconds
_CORNERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])


def prove(grid: Grid, plan: Plan, run: Run) -> Claims:
    """Why this verified plan falls short, as far as time allows."""
    assert plan.report is not None
    site, codes = site_of(grid, plan), {fault.code for fault in plan.report.faults}
    layout, proofs = site.layout_of(plan.live), list[str]()
    if "connectivity" in codes:
        proofs += _gaps(site, layout, run.share(0.5))
    if "coverage" in codes:
        spots = plan.report.blind_spots[:_MOST_TOLD]
        proofs += _spots(Problem(site, layout[layout.deployed]), spots, run)
        proofs += _too_much_unseen(Problem(site, layout), run)
    return Claims(tuple(proofs), () if proofs else (_GUESS,))


def _gaps(site: Site, layout: Layout, run: Run) -> Iterator[str]:
    xy, parts = link_graph.radios(site, layout)[0], link_graph.part_labels(site, layout.on_target())
    sizes = np.bincount(parts, minlength=1)
    home = int(sizes.argmax() if site.base is None else parts[-1])
    reach = site.per_type("comm_radius").max() * site.grid.resolution
    for part in [part for part in np.argsort(-sizes).tolist() if part != home][:_MOST_TOLD]:
        if relay_range.is_stranded(site, xy, parts, part, home, run):
            where = point(*site.grid.to_world(xy[parts == part][0])[0])
            yield (
                f"no relays can join {where} to the {'base' if site.spec.base else 'rest'}: every "
                f"way has a gap of over {reach:.4g} m in which no node may stand"
            )


def _spots(problem: Problem, spots: tuple[BlindSpot, ...], run: Run) -> Iterator[str]:
    """Of the middle cell of each blind spot. Whether enough sensors fit is a question for SMC."""
    site, need, draft = problem.site, problem.need(Layout.at()), WorkingLayout(problem, Layout.at())
    for spot in spots:
        column, row = site.grid.to_cells((spot.x, spot.y))[0].astype(int).tolist()
        lacking, where = int(need[row, column]), point(spot.x, spot.y)
        if lacking and _is_unseen(site, column, row):
            yield f"no sensor may stand where it sees {where}"
        elif lacking and spot.cause.startswith("the pocket"):
            window = site.window((column + 0.5, row + 0.5), site.max_sensing_radius + 1)
            only = np.zeros(need[window].shape, np.int8)
            only[row - window[0].start, column - window[1].start] = lacking
            question = draft.question(window, only, most=lacking)
            with Questions(run, alone=True) as solver:
                if not solver.start(LEAST_SHARE):
                    continue
                solver.ask(
                    None, replace(question, sensing_radius=site.max_sensing_radius), _PER_POCKET
                )
                _, found = solver.next_answer() or (None, None)
            if found and found.verdict is Verdict.UNSAT:
                apart = site.min_separation * site.grid.resolution
                yield (
                    f"there is no room for {counted(site.spec.k, 'sensor')}, {apart:g} m apart, "
                    f"that see {where}"
                )


def _too_much_unseen(problem: Problem, run: Run) -> Iterator[str]:
    """Of the cells that the plan leaves short, count those that no new sensor can see."""
    site, need = problem.site, problem.need(Layout.at())
    short = np.argwhere(need)
    unseen, doubtful = 0, len(short)
    # Those with the fewest sensors are the likeliest.
    for row, column in short[np.argsort(-need[need > 0], kind="stable")].tolist():
        if not run.left or unseen + doubtful <= site.allowed_uncovered:
            return
        run.spend(_PER_CELL)
        unseen, doubtful = unseen + _is_unseen(site, column, row), doubtful - 1
        if unseen > site.allowed_uncovered:
            area = square_metres(site.allowed_uncovered * site.grid.resolution**2)
            some = (
                f"more than the {area} that may stay blind" if site.allowed_uncovered else "floor"
            )
            yield f"no plan meets the spec: {some} is in sight of no place where a sensor may stand"
            return


def _is_unseen(site: Site, column: int, row: int) -> bool:
    cell = np.array([(column, row)], np.int64)
    discs = np.column_stack([cell + _CORNERS, np.full(4, site.max_sensing_radius)])
    nothing: Array = np.empty((0, 3))
    verdict = shadows.screen(site.free, site.sight_table, site.standing, cell, discs, nothing)[0]
    return bool(verdict == shadows.IMPOSSIBLE)
