"""One robot's round: claim a goal, drive there, drop the node, and say where it lies."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from std_msgs.msg import Header

from netsynth_ros import srv
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.robot.failure_classifier import FailureClassifier
from netsynth_ros.robot.interface import Pose, Robot, Steps
from netsynth_ros.robot.journal import Drop, Journal
from netsynth_ros.ros import conversions
from netsynth_ros.ros.calls import Call
from netsynth_ros.ros.runtime import ERROR, OK, WARN, SteppedNode

Outcome = srv.ReportPlacement.Request

_CALL_SECONDS = 5.0
_MOST_PAUSES = 4  # between goals that the navigator rejects
_LONGEST_RENEWAL = 2.0  # also how soon a robot learns that its goal was withdrawn


class Deployer:
    """The release is called at most once for a claim, and only with the drop in the journal."""

    def __init__(
        self, node: SteppedNode, robot: Robot, settings: Mapping[str, Any], journal: Journal
    ) -> None:
        self.state: tuple[bytes, str] = (OK, "starting")
        self.failures = 0  # in a row
        self._stopped = ""  # why, until the operator resumes
        self._blame, self._rejections = FailureClassifier(), 0
        self._node, self._robot, self._settings, self._journal = node, robot, settings, journal
        self._name, self._frame = settings["robot"], "map"
        prefix = f"{settings['fleet_namespace']}/" if settings["fleet_namespace"] else ""
        prefix = f"{prefix}netsynth".replace("//", "/")
        self._claims: Any = node.create_client(srv.ClaimGoal, f"{prefix}/claim_goal")
        self._reports: Any = node.create_client(srv.ReportPlacement, f"{prefix}/report_placement")
        self._steps = self._work()

    def step(self) -> None:
        """Carry on as far as is possible without waiting."""
        next(self._steps)

    def resume(self) -> None:
        """Go on after a halt."""
        self.failures, self._stopped = 0, ""

    def _work(self) -> Steps[None]:
        if self._journal.drop:
            yield from self._report(self._journal.drop)
        while True:
            if self._stopped:
                self.state = (ERROR, f"halted: {self._stopped}; call ~/resume")
            elif self.failures >= self._settings["max_failures"]:
                self.state = (ERROR, f"halted after {self.failures} failed goals; call ~/resume")
            elif missing := self._robot.missing():
                self.state = (WARN, f"waiting for {missing}")
            elif (claim := (yield from self._claim())) and (yield from self._deploy(claim)):
                self.failures = 0
                continue
            yield from self._pause()

    def _claim(self) -> Steps[Any]:
        request = srv.ClaimGoal.Request(robot=self._name)
        request.node_types = [*filter(None, map(str.strip, self._settings["carries"].split(",")))]
        wishes = {"drop_offset": self._settings["drop_offset"], "put_off": self._blame.put_off}
        request.extra = conversions.key_values(wishes)
        if (pose := self._robot.pose) and pose.frame in ("", self._frame):
            request.has_position, request.position = True, Point(x=pose.x, y=pose.y)
        response = yield from self._call(self._claims, request)
        if response and not response.success:
            is_normal = response.code in (response.WAIT, response.COMPLETE)
            self.state = (OK if is_normal else ERROR, response.message)
            return None
        return response

    def _deploy(self, claim: Any) -> Steps[bool]:
        """Return whether a node was placed."""
        goal, (forward, left) = claim.node, self._settings["drop_offset"]
        attempts, frame = self._settings["navigation_attempts"], claim.goal.header.frame_id
        is_directional = goal.role == "sensor" and goal.fov < math.tau - 1e-9
        # Where the heading is free, another one moves the robot's spot away from the last.
        turns = [0.0] if is_directional else [math.tau * n / attempts for n in range(attempts)]
        offered = conversions.values_of(claim.extra).get("headings")
        headings, results = offered or [goal.yaw + turn for turn in turns], []
        self._frame = frame
        self._blame.begin()
        for attempt in range(attempts):
            yaw = headings[attempt * len(headings) // attempts]
            spot = Pose(goal.x, goal.y, yaw, frame).moved(-forward, -left)
            if not self._rejections:
                self.state = (OK, f"driving to {goal.id}")
            results.append(result := (yield from self._drive(spot, claim)))
            self._rejections = (self._rejections + 1) * (result == "rejected")
            if result == "withdrawn":
                return False
            if result == "arrived":
                self._blame.arrived()
                return (yield from self._drop(claim, spot))
            if result == "rejected" or self._stopped:
                return (yield from self._wait_without(claim))
            yield from self._pause()
        is_the_place = self._blame.is_the_place(goal.id, results)
        outcome = Outcome.UNREACHABLE if is_the_place else Outcome.RETURNED
        return (yield from self._give_up(claim, outcome, f"the drives ended: {', '.join(results)}"))

    def _wait_without(self, claim: Any) -> Steps[bool]:
        """Hand the goal back for a cause that is no failure, of the robot or of the place."""
        yield from self._tell(
            mission=claim.mission, node_id=claim.node.id, outcome=Outcome.RETURNED
        )
        if self._rejections:
            self.state = (WARN, "waiting for the navigator to accept goals; is it localised?")
        for _ in range(min(self._rejections, _MOST_PAUSES)):
            yield from self._pause()
        return False

    def _drive(self, spot: Pose, claim: Any) -> Steps[str]:
        self._robot.drive_to(spot)
        timeout, stopwatch = self._settings["navigation_timeout"], Stopwatch()
        renewal: Call | None = None
        renewed_at = time.monotonic()
        while not (result := self._robot.drive_result()):
            if stopwatch.advance(self._node.seconds(), timeout) > timeout:
                result = "failed"
                break
            self._blame.see(self._robot.pose, spot)
            if renewal and renewal.finished():
                if renewal.response and not _confirms(renewal.response, claim):
                    result = "withdrawn"
                    break
                renewal = None
            period = min(claim.timeout / 4, _LONGEST_RENEWAL)
            if not renewal and time.monotonic() > renewed_at + period:
                renewed_at = time.monotonic()
                if self._claims.service_is_ready():
                    renewal = Call(self._claims, self._renewal(claim), _CALL_SECONDS)
            yield
        self._robot.stop()
        self._blame.see(pose := self._robot.pose, spot)
        if result == "cancelled":
            self._stopped = "someone cancelled the drive"
        elif result == "arrived" and pose and pose.frame not in ("", spot.frame):
            self._stopped = (
                f"there is no transform from the navigator's {pose.frame!r} to {spot.frame!r}: "
                "publish one for tf2, or set navigator_origin"
            )
            return "lost"
        elif (
            result == "arrived" and pose and pose.distance(spot) > self._settings["drop_tolerance"]
        ):
            return f"stopped {pose.distance(spot):.2f} m off"
        return result

    def _drop(self, claim: Any, spot: Pose) -> Steps[bool]:
        # Out of the fleet's reach there is no answer, and the node is dropped all the same.
        response = yield from self._call(self._claims, self._renewal(claim))
        if response and not _confirms(response, claim):
            return False
        if missing := self._robot.missing():
            return (yield from self._give_up(claim, Outcome.RETURNED, f"{missing} has gone"))
        pose = self._robot.pose
        if pose is None:
            self._node.get_logger().warning("the navigator gave no pose: reporting the goal's")
        x, y, yaw, _ = (pose or spot).moved(*self._settings["drop_offset"])
        drop = Drop(claim.mission, claim.node.id, x, y, yaw, spot.frame, confirmed=False)
        try:
            self._journal.keep(drop)
        except OutputError as error:
            return (yield from self._give_up(claim, Outcome.RETURNED, str(error)))
        self.state = (OK, f"releasing {drop.goal}")
        fell = yield from self._robot.release()
        if fell is False:
            self._journal.clear()
            return (yield from self._give_up(claim, Outcome.RETURNED, "the release failed"))
        if fell:
            drop = self._journal.confirm()
        else:
            self.failures += 1
            self._node.get_logger().error(f"the release of {drop.goal} did not answer")
        return (yield from self._report(drop)) and bool(fell)

    def _report(self, drop: Drop) -> Steps[bool]:
        pose = conversions.pose_message(drop.x, drop.y, drop.yaw)
        response = yield from self._tell(
            mission=drop.mission,
            node_id=drop.goal,
            outcome=Outcome.PLACED if drop.confirmed else Outcome.UNCONFIRMED,
            pose=PoseStamped(header=Header(frame_id=drop.frame), pose=pose),
        )
        if response.success:
            self._journal.clear()
        else:
            kept = self._journal.set_aside()
            self._node.get_logger().error(f"{drop} was refused: {response.message}. Kept in {kept}")
        if response.code == response.BAD_REQUEST:
            # The goal may still be ours, and going on would mean dropping a second node for it.
            self.failures = self._settings["max_failures"]
        return bool(response.success)

    def _give_up(self, claim: Any, outcome: int, reason: str) -> Steps[bool]:
        self.failures += 1
        self._node.get_logger().warning(f"giving up {claim.node.id}: {reason}")
        yield from self._tell(mission=claim.mission, node_id=claim.node.id, outcome=outcome)
        return False

    def _tell(self, **fields: Any) -> Steps[Any]:
        """Report until the synthesis node has answered for good."""
        request = srv.ReportPlacement.Request(robot=self._name, **fields)
        while True:
            response = yield from self._call(self._reports, request)
            if response and response.code != response.NOT_SAVED:
                return response
            yield from self._pause()

    def _renewal(self, claim: Any) -> Any:
        return srv.ClaimGoal.Request(robot=self._name, renew=claim.node.id)

    def _call(self, client: Any, request: Any) -> Steps[Any]:
        if not client.service_is_ready():
            self.state = (WARN, f"waiting for {client.srv_name}")
            return None
        call = Call(client, request, _CALL_SECONDS)
        yield from _until(call.finished)
        return call.response

    def _pause(self) -> Steps[None]:
        end = time.monotonic() + self._settings["retry_delay"]
        yield from _until(lambda: time.monotonic() >= end)


def _until(condition: Callable[[], bool]) -> Steps[None]:
    yield
    while not condition():
        yield


def _confirms(response: Any, claim: Any) -> bool:
    """Whether a renewal shows that the goal is still ours, and still in the same place."""
    if response.code == response.NOT_SAVED:
        return True
    return response.success and (response.mission, response.goal.pose) == (
        claim.mission,
        claim.goal.pose,
    )
