"""Find the free space that the spec's `reach` leaves out of the floor, and say why.

A floor can miss half a building, because a door is too narrow in the map. So each
large piece that is left out gets a cause: it is the outside, it is laser spill (free cells that the
laser drew through a window or a gap), or robots are kept from it by unknown cells, by a narrow
passage or by walls.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.advice.barriers import BarrierFinder, Cause, Cell, centre_in_metres
from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.model.formatting import format_area
from netsynth_ros.model.grid import Array, border_values
from netsynth_ros.model.report import LeftOut
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class LeftOutParameters:
    """The tuning values for explaining what is left out."""

    # The floor is not the whole site if it misses rooms of more than this share of its own area.
    most_missed_share: float = 0.1
    # The report explains this many of the largest pieces.
    max_listed: int = 5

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
    missed_area: float = 0.0  # The m² of it that are not laser spill, the outside or a shelf.
    pieces: tuple[LeftOut, ...] = ()  # The largest pieces, the largest first.
    warning: str = ""  # Empty unless the floor seems to be the outside of the building.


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

    is_missed = ~is_spill & ~is_outside
    if is_much(site, areas[is_missed].sum()):  # Otherwise shelves are not worth looking for.
        is_missed &= ~_find_shelves(site, labels, count)

    barriers = BarrierFinder(site)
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
            cause = Cause("outside", "the outside, which runs to the map's edge")
        elif is_spill[label]:
            cause = Cause("spill", "laser spill, most likely: unknown cells bound it, and no walls")
        else:
            cause = barriers.explain(cell)
        cells.append(cell)
        x, y = centre_in_metres(site, cell)
        pieces.append(LeftOut(x, y, float(areas[label]), *cause))
    return Omissions(
        area=float(areas.sum()),
        missed_area=float(areas[is_missed].sum()),
        pieces=tuple(pieces),
        warning=_check_floor_is_not_outside(site, pieces, cells),
    )


def is_much(site: Site, area: float) -> bool:
    """Return whether a floor that misses these m² is only a part of its site."""
    return area > PARAMETERS.most_missed_share * site.floor_cells * site.grid.resolution**2


def _find_shelves(site: Site, labels: Array, count: int) -> Array:
    """Return for each label whether its piece is inside a narrow, closed outline in the floor."""
    islands, island_count = ndimage.label(~site.floor, np.ones((3, 3)))
    is_shelf = np.ones(island_count + 1, bool)
    is_shelf[border_values(islands)] = False
    is_shelf[islands[floor.standing_cells(~site.floor, _building_radius(site))]] = False
    spaces = ndimage.label(site.free)[0]
    is_enclosed = ~np.isin(spaces, np.unique(spaces[site.floor]))
    found = np.zeros(count + 1, bool)
    found[labels[is_shelf[islands] & is_enclosed]] = True
    return found


def _building_radius(site: Site) -> float:
    """Return the radius in cells of a disc that fits in a building's outline and not a shelf's."""
    return (PARAMETERS.min_building_width / 2 + site.spec.target_radius) / site.grid.resolution


def _is_outside(site: Site, box: Window, floor_box: Window) -> bool:
    """Return whether a piece with this bounding box is the outside of the building.

    It is if it lies all round the floor and reaches the map's edge. `reach: inside` leaves out
    nothing but the outside.
    """
    surrounds_floor = all(a.start <= b.start and b.stop <= a.stop for a, b in zip(box, floor_box))
    inset = _edge_inset(site)
    at_edge = any(s.start <= inset or s.stop >= n - inset for s, n in zip(box, site.free.shape))
    return site.spec.reach == "inside" or bool(site.floor_cells and surrounds_floor and at_edge)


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


def _edge_inset(site: Site) -> int:
    """Return the cells by which floor keeps from the map's edge, as a target does from a wall."""
    return math.ceil(site.spec.target_radius / site.grid.resolution - 1e-6)


def floor_edge_share(site: Site) -> float:
    """Return the share of the map's edge that the floor runs along."""
    inset = _edge_inset(site)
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
    if not floor.standing_cells(island, _building_radius(site)).any():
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
