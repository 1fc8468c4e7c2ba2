"""The entry points of planning, and the order of their stages.

Synthesis is a repair of a plan from which every unclaimed goal has been taken out, so both go
through `solve`: find the floor, withdraw the goals that cannot stay, add goals greedily, improve
them, and verify the result. The paper's methods replace the greedy step and the improvement.
"""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.site.site import site_of
from netsynth_ros.synthesis import auto, local_repair
from netsynth_ros.synthesis.baseline import method_choice, milp
from netsynth_ros.synthesis.bound.weighted_bound import is_worth_tightening, lower_bound
from netsynth_ros.synthesis.plan_builder import PlanBuilder, in_frame_of, with_losses
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import minimal_repair
from netsynth_ros.synthesis.request_check import check_request, inexpressible_fields
from netsynth_ros.synthesis.runtime.cluster import open_cluster
from netsynth_ros.synthesis.runtime.precompile import load_kernels, toy_problem
from netsynth_ros.synthesis.runtime.run import Progress, Run
from netsynth_ros.synthesis.smc import goal_reduction, hierarchy, tight_fit


@dataclass(frozen=True)
class PipelineParameters:
    """How a run is divided among the stages. Efforts are in seconds, or in units of work."""

    # The fraction of the run for one of the paper's methods. The rest is for the verifier.
    paper_method_share: float = 0.97
    # The fraction of its time that `smc` sizes its first plan for. Improving it pays better.
    smc_query_time_share: float = 0.15
    # The fraction of the run for the lower bound: as a rule, and if a tighter one is to follow.
    bound_share: float = 0.05
    first_bound_share: float = 0.01
    max_bound_effort: float = 1.0
    # The end of a long run is worth more to the bound than to the search. The tighter bound gets
    # this fraction of the effort beyond `short_run`, up to a limit.
    tighter_bound_share: float = 0.2
    short_run: float = 3.0
    max_tighter_bound_effort: float = 6.0
    # The effort kept for grading and verifying the last plan, in verifications of the first.
    closing_verifications: int = 3
    # A search does well in this many times the time that the first plan has taken.
    advised_first_plans: int = 6
    # A plan with fewer goals converges early, and gets a proportionally smaller part of the run.
    full_effort_goals: int = 30
    # The factor on the search's effort when the first plan already meets the lower bound.
    optimal_effort: float = 0.3
    # The fraction of the search's effort for annealing, if a tight fit may follow.
    annealing_share_before_tight_fit: float = 0.5


PIPELINE = PipelineParameters()

_PAPER_METHODS: dict[str, Callable[[Problem, Run], Layout]] = {
    "smc": functools.partial(hierarchy.solve, query_time_share=PIPELINE.smc_query_time_share),
    "hierarchy": hierarchy.solve,  # `smc` with no improvement, to reproduce the paper's figures
    "milp": milp.solve,
    "paper": method_choice.solve,
}
_warmed_up = threading.Event()


def solve(grid: Grid, plan: Plan, run: Run, method: str, caller_verifies: bool = False) -> Plan:
    """Add the goals that a plan needs on this map, and verify the result.

    Args:
        grid: The map, in the plan's frame.
        plan: The spec and the nodes so far.
        run: The time or work to spend.
        method: One of `Options.method`, or "repair", "smc repair" or "hierarchy".
        caller_verifies: Whether to skip the verifier for a result that needs no more nodes.
    """
    run.progress("finding the floor")
    site = site_of(grid, plan).with_lost_nodes(plan.lost)
    check_request(site, "auto" if method.endswith("repair") else method)
    if method.startswith("smc"):
        run.fallback_positions.append(set())
    builder = PlanBuilder(
        grid, plan, site, run, method.replace("smc repair", "repair"), caller_verifies
    )
    if not site.floor_cells:
        # A blank map is most likely a fault of the mapper, so withdraw no goals because of it.
        return builder.build(Layout.at())

    missing_nodes = local_repair.withdraw(builder)
    if builder.problem.is_solved():
        return builder.build(Layout.at())
    if method in _PAPER_METHODS:
        method_run = run.share(PIPELINE.paper_method_share)
        return builder.build(_run_paper_method(builder, method, method_run))

    if method == "smc repair":
        return builder.build(local_repair.repair_by_smc(builder, missing_nodes))

    goals = local_repair.first_goals(builder, missing_nodes)
    if method == "repair":
        goals = local_repair.improve_nearby(builder, goals, missing_nodes)
        goals, builder.minimality = minimal_repair.prove_or_reduce(
            builder.problem, goals, run, site_of(grid, plan)
        )
        return builder.build(goals)
    return _improve_everywhere(builder, goals, run)


def _run_paper_method(builder: PlanBuilder, method: str, run: Run) -> Layout:
    _update_lower_bound(builder, run.share(PIPELINE.bound_share, PIPELINE.max_bound_effort))
    goals = _PAPER_METHODS[method](builder.problem, run)
    if method == "smc" and run.remaining:
        goals = goal_reduction.reduce_goals(builder.problem, goals, run, _min_goals(builder))
        run.finish_stage("smc improvement", len(builder.kept) + len(goals))
    return goals


def _improve_everywhere(builder: PlanBuilder, goals: Layout, run: Run) -> Plan:
    """Publish the greedy plan, then spend the rest of the run on lower bounds and on the search."""
    remaining_before = run.remaining
    first = builder.build(goals)
    reserve = PIPELINE.closing_verifications * (remaining_before - run.remaining)
    first_plan_time, first_goals = run.elapsed_seconds, goals
    # After a cancel, go on to a second report, which says that the run was stopped early.
    if run.remaining <= reserve and not run.cancel.is_set():
        _note_unsearched(builder, first_plan_time)
        return builder.build(goals)

    problem = builder.problem
    effort_scale = min(len(goals) / PIPELINE.full_effort_goals, 1.0)
    tighter_bound_effort = min(
        PIPELINE.tighter_bound_share * (effort_scale * run.remaining - PIPELINE.short_run),
        PIPELINE.max_tighter_bound_effort,
    )
    if builder.plan.spec.budget or not is_worth_tightening(problem.site, tighter_bound_effort):
        tighter_bound_effort = 0.0
    bound_share = PIPELINE.first_bound_share if tighter_bound_effort else PIPELINE.bound_share
    _update_lower_bound(builder, run.share(bound_share, PIPELINE.max_bound_effort))
    assert first.report is not None
    is_optimal = first.valid and first.report.cost <= (builder.lower_bound or 0)
    if is_optimal:
        effort_scale *= PIPELINE.optimal_effort

    search_run = run.share(1.0, run.remaining - reserve - tighter_bound_effort)
    had_little_time = search_run.remaining < first_plan_time
    may_fit_tighter = tight_fit.is_applicable(problem, goals) and not is_optimal
    annealing_share = PIPELINE.annealing_share_before_tight_fit if may_fit_tighter else 1.0
    annealing_effort = min(effort_scale * run.remaining, annealing_share * search_run.remaining)
    goals = auto.improve(problem, goals, run, annealing_effort)
    if tight_fit.is_applicable(problem, goals):
        goals = tight_fit.reduce_sensors(problem, goals, search_run, _min_goals(builder))
        run.finish_stage("tight fit", len(builder.kept) + len(goals))
    if had_little_time and not is_optimal and len(goals) >= len(first_goals):
        _note_unsearched(builder, first_plan_time)
    if tighter_bound_effort and not is_optimal:
        bound_run = run.share(1.0, min(tighter_bound_effort, run.remaining - reserve))
        _update_lower_bound(builder, bound_run, "tighter bound")
    return builder.build(goals)


def _note_unsearched(builder: PlanBuilder, first_plan_time: float) -> None:
    """Say that the greedy plan has used up the time limit, and what limit to give."""
    if builder.run.repeatable or builder.run.cancel.is_set():
        return
    builder.advised_time_limit = math.ceil(PIPELINE.advised_first_plans * first_plan_time)
    builder.run.note(
        f"the first plan took {first_plan_time:.1f} s, which left no time to search for fewer "
        f"nodes; that often saves a quarter of them. Give --time-limit "
        f"{builder.advised_time_limit:g} or more, or free the machine's cores"
    )


def _update_lower_bound(builder: PlanBuilder, run: Run, stage: str = "lower bound") -> None:
    run.progress(stage)
    if not builder.plan.spec.budget:  # under a budget the objective is floor, not cost
        builder.lower_bound = max(builder.lower_bound or 0, lower_bound(builder.problem, run))
    run.finish_stage(stage, run.stages[-1].nodes)


def _min_goals(builder: PlanBuilder) -> float:
    """Return the fewest new goals that the lower bound allows, if every node costs 1."""
    return (builder.lower_bound or 0) - len(builder.kept)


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
        on_plan: Called once or twice, and last with the plan that is returned. Method `auto` first
            calls it with its greedy plan, as soon as that is verified, and again at the end.
            The second plan may be no better, and improvements in
            between are not reported. Other methods call it only at the end, as does `auto` if
            there is nothing to add. An id that it has seen never returns with another pose.
        on_progress: Called with what is being done, and the fraction of the run that has passed.
        executor: Where annealing and SMC run their parallel jobs; by default on this machine.

    Returns:
        The best plan found. `plan.valid` tells whether it meets the spec, and `plan.report`
        has the figures and names whatever falls short.

    Raises:
        InputError: The spec makes no sense on this map, or the method cannot express it.
    """
    plan = around or Plan(spec=Spec(), frame_id=grid.frame_id)
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    plan = replace(plan, spec=spec or plan.spec, nodes=fixed)
    options = options or Options()
    warm_up()
    with open_cluster(options, warm_up, cancel, on_progress) as cluster:
        run = Run(options, cancel, on_progress, executor, on_plan)
        if cluster:
            run.executor = cluster.executor or executor
            run.deferred_notes = cluster.notes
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
        options: The time limit or work budget, and the seed. Small damage takes far less. With the
            method "smc" the repair is by SMC; with any other, by the steps of "auto".
        lost: Ids of nodes to mark as lost first.
        cancel: Set it to get the best repair so far within a moment.

    Returns:
        The repaired plan, verified; withdrawn goals are absent from it.

    Raises:
        InputError: An id is unknown, or the spec makes no sense on this map.
    """
    plan = with_losses(in_frame_of(grid, plan), [lost] if isinstance(lost, str) else lost)
    warm_up()
    return _repair(grid, plan, options or Options(), cancel, caller_verifies=False)


def repair_unverified(
    grid: Grid, plan: Plan, options: Options, cancel: threading.Event | None
) -> Plan:
    """Repair a plan for a caller that verifies the result itself, and has called `warm_up`.

    Only the solver statistics of the report are meaningful, since the verifier may be skipped.
    """
    return _repair(grid, in_frame_of(grid, plan), options, cancel, caller_verifies=True)


def _repair(
    grid: Grid, plan: Plan, options: Options, cancel: threading.Event | None, caller_verifies: bool
) -> Plan:
    run = Run(options, cancel)
    method = "smc repair" if _uses_smc(plan.spec, options, run) else "repair"
    return solve(grid, plan, run, method, caller_verifies)


def _uses_smc(spec: Spec, options: Options, run: Run) -> bool:
    """Return whether to change a plan by SMC. If that is asked for but cannot be, note why."""
    if options.method != "smc":
        return False
    if fields := inexpressible_fields(spec, "smc"):
        run.note(f"SMC cannot express {', '.join(fields)}, so the steps of auto were used")
    return not fields


def refine(
    grid: Grid,
    plan: Plan,
    options: Options,
    spared: Collection[str],
    cancel: threading.Event | None,
) -> Plan:
    """Search a plan's unclaimed goals again, starting from where they are.

    Args:
        grid: The map.
        plan: The plan to improve.
        options: The time limit or work budget, and the seed.
        spared: Ids of goals that the search must leave alone.
        cancel: Set it to get the best plan so far within a moment.

    Returns:
        A better plan, verified, or `plan` itself if none was found.
    """
    site = site_of(grid, plan).with_lost_nodes(plan.lost)
    run = Run(options, cancel)
    by_smc = _uses_smc(plan.spec, options, run)
    builder = PlanBuilder(grid, plan, site, run, "smc" if by_smc else "auto")
    local_repair.withdraw(builder)
    goals = local_repair.improve_planned(builder, spared, by_smc)
    return plan if goals is None else builder.build(goals)


def warm_up(on_progress: Progress = lambda step, fraction: None) -> None:
    """Load or compile the kernels and plan a toy site, so that no run pays for start-up.

    Only the first call in a process does anything. `on_progress` is called only while compiling.
    """
    if not _warmed_up.is_set():
        load_kernels(on_progress)
        grid, spec = toy_problem()
        solve(grid, Plan(spec=spec), Run(Options(work=0.003)), "auto")
        _warmed_up.set()
