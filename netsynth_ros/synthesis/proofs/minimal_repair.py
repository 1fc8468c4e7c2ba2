"""The fewest nodes for a repair: prove that no fewer will do, or have SMC find fewer that do."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.phrases import counted
from netsynth_ros.site import link_graph
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.weighted_bound import lower_bound
from netsynth_ros.synthesis.greedy import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import Claims, relay_range
from netsynth_ros.synthesis.request_check import beyond_the_paper
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver_pool import LEAST_SHARE, Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, placed

_MOST_GOALS = 8  # more are seldom settled in the time that a robot should wait
_BOUND_SECONDS, _SMC_SECONDS = 0.15, 1.0
_WIDEST = 6  # sensing radii, of the floor in one question


def settle(problem: Problem, goals: Layout, run: Run, by_the_rules: Site) -> tuple[Layout, Claims]:
    """The goals or fewer, and whether they are the fewest by proof or by guess.

    A proof must hold on the site `by_the_rules`, since the search keeps farther from wrecks.
    """
    site = problem.site
    if not len(goals) or site.spec.budget or site.spec.node_types:
        return goals, Claims()
    is_proved = len(goals) == 1  # a repair begins only if the nodes that stay will not do
    if 1 < len(goals) <= _MOST_GOALS:
        is_proved = _is_bounded(
            Problem(by_the_rules, problem.fixed), len(goals), run.share(0.5, _BOUND_SECONDS)
        )
        if not is_proved and not site.allowed_uncovered and not beyond_the_paper(site.spec):
            goals, is_proved = _ask_smc(problem, goals, run)
    claim = f"with the other nodes where they are, the repair takes {counted(len(goals), 'node')}"
    if is_proved:
        return goals, Claims(proofs=(f"{claim} at least",))
    return goals, Claims(
        guesses=(f"{claim}: the fewest found, with no proof that fewer cannot do",)
    )


def _is_bounded(problem: Problem, goals: int, run: Run) -> bool:
    """Whether the gaps alone, or the floor alone, take this many nodes."""
    site, fixed = problem.site, problem.fixed
    xy, parts = link_graph.radios(site, fixed)[0], link_graph.part_labels(site, fixed.on_target())
    if parts.any():
        for part in np.argsort(np.bincount(parts), kind="stable")[:-1]:
            if relay_range.needs_more_relays(site, xy, parts == part, goals - 1, run):
                return True
    if site.error or not run.left:  # the bound knows nothing of the error, and so is far off
        return False
    return lower_bound(problem, run) >= len(fixed) + goals


def _ask_smc(problem: Problem, goals: Layout, run: Run) -> tuple[Layout, bool]:
    """The question leaves out the links, so its no is a proof and its yes must still be joined."""
    site, need = problem.site, problem.need(Layout.at())
    cells = np.argwhere(need)[:, ::-1]
    if not len(cells) or np.ptp(cells, axis=0).max() > _WIDEST * site.max_sensing_radius:
        return goals, False
    window = site.window(cells + 0.5, math.ceil(site.max_sensing_radius) + 1)
    question = WorkingLayout(problem, Layout.at()).question(
        window, need[window], most=len(goals) - 1, from_above=True
    )
    with Questions(run, alone=True) as solver:
        if not solver.start(LEAST_SHARE):
            return goals, False
        solver.ask(None, question, _SMC_SECONDS)
        _, found = solver.next_answer() or (None, None)
    if found and found.verdict is Verdict.SAT:
        goals = problem.better(goals, relays.join(problem, placed(found, window), run))
    run.finish_stage("smc", len(problem.fixed) + len(goals))
    return goals, bool(found and found.at_least >= len(goals))
