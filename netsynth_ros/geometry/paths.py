"""Shortest ways over cells, in steps along the axes."""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel
from netsynth_ros.model.grid import Array


def way_to(passable: Array, start: tuple[int, int], wanted: Array) -> Array:
    """The rows and columns from `start` to the nearest wanted cell; none if there is no way."""
    width = passable.shape[1] + 2
    padded = np.pad(passable, 1).ravel(), np.pad(wanted, 1).ravel()
    cells = _flood_to(*padded, width, int((start[0] + 1) * width + start[1] + 1))
    return np.column_stack(np.divmod(cells, width)) - 1


@kernel
def _flood_to(passable: Array, wanted: Array, width: int, start: int) -> Array:
    """Breadth first over flat arrays, whose border must not be passable."""
    came_from = np.zeros(len(passable), np.int32)
    queue = np.empty(len(passable), np.int32)
    queue[0], came_from[start] = start, start
    head, size = 0, 1
    while head < size and not wanted[queue[head]]:
        cell = queue[head]
        head += 1
        for beside in (cell - 1, cell + 1, cell - width, cell + width):
            if passable[beside] and not came_from[beside]:
                came_from[beside], queue[size] = cell, beside
                size += 1
    if head == size:
        return queue[:0]
    last = head  # the way is written backwards over the queue, which is at least as long
    while queue[head] != start:
        queue[head - 1] = came_from[queue[head]]
        head -= 1
    return queue[head : last + 1]
