"""What walls do to a link.

Every radio is one rule: each wall on the way multiplies the range by a factor. The factor is 1
for `disk`, 0 for `line_of_sight`, and 10^(-wall_loss / (10 n)) for `path_loss`, which is the
log-distance law  margin = 10 n log10(range / distance) - wall_loss * walls.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.compiled import leaf
from netsynth_ros.geometry.sight import EPS, snapped
from netsynth_ros.model.grid import Array

End = tuple[float, float, float]  # x, y, and how far from there the radio may land

ONE_WALL = 0.5  # metres; a laser draws both faces of a wall, and the shelf before it


class AttenuationMap(NamedTuple):
    """What lies between radios."""

    walls: Array  # per cell: 0 if open, else 1 plus the dB that it takes beyond other walls
    factor: float  # the share of its range that a radio keeps past one wall
    gap: float  # cells; walls this close together count as one
    per_db: float  # the share of its range that a radio keeps for each further dB


def walls_crossed(walls: Array, gap: float, a: Array, b: Array) -> Array:
    """How many lie between each pair of points."""
    reach = 2.0**1000
    left = ranges_left(AttenuationMap(walls, 0.5, gap, 1.0), a, b, np.full(len(a), reach))
    return np.log2(reach / np.maximum(left, 1.0)).round()


def ranges_left(
    attenuation_map: AttenuationMap,
    a: Array,
    b: Array,
    reach: Array,
    error_a: ArrayLike = 0.0,
    error_b: ArrayLike = 0.0,
) -> Array:
    """The range that walls and errors leave between pairs of points; negative if too little."""
    ends = np.empty((2, len(a), 3))
    for end, xy, error in zip(ends, (a, b), (error_a, error_b)):
        end[:, :2], end[:, 2] = xy, error
    ranges = np.array(reach, float)
    _shorten(attenuation_map, ends[0], ends[1], ranges)
    return ranges


@leaf
def sure_range(attenuation_map: AttenuationMap, a: End, b: End, reach: float) -> float:
    """`range_between` wherever within its error each end lands, less both errors.

    Walls are tried on lines side by side, at most two cells apart.
    """
    dx, dy = b[0] - a[0], b[1] - a[1]
    length, errors = math.hypot(dx, dy), a[2] + b[2]
    least = reach
    lines = math.ceil(max(a[2], b[2]) / 2) if length > EPS else 0
    for line in range(-lines, lines + 1 if len(attenuation_map.walls) else -lines):
        if length + errors > least + EPS:
            break
        x, y = (-dy * line / lines / length, dx * line / lines / length) if line else (0.0, 0.0)
        x0, y0, x1, y1 = a[0] + a[2] * x, a[1] + a[2] * y, b[0] + b[2] * x, b[1] + b[2] * y
        least = min(least, range_between(attenuation_map, x0, y0, x1, y1, reach))
    return least - errors if length + errors <= least + EPS else -1.0


@leaf
def _shorten(attenuation_map: AttenuationMap, a: Array, b: Array, ranges: Array) -> None:
    for i in range(len(a)):
        ends = (a[i, 0], a[i, 1], a[i, 2]), (b[i, 0], b[i, 1], b[i, 2])
        ranges[i] = sure_range(attenuation_map, ends[0], ends[1], ranges[i])


@leaf
def range_between(
    attenuation_map: AttenuationMap, x0: float, y0: float, x1: float, y1: float, reach: float
) -> float:
    """What the walls between two points leave of `reach`, or -1 if that is too little to link.

    A wall is a stretch of blocking cells with no break longer than the gap. The seam between two
    blocking cells blocks too, along a side or at a corner, while grazing one cell does not.
    """
    length, walls = math.hypot(x1 - x0, y1 - y0), attenuation_map.walls
    if length < EPS:
        return reach
    x0, y0, x1, y1 = snapped(x0), snapped(y0), snapped(x1), snapped(y1)
    column, step_x, next_x, per_column = _crossings(x0, x1)
    row, step_y, next_y, per_row = _crossings(y0, y1)
    on_vertical = int(step_x == 0 and x0 == column)
    on_horizontal = int(step_y == 0 and y0 == row)
    tie, entered, left_wall, pinch, worst = 1e-9, 0.0, -math.inf, 0, 1
    while True:
        level = _level(walls, row, column)
        level = level and min(level, _level(walls, row - on_horizontal, column - on_vertical))
        leaves = min(next_x, next_y)
        if level or pinch:
            if (entered - left_wall) * length > attenuation_map.gap + tie:
                reach, worst = reach * attenuation_map.factor, 1
            while worst < max(level, pinch):
                reach, worst = reach * attenuation_map.per_db, worst + 1
            if length > reach + EPS:
                return -1.0
            left_wall = leaves if level else entered
        if leaves >= 1 - tie:
            return reach
        entered, cross_x, cross_y = leaves, next_x <= next_y + tie, next_y <= next_x + tie
        pinch = 0
        if cross_x and cross_y:
            pinch = min(_level(walls, row + step_y, column), _level(walls, row, column + step_x))
        elif on_vertical + on_horizontal:
            pinch = _pinch_on_line(walls, row, column, step_x, step_y)
        if cross_x:
            column, next_x = column + step_x, next_x + per_column
        if cross_y:
            row, next_y = row + step_y, next_y + per_row


@leaf
def _pinch_on_line(walls: Array, row: int, column: int, step_x: int, step_y: int) -> int:
    """The weaker side of a path along a grid line, from this cell into the next."""
    weaker = 255
    for side in range(2):
        j, i = row - side * abs(step_x), column - side * abs(step_y)
        weaker = min(weaker, max(_level(walls, j, i), _level(walls, j + step_y, i + step_x)))
    return weaker


@leaf
def _crossings(start: float, end: float) -> tuple[int, int, float, float]:
    """The first cell along one axis, the step, and when the first and each next line is met."""
    if end > start:
        cell = math.floor(start)
        return cell, 1, (cell + 1 - start) / (end - start), 1 / (end - start)
    if end < start:
        cell = math.ceil(start) - 1
        return cell, -1, (start - cell) / (start - end), 1 / (start - end)
    return math.floor(start), 0, math.inf, math.inf


@leaf
def _level(walls: Array, row: int, column: int) -> int:
    inside = 0 <= row < walls.shape[0] and 0 <= column < walls.shape[1]
    return np.int64(walls[row, column]) if inside else 1  # type: ignore[return-value]
