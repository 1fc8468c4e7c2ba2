"""Add the sensors that are missing, greedily."""

from __future__ import annotations

import functools
import math
from concurrent.futures import ThreadPoolExecutor

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.placement_trials import worst_landing
from netsynth_ros.synthesis.greedy.pruning import keeping_ways_open
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch, cut_patch

_SAMPLES_PER_RADIUS = 14
_WORTH_HALVING = 150  # sensors, by area; with fewer, the seam costs more than a second core gains
_MOST_REOPENINGS, _MOST_TURNS = 5, 16
_SAMPLING = ((12, 4), (24, 8))  # samples per radius and layers under an error: at first, and later
_SLICE = 0.04  # nominal seconds between looks at the clock


def fill(
    problem: Problem, goals: Layout, run: Run, zone: Window | None = None, linked: bool = False
) -> Layout:
    """The goals and new sensors, until coverage is met or no sensor that helps can be found.

    New sensors go inside `zone` if one is given. With `linked`, each links to the network so far.
    """
    site, step = problem.site, _add_against_error if problem.site.error else _add
    for _ in range(_MOST_REOPENINGS):
        goals = step(problem, goals, run, zone, site.spec.connectivity if linked else 0)
        if not problem.in_the_way(goals).any():
            break
        goals = goals[keeping_ways_open(problem, goals)]
    return goals


def _add(
    problem: Problem, goals: Layout, run: Run, zone: Window | None, connectivity: int
) -> Layout:
    site, present = problem.site, problem.fixed + goals
    coverage = measure_coverage(site, present)
    missing = coverage.short - problem.allowed_uncovered
    if missing <= 0 or not site.standing.any():
        return goals
    patch = cut_patch(site, present, zone)
    allowed = max(patch.short_under(coverage.covered) - missing, 0)
    view = math.pi * patch.radius**2
    grow = functools.partial(_grow, run, _credit(problem, missing, allowed), connectivity)
    seeds = run.random.integers(2**31, size=3).tolist()
    stride = max(int(patch.radius / _SAMPLES_PER_RADIUS), 1)
    added, price = Layout.at(), min(view, coverage.short) / 0.72

    unlimited = problem.goal_allowance() == math.inf and not site.spec.node_types
    large = missing * site.spec.k > _WORTH_HALVING * view and unlimited and not connectivity
    if large or stride > 1:
        parts = patch.halves() if large else [patch]
        shares = [allowed * part.floor.sum() / patch.floor.sum() for part in parts]
        rough = functools.partial(grow, added, stride, price)
        with ThreadPoolExecutor(len(parts)) as threads:
            chains = list(threads.map(rough, parts, shares, seeds))
        added = sum((chain.goals() for chain in chains), added)
        price = 2 * max(chain.schedule["price"] for chain in chains) * stride**2
    return goals + grow(added, 1, price, patch, allowed, seeds[-1]).goals()


def _grow(
    run: Run,
    credit: float,
    connectivity: int,
    goals: Layout,
    stride: int,
    price: float,
    patch: Patch,
    allowed: float,
    seed: int,
) -> Chain:
    return _grown(Chain(patch, goals, stride, connectivity, seed), run, credit, price, allowed)


def _grown(chain: Chain, run: Run, credit: float, price: float, allowed: float) -> Chain:
    chain.rules["allowed"] = allowed / chain.area
    chain.tune(price=price / chain.area, partial_credit=credit, birth_rate=2.0, walk_steps=12)
    while not chain.grow(_SLICE):
        if run.past_overtime:
            run.note("time ran out before the greedy search had covered the floor")
            break
    return chain


def _add_against_error(
    problem: Problem, goals: Layout, run: Run, zone: Window | None, connectivity: int
) -> Layout:
    """Sensors learn the landings that they are tried on, so fresh ones say what is missing."""
    site, quick, fruitless = problem.site, True, 0
    price = math.pi * site.max_sensing_radius**2
    for turn in range(_MOST_TURNS):
        missing = problem.missing(goals, quick)
        if quick and missing <= 0:
            missing = problem.missing(goals, quick := False)
        if missing <= 0 or fruitless > 2 or run.past_overtime or not site.standing.any():
            break
        present = problem.fixed + goals
        if fruitless or turn >= _MOST_TURNS // 2:  # what is missing is too rare for fresh landings
            present, quick = worst_landing(site, present), False
        patch = cut_patch(site, present, zone)
        samples, layers = _SAMPLING[min(turn, 1)]
        stride = (
            1
            if fruitless > 1 or not problem.allowed_uncovered
            else max(int(patch.radius / samples), 1)
        )
        chain = Chain(
            patch, Layout.at(), stride, connectivity, int(run.random.integers(2**31)), layers
        )
        allowed = max(chain.short - 1.2 * missing - chain.area, 0)
        price = min(price, chain.short) / 0.72
        added = _grown(chain, run, _credit(problem, missing, allowed), price, allowed).goals()
        goals, fruitless = goals + added, 0 if len(added) else fruitless + 1
        price = 3 * chain.schedule["price"] * chain.area
    return goals


def _credit(problem: Problem, missing: float, allowed: float) -> float:
    if missing < problem.allowed_uncovered / 2:
        return 0.05  # the last few sensors must finish cells, not make a start on them
    return 0.5 * credit_scale(problem) if allowed or problem.site.spec.budget else 1.0


def credit_scale(problem: Problem) -> float:
    """How far to trust partial coverage as a guide. Where much may stay short, it leads astray."""
    spec = problem.site.spec
    return 0.15 if spec.budget else min(max(0.05 / (1.001 - spec.coverage), 0.15), 1.0)
