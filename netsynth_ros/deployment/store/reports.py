"""What a robot's report does to the plan, however late or often it comes.

A function that raises has had no effect.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from netsynth_ros.deployment.map_tracking.rigid_motion import moved_like
from netsynth_ros.deployment.protocol import PlanarPose, Refusal, ResultCode
from netsynth_ros.deployment.store.plan_store import PlanStore, with_known_type
from netsynth_ros.deployment.store.record import report_digest
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import ISSUED_ID, ROLES, Node, Point, issue_id, spot_at


def known_goal(store: PlanStore, goal_id: str, robot: str) -> Node:
    """Return the node with this id, or the withdrawn goal that had it.

    A goal whose place is forgotten comes back at (0, 0).
    """
    if known := store.node(goal_id):
        return known
    if handout := store.record.handout(goal_id, robot):
        x, y, yaw = handout.pose or (0.0, 0.0, 0.0)
        goal = Node(id=goal_id, role=handout.role, type=handout.type, x=x, y=y, yaw=yaw)
        return replace(goal, storey=handout.storey)
    if known := store.withdrawn(goal_id):
        return known
    if role := _role_if_issued(store, goal_id):
        node_type = store.record.withdrawn_types.get(goal_id, "")
        return Node(id=goal_id, role=role, type=node_type, x=0.0, y=0.0)
    raise Refusal(ResultCode.UNKNOWN_ID, f"this mission has no goal {goal_id!r}")


def record_drop(
    store: PlanStore,
    robot: str,
    goal_id: str,
    x: float,
    y: float,
    yaw: float,
    confirmed: bool = True,
    goal_pose: PlanarPose | None = None,
    storey: str = "",
) -> str:
    """Record a dropped node, whatever has become of its goal, and return the node's id.

    An unconfirmed drop is stored as lost. If another robot has filled the goal, the node gets a new
    id. A further report by the robot that placed it confirms the node, or corrects its pose. If the
    goal has moved with the map since it was at `goal_pose`, the node moves too. With no `storey`,
    it is on the goal's.
    """
    known, record = known_goal(store, goal_id, robot), store.record
    handout = record.handout(goal_id, robot)
    digest, digests = report_digest(robot, x, y), record.reported.get(goal_id, ())
    changes: dict[str, Any] = {"reported": {**record.reported, goal_id: (*digests, digest)}}
    if goal_pose and handout and handout.pose:
        x, y, yaw = moved_like((x, y, yaw), goal_pose, handout.pose)
    state = "deployed" if confirmed else "lost"
    node = replace(known, state=state, x=x, y=y, yaw=yaw, robot=robot)
    node = with_known_type(replace(node, storey=storey or known.storey), store.plan.spec)
    if store.plan.spec.base_storey and not node.storey:
        raise InputError(f"the storey of {goal_id!r} is forgotten, so the report must name it")
    is_own = known.robot == robot and store.is_presumed(known)
    if known.state in ("planned", "claimed") or is_own:
        changes["handouts"] = record.handouts_with(robot, without=[goal_id])
    elif handout and not handout.node:
        # Another robot has filled the goal meanwhile, so this is a further node.
        node = replace(node, id=issue_id(node.role, store.plan.next_id))
        changes["handouts"] = record.handouts_with(robot, [handout._replace(node=node.id)])
    else:
        old = (handout and store.node(handout.node)) or known
        # A repeated report is no news, even if the node has been moved since.
        return _record_again(store, old, old if digest in digests else node, confirmed, changes)
    unconfirmed = dict.fromkeys([*record.unconfirmed, *(() if confirmed else [node.id])])
    store.commit([node], unconfirmed=tuple(unconfirmed), **changes)
    return node.id


def mark_unreachable(
    store: PlanStore, robot: str, goal_id: str, radius: float, passage: Point | None = None
) -> None:
    """Withdraw a goal that the robot could not reach, and keep new goals away from it.

    If a driven `passage` was the only way there, that is closed too.
    """
    goal, handout = known_goal(store, goal_id, robot), store.record.handout(goal_id, robot)
    plan, is_in_plan = store.plan, store.node(goal_id) is not None
    if not (is_in_plan or store.withdrawn(goal_id) or (handout and handout.pose)):
        raise Refusal(
            ResultCode.UNKNOWN_ID, f"{goal_id!r} was withdrawn, and its place is forgotten"
        )
    is_own = goal.robot == robot and (goal.state == "claimed" or store.is_presumed(goal))
    if is_in_plan and goal.state != "planned" and not is_own:
        raise Refusal(ResultCode.BAD_REQUEST, f"{goal_id!r} is {goal.state}, by {goal.robot!r}")
    spot = spot_at(goal.x, goal.y, radius, goal.storey)
    if spot not in plan.unreachable or is_in_plan:
        near = [n for n in plan.planned if n.place.distance(goal.place) <= radius]
        closed = [spot_at(*passage, radius, goal.storey)] if passage else []
        spots = tuple(dict.fromkeys((*plan.unreachable, spot, *closed)))
        store.commit(remove=[goal, *near], plan={"unreachable": spots})


def _record_again(
    store: PlanStore, old: Node, new: Node, confirmed: bool, changes: dict[str, Any]
) -> str:
    """Take a further report of a placed node, which has it at the pose of `new`."""
    if old.robot != new.robot and new.place.distance(old.place) > 1e-3:
        raise Refusal(
            ResultCode.BAD_REQUEST,
            f"{old.robot or 'another robot'} has placed {old.id!r} elsewhere; "
            "netsynth/correct_pose moves it",
        )
    node, record = replace(old, x=new.x, y=new.y, yaw=new.yaw, storey=new.storey), store.record
    if confirmed and old.id in record.unconfirmed and old.id not in record.written_off:
        node = with_known_type(replace(node, state="deployed"), store.plan.spec)
    if node != old:
        store.commit([node], **changes)
    return node.id


def _role_if_issued(store: PlanStore, goal_id: str) -> str:
    """Return the role in an id that the planner may have issued; otherwise ""."""
    number = int(issued[1]) if (issued := ISSUED_ID.fullmatch(goal_id)) else 0
    roles = {issue_id(role, number): role for role in ROLES}
    is_unused = 0 < number < store.plan.next_id and not any(map(store.node, roles))
    return roles.get(goal_id, "") if is_unused else ""
