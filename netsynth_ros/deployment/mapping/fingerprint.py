"""Recognise a site in a map that may have been redrawn, shifted or extended since."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array, Grid, cells_under

Points = tuple[tuple[float, float], ...]

_SAMPLES = 150
_DRIFT = 0.3  # metres that a wall may move when SLAM redraws it
_AGREEMENT = 0.85


class MapFingerprint(NamedTuple):
    """Points of the map frame: some in the open, and some on walls that face the open."""

    free: Points
    walls: Points


def landmarks_of(grid: Grid, occupied_threshold: int) -> MapFingerprint:
    """A fixed-size sample of the map."""
    occupied = grid.cells >= occupied_threshold
    free = (grid.cells >= 0) & ~occupied
    around = np.pad(free, 1)
    facing = around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:]
    return MapFingerprint(_sample(grid, free), _sample(grid, occupied & facing))


def mismatch(landmarks: MapFingerprint, grid: Grid, occupied_threshold: int) -> str:
    """Why the map seems to be of another site; empty if it seems the same."""
    for name, points in zip(("open floor", "walls"), landmarks):
        if not points:
            continue
        near = _surroundings(grid, points)
        if name == "walls":
            found = (near >= occupied_threshold).any(axis=1)
        else:
            found = ((near >= 0) & (near < occupied_threshold)).any(axis=1)
        if found.mean() < _AGREEMENT:
            return f"only {found.mean():.0%} of the mission's {name} can be found in it"
    return ""


def _sample(grid: Grid, marked: Array) -> Points:
    cells = np.flatnonzero(marked)
    chosen = np.random.default_rng(0).choice(cells, min(_SAMPLES, len(cells)), replace=False)
    rows, columns = np.unravel_index(chosen, marked.shape)
    points = grid.to_world(np.column_stack([columns, rows]) + 0.5).round(3)
    return tuple((x, y) for x, y in points.tolist())


def _surroundings(grid: Grid, points: Points) -> Array:
    """For each point, the occupancy of the cells within the drift; -1 off the map."""
    reach = _DRIFT / grid.resolution
    steps = np.linspace(-reach, reach, min(2 * math.ceil(reach) + 1, 61))
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    return cells_under(grid.cells, grid.to_cells(points)[:, None] + offsets, -1)
