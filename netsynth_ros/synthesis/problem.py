"""What every method is asked: which goals to add to the nodes that stay."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import links
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.geometry.site import Site
from netsynth_ros.geometry.verifier import crowded_pairs
from netsynth_ros.model.grid import Array


class Grade(NamedTuple):
    """How good some goals are. Lower is better, and an earlier field outranks a later one."""

    forbidden: int  # goals that are misplaced, crowded, or beyond the budget or the stock
    breaks: int  # further parts of the network, and nodes that must not be critical but are
    shortfall: int  # cells that must still be covered
    cost: float

    @property
    def meets_spec(self) -> bool:
        """Whether nothing is left to mend."""
        return not any(self[:3])


@dataclass(frozen=True)
class Problem:
    """A site and the nodes on it that stay. A fresh plan has no fixed nodes."""

    site: Site
    fixed: Layout

    @property
    def allowed_short(self) -> int:
        """The floor cells that may stay short. Under a budget, every cell is worth covering."""
        return 0 if self.site.spec.budget else self.site.allowed_short

    def need(self, goals: Layout) -> Array:
        """The residual k - k_u of each cell under the fixed nodes and `goals`; 0 off the floor."""
        count = measure_coverage(self.site, self.fixed + goals).count
        return np.maximum(self.site.spec.k - count, 0) * self.site.floor

    def stock_left(self, goals: Layout) -> Array:
        """How many of each kind remain once the fixed nodes and `goals` are taken."""
        used = np.bincount((self.fixed + goals).kind, minlength=len(self.site.kinds))
        return self.site.per_kind("stock") - used

    def room(self) -> float:
        """The most goals that the budget and the stock allow."""
        in_stock = np.maximum(self.stock_left(Layout.at()), 0).sum()
        return float(max(min((self.site.spec.budget or math.inf) - len(self.fixed), in_stock), 0))

    def grade(self, goals: Layout) -> Grade:
        """Grade the goals on the map's own cells."""
        site, present = self.site, self.fixed + goals
        crowded = crowded_pairs(site, present.xy).max(axis=1, initial=0) >= len(self.fixed)
        overdrawn = self.stock_left(goals)[goals.kind] < 0
        forbidden = (~site.stands(goals.xy)).sum() + crowded.sum() + overdrawn.sum()
        pairs = links.link_pairs(site, present)
        labels = links.label_parts(len(present) + (site.base is not None), pairs)
        breaks = int(labels.max(initial=0))
        if site.spec.connectivity == 2:
            breaks = breaks * (len(present) + 1) + len(links.critical_nodes(len(present), pairs))
        return Grade(
            int(forbidden + max(len(goals) - self.room(), 0)),
            breaks,
            max(measure_coverage(site, present).short - self.allowed_short, 0),
            round(math.fsum(site.per_kind("cost")[goals.kind]), 9),
        )

    def is_whole(self) -> bool:
        """Whether the fixed nodes leave nothing to add."""
        if not len(self.fixed):
            return False
        grade, budget = self.grade(Layout.at()), self.site.spec.budget
        if budget is None:
            return grade.meets_spec
        unused = budget - len(self.fixed)
        return not grade.breaks and (unused == 0 or (unused > 0 and not grade.shortfall))

    def better(self, first: Layout, second: Layout) -> Layout:
        """The goals with the better grade; the first in a tie."""
        return first if first is second else min(first, second, key=self.grade)
