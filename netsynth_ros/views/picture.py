"""Draw a plan on its map with Matplotlib, with axes in metres in the map frame.

This module lays out the figure. `picture_map` draws the cells and `picture_network` the nodes.
"""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.formatting import format_area, format_count
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.site import site_of
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views import colours, picture_map, picture_network
from netsynth_ros.views.figures import escape_text, new_figure, picture_format, save_figure
from netsynth_ros.views.page import render_page

_GREY = "#59626e"


@dataclass(frozen=True)
class FigureParameters:
    """The layout of the figure. Lengths are inches."""

    left_margin: float = 0.75
    right_margin: float = 3.0  # holds the legend
    bottom_margin: float = 0.75
    top_margin: float = 0.9  # holds the heading
    warning_line_height: float = 0.17  # added to that for each line of a warning
    warning_letter_width: float = 0.07  # on average, for wrapping those lines
    min_width: float = 4.4  # between the margins, so that the heading fits
    min_height: float = 4.5  # between the margins, so that the legend fits
    map_side: float = 9.0  # the longer side of the map
    large_map_side: float = 13.0  # the same for a large plan
    large_plan_nodes: int = 1000  # from this many nodes on, a plan is large
    padding_share: float = 0.025  # blank space around the map, as a share of its longer side
    max_aspect_ratio: float = 8  # a thinner map is padded to about this ratio


_FIGURE = FigureParameters()


def save_picture(grid: Grid, plan: Plan, path: AnyPath) -> None:
    """Draw a plan on a map, and write the picture to a file.

    The plan is verified on this map first, so the coverage and the verdict that the picture shows
    never come from an old report.

    Args:
        grid: The map.
        plan: The plan, which need not be valid.
        path: The file. Its suffix selects the format: .png, .svg, .pdf, .jpg, or .html for a
            self-contained page that can be panned and zoomed.

    Raises:
        InputError: The suffix is not one of those.
        NetsynthError: The file could not be written. This error is also an OSError.
    """
    picture_format(path, allow_html=True)
    save_picture_with_report(grid, plan, verify(grid, plan), path)


def save_picture_with_report(grid: Grid, plan: Plan, report: Report, path: AnyPath) -> None:
    """Do what `save_picture` does, reusing a report of this plan on this map."""
    if picture_format(path, allow_html=True) == "html":
        write_atomically({as_path(path): render_page(grid, plan, report).encode()})
    else:
        save_figure(draw_plan(grid, plan, report), path)


def draw_plan(grid: Grid, plan: Plan, report: Report | None = None) -> Any:
    """Return the picture as a Matplotlib figure. Without a `report`, the plan is verified here."""
    report = report or verify(grid, plan)
    plan = replace(plan, report=report)
    site = site_of(grid, plan)
    low, high = _view_limits(picture_map.known_outline(site), plan)
    is_large = report.nodes >= _FIGURE.large_plan_nodes
    longer_side = _FIGURE.large_map_side if is_large else _FIGURE.map_side
    inches_per_metre = longer_side / (high - low).max()
    width, height = (high - low) * inches_per_metre

    figure_width = max(width, _FIGURE.min_width) + _FIGURE.left_margin + _FIGURE.right_margin
    warning_lines = _wrapped_warnings(report, figure_width)
    top_margin = _FIGURE.top_margin + len(warning_lines) * _FIGURE.warning_line_height
    size = (figure_width, max(height, _FIGURE.min_height) + _FIGURE.bottom_margin + top_margin)
    figure = new_figure(*size)
    bottom = size[1] - top_margin - height
    box = np.array([_FIGURE.left_margin, bottom, width, height]) / (*size, *size)
    axes = figure.add_axes(box.tolist(), facecolor=colours.CELL_STYLES[colours.UNKNOWN][0])
    spacing = math.sqrt(report.floor_area / max(report.nodes, 1)) * inches_per_metre
    legend = [
        *picture_network.draw_nodes(axes, plan, spacing, 1 / inches_per_metre),
        *picture_network.draw_links(axes, plan, spacing),
        *picture_map.draw_map(axes, site, plan, round(longer_side * figure.dpi)),
    ]
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    _add_labels_and_scale_bar(axes, plan.frame_id, high[0] - low[0])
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
    _add_heading(figure, plan, report, warning_lines)
    return figure


def _view_limits(outline: Array, plan: Plan) -> tuple[Array, Array]:
    """Return the lower left and upper right corners of the view, in metres.

    The view holds the known map, and those nodes that are not far outside it.
    """
    points = [(node.x, node.y) for node in plan.nodes] + [plan.spec.base or outline[0]]
    near = np.abs(np.array(points) - outline.mean(axis=0)).max(axis=1) < 2 * _span(outline).max()
    shown = np.vstack([outline, np.array(points)[near]])
    span = _span(shown)
    widening = np.maximum(span.max() / _FIGURE.max_aspect_ratio - span, 0)
    margin = _FIGURE.padding_share * span.max() + widening / 2
    return shown.min(axis=0) - margin, shown.max(axis=0) + margin


def _span(points: Array) -> Array:
    return points.max(axis=0) - points.min(axis=0)


def _add_labels_and_scale_bar(axes: Any, frame_id: str, width: float) -> None:
    """Label the axes, and add a scale bar of a round length up to a fifth of `width` metres."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    axes.set_xlabel(f"x in {escape_text(frame_id[:40])}, m", color=_GREY, fontsize=9)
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


def _wrapped_warnings(report: Report, figure_width: float) -> list[str]:
    """Break the report's warnings into lines that fit a figure of this many inches."""
    letters = int((figure_width - 2 * _FIGURE.left_margin) / _FIGURE.warning_letter_width)
    return [
        line
        for warning in report.warnings
        for line in textwrap.wrap(f"warning: {warning}", letters, break_on_hyphens=False)
    ]


def _add_heading(figure: Any, plan: Plan, report: Report, warning_lines: list[str]) -> None:
    """Write the verdict, the main figures and the warnings above the map."""
    spec = plan.spec
    fault_codes = ", ".join(dict.fromkeys(fault.code for fault in report.faults))
    verdict = f"NOT VALID ({fault_codes})" if fault_codes else "valid"
    if report.caveat:
        verdict += f", BUT {report.caveat}"
    # Rounded down, so that a plan that falls short never seems to reach its target.
    covered = math.floor(report.covered * 1000 + 1e-9) / 10
    nodes = format_count(report.nodes, "node")
    title = f"{nodes}, {covered:g}% of the floor {spec.k}-covered: {verdict}"
    radii = f"sensing {spec.sensing_radius:g} m, radio {spec.comm_radius:g} m"
    details = [
        f"sensors {report.sensors:,}, relays {report.relays:,}",
        f"cost {report.cost:g}" if spec.node_types else radii,
        f"floor {format_area(report.floor_area)}",
        f"left out {format_area(report.left_out_area)}",
        f"redundancy {report.redundancy:.2f}",
        f"good geometry on {report.good_geometry:.0%}",
    ]
    if plan.goals:
        details.append(f"holds off target {report.holds:.0%}")
    line = "  ·  ".join(details)

    width, height = figure.get_size_inches()
    left = _FIGURE.left_margin
    colour = "#16202c" if report.valid and not report.caveat else picture_network.ALARM_COLOUR
    # Each font shrinks if its line would otherwise run off the figure.
    size = min(13, 105 * (width - left) / len(title))
    figure.text(left / width, 1 - 0.42 / height, title, size=size, weight="bold", color=colour)
    size = min(8.5, 138 * (width - left) / len(line))
    figure.text(left / width, 1 - 0.7 / height, line, size=size, color=_GREY)
    for number, text in enumerate(warning_lines, 1):
        y = 1 - (0.73 + number * _FIGURE.warning_line_height) / height
        figure.text(left / width, y, escape_text(text), size=8.5, color=colour)
