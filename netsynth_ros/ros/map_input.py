"""The newest grid on a topic, however it is published."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from nav_msgs.msg import OccupancyGrid
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.limits import MAX_STOREYS
from netsynth_ros.ros.conversions import grid_of

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]

# Of two subscribers with different QoS, one would warn of every publisher as incompatible.
QUIET_EVENTS = SubscriptionEventCallbacks(use_default_callbacks=False)


class MapInput:
    """Only the newest message is ever converted, so maps cannot queue up.

    The masks of a building's storeys share a topic, so the newest mask in each frame is.
    """

    def __init__(
        self, node: Node, topic: str, take: Callable[[Grid], None], is_mask: bool = False
    ) -> None:
        self._take = take
        self.problem = ""  # why the newest message was refused
        self.has_delivered = False  # whether any has been taken
        self._node, self._name, self._is_mask = node, topic, is_mask
        self._messages: dict[str, OccupancyGrid] = {}
        self._depth = MAX_STOREYS if is_mask else 1
        self._hears_best_effort = False
        self._looked_at = 0.0
        # A latched subscriber never hears a volatile publisher, and a volatile one misses a map
        # that was latched before it started. So there is one of each.
        self.topic = self._subscribe(durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._subscribe()

    def deliver(self) -> None:
        """Pass on a grid that has arrived since the last call. `take` may refuse it."""
        self._look_for_best_effort()
        if not self._messages:
            return
        frame = next(iter(self._messages))
        try:
            grid = grid_of(self._messages[frame])
            if not self._is_mask and grid.cells.max() < 0:
                raise InputError("every cell is unknown")
            self._take(grid)
            self.problem, self.has_delivered = "", True
        except InputError as error:
            what = "mask" if self._is_mask else "map"
            self.problem = f"ignoring the {what} on {self.topic}: {error}"
        del self._messages[frame]

    def _subscribe(self, **policies: Any) -> str:
        qos = QoSProfile(depth=self._depth, **policies)
        try:
            subscription = self._node.create_subscription(
                OccupancyGrid, self._name, self._keep, qos, event_callbacks=QUIET_EVENTS
            )
        except InvalidTopicNameException as error:
            raise InputError(
                f"{self._name!r} is no topic's name: {str(error).splitlines()[0]}"
            ) from None
        return str(subscription.topic_name)

    def _keep(self, message: OccupancyGrid) -> None:
        self._messages[message.header.frame_id if self._is_mask else ""] = message
        if len(self._messages) > self._depth:
            del self._messages[next(iter(self._messages))]

    def _look_for_best_effort(self) -> None:
        # Only on need: each further subscriber is sent a further copy of every map.
        if self._hears_best_effort or time.monotonic() < self._looked_at + 1:
            return
        self._looked_at = time.monotonic()
        lossy = ReliabilityPolicy.BEST_EFFORT
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        if any(publisher.qos_profile.reliability == lossy for publisher in publishers):
            self._hears_best_effort = True
            self._subscribe(reliability=lossy)
