"""A change to the goals, computed from one revision and applied to a later one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report


@dataclass(frozen=True)
class Change:
    """A goal that moves is in both `withdrawn` and `added`. `report` tells how it was found."""

    withdrawn: tuple[Node, ...]
    added: tuple[Node, ...]
    report: Report


def change_between(before: Plan, after: Plan) -> Change:
    """What a repair did to the goals."""
    old, new = ({(node.id, build(node)): node for node in goals(plan)} for plan in (before, after))
    return Change(
        tuple(node for key, node in old.items() if key not in new),
        tuple(node for key, node in new.items() if key not in old),
        after.report or Report(),
    )


def goals(plan: Plan) -> list[Node]:
    """The nodes that are still to be placed."""
    return [node for node in plan.nodes if node.state in ("planned", "claimed")]


def build(node: Node) -> Hashable:
    """All that coverage and links depend on."""
    return node.role, node.type, node.x, node.y, node.yaw


def substance(plan: Plan) -> Hashable:
    """Equal for plans that need the same repair: ids and most claims do not count."""
    nodes = frozenset(
        # A replacement that is no longer needed can only be withdrawn once it is unclaimed.
        (build(node), node.state if node.replaces else node.state == "deployed")
        for node in plan.live
    )
    return plan.spec, plan.unreachable, len(plan.live), nodes
