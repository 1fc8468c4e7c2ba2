"""Where a node may not be, as convex regions that it leaves by one of a few half-planes.

A sensor covers a cell in range exactly when their convex hull meets no blocking interior. The
positions that one blocking rectangle rules out are its shadow, which is open and convex. A
half-plane is a row (a, b, c) that holds where a x + b y <= c; a box is (left, bottom, right, top).
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.sight import run_table
from netsynth_ros.model.grid import Array

FOUND, IMPOSSIBLE, UNDECIDED = 0, 1, 2

_SLACK = 1e-8  # each cut spares this much, so that rounding never refutes a grazing position
_GRAZE = 5e-8
_MOST_GROWTH = 24  # cells on each side; a larger rectangle costs more to find than it saves
_MOST_CORNERS = 40
_MOST_PIECES = 64
_MOST_CUTS = 600


@leaf
def sight_exits(
    free: Array, table: Array, x: float, y: float, column: int, row: int, graze: float, exits: Array
) -> int:
    """Write the ways out of a shadow that hides the cell from (x, y); 0 if it is in sight."""
    at_column, at_row = _first_blocker(table, x, y, column, row, graze)
    if at_row < 0:
        return 0
    left, bottom, right, top = _grown(free, at_column, at_row, at_column + 1, at_row + 1)
    # The lines that part the cell from the rectangle turn between two inner tangents. Those and
    # the rectangle's faces between them bound the shadow.
    gap = (left - column - 1, bottom - row - 1, right - column, top - row)
    count = 0
    for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        count = _add_exit(exits, count, a, b, gap, left, bottom, right, top)
    for dx in (gap[0], gap[2]):
        for dy in (gap[1], gap[3]):
            if dx and dy:
                unit = math.gcd(dx, dy)
                for a, b in ((-dy // unit, dx // unit), (dy // unit, -dx // unit)):
                    count = _add_exit(exits, count, a, b, gap, left, bottom, right, top)
    return count


@leaf
def _add_exit(
    exits: Array,
    count: int,
    a: int,
    b: int,
    gap: tuple[int, int, int, int],
    left: int,
    bottom: int,
    right: int,
    top: int,
) -> int:
    """Append the half-plane with this normal that touches the rectangle, if it holds the cell."""
    if min(a * gap[0], a * gap[2]) + min(b * gap[1], b * gap[3]) < 0:
        return count
    touch = min(a * left, a * right) + min(b * bottom, b * top)
    length = math.sqrt(a * a + b * b)
    exits[count, 0], exits[count, 1], exits[count, 2] = a / length, b / length, touch / length
    return count + 1


@leaf
def _first_blocker(
    table: Array, x: float, y: float, column: int, row: int, graze: float
) -> tuple[int, int]:
    """The blocking cell nearest the cell that reaches into its hull with (x, y), or (-1, -1)."""
    height, width = table.shape
    step = 1 if y > row else -1
    # The hull is the cell shrinking towards (x, y) as t goes from 0 to 1.
    near, far = (y - row - 1, y - row) if step > 0 else (row - y, row + 1 - y)
    for rows_away in range(max(math.ceil(near - graze), 0) + 1):
        at_row = row + step * rows_away
        if not 0 <= at_row < height:
            break
        enters = 0.0 if rows_away == 0 else (rows_away - 1 + graze) / near
        leaves = min((rows_away + 1 - graze) / far, 1.0)
        left = column + min(enters * (x - column), leaves * (x - column))
        right = column + 1 + max(enters * (x - column - 1), leaves * (x - column - 1))
        at, last = max(math.floor(left + graze), 0), min(math.floor(right - graze), width - 1)
        found = -1
        while at <= last:
            if table[at_row, at] < 0:
                if x > column:
                    return at, at_row
                found = min(-table[at_row, at] - 1, last)
            at = abs(table[at_row, at])
        if found >= 0:
            return found, at_row
    return -1, -1


@leaf
def standing_exits(standing: Array, x: float, y: float, graze: float, exits: Array) -> int:
    """Write the ways out of a rectangle around (x, y) where no node may stand; 0 if it may."""
    left, right = math.floor(x - graze), math.floor(x + graze) + 1
    bottom, top = math.floor(y - graze), math.floor(y + graze) + 1
    if _any_open(standing, left, bottom, right, top):
        return 0
    left, bottom, right, top = _grown(standing, left, bottom, right, top)
    for index, (a, b, c) in enumerate(
        ((1, 0, left), (0, 1, bottom), (-1, 0, -right), (0, -1, -top))
    ):
        exits[index, 0], exits[index, 1], exits[index, 2] = a, b, c
    return 4


@leaf
def _grown(
    is_open: Array, left: int, bottom: int, right: int, top: int
) -> tuple[int, int, int, int]:
    """The box, pushed out on each side in turn while it holds no open cell. Outside is shut."""
    height, width = is_open.shape
    west = south = east = north = True
    for _ in range(_MOST_GROWTH):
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
    """Whether one standing node can see every (column, row) and lie in every (x, y, radius).

    The pieces on the stack always hold every such position, so IMPOSSIBLE is a proof. Each step
    tries the middle of a piece and cuts away whatever rules that point out. It is no proof with
    `avoided` discs, which are cut out as squares.
    """
    pieces = np.empty((_MOST_PIECES, _MOST_CORNERS + 8, 2))
    sizes = np.zeros(_MOST_PIECES, np.int64)
    spare, exits = np.empty((2, _MOST_CORNERS + 8, 2)), np.empty((12, 3))
    left, bottom, right, top = 0.0, 0.0, float(free.shape[1]), float(free.shape[0])
    for x, y, radius in discs:
        left, right = max(left, x - radius - _SLACK), min(right, x + radius + _SLACK)
        bottom, top = max(bottom, y - radius - _SLACK), min(top, y + radius + _SLACK)
    if left > right or bottom > top:
        return IMPOSSIBLE, 0.0, 0.0
    for index, (x, y) in enumerate(((left, bottom), (right, bottom), (right, top), (left, top))):
        pieces[0, index, 0], pieces[0, index, 1] = x, y
    sizes[0], stacked = 4, 1

    for _ in range(_MOST_CUTS):
        stacked -= 1
        size = sizes[stacked]
        if size > _MOST_CORNERS or stacked + 4 > _MOST_PIECES:
            break
        x, y = _middle(pieces[stacked], size)
        ways = _range_exit(discs, x, y, exits)
        for column, row in cells:
            ways = ways or sight_exits(free, table, x, y, column, row, _GRAZE, exits)
        ways = ways or standing_exits(standing, x, y, _GRAZE, exits)
        ways = ways or _crowding_exits(avoided, x, y, exits)
        if not ways:
            return FOUND, x, y
        _copy(pieces[stacked], size, spare[0])
        _sort_nearest_last(exits[:ways], x, y)
        stacked = _split(spare, size, exits[:ways], pieces, sizes, stacked)
        if not stacked:
            return IMPOSSIBLE, 0.0, 0.0
    return UNDECIDED, x, y


@leaf
def _range_exit(discs: Array, x: float, y: float, exits: Array) -> int:
    """Write the tangent of the disc that (x, y) is farthest outside; 0 if it is in them all."""
    worst, ways = _GRAZE, 0
    for index in range(len(discs)):
        dx, dy, radius = x - discs[index, 0], y - discs[index, 1], discs[index, 2]
        distance = math.sqrt(dx * dx + dy * dy)
        if distance - radius > worst:
            worst, ways, a, b = distance - radius, 1, dx / distance, dy / distance
            exits[0, 0], exits[0, 1] = a, b
            exits[0, 2] = a * discs[index, 0] + b * discs[index, 1] + radius
    return ways


@leaf
def _crowding_exits(discs: Array, x: float, y: float, exits: Array) -> int:
    """Write the sides of a square around a disc that holds (x, y); 0 if none does."""
    for index in range(len(discs)):
        at_x, at_y, radius = discs[index, 0], discs[index, 1], discs[index, 2]
        if math.hypot(x - at_x, y - at_y) < radius - _GRAZE:
            for side in range(4):
                angle = math.atan2(at_y - y, at_x - x) + side * math.pi / 2
                a, b = math.cos(angle), math.sin(angle)
                exits[side, 0], exits[side, 1], exits[side, 2] = a, b, a * at_x + b * at_y - radius
            return 4
    return 0


@leaf
def _split(spare: Array, size: int, exits: Array, pieces: Array, sizes: Array, stacked: int) -> int:
    """Stack the parts of polygon `spare[0]` in each exit; return the new height of the stack.

    Each part leaves out the exits after it, so none overlap and the last, on top, is whole.
    """
    for way in range(len(exits)):
        a, b, c = exits[way, 0], exits[way, 1], exits[way, 2] + _SLACK
        corners = _clip(spare[0], size, a, b, c, pieces[stacked])
        for later in range(way + 1, len(exits)):
            a, b, c = exits[later, 0], exits[later, 1], exits[later, 2]
            corners = _clip(pieces[stacked], corners, -a, -b, -c, spare[1])
            _copy(spare[1], corners, pieces[stacked])
        sizes[stacked] = corners
        stacked += corners > 0
    return stacked


@leaf
def _sort_nearest_last(exits: Array, x: float, y: float) -> None:
    for end in range(1, len(exits)):
        for way in range(end, 0, -1):
            room = exits[way, 2] - exits[way, 0] * x - exits[way, 1] * y
            if room < exits[way - 1, 2] - exits[way - 1, 0] * x - exits[way - 1, 1] * y:
                for term in range(3):
                    exits[way, term], exits[way - 1, term] = exits[way - 1, term], exits[way, term]


@leaf
def _copy(polygon: Array, size: int, copy: Array) -> None:
    for index in range(size):
        copy[index, 0], copy[index, 1] = polygon[index, 0], polygon[index, 1]


@leaf
def _edge(polygon: Array, size: int, index: int) -> tuple[float, float, float, float]:
    """The ends of the edge that leads to a corner."""
    before = index - 1 if index else size - 1
    return polygon[before, 0], polygon[before, 1], polygon[index, 0], polygon[index, 1]


@leaf
def _clip(polygon: Array, size: int, a: float, b: float, c: float, clipped: Array) -> int:
    """Write the part of a convex polygon in a half-plane; return its number of corners."""
    count = 0
    for index in range(size):
        x0, y0, x1, y1 = _edge(polygon, size, index)
        over0, over1 = a * x0 + b * y0 - c, a * x1 + b * y1 - c
        if (over0 > 0) != (over1 > 0) and count < len(clipped):
            t = over0 / (over0 - over1)
            clipped[count, 0], clipped[count, 1] = x0 + t * (x1 - x0), y0 + t * (y1 - y0)
            count += 1
        if over1 <= 0 and count < len(clipped):
            clipped[count, 0], clipped[count, 1] = x1, y1
            count += 1
    return count


@leaf
def _middle(polygon: Array, size: int) -> tuple[float, float]:
    """The centre of the outline, which unlike that of the area is stable on a sliver."""
    x = y = total = 0.0
    for index in range(size):
        x0, y0, x1, y1 = _edge(polygon, size, index)
        length = abs(x1 - x0) + abs(y1 - y0) + 1e-30
        x, y, total = x + length * (x0 + x1), y + length * (y0 + y1), total + 2 * length
    return x / total, y / total


@leaf
def add_runs(count: Array, runs: Array, bottom: int, left: int, amount: int) -> None:
    """Add to the cells of a view, on a window whose first cell is (bottom, left)."""
    for index in range(len(runs)):
        row = runs[index, 0] - bottom
        if 0 <= row < count.shape[0]:
            first, stop = max(runs[index, 1] - left, 0), min(runs[index, 2] - left, count.shape[1])
            for column in range(first, stop):
                count[row, column] += amount


@leaf
def marked_in(marked_before: Array, runs: Array) -> int:
    """How many marked cells a view holds, from the running count of marks along each row."""
    total = 0
    for index in range(len(runs)):
        row = runs[index, 0]
        total += marked_before[row, runs[index, 2]] - marked_before[row, runs[index, 1]]
    return total


@leaf
def holds_cell(runs: Array, column: int, row: int) -> bool:
    """Whether a view holds the cell."""
    for index in range(len(runs)):
        if runs[index, 0] == row and runs[index, 1] <= column < runs[index, 2]:
            return True
    return False


def warm_up() -> None:
    """Compile these kernels, or load them. Workers then find them in the cache."""
    free, runs, exits = np.ones((1, 1), bool), np.zeros((1, 3), np.int32), np.empty((12, 3))
    table = run_table(free)
    screen(free, table, free, np.zeros((1, 2), np.int64), np.ones((1, 3)), np.empty((0, 3)))
    sight_exits(free, table, 0.5, 0.5, 0, 0, _GRAZE, exits)
    standing_exits(free, 0.5, 0.5, _GRAZE, exits)
    add_runs(np.zeros((1, 1), np.int16), runs, 0, 0, 1)
    marked_in(np.zeros((1, 2), np.int64), runs)
    holds_cell(runs, 0, 0)
