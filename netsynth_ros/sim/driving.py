"""Paths that stay on drivable cells. Everything is in cell coordinates."""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel
from netsynth_ros.model.grid import Array

_LOOK_AHEAD = 60  # cells of the path that one straight leg may cut short


def path_to(drivable: Array, start: Array, wanted: Array) -> Array | None:
    """Waypoints from `start` to the centre of the nearest wanted cell; None if there is no way."""
    width = drivable.shape[1] + 2
    column, row = np.floor(start).astype(int) + 1
    padded = np.pad(drivable, 1).ravel(), np.pad(wanted, 1).ravel()
    cells = _flood_to(*padded, width, row * width + column)
    if not len(cells):
        return None
    points = np.vstack([start, np.column_stack([cells % width, cells // width]) - 0.5])
    kept = [0]
    while (here := kept[-1]) < len(points) - 1:
        ahead = range(min(here + _LOOK_AHEAD, len(points) - 1), here + 1, -3)
        kept.append(
            next((i for i in ahead if is_clear(drivable, points[here], points[i])), here + 1)
        )
    return points[kept]


def is_clear(allowed: Array, a: Array, b: Array) -> bool:
    """Whether the straight line stays on allowed cells."""
    # Between two crossings of grid lines, the line is inside one cell.
    crossings = [np.array([0.0, 1.0])]
    for start, end in zip(a, b):
        if start != end:
            lines = np.arange(np.ceil(min(start, end)), max(start, end))
            crossings.append((lines - start) / (end - start))
    shares = np.unique(np.concatenate(crossings))
    middles = a + (b - a) * ((shares[:-1] + shares[1:]) / 2)[:, None]
    columns, rows = np.floor(middles).astype(int).T
    height, width = allowed.shape
    inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
    return bool(inside.all() and allowed[rows, columns].all())


def advance(path: Array, distance: float) -> Array:
    """What is left of the path, from the point that lies `distance` along it."""
    while len(path) > 1:
        leg = float(np.hypot(*(path[1] - path[0])))
        if leg > distance:
            return np.vstack([path[0] + (path[1] - path[0]) * distance / leg, path[1:]])
        path, distance = path[1:], distance - leg
    return path


@kernel
def _flood_to(drivable: Array, wanted: Array, width: int, start: int) -> Array:
    """The cells from `start` to the nearest wanted one. The border must not be drivable."""
    came_from = np.full(len(drivable), -1, np.int64)
    queue = np.empty(len(drivable), np.int64)
    queue[0], came_from[start] = start, start
    head, size = 0, 1
    while head < size:
        cell = queue[head]
        head += 1
        if wanted[cell]:
            trail = [cell]
            while trail[-1] != start:
                trail.append(came_from[trail[-1]])
            return np.array(trail[::-1])
        for beside in (cell - 1, cell + 1, cell - width, cell + width):
            if drivable[beside] and came_from[beside] < 0:
                came_from[beside], queue[size] = cell, beside
                size += 1
    return np.empty(0, np.int64)
