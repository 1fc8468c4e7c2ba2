"""Find the free space that the spec's `reach` leaves out of the floor, and say why.

A floor can miss half a building, because a door is too narrow in the map. So each
large piece that is left out gets a cause: it is the outside, it is laser spill (free cells that the
laser drew through a window or a gap), or robots are kept from it by unknown cells, by a narrow
passage or by walls.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.formatting import format_area, format_point
from netsynth_ros.model.grid import Array, border_values
from netsynth_ros.model.report import LeftOut
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.site import Site

Cell = tuple[int, int]  # A row and a column.


@dataclass(frozen=True)
class LeftOutParameters:
    """The tuning values for explaining what is left out."""

    # The report explains this many of the largest pieces.
    max_listed: int = 5

    # To find the widest passage, paths are tried for this many ever smaller robots.
    robot_sizes: int = 6
    # Unknown cells within this many metres of free space may hide a way through.
    # Unknown space that holds a disc of this radius is no gap in the map, but lies beyond it.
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
    # An outline that is narrower than this, in metres, is that of a shelf and not of a building.
    min_building_width: float = 4.0
    # An outline is a plain box if one room fills more than this share of its convex hull.
    box_fill_share: float = 0.97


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


@site_cache(1)
def left_out_cells(site: Site) -> Array:
    """Mark the cells that are not floor, and would be with `reach: anywhere`."""
    return site.cspace.floor_of(site.cspace.standing & ~site.drivable) & ~site.floor


@site_cache(2)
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


def floor_edge_share(site: Site) -> float:
    """Return the share of the map's edge that the floor runs along."""
    # A target keeps its radius from the edge, as from a wall, and so does the floor.
    inset = math.ceil(site.spec.target_radius / site.grid.resolution - 1e-6)
    inner = site.floor[inset : -inset or None, inset : -inset or None]
    return float(border_values(inner).mean()) if inner.size else 0.0


def is_margin(site: Site) -> bool:
    """Return whether the floor runs round most of the map's edge, as a drawing's margin does."""
    return floor_edge_share(site) > PARAMETERS.margin_edge_share


def _check_floor_is_not_outside(site: Site, pieces: list[LeftOut], cells: list[Cell]) -> str:
    """Return a warning if the floor encloses rooms that are left out, and otherwise "".

    In a drawing whose doors are shut, the largest region is often the margin round the building.
    `cells` has one cell of each piece.
    """
    is_at_edge = is_margin(site)
    if not pieces or not site.is_one_region or not (is_at_edge or site.spec.base is None):
        return ""
    share = PARAMETERS.enclosed_share_in_margin if is_at_edge else PARAMETERS.enclosed_share
    min_area = site.floor_cells * site.grid.resolution**2 * share
    if sum(piece.area for piece in pieces) < min_area:
        return ""
    # A piece is enclosed if every way from it to the map's edge crosses the floor.
    not_floor = ndimage.label(~site.floor, np.ones((3, 3)))[0]
    enclosed = [
        (piece, cell)
        for piece, cell in zip(pieces, cells)
        if not_floor[cell] not in border_values(not_floor)
    ]
    islands = {not_floor[cell] for _, cell in enclosed}
    shelves = {label for label in islands if _may_be_shelf(site, not_floor == label)}
    if is_at_edge and len(shelves) == 1:  # One box on a blank page is more likely a hall.
        shelves.clear()
    rooms = [piece for piece, cell in enclosed if not_floor[cell] not in shelves]
    area = sum(room.area for room in rooms)
    if area < min_area:
        return ""
    warning = (
        f"the floor surrounds {format_area(area)} of other rooms, so it may be the outside: "
        f"plan for the largest room with --base {rooms[0].x:.2f} {rooms[0].y:.2f}"
    )
    if is_at_edge:
        warning += ", or for all of them with --reach inside"
    return warning


def _may_be_shelf(site: Site, island: Array) -> bool:
    """Return whether an island in the floor may be a solid object that is drawn as an outline.

    That is so if it is narrow, or a plain box. A building has several rooms, or things in them.
    """
    box = bounding_window(island)
    island = island[box]
    radius = (PARAMETERS.min_building_width / 2 + site.spec.target_radius) / site.grid.resolution
    if not floor.standing_cells(island, radius).any():
        return True
    spaces, count = ndimage.label(island & site.free[box])
    # The rooms are the free spaces in it that do not join the floor.
    is_room = np.ones(count + 1, bool)
    is_room[0] = is_room[spaces[floor.dilate(~island, 1.0)]] = False
    is_room[border_values(spaces)] = False
    rooms = is_room[spaces]
    if not rooms.any():
        return False
    rim = np.argwhere(rooms & floor.dilate(~rooms, 1.0))
    hull_cells = spatial.ConvexHull(rim, qhull_options="QJ").volume if len(rim) > 3 else 0.0
    largest = floor.label_sizes(spaces, count)[is_room].max()
    return bool(largest > PARAMETERS.box_fill_share * hull_cells)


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
            return _Cause(
                "shut_off", "shut off by a wall" if self._is_behind_wall(cell) else "shut off"
            )
        x, y, width, is_between_walls = bottleneck
        if not is_between_walls and width >= 2 * site.spec.clearance:
            return _Cause("unknown", f"unknown cells bar the way at {format_point(x, y)}")
        message = (
            f"the passage at {format_point(x, y)} is {width:.2f} m wide, "
            f"too narrow for a clearance of {site.spec.clearance:g} m on each side"
        )
        return _Cause("narrow", message, (x, y, width))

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
        return _Bottleneck(*_centre_in_metres(site, middle[::-1]), float(width), is_between_walls)


def _centre_in_metres(site: Site, cell: Cell | Array) -> tuple[float, float]:
    """Return the x and y in the map frame of the centre of the cell at a row and column."""
    x, y = site.grid.to_world((cell[1] + 0.5, cell[0] + 0.5))[0].tolist()
    return x, y
