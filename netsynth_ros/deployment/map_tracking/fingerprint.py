"""The map fingerprint, by which a stored mission recognises a map of its own site.

A fingerprint is a small random sample of a map's free cells and wall cells. A later map is of the
same site if it has the same class of cell near most of those points. This tolerates a map that has
been redrawn, extended or slightly shifted. The state file keeps it under the key `landmarks`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array, Grid, cell_values_at

Points = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class FingerprintParameters:
    """Tuning values of the map fingerprint."""

    sample_size: int = 150  # points in free space, and as many on walls
    max_distance: float = 0.3  # metres along each axis that a wall may move when SLAM redraws it
    max_probes: int = 61  # lookups along each axis round a point, which bounds work on a fine map
    min_agreement: float = 0.85  # share of each class of points that must be found again


FINGERPRINT = FingerprintParameters()


class MapFingerprint(NamedTuple):
    """A sample of a map, as x and y in metres in the map frame.

    Attributes:
        free: Centres of free cells.
        walls: Centres of occupied cells that touch a free cell.
    """

    free: Points
    walls: Points


def fingerprint_of(grid: Grid, occupied_threshold: int) -> MapFingerprint:
    """Return the map's fingerprint. The same map always gives the same one."""
    occupied = grid.cells >= occupied_threshold
    free = (grid.cells >= 0) & ~occupied
    padded = np.pad(free, 1)
    beside_free = padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    return MapFingerprint(_sample(grid, free), _sample(grid, occupied & beside_free))


def fingerprint_mismatch(fingerprint: MapFingerprint, grid: Grid, occupied_threshold: int) -> str:
    """Return the reason why the map seems to be of another site, or "" if it matches."""
    for name, points in (("open floor", fingerprint.free), ("walls", fingerprint.walls)):
        if not points:
            continue
        near = _occupancy_near(grid, points)
        if name == "walls":
            found = (near >= occupied_threshold).any(axis=1)
        else:
            found = ((near >= 0) & (near < occupied_threshold)).any(axis=1)
        if found.mean() < FINGERPRINT.min_agreement:
            return f"only {found.mean():.0%} of the mission's {name} can be found in it"
    return ""


def _sample(grid: Grid, marked: Array) -> Points:
    """Return the centres of some of the marked cells, rounded to millimetres."""
    cells = np.flatnonzero(marked)
    count = min(FINGERPRINT.sample_size, len(cells))
    chosen = np.random.default_rng(0).choice(cells, count, replace=False)
    rows, columns = np.unravel_index(chosen, marked.shape)
    points = grid.to_world(np.column_stack([columns, rows]) + 0.5).round(3)
    return tuple((x, y) for x, y in points.tolist())


def _occupancy_near(grid: Grid, points: Points) -> Array:
    """Return a row for each point with the occupancy in a square round it, or -1 off the map."""
    half_side = FINGERPRINT.max_distance / grid.resolution
    probes = min(2 * math.ceil(half_side) + 1, FINGERPRINT.max_probes)
    steps = np.linspace(-half_side, half_side, probes)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    return cell_values_at(grid.cells, grid.to_cells(points)[:, None] + offsets, -1)
