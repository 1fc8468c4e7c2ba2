"""A mission's slow work, for its worker processes: checks, repairs, searches and trips."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from netsynth_ros.deployment.mission.assessment import assess
from netsynth_ros.deployment.mission.tasks import Assessment, Draft, Task, same_problem
from netsynth_ros.deployment.store.change import Change, change_between
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec, type_names
from netsynth_ros.scheduling import trip_planner
from netsynth_ros.scheduling.schedule import Schedule
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import site_of
from netsynth_ros.synthesis import pipeline
from netsynth_ros.synthesis.greedy.pruning import needed_goals
from netsynth_ros.synthesis.plan_builder import rank
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.verification.verifier import verify


def perform(
    task: Task,
    cancel: threading.Event | None = None,
    on_first_plan: Callable[[Change], object] = lambda change: None,
) -> Assessment | Change | Schedule:
    """Carry out a task, and return its result.

    Args:
        task: What to do.
        cancel: Set it to get the best result so far.
        on_first_plan: Called with a search's greedy plan, so that robots can set off early.

    Raises:
        InputError: This map and spec cannot be planned.
    """
    grid, plan = task.grid, task.plan
    if task.kind == "check":
        return assess(grid, plan, task.earlier_floors, task.tracks)
    site = BuildingSite(Building.of(grid), plan)
    # A broken map must not cost the plan its goals.
    if not site.sites[site.building.level(plan.spec.base_storey or "")].floor_cells:
        raise InputError(verify(grid, plan).floor_problem)
    if task.trips:
        effort, seed = task.options.seconds, task.options.seed
        return trip_planner.plan_trips(grid, plan, task.trips, effort, seed, cancel)
    if task.kind == "repair":
        area = residual_area(grid, plan)
        return replace(change_between(plan, _repaired(task, cancel)), residual_area=area)

    def on_plan(found: Plan) -> None:
        if found.report and found.report.stages[-1].name == "greedy":
            on_first_plan(change_between(plan, found))

    options = replace(task.options, time_limit=task.time_limit or task.options.time_limit)
    if task.spared is not None:
        return change_between(plan, pipeline.refine(grid, plan, options, task.spared, cancel))
    found = pipeline.synthesize(grid, None, options, around=plan, cancel=cancel, on_plan=on_plan)
    return change_between(plan, found)


def residual_area(grid: Grid | Building, plan: Plan) -> float:
    """Return the m² of floor that the plan's live nodes do not cover."""
    site = BuildingSite(Building.of(grid), plan)
    return sum(
        measure_coverage(s, s.layout_of(part.live)).uncovered_cells * s.grid.resolution**2
        for s, part in zip(site.sites, site.plans)
    )


def _repaired(task: Task, cancel: threading.Event | None) -> Plan:
    """Repair the plan, and the draft if there is one. Return the better; the plan in a tie."""
    if task.draft is None:
        return pipeline.repair_unverified(task.grid, task.plan, task.options, cancel)
    repair = functools.partial(pipeline.repair, task.grid, options=task.options, cancel=cancel)
    fitted = _fitted(task, task.draft, repair)
    if not task.plan.planned:
        return fitted
    own = repair(task.plan)
    if rank(fitted) < rank(own):
        return fitted
    # If nothing changes, the search's statistics say more than those of an empty repair.
    if own.nodes == task.plan.nodes and own.report and fitted.report:
        return replace(own, report=own.report.with_solver_stats(fitted.report))
    return own


def _fitted(task: Task, draft: Draft, repair: Callable[[Plan], Plan]) -> Plan:
    """Put the draft's goals into the plan, and fit them to what has happened since."""
    plan, stats = task.plan, draft.solver_stats
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    taken_since = {node.id for node in fixed} & {goal.id for goal in draft.plan.planned}
    goals = [goal for goal in draft.goals if goal.type in type_names(plan.spec)]
    goals = [goal for goal in goals if goal.id not in taken_since or goal not in draft.plan.planned]
    renumbered = (replace(goal, id=f"s{n}") for n, goal in enumerate(goals, plan.next_id))
    plan = replace(plan, nodes=(*fixed, *renumbered))
    if draft.grid != task.grid or not same_problem(draft.plan, plan):
        plan = repair(plan)
        given_up_area = (plan.report or stats).given_up_area
        stats = replace(stats, lower_bound=None, proofs=(), given_up_area=given_up_area)
        # Pruning knows nothing of hops or storeys. There, the next idle search does its work.
        if isinstance(task.grid, Grid) and not (plan.spec.budget or plan.spec.max_hops):
            plan = _without_spare_goals(task.grid, plan)
    return replace(plan, report=verify(task.grid, plan).with_solver_stats(stats))


def _without_spare_goals(grid: Grid, plan: Plan) -> Plan:
    site, goals = site_of(grid, plan).with_lost_nodes(plan.lost), plan.planned
    fixed = site.layout_of(node for node in plan.live if node.state != "planned")
    is_needed = needed_goals(Problem(site, fixed), site.layout_of(goals))
    spare = {goal.id for goal, stays in zip(goals, is_needed) if not stays}
    return replace(plan, nodes=tuple(node for node in plan.nodes if node.id not in spare))


def warm_up() -> None:
    """Compile every kernel that the jobs use, or load it from the cache."""
    pipeline.warm_up()
    trip_planner.warm_up()
    plan = Plan(spec=Spec(), nodes=(Node(id="s1", x=1, y=1), Node(id="s2", x=3, y=1)))
    assess(Grid(np.zeros((4, 4), np.int8), 1.0), plan, {"": Mask(np.ones((4, 4)), 1.0)})
