"""Decides whether a failed drive is the fault of the goal's place or of the robot.

A goal that is blamed is withdrawn for the whole fleet. A robot with a stuck wheel would fail at
every goal, so a failure alone is not enough: there must be evidence that the robot can drive.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from netsynth_ros.robot.interface import Pose


@dataclass(frozen=True)
class EvidenceParameters:
    """What shows that a robot can drive.

    Attributes:
        least_drive: Metres that it must have moved. Nav2's recoveries move a stuck robot by less.
        near_target: Metres from its target within which the place itself must have stopped it.
    """

    least_drive: float = 1.0
    near_target: float = 0.6


_EVIDENCE = EvidenceParameters()


class FailureClassifier:
    """A goal that fails with no evidence is put off, and blamed if it fails after another works.

    Attributes:
        put_off: The ids of the goals that have failed with no evidence since the last arrival.
    """

    def __init__(self) -> None:
        self.put_off: list[str] = []
        self._failed_before: set[str] = set()
        self._start: Pose | None = None
        self._has_evidence = False

    def begin(self) -> None:
        """Note that the robot sets off for another goal."""
        self._start, self._has_evidence = None, False

    def observe(self, pose: Pose | None, target: Pose) -> None:
        """Take in where the robot is on its way to a target."""
        if pose:
            self._start = self._start or pose
            is_near = pose.frame == target.frame and pose.distance(target) < _EVIDENCE.near_target
            self._has_evidence |= is_near or pose.distance(self._start) > _EVIDENCE.least_drive

    def arrived(self) -> None:
        """Note an arrival, which shows that the robot can drive."""
        self._failed_before.update(self.put_off)
        self.put_off.clear()

    def is_goal_at_fault(self, goal_id: str, results: Sequence[str]) -> bool:
        """Decide, once every drive to a goal has failed with these `Robot.drive_result`s."""
        if self._has_evidence or "blocked" in results or goal_id in self._failed_before:
            return True
        self.put_off.append(goal_id)
        return False
