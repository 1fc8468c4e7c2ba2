"""What a deployer needs of a robot."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple, Protocol, TypeVar

T = TypeVar("T")
Steps = Generator[None, None, T]  # yields whenever it has to wait


class Pose(NamedTuple):
    """Metres and radians in a frame."""

    x: float
    y: float
    yaw: float
    frame: str

    def moved(self, forward: float, left: float) -> Pose:
        """The pose at this offset in its own axes."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        x, y = self.x + cos * forward - sin * left, self.y + sin * forward + cos * left
        return self._replace(x=x, y=y)

    def seen_from(self, origin: Pose, frame: str) -> Pose:
        """This pose in the frame whose origin is at that pose."""
        turned = Pose(0.0, 0.0, -origin.yaw, frame).moved(self.x - origin.x, self.y - origin.y)
        return turned._replace(yaw=self.yaw - origin.yaw)

    def distance(self, other: Pose) -> float:
        """Metres to a pose in the same frame."""
        return math.dist(self[:2], other[:2])


class Robot(Protocol):
    """The hardware. No call may block."""

    @property
    def pose(self) -> Pose | None:
        """Where the robot was last seen, in its goal's frame if that can be; None if never."""

    def missing(self) -> str:
        """What must come up before the robot can work; empty if nothing."""

    def drive_to(self, pose: Pose) -> None:
        """Start a drive."""

    def drive_result(self) -> str:
        """Empty while driving. Then arrived; blocked, if the place is known to be at fault;
        failed; rejected, if the navigator is not ready; or cancelled, by someone else.
        """

    def stop(self) -> None:
        """End the drive, if there is one."""

    def release(self) -> Steps[bool | None]:
        """Drop one node. Returns whether it fell, or None if there is no telling."""
