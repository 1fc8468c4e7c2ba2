"""Occupancy grids and masks, and the transform between cell coordinates and the map frame."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.limits import check_map_size
from netsynth_ros.model.settings import parse_float

Array = NDArray[Any]

_MASK_THRESHOLD = 50  # the least occupancy that marks a cell, as in Nav2's filter masks


@dataclass(frozen=True, eq=False)
class Raster:
    """A 2D array of square cells with a pose in the map frame: the base of `Grid` and `Mask`.

    Cell coordinates are measured in cells along the array's own axes. `cells[row, column]` spans x
    from `column` to `column + 1` and y from `row` to `row + 1`, so row 0 is the bottom row, as in
    nav_msgs/OccupancyGrid. Rasters are immutable, and compare and hash by content.

    Attributes:
        cells: The values, with shape (height, width). This is a read-only copy of the argument.
        resolution: The side of a cell, in metres.
        origin: The pose of cell coordinate (0, 0) in the map frame: x and y in metres, and yaw in
            radians.
    """

    cells: Array
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        cells = np.asarray(self.cells)
        if cells.ndim != 2:
            raise InputError(f"cells must have rows and columns, not the shape {cells.shape}")
        check_map_size(cells.shape[1], cells.shape[0])
        resolution = parse_float("resolution", self.resolution)
        if not 1e-6 <= resolution <= 1e6:
            raise InputError(f"resolution must be a positive cell size in metres, not {resolution}")
        if len(self.origin) != 3:
            raise InputError(f"origin must be x, y and yaw, not {self.origin!r}")
        # Results are cached by content, so the caller must not be able to change the cells later.
        read_only = np.ascontiguousarray(self._copy_of(cells))
        read_only.flags.writeable = False
        object.__setattr__(self, "cells", read_only)
        object.__setattr__(self, "resolution", resolution)
        object.__setattr__(self, "origin", tuple(parse_float("origin", v) for v in self.origin))

    def _copy_of(self, cells: Array) -> Array:
        return cells.copy()

    def to_cells(self, xy: ArrayLike) -> Array:
        """Convert points from metres in the map frame to cell coordinates.

        Args:
            xy: One point as (x, y), or n points with shape (n, 2).

        Returns:
            An (n, 2) array of x and y, also for a single point. They are not rounded.
        """
        points = np.asarray(xy, float).reshape(-1, 2)
        return (points - self.origin[:2]) @ self._rotation / self.resolution

    def to_world(self, xy: ArrayLike) -> Array:
        """Convert points from cell coordinates to metres in the map frame.

        Args:
            xy: One point as (x, y), or n points with shape (n, 2). The centre of a cell is (column
                + 0.5, row + 0.5).

        Returns:
            An (n, 2) array of x and y, also for a single point.
        """
        points = np.asarray(xy, float).reshape(-1, 2)
        return points * self.resolution @ self._rotation.T + self.origin[:2]

    @property
    def corners(self) -> Array:
        """The four outer corners, as a (4, 2) array in metres in the map frame."""
        height, width = self.cells.shape
        return self.to_world([(0, 0), (width, 0), (0, height), (width, height)])

    @property
    def _rotation(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])

    @cached_property
    def digest(self) -> str:
        """A hash of the cells, and of where they lie."""
        content = hashlib.sha1(self.cells.data, usedforsecurity=False)
        origin = [value + 0.0 for value in self.origin]  # adding zero turns -0.0 into 0.0
        frame = getattr(self, "frame_id", None)
        content.update(ascii((self.cells.shape, self.resolution, origin, frame)).encode())
        return content.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


@dataclass(frozen=True, eq=False)
class Grid(Raster):
    """An occupancy grid, laid out like nav_msgs/OccupancyGrid. `load_map` reads one from a file.

    Grids are immutable. Two are equal when all their attributes but `warnings` and `doubts` are.

    Attributes:
        cells: Integer occupancy from 0 (free) to 100 (occupied), or -1 for unknown, indexed as
            `cells[row, column]` with row 0 at the bottom. It is stored as a read-only int8 copy.
        resolution: The side of a cell, in metres.
        origin: The pose of the grid's bottom left corner in the map frame: x and y in metres, and
            yaw in radians.
        frame_id: The name of the map frame.
        warnings: Signs that the map file may not have been read as its author intended. Every
            report on this grid repeats them in its notes.
        doubts: Those of the `warnings` by which much of the floor may be missing. A report has
            them among its own `warnings`.

    Raises:
        InputError: The cells are not a 2D array of occupancies, the map is empty or too large, or
            the resolution or origin is invalid.
    """

    frame_id: str = "map"
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def _copy_of(self, cells: Array) -> Array:
        if cells.dtype.kind not in "iu" or (cells.dtype != np.int8 and not _is_occupancy(cells)):
            raise InputError("occupancy must be whole numbers from 0 to 100, or -1 for unknown")
        return cells.astype(np.int8)


@dataclass(frozen=True, eq=False)
class Mask(Raster):
    """A region of the site, for `Spec.area` or `Spec.keepout`. `load_mask` reads one from a file.

    A mask lies in the map frame, but need not have the map's size, origin or resolution.

    Attributes:
        cells: True for each marked cell, indexed as `cells[row, column]` with row 0 at the bottom.
            It is stored as a read-only boolean copy.
        resolution: The side of a cell, in metres.
        origin: The pose of the mask's bottom left corner in the map frame: x and y in metres, and
            yaw in radians.
        warnings: Signs that the mask file may not have been read as its author intended.
    """

    warnings: tuple[str, ...] = ()

    def _copy_of(self, cells: Array) -> Array:
        return cells.astype(bool)


def occupied_mask(grid: Grid) -> Mask:
    """Return a mask that marks the grid's occupied cells."""
    return Mask(grid.cells >= _MASK_THRESHOLD, grid.resolution, grid.origin)


def cell_values_at(cells: Array, xy: Array, outside: Any) -> Array:
    """Look up the value of the cell that contains each point.

    Args:
        cells: A (height, width) array.
        xy: Points in cell coordinates, with shape (..., 2).
        outside: The value for points that are off the array.
    """
    inside: Any = ((xy >= 0) & (xy < cells.shape[::-1])).all(axis=-1)
    index = np.where(inside[..., None], xy, 0).astype(int)
    return np.where(inside, cells[index[..., 1], index[..., 0]], outside)


def border_values(cells: Array) -> Array:
    """Return the values of the cells on the array's four edges, as one flat array."""
    return np.concatenate([cells[0], cells[-1], cells[1:-1, 0], cells[1:-1, -1]])


def _is_occupancy(cells: Array) -> bool:
    return bool(cells.min() >= -1 and cells.max() <= 100)
