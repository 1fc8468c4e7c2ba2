"""Find the goals that lie near some places."""

from __future__ import annotations

from collections.abc import Sequence

from scipy import spatial

from netsynth_ros.model.plan import Node, Place


def goals_near(goals: Sequence[Node], places: Sequence[Place], radius: float) -> set[str]:
    """Return the ids of the goals that are within this distance of a place on their storey."""
    found = set()
    for storey in {place.storey for place in places}:
        if own := [goal for goal in goals if goal.storey == storey]:
            tree = spatial.cKDTree([place.xy for place in places if place.storey == storey])
            distances = tree.query([(goal.x, goal.y) for goal in own])[0]
            found |= {goal.id for goal, distance in zip(own, distances) if distance <= radius}
    return found
