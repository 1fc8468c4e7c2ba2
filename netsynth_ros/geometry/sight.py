"""Exact line of sight on a grid.

A sensor covers a cell when the segments to its four corners are in range and cross no blocking
cell. No cell fits between those segments, so the cell then lies whole in one beam of unblocked
rays. The sweep carries such beams outward row by row, as intervals of the slope dx/dy. Its cost
grows with the radius, not with the area. All lengths are in cells.
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.grid import Array

EPS = 2e-7
FULL_TURN = 2 * math.pi


@kernel
def run_table(free: Array) -> Array:
    """For each cell, the column where its run of like cells stops; negated for blocking cells."""
    height, width = free.shape
    table = np.empty((height, width), np.int16)
    for row in range(height):
        stop = width
        for column in range(width - 1, -1, -1):
            if column + 1 < width and free[row, column] != free[row, column + 1]:
                stop = column + 1
            table[row, column] = stop if free[row, column] else -stop
    return table


def buffers(shape: tuple[int, ...], radius: float) -> tuple[Array, Array]:
    """Scratch `beams` and `runs` arrays that no view of this radius can overflow."""
    rows, columns = (min(side, int(2 * radius) + 2) for side in shape)
    return np.empty((2, columns + 4, 2)), np.empty((rows * (columns // 2 + 3), 3), np.int32)


@leaf
def cast(
    table: Array,
    x: float,
    y: float,
    radius: float,
    yaw: float,
    fov: float,
    beams: Array,
    runs: Array,
) -> int:
    """Write the cells covered from (x, y) to `runs` as (row, first, stop); return how many."""
    if not (-EPS <= x <= table.shape[1] + EPS and -EPS <= y <= table.shape[0] + EPS):
        return 0
    x, y = snapped(x), snapped(y)
    count = _sweep(table, x, y, radius + EPS, 1, beams, runs, 0)
    count = _sweep(table, x, y, radius + EPS, -1, beams, runs, count)
    if fov < FULL_TURN - 1e-9:
        count = _clip_to_sector(runs, count, x, y, yaw, fov)
    return count


@leaf
def snapped(value: float) -> float:
    """Undo the rounding of a trip through metres, which would move a point off a grid line."""
    nearest = np.rint(value * 1024) / 1024
    return nearest if abs(nearest - value) < EPS / 4 else value


@leaf
def _sweep(
    table: Array, x: float, y: float, radius: float, step: int, beams: Array, runs: Array, n: int
) -> int:
    """Append the runs above (step 1) or below (step -1) the sensor to the n that are there."""
    height, width = table.shape
    row = math.floor(y) if step > 0 else math.ceil(y) - 1
    if not 0 <= row < height:
        return n
    start, stop = _run_around(table, row, x, radius)
    far = row + 1 - y if step > 0 else y - row
    if step > 0 or far == 1.0:  # a row that holds the sensor belongs to the upward sweep
        depth = max(far, 1 - far)
        if depth <= radius:
            reach = math.sqrt(radius * radius - depth * depth)
            n = _add_run(runs, n, row, max(start, x - reach), min(stop, x + reach))
    beams[0, 0, 0], beams[0, 0, 1] = (start - x) / far, (stop - x) / far
    lit, side, per_far = int(stop > start), 0, 1 / far
    narrowest = 0.999 / radius  # a thinner beam holds no cell in range

    while lit and 0 <= row + step < height and far + 1 <= radius:
        row, near, far, per_near = row + step, far, far + 1, per_far
        per_far = 1 / far
        steepest = math.sqrt(radius * radius - far * far) * per_far
        still_lit = 0
        for beam in range(lit):
            low, high = beams[side, beam, 0], beams[side, beam, 1]
            left, right = x + low * near, x + high * near
            low, high = max(low, -steepest), min(high, steepest)
            column = int(max(x + min(low * near, low * far), 0.0))
            end = min(x + max(high * near, high * far), float(width))
            while column < end:
                entry = table[row, column]
                if entry > 0:
                    a, b = column - x, entry - x
                    past_low = max(low, max(a * per_near, a * per_far))
                    past_high = min(high, min(b * per_near, b * per_far))
                    if past_high - past_low > narrowest:
                        beams[1 - side, still_lit, 0] = past_low
                        beams[1 - side, still_lit, 1] = past_high
                        still_lit += 1
                        first = max(left, x + past_low * far)
                        n = _add_run(runs, n, row, first, min(right, x + past_high * far))
                column = abs(entry)
        lit, side = still_lit, 1 - side
    return n


@leaf
def _run_around(table: Array, row: int, x: float, radius: float) -> tuple[float, float]:
    """The ends of the free run that holds x, cut at the radius; empty if there is none."""
    column = int(max(x - radius - 1, 0.0))
    while column <= x and column < table.shape[1]:
        entry = table[row, column]
        if entry > 0 and entry >= x:
            return float(column), float(entry)
        column = abs(entry)
    return x, x


@leaf
def _add_run(runs: Array, n: int, row: int, left: float, right: float) -> int:
    """Append the whole cells between two x coordinates, if there are any."""
    first, stop = math.ceil(left - EPS), math.floor(right + EPS)
    if stop <= first:
        return n
    runs[n, 0], runs[n, 1], runs[n, 2] = row, first, stop
    return n + 1


@leaf
def _clip_to_sector(runs: Array, count: int, x: float, y: float, yaw: float, fov: float) -> int:
    """Keep the cells whose four corners lie in the sector."""
    # A sector wider than a half turn is what a convex wedge behind the sensor leaves.
    reflex = fov > math.pi + 1e-12
    heading, half = (yaw + math.pi, math.pi - fov / 2) if reflex else (yaw, fov / 2)
    slack = -EPS if reflex else EPS
    normals = (
        (-math.sin(heading - half), math.cos(heading - half)),
        (math.sin(heading + half), -math.cos(heading + half)),
    )
    total = count
    for index in range(count):
        row, first, stop = runs[index, 0], float(runs[index, 1]), float(runs[index, 2])
        lower = _corners_in_wedge(normals, x, row - y, slack, first, stop)
        upper = _corners_in_wedge(normals, x, row + 1 - y, slack, first, stop)
        if reflex:
            for low, high in (lower, upper) if lower[0] <= upper[0] else (upper, lower):
                if low <= high:
                    total = _add_run(runs, total, row, first, low - 1)
                    first = max(first, high + 1)
        else:
            first, stop = max(lower[0], upper[0]), min(lower[1], upper[1])
        runs[index, 1], runs[index, 2] = first, stop
    kept = 0
    for index in range(total):
        kept = _add_run(runs, kept, runs[index, 0], float(runs[index, 1]), float(runs[index, 2]))
    return kept


@leaf
def _corners_in_wedge(
    normals: tuple[tuple[float, float], ...],
    x: float,
    dy: float,
    slack: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """The first and last whole x from low to high inside both half-planes, on one grid line."""
    nothing = (high + 1, high)
    for normal_x, normal_y in normals:
        offset = normal_y * dy + slack
        if normal_x > 1e-12:
            low = max(low, np.ceil(x - offset / normal_x))
        elif normal_x < -1e-12:
            high = min(high, np.floor(x - offset / normal_x))
        elif offset < 0:
            return nothing
    return (low, high) if low <= high else nothing
