"""Lay out the picture of a building: a panel for each storey, all to one scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsynth_ros.model.formatting import floor_percent, format_area, format_count
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.model.storey_parts import report_on
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.views import colours, picture_frame, picture_map, picture_network
from netsynth_ros.views.figures import escape_text


@dataclass(frozen=True)
class PanelParameters:
    """The layout of the panels. Lengths are inches."""

    side: float = 6.0  # the longer side of the largest storey
    gap: float = 0.75  # between two panels, for a title and the axes' labels
    aspect: float = 1.3  # the width over the height that all panels together should have


_PANELS = PanelParameters()


def draw_building(site: BuildingSite, report: Report) -> Any:
    """Return the figure. Each storey is drawn in its own map frame, and the lowest comes first."""
    names, count = site.building.names, len(site.sites)
    parts = [replace(p, report=report_on(report, p, name)) for name, p in zip(names, site.plans)]
    outlines = map(picture_map.known_outline, site.sites)
    limits = [picture_frame.view_limits(outline, part) for outline, part in zip(outlines, parts)]
    span = np.max([high - low for low, high in limits], axis=0)
    inches_per_metre = _PANELS.side / span.max()
    pitch = span * inches_per_metre + _PANELS.gap
    columns = min(max(round(math.sqrt(count * _PANELS.aspect * pitch[1] / pitch[0])), 1), count)
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    frame = picture_frame.Frame(
        site.plan, report, columns * pitch[0] - _PANELS.gap, rows * pitch[1]
    )

    legend: dict[str, Any] = {}
    for level, (low, high) in enumerate(limits):
        row, column = divmod(level, columns)
        corner = column * pitch[0], row * pitch[1] + _PANELS.gap / 2
        axes = frame.add_map(corner, low, high, inches_per_metre)
        handles = picture_frame.draw_site(axes, site.sites[level], parts[level], inches_per_metre)
        for handle in (*handles, *_draw_connections(axes, site, parts[level], names[level])):
            # The count in "sensor, planned (51)" is of one storey, so the legend leaves it out.
            handle.set_label(handle.get_label().partition(" (")[0])
            legend.setdefault(handle.get_label(), handle)
        axes.set_title(_title(parts[level], names[level]), loc="left", fontsize=10, weight="bold")
    frame.add_legend(list(legend.values()))
    return frame.figure


def _title(part: Plan, name: str) -> str:
    assert part.report is not None
    if not part.report.floor_area:
        return f"{escape_text(name[:40])}: no robot can reach it"
    covered = floor_percent(part.report.covered)
    nodes, area = format_count(len(part.live), "node"), format_area(part.report.floor_area)
    return f"{escape_text(name[:40])}: {nodes}, {covered:g}% of {area}"


def _draw_connections(axes: Any, site: BuildingSite, part: Plan, name: str) -> list[Any]:
    """Mark a storey's stops, and the nodes that have its strongest links towards the base."""
    assert part.report is not None
    handles = []
    style = {"linestyle": "", "mfc": "none", "mew": 1.6, "zorder": 7}
    stops = [(c.name, s.xy) for c in site.building.connections for s in c.stops if s.storey == name]
    for connection, xy in stops:
        handles += axes.plot(*xy, marker="s", ms=10, mec=colours.STOP_COLOUR, label="stop", **style)
        picture_network.label_point(axes, connection, xy, colours.STOP_COLOUR)
    carriers = {link.a for storey in part.report.storeys for link in storey.uplinks}
    if points := [(node.x, node.y) for node in part.live if node.id in carriers]:
        label, colour = "link to another storey", colours.UPLINK_COLOUR
        handles += axes.plot(*zip(*points), marker="D", ms=9, mec=colour, label=label, **style)
    return handles
