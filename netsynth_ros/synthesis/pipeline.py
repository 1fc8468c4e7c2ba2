"""From a map to a verified plan. Synthesis is a repair with every unclaimed goal taken out."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.site.site import site_of
from netsynth_ros.synthesis import auto, local_repair
from netsynth_ros.synthesis.baseline import method_choice, milp
from netsynth_ros.synthesis.bound.weighted_bound import gains_from, lower_bound
from netsynth_ros.synthesis.plan_builder import PlanBuilder, in_frame_of, with_losses
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import minimal_repair
from netsynth_ros.synthesis.request_check import check_request
from netsynth_ros.synthesis.runtime.cluster import cluster_of
from netsynth_ros.synthesis.runtime.precompile import load_kernels, toy
from netsynth_ros.synthesis.runtime.run import Progress, Run
from netsynth_ros.synthesis.smc import goal_reduction, hierarchy, tight_fit

_PAPER_METHODS: dict[str, Callable[[Problem, Run], Layout]] = {
    "smc": functools.partial(hierarchy.solve, pace=0.15),  # the improvement makes more of time
    "hierarchy": hierarchy.solve,  # with no improvement, to redo the paper's figures
    "milp": milp.solve,
    "paper": method_choice.solve,
}
_BOUND_SHARE, _FIRST_BOUND_SHARE = 0.05, 0.01  # with no tighter bound to follow, and with one
# What the search would do with the last of a long run is worth less than a tighter bound.
_SHORT_RUN, _TIGHTER_SHARE, _MOST_TIGHTER = 3.0, 0.2, 6.0  # seconds, of the rest, and seconds
_FULL_EFFORT_NODES = 30  # a smaller plan has converged long before the limit, and stops sooner
_warm = threading.Event()


def solve(grid: Grid, plan: Plan, run: Run, method: str, check_follows: bool = False) -> Plan:
    """The steps of every method, and of "repair"."""
    run.progress("finding the floor")
    site = site_of(grid, plan).with_lost_nodes(plan.lost)
    check_request(site, "auto" if method == "repair" else method)
    result = PlanBuilder(grid, plan, site, run, method, check_follows)
    if not site.floor_cells:
        # A blank map is more likely a fault of the mapper than the end of every goal.
        return result.verified(Layout.at())

    gone = local_repair.withdraw(result)
    if result.problem.is_whole():
        return result.verified(Layout.at())
    if method in _PAPER_METHODS:
        return result.verified(_by_the_paper(result, method, run.share(0.97)))

    goals = local_repair.first_goals(result, gone)
    if method == "repair":
        goals = local_repair.improve_nearby(result, goals, gone)
        goals, result.fewest = minimal_repair.settle(
            result.problem, goals, run, site_of(grid, plan)
        )
        return result.verified(goals)
    return _improve_everywhere(result, goals, run)


def _by_the_paper(result: PlanBuilder, method: str, run: Run) -> Layout:
    _bound(result, run.share(_BOUND_SHARE, most=1.0))
    goals = _PAPER_METHODS[method](result.problem, run)
    if method == "smc" and run.left:
        least = (result.lower_bound or 0) - len(result.kept)
        goals = goal_reduction.shrink(result.problem, goals, run, least)
        run.finish_stage("smc improvement", len(result.kept) + len(goals))
    return goals


def _improve_everywhere(result: PlanBuilder, goals: Layout, run: Run) -> Plan:
    before = run.left
    first = result.verified(goals)
    closing = 3 * (before - run.left)  # what grading and verifying the last plan will take
    if run.left <= closing and not run.cancel.is_set():
        return first
    problem, effort = result.problem, min(len(goals) / _FULL_EFFORT_NODES, 1.0)
    tighter = min(_TIGHTER_SHARE * (effort * run.left - _SHORT_RUN), _MOST_TIGHTER)
    if result.plan.spec.budget or not gains_from(problem.site, tighter):
        tighter = 0.0
    _bound(result, run.share(_FIRST_BOUND_SHARE if tighter else _BOUND_SHARE, most=1.0))
    assert first.report is not None
    optimal = first.valid and first.report.cost <= (result.lower_bound or 0)
    least = (result.lower_bound or 0) - len(result.kept)

    searching = run.share(1.0, run.left - closing - tighter)
    may_be_tight = tight_fit.applies(problem, goals) and not optimal
    most = min(effort * (0.3 if optimal else 1.0) * run.left, searching.left / (1 + may_be_tight))
    goals = auto.improve(problem, goals, run, most)
    if tight_fit.applies(problem, goals):
        goals = tight_fit.tighten(problem, goals, searching, least)
        run.finish_stage("tight fit", len(result.kept) + len(goals))
    if tighter and not optimal:
        _bound(result, run.share(1.0, min(tighter, run.left - closing)), "tighter bound")
    return result.verified(goals)


def _bound(result: PlanBuilder, run: Run, stage: str = "lower bound") -> None:
    run.progress(stage)
    if not result.plan.spec.budget:  # where the objective is floor, and not nodes
        result.lower_bound = max(result.lower_bound or 0, lower_bound(result.problem, run))
    run.finish_stage(stage, run.stages[-1].nodes)


def synthesize(
    grid: Grid,
    spec: Spec | None = None,
    options: Options | None = None,
    *,
    around: Plan | None = None,
    cancel: threading.Event | None = None,
    on_plan: Callable[[Plan], None] | None = None,
    on_progress: Progress | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Plan the fewest nodes that meet the spec on this map.

    Args:
        grid: The map.
        spec: The rules; by default those of `around`, or else the default ones.
        options: The method, the time limit or work budget, and the seed.
        around: A plan whose deployed, claimed and lost nodes carry over. Its other goals do not.
        cancel: Set it to get the best plan so far within a moment.
        on_plan: Called with the first plan as soon as it is verified, and with each better one.
            An id that it has seen never returns with another pose.
        on_progress: Called with what is being done, and the share of the run that has passed.
        executor: Where sub-areas run; by default on this machine's cores.

    Returns:
        The best plan found. `plan.valid` tells whether it meets the spec, and `plan.report`
        has the figures and names whatever falls short.

    Raises:
        InputError: The spec makes no sense on this map, or the method cannot express it.
    """
    plan = around or Plan(spec=Spec(), frame_id=grid.frame_id)
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    plan, options = replace(plan, spec=spec or plan.spec, nodes=fixed), options or Options()
    warm_up()
    with cluster_of(options, warm_up, cancel) as cluster:
        run = Run(options, cancel, on_progress, executor, on_plan)
        if cluster:
            run.executor, run.late_notes = cluster.executor or executor, cluster.notes
            if cluster.threads and not (options.workers or options.work):
                run.workers = cluster.threads
        return solve(grid, in_frame_of(grid, plan), run, options.method)


def repair(
    grid: Grid,
    plan: Plan,
    options: Options | None = None,
    *,
    lost: Iterable[str] = (),
    cancel: threading.Event | None = None,
) -> Plan:
    """Make the plan meet its spec on this map, after losses, misplacements or a changed map.

    Deployed nodes never move, claimed goals stay while they can be placed, and goals far from
    the damage keep their ids and poses. A plan that is still valid comes back as it is.

    Args:
        grid: The map as it is now.
        plan: The plan to repair.
        options: The time limit or work budget, and the seed. Small damage takes far less.
        lost: Ids of nodes to mark as lost first.
        cancel: Set it to get the best repair so far within a moment.

    Returns:
        The repaired plan, verified; withdrawn goals are absent from it.

    Raises:
        InputError: An id is unknown, or the spec makes no sense on this map.
    """
    plan = with_losses(in_frame_of(grid, plan), [lost] if isinstance(lost, str) else lost)
    warm_up()
    return solve(grid, plan, Run(options or Options(), cancel), "repair")


def repair_for_check(
    grid: Grid, plan: Plan, options: Options, cancel: threading.Event | None
) -> Plan:
    """`repair` for a caller who verifies the result anyway, and takes only the report's story."""
    return solve(grid, in_frame_of(grid, plan), Run(options, cancel), "repair", check_follows=True)


def refine(
    grid: Grid,
    plan: Plan,
    options: Options,
    spared: Collection[str],
    cancel: threading.Event | None,
) -> Plan:
    """The plan with cheaper unclaimed goals, if a search from its own finds any; else as it is."""
    site = site_of(grid, plan).with_lost_nodes(plan.lost)
    result = PlanBuilder(grid, plan, site, Run(options, cancel), "auto")
    local_repair.withdraw(result)
    goals = local_repair.improve_others(result, spared)
    return plan if goals is None else result.verified(goals)


def warm_up(on_progress: Progress = lambda part, done: None) -> None:
    """Compile the kernels, or load them from the cache, and plan a toy site."""
    if not _warm.is_set():
        load_kernels(on_progress)
        grid, spec = toy()
        solve(grid, Plan(spec=spec), Run(Options(work=0.003)), "auto")
        _warm.set()
