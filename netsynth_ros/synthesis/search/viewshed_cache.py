"""Find the sample cells that are visible from a pose, and cache them.

Poses lie on lattices, so the search tries the same ones again and again. The cache is a
direct-mapped hash table: a new pose overwrites the one in its hash slot. The viewsheds themselves
are appended to an arena, which is emptied all at once when it is full.
"""

from __future__ import annotations

import math

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.geometry import placement_error, sight
from netsynth_ros.synthesis.search.state import (
    FOV,
    SENSING_RADIUS,
    TYPE,
    YAW,
    NodePose,
    SearchState,
    ViewshedCache,
    X,
    Y,
)

_EPOCH, _START, _STOP = 4, 5, 6  # the columns of `ViewshedCache.entries` that follow the pose


@inlined_fast_math
def placement_sample(search: SearchState, pose: NodePose, slot: int, layer: int) -> NodePose:
    """Return where a goal at `pose` ends up in one layer, under the placement error.

    The offset is seeded by the slot and the layer, so it follows the goal as that walks and two
    poses are compared under the same error. The result is rounded to a lattice, so that
    neighbouring poses share their cached viewsheds.
    """
    rules = search.rules
    if not rules.error:
        return pose
    pitch = rules.placement_pitch
    seed = rules.placement_seed + slot * rules.layers + layer
    x, y = placement_error.sample_position(
        search.passability.drivable, pose[X], pose[Y], rules.error, seed
    )
    return (
        (math.floor(x / pitch) + 0.5) * pitch,
        (math.floor(y / pitch) + 0.5) * pitch,
        pose[YAW],
        pose[TYPE],
    )


@inlined_fast_math
def find_viewshed(cache: ViewshedCache, pose: NodePose) -> tuple[int, int]:
    """Return the start and stop of the pose's runs in the arena, valid until the next call."""
    x, y, yaw, type_index = pose
    key = int(x * 64) * 73856093 + int(y * 64) * 19349663 + int(yaw * 64) * 83492791
    key += type_index * 977
    entry = cache.entries[(key ^ (key >> 17) ^ (key >> 6)) & (len(cache.entries) - 1)]
    is_same = entry[X] == x and entry[Y] == y and entry[YAW] == yaw and entry[TYPE] == type_index
    if not (is_same and entry[_EPOCH] == cache.counters.epoch):
        start = _append_viewshed(cache, pose)
        entry[X], entry[Y], entry[YAW], entry[TYPE] = x, y, yaw, type_index
        entry[_EPOCH] = cache.counters.epoch
        entry[_START] = start
        entry[_STOP] = cache.counters.used
    return int(entry[_START]), int(entry[_STOP])


@leaf
def _append_viewshed(cache: ViewshedCache, pose: NodePose) -> int:
    """Compute the pose's viewshed, append it to the arena, and return where it starts."""
    x, y, yaw, type_index = pose
    radius = cache.node_types[type_index, SENSING_RADIUS]
    fov = cache.node_types[type_index, FOV]
    count = sight.cast_viewshed(cache.sight_table, x, y, radius, yaw, fov, cache.beams, cache.runs)
    if cache.counters.used + count > len(cache.arena):
        cache.counters.used = 0
        cache.counters.epoch += 1

    # Turn runs of cells into runs of sample cells. Multiplying by the reciprocal is faster than
    # integer division, and the halves keep its rounding error from changing the result.
    start = used = cache.counters.used
    stride = cache.rules.stride
    per_stride = 1 / stride
    round_up = stride - cache.rules.first_column - 0.5
    for index in range(count):
        row_offset = cache.runs[index, 0] - cache.rules.first_row
        row = int((row_offset + 0.5) * per_stride)
        if row * stride == row_offset:
            first = int((cache.runs[index, 1] + round_up) * per_stride)
            stop = int((cache.runs[index, 2] + round_up) * per_stride)
            if stop > first:
                cache.arena[used, 0], cache.arena[used, 1], cache.arena[used, 2] = row, first, stop
                used += 1
    cache.counters.used = used
    return start
