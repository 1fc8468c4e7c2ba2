"""The demo's animation."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.views.picture_network import strongest_tree

_WIDTH, _MOST_HEIGHT, _BAR = 760, 560, 28  # pixels
_FINE = 2  # frames are drawn this many times larger, and shrunk to smooth them
_MOST_FRAMES = 240
_COLOURS = {
    "paper": (255, 255, 255),
    "unknown": (214, 217, 222),
    "wall": (45, 50, 60),
    "short": (253, 226, 200),
    "covered": (218, 241, 224),
    "link": (120, 185, 145),
    "planned": (40, 110, 230),
    "claimed": (245, 160, 0),
    "deployed": (0, 135, 70),
    "lost": (215, 35, 35),
    "robot": (120, 50, 190),
}
_LEGEND = ("planned", "claimed", "deployed", "lost", "robot", "covered", "short")


@dataclass(frozen=True)
class Scene:
    """One moment. `covered` marks the floor that the working, deployed nodes cover."""

    caption: str
    grid: Grid
    floor: Array
    covered: Array
    plan: Plan
    radios: Array  # in cells
    links: Array  # pairs of indices into `radios`
    paths: Sequence[Array]  # each robot, then its waypoints


class Film:
    """Holds a bounded number of frames: when full, it drops every other one and slows down."""

    def __init__(self, site: Grid) -> None:
        import matplotlib

        self.period = 0.3  # seconds between frames
        rows, columns = np.nonzero(site.cells >= 0)
        self._window = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        self._corner = np.array([columns.min(), rows.max() + 1])
        size = np.array([np.ptp(columns), np.ptp(rows)]) + 1
        self._scale = _FINE * min((_WIDTH - 16) / size[0], _MOST_HEIGHT / size[1])
        self._size = np.maximum(np.rint(size * self._scale), 1).astype(int)
        self._offset = np.array([(_FINE * _WIDTH - self._size[0]) // 2, _FINE * _BAR])
        font = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
        self._font = ImageFont.truetype(str(font), 13 * _FINE)
        self._palette = _palette()
        self._frames: list[Image.Image] = []

    def add(self, scene: Scene) -> None:
        """Draw a frame."""
        height = -(-(self._size[1] + 2 * _FINE * _BAR) // _FINE) * _FINE
        image = Image.new("RGB", (_FINE * _WIDTH, int(height)), _COLOURS["paper"])
        image.paste(self._ground(scene), tuple(self._offset.tolist()))
        pen = ImageDraw.Draw(image)
        for ends in self._pixels(scene.radios[_backbone(scene)]).tolist():
            pen.line([*ends[0], *ends[1]], _COLOURS["link"], 2 * _FINE)
        nodes = scene.plan.nodes
        radius = _FINE * (4.5 if len(nodes) < 300 else 2.0)
        places = self._pixels(scene.grid.to_cells([(node.x, node.y) for node in nodes]))
        for node, (x, y) in zip(nodes, places.tolist()):
            _symbol(pen, node.state, x, y, radius, square=node.role == "relay")
        if scene.plan.spec.base:
            x, y = self._pixels(scene.grid.to_cells(scene.plan.spec.base))[0]
            _symbol(pen, "wall", x, y, 6 * _FINE, square=True)
            pen.text((x, y + 8 * _FINE), "base", _COLOURS["wall"], self._font, anchor="ma")
        for path in map(self._pixels, scene.paths):
            pen.line(path.ravel().tolist() * (1 if len(path) > 1 else 2), _COLOURS["robot"], _FINE)
            _symbol(pen, "robot", path[0, 0], path[0, 1], 7 * _FINE)
        self._annotate(pen, scene, image.height)
        small = image.reduce(_FINE)
        self._frames.append(small.quantize(palette=self._palette, dither=Image.Dither.NONE))
        if len(self._frames) > _MOST_FRAMES:
            self._frames, self.period = self._frames[::2], 2 * self.period

    def save(self, path: Path) -> None:
        """Write a looping GIF that rests on its last frame."""
        data, (first, *rest) = io.BytesIO(), self._frames
        durations = [140] * len(rest) + [3000]
        first.save(data, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
        write_atomically({path: data.getvalue()})

    def _ground(self, scene: Scene) -> Image.Image:
        cells = scene.grid.cells[self._window]
        layers = {
            "unknown": cells < 0,
            "wall": cells >= scene.plan.spec.occupied_threshold,
            "covered": scene.covered[self._window],
            "short": scene.floor[self._window],
        }
        index = np.select(list(layers.values()), list(range(len(layers))), len(layers))
        colours = np.array([_COLOURS[name] for name in (*layers, "paper")], np.uint8)
        ground = Image.fromarray(colours[index[::-1]])
        return ground.resize(tuple(self._size.tolist()), Image.Resampling.BOX)

    def _annotate(self, pen: ImageDraw.ImageDraw, scene: Scene, height: int) -> None:
        ink, left, right = _COLOURS["wall"], 8 * _FINE, _FINE * (_WIDTH - 8)
        top, bottom = _FINE * _BAR / 2, height - _FINE * _BAR / 2
        pen.text((left, top), scene.caption, ink, self._font, anchor="lm")
        share = scene.covered.sum() / max(scene.floor.sum(), 1)
        working = sum(node.state == "deployed" for node in scene.plan.nodes)
        pen.text(
            (right, top), f"{working} deployed, {share:.1%} covered", ink, self._font, anchor="rm"
        )
        x = float(left)
        for name in _LEGEND:
            label = {"covered": f"{scene.plan.spec.k}-covered", "short": "not covered"}.get(
                name, name
            )
            _symbol(
                pen, name, x + 6 * _FINE, bottom, 5 * _FINE, square=name in ("covered", "short")
            )
            pen.text((x + 16 * _FINE, bottom), label, ink, self._font, anchor="lm")
            x += self._font.getlength(label) + 32 * _FINE

    def _pixels(self, cells: Array) -> Array:
        return (cells - self._corner) * (self._scale, -self._scale) + self._offset


def _backbone(scene: Scene) -> Array:
    """The shortest links that keep the network whole. All of them would hide the map."""
    lengths = np.hypot(*(scene.radios[scene.links[:, 0]] - scene.radios[scene.links[:, 1]]).T)
    return scene.links[strongest_tree(scene.links, -lengths)]


def _symbol(
    pen: ImageDraw.ImageDraw, name: str, x: float, y: float, radius: float, square: bool = False
) -> None:
    colour, box = _COLOURS[name], (x - radius, y - radius, x + radius, y + radius)
    if name == "lost":
        arm = 1.5 * radius  # so that it shows from under its replacement
        pen.line((x - arm, y - arm, x + arm, y + arm), colour, 3 * _FINE)
        pen.line((x - arm, y + arm, x + arm, y - arm), colour, 3 * _FINE)
    elif name == "robot":
        pen.regular_polygon((x, y, 1.2 * radius), 3, fill=colour)
    else:
        fill = _COLOURS["paper"] if name == "planned" else colour
        (pen.rectangle if square else pen.ellipse)(box, fill, colour, round(1.5 * _FINE))


def _palette() -> Image.Image:
    """One palette for all frames, which keeps the file small: each colour over each ground."""
    grounds = [_COLOURS[name] for name in ("paper", "short", "covered")]
    blends = [
        round(share * a + (1 - share) * b)
        for colour in _COLOURS.values()
        for ground in grounds
        for share in (1, 0.66, 0.33)
        for a, b in zip(colour, ground)
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(blends)
    return palette
