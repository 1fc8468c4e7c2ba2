"""A laser scanner and the map that SLAM draws from it, in cell coordinates."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.model.grid import Array, cells_under

_BEAMS = 720
_RANGE_NOISE = 0.015  # metres, as a standard deviation
_LEAST_PASSES, _LEAST_HITS = 3, 0.1  # to know a cell, and the share that makes it occupied
_STEP = 0.7  # cells along a beam


class Laser:
    """Counts for each cell the beams that cross it and those that end in it, as Karto does."""

    def __init__(self, shape: tuple[int, ...], resolution: float, seed: int) -> None:
        self._noise, self._random = _RANGE_NOISE / resolution, np.random.default_rng(seed)
        self._passes, self._hits = np.zeros((2, *shape), np.int32)

    def scan(self, free: Array, xy: Array, reach: float) -> None:
        """Add one turn of beams from this point."""
        angles = (np.arange(_BEAMS) + self._random.random()) * math.tau / _BEAMS
        ways, lengths = (
            np.column_stack([np.cos(angles), np.sin(angles)]),
            np.arange(0, reach, _STEP),
        )
        points = xy + ways[:, None] * lengths[:, None]
        is_open = np.logical_and.accumulate(cells_under(free, points, False), axis=1)
        true = is_open.sum(axis=1) * _STEP
        measured = true + self._random.normal(0, self._noise, _BEAMS)
        ends = (xy + ways * measured[:, None])[~is_open[:, -1]]
        ends = ends[((ends >= 0) & (ends < free.shape[::-1])).all(axis=1)]
        for counts, where in (
            (self._passes, points[is_open & (lengths < measured[:, None])]),
            (self._passes, ends),
            (self._hits, ends),
        ):
            np.add.at(counts, tuple(where.astype(int).T[::-1]), 1)

    def see_anew(self, cells: Array, as_occupied: bool) -> None:
        """Let these cells be as if many beams had found them so."""
        self._passes[cells], self._hits[cells] = (
            10 * _LEAST_PASSES,
            10 * _LEAST_PASSES * as_occupied,
        )

    def is_known(self, window: tuple[slice, slice]) -> Array:
        """Which cells of the window are on the map."""
        return self._passes[window] >= _LEAST_PASSES

    def cells(self) -> Array:
        """The map so far: 0, 100, or -1 for unknown."""
        is_hit = self._hits > _LEAST_HITS * self._passes
        return np.where(self._passes >= _LEAST_PASSES, 100 * is_hit, -1).astype(np.int8)
