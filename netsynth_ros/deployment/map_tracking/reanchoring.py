"""Re-anchoring: move a plan's coordinates along with the walls when SLAM moves the map.

A deployed node stays where it is in the building. When a loop closure shifts the building in the
map frame, the node's stored pose must shift with it.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsynth_ros.deployment.map_tracking.alignment import AlignmentError, MapAlignment
from netsynth_ros.deployment.map_tracking.scan_matching import (
    RigidTransform,
    ScanMatcher,
    to_complex,
)
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan, Track


class Reanchored(NamedTuple):
    """A plan on a new map.

    Attributes:
        plan: The plan in the new map's coordinates. It is the same object if nothing has moved.
        walls: The wall points against which to align the next map.
        max_displacement: The farthest that any position was moved, in metres.
    """

    plan: Plan
    walls: Array
    max_displacement: float = 0.0


def reanchor(plan: Plan, old_walls: Array | None, grid: Grid) -> Reanchored:
    """Move the plan's nodes, and every other place in it, along with the walls round them.

    A plan that has only unclaimed goals, with no base, spot or track, is left as it is,
    since a repair can replace those goals.

    Args:
        plan: The plan on the previous map.
        old_walls: The `walls` that the previous call returned, or None for the first map.
        grid: The new map.

    Raises:
        AlignmentError: A node is claimed, deployed or lost, and the walls round it cannot be
            found in the new map, or fit it in more than one way.
    """
    matcher = ScanMatcher(grid, plan.spec.occupied_threshold)
    is_fixed = [node.state != "planned" for node in plan.nodes]
    if old_walls is None or not (
        any(is_fixed) or plan.spec.base or plan.unreachable or plan.driven
    ):
        return Reanchored(plan, matcher.sample())
    positions = _positions_of(plan)
    required = np.pad(is_fixed, (0, len(positions) - len(is_fixed)))
    try:
        alignment = MapAlignment(old_walls, matcher)
        transforms = alignment.transforms_at(positions, required)
    except AlignmentError:
        if any(is_fixed):
            raise
        return Reanchored(plan, matcher.sample())
    if not alignment.has_moved:
        return Reanchored(plan, matcher.sample(old_walls))
    moved = np.array([transform(position) for transform, position in zip(transforms, positions)])
    max_displacement = float(abs(moved - positions).max())
    return Reanchored(_with_positions(plan, moved, transforms), matcher.sample(), max_displacement)


def _positions_of(plan: Plan) -> Array:
    """Return the nodes, unreachable spots, robots, tracks and base as complex points, in order."""
    nodes = [(node.x, node.y) for node in plan.nodes]
    spots = [(spot.x, spot.y) for spot in plan.unreachable]
    bases = [plan.spec.base] if plan.spec.base else []
    driven = [xy for track in plan.driven for xy in track.points]
    return to_complex([*nodes, *spots, *plan.robots.values(), *driven, *bases])


def _with_positions(plan: Plan, positions: Array, transforms: Sequence[RigidTransform]) -> Plan:
    """Put new positions, in the order of `_positions_of`, into the plan, and turn its nodes."""
    # Each zip below takes its own share from this one iterator.
    xy = ((position.real, position.imag) for position in positions.tolist())
    nodes = []
    for node, transform, (x, y) in zip(plan.nodes, transforms, xy):
        yaw = math.remainder(node.yaw + cmath.phase(transform.rotation), math.tau)
        nodes.append(replace(node, x=x, y=y, yaw=yaw))
    spots = tuple(spot._replace(x=x, y=y) for spot, (x, y) in zip(plan.unreachable, xy))
    robots = dict(zip(plan.robots, xy))
    driven = tuple(Track(tuple(next(xy) for _ in track.points)) for track in plan.driven)
    spec = replace(plan.spec, base=next(xy, None))
    # No radio has really moved, so the measurements that held are taken to be of the new places.
    return replace(
        plan,
        nodes=tuple(nodes),
        unreachable=spots,
        robots=robots,
        driven=driven,
        spec=spec,
        measured=plan.current_measurements,
        measured_at={},
    )
