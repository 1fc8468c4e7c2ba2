"""Remove goals that are redundant or block the robots' way, and tell sensors from relays.

Pruning is reverse greedy: it tries the goals in order of rising gain per cost, and removes each one
that the coverage and the network can do without. A search `Chain` does the counting.

Where a function takes a `zone`, all goals must lie in that window of the grid. Only the floor
around it is then looked at, which is faster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import passage
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch, cut_patch


@dataclass(frozen=True)
class PruningParameters:
    """How goals are ranked for removal."""

    # The gain from a cell that a sensor sees but does not complete, relative to one that it does.
    partial_credit: float = 0.1
    # Under a placement error: sample cells per sensing radius, and placement samples per goal.
    samples_per_radius: int = 30
    layers: int = 12
    # Under a placement error: the fractions of the spare coverage to try giving up, in turn.
    spare_fractions: tuple[float, ...] = (1.0, 0.5)
    # `trim` ranks the goals anew after removing one part in this many of the excess.
    trim_batches: int = 10
    # The quantile of the sensors' gains that counts as the marginal gain.
    marginal_quantile: float = 0.15


PRUNING = PruningParameters()


def needed_goals(problem: Problem, goals: Layout, zone: Window | None = None) -> Array:
    """Mark the goals that remain once all that the spec can do without are removed."""
    spare_cells = max(-problem.coverage_deficit(goals), 0)
    if not problem.site.placement_error:
        return _survivors(problem, goals, zone, spare_cells)
    # Placement samples only estimate a goal's gain, so check the result on the verifier's trials.
    for fraction in PRUNING.spare_fractions:
        keep = _survivors(problem, goals, zone, fraction * spare_cells)
        if keep.all() or problem.grade(goals[keep]) <= problem.grade(goals):
            return keep
    return np.ones(len(goals), bool)


def _survivors(problem: Problem, goals: Layout, zone: Window | None, spare_cells: float) -> Array:
    """Mark the goals that remain after pruning that may uncover `spare_cells` more cells."""
    keep = np.ones(len(goals), bool)
    # A chain treats all its goals as sensors, so relays are pruned first, in a chain of their own.
    for candidates in (~goals.is_sensor, goals.is_sensor):
        if candidates.any():
            patch = cut_patch(problem.site, problem.fixed + goals[keep & ~candidates], zone)
            chain = _linked_chain(problem, patch, goals[candidates])
            max_uncovered = float(chain.totals["uncovered"] + spare_cells / chain.cells_per_sample)
            chain.prune(max_uncovered, len(goals))
            keep[candidates] = chain.survivors(int(candidates.sum()))
    return keep


def needed_for_coverage(problem: Problem, goals: Layout) -> Array:
    """Mark the goals that the coverage needs, ignoring links. No relay is marked."""
    sensors = goals[goals.is_sensor]
    chain = _new_chain(cut_patch(problem.site, problem.fixed), sensors, connectivity=0)
    spare_cells = max(-problem.coverage_deficit(goals), 0)
    chain.prune((chain.uncovered_cells + spare_cells) / chain.cells_per_sample, len(goals))
    keep = goals.is_sensor.copy()
    keep[goals.is_sensor] = chain.survivors(len(sensors))
    return keep


def trim(problem: Problem, goals: Layout, max_goals: int) -> Layout:
    """Cut the goals down to `max_goals` whatever that uncovers, and make them all sensors.

    More remain if the network cannot do without them.
    """
    sensors = Layout.at(goals.xy, is_sensor=True, type_index=goals.type_index, yaw=goals.yaw)
    chain = _linked_chain(problem, cut_patch(problem.site, problem.fixed), sensors)
    excess = len(goals) - max_goals
    while excess > 0:
        removed = chain.prune(math.inf, 1 + excess // PRUNING.trim_batches)
        if not removed:
            break
        excess -= removed
    return chain.goals()


def most_useful_sensors(problem: Problem, sensors: Layout, max_removed: int) -> Array:
    """Mark the sensors that remain once up to `max_removed` of the least useful are removed.

    Coverage may be lost, but sensors that the network needs always remain.
    """
    chain = _linked_chain(problem, cut_patch(problem.site, problem.fixed), sensors)
    chain.prune(math.inf, max_removed)
    return chain.survivors(len(sensors))


def worthwhile_sensors(problem: Problem, sensors: Layout, least_share: float) -> Layout:
    """Remove the least useful sensors, until each adds this share of what a node covers on average.

    Links are ignored.
    """
    site = problem.site
    costs = site.per_type("cost")
    chain = _new_chain(cut_patch(site, problem.fixed), sensors, connectivity=0)
    while len(left := chain.goals()):
        covered = site.floor_cells - chain.uncovered_cells
        price = least_share * covered / (costs[(problem.fixed + left).type_index].sum() or 1)
        poor = int(np.count_nonzero(chain.gains_per_cost() * chain.cells_per_sample < price))
        if not poor or not chain.prune(math.inf, 1 + poor // PRUNING.trim_batches):
            break
    return left


def assign_roles(problem: Problem, goals: Layout, zone: Window | None = None) -> Layout:
    """Return the goals as sensors, except for relays where no covered cell depends on the goal."""
    as_sensors = replace(goals, is_sensor=np.ones(len(goals), bool))
    chain = _new_chain(cut_patch(problem.site, problem.fixed, zone), as_sensors, connectivity=0)
    chain.prune(float(chain.totals["uncovered"]), len(goals))
    can_sense = problem.site.per_type("sensing_radius")[goals.type_index] != 0
    with_roles = replace(goals, is_sensor=chain.survivors(len(goals)) & can_sense)
    if problem.site.placement_error and (can_sense & ~with_roles.is_sensor).any():
        # The samples may have missed a cell that one of the new relays would cover.
        return problem.better(with_roles, replace(goals, is_sensor=can_sense))
    return with_roles


def marginal_gain(problem: Problem, goals: Layout, zone: Window | None) -> float:
    """Return the gain of one of the less useful sensors, in cells per unit of cost."""
    chain = _linked_chain(problem, cut_patch(problem.site, problem.fixed, zone), goals)
    gains = chain.gains_per_cost()
    if not gains.any():
        return 0.0
    return float(np.quantile(gains[gains > 0], PRUNING.marginal_quantile)) * chain.cells_per_sample


def non_blocking(problem: Problem, goals: Layout) -> Array:
    """Mark the goals that remain once those that cut robots off are removed, later ones first."""
    site = problem.site
    keep = np.ones(len(goals), bool)
    while len(blocking := np.flatnonzero(keep)[problem.blockage(goals[keep]) > 0]):
        obstacles = np.vstack([site.lost_xy, (problem.fixed + goals[keep]).xy])
        labels, _, is_main = passage.label_drivable_pieces(site, obstacles, site.inflation_radius)
        # Prefer a goal that also borders the main region. Removing one further in opens no way.
        xy = goals.xy[blocking]
        borders_main = (
            passage.count_bordering_cells(site, xy, is_main[labels], site.inflation_radius) > 0
        )
        candidates = blocking[borders_main] if borders_main.any() else blocking
        keep[candidates[-1]] = False
    return keep


def _linked_chain(problem: Problem, patch: Patch, goals: Layout) -> Chain:
    """Set up a chain with the spec's connectivity. Goals must be all sensors or all relays."""
    if len(goals) and not goals.is_sensor.any():
        patch = patch.without_floor()
    chain = _new_chain(patch, goals, problem.site.spec.connectivity)
    chain.tune(partial_credit=PRUNING.partial_credit)
    return chain


def _new_chain(patch: Patch, goals: Layout, connectivity: int) -> Chain:
    """Set up a chain on every cell or, under a placement error, on layers of sample cells."""
    if not patch.error:
        return Chain(patch, goals, stride=1, connectivity=connectivity, seed=0)
    stride = max(int(patch.sensing_radius / PRUNING.samples_per_radius), 1)
    return Chain(patch, goals, stride, connectivity, seed=0, layers=PRUNING.layers)
