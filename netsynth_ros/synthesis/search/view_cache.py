"""The samples that a pose covers, remembered for poses that come again."""

from __future__ import annotations

import math

from netsynth_ros.compiled import inlined, leaf
from netsynth_ros.geometry import placement_error, sight
from netsynth_ros.synthesis.search.state import FOV, SIGHT, NodePose, Search, Views


@inlined
def landing_of(search: Search, pose: NodePose, slot: int, layer: int) -> NodePose:
    """Where the goal in a slot lands in one layer. Its offset follows it as it walks.

    Landings are put on a lattice, so that neighbouring poses share their views.
    """
    rules, pitch = search.rules, search.rules.landing_pitch
    if not rules.error:
        return pose
    seed = rules.landing_seed + slot * rules.layers + layer
    x, y = placement_error.off_target(search.passability.room, pose[0], pose[1], rules.error, seed)
    return (
        (math.floor(x / pitch) + 0.5) * pitch,
        (math.floor(y / pitch) + 0.5) * pitch,
        pose[2],
        pose[3],
    )


@inlined
def view_of(views: Views, pose: NodePose) -> tuple[int, int]:
    """Where in the arena the pose's runs of samples start and stop, until the next call."""
    x, y, yaw, kind = pose
    mixed = int(x * 64) * 73856093 + int(y * 64) * 19349663 + int(yaw * 64) * 83492791 + kind * 977
    key = views.keys[(mixed ^ (mixed >> 17) ^ (mixed >> 6)) & (len(views.keys) - 1)]
    same = key[0] == x and key[1] == y and key[2] == yaw and key[3] == kind
    if not (same and key[4] == views.fill.epoch):
        start = _store(views, pose)
        key[0], key[1], key[2], key[3] = x, y, yaw, kind
        key[4], key[5], key[6] = views.fill.epoch, start, views.fill.used
    return int(key[5]), int(key[6])


@leaf
def _store(views: Views, pose: NodePose) -> int:
    """Append the pose's view to the arena, emptying it first if it is full; return its start."""
    x, y, yaw, kind = pose
    radius, fov = views.kinds[kind, SIGHT], views.kinds[kind, FOV]
    count = sight.cast(views.table, x, y, radius, yaw, fov, views.beams, views.runs)
    if views.fill.used + count > len(views.arena):
        views.fill.used = 0
        views.fill.epoch += 1
    start = used = views.fill.used
    stride, per_stride = views.rules.stride, 1 / views.rules.stride
    round_up = stride - views.rules.first_column - 0.5
    for index in range(count):
        above = views.runs[index, 0] - views.rules.first_row
        row = int((above + 0.5) * per_stride)
        if row * stride == above:
            first = int((views.runs[index, 1] + round_up) * per_stride)
            stop = int((views.runs[index, 2] + round_up) * per_stride)
            if stop > first:
                views.arena[used, 0], views.arena[used, 1], views.arena[used, 2] = row, first, stop
                used += 1
    views.fill.used = used
    return start
