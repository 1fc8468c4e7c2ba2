"""The entry points of planning, and the order of their stages.

Synthesis is a repair of a plan from which every unclaimed goal has been taken out, so both go
through `solve`: find the floor, withdraw the goals that cannot stay, add goals, improve them, and
verify the result. `stages` has what each method does to add and to improve goals.
A single map is a building of one storey. Each storey takes the steps on its own, and relays then
join them into one network.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.model.spec import Spec, default_spec
from netsynth_ros.synthesis import local_repair, stages
from netsynth_ros.synthesis.lanes import Lanes
from netsynth_ros.synthesis.method import Method
from netsynth_ros.synthesis.plan_builder import PlanBuilder, in_frame_of, rank, with_losses
from netsynth_ros.synthesis.proofs import minimal_repair
from netsynth_ros.synthesis.request_check import inexpressible_fields
from netsynth_ros.synthesis.runtime.cluster import open_cluster
from netsynth_ros.synthesis.runtime.precompile import load_kernels, toy_problem
from netsynth_ros.synthesis.runtime.run import Progress, Run
from netsynth_ros.synthesis.storey_builder import StoreyBuilder
from netsynth_ros.verification.verifier import verify

_warmed_up = threading.Event()


def solve(
    grid: Grid | Building, plan: Plan, run: Run, method: Method, caller_verifies: bool = False
) -> Plan:
    """Add the goals that a plan needs on this map, and verify the result.

    Args:
        grid: The map, in the plan's frame.
        plan: The spec and the nodes so far.
        run: The time or work to spend.
        method: How to find the goals.
        caller_verifies: Whether to skip the verifier for a result that needs no more nodes.
    """
    run.progress("finding the floor")
    builder = _start(grid, plan, run, method)
    if any(needs := builder.needs()):
        builder.keep_goals_within_hops()
        builder.check_whole_network()
    lanes = Lanes(builder)
    goals = lanes.run(
        lambda storey, _: stages.first_goals(storey, method),
        [Layout.at()] * len(needs),
        needs,
        math.inf if method.is_anytime else _effort_before_joining(builder),
        in_turn=not method.is_anytime and method.solver != "search",
    )
    if method.is_anytime and any(needs):
        return _improve_everywhere(builder, lanes, goals, method)
    goals = builder.join(goals, method.name)
    if method.is_repair and method.anneals:
        problems = [storey.problem for storey in builder.storeys]
        goals, builder.minimality = minimal_repair.prove_or_reduce(
            builder.site, problems, goals, run
        )
    return builder.publish(builder.build(goals, caller_verifies))


def _start(grid: Grid | Building, plan: Plan, run: Run, method: Method) -> PlanBuilder:
    """Find the floor, and withdraw the goals that cannot stay."""
    builder = PlanBuilder(grid, plan, run, method)
    for storey in builder.storeys:
        # A blank map is most likely a fault of the mapper, so withdraw no goals because of it.
        if storey.site.floor_cells:
            local_repair.withdraw(storey)
    return builder


def _effort_before_joining(builder: PlanBuilder) -> float:
    if builder.links.is_one_storeys_own:
        return math.inf
    return (1 - stages.PIPELINE.joining_share) * builder.run.remaining


def _improve_everywhere(
    builder: PlanBuilder, lanes: Lanes, greedy: list[Layout], method: Method
) -> Plan:
    """Publish the greedy plan. Spend the rest of the run on SMC's layout, bounds and the search."""
    run, remaining_before = builder.run, builder.run.remaining
    joined = builder.join(greedy, "greedy")
    joining = remaining_before - run.remaining
    best = first = builder.build(joined)
    verifying = remaining_before - joining - run.remaining
    reserve = joining + stages.PIPELINE.closing_verifications * verifying
    builder.publish(first)
    assert first.report is not None
    times = run.elapsed_seconds, run.remaining - reserve
    # A storey's own bound is one on the whole cost only if it is alone.
    is_bounded = builder.links.is_one_storeys_own and not first.report.node_faults
    cost = first.report.cost if is_bounded else math.inf
    # Joining has divided a budget among the storeys. Otherwise, its relays are not theirs.
    start = joined if first.spec.budget else greedy
    goals = start
    if method.uses_smc and run.remaining > reserve:
        goals = _lay_out_by_smc(builder, lanes, start, run.remaining - reserve)
    if run.remaining > reserve:
        goals = lanes.run(
            lambda storey, own: stages.improved_goals(storey, own, cost),
            goals,
            _sizes(goals),
            run.remaining - reserve,
        )
    if any(new is not old for new, old in zip(goals, start)):
        improved = builder.build(builder.join(goals, "annealing"))
        best = min(improved, first, key=rank)
        if best is first and len(improved.live) < len(first.live):
            run.note("the search's smaller plan met fewer of the rules, so the first is kept")
    if best is first and method.uses_smc:
        why = "no better one was found" if goals is not start else "no time was left"
        run.note(f"this is the provisional plan, which greedy steps made: {why}")
        counts = replace(first.report, placed_by_smc=0, placed_by_fallback=len(first.planned))
        best = replace(first, report=counts)
    if len(best.live) >= len(first.live) and first.report.cost > (builder.lower_bound or 0):
        builder.advised_time_limit = stages.advise_time_limit(run, *times)
    return builder.publish(best)


def _lay_out_by_smc(
    builder: PlanBuilder, lanes: Lanes, greedy: list[Layout], time_left: float
) -> list[Layout]:
    """Return SMC's layout, or the greedy one if SMC could not get near its end in its share."""
    run, count = builder.run, sum(map(len, greedy))
    effort = stages.PIPELINE.layout_share * time_left
    needed = stages.PIPELINE.smc_seconds_per_goal * count / run.workers
    if needed > effort and not run.repeatable:
        run.note(
            f"SMC would take over {needed:.1f} s for this layout and had {effort:.1f}, so the "
            "greedy one was annealed. A longer time limit lets SMC run"
        )
        for storey, own in zip(builder.storeys, greedy):
            storey.placed = 0, len(own)
        return greedy
    run.start_afresh(kept := sum(len(storey.kept) for storey in builder.storeys))
    goals = lanes.run(
        lambda storey, _: stages.smc_layout(storey, storey.run),
        greedy,
        _sizes(greedy),
        effort,
        True,
    )
    if not builder.links.is_one_storeys_own:  # otherwise its own stages are reported
        run.finish_stage("smc", kept + sum(map(len, goals)))
    return goals


def _sizes(goals: list[Layout]) -> list[int]:
    """Return how much work each storey is. A lone one has its turn even with no goals."""
    return [len(own) or int(len(goals) == 1) for own in goals]


def synthesize(
    grid: Grid | Building,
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
        grid: The map, or a building.
        spec: The rules; by default those of `around`, or else the default ones. Those of the
            methods "milp" and "paper" are the preset "ideal".
        options: The method, the time limit or work budget, and the seed.
        around: A plan whose deployed, claimed and lost nodes carry over. Its other goals do not.
        cancel: Set it to get the best plan so far within a moment.
        on_plan: Called once or twice, and last with the plan that is returned. The methods
            `auto` and `search` first call it with a provisional greedy plan, as soon as that is
            verified. The second plan may be no better. Other methods call it only at the end, as do
            those two if there is nothing to add. An id that it has seen never returns with
            another pose.
        on_progress: Called with what is being done, and the fraction of the run that has passed.
            A text that starts with "proved: " says early that `max_hops` rules every plan out.
        executor: Where annealing and SMC run their parallel jobs; by default on this machine.

    Returns:
        The best plan found. `plan.valid` tells whether it meets the spec, and `plan.report`
        has the figures and names whatever falls short.

    Raises:
        InputError: The spec makes no sense on this map, or the method cannot express it.
    """
    options = options or Options()
    plan = around or Plan(spec=default_spec(options.method), frame_id=grid.frame_id)
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    plan = replace(plan, spec=spec or plan.spec, nodes=fixed)
    options = options.sized_for(grid, plan.spec)
    warm_up()
    with open_cluster(options, warm_up, cancel, on_progress) as cluster:
        run = Run(options, cancel, on_progress, executor, on_plan)
        if cluster:
            run.executor = cluster.executor or executor
            run.deferred_notes = cluster.notes
            if cluster.threads and not (options.workers or options.work):
                run.workers = cluster.threads
        return solve(
            grid, in_frame_of(grid, plan), run, Method(_solver_for(plan.spec, options.method, run))
        )


def repair(
    grid: Grid | Building,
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
        grid: The map or the building, as it is now.
        plan: The plan to repair.
        options: The time limit or work budget, and the seed. Small damage takes far less. The
            methods "milp" and "paper" have no repair of their own, and take that of "auto".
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
    grid: Grid | Building, plan: Plan, options: Options, cancel: threading.Event | None
) -> Plan:
    """Repair a plan for a caller that verifies the result itself, and has called `warm_up`.

    Only the solver statistics of the report are meaningful, since the verifier may be skipped.
    """
    return _repair(grid, in_frame_of(grid, plan), options, cancel, caller_verifies=True)


def _repair(
    grid: Grid | Building,
    plan: Plan,
    options: Options,
    cancel: threading.Event | None,
    caller_verifies: bool,
) -> Plan:
    run = Run(options.sized_for(grid, plan.spec), cancel)
    method = Method(_solver_for_changes(plan.spec, options, run), is_repair=True)
    return solve(grid, plan, run, method, caller_verifies)


def _solver_for(spec: Spec, solver: str, run: Run) -> str:
    """Return the solver, or `search` in place of an `auto` whose SMC cannot express the spec."""
    if solver == "auto" and (fields := inexpressible_fields(spec, "smc")):
        run.note(f"SMC cannot express {', '.join(fields)}, so the method search was used")
        return "search"
    return solver


def _solver_for_changes(spec: Spec, options: Options, run: Run) -> str:
    """Return the solver by which to change a plan, which must never refuse."""
    is_able = options.method in ("smc", "search") and not inexpressible_fields(spec, options.method)
    return _solver_for(spec, options.method if is_able else "auto", run)


def refine(
    grid: Grid | Building,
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
    run = Run(options.sized_for(grid, plan.spec), cancel)
    method = Method(_solver_for_changes(plan.spec, options, run))
    builder = _start(grid, plan, run, method)
    builder.keep_goals_within_hops()
    improved: set[str] = set()

    def search(storey: StoreyBuilder, no_goals: Layout) -> Layout:
        if (goals := local_repair.improve_planned(storey, spared, not method.anneals)) is None:
            return no_goals
        improved.add(storey.name)
        return goals

    sizes = [(len(s.plan.planned) + 1) * bool(s.site.floor_cells) for s in builder.storeys]
    effort = _effort_before_joining(builder)
    goals = Lanes(builder).run(
        search, [Layout.at()] * len(sizes), sizes, effort, not method.anneals
    )
    if not improved:
        return plan
    refined = builder.build(builder.join(goals, "annealing"))
    if not builder.links.is_one_storeys_own:  # joining may have cost what the storeys saved
        report = verify(grid, plan).with_solver_stats(plan.report or Report())
        if rank(replace(plan, report=report)) <= rank(refined):
            return plan
    return builder.publish(refined)


def warm_up(on_progress: Progress = lambda step, fraction: None) -> None:
    """Load or compile the kernels and plan a toy site, so that no run pays for start-up.

    Only the first call in a process does anything. `on_progress` is called only while compiling.
    """
    if not _warmed_up.is_set():
        load_kernels(on_progress)
        grid, spec = toy_problem()
        solve(grid, Plan(spec=spec), Run(Options(work=0.003)), Method("search"))
        _warmed_up.set()
