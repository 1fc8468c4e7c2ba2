"""What the deployer needs of its surroundings: the robot, a client, a clock and a log."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple, Protocol, TypeVar

from netsynth_ros.deployment.protocol import ClaimRequest, PlacementReport, Reply
from netsynth_ros.model.rides import RideStop

T = TypeVar("T")
Steps = Generator[None, None, T]  # a coroutine that yields whenever it has to wait


class Pose(NamedTuple):
    """A position in metres and a heading in radians, in the named frame."""

    x: float
    y: float
    yaw: float
    frame: str

    def moved(self, forward: float, left: float) -> Pose:
        """Return the pose that lies at this offset along its own axes."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        x, y = self.x + cos * forward - sin * left, self.y + sin * forward + cos * left
        return self._replace(x=x, y=y)

    def seen_from(self, origin: Pose, frame: str) -> Pose:
        """Express this pose in another frame, whose origin is at the given pose."""
        turned = Pose(0.0, 0.0, -origin.yaw, frame).moved(self.x - origin.x, self.y - origin.y)
        return turned._replace(yaw=self.yaw - origin.yaw)

    def distance(self, other: Pose) -> float:
        """Return the metres to a pose in the same frame."""
        return math.dist(self[:2], other[:2])


class Robot(Protocol):
    """The hardware. No call may block."""

    @property
    def pose(self) -> Pose | None:
        """Where the robot was last seen, in its goal's frame if possible; None if never."""

    def missing(self) -> str:
        """Name what must come up before the robot can work; return "" if nothing."""

    def drive_to(self, pose: Pose) -> None:
        """Start a drive."""

    def drive_result(self) -> str:
        """Return "" while the robot drives, and then how the drive ended.

        That is "arrived"; "blocked", if the goal's place is known to be at fault; "failed";
        "rejected", if the navigator is not ready; "cancelled", by someone else; or "overridden",
        by someone else's goal.
        """

    def rejection(self) -> str:
        """Name the likely cause, after a drive that was "rejected"."""

    def stop(self) -> None:
        """End the drive, if there is one."""

    def release(self, node_type: str) -> Steps[bool | None]:
        """Drop one node. Returns whether it fell, or None if there is no telling."""

    def reload(self) -> Steps[str]:
        """Have the magazine filled at the depot. Returns what went wrong, or "" if nothing."""

    def ride(self, on: RideStop, off: RideStop, arrival: Pose) -> Steps[str | None]:
        """Go from the stop at which the robot stands to another one of that connection.

        Returns "" once it is there, and what went wrong if it has not left. Returns None if there
        is no telling where it is.
        """


class PendingReply(Protocol):
    """A request to the synthesis node that is under way."""

    @property
    def response(self) -> Reply | None:
        """The answer; None before it comes, and if it did not come in time."""

    def finished(self) -> bool:
        """Return whether the answer has come or the time is up."""


class SynthesisClient(Protocol):
    """The way to the synthesis node. A call returns None if there is nobody to send it to."""

    def missing(self) -> str:
        """Name the service that is not there, after a call has returned None."""

    def claim(self, request: ClaimRequest) -> PendingReply | None:
        """Ask for a goal, or renew a claim."""

    def report(self, report: PlacementReport) -> PendingReply | None:
        """Say what became of a goal."""


class Clock(Protocol):
    """Two times in seconds, each from an arbitrary start."""

    def seconds(self) -> float:
        """Return the time in which the robot drives. It may be simulated, and may pause or jump."""

    def steady(self) -> float:
        """Return the time in which messages travel, which runs evenly."""


class Log(Protocol):
    """Where lines for the operator go."""

    def warning(self, message: str) -> object: ...

    def error(self, message: str) -> object: ...
