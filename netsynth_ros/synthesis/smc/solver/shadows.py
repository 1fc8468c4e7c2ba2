"""Kernels that describe where a node may not be, and the quick screen that is built on them.

A sensor covers a cell in range exactly when the convex hull of the two meets the interior of no
blocking cell. The positions that one blocking rectangle rules out are its shadow, which is open and
convex. A node is therefore outside the shadow exactly when it is in one of a few half-planes, which
are called its exits here. A rectangle of non-standing cells has four exits in the same way.

All lengths are in cells. An exit is a row (a, b, c) that holds where ax + by <= c, with (a, b) a
unit vector. A rectangle is (left, bottom, right, top). `table` is `sight.run_table(free)`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.sight import run_table
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import viewsheds
from netsynth_ros.synthesis.smc.solver.polygons import (
    clip_polygon,
    copy_polygon,
    perimeter_centroid,
)

FEASIBLE, INFEASIBLE, UNDECIDED = 0, 1, 2  # The outcomes of `screen`.
MAX_EXITS = 12  # The rows that an `exits` buffer must have.

EXACT_TOLERANCE = 1e-9  # The `tolerance` for a position that must pass the verifier.
_SCREEN_TOLERANCE = 5e-8  # The screen accepts a point that violates a constraint by this much.
_CUT_MARGIN = 1e-8  # Each cut spares this much, so that rounding never refutes a grazing position.


class ShadowParameters(NamedTuple):
    """Limits on the work of the kernels. The screen is UNDECIDED if it reaches one of its own."""

    max_growth: int = 24  # Cells added to each side of a rectangle. More cost more than they save.
    max_vertices: int = 40  # The most vertices of one polygon in the screen.
    max_polygons: int = 64  # The height of the screen's stack.
    max_cuts: int = 600  # The most points that the screen tries.


PARAMETERS = ShadowParameters()


@leaf
def sight_exits(
    free: Array,
    table: Array,
    x: float,
    y: float,
    column: int,
    row: int,
    tolerance: float,
    exits: Array,
) -> int:
    """Write the exits of a shadow that hides the cell from (x, y), and return their number.

    It is 0 if the cell is in sight. A line of sight may cut `tolerance` deep into an obstacle.
    """
    blocker_column, blocker_row = _first_blocker(table, x, y, column, row, tolerance)
    if blocker_row < 0:
        return 0
    blocker = _grow_rectangle(
        free, blocker_column, blocker_row, blocker_column + 1, blocker_row + 1
    )
    left, bottom, right, top = blocker
    # The shadow is bounded by the two inner tangents of the cell and the blocker, and by the
    # blocker's faces between them. The tangents run along corners of the Minkowski difference.
    difference = (left - column - 1, bottom - row - 1, right - column, top - row)
    count = 0
    for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        count = _add_exit(exits, count, a, b, difference, blocker)
    for dx in (difference[0], difference[2]):
        for dy in (difference[1], difference[3]):
            if dx and dy:
                divisor = math.gcd(dx, dy)  # The same line must always give the same literal.
                for a, b in ((-dy // divisor, dx // divisor), (dy // divisor, -dx // divisor)):
                    count = _add_exit(exits, count, a, b, difference, blocker)
    return count


@leaf
def _add_exit(
    exits: Array,
    count: int,
    a: int,
    b: int,
    difference: tuple[int, int, int, int],
    blocker: tuple[int, int, int, int],
) -> int:
    """Append the half-plane with normal (a, b) that touches the blocker, if the cell is in it.

    `difference` is the Minkowski difference of the blocker and the cell. Return the new count.
    """
    if min(a * difference[0], a * difference[2]) + min(b * difference[1], b * difference[3]) < 0:
        return count
    left, bottom, right, top = blocker
    c = min(a * left, a * right) + min(b * bottom, b * top)
    length = math.sqrt(a * a + b * b)
    exits[count, 0], exits[count, 1], exits[count, 2] = a / length, b / length, c / length
    return count + 1


@leaf
def _first_blocker(
    table: Array, x: float, y: float, column: int, row: int, tolerance: float
) -> tuple[int, int]:
    """Find a blocking cell in the convex hull of (x, y) and the cell, searching from the cell.

    Return its column and row, or (-1, -1) if there is none.
    """
    height, width = table.shape
    step = 1 if y > row else -1
    # The hull is swept by the cell as it shrinks towards (x, y), with t going from 0 to 1.
    # `near` and `far` are the vertical distances from the point to the cell's two edges.
    near, far = (y - row - 1, y - row) if step > 0 else (row - y, row + 1 - y)
    for rows_away in range(max(math.ceil(near - tolerance), 0) + 1):
        scan_row = row + step * rows_away
        if not 0 <= scan_row < height:
            break
        t_enter = 0.0 if rows_away == 0 else (rows_away - 1 + tolerance) / near
        t_leave = min((rows_away + 1 - tolerance) / far, 1.0)
        left = column + min(t_enter * (x - column), t_leave * (x - column))
        right = column + 1 + max(t_enter * (x - column - 1), t_leave * (x - column - 1))
        scan_column = max(math.floor(left + tolerance), 0)
        last_column = min(math.floor(right - tolerance), width - 1)
        # Take the leftmost blocker if the point is to the right, and else the rightmost.
        found = -1
        while scan_column <= last_column:
            if table[scan_row, scan_column] < 0:
                if x > column:
                    return scan_column, scan_row
                found = min(-table[scan_row, scan_column] - 1, last_column)
            scan_column = abs(table[scan_row, scan_column])
        if found >= 0:
            return found, scan_row
    return -1, -1


@leaf
def standing_exits(standing: Array, x: float, y: float, tolerance: float, exits: Array) -> int:
    """Write the exits of a rectangle of non-standing cells around (x, y), and return their number.

    It is 0 if the point is within `tolerance` of a standing cell along both axes.
    """
    left, right = math.floor(x - tolerance), math.floor(x + tolerance) + 1
    bottom, top = math.floor(y - tolerance), math.floor(y + tolerance) + 1
    if _any_open(standing, left, bottom, right, top):
        return 0
    left, bottom, right, top = _grow_rectangle(standing, left, bottom, right, top)
    for index, (a, b, c) in enumerate(
        ((1, 0, left), (0, 1, bottom), (-1, 0, -right), (0, -1, -top))
    ):
        exits[index, 0], exits[index, 1], exits[index, 2] = a, b, c
    return 4


@leaf
def _grow_rectangle(
    is_open: Array, left: int, bottom: int, right: int, top: int
) -> tuple[int, int, int, int]:
    """Push out each side of the rectangle in turn, for as long as it takes in no open cell.

    A larger rectangle rules out more positions with one clause. No cell outside the grid is open.
    """
    height, width = is_open.shape
    west = south = east = north = True  # Whether each side can still move.
    for _ in range(PARAMETERS.max_growth):
        west = west and left >= 0 and not _any_open(is_open, left - 1, bottom, left, top)
        left -= west
        east = east and right <= width and not _any_open(is_open, right, bottom, right + 1, top)
        right += east
        south = south and bottom >= 0 and not _any_open(is_open, left, bottom - 1, right, bottom)
        bottom -= south
        north = north and top <= height and not _any_open(is_open, left, top, right, top + 1)
        top += north
        if not (west or east or south or north):
            break
    return left, bottom, right, top


@leaf
def _any_open(is_open: Array, left: int, bottom: int, right: int, top: int) -> bool:
    for row in range(max(bottom, 0), min(top, is_open.shape[0])):
        for column in range(max(left, 0), min(right, is_open.shape[1])):
            if is_open[row, column]:
                return True
    return False


@kernel
def screen(
    free: Array, table: Array, standing: Array, cells: Array, discs: Array, avoided: Array
) -> tuple[int, float, float]:
    """Search for a standing position that sees all the cells and lies in all the discs.

    This is a branch and cut over a stack of convex polygons, which together always hold every such
    position. Each step tests the centre of the top polygon. If that violates a constraint, the
    polygon is replaced by its parts in the constraint's exits. An empty stack is a proof.

    Args:
        free: True for the cells that do not block sight.
        table: The run table of `free`.
        standing: True for the cells where a node may be put.
        cells: The (column, row) of each cell that must be in sight.
        discs: The (x, y, radius) of each disc to lie in.
        avoided: The (x, y, radius) of each disc to keep out of. The whole square around such a
            disc is cut away, so with any of them INFEASIBLE is no proof.

    Returns:
        FEASIBLE and a position, INFEASIBLE and (0, 0), or UNDECIDED and the last point tried.
    """
    capacity = PARAMETERS.max_vertices + 8  # Each clip of a split may add a vertex.
    stack = np.empty((PARAMETERS.max_polygons, capacity, 2))
    sizes = np.zeros(PARAMETERS.max_polygons, np.int64)
    scratch = np.empty((2, capacity, 2))
    exits = np.empty((MAX_EXITS, 3))

    left, bottom, right, top = 0.0, 0.0, float(free.shape[1]), float(free.shape[0])
    for x, y, radius in discs:
        left, right = max(left, x - radius - _CUT_MARGIN), min(right, x + radius + _CUT_MARGIN)
        bottom, top = max(bottom, y - radius - _CUT_MARGIN), min(top, y + radius + _CUT_MARGIN)
    if left > right or bottom > top:
        return INFEASIBLE, 0.0, 0.0
    for index, (x, y) in enumerate(((left, bottom), (right, bottom), (right, top), (left, top))):
        stack[0, index, 0], stack[0, index, 1] = x, y
    sizes[0] = 4
    height = 1

    for _ in range(PARAMETERS.max_cuts):
        height -= 1
        size = sizes[height]
        if size > PARAMETERS.max_vertices or height + 4 > PARAMETERS.max_polygons:
            break
        x, y = perimeter_centroid(stack[height], size)
        # Find the exits of the first constraint that the point violates.
        count = _range_exit(discs, x, y, exits)
        for column, row in cells:
            count = count or sight_exits(free, table, x, y, column, row, _SCREEN_TOLERANCE, exits)
        count = count or standing_exits(standing, x, y, _SCREEN_TOLERANCE, exits)
        count = count or _separation_exits(avoided, x, y, exits)
        if not count:
            return FEASIBLE, x, y
        copy_polygon(stack[height], size, scratch[0])
        _sort_nearest_last(exits[:count], x, y)
        height = _push_parts(scratch, size, exits[:count], stack, sizes, height)
        if not height:
            return INFEASIBLE, 0.0, 0.0
    return UNDECIDED, x, y


@kernel
def conflicts(
    free: Array, table: Array, standing: Array, radius: float, cell: Array, others: Array
) -> Array:
    """Mark the (n, 2) other cells for which the screen proves that no sensor covers both."""
    result = np.empty(len(others), np.bool_)
    pair, discs, avoided = np.empty((2, 2), np.int64), np.full((8, 3), radius), np.empty((0, 3))
    for index in range(len(others)):
        for axis in range(2):
            pair[0, axis], pair[1, axis] = cell[axis], others[index, axis]
            for corner in range(8):
                discs[corner, axis] = pair[corner >> 2, axis] + ((corner >> axis) & 1)
        result[index] = screen(free, table, standing, pair, discs, avoided)[0] == INFEASIBLE
    return result


@leaf
def _range_exit(discs: Array, x: float, y: float, exits: Array) -> int:
    """Write the tangent of the disc that (x, y) is farthest outside. Return 1, or 0 if none."""
    worst_excess = _SCREEN_TOLERANCE
    count = 0
    for index in range(len(discs)):
        centre_x, centre_y, radius = discs[index, 0], discs[index, 1], discs[index, 2]
        dx, dy = x - centre_x, y - centre_y
        distance = math.sqrt(dx * dx + dy * dy)
        if distance - radius > worst_excess:
            worst_excess = distance - radius
            count = 1
            a, b = dx / distance, dy / distance
            exits[0, 0], exits[0, 1], exits[0, 2] = a, b, a * centre_x + b * centre_y + radius
    return count


@leaf
def _separation_exits(discs: Array, x: float, y: float, exits: Array) -> int:
    """Write the exits of a square around a disc that holds (x, y). Return 4, or 0 if none does."""
    for index in range(len(discs)):
        centre_x, centre_y, radius = discs[index, 0], discs[index, 1], discs[index, 2]
        if math.hypot(x - centre_x, y - centre_y) < radius - _SCREEN_TOLERANCE:
            for side in range(4):
                angle = math.atan2(centre_y - y, centre_x - x) + side * math.pi / 2
                a, b = math.cos(angle), math.sin(angle)
                exits[side, 0], exits[side, 1] = a, b
                exits[side, 2] = a * centre_x + b * centre_y - radius
            return 4
    return 0


@leaf
def _push_parts(
    scratch: Array, size: int, exits: Array, stack: Array, sizes: Array, height: int
) -> int:
    """Push the part of polygon `scratch[0]` in each exit, and return the stack's new height.

    Each part leaves out the exits that follow it. So the parts do not overlap, and the last one,
    which is tried next, is the polygon's whole intersection with its exit.
    """
    for index in range(len(exits)):
        a, b, c = exits[index, 0], exits[index, 1], exits[index, 2] + _CUT_MARGIN
        part_size = clip_polygon(scratch[0], size, a, b, c, stack[height])
        for later in range(index + 1, len(exits)):
            a, b, c = exits[later, 0], exits[later, 1], exits[later, 2]
            part_size = clip_polygon(stack[height], part_size, -a, -b, -c, scratch[1])
            copy_polygon(scratch[1], part_size, stack[height])
        sizes[height] = part_size
        if part_size > 0:
            height += 1
    return height


@leaf
def _sort_nearest_last(exits: Array, x: float, y: float) -> None:
    """Sort the exits by their slack at (x, y), with an insertion sort."""
    for end in range(1, len(exits)):
        for i in range(end, 0, -1):
            slack = exits[i, 2] - exits[i, 0] * x - exits[i, 1] * y
            if slack < exits[i - 1, 2] - exits[i - 1, 0] * x - exits[i - 1, 1] * y:
                for term in range(3):
                    exits[i, term], exits[i - 1, term] = exits[i - 1, term], exits[i, term]


def warm_up() -> None:
    """Compile or load the solver's kernels, so that workers find them in the cache."""
    free = np.ones((1, 1), bool)
    table = run_table(free)
    exits = np.empty((MAX_EXITS, 3))
    screen(free, table, free, np.zeros((1, 2), np.int64), np.ones((1, 3)), np.empty((0, 3)))
    conflicts(free, table, free, 1.0, np.zeros(2, np.int64), np.zeros((1, 2), np.int64))
    sight_exits(free, table, 0.5, 0.5, 0, 0, _SCREEN_TOLERANCE, exits)
    standing_exits(free, 0.5, 0.5, _SCREEN_TOLERANCE, exits)

    viewshed = viewsheds.sampled(np.zeros((1, 3), np.int32), 1)
    viewsheds.accumulate(np.zeros((1, 1), np.int16), viewshed, 0, 0, 1)
    viewsheds.count_marked(np.zeros((1, 2), np.int64), viewshed)
    viewsheds.contains(viewshed, 0, 0)
