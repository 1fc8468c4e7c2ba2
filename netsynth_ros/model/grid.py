"""Occupancy grids and masks, and the transform between cells and the map frame."""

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
from netsynth_ros.model.settings import finite

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Raster:
    """Cells laid on the map frame, as `cells[row, column]` with row 0 at the origin.

    Cell (row, column) spans x from column to column + 1 in cell coordinates. `origin` is the
    x, y and yaw of cell coordinate (0, 0). Rasters are equal when their contents are.
    """

    cells: Array
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        cells = np.asarray(self.cells)
        if cells.ndim != 2:
            raise InputError(f"cells must have rows and columns, not the shape {cells.shape}")
        check_map_size(cells.shape[1], cells.shape[0])
        resolution = finite("resolution", self.resolution)
        if not 1e-6 <= resolution <= 1e6:
            raise InputError(f"resolution must be a positive cell size in metres, not {resolution}")
        if len(self.origin) != 3:
            raise InputError(f"origin must be x, y and yaw, not {self.origin!r}")
        # A private, read-only copy: results are cached by content.
        own = np.ascontiguousarray(self._copy_of(cells))
        own.flags.writeable = False
        object.__setattr__(self, "cells", own)
        object.__setattr__(self, "resolution", resolution)
        object.__setattr__(self, "origin", tuple(finite("origin", v) for v in self.origin))

    def _copy_of(self, cells: Array) -> Array:
        return cells.copy()

    def to_cells(self, xy: ArrayLike) -> Array:
        """Points of the map frame in cell coordinates, as an (n, 2) array of x and y."""
        points = np.asarray(xy, float).reshape(-1, 2)
        return (points - self.origin[:2]) @ self._rotation / self.resolution

    def to_world(self, xy: ArrayLike) -> Array:
        """Points in cell coordinates in the map frame, as an (n, 2) array of x and y."""
        points = np.asarray(xy, float).reshape(-1, 2)
        return points * self.resolution @ self._rotation.T + self.origin[:2]

    @property
    def corners(self) -> Array:
        """The four corners in the map frame."""
        height, width = self.cells.shape
        return self.to_world([(0, 0), (width, 0), (0, height), (width, height)])

    @property
    def _rotation(self) -> Array:
        cos, sin = math.cos(self.origin[2]), math.sin(self.origin[2])
        return np.array([[cos, -sin], [sin, cos]])

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        digest = hashlib.sha1(self.cells.data, usedforsecurity=False).digest()
        frame = getattr(self, "frame_id", None)
        return digest, self.cells.shape, self.resolution, self.origin, frame

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


@dataclass(frozen=True, eq=False)
class Grid(Raster):
    """An occupancy grid: 0 to 100, or -1 for unknown. `warnings` tell of doubts on reading it."""

    frame_id: str = "map"
    warnings: tuple[str, ...] = ()

    def _copy_of(self, cells: Array) -> Array:
        if cells.dtype.kind not in "iu" or (cells.dtype != np.int8 and not _is_occupancy(cells)):
            raise InputError("occupancy must be whole numbers from 0 to 100, or -1 for unknown")
        return cells.astype(np.int8)


@dataclass(frozen=True, eq=False)
class Mask(Raster):
    """Marked cells (True), with an origin and a resolution of their own."""

    warnings: tuple[str, ...] = ()  # doubts on reading it

    def _copy_of(self, cells: Array) -> Array:
        return cells.astype(bool)


def mask_of(grid: Grid) -> Mask:
    """The mask whose marked cells are the grid's occupied ones."""
    return Mask(grid.cells >= 50, grid.resolution, grid.origin)


def cells_under(cells: Array, xy: Array, outside: Any) -> Array:
    """The values under points in cell coordinates, whose last axis is x and y."""
    inside: Any = ((xy >= 0) & (xy < cells.shape[::-1])).all(axis=-1)
    index = np.where(inside[..., None], xy, 0).astype(int)
    return np.where(inside, cells[index[..., 1], index[..., 0]], outside)


def on_rim(cells: Array) -> Array:
    """The values along the four edges."""
    return np.concatenate([cells[0], cells[-1], cells[1:-1, 0], cells[1:-1, -1]])


def _is_occupancy(cells: Array) -> bool:
    return bool(cells.min() >= -1 and cells.max() <= 100)
