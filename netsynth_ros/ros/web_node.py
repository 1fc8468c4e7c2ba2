"""The node that serves the live page. It only listens to the mission, from a process of its own."""

from __future__ import annotations

import importlib.util
import math
import os
import posixpath
import sys
import threading
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from netsynth_ros import msg
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.files.plan_file import plan_from_json
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.finding import Level
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros import conversions, names, parameters, repair_conversions
from netsynth_ros.ros.runtime import ERROR, LATCHED, OK, WARN, SteppedNode, run
from netsynth_ros.web.access import Access
from netsynth_ros.web.coverage_now import live_tables
from netsynth_ros.web.feed import Feed
from netsynth_ros.web.status import Diagnosis, MissionStatus

_LEVELS: dict[bytes, Level] = {OK: "ok", WARN: "warning"}
_NICENESS = 5  # the mission's own processes get the processor first
_PERIOD = 0.25  # seconds between two updates of the words, and the least between two drawings
_REST = 3  # times the processor time of a drawing, before the next begins


class WebNode(SteppedNode):
    """A thread draws the plan, so that warnings still reach the page while that takes long."""

    def __init__(self) -> None:
        super().__init__("web_node")
        takes = ros_parameters.WEB_NODE
        settings = parameters.declare(self, takes, parameters.given_values(self, takes))
        if not importlib.util.find_spec("aiohttp"):
            raise InputError("the live page needs aiohttp: install python3-aiohttp, or use pip")
        from netsynth_ros.web.server import PageServer

        access = Access.of(*(settings[f"web_{n}"] for n in ("address", "hosts", "token_file")))
        self._feed, self._status = Feed(), MissionStatus()
        self._server = PageServer(self._feed, access, settings["web_port"])
        urls = access.urls(self._server.port)
        self._url = urls[0]
        # The token is printed and never logged, since anyone on the domain can read /rosout.
        for url in urls:
            print(f"The live page is at {url}?token={access.token}", flush=True)

        self._grid: Grid | Building | None = None
        self._plan: Plan | None = None
        self._problems = {"map": "", "plan": "", "drawing": ""}
        self._step_due = 0.0
        self._has_news = threading.Event()
        # When the oldest change came that waits for a drawing, and the oldest in the current one.
        self._waiting_since = self._drawing_since = math.inf
        self.create_subscription(msg.MissionState, names.STATE_TOPIC, self._take_state, LATCHED)
        self.create_subscription(msg.RepairMap, names.REPAIR_MAP_TOPIC, self._take_map, LATCHED)
        self.create_subscription(msg.Trips, names.TRIPS_TOPIC, self._take_trips, LATCHED)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._take_diagnostics, 50)
        threading.Thread(target=self._keep_drawing, daemon=True).start()

    def step(self) -> None:
        if (now := self.steady()) < self._step_due:
            return
        self._step_due = now + _PERIOD
        self._status.problem = problem = "; ".join(filter(None, self._problems.values()))
        self._status.lag = max(now - min(self._waiting_since, self._drawing_since), 0.0)
        self._feed.update(self._status.tables(now, time.time()))
        self.diagnose(ERROR if problem else OK, problem or f"serving {self._url}", url=self._url)

    def close(self) -> None:
        self._server.close()

    def _take_state(self, message: Any) -> None:
        try:
            self._plan, self._problems["plan"] = plan_from_json(message.plan), ""
        except ValueError as error:
            self._problems["plan"] = f"cannot read the plan: {error}"
            return
        self._status.take_plan(self._plan, time.time())
        self._redraw()

    def _take_map(self, message: Any) -> None:
        try:
            self._grid, self._problems["map"] = repair_conversions.map_of(message), ""
        except NetsynthError as error:
            self._problems["map"] = f"cannot read the map: {error}"
        self._redraw()

    def _redraw(self) -> None:
        self._waiting_since = min(self._waiting_since, self.steady())
        self._has_news.set()

    def _take_trips(self, message: Any) -> None:
        self._status.seconds_left = message.seconds_left
        self._status.has_unscheduled_goals = "unscheduled" in conversions.values_of(message.extra)
        self._status.trips = {
            robot.robot: {
                "goals": list(robot.goals),
                "next_trip": list(robot.next_trip),
                "is_silent": not robot.in_contact,
                "storey": conversions.storey_in(robot.extra),
                "position": conversions.values_of(robot.extra).get("position"),
            }
            for robot in message.robots
        }

    def _take_diagnostics(self, message: Any) -> None:
        for status in message.status:
            is_ours = posixpath.dirname(status.name) == self.get_namespace()
            if is_ours and status.hardware_id == "netsynth":
                values = {pair.key: pair.value for pair in status.values}
                level = _LEVELS.get(status.level, "alarm")
                diagnosis = Diagnosis(level, status.message, values, self.steady())
                # The nodes may have been renamed, so they are known by their keys.
                if "revision" in values:
                    self._status.synthesis = diagnosis
                elif "repairs" in values:
                    self._status.repair = diagnosis

    def _keep_drawing(self) -> None:
        while self._has_news.wait():
            self._has_news.clear()
            self._drawing_since, self._waiting_since = self._waiting_since, math.inf
            started = time.thread_time()
            if self._grid and self._plan:
                try:
                    tables = live_tables(self._grid, self._plan)
                except Exception as error:  # the page must say so, and not go stale in silence
                    self._problems["drawing"] = f"cannot draw the plan: {error}"
                else:
                    self._problems["drawing"], self._status.cut_off = "", tables["now"]["cut_off"]
                    self._feed.update(tables)
            self._drawing_since = math.inf
            time.sleep(max(_PERIOD, _REST * (time.thread_time() - started)))


def main() -> int:
    """Run the node."""
    os.nice(_NICENESS)
    return run(WebNode)


if __name__ == "__main__":
    sys.exit(main())
