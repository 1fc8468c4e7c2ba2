"""Record the demo as an animated GIF. Frames are drawn with Pillow as the demo runs."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.views.picture_network import strongest_tree


@dataclass(frozen=True)
class FilmParameters:
    """The size and the timing of the animation. Lengths are pixels of the finished GIF."""

    width: int = 760
    max_map_height: int = 560
    bar_height: int = 28  # of the caption above the map, and of the legend below it
    supersampling: int = 2  # frames are drawn this many times larger, then shrunk to smooth them
    small_markers_from: int = 300  # nodes
    max_frames: int = 240
    initial_period: float = 0.3  # seconds of the demo between two frames
    frame_ms: int = 140  # how long each frame is shown
    last_frame_ms: int = 3000


_FILM = FilmParameters()
_PX = _FILM.supersampling  # drawing pixels in one pixel of the GIF
_COLOURS = {
    "paper": (255, 255, 255),
    "unknown": (214, 217, 222),
    "wall": (45, 50, 60),
    "uncovered": (253, 226, 200),
    "covered": (218, 241, 224),
    "link": (120, 185, 145),
    "planned": (40, 110, 230),
    "claimed": (245, 160, 0),
    "deployed": (0, 135, 70),
    "lost": (215, 35, 35),
    "robot": (120, 50, 190),
}
_LEGEND = ("planned", "claimed", "deployed", "lost", "robot", "covered", "uncovered")


@dataclass(frozen=True)
class Scene:
    """The state of the demo that one frame shows.

    Attributes:
        caption: What is happening.
        grid: The map as the robots know it.
        floor: True for each floor cell of `grid`.
        covered: True for each floor cell that the working, deployed nodes cover.
        plan: The plan, with its nodes in every state.
        radio_xy: The (n, 2) positions of the working nodes and the base, in cells.
        links: The (m, 2) pairs of indices into `radios` that are linked.
        paths: For each robot, its position followed by its waypoints, in cells.
    """

    caption: str
    grid: Grid
    floor: Array
    covered: Array
    plan: Plan
    radio_xy: Array
    links: Array
    paths: Sequence[Array]


class Film:
    """An animation with a bounded number of frames.

    When it is full, it drops every second frame and doubles `period`.

    Attributes:
        period: The seconds that the caller should leave between two frames.
    """

    def __init__(self, true_map: Grid) -> None:
        """Fit the view to the known cells of the true map, which every scene's grid must match."""
        import matplotlib

        self.period = _FILM.initial_period
        rows, columns = np.nonzero(true_map.cells >= 0)
        self._window = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        self._corner = np.array([columns.min(), rows.max() + 1])
        size = np.array([np.ptp(columns), np.ptp(rows)]) + 1
        self._scale = _PX * min((_FILM.width - 16) / size[0], _FILM.max_map_height / size[1])
        self._size = np.maximum(np.rint(size * self._scale), 1).astype(int)
        self._offset = np.array([(_PX * _FILM.width - self._size[0]) // 2, _PX * _FILM.bar_height])
        font = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
        self._font = ImageFont.truetype(str(font), 13 * _PX)
        self._palette = _palette()
        self._frames: list[Image.Image] = []

    def add(self, scene: Scene) -> None:
        """Draw the scene as the next frame."""
        height = math.ceil((self._size[1] + 2 * _PX * _FILM.bar_height) / _PX) * _PX
        image = Image.new("RGB", (_PX * _FILM.width, height), _COLOURS["paper"])
        image.paste(self._draw_map(scene), tuple(self._offset.tolist()))
        pen = ImageDraw.Draw(image)
        for ends in self._to_pixels(scene.radio_xy[_shortest_spanning_links(scene)]).tolist():
            pen.line([*ends[0], *ends[1]], _COLOURS["link"], 2 * _PX)
        nodes = scene.plan.nodes
        radius = _PX * (4.5 if len(nodes) < _FILM.small_markers_from else 2.0)
        positions = self._to_pixels(scene.grid.to_cells([(node.x, node.y) for node in nodes]))
        for node, (x, y) in zip(nodes, positions.tolist()):
            _draw_symbol(pen, node.state, x, y, radius, square=node.role == "relay")
        if scene.plan.spec.base:
            x, y = self._to_pixels(scene.grid.to_cells(scene.plan.spec.base))[0]
            _draw_symbol(pen, "wall", x, y, 6 * _PX, square=True)
            pen.text((x, y + 8 * _PX), "base", _COLOURS["wall"], self._font, anchor="ma")
        for path in map(self._to_pixels, scene.paths):
            # Pillow needs two points for a line, so a robot with no waypoint repeats its own.
            pen.line(path.ravel().tolist() * (1 if len(path) > 1 else 2), _COLOURS["robot"], _PX)
            _draw_symbol(pen, "robot", path[0, 0], path[0, 1], 7 * _PX)
        self._draw_bars(pen, scene, image.height)
        small = image.reduce(_PX)
        self._frames.append(small.quantize(palette=self._palette, dither=Image.Dither.NONE))
        if len(self._frames) > _FILM.max_frames:
            self._frames = self._frames[::2]
            self.period *= 2

    def save(self, path: Path) -> None:
        """Write a looping GIF that pauses on its last frame."""
        data = io.BytesIO()
        first, *rest = self._frames
        durations = [_FILM.frame_ms] * len(rest) + [_FILM.last_frame_ms]
        first.save(data, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
        write_atomically({path: data.getvalue()})

    def _draw_map(self, scene: Scene) -> Image.Image:
        cells = scene.grid.cells[self._window]
        layers = {
            "unknown": cells < 0,
            "wall": cells >= scene.plan.spec.occupied_threshold,
            "covered": scene.covered[self._window],
            "uncovered": scene.floor[self._window],
        }
        index = np.select(list(layers.values()), list(range(len(layers))), len(layers))
        colours = np.array([_COLOURS[name] for name in (*layers, "paper")], np.uint8)
        image = Image.fromarray(colours[index[::-1]])
        return image.resize(tuple(self._size.tolist()), Image.Resampling.BOX)

    def _draw_bars(self, pen: ImageDraw.ImageDraw, scene: Scene, height: int) -> None:
        """Draw the caption and the totals above the map, and the legend below it."""
        ink = _COLOURS["wall"]
        left, right = 8 * _PX, _PX * (_FILM.width - 8)
        top = _PX * _FILM.bar_height / 2
        bottom = height - top
        pen.text((left, top), scene.caption, ink, self._font, anchor="lm")
        share = scene.covered.sum() / max(scene.floor.sum(), 1)
        working = sum(node.state == "deployed" for node in scene.plan.nodes)
        pen.text(
            (right, top), f"{working} deployed, {share:.1%} covered", ink, self._font, anchor="rm"
        )
        x = float(left)
        floor_labels = {"covered": f"{scene.plan.spec.k}-covered", "uncovered": "not covered"}
        for name in _LEGEND:
            label = floor_labels.get(name, name)
            _draw_symbol(pen, name, x + 6 * _PX, bottom, 5 * _PX, square=name in floor_labels)
            pen.text((x + 16 * _PX, bottom), label, ink, self._font, anchor="lm")
            x += self._font.getlength(label) + 32 * _PX

    def _to_pixels(self, cells: Array) -> Array:
        """Convert points from cell coordinates to drawing pixels, whose y axis points down."""
        return (cells - self._corner) * (self._scale, -self._scale) + self._offset


def _shortest_spanning_links(scene: Scene) -> Array:
    """Return the links of a minimum spanning forest. Drawing all links would hide the map."""
    lengths = np.hypot(*(scene.radio_xy[scene.links[:, 0]] - scene.radio_xy[scene.links[:, 1]]).T)
    return scene.links[strongest_tree(scene.links, -lengths)]


def _draw_symbol(
    pen: ImageDraw.ImageDraw, name: str, x: float, y: float, radius: float, square: bool = False
) -> None:
    """Draw the marker for a key of `_COLOURS`. The position and the radius are drawing pixels."""
    colour = _COLOURS[name]
    box = (x - radius, y - radius, x + radius, y + radius)
    if name == "lost":
        arm = 1.5 * radius  # so that it shows from under its replacement
        pen.line((x - arm, y - arm, x + arm, y + arm), colour, 3 * _PX)
        pen.line((x - arm, y + arm, x + arm, y - arm), colour, 3 * _PX)
    elif name == "robot":
        pen.regular_polygon((x, y, 1.2 * radius), 3, fill=colour)
    else:
        fill = _COLOURS["paper"] if name == "planned" else colour
        (pen.rectangle if square else pen.ellipse)(box, fill, colour, round(1.5 * _PX))


def _palette() -> Image.Image:
    """Return the palette: each colour blended with each background, for smoothed edges.

    Sharing one palette among all frames keeps the file small.
    """
    backgrounds = [_COLOURS[name] for name in ("paper", "uncovered", "covered")]
    blends = [
        round(share * a + (1 - share) * b)
        for colour in _COLOURS.values()
        for background in backgrounds
        for share in (1, 0.66, 0.33)
        for a, b in zip(colour, background)
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(blends)
    return palette
