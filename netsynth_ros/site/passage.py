"""Nodes as obstacles: which drivable cells they shut off, and in what order they can be placed.

A robot's centre cannot come within a node's inflation radius. Taking those discs out of the
drivable cells leaves connected pieces. The largest piece of each region is its main piece, and any
other is shut off. This is the exact test; `geometry.local_passability` has a fast one for the
search. Positions and radii are in cells.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.local_passability import (
    add_obstacle_nodes,
    each_keeps_passage_open,
    passability_grid,
    stamp_discs,
)
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site

# A cell borders on a node if its centre is less than this many cells beyond the inflation radius.
# It is just over the diagonal of a cell.
_BORDER_WIDTH = 1.5


def label_drivable_pieces(
    site: Site, xy: Array, inflation_radius: float
) -> tuple[Array, Array, Array]:
    """Label the 4-connected pieces of the drivable cells that nodes at `xy` leave.

    Returns:
        The label of each cell of the map, which is 0 where a robot cannot be; the area of each
        label in m²; and for each label, whether it is the main piece of its region.
    """
    window = site.drivable_window
    corner = (window[1].start, window[0].start)
    inflated = np.zeros(site.drivable[window].shape, np.int16)
    stamp_discs(inflated, xy - corner, np.full(len(xy), inflation_radius))
    labels = np.zeros(site.drivable.shape, np.int32)
    labels[window], count = ndimage.label(site.drivable[window] & (inflated == 0))
    areas = floor.label_sizes(labels, count) * site.grid.resolution**2
    areas[0] = 0
    region_of = np.zeros(count + 1, int)
    if not site.is_one_region:
        region_of[labels[labels > 0]] = site.cspace.regions[labels > 0]
    largest_first = np.argsort(-areas, kind="stable")
    is_main = np.zeros(count + 1, bool)
    is_main[largest_first[np.unique(region_of[largest_first], return_index=True)[1]]] = True
    return labels, areas, is_main & (areas > 0)


def shut_off_cells(site: Site, xy: Array, inflation_radius: float) -> Array | None:
    """Mark the drivable cells that nodes at `xy` shut off, or return None if there are none.

    Pieces smaller than `floor.MIN_REGION_AREA` do not count, unless they hold a stop.
    """
    if not len(xy):
        return None
    labels, areas, is_main = label_drivable_pieces(site, xy, inflation_radius)
    matters = areas >= floor.MIN_REGION_AREA
    for cell in site.stop_cells:
        matters[labels[cell]] = labels[cell] > 0
    is_shut_off = matters & ~is_main
    return is_shut_off[labels] if is_shut_off.any() else None


def shut_off_by_goals(
    site: Site, layout: Layout, lost_xy: Array, inflation_radius: float
) -> tuple[Array | None, int]:
    """Tell what a layout's goals shut off from what its deployed nodes and the lost ones do.

    Returns:
        The cells that are shut off only once the goals are placed, or None if there are none; and
        the number of cells that are shut off already.
    """
    before = shut_off_cells(
        site, np.vstack([lost_xy, layout.xy[layout.deployed]]), inflation_radius
    )
    count_before = 0 if before is None else int(np.count_nonzero(before))
    if layout.deployed.all():
        return None, count_before
    after = shut_off_cells(site, np.vstack([lost_xy, layout.xy]), inflation_radius)
    if after is None:
        return None, count_before
    if before is not None:
        after &= ~before
    return (after if after.any() else None), count_before


def count_bordering_cells(site: Site, xy: Array, cells: Array, inflation_radius: float) -> Array:
    """Count, for a node at each point, the marked `cells` that border on its inflated disc."""
    counts = np.zeros(len(xy), int)
    for index, point in enumerate(xy):
        offsets = site.cells_near(cells, point, inflation_radius + 2) + 0.5 - point
        counts[index] = np.count_nonzero(np.hypot(*offsets.T) < inflation_radius + _BORDER_WIDTH)
    return counts


def placement_predecessors(site: Site, layout: Layout, lost_xy: Array) -> dict[int, set[int]]:
    """Find the goals that must be placed before others, which would otherwise wall them in.

    Goals are peeled off in layers, from the outside in. A goal can be placed last if a robot can
    get to it past all the rest. It must then wait for the nearby goals of the deeper layers.

    Returns:
        For each goal that must wait, the goals that it waits for, all as rows of the layout.
    """
    remaining = set(np.flatnonzero(~layout.deployed).tolist())
    peeled: list[int] = []
    predecessors: dict[int, set[int]] = {}
    # Goals are nearby if their discs are no farther apart than the side of the largest pocket that
    # may be shut off.
    nearby = 2 * site.inflation_radius + math.sqrt(floor.MIN_REGION_AREA) / site.grid.resolution
    while site.inflation_radius and remaining:
        present = sorted(remaining.union(np.flatnonzero(layout.deployed).tolist()))
        xy = np.vstack([layout.xy[present], lost_xy])
        labels, _, is_main = label_drivable_pieces(site, xy, site.inflation_radius)
        layer = [n for n in remaining if _is_reachable(site, xy, present.index(n), labels, is_main)]
        if not layer:
            break  # Placed nodes have shut the rest in, and no order helps.
        for goal, later in itertools.product(layer, peeled):
            if math.dist(layout.xy[goal], layout.xy[later]) < nearby:
                predecessors.setdefault(later, set()).add(goal)
        peeled += layer
        remaining.difference_update(layer)
    return predecessors


def _is_reachable(site: Site, xy: Array, node: int, labels: Array, is_main: Array) -> bool:
    """Return whether a node's position would join a main piece if only that node were removed."""
    radius = site.inflation_radius
    window = site.window(xy[node], radius + 2)
    corner = np.array([window[1].start, window[0].start])
    others = np.delete(xy, node, axis=0)
    # Only the discs that can overlap the window matter.
    others = others[abs(others - xy[node]).max(axis=1, initial=0) < 2 * radius + 3]
    inflated = np.zeros(labels[window].shape, np.int16)
    stamp_discs(inflated, others - corner, np.full(len(others), radius))
    local_labels, _ = ndimage.label(site.drivable[window] & (inflated == 0))
    # A goal may be on the edge of a cell, so the pieces in the 3 x 3 cells around it all count.
    (left, bottom), (right, top) = (np.floor(xy[node] - corner + d).astype(int) for d in (-1, 1))
    at_node = local_labels[max(bottom, 0) : top + 1, max(left, 0) : right + 1]
    is_joined = np.isin(local_labels, at_node[at_node > 0])
    return bool(is_main[labels[window][is_joined]].any())


def passage_stays_open(site: Site, layout: Layout, xy: Array) -> Array:
    """Return for each point whether one more goal there would pass the local passability test.

    The layout's nodes and the site's lost nodes are the obstacles that are there already.
    """
    if not site.inflation_radius or not len(xy):
        return np.ones(len(xy), bool)
    passability = passability_grid(
        site.drivable, site.inflation_radius, site.placement_error, site.grid.resolution
    )
    add_obstacle_nodes(passability, layout + Layout.at(site.lost_xy, deployed=True))
    return each_keeps_passage_open(passability, np.array(xy, float, order="C"))
