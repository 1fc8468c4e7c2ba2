"""The synthesis node's topics for RViz, which may be at the far end of a thin link.

The picture is split by how often its parts change, and each part is sent only when it has. Every
message is whole for its part, so a late joiner gets everything from the latched ones.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.model.grid import Grid, Raster
from netsynth_ros.ros import conversions
from netsynth_ros.ros.fleet_markers import fleet_markers
from netsynth_ros.ros.markers import floor_markers, id_markers, plan_markers, status_marker
from netsynth_ros.ros.runtime import LATCHED, SteppedNode
from netsynth_ros.views import colours


@dataclass(frozen=True)
class ViewParameters:
    """How seldom the parts of the picture are sent. Times are seconds.

    Attributes:
        burst_time: A topic may send this long's worth of `view_rate` at once.
        findings_period: The least time between messages on the findings, while goals remain and
            nothing is lost.
        fleet_period: The least time between messages on the fleet that only move the robots.
        floor_share: The floor is sent again once it, or its blind part, changes by this share.
        floor_period: Smaller changes of the floor wait this long, or for the last goal.
    """

    burst_time: float = 5.0
    findings_period: float = 20.0
    fleet_period: float = 5.0
    floor_share: float = 0.02
    floor_period: float = 600.0


_VIEWS = ViewParameters()
_MARKER_BYTES, _POINT_BYTES = 250, 24  # on the wire


class _Topic:
    """A latched topic of markers that keeps to a mean rate, with a token bucket.

    Attributes:
        shown: The key of what was sent last.
    """

    def __init__(self, node: SteppedNode, name: str, rate: Callable[[], float]) -> None:
        """`rate` returns the kB a second that the topic may take."""
        self.shown: Any = None
        self._node, self._rate = node, rate
        self._publisher = node.create_publisher(MarkerArray, f"netsynth/{name}", LATCHED)
        self._sent_at = self._paid_until = -np.inf
        self._was_watched = False

    @property
    def is_watched(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    @property
    def age(self) -> float:
        return time.monotonic() - self._sent_at

    @property
    def is_ready(self) -> bool:
        """Whether the rate allows a message now. A first subscriber does not have to wait."""
        was_watched, self._was_watched = self._was_watched, self.is_watched
        if self._was_watched and not was_watched:
            self._paid_until = -np.inf
        return time.monotonic() >= self._paid_until

    def show(self, key: Any, build: Callable[[], list[Marker]]) -> None:
        """Send the markers for this key, unless they were sent last or it is too soon."""
        now = time.monotonic()
        if not self.is_ready or key is self.shown:
            return
        if key != self.shown:
            markers, stamp = build(), self._node.header("").stamp
            self._publisher.publish(MarkerArray(markers=[_stamped(m, stamp) for m in markers]))
            size = sum(_MARKER_BYTES + _POINT_BYTES * len(marker.points) for marker in markers)
            seconds = size / 1000 / self._rate()
            self._paid_until = max(self._paid_until, now - _VIEWS.burst_time) + seconds
            self._sent_at = now
        self.shown = key


class Views:
    """All but `netsynth/markers` are slow to build or to compare, and wait for a subscriber."""

    def __init__(self, node: SteppedNode, manager: MissionManager) -> None:
        self._manager = manager
        names = (
            "markers",
            "floor",
            "ids",
            "view/nodes",
            "view/findings",
            "view/links",
            "view/fleet",
        )
        (
            self._whole,
            self._floor,
            self._ids,
            self._nodes,
            self._findings,
            self._links,
            self._fleet,
        ) = (_Topic(node, name, lambda: manager.settings["view_rate"]) for name in names)
        self._node = node
        self._map = node.create_publisher(OccupancyGrid, "netsynth/view/map", LATCHED)
        self._shown_map: Grid | None = None
        self._mapped_classes: Raster | None = None
        self._drawn: list[Marker] = []
        self._drawings, self._drawn_check = 0, manager.mission.check
        self._parts: dict[_Topic, list[Marker]] = {}
        self._compared_floor: tuple[Any, Any, bool] = None, None, False
        self._event: Any = None

    def redraw(self) -> None:
        """Note that the plan has changed. It is drawn when a topic next needs it."""
        self._drawings, self._drawn = self._drawings + 1, []

    def publish(self) -> None:
        """Send the parts that have changed, as far as their rates allow."""
        mission = self._manager.mission
        plan, header = mission.plan, Header(frame_id=mission.plan.frame_id)
        if not self._drawings:
            return
        # Any new drawing counts as a change here, since comparing all the links would be slow.
        self._whole.show(self._drawings, self._whole_picture)
        for topic in (self._nodes, self._links):
            if topic.is_watched and topic.is_ready:
                topic.show(self._part(topic), self._part(topic).copy)
        if self._findings.is_watched and self._findings.is_ready:
            self._show_findings()
        if self._ids.is_watched:
            labels = [(node.id, node.x, node.y) for node in plan.nodes]
            self._ids.show(labels, lambda: id_markers(header, plan).markers)
        classes = mission.check and mission.check.result.cell_classes
        if classes and self._floor.is_watched and self._is_floor_due(classes):
            self._floor.show(classes, lambda: floor_markers(header, classes).markers)
        if classes and self._map.get_subscription_count():
            self._show_map(self._floor.shown if self._floor.is_watched else classes)
        if self._fleet.is_watched:
            self._show_fleet(header)

    def _whole_picture(self) -> list[Marker]:
        manager, header = self._manager, Header(frame_id=self._manager.mission.plan.frame_id)
        return [*self._part(None), *self._status(header, manager.node_counts, manager.health()[1])]

    def _part(self, topic: _Topic | None) -> list[Marker]:
        """Return the plan's markers for a topic, or all of them."""
        if not self._drawn:
            mission = self._manager.mission
            header, report = Header(frame_id=mission.plan.frame_id), mission.report(with_links=True)
            self._drawn = list(plan_markers(header, mission.plan, report).markers)
            self._drawn_check = mission.check
            self._parts = {self._nodes: [], self._findings: [], self._links: []}
            for marker in self._drawn:
                self._parts[self._topic_for(marker.ns)].append(marker)
        return self._parts[topic] if topic else self._drawn

    def _topic_for(self, namespace: str) -> _Topic:
        if namespace in ("links/deployed", "links/planned"):
            return self._links
        return (
            self._nodes if namespace.startswith(("sensors", "relays", "base")) else self._findings
        )

    def _show_findings(self) -> None:
        mission, topic = self._manager.mission, self._findings
        plan = mission.plan
        event = mission.grid, plan.spec, plan.unreachable, plan.measured, plan.lost, plan.next_id
        if event != self._event or not plan.goals or topic.age > _VIEWS.findings_period:
            topic.show(self._part(topic), self._part(topic).copy)
            # An event stands until the findings of its check have gone out.
            if mission.verified and self._drawn_check is mission.check:
                self._event = event

    def _is_floor_due(self, classes: Raster) -> bool:
        shown = self._floor.shown
        if not self._manager.mission.plan.goals or self._floor.age > _VIEWS.floor_period:
            return True
        if self._compared_floor[0] is not shown or self._compared_floor[1] is not classes:
            self._compared_floor = shown, classes, _differs_much(shown, classes)
        return self._compared_floor[2]

    def _show_map(self, classes: Raster | None) -> None:
        """Send the walls under the floor, as coarse as that is and so no more often."""
        if classes is None or classes is self._mapped_classes:
            return
        cells = np.select(
            [classes.cells == colours.WALL, classes.cells == colours.UNKNOWN], [100, -1]
        )
        coarse = Grid(cells, classes.resolution, classes.origin)
        if coarse != self._shown_map:
            header = self._node.header(self._manager.mission.plan.frame_id)
            self._map.publish(conversions.grid_message(header, coarse, coarse.cells))
        self._shown_map, self._mapped_classes = coarse, classes

    def _show_fleet(self, header: Header) -> None:
        manager = self._manager
        dispatcher, plan = manager.dispatcher, manager.mission.plan
        news = [(r.name, r.trip, r.is_silent) for r in dispatcher.fleet], manager.mission.status
        before = self._fleet.shown
        is_news = manager.mission.status != "checking" and (not before or before[0] != news)
        if is_news or self._fleet.age > _VIEWS.fleet_period:
            words = manager.node_counts, manager.health()[1], manager.progress
            self._fleet.show(
                (news, words, dispatcher.positions, dispatcher.trips.depot),
                lambda: [*fleet_markers(header, dispatcher, plan), *self._status(header, *words)],
            )

    def _status(self, header: Header, *words: str) -> list[Marker]:
        check, text = self._manager.mission.check, "; ".join(filter(None, words))
        return [status_marker(header, text, check.result.cell_classes)] if check else []


def _stamped(marker: Marker, stamp: Any) -> Marker:
    """Return a copy with this stamp. The original keeps none, so that it can be compared."""
    copied = copy.copy(marker)
    copied.header = Header(stamp=stamp, frame_id=marker.header.frame_id)
    return copied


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
