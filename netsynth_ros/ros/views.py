"""The synthesis node's topics for RViz, which may be at the far end of a thin link.

The picture is split by how often its parts change, and each part is sent only when it has. Every
message is whole for its part, so a late joiner gets everything from the latched ones.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.model.building import NO_MAP, Building, Storey
from netsynth_ros.model.finding import join_findings
from netsynth_ros.model.grid import Grid, Raster
from netsynth_ros.model.limits import MAX_STOREYS
from netsynth_ros.model.storey_parts import plan_on, report_on
from netsynth_ros.ros import conversions
from netsynth_ros.ros.fleet_markers import fleet_markers
from netsynth_ros.ros.marker_topic import MarkerTopic
from netsynth_ros.ros.markers import floor_markers, id_markers, plan_markers, status_marker
from netsynth_ros.ros.runtime import LATCHED, SteppedNode
from netsynth_ros.ros.storey_markers import on_storeys, uplink_markers
from netsynth_ros.views import colours


@dataclass(frozen=True)
class ViewParameters:
    """How seldom the parts of the picture are sent. Times are seconds.

    Attributes:
        findings_period: The least time between messages on the findings, while goals remain and
            nothing is lost.
        fleet_period: The least time between messages on the fleet that only move the robots.
        floor_share: The floor is sent again once it, or its blind part, changes by this share.
        floor_period: Smaller changes of the floor wait this long, or for the last goal.
    """

    findings_period: float = 20.0
    fleet_period: float = 5.0
    floor_share: float = 0.02
    floor_period: float = 600.0


_VIEWS = ViewParameters()


class _Drawing:
    """The plan as it was at one moment. It is drawn when a topic first needs it."""

    def __init__(self, mission: Mission) -> None:
        self.check = mission.check
        self._mission = mission

    @functools.cached_property
    def markers(self) -> list[Marker]:
        mission, self.check = self._mission, self._mission.check
        plan, report = mission.plan, mission.report(with_links=True)
        header, building = Header(frame_id=plan.frame_id), _building_of(mission)

        def draw(storey: Storey) -> Iterable[Marker]:
            part = plan_on(plan, storey)
            return plan_markers(header, part, report_on(report, part, storey.name)).markers  # type: ignore[no-any-return]

        return [*on_storeys(building, draw), *uplink_markers(header, building, plan, report)]

    @functools.cached_property
    def parts(self) -> dict[str, list[Marker]]:
        """The markers, split into "nodes", "links" and "findings"."""
        parts: dict[str, list[Marker]] = {"nodes": [], "links": [], "findings": []}
        for marker in self.markers:
            is_node = marker.ns.startswith(("sensors", "relays", "base"))
            is_link = marker.ns.startswith(("links/deployed", "links/planned"))
            parts["nodes" if is_node else "links" if is_link else "findings"].append(marker)
        return parts


class Views:
    """The parts are slow to build or to compare, so each waits for a subscriber."""

    def __init__(self, node: SteppedNode, manager: MissionManager) -> None:
        def topic(name: str) -> MarkerTopic:
            return MarkerTopic(node, name, lambda: manager.settings["view_rate"])

        self._node, self._manager = node, manager
        self._floor, self._ids = topic("floor"), topic("ids")
        self._parts = {name: topic(f"view/{name}") for name in ("nodes", "links")}
        self._findings, self._fleet = topic("view/findings"), topic("view/fleet")
        self._map = node.create_publisher(OccupancyGrid, "netsynth/view/map", LATCHED)
        self._shown_map: Grid | None = None
        self._drawing: _Drawing | None = None
        self._event: Any = None  # the latest of which the findings have been sent

    def redraw(self) -> None:
        """Note that the plan has changed."""
        self._drawing = _Drawing(self._manager.mission)

    def publish(self) -> None:
        """Send the parts that have changed, as far as their rates allow."""
        mission, drawing = self._manager.mission, self._drawing
        if not drawing:
            return
        header = Header(frame_id=mission.plan.frame_id)
        for name, topic in self._parts.items():
            if topic.is_watched and topic.is_ready:
                topic.show(drawing.parts[name], drawing.parts[name].copy)
        if self._findings.is_watched and self._findings.is_ready:
            self._show_findings(drawing)
        if self._ids.is_watched:
            self._show_ids(header)
        if mission.check:
            self._show_floor(
                header, {n: s.cell_classes for n, s in mission.check.result.storeys.items()}
            )
        if self._fleet.is_watched:
            self._show_fleet(header)

    @property
    def _words(self) -> tuple[str, str]:
        return self._manager.node_counts, join_findings(self._manager.health())

    def _show_findings(self, drawing: _Drawing) -> None:
        mission, topic = self._manager.mission, self._findings
        plan = mission.plan
        event = mission.grid, plan.spec, plan.unreachable, plan.measured, plan.lost, plan.next_id
        if event != self._event or not plan.goals or topic.age > _VIEWS.findings_period:
            topic.show(drawing.parts["findings"], drawing.parts["findings"].copy)
            # An event stands until the findings of its check have gone out.
            if mission.verified and drawing.check is mission.check:
                self._event = event

    def _show_ids(self, header: Header) -> None:
        mission = self._manager.mission

        def build() -> list[Marker]:
            labels = on_storeys(
                _building_of(mission), lambda s: id_markers(header, plan_on(mission.plan, s))
            )
            return [Marker(header=header, action=Marker.DELETEALL), *labels]

        self._ids.show([(node.id, node.place) for node in mission.plan.nodes], build)

    def _show_floor(self, header: Header, classes: dict[str, Raster]) -> None:
        """Send the floor if it has changed enough, and the walls under it no more often."""
        mission, topic = self._manager.mission, self._floor
        building, shown = _building_of(mission), topic.shown or {}

        def draw(storey: Storey) -> Iterable[Marker]:
            return floor_markers(header, classes[storey.name], with_walls=bool(storey.name)).markers  # type: ignore[no-any-return]

        if topic.is_watched and (
            not mission.plan.goals
            or topic.age > _VIEWS.floor_period
            or any(_differs_much(shown.get(name), cells) for name, cells in classes.items())
        ):
            topic.show(classes, lambda: on_storeys(building, draw))
        under = (topic.shown or {} if topic.is_watched else classes).get("")  # only of a single map
        if (
            under
            and self._map.get_subscription_count()
            and (walls := _walls(under)) != self._shown_map
        ):
            self._shown_map = walls
            stamped = self._node.header(header.frame_id)
            self._map.publish(conversions.grid_message(stamped, walls, walls.cells))

    def _show_fleet(self, header: Header) -> None:
        manager = self._manager
        dispatcher, mission = manager.dispatcher, manager.mission
        news = [(r.name, r.trip, r.is_silent, r.region) for r in dispatcher.fleet], mission.status
        before = self._fleet.shown
        is_news = mission.status != "checking" and (not before or before[0] != news)
        if not is_news and self._fleet.age <= _VIEWS.fleet_period:
            return
        words = *self._words, manager.describe_progress(manager.robots)

        def build() -> list[Marker]:
            robots = on_storeys(
                _building_of(mission),
                lambda s: fleet_markers(header, dispatcher, mission.plan, s.name),
            )
            return [*robots, *self._status(header, *words)]

        self._fleet.show((news, words, dispatcher.positions, dispatcher.trips.depot), build)

    def _status(self, header: Header, *words: str) -> list[Marker]:
        """Write the words above the map, or above the top storey."""
        check, text = self._manager.mission.check, "; ".join(filter(None, words))
        if not check:
            return []
        top = Building(Building.of(check.task.grid).storeys[-1:])
        classes = check.result.storeys[top.names[0]].cell_classes
        return on_storeys(top, lambda storey: [status_marker(header, text, classes)])


def _building_of(mission: Mission) -> Building:
    return Building.of(mission.building or mission.grid or NO_MAP)


@functools.lru_cache(maxsize=1)
def _walls(classes: Raster) -> Grid:
    cells = np.select([classes.cells == colours.WALL, classes.cells == colours.UNKNOWN], [100, -1])
    return Grid(cells, classes.resolution, classes.origin)


@functools.lru_cache(maxsize=MAX_STOREYS)
def _differs_much(before: Raster | None, after: Raster) -> bool:
    """Return whether the walls have moved, or much more or less of the floor is covered.

    Placement errors shift small blind spots all the time, so only the areas of those count.
    """
    if before is None or (before.cells.shape, before.origin) != (after.cells.shape, after.origin):
        return True
    old, new = (np.bincount(r.cells.ravel(), minlength=colours.WALL + 1) for r in (before, after))
    blind = slice(colours.POOR_GEOMETRY, colours.WALL)
    floor = slice(colours.COVERED_2K, colours.WALL)
    changes = [abs((new - old)[classes].sum()) for classes in (blind, floor)]
    moved = np.count_nonzero((before.cells == colours.WALL) != (after.cells == colours.WALL))
    return bool(max(*changes, moved) > _VIEWS.floor_share * new[floor].sum())
