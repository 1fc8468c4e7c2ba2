"""Say what keeps robots from a piece of free space: unknown cells, a narrow passage or a wall."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.formatting import format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site

Cell = tuple[int, int]  # A row and a column.


@dataclass(frozen=True)
class BarrierParameters:
    """The tuning values of the search for a barrier. They affect only the report."""

    # To find the widest passage, paths are tried for this many ever smaller robots.
    robot_sizes: int = 6
    # Unknown cells within this many metres of free space may hide a way through.
    # Unknown space that holds a disc of this radius is no gap in the map, but lies beyond it.
    unknown_depth: float = 1.0
    # The two sides of a passage are in directions whose cosine is below this: over 120° apart.
    opposite_cosine: float = -0.5


PARAMETERS = BarrierParameters()


class Cause(NamedTuple):
    """Why a piece is left out, as the last three fields of `LeftOut`."""

    code: str
    message: str
    passage: tuple[float, float, float] | None = None


class _Bottleneck(NamedTuple):
    """A narrow place, in metres in the map frame."""

    x: float
    y: float
    width: float
    is_between_walls: bool  # Both sides are occupied cells, and neither is unknown.


class BarrierFinder:
    """Finds what keeps robots from a piece, by planning paths under relaxed rules.

    One relaxation is a smaller robot, and the other lets it drive through unknown cells. The grids
    for these are computed on first use, and serve all the pieces of a site.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._blocking = ~site.free
        # The margins of the smaller robots, in cells. The last one fits on any free cell.
        self._margins = np.linspace(site.cspace.standing_margin, 0.5, PARAMETERS.robot_sizes + 1)[
            1:
        ]
        self._standing_for = functools.cache(functools.partial(floor.standing_cells, site.free))

    def explain(self, cell: Cell) -> Cause:
        """Say what lies between a cell and the drivable cells."""
        site = self._site
        bottleneck = self._find_bottleneck(cell)
        # A real passage of at least half the robot's width is the likeliest cause. Otherwise,
        # unknown cells are blamed if the robot could get through without them.
        is_doorway = (
            bottleneck is not None
            and bottleneck.is_between_walls
            and bottleneck.width >= site.spec.clearance
        )
        if not is_doorway:
            path = shortest_path(self._standing_if_unknown_is_free, cell, site.drivable)
            barred = self._too_tight(path)
            if len(barred):
                where = format_point(*centre_in_metres(site, barred[len(barred) // 2]))
                return Cause("unknown", f"unknown cells bar the way at {where}")
        if bottleneck is None:
            return Cause(
                "shut_off", "shut off by a wall" if self._is_behind_wall(cell) else "shut off"
            )
        x, y, width, is_between_walls = bottleneck
        if not is_between_walls and width >= 2 * site.spec.clearance:
            return Cause("unknown", f"unknown cells bar the way at {format_point(x, y)}")
        message = (
            f"the passage at {format_point(x, y)} is {width:.2f} m wide, "
            f"too narrow for a clearance of {site.spec.clearance:g} m on each side"
        )
        return Cause("narrow", message, (x, y, width))

    @functools.cached_property
    def _standing_if_unknown_is_free(self) -> Array:
        site = self._site
        depth = PARAMETERS.unknown_depth / site.grid.resolution
        unknown = site.grid.cells < 0
        # A way must not lead out of one window, along the outside of the wall and in at another.
        # The map is padded, as all that lies beyond its edge is unknown too.
        pad = math.ceil(depth) + 1
        known = np.pad(~unknown, pad)
        beyond = floor.dilate(~floor.dilate(known, depth), depth)[pad:-pad, pad:-pad]
        along_outside = beyond & floor.dilate(~site.free & ~unknown, depth)
        gaps = unknown & ~along_outside & floor.dilate(site.free, depth)
        return floor.standing_cells(site.free | gaps, site.cspace.standing_margin)

    def _is_behind_wall(self, cell: Cell) -> bool:
        """Return whether the straight line from a cell to the nearest drivable one meets a wall."""
        site = self._site
        nearest = floor.nearest_cell(site.drivable, cell[1] + 0.5, cell[0] + 0.5)
        steps = 2 * int(np.abs(np.subtract(nearest, cell)).sum()) + 1
        rows, columns = np.rint(np.linspace(cell, nearest, steps)).astype(int).T
        return bool((site.grid.cells[rows, columns] >= site.spec.occupied_threshold).any())

    def _too_tight(self, path: Array) -> Array:
        """Return the rows and columns on a path where the real robot cannot stand."""
        return path[~self._site.cspace.standing[tuple(path.T)]]

    def _find_bottleneck(self, cell: Cell) -> _Bottleneck | None:
        """Find the narrowest place on the path of the largest robot that gets through, if any."""
        site = self._site
        if not len(shortest_path(site.free, cell, site.drivable)):
            return None
        paths = (shortest_path(self._standing_for(m), cell, site.drivable) for m in self._margins)
        path = next(path for path in paths if len(path))
        # The path is reversed so that, of equally narrow places, the nearest to the floor wins.
        gaps = (self._measure_gap(row, column) for row, column in self._too_tight(path)[::-1])
        return min(filter(None, gaps), key=lambda gap: round(gap.width, 6), default=None)

    def _measure_gap(self, row: int, column: int) -> _Bottleneck | None:
        """Measure the gap from the nearest blocking cell to one on the other side, if any."""
        site = self._site
        here = np.array([column, row])
        offsets = (
            site.cells_near(self._blocking, here + 0.5, 2 * site.cspace.standing_margin + 2) - here
        )
        if not len(offsets):
            return None
        lengths = np.hypot(*offsets.T)
        nearest = offsets[lengths.argmin()]
        opposite = offsets[offsets @ nearest < PARAMETERS.opposite_cosine * lengths * lengths.min()]
        if not len(opposite):
            return None
        other = opposite[np.hypot(*(opposite - nearest).T).argmin()]
        width = np.hypot(*np.maximum(abs(nearest - other) - 1, 0)) * site.grid.resolution
        is_between_walls = all(
            site.grid.cells[y, x] >= 0 for x, y in (here + nearest, here + other)
        )
        middle = here + (nearest + other) / 2
        return _Bottleneck(*centre_in_metres(site, middle[::-1]), float(width), is_between_walls)


def centre_in_metres(site: Site, cell: Cell | Array) -> tuple[float, float]:
    """Return the x and y in the map frame of the centre of the cell at a row and column."""
    x, y = site.grid.to_world((cell[1] + 0.5, cell[0] + 0.5))[0].tolist()
    return x, y
