"""Convert an image's grey levels to occupancy, and warn where the result may be unintended.

The rules are those of Nav2's map_server, with two exceptions in trinary mode. Whatever the
thresholds are, the grey that map savers write for unknown cells is unknown, and so is a grey page
on which the rooms are drawn in white.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.files.image import UNKNOWN_GREY, GreyImage
from netsynth_ros.model.formatting import format_area, format_point
from netsynth_ros.model.grid import Array, Raster, border_values


@dataclass(frozen=True)
class ImageCheckParameters:
    """The heuristics for reading noisy images and for warning about suspicious ones."""

    jpeg_noise: int = 12  # grey levels by which a JPEG's unknown cells may differ from the usual
    # Warn if there are this many times more transparent pixels than free ones.
    transparent_ratio: int = 20
    # A pixel is light grey if it reads as unknown with an occupancy below this. Cartographer
    # draws truly unknown cells at 0.5.
    light_occupancy: float = 0.45
    block_size: float = 0.5  # metres; shaded rooms are sought in square blocks of this side
    shaded_block_share: float = 0.6  # a block is shaded if more than this share of it is
    min_room_area: float = 2.0  # m² of connected shaded blocks that deserve a warning
    doubt_share: float = 0.1  # of the free area; shaded rooms with more put a plan in doubt
    background_border_share: float = 0.5  # a colour with more of the border is the background
    # The background is taken to have loaded as free if more than this share of the border is
    # free, and its grey level lies strictly between these two, so is neither black nor white.
    free_border_share: float = 0.5
    near_black: int = 5
    near_white: int = 250
    # A free background is a page that the site is drawn on, if pixels that are this many grey
    # levels lighter lie beside more than this share of the walls, within this many pixels.
    room_contrast: int = 16
    lined_wall_share: float = 0.5
    wall_reach: int = 3


_CHECKS = ImageCheckParameters()


class ImageWarning(NamedTuple):
    """A sign that an image is not read as its author intended."""

    text: str
    is_doubt: bool = False  # Whether much of the floor may be missing because of it.


class _ShadedRooms(NamedTuple):
    """The room-sized areas of an image that have some kind of shade."""

    area: float  # All of them, in m².
    largest_area: float
    where: str  # A point in the largest.
    greys: Array  # The grey levels that their shaded pixels have.


@dataclass
class Thresholding:
    """The settings of a map's YAML file that convert grey levels to occupancy.

    A pixel's occupancy runs from 0 for white to 1 for black. The defaults apply to a bare image.

    Attributes:
        negate: Whether white is occupied and black is free.
        occupied_thresh: The occupancy at or above which a cell is occupied.
        free_thresh: The occupancy at or below which a cell is free.
        mode: "trinary" makes cells between the thresholds unknown, and "scale" interpolates them.
            "raw" takes grey levels 0 to 100 as they are, and makes the others unknown.
    """

    negate: bool = False
    occupied_thresh: float = 0.65
    free_thresh: float = 0.196
    mode: str = "trinary"

    def cells(self, image: GreyImage) -> Array:
        """Return each pixel's occupancy from 0 to 100, or -1 for unknown, bottom row first."""
        table = self._map_server_table()
        if self.mode == "trinary":
            table[self._is_unknown_grey(image)] = -1
        if (page := self._page_grey(image)) is not None:
            table[self._is_as_dark_as(page) & (table == 0)] = -1
        cells = table[image.luma]
        if image.transparent is not None:
            cells[image.transparent] = -1
        return cells[::-1]

    def warnings(self, image: GreyImage, grid: Raster) -> Iterator[ImageWarning]:
        """Yield a warning for each sign that `grid` is not what the image's author intended."""
        yield from map(ImageWarning, self._format_warnings(image))
        free_area = np.count_nonzero(grid.cells == 0) * grid.resolution**2
        rooms = [
            *self._coloured_room_warnings(image, grid, free_area),
            *self._grey_room_warnings(image, grid, free_area),
        ]
        yield from rooms
        if not any(warning.is_doubt for warning in rooms):  # Those explain why little is free.
            yield from _transparency_warnings(image, grid)
        yield from map(ImageWarning, _open_edge_warnings(image.luma[::-1], grid.cells))

    def _format_warnings(self, image: GreyImage) -> Iterator[str]:
        if self.mode == "raw" and self.negate:
            yield "negate has no effect in raw mode"
        map_server_value = self._map_server_table()[self._unknown_grey]
        if (
            self.mode == "trinary"
            and map_server_value != -1
            and (image.luma == self._unknown_grey).any()
        ):
            meaning = "occupied" if map_server_value else "free"
            key = f"{meaning}_thresh"
            yield (
                f"grey {self._unknown_grey} is read as unknown, "
                f"although {key} {getattr(self, key):g} makes it {meaning} for map_server"
            )
        if (page := self._page_grey(image)) is not None:
            yield (
                f"the background, grey {page}, is read as unknown since the rooms are lighter, "
                f"although free_thresh {self.free_thresh:g} makes it free for map_server"
            )
        if image.is_lossy:
            yield (
                "the image is a JPEG, whose noise frays walls and the edge of the unknown; "
                "save maps as PNG or PGM"
            )

    def why_unmarked(self, image: GreyImage) -> Iterator[str]:
        """Yield the likely reason why a mask read from this image marks no cell."""
        if image.transparent is not None and (self._map_server_table()[image.luma] >= 50).any():
            yield "its dark pixels have some transparency, which reads as unknown: flatten it"
        elif self.mode != "raw":
            strongest = int(image.luma.max() if self.negate else image.luma.min())
            yield (
                f"its strongest shade, grey {strongest}, is an occupancy of "
                f"{self._occupancy[strongest]:.2f}, and occupied_thresh is {self.occupied_thresh:g}"
            )

    @property
    def _occupancy(self) -> Array:
        """The occupancy from 0 to 1 of each of the 256 grey levels."""
        return np.arange(256) / 255 if self.negate else 1 - np.arange(256) / 255

    @property
    def _unknown_grey(self) -> int:
        return 255 - UNKNOWN_GREY if self.negate else UNKNOWN_GREY

    def _is_unknown_grey(self, image: GreyImage) -> Array:
        """Mark which of the 256 grey levels stand for a map saver's unknown cells."""
        noise = _CHECKS.jpeg_noise if image.is_lossy else 0
        return abs(np.arange(256) - self._unknown_grey) <= noise

    def _page_grey(self, image: GreyImage) -> int | None:
        """Return the background's grey, if it would load as free but lies round lighter rooms."""
        table, grey = self._map_server_table(), _background_grey(image)
        if self.mode != "trinary" or table[grey] != 0 or self._is_unknown_grey(image)[grey]:
            return None
        is_lighter = ~self._is_as_dark_as(grey)
        is_page = (border_values(image.luma) == grey).mean() > _CHECKS.background_border_share
        if not is_page or not is_lighter.any():
            return None
        from scipy import ndimage

        # The erosion leaves rooms, and takes away specks and the halo of a line.
        side = 2 * _CHECKS.wall_reach + 1
        rooms = ndimage.minimum_filter(is_lighter[image.luma], side)
        lined = ndimage.maximum_filter(rooms, 2 * side - 1)[(table == 100)[image.luma]]
        return grey if lined.size and lined.mean() > _CHECKS.lined_wall_share else None

    def _is_as_dark_as(self, grey: int) -> Array:
        """Mark which of the 256 grey levels are not clearly freer than this one."""
        return self._occupancy > self._occupancy[grey] - _CHECKS.room_contrast / 255

    def _map_server_table(self) -> Array:
        """Return the cell value that map_server gives to each of the 256 grey levels."""
        levels = np.arange(256)
        occupancy = self._occupancy
        if self.mode == "raw":
            return np.where(levels <= 100, levels, -1).astype(np.int8)
        table = np.full(256, -1.0)
        if self.mode == "scale" and self.occupied_thresh > self.free_thresh:
            span = self.occupied_thresh - self.free_thresh
            table = np.rint((occupancy - self.free_thresh) / span * 100)
        table[occupancy >= self.occupied_thresh] = 100
        table[occupancy <= self.free_thresh] = 0
        return table.astype(np.int8)

    def _coloured_room_warnings(
        self, image: GreyImage, grid: Raster, free_area: float
    ) -> Iterator[ImageWarning]:
        """Warn of rooms that are filled with a colour, as robot vacuums and architects do."""
        if image.coloured is None or self.mode == "raw":
            return
        coloured = image.coloured
        if border_values(coloured).mean() > _CHECKS.background_border_share:
            coloured = coloured & (image.luma != _background_grey(image))
        table = self._map_server_table()
        is_unknown = (table < 0) | (self._is_unknown_grey(image) & (self.mode == "trinary"))
        is_occupied = (table >= 50) & ~is_unknown
        # A dark colour is as likely to be furniture, unless there is more of it than of floor.
        for is_shade, meaning, least_area in (
            (is_unknown, "unknown", 0.0),
            (is_occupied, "occupied", free_area),
        ):
            rooms = _find_shaded_rooms(coloured & is_shade[image.luma], image, grid)
            if rooms and rooms.area > least_area:
                shade = "black" if self.negate else "white"
                yield ImageWarning(
                    f"about {format_area(rooms.area)} of coloured rooms, the largest at "
                    f"{rooms.where}, read as {meaning}, since only brightness counts; "
                    f"if they are floor, paint them {shade}{self._or_set_free_thresh(rooms)}",
                    rooms.area > _CHECKS.doubt_share * free_area,
                )

    def _or_set_free_thresh(self, rooms: _ShadedRooms) -> str:
        """Offer a threshold that frees the rooms, if there is one that keeps the walls."""
        threshold = self._free_thresh_for(rooms)
        is_saver_grey = self._unknown_grey in rooms.greys
        if threshold >= self.occupied_thresh or is_saver_grey:
            return ""
        return f", or set free_thresh to {threshold:g} in the map's YAML file"

    def _free_thresh_for(self, rooms: _ShadedRooms) -> float:
        return math.ceil(self._occupancy[rooms.greys].max() * 100) / 100

    def _grey_room_warnings(
        self, image: GreyImage, grid: Raster, free_area: float
    ) -> Iterator[ImageWarning]:
        """Warn of the largest room-sized area that is light grey, but too dark to be free."""
        if self.mode != "trinary":
            return
        is_light = (self._map_server_table() < 0) & (self._occupancy < _CHECKS.light_occupancy)
        is_light &= ~self._is_unknown_grey(image)
        is_light[_background_grey(image)] = False
        light = is_light[image.luma]
        if image.coloured is not None:
            light &= ~image.coloured
        if rooms := _find_shaded_rooms(light, image, grid):
            yield ImageWarning(
                f"a light grey room of about {format_area(rooms.largest_area)} "
                f"at {rooms.where} reads as "
                f"unknown, being between free_thresh {self.free_thresh:g} and occupied_thresh "
                f"{self.occupied_thresh:g}; if it is floor, set free_thresh to "
                f"{self._free_thresh_for(rooms):g}",
                rooms.area > _CHECKS.doubt_share * free_area,
            )


def _background_grey(image: GreyImage) -> int:
    return int(np.bincount(border_values(image.luma)).argmax())


def _find_shaded_rooms(shaded: Array, image: GreyImage, grid: Raster) -> _ShadedRooms | None:
    """Find the room-sized areas among the marked pixels, which have the top row first."""
    if image.transparent is not None:
        shaded = shaded & ~image.transparent
    if not shaded.any():
        return None
    from scipy import ndimage

    side = max(round(_CHECKS.block_size / grid.resolution), 1)
    rows, columns = (length // side for length in shaded.shape)

    def in_blocks(pixels: Array) -> Array:
        whole_blocks = pixels[::-1][: rows * side, : columns * side]
        return whole_blocks.reshape(rows, side, columns, side).swapaxes(1, 2)

    blocks = in_blocks(shaded)
    shares = blocks.mean(axis=(2, 3))
    labels = ndimage.label(shares > _CHECKS.shaded_block_share)[0]
    areas = np.bincount(labels.ravel(), minlength=1) * (side * grid.resolution) ** 2
    areas[0] = 0
    is_room = areas >= _CHECKS.min_room_area
    if not is_room.any():
        return None
    middle = np.argwhere(labels == areas.argmax()).mean(axis=0)
    where = format_point(*grid.to_world((middle[::-1] + 0.5) * side)[0])
    in_rooms = is_room[labels]
    greys = np.unique(in_blocks(image.luma)[in_rooms][blocks[in_rooms]])
    return _ShadedRooms(float(areas[is_room].sum()), float(areas.max()), where, greys)


def _transparency_warnings(image: GreyImage, grid: Raster) -> Iterator[ImageWarning]:
    """Warn if so little is free that the floor is probably the transparent part."""
    transparent_pixels = 0 if image.transparent is None else np.count_nonzero(image.transparent)
    if transparent_pixels > _CHECKS.transparent_ratio * np.count_nonzero(grid.cells == 0):
        yield ImageWarning(
            f"{transparent_pixels / grid.cells.size:.0%} of the image is transparent, "
            "which reads as unknown; if that is floor, flatten the image onto white"
        )


def _open_edge_warnings(luma: Array, cells: Array) -> Iterator[str]:
    """Warn if free cells touch the map's edge. Both arrays have the bottom row first."""
    is_free_border = border_values(cells) == 0
    if not is_free_border.any():
        return
    grey = int(np.bincount(border_values(luma)[is_free_border]).argmax())
    is_mostly_free = is_free_border.mean() > _CHECKS.free_border_share
    if is_mostly_free and _CHECKS.near_black < grey < _CHECKS.near_white:
        yield (
            f"the map's background (grey {grey}) loads as free, so the outside may count as "
            "floor: lower free_thresh, or give a base inside the site"
        )
    else:
        share = max(is_free_border.mean(), 0.01)  # so that it never reads as 0%
        yield (
            f"free space runs off the map's edge along {share:.0%} of it; "
            "the edge is taken as a wall"
        )
