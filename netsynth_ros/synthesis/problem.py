"""The problem that every method solves: which goals to add to the nodes that stay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph, passage
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.placement_trials import REQUIRED_PASS_RATE, TRIAL_COUNT, run_trials
from netsynth_ros.site.site import Site
from netsynth_ros.verification.floor_rules import crowded_pairs


@dataclass(frozen=True)
class GradingParameters:
    """How planning uses the verifier's trials of the placement error."""

    # Trials in which a layout may fail. That is stricter than the verifier, because a search keeps
    # whatever passes, and so overfits the trials.
    allowed_failures: int = 1
    # Trials in a quick estimate of the uncovered floor.
    quick_trials: int = 8
    # That estimate is this many standard deviations above the mean, which one trial in 50 exceeds.
    quick_deviations: float = 2.0


PLANNING_TRIALS = GradingParameters()


class Grade(NamedTuple):
    """The quality of a layout. Lower is better, and grades compare field by field, in order.

    Attributes:
        violations: Goals that are off the standing cells, too close to another node, in the robots'
            way, or beyond the budget or the stock.
        network_faults: A count of the extra components and, for a biconnected network, of the cut
            vertices.
        failed_trials: Placement trials in which the network fails, beyond those that may.
        deficit: Floor cells that must still be covered.
        cost: The total cost of the goals.
    """

    violations: int
    network_faults: int
    failed_trials: int
    deficit: int
    cost: float

    @property
    def meets_spec(self) -> bool:
        """Whether all fields but the cost are 0."""
        return not (self.violations or self.network_faults or self.failed_trials or self.deficit)


@dataclass(frozen=True)
class Problem:
    """A site and the nodes on it that stay. All layouts are in cells of the site.

    Attributes:
        site: The map under its spec.
        fixed: The nodes that a method may not move or remove. A fresh plan has none.
    """

    site: Site
    fixed: Layout

    @property
    def allowed_uncovered(self) -> int:
        """The floor cells that may stay uncovered; 0 under a budget, where every cell counts."""
        return 0 if self.site.spec.budget else self.site.allowed_uncovered

    def residual_need(self, goals: Layout) -> Array:
        """Return how many more sensors each cell needs with these goals; 0 off the floor."""
        count = measure_coverage(self.site, self.fixed + goals).count
        return np.maximum(self.site.spec.k - count, 0) * self.site.floor

    def coverage_deficit(self, goals: Layout, quick: bool = False) -> float:
        """Count the floor cells that must still be covered; negative if there are some to spare.

        Under a placement error, the count is that of the worst trial which must not fail. Under a
        budget it is the mean of the trials. With `quick`, it is a high estimate from a few trials.
        """
        site = self.site
        present = self.fixed + goals
        if not site.placement_error or present.deployed.all():
            return measure_coverage(site, present).uncovered_cells - self.allowed_uncovered
        trial_count = PLANNING_TRIALS.quick_trials if quick else TRIAL_COUNT
        by_trial = run_trials(site, present, site.placement_error, trial_count).uncovered_cells
        if quick:
            spread = PLANNING_TRIALS.quick_deviations * by_trial.std(ddof=1)
            uncovered = float(by_trial.mean() + spread)
        elif site.spec.budget:
            uncovered = float(by_trial.mean())
        else:
            worst = np.sort(by_trial)[-1 - PLANNING_TRIALS.allowed_failures]
            uncovered = max(worst, measure_coverage(site, present).uncovered_cells)
        return uncovered - self.allowed_uncovered

    def blockage(self, goals: Layout) -> Array:
        """Count, for each goal, the cells next to it that the goals cut off from the robots."""
        site = self.site
        if site.inflation_radius:
            cut_off, _ = passage.shut_off_by_goals(
                site, self.fixed + goals, site.lost_xy, site.inflation_radius
            )
            if cut_off is not None:
                return passage.count_bordering_cells(site, goals.xy, cut_off, site.inflation_radius)
        return np.zeros(len(goals), int)

    def stock_left(self, goals: Layout) -> Array:
        """Return how many nodes of each type remain once the fixed nodes and `goals` are taken."""
        used = np.bincount((self.fixed + goals).type_index, minlength=len(self.site.types))
        return self.site.per_type("stock") - used

    def goal_allowance(self) -> float:
        """Return the most goals that the budget and the stock allow; infinite with neither."""
        in_stock = np.maximum(self.stock_left(Layout.at()), 0).sum()
        in_budget = (self.site.spec.budget or math.inf) - len(self.fixed)
        return float(max(min(in_budget, in_stock), 0))

    def grade(self, goals: Layout) -> Grade:
        """Grade the goals exactly, on every cell of the map."""
        site = self.site
        present = self.fixed + goals
        off_standing = ~site.can_place_at(goals.xy)
        # Two fixed nodes that are too close are not the goals' fault.
        too_close = crowded_pairs(site, present.xy).max(axis=1, initial=0) >= len(self.fixed)
        out_of_stock = self.stock_left(goals)[goals.type_index] < 0
        violations = off_standing.sum() + too_close.sum() + out_of_stock.sum()
        violations += np.count_nonzero(self.blockage(goals))
        violations += max(len(goals) - self.goal_allowance(), 0)
        failed_trials = 0
        if site.placement_error:
            failed_trials = int(
                np.count_nonzero(~run_trials(site, present, site.placement_error).connected)
            )
        return Grade(
            violations=int(violations),
            network_faults=link_graph.connectivity_violations(site, present.as_deployed()),
            failed_trials=max(failed_trials - PLANNING_TRIALS.allowed_failures, 0),
            deficit=max(math.ceil(self.coverage_deficit(goals)), 0),
            cost=round(math.fsum(site.per_type("cost")[goals.type_index]), 9),
        )

    def is_solved(self) -> bool:
        """Test whether the fixed nodes suffice, so that the verifier would ask for no more."""
        site = self.site
        nodes = self.fixed
        if not len(nodes) or link_graph.connectivity_violations(site, nodes.as_deployed()):
            return False
        if site.placement_error and not nodes.deployed.all():
            trials = run_trials(site, nodes, site.placement_error)
            if trials.meets_spec(site).sum() < REQUIRED_PASS_RATE * TRIAL_COUNT:
                return False
        budget = site.spec.budget
        if budget is not None and len(nodes) >= budget:
            return len(nodes) == budget
        return measure_coverage(site, nodes).uncovered_cells <= self.allowed_uncovered

    def covers_in_trials(self, goals: Layout) -> Array:
        """Return for each placement trial whether enough floor is covered, whatever the links."""
        site, present = self.site, self.fixed + goals
        covers = measure_coverage(site, present).uncovered_cells <= site.allowed_uncovered
        if covers and site.placement_error and not present.deployed.all():
            trials = run_trials(site, present, site.placement_error)
            return trials.uncovered_cells <= site.allowed_uncovered
        return np.full(TRIAL_COUNT, covers)

    def better(self, first: Layout, second: Layout) -> Layout:
        """Return the goals with the better grade, or the first in a tie."""
        return first if first is second else min(first, second, key=self.grade)
