"""A map's walls as points, and the rigid motions that lay other points on them.

Points are complex numbers, in metres in the map frame.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, spatial

from netsynth_ros.model.grid import Array, Grid, cells_under

_SPACING, _MOST_POINTS = 0.15, 20_000  # of a sample of the walls
_COARSE_CELL, _COARSE_SIDE = 0.2, 200  # metres at the least, and cells at the most
_PEAKS, _NEIGHBOURS = 6, 5
_DAMPING = 0.02  # so that points in a bare corridor do not slide along it


class Motion(NamedTuple):
    """A turn about the frame's origin, and then a shift."""

    turn: complex = 1
    shift: complex = 0

    def __call__(self, points: Array) -> Array:
        return points * self.turn + self.shift


def as_points(xy: object) -> Array:
    """Pairs of x and y as complex numbers."""
    return np.reshape(np.array(xy, float), (-1, 2)) @ (1, 1j)


def as_xy(points: Array) -> Array:
    """Complex numbers as pairs of x and y."""
    return np.stack([points.real, points.imag], axis=-1)


def thinned(points: Array, spacing: float) -> Array:
    """The first of the points in each square of this side."""
    squares = np.floor(points.real / spacing) + 1j * np.floor(points.imag / spacing)
    return points[np.sort(np.unique(squares, return_index=True)[1])]


class Walls:
    """The free cells along the walls. Unlike a thin wall's own cells, they tell its sides apart."""

    def __init__(self, grid: Grid, occupied_threshold: int) -> None:
        self._grid, self._threshold = grid, occupied_threshold
        solid = np.pad(grid.cells >= occupied_threshold, 1)
        beside = solid[:-2, 1:-1] | solid[2:, 1:-1] | solid[1:-1, :-2] | solid[1:-1, 2:]
        xy = grid.to_world(
            np.argwhere(beside & ~solid[1:-1, 1:-1] & (grid.cells >= 0))[:, ::-1] + 0.5
        )
        self.points, self._tree = as_points(xy), spatial.cKDTree(xy, balanced_tree=False)
        self.tolerance = max(1.5 * grid.resolution, 0.07)  # by which SLAM redraws a wall

    def sample(self, older: Array) -> Array:
        """Points all over the walls. Older ones that still fit stay, so that a slow drift shows."""
        spacing = max(_SPACING, len(self.points) * self._grid.resolution / _MOST_POINTS)
        return thinned(np.concatenate([older[self.confirm(older)], self.points]), spacing)

    def confirm(self, points: Array) -> Array:
        """Which points are on a wall."""
        return np.isfinite(self._tree.query(as_xy(points), distance_upper_bound=self.tolerance)[0])

    def refute(self, points: Array) -> Array:
        """Which points are in the open. One in rubble or in unknown space tells nothing."""
        cells = cells_under(self._grid.cells, self._grid.to_cells(as_xy(points)), -1)
        return (cells >= 0) & (cells < self._threshold) & ~self.confirm(points)

    def fit(self, points: Array, motion: Motion, reach: float) -> Motion:
        """The motion, refined by iterated closest points that are at first `reach` apart."""
        for step in range(20):
            limit, moved = max(reach * 0.8**step, 1.5 * self.tolerance), motion(points)
            distances, nearest = self._tree.query(as_xy(moved), distance_upper_bound=limit)
            if np.count_nonzero(near := np.isfinite(distances)) < 3:
                break
            # Only the distance across a wall counts, or the points would stick to its cells.
            ours, across = moved[near], self._normals[nearest[near]].conj()
            gaps, centre = ((self.points[nearest[near]] - ours) * across).real, ours.mean()
            slopes = np.column_stack([across, 1j * across, 1j * (ours - centre) * across]).real
            damped = slopes.T @ slopes + _DAMPING * len(gaps) * np.eye(3)
            x, y, angle = np.linalg.solve(damped, slopes.T @ gaps)
            turn = np.exp(1j * angle)
            motion = Motion(
                motion.turn * turn, (motion.shift - centre) * turn + centre + complex(x, y)
            )
            if abs(motion(points) - moved).max() < self.tolerance / 50:
                break
        return motion

    @functools.cached_property
    def _normals(self) -> Array:
        count = min(_NEIGHBOURS, len(self.points))
        near = self.points[self._tree.query(as_xy(self.points), [*range(1, count + 1)])[1]]
        along = ((near - near.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
        return 1j * np.exp(0.5j * np.angle(along))

    def search(self, points: Array, most_turn: float) -> list[Motion]:
        """Motions that fit the points well, by correlation at each angle; the best comes first."""
        centre, low = points.mean(), complex(*as_xy(self.points).min(axis=0))
        radius = max(abs(points - centre).max(), self.tolerance)
        extent = max(np.ptp(as_xy(self.points), axis=0).max(), 2 * radius)
        cell = max(extent / _COARSE_SIDE, _COARSE_CELL, self._grid.resolution)
        side = fft.next_fast_len(math.ceil((extent + 2 * radius) / cell) + 4, real=True)

        def raster(some: Array) -> Array:
            cells = np.zeros((side, side), np.float32)
            cells[tuple(np.rint(as_xy(some / cell)).astype(int).T % side)] = 1
            return cells

        # Less its surroundings, so that clutter does not fit everything.
        walls = raster(self.points - low)
        near, around = (ndimage.gaussian_filter(walls, s, mode="wrap") for s in (0.8, 3))
        spectrum, peaks = fft.rfft2(near - around), []
        steps = math.ceil(most_turn * radius / (1.5 * cell))
        for turn in np.exp(1j * np.linspace(-most_turn, most_turn, 2 * steps + 1)):
            own = fft.rfft2(raster((points - centre) * turn))
            scores = fft.irfft2(spectrum * own.conj(), (side, side))
            for _ in range(2):
                x, y = divmod(int(scores.argmax()), side)
                where = [(v if v * cell <= extent + radius else v - side) * cell for v in (x, y)]
                peaks.append((-scores[x, y], Motion(turn, low + complex(*where) - turn * centre)))
                scores[max(x - 3, 0) : x + 4, max(y - 3, 0) : y + 4] = 0
        some, found = points[:: len(points) // 1000 + 1], list[Motion]()
        for _, motion in sorted(peaks, key=lambda peak: peak[0]):
            if len(found) < _PEAKS and all(
                abs(motion(some) - m(some)).max() > 3 * cell for m in found
            ):
                found.append(motion)
        found = [self.fit(some, motion, 2 * cell) for motion in found]
        return sorted(found, key=lambda motion: -self.confirm(motion(points)).sum())
