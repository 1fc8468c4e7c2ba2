"""A latched topic of markers that keeps to a mean rate, with a token bucket."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from netsynth_ros.ros.runtime import LATCHED, SteppedNode

_BURST_TIME = 5.0  # seconds; a topic may send this long's worth of its rate at once
_MARKER_BYTES, _POINT_BYTES = 250, 24  # on the wire


class MarkerTopic:
    """Sends markers only when the key that stands for them has changed.

    Attributes:
        shown: The key of what was sent last.
    """

    def __init__(self, node: SteppedNode, name: str, rate: Callable[[], float]) -> None:
        """`rate` returns the kB a second that the topic may take."""
        self.shown: Any = None
        self._node, self._rate = node, rate
        self._publisher = node.create_publisher(MarkerArray, f"netsynth/{name}", LATCHED)
        self._sent_at = self._paid_until = -math.inf
        self._was_watched = False

    @property
    def is_watched(self) -> bool:
        """Whether it has a subscriber."""
        return bool(self._publisher.get_subscription_count())

    @property
    def age(self) -> float:
        """The seconds since its last message."""
        return time.monotonic() - self._sent_at

    @property
    def is_ready(self) -> bool:
        """Whether the rate allows a message now. A first subscriber does not have to wait."""
        was_watched, self._was_watched = self._was_watched, self.is_watched
        if self._was_watched and not was_watched:
            self._paid_until = -math.inf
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
            self._paid_until = max(self._paid_until, now - _BURST_TIME) + seconds
            self._sent_at = now
        self.shown = key


def _stamped(marker: Marker, stamp: Any) -> Marker:
    """Return a copy with this stamp. The original keeps none, so that it can be compared."""
    copied = copy.copy(marker)
    copied.header = Header(stamp=stamp, frame_id=marker.header.frame_id)
    return copied
