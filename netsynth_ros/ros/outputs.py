"""The synthesis node's latched topics. Each is sent only when what it shows has changed."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from geometry_msgs.msg import PoseArray
from nav_msgs.msg import OccupancyGrid

from netsynth_ros import msg
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.files.plan_file import plan_to_json
from netsynth_ros.model.building import Building
from netsynth_ros.ros import conversions, names
from netsynth_ros.ros.runtime import LATCHED, SteppedNode
from netsynth_ros.ros.trip_conversions import position_extras, trips_message
from netsynth_ros.ros.views import Views

_CHECK_PATIENCE = 1.5  # seconds that the bulky topics wait for a verdict
_FLEET_PERIOD = 0.25  # seconds between two looks at the fleet, and at the views that are waiting
_POSITION_PERIOD = 5.0  # the least seconds before the trips are sent only because robots have moved
_LULL = 0.025  # seconds without a service call, for which a slow message waits
_THROTTLE = 15  # times the time to build an unchecked plan's message, before another is sent


class Outputs:
    """The plan and the goals go out at once. The bulky rest waits, so that repairs come first."""

    def __init__(self, node: SteppedNode, manager: MissionManager) -> None:
        self._node, self._manager = node, manager
        self._state = node.create_publisher(msg.MissionState, names.STATE_TOPIC, LATCHED)
        self._plan = node.create_publisher(msg.Plan, "netsynth/plan", LATCHED)
        self._goals = node.create_publisher(PoseArray, "netsynth/goals", LATCHED)
        self._links = node.create_publisher(msg.LinkGraph, names.LINKS_TOPIC, LATCHED)
        self._coverage = node.create_publisher(OccupancyGrid, "netsynth/coverage", LATCHED)
        self._trips = node.create_publisher(msg.Trips, names.TRIPS_TOPIC, LATCHED)
        self._views = Views(node, manager)
        self._last: dict[str, Any] = {}
        self._messages: dict[str, dict[Hashable, Any]] = {}
        self._bulk_due: float | None = None
        self._bulk_seconds = self._throttled_until = self._fleet_due = 0.0
        self._plan_seconds = self._published_at = self._positions_due = 0.0

    def publish(self, last_call: float) -> None:
        """Send whatever is new. `last_call` is the steady time of the latest service call."""
        now = time.monotonic()
        # A robot claims right after it reports. If sending is slow, that claim goes first.
        is_busy = self._plan_seconds > _LULL and now < last_call + _LULL
        if not is_busy or now > self._published_at + _CHECK_PATIENCE:
            self._published_at = now
            self._publish()

    def _publish(self) -> None:
        mission = self._manager.mission
        record, status = mission.record, mission.status
        version = (record.id, record.revision)
        if self._is_new("state", version):
            self._state.publish(msg.MissionState(plan=plan_to_json(mission.plan)))
        if not mission.plan.nodes and mission.check is None and not self._last.get("plan"):
            return  # a first message with no plan in it would only mislead
        # A very large plan is slow to send, and would hold up the very check that it waits for.
        is_throttled = status == "checking" and self._last.get("status") == status
        if is_throttled and time.monotonic() < self._throttled_until:
            return
        if self._is_new("plan", (version, status, mission.check, mission.held)):
            started, self._last["status"] = time.thread_time(), status
            self._publish_goals(mission)
            self._publish_plan(mission, status)
            self._plan_seconds = time.thread_time() - started
            self._throttled_until = time.monotonic() + _THROTTLE * self._plan_seconds
            self._bulk_due = self._bulk_due or time.monotonic() + 3 * self._bulk_seconds
        patience = _CHECK_PATIENCE * (status == "checking")
        if self._bulk_due and (started := time.monotonic()) >= self._bulk_due + patience:
            self._publish_bulk(mission)
            self._bulk_due, self._bulk_seconds = None, time.monotonic() - started
        if time.monotonic() >= self._fleet_due:
            self._fleet_due = time.monotonic() + _FLEET_PERIOD
            self._publish_trips(mission)
            self._views.publish()

    def _publish_trips(self, mission: Mission) -> None:
        message = trips_message(mission.dispatcher, mission.plan, mission.record.id)
        ages = {robot.name: robot.silence for robot in mission.dispatcher.fleet}
        positions = position_extras(mission.dispatcher)
        has_moved = time.monotonic() >= self._positions_due and positions != self._last.get("at")
        # It is compared before the stamp, the ages and the positions go in.
        if self._is_new("trips", message) or has_moved:
            self._last["at"], self._positions_due = positions, time.monotonic() + _POSITION_PERIOD
            message = copy.deepcopy(message)
            message.header = self._node.header(mission.plan.frame_id)
            for robot in message.robots:
                robot.seconds_since_heard = ages[robot.robot]
                robot.extra = [*robot.extra, *positions.get(robot.robot, ())]
            self._trips.publish(message)

    def _publish_goals(self, mission: Mission) -> None:
        plan = mission.plan
        waiting = {node.id: node for node in plan.goals}
        if mission.check is None:
            return
        if mission.hindrance:
            waiting = {}
        ordered = [waiting[name] for name in mission.check.result.order if name in waiting]
        held = mission.held
        ordered.sort(key=lambda node: (node.state != "claimed", node.id in held))
        poses = [(node.storey, node.x, node.y, node.yaw) for node in ordered]
        # New goals wait for the verifier, which also gives them their place in the order.
        if len(ordered) == len(waiting) and self._is_new("goals", poses):
            storey = Building.of(mission.check.task.grid).storey
            messages = self._reused(
                "goals",
                poses,
                lambda on, *pose: conversions.building_pose_message(storey(on), *pose),
            )
            self._goals.publish(PoseArray(header=self._node.header(plan.frame_id), poses=messages))

    def _publish_plan(self, mission: Mission, status: str) -> None:
        plan, record, report = mission.plan, mission.record, mission.report()
        critical, held = set(report.critical_nodes), mission.held
        if self._is_new("spec", plan.spec):
            self._messages.pop("nodes", None)
        nodes = self._reused(
            "nodes",
            ((node, report.hops.get(node.id, -1), node.id in critical) for node in plan.nodes),
            lambda node, *figures: conversions.node_message(node, plan.spec, *figures),
        )
        extra = {"held": [goal.id for goal in plan.planned if goal.id in held]}
        if plan.spec.base_storey:
            extra["unreachable_storeys"] = [spot.storey for spot in plan.unreachable]
        self._plan.publish(
            msg.Plan(
                header=self._node.header(plan.frame_id),
                mission=record.id,
                revision=record.revision,
                status=getattr(msg.Plan, f"STATUS_{status.upper()}"),
                nodes=nodes,
                unreachable=[
                    msg.Spot(x=spot.x, y=spot.y, radius=spot.radius) for spot in plan.unreachable
                ],
                spec=conversions.key_values(vars(plan.spec)),
                report=conversions.report_message(
                    report, mission.verified and not mission.map_problem
                ),
                extra=conversions.key_values(extra),
            )
        )

    def _publish_bulk(self, mission: Mission) -> None:
        plan, check, report = mission.plan, mission.check, mission.report(with_links=True)
        header = self._node.header(plan.frame_id)
        if check and self._is_new("check", check):
            known = set(report.measured_links)
            keys = ((*link, link[:2] in known) for link in report.links)
            links = self._reused("links", keys, _link_message)
            field = {"missing": report.missing_links, "measured": check.task.plan.measured}
            extra = conversions.key_values(field) if field["measured"] else []
            revision = check.task.plan.mission["revision"]
            coverage = check.result.storeys[plan.spec.base_storey or ""].coverage
            self._links.publish(
                msg.LinkGraph(header=header, revision=revision, links=links, extra=extra)
            )
            if self._is_new("coverage", coverage):
                self._coverage.publish(conversions.grid_message(header, coverage, coverage.cells))
        self._views.redraw()
        self._fleet_due = 0.0
        self._manager.save_report()

    def _is_new(self, name: str, value: Any) -> bool:
        """Remember the value under this name, and return whether it differs from the last."""
        before, self._last[name] = self._last.get(name), value
        return bool(before != value)

    def _reused(self, name: str, keys: Iterable[Any], make: Callable[..., Any]) -> list[Any]:
        """Return `make(*key)` for each key. Building is slow, so the last call's are reused."""
        old, listed = self._messages.get(name, {}), list(keys)
        messages = [old.get(key) or make(*key) for key in listed]
        self._messages[name] = dict(zip(listed, messages))
        return messages


def _link_message(a: str, b: str, length: float, margin: float, is_measured: bool) -> msg.Link:
    extra = conversions.key_values({"measured": True}) if is_measured else []
    return msg.Link(a=a, b=b, length=length, margin=margin, extra=extra)
