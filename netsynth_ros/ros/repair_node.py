"""The node that keeps the network whole: it watches heartbeats and proposes repairs."""

from __future__ import annotations

import contextlib
import json
import sys
import time
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from netsynth_ros import msg, srv
from netsynth_ros.deployment.heartbeats import Watch
from netsynth_ros.deployment.record import Record, read_record
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.files.plan_file import plan_from_json
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.settings import from_mapping
from netsynth_ros.model.spec import hardware
from netsynth_ros.model.words import listed
from netsynth_ros.ros import conversions, parameters, settings
from netsynth_ros.ros.calls import Call
from netsynth_ros.ros.outputs import LINKS_TOPIC, MAP_TOPIC, STATE_TOPIC
from netsynth_ros.ros.repair_loop import Proposal, RepairLoop
from netsynth_ros.ros.runtime import ERROR, LATCHED, OK, WARN, SteppedNode, run
from netsynth_ros.ros.services import PROPOSE_SERVICE
from netsynth_ros.ros.worker import Worker

_CALL_SECONDS = 5.0
_WATCH_PERIOD = 0.2


class RepairNode(SteppedNode):
    """It keeps no state of its own: the map, the plan and the options are the synthesis node's."""

    def __init__(self) -> None:
        super().__init__("repair_node")
        given = parameters.given_values(self, settings.REPAIR_NODE)
        names = [setting.name for setting in settings.REPAIR_NODE]
        self._settings = parameters.declare(self, settings.REPAIR_NODE, given, names)
        self._grid: Grid | None = None
        self._state: Any = None  # the newest messages, until they are read
        self._map: Any = None
        self._plan: Plan | None = None
        self._record, self._options, self._open = Record(), Options(), False
        self._links: bytes | list[tuple[str, str]] = []
        self._state_problem = ""
        self._stopwatch, self._watch = Stopwatch(), Watch(0.0)
        self._watched_at = 0.0
        self._cut_off: list[str] = []
        self._call: Call | None = None

        self.create_subscription(msg.MissionState, STATE_TOPIC, self._keep_state, LATCHED)
        self.create_subscription(OccupancyGrid, MAP_TOPIC, self._keep_map, LATCHED)
        # Raw, because there may be tens of thousands and they are needed only for silent nodes.
        self.create_subscription(msg.LinkGraph, LINKS_TOPIC, self._keep_links, LATCHED, raw=True)
        any_sender = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(msg.Heartbeat, "netsynth/heartbeat", self._hear, any_sender)
        self._client: Any = self.create_client(srv.ProposeChange, PROPOSE_SERVICE)
        self._worker = Worker(self.wake)
        self._repairs = RepairLoop(self._worker, self._settings)

    def step(self) -> None:
        self._worker.poll()
        self._watch.timeout = self._settings["heartbeat_timeout"]
        self._watch.required = self._settings["require_heartbeats"]
        self._stopwatch.advance(self.seconds(), self._watch.timeout or 1.0)
        self._read_state()
        self._read_map()
        if self._call and self._call.finished():
            self._conclude(self._call)
        if self._plan and not self._call and self._client.service_is_ready():
            request = self._news_of_heartbeats() or self._repair(self._plan)
            self._call = request and Call(self._client, request, _CALL_SECONDS)
        self._diagnose()

    def close(self) -> None:
        self._worker.close()

    def _keep_state(self, message: Any) -> None:
        self._state, self.due = message, True

    def _keep_map(self, message: Any) -> None:
        self._map, self.due = message, True

    def _keep_links(self, data: bytes) -> None:
        self._links = data

    def _hear(self, message: Any) -> None:
        self._watch.hear(message.node_ids, self._stopwatch.elapsed)

    def _read_state(self) -> None:
        state, self._state = self._state, None
        if state is None:
            return
        try:
            plan = plan_from_json(state.plan)
            record = read_record(plan.mission)
            options = from_mapping(Options, json.loads(state.options), "options")
        except ValueError as error:
            self._state_problem = f"cannot read the synthesis node's plan: {error}"
            return
        if record.id != self._record.id:
            self._watch = Watch(self._watch.timeout, self._watch.required)
        if options != self._options or not state.open:
            self._repairs.retry()
        self._plan, self._record, self._options, self._open = plan, record, options, state.open
        self._state_problem = ""
        self._watch.follow(plan, self._stopwatch.elapsed)

    def _read_map(self) -> None:
        message, self._map = self._map, None
        if message is not None:
            with contextlib.suppress(InputError):  # the synthesis node sends only maps that it took
                self._grid = conversions.grid_of(message)

    def _news_of_heartbeats(self) -> Any:
        if time.monotonic() < self._watched_at + _WATCH_PERIOD:
            return None
        self._watched_at = time.monotonic()
        silent, self._cut_off = self._watch.silence(self._stopwatch.elapsed, self._link_ends)
        heard, speaking = self._watch.first_heard(), self._watch.speaking_again()
        if not (silent or heard or speaking):
            return None
        return srv.ProposeChange.Request(
            mission=self._record.id, heard=heard, silent=silent, speaking=speaking
        )

    def _link_ends(self) -> list[tuple[str, str]]:
        if isinstance(self._links, bytes):
            graph = deserialize_message(self._links, msg.LinkGraph)
            self._links = [(link.a, link.b) for link in graph.links]
        return self._links

    def _repair(self, plan: Plan) -> Any:
        if not self._open or self._grid is None or self._grid.frame_id != plan.frame_id:
            return None
        proposal = self._repairs.step(self._grid, plan, self._options)
        return proposal and _request_for(proposal)

    def _conclude(self, call: Call) -> None:
        self._call, request = None, call.request
        applied = call.response is not None and call.response.success
        if request.withdrawn or request.added:
            self._repairs.conclude(applied)
        for ids, what in ((request.silent, "lost"), (request.speaking, "speaking again")):
            if applied and ids:
                self.get_logger().warning(f"{what}: {listed(tuple(ids))}")

    def _diagnose(self) -> None:
        problems = [self._state_problem, self._worker.problem, self._repairs.problem]
        if self._plan is None or not self._client.service_is_ready():
            level, detail = WARN, "waiting for the synthesis node"
        elif self._grid is None:
            level, detail = WARN, f"waiting for a map on {self.resolve_topic_name('map')}"
        elif self._cut_off:
            level, detail = (
                WARN,
                f"silent, but perhaps only cut off: {listed(tuple(self._cut_off))}",
            )
        else:
            level, detail = OK, "watching" if self._worker.ready else "the solver is starting"
        self.diagnose(
            ERROR if any(problems) else level,
            "; ".join([*filter(None, problems), detail]),
            repairing=self._open and self._repairs.busy,
            worker_pid=self._worker.pid,
            worker_restarts=self._worker.restarts,
        )


def _request_for(proposal: Proposal) -> Any:
    change, record = proposal.change, read_record(proposal.plan.mission)
    kinds = hardware(proposal.plan.spec)
    return srv.ProposeChange.Request(
        mission=record.id,
        revision=record.revision,
        withdrawn=[conversions.node_message(node, kinds) for node in change.withdrawn],
        added=[conversions.node_message(node, kinds) for node in change.added],
        report=conversions.report_message(change.report, verified=False),
    )


def main() -> int:
    """Run the node."""
    return run(RepairNode)


if __name__ == "__main__":
    sys.exit(main())
