"""Re-anchoring: move a plan's coordinates along with the walls when SLAM moves the map.

A deployed node stays where it is in the building. When a loop closure shifts the building in the
map frame, the node's stored pose must shift with it.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from netsynth_ros.deployment.map_tracking.alignment import AlignmentError, MapAlignment
from netsynth_ros.deployment.map_tracking.mask_warping import moved_mask, rigid_fit
from netsynth_ros.deployment.map_tracking.scan_matching import (
    RigidTransform,
    ScanMatcher,
    to_complex,
)
from netsynth_ros.model.amendment import Feature
from netsynth_ros.model.grid import Array, Grid, Mask
from netsynth_ros.model.plan import Plan, Track, base_place, spot_at
from netsynth_ros.model.spec import masks_of


class Reanchored(NamedTuple):
    """A plan on a new map.

    Attributes:
        plan: The plan in the new map's coordinates. It is the same object if nothing has moved.
        walls: The wall points against which to align the next map.
        max_displacement: The farthest that any position was moved, in metres.
        features: The storey's pose, stops and masks on the new map, if they have moved.
    """

    plan: Plan
    walls: Array
    max_displacement: float = 0.0
    features: Mapping[str, Feature] = {}


def reanchor(
    plan: Plan,
    old_walls: Array | None,
    grid: Grid,
    storey: str = "",
    features: Mapping[str, Feature] | None = None,
) -> Reanchored:
    """Move the plan's nodes, and every other place in it, along with the walls round them.

    A plan that has only unclaimed goals, with no base, mask, spot or track, is left as it is,
    since a repair can replace those goals.

    Args:
        plan: The plan on the previous map.
        old_walls: The `walls` that the previous call returned, or None for the first map.
        grid: The new map.
        storey: In a building, the storey that it is of. Nothing on another one moves.
        features: That storey's `Building.features`.

    Raises:
        AlignmentError: A node is claimed, deployed or lost, and the walls round it cannot be
            found in the new map, or fit it in more than one way.
    """
    matcher = ScanMatcher(grid, plan.spec.occupied_threshold)
    is_fixed = [node.state != "planned" for node in plan.nodes if node.storey == storey]
    positions = _positions_of(plan, storey)
    masks, features = masks_of(plan.spec), features or {}
    has_more_than_goals = any(is_fixed) or len(positions) > len(is_fixed) + len(plan.robots)
    if old_walls is None or not (has_more_than_goals or masks or features):
        return Reanchored(plan, matcher.sample())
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
    max_displacement = float(abs(moved - positions).max(initial=0))
    plan = _with_positions(plan, storey, moved, transforms)
    for name, mask in masks.items():
        new: Any = {name: moved_mask(mask, alignment)}
        plan = replace(plan, spec=replace(plan.spec, **new))
        shift = np.hypot(*(new[name].corners - mask.corners).T).max()
        max_displacement = max_displacement or float(shift)
    if features:
        features, shift = _moved_features(features, alignment, old_walls)
        max_displacement = max(max_displacement, shift)
    return Reanchored(plan, matcher.sample(), max_displacement, features)


def _moved_features(
    features: Mapping[str, Feature], alignment: MapAlignment, old_walls: Array
) -> tuple[dict[str, Feature], float]:
    """Move a storey's stops and masks, and change its pose so that it stays put in the building.

    Also returns the farthest that a stop has moved, in metres.
    """
    moved: dict[str, Feature] = {
        key: moved_mask(mask, alignment) for key, mask in features.items() if isinstance(mask, Mask)
    }
    places: dict[str, Any] = {key: value for key, value in features.items() if key not in moved}
    x, y, yaw = places.pop("pose")
    # Where a map bends, it is at the stops that the storeys must go on meeting.
    anchors = to_complex(list(places.values())) if places else old_walls[:1]
    transforms = alignment.transforms_at(anchors, np.zeros(len(anchors), bool))
    before = anchors[:, None] + np.array([0, 1, 1j, -1, -1j])  # so that one stop fixes a turn too
    after = np.array([transform(points) for transform, points in zip(transforms, before)])
    moved |= {key: (xy.real, xy.imag) for key, xy in zip(places, after[:, 0].tolist())}
    back = rigid_fit(after.ravel(), before.ravel())
    origin = complex(x, y) + cmath.rect(1, yaw) * complex(back.translation)
    turn = math.remainder(yaw + cmath.phase(back.rotation), math.tau)
    moved["pose"] = origin.real, origin.imag, turn
    return moved, float(abs(after - before)[:, 0].max())


def _positions_of(plan: Plan, storey: str) -> Array:
    """Return a storey's nodes, spots, robots, tracks and base as complex points, in that order."""
    nodes = [(node.x, node.y) for node in plan.nodes if node.storey == storey]
    spots = [(spot.x, spot.y) for spot in plan.unreachable if spot.storey == storey]
    driven = [xy for track in plan.driven if track.storey == storey for xy in track.points]
    bases = [base.xy] if (base := base_place(plan.spec)) and base.storey == storey else []
    return to_complex([*nodes, *spots, *plan.robots.values(), *driven, *bases])


def _with_positions(
    plan: Plan, storey: str, positions: Array, transforms: Sequence[RigidTransform]
) -> Plan:
    """Put new positions, in the order of `_positions_of`, into the plan, and turn its nodes."""
    # Each step below takes its own share from this one iterator.
    xy = ((position.real, position.imag) for position in positions.tolist())
    moved = {}
    for node, transform in zip((n for n in plan.nodes if n.storey == storey), transforms):
        (x, y), yaw = next(xy), node.yaw + cmath.phase(transform.rotation)
        moved[node.id] = replace(node, x=x, y=y, yaw=math.remainder(yaw, math.tau))
    spots = [
        spot_at(*next(xy), s.radius, storey) if s.storey == storey else s for s in plan.unreachable
    ]
    robots = dict(zip(plan.robots, xy))
    driven = [
        Track(tuple(next(xy) for _ in track.points), storey) if track.storey == storey else track
        for track in plan.driven
    ]
    return replace(
        plan,
        spec=replace(plan.spec, base=next(xy, plan.spec.base)),
        nodes=tuple(moved.get(node.id, node) for node in plan.nodes),
        unreachable=tuple(spots),
        robots=robots,
        driven=tuple(driven),
        # No radio has really moved, so the measurements that held are of the new places.
        measured=plan.current_measurements,
        measured_at={},
    )
