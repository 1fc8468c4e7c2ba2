"""What surrounds the maps in a picture: the heading, the axes, the scale bar and the legend."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.model.formatting import floor_percent, format_area, format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.site import Site
from netsynth_ros.views import colours, picture_map, picture_network
from netsynth_ros.views.figures import escape_text, new_figure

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


class Frame:
    """A figure with a heading, and with room for maps under it.

    Attributes:
        figure: The Matplotlib figure.
    """

    def __init__(self, plan: Plan, report: Report, width: float, height: float) -> None:
        """`width` and `height` are the inches that the maps need."""
        self._frame_id, self._width = plan.frame_id, width
        figure_width = max(width, _FIGURE.min_width) + _FIGURE.left_margin + _FIGURE.right_margin
        warning_lines = _wrapped_warnings(report, figure_width)
        self._top = _FIGURE.top_margin + len(warning_lines) * _FIGURE.warning_line_height
        figure_height = max(height, _FIGURE.min_height) + _FIGURE.bottom_margin + self._top
        self._size = np.array([figure_width, figure_height])
        self.figure = new_figure(figure_width, figure_height)
        _add_heading(self.figure, plan, report, warning_lines)

    def add_map(
        self, corner: tuple[float, float], low: Array, high: Array, inches_per_metre: float
    ) -> Any:
        """Add and return axes that show the metres from `low` to `high`.

        `corner` is their top left one, in inches to the right of and below that of the maps' room.
        """
        size = (high - low) * inches_per_metre
        left, bottom = (
            _FIGURE.left_margin + corner[0],
            self._size[1] - self._top - corner[1] - size[1],
        )
        box = np.array([left, bottom, *size]) / np.tile(self._size, 2)
        axes = self.figure.add_axes(box.tolist(), facecolor=colours.CELL_STYLES[colours.UNKNOWN][0])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", autoscale_on=False)
        _label_axes(axes, self._frame_id)
        return axes

    def add_legend(self, handles: Sequence[Any]) -> None:
        """Add the legend beside the maps, and a scale bar to the last of them."""
        axes = self.figure.axes[-1]
        _add_scale_bar(axes, float(np.ptp(axes.get_xlim())))
        corner = (
            np.array([_FIGURE.left_margin + self._width, self._size[1] - self._top]) / self._size
        )
        self.figure.axes[0].legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=tuple(corner),
            bbox_transform=self.figure.transFigure,
            borderaxespad=0.8,
            borderpad=0,
            frameon=False,
            fontsize=9,
            labelspacing=0.65,
        )


def map_side(report: Report) -> float:
    """Return the inches for the longer side of a single map."""
    return _FIGURE.large_map_side if report.nodes >= _FIGURE.large_plan_nodes else _FIGURE.map_side


def draw_site(axes: Any, site: Site, plan: Plan, inches_per_metre: float) -> list[Any]:
    """Draw a map with a plan that has a report, and return the legend's handles."""
    assert plan.report is not None
    spacing = math.sqrt(plan.report.floor_area / max(plan.report.nodes, 1)) * inches_per_metre
    inches = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) * inches_per_metre
    return [
        *picture_network.draw_nodes(axes, plan, spacing, 1 / inches_per_metre),
        *picture_network.draw_links(axes, plan, spacing),
        *picture_map.draw_map(axes, site, plan, round(inches * axes.figure.dpi)),
    ]


def view_limits(outline: Array, plan: Plan) -> tuple[Array, Array]:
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


def _label_axes(axes: Any, frame_id: str) -> None:
    axes.set_xlabel(f"x in {escape_text(frame_id[:40])}, m", color=_GREY, fontsize=9)
    axes.set_ylabel("y, m", color=_GREY, fontsize=9)
    axes.tick_params(colors=_GREY, labelsize=8)
    axes.spines[:].set_color("#b9c0c9")


def _add_scale_bar(axes: Any, width: float) -> None:
    """Add a scale bar of a round length, up to a fifth of `width` metres."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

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
    covered = floor_percent(report.covered)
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
