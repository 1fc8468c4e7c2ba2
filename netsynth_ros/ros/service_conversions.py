"""Between the robots' services and the plain data of `deployment.protocol`, in both directions."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from geometry_msgs.msg import Point, PoseStamped
from std_msgs.msg import Header

from netsynth_ros import srv
from netsynth_ros.deployment.protocol import (
    Activity,
    Claim,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Reply,
    ResultCode,
)
from netsynth_ros.deployment.ros_parameters import SPEED
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.magazine import Magazine, as_json, parse_counts
from netsynth_ros.model.plan import Node, Track
from netsynth_ros.model.rides import Region, RideGraph, parse_region
from netsynth_ros.model.settings import Setting, parse_bool, parse_float, parse_point
from netsynth_ros.model.spec import Spec
from netsynth_ros.ros import conversions

_DROP_OFFSET = Setting("drop_offset", "point", None, "")
_LONGEST_NOTE = 200  # characters


def claim_request_message(request: ClaimRequest) -> Any:
    """Build a ClaimGoal request."""
    message = srv.ClaimGoal.Request(
        robot=request.robot, node_types=request.node_types, renew=request.renew
    )
    if request.position:
        x, y = request.position
        message.has_position, message.position = True, Point(x=x, y=y)
    magazine = request.magazine
    extra = {
        "drop_offset": request.drop_offset,
        "put_off": request.put_off,
        "capacity": magazine and as_json(magazine.capacity),
        "aboard": magazine and as_json(magazine.aboard),
        "speed": request.speed,
        "holding": None if request.holding is None else sorted(request.holding),
        "lease": request.lease,
        "activity": request.activity.value,
        "note": request.note,
        "contact_gaps": request.contact_gaps,
        "track": request.track or None,
        "storey": request.region.storey or None,
        "region": request.region.name or None,
        "can_ride": request.can_ride or None,
    }
    message.extra = conversions.key_values({k: v for k, v in extra.items() if v is not None})
    return message


def claim_request_of(message: Any) -> ClaimRequest:
    """Read a ClaimGoal request, or raise an InputError that says what is wrong with it."""
    extra = conversions.values_of(message.extra)
    if message.renew and "holding" not in extra:
        extra = {}  # a bare renewal changes nothing of what the robot has said
    position = None
    if message.has_position:
        position = parse_float("x", message.position.x), parse_float("y", message.position.y)
    activities = {activity.value: activity for activity in Activity}
    if (activity := str(extra.get("activity", Activity.WORKING.value))) not in activities:
        raise unknown_name_error("activity", activity, activities)
    capacity, speed = extra.get("capacity"), extra.get("speed")
    return ClaimRequest(
        robot=message.robot,
        position=position,
        node_types=tuple(message.node_types),
        renew=message.renew,
        drop_offset=_DROP_OFFSET.parse(extra.get("drop_offset")) or (0.0, 0.0),
        put_off=tuple(map(str, _list(extra, "put_off"))),
        magazine=None if capacity is None else Magazine.of(capacity, extra.get("aboard")),
        speed=None if speed is None else SPEED.parse(speed),
        holding=frozenset(map(str, _list(extra, "holding"))) if "holding" in extra else None,
        lease=str(extra.get("lease", "")),
        activity=activities[activity],
        note=str(extra.get("note", ""))[:_LONGEST_NOTE],
        contact_gaps=tuple(parse_point("a gap", xy) for xy in _list(extra, "contact_gaps")),
        track=Track(tuple(_list(extra, "track"))).points,
        region=Region(conversions.storey_in(message.extra), str(extra.get("region", ""))),
        can_ride=parse_bool("can_ride", extra.get("can_ride", False)),
    )


def _list(extra: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(value := extra.get(key, []), list):
        raise InputError(f"{key} must be a list, not {value!r:.60}")
    return value


def write_claim_reply(response: Any, reply: Reply, spec: Spec, header: Header) -> None:
    """Fill in a ClaimGoal response, apart from its code and message."""
    extra: dict[str, Any] = {"lease": reply.lease, "depot": reply.depot}
    response.goal.header = header
    if reply.must_reload and reply.depot:
        extra |= {"reload": (*reply.depot, 0.0), "load": as_json(reply.load or {})}
    if reply.region.storey:
        extra |= {"robot_region": reply.region, "depot_region": reply.depot_region}
        extra["stops"] = reply.rides.stops
    if claim := reply.claim:
        goal = claim.goal
        response.mission, response.timeout = claim.mission, claim.timeout
        response.node = conversions.node_message(goal, spec)
        response.goal.pose = conversions.pose_message(goal.x, goal.y, goal.yaw)
        extra |= {"headings": claim.headings, "storey": goal.storey, "region": claim.region.name}
        extra["next"] = [later.goal.id for later in claim.next]
        extra["next_goals"] = [
            {
                "node": vars(c.goal),
                "directional": c.is_directional,
                "headings": c.headings,
                **({"region": c.region.name} if c.region.name else {}),
            }
            for c in claim.next
        ]
    response.extra = conversions.key_values({k: v for k, v in extra.items() if v})


def claim_reply_of(response: Any) -> Reply:
    """Read a ClaimGoal response."""
    extra, frame = conversions.values_of(response.extra), response.goal.header.frame_id
    reply = replace(
        reply_of(response),
        lease=extra.get("lease", ""),
        depot=parse_point("depot", extra["depot"]) if "depot" in extra else None,
        frame=frame,
        must_reload="reload" in extra,
        load=parse_counts("load", extra["load"]) if "load" in extra else None,
        region=parse_region(extra.get("robot_region", Region())),
        depot_region=parse_region(extra.get("depot_region", Region())),
        rides=RideGraph.from_json(extra.get("stops", ())),
    )
    if not response.success:
        return reply

    def claim(goal: Node, is_directional: bool, values: dict[str, Any]) -> Claim:
        headings, region = values.get("headings", ()), Region(goal.storey, values.get("region", ""))
        terms = response.mission, goal, frame, response.timeout
        return Claim(*terms, is_directional, tuple(headings), region=region)

    node = response.node
    is_directional = node.role == "sensor" and node.fov < math.tau - 1e-9
    first = claim(conversions.node_of(node), is_directional, extra)
    later = tuple(
        claim(Node(**item["node"]), item["directional"], item)
        for item in extra.get("next_goals", [])
    )
    return replace(reply, claim=replace(first, next=later))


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
        extra=conversions.key_values({"goal_pose": report.goal_pose} if report.goal_pose else {})
        + conversions.storey_extra(report.storey),
    )


def placement_of(message: Any) -> PlacementReport:
    """Read a ReportPlacement request, or raise an InputError that says what is wrong with it."""
    if message.outcome not in list(Outcome):
        raise InputError(f"unknown outcome {message.outcome}")
    outcome, pose = Outcome(message.outcome), conversions.pose_of(message.pose)
    report = PlacementReport(message.robot, message.node_id, outcome, message.mission, *pose)
    report = replace(report, storey=conversions.storey_in(message.extra))
    if values := _list(conversions.values_of(message.extra), "goal_pose"):
        if len(values) != 3:
            raise InputError(f"goal_pose must be x, y and yaw, not {values!r:.60}")
        x, y, yaw = (parse_float("goal_pose", value) for value in values)
        return replace(report, goal_pose=(x, y, yaw))
    return report
