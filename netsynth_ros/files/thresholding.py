"""From an image's shades to occupancy, with a word on whatever that may have lost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsynth_ros.files.image import UNKNOWN_GREY, Shades
from netsynth_ros.model.grid import Array, Raster, on_rim
from netsynth_ros.model.phrases import point, square_metres

_JPEG_NOISE = 12  # shades
_LIGHT = 0.45  # occupancy; Cartographer draws the unknown at 0.5
_BLOCK, _LEAST_ROOM = 0.5, 2.0  # metres and m²


@dataclass
class Thresholding:
    """How a map's YAML says to read its shades. The defaults are those of a bare image."""

    negate: bool = False
    occupied_thresh: float = 0.65
    free_thresh: float = 0.196
    mode: str = "trinary"

    def cells(self, shades: Shades) -> Array:
        """The occupancy of each pixel, with the bottom row first."""
        table = self._as_map_server()
        if self.mode == "trinary":
            table[self._is_unknown_grey(shades)] = -1
        cells = table[shades.luma]
        if shades.transparent is not None:
            cells[shades.transparent] = -1
        return cells[::-1]

    def doubts(self, shades: Shades, grid: Raster) -> Iterator[str]:
        """What in this map may not have been read as its maker meant."""
        if self.mode == "raw" and self.negate:
            yield "negate has no effect in raw mode"
        theirs = self._as_map_server()[self._grey]
        if self.mode == "trinary" and theirs != -1 and (shades.luma == self._grey).any():
            meaning = "occupied" if theirs else "free"
            key = f"{meaning}_thresh"
            yield (
                f"grey {self._grey} is read as unknown, although {key} {getattr(self, key):g} "
                f"makes it {meaning} for map_server"
            )
        if shades.is_lossy:
            yield (
                "the image is a JPEG, whose noise frays walls and the edge of the unknown; "
                "save maps as PNG or PGM"
            )
        clear = 0 if shades.transparent is None else np.count_nonzero(shades.transparent)
        if clear > 20 * np.count_nonzero(grid.cells == 0):
            yield (
                f"{clear / grid.cells.size:.0%} of the image is transparent, which reads as "
                "unknown; if that is floor, flatten the image onto white"
            )
        yield from self._grey_rooms(shades, grid)
        yield from _open_edge(shades.luma[::-1], grid.cells)

    def why_unmarked(self, shades: Shades) -> Iterator[str]:
        """Why a mask has no occupied cell."""
        if shades.transparent is not None and (self._as_map_server()[shades.luma] >= 50).any():
            yield "its dark pixels have some transparency, which reads as unknown: flatten it"
        elif self.mode != "raw":
            shade = int(shades.luma.max() if self.negate else shades.luma.min())
            yield (
                f"its strongest shade, grey {shade}, is an occupancy of "
                f"{self._occupancy[shade]:.2f}, and occupied_thresh is {self.occupied_thresh:g}"
            )

    @property
    def _occupancy(self) -> Array:
        return np.arange(256) / 255 if self.negate else 1 - np.arange(256) / 255

    @property
    def _grey(self) -> int:
        return 255 - UNKNOWN_GREY if self.negate else UNKNOWN_GREY

    def _is_unknown_grey(self, shades: Shades) -> Array:
        return abs(np.arange(256) - self._grey) <= _JPEG_NOISE * shades.is_lossy

    def _as_map_server(self) -> Array:
        """The occupancy of each of the 256 shades."""
        levels, occupancy = np.arange(256), self._occupancy
        if self.mode == "raw":
            return np.where(levels <= 100, levels, -1).astype(np.int8)
        table = np.full(256, -1.0)
        if self.mode == "scale" and self.occupied_thresh > self.free_thresh:
            span = self.occupied_thresh - self.free_thresh
            table = np.rint((occupancy - self.free_thresh) / span * 100)
        table[occupancy >= self.occupied_thresh] = 100
        table[occupancy <= self.free_thresh] = 0
        return table.astype(np.int8)

    def _grey_rooms(self, shades: Shades, grid: Raster) -> Iterator[str]:
        """Room-sized areas that are light, but not light enough to be free."""
        is_light = (self._as_map_server() < 0) & (self._occupancy < _LIGHT)
        is_light &= ~self._is_unknown_grey(shades)
        is_light[np.bincount(on_rim(shades.luma)).argmax()] = False  # the background
        side = max(round(_BLOCK / grid.resolution), 1)
        rows, columns = (length // side for length in shades.luma.shape)
        luma = shades.luma[::-1][: rows * side, : columns * side]
        if self.mode != "trinary" or not (light := is_light[luma]).any():
            return
        from scipy import ndimage

        rooms = ndimage.label(light.reshape(rows, side, columns, side).mean(axis=(1, 3)) > 0.6)[0]
        areas = np.bincount(rooms.ravel(), minlength=2)[1:] * (side * grid.resolution) ** 2
        if areas.max() < _LEAST_ROOM:
            return
        room = rooms == 1 + areas.argmax()
        greys = luma.reshape(rows, side, columns, side).swapaxes(1, 2)[room]
        darkest = self._occupancy[greys[is_light[greys]]].max()
        x, y = grid.to_world((np.argwhere(room).mean(axis=0)[::-1] + 0.5) * side)[0]
        yield (
            f"a light grey room of about {square_metres(areas.max())} at {point(x, y)} reads as "
            f"unknown, being between free_thresh {self.free_thresh:g} and occupied_thresh "
            f"{self.occupied_thresh:g}; if it is floor, set free_thresh to "
            f"{math.ceil(darkest * 100) / 100:g}"
        )


def _open_edge(luma: Array, cells: Array) -> Iterator[str]:
    open_rim = on_rim(cells) == 0
    if not open_rim.any():
        return
    grey = int(np.bincount(on_rim(luma)[open_rim]).argmax())
    if open_rim.mean() > 0.5 and 5 < grey < 250:
        yield (
            f"the map's background (grey {grey}) loads as free, so the outside may count as "
            "floor: lower free_thresh, or give a base inside the site"
        )
    else:
        yield (
            f"free space runs off the map's edge along {max(open_rim.mean(), 0.01):.0%} of it; "
            "the edge is taken as a wall"
        )
