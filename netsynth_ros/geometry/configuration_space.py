"""The configuration space of a disc-shaped robot on a map: free cells, standing cells and regions.

It depends only on the map and the spec. `Site` chooses the region to plan for from it. Positions
and lengths are in cells unless they are said to be in metres.
"""

from __future__ import annotations

import copy
import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from netsynth_ros.geometry import driven_passages, floor, sight
from netsynth_ros.model.grid import Array, Grid, border_values, cell_values_at
from netsynth_ros.model.plan import AnySpot, Track
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import Spec

# A rectangle of a grid, as a slice of rows and a slice of columns.
Window = tuple[slice, slice]


@dataclass(frozen=True)
class ConfigurationSpaceParameters:
    """The tuning values for interpreting a map."""

    # A node that seems to be up to this many cells deep in a wall is mounted on the wall's face.
    mount_depth_cells: float = 1.5
    # That depth is kept between these limits, in metres, whatever the size of a cell.
    mount_depth_limits: tuple[float, float] = (0.075, 0.15)
    # An obstacle shorter than this, in metres, is clutter and does not weaken a radio link.
    min_wall_length: float = 1.0
    # Robots are ignored in choosing the region to plan for if they are in one that is smaller than
    # this share of the region with the nodes. They may just be shut in a cupboard.
    min_robot_region_share: float = 0.1
    # About this many of the nodes, at most, are looked up to find the region that has the most.
    max_sampled_nodes: int = 300
    # A point's region is looked for on a square lattice with this many points on a side.
    region_probes_per_side: int = 7
    # A lift's stop belongs to a region if a standing cell is within this many metres of it.
    max_stop_distance: float = 2.0
    # A map is cropped to its known part only if it has at least this many cells.
    min_cells_to_crop: int = 2_000_000
    # It is also left as it is if the known part is more than this share of it.
    max_cropped_share: float = 0.5


PARAMETERS = ConfigurationSpaceParameters()


class ConfigurationSpace:
    """Where a robot can be on a map. The arrays have the map's shape and must not be written to."""

    def __init__(self, grid: Grid, spec: Spec) -> None:
        self.grid = grid
        self.spec = spec
        # The cells that block neither sight nor robots.
        self.free = _free_cells(grid, spec)
        # The free cells in the form that the line-of-sight sweep takes.
        self.sight_table = sight.run_table(self.free)
        # The least distance from the centre of a standing cell to that of a blocking cell.
        self.standing_margin = spec.clearance / grid.resolution + 0.5
        # Every cell where a robot's centre can be, whether or not a robot can get there.
        self.standing = floor.standing_cells(self.free, self.standing_margin)
        # The other cells that join regions because a robot has driven over them, if there are any.
        self.passages: Array | None = None
        self._set_passable(self.standing)

    def _set_passable(self, passable: Array) -> None:
        # The standing cells and the passages.
        self.passable = passable
        labels, count = ndimage.label(passable)
        # A region is a 4-connected group of passable cells. They are labelled from 1.
        self.regions = labels.astype(np.min_scalar_type(count))
        # The number of cells in each region, by label.
        self.region_sizes = floor.label_sizes(labels, count)
        self.region_sizes[0] = 0

    def with_passages(
        self, driven: tuple[Track, ...], failed: tuple[AnySpot, ...]
    ) -> ConfigurationSpace:
        """Return a copy in which these tracks join regions, except where robots have `failed`."""
        is_open = self.grid.cells < self.spec.occupied_threshold
        passages = driven_passages.passage_cells(
            self.grid, is_open, self.large_regions, driven, failed
        )
        passages &= ~self.standing
        if not passages.any():
            return self
        joined = copy.copy(self)
        for name in ("base_region", "large_regions"):
            vars(joined).pop(name, None)
        joined.passages = passages
        joined._set_passable(self.standing | passages)
        return joined

    def without_passages(self, drivable: Array) -> Array:
        """Return the standing cells among the drivable ones."""
        return drivable if self.passages is None else drivable & self.standing

    @functools.cached_property
    def large_regions(self) -> Array:
        """The labels of `regions`, with 0 for those that are mere fragments."""
        is_large = self.region_sizes * self.grid.resolution**2 >= floor.MIN_REGION_AREA
        return np.where(is_large[self.regions], self.regions, 0)

    def home_region(self, robots: Array, nodes: Array) -> int:
        """Return the label of the region to plan for under `reach: base`, and otherwise 1.

        It is the region nearest to the base. With no base, the (n, 2) positions of the robots and
        of the placed nodes decide.
        """
        if not self._must_choose_region:
            return 1
        if self.spec.base is not None:
            return self.base_region
        return self.most_populated_region(robots, nodes)

    def standing_cell_near(self, point: ArrayLike) -> tuple[int, int] | None:
        """Return the row and column of the standing cell nearest to a stop, given in metres."""
        xy = self.grid.to_cells(point)[0]
        cells = self.cells_near(
            self.standing, xy, PARAMETERS.max_stop_distance / self.grid.resolution
        )
        if not len(cells):
            return None
        column, row = cells[np.hypot(*(cells + 0.5 - xy).T).argmin()].tolist()
        return row, column

    def region_near(self, point: ArrayLike) -> int:
        """Return the label of that cell's region, or 0 if there is no such cell."""
        cell = self.standing_cell_near(point)
        return int(self.regions[cell]) if cell else 0

    def most_populated_region(self, robots: Array, nodes: Array) -> int:
        """Return the region with the most robots; ties go to the most nodes, then the largest."""
        sizes = self.region_sizes
        stride = len(nodes) // PARAMETERS.max_sampled_nodes + 1
        robot_counts = self._count_by_region(robots)
        node_counts = self._count_by_region(nodes[::stride])
        if node_counts.any():
            min_size = PARAMETERS.min_robot_region_share * sizes[node_counts.argmax()]
            robot_counts[sizes < min_size] = 0
        return int(np.lexsort((-sizes, -node_counts, -robot_counts))[0])

    def drivable(self, home_region: int) -> Array:
        """Mark the passable cells that the spec's `reach` takes in."""
        if self.spec.reach == "inside":
            free_spaces, count = ndimage.label(self.free)
            is_inside = np.ones(count + 1, bool)
            is_inside[border_values(free_spaces)] = False
            return self.passable & is_inside[free_spaces]
        return self.regions == home_region if self._must_choose_region else self.passable

    def floor_of(self, drivable: Array) -> Array:
        """Mark the cells that must be covered when robots can drive on the given cells."""
        cells = floor.floor_cells(self.free, drivable, self.standing_margin)
        if self.spec.target_radius:
            cells &= self._fits_target
        if self.spec.area is not None:
            cells &= floor.cells_centred_in_mask(self.spec.area, self.grid)
        return cells

    def window(self, xy: ArrayLike, margin: float) -> Window:
        """Return the rows and columns of the map within `margin` of the points' bounding box."""
        points = np.reshape(xy, (-1, 2))
        size = self.free.shape[::-1]
        left, bottom = np.clip(np.floor(points.min(axis=0) - margin), 0, size).astype(int)
        right, top = np.clip(np.ceil(points.max(axis=0) + margin), 0, size).astype(int)
        return slice(int(bottom), int(top)), slice(int(left), int(right))

    def snap_to_wall_face(self, xy: Array) -> Array:
        """Move a point that seems to be just inside a wall to the nearest point of a free cell.

        A point that is too deep for a wall-mounted node is returned as it is.
        """
        limits = np.divide(PARAMETERS.mount_depth_limits, self.grid.resolution)
        max_depth = np.clip(PARAMETERS.mount_depth_cells, *limits)
        corners = self.cells_near(self.free, xy, max_depth)
        points = np.clip(xy, corners, corners + 1)
        distances = np.hypot(*(points - xy).T)
        return points[distances.argmin()] if (distances <= max_depth).any() else xy

    def cells_near(self, marked: Array, xy: ArrayLike, margin: float) -> Array:
        """Return the column and row of each marked cell in the window around a point."""
        rows, columns = self.window(xy, margin)
        return np.argwhere(marked[rows, columns])[:, ::-1] + (columns.start, rows.start)

    @functools.cached_property
    def walls(self) -> Array:
        """A uint8 grid with 1 for the cells that weaken a radio link, and 0 for the others."""
        return _wall_cells(self.free, self.grid.resolution)

    @property
    def _must_choose_region(self) -> bool:
        region_count = len(self.region_sizes) - 1
        return self.spec.reach == "base" and region_count > 1

    @functools.cached_property
    def _fits_target(self) -> Array:
        return floor.standing_cells(self.free, self.spec.target_radius / self.grid.resolution + 0.5)

    @functools.cached_property
    def base_region(self) -> int:
        """The label of the region that is nearest to the base, however far that is."""
        x, y = self.grid.to_cells(self.spec.base or ())[0]
        return int(self.regions[floor.nearest_cell(self.standing, x, y)])

    def _count_by_region(self, xy: Array) -> Array:
        """Count the points in each region, leaving out regions that are mere fragments.

        A node by a wall is not on a standing cell, so a point counts for the nearest region within
        the robot's clearance.
        """
        steps = np.linspace(
            -self.standing_margin, self.standing_margin, PARAMETERS.region_probes_per_side
        )
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        nearest_first = offsets[np.hypot(*offsets.T).argsort()]
        labels = cell_values_at(self.regions, xy[:, None] + nearest_first, 0)
        is_large = self.region_sizes[labels] * self.grid.resolution**2 >= floor.MIN_REGION_AREA
        nearest = labels[np.arange(len(xy)), is_large.argmax(axis=1)]
        return np.bincount(nearest[is_large.any(axis=1)], minlength=len(self.region_sizes))


def configuration_space_of(
    grid: Grid, spec: Spec, driven: tuple[Track, ...] = (), failed: tuple[AnySpot, ...] = ()
) -> ConfigurationSpace:
    """Return the configuration space with its driven passages, from a cache."""
    cspace = _cached_space(grid, spec)
    return _cached_with_passages(cspace, driven, failed) if driven else cspace


_cached_space = site_cache(2)(ConfigurationSpace)
_cached_with_passages = site_cache(2)(ConfigurationSpace.with_passages)


def _free_cells(grid: Grid, spec: Spec) -> Array:
    """Mark the known cells below the occupancy threshold, and the specks of unknown cells."""
    free = (grid.cells >= 0) & (grid.cells < spec.occupied_threshold)
    max_cells = floor.max_speck_cells(spec.speck_area, grid.resolution)
    if max_cells and grid.cells.min() < 0:
        free |= floor.find_specks(grid.cells < 0, grid.cells >= spec.occupied_threshold, max_cells)
    return free


def _wall_cells(free: Array, resolution: float) -> Array:
    """Mark with 1 the 8-connected obstacles whose bounding box is long enough for a wall."""
    labels, _ = ndimage.label(~free, np.ones((3, 3)))
    sides = [[span.stop - span.start for span in box] for box in ndimage.find_objects(labels)]
    lengths = np.reshape(sides, (-1, 2)).max(axis=1) * resolution
    return np.append(0, lengths >= PARAMETERS.min_wall_length - 1e-6).astype(np.uint8)[labels]


def bounding_window(marked: Array) -> Window:
    """Return the smallest window that holds every marked cell; the first cell if none is marked."""
    spans = [np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0)]
    rows, columns = (slice(int(s[0]), int(s[-1]) + 1) if len(s) else slice(0, 1) for s in spans)
    return rows, columns


@site_cache(1)
def crop_unknown_border(grid: Grid) -> Grid:
    """Cut a wide border of unknown cells off a large map, to save time and memory.

    One cell of the border is kept, so that no room comes to touch the edge of the map.
    """
    if grid.cells.size < PARAMETERS.min_cells_to_crop:
        return grid
    known = bounding_window(grid.cells >= 0)
    rows, columns = (slice(max(span.start - 1, 0), span.stop + 1) for span in known)
    cells = grid.cells[rows, columns]
    if cells.size > grid.cells.size * PARAMETERS.max_cropped_share:
        return grid
    x, y = grid.to_world((columns.start, rows.start))[0]
    return replace(grid, cells=cells, origin=(x, y, grid.origin[2]))
