"""Operations on boolean grids that derive the standing cells and the floor from a map.

A standing cell is one where a robot's centre can be, and so where a node can be put. The floor is
the cells that must be covered. The first is an erosion of the free cells, and the second a
dilation of the result. Lengths and points are in cells unless a function says otherwise.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array, Mask, Raster, border_values

# A connected group of standing cells with fewer m² than this is a fragment. It is too small to
# count as a region of the site, and nodes may shut it off.
MIN_REGION_AREA = 1.0

_TIE = 1e-6  # A distance within this many cells of the margin counts as equal to it.
_BASELINE = 1024  # A unit step is measured over this many cells, to keep its rounding error small.


def standing_cells(free: Array, margin: float) -> Array:
    """Mark the free cells that are at least `margin` from every blocking cell, centre to centre.

    The outside of the map counts as blocking.
    """
    blocking = np.pad(~free, 1, constant_values=True)
    return ~dilate(blocking, max(margin - _TIE, 0.0))[1:-1, 1:-1]


def floor_cells(free: Array, standing: Array, margin: float) -> Array:
    """Mark the free cells that are within `margin` of a standing cell, centre to centre."""
    return free & dilate(standing, margin + _TIE)


def middle_cell(marked: Array) -> tuple[int, int]:
    """Return the row and column of a cell that represents the marked ones.

    It is the middle cell of the fullest row. Unlike the centroid, that is always a marked cell.
    """
    return middle_of_indices(np.flatnonzero(marked), marked.shape[1])


def middle_of_indices(cells: Array, width: int) -> tuple[int, int]:
    """Do as `middle_cell` for sorted flat indices, which is faster for a few cells of a big map."""
    starts = np.searchsorted(cells, np.arange(cells[0] // width, cells[-1] // width + 2) * width)
    counts = np.diff(starts)
    fullest = np.flatnonzero(counts == counts.max())
    line = fullest[len(fullest) // 2]
    return divmod(int(cells[starts[line] + counts[line] // 2]), width)


@kernel
def label_sizes(labels: Array, max_label: int) -> Array:
    """Count the cells of each label from 0 up, without the 64-bit copy that np.bincount makes."""
    sizes = np.zeros(max_label + 1, np.int64)
    for label in labels.ravel():
        sizes[label] += 1
    return sizes


@kernel
def nearest_cell(marked: Array, x: float, y: float) -> tuple[int, int]:
    """Return the row and column of the marked cell nearest to a point; (0, 0) if there is none."""
    best = math.inf
    found = (0, 0)
    for row in range(marked.shape[0]):
        for column in range(marked.shape[1]):
            if marked[row, column]:
                squared_distance = (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2
                if squared_distance < best:
                    best = squared_distance
                    found = (row, column)
    return found


@kernel
def dilate(marked: Array, radius: float) -> Array:
    """Dilate by a disc: mark the cells within `radius` of a marked cell, centre to centre.

    Each horizontal run of marked cells is painted at once, which is fast on maps of buildings.
    """
    height, width = marked.shape
    result = np.zeros((height, width), np.bool_)
    rows = int(min(radius, height))
    for row in range(height):
        first = 0
        while first < width:
            stop = first
            while stop < width and marked[row, stop]:
                stop += 1
            if stop > first:
                for other in range(max(row - rows, 0), min(row + rows + 1, height)):
                    half_width = int(math.sqrt(radius * radius - (other - row) ** 2))
                    result[other, max(first - half_width, 0) : min(stop + half_width, width)] = True
            first = stop + 1
    return result


@leaf
def point_in_cells(marked: Array, x: float, y: float) -> bool:
    """Return whether a point lies in, or on the edge of, a marked cell."""
    height, width = marked.shape
    if not (-1 < x < width + 1 and -1 < y < height + 1):
        return False
    for row in range(max(math.floor(y - EPS), 0), min(math.floor(y + EPS) + 1, height)):
        for column in range(max(math.floor(x - EPS), 0), min(math.floor(x + EPS) + 1, width)):
            if marked[row, column]:
                return True
    return False


@kernel
def points_in_cells(marked: Array, xy: Array) -> Array:
    """Return for each of (n, 2) points whether it lies in, or on the edge of, a marked cell."""
    result = np.empty(len(xy), np.bool_)
    for index in range(len(xy)):
        result[index] = point_in_cells(marked, xy[index, 0], xy[index, 1])
    return result


def cells_centred_in_mask(mask: Mask, grid: Raster) -> Array:
    """Mark the grid's cells whose centre is in a marked cell of the mask."""
    return _resample(mask.cells, _transform(mask, grid), grid.cells.shape, False)


def cells_overlapping_mask(mask: Mask, grid: Raster) -> Array:
    """Mark the grid's cells that overlap a marked cell of the mask.

    If the mask is rotated against the grid, some cells that only come close are marked too.
    """
    return _resample(mask.cells, _transform(mask, grid), grid.cells.shape, True)


def _transform(mask: Mask, grid: Raster) -> Array:
    """Return the grid's origin and its two unit steps, in the mask's cell coordinates."""
    origin, right, up = mask.to_cells(grid.to_world([(0, 0), (_BASELINE, 0), (0, _BASELINE)]))
    return np.array([origin, (right - origin) / _BASELINE, (up - origin) / _BASELINE])


@kernel
def _resample(marked: Array, transform: Array, shape: tuple[int, int], any_overlap: bool) -> Array:
    """Look up each grid cell in a mask, at its centre or anywhere in its bounding box."""
    origin, right, up = transform[0], transform[1], transform[2]
    # ROS has origins in 64 bits but cell sizes in 32, so edges that should coincide differ a
    # little. A box of just under the full size keeps such neighbours from counting as overlaps.
    half = 0.499 * (abs(right[0]) + abs(up[0])) if any_overlap else 0.0
    result = np.zeros(shape, np.bool_)
    for row in range(shape[0]):
        for column in range(shape[1]):
            x = origin[0] + (column + 0.5) * right[0] + (row + 0.5) * up[0]
            y = origin[1] + (column + 0.5) * right[1] + (row + 0.5) * up[1]
            row_stop = min(math.floor(y + half) + 1, marked.shape[0])
            column_stop = min(math.floor(x + half) + 1, marked.shape[1])
            for mask_row in range(max(math.floor(y - half), 0), row_stop):
                for mask_column in range(max(math.floor(x - half), 0), column_stop):
                    result[row, column] |= marked[mask_row, mask_column]
    return result


def max_speck_cells(speck_area: float, resolution: float) -> int:
    """Convert the spec's `speck_area` from m² to a whole number of cells."""
    return int(speck_area / resolution**2 * (1 + 1e-6))


def find_specks(unknown: Array, occupied: Array, max_cells: int) -> Array:
    """Mark the specks, which are the small gaps that a laser leaves between its beams.

    A speck is an 8-connected island of at most `max_cells` unknown cells that touches neither an
    occupied cell nor the edge of the map.
    """
    labels, count = ndimage.label(unknown | occupied, np.ones((3, 3)))
    is_speck = label_sizes(labels, count) <= max_cells
    is_speck[labels[occupied]] = False
    is_speck[border_values(labels)] = False
    is_speck[0] = False
    return is_speck[labels]
