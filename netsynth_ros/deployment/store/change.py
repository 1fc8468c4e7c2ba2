"""A change to the goals, computed from one plan and applied to a later one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report


@dataclass(frozen=True)
class Change:
    """A goal that moves is in both `withdrawn` and `added`. `solver_stats` tells how it was found."""

    withdrawn: tuple[Node, ...]
    added: tuple[Node, ...]
    solver_stats: Report

    def applied_to(self, plan: Plan) -> list[Node]:
        """The unclaimed goals that the plan has once it is changed."""
        gone = {node.id for node in self.withdrawn}
        return [*(n for n in plan.planned if n.id not in gone), *self.added]


def change_between(before: Plan, after: Plan) -> Change:
    """What a job did to the goals. One that is the same but for its id is no change."""
    solver_stats = Report().with_solver_stats(after.report or Report())
    return Change(_not_among(before, after), _not_among(after, before), solver_stats)


def _not_among(plan: Plan, other: Plan) -> tuple[Node, ...]:
    """The plan's goals that the other lacks. With no separation, several may be alike."""
    alike, lacking = Counter(map(_build, other.goals)), []
    for node in sorted(plan.goals, key=lambda node: node.state == "planned"):
        alike[_build(node)] -= 1
        lacking += [node] * (alike[_build(node)] < 0)
    return tuple(lacking)


def _build(node: Node) -> Hashable:
    """All that coverage and links depend on."""
    return node.role, node.type, node.x, node.y, node.yaw
