"""A change to the goals, computed from one plan and applied to a later one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report


@dataclass(frozen=True)
class Change:
    """What a repair or a search does to the goals.

    Attributes:
        withdrawn: The goals that go. One that moves is here with its old pose.
        added: The goals that come. One that moves is here with its new pose.
        solver_stats: A report with nothing in it but how the change was found.
        residual_area: For a repair, the m² of floor that were not covered before it.
    """

    withdrawn: tuple[Node, ...]
    added: tuple[Node, ...]
    solver_stats: Report
    residual_area: float = 0.0

    def applied_to(self, plan: Plan) -> list[Node]:
        """Return the unclaimed goals that the plan has once it is changed."""
        gone = {node.id for node in self.withdrawn}
        return [*(n for n in plan.planned if n.id not in gone), *self.added]


def change_between(before: Plan, after: Plan) -> Change:
    """Compare the goals of two plans. One that is the same but for its id is no change."""
    solver_stats = Report().with_solver_stats(after.report or Report())
    return Change(_not_among(before, after), _not_among(after, before), solver_stats)


def _not_among(plan: Plan, other: Plan) -> tuple[Node, ...]:
    """Return the plan's goals that the other lacks. With no separation, several may be alike."""
    alike, lacking = Counter(map(_signature, other.goals)), []
    for node in sorted(plan.goals, key=lambda node: node.state == "planned"):
        alike[_signature(node)] -= 1
        if alike[_signature(node)] < 0:
            lacking.append(node)
    return tuple(lacking)


def _signature(node: Node) -> Hashable:
    """Return all that coverage and links depend on."""
    return node.role, node.type, node.x, node.y, node.yaw, node.storey
