"""Exact line of sight on a grid, by shadow casting.

A sensor covers a cell when the segments to the cell's four corners are in range and cross no
blocking cell. No blocking cell fits between those segments, so a covered cell lies entirely in one
beam of unblocked rays. The sweep carries such beams outward row by row, as intervals of the slope
dx/dy, and splits them at obstacles. It steps over whole runs of cells, so its cost grows with the
radius and not with the area.

The cells that a sensor sees are its viewshed. It is given as runs: rows of (row, first column,
stop column), where the stop column is excluded. Lengths are in cells and angles in radians.
"""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.grid import Array

EPS = 2e-7  # The tolerance of geometric comparisons, in cells.
FULL_TURN = 2 * math.pi

_LATTICE = 1024  # A coordinate is snapped to a multiple of 1 / _LATTICE if it is nearly one.


@kernel
def run_table(free: Array) -> Array:
    """Build the table that lets a sweep step over a run of free or of blocking cells at once.

    Each entry is the column just past the end of the cell's run, negated if the cell is blocking.
    """
    height, width = free.shape
    table = np.empty((height, width), np.int16)
    for row in range(height):
        stop = width
        for column in range(width - 1, -1, -1):
            if column + 1 < width and free[row, column] != free[row, column + 1]:
                stop = column + 1
            table[row, column] = stop if free[row, column] else -stop
    return table


def viewshed_buffers(shape: tuple[int, ...], radius: float) -> tuple[Array, Array]:
    """Allocate `beams` and `runs` arrays that hold any viewshed of this radius on such a grid."""
    rows, columns = (min(side, int(2 * radius) + 2) for side in shape)
    return np.empty((2, columns + 4, 2)), np.empty((rows * (columns // 2 + 3), 3), np.int32)


@leaf
def cast_viewshed(
    table: Array,
    x: float,
    y: float,
    radius: float,
    yaw: float,
    fov: float,
    beams: Array,
    runs: Array,
) -> int:
    """Compute the viewshed of a sensor.

    Args:
        table: The map, from `run_table`.
        x: The sensor's position along the columns. Nothing is seen from outside the map.
        y: Its position along the rows.
        radius: Its sensing radius.
        yaw: Its heading, from the grid's x axis.
        fov: The full angle of its field of view.
        beams: Scratch space.
        runs: Receives the viewshed, in no particular order.

    Returns:
        The number of runs that were written.
    """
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
    """Undo the rounding error of a conversion from metres, which moves a point off a grid line."""
    nearest = np.rint(value * _LATTICE) / _LATTICE
    return nearest if abs(nearest - value) < EPS / 4 else value


@leaf
def _sweep(
    table: Array,
    x: float,
    y: float,
    radius: float,
    step: int,
    beams: Array,
    runs: Array,
    count: int,
) -> int:
    """Append the visible runs above (step 1) or below (step -1) the sensor; return the new count.

    `near` and `far` are the distances along y from the sensor to the two edges of the current row.
    `beams[current]` has the lowest and highest slope of each beam that enters the row, and
    `beams[1 - current]` collects those that leave it.
    """
    height, width = table.shape
    row = math.floor(y) if step > 0 else math.ceil(y) - 1
    if not 0 <= row < height:
        return count

    # In its own row, the sensor sees the free run that it stands in.
    start, stop = _run_around(table, row, x, radius)
    far = row + 1 - y if step > 0 else y - row
    if step > 0 or far == 1.0:  # If both sweeps start in the same row, the upward one adds it.
        depth = max(far, 1 - far)
        if depth <= radius:
            half_chord = math.sqrt(radius * radius - depth * depth)
            left = max(start, x - half_chord)
            right = min(stop, x + half_chord)
            count = _add_run(runs, count, row, left, right)
    beams[0, 0, 0] = (start - x) / far
    beams[0, 0, 1] = (stop - x) / far
    beam_count = int(stop > start)
    current = 0
    inverse_far = 1 / far
    narrowest = 0.999 / radius  # A beam that is narrower than this holds no cell within range.

    while beam_count and 0 <= row + step < height and far + 1 <= radius:
        row += step
        near = far
        far = far + 1
        inverse_near = inverse_far
        inverse_far = 1 / far
        # Rays with a greater slope than this are out of range at the row's far edge.
        max_slope = math.sqrt(radius * radius - far * far) * inverse_far
        next_count = 0
        for beam in range(beam_count):
            low, high = beams[current, beam, 0], beams[current, beam, 1]
            near_left, near_right = x + low * near, x + high * near
            low, high = max(low, -max_slope), min(high, max_slope)
            column = int(max(x + min(low * near, low * far), 0.0))
            end = min(x + max(high * near, high * far), float(width))
            while column < end:
                entry = table[row, column]
                if entry > 0:
                    # Keep the rays that stay inside this free run all the way across the row.
                    start_dx, stop_dx = column - x, entry - x
                    next_low = max(low, max(start_dx * inverse_near, start_dx * inverse_far))
                    next_high = min(high, min(stop_dx * inverse_near, stop_dx * inverse_far))
                    if next_high - next_low > narrowest:
                        beams[1 - current, next_count, 0] = next_low
                        beams[1 - current, next_count, 1] = next_high
                        next_count += 1
                        # A cell is seen if its near corners and its far corners are lit.
                        left = max(near_left, x + next_low * far)
                        right = min(near_right, x + next_high * far)
                        count = _add_run(runs, count, row, left, right)
                column = abs(entry)
        beam_count = next_count
        current = 1 - current
    return count


@leaf
def _run_around(table: Array, row: int, x: float, radius: float) -> tuple[float, float]:
    """Return the ends of the free run that holds x, or (x, x) if there is none.

    The run is not followed to the left beyond the radius.
    """
    column = int(max(x - radius - 1, 0.0))
    while column <= x and column < table.shape[1]:
        entry = table[row, column]
        if entry > 0 and entry >= x:
            return float(column), float(entry)
        column = abs(entry)
    return x, x


@leaf
def _add_run(runs: Array, count: int, row: int, left: float, right: float) -> int:
    """Append the whole cells between two x coordinates, if there are any; return the new count."""
    first, stop = math.ceil(left - EPS), math.floor(right + EPS)
    if stop <= first:
        return count
    runs[count, 0], runs[count, 1], runs[count, 2] = row, first, stop
    return count + 1


@leaf
def _clip_to_sector(runs: Array, count: int, x: float, y: float, yaw: float, fov: float) -> int:
    """Keep the cells whose four corners lie in the field of view; return the new count of runs."""
    # A sector of up to a half turn is a convex wedge, which is the intersection of two half-planes.
    # A wider (reflex) sector is the complement of such a wedge behind the sensor.
    reflex = fov > math.pi + 1e-12
    heading = yaw + math.pi if reflex else yaw
    half = math.pi - fov / 2 if reflex else fov / 2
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
            # Cut out the cells with a corner in the wedge. What is left of them becomes a new run.
            for low, high in (lower, upper) if lower[0] <= upper[0] else (upper, lower):
                if low <= high:
                    total = _add_run(runs, total, row, first, low - 1)
                    first = max(first, high + 1)
        else:
            first, stop = max(lower[0], upper[0]), min(lower[1], upper[1])
        runs[index, 1], runs[index, 2] = first, stop
    # Drop the runs that have become empty.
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
    """Return the first and last cell corner from `low` to `high` that lies in a wedge.

    The corners are on the grid line `dy` above the wedge's apex, which is at `x`. The wedge is
    given by its sides' inward normals. If no corner is in it, the first result exceeds the last.
    """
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
