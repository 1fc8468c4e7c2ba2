"""The sensing model: which floor cells a layout covers, and how well it can locate there."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import GOOD_DOP
from netsynth_ros.site.site import Site

_FEW_CHANGES = 0.1  # of the sensors
_MOST_COUNTED = 32_000  # sensors over one cell
_MOST_REMEMBERED = 20_000_000  # cells


class _Tally(NamedTuple):
    """A map of the site, and the sensors that it was made for."""

    site: Site
    sensors: Array
    cells: Array


# A repair measures nearly the same sensors many times, and then pays only for those that changed.
_latest: dict[str, _Tally] = {}


class Coverage:
    """`count` is the sensors over each cell; `covered` marks the floor that meets the spec.

    The arrays are shared: never write to them.
    """

    def __init__(self, site: Site, layout: Layout) -> None:
        self._site = site
        sensors = layout[layout.is_sensor]
        radii = site.per_type("sensing_radius")[sensors.type_index]
        fovs = site.per_type("fov")[sensors.type_index]
        self._sensors = np.column_stack([sensors.xy, radii, sensors.yaw, fovs])
        self._buffers = sight.buffers(site.free.shape, radii.max(initial=1.0))
        self.count = self._remembered("count", self._counted())
        self.covered = self._k_covered() if site.spec.max_dop is None else self.located
        self.short = site.floor_cells - int(np.count_nonzero(self.covered))

    @cached_property
    def located(self) -> Array:
        """The k-covered floor whose dilution of precision is good enough."""
        site, sensors = self._site, self._sensors
        located, changed = np.zeros(site.free.shape, bool), sensors
        if found := self._since("located"):
            located, changed = found[0], np.vstack(found[1:])
        if len(changed):
            rows, columns = site.window(changed[:, :2], changed[:, 2].max() + 1)
            low, high = (columns.start, rows.start), (columns.stop, rows.stop)
            outside = abs(sensors[:, :2] - np.clip(sensors[:, :2], low, high)).max(axis=1)
            near, limit = sensors[outside <= sensors[:, 2]], site.spec.max_dop or GOOD_DOP
            located[rows, columns] = self._k_covered()[rows, columns]
            _locate(site.sight_table, near, *self._buffers, located, (*low, *high), float(limit))
        return self._remembered("located", located)

    def _k_covered(self) -> Array:
        return self._site.floor & (self.count >= self._site.spec.k)

    def _counted(self) -> Array:
        table, sensors = self._site.sight_table, self._sensors
        count, gone, new = self._since("count") or (None, sensors[:0], sensors)
        count = np.zeros(table.shape, np.int16) if count is None else count
        _count(table, gone, *self._buffers, count, -1)
        _count(table, new, *self._buffers, count, 1)
        return count

    def _since(self, name: str) -> tuple[Array, Array, Array] | None:
        """A copy of the latest map, and the sensors gone and new since, if those are few."""
        last, site, sensors = _latest.get(name), self._site, self._sensors
        if last is None or last.site.floor is not site.floor or last.site.spec != site.spec:
            return None
        most = _FEW_CHANGES * len(sensors)
        if abs(len(last.sensors) - len(sensors)) >= most or len(sensors) + most > _MOST_COUNTED:
            return None
        gone, new = _difference(last.sensors, sensors)
        fits = gone[:, 2].max(initial=0) <= sensors[:, 2].max()  # the buffers
        return (last.cells.copy(), gone, new) if fits and len(gone) + len(new) <= most else None

    def _remembered(self, name: str, cells: Array) -> Array:
        if cells.size <= _MOST_REMEMBERED and len(self._sensors):
            _latest[name] = _Tally(self._site, self._sensors, cells)
        return cells


def _difference(old: Array, new: Array) -> tuple[Array, Array]:
    """The rows that only one of two tables has. Those that kept their place need no sorting."""
    for _ in range(2):  # from the front, then from the back
        shared = min(len(old), len(new))
        moved = np.flatnonzero((old[:shared] != new[:shared]).any(axis=1))
        old, new = (np.vstack([table[moved], table[shared:]])[::-1] for table in (old, new))
    rows = np.vstack([old, new])
    _, firsts, which = np.unique(rows.view("V40"), return_index=True, return_inverse=True)
    net = np.bincount(which.ravel(), np.repeat([-1, 1], [len(old), len(new)]))
    gone, come = (rows[firsts.repeat(np.maximum(n, 0).astype(int))] for n in (-net, net))
    return gone, come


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


@leaf
def _count(
    table: Array, sensors: Array, beams: Array, runs: Array, count: Array, step: int
) -> None:
    for x, y, radius, yaw, fov in sensors:
        for index in range(sight.cast(table, x, y, radius, yaw, fov, beams, runs)):
            cells = count[runs[index, 0], runs[index, 1] : runs[index, 2]]
            for column in range(len(cells)):
                cells[column] = min(cells[column], _MOST_COUNTED) + step


@kernel
def _locate(
    table: Array,
    sensors: Array,
    beams: Array,
    runs: Array,
    located: Array,
    box: tuple[int, int, int, int],
    max_dop: float,
) -> None:
    """Clear the cells of the box whose geometry is poor."""
    left, lowest, right, highest = box
    band = max(1_000_000 // max(right - left, 1), 1)  # rows at a time, to bound the memory
    sums = np.empty((min(band, highest - lowest), right - left, 3))
    for bottom in range(lowest, highest, band):
        top = min(bottom + band, highest)
        sums[:] = 0
        for x, y, radius, yaw, fov in sensors:
            if y + radius < bottom or y - radius > top:
                continue
            for row, first, stop in runs[: sight.cast(table, x, y, radius, yaw, fov, beams, runs)]:
                if bottom <= row < top:
                    for column in range(max(first, left), min(stop, right)):
                        xx, xy, yy = bearing_terms(x - column - 0.5, y - row - 0.5)
                        sums[row - bottom, column - left, 0] += xx
                        sums[row - bottom, column - left, 1] += xy
                        sums[row - bottom, column - left, 2] += yy
        for row in range(bottom, top):
            for column in range(left, right):
                if located[row, column]:
                    cell = sums[row - bottom, column - left]
                    located[row, column] = dop_squared(cell[0], cell[1], cell[2]) <= max_dop**2
