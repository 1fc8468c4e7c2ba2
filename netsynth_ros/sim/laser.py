"""A simulated 2D laser scanner, and the occupancy grid that SLAM would build from its scans.

Poses are exact and only the ranges are noisy. Positions and lengths are in cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.grid import Array, cell_values_at


@dataclass(frozen=True)
class LaserParameters:
    """The scanner, and the rule that turns its beams into a map."""

    beams: int = 720  # in one full turn
    range_noise: float = 0.015  # metres; the standard deviation of a range
    step: float = 0.7  # cells between two samples along a beam
    min_passes: int = 3  # samples in a cell before it is known
    occupied_share: float = 0.1  # a cell is occupied if more than this share of them are hits
    forced_passes: int = 30  # samples credited to a cell whose state is set directly


_LASER = LaserParameters()


class Laser:
    """Builds a map by counting the beams that cross and that end in each cell, as Karto does."""

    def __init__(self, shape: tuple[int, ...], resolution: float, seed: int) -> None:
        self._noise = _LASER.range_noise / resolution
        self._random = np.random.default_rng(seed)
        self._passes, self._hits = np.zeros((2, *shape), np.int32)

    def scan(self, free: Array, xy: Array, max_range: float) -> None:
        """Add one full turn of beams to the map.

        Args:
            free: True for each cell of the true map that beams pass through.
            xy: The scanner's position, in cells.
            max_range: The scanner's range, in cells.
        """
        angles = (np.arange(_LASER.beams) + self._random.random()) * math.tau / _LASER.beams
        directions = np.column_stack([np.cos(angles), np.sin(angles)])
        lengths = np.arange(0, max_range, _LASER.step)
        points = xy + directions[:, None] * lengths[:, None]  # by beam, sample and axis
        is_open = np.logical_and.accumulate(cell_values_at(free, points, False), axis=1)
        true_ranges = is_open.sum(axis=1) * _LASER.step
        measured = true_ranges + self._random.normal(0, self._noise, _LASER.beams)
        # A beam that is still open at its last sample has hit nothing.
        ends = (xy + directions * measured[:, None])[~is_open[:, -1]]
        ends = ends[((ends >= 0) & (ends < free.shape[::-1])).all(axis=1)]
        for counts, where in (
            (self._passes, points[is_open & (lengths < measured[:, None])]),
            (self._passes, ends),
            (self._hits, ends),
        ):
            np.add.at(counts, tuple(where.astype(int).T[::-1]), 1)

    def set_cells(self, cells: Array, occupied: bool) -> None:
        """Overwrite the marked cells, as if many beams had found them occupied or free."""
        self._passes[cells] = _LASER.forced_passes
        self._hits[cells] = _LASER.forced_passes if occupied else 0

    def is_known(self, window: tuple[slice, slice]) -> Array:
        """Mark the cells of the window that enough beams have reached to be on the map."""
        return self._passes[window] >= _LASER.min_passes

    def cells(self) -> Array:
        """Return the map so far: 0 for free, 100 for occupied and -1 for unknown."""
        is_hit = self._hits > _LASER.occupied_share * self._passes
        return np.where(self._passes >= _LASER.min_passes, 100 * is_hit, -1).astype(np.int8)
