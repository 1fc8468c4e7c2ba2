"""Find the free space that the spec's `reach` leaves out of the floor, and say why.

A plan can be valid and still miss half a building, because a door is too narrow in the map. So each
large piece that is left out gets a cause: it is the outside, it is laser spill (free cells that the
laser drew through a window or a gap), or robots are kept from it by unknown cells, by a narrow
passage or by walls.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.formatting import format_area, format_point
from netsynth_ros.model.grid import Array, border_values
from netsynth_ros.model.report import LeftOut
from netsynth_ros.site.site import Site

Cell = tuple[int, int]  # A row and a column.


@dataclass(frozen=True)
class LeftOutParameters:
    """The tuning values for explaining what is left out. They affect only the report."""

    # The report explains this many of the largest pieces.
    max_listed: int = 5

    # To find the widest passage, paths are tried for this many ever smaller robots.
    robot_sizes: int = 6
    # Unknown cells within this many metres of free space may hide a way through.
    unknown_depth: float = 1.0
    # The two sides of a passage are in directions whose cosine is below this: over 120° apart.
    opposite_cosine: float = -0.5

    # The border of a piece is its cells within this many cells of a blocking one.
    border_width: float = 2.0
    # A piece is laser spill if more than this share of its border is at unknown cells,
    spill_unknown_share: float = 0.7
    # and that share exceeds the floor's own by this much,
    spill_excess_share: float = 0.1
    # and its area is less than this share of the floor's.
    spill_max_area_share: float = 0.5

    # The floor is the margin of a drawing if it has more than this share of the map's edge.
    margin_edge_share: float = 0.5
    # Such a floor gets a warning if it encloses rooms of this share of its own area.
    enclosed_share_in_margin: float = 0.005
    # Any other floor that was chosen without a base gets one from this share on.
    enclosed_share: float = 0.1


PARAMETERS = LeftOutParameters()


class Omissions(NamedTuple):
    """What a site leaves out."""

    area: float = 0.0  # All of it, in m².
    missed_area: float = 0.0  # The m² of it that are neither laser spill nor the outside.
    pieces: tuple[LeftOut, ...] = ()  # The largest pieces, the largest first.
    warning: str = ""  # Empty unless the floor seems to be the outside of the building.


class _Cause(NamedTuple):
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


@functools.lru_cache(maxsize=1)
def left_out_cells(site: Site) -> Array:
    """Mark the cells that are not floor, and would be with `reach: anywhere`."""
    return site.cspace.floor_of(site.cspace.standing & ~site.drivable) & ~site.floor


@functools.lru_cache(maxsize=2)
def find_omissions(site: Site) -> Omissions:
    """Measure what a site leaves out, and explain the largest pieces."""
    if site.drivable is site.cspace.passable:
        return Omissions()
    labels, count = ndimage.label(left_out_cells(site))
    areas = floor.label_sizes(labels, count) * site.grid.resolution**2
    areas[0] = 0
    boxes = [None, *ndimage.find_objects(labels)]
    floor_box = bounding_window(site.floor)
    is_outside = np.array([bool(box and _is_outside(site, box, floor_box)) for box in boxes])
    is_spill = _find_laser_spill(site, labels, areas)

    barriers = _BarrierFinder(site)
    largest = np.argsort(-areas, kind="stable")[: PARAMETERS.max_listed]
    pieces = []
    cells = []
    for label in largest[areas[largest] >= floor.MIN_REGION_AREA]:
        box = boxes[label]
        in_piece = labels[box] == label
        standing = in_piece & site.cspace.standing[box]
        row, column = floor.middle_cell(standing if standing.any() else in_piece)
        cell = (box[0].start + row, box[1].start + column)
        if is_outside[label]:
            cause = _Cause("outside", "the outside, which runs to the map's edge")
        elif is_spill[label]:
            cause = _Cause(
                "spill", "laser spill, most likely: unknown cells bound it, and no walls"
            )
        else:
            cause = barriers.explain(cell)
        cells.append(cell)
        x, y = _centre_in_metres(site, cell)
        pieces.append(LeftOut(x, y, float(areas[label]), *cause))
    return Omissions(
        area=float(areas.sum()),
        missed_area=float(areas[~is_spill & ~is_outside].sum()),
        pieces=tuple(pieces),
        warning=_check_floor_is_not_outside(site, pieces, cells),
    )


def _is_outside(site: Site, box: Window, floor_box: Window) -> bool:
    """Return whether a piece with this bounding box is the outside of the building.

    It is if it lies all round the floor and reaches the map's edge. `reach: inside` leaves out
    nothing but the outside.
    """
    surrounds_floor = all(a.start <= b.start and b.stop <= a.stop for a, b in zip(box, floor_box))
    at_edge = any(s.start == 0 or s.stop == size for s, size in zip(box, site.free.shape))
    return site.spec.reach == "inside" or (surrounds_floor and at_edge)


def _find_laser_spill(site: Site, labels: Array, areas: Array) -> Array:
    """Return for each label whether its piece ends mostly in unknown cells, and not in walls.

    Some maps have unknown cells for their walls, so a piece is also compared with the floor.
    """
    unknown = site.grid.cells < 0
    near_unknown = floor.dilate(~site.free & unknown, PARAMETERS.border_width)
    near_wall = floor.dilate(~site.free & ~unknown, PARAMETERS.border_width)
    unknown_borders = np.bincount(labels[near_unknown & site.free], minlength=len(areas))
    wall_borders = np.bincount(labels[near_wall & site.free], minlength=len(areas))
    floor_unknown = int(np.count_nonzero(near_unknown & site.floor))
    floor_wall = int(np.count_nonzero(near_wall & site.floor))
    floor_share = floor_unknown / max(floor_unknown + floor_wall, 1)
    threshold = max(PARAMETERS.spill_unknown_share, floor_share + PARAMETERS.spill_excess_share)
    floor_area = site.floor_cells * site.grid.resolution**2
    is_small = areas < floor_area * PARAMETERS.spill_max_area_share
    return (unknown_borders > threshold * (unknown_borders + wall_borders)) & is_small


def _check_floor_is_not_outside(site: Site, pieces: list[LeftOut], cells: list[Cell]) -> str:
    """Return a warning if the floor encloses rooms that are left out, and otherwise "".

    In a drawing whose doors are shut, the largest region is often the margin round the building.
    `cells` has one cell of each piece.
    """
    is_margin = border_values(site.floor).mean() > PARAMETERS.margin_edge_share
    if not pieces or site.spec.reach != "base" or not (is_margin or site.spec.base is None):
        return ""
    share = PARAMETERS.enclosed_share_in_margin if is_margin else PARAMETERS.enclosed_share
    min_area = site.floor_cells * site.grid.resolution**2 * share
    if sum(piece.area for piece in pieces) < min_area:
        return ""
    # A piece is enclosed if every way from it to the map's edge crosses the floor.
    not_floor = ndimage.label(~site.floor, np.ones((3, 3)))[0]
    rooms = [
        piece
        for piece, cell in zip(pieces, cells)
        if not_floor[cell] not in border_values(not_floor)
    ]
    area = sum(room.area for room in rooms)
    if area < min_area:
        return ""
    warning = (
        f"the floor surrounds {format_area(area)} of other rooms, so it may be the outside: "
        f"plan for the largest room with --base {rooms[0].x:.2f} {rooms[0].y:.2f}"
    )
    if is_margin:
        warning += ", or for all of them with --reach inside"
    return warning


class _BarrierFinder:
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

    def explain(self, cell: Cell) -> _Cause:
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
                where = format_point(*_centre_in_metres(site, barred[len(barred) // 2]))
                return _Cause("unknown", f"unknown cells bar the way at {where}")
        if bottleneck is None:
            return _Cause("shut_off", "shut off")
        x, y, width, _ = bottleneck
        message = (
            f"the passage at {format_point(x, y)} is {width:.2f} m wide, "
            f"too narrow for a clearance of {site.spec.clearance:g} m on each side"
        )
        return _Cause("narrow", message, (x, y, width))

    @functools.cached_property
    def _standing_if_unknown_is_free(self) -> Array:
        site = self._site
        near_free = floor.dilate(site.free, PARAMETERS.unknown_depth / site.grid.resolution)
        free = site.free | (near_free & (site.grid.cells < 0))
        return floor.standing_cells(free, site.cspace.standing_margin)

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
        return _Bottleneck(*_centre_in_metres(site, middle[::-1]), float(width), is_between_walls)


def _centre_in_metres(site: Site, cell: Cell | Array) -> tuple[float, float]:
    """Return the x and y in the map frame of the centre of the cell at a row and column."""
    x, y = site.grid.to_world((cell[1] + 0.5, cell[0] + 0.5))[0].tolist()
    return x, y
