"""Scan matching in the plane: find the rigid transform that puts a set of points on a map's walls.

`ScanMatcher.search` is a global, correlative search: it rasterises the points at a range of angles
and cross-correlates each raster with the walls by FFT. `ScanMatcher.refine` is the local step,
point-to-line ICP (iterative closest point).

A point is the complex number x + iy, in metres in the map frame, so a rotation is a product.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, spatial

from netsynth_ros.model.grid import Array, Grid, cell_values_at


@dataclass(frozen=True)
class WallPointParameters:
    """How a map's walls are turned into points."""

    # SLAM may redraw a wall this far from where it was. The larger of the two values applies.
    tolerance_cells: float = 1.5
    min_tolerance: float = 0.07  # metres
    min_sample_spacing: float = 0.15  # metres between the points that are kept for the next map
    max_sample_size: int = 20_000  # points, roughly; the spacing grows to keep within this
    normal_neighbours: int = 5  # points from which the direction of a wall is estimated


@dataclass(frozen=True)
class IcpParameters:
    """Tuning values of the ICP refinement. A tolerance is `ScanMatcher.tolerance`."""

    max_iterations: int = 20
    gate_decay: float = 0.8  # factor by which the matching distance shrinks in each iteration
    min_gate: float = 1.5  # tolerances below which the matching distance does not shrink
    min_matches: int = 3  # a transform has three unknowns
    damping: float = 0.02  # for each match; it stops points from sliding along a bare corridor
    convergence_divisor: float = 50  # ICP stops once no point moves by a tolerance over this


@dataclass(frozen=True)
class CorrelationParameters:
    """Tuning values of the global search. Cells are those of its own coarse raster."""

    min_cell_size: float = 0.2  # metres
    max_cells_across: int = 200  # the cell size grows so that the walls span no more than this
    padding: int = 4  # cells added to a side, so that the circular correlation does not wrap
    wall_blur: float = 0.8  # cells; standard deviation of the blur that rewards a near miss
    background_blur: float = 3  # cells; standard deviation of the blur that is subtracted
    angle_step: float = 1.5  # cells that the outermost point moves from one angle to the next
    peaks_per_angle: int = 2
    peak_radius: int = 3  # cells within which two peaks count as the same one
    max_candidates: int = 6  # peaks that are refined by ICP
    max_icp_points: int = 1000  # more points than this are subsampled for ICP
    icp_gate: float = 2  # cells; the matching distance with which ICP starts


WALL_POINTS = WallPointParameters()
ICP = IcpParameters()
CORRELATION = CorrelationParameters()


class RigidTransform(NamedTuple):
    """A rotation about the map frame's origin, followed by a translation. Call it on points.

    Attributes:
        rotation: The unit complex number exp(i * angle).
        translation: The offset x + iy, in metres.
    """

    rotation: complex = 1
    translation: complex = 0

    def __call__(self, points: Array) -> Array:
        return points * self.rotation + self.translation


IDENTITY = RigidTransform()


def to_complex(xy: object) -> Array:
    """Convert pairs of x and y to an (n,) array of complex points."""
    return np.reshape(np.array(xy, float), (-1, 2)) @ (1, 1j)


def to_xy(points: Array) -> Array:
    """Convert complex points to an array whose last axis holds x and y."""
    return np.stack([points.real, points.imag], axis=-1)


def downsample(points: Array, spacing: float) -> Array:
    """Keep the first point in each square of `spacing` metres, as a voxel filter does."""
    squares = np.floor(points.real / spacing) + 1j * np.floor(points.imag / spacing)
    return points[np.sort(np.unique(squares, return_index=True)[1])]


class ScanMatcher:
    """The walls of one map, against which other points are matched.

    A wall is represented by the free cells beside it. Unlike the occupied cells of a thin wall,
    these tell its two faces apart.

    Attributes:
        points: The centres of the free cells that touch an occupied cell.
        tolerance: The distance in metres within which a point counts as being on a wall.
    """

    def __init__(self, grid: Grid, occupied_threshold: int) -> None:
        self._grid = grid
        self._occupied_threshold = occupied_threshold
        solid = np.pad(grid.cells >= occupied_threshold, 1)
        beside_solid = solid[:-2, 1:-1] | solid[2:, 1:-1] | solid[1:-1, :-2] | solid[1:-1, 2:]
        free = ~solid[1:-1, 1:-1] & (grid.cells >= 0)
        xy = grid.to_world(np.argwhere(beside_solid & free)[:, ::-1] + 0.5)
        self._tree = spatial.cKDTree(xy, balanced_tree=False)
        self.points = to_complex(xy)
        self.tolerance = max(
            WALL_POINTS.tolerance_cells * grid.resolution, WALL_POINTS.min_tolerance
        )

    def sample(self, previous: Array | None = None) -> Array:
        """Return points spread over all the walls, against which to align the next map.

        Points of the `previous` sample that are still on a wall take precedence. A drift that is
        too slow to detect from one map to the next then adds up until it can be detected.
        """
        wall_length = len(self.points) * self._grid.resolution
        spacing = max(WALL_POINTS.min_sample_spacing, wall_length / WALL_POINTS.max_sample_size)
        if previous is None:
            return downsample(self.points, spacing)
        return downsample(np.concatenate([previous[self.on_wall(previous)], self.points]), spacing)

    def on_wall(self, points: Array) -> Array:
        """Return whether each point is within `tolerance` of a wall, and so is an inlier."""
        distances, _ = self._tree.query(to_xy(points), distance_upper_bound=self.tolerance)
        return np.isfinite(distances)

    def in_free_space(self, points: Array) -> Array:
        """Return whether each point is in free space away from any wall, and so is an outlier.

        A point inside an obstacle or in unknown space is neither an inlier nor an outlier, since
        rubble or an incomplete map may hide a wall that is still there.
        """
        cells = cell_values_at(self._grid.cells, self._grid.to_cells(to_xy(points)), -1)
        return (cells >= 0) & (cells < self._occupied_threshold) & ~self.on_wall(points)

    def refine(self, points: Array, guess: RigidTransform, max_distance: float) -> RigidTransform:
        """Improve a guess at the transform that puts the points on the walls, by point-to-line ICP.

        Args:
            points: The points before the transform.
            guess: The transform to start from.
            max_distance: How far a point may be from its match, in metres, in the first iteration.
        """
        transform = guess
        for iteration in range(ICP.max_iterations):
            gate = max(max_distance * ICP.gate_decay**iteration, ICP.min_gate * self.tolerance)
            moved = transform(points)
            distances, nearest = self._tree.query(to_xy(moved), distance_upper_bound=gate)
            is_matched = np.isfinite(distances)
            if np.count_nonzero(is_matched) < ICP.min_matches:
                break
            transform = self._icp_step(transform, moved[is_matched], nearest[is_matched])
            if abs(transform(points) - moved).max() < self.tolerance / ICP.convergence_divisor:
                break
        return transform

    def _icp_step(self, transform: RigidTransform, moved: Array, matches: Array) -> RigidTransform:
        """Take one damped Gauss-Newton step. `matches` indexes each moved point's wall point."""
        # Only the distance along a wall's normal counts, or the points would stick to its cells.
        # The dot product of a vector z with a normal n is the real part of z * conj(n).
        normals = self._normals[matches].conj()
        residuals = ((self.points[matches] - moved) * normals).real
        centre = moved.mean()
        jacobian = np.column_stack([normals, 1j * normals, 1j * (moved - centre) * normals]).real
        hessian = jacobian.T @ jacobian + ICP.damping * len(residuals) * np.eye(3)
        x, y, angle = np.linalg.solve(hessian, jacobian.T @ residuals)
        rotation = np.exp(1j * angle)  # about the centre
        return RigidTransform(
            transform.rotation * rotation,
            (transform.translation - centre) * rotation + centre + complex(x, y),
        )

    @functools.cached_property
    def _normals(self) -> Array:
        """The unit normal at each wall point, from the principal axis of its neighbours."""
        count = min(WALL_POINTS.normal_neighbours, len(self.points))
        neighbours = self.points[self._tree.query(to_xy(self.points), [*range(1, count + 1)])[1]]
        # Squaring doubles an offset's angle, so offsets in opposite directions add up.
        doubled_axis = ((neighbours - neighbours.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
        return 1j * np.exp(0.5j * np.angle(doubled_axis))

    def search(self, points: Array, max_angle: float) -> list[RigidTransform]:
        """Find a few distinct transforms that put the points on the walls, with no initial guess.

        Args:
            points: The points before the transform.
            max_angle: The largest rotation to try in either direction, in radians.

        Returns:
            The transforms, with the one that has the most inliers first.
        """
        peaks, cell_size = self._correlation_peaks(points, max_angle)
        subset = points[:: len(points) // CORRELATION.max_icp_points + 1]
        min_difference = CORRELATION.peak_radius * cell_size
        distinct: list[RigidTransform] = []
        for peak in peaks:
            if len(distinct) == CORRELATION.max_candidates:
                break
            if all(abs(peak(subset) - other(subset)).max() > min_difference for other in distinct):
                distinct.append(peak)
        refined = [self.refine(subset, peak, CORRELATION.icp_gate * cell_size) for peak in distinct]
        return sorted(refined, key=lambda transform: -self.on_wall(transform(points)).sum())

    def _correlation_peaks(
        self, points: Array, max_angle: float
    ) -> tuple[list[RigidTransform], float]:
        """Return the transforms at the peaks, highest first, and the raster's cell size (m)."""
        centre = points.mean()
        radius = max(abs(points - centre).max(), self.tolerance)
        corner = complex(*to_xy(self.points).min(axis=0))
        extent = max(np.ptp(to_xy(self.points), axis=0).max(), 2 * radius)
        cell_size = max(
            extent / CORRELATION.max_cells_across, CORRELATION.min_cell_size, self._grid.resolution
        )
        min_side = math.ceil((extent + 2 * radius) / cell_size) + CORRELATION.padding
        side = fft.next_fast_len(min_side, real=True)

        def rasterise(offsets: Array) -> Array:
            cells = np.zeros((side, side), np.float32)  # indexed [x, y], and periodic
            cells[tuple(np.rint(to_xy(offsets / cell_size)).astype(int).T % side)] = 1
            return cells

        def to_metres(index: int) -> float:
            is_negative = index * cell_size > extent + radius  # such an offset has wrapped round
            return (index - side if is_negative else index) * cell_size

        # This is a difference of Gaussians. Without it, dense clutter would match any points.
        walls = rasterise(self.points - corner)
        blurred = ndimage.gaussian_filter(walls, CORRELATION.wall_blur, mode="wrap")
        background = ndimage.gaussian_filter(walls, CORRELATION.background_blur, mode="wrap")
        wall_spectrum = fft.rfft2(blurred - background)

        steps = math.ceil(max_angle * radius / (CORRELATION.angle_step * cell_size))
        near = CORRELATION.peak_radius
        peaks = []
        for rotation in np.exp(1j * np.linspace(-max_angle, max_angle, 2 * steps + 1)):
            spectrum = fft.rfft2(rasterise((points - centre) * rotation))
            scores = fft.irfft2(wall_spectrum * spectrum.conj(), (side, side))
            for _ in range(CORRELATION.peaks_per_angle):
                x, y = divmod(int(scores.argmax()), side)
                translation = corner + complex(to_metres(x), to_metres(y)) - rotation * centre
                peaks.append((scores[x, y], RigidTransform(rotation, translation)))
                scores[max(x - near, 0) : x + near + 1, max(y - near, 0) : y + near + 1] = 0
        peaks.sort(key=lambda peak: -peak[0])
        return [transform for _, transform in peaks], cell_size
