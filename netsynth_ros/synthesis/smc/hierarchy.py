"""The paper's hierarchical synthesis: SMC on sub-areas for coverage, then SMC relay repair."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy import relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.relay_repair import repair_relays
from netsynth_ros.synthesis.smc.solver.question import Question, Verdict
from netsynth_ros.synthesis.smc.solver_pool import Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, collapsed, placed

_SIDE, _WHOLE_SIDE = 5 / 3, 2.0  # in sensing radii; the paper's sub-areas are 10 across at 6
_LEAST_SIDE = 4  # cells
_MOST_SPLITS = 2
_MOST_NODES = 64  # in one question
_LEAST_SECONDS, _MOST_SECONDS, _WHOLE_SECONDS = 0.15, 3.0, 5.0  # for one question
_GREEDY_PER_CELL = 4e-7  # nominal seconds kept back, in case greedy steps must cover the floor


@dataclass(frozen=True)
class _SubArea:
    window: Window
    edge: int  # floor cells beside a wall, where those that may stay short are best spent
    splits: int = 0


def solve(problem: Problem, run: Run, pace: float = 1.0) -> Layout:
    """Goals by SMC alone. What it leaves undone, greedy steps complete, and a note says so.

    Questions are sized to use the share `pace` of the time, though they may use it all.
    """
    site, draft = problem.site, WorkingLayout(problem, Layout.at())
    smc = run.share(0.9, run.left - min(_GREEDY_PER_CELL * site.floor_cells, run.left / 2))
    floor = bounding_window(site.floor)
    if site.floor_cells and not _solve_whole(draft, floor, smc.share(0.6)):
        areas, covering = _sub_areas(site, floor), smc.share(0.9)
        for k in sorted({1, site.spec.k}):
            _cover(draft, areas, k, covering.share(1.0 if k == site.spec.k else 0.5), pace)
            run.finish_stage("smc, k = 1" if k == 1 else "smc, residual need", len(draft))

    by_smc = draft.goals()
    covered = sensors.fill(problem, by_smc, run)
    if len(covered) > len(by_smc):
        _report(run, "sensors", len(covered) - len(by_smc), len(covered))
        run.finish_stage("greedy fill", len(problem.fixed) + len(covered))
    run.progress("smc relay repair")
    repaired = repair_relays(problem, covered, run.share(0.8))
    run.finish_stage("smc relay repair", len(problem.fixed) + len(repaired))
    joined = relays.join(problem, repaired, run)
    if len(joined) > len(repaired):
        _report(run, "relays", len(joined) - len(repaired), int(np.sum(~joined.is_sensor)))
        run.finish_stage("steiner relays", len(problem.fixed) + len(joined))
    return joined


def _report(run: Run, role: str, added: int, total: int) -> None:
    run.note(f"SMC ran out of time or gave up; greedy steps placed {added} of the {total} {role}")


def _solve_whole(draft: WorkingLayout, floor: Window, run: Run) -> bool:
    """Solve a small problem for coverage and connectivity together; False if that was not done."""
    site = draft.site
    if max(_sides(floor)) > max(_WHOLE_SIDE * draft.sensing_radius, _LEAST_SIDE):
        return False
    xy, labels = draft.radios(np.flatnonzero(draft.alive))
    corners = _corners(floor)
    parts = collapsed(xy, labels, np.unique(labels), np.vstack([corners, corners.mean(axis=0)]))
    window = site.window(np.vstack([corners, *parts]), draft.sensing_radius)
    need = np.maximum(site.spec.k - draft.count(window), 0) * site.floor[window]
    question = draft.question(
        window, need, parts, most=_MOST_NODES, may_stay_short=site.allowed_uncovered
    )
    run.progress("smc on the whole site")
    with Questions(run) as solver:
        if not solver.start():
            return False
        solver.ask(None, question, min(_WHOLE_SECONDS, 0.9 * run.left))
        _, found = solver.next_answer() or (None, None)
    if found is None or found.verdict is not Verdict.SAT:
        return False
    draft.add(placed(found, window))
    run.finish_stage("smc, whole site", len(draft))
    return True


def _cover(draft: WorkingLayout, areas: list[_SubArea], k: int, run: Run, pace: float) -> None:
    """Bring each sub-area up to k, against what the nodes placed so far leave it in need of."""
    site, pending = draft.site, list(areas)
    spare, edge = site.allowed_uncovered, sum(area.edge for area in areas)
    with Questions(run) as solver:
        if not solver.start():
            return
        while True:
            while solver.has_room and (area := _take_apart(pending, solver)) is not None:
                need = _need(draft, area, k)
                may_stay_short = min(spare * area.edge // edge, int(np.count_nonzero(need)))
                spare, edge = spare - may_stay_short, edge - area.edge
                if may_stay_short < np.count_nonzero(need):
                    fair = pace * run.workers * run.left / (len(pending) + 1)
                    seconds = max(min(2 * fair, _MOST_SECONDS / 2**area.splits), _LEAST_SECONDS)
                    solver.ask(*_question(draft, area, need, may_stay_short), seconds)
            if (done := solver.next_answer()) is None:
                return
            (area, window, may_stay_short), found = done
            run.progress(f"smc on sub-areas, k = {k}")
            if found.verdict is Verdict.SAT:
                nodes = placed(found, window)
                draft.add(nodes[nodes.is_sensor & ~draft.crowds(nodes.xy)])
                if may_stay_short:
                    spare += max(may_stay_short - int(np.count_nonzero(_need(draft, area, k))), 0)
            elif area.splits < _MOST_SPLITS:
                quarters = _cut(site, area.window, (2, 2), area.splits + 1)
                pending[:0] = quarters
                spare, edge = spare + may_stay_short, edge + sum(part.edge for part in quarters)


def _need(draft: WorkingLayout, area: _SubArea, k: int) -> Array:
    """The residual k - k_u."""
    return np.maximum(k - draft.count(area.window), 0) * draft.site.floor[area.window]


def _question(
    draft: WorkingLayout, area: _SubArea, need: Array, may_stay_short: int
) -> tuple[tuple[_SubArea, Window, int], Question]:
    """A sub-area's tag and question. Its sensors may stand anywhere within range of it."""
    window = draft.site.window(_corners(area.window), draft.sensing_radius)
    rims = [(a.start - b.start, b.stop - a.stop) for a, b in zip(area.window, window)]
    question = draft.question(
        window, np.pad(need, rims), most=_MOST_NODES, may_stay_short=may_stay_short
    )
    return (area, window, may_stay_short), question


def _take_apart(pending: list[_SubArea], solver: Questions) -> _SubArea | None:
    """The next sub-area that touches none being solved, so that it sees its neighbours' nodes."""
    busy = [area.window for area, *_ in solver.busy_with]
    for index, area in enumerate(pending):
        if not any(
            all(a.start <= b.stop and b.start <= a.stop for a, b in zip(area.window, other))
            for other in busy
        ):
            return pending.pop(index)
    return None


def _sub_areas(site: Site, floor: Window) -> list[_SubArea]:
    side = max(_SIDE * site.types[0].sensing_radius, _LEAST_SIDE)
    return _cut(site, floor, tuple(max(round(length / side), 1) for length in _sides(floor)), 0)


def _cut(site: Site, window: Window, counts: tuple[int, ...], splits: int) -> list[_SubArea]:
    """Those of so many rows and columns of equal pieces that hold some floor."""
    borders = (
        np.linspace(span.start, span.stop, count + 1).round().astype(int).tolist()
        for span, count in zip(window, counts)
    )
    spans = ([slice(*ends) for ends in itertools.pairwise(border)] for border in borders)
    areas = []
    for rows, columns in itertools.product(*spans):
        floor = site.floor[rows, columns]
        if floor.any():
            edge = sum(int(np.count_nonzero(np.diff(floor, axis=axis))) for axis in (0, 1))
            areas.append(_SubArea((rows, columns), edge + 1, splits))
    return areas


def _sides(window: Window) -> list[int]:
    return [span.stop - span.start for span in window]


def _corners(window: Window) -> Array:
    rows, columns = window
    return np.array(list(itertools.product((columns.start, columns.stop), (rows.start, rows.stop))))
