"""The gateway's reports of who hears whom."""

from __future__ import annotations

import math
import time
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from netsynth_ros import msg
from netsynth_ros.deployment.health.link_monitor import LINK_MONITOR, NeighbourTable
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_ids
from netsynth_ros.ros import names
from netsynth_ros.ros.runtime import SteppedNode

_PERIOD = 0.5  # seconds between updates of the measured links; each costs a save and a check
_WARNING_SECONDS = 10.0  # seconds that a warning stays in the diagnostics


class ReadingsInput:
    """Passes the readings to the mission's link monitor, and applies its findings in batches."""

    def __init__(self, node: SteppedNode, manager: MissionManager) -> None:
        self._node, self._manager = node, manager
        self._due: float | None = None
        self._warning, self._warned_at = "", -math.inf
        any_sender = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
        node.create_subscription(msg.LinkReadings, names.READINGS_TOPIC, self._take, any_sender)

    @property
    def warning(self) -> str:
        """What was lately ignored in the readings; empty if nothing."""
        return self._warning if time.monotonic() < self._warned_at + _WARNING_SECONDS else ""

    def deliver(self) -> None:
        """Apply the findings, if readings have been waiting for long enough."""
        if self._due is not None and time.monotonic() >= self._due:
            if dead := self._manager.mission.apply_link_readings():
                self._node.get_logger().warning(
                    f"lost, as no node beside hears it: {format_ids(dead)}"
                )
            self._due = None

    def _take(self, message: Any) -> None:
        mission, now = self._manager.mission, self._node.seconds()
        self._due = self._due or time.monotonic() + _PERIOD
        for hearing in message.tables:
            try:
                unknown = mission.link_monitor.add_table(mission.plan, _table_of(hearing), now)
                # A goal's radio may be on before it is reported, and a lost node's after.
                if unknown and (unknown := unknown - {n.id for n in mission.plan.nodes}):
                    raise InputError(f"ids that are of no node: {format_ids(sorted(unknown))}")
                sure = LINK_MONITOR.sure_strength
                is_weak = any(-math.inf < level < sure for level in hearing.rssi)
                if is_weak and self._manager.settings["sensitivity"] is None:
                    raise InputError(f"those below {sure:g} dBm, until the sensitivity is set")
                if any(map(math.isnan, hearing.rssi)):
                    raise InputError("strengths that are NaN")
            except InputError as error:
                self._warning = f"in the link readings, ignoring {error}"
                self._warned_at = time.monotonic()


def _table_of(hearing: Any) -> NeighbourTable:
    levels = list(hearing.rssi) or [math.inf] * len(hearing.senders)
    problem = ""
    if len(levels) != len(hearing.senders):
        problem = f"it has {len(hearing.senders)} senders and {len(levels)} strengths"
    elif not 0 <= hearing.age < math.inf:
        problem = f"its age is {hearing.age:g}"
    elif any(level > 0 for level in hearing.rssi):
        problem = "a strength above 0 is not dBm"
    if problem:
        raise InputError(f"the table of {hearing.receiver!r}: {problem}")
    return NeighbourTable(
        hearing.receiver, dict(zip(hearing.senders, levels)), hearing.partial, hearing.age
    )
