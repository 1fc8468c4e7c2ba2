"""Nodes as obstacles: the standing room that they shut off, and where one more would shut none."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.lanes import all_keep_open, lanes_on, lay_all, mark_all
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array


def pieces_left(site: Site, xy: Array, berth: float) -> tuple[Array, Array, Array]:
    """The standing room that nodes here leave: its labels, each one's m², and which are main.

    The main piece of a region is its largest.
    """
    window = site.drivable_window
    taken = np.zeros(site.drivable[window].shape, np.int16)
    mark_all(taken, xy - (window[1].start, window[0].start), np.full(len(xy), berth))
    labels = np.zeros(site.drivable.shape, np.int32)
    labels[window], count = ndimage.label(site.drivable[window] & (taken == 0))
    areas = floor.label_sizes(labels, count) * site.grid.resolution**2
    areas[0], region = 0, np.zeros(count + 1, int)
    if site.spec.reach != "base":
        region[labels[labels > 0]] = site.ground.regions[labels > 0]
    largest_first = np.argsort(-areas, kind="stable")
    is_main = np.zeros(count + 1, bool)
    is_main[largest_first[np.unique(region[largest_first], return_index=True)[1]]] = True
    return labels, areas, is_main & (areas > 0)


def shut_off(site: Site, xy: Array, berth: float) -> Array | None:
    """The standing cells that robots cannot reach once nodes lie here, scraps aside; or None."""
    if not len(xy):
        return None
    labels, areas, is_main = pieces_left(site, xy, berth)
    is_shut = (areas >= floor.LEAST_AREA) & ~is_main
    return is_shut[labels] if is_shut.any() else None


def shut_by_goals(
    site: Site, layout: Layout, wrecks: Array, berth: float
) -> tuple[Array | None, int]:
    """The cells that the goals shut off, if any, and how many the placed nodes shut off alone."""
    lying = np.vstack([wrecks, layout.xy[layout.placed]])
    before = shut_off(site, lying, berth)
    after = None if layout.placed.all() else shut_off(site, np.vstack([wrecks, layout.xy]), berth)
    if after is not None and before is not None:
        after &= ~before
    already = 0 if before is None else int(np.count_nonzero(before))
    return after if after is not None and after.any() else None, already


def bordering(site: Site, xy: Array, cells: Array, berth: float) -> Array:
    """For each point, how many of the cells lie along the edge of its berth."""
    near = (site.cells_near(cells, point, berth + 2) + 0.5 - point for point in xy)
    return np.array([np.count_nonzero(np.hypot(*offsets.T) < berth + 1.5) for offsets in near], int)


def first_needed(site: Site, layout: Layout, wrecks: Array) -> dict[int, set[int]]:
    """For a goal that would wall others in, those others.

    Goals are peeled off from the outside: one may go last if a robot can get to it past the rest.
    """
    left = set(np.flatnonzero(~layout.placed).tolist())
    peeled: list[int] = []
    earlier: dict[int, set[int]] = {}
    while site.berth and left:
        lying = sorted(left.union(np.flatnonzero(layout.placed).tolist()))
        xy = np.vstack([layout.xy[lying], wrecks])
        labels, _, is_main = pieces_left(site, xy, site.berth)
        outer = [n for n in left if _is_open_to(site, xy, lying.index(n), labels, is_main)]
        if not outer:
            break  # placed nodes have shut these in, and no order helps
        around = 2 * site.berth + math.sqrt(floor.LEAST_AREA) / site.grid.resolution
        for goal, later in itertools.product(outer, peeled):
            if math.dist(layout.xy[goal], layout.xy[later]) < around:
                earlier.setdefault(later, set()).add(goal)
        peeled += outer
        left.difference_update(outer)
    return earlier


def _is_open_to(site: Site, xy: Array, node: int, labels: Array, is_main: Array) -> bool:
    """Whether a node's place joins a main piece once its own berth is given back."""
    window = site.window(xy[node], site.berth + 2)
    corner = np.array([window[1].start, window[0].start])
    others = np.delete(xy, node, axis=0)
    others = others[abs(others - xy[node]).max(axis=1, initial=0) < 2 * site.berth + 3]
    taken = np.zeros(labels[window].shape, np.int16)
    mark_all(taken, others - corner, np.full(len(others), site.berth))
    local, _ = ndimage.label(site.drivable[window] & (taken == 0))
    (left, bottom), (right, top) = (np.floor(xy[node] - corner + d).astype(int) for d in (-1, 1))
    own = local[max(bottom, 0) : top + 1, max(left, 0) : right + 1]
    return bool(is_main[labels[window][np.isin(local, own[own > 0])]].any())


def open_places(site: Site, layout: Layout, xy: Array) -> Array:
    """Whether one more goal at each point, beside the layout and the wrecks, shuts nothing off."""
    if not site.berth or not len(xy):
        return np.ones(len(xy), bool)
    lanes = lanes_on(site.drivable, site.berth, site.error, site.grid.resolution)
    lay_all(lanes, layout + Layout.at(site.wrecks, placed=True))
    return all_keep_open(lanes, np.array(xy, float, order="C"))
