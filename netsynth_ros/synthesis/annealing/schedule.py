"""The cooling schedule: hot rounds on sample cells, then cold rounds on every cell."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.annealing import parameters
from netsynth_ros.synthesis.annealing.annealer import Annealer
from netsynth_ros.synthesis.annealing.parameters import COOLING, interpolate
from netsynth_ros.synthesis.greedy import pruning
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


def anneal(
    problem: Problem, goals: Layout, run: Run, zone: Window | None = None, start: float = 0.0
) -> Layout:
    """Anneal the goals for as long as the run lasts, and return a layout that is no worse.

    Args:
        problem: The site and the fixed nodes.
        goals: The layout to start from, usually a greedy one.
        run: The time or work to spend.
        zone: The window of the grid in which goals may move; by default, anywhere. Relays that are
            added afterwards may lie outside it.
        start: The fraction of the cooling to skip. A cooler start keeps more of the layout.
    """
    if not len(goals) or not run.remaining:
        return goals
    annealer = Annealer(problem, goals, run, zone)
    if annealer.is_incomplete:
        # The greedy sensors may have blocked the places from which a pocket can be covered, and a
        # few shifts can free them. What is still uncovered after that is taken to be impossible.
        _run_cold_rounds(annealer, run.share(COOLING.completion_share))
        goals = problem.better(goals, annealer.result())
        annealer = Annealer(problem, goals, run, zone)
        annealer.accept_current_coverage()
    verified = _cool(annealer, run.share(1 - annealer.profile.finishing_share), start)
    if verified is not None:
        goals = problem.better(goals, verified)
    annealer.close_gaps()
    # Under a placement error, a further round could undo what has just passed the trials.
    if not problem.site.placement_error:
        _run_cold_rounds(annealer, run)
    return problem.better(goals, annealer.result())


def maximise_coverage(problem: Problem, goals: Layout, run: Run, zone: Window | None) -> Layout:
    """Move the goals to cover as much floor as they can, and return a layout that is no worse."""
    annealer = Annealer(problem, goals, run, zone)
    annealer.fill_budget = True
    annealer.max_goals = len(goals)
    annealer.allowed_uncovered = 0
    _run_cold_rounds(annealer, run)
    return problem.better(pruning.assign_roles(problem, annealer.goals, zone), goals)


def _cool(annealer: Annealer, phase: Run, start: float) -> Layout | None:
    """Run rounds at falling temperatures, on ever denser sample cells.

    Returns:
        Under a placement error, the smallest layout on the way that met the spec. Otherwise, or if
        there was none, None. The last layout is in `annealer.goals` either way.
    """
    problem = annealer.problem
    profile = annealer.profile
    has_error = bool(problem.site.placement_error)
    total = phase.remaining
    # More tiles freeze more goals in their bands, which then need more rounds to have their turn.
    tile_pairs = min(phase.workers / 2, len(annealer.goals) / parameters.PLAIN.min_goals_to_split)
    rounds = profile.rounds * max(tile_pairs, 1) ** COOLING.rounds_exponent
    refinement = 1.0
    verified: Layout | None = None
    while phase.remaining > COOLING.negligible_share * total:
        progress = 1 - (1 - start) * phase.remaining / total
        temperature = interpolate(profile.temperature, progress)
        samples_per_radius = interpolate(profile.samples_per_radius, progress) * refinement
        if has_error:
            annealer.layers = round(interpolate(COOLING.layers, progress))
        annealer.run_round(
            phase,
            total / rounds,
            # When every cell counts, sampling would miss the few odd ones that decide the plan.
            stride=1 if annealer.must_cover_all else _stride(problem, samples_per_radius),
            temperature=temperature,
            partial_credit=float(np.interp(progress, (0, 1), profile.partial_credit)),
            extra_uncovered_per_node=_extra_uncovered_per_node(annealer, temperature, progress),
        )

        allowed = annealer.allowed_uncovered
        if allowed and not has_error and annealer.sampling_bias > COOLING.max_bias * allowed:
            refinement = min(refinement * COOLING.refinement, COOLING.max_refinement)
        if allowed and (has_error or start):
            _correct_price(annealer, progress)
        if has_error and progress > COOLING.verify_from and annealer.uncovered <= allowed:
            is_smaller = verified is None or len(annealer.goals) < len(verified)
            if is_smaller and problem.grade(annealer.goals).meets_spec:
                verified = pruning.assign_roles(problem, annealer.goals, annealer.zone)
    return verified


def _extra_uncovered_per_node(annealer: Annealer, temperature: float, progress: float) -> float:
    """Return how far above the allowed uncovered floor the price should aim, in cells per goal."""
    if annealer.profile is parameters.WEIGHTED:
        return interpolate(COOLING.uncovered_per_node, progress)
    # Heat alone keeps each node from its best pose. Aiming for the true target at once would add
    # nodes that cooling makes needless. Towards the end, aim below it by the sampling bias instead.
    thermal_loss = COOLING.thermal_loss * temperature * annealer.price * (1 - progress)
    return thermal_loss - progress * annealer.sampling_bias / max(len(annealer.goals), 1)


def _correct_price(annealer: Annealer, progress: float) -> None:
    """Move the price towards the coverage target, for rounds with too few sweeps to do so."""
    target = annealer.allowed_uncovered * (1 + COOLING.early_excess * (1 - progress))
    low, high = COOLING.correction_range
    annealer.price *= math.sqrt(min(max(target / max(annealer.uncovered, 1), low), high))


def _run_cold_rounds(annealer: Annealer, phase: Run) -> None:
    """Run rounds at the final temperature, each of which ends with the best layout that it saw."""
    problem = annealer.problem
    profile = annealer.profile
    total = phase.remaining
    stride = _stride(problem, profile.samples_per_radius[-1]) if problem.site.placement_error else 1
    while phase.remaining > COOLING.negligible_share * total:
        annealer.run_round(
            phase,
            total / COOLING.cold_rounds,
            stride=stride,
            temperature=profile.temperature[-1],
            partial_credit=profile.partial_credit[-1],
            keep_best=True,
        )


def _stride(problem: Problem, samples_per_radius: float) -> int:
    return max(int(problem.site.max_sensing_radius / samples_per_radius), 1)
