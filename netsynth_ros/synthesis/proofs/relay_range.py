"""Prove that relays cannot connect components of a network, by bounding where links can extend.

The reachable cells are grown by one radio range at a time, over the standing cells. Every step
overestimates: it uses the longest range of any node type, measures between the nearest points of
two cells, and ignores walls, which only shorten links. Positions and lengths are in cells.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.runtime.run import Run

_WORK_PER_CELL = 6e-8  # Nominal seconds for each cell of a distance transform.
_RANGE_TOLERANCE = 1e-4  # Cells added to the radio range, so that rounding never makes a proof.


def needs_more_relays(site: Site, xy: Array, inside: Array, relays: int, run: Run) -> bool:
    """Return whether it is proved that so many relays cannot link a set of radios to the others.

    Args:
        site: The site.
        xy: The (n, 2) positions of all radios.
        inside: A mask of the radios in the set.
        relays: The number of relays.
        run: The time or work that is available. If it runs out, nothing is proved.
    """
    straight_gap = spatial.cKDTree(xy[~inside]).query(xy[inside])[0].min()
    if straight_gap > (relays + 1) * (site.per_type("comm_radius").max() + _RANGE_TOLERANCE):
        return True
    reached = _cell_mask(site, xy[inside])
    targets = _cell_mask(site, xy[~inside])
    for _ in range(relays + 1):
        in_range = _cells_in_range(site, reached, run)
        if in_range is None or (in_range & targets).any():
            return False
        reached |= in_range & site.standing
    return True


def cannot_be_joined(
    site: Site, xy: Array, labels: Array, source: int, target: int, run: Run
) -> bool:
    """Return whether it is proved that no number of relays joins two components of a network.

    Args:
        site: The site.
        xy: The (n, 2) positions of all radios.
        labels: The component of each radio. The others may serve as stepping stones.
        source: The label of one component.
        target: The label of the other.
        run: The time or work that is available. If it runs out, nothing is proved.
    """
    # With any number of relays, a link can be carried all over a connected standing region.
    regions = ndimage.label(site.standing)[0]
    joined = labels == source
    reached = _cell_mask(site, xy[joined])
    while (in_range := _cells_in_range(site, reached, run)) is not None:
        joined |= np.isin(labels, labels[in_range[_cell_indices(site, xy)]])
        if joined[labels == target].any():
            return False
        grown = reached | np.isin(regions, np.unique(regions[in_range & site.standing]))
        grown[_cell_indices(site, xy[joined])] = True
        if np.array_equal(grown, reached):
            return True
        reached = grown
    return False


def _cells_in_range(site: Site, cells: Array, run: Run) -> Array | None:
    """Return a mask of the cells in radio range of the marked ones, or None if there is no time."""
    comm_radius = site.per_type("comm_radius").max()
    rows, columns = bounding_window(cells)
    window = site.window([(columns.start, rows.start), (columns.stop, rows.stop)], comm_radius + 2)
    work = cells[window].size * _WORK_PER_CELL
    if run.remaining < work:
        return None
    run.spend(work)
    # The gap between two cells equals the distance from the centre of one to the nearest centre
    # among the other and its eight neighbours.
    dilated = ndimage.binary_dilation(cells[window], np.ones((3, 3), bool))
    in_range = np.zeros_like(cells)
    in_range[window] = ndimage.distance_transform_edt(~dilated) <= comm_radius + _RANGE_TOLERANCE
    return in_range


def _cell_indices(site: Site, xy: Array) -> tuple[Array, Array]:
    """Return the rows and columns of the points.

    A point off the map is moved to its edge. That brings it nearer to everything, so proofs hold.
    """
    columns, rows = np.clip(np.floor(xy), 0, np.subtract(site.free.shape[::-1], 1)).astype(int).T
    return rows, columns


def _cell_mask(site: Site, xy: Array) -> Array:
    mask = np.zeros(site.free.shape, bool)
    mask[_cell_indices(site, xy)] = True
    return mask
