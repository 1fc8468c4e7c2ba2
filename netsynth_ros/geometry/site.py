"""A map under a spec: everything that does not depend on the nodes, in cell coordinates."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.geometry import floor, sight, signal
from netsynth_ros.geometry.drawn_nodes import without_nodes
from netsynth_ros.geometry.ground import Window, bounding_window, ground_of, known_part
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Measurement, Node, Plan, Spot
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import Spec, berth_of, hardware

_MOUNT_CELLS, _MOUNT_METRES = 1.5, (0.075, 0.15)  # how deep in a wall's cells a mount may seem


class Kind(NamedTuple):
    """A node type in cells and radians. Within `comm_radius`, an open link has its margin."""

    name: str
    sensing_radius: float
    comm_radius: float
    fov: float
    cost: float
    stock: int | None


class Site:
    """The standing cells, the floor and the hardware. Arrays are shared: never write to them."""

    def __init__(
        self, grid: Grid, spec: Spec, unreachable: Sequence[Spot] = (), home: int = 0
    ) -> None:
        self.grid, self.spec = grid, spec
        self.ground = ground = ground_of(grid, spec)
        self.error = spec.tolerance / grid.resolution
        self.berth = berth_of(spec) / grid.resolution
        self.min_separation = max(spec.min_separation / grid.resolution, self.berth)
        self.wrecks = np.empty((0, 2))
        self._original: Site | None = None  # not itself: a cycle would keep old maps in memory
        self.base = None if spec.base is None else grid.to_cells(spec.base)[0]
        self._tune(signal.modelled(ground))
        self.free, self.table = ground.free, ground.table
        self.drivable = ground.drivable(home or ground.home(np.empty((0, 2)), np.empty((0, 2))))
        self.floor = ground.floor_of(self.drivable)
        self.drivable_window, self.free_window = map(bounding_window, (self.drivable, self.free))
        self.standing = self.drivable
        if spec.keepout is not None:
            self.standing = self.standing & ~floor.marked_anywhere(spec.keepout, grid)
        if unreachable:
            self.standing = self._without(unreachable)

        self.floor_cells = int(np.count_nonzero(self.floor))
        self.allowed_short = self.floor_cells - math.ceil(
            (spec.coverage - 1e-13) * self.floor_cells
        )

    def __copy__(self) -> Site:
        site = object.__new__(Site)
        vars(site).update(vars(self), _original=self.plain)
        return site

    @property
    def plain(self) -> Site:
        """A copy's original, by which to remember what the floor alone decides."""
        return self._original or self

    def _tune(self, radio: signal.Signal) -> None:
        self.signal, cell = radio, self.grid.resolution
        self._laid_out: tuple[list[Node], Layout] = [], Layout.at()
        diagonal = math.hypot(*self.grid.cells.shape) + 1
        self.kinds = tuple(
            Kind(
                kind.name,
                min(kind.sensing_radius / cell, diagonal),
                kind.comm_radius * radio.usable / cell,
                math.radians(kind.fov),
                kind.cost,
                kind.stock,
            )
            for kind in hardware(self.spec).values()
        )
        self.goal_kinds = self.kinds[len(self.kinds) > 1 :]  # with types, none is nameless
        self.longest_sight = max(kind.sensing_radius for kind in self.goal_kinds)

    def with_measurements(self, deployed: Sequence[Node], links: Sequence[Measurement]) -> Site:
        """The site with its radio as these nodes have found it."""
        ids, layout = [node.id for node in deployed], self.layout_of(deployed)
        if self.base is not None:
            ids, layout = [*ids, BASE_ID], layout + Layout.at(self.base)
        radii = self.per_kind("comm_radius")[layout.kind] / self.signal.usable
        site = copy.copy(self)
        site._tune(signal.measured(self.ground, ids, layout.xy, radii, links))
        return site

    def with_wrecks(self, lost: Sequence[Node]) -> Site:
        """The site for planning, where lost nodes that are obstacles take standing room."""
        if not (self.berth and lost):
            return self
        site, berth = copy.copy(self), self.berth * self.grid.resolution
        site.standing = self._without([Spot(node.x, node.y, berth) for node in lost])
        site.wrecks = self.grid.to_cells([(node.x, node.y) for node in lost])
        return site

    def with_only(self, kind: Kind) -> Site:
        """The site with every other kind out of stock."""
        site = copy.copy(self)
        site.kinds = tuple(k if k == kind else k._replace(stock=0) for k in self.kinds)
        site.goal_kinds, site.longest_sight = (kind,), kind.sensing_radius
        return site

    def _without(self, spots: Sequence[Spot]) -> Array:
        """The standing cells that no spot touches."""
        standing = self.standing.copy()
        for spot in spots:
            (x, y), radius = self.grid.to_cells(spot[:2])[0], spot.radius / self.grid.resolution
            rows, columns = self.window((x, y), radius + 1)
            dx = np.maximum(abs(np.arange(columns.start, columns.stop) + 0.5 - x) - 0.5, 0)
            dy = np.maximum(abs(np.arange(rows.start, rows.stop) + 0.5 - y) - 0.5, 0)
            standing[rows, columns] &= np.hypot(dx, dy[:, None]) > radius
        return standing

    def window(self, xy: ArrayLike, margin: float) -> Window:
        """The rows and columns of the map within `margin` of the points' bounding box."""
        points = np.reshape(xy, (-1, 2))
        size = self.free.shape[::-1]
        left, bottom = np.clip(np.floor(points.min(axis=0) - margin), 0, size).astype(int)
        right, top = np.clip(np.ceil(points.max(axis=0) + margin), 0, size).astype(int)
        return slice(int(bottom), int(top)), slice(int(left), int(right))

    def per_kind(self, field: str) -> Array:
        """One field of every kind, to index with `Layout.kind`; an unlimited stock is infinite."""
        values = (getattr(kind, field) for kind in self.kinds)
        return np.array([math.inf if value is None else value for value in values], float)

    def stands(self, xy: ArrayLike) -> Array:
        """Whether a robot may place a node at each point."""
        return floor.all_stand(self.standing, np.array(xy, float).reshape(-1, 2))

    def view(self, x: float, y: float, kind: int = 0, yaw: float = 0.0) -> Array:
        """The cells that a sensor covers, as runs of (row, first column, stop column)."""
        radius, fov = self.kinds[kind].sensing_radius, self.kinds[kind].fov
        beams, runs = sight.buffers(self.free.shape, radius)
        count = sight.cast(self.table, float(x), float(y), radius, float(yaw), fov, beams, runs)
        return runs[:count].copy()

    def layout_of(self, nodes: Iterable[Node]) -> Layout:
        """These nodes in cell coordinates. One mounted on a wall is put on the wall's face."""
        listed, (last, layout) = list(nodes), self._laid_out
        if listed != last:  # one check asks many times
            layout = self._lay_out(listed)
            self._laid_out = listed, layout
        return layout[np.arange(len(listed))]

    def _lay_out(self, listed: list[Node]) -> Layout:
        tags = self.signal.tags
        kinds = {kind.name: index for index, kind in enumerate(self.kinds)}
        xy = self.grid.to_cells([(node.x, node.y) for node in listed])
        for index in np.flatnonzero(~floor.all_stand(self.free, xy)):
            if listed[index].state == "deployed":
                xy[index] = self._on_free_side(xy[index])
        return Layout.at(
            xy,
            [node.role == "sensor" for node in listed],
            [kinds[node.type] for node in listed],
            [node.yaw - self.grid.origin[2] for node in listed],
            [node.state == "deployed" for node in listed],
            [tags.get(node.id, -1) for node in listed],
        )

    def _on_free_side(self, xy: Array) -> Array:
        """The nearest free point, or `xy` itself if it is too deep in a wall for a mount."""
        depth = np.clip(_MOUNT_CELLS, *np.divide(_MOUNT_METRES, self.grid.resolution))
        corners = self.cells_near(self.free, xy, depth)
        points = np.clip(xy, corners, corners + 1)
        distances = np.hypot(*(points - xy).T)
        return points[distances.argmin()] if (distances <= depth).any() else xy

    def cells_near(self, marked: Array, xy: ArrayLike, margin: float) -> Array:
        """The x and y of the lowest corner of each marked cell in the window around a point."""
        rows, columns = self.window(xy, margin)
        return np.argwhere(marked[rows, columns])[:, ::-1] + (columns.start, rows.start)


def site_of(grid: Grid, plan: Plan) -> Site:
    """The site as the plan finds it: without its own nodes, and with the floor where it is.

    It is built once for as long as the same map and spec keep coming.
    """
    placed = plan.placed
    grid = without_nodes(known_part(grid), plan.spec, placed)
    robots, nodes = list(plan.robots.values()), [(node.x, node.y) for node in placed]
    home = ground_of(grid, plan.spec).home(grid.to_cells(robots), grid.to_cells(nodes))
    site = _latest_site(grid, plan.spec, plan.unreachable, home)
    if not plan.measured:
        return site
    return _latest_measured(site, tuple(n for n in placed if n.state == "deployed"), plan.measured)


_latest_site = functools.lru_cache(maxsize=2)(Site)
_latest_measured = functools.lru_cache(maxsize=2)(Site.with_measurements)
