"""The sensing model: which floor cells a layout covers, and where it can locate a target.

A cell is covered when k sensors see it. With `max_dop`, their geometry must be good as well: the
dilution of precision, sqrt(trace((HᵀH)⁻¹)), must be within the limit. The rows of H are the unit
vectors from the cell's centre to the sensors that see it.

A repair measures nearly the same sensors many times. So the latest result is kept, and only the
sensors that differ from it are cast again.
"""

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

_MAX_COUNT = 32_000  # The count of sensors over a cell saturates here, so that it fits in 16 bits.
# A table of sensors has a row of x, y, sensing radius, yaw and field of view for each.
_RADIUS_COLUMN = 2


class CoverageParameters(NamedTuple):
    """Values that trade memory for speed. They have no effect on the result."""

    # The latest result is updated only if at most this share of the sensors has changed.
    max_changed_share: float = 0.1
    # No result is kept for a map with more cells than this.
    max_cached_cells: int = 20_000_000
    # The dilution of precision is computed in bands of rows with about this many cells.
    band_cells: int = 1_000_000


PARAMETERS = CoverageParameters()


class _CachedGrid(NamedTuple):
    """A value for each cell of a site, and the table of sensors that it was computed for."""

    site: Site
    sensors: Array
    cells: Array


class _Update(NamedTuple):
    """A copy of a cached grid, and the tables of the sensors that have changed since."""

    cells: Array
    removed: Array
    added: Array


_cache: dict[str, _CachedGrid] = {}


class Coverage:
    """What a layout's sensors cover. The arrays are shared with a cache: never write to them."""

    def __init__(self, site: Site, layout: Layout) -> None:
        self._site = site
        sensors = layout[layout.is_sensor]
        radii = site.per_type("sensing_radius")[sensors.type_index]
        fovs = site.per_type("fov")[sensors.type_index]
        self._sensors = np.column_stack([sensors.xy, radii, sensors.yaw, fovs])
        self._buffers = sight.viewshed_buffers(site.free.shape, radii.max(initial=1.0))
        # The number of sensors that see each cell of the map.
        self.count = self._count_sensors()
        # The floor cells that meet the spec.
        self.covered = self._k_covered() if site.spec.max_dop is None else self.good_geometry
        # The number of floor cells that do not.
        self.uncovered_cells = site.floor_cells - int(np.count_nonzero(self.covered))

    @cached_property
    def good_geometry(self) -> Array:
        """The k-covered floor cells whose dilution of precision is within `max_dop` or GOOD_DOP."""
        site = self._site
        sensors = self._sensors
        if update := self._update_from_cache("good_geometry"):
            good = update.cells
            changed = np.vstack([update.removed, update.added])
        else:
            good = np.zeros(site.free.shape, bool)
            changed = sensors
        if len(changed):
            # Compute the box that the changed sensors can see, from all sensors in range of it.
            rows, columns = site.window(changed[:, :2], changed[:, _RADIUS_COLUMN].max() + 1)
            low, high = (columns.start, rows.start), (columns.stop, rows.stop)
            distances = abs(sensors[:, :2] - np.clip(sensors[:, :2], low, high)).max(axis=1)
            in_range = sensors[distances <= sensors[:, _RADIUS_COLUMN]]
            max_dop = float(site.spec.max_dop or GOOD_DOP)
            good[rows, columns] = self._k_covered()[rows, columns]
            box = (*low, *high)
            _clear_poor_geometry(site.sight_table, in_range, *self._buffers, good, box, max_dop)
        self._store("good_geometry", good)
        return good

    def _k_covered(self) -> Array:
        return self._site.floor & (self.count >= self._site.spec.k)

    def _count_sensors(self) -> Array:
        table = self._site.sight_table
        update = self._update_from_cache("count")
        if update is None:
            update = _Update(np.zeros(table.shape, np.int16), self._sensors[:0], self._sensors)
        _add_viewsheds(table, update.removed, *self._buffers, update.cells, -1)
        _add_viewsheds(table, update.added, *self._buffers, update.cells, 1)
        self._store("count", update.cells)
        return update.cells

    def _update_from_cache(self, name: str) -> _Update | None:
        """Return the cached grid of this name with the changes since, or None to start afresh."""
        cached = _cache.get(name)
        site = self._site
        sensors = self._sensors
        if cached is None or cached.site.floor is not site.floor or cached.site.spec != site.spec:
            return None
        max_changes = PARAMETERS.max_changed_share * len(sensors)
        if abs(len(cached.sensors) - len(sensors)) >= max_changes:
            return None
        if len(sensors) + max_changes > _MAX_COUNT:  # Nothing can be taken from a saturated count.
            return None
        removed, added = _row_difference(cached.sensors, sensors)
        if len(removed) + len(added) > max_changes:
            return None
        # The buffers are sized for the present sensors, and must do for the removed ones too.
        if removed[:, _RADIUS_COLUMN].max(initial=0) > sensors[:, _RADIUS_COLUMN].max():
            return None
        return _Update(cached.cells.copy(), removed, added)

    def _store(self, name: str, cells: Array) -> None:
        if cells.size <= PARAMETERS.max_cached_cells and len(self._sensors):
            _cache[name] = _CachedGrid(self._site, self._sensors, cells)


def _row_difference(old: Array, new: Array) -> tuple[Array, Array]:
    """Return the rows that only `old` has, and those that only `new` has. Duplicates count."""
    # To leave little to sort, drop the rows that match by position from the front, then the back.
    for _ in range(2):
        shared = min(len(old), len(new))
        differing = np.flatnonzero((old[:shared] != new[:shared]).any(axis=1))
        old, new = (np.vstack([table[differing], table[shared:]])[::-1] for table in (old, new))
    rows = np.vstack([old, new])
    row_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}")
    _, firsts, groups = np.unique(row_bytes, return_index=True, return_inverse=True)
    change = np.bincount(groups.ravel(), np.repeat([-1, 1], [len(old), len(new)]))
    removed, added = (rows[firsts.repeat(np.maximum(n, 0).astype(int))] for n in (-change, change))
    return removed, added


def measure_coverage(site: Site, layout: Layout) -> Coverage:
    """Measure exactly what a layout's sensors cover, with no placement error."""
    return Coverage(site, layout)


@leaf
def _dop_squared(xx: float, xy: float, yy: float) -> float:
    """Return trace((HᵀH)⁻¹) from the entries of HᵀH; infinite if the bearings are collinear."""
    determinant = xx * yy - xy * xy
    return (xx + yy) / determinant if determinant > 1e-9 else math.inf


@leaf
def _bearing_terms(dx: float, dy: float) -> tuple[float, float, float]:
    """Return what a sensor at this offset adds to HᵀH. With no offset, it adds nothing."""
    squared = dx * dx + dy * dy
    scale = 1 / squared if squared > 1e-12 else 0.0
    return dx * dx * scale, dx * dy * scale, dy * dy * scale


@leaf
def _add_viewsheds(
    table: Array, sensors: Array, beams: Array, runs: Array, count: Array, change: int
) -> None:
    """Add `change` to the count of each cell, once for every sensor that sees it."""
    for x, y, radius, yaw, fov in sensors:
        for index in range(sight.cast_viewshed(table, x, y, radius, yaw, fov, beams, runs)):
            cells = count[runs[index, 0], runs[index, 1] : runs[index, 2]]
            for column in range(len(cells)):
                cells[column] = min(cells[column], _MAX_COUNT) + change


@kernel
def _clear_poor_geometry(
    table: Array,
    sensors: Array,
    beams: Array,
    runs: Array,
    good: Array,
    box: tuple[int, int, int, int],
    max_dop: float,
) -> None:
    """Clear the cells of `good` whose dilution of precision exceeds `max_dop`.

    Only the cells in `box` are looked at. It is the first column and row, and the stop column and
    row.
    """
    left, first_row, right, stop_row = box
    band_rows = max(PARAMETERS.band_cells // max(right - left, 1), 1)
    # The entries xx, xy and yy of HᵀH, for each cell of a band.
    sums = np.empty((min(band_rows, stop_row - first_row), right - left, 3))
    for bottom in range(first_row, stop_row, band_rows):
        top = min(bottom + band_rows, stop_row)
        sums[:] = 0
        for x, y, radius, yaw, fov in sensors:
            if y + radius < bottom or y - radius > top:
                continue
            for row, first, stop in runs[
                : sight.cast_viewshed(table, x, y, radius, yaw, fov, beams, runs)
            ]:
                if bottom <= row < top:
                    for column in range(max(first, left), min(stop, right)):
                        xx, xy, yy = _bearing_terms(x - column - 0.5, y - row - 0.5)
                        sums[row - bottom, column - left, 0] += xx
                        sums[row - bottom, column - left, 1] += xy
                        sums[row - bottom, column - left, 2] += yy
        for row in range(bottom, top):
            for column in range(left, right):
                if good[row, column]:
                    cell = sums[row - bottom, column - left]
                    good[row, column] = _dop_squared(cell[0], cell[1], cell[2]) <= max_dop**2
