"""Find a superset of the cells that a sensor can cover from anywhere in a box.

If a sensor covers a cell, the convex hull of the two is clear, so it crosses each row between them
inside one run of free cells. A sweep carries beams outward from the box, row by row. A beam is an
interval of x on a grid line together with an interval of slopes dx/dy. The invariant is that every
ray of such a hull is in one beam: a beam only loses rays that are blocked, are out of range, or
cannot have come from the box.

All lengths are in cells. A beam is stored as (left x, right x, least slope, greatest slope).
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import leaf
from netsynth_ros.model.grid import Array

_Interval = tuple[float, float]

_MARGIN = 1e-4  # Everything is widened by this, which is well above the verifier's own tolerance.
_MERGE_DISTANCE = 0.25  # Beams closer than this are merged, which bounds their number.
_MIN_RISE = 1 / 1e12  # It stands in for a rise of 0, so that a ray along a row has a finite slope.


def visible_from_boxes(
    table: Array, boxes: Array, radius: float, block_side: int, block_numbers: Array, spans: Array
) -> Array:
    """List, for each box, the blocks of cells that hold a cell which it may cover.

    Args:
        table: The run table of the free cells, from `sight.run_table`.
        boxes: The (n, 4) boxes, as (x0, y0, x1, y1).
        radius: The sensing radius.
        block_side: The side of a block, in cells.
        block_numbers: For each [row, column] of blocks, how many of the blocks of interest come
            before it in row-major order. It has one more column than there are blocks.
        spans: The output. Each box appends disjoint (first, stop) ranges of block numbers.

    Returns:
        For each box, the index in `spans` at which its ranges end. If `spans` fills up, the result
        is shorter than `boxes`, and ends before the first box that did not fit.
    """
    extent = (boxes[:, 2:] - boxes[:, :2]).max() + 2 * radius + 4
    columns = int(min(extent, table.shape[1]))
    rows = int(min(extent, table.shape[0]))
    # The beams that enter the current row, and those that leave it.
    beams = np.empty((2, int(columns / _MERGE_DISTANCE) + 8, 4))
    # For each row of blocks around one box, its visible ranges of columns, and how many there are.
    ranges = np.empty((rows // block_side + 3, columns // block_side + 3, 2), np.int32)
    range_counts = np.zeros(len(ranges), np.int64)
    ends = np.empty(len(boxes), np.int64)
    finished = _sweep_boxes(
        table, boxes, radius, block_side, block_numbers, spans, beams, ranges, range_counts, ends
    )
    return ends[:finished]


@leaf
def _sweep_boxes(
    table: Array,
    boxes: Array,
    radius: float,
    block_side: int,
    block_numbers: Array,
    spans: Array,
    beams: Array,
    ranges: Array,
    range_counts: Array,
    ends: Array,
) -> int:
    """Fill `spans` and `ends` for `visible_from_boxes`, and return how many boxes fitted."""
    used = 0
    for index in range(len(boxes)):
        x0, y0 = boxes[index, 0] - _MARGIN, boxes[index, 1] - _MARGIN
        x1, y1 = boxes[index, 2] + _MARGIN, boxes[index, 3] + _MARGIN
        box = (x0, y0, x1, y1)
        first_line = max(int(y0 - radius - 1), 0) // block_side
        for step in (1, -1):
            _sweep(
                table,
                box,
                radius + _MARGIN,
                step,
                beams,
                block_side,
                first_line,
                ranges,
                range_counts,
            )
        for line in range(len(ranges)):
            if used + range_counts[line] > len(spans):
                return index
            for i in range(range_counts[line]):
                spans[used, 0] = block_numbers[first_line + line, ranges[line, i, 0]]
                spans[used, 1] = block_numbers[first_line + line, ranges[line, i, 1]]
                used += spans[used, 0] < spans[used, 1]  # An empty span is overwritten.
            range_counts[line] = 0
        ends[index] = used
    return len(boxes)


@leaf
def _sweep(
    table: Array,
    box: tuple[float, float, float, float],
    radius: float,
    step: int,
    beams: Array,
    block_side: int,
    first_line: int,
    ranges: Array,
    range_counts: Array,
) -> None:
    """Add to `ranges` what may be covered above (step 1) or below (step -1) a point of the box.

    A line is a row of blocks, and `ranges[0]` is that of `first_line`. The near and far edges of a
    row of cells are those by which the sweep enters and leaves it.
    """
    x0, y0, x1, y1 = box
    height, width = table.shape
    row = max(math.floor(y0), 0) if step > 0 else min(math.floor(y1), height - 1)
    current = 0  # `beams[current]` enter the row, and `beams[1 - current]` leave it.
    beam_count = 0
    while 0 <= row < height:
        # The least and greatest distances from the box to the row's far edge.
        min_rise = row + 1 - y1 if step > 0 else y0 - row
        max_rise = min_rise + y1 - y0
        if min_rise > radius or (not beam_count and min_rise > 1):
            return
        near_rise = (max(min_rise - 1, _MIN_RISE), max_rise - 1)
        far_rise = (max(min_rise, _MIN_RISE), max_rise)
        # The part of the far edge that is in range of the box.
        half_chord = math.sqrt(radius * radius - max(min_rise, 0.0) ** 2)
        left, right = max(x0 - half_chord, 0.0), min(x1 + half_chord, float(width))
        line = row // block_side - first_line
        next_count = 0

        if min_rise <= 1:
            # The sensor may be in this row, where it sees along any free run that meets the box.
            column = int(left)
            while column <= x1 and column < width:
                if table[row, column] >= max(x0, 1.0):
                    a, b = max(float(column), left), min(float(table[row, column]), right)
                    low, high = _slopes(x0, x1, a, b, far_rise)
                    next_count = _add_beam(beams, 1 - current, next_count, a, b, low, high)
                    _add_range(ranges, range_counts, line, block_side, a, b)
                column = abs(table[row, column])

        for beam in range(beam_count):
            beam_left, beam_right = beams[current, beam, 0], beams[current, beam, 1]
            beam_low, beam_high = beams[current, beam, 2], beams[current, beam, 3]
            # The table tells only where runs stop, so start left of anything the beam can reach.
            column = int(max(beam_left + min(beam_low, 0.0) - _MARGIN, left))
            while column <= beam_right and column < right:
                run_first = column
                run_stop = table[row, column]  # It is negative for a blocking run.
                column = abs(run_stop)
                if run_stop < beam_left:
                    continue
                # Keep the rays that stay in this run: from [near_a, near_b] on the near edge, with
                # slopes in [low, high], to [a, b] on the far edge.
                run_left, run_right = run_first - _MARGIN, run_stop + _MARGIN
                near_a, near_b = max(beam_left, run_left), min(beam_right, run_right)
                low, high = _slopes(x0, x1, near_a, near_b, near_rise)
                low, high = max(low, beam_low), min(high, beam_high)
                leftmost = x0 + min(low * far_rise[0], low * far_rise[1])
                rightmost = x1 + max(high * far_rise[0], high * far_rise[1])
                a = max(max(max(near_a + low, run_left), leftmost), left)
                b = min(min(min(near_b + high, run_right), rightmost), right)
                # The hull of the sensor and a cell in range is at least this wide here.
                min_width = max(min_rise / radius - _MARGIN, 0.0)
                if low <= high and b - a >= min_width:
                    far_low, far_high = _slopes(x0, x1, a, b, far_rise)
                    low, high = max(low, far_low), min(high, far_high)
                    next_count = _add_beam(beams, 1 - current, next_count, a, b, low, high)
                    lit_left, lit_right = max(a, near_a), min(b, near_b)
                    _add_range(ranges, range_counts, line, block_side, lit_left, lit_right)

        beam_count = next_count
        current = 1 - current
        row += step


@leaf
def _slopes(x0: float, x1: float, a: float, b: float, rise: _Interval) -> _Interval:
    """Return the range of slopes from x in [x0, x1] to x in [a, b], over any dy in `rise`."""
    low = (a - x1) / (rise[0] if a < x1 else rise[1])
    high = (b - x0) / (rise[0] if b > x0 else rise[1])
    return low, high


@leaf
def _add_beam(
    beams: Array, half: int, count: int, a: float, b: float, low: float, high: float
) -> int:
    """Add a beam to the `count` in `beams[half]`, merged with any near it. Return the new count."""
    for i in range(count - 1, -1, -1):
        if beams[half, i, 0] < b + _MERGE_DISTANCE and a < beams[half, i, 1] + _MERGE_DISTANCE:
            a, b = min(a, beams[half, i, 0]), max(b, beams[half, i, 1])
            low, high = min(low, beams[half, i, 2]), max(high, beams[half, i, 3])
            count -= 1
            for field in range(4):
                beams[half, i, field] = beams[half, count, field]
    beams[half, count, 0], beams[half, count, 1] = a, b
    beams[half, count, 2], beams[half, count, 3] = low, high
    return count + 1


@leaf
def _add_range(
    ranges: Array, range_counts: Array, line: int, block_side: int, left: float, right: float
) -> None:
    """Merge the blocks of the whole cells between two x coordinates into a line's ranges."""
    first, stop = math.ceil(left - _MARGIN), math.floor(right + _MARGIN)
    if stop <= first:
        return
    first, stop = int(first / block_side), math.ceil(stop / block_side)
    count = range_counts[line]
    for i in range(count - 1, -1, -1):
        if ranges[line, i, 0] <= stop and first <= ranges[line, i, 1]:
            first, stop = min(first, ranges[line, i, 0]), max(stop, ranges[line, i, 1])
            count -= 1
            ranges[line, i, 0], ranges[line, i, 1] = ranges[line, count, 0], ranges[line, count, 1]
    ranges[line, count, 0], ranges[line, count, 1] = first, stop
    range_counts[line] = count + 1
