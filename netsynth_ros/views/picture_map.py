"""Draw the map in a picture: walls, coverage, masks and blind spots.

Each drawing function returns the legend handles for what it drew.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.advice.left_out import left_out_cells
from netsynth_ros.geometry.floor import cells_centred_in_mask, cells_overlapping_mask
from netsynth_ros.model.formatting import format_area
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import ASSUMED_NODE_RADIUS
from netsynth_ros.model.spec import inflation_radius_of
from netsynth_ros.site.passage import shut_off_cells
from netsynth_ros.site.site import Site
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import block_max, classify_cells

_KEEPOUT_COLOUR = "#8a5a9e"
_AREA_COLOUR = "#1d7a46"
_BLIND_COLOUR = "#a3261b"
_LEFT_OUT_COLOUR = "#7a5410"
_DRIVEN_COLOUR = "#00838f"
_SHUT_OFF_COLOUR = "#b5179e"
_CAUSE_LABELS = {"narrow": "narrow way", "unknown": "unknown cells", "shut_off": "shut off"}


@dataclass(frozen=True)
class MapDrawingParameters:
    """How much detail of the map is drawn."""

    max_cells_per_pixel: float = 1.5  # along one axis; a finer map is downsampled first
    sharp_pixels_per_cell: float = 3  # larger cells are drawn as squares, smaller ones smoothed
    max_labelled_spots: int = 3  # blind spots, and as many pieces that are left out


_DRAWING = MapDrawingParameters()


def known_outline(site: Site) -> Array:
    """Return (n, 2) points in the map frame whose bounding box holds the floor and the walls.

    They are the ends of each row of cells, which keeps the box tight on a rotated grid too.
    """
    known = site.floor | left_out_cells(site) | (site.grid.cells >= site.spec.occupied_threshold)
    if not known.any():
        known = np.ones_like(known)
    rows = np.flatnonzero(known.any(axis=1))
    ends = (known.argmax(axis=1)[rows], known.shape[1] - known[:, ::-1].argmax(axis=1)[rows])
    corners = [np.column_stack([x, y]) for x in ends for y in (rows, rows + 1)]
    return site.grid.to_world(np.vstack(corners))


def draw_map(axes: Any, site: Site, plan: Plan, pixels: int) -> list[Any]:
    """Colour the known cells by class, then draw the masks and label the spots.

    Args:
        axes: Matplotlib axes in metres in the map frame.
        site: The site of the plan.
        plan: A plan with a report.
        pixels: Roughly how many pixels the map's longer side will have.
    """
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch
    from matplotlib.transforms import Affine2D

    grid = site.grid
    window = _known_span(grid.cells, 0), _known_span(grid.cells, 1)
    cell_classes = classify_cells(site, plan)[window]
    step = math.ceil(max(cell_classes.shape) / (_DRAWING.max_cells_per_pixel * pixels))
    cell_classes = block_max(cell_classes, step)
    x, y, yaw = grid.origin
    to_cells = Affine2D().scale(step).translate(window[1].start, window[0].start)
    transform = to_cells.scale(grid.resolution).rotate(yaw).translate(x, y) + axes.transData

    palette = to_rgba_array(
        [colours.CELL_STYLES[cell_class][0] for cell_class in sorted(colours.CELL_STYLES)]
    )
    is_sharp = max(cell_classes.shape) < pixels / _DRAWING.sharp_pixels_per_cell
    axes.imshow(
        (palette * 255).round().astype(np.uint8)[cell_classes],
        origin="lower",
        extent=(0, cell_classes.shape[1], 0, cell_classes.shape[0]),
        transform=transform,
        interpolation="nearest" if is_sharp else "hanning",
    )
    handles = [
        Patch(fc=colour, ec="#b9c0c9", lw=0.5, label=label)
        for colour, label in colours.legend_entries(cell_classes, site.spec.k)
    ]
    handles += _draw_masks(axes, site, plan, window, step, transform)
    return handles + _draw_spots(axes, plan)


def _known_span(cells: Array, axis: int) -> slice:
    """Return the range of rows (axis 0) or columns (axis 1) that holds all the known cells."""
    known = np.flatnonzero(cells.max(axis=1 - axis) >= 0)
    return slice(known[0], known[-1] + 1) if len(known) else slice(0, cells.shape[axis])


def _draw_masks(
    axes: Any, site: Site, plan: Plan, window: Any, step: int, transform: Any
) -> list[Any]:
    """Hatch the keep-out and shut-off cells, and outline the area to cover.

    `window` and `step` say how the cells were cropped and downsampled, and `transform` places the
    result on the axes.
    """
    from matplotlib import rc_context
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def contour_input(marked: Array) -> tuple[Array, Array, Array]:
        """Return x, y and values, with a border of zeros so that every contour closes."""
        padded = np.pad(block_max(marked[window], step), 1).astype(np.float32)
        return np.arange(padded.shape[1]) - 0.5, np.arange(padded.shape[0]) - 0.5, padded

    handles: list[Any] = []
    spec = site.spec
    keepout = None if spec.keepout is None else cells_overlapping_mask(spec.keepout, site.grid)
    inflation_radius = inflation_radius_of(spec, ASSUMED_NODE_RADIUS) / site.grid.resolution
    node_xy = site.grid.to_cells([(node.x, node.y) for node in plan.nodes])
    shut_off = shut_off_cells(site, node_xy, inflation_radius)
    shut_off_label = "shut off" if site.inflation_radius else "shut off if nodes are obstacles"
    for cells, colour, hatch, label in (
        (keepout, _KEEPOUT_COLOUR, "////", "keep-out"),
        (shut_off, _SHUT_OFF_COLOUR, "\\\\\\\\", shut_off_label),
    ):
        if cells is not None and (marked := contour_input(cells))[2].any():
            with rc_context({"hatch.color": colour}):
                axes.contourf(
                    *marked, [0.5, 2], colors="none", hatches=[hatch], transform=transform
                )
            axes.contour(*marked, [0.5], colors=colour, linewidths=0.7, transform=transform)
            handles.append(Patch(fc="none", ec=colour, hatch=hatch, label=label))
    if site.spec.area is not None:
        marked = contour_input(cells_centred_in_mask(site.spec.area, site.grid))
        if marked[2].any():
            axes.contour(*marked, [0.5], colors=_AREA_COLOUR, linestyles="--", transform=transform)
            handles.append(
                Line2D([], [], color=_AREA_COLOUR, linestyle="--", label="area to cover")
            )
    return handles


def _draw_spots(axes: Any, plan: Plan) -> list[Any]:
    """Label the largest blind and left-out spots, and show where robots failed and got through."""
    from matplotlib.patches import Circle, Patch

    def label(text: str, x: float, y: float, colour: str, rise: int = 14) -> None:
        axes.annotate(
            text,
            (x, y),
            xytext=(0, rise),
            textcoords="offset points",
            ha="center",
            color=colour,
            fontsize=7,
            bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour, "lw": 0.5},
            arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.7, "shrinkA": 0, "shrinkB": 0},
            zorder=9,
        )

    assert plan.report is not None
    for spot in plan.report.blind_spots[: _DRAWING.max_labelled_spots]:
        label(f"blind {format_area(spot.area)}", spot.x, spot.y, _BLIND_COLOUR)
    for piece in plan.report.left_out[: _DRAWING.max_labelled_spots]:
        cause = _CAUSE_LABELS.get(piece.code, piece.code)
        label(f"left out {format_area(piece.area)}\n{cause}", piece.x, piece.y, _LEFT_OUT_COLOUR)
        if piece.passage:
            label(f"{piece.passage[2]:.2f} m wide", *piece.passage[:2], _LEFT_OUT_COLOUR, -20)
    style: dict[str, Any] = {
        "fill": False,
        "color": _KEEPOUT_COLOUR,
        "hatch": "xxxx",
        "linewidth": 0.7,
    }
    for failed in plan.unreachable:
        axes.add_patch(Circle((failed.x, failed.y), failed.radius, **style))
    handles = [Patch(label="unreachable", **style)] if plan.unreachable else []
    for track in plan.driven:
        line = axes.plot(
            *zip(*track.points), color=_DRIVEN_COLOUR, lw=0.6, label="driven", zorder=2
        )
    return handles + line if plan.driven else handles
