"""Between the robots' services and the plain data of `deployment.protocol`, in both directions."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from std_msgs.msg import Header

from netsynth_ros import srv
from netsynth_ros.deployment.protocol import (
    Claim,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Reply,
    ResultCode,
)
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.settings import Setting, parse_float
from netsynth_ros.model.spec import Spec
from netsynth_ros.ros import conversions

_DROP_OFFSET = Setting("drop_offset", "point", None, "")


def claim_request_message(request: ClaimRequest) -> Any:
    """Build a ClaimGoal request."""
    message = srv.ClaimGoal.Request(
        robot=request.robot, node_types=request.node_types, renew=request.renew
    )
    if request.position:
        x, y = request.position
        message.has_position, message.position = True, Point(x=x, y=y)
    if not request.renew:
        extra = {"drop_offset": request.drop_offset, "put_off": request.put_off}
        message.extra = conversions.key_values(extra)
    return message


def claim_request_of(message: Any) -> ClaimRequest:
    """Read a ClaimGoal request, or raise an InputError that says what is wrong with it."""
    extra = {} if message.renew else conversions.values_of(message.extra)
    put_off = extra.get("put_off", [])
    if not isinstance(put_off, list):
        raise InputError(f"put_off must be a list of ids, not {put_off!r:.60}")
    position = None
    if message.has_position:
        position = parse_float("x", message.position.x), parse_float("y", message.position.y)
    return ClaimRequest(
        robot=message.robot,
        position=position,
        node_types=tuple(message.node_types),
        renew=message.renew,
        drop_offset=_DROP_OFFSET.parse(extra.get("drop_offset")) or (0.0, 0.0),
        put_off=tuple(map(str, put_off)),
    )


def write_claim(response: Any, claim: Claim, spec: Spec, header: Header) -> None:
    """Fill in a ClaimGoal response, apart from its code and message."""
    goal = claim.goal
    response.mission, response.timeout = claim.mission, claim.timeout
    response.node = conversions.node_message(goal, spec)
    pose = conversions.pose_message(goal.x, goal.y, goal.yaw)
    response.goal = PoseStamped(header=header, pose=pose)
    if claim.headings:
        response.extra = conversions.key_values({"headings": claim.headings})


def claim_reply_of(response: Any) -> Reply:
    """Read a ClaimGoal response."""
    if not response.success:
        return reply_of(response)
    node = response.node
    claim = Claim(
        mission=response.mission,
        goal=conversions.node_of(node),
        frame=response.goal.header.frame_id,
        timeout=response.timeout,
        is_directional=node.role == "sensor" and node.fov < math.tau - 1e-9,
        headings=tuple(conversions.values_of(response.extra).get("headings", ())),
    )
    return Reply(ResultCode.OK, response.message, claim)


def reply_of(response: Any) -> Reply:
    """Read the code and the message of any of our services' responses."""
    return Reply(ResultCode(response.code), response.message)


def placement_message(report: PlacementReport) -> Any:
    """Build a ReportPlacement request."""
    pose = conversions.pose_message(report.x, report.y, report.yaw)
    return srv.ReportPlacement.Request(
        robot=report.robot,
        node_id=report.goal_id,
        outcome=int(report.outcome),
        mission=report.mission,
        pose=PoseStamped(header=Header(frame_id=report.frame), pose=pose),
    )


def placement_of(message: Any) -> PlacementReport:
    """Read a ReportPlacement request, or raise an InputError that says what is wrong with it."""
    if message.outcome not in list(Outcome):
        raise InputError(f"unknown outcome {message.outcome}")
    outcome, pose = Outcome(message.outcome), conversions.pose_of(message.pose)
    return PlacementReport(message.robot, message.node_id, outcome, message.mission, *pose)
