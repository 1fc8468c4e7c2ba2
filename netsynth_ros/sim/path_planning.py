"""Plan and follow paths for the simulated robots. Positions and lengths are in cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.grid import Array, cell_values_at


@dataclass(frozen=True)
class ShortcutParameters:
    """How a path of cells is straightened."""

    look_ahead: int = 60  # the most cells of the path that one straight leg may replace
    stride: int = 3  # cells between the ends that are tried for a leg


_SHORTCUT = ShortcutParameters()


def path_to(drivable: Array, start: Array, targets: Array) -> Array | None:
    """Find the shortest grid path to a target cell, and straighten it with greedy shortcuts.

    Args:
        drivable: True for each cell that the path may use.
        start: The x and y to start from.
        targets: True for each cell at which the path may end.

    Returns:
        The (n, 2) waypoints from `start` to the centre of the nearest target, or None if no target
            can be reached.
    """
    cells = shortest_path(drivable, (int(start[1]), int(start[0])), targets)
    if not len(cells):
        return None
    points = np.vstack([start, cells[:, ::-1] + 0.5])
    kept = [0]
    while (here := kept[-1]) < len(points) - 1:
        ahead = range(
            min(here + _SHORTCUT.look_ahead, len(points) - 1), here + 1, -_SHORTCUT.stride
        )
        kept.append(
            next((i for i in ahead if is_clear(drivable, points[here], points[i])), here + 1)
        )
    return points[kept]


def is_clear(allowed: Array, a: Array, b: Array) -> bool:
    """Return whether the straight line from `a` to `b` stays on allowed cells."""
    # Between two crossings of grid lines, the line is inside one cell.
    crossings = [np.array([0.0, 1.0])]
    for start, end in zip(a, b):
        if start != end:
            lines = np.arange(np.ceil(min(start, end)), max(start, end))
            crossings.append((lines - start) / (end - start))
    shares = np.unique(np.concatenate(crossings))
    middles = a + (b - a) * ((shares[:-1] + shares[1:]) / 2)[:, None]
    return bool(cell_values_at(allowed, middles, False).all())


def advance(path: Array, distance: float) -> Array:
    """Return the rest of the path after travelling `distance`, starting with the new position."""
    while len(path) > 1:
        leg = float(np.hypot(*(path[1] - path[0])))
        if leg > distance:
            return np.vstack([path[0] + (path[1] - path[0]) * distance / leg, path[1:]])
        path = path[1:]
        distance -= leg
    return path
