"""The free space that is not planned for, and what keeps robots from it."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.distance_field import shortest_path
from netsynth_ros.model.grid import Array, on_rim
from netsynth_ros.model.phrases import point, square_metres
from netsynth_ros.model.report import LeftOut
from netsynth_ros.site.site import Site

_MOST_LISTED = 5
_ROBOT_SIZES = 6  # ever smaller robots that try to get through
_UNKNOWN_DEPTH = 1.0  # metres of unknown cells, from either side, that may hide a way
_SPILL_RIM, _BEYOND_THE_FLOORS = 0.7, 0.1  # share of a piece's rim that is unknown and not wall


class Omissions(NamedTuple):
    """Areas are m². `doubt` is empty unless the floor seems to be the outside of the rooms."""

    area: float = 0.0
    missed: float = 0.0
    pieces: tuple[LeftOut, ...] = ()
    doubt: str = ""


@functools.lru_cache(maxsize=1)
def left_out_cells(site: Site) -> Array:
    """The further floor that `reach: anywhere` would have."""
    return site.cspace.floor_of(site.cspace.standing & ~site.drivable) & ~site.floor


@functools.lru_cache(maxsize=2)
def omissions(site: Site) -> Omissions:
    """What the site leaves out, with the largest pieces explained."""
    if site.drivable is site.cspace.standing:
        return Omissions()
    labels, count = ndimage.label(left_out_cells(site))
    areas = floor.label_sizes(labels, count) * site.grid.resolution**2
    areas[0] = 0
    boxes, ways = [None, *ndimage.find_objects(labels)], _Ways(site)
    spill = _spill(site, labels, areas)
    outside = np.array([bool(box and _is_outside(site, box, ways.extent)) for box in boxes])
    largest = np.argsort(-areas, kind="stable")[:_MOST_LISTED]
    pieces, cells = [], []
    for label in largest[areas[largest] >= floor.LEAST_AREA]:
        box = boxes[label]
        inside = labels[box] == label
        standing = inside & site.cspace.standing[box]
        row, column = floor.middle_cell(standing if standing.any() else inside)
        cells.append(cell := (box[0].start + row, box[1].start + column))
        if outside[label]:
            why: tuple = ("outside", "the outside, which runs to the map's edge")
        elif spill[label]:
            why = ("spill", "laser spill, most likely: unknown cells bound it, and no walls")
        else:
            why = ways.obstacle(cell)
        pieces.append(LeftOut(*_metres(site, cell), float(areas[label]), *why))
    missed = float(areas[~spill & ~outside].sum())
    return Omissions(float(areas.sum()), missed, tuple(pieces), _surrounds(site, pieces, cells))


def _is_outside(site: Site, box: Window, extent: Window) -> bool:
    """Whether a piece lies all round the floor and reaches the map's edge."""
    around = all(a.start <= b.start and b.stop <= a.stop for a, b in zip(box, extent))
    at_edge = any(s.start == 0 or s.stop == size for s, size in zip(box, site.free.shape))
    return site.spec.reach == "inside" or (around and at_edge)


def _spill(site: Site, labels: Array, areas: Array) -> Array:
    """Which pieces end in unknown cells, on a map that draws the floor's own walls as walls."""
    unknown = site.grid.cells < 0
    rims = [floor.grown(~site.free & kind, 2.0) for kind in (unknown, ~unknown)]
    open_, walled = (np.bincount(labels[rim & site.free], minlength=len(areas)) for rim in rims)
    own_open, own_walled = (int(np.count_nonzero(rim & site.floor)) for rim in rims)
    least = max(_SPILL_RIM, own_open / max(own_open + own_walled, 1) + _BEYOND_THE_FLOORS)
    is_minor = areas < site.floor_cells * site.grid.resolution**2 / 2
    return (open_ > least * (open_ + walled)) & is_minor


def _surrounds(site: Site, pieces: list[LeftOut], cells: list[tuple[int, int]]) -> str:
    is_margin = on_rim(site.floor).mean() > 0.5
    if not pieces or site.spec.reach != "base" or not (is_margin or site.spec.base is None):
        return ""
    least = site.floor_cells * site.grid.resolution**2 * (0.005 if is_margin else 0.1)
    if sum(piece.area for piece in pieces) < least:
        return ""
    beyond = ndimage.label(~site.floor, np.ones((3, 3)))[0]
    rooms = [p for p, cell in zip(pieces, cells) if beyond[cell] not in on_rim(beyond)]
    if (area := sum(room.area for room in rooms)) < least:
        return ""
    return (
        f"the floor surrounds {square_metres(area)} of other rooms, so it may be the outside: "
        f"plan for the largest room with --base {rooms[0].x:.2f} {rooms[0].y:.2f}"
        + (", or for all of them with --reach inside" if is_margin else "")
    )


class _Ways:
    """Looks for a way from a piece to the floor, for smaller robots or through unknown cells."""

    def __init__(self, site: Site) -> None:
        self._site, self._margin = site, site.cspace.margin
        self._blocking = ~site.free
        self.extent = bounding_window(site.floor)
        self._margins = np.linspace(self._margin, 0.5, _ROBOT_SIZES + 1)[1:]
        self._room = functools.cache(functools.partial(floor.standing_cells, site.free))

    def obstacle(self, cell: tuple[int, int]) -> tuple:
        """The code and the cause, and the passage if that is to blame."""
        site, neck = self._site, self._neck(cell)
        if not (neck and neck.walled and neck.width >= site.spec.clearance):
            way = shortest_path(self._room_without_unknown, cell, site.drivable)
            if len(barred := way[~site.cspace.standing[tuple(way.T)]]):
                where = point(*_metres(site, barred[len(barred) // 2]))
                return "unknown", f"unknown cells bar the way at {where}"
        if neck is None:
            return "shut_off", "shut off"
        cause = (
            f"the passage at {point(neck.x, neck.y)} is {neck.width:.2f} m wide, "
            f"too narrow for a clearance of {site.spec.clearance:g} m on each side"
        )
        return "narrow", cause, neck[:3]

    @functools.cached_property
    def _room_without_unknown(self) -> Array:
        site = self._site
        near = floor.grown(site.free, _UNKNOWN_DEPTH / site.grid.resolution)
        return floor.standing_cells(site.free | (near & (site.grid.cells < 0)), self._margin)

    def _neck(self, cell: tuple[int, int]) -> _Neck | None:
        """The narrowest place on the way of the largest robot that has one."""
        site = self._site
        if not len(shortest_path(site.free, cell, site.drivable)):
            return None
        ways = (shortest_path(self._room(margin), cell, site.drivable) for margin in self._margins)
        way = next(way for way in ways if len(way))
        tight = way[~site.cspace.standing[tuple(way.T)]]
        necks = filter(None, (self._width_at(row, column) for row, column in tight[::-1]))
        return min(necks, key=lambda neck: round(neck.width, 6), default=None)

    def _width_at(self, row: int, column: int) -> _Neck | None:
        """The gap between the nearest blocking cell and the nearest one on the other side."""
        site, here = self._site, np.array([column, row])
        offsets = site.cells_near(self._blocking, here + 0.5, 2 * self._margin + 2) - here
        if not len(offsets):
            return None
        lengths = np.hypot(*offsets.T)
        one = offsets[lengths.argmin()]
        across = offsets[offsets @ one < -0.5 * lengths * lengths.min()]
        if not len(across):
            return None
        other = across[np.hypot(*(across - one).T).argmin()]
        gap = np.hypot(*np.maximum(abs(one - other) - 1, 0)) * site.grid.resolution
        walled = all(site.grid.cells[y, x] >= 0 for x, y in (here + one, here + other))
        return _Neck(*_metres(site, (here + (one + other) / 2)[::-1]), float(gap), walled)


class _Neck(NamedTuple):
    x: float
    y: float
    width: float
    walled: bool  # both sides are occupied, and neither is unknown


def _metres(site: Site, cell: tuple[int, int] | Array) -> tuple[float, float]:
    x, y = site.grid.to_world((cell[1] + 0.5, cell[0] + 0.5))[0].tolist()
    return x, y
