"""A robot that drives with Nav2's NavigateToPose, and drops and reloads with Trigger services."""

from __future__ import annotations

import uuid
from collections.abc import Collection, Mapping
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_action_status_default
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from unique_identifier_msgs.msg import UUID

from netsynth_ros import srv
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.rides import RideStop
from netsynth_ros.robot.interface import Pose, Steps
from netsynth_ros.ros import conversions
from netsynth_ros.ros.frames import Frames
from netsynth_ros.ros.runtime import SteppedNode

_ACTION = "navigate_to_pose"
_GOAL_ERROR_CODES = (204, 206)  # the planner's GOAL_OUTSIDE_MAP and GOAL_OCCUPIED
# TF_ERROR of the controller, the planner and the navigator, and FAILED_TO_LOAD_BEHAVIOR_TREE.
_SET_UP_ERROR_CODES = (102, 202, 9002, 9001)
_ACTIVE = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING)
# Our goals' ids start with this, so that one left over from before a restart is known as ours.
_OUR_ID_PREFIX = b"netsynth"
# Seconds after an abort in which feedback, or the status of someone else's goal, may still arrive.
_ABORT_SETTLING = 0.3


class _Drive:
    """One NavigateToPose goal. Late answers to an earlier drive cannot touch a later one.

    Attributes:
        pose: Where the robot was by the latest feedback.
        is_rejected: Whether Nav2 has refused the goal.
        status: The goal's final status; None until it has one.
        error_code: Nav2's. It is 0 in Humble, and can be 0 on an abort in Jazzy.
        error: The code and Nav2's message, in words.
        ended_at: The steady time of the result.
    """

    def __init__(self, node: SteppedNode, client: ActionClient, goal: Any) -> None:
        self.pose: Pose | None = None
        self.status: int | None = None
        self.is_rejected, self.error_code, self.error, self.ended_at = False, 0, "", 0.0
        self._node, self._frame = node, goal.pose.header.frame_id
        self._handle: Any = None
        self._stopped = False
        goal_id = UUID(uuid=list(_OUR_ID_PREFIX + uuid.uuid4().bytes[len(_OUR_ID_PREFIX) :]))
        client.send_goal_async(goal, self._on_feedback, goal_id).add_done_callback(self._on_answer)

    def stop(self) -> None:
        if self._handle and self.status is None and not self._stopped:
            self._handle.cancel_goal_async()
        self._stopped = True

    def _on_answer(self, future: Any) -> None:
        self.is_rejected = not future.result().accepted
        if not self.is_rejected:
            self._handle = future.result()
            self._handle.get_result_async().add_done_callback(self._on_result)
            if self._stopped:
                self._handle.cancel_goal_async()

    def _on_result(self, future: Any) -> None:
        result = future.result().result
        self.status, self.ended_at = future.result().status, self._node.steady()
        self.error_code, message = (
            getattr(result, "error_code", 0),
            getattr(result, "error_msg", ""),
        )
        self.error = f"error code {self.error_code}" + (f", {message!r}" if message else "")
        if self.status == GoalStatus.STATUS_ABORTED and not self._stopped:
            self._node.get_logger().warning(f"Nav2 aborted the drive, with {self.error}")

    def _on_feedback(self, message: Any) -> None:
        self.pose = _pose_in(message, self._frame) or self.pose


def _pose_in(feedback_message: Any, goal_frame: str) -> Pose | None:
    try:
        pose = Pose(*conversions.pose_of(feedback_message.feedback.current_pose))
    except InputError:
        return None
    # When it cannot look the robot up, Nav2 sends zeros: Humble in the robot's own frame.
    return pose if any(pose[:3]) or pose.frame == goal_frame else None


class Nav2Robot:
    """The `Robot` of a Nav2 stack."""

    def __init__(
        self, node: SteppedNode, values: Mapping[str, Any], types: Collection[str], frames: Frames
    ) -> None:
        """`types` are those on board, for a `release_service` whose name depends on the type."""
        try:
            from nav2_msgs.action import NavigateToPose
        except ImportError:
            raise NetsynthError("nav2_deployer needs Nav2's package nav2_msgs") from None
        self._node, self._settings, self._goal_type = node, values, NavigateToPose.Goal
        self._navigator: Any = ActionClient(node, NavigateToPose, _ACTION)
        if "{type}" in values["release_service"] and not types:
            raise InputError("release_service has {type}, so capacity or carries must name types")
        names = {self._release_service(name) for name in types or [""]}
        self._triggers: dict[str, Any] = {
            name: node.create_client(Trigger, name)
            for name in filter(None, [*names, values["reload_service"]])
        }
        self._releases = [self._triggers[name] for name in sorted(names)]
        self._ride: Any = values["ride_service"] and node.create_client(
            srv.Ride, values["ride_service"]
        )
        self._drive: _Drive | None = None
        self._frames, self._frame = frames, ""
        self._before: Pose | None = None  # where it was before this drive, or on another's
        self._has_other_goal = self._is_overridden = False
        self._feedback_type = NavigateToPose.Impl.FeedbackMessage
        self._other_feedback: Any = None  # a subscription, while someone else's goal runs
        node.create_subscription(
            GoalStatusArray,
            f"{_ACTION}/_action/status",
            self._on_status,
            qos_profile_action_status_default,
        )

    @property
    def pose(self) -> Pose | None:
        pose = (self._drive and self._drive.pose) or self._before
        return pose and self._frames.for_fleet(pose, self._frame)

    def missing(self) -> str:
        if not self._navigator.server_is_ready():
            self._has_other_goal = False
            return f"the action {self._node.resolve_topic_name(_ACTION)}"
        for client in self._releases:
            if not client.service_is_ready():
                return f"the service {self._node.resolve_service_name(client.srv_name)}"
        return "someone else's Nav2 goal to end" if self._has_other_goal else ""

    def drive_to(self, pose: Pose) -> None:
        self._before = (self._drive and self._drive.pose) or self._before
        self._frame, pose = pose.frame, self._frames.for_navigator(pose)
        # With a stamp of zero, Nav2 transforms the goal by the latest TF at every replan.
        header, where = Header(frame_id=pose.frame), conversions.pose_message(*pose[:3])
        goal = self._goal_type(
            pose=PoseStamped(header=header, pose=where),
            behavior_tree=self._settings["behavior_tree"],
        )
        # Our goal would abort the other one, so it is not sent.
        self._is_overridden = self._has_other_goal
        self._drive = None if self._is_overridden else _Drive(self._node, self._navigator, goal)

    def drive_result(self) -> str:
        drive = self._drive
        if drive is None or self._is_overridden:
            return "overridden"
        if drive.status is None:
            # A navigator that has gone says nothing about the place.
            return "rejected" if drive.is_rejected or not self._navigator.server_is_ready() else ""
        if drive.status != GoalStatus.STATUS_ABORTED:
            return "arrived" if drive.status == GoalStatus.STATUS_SUCCEEDED else "cancelled"
        if self._node.steady() < drive.ended_at + _ABORT_SETTLING:
            return ""
        if drive.error_code in _GOAL_ERROR_CODES:
            return "blocked"
        # Nav2 gives feedback from the first moment in which it knows where robot and goal are.
        return "rejected" if drive.error_code in _SET_UP_ERROR_CODES or not drive.pose else "failed"

    def rejection(self) -> str:
        if not self._drive or self._drive.status is None:
            return "it accepts no goal; is it localised?"
        return (
            f"it aborts with {self._drive.error}; is it localised, does TF join "
            f"{self._frame!r} to the robot, and does the behaviour tree load?"
        )

    def stop(self) -> None:
        if self._drive:
            self._drive.stop()

    def release(self, node_type: str) -> Steps[bool | None]:
        if not (client := self._triggers.get(self._release_service(node_type))):
            return False
        response = yield from self._call(client, Trigger.Request(), "release_timeout")
        return None if response is None else bool(response.success)

    def reload(self) -> Steps[str]:
        client = self._triggers[self._settings["reload_service"]]
        name = self._node.resolve_service_name(client.srv_name)
        if not client.service_is_ready():
            return f"there is no service {name}"
        response = yield from self._call(client, Trigger.Request(), "reload_timeout")
        if response is None:
            return f"{name} did not answer"
        return "" if response.success else f"{name} failed: {response.message or 'no reason given'}"

    def ride(self, on: RideStop, off: RideStop, arrival: Pose) -> Steps[str | None]:
        name = self._node.resolve_service_name(self._ride.srv_name)
        if not self._ride.service_is_ready():
            return f"there is no service {name}"
        pose = conversions.pose_message(*arrival[:3])
        request = srv.Ride.Request(
            connection=on.connection,
            from_storey=on.region.storey,
            to_storey=off.region.storey,
            arrival=PoseStamped(header=Header(frame_id=arrival.frame), pose=pose),
        )
        if (response := (yield from self._call(self._ride, request, "ride_timeout"))) is None:
            return None
        return "" if response.success else f"{name} failed: {response.message or 'no reason given'}"

    def close(self) -> None:
        """Stop driving, and let go of the action."""
        self.stop()
        self._navigator.destroy()

    def _release_service(self, node_type: str) -> str:
        return str(self._settings["release_service"]).replace("{type}", node_type)

    def _call(self, client: Any, request: Any, timeout_name: str) -> Steps[Any]:
        """Call a service, and return its response, or None if the named timeout passes first."""
        answer, stopwatch = client.call_async(request), Stopwatch()
        timeout = self._settings[timeout_name]
        while not answer.done():
            if stopwatch.advance(self._node.seconds(), timeout) > timeout:
                client.remove_pending_request(answer)
                return None
            yield
        return answer.result()

    def _on_status(self, message: Any) -> None:
        self._has_other_goal = any(
            goal.status in _ACTIVE
            and not bytes(goal.goal_info.goal_id.uuid).startswith(_OUR_ID_PREFIX)
            for goal in message.status_list
        )
        self._is_overridden |= self._has_other_goal
        # Feedback comes at 100 Hz, which is too costly to read twice all the time.
        if self._has_other_goal and not self._other_feedback:
            self._other_feedback = self._node.create_subscription(
                self._feedback_type, f"{_ACTION}/_action/feedback", self._on_other_feedback, 1
            )
        elif self._other_feedback and not self._has_other_goal:
            self._node.destroy_subscription(self._other_feedback)
            self._other_feedback = None

    def _on_other_feedback(self, message: Any) -> None:
        """Follow the robot, or its next trip would be planned from where it was taken over."""
        if pose := _pose_in(message, self._frame):
            self._before = pose
            if self._drive:
                self._drive.pose = None
