"""The node that owns the plan: a map in; goals, links, coverage and markers out."""

from __future__ import annotations

import functools
import sys
import time

from geometry_msgs.msg import PointStamped
from rclpy.parameter import Parameter

from netsynth_ros.deployment import node_parameters
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.mission.scheduler import TaskScheduler
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.phrases import point
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.ros import conversions, parameters
from netsynth_ros.ros.map_input import MapInput
from netsynth_ros.ros.outputs import Outputs
from netsynth_ros.ros.readings_input import ReadingsInput
from netsynth_ros.ros.runtime import ERROR, OK, WARN, SteppedNode, run
from netsynth_ros.ros.services import Services

_CHANGEABLE = {s.name for s in node_parameters.SYNTHESIS_NODE} - {"state_file", "mission", "preset"}


class SynthesisNode(SteppedNode):
    """It plans and repairs. Heartbeats are for the repair node."""

    def __init__(self) -> None:
        super().__init__("synthesis_node")
        given = parameters.given_values(self, node_parameters.SYNTHESIS_NODE)
        self._post = post = MissionManager(given, self.get_logger().warning)
        parameters.declare(
            self, node_parameters.SYNTHESIS_NODE, post.settings, _CHANGEABLE, post.change_settings
        )
        self._map = MapInput(self, "map", post.take_map)
        self._masks = [
            MapInput(
                self, f"netsynth/{name}", functools.partial(post.take_mask, name), is_mask=True
            )
            for name in ("area", "keepout")
        ]
        self._outputs, self._desk = Outputs(self, post), Services(self, post)
        self._readings = ReadingsInput(self, post)
        self.create_subscription(PointStamped, "netsynth/set_base", self._set_base, 1)
        self._crew = TaskScheduler(self.wake)
        self._retry_at = 0.0

    def step(self) -> None:
        now, post = time.monotonic(), self._post
        try:
            if now >= self._retry_at:
                self._map.deliver()
                for mask in self._masks if post.mission.grid else ():
                    mask.deliver()
                self._readings.deliver()
                self._desk.expire_claims()
                self._crew.step(post.mission, now, post.settings["worker_grace"])
        except OutputError:  # it is in the diagnostics
            self._retry_at = now + 1
        self._outputs.publish()
        self._diagnose()

    def close(self) -> None:
        self._crew.close()

    def _set_base(self, message: PointStamped) -> None:
        base, store = [message.point.x, message.point.y], self._post.mission.store
        try:
            if (frame := conversions.frame_of(message.header)) not in ("", store.plan.frame_id):
                raise InputError(f"the point is in {frame!r}, not in {store.plan.frame_id!r}")
            store.correct(BASE_ID, base[0], base[1], None)
        except NetsynthError as error:
            self.get_logger().error(f"the base stays where it is: {error}")
            return
        self.set_parameters([Parameter("base", value=base)])
        self.get_logger().info(f"the base is now at {point(*base)}")

    def _diagnose(self) -> None:
        post, mission, crew = self._post, self._post.mission, self._crew
        inputs = (source.problem for source in (self._map, *self._masks))
        problems = [*filter(None, [post.disk_problem, *inputs, crew.problem, mission.problem])]
        is_well, words = post.health()
        if mission.grid is None:
            is_well, words = False, f"waiting for a map on {self._map.topic}"
        elif not crew.ready:
            words += ": the solver is starting"
        if doubt := self._readings.doubt:
            is_well, words = False, f"{words}; {doubt}"
        self.diagnose(
            ERROR if problems else OK if is_well else WARN,
            "; ".join([*problems, words]),
            passing=mission.status == "checking" and not problems,
            status=mission.status,
            mission=mission.store.record.id,
            revision=mission.store.record.revision,
            nodes=post.census,
            held=len(mission.held),
            measured_links=len(mission.plan.measured),
            left_out_area=round(mission.report().left_out_area, 2),
            state_file=post.path or "none",
            heartbeats="watched"
            if self._outputs.has_repair_node
            else "no repair node watches them",
            worker_pid=crew.pid,
            worker_restarts=crew.restarts,
        )


def main() -> int:
    """Run the node."""
    return run(SynthesisNode)


if __name__ == "__main__":
    sys.exit(main())
