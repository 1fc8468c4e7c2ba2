"""Prove that a repair adds the fewest nodes, or have SMC find a repair with fewer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_count
from netsynth_ros.site import link_graph
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.synthesis.bound.weighted_bound import lower_bound
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import ProofNotes, relay_range
from netsynth_ros.synthesis.request_check import fields_beyond_paper
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver.query import QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, result_layout


@dataclass(frozen=True)
class MinimalRepairParameters:
    """Limits on the search for a proof, during which a robot may be waiting for the repair."""

    max_goals: int = 8  # A larger repair is seldom decided in time, so no proof is tried.
    bound_share: float = 0.5  # The share of the time for the lower bounds.
    bound_seconds: float = 0.15  # The longest time for them.
    smc_seconds: float = 1.0  # The time for the SMC query.
    max_extent: float = 6  # The widest uncovered floor that SMC is asked about, in sensing radii.


PARAMETERS = MinimalRepairParameters()


def prove_or_reduce(
    whole: BuildingSite, problems: Sequence[Problem], goals: list[Layout], run: Run
) -> tuple[list[Layout], ProofNotes]:
    """Try to prove that a repair has the fewest goals, and take fewer if SMC finds them.

    Args:
        whole: The sites as the verifier sees them. A proof must hold there, because a searched
            site keeps goals farther from lost nodes than the rules demand.
        problems: For each storey, the site that was searched and the nodes that stay.
        goals: The goals that the repair adds to each.
        run: The time or work that is available.

    Returns:
        The goals or better ones, and a sentence about their number, as a proof or as a guess.
        There is no sentence if there are no goals, or under a budget or with node types.
    """
    spec, count = whole.plan.spec, sum(map(len, goals))
    if not count or spec.budget or spec.node_types:
        return goals, ProofNotes()
    # A repair begins only if the nodes that stay are not enough, so one goal is always minimal.
    is_proved = count == 1
    if 1 < count <= PARAMETERS.max_goals:
        bound_run = run.share(PARAMETERS.bound_share, PARAMETERS.bound_seconds)
        as_verified = [Problem(site, p.fixed) for site, p in zip(whole.sites, problems)]
        is_proved = _bounds_prove(as_verified, count, bound_run)
        is_exact = not problems[0].site.allowed_uncovered and not fields_beyond_paper(spec)
        if not is_proved and is_exact and whole.links.is_one_storeys_own:
            fewer, is_proved = _minimise_by_smc(problems[0], goals[0], run)
            goals, count = [fewer], len(fewer)
    claim = f"with the other nodes where they are, the repair takes {format_count(count, 'node')}"
    if is_proved:
        return goals, ProofNotes(proofs=(f"{claim} at least",))
    return goals, ProofNotes(
        guesses=(f"{claim}: the fewest found, with no proof that fewer cannot do",)
    )


def _bounds_prove(problems: Sequence[Problem], goal_count: int, run: Run) -> bool:
    """Return whether connectivity alone, or coverage alone, is proved to need so many goals."""
    site, fixed = problems[0].site, problems[0].fixed
    xy = link_graph.positions_and_ranges(site, fixed)[0]
    labels = link_graph.component_labels(site, fixed.as_deployed())
    if labels.any() and len(problems) == 1:  # otherwise, another storey may bridge a gap
        all_but_largest = np.argsort(np.bincount(labels), kind="stable")[:-1]
        for component in all_but_largest:
            if relay_range.needs_more_relays(site, xy, labels == component, goal_count - 1, run):
                return True
    # The coverage bound ignores the placement error, and so is too weak to help under one.
    if site.placement_error or not run.remaining:
        return False
    return sum(lower_bound(p, run) - len(p.fixed) for p in problems) >= goal_count


def _minimise_by_smc(problem: Problem, goals: Layout, run: Run) -> tuple[Layout, bool]:
    """Ask SMC for fewer goals. Return the better goals, and whether they are proved minimal.

    The query leaves out the links. So its lower bound holds for the repair, but a solution must
    still be connected with relays before it can be compared.
    """
    site = problem.site
    need = problem.residual_need(Layout.at())
    cells = np.argwhere(need)[:, ::-1]
    max_extent = PARAMETERS.max_extent * site.max_sensing_radius
    if not len(cells) or np.ptp(cells, axis=0).max() > max_extent:
        return goals, False
    crop = site.window(cells + 0.5, math.ceil(site.max_sensing_radius) + 1)
    query = WorkingLayout(problem, Layout.at()).make_query(
        crop, need=need[crop], max_nodes=len(goals) - 1, start_from_max=True
    )
    with QueryBatch(run) as batch:
        result = batch.solve_one(query, PARAMETERS.smc_seconds)
    if result is not None and result.status is QueryStatus.SAT:
        goals = problem.better(goals, relays.add_relays(problem, result_layout(result, crop), run))
    run.finish_stage("smc", len(problem.fixed) + len(goals))
    return goals, result is not None and result.lower_bound >= len(goals)
