"""What every method is asked: which goals to add to the nodes that stay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph, passage
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.placement_trials import MUST_HOLD, TRIALS, run_trials
from netsynth_ros.site.site import Site
from netsynth_ros.verification.verifier import crowded_pairs

_QUICK_TRIALS = 8
_SPREADS = 2.0  # standard deviations above the mean: what one trial in fifty exceeds


class Grade(NamedTuple):
    """How good some goals are. Lower is better, and an earlier field outranks a later one."""

    forbidden: int  # goals that are misplaced, crowded, in the way, or beyond budget or stock
    breaks: int  # further parts of the network, and nodes that must not be critical but are
    risk: int  # trials in which the network breaks, beyond those that may
    shortfall: int  # cells that must still be covered
    cost: float

    @property
    def meets_spec(self) -> bool:
        """Whether nothing is left to mend."""
        return not any(self[:4])


@dataclass(frozen=True)
class Problem:
    """A site and the nodes on it that stay. A fresh plan has no fixed nodes."""

    site: Site
    fixed: Layout

    @property
    def allowed_uncovered(self) -> int:
        """The floor cells that may stay short. Under a budget, every cell is worth covering."""
        return 0 if self.site.spec.budget else self.site.allowed_uncovered

    def need(self, goals: Layout) -> Array:
        """The residual k - k_u of each cell under the fixed nodes and `goals`; 0 off the floor."""
        count = measure_coverage(self.site, self.fixed + goals).count
        return np.maximum(self.site.spec.k - count, 0) * self.site.floor

    def missing(self, goals: Layout, quick: bool = False) -> float:
        """The cells that must still be covered; negative when there are some to spare.

        Under a placement error it is for all but one of the verifier's trials. That asks more than
        the verifier does, because a search keeps what passes, and so flatters its own trials.
        """
        site, present = self.site, self.fixed + goals
        if not site.error or present.deployed.all():
            return measure_coverage(site, present).short - self.allowed_uncovered
        short = run_trials(site, present, site.error, _QUICK_TRIALS if quick else TRIALS).short
        if quick or site.spec.budget:
            return (
                float(short.mean() + quick * _SPREADS * short.std(ddof=1)) - self.allowed_uncovered
            )
        return (
            max(np.sort(short)[-2], measure_coverage(site, present).short) - self.allowed_uncovered
        )

    def in_the_way(self, goals: Layout) -> Array:
        """For each goal, how much of the standing room that goals shut off lies along it."""
        site = self.site
        if site.inflation_radius:
            shut, _ = passage.shut_by_goals(
                site, self.fixed + goals, site.lost_xy, site.inflation_radius
            )
            if shut is not None:
                return passage.bordering(site, goals.xy, shut, site.inflation_radius)
        return np.zeros(len(goals), int)

    def stock_left(self, goals: Layout) -> Array:
        """How many of each kind remain once the fixed nodes and `goals` are taken."""
        used = np.bincount((self.fixed + goals).type_index, minlength=len(self.site.types))
        return self.site.per_type("stock") - used

    def goal_allowance(self) -> float:
        """The most goals that the budget and the stock allow."""
        in_stock = np.maximum(self.stock_left(Layout.at()), 0).sum()
        return float(max(min((self.site.spec.budget or math.inf) - len(self.fixed), in_stock), 0))

    def grade(self, goals: Layout) -> Grade:
        """Grade the goals on the map's own cells."""
        site, present = self.site, self.fixed + goals
        crowded = crowded_pairs(site, present.xy).max(axis=1, initial=0) >= len(self.fixed)
        overdrawn = self.stock_left(goals)[goals.type_index] < 0
        forbidden = (~site.stands(goals.xy)).sum() + crowded.sum() + overdrawn.sum()
        forbidden += np.count_nonzero(self.in_the_way(goals)) + max(
            len(goals) - self.goal_allowance(), 0
        )
        broken = np.count_nonzero(~run_trials(site, present, site.error).whole) if site.error else 0
        return Grade(
            int(forbidden),
            link_graph.breaks(site, present.on_target()),
            max(int(broken) - 1, 0),
            max(math.ceil(self.missing(goals)), 0),
            round(math.fsum(site.per_type("cost")[goals.type_index]), 9),
        )

    def is_whole(self) -> bool:
        """Whether the verifier would ask for no more nodes than the fixed ones."""
        site, nodes, budget = self.site, self.fixed, self.site.spec.budget
        if not len(nodes) or link_graph.breaks(site, nodes.on_target()):
            return False
        trials = (
            run_trials(site, nodes, site.error) if site.error and not nodes.deployed.all() else None
        )
        if trials and trials.held(site).sum() < MUST_HOLD * TRIALS:
            return False
        if budget is not None and len(nodes) >= budget:
            return len(nodes) == budget
        return measure_coverage(site, nodes).short <= self.allowed_uncovered

    def better(self, first: Layout, second: Layout) -> Layout:
        """The goals with the better grade; the first in a tie."""
        return first if first is second else min(first, second, key=self.grade)
