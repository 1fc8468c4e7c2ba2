"""Where relays can carry a link at best. Walls only shorten links, so they are left out."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry.configuration_space import bounding_window
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.runtime.run import Run

_PER_CELL = 6e-8  # nominal seconds


def needs_more_relays(site: Site, xy: Array, inside: Array, relays: int, run: Run) -> bool:
    """Whether it is proved that so many relays link none of the radios `inside` to another."""
    straight = spatial.cKDTree(xy[~inside]).query(xy[inside])[0].min()
    if straight > (relays + 1) * (site.per_type("comm_radius").max() + 1e-4):
        return True
    reached, others = _cells_of(site, xy[inside]), _cells_of(site, xy[~inside])
    for _ in range(relays + 1):
        near = _in_range(site, reached, run)
        if near is None or (near & others).any():
            return False
        reached |= near & site.standing
    return True


def is_stranded(site: Site, xy: Array, parts: Array, part: int, home: int, run: Run) -> bool:
    """Whether it is proved that no number of relays joins two parts of a network."""
    regions = ndimage.label(site.standing)[0]
    joined, reached = parts == part, _cells_of(site, xy[parts == part])
    while (near := _in_range(site, reached, run)) is not None:
        joined |= np.isin(parts, parts[near[_indices(site, xy)]])
        grown = reached | np.isin(regions, np.unique(regions[near & site.standing]))
        grown[_indices(site, xy[joined])] = True
        if joined[parts == home].any() or np.array_equal(grown, reached):
            return not joined[parts == home].any()
        reached = grown
    return False


def _in_range(site: Site, cells: Array, run: Run) -> Array | None:
    """The cells with a point in radio range of a point of these; None if there is no time."""
    reach, (rows, columns) = site.per_type("comm_radius").max(), bounding_window(cells)
    window = site.window([(columns.start, rows.start), (columns.stop, rows.stop)], reach + 2)
    if run.left < (cost := cells[window].size * _PER_CELL):
        return None
    run.spend(cost)
    # Two cells are as far apart as the centre of one is from the nearest neighbour of the other.
    grown = ndimage.binary_dilation(cells[window], np.ones((3, 3), bool))
    near = np.zeros_like(cells)
    near[window] = ndimage.distance_transform_edt(~grown) <= reach + 1e-4
    return near


def _indices(site: Site, xy: Array) -> tuple[Array, Array]:
    """A radio off the map is put on its edge, which brings it nearer to everything."""
    columns, rows = np.clip(np.floor(xy), 0, np.subtract(site.free.shape[::-1], 1)).astype(int).T
    return rows, columns


def _cells_of(site: Site, xy: Array) -> Array:
    cells = np.zeros(site.free.shape, bool)
    cells[_indices(site, xy)] = True
    return cells
