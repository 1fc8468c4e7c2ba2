"""The sensing model: which floor cells a layout covers, and how well it can locate there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import GOOD_DOP


class Coverage:
    """`count` is the sensors over each cell; `covered` marks the floor that meets the spec."""

    def __init__(self, site: Site, layout: Layout) -> None:
        self._site = site
        sensors = layout[layout.senses]
        radii = site.per_kind("sensing_radius")[sensors.kind]
        fovs = site.per_kind("fov")[sensors.kind]
        self._sensors = np.column_stack([sensors.xy, radii, sensors.yaw, fovs])
        self._buffers = sight.buffers(site.free.shape, radii.max(initial=1.0))
        self.count = _count(site.table, self._sensors, *self._buffers)
        self.covered = self._k_covered() if site.spec.max_dop is None else self.located
        self.short = site.floor_cells - int(np.count_nonzero(self.covered))

    def _k_covered(self) -> Array:
        return self._site.floor & (self.count >= self._site.spec.k)

    @cached_property
    def located(self) -> Array:
        """The k-covered floor whose dilution of precision is good enough."""
        limit = self._site.spec.max_dop or GOOD_DOP
        return _located(self._site.table, self._sensors, *self._buffers, self._k_covered(), limit)


def measure_coverage(site: Site, layout: Layout) -> Coverage:
    """What the layout's sensors cover on the map's own cells."""
    return Coverage(site, layout)


@leaf
def dop_squared(xx: float, xy: float, yy: float) -> float:
    """trace((HᵀH)⁻¹) from the entries of HᵀH; infinite when the bearings span one line."""
    determinant = xx * yy - xy * xy
    return (xx + yy) / determinant if determinant > 1e-9 else math.inf


@leaf
def bearing_terms(dx: float, dy: float) -> tuple[float, float, float]:
    """What one sensor adds to HᵀH. One at the very centre has no bearing, and adds nothing."""
    squared = dx * dx + dy * dy
    scale = 1 / squared if squared > 1e-12 else 0.0
    return dx * dx * scale, dx * dy * scale, dy * dy * scale


@kernel
def _count(table: Array, sensors: Array, beams: Array, runs: Array) -> Array:
    count = np.zeros(table.shape, np.int16)
    for x, y, radius, yaw, fov in sensors:
        for index in range(sight.cast(table, x, y, radius, yaw, fov, beams, runs)):
            cells = count[runs[index, 0], runs[index, 1] : runs[index, 2]]
            for column in range(len(cells)):
                cells[column] = min(cells[column], 32_000) + 1
    return count


@kernel
def _located(
    table: Array, sensors: Array, beams: Array, runs: Array, among: Array, max_dop: float
) -> Array:
    height, width = table.shape
    located = np.zeros((height, width), np.bool_)
    band = max(1_000_000 // width, 1)  # rows at a time, to bound the memory on large maps
    sums = np.empty((min(band, height), width, 3))
    for bottom in range(0, height, band):
        top = min(bottom + band, height)
        sums[:] = 0
        for x, y, radius, yaw, fov in sensors:
            if y + radius < bottom or y - radius > top:
                continue
            for row, first, stop in runs[: sight.cast(table, x, y, radius, yaw, fov, beams, runs)]:
                if bottom <= row < top:
                    for column in range(first, stop):
                        xx, xy, yy = bearing_terms(x - column - 0.5, y - row - 0.5)
                        sums[row - bottom, column, 0] += xx
                        sums[row - bottom, column, 1] += xy
                        sums[row - bottom, column, 2] += yy
        for row in range(bottom, top):
            for column in range(width):
                if among[row, column]:
                    cell = sums[row - bottom, column]
                    located[row, column] = dop_squared(cell[0], cell[1], cell[2]) <= max_dop**2
    return located
