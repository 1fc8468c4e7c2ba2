"""Says in words what has changed since a plan was last known to need no repair."""

from __future__ import annotations

from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.model.formatting import format_ids


def describe_causes(before: Task | None, now: Task) -> str:
    """Compare what two tasks are about. `before` is None if the mission has just been resumed."""
    if before is None:
        return "the mission has started or resumed"
    old, new = before.plan, now.plan
    was = {node.id: node for node in old.placed}
    changed = [node for node in new.placed if node != was.get(node.id)]
    lost = [node.id for node in changed if node.state == "lost"]
    placed = [node.id for node in changed if node.state == "deployed"]
    causes = {
        f"{format_ids(lost)} lost": lost,
        f"{format_ids(placed)} placed, moved or restored": placed,
        "the map has changed": before.grid != now.grid,
        "the spec has changed": old.spec != new.spec,
        "the measured links have changed": old.measured != new.measured,
        "a robot has driven a new passage": old.driven != new.driven,
        "the places that robots cannot reach have changed": old.unreachable != new.unreachable,
    }
    return ", ".join(cause for cause, applies in causes.items() if applies) or "a check has failed"
