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
    """The state of the demo on one storey, as one frame shows it.

    Attributes:
        storey: The storey's name.
        grid: The map as the robots know it.
        floor: True for each floor cell of `grid`.
        covered: True for each floor cell that the working, deployed nodes cover.
        plan: The storey's part of the plan, with its nodes in every state.
        radio_xy: The (n, 2) positions of the working nodes and the base, in cells.
        links: The (m, 2) pairs of indices into `radios` that are linked.
        paths: For each robot, its position followed by its waypoints, in cells.
    """

    storey: str
    grid: Grid
    floor: Array
    covered: Array
    plan: Plan
    radio_xy: Array
    links: Array
    paths: Sequence[Array]


class _Panel:
    """Where one storey is drawn. Lengths are drawing pixels.

    Attributes:
        size: Its width and height.
        offset: The position of its top left corner in the frame.
    """

    def __init__(self, true_map: Grid, room: Array) -> None:
        """Fit the known cells of the true map, which every scene's grid must match, into a room."""
        rows, columns = np.nonzero(true_map.cells >= 0)
        self._window = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        self._corner = np.array([columns.min(), rows.max() + 1])
        cells = np.array([np.ptp(columns), np.ptp(rows)]) + 1
        self._scale = min(room / cells)
        self.size = np.maximum(np.rint(cells * self._scale), 1).astype(int)
        self.offset = np.zeros(2, int)

    def draw(
        self, image: Image.Image, scene: Scene, font: ImageFont.FreeTypeFont, is_crowded: bool
    ) -> None:
        """Draw the map, the network and the robots, with small markers if it `is_crowded`."""
        image.paste(self._draw_map(scene), tuple(self.offset.tolist()))
        pen = ImageDraw.Draw(image)
        for ends in self._to_pixels(scene.radio_xy[_shortest_spanning_links(scene)]).tolist():
            pen.line([*ends[0], *ends[1]], _COLOURS["link"], 2 * _PX)
        nodes = scene.plan.nodes
        radius = _PX * (2.0 if is_crowded else 4.5)
        positions = self._to_pixels(scene.grid.to_cells([(node.x, node.y) for node in nodes]))
        for node, (x, y) in zip(nodes, positions.tolist()):
            _draw_symbol(pen, node.state, x, y, radius, square=node.role == "relay")
        if scene.plan.spec.base:
            x, y = self._to_pixels(scene.grid.to_cells(scene.plan.spec.base))[0]
            _draw_symbol(pen, "wall", x, y, 6 * _PX, square=True)
            pen.text((x, y + 8 * _PX), "base", _COLOURS["wall"], font, anchor="ma")
        for path in map(self._to_pixels, scene.paths):
            # Pillow needs two points for a line, so a robot with no waypoint repeats its own.
            pen.line(path.ravel().tolist() * (1 if len(path) > 1 else 2), _COLOURS["robot"], _PX)
            _draw_symbol(pen, "robot", path[0, 0], path[0, 1], 7 * _PX)
        pen.text(tuple(self.offset + 4 * _PX), scene.storey, _COLOURS["wall"], font)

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
        return image.resize(tuple(self.size.tolist()), Image.Resampling.BOX)

    def _to_pixels(self, cells: Array) -> Array:
        """Convert points from cell coordinates to drawing pixels, whose y axis points down."""
        return (cells - self._corner) * (self._scale, -self._scale) + self.offset


class Film:
    """An animation with a bounded number of frames.

    When it is full, it drops every second frame and doubles `period`.

    Attributes:
        period: The seconds that the caller should leave between two frames.
    """

    def __init__(self, true_maps: Sequence[Grid]) -> None:
        """Lay out a panel for each storey's true map."""
        import matplotlib

        self.period = _FILM.initial_period * len(true_maps)
        columns = math.ceil(math.sqrt(len(true_maps)))
        rows = math.ceil(len(true_maps) / columns)
        room = _PX * np.array([_FILM.width / columns - 16, _FILM.max_map_height / rows])
        self._panels = [_Panel(grid, room) for grid in true_maps]
        row_height = max(panel.size[1] for panel in self._panels) + 4 * _PX * (rows > 1)
        for number, panel in enumerate(self._panels):
            row, column = divmod(number, columns)
            left = _PX * _FILM.width * (column + 0.5) / columns - panel.size[0] / 2
            panel.offset = np.array([left, _PX * _FILM.bar_height + row * row_height], int)
        self._height = math.ceil(rows * row_height / _PX + 2 * _FILM.bar_height) * _PX
        font = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
        self._font = ImageFont.truetype(str(font), 13 * _PX)
        self._palette = _palette()
        self._frames: list[Image.Image] = []

    def add(self, caption: str, scenes: Sequence[Scene]) -> None:
        """Draw a scene for each panel as the next frame."""
        image = Image.new("RGB", (_PX * _FILM.width, self._height), _COLOURS["paper"])
        is_crowded = (
            sum(len(s.plan.nodes) for s in scenes) * len(scenes) >= _FILM.small_markers_from
        )
        for panel, scene in zip(self._panels, scenes):
            panel.draw(image, scene, self._font, is_crowded)
        self._draw_bars(ImageDraw.Draw(image), caption, scenes)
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

    def _draw_bars(self, pen: ImageDraw.ImageDraw, caption: str, scenes: Sequence[Scene]) -> None:
        """Draw the caption and the totals above the map, and the legend below it."""
        ink = _COLOURS["wall"]
        left, right = 8 * _PX, _PX * (_FILM.width - 8)
        top = _PX * _FILM.bar_height / 2
        bottom = self._height - top
        pen.text((left, top), caption, ink, self._font, anchor="lm")
        share = sum(s.covered.sum() for s in scenes) / max(sum(s.floor.sum() for s in scenes), 1)
        working = sum(node.state == "deployed" for s in scenes for node in s.plan.nodes)
        pen.text(
            (right, top), f"{working} deployed, {share:.1%} covered", ink, self._font, anchor="rm"
        )
        x = float(left)
        floor_labels = {"covered": f"{scenes[0].plan.spec.k}-covered", "uncovered": "not covered"}
        for name in _LEGEND:
            label = floor_labels.get(name, name)
            _draw_symbol(pen, name, x + 6 * _PX, bottom, 5 * _PX, square=name in floor_labels)
            pen.text((x + 16 * _PX, bottom), label, ink, self._font, anchor="lm")
            x += self._font.getlength(label) + 32 * _PX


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
