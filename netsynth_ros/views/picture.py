"""A picture of a plan on its map, drawn in the map frame."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.phrases import counted, square_metres
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.site import site_of
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views import colours, picture_map, picture_network
from netsynth_ros.views.figures import format_of, literal, new_figure, save_figure
from netsynth_ros.views.page import page_of

# Margins around the map, in inches. The legend stands in the right one.
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.75, 3.0, 0.75, 0.9
_GREY = "#59626e"


def save_picture(grid: Grid, plan: Plan, path: AnyPath) -> None:
    """Draw the plan as it verifies on this map. The suffix chooses PNG, SVG, PDF, JPEG or HTML."""
    format_of(path, pages=True)
    save_verified(grid, plan, verify(grid, plan), path)


def save_verified(grid: Grid, plan: Plan, report: Report, path: AnyPath) -> None:
    """`save_picture`, for a plan whose report on this map is at hand."""
    if format_of(path, pages=True) == "html":
        write_atomically({as_path(path): page_of(grid, plan, report).encode()})
    else:
        save_figure(draw_plan(grid, plan, report), path)


def draw_plan(grid: Grid, plan: Plan, report: Report | None = None) -> Any:
    """The picture as a matplotlib figure. A report of this plan on this map saves making one."""
    report = report or verify(grid, plan)
    plan = replace(plan, report=report)
    site = site_of(grid, plan)
    low, high = _view(picture_map.known_outline(site), plan)
    longer_side = 9.0 if report.nodes < 1000 else 13.0
    inches_per_metre = longer_side / (high - low).max()
    width, height = (high - low) * inches_per_metre

    size = (max(width, 4.4) + _LEFT + _RIGHT, max(height, 4.5) + _BOTTOM + _TOP)
    figure = new_figure(*size)
    box = np.array([_LEFT, size[1] - _TOP - height, width, height]) / (size + size)
    axes = figure.add_axes(box.tolist(), facecolor=colours.SHADES[colours.UNKNOWN][0])
    spacing = math.sqrt(report.floor_area / max(report.nodes, 1)) * inches_per_metre
    legend = [
        *picture_network.draw_nodes(axes, plan, spacing, 1 / inches_per_metre),
        *picture_network.draw_links(axes, plan, spacing),
        *picture_map.draw_map(axes, site, plan, round(longer_side * figure.dpi)),
    ]
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    _add_frame(axes, plan.frame_id, high[0] - low[0])
    axes.legend(
        handles=legend,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.8,
        borderpad=0,
        frameon=False,
        fontsize=9,
        labelspacing=0.65,
    )
    _add_heading(figure, plan, report)
    return figure


def _view(outline: Array, plan: Plan) -> tuple[Array, Array]:
    """The corners of a box around the known map, and the nodes that are not far off it."""
    points = [(node.x, node.y) for node in plan.nodes] + [plan.spec.base or outline[0]]
    near = np.abs(np.array(points) - outline.mean(axis=0)).max(axis=1) < 2 * _span(outline).max()
    shown = np.vstack([outline, np.array(points)[near]])
    span = _span(shown)
    margin = 0.025 * span.max() + np.maximum(span.max() / 8 - span, 0) / 2
    return shown.min(axis=0) - margin, shown.max(axis=0) + margin


def _span(points: Array) -> Array:
    return points.max(axis=0) - points.min(axis=0)


def _add_frame(axes: Any, frame_id: str, width: float) -> None:
    """Axis labels and a scale bar of a round length."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    axes.set_xlabel(f"x in {literal(frame_id[:40])}, m", color=_GREY, fontsize=9)
    axes.set_ylabel("y, m", color=_GREY, fontsize=9)
    axes.tick_params(colors=_GREY, labelsize=8)
    axes.spines[:].set_color("#b9c0c9")
    inches = axes.get_position().size * axes.figure.get_size_inches()
    wide = inches[0] > inches[1]  # then the bar goes under the map, out of the legend's way
    decade = 10 ** math.floor(math.log10(width / 5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 4.99)
    bar = AnchoredSizeBar(
        axes.transData,
        length,
        f"{length:g} m",
        "upper right" if wide else "lower left",
        size_vertical=length / 30,
        sep=3,
        frameon=False,
        bbox_to_anchor=(1.0, -0.2 / inches[1] if wide else 0.0),
        bbox_transform=axes.transAxes,
        borderpad=0.8,
    )
    axes.add_artist(bar).set_clip_on(False)
    bar.set_zorder(20)


def _add_heading(figure: Any, plan: Plan, report: Report) -> None:
    spec = plan.spec
    broken = ", ".join(dict.fromkeys(fault.code for fault in report.faults))
    verdict = f"NOT VALID ({broken})" if broken else "valid"
    # Rounded down, so that a plan that falls short never seems to reach its target.
    covered = math.floor(report.covered * 1000 + 1e-9) / 10
    verdict += f", BUT {report.alarm}" if report.alarm else ""
    title = (
        f"{counted(report.nodes, 'node')}, {covered:g}% of the floor {spec.k}-covered: {verdict}"
    )
    radii = f"sensing {spec.sensing_radius:g} m, radio {spec.comm_radius:g} m"
    details = [
        f"sensors {report.sensors:,}, relays {report.relays:,}",
        f"cost {report.cost:g}" if spec.node_types else radii,
        f"floor {square_metres(report.floor_area)}",
        f"left out {square_metres(report.left_out_area)}",
        f"redundancy {report.redundancy:.2f}",
        f"good geometry on {report.good_geometry:.0%}",
        *[f"holds off target {report.holds:.0%}"] * bool(plan.goals),
    ]
    width, height = figure.get_size_inches()
    colour = "#16202c" if report.valid and not report.alarm else picture_network.ALARM
    size = min(13, 105 * (width - _LEFT) / len(title))
    figure.text(_LEFT / width, 1 - 0.42 / height, title, size=size, weight="bold", color=colour)
    line = "  ·  ".join(details)
    size = min(8.5, 138 * (width - _LEFT) / len(line))
    figure.text(_LEFT / width, 1 - 0.7 / height, line, size=size, color=_GREY)
