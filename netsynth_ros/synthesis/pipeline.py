"""The entry points of planning, and the order of their stages.

Synthesis is a repair of a plan from which every unclaimed goal has been taken out, so both go
through `solve`: find the floor, withdraw the goals that cannot stay, add goals greedily, improve
them, and verify the result. The paper's methods replace the greedy step and the improvement.
A building, or a limit on hops, takes the same steps for each storey: see `building`.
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
from netsynth_ros.model.spec import Spec, default_spec
from netsynth_ros.site.site import site_of
from netsynth_ros.synthesis import local_repair, stages
from netsynth_ros.synthesis.building import solve as by_storey
from netsynth_ros.synthesis.plan_builder import PlanBuilder, in_frame_of, with_losses
from netsynth_ros.synthesis.proofs import minimal_repair
from netsynth_ros.synthesis.request_check import check_request, inexpressible_fields
from netsynth_ros.synthesis.runtime.cluster import open_cluster
from netsynth_ros.synthesis.runtime.precompile import load_kernels, toy_problem
from netsynth_ros.synthesis.runtime.run import Progress, Run

_warmed_up = threading.Event()


def solve(
    grid: Grid | Building, plan: Plan, run: Run, method: str, caller_verifies: bool = False
) -> Plan:
    """Add the goals that a plan needs on this map, and verify the result.

    Args:
        grid: The map, in the plan's frame.
        plan: The spec and the nodes so far.
        run: The time or work to spend.
        method: One of `Options.method`, or "repair", "smc repair" or "hierarchy".
        caller_verifies: Whether to skip the verifier for a result that needs no more nodes.
    """
    run.progress("finding the floor")
    if not _is_plain(grid, plan):
        return by_storey.solve(Building.of(grid), plan, run, method)
    grid = _only_map(grid, plan)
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
    goals = stages.first_goals(builder, method, missing_nodes)
    if method == "repair":
        goals, builder.minimality = minimal_repair.prove_or_reduce(
            builder.problem, goals, run, site_of(grid, plan)
        )
    return _improve_everywhere(builder, goals, run) if method == "auto" else builder.build(goals)


def _is_plain(grid: Grid | Building, plan: Plan) -> bool:
    """Return whether the one-map methods can meet every rule of the plan's spec on their own."""
    return Building.of(grid).is_single_map and not plan.spec.max_hops


def _only_map(grid: Grid | Building, plan: Plan) -> Grid:
    (building := Building.of(grid)).check_plan(plan)
    return building.storeys[0].grid


def _improve_everywhere(builder: PlanBuilder, goals: Layout, run: Run) -> Plan:
    """Publish the greedy plan, then spend the rest of the run on lower bounds and on the search."""
    remaining_before = run.remaining
    first = builder.build(goals).report
    assert first is not None
    reserve = stages.PIPELINE.closing_verifications * (remaining_before - run.remaining)
    times = run.elapsed_seconds, run.remaining - reserve
    improved = goals
    if run.remaining > reserve:
        cost = math.inf if first.node_faults else first.cost
        improved = stages.improved_goals(builder, goals, cost, reserve)
    if len(improved) >= len(goals) and first.cost > (builder.lower_bound or 0):
        builder.advised_time_limit = stages.advise_time_limit(run, *times)
    return builder.build(improved)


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
    options = options or Options()
    plan = around or Plan(spec=default_spec(options.method), frame_id=grid.frame_id)
    fixed = tuple(node for node in plan.nodes if node.state != "planned")
    plan = replace(plan, spec=spec or plan.spec, nodes=fixed)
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
    run = Run(options, cancel)
    by_smc = _uses_smc(plan.spec, options, run)
    if not _is_plain(grid, plan):
        return by_storey.refine(Building.of(grid), plan, run, spared, by_smc)
    grid = _only_map(grid, plan)
    site = site_of(grid, plan).with_lost_nodes(plan.lost)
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
