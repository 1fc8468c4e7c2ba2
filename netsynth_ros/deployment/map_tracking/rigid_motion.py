"""Move a pose as a node near it has moved with the map."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable

from netsynth_ros.deployment.protocol import PlanarPose
from netsynth_ros.model.plan import Plan


def moved_like(pose: PlanarPose, before: PlanarPose, after: PlanarPose) -> PlanarPose:
    """Apply to a pose the shift and turn that take `before` to `after`."""
    if before == after:
        return pose
    turn = after[2] - before[2]
    offset = complex(pose[0] - before[0], pose[1] - before[1]) * cmath.rect(1, turn)
    return after[0] + offset.real, after[1] + offset.imag, math.remainder(pose[2] + turn, math.tau)


def mover(before: Plan, after: Plan, storey: str) -> Callable[[PlanarPose], PlanarPose]:
    """Return a function that moves a pose like the nearest node, between two maps of a storey."""
    old, new = (
        [(node.x, node.y, node.yaw) for node in plan.nodes if node.storey == storey]
        for plan in (before, after)
    )
    motions = dict(zip(old, new))

    def move(pose: PlanarPose) -> PlanarPose:
        if pose in motions:
            return motions[pose]
        nearest = min(motions, key=lambda node: math.dist(node[:2], pose[:2]), default=None)
        return moved_like(pose, nearest, motions[nearest]) if nearest else pose

    return move
