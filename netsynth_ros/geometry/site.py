"""A map under a spec: everything that does not depend on the nodes, in cell coordinates."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.geometry import floor, sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node, Spot
from netsynth_ros.model.spec import Spec, hardware

Window = tuple[slice, slice]  # rows and columns

_WORTH_CROPPING = 2_000_000  # cells


class Kind(NamedTuple):
    """A node type in cells and radians."""

    name: str
    sensing_radius: float
    comm_radius: float
    fov: float
    cost: float
    stock: int | None


class Site:
    """The standing cells, the floor and the hardware. Arrays are shared: never write to them."""

    def __init__(self, grid: Grid, spec: Spec, unreachable: Sequence[Spot] = ()) -> None:
        self.grid, self.spec = grid, spec
        self.min_separation = spec.min_separation / grid.resolution
        self.base = None if spec.base is None else grid.to_cells(spec.base)[0]
        diagonal = math.hypot(*grid.cells.shape) + 1
        self.kinds = tuple(
            Kind(
                kind.name,
                min(kind.sensing_radius / grid.resolution, diagonal),
                kind.comm_radius / grid.resolution,
                math.radians(kind.fov),
                kind.cost,
                kind.stock,
            )
            for kind in hardware(spec).values()
        )

        self.free = (grid.cells >= 0) & (grid.cells < spec.occupied_threshold)
        self.table = sight.run_table(self.free)
        margin = spec.clearance / grid.resolution + 0.5
        self.drivable = floor.standing_cells(self.free, margin)
        if spec.reach == "base":
            self.drivable = floor.reachable_group(self.drivable, self.base)
        self.floor = floor.floor_cells(self.free, self.drivable, margin)
        if spec.area is not None:
            self.floor &= floor.marked_centres(spec.area, grid)
        self.standing = self.drivable
        if spec.keepout is not None:
            self.standing = self.standing & ~floor.marked_anywhere(spec.keepout, grid)
        if unreachable:
            self.standing = self._without(unreachable)

        self.floor_cells = int(np.count_nonzero(self.floor))
        self.allowed_short = self.floor_cells - math.ceil(
            (spec.coverage - 1e-13) * self.floor_cells
        )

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
        """These nodes in cell coordinates."""
        listed = list(nodes)
        kinds = {kind.name: index for index, kind in enumerate(self.kinds)}
        return Layout.at(
            self.grid.to_cells([(node.x, node.y) for node in listed]),
            [node.role == "sensor" for node in listed],
            [kinds[node.type] for node in listed],
            [node.yaw - self.grid.origin[2] for node in listed],
        )


def bounding_window(marked: Array) -> Window:
    """The rows and columns that hold every marked cell; one cell if there is none."""
    spans = [np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0)]
    rows, columns = (slice(int(s[0]), int(s[-1]) + 1) if len(s) else slice(0, 1) for s in spans)
    return rows, columns


@functools.lru_cache(maxsize=1)
def known_part(grid: Grid) -> Grid:
    """The grid without a wide unknown border, which blocks just as the outside does."""
    if grid.cells.size < _WORTH_CROPPING:
        return grid
    rows, columns = bounding_window(grid.cells >= 0)
    cells = grid.cells[rows, columns]
    if cells.size > grid.cells.size / 2:
        return grid
    x, y = grid.to_world((columns.start, rows.start))[0]
    return replace(grid, cells=cells, origin=(x, y, grid.origin[2]))


def site_of(grid: Grid, spec: Spec, unreachable: Iterable[Spot] = ()) -> Site:
    """The site, built once for as long as the same map and spec keep coming."""
    return _latest_site(grid, spec, tuple(unreachable))


_latest_site = functools.lru_cache(maxsize=2)(Site)
