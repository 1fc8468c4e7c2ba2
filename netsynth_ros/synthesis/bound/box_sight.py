"""A superset of the cells that a sensor can cover from anywhere in a box.

If a sensor covers a cell, the convex hull of the two is clear, so it crosses each row between
them inside one free run. The sweep carries beams outward row by row. A beam is an interval of x
on a grid line and an interval of slopes dx/dy, and the invariant is that every ray of such a hull
is in one beam. Beams only lose rays that are blocked, out of range or not from the box.
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import leaf
from netsynth_ros.model.grid import Array

_Pair = tuple[float, float]

_SLACK = 1e-4  # cells; well above the verifier's own tolerance
_JOIN = 0.25  # beams closer than this are merged, which bounds their number
_FLAT = 1e12  # the slope of a ray along a row


def seen_from_boxes(
    table: Array, boxes: Array, radius: float, side: int, rank: Array, spans: Array
) -> Array:
    """For boxes (x0, y0, x1, y1), the blocks of side x side cells that hold a coverable cell.

    Blocks are numbered by `rank[row, column]`, the count of wanted blocks before that one. Each
    box appends disjoint (first, stop) numbers to `spans`. Returns where each box's spans end, and
    leaves out the boxes from the first that does not fit.
    """
    extent = (boxes[:, 2:] - boxes[:, :2]).max() + 2 * radius + 4
    columns, rows = int(min(extent, table.shape[1])), int(min(extent, table.shape[0]))
    beams = np.empty((2, int(columns / _JOIN) + 8, 4))
    seen = np.empty((rows // side + 3, columns // side + 3, 2), np.int32)
    counts = np.zeros(len(seen), np.int64)
    ends = np.empty(len(boxes), np.int64)
    return ends[: _fill(table, boxes, radius, side, rank, spans, beams, seen, counts, ends)]


@leaf
def _fill(
    table: Array,
    boxes: Array,
    radius: float,
    side: int,
    rank: Array,
    spans: Array,
    beams: Array,
    seen: Array,
    counts: Array,
    ends: Array,
) -> int:
    used = 0
    for index in range(len(boxes)):
        x0, y0 = boxes[index, 0] - _SLACK, boxes[index, 1] - _SLACK
        x1, y1 = boxes[index, 2] + _SLACK, boxes[index, 3] + _SLACK
        lowest = max(int(y0 - radius - 1), 0) // side
        for step in (1, -1):
            _sweep(
                table, (x0, y0, x1, y1), radius + _SLACK, step, beams, side, lowest, seen, counts
            )
        for line in range(len(seen)):
            if used + counts[line] > len(spans):
                return index
            for span in range(counts[line]):
                spans[used, 0] = rank[lowest + line, seen[line, span, 0]]
                spans[used, 1] = rank[lowest + line, seen[line, span, 1]]
                used += spans[used, 0] < spans[used, 1]
            counts[line] = 0
        ends[index] = used
    return len(boxes)


@leaf
def _sweep(
    table: Array,
    box: tuple[float, float, float, float],
    radius: float,
    step: int,
    beams: Array,
    side: int,
    lowest: int,
    seen: Array,
    counts: Array,
) -> None:
    """Mark what may be covered above (step 1) or below (step -1) a point of the box."""
    x0, y0, x1, y1 = box
    height, width = table.shape
    row = max(math.floor(y0), 0) if step > 0 else min(math.floor(y1), height - 1)
    lit, now = 0, 0
    while 0 <= row < height:
        # The least and greatest distances from the box to the row's far edge.
        least = row + 1 - y1 if step > 0 else y0 - row
        most = least + y1 - y0
        if least > radius or (not lit and least > 1):
            return
        reach = math.sqrt(radius * radius - max(least, 0.0) ** 2)
        left, right = max(x0 - reach, 0.0), min(x1 + reach, float(width))
        near, far = (max(least - 1, 1 / _FLAT), most - 1), (max(least, 1 / _FLAT), most)
        line, still_lit = row // side - lowest, 0
        if least <= 1:  # the sensor may be in this row, where it sees along the whole run
            column = int(left)
            while column <= x1 and column < width:
                if table[row, column] >= max(x0, 1.0):
                    a, b = max(float(column), left), min(float(table[row, column]), right)
                    low, high = _slopes(x0, x1, a, b, far)
                    still_lit = _add_beam(beams, 1 - now, still_lit, a, b, low, high)
                    _mark(seen, counts, line, side, a, b)
                column = abs(table[row, column])
        for beam in range(lit):
            start, end = beams[now, beam, 0], beams[now, beam, 1]
            # The table tells only where runs stop, so start left of anything the beam can reach.
            column = int(max(start + min(beams[now, beam, 2], 0.0) - _SLACK, left))
            while column <= end and column < right:
                first, entry = column, table[row, column]
                column = abs(entry)
                if entry < start:
                    continue
                # Rays that stay in this run from its near edge to its far edge.
                near_a, near_b = max(start, first - _SLACK), min(end, entry + _SLACK)
                low, high = _slopes(x0, x1, near_a, near_b, near)
                low, high = max(low, beams[now, beam, 2]), min(high, beams[now, beam, 3])
                a = max(max(near_a + low, first - _SLACK), x0 + min(low * far[0], low * far[1]))
                b = min(min(near_b + high, entry + _SLACK), x1 + max(high * far[0], high * far[1]))
                a, b = max(a, left), min(b, right)
                if low <= high and b - a >= max(least / radius - _SLACK, 0.0):  # a hull's width
                    far_low, far_high = _slopes(x0, x1, a, b, far)
                    low, high = max(low, far_low), min(high, far_high)
                    still_lit = _add_beam(beams, 1 - now, still_lit, a, b, low, high)
                    _mark(seen, counts, line, side, max(a, near_a), min(b, near_b))
        lit, now, row = still_lit, 1 - now, row + step


@leaf
def _slopes(x0: float, x1: float, a: float, b: float, dy: _Pair) -> _Pair:
    """The slopes from x in [x0, x1] to x in [a, b], over a rise between dy[0] and dy[1]."""
    low = (a - x1) / (dy[0] if a < x1 else dy[1])
    high = (b - x0) / (dy[0] if b > x0 else dy[1])
    return low, high


@leaf
def _add_beam(beams: Array, to: int, n: int, a: float, b: float, low: float, high: float) -> int:
    """Add a beam to the n that are there, merged with those it meets; return how many there are."""
    for other in range(n - 1, -1, -1):
        if beams[to, other, 0] < b + _JOIN and a < beams[to, other, 1] + _JOIN:
            a, b = min(a, beams[to, other, 0]), max(b, beams[to, other, 1])
            low, high = min(low, beams[to, other, 2]), max(high, beams[to, other, 3])
            n -= 1
            for field in range(4):
                beams[to, other, field] = beams[to, n, field]
    beams[to, n, 0], beams[to, n, 1], beams[to, n, 2], beams[to, n, 3] = a, b, low, high
    return n + 1


@leaf
def _mark(seen: Array, counts: Array, line: int, side: int, left: float, right: float) -> None:
    """Add the blocks of the whole cells between two x coordinates to a row of blocks."""
    first, stop = math.ceil(left - _SLACK), math.floor(right + _SLACK)
    if stop <= first:
        return
    first, stop, n = int(first / side), math.ceil(stop / side), counts[line]
    for other in range(n - 1, -1, -1):
        if seen[line, other, 0] <= stop and first <= seen[line, other, 1]:
            first, stop = min(first, seen[line, other, 0]), max(stop, seen[line, other, 1])
            n -= 1
            seen[line, other, 0], seen[line, other, 1] = seen[line, n, 0], seen[line, n, 1]
    seen[line, n, 0], seen[line, n, 1] = first, stop
    counts[line] = n + 1
