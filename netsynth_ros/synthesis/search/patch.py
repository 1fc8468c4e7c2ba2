"""A patch: a crop of the problem that can be searched alone, in any process."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.radio import attenuation
from netsynth_ros.site.link_graph import tags_of
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class Patch:
    """Everything is in the crop's own cells, whose (0, 0) is `corner` on the map."""

    corner: Array
    free: Array
    table: Array
    standing: Array  # where movable nodes may go
    floor: Array  # the floor that they can affect
    kinds: Array  # rows of sight, reach, fov, cost, stock; the stock is what is left for the patch
    fixed: Layout
    base: Layout
    attenuation_map: attenuation.AttenuationMap
    measured_links: (
        Array  # rows of two fixed nodes, the base being the last, and 1 if they link, else 0
    )
    trust: Array  # the share of its range that each of them has
    room: Array  # where robots drive, and so where goals land
    lost_xy: Layout
    k: int = 1
    max_dop: float = 0.0
    separation: float = 0.0
    most_nodes: int = MAX_NODES  # movable ones
    inflation_radius: float = 0.0
    error: float = 0.0
    resolution: float = 1.0
    radius: float = 1.0  # the longest sensing radius that goals may have

    @property
    def window(self) -> Window:
        """The crop's rows and columns on the map."""
        (left, bottom), (height, width) = self.corner.astype(int), self.free.shape
        return slice(bottom, bottom + height), slice(left, left + width)

    def short_under(self, covered: Array) -> int:
        """The patch's floor cells that are not among the map's covered ones."""
        return int(np.count_nonzero(self.floor & ~covered[self.window]))

    def halves(self) -> list[Patch]:
        """Two patches with half the floor each, whose nodes cannot crowd each other."""
        before = np.cumsum(self.floor.sum(axis=1))
        rows = np.arange(len(before))[:, None] - np.searchsorted(before, before[-1] / 2)
        return [
            replace(self, floor=self.floor & mine, standing=self.standing & room)
            for mine, room in ((rows < 0, rows < -self.separation - 1), (rows >= 0, rows >= 0))
        ]

    def without_floor(self) -> Patch:
        """The patch with nothing to cover, where only links matter."""
        return replace(self, floor=np.zeros_like(self.floor))


def cut_patch(site: Site, fixed: Layout, zone: Window | None = None) -> Patch:
    """The patch in which nodes may move within `zone`, or anywhere, among these fixed nodes."""
    inner = zone or site.drivable_window
    corners = [(inner[1].start, inner[0].start), (inner[1].stop, inner[0].stop)]
    radius = float(site.per_type("sensing_radius").max())
    reach = float(site.per_type("comm_radius").max())
    margin = max(2 * radius, 2 * reach, site.min_separation) + site.error + 1
    rows, columns = crop = _within(site.window(corners, margin), site.free_window)
    corner = np.array([columns.start, rows.start], float)
    standing = _only(site.standing, inner, crop)
    floor = _only(site.floor, site.window(corners, radius + site.error) if zone else crop, crop)

    close = (
        (fixed.xy >= np.subtract(corners[0], margin)) & (fixed.xy <= np.add(corners[1], margin))
    ).all(1)
    free = np.ascontiguousarray(site.free[crop])
    spec, attenuation_map = site.spec, site.link_model.attenuation_map
    measured_links, margins = site.link_model.measured_among(tags := tags_of(site, fixed[close]))
    return Patch(
        corner,
        free,
        sight.run_table(free),
        standing,
        floor,
        _kinds_left(site, fixed),
        fixed[close].shifted(-corner),
        Layout.at(() if site.base is None else site.base - corner, is_sensor=False, deployed=True),
        attenuation_map._replace(walls=attenuation_map.walls[crop].copy()),
        np.column_stack([measured_links, np.isfinite(margins)]),
        site.link_model.trust[tags],
        site.drivable[crop].copy(),
        Layout.at(site.lost_xy - corner, deployed=True),
        spec.k,
        spec.max_dop or 0.0,
        site.min_separation,
        max((spec.budget or MAX_NODES) - len(fixed), 0),
        site.inflation_radius,
        site.error,
        site.grid.resolution,
        site.max_sensing_radius,
    )


def _within(window: Window, bounds: Window) -> Window:
    rows, columns = (
        slice(start := min(max(a.start, b.start), b.stop - 1), max(min(a.stop, b.stop), start + 1))
        for a, b in zip(window, bounds)
    )
    return rows, columns


def _only(cells: Array, window: Window, crop: Window) -> Array:
    """The crop of `cells`, cleared outside the window."""
    inside = [
        (np.arange(c.start, c.stop) >= w.start) & (np.arange(c.start, c.stop) < w.stop)
        for w, c in zip(window, crop)
    ]
    return cells[crop] & inside[0][:, None] & inside[1]


def _kinds_left(site: Site, fixed: Layout) -> Array:
    fields = ("sensing_radius", "comm_radius", "fov", "cost", "stock")
    kinds = np.column_stack([site.per_type(field) for field in fields])
    # In units of the best buy, so that a price means the same whatever else is on offer.
    best = max(site.goal_types, key=lambda kind: kind.sensing_radius**2 * kind.fov / kind.cost)
    kinds[:, 3] /= best.cost
    kinds[:, 4] -= np.bincount(fixed.type_index, minlength=len(kinds))
    return kinds
