"""What a map offers under a spec, before any floor is chosen: free cells and standing room."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from netsynth_ros.geometry import floor, sight
from netsynth_ros.model.grid import Array, Grid, cells_under, on_rim
from netsynth_ros.model.spec import Spec

Window = tuple[slice, slice]  # rows and columns


_MOUNT_CELLS, _MOUNT_METRES = 1.5, (0.075, 0.15)  # how deep in a wall's cells a mount may seem
SHORTEST_WALL = 1.0  # metres; a smaller obstacle is clutter, which a signal gets round
_WORTH_CROPPING = 2_000_000  # cells
_CUPBOARD = 0.1  # of the region where the nodes are; robots shut into less do not take the floor


class ConfigurationSpace:
    """`room` is all standing room, and `regions` numbers its 4-connected groups from 1."""

    def __init__(self, grid: Grid, spec: Spec) -> None:
        self.grid, self.spec = grid, spec
        self.free = _free_cells(grid, spec)
        self.sight_table = sight.run_table(self.free)
        self.margin = spec.clearance / grid.resolution + 0.5
        self.standing = floor.standing_cells(self.free, self.margin)
        regions, count = ndimage.label(self.standing)
        self.sizes = floor.label_sizes(regions, count)
        self.sizes[0] = 0
        self.regions = regions.astype(np.min_scalar_type(count))

    def home(self, robots: Array, nodes: Array) -> int:
        """The region at the base; with none, where the robots are, or the nodes, or the largest."""
        if self.spec.reach != "base" or len(self.sizes) <= 2:
            return 1
        if self.spec.base is not None:
            return self._at_base
        return self.peopled(robots, nodes)

    def peopled(self, robots: Array, nodes: Array) -> int:
        """The region with most robots, else with most nodes, else the largest."""
        by_robots, by_nodes = self._votes(robots), self._votes(nodes[:: len(nodes) // 300 + 1])
        if by_nodes.any():
            by_robots[self.sizes < _CUPBOARD * self.sizes[by_nodes.argmax()]] = 0
        return int(np.lexsort((-self.sizes, -by_nodes, -by_robots))[0])

    def drivable(self, home: int) -> Array:
        """The standing room that `reach` asks for."""
        if self.spec.reach == "inside":
            spaces, count = ndimage.label(self.free)
            is_inside = np.ones(count + 1, bool)
            is_inside[on_rim(spaces)] = False
            return self.standing & is_inside[spaces]
        is_one_of_many = self.spec.reach == "base" and len(self.sizes) > 2
        return self.regions == home if is_one_of_many else self.standing

    def floor_of(self, drivable: Array) -> Array:
        """The cells to cover when robots can drive on these."""
        cells = floor.floor_cells(self.free, drivable, self.margin)
        if self.spec.target_radius:
            cells &= self._fits_target
        if self.spec.area is not None:
            cells &= floor.marked_centres(self.spec.area, self.grid)
        return cells

    def window(self, xy: ArrayLike, margin: float) -> Window:
        """The rows and columns of the map within `margin` of the points' bounding box."""
        points = np.reshape(xy, (-1, 2))
        size = self.free.shape[::-1]
        left, bottom = np.clip(np.floor(points.min(axis=0) - margin), 0, size).astype(int)
        right, top = np.clip(np.ceil(points.max(axis=0) + margin), 0, size).astype(int)
        return slice(int(bottom), int(top)), slice(int(left), int(right))

    def on_free_side(self, xy: Array) -> Array:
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

    @functools.cached_property
    def walls(self) -> Array:
        """1 for the cells that weaken a radio."""
        return walls_among(self.free, self.grid.resolution)

    @functools.cached_property
    def _fits_target(self) -> Array:
        return floor.standing_cells(self.free, self.spec.target_radius / self.grid.resolution + 0.5)

    @functools.cached_property
    def _at_base(self) -> int:
        x, y = self.grid.to_cells(self.spec.base or ())[0]
        return int(self.regions[floor.nearest_cell(self.standing, x, y)])

    def _votes(self, xy: Array) -> Array:
        """How many of the points lie in or beside each region, scraps aside."""
        steps = np.linspace(-self.margin, self.margin, 7)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        near = cells_under(self.regions, xy[:, None] + offsets[np.hypot(*offsets.T).argsort()], 0)
        counts = self.sizes[near] * self.grid.resolution**2 >= floor.LEAST_AREA
        nearest = near[np.arange(len(xy)), counts.argmax(axis=1)]
        return np.bincount(nearest[counts.any(axis=1)], minlength=len(self.sizes))


configuration_space_of = functools.lru_cache(maxsize=2)(ConfigurationSpace)


def _free_cells(grid: Grid, spec: Spec) -> Array:
    """Cells below the threshold, and small islands of nothing but unknown cells."""
    free = (grid.cells >= 0) & (grid.cells < spec.occupied_threshold)
    most = floor.speck_cells(spec.speck_area, grid.resolution)
    if most and grid.cells.min() < 0:
        free |= floor.specks_among(grid.cells < 0, grid.cells >= spec.occupied_threshold, most)
    return free


def walls_among(free: Array, resolution: float) -> Array:
    """1 for the blocking cells that belong to an obstacle as long as a wall."""
    groups, _ = ndimage.label(~free, np.ones((3, 3)))
    sides = [[span.stop - span.start for span in box] for box in ndimage.find_objects(groups)]
    lengths = np.reshape(sides, (-1, 2)).max(axis=1) * resolution
    return np.append(0, lengths >= SHORTEST_WALL - 1e-6).astype(np.uint8)[groups]


def bounding_window(marked: Array) -> Window:
    """The rows and columns that hold every marked cell; one cell if there is none."""
    spans = [np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0)]
    rows, columns = (slice(int(s[0]), int(s[-1]) + 1) if len(s) else slice(0, 1) for s in spans)
    return rows, columns


@functools.lru_cache(maxsize=1)
def known_part(grid: Grid) -> Grid:
    """The grid with a wide unknown border cut to one cell, which blocks just the same."""
    if grid.cells.size < _WORTH_CROPPING:
        return grid
    known = bounding_window(grid.cells >= 0)
    rows, columns = (slice(max(span.start - 1, 0), span.stop + 1) for span in known)
    cells = grid.cells[rows, columns]
    if cells.size > grid.cells.size / 2:
        return grid
    x, y = grid.to_world((columns.start, rows.start))[0]
    return replace(grid, cells=cells, origin=(x, y, grid.origin[2]))
