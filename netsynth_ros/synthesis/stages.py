"""The stages that turn one storey's problem into goals, under each method.

`first_goals` gives an answer for every method. For `auto` and `search` it is a greedy one. `auto`
replaces that by `smc_layout`, and `improved_goals` then has the rest of the run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis import local_repair, local_search
from netsynth_ros.synthesis.annealing import tight_fit
from netsynth_ros.synthesis.baseline import method_choice, milp
from netsynth_ros.synthesis.bound.weighted_bound import is_worth_tightening, lower_bound
from netsynth_ros.synthesis.method import Method
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import goal_reduction, hierarchy
from netsynth_ros.synthesis.storey_builder import StoreyBuilder


@dataclass(frozen=True)
class PipelineParameters:
    """How a run is divided among the stages. Efforts are in seconds, or in units of work."""

    # The fraction of the run for one of the paper's methods. The rest is for the verifier.
    paper_method_share: float = 0.97
    # The fraction of a run with a single step for the relays between storeys, and the verifier.
    joining_share: float = 0.05
    # The most of its time that `auto` gives SMC.
    layout_share: float = 0.6
    smc_seconds_per_goal: float = 0.004  # the least that it takes on one core
    # The fraction of its time that SMC sizes its queries for. Improving the layout pays better.
    smc_query_time_share: float = 0.1
    # The fraction of the run for the lower bound: as a rule, and if a tighter one is to follow.
    bound_share: float = 0.05
    first_bound_share: float = 0.01
    max_bound_effort: float = 1.0
    # Beside SMC's layout, the bound gets this fraction of that stage, up to a limit.
    parallel_bound_share: float = 0.25
    max_parallel_bound_effort: float = 4.0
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
    "smc": hierarchy.solve,
    "milp": milp.solve,
    "paper": method_choice.solve,
}


def first_goals(builder: StoreyBuilder, method: Method) -> Layout:
    """Return the new goals that a method finds, after `local_repair.withdraw`."""
    if not method.is_repair and not method.anneals:
        return _run_paper_method(builder, method, builder.run.share(PIPELINE.paper_method_share))
    if not method.is_repair:
        return local_repair.first_goals(builder)
    goals = (
        local_repair.smc_goals(builder) if method.uses_smc else local_repair.first_goals(builder)
    )
    improve = local_repair.improve_nearby if method.anneals else local_repair.reduce_nearby
    return improve(builder, goals)


def smc_layout(builder: StoreyBuilder, run: Run) -> Layout:
    """Lay the storey out by hierarchical SMC, while a thread works out the lower bound."""
    bound_run = run.fork().share(PIPELINE.parallel_bound_share, PIPELINE.max_parallel_bound_effort)
    if not is_worth_tightening(builder.site, bound_run.remaining):
        bound_run = bound_run.share(
            1.0, min(PIPELINE.bound_share * run.remaining, PIPELINE.max_bound_effort)
        )
    with ThreadPoolExecutor(1) as thread:
        bound = thread.submit(_update_lower_bound, builder, bound_run)
        goals = hierarchy.solve(builder.problem, run, PIPELINE.smc_query_time_share)
    bound.result()
    builder.record_layout(goals)
    return goals


def improved_goals(builder: StoreyBuilder, goals: Layout, valid_cost: float) -> Layout:
    """Spend the builder's run on lower bounds and on the search.

    Args:
        builder: The storey under construction.
        goals: The goals to start from.
        valid_cost: What the greedy plan costs if it is valid, and otherwise infinity.
    """
    problem, run = builder.problem, builder.run
    effort_scale = min(len(goals) / PIPELINE.full_effort_goals, 1.0)
    tighter_bound_effort = min(
        PIPELINE.tighter_bound_share * (effort_scale * run.remaining - PIPELINE.short_run),
        PIPELINE.max_tighter_bound_effort,
    )
    wants_bound = _has_use_for_bound(builder) and builder.lower_bound is None
    if not wants_bound or not is_worth_tightening(problem.site, tighter_bound_effort):
        tighter_bound_effort = 0.0
    bound_share = PIPELINE.first_bound_share if tighter_bound_effort else PIPELINE.bound_share
    if wants_bound:
        _update_lower_bound(builder, run.share(bound_share, PIPELINE.max_bound_effort))
    is_optimal = valid_cost <= (builder.lower_bound or 0)
    if is_optimal:
        effort_scale *= PIPELINE.optimal_effort

    search_run = run.share(1.0, run.remaining - tighter_bound_effort)
    may_fit_tighter = tight_fit.is_applicable(problem, goals) and not is_optimal
    annealing_share = PIPELINE.annealing_share_before_tight_fit if may_fit_tighter else 1.0
    annealing_effort = min(effort_scale * run.remaining, annealing_share * search_run.remaining)
    goals = local_search.improve(problem, goals, run, annealing_effort)
    if tight_fit.is_applicable(problem, goals):
        goals = tight_fit.reduce_sensors(problem, goals, search_run, _min_goals(builder))
        run.finish_stage("tight fit", len(builder.kept) + len(goals))
    if tighter_bound_effort and not is_optimal:
        bound_run = run.share(1.0, tighter_bound_effort)
        _update_lower_bound(builder, bound_run, "tighter bound")
    return goals


def advise_time_limit(run: Run, first_plan_time: float, search_time: float) -> float | None:
    """For a search that has saved no node, note if it lacked time, and return the limit to give.

    Args:
        run: The whole run.
        first_plan_time: The seconds until the greedy plan was verified.
        search_time: The seconds that were then left for the search.
    """
    if run.repeatable or run.cancel.is_set() or search_time >= first_plan_time:
        return None
    advised = math.ceil(PIPELINE.advised_first_plans * first_plan_time)
    run.note(
        f"the first plan took {first_plan_time:.1f} s, which left no time to search for fewer "
        f"nodes; that often saves a quarter of them. Give --time-limit {advised} or more, or free "
        "the machine's cores"
    )
    return advised


def _run_paper_method(builder: StoreyBuilder, method: Method, run: Run) -> Layout:
    if method.uses_smc and method.improves:
        goals = smc_layout(builder, run)
    else:
        _update_lower_bound(builder, run.share(PIPELINE.bound_share, PIPELINE.max_bound_effort))
        goals = _PAPER_METHODS[method.solver](builder.problem, run)
        if run.fallback_positions:  # every use of SMC leaves an entry
            builder.record_layout(goals)
    goals = local_repair.without_slivers(builder, builder.problem.fixed, goals)
    if method.uses_smc and method.improves and run.remaining:
        goals = goal_reduction.reduce_goals(builder.problem, goals, run, _min_goals(builder))
        run.finish_stage("smc improvement", len(builder.kept) + len(goals))
    return goals


def _update_lower_bound(builder: StoreyBuilder, run: Run, stage: str = "lower bound") -> None:
    run.progress(stage)
    if _has_use_for_bound(builder):
        builder.lower_bound = max(builder.lower_bound or 0, lower_bound(builder.problem, run))
    if run.stages:
        run.finish_stage(stage, run.stages[-1].nodes)


def _has_use_for_bound(builder: StoreyBuilder) -> bool:
    """A budget makes floor the objective, and with floor given up there is no valid plan."""
    return not (builder.plan.spec.budget or builder.given_up_area)


def _min_goals(builder: StoreyBuilder) -> float:
    """Return the fewest new goals that the lower bound allows, if every node costs 1."""
    return (builder.lower_bound or 0) - len(builder.kept)
