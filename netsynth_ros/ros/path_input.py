"""The ways that robots have driven, from a topic of nav_msgs/Path."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Track
from netsynth_ros.ros.conversions import frame_of
from netsynth_ros.ros.map_input import QUIET_EVENTS
from netsynth_ros.ros.runtime import LATCHED

_QUEUE = 10  # messages; several robots may each send their own path
_MOST_LOAD = 0.05  # of the node's time that may go on reading paths, which can be very long


class PathInput:
    """Passes paths on in the order in which they came.

    Attributes:
        problem: Why the last path was refused; empty if it was taken.
    """

    def __init__(self, node: Node, topic: str, take: Callable[[Array, str], None]) -> None:
        """`take` gets a path's (n, 2) points and its frame, and may refuse them."""
        self.problem = ""
        self._topic, self._take = topic, take
        self._waiting: deque[bytes] = deque(maxlen=_QUEUE)
        self._due = 0.0
        for qos in (LATCHED, QoSProfile(depth=_QUEUE)):  # both, for the same reason as a map
            node.create_subscription(
                Path, topic, self._keep, qos, event_callbacks=QUIET_EVENTS, raw=True
            )

    def deliver(self) -> None:
        """Pass on the oldest path that is waiting, unless paths have lately taken too long."""
        if not self._waiting or (started := time.monotonic()) < self._due:
            return
        message = deserialize_message(self._waiting.popleft(), Path)
        try:
            track = Track(tuple((p.pose.position.x, p.pose.position.y) for p in message.poses))
            self._take(np.array(track.points).reshape(-1, 2), frame_of(message.header))
            self.problem = ""
        except InputError as error:
            self.problem = f"ignoring a path on {self._topic}: {error}"
        self._due = started + (time.monotonic() - started) / _MOST_LOAD

    def _keep(self, data: bytes) -> None:
        if data not in self._waiting:
            self._waiting.append(data)
