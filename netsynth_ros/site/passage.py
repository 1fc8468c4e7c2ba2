"""Nodes as obstacles: the standing room that they shut off, and where one more would shut none."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.local_passability import (
    all_keep_open,
    lay_all,
    mark_all,
    passability_grid,
)
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site


def pieces_left(site: Site, xy: Array, inflation_radius: float) -> tuple[Array, Array, Array]:
    """The standing room that nodes here leave: its labels, each one's m², and which are main.

    The main piece of a region is its largest.
    """
    window = site.drivable_window
    taken = np.zeros(site.drivable[window].shape, np.int16)
    mark_all(taken, xy - (window[1].start, window[0].start), np.full(len(xy), inflation_radius))
    labels = np.zeros(site.drivable.shape, np.int32)
    labels[window], count = ndimage.label(site.drivable[window] & (taken == 0))
    areas = floor.label_sizes(labels, count) * site.grid.resolution**2
    areas[0], region = 0, np.zeros(count + 1, int)
    if site.spec.reach != "base":
        region[labels[labels > 0]] = site.cspace.regions[labels > 0]
    largest_first = np.argsort(-areas, kind="stable")
    is_main = np.zeros(count + 1, bool)
    is_main[largest_first[np.unique(region[largest_first], return_index=True)[1]]] = True
    return labels, areas, is_main & (areas > 0)


def shut_off(site: Site, xy: Array, inflation_radius: float) -> Array | None:
    """The standing cells that robots cannot reach once nodes lie here, scraps aside; or None."""
    if not len(xy):
        return None
    labels, areas, is_main = pieces_left(site, xy, inflation_radius)
    is_shut = (areas >= floor.LEAST_AREA) & ~is_main
    return is_shut[labels] if is_shut.any() else None


def shut_by_goals(
    site: Site, layout: Layout, lost_xy: Array, inflation_radius: float
) -> tuple[Array | None, int]:
    """The cells that the goals shut off, if any, and how many the placed nodes shut off alone."""
    lying = np.vstack([lost_xy, layout.xy[layout.deployed]])
    before = shut_off(site, lying, inflation_radius)
    after = (
        None
        if layout.deployed.all()
        else shut_off(site, np.vstack([lost_xy, layout.xy]), inflation_radius)
    )
    if after is not None and before is not None:
        after &= ~before
    already = 0 if before is None else int(np.count_nonzero(before))
    return after if after is not None and after.any() else None, already


def bordering(site: Site, xy: Array, cells: Array, inflation_radius: float) -> Array:
    """For each point, how many of the cells lie along the edge of its berth."""
    near = (site.cells_near(cells, point, inflation_radius + 2) + 0.5 - point for point in xy)
    return np.array(
        [np.count_nonzero(np.hypot(*offsets.T) < inflation_radius + 1.5) for offsets in near], int
    )


def first_needed(site: Site, layout: Layout, lost_xy: Array) -> dict[int, set[int]]:
    """For a goal that would wall others in, those others.

    Goals are peeled off from the outside: one may go last if a robot can get to it past the rest.
    """
    left = set(np.flatnonzero(~layout.deployed).tolist())
    peeled: list[int] = []
    earlier: dict[int, set[int]] = {}
    while site.inflation_radius and left:
        lying = sorted(left.union(np.flatnonzero(layout.deployed).tolist()))
        xy = np.vstack([layout.xy[lying], lost_xy])
        labels, _, is_main = pieces_left(site, xy, site.inflation_radius)
        outer = [n for n in left if _is_open_to(site, xy, lying.index(n), labels, is_main)]
        if not outer:
            break  # placed nodes have shut these in, and no order helps
        around = 2 * site.inflation_radius + math.sqrt(floor.LEAST_AREA) / site.grid.resolution
        for goal, later in itertools.product(outer, peeled):
            if math.dist(layout.xy[goal], layout.xy[later]) < around:
                earlier.setdefault(later, set()).add(goal)
        peeled += outer
        left.difference_update(outer)
    return earlier


def _is_open_to(site: Site, xy: Array, node: int, labels: Array, is_main: Array) -> bool:
    """Whether a node's place joins a main piece once its own berth is given back."""
    window = site.window(xy[node], site.inflation_radius + 2)
    corner = np.array([window[1].start, window[0].start])
    others = np.delete(xy, node, axis=0)
    others = others[abs(others - xy[node]).max(axis=1, initial=0) < 2 * site.inflation_radius + 3]
    taken = np.zeros(labels[window].shape, np.int16)
    mark_all(taken, others - corner, np.full(len(others), site.inflation_radius))
    local, _ = ndimage.label(site.drivable[window] & (taken == 0))
    (left, bottom), (right, top) = (np.floor(xy[node] - corner + d).astype(int) for d in (-1, 1))
    own = local[max(bottom, 0) : top + 1, max(left, 0) : right + 1]
    return bool(is_main[labels[window][np.isin(local, own[own > 0])]].any())


def open_places(site: Site, layout: Layout, xy: Array) -> Array:
    """Whether one more goal at each point, beside the layout and the wrecks, shuts nothing off."""
    if not site.inflation_radius or not len(xy):
        return np.ones(len(xy), bool)
    passability = passability_grid(
        site.drivable, site.inflation_radius, site.error, site.grid.resolution
    )
    lay_all(passability, layout + Layout.at(site.lost_xy, deployed=True))
    return all_keep_open(passability, np.array(xy, float, order="C"))
