"""Add sensors greedily until enough floor is covered.

The method is threshold greedy for set multicover: accept any sensor whose gain exceeds a price, and
lower the price pass by pass. `Chain.grow` does that. This module chooses its sample cells and its
first price. Prices and areas are in cells here, whatever the stride.
"""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.placement_trials import worst_placement_sample
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy.pruning import non_blocking
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch, cut_patch
from netsynth_ros.synthesis.search.sweeps import SWEEPS
from netsynth_ros.verification.floor_rules import crowded_pairs


@dataclass(frozen=True)
class GreedyParameters:
    """The effort and the sampling of greedy growth."""

    # How often to fill, if goals that block the robots' way have to be removed afterwards.
    max_attempts: int = 5
    # Tries in a pass for each sensor that could pay the price, and proposals in the walk of each.
    birth_rate: float = 2.0
    walk_steps: int = 12
    # Nominal seconds between looks at the clock.
    work_slice: float = 0.04
    # Sample cells per sensing radius in the coarse stage, which precedes the one on every cell.
    samples_per_radius: int = 14
    # The stage on every cell starts at this many times the coarse stage's last price.
    fine_price_factor: float = 2.0
    # From this many sensors, estimated by area, the coarse stage runs on two halves in parallel.
    # With fewer, the seam costs more than a second core gains.
    min_sensors_to_split: int = 150


@dataclass(frozen=True)
class PlacementErrorParameters:
    """The rounds of greedy growth under a placement error."""

    max_rounds: int = 16
    # After this many rounds, or one that adds nothing, grow on the verifier's worst trial.
    sampled_rounds: int = 8
    # After this many rounds in a row that add nothing, use every cell; and give up.
    failures_to_use_every_cell: int = 2
    failures_to_give_up: int = 3
    # Give up too if a round misses its aim by this share of the floor, and gains less than this
    # share of that. No sensor can see the rest, and further rounds would only chase its edge.
    hopeless_share: float = 0.01
    # Sample cells per sensing radius and placement samples per goal: in the first round, and later.
    first_sampling: tuple[int, int] = (12, 4)
    later_sampling: tuple[int, int] = (24, 8)
    # A round covers this many times the deficit, since some of that is lost to fresh samples.
    overshoot: float = 1.2
    # A round starts at this many times the last price of the round before.
    restart_price_factor: float = 3.0


@dataclass(frozen=True)
class CreditParameters:
    """The partial credit: the gain from a cell that a sensor sees but does not complete."""

    # The usual credit, which `credit_scale` multiplies.
    usual: float = 0.5
    # The credit once the deficit is below this fraction of the floor that may stay uncovered.
    final: float = 0.05
    final_deficit: float = 0.5
    # The scale is 1 while up to this fraction of the floor may stay uncovered, and then falls in
    # inverse proportion, down to `min_scale`.
    full_scale_slack: float = 0.05
    min_scale: float = 0.15


GREEDY = GreedyParameters()
UNDER_ERROR = PlacementErrorParameters()
CREDIT = CreditParameters()


def add_sensors(
    problem: Problem, goals: Layout, run: Run, zone: Window | None = None, linked: bool = False
) -> Layout:
    """Add sensors until the coverage is met, or until no sensor that helps can be found.

    Args:
        problem: The site and the fixed nodes.
        goals: The goals so far.
        run: Gives the seeds. This step is not charged to it, and stops only past its overtime.
        zone: The window of the grid in which new sensors must lie; by default, anywhere.
        linked: Whether each new sensor must link to the network so far.

    Returns:
        The goals followed by the new sensors, without any that would block the robots' way.
    """
    grow = _add_sensors_under_error if problem.site.placement_error else _add_sensors
    connectivity = problem.site.spec.connectivity if linked else 0
    for _ in range(GREEDY.max_attempts):
        goals = grow(problem, goals, run, zone, connectivity)
        if not problem.blockage(goals).any():
            break
        goals = goals[non_blocking(problem, goals)]
    return goals


def _add_sensors(
    problem: Problem, goals: Layout, run: Run, zone: Window | None, connectivity: int
) -> Layout:
    """Grow on coarse sample cells first, which is fast, and then finish on every cell."""
    site = problem.site
    present = problem.fixed + goals
    coverage = measure_coverage(site, present)
    deficit = coverage.uncovered_cells - problem.allowed_uncovered
    if deficit <= 0 or not site.standing.any():
        return goals
    patch = cut_patch(site, present, zone)
    allowed_uncovered = max(patch.count_uncovered(coverage.covered) - deficit, 0)
    credit = _partial_credit(problem, deficit, allowed_uncovered)
    *coarse_seeds, fine_seed = run.random.integers(2**31, size=3).tolist()
    stride = max(int(patch.sensing_radius / GREEDY.samples_per_radius), 1)
    disc_area = math.pi * patch.sensing_radius**2
    # The first pass lowers this to the most that a sensor could gain.
    first_price = min(disc_area, coverage.uncovered_cells) / SWEEPS.greedy_price_decay

    def grow_coarsely(part: Patch, seed: int) -> Chain:
        chain = Chain(part, Layout.at(), stride, connectivity, seed)
        allowed_in_part = allowed_uncovered * part.floor.sum() / patch.floor.sum()
        _grow(chain, run, credit, first_price, allowed_in_part)
        return chain

    # Two halves could not share a budget, a stock or a network.
    is_unlimited = problem.goal_allowance() == math.inf and not site.spec.node_types
    is_large = deficit * site.spec.k > GREEDY.min_sensors_to_split * disc_area
    should_split = is_large and is_unlimited and not connectivity
    added = Layout.at()
    price = first_price
    if should_split or stride > 1:
        parts = patch.halves() if should_split else [patch]
        with ThreadPoolExecutor(len(parts)) as threads:
            chains = list(threads.map(grow_coarsely, parts, coarse_seeds))
        added = sum((chain.goals() for chain in chains), added)
        last_price = max(chain.schedule["price"] for chain in chains)
        price = GREEDY.fine_price_factor * last_price * stride**2
    chain = Chain(patch, added, 1, connectivity, fine_seed)
    _grow(chain, run, credit, price, allowed_uncovered)
    return goals + chain.goals()


def _add_sensors_under_error(
    problem: Problem, goals: Layout, run: Run, zone: Window | None, connectivity: int
) -> Layout:
    """Grow in rounds, and measure the deficit on the verifier's trials after each.

    Sensors overfit the placement samples that they are chosen on, so one round seldom suffices.
    """
    site = problem.site
    price = math.pi * site.max_sensing_radius**2
    quick = True
    failures = 0
    for round_index in range(UNDER_ERROR.max_rounds):
        deficit = problem.coverage_deficit(goals, quick)
        if quick and deficit <= 0:
            quick = False
            deficit = problem.coverage_deficit(goals)
        if deficit <= 0 or failures >= UNDER_ERROR.failures_to_give_up:
            break
        if not site.standing.any() or _is_out_of_time(run):
            break

        present = problem.fixed + goals
        if failures or round_index >= UNDER_ERROR.sampled_rounds:
            # The remaining gaps open too rarely to show in a few fresh placement samples.
            present = worst_placement_sample(site, present)
            quick = False
        patch = cut_patch(site, present, zone)
        samples_per_radius, layers = (
            UNDER_ERROR.later_sampling if round_index else UNDER_ERROR.first_sampling
        )
        if failures >= UNDER_ERROR.failures_to_use_every_cell or not problem.allowed_uncovered:
            stride = 1
        else:
            stride = max(int(patch.sensing_radius / samples_per_radius), 1)
        seed = int(run.random.integers(2**31))
        chain = Chain(patch, Layout.at(), stride, connectivity, seed, layers)

        allowed_uncovered = max(
            chain.uncovered_cells - UNDER_ERROR.overshoot * deficit - chain.cells_per_sample, 0
        )
        credit = _partial_credit(problem, deficit, allowed_uncovered)
        price = min(price, chain.uncovered_cells) / SWEEPS.greedy_price_decay
        uncovered_before = chain.uncovered_cells
        _grow(chain, run, credit, price, allowed_uncovered)
        added = _clear_of(site, problem.fixed + goals, chain.goals())
        goals += added
        gain, share = uncovered_before - chain.uncovered_cells, UNDER_ERROR.hopeless_share
        shortfall = chain.uncovered_cells - allowed_uncovered
        if shortfall > share * site.floor_cells and gain < share * shortfall:
            break
        failures = 0 if len(added) else failures + 1
        price = UNDER_ERROR.restart_price_factor * chain.schedule["price"] * chain.cells_per_sample
    return goals


def _clear_of(site: Site, nodes: Layout, added: Layout) -> Layout:
    """Drop added sensors that are too close to a node. They avoided only where a trial put it."""
    pairs = crowded_pairs(site, (nodes + added).xy)
    return added[~np.isin(len(nodes) + np.arange(len(added)), pairs)]


def _grow(chain: Chain, run: Run, credit: float, price: float, allowed_uncovered: float) -> None:
    """Add sensors to the chain until at most `allowed_uncovered` cells are uncovered."""
    chain.rules["allowed_uncovered"] = allowed_uncovered / chain.cells_per_sample
    chain.tune(
        price=price / chain.cells_per_sample,
        partial_credit=credit,
        birth_rate=GREEDY.birth_rate,
        walk_steps=GREEDY.walk_steps,
    )
    while not chain.grow(GREEDY.work_slice):
        if _is_out_of_time(run):
            break


def _is_out_of_time(run: Run) -> bool:
    if is_late := run.past_overtime:
        run.note("time ran out before the greedy search had covered the floor")
    return is_late


def _partial_credit(problem: Problem, deficit: float, allowed_uncovered: float) -> float:
    if deficit < CREDIT.final_deficit * problem.allowed_uncovered:
        return CREDIT.final  # the last few sensors must complete cells, not make a start on them
    if allowed_uncovered or problem.site.spec.budget:
        return CREDIT.usual * credit_scale(problem)
    return 1.0  # every cell will be completed in the end, so every sensor on it counts in full


def credit_scale(problem: Problem) -> float:
    """Return a factor of up to 1 for the partial credit.

    Partial coverage is a poor guide when much floor may stay uncovered, because many of the cells
    that sensors make a start on will never be completed.
    """
    spec = problem.site.spec
    if spec.budget:
        return CREDIT.min_scale
    slack = 1.001 - spec.coverage  # the fraction that may stay uncovered, kept above 0
    return min(max(CREDIT.full_scale_slack / slack, CREDIT.min_scale), 1.0)
