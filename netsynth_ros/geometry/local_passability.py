"""A quick, local test of whether robots can still get round one more node."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.floor import LEAST_AREA
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array

_TIE = 1e-6
_DETOUR = 3.0  # m² of standing room in which a way round a node must be found
_CRUMB = 0.2  # m² that several nodes together may shut in
_FOR_ERROR = 0.7  # share of the tolerance by which a goal's berth is widened, as a second test


class PassabilityGrid(NamedTuple):
    """What the local test works on. Each of the two levels has a berth, and a ring just outside.

    The first is the true berth. The second is widened for the error with which goals land.
    """

    room: Array
    inflation_radii: Array
    rings: Array  # per level: x and y steps that go once round, each beside the last
    taken: Array  # per level and cell: the nodes within their berth of it
    limits: Array  # cells in a crumb, in a scrap, and in a detour
    marks: Array  # per cell: the last flood that reached it; and at [-1], the last flood
    queue: Array


def passability_grid(
    room: Array, inflation_radius: float, error: float, resolution: float
) -> PassabilityGrid:
    """With no node on it yet. A berth of 0 tests nothing."""
    inflation_radii = np.array(
        sorted({inflation_radius, inflation_radius + _FOR_ERROR * error})
        if inflation_radius
        else [],
        float,
    )
    rings = [_ring(radius + 0.75) for radius in inflation_radii]
    padded = np.zeros((len(rings), max(map(len, rings), default=0), 2), np.int64)
    for level, ring in enumerate(rings):
        padded[level] = ring[np.minimum(np.arange(padded.shape[1]), len(ring) - 1)]
    limits = np.ceil(np.array([_CRUMB, 0.95 * LEAST_AREA, _DETOUR]) / resolution**2).astype(
        np.int64
    )
    limits[2] += 4 * padded.shape[1]
    taken = np.zeros((len(inflation_radii), *room.shape), np.int16)
    marks = np.zeros(room.size * bool(inflation_radius) + 1, np.int32)
    return PassabilityGrid(
        room, inflation_radii, padded, taken, limits, marks, np.empty(limits[2] + 8, np.int64)
    )


def _ring(radius: float) -> Array:
    """The cells just outside a disc, in order round it, each beside the last."""
    x, y, ring = math.ceil(radius), 0, []
    while x > 0:
        ring.append((x, y))
        x, y = (x - 1, y) if math.hypot(x - 1, y) >= radius else (x, y + 1)
    for _ in range(3 * (quarter := len(ring))):
        ring.append((-ring[-quarter][1], ring[-quarter][0]))
    return np.array(ring)


def lay_all(passability: PassabilityGrid, layout: Layout) -> None:
    """Put these nodes on the lanes."""
    for taken, inflation_radius in zip(passability.taken, passability.inflation_radii):
        mark_all(
            taken,
            layout.xy.copy(),
            np.where(layout.deployed, passability.inflation_radii[0], inflation_radius),
        )


@kernel
def mark_all(taken: Array, xy: Array, inflation_radii: Array) -> None:
    """Count these nodes in."""
    for node in range(len(xy)):
        mark(taken, xy[node, 0], xy[node, 1], inflation_radii[node], 1)


@leaf
def mark(taken: Array, x: float, y: float, inflation_radius: float, change: int) -> None:
    """Count a node in or out of the cells whose centre is nearer than its berth."""
    height, width = taken.shape
    for row in range(
        max(math.floor(y - inflation_radius), 0), min(math.ceil(y + inflation_radius), height)
    ):
        for column in range(
            max(math.floor(x - inflation_radius), 0), min(math.ceil(x + inflation_radius), width)
        ):
            if _within(column, row, x, y, inflation_radius):
                taken[row, column] += change


@leaf
def _within(column: int, row: int, x: float, y: float, inflation_radius: float) -> bool:
    return (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2 < (inflation_radius - _TIE) ** 2


@kernel
def all_keep_open(passability: PassabilityGrid, xy: Array) -> Array:
    """`keeps_open` for each point."""
    result = np.empty(len(xy), np.bool_)
    for index in range(len(xy)):
        result[index] = keeps_open(passability, xy[index, 0], xy[index, 1])
    return result


@leaf
def keeps_open(passability: PassabilityGrid, x: float, y: float) -> bool:
    """Whether robots can still get round a node here, close by. The answer may be a needless no.

    A way through the berth can be led along the ring instead, if that is open in one arc. If it is
    open in several, all that are more than scraps must meet in a short flood.
    """
    for level in range(len(passability.inflation_radii)):
        ring, arcs = passability.rings[level], 0
        was_open = _is_open(passability, level, int(x) + ring[-1, 0], int(y) + ring[-1, 1])
        for step in range(len(ring)):
            is_open = _is_open(passability, level, int(x) + ring[step, 0], int(y) + ring[step, 1])
            arcs, was_open = arcs + (is_open and not was_open), is_open
        if arcs > 1 and not _arcs_meet(passability, level, x, y):
            return False
    return True


@leaf
def _is_open(passability: PassabilityGrid, level: int, column: int, row: int) -> bool:
    inside = 0 <= row < passability.room.shape[0] and 0 <= column < passability.room.shape[1]
    return inside and passability.room[row, column] and not passability.taken[level, row, column]


@leaf
def _arcs_meet(passability: PassabilityGrid, level: int, x: float, y: float) -> bool:
    ring, width, large = passability.rings[level], passability.room.shape[1], 0
    passability.marks[-1] += 1
    for step in range(len(ring)):
        column, row = int(x) + ring[step, 0], int(y) + ring[step, 1]
        if (
            _is_open(passability, level, column, row)
            and passability.marks[row * width + column] != passability.marks[-1]
        ):
            most = passability.limits[1 if large else 2]
            size, meets_node = _flood(passability, level, x, y, row * width + column, most)
            # What another node bounds may grow when that one moves.
            large += size >= passability.limits[0 if meets_node else 1]
            if large > 1:
                return False
    return True


@leaf
def _flood(
    passability: PassabilityGrid, level: int, x: float, y: float, start: int, most: int
) -> tuple[int, bool]:
    """Mark up to `most` open cells outside the berth; how many, and whether a node bounds them."""
    height, width = passability.room.shape
    queue, marks, inflation_radius = (
        passability.queue,
        passability.marks,
        passability.inflation_radii[level],
    )
    queue[0], marks[start] = start, marks[-1]
    head, size, meets_node = 0, 1, False
    while head < size < most:
        here_row, here_column = divmod(queue[head], width)
        head += 1
        for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            row, column = here_row + down, here_column + right
            if 0 <= row < height and 0 <= column < width and passability.room[row, column]:
                if passability.taken[level, row, column]:
                    meets_node = True
                elif marks[row * width + column] != marks[-1] and not _within(
                    column, row, x, y, inflation_radius
                ):
                    marks[row * width + column], queue[size] = marks[-1], row * width + column
                    size += 1
    return size, meets_node
