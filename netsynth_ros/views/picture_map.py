"""The ground of a picture: walls, coverage, masks and blind spots. Drawing returns legend keys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.geometry.floor import marked_anywhere, marked_centres
from netsynth_ros.model.grid import Array
from netsynth_ros.model.phrases import square_metres
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import USUAL_NODE_RADIUS
from netsynth_ros.model.spec import inflation_radius_of
from netsynth_ros.site.passage import shut_off
from netsynth_ros.site.site import Site
from netsynth_ros.verification.left_out import left_out_cells
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import classify_cells, reduced

_KEEPOUT, _AREA, _BLIND, _OMITTED = "#8a5a9e", "#1d7a46", "#a3261b", "#7a5410"
_SHUT = "#b5179e"
_CAUSES = {"narrow": "narrow way", "unknown": "unknown cells", "shut_off": "shut off"}
_NAMED_SPOTS = 3


def known_outline(site: Site) -> Array:
    """Points of the map frame whose bounding box holds the floor and the walls."""
    known = site.floor | left_out_cells(site) | (site.grid.cells >= site.spec.occupied_threshold)
    if not known.any():
        known = np.ones_like(known)
    rows = np.flatnonzero(known.any(axis=1))
    ends = (known.argmax(axis=1)[rows], known.shape[1] - known[:, ::-1].argmax(axis=1)[rows])
    corners = [np.column_stack([x, y]) for x in ends for y in (rows, rows + 1)]
    return site.grid.to_world(np.vstack(corners))


def draw_map(axes: Any, site: Site, plan: Plan, pixels: int) -> list[Any]:
    """Shade the known cells, at about `pixels` on the longer side."""
    from matplotlib.colors import to_rgba_array
    from matplotlib.patches import Patch
    from matplotlib.transforms import Affine2D

    grid, k = site.grid, site.spec.k
    window = _known_span(grid.cells, 0), _known_span(grid.cells, 1)
    shades = classify_cells(site, plan)[window]
    step = math.ceil(max(shades.shape) / (1.5 * pixels))
    shades = reduced(shades, step)
    x, y, yaw = grid.origin
    to_frame = Affine2D().scale(step).translate(window[1].start, window[0].start)
    transform = to_frame.scale(grid.resolution).rotate(yaw).translate(x, y) + axes.transData

    palette = to_rgba_array([colours.SHADES[shade][0] for shade in sorted(colours.SHADES)])
    axes.imshow(
        (palette * 255).round().astype(np.uint8)[shades],
        origin="lower",
        extent=(0, shades.shape[1], 0, shades.shape[0]),
        transform=transform,
        interpolation="nearest" if max(shades.shape) < pixels / 3 else "hanning",
    )
    keys = [
        Patch(fc=colour, ec="#b9c0c9", lw=0.5, label=words)
        for colour, words in colours.keys_for(shades, k)
    ]
    keys += _draw_masks(axes, site, plan, window, step, transform)
    return keys + _draw_spots(axes, plan)


def _known_span(cells: Array, axis: int) -> slice:
    known = np.flatnonzero(cells.max(axis=1 - axis) >= 0)
    return slice(known[0], known[-1] + 1) if len(known) else slice(0, cells.shape[axis])


def _draw_masks(
    axes: Any, site: Site, plan: Plan, window: Any, step: int, transform: Any
) -> list[Any]:
    from matplotlib import rc_context
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def field(marked: Array) -> tuple[Array, Array, Array]:
        padded = np.pad(reduced(marked[window], step), 1).astype(np.float32)
        return np.arange(padded.shape[1]) - 0.5, np.arange(padded.shape[0]) - 0.5, padded

    keys: list[Any] = []
    spec = site.spec
    keepout = None if spec.keepout is None else marked_anywhere(spec.keepout, site.grid)
    inflation_radius = inflation_radius_of(spec, USUAL_NODE_RADIUS) / site.grid.resolution
    shut = shut_off(
        site, site.grid.to_cells([(node.x, node.y) for node in plan.nodes]), inflation_radius
    )
    for cells, colour, hatch, label in (
        (keepout, _KEEPOUT, "////", "keep-out"),
        (
            shut,
            _SHUT,
            "\\\\\\\\",
            "shut off" + " if nodes are obstacles" * (not site.inflation_radius),
        ),
    ):
        if cells is not None and (marked := field(cells))[2].any():
            with rc_context({"hatch.color": colour}):
                axes.contourf(
                    *marked, [0.5, 2], colors="none", hatches=[hatch], transform=transform
                )
            axes.contour(*marked, [0.5], colors=colour, linewidths=0.7, transform=transform)
            keys.append(Patch(fc="none", ec=colour, hatch=hatch, label=label))
    if site.spec.area is not None:
        marked = field(marked_centres(site.spec.area, site.grid))
        if marked[2].any():
            axes.contour(*marked, [0.5], colors=_AREA, linestyles="--", transform=transform)
            keys.append(Line2D([], [], color=_AREA, linestyle="--", label="area to cover"))
    return keys


def _draw_spots(axes: Any, plan: Plan) -> list[Any]:
    """Label the largest blind and left-out spots, and ring those that robots could not reach."""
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
    for spot in plan.report.blind_spots[:_NAMED_SPOTS]:
        label(f"blind {square_metres(spot.area)}", spot.x, spot.y, _BLIND)
    for piece in plan.report.left_out[:_NAMED_SPOTS]:
        cause = _CAUSES.get(piece.code, piece.code)
        label(f"left out {square_metres(piece.area)}\n{cause}", piece.x, piece.y, _OMITTED)
        if piece.passage:
            label(f"{piece.passage[2]:.2f} m wide", *piece.passage[:2], _OMITTED, -20)
    style: dict[str, Any] = {"fill": False, "color": _KEEPOUT, "hatch": "xxxx", "linewidth": 0.7}
    for x, y, radius in plan.unreachable:
        axes.add_patch(Circle((x, y), radius, **style))
    return [Patch(label="unreachable", **style)] if plan.unreachable else []
