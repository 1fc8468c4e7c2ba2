"""The node that makes a Nav2 robot place goals."""

from __future__ import annotations

import socket
import sys
import urllib.parse
from collections.abc import Mapping
from typing import Any

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from std_srvs.srv import Trigger

from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.deployment.store import state_file
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.settings import parse_float
from netsynth_ros.robot.deployer import Deployer
from netsynth_ros.robot.interface import Pose, Steps
from netsynth_ros.robot.journal import Journal
from netsynth_ros.ros import conversions, parameters
from netsynth_ros.ros.frames import Frames
from netsynth_ros.ros.runtime import SteppedNode, run
from netsynth_ros.ros.synthesis_client import RosSynthesisClient

_ACTION = "navigate_to_pose"
_GOAL_ERROR_CODES = (204, 206)  # the planner's GOAL_OUTSIDE_MAP and GOAL_OCCUPIED


class _Drive:
    """One NavigateToPose goal. Late answers to an earlier drive cannot touch a later one."""

    def __init__(self, client: ActionClient, goal: Any) -> None:
        self.pose: Pose | None = None
        self._frame = goal.pose.header.frame_id
        self.result = ""
        self._handle: Any = None
        self._stopped = False
        client.send_goal_async(goal, self._on_feedback).add_done_callback(self._on_answer)

    def stop(self) -> None:
        if self._handle and not self.result and not self._stopped:
            self._handle.cancel_goal_async()
        self._stopped = True

    def _on_answer(self, future: Any) -> None:
        if not future.result().accepted:
            self.result = "rejected"
            return
        self._handle = future.result()
        self._handle.get_result_async().add_done_callback(self._on_result)
        if self._stopped:
            self._handle.cancel_goal_async()

    def _on_result(self, future: Any) -> None:
        # The error code is absent in Humble, and can be 0 on an abort.
        status, code = future.result().status, getattr(future.result().result, "error_code", 0)
        self.result = {
            GoalStatus.STATUS_SUCCEEDED: "arrived",
            GoalStatus.STATUS_CANCELED: "cancelled",
        }.get(status, "blocked" if code in _GOAL_ERROR_CODES else "failed")

    def _on_feedback(self, message: Any) -> None:
        stamped = message.feedback.current_pose
        try:
            x, y = (
                parse_float("x", stamped.pose.position.x),
                parse_float("y", stamped.pose.position.y),
            )
            yaw = conversions.yaw_of(stamped.pose.orientation)
        except InputError:
            return
        # When it cannot look the robot up, Nav2 sends zeros: Humble in the robot's own frame.
        frame = conversions.frame_of(stamped.header)
        if x or y or yaw or frame == self._frame:
            self.pose = Pose(x, y, yaw, frame)


class Nav2Robot:
    """The `Robot` that drives with NavigateToPose, and releases with a Trigger service."""

    def __init__(self, node: SteppedNode, values: Mapping[str, Any]) -> None:
        try:
            from nav2_msgs.action import NavigateToPose
        except ImportError:
            raise NetsynthError("nav2_deployer needs Nav2's package nav2_msgs") from None
        self._node, self._settings, self._goal_type = node, values, NavigateToPose.Goal
        self._navigator: Any = ActionClient(node, NavigateToPose, _ACTION)
        self._release: Any = node.create_client(Trigger, values["release_service"])
        self._drive: _Drive | None = None
        self._frames, self._frame = Frames(node, values), ""
        self._before: Pose | None = None  # where it was when this drive began

    @property
    def pose(self) -> Pose | None:
        pose = (self._drive and self._drive.pose) or self._before
        return pose and self._frames.for_fleet(pose, self._frame)

    def missing(self) -> str:
        if not self._navigator.server_is_ready():
            return f"the action {self._node.resolve_topic_name(_ACTION)}"
        if not self._release.service_is_ready():
            return f"the service {self._node.resolve_service_name(self._release.srv_name)}"
        return ""

    def drive_to(self, pose: Pose) -> None:
        self._before = (self._drive and self._drive.pose) or self._before
        self._frame, pose = pose.frame, self._frames.for_navigator(pose)
        where = conversions.pose_message(pose.x, pose.y, pose.yaw)
        goal = self._goal_type(
            pose=PoseStamped(header=self._node.header(pose.frame), pose=where),
            behavior_tree=self._settings["behavior_tree"],
        )
        self._drive = _Drive(self._navigator, goal)

    def drive_result(self) -> str:
        assert self._drive
        if not self._drive.result and not self._navigator.server_is_ready():
            return "rejected"  # the navigator has gone, which says nothing about the place
        return self._drive.result

    def stop(self) -> None:
        if self._drive:
            self._drive.stop()

    def release(self) -> Steps[bool | None]:
        answer = self._release.call_async(Trigger.Request())
        timeout, stopwatch = self._settings["release_timeout"], Stopwatch()
        while not answer.done():
            if stopwatch.advance(self._node.seconds(), timeout) > timeout:
                self._release.remove_pending_request(answer)
                return None
            yield
        return bool(answer.result().success)

    def close(self) -> None:
        self.stop()
        self._navigator.destroy()


class DeployerNode(SteppedNode):
    """Run one for each robot, in the robot's namespace."""

    def __init__(self) -> None:
        super().__init__("nav2_deployer")
        given = parameters.given_values(self, ros_parameters.DEPLOYER)
        name = given.get("robot") or socket.gethostname() + self.get_fully_qualified_name()
        journal_name = f"{urllib.parse.quote(name, safe='')}.drop.json"
        path = given.get("journal_file") or str(ros_parameters.data_folder() / journal_name)
        fixed = {"robot", "fleet_namespace", "release_service", "journal_file"}
        changeable = {setting.name for setting in ros_parameters.DEPLOYER} - fixed
        given |= {"robot": name, "journal_file": path}
        values = parameters.declare(self, ros_parameters.DEPLOYER, given, changeable)
        self._robot = Nav2Robot(self, values)
        client, journal = (
            RosSynthesisClient(self, values["fleet_namespace"]),
            Journal(state_file.lock(path)),
        )
        self._deployer = Deployer(self._robot, client, journal, values, self, self.get_logger())
        self.create_service(Trigger, "~/resume", self._resume)

    def step(self) -> None:
        self._deployer.step()
        level, message = self._deployer.status
        self.diagnose(bytes([level]), message, failures_in_a_row=self._deployer.failures)

    def close(self) -> None:
        self._robot.close()

    def _resume(self, request: Any, response: Any) -> Any:
        self._deployer.resume()
        response.success = True
        return response


def main() -> int:
    """Run the node."""
    return run(DeployerNode)


if __name__ == "__main__":
    sys.exit(main())
