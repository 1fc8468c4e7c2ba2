"""The node that finds dead nodes by their heartbeats, and computes the repairs of the plan."""

from __future__ import annotations

import sys
import time
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from netsynth_ros import msg, srv
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.health.heartbeat_monitor import (
    NOTHING_WATCHED,
    HeartbeatMonitor,
    SilentNodes,
)
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.files.plan_file import plan_from_json
from netsynth_ros.model.formatting import format_ids
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros import names, parameters
from netsynth_ros.ros.calls import Call
from netsynth_ros.ros.repair_solver import RepairSolver
from netsynth_ros.ros.runtime import ERROR, LATCHED, OK, WARN, SteppedNode, run

_WATCH_PERIOD = 0.2  # seconds between looks for silent nodes
_TOTAL_SILENCE = (
    "total silence: no node is heard, so the gateway may be down, and none is declared lost. "
    "If a node is known to be dead, call netsynth/report_lost"
)


class RepairNode(SteppedNode):
    """Saves nothing. It proposes losses and repairs to the synthesis node, which owns the plan."""

    def __init__(self) -> None:
        super().__init__("repair_node")
        takes = (*ros_parameters.REPAIR_NODE, *ros_parameters.WORKER)
        given = parameters.given_values(self, takes)
        self._settings = parameters.declare(self, takes, given, [s.name for s in takes])
        self._state: Any = None  # the newest message, until it is read
        self._mission, self._problem = "", ""
        self._links: bytes | list[tuple[str, str]] = []
        self._stopwatch, self._monitor = Stopwatch(), HeartbeatMonitor(0.0)
        self._watched_at = 0.0
        self._silence = SilentNodes([], [])
        self._call: Call | None = None
        self._plan: Plan | None = None
        self._solver = RepairSolver(self)

        self.create_subscription(msg.MissionState, names.STATE_TOPIC, self._keep_state, LATCHED)
        # Raw, because there may be tens of thousands and they are needed only for silent nodes.
        self.create_subscription(
            msg.LinkGraph, names.LINKS_TOPIC, self._keep_links, LATCHED, raw=True
        )
        any_sender = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(msg.Heartbeat, "netsynth/heartbeat", self._hear, any_sender)
        self._client: Any = self.create_client(srv.ProposeChange, names.HEARTBEAT_REPORT_SERVICE)

    def step(self) -> None:
        self._solver.step(self._plan, self._settings["worker_grace"])
        self._read_state()
        self._monitor.timeout = self._settings["heartbeat_timeout"]
        self._monitor.required = self._settings["require_heartbeats"]
        self._stopwatch.advance(self.seconds(), self._monitor.timeout or 1.0)
        if self._call and self._call.finished():
            self._conclude(self._call)
        is_ready = self._mission and self._client.service_is_ready()
        if is_ready and not self._call and time.monotonic() >= self._watched_at + _WATCH_PERIOD:
            self._report()
        worker = self._solver.runner.worker
        self.diagnose(
            *self._diagnosis_of(bool(is_ready)),
            repairs=self._solver.repairs,
            solver="ready" if worker.ready else "starting",
            worker_pid=worker.pid,
            worker_restarts=worker.restarts,
        )

    def close(self) -> None:
        self._solver.runner.worker.close()

    def _diagnosis_of(self, is_ready: bool) -> tuple[bytes, str]:
        if problem := self._problem or self._solver.problem:
            return ERROR, problem
        if not is_ready:
            return WARN, "waiting for the synthesis node"
        if not self._monitor.timeout:
            return OK, "nothing is watched, as heartbeat_timeout is 0"
        if self._monitor.is_unwatched:
            return WARN, f"{NOTHING_WATCHED}. Publish them on netsynth/heartbeat"
        if self._silence.is_total:
            return ERROR, _TOTAL_SILENCE
        if cut_off := self._silence.cut_off:
            return WARN, f"silent, but perhaps only cut off: {format_ids(cut_off)}"
        return OK, "watching"

    def _keep_state(self, message: Any) -> None:
        self._state, self.due = message, True

    def _keep_links(self, data: bytes) -> None:
        self._links = data

    def _hear(self, message: Any) -> None:
        self._monitor.record_heartbeats(message.node_ids, self._stopwatch.elapsed)

    def _read_state(self) -> None:
        state, self._state = self._state, None
        if state is None:
            return
        try:
            self._plan = plan = plan_from_json(state.plan)
            if plan.mission.get("id") != self._mission:
                self._mission, self._monitor = str(plan.mission.get("id")), HeartbeatMonitor(0.0)
            self._monitor.update_plan(plan, self._stopwatch.elapsed)
            self._problem = ""
        except ValueError as error:
            self._problem = f"cannot read the synthesis node's plan: {error}"

    def _report(self) -> None:
        self._watched_at = time.monotonic()
        self._silence = self._monitor.classify_silent_nodes(
            self._stopwatch.elapsed, self._link_ends
        )
        silent = self._silence.lost
        heard, speaking = self._monitor.new_senders(), self._monitor.recovered_nodes()
        if silent or heard or speaking:
            request = srv.ProposeChange.Request(
                mission=self._mission, heard=heard, silent=silent, speaking=speaking
            )
            self._call = Call(self._client, request)

    def _link_ends(self) -> list[tuple[str, str]]:
        if isinstance(self._links, bytes):
            graph = deserialize_message(self._links, msg.LinkGraph)
            self._links = [(link.a, link.b) for link in graph.links]
        return self._links

    def _conclude(self, call: Call) -> None:
        self._call, request = None, call.request
        for ids, what in ((request.silent, "lost"), (request.speaking, "speaking again")):
            if ids and call.response and call.response.success:
                self.get_logger().warning(f"{what}: {format_ids(ids)}")


def main() -> int:
    """Run the node."""
    return run(RepairNode)


if __name__ == "__main__":
    sys.exit(main())
