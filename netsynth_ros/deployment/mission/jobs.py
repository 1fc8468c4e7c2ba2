"""The slow work of a mission: one function for each kind of task. They run in workers."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netsynth_ros.deployment.dispatch.roadmap import routes_of
from netsynth_ros.deployment.mapping.fingerprint import landmarks_of
from netsynth_ros.deployment.mapping.hold_back import in_unmapped_doors, is_young, unsettled
from netsynth_ros.deployment.mapping.lost_floor import lost_floor
from netsynth_ros.deployment.mission.tasks import Assessment, Draft, Task, same_ground
from netsynth_ros.deployment.store.change import Change, change_between
from netsynth_ros.files.spec_file import pack_mask, unpack_mask
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid, Mask, Raster
from netsynth_ros.model.plan import Node, Plan, Spot
from netsynth_ros.model.report import Report
from netsynth_ros.model.spec import Spec, type_names
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.synthesis import pipeline
from netsynth_ros.synthesis.greedy.pruning import needed
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.verification.verifier import examine, verify
from netsynth_ros.views.cell_classes import classify_cells, reduced

_MOST_SHADES = 400  # on a side


def perform(
    task: Task, cancel: threading.Event | None = None, tell: Callable[[Change], object] = repr
) -> Assessment | Change:
    """The task's result. A search also tells of its first plan."""
    grid, plan = task.grid, task.plan
    if task.kind == "check":
        return assess(grid, plan, task.earlier)
    if not site_of(grid, plan).floor_cells:  # a broken map must not cost the plan its goals
        raise InputError(verify(grid, plan).faults[0].message)
    if task.kind == "repair":
        return change_between(plan, _repaired(task, cancel))

    def on_plan(found: Plan) -> None:
        if found.report and found.report.stages[-1].name == "greedy":
            tell(change_between(plan, found))

    options = replace(task.options, time_limit=task.time_limit or task.options.time_limit)
    if task.spared is not None:
        return change_between(plan, pipeline.refine(grid, plan, options, task.spared, cancel))
    found = pipeline.synthesize(grid, None, options, around=plan, cancel=cancel, on_plan=on_plan)
    return change_between(plan, found)


def assess(grid: Grid, plan: Plan, earlier: Mask | None = None) -> Assessment:
    """Verify the plan, and put its goals in order."""
    (report, links), site = examine(grid, plan), site_of(grid, plan)
    routes, memory = routes_of(site, plan, links), {}
    if site.floor_cells:
        floor, warning = lost_floor(unpack_mask(plan.mission.get("floor")), site)
        landmarks = _landmarks(site.grid, plan.spec.occupied_threshold)
        memory = {"floor": pack_mask(floor), "landmarks": landmarks}
        if warning:
            report = replace(
                report, warnings=(warning, *report.warnings), notes=(warning, *report.notes)
            )
    doors = in_unmapped_doors(site, plan)
    if young := is_young(site):
        earlier = Mask(np.zeros((1, 1)), grid.resolution)  # all of its floor is new
    doubtful = unsettled(site, plan, earlier) | doors if earlier else set()
    held = frozenset(routes.kept_back(plan, doubtful) if doubtful else ())
    order, coverage = routes.tour(plan), _coverage(grid, site, plan)
    step = math.ceil(max(site.free.shape) / _MOST_SHADES)
    shades = Raster(
        reduced(classify_cells(site, plan), step), step * grid.resolution, site.grid.origin
    )
    ways = _ways_to_spots(site, plan)
    return Assessment(
        report, links, routes, order, coverage, shades, memory, held, doors, ways, young
    )


def _ways_to_spots(site: Site, plan: Plan) -> dict[Spot, bool]:
    """Whether each spot is in the region of the base or, with none, of most nodes."""
    if not plan.unreachable or not site.floor_cells:
        return {}
    cspace, bases = site.cspace, [plan.spec.base] if plan.spec.base else []
    ours = site.grid.to_cells(bases or [(n.x, n.y) for n in plan.placed])
    home = cspace.peopled(ours[:0], ours)
    room = site.drivable if plan.spec.reach == "base" else cspace.regions == home
    places = site.grid.to_cells([spot[:2] for spot in plan.unreachable])
    return {s: bool(room[site.window(xy, 1)].any()) for s, xy in zip(plan.unreachable, places)}


def _coverage(grid: Grid, site: Site, plan: Plan) -> Grid:
    """On the whole grid, of which the site may be a crop."""
    coverage, k = measure_coverage(site, site.layout_of(plan.live)), plan.spec.k
    shades = np.minimum(np.arange(k + 1) * 100 // k, 98).astype(np.int8)
    cells = np.where(site.floor, shades[np.minimum(coverage.count, k)], np.int8(-1))
    cells[coverage.covered] = 100
    before = np.rint(grid.to_cells(site.grid.origin[:2])[0, ::-1]).astype(int)
    after = np.subtract(grid.cells.shape, cells.shape) - before
    return replace(grid, cells=np.pad(cells, np.column_stack([before, after]), constant_values=-1))


def _repaired(task: Task, cancel: threading.Event | None) -> Plan:
    """The better of the plan and the draft, each made whole; the plan in a tie."""
    if task.draft is None:
        return pipeline.repair_for_check(task.grid, task.plan, task.options, cancel)
    mend = functools.partial(pipeline.repair, task.grid, options=task.options, cancel=cancel)
    fitted = _fitted(task, task.draft, mend)
    if not task.plan.planned:
        return fitted
    own = mend(task.plan)
    if _rank(fitted) < _rank(own):
        return fitted
    unchanged = own.nodes == task.plan.nodes  # then the search is what there is to tell of
    return replace(own, report=fitted.report) if unchanged else own


def _fitted(task: Task, draft: Draft, mend: Callable[[Plan], Plan]) -> Plan:
    """The plan with the draft's goals, fitted to what has happened since they were found."""
    plan, kinds = task.plan, type_names(task.plan.spec)
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    taken = {node.id for node in fixed} & {goal.id for goal in draft.plan.planned}
    goals = [goal for goal in draft.goals if goal.type in kinds]
    goals = [goal for goal in goals if goal.id not in taken or goal not in draft.plan.planned]
    known = enumerate(goals, plan.next_id)
    plan = replace(plan, nodes=(*fixed, *(replace(goal, id=f"s{n}") for n, goal in known)))
    solver_stats = draft.solver_stats
    if draft.grid != task.grid or not same_ground(draft.plan, plan):
        plan, solver_stats = mend(plan), replace(solver_stats, lower_bound=None, proofs=())
        if not plan.spec.budget:
            site, goals = site_of(task.grid, plan).with_lost_nodes(plan.lost), list(plan.planned)
            staying = site.layout_of(node for node in plan.live if node.state != "planned")
            stays = needed(Problem(site, staying), site.layout_of(goals))
            spare = {goal.id for goal, stay in zip(goals, stays) if not stay}
            plan = replace(plan, nodes=tuple(n for n in plan.nodes if n.id not in spare))
    return replace(plan, report=verify(task.grid, plan).with_solver_stats(solver_stats))


def _rank(plan: Plan) -> tuple[float, ...]:
    """Lower is better. Floor counts before cost only while there is too little of it."""
    report = plan.report or Report()
    wants_floor = plan.spec.budget or not report.valid
    return len(report.faults), -report.covered if wants_floor else -1.0, report.cost


def warm_up() -> None:
    """Compile everything that the jobs use."""
    pipeline.warm_up()
    plan = Plan(spec=Spec(), nodes=(Node(id="s1", x=1, y=1), Node(id="s2", x=3, y=1)))
    assess(Grid(np.zeros((4, 4), np.int8), 1.0), plan, Mask(np.ones((4, 4)), 1.0))


_landmarks = functools.lru_cache(maxsize=1)(landmarks_of)
