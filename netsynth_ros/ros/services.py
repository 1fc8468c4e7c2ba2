"""The services that robots, operators and the repair node call."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from std_srvs.srv import Trigger

from netsynth_ros import srv
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.deployment.store.plan_store import Refusal
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.settings import Setting, finite
from netsynth_ros.model.spec import type_names
from netsynth_ros.ros import conversions
from netsynth_ros.ros.runtime import SteppedNode

PROPOSE_SERVICE = "netsynth/_propose"
_DROPS = srv.ReportPlacement.Request.PLACED, srv.ReportPlacement.Request.UNCONFIRMED
_DROP_OFFSET = Setting("drop_offset", "point", None, "")


class Services:
    """Each handler returns a message for people, or raises and so changes nothing."""

    def __init__(self, node: SteppedNode, post: MissionManager) -> None:
        self._node, self._post, self._settings = node, post, post.settings
        self._stopwatch = Stopwatch()
        self._offer(srv.ClaimGoal, "netsynth/claim_goal", self._claim)
        self._offer(srv.ReportPlacement, "netsynth/report_placement", self._report_placement)
        self._offer(srv.ReportLost, "netsynth/report_lost", self._report_lost)
        self._offer(srv.ProposeChange, PROPOSE_SERVICE, self._propose)
        self._offer(srv.CorrectPose, "netsynth/correct_pose", self._correct_pose)
        self._offer(Trigger, "netsynth/accept_map", self._accept_map)
        self._offer(Trigger, "netsynth/mapping_done", self._mapping_done)
        self._offer(Trigger, "netsynth/replan", self._replan)
        self._offer(Trigger, "netsynth/forget_unreachable", self._forget_unreachable)

    def expire_claims(self) -> None:
        """Free the goals of robots that have vanished."""
        timeout = self._settings["claim_timeout"]
        now = self._stopwatch.advance(self._node.seconds(), timeout)
        for goal in self._post.mission.store.expire(now, timeout):
            self._node.get_logger().warning(f"the claim of {goal.robot} on {goal.id} has expired")

    def _offer(self, kind: Any, name: str, handle: Callable[[Any, Any], str]) -> None:
        def answer(request: Any, response: Any) -> Any:
            try:
                code, response.message = "OK", handle(request, response)
            except Refusal as error:
                code, response.message = error.code, str(error)
            except OutputError as error:
                code, response.message = "NOT_SAVED", str(error)
            except InputError as error:
                code, response.message = "BAD_REQUEST", str(error)
            response.success = code == "OK"
            if kind is not Trigger:
                response.code = getattr(kind.Response, code)
            self._node.due = True
            return response

        self._node.create_service(kind, name, answer)

    def _claim(self, request: Any, response: Any) -> str:
        mission, store = self._post.mission, self._post.mission.store
        kinds = type_names(store.plan.spec)
        if not request.robot.strip():
            raise InputError("robot must be the robot's name")
        for name in request.node_types:
            if name not in kinds:
                raise unknown_name("node type", name, filter(None, kinds))
        position = None
        if request.has_position:
            position = finite("x", request.position.x), finite("y", request.position.y)
            mission.note_robot(request.robot, position)
        if wanted := request.renew:
            mission.check_map()
        else:
            wishes = conversions.values_of(request.extra)
            offset, put_off = (
                _DROP_OFFSET.parse(wishes.get("drop_offset")),
                wishes.get("put_off", []),
            )
            if not isinstance(put_off, list):
                raise InputError(f"put_off must be a list of ids, not {put_off!r:.60}")
            goal = mission.next_goal(
                request.robot, position, request.node_types, {*map(str, put_off)}
            )
            if headings := mission.headings_for(goal, offset or (0.0, 0.0)):
                response.extra = conversions.key_values({"headings": headings})
            wanted = goal.id
        goal = store.claim(request.robot, wanted, self._stopwatch.elapsed)
        response.mission, response.timeout = store.record.id, self._settings["claim_timeout"]
        response.node = conversions.node_message(goal, store.plan.spec)
        response.goal = PoseStamped(
            header=self._node.header(store.plan.frame_id),
            pose=conversions.pose_message(goal.x, goal.y, goal.yaw),
        )
        return f"place {goal.role} {goal.id}"

    def _report_placement(self, request: Any, response: Any) -> str:
        store, robot, goal = self._post.mission.store, request.robot, request.node_id
        if request.mission not in ("", store.record.id):
            raise Refusal("UNKNOWN_ID", f"goal {goal!r} is of another mission, {request.mission}")
        x, y, yaw = self._pose_of(request.pose, request.outcome in _DROPS)
        if request.outcome == request.UNREACHABLE:
            store.avoid(robot, goal, self._settings["unreachable_radius"])
        elif request.outcome == request.RETURNED:
            store.give_back(robot, goal)
        elif request.outcome in _DROPS:
            goal = store.place(robot, goal, x, y, yaw, request.outcome == request.PLACED)
            self._post.mission.robots[robot] = x, y
        else:
            raise InputError(f"unknown outcome {request.outcome}")
        response.node_id = goal
        is_lost = request.outcome in _DROPS and any(node.id == goal for node in store.plan.lost)
        return "recorded" + "; the node counts as lost" * is_lost

    def _pose_of(self, stamped: Any, checks_frame: bool = True) -> tuple[float, float, float]:
        frame, ours = conversions.frame_of(stamped.header), self._post.mission.plan.frame_id
        if checks_frame and frame not in ("", ours):
            raise InputError(f"the pose is in {frame!r}, not in {ours!r}")
        x, y = (finite(f"the pose's {axis}", getattr(stamped.pose.position, axis)) for axis in "xy")
        return x, y, conversions.yaw_of(stamped.pose.orientation)

    def _correct_pose(self, request: Any, response: Any) -> str:
        x, y, yaw = self._pose_of(request.pose)
        self._post.mission.store.correct(
            request.node_id, x, y, yaw if request.has_heading else None
        )
        return "recorded"

    def _accept_map(self, request: Any, response: Any) -> str:
        self._post.mission.accept_map()
        return "the nodes are taken to be where the plan says"

    def _mapping_done(self, request: Any, response: Any) -> str:
        self._post.mission.store.end_mapping()
        return "no goal is held back any more"

    def _report_lost(self, request: Any, response: Any) -> str:
        if not request.node_ids:
            raise InputError("node_ids is empty")
        self._post.mission.store.lose(request.node_ids, request.permanent)
        return "recorded"

    def _propose(self, request: Any, response: Any) -> str:
        store = self._post.mission.store
        if request.mission != store.record.id:
            raise Refusal("UNKNOWN_ID", "the report is of another mission")
        store.hear(request.heard)
        store.lose(request.silent)
        store.restore(request.speaking)
        return "applied"

    def _replan(self, request: Any, response: Any) -> str:
        self._post.mission.replan()
        return "planning again round what is deployed or claimed"

    def _forget_unreachable(self, request: Any, response: Any) -> str:
        self._post.mission.store.forget_unreachable()
        return "goals may go anywhere again"
