"""Warn when floor that a mission once had drops out of the map, as behind a door that has shut.

The plan covers only the present floor, so it can stay valid while a whole wing goes unwatched. To
notice this, the mission stores all the floor that it has ever had, as a coarse mask that is aligned
with the map frame and so does not depend on any one map's origin.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry.floor import cells_centred_in_mask, middle_cell
from netsynth_ros.model.formatting import format_area, format_point
from netsynth_ros.model.grid import Grid, Mask, cell_values_at
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class LostFloorParameters:
    """Tuning values of the floor history. Cells are those of its coarse mask."""

    min_cell_size: float = 0.5  # metres; it is doubled as often as a large or coarse map needs
    max_cells_across: int = 400
    # A lost piece is reported only if it has both this area and this many cells, because a
    # redrawn map loses smaller pieces all the time.
    min_lost_area: float = 2.0  # m²
    min_lost_cells: int = 2


LOST_FLOOR = LostFloorParameters()


@site_cache(2)
def track_lost_floor(history: Mask | None, site: Site) -> tuple[Mask, str]:
    """Add the site's floor to the history, and look for floor that has been lost.

    A cell enters the history only if robots can drive on it, and is lost only once it is not floor
    at all. A wall can therefore move by the robot's clearance without raising a warning.

    Args:
        history: The mask that the previous call returned, or None for the first map.
        site: The present site.

    Returns:
        The new history, and a warning for the user, which is "" if no floor is lost.
    """
    coarse = _empty_mask_over(site.grid, history)
    cell_size = coarse.resolution
    centres = np.indices(coarse.cells.shape)[::-1].reshape(2, -1).T + 0.5
    site_xy = site.grid.to_cells(coarse.to_world(centres)).reshape(*coarse.cells.shape, 2)
    floor = cell_values_at(site.floor, site_xy, False)
    drivable = cell_values_at(site.drivable, site_xy, False)
    old_floor = cells_centred_in_mask(history, coarse) if history else coarse.cells
    new_history = Mask(old_floor | (floor & drivable), cell_size, coarse.origin)

    pieces = ndimage.label(old_floor & ~floor)[0]
    areas = np.bincount(pieces.ravel(), minlength=2)[1:] * cell_size**2
    areas[areas < max(LOST_FLOOR.min_lost_area, LOST_FLOOR.min_lost_cells * cell_size**2)] = 0
    if not areas.any():
        return new_history, ""
    row, column = middle_cell(pieces == 1 + areas.argmax())
    return new_history, (
        f"about {format_area(areas.sum())} that this mission had as floor is out of reach now; "
        f"the largest piece is at {format_point(*coarse.to_world((column + 0.5, row + 0.5))[0])}"
    )


def _empty_mask_over(grid: Grid, history: Mask | None) -> Mask:
    """Return a coarse, unmarked mask that spans both the map and the history."""
    corners = np.vstack([raster.corners for raster in (grid, history) if raster])
    extent = np.ptp(corners, axis=0).max()
    smallest = LOST_FLOOR.min_cell_size
    needed = max(extent / LOST_FLOOR.max_cells_across, grid.resolution, smallest)
    # With sizes that differ by powers of two, the cells of successive masks share their edges.
    cell_size = smallest * 2 ** math.ceil(math.log2(needed / smallest))
    low = np.floor(corners.min(axis=0) / cell_size)
    high = np.ceil(corners.max(axis=0) / cell_size)
    origin = (low[0] * cell_size, low[1] * cell_size, 0.0)
    return Mask(np.zeros((high - low).astype(int)[::-1]), cell_size, origin)
