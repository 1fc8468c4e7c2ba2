"""Kernels that read a viewshed: the cells that a sensor covers, as `cast_viewshed` lists them.

A viewshed is an (n, 3) array of runs. Each run is a row, a first column and a stop column, which is
one past the last.
"""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.grid import Array


@kernel
def sampled(viewshed: Array, stride: int) -> Array:
    """Return the viewshed on the grid of every `stride`-th row and column, as a new array."""
    runs = np.empty_like(viewshed)
    count = 0
    for index in range(len(viewshed)):
        first, stop = -(-viewshed[index, 1] // stride), -(-viewshed[index, 2] // stride)
        if viewshed[index, 0] % stride == 0 and first < stop:
            runs[count, 0], runs[count, 1], runs[count, 2] = (
                viewshed[index, 0] // stride,
                first,
                stop,
            )
            count += 1
    return runs[:count].copy()


@leaf
def accumulate(counts: Array, viewshed: Array, bottom: int, left: int, amount: int) -> None:
    """Add `amount` to the viewshed's cells in `counts`, a window that starts at [bottom, left]."""
    for index in range(len(viewshed)):
        row = viewshed[index, 0] - bottom
        if 0 <= row < counts.shape[0]:
            first = max(viewshed[index, 1] - left, 0)
            stop = min(viewshed[index, 2] - left, counts.shape[1])
            for column in range(first, stop):
                counts[row, column] += amount


@leaf
def count_marked(prefix_counts: Array, viewshed: Array) -> int:
    """Count the marked cells in the viewshed.

    `prefix_counts[row, column]` is the number of marked cells in that row before that column.
    """
    total = 0
    for index in range(len(viewshed)):
        row = viewshed[index, 0]
        total += prefix_counts[row, viewshed[index, 2]] - prefix_counts[row, viewshed[index, 1]]
    return total


@leaf
def contains(viewshed: Array, column: int, row: int) -> bool:
    """Return whether the cell is in the viewshed."""
    for index in range(len(viewshed)):
        if viewshed[index, 0] == row and viewshed[index, 1] <= column < viewshed[index, 2]:
            return True
    return False
