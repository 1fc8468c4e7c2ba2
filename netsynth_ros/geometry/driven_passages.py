"""Passages that the map does not show, but that a robot has driven through.

A SLAM map often draws a door too narrow, or leaves unknown cells in it. The rooms behind it are
then separate regions. A track that leads from one region to another joins them, unless occupied
cells lie across it or a robot has since failed there.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.model.grid import Array, Raster, cell_values_at
from netsynth_ros.model.plan import AnySpot, Track


@dataclass(frozen=True)
class PassageParameters:
    """How tracks are read. Lengths are in metres.

    Attributes:
        pose_error: The robot may really have driven this far beside its track.
        longest_step: Points that are farther apart show a jump of the pose, and not a drive.
        overhang: A piece of track that is kept goes on this far into each region, so that it still
            joins them when the map is redrawn.
    """

    pose_error: float = 0.1
    longest_step: float = 5.0
    overhang: float = 1.0


PASSAGES = PassageParameters()


def passage_cells(
    grid: Raster, is_open: Array, regions: Array, tracks: Sequence[Track], failed: Sequence[AnySpot]
) -> Array:
    """Mark the cells along the tracks that lie between regions and join two or more of them.

    Args:
        grid: The map's frame.
        is_open: The cells that are not occupied. Unknown ones are among them.
        regions: A label for each cell where a robot can stand, and 0 for the others.
        tracks: The ways that robots have driven.
        failed: Discs that robots have failed to get through.
    """
    runs = _runs(np.array(track.points) for track in tracks)
    cells = _swept_cells(grid, runs, failed) & is_open & (regions == 0)
    pieces, count = ndimage.label(cells)
    rows, columns = np.nonzero(cells)
    centres = np.column_stack([columns, rows]) + 0.5
    contacts = np.vstack(
        [
            np.column_stack([pieces[rows, columns], cell_values_at(regions, centres + step, 0)])
            for step in ((1, 0), (-1, 0), (0, 1), (0, -1))
        ]
    )
    touching = np.unique(contacts[contacts[:, 1] > 0], axis=0)[:, 0]
    return (np.bincount(touching, minlength=count + 1) > 1)[pieces]


def joining_pieces(
    grid: Raster, is_open: Array, regions: Array, tracks: Sequence[Array], failed: Sequence[AnySpot]
) -> tuple[Track, ...]:
    """Cut short pieces out of long tracks, which suffice to join the regions that these join.

    The tracks are (n, 2) points in metres. The other arguments are those of `passage_cells`.
    """
    # Robots use a door often, so only the latest crossing counts for each pair of regions and
    # square metre. It also agrees best with the latest map.
    crossings: dict[Hashable, tuple[Array, int, int]] = {}
    for run in _runs(tracks):
        points = _resampled(run, grid.resolution / 2)
        labels = cell_values_at(regions, grid.to_cells(points), 0)
        inside = np.flatnonzero(labels)
        for before in np.flatnonzero(np.diff(labels[inside].astype(int))).tolist():
            first, last = inside[before], inside[before + 1]
            middle = np.floor(points[(first + last) // 2])
            key = frozenset(labels[[first, last]].tolist()), *middle.tolist()
            crossings[key] = points, first, last
    pieces = (_piece(*crossing, grid.resolution) for crossing in crossings.values())
    return tuple(p for p in pieces if passage_cells(grid, is_open, regions, [p], failed).any())


def _piece(points: Array, first: int, last: int, resolution: float) -> Track:
    """Make a track of the points from `first` to `last`, which are half a cell apart."""
    overhang = math.ceil(2 * PASSAGES.overhang / resolution)
    kept = points[max(first - overhang, 0) : last + overhang + 1]
    stride = max(int(2 * 2 * PASSAGES.pose_error / resolution), 1)
    return Track(tuple(map(tuple, np.vstack([kept[:-1:stride], kept[-1:]]).round(3).tolist())))


def _runs(tracks: Iterable[Array]) -> list[Array]:
    """Split the tracks where the pose jumps, and drop the parts that have a single point."""
    runs = []
    for points in tracks:
        if len(points) > 1:
            jumps = np.hypot(*np.diff(points, axis=0).T) > PASSAGES.longest_step
            runs += np.split(points, np.flatnonzero(jumps) + 1)
    return [run for run in runs if len(run) > 1]


def _resampled(points: Array, spacing: float) -> Array:
    """Return evenly spaced points along a polyline, from its start to its end."""
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    wanted = np.linspace(0, along[-1], math.ceil(along[-1] / spacing) + 1)
    return np.column_stack([np.interp(wanted, along, column) for column in points.T])


def _swept_cells(grid: Raster, runs: Sequence[Array], failed: Sequence[AnySpot]) -> Array:
    """Mark the cells within the pose error of the runs, except where those cross a disc."""
    swept = np.zeros(grid.cells.shape, bool)
    # Half a cell at least, or the cells along a diagonal would touch only at their corners.
    radius = max(PASSAGES.pose_error / grid.resolution, 0.5)
    steps = np.linspace(-radius, radius, 2 * math.ceil(radius) + 1)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    offsets = offsets[np.hypot(*offsets.T) <= radius + 1e-9]
    for run in runs:
        points = _resampled(run, grid.resolution / 2)
        for spot in failed:
            gap = max(spot.radius, 2 * (radius + 1) * grid.resolution)  # wide enough to break it
            points = points[np.hypot(*(points - (spot.x, spot.y)).T) > gap]
        cells = np.floor(grid.to_cells(points)[:, None] + offsets).reshape(-1, 2)
        columns, rows = (
            cells[((cells >= 0) & (cells < swept.shape[::-1])).all(axis=1)].astype(int).T
        )
        swept[rows, columns] = True
    return swept
