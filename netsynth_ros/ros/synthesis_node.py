"""The node that owns the plan: a map in; goals, links, coverage and markers out."""

from __future__ import annotations

import functools
import json
import sys
import time

from geometry_msgs.msg import PointStamped
from rclpy.parameter import Parameter

from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.health.heartbeat_monitor import NO_REPAIR_NODE, NOTHING_WATCHED
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.mission.scheduler import TaskScheduler
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.finding import Finding, join_findings
from netsynth_ros.model.formatting import format_point
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.ros import conversions, parameters
from netsynth_ros.ros.map_input import MapInput
from netsynth_ros.ros.outputs import Outputs
from netsynth_ros.ros.path_input import PathInput
from netsynth_ros.ros.placed_nodes import PlacedNodesOutput
from netsynth_ros.ros.readings_input import ReadingsInput
from netsynth_ros.ros.repair_jobs import RepairJobs
from netsynth_ros.ros.runtime import ERROR, OK, WARN, SteppedNode, run
from netsynth_ros.ros.services import Services

_DIAGNOSIS_PERIOD = 0.2  # seconds
_HOW_TO_GET_A_MAP = (
    ". Start SLAM or a map server, or launch with map:=site.yaml or map_topic:=NAME. "
    "To try a simulated site, launch with sim:=true"
)
_CHANGEABLE = {s.name for s in ros_parameters.SYNTHESIS_NODE} - {
    "state_file",
    "mission",
    "preset",
    "driven",
    "building",
    "scheduler",  # it would run code from wherever it points
}


class SynthesisNode(SteppedNode):
    """It plans, and applies repairs. It also computes them while there is no repair node."""

    def __init__(self) -> None:
        super().__init__("synthesis_node")
        given = parameters.given_values(self, ros_parameters.SYNTHESIS_NODE)
        namespace = self.get_namespace()
        given["state_file"] = ros_parameters.state_file_of(given.get("state_file", ""), namespace)
        self._manager = manager = MissionManager(given, self.get_logger().warning)
        parameters.declare(
            self,
            ros_parameters.SYNTHESIS_NODE,
            manager.settings,
            _CHANGEABLE,
            manager.change_settings,
        )
        topics = (
            {s.name: s.topic for s in manager.building.storeys} if manager.building else {"": "map"}
        )
        self._maps = [
            MapInput(self, topic, functools.partial(manager.update_map, storey=name))
            for name, topic in topics.items()
            if topic
        ]
        self._extras: list[MapInput | PathInput] = [  # these wait for the map, and its frame
            MapInput(
                self, f"netsynth/{name}", functools.partial(manager.update_mask, name), is_mask=True
            )
            for name in ("area", "keepout")
        ]
        self._extras.append(PathInput(self, "netsynth/driven", manager.add_track))
        self._outputs = Outputs(self, manager)
        self._placed_nodes = PlacedNodesOutput(self)
        self._scheduler = TaskScheduler(self.wake, self.get_logger().info)
        self._repair_jobs = RepairJobs(self, self._scheduler.delegate)
        self._service_handlers = Services(self, manager, self._scheduler.delegate)
        self._readings = ReadingsInput(self, manager)
        self.create_subscription(PointStamped, "netsynth/set_base", self._set_base, 1)
        self._retry_at = self._diagnosis_due = 0.0
        self._diagnosed_status = ""

    def step(self) -> None:
        now, manager = time.monotonic(), self._manager
        try:
            if now >= self._retry_at:
                for map_input in self._maps:
                    map_input.deliver()
                for source in self._extras if manager.mission.grid else ():
                    source.deliver()
                self._readings.deliver()
                self._expire_claims()
                self._scheduler.step(manager.mission, now, manager.settings["worker_grace"])
        except OutputError:  # it is in the diagnostics
            self._retry_at = now + 1
        self._repair_jobs.publish(manager.mission.grid)
        self._outputs.publish(self._service_handlers.last_call)
        self._placed_nodes.publish(manager.mission.plan)
        # Describing a town's plan and fleet at every step would take half of the time.
        if now >= self._diagnosis_due or manager.mission.status != self._diagnosed_status:
            self._diagnosis_due = now + _DIAGNOSIS_PERIOD
            self._diagnosed_status = manager.mission.status
            self._diagnose()

    def close(self) -> None:
        self._scheduler.close()

    def _expire_claims(self) -> None:
        for goal in self._manager.dispatcher.expire_claims(self.seconds()):
            self.get_logger().warning(f"the claim of {goal.robot} on {goal.id} has expired")

    def _set_base(self, message: PointStamped) -> None:
        base, frame = [message.point.x, message.point.y], conversions.frame_of(message.header)
        try:
            self._manager.correct_pose(BASE_ID, base[0], base[1], None, frame)
        except NetsynthError as error:
            self.get_logger().error(f"the base stays where it is: {error}")
            return
        self.set_parameters([Parameter("base", value=base)])
        self.get_logger().info(f"the base is now at {format_point(*base)}")

    def _health(self) -> list[Finding]:
        if self._manager.mission.grid is None:
            topics = ", ".join(source.topic for source in self._maps if not source.has_delivered)
            advice = "" if self._manager.building else _HOW_TO_GET_A_MAP
            findings = [Finding("warning", f"waiting for a map on {topics}{advice}")]
        else:
            findings = self._manager.health()
            if not self._scheduler.ready:
                findings.append(Finding("ok", "the solver is starting"))
        if warning := self._readings.warning:
            findings.append(Finding("warning", warning))
        return findings

    @property
    def _heartbeats(self) -> str:
        if not self._repair_jobs.has_repair_node:
            return NO_REPAIR_NODE
        return NOTHING_WATCHED if self._manager.is_unwatched else "watched"

    def _diagnose(self) -> None:
        manager, mission, scheduler = self._manager, self._manager.mission, self._scheduler
        inputs = (source.problem for source in (*self._maps, *self._extras))
        problems = [
            *filter(None, [manager.disk_problem, *inputs, scheduler.problem, mission.problem])
        ]
        findings = [*(Finding("alarm", problem) for problem in problems), *self._health()]
        alerts, robots = [f for f in findings if f.level != "ok"], manager.robots
        self.diagnose(
            ERROR if problems else WARN if alerts else OK,
            join_findings(findings),
            passing=mission.status == "checking" and not problems,
            detail=manager.describe_progress(robots),
            **{f"robot {name}": line for name, line in robots.items()},
            alerts=json.dumps(alerts, ensure_ascii=False),
            status=mission.status,
            mission=mission.record.id,
            revision=mission.record.revision,
            nodes=manager.node_counts,
            held=len(mission.held),
            measured_links=len(mission.plan.measured),
            left_out_area=round(mission.report().left_out_area, 2),
            state_file=manager.path or "none",
            heartbeats=self._heartbeats,
            repairs_by="the repair node" if scheduler.delegate.is_available else "this node",
            worker_pid=scheduler.pid,
            worker_restarts=scheduler.restarts,
        )


def main() -> int:
    """Run the node."""
    return run(SynthesisNode)


if __name__ == "__main__":
    sys.exit(main())
