"""Whether a failed drive is the fault of the place or of the robot."""

from __future__ import annotations

from collections.abc import Sequence

from netsynth_ros.robot.interface import Pose

_DRIVE = 1.0  # metres; Nav2's recoveries move a robot that is stuck by less
_THERE = 0.6  # metres from its spot, at which a robot has been stopped by the place itself


class FailureClassifier:
    """A goal that fails with no evidence is put off, and blamed if it fails after another works."""

    def __init__(self) -> None:
        self.put_off: list[str] = []
        self._failed_before: set[str] = set()
        self._first: Pose | None = None
        self._has_evidence = False

    def begin(self) -> None:
        """The robot sets off for another goal."""
        self._first, self._has_evidence = None, False

    def see(self, pose: Pose | None, spot: Pose) -> None:
        """Take in where the robot is on its way to a spot."""
        if pose:
            self._first = self._first or pose
            is_there = pose.frame == spot.frame and pose.distance(spot) < _THERE
            self._has_evidence |= is_there or pose.distance(self._first) > _DRIVE

    def arrived(self) -> None:
        """The robot can drive."""
        self._failed_before.update(self.put_off)
        self.put_off.clear()

    def is_the_place(self, goal: str, results: Sequence[str]) -> bool:
        """The verdict once every drive to a goal has failed."""
        if self._has_evidence or "blocked" in results or goal in self._failed_before:
            return True
        self.put_off.append(goal)
        return False
