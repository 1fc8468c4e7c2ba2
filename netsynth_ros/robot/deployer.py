"""One robot's state machine: claim a goal, drive there, drop the node, and report where it lies.

Each state is a generator that yields whenever it has to wait, so the code reads in the order in
which things happen, and `step` never blocks. The hardware, the client of the synthesis node and the
clock are passed in, so that the same machine runs on Nav2, in the simulation and on a fake clock.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from netsynth_ros.deployment.protocol import (
    Claim,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Reply,
    ResultCode,
)
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.robot.failure_classifier import FailureClassifier
from netsynth_ros.robot.interface import (
    Clock,
    Log,
    PendingReply,
    Pose,
    Robot,
    Steps,
    SynthesisClient,
)
from netsynth_ros.robot.journal import Drop, Journal


@dataclass(frozen=True)
class DeployerParameters:
    """Tuning values of the deployer that are no ROS parameters.

    Attributes:
        longest_renewal: Most seconds between renewals of a claim, and so until a robot learns
            that its goal was withdrawn.
        most_pauses: Most retry delays between two goals that the navigator rejects.
    """

    longest_renewal: float = 2.0
    most_pauses: int = 4


_PARAMETERS = DeployerParameters()


class Level(enum.IntEnum):
    """How well the robot is, with the numbers of diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


class Status(NamedTuple):
    """What the robot is doing, for its operator."""

    level: Level
    message: str


class Deployer:
    """Places goals for as long as there are any.

    The release is called at most once for a claim, and only with the drop already in the journal.
    So no crash or lost message can lead to a second node for one goal, or to an unrecorded one.

    Attributes:
        status: What it is doing or waiting for.
        failures: How many goals in a row have failed.
    """

    def __init__(
        self,
        robot: Robot,
        client: SynthesisClient,
        journal: Journal,
        settings: Mapping[str, Any],
        clock: Clock,
        log: Log,
    ) -> None:
        """`settings` is a live view of the parameters in `node_parameters.DEPLOYER`."""
        self.status = Status(Level.OK, "starting")
        self.failures = 0
        self._robot, self._client, self._journal = robot, client, journal
        self._settings, self._clock, self._log = settings, clock, log
        self._name = settings["robot"]
        self._frame = "map"  # of the latest goal
        self._halt_reason = ""
        self._classifier = FailureClassifier()
        self._rejections = 0  # drives in a row that the navigator would not start
        self._steps = self._work()

    def step(self) -> None:
        """Carry on as far as is possible without waiting."""
        next(self._steps)

    def resume(self) -> None:
        """Go on after a halt."""
        self.failures, self._halt_reason = 0, ""

    def _work(self) -> Steps[None]:
        if self._journal.drop:
            yield from self._report_drop(self._journal.drop)
        while True:
            if self._halt_reason:
                self.status = Status(Level.ERROR, f"halted: {self._halt_reason}; call ~/resume")
            elif self.failures >= self._settings["max_failures"]:
                message = f"halted after {self.failures} failed goals; call ~/resume"
                self.status = Status(Level.ERROR, message)
            elif missing := self._robot.missing():
                self.status = Status(Level.WARN, f"waiting for {missing}")
            elif (claim := (yield from self._claim())) and (yield from self._deploy(claim)):
                self.failures = 0
                continue
            yield from self._pause()

    def _claim(self) -> Steps[Claim | None]:
        pose = self._robot.pose
        request = ClaimRequest(
            robot=self._name,
            position=(pose.x, pose.y) if pose and pose.frame in ("", self._frame) else None,
            node_types=tuple(filter(None, map(str.strip, self._settings["carries"].split(",")))),
            drop_offset=self._settings["drop_offset"],
            put_off=tuple(self._classifier.put_off),
        )
        reply = yield from self._await(self._client.claim(request))
        if reply and not reply.claim:
            is_normal = reply.code in (ResultCode.WAIT, ResultCode.COMPLETE)
            self.status = Status(Level.OK if is_normal else Level.ERROR, reply.message)
        return reply.claim if reply else None

    def _deploy(self, claim: Claim) -> Steps[bool]:
        """Try to place the claim's goal, and return whether a node was placed."""
        goal, (forward, left) = claim.goal, self._settings["drop_offset"]
        self._frame = claim.frame
        self._classifier.begin()
        results = []
        for yaw in _headings_to_try(claim, self._settings["navigation_attempts"]):
            target = Pose(goal.x, goal.y, yaw, claim.frame).moved(-forward, -left)
            if not self._rejections:
                self.status = Status(Level.OK, f"driving to {goal.id}")
            results.append(result := (yield from self._drive(target, claim)))
            self._rejections = self._rejections + 1 if result == "rejected" else 0
            if result == "withdrawn":
                return False
            if result == "arrived":
                self._classifier.arrived()
                return (yield from self._drop(claim, target))
            if result == "rejected" or self._halt_reason:
                yield from self._hand_back(claim)
                return False
            yield from self._pause()
        is_unreachable = self._classifier.is_goal_at_fault(goal.id, results)
        outcome = Outcome.UNREACHABLE if is_unreachable else Outcome.RETURNED
        return (yield from self._give_up(claim, outcome, f"the drives ended: {', '.join(results)}"))

    def _hand_back(self, claim: Claim) -> Steps[None]:
        """Return the goal for a cause that is no failure, of the robot or of the place."""
        yield from self._deliver(self._report_on(claim, Outcome.RETURNED))
        if self._rejections:
            message = "waiting for the navigator to accept goals; is it localised?"
            self.status = Status(Level.WARN, message)
        for _ in range(min(self._rejections, _PARAMETERS.most_pauses)):
            yield from self._pause()

    def _drive(self, target: Pose, claim: Claim) -> Steps[str]:
        """Drive to a pose while renewing the claim, and say how that ended.

        The result is one of `Robot.drive_result`, or "withdrawn", or a phrase for the log.
        """
        self._robot.drive_to(target)
        timeout, stopwatch = self._settings["navigation_timeout"], Stopwatch()
        period = min(claim.timeout / 4, _PARAMETERS.longest_renewal)
        renewal: PendingReply | None = None
        renewed_at = self._clock.steady()
        while not (result := self._robot.drive_result()):
            if stopwatch.advance(self._clock.seconds(), timeout) > timeout:
                result = "failed"
                break
            self._classifier.observe(self._robot.pose, target)
            if renewal and renewal.finished():
                if _is_withdrawn(claim, renewal.response):
                    result = "withdrawn"
                    break
                renewal = None
            if not renewal and self._clock.steady() > renewed_at + period:
                renewed_at, renewal = self._clock.steady(), self._renew(claim)
            yield
        self._robot.stop()
        self._classifier.observe(self._robot.pose, target)
        if result == "cancelled":
            self._halt_reason = "someone cancelled the drive"
        return self._check_arrival(target) if result == "arrived" else result

    def _check_arrival(self, target: Pose) -> str:
        """Return "arrived" unless the robot's own pose says that the navigator is wrong."""
        pose = self._robot.pose
        if pose and pose.frame not in ("", target.frame):
            self._halt_reason = (
                f"there is no transform from the navigator's {pose.frame!r} to {target.frame!r}: "
                "publish one for tf2, or set navigator_origin"
            )
            return "no transform"
        if pose and pose.distance(target) > self._settings["drop_tolerance"]:
            return f"stopped {pose.distance(target):.2f} m off"
        return "arrived"

    def _drop(self, claim: Claim, target: Pose) -> Steps[bool]:
        # Out of contact there is no answer, and the node is dropped all the same.
        if _is_withdrawn(claim, (yield from self._await(self._renew(claim)))):
            return False
        if missing := self._robot.missing():
            return (yield from self._give_up(claim, Outcome.RETURNED, f"{missing} has gone"))
        pose = self._robot.pose
        if pose is None:
            self._log.warning("the navigator gave no pose: reporting the goal's")
        x, y, yaw, _ = (pose or target).moved(*self._settings["drop_offset"])
        drop = Drop(claim.mission, claim.goal.id, x, y, yaw, target.frame, confirmed=False)
        try:
            self._journal.keep(drop)
        except OutputError as error:
            return (yield from self._give_up(claim, Outcome.RETURNED, str(error)))
        self.status = Status(Level.OK, f"releasing {drop.goal}")
        fell = yield from self._robot.release()
        if fell is False:
            self._journal.clear()
            return (yield from self._give_up(claim, Outcome.RETURNED, "the release failed"))
        if fell:
            drop = self._journal.confirm()
        else:
            self.failures += 1
            self._log.error(f"the release of {drop.goal} did not answer")
        return (yield from self._report_drop(drop)) and bool(fell)

    def _report_drop(self, drop: Drop) -> Steps[bool]:
        outcome = Outcome.PLACED if drop.confirmed else Outcome.UNCONFIRMED
        pose = drop.x, drop.y, drop.yaw, drop.frame
        report = PlacementReport(self._name, drop.goal, outcome, drop.mission, *pose)
        reply = yield from self._deliver(report)
        if reply.code is ResultCode.OK:
            self._journal.clear()
            return True
        kept = self._journal.set_aside()
        self._log.error(f"{drop} was refused: {reply.message}. Kept in {kept}")
        if reply.code is ResultCode.BAD_REQUEST:
            # The goal may still be ours, and going on would mean dropping a second node for it.
            self.failures = self._settings["max_failures"]
        return False

    def _give_up(self, claim: Claim, outcome: Outcome, reason: str) -> Steps[bool]:
        self.failures += 1
        self._log.warning(f"giving up {claim.goal.id}: {reason}")
        yield from self._deliver(self._report_on(claim, outcome))
        return False

    def _report_on(self, claim: Claim, outcome: Outcome) -> PlacementReport:
        return PlacementReport(self._name, claim.goal.id, outcome, claim.mission)

    def _deliver(self, report: PlacementReport) -> Steps[Reply]:
        """Send a report until the synthesis node has answered for good."""
        while True:
            reply = yield from self._await(self._client.report(report))
            if reply and reply.code is not ResultCode.NOT_SAVED:
                return reply
            yield from self._pause()

    def _renew(self, claim: Claim) -> PendingReply | None:
        return self._client.claim(ClaimRequest(robot=self._name, renew=claim.goal.id))

    def _await(self, pending: PendingReply | None) -> Steps[Reply | None]:
        if pending is None:
            self.status = Status(Level.WARN, f"waiting for {self._client.missing()}")
            return None
        yield from _until(pending.finished)
        return pending.response

    def _pause(self) -> Steps[None]:
        end = self._clock.steady() + self._settings["retry_delay"]
        yield from _until(lambda: self._clock.steady() >= end)


def _until(condition: Callable[[], bool]) -> Steps[None]:
    yield
    while not condition():
        yield


def _headings_to_try(claim: Claim, attempts: int) -> list[float]:
    """Choose a heading for each attempt. Where it is free, each puts the robot somewhere else."""
    turns = [0.0] if claim.is_directional else [math.tau * n / attempts for n in range(attempts)]
    headings = claim.headings or [claim.goal.yaw + turn for turn in turns]
    return [headings[attempt * len(headings) // attempts] for attempt in range(attempts)]


def _is_withdrawn(claim: Claim, renewal: Reply | None) -> bool:
    """Return whether a renewal's answer shows that the goal is no longer ours, or has moved."""
    if renewal is None or renewal.code is ResultCode.NOT_SAVED:
        return False
    return not renewal.claim or (renewal.claim.mission, renewal.claim.goal) != (
        claim.mission,
        claim.goal,
    )
