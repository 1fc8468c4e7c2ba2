"""Paths that stay on drivable cells. Everything is in cell coordinates."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.grid import Array, cells_under

_LOOK_AHEAD = 60  # cells of the path that one straight leg may cut short


def path_to(drivable: Array, start: Array, wanted: Array) -> Array | None:
    """Waypoints from `start` to the centre of the nearest wanted cell; None if there is no way."""
    cells = shortest_path(drivable, (int(start[1]), int(start[0])), wanted)
    if not len(cells):
        return None
    points = np.vstack([start, cells[:, ::-1] + 0.5])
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
    return bool(cells_under(allowed, middles, False).all())


def advance(path: Array, distance: float) -> Array:
    """What is left of the path, from the point that lies `distance` along it."""
    while len(path) > 1:
        leg = float(np.hypot(*(path[1] - path[0])))
        if leg > distance:
            return np.vstack([path[0] + (path[1] - path[0]) * distance / leg, path[1:]])
        path, distance = path[1:], distance - leg
    return path
