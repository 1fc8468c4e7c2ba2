"""Trace radio links through a map, and find how much of their range the walls leave.

All radio models follow one rule: each wall on the way multiplies the range by a factor. The factor
is 1 for `disk`, 0 for `line_of_sight`, and 10^(-wall_loss / (10 n)) for `path_loss`. The last is
the multi-wall log-distance model, margin = 10 n log10(range / distance) - wall_loss * walls.
A thick wall may take more, in proportion to its thickness.

The verifier and the search share this code. Positions, lengths and ranges are in cells.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.compiled import leaf
from netsynth_ros.geometry.sight import EPS, snapped
from netsynth_ros.model.grid import Array

# One end of a link: its x, its y, and how far from there the radio may be placed.
Endpoint = tuple[float, float, float]

# Walls within this many metres of each other along a link count as one, because a laser draws both
# faces of a wall, and the shelf in front of it. A wall is thick only beyond the same distance.
WALL_MERGE_GAP = 0.5

_TIE = 1e-9  # Crossings whose shares of a link's length differ by less than this coincide.
_RAY_SPACING = 2  # The most cells between the parallel rays that allow for placement error.


class AttenuationMap(NamedTuple):
    """The walls of a site, and what each does to the range of a link."""

    # The level of each cell as uint8: 0 if it is open, 1 for an ordinary wall, and one more for
    # each further dB that the wall takes. The array is empty if walls have no effect.
    walls: Array
    wall_factor: float  # The share of its range that a link keeps through one ordinary wall.
    merge_gap: float  # Walls within this many cells of each other along a link count as one.
    db_factor: float  # The share of its range that a link keeps for each further dB.
    # The share that it keeps for each cell of one wall beyond the first `merge_gap` cells.
    thickness_factor: float = 1.0


def walls_crossed(walls: Array, merge_gap: float, a: Array, b: Array) -> Array:
    """Count the walls between each point of `a` and that of `b`, which are (n, 2) arrays."""
    return _halvings(AttenuationMap(walls, 0.5, merge_gap, db_factor=1.0), a, b).round()


def excess_thickness(walls: Array, merge_gap: float, a: Array, b: Array) -> Array:
    """Measure the cells of wall on each link that lie beyond the first `merge_gap` of a wall."""
    unit = float(max(walls.shape))  # so that no link is more than two halvings long
    halving = AttenuationMap(walls, 1.0, merge_gap, 1.0, thickness_factor=0.5 ** (1 / unit))
    return _halvings(halving, a, b) * unit


def _halvings(attenuation_map: AttenuationMap, a: Array, b: Array) -> Array:
    """Count how often the walls on each link halve a range that is too large to run out."""
    huge = 2.0**1000
    remaining = remaining_ranges(attenuation_map, a, b, np.full(len(a), huge))
    return np.log2(huge / np.maximum(remaining, 1.0))


def remaining_ranges(
    attenuation_map: AttenuationMap,
    a: Array,
    b: Array,
    comm_ranges: Array,
    error_a: ArrayLike = 0.0,
    error_b: ArrayLike = 0.0,
) -> Array:
    """Return the range that walls and placement errors leave for each of several links.

    Args:
        attenuation_map: The walls.
        a: One end of each link, with shape (n, 2).
        b: The other end.
        comm_ranges: The range of each link in the open.
        error_a: How far the radios at `a` may be from there; one value for all, or one each.
        error_b: The same for `b`.

    Returns:
        The remaining range of each link, or -1 if that does not span the link.
    """
    ends = np.empty((2, len(a), 3))
    for end, xy, error in zip(ends, (a, b), (error_a, error_b)):
        end[:, :2] = xy
        end[:, 2] = error
    ranges = np.array(comm_ranges, float)
    _attenuate_in_place(attenuation_map, ends[0], ends[1], ranges)
    return ranges


@leaf
def worst_case_range(
    attenuation_map: AttenuationMap, a: Endpoint, b: Endpoint, comm_range: float
) -> float:
    """Return the range that one link keeps wherever within their errors its ends are placed.

    The walls are sampled on a bundle of rays, whose ends are spread sideways across the errors. The
    result is the range on the worst ray less both errors, or -1 if that does not span the link.
    """
    dx, dy = b[0] - a[0], b[1] - a[1]
    length = math.hypot(dx, dy)
    errors = a[2] + b[2]
    worst = comm_range
    rays_per_side = math.ceil(max(a[2], b[2]) / _RAY_SPACING) if length > EPS else 0
    if len(attenuation_map.walls):
        for ray in range(-rays_per_side, rays_per_side + 1):
            if length + errors > worst + EPS:
                break
            # The ray's offset at right angles to the link, as a share of each end's error.
            side_x = -dy * ray / rays_per_side / length if ray else 0.0
            side_y = dx * ray / rays_per_side / length if ray else 0.0
            x0, y0 = a[0] + a[2] * side_x, a[1] + a[2] * side_y
            x1, y1 = b[0] + b[2] * side_x, b[1] + b[2] * side_y
            worst = min(worst, _range_along_ray(attenuation_map, x0, y0, x1, y1, comm_range))
    return worst - errors if length + errors <= worst + EPS else -1.0


@leaf
def _attenuate_in_place(attenuation_map: AttenuationMap, a: Array, b: Array, ranges: Array) -> None:
    for i in range(len(a)):
        start = (a[i, 0], a[i, 1], a[i, 2])
        end = (b[i, 0], b[i, 1], b[i, 2])
        ranges[i] = worst_case_range(attenuation_map, start, end, ranges[i])


@leaf
def _range_along_ray(
    attenuation_map: AttenuationMap, x0: float, y0: float, x1: float, y1: float, comm_range: float
) -> float:
    """Return what the walls on a segment leave of `comm_range`; -1 once they leave too little.

    The cells are visited by the grid traversal of Amanatides and Woo, where t runs from 0 to 1
    along the segment. A wall is a stretch of blocking cells with no break longer than the merge
    gap, and its highest level sets its loss. Grazing one blocking cell costs nothing, but passing
    between two that touch, along a side or at a corner, counts as a wall.
    """
    walls = attenuation_map.walls
    length = math.hypot(x1 - x0, y1 - y0)
    if length < EPS:
        return comm_range
    x0, y0, x1, y1 = snapped(x0), snapped(y0), snapped(x1), snapped(y1)
    column, step_x, t_next_x, t_per_column = _start_traversal(x0, x1)
    row, step_y, t_next_y, t_per_row = _start_traversal(y0, y1)
    on_vertical_line = int(step_x == 0 and x0 == column)
    on_horizontal_line = int(step_y == 0 and y0 == row)
    t_enter = 0.0
    t_last_wall = -math.inf  # Where the ray last left a wall.
    corner_level = 0  # The level of the corner through which it entered this cell, if it did.
    charged_level = 1  # The level that has been paid for in the current wall.
    thickness = 0.0  # The blocking cells of the current wall so far, along the ray.
    while True:
        # On a grid line, the weaker of the cells on its two sides counts.
        level = _level(walls, row, column)
        if level:
            level = min(level, _level(walls, row - on_horizontal_line, column - on_vertical_line))
        t_leave = min(t_next_x, t_next_y)
        if level or corner_level:
            if (t_enter - t_last_wall) * length > attenuation_map.merge_gap + _TIE:
                comm_range = comm_range * attenuation_map.wall_factor
                charged_level = 1
                thickness = 0.0
            if level and attenuation_map.thickness_factor < 1:
                charged_thickness = max(thickness, attenuation_map.merge_gap)
                thickness += (min(t_leave, 1.0) - t_enter) * length
                if thickness > charged_thickness:
                    comm_range *= attenuation_map.thickness_factor ** (
                        thickness - charged_thickness
                    )
            while charged_level < max(level, corner_level):
                comm_range = comm_range * attenuation_map.db_factor
                charged_level += 1
            if length > comm_range + EPS:
                return -1.0
            t_last_wall = t_leave if level else t_enter
        if t_leave >= 1 - _TIE:
            return comm_range

        t_enter = t_leave
        crosses_x = t_next_x <= t_next_y + _TIE
        crosses_y = t_next_y <= t_next_x + _TIE
        corner_level = 0
        if crosses_x and crosses_y:
            corner_level = min(
                _level(walls, row + step_y, column), _level(walls, row, column + step_x)
            )
        elif on_vertical_line + on_horizontal_line:
            corner_level = _corner_level_on_line(walls, row, column, step_x, step_y)
        if crosses_x:
            column += step_x
            t_next_x += t_per_column
        if crosses_y:
            row += step_y
            t_next_y += t_per_row


@leaf
def _corner_level_on_line(walls: Array, row: int, column: int, step_x: int, step_y: int) -> int:
    """Return the level of the next corner for a ray that runs along a grid line.

    Two cells touch the corner on each side of the line. It blocks only if both sides do.
    """
    weaker = 255  # The highest level that a uint8 holds.
    for side in range(2):
        side_row, side_column = row - side * abs(step_x), column - side * abs(step_y)
        before = _level(walls, side_row, side_column)
        after = _level(walls, side_row + step_y, side_column + step_x)
        weaker = min(weaker, max(before, after))
    return weaker


@leaf
def _start_traversal(start: float, end: float) -> tuple[int, int, float, float]:
    """Return for one axis the first cell, the step, t at the first grid line, and t per cell."""
    if end > start:
        cell = math.floor(start)
        return cell, 1, (cell + 1 - start) / (end - start), 1 / (end - start)
    if end < start:
        cell = math.ceil(start) - 1
        return cell, -1, (start - cell) / (start - end), 1 / (start - end)
    return math.floor(start), 0, math.inf, math.inf


@leaf
def _level(walls: Array, row: int, column: int) -> int:
    """Return a cell's level. The outside of the map is an ordinary wall."""
    inside = 0 <= row < walls.shape[0] and 0 <= column < walls.shape[1]
    return np.int64(walls[row, column]) if inside else 1  # type: ignore[return-value]
