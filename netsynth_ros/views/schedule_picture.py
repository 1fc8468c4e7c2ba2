"""Draw a schedule for printing: a map of each robot's trips, and the coverage over time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netsynth_ros.files.text import AnyPath
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Place, Point
from netsynth_ros.scheduling.schedule import Schedule, Trip
from netsynth_ros.scheduling.timeline import Timeline
from netsynth_ros.scheduling.travel import road_graph_of
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.site import Site
from netsynth_ros.views import colours
from netsynth_ros.views.figures import escape_text, new_figure, save_figure
from netsynth_ros.views.picture_map import known_outline

_WIDTH, _CHART_HEIGHT, _TALLEST_MAP = 12.0, 2.8, 9.0  # inches
_MOST_MAPS = 6  # a larger fleet shares one map, with a colour for each robot
_MOST_LABELS = 80  # goals on one map whose ids can still be read
_CLOSE_SHARE = 0.02  # of the map's longer side; labels that are closer would overlap
_LEGEND_BELOW = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.04),
    "ncol": 4,
    "fontsize": 7,
    "frameon": False,
}


class _Panel(NamedTuple):
    """One map of the picture: a storey, and the robots whose trips on it are drawn."""

    level: int
    robots: list[str]
    title: str


def save_schedule_picture(
    site: BuildingSite,
    schedule: Schedule,
    timeline: Timeline,
    depot: Place,
    title: str,
    path: AnyPath,
) -> None:
    """Draw the schedule, and write it in the format that the path's suffix selects."""
    from matplotlib.colors import TABLEAU_COLORS
    from matplotlib.lines import Line2D

    names, panels = site.building.names, _panels(site, list(schedule.trips))
    outlines = [known_outline(storey) for storey in site.sites]
    outlines[names.index(depot.storey)] = np.vstack([outlines[names.index(depot.storey)], depot.xy])
    limits = [(outline.min(axis=0) - 1, outline.max(axis=0) + 1) for outline in outlines]
    aspect = max((high - low)[1] / (high - low)[0] for low, high in limits)
    columns = min(len(panels), 3 if aspect > 1.2 else 2 if aspect > 0.4 else 1)
    rows = math.ceil(len(panels) / columns)
    height = min(_WIDTH / columns * aspect, _TALLEST_MAP) + 0.6
    figure = new_figure(_WIDTH, rows * height + _CHART_HEIGHT + 0.4, layout="constrained")
    figure.suptitle(escape_text(title), x=0.01, ha="left", fontweight="bold")
    cells = figure.add_gridspec(rows + 1, columns, height_ratios=[_CHART_HEIGHT, *[height] * rows])
    _draw_timeline(figure.add_subplot(cells[0, :]), timeline, site.plan.spec.k)
    for number, (level, robots, heading) in enumerate(panels):
        axes, (low, high) = (
            figure.add_subplot(cells[1 + number // columns, number % columns]),
            limits[level],
        )
        _draw_floor(axes, site.sites[level], depot.xy if depot.storey == names[level] else None)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set_title(escape_text(heading), loc="left", fontsize=10)
        own = {goal.id for goal in site.plans[level].goals}
        for name, colour in zip(robots, itertools.cycle(colours.ROBOT_COLOURS)):
            trips = [
                t._replace(stops=tuple(s for s in t.stops if s.goal in own))
                for t in schedule.trips[name]
            ]
            stops = sum(len(trip.stops) for trip in trips)
            has_labels = len(robots) == 1 and 0 < stops <= _MOST_LABELS
            palette = list(TABLEAU_COLORS) if len(robots) == 1 else [colour]
            _draw_trips(axes, site, level, depot, trips, palette, has_labels)
            if has_labels:
                axes.legend(**_LEGEND_BELOW)
        if 1 < len(robots) <= len(colours.ROBOT_COLOURS):
            keys = [Line2D([], [], color=colour) for colour in colours.ROBOT_COLOURS[: len(robots)]]
            axes.legend(keys, [escape_text(name) for name in robots], **_LEGEND_BELOW)
    save_figure(figure, path)


def _panels(site: BuildingSite, robots: list[str]) -> list[_Panel]:
    """Choose a map for each storey of a building, or else for each robot if there are few."""
    shared = ", each robot in one colour" if len(robots) > 1 else ""
    if not site.building.is_single_map:
        return [_Panel(n, robots, name + shared) for n, name in enumerate(site.building.names)]
    if len(robots) > _MOST_MAPS:
        return [_Panel(0, robots, f"all trips{shared}")]
    return [_Panel(0, [name], name) for name in robots]


def _draw_timeline(axes: Any, timeline: Timeline, k: int) -> None:
    minutes = timeline.times / 60
    axes.step(minutes, 100 * timeline.seen, where="post", label="seen by a sensor", lw=2)
    if k > 1:
        axes.step(minutes, 100 * timeline.k_seen, where="post", label=f"seen by {k} sensors", lw=2)
    axes.set(xlim=(0, max(minutes[-1], 1) * 1.01), ylim=(0, 101))
    axes.set(xlabel="minutes", ylabel="floor, %")
    axes.legend(loc="lower right", frameon=False)
    axes.grid(color="#e3e6ea")
    axes.spines[["top", "right"]].set_visible(False)


def _draw_floor(axes: Any, site: Site, depot: Point | None) -> None:
    from matplotlib.transforms import Affine2D

    grid = site.grid
    shade = np.where(site.free, np.uint8(255), np.where(grid.cells < 0, 235, 110).astype(np.uint8))
    to_map = Affine2D().scale(grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2])
    extent = 0, shade.shape[1], 0, shade.shape[0]
    style = {"cmap": "gray", "vmin": 0, "vmax": 255, "origin": "lower"}
    axes.imshow(shade, extent=extent, transform=to_map + axes.transData, **style)
    if depot:
        axes.plot(*depot, "s", color="black", markersize=7, zorder=5)
        axes.annotate(
            "depot", depot, xytext=(6, 4), textcoords="offset points", fontsize=8, zorder=5
        )
    axes.tick_params(labelsize=7)


def _draw_trips(
    axes: Any,
    site: BuildingSite,
    level: int,
    depot: Place,
    trips: Sequence[Trip],
    palette: Sequence[Any],
    has_labels: bool,
) -> None:
    """Draw each trip from its first goal to its last, and its way out from the depot faintly."""
    places = {goal.id: (goal.x, goal.y) for goal in site.plans[level].goals}
    for trip, colour in zip((trip for trip in trips if trip.stops), itertools.cycle(palette)):
        stops = np.array([places[stop.goal] for stop in trip.stops])
        if depot.storey == site.building.names[level]:
            way_out = _route(site, level, np.array([depot.xy, stops[0]]))
            axes.plot(*way_out.T, color=colour, lw=0.7, ls=":")
        axes.plot(*_route(site, level, stops).T, color=colour, lw=1.2, label=f"trip {trip.number}")
        axes.plot(*stops.T, "o", color=colour, markersize=4 if has_labels else 1.5)
        for names, place in _labels(trip, stops, axes) if has_labels else ():
            offset = {"xytext": (4, 2), "textcoords": "offset points"}
            axes.annotate(escape_text(names), place, fontsize=6, **offset)


def _labels(trip: Trip, places: Array, axes: Any) -> list[tuple[str, Array]]:
    """Return the labels of a trip's stops. Stops that follow each other closely share one."""
    close = _CLOSE_SHARE * max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()))
    labels: list[tuple[str, Array]] = []
    for stop, place in zip(trip.stops, places):
        if labels and math.dist(labels[-1][1], place) < close:
            labels[-1] = f"{labels[-1][0]} {stop.goal}", labels[-1][1]
        else:
            labels.append((stop.goal, place))
    return labels


def _route(site: BuildingSite, level: int, stops: Array) -> Array:
    storey = site.sites[level]
    roads, cells = road_graph_of(storey, len(site.plan.nodes)), storey.grid.to_cells(stops)
    legs = [roads.path(start, end) for start, end in itertools.pairwise(cells)]
    return storey.grid.to_world(np.vstack([cells[:1], *legs]))
