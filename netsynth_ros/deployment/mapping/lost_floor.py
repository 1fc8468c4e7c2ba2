"""Floor that a mission had and no longer has, kept on a coarse lattice in the map frame."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry.floor import marked_centres, middle_cell
from netsynth_ros.model.grid import Mask, cells_under
from netsynth_ros.model.phrases import point, square_metres
from netsynth_ros.site.site import Site

_PITCH, _MOST_POINTS = 0.5, 400  # metres, and points on a side
_LEAST_LOSS = 2.0  # m²; a redrawn map takes smaller pieces all the time


@functools.lru_cache(maxsize=2)
def lost_floor(had: Mask | None, site: Site) -> tuple[Mask, str]:
    """All the floor that there has been, and a warning if some of it is gone.

    Floor counts once robots can drive on it, and is lost once it is no floor at all, so that a
    wall may move by the clearance.
    """
    corners = np.vstack([raster.corners for raster in (site.grid, had) if raster])
    finest = max(np.ptp(corners, axis=0).max() / _MOST_POINTS, site.grid.resolution, _PITCH)
    pitch = _PITCH * 2 ** math.ceil(math.log2(finest / _PITCH))
    low, high = np.floor(corners.min(axis=0) / pitch), np.ceil(corners.max(axis=0) / pitch)
    lattice = Mask(
        np.zeros((high - low).astype(int)[::-1]), pitch, (low[0] * pitch, low[1] * pitch, 0.0)
    )
    centres = np.indices(lattice.cells.shape)[::-1].reshape(2, -1).T + 0.5
    under = site.grid.to_cells(lattice.to_world(centres)).reshape(*lattice.cells.shape, 2)
    floor, drivable = (cells_under(cells, under, False) for cells in (site.floor, site.drivable))
    before = marked_centres(had, lattice) if had else lattice.cells
    ever = Mask(before | (floor & drivable), pitch, lattice.origin)

    pieces = ndimage.label(before & ~floor)[0]
    areas = np.bincount(pieces.ravel(), minlength=2)[1:] * pitch**2
    areas[areas < max(_LEAST_LOSS, 2 * pitch**2)] = 0
    if not areas.any():
        return ever, ""
    row, column = middle_cell(pieces == 1 + areas.argmax())
    return ever, (
        f"about {square_metres(areas.sum())} that this mission had as floor is out of reach now; "
        f"the largest piece is at {point(*lattice.to_world((column + 0.5, row + 0.5))[0])}"
    )
