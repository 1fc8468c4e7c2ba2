"""Where a node may stand, and which cells must be covered."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array, Mask, Raster, on_rim

LEAST_AREA = 1.0  # m²; a smaller piece of standing room is a scrap

_TIE = 1e-6  # cells; a distance this close to the margin counts as equal to it


def standing_cells(free: Array, margin: float) -> Array:
    """Free cells whose centre is at least `margin` cells from the centre of any other kind."""
    return ~grown(np.pad(~free, 1, constant_values=True), max(margin - _TIE, 0.0))[1:-1, 1:-1]


def floor_cells(free: Array, standing: Array, margin: float) -> Array:
    """Free cells whose centre is within `margin` cells of a standing cell's centre."""
    return free & grown(standing, margin + _TIE)


def middle_cell(marked: Array) -> tuple[int, int]:
    """The row and column of the fullest row's middle cell: unlike a centroid, it is marked."""
    return middle_of(np.flatnonzero(marked), marked.shape[1])


def middle_of(cells: Array, width: int) -> tuple[int, int]:
    """`middle_cell` from sorted flat indices, for a few cells of a large map."""
    starts = np.searchsorted(cells, np.arange(cells[0] // width, cells[-1] // width + 2) * width)
    counts = np.diff(starts)
    fullest = np.flatnonzero(counts == counts.max())
    line = fullest[len(fullest) // 2]
    return divmod(int(cells[starts[line] + counts[line] // 2]), width)


@kernel
def label_sizes(labels: Array, groups: int) -> Array:
    """Cells per label, without the 64-bit copy that np.bincount makes."""
    sizes = np.zeros(groups + 1, np.int64)
    for label in labels.ravel():
        sizes[label] += 1
    return sizes


@kernel
def nearest_cell(marked: Array, x: float, y: float) -> tuple[int, int]:
    """The row and column of the marked cell whose centre is nearest to the point."""
    best, found = math.inf, (0, 0)
    for row in range(marked.shape[0]):
        for column in range(marked.shape[1]):
            if marked[row, column]:
                distance = (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2
                if distance < best:
                    best, found = distance, (row, column)
    return found


@kernel
def grown(marked: Array, radius: float) -> Array:
    """Cells whose centre is within `radius` of a marked cell's, painted run by run."""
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
                    half = int(math.sqrt(radius * radius - (other - row) ** 2))
                    result[other, max(first - half, 0) : min(stop + half, width)] = True
            first = stop + 1
    return result


@leaf
def stands(standing: Array, x: float, y: float) -> bool:
    """Whether the point lies in, or on the edge of, a standing cell."""
    height, width = standing.shape
    if not (-1 < x < width + 1 and -1 < y < height + 1):
        return False
    for row in range(max(math.floor(y - EPS), 0), min(math.floor(y + EPS) + 1, height)):
        for column in range(max(math.floor(x - EPS), 0), min(math.floor(x + EPS) + 1, width)):
            if standing[row, column]:
                return True
    return False


@kernel
def all_stand(standing: Array, xy: Array) -> Array:
    """`stands` for each point."""
    result = np.empty(len(xy), np.bool_)
    for index in range(len(xy)):
        result[index] = stands(standing, xy[index, 0], xy[index, 1])
    return result


def marked_centres(mask: Mask, grid: Raster) -> Array:
    """The grid's cells whose centre is in a marked cell of the mask."""
    return _resample(mask.cells, _transform(mask, grid), grid.cells.shape, False)


def marked_anywhere(mask: Mask, grid: Raster) -> Array:
    """The grid's cells that overlap a marked cell; under a turned mask, a rim more."""
    return _resample(mask.cells, _transform(mask, grid), grid.cells.shape, True)


def _transform(mask: Mask, grid: Raster) -> Array:
    """The grid's origin and its two unit steps, in the mask's cell coordinates."""
    origin, right, up = mask.to_cells(grid.to_world([(0, 0), (1024, 0), (0, 1024)]))
    return np.array([origin, (right - origin) / 1024, (up - origin) / 1024])


@kernel
def _resample(marked: Array, transform: Array, shape: tuple[int, int], whole_cell: bool) -> Array:
    origin, right, up = transform[0], transform[1], transform[2]
    # Origins reach ROS in 64 bits but cell sizes in 32, so aligned edges differ by this much.
    half = 0.499 * (abs(right[0]) + abs(up[0])) if whole_cell else 0.0
    result = np.zeros(shape, np.bool_)
    for row in range(shape[0]):
        for column in range(shape[1]):
            x = origin[0] + (column + 0.5) * right[0] + (row + 0.5) * up[0]
            y = origin[1] + (column + 0.5) * right[1] + (row + 0.5) * up[1]
            for j in range(
                max(math.floor(y - half), 0), min(math.floor(y + half) + 1, len(marked))
            ):
                stop = min(math.floor(x + half) + 1, marked.shape[1])
                for i in range(max(math.floor(x - half), 0), stop):
                    result[row, column] |= marked[j, i]
    return result


def speck_cells(area: float, resolution: float) -> int:
    """The most cells in a speck of this area."""
    return int(area / resolution**2 * (1 + 1e-6))


def specks_among(unknown: Array, occupied: Array, most: int) -> Array:
    """The islands of at most `most` unknown cells that touch no occupied cell, nor the edge."""
    groups, count = ndimage.label(unknown | occupied, np.ones((3, 3)))
    is_speck = label_sizes(groups, count) <= most
    is_speck[groups[occupied]] = is_speck[on_rim(groups)] = is_speck[0] = False
    return is_speck[groups]
