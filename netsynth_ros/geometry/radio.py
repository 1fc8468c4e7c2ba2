"""The link model.

Every radio is one rule: each wall on the way multiplies the range by a factor. The factor is 1
for `disk`, 0 for `line_of_sight`, and 10^(-wall_loss / (10 n)) for `path_loss`, which is the
log-distance law  margin = 10 n log10(range / distance) - wall_loss * walls.
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.sight import EPS, snapped
from netsynth_ros.model.grid import Array
from netsynth_ros.model.spec import Spec

End = tuple[float, float, float]  # x, y, and how far from there the radio may land


def wall_factor(spec: Spec) -> float:
    """The share of its range that a radio keeps past one wall."""
    through_wall = 10 ** (-spec.wall_loss / (10 * spec.path_loss_exponent))
    return {"disk": 1.0, "line_of_sight": 0.0, "path_loss": through_wall}[spec.radio]


def margin_db(spec: Spec, ranges: Array, lengths: Array) -> Array:
    """The signal to spare on links of these lengths. Distances under range / 1000 count as that."""
    ratio = ranges / np.maximum(lengths, ranges / 1000)
    return 10 * spec.path_loss_exponent * np.log10(np.maximum(ratio, 1.0))


@leaf
def sure_range(free: Array, factor: float, a: End, b: End, reach: float) -> float:
    """`range_between` wherever within its error each end lands, less both errors.

    Walls are tried on lines side by side, at most two cells apart.
    """
    dx, dy = b[0] - a[0], b[1] - a[1]
    length, errors = math.hypot(dx, dy), a[2] + b[2]
    least = reach
    lines = math.ceil(max(a[2], b[2]) / 2) if length > EPS else 0
    for line in range(-lines, lines + 1 if factor != 1 else -lines):
        if length + errors > least + EPS:
            break
        x, y = (-dy * line / lines / length, dx * line / lines / length) if line else (0.0, 0.0)
        ends = a[0] + a[2] * x, a[1] + a[2] * y, b[0] + b[2] * x, b[1] + b[2] * y
        least = min(least, range_between(free, factor, *ends, reach))
    return least - errors if length + errors <= least + EPS else -1.0


@kernel
def ranges_between(free: Array, factor: float, a: Array, b: Array, reach: Array) -> Array:
    """`sure_range` for each pair of rows of x, y and error."""
    ranges = np.empty(len(a))
    for i in range(len(a)):
        ends = (a[i, 0], a[i, 1], a[i, 2]), (b[i, 0], b[i, 1], b[i, 2])
        ranges[i] = sure_range(free, factor, ends[0], ends[1], reach[i])
    return ranges


@leaf
def range_between(
    free: Array, factor: float, x0: float, y0: float, x1: float, y1: float, reach: float
) -> float:
    """What the walls between two points leave of `reach`, or -1 if that is too little to link.

    A wall is one unbroken stretch of blocking cells. The seam between two blocking cells
    blocks too, along a side or at a corner, while grazing one cell does not.
    """
    length = math.hypot(x1 - x0, y1 - y0)
    if length > reach + EPS:
        return -1.0
    if factor == 1.0 or length < EPS:
        return reach
    x0, y0, x1, y1 = snapped(x0), snapped(y0), snapped(x1), snapped(y1)
    column, step_x, next_x, per_column = _crossings(x0, x1)
    row, step_y, next_y, per_row = _crossings(y0, y1)
    on_vertical = int(step_x == 0 and x0 == column)
    on_horizontal = int(step_y == 0 and y0 == row)
    tie, in_wall, pinched = 1e-9, False, False
    while True:
        blocked = _blocks(free, row, column) and _blocks(
            free, row - on_horizontal, column - on_vertical
        )
        if (blocked or pinched) and not in_wall:
            reach *= factor
            if length > reach + EPS:
                return -1.0
        in_wall = blocked
        if min(next_x, next_y) >= 1 - tie:
            return reach
        cross_x, cross_y = next_x <= next_y + tie, next_y <= next_x + tie
        if cross_x and cross_y:
            pinched = _blocks(free, row + step_y, column) and _blocks(free, row, column + step_x)
        else:
            pinched = on_vertical + on_horizontal > 0 and _pinched_on_line(
                free, row, column, step_x, step_y
            )
        if cross_x:
            column, next_x = column + step_x, next_x + per_column
        if cross_y:
            row, next_y = row + step_y, next_y + per_row


@leaf
def _pinched_on_line(free: Array, row: int, column: int, step_x: int, step_y: int) -> bool:
    """Whether a path along a grid line has no free side from this cell into the next."""
    for side in range(2):
        j, i = row - side * abs(step_x), column - side * abs(step_y)
        if not _blocks(free, j, i) and not _blocks(free, j + step_y, i + step_x):
            return False
    return True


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
def _blocks(free: Array, row: int, column: int) -> bool:
    return not (0 <= row < free.shape[0] and 0 <= column < free.shape[1] and free[row, column])
