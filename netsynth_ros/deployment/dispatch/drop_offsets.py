"""Where a robot that drops its nodes off its centre can stand, and what to do if nowhere."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from netsynth_ros.deployment.dispatch.fleet import Fleet, RobotState
from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import mark_unreachable
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec, inflation_radius_of, type_value


def is_directional(spec: Spec, goal: Node) -> bool:
    """Return whether the node must face the goal's yaw."""
    return goal.role == "sensor" and type_value(spec, goal.type, "fov") < 360


def drop_headings(
    plan: Plan, selector: GoalSelector | None, robot: RobotState, goals: Sequence[Node]
) -> dict[str, tuple[float, ...]]:
    """Find the headings with which the robot can place each goal, after those before it.

    If nodes are obstacles and a goal has none, it is added to the robot's `no_place`.
    """
    offset = robot.request.drop_offset
    if not selector or not any(offset):
        return {goal.id: () for goal in goals}
    radius, found = inflation_radius_of(plan.spec), {}
    others = [
        node
        for node in plan.nodes
        if node.state != "planned" and (node.state, node.robot) != ("claimed", robot.name)
    ]
    for goal in goals:
        pose, may_turn = (goal.x, goal.y, goal.yaw), not is_directional(plan.spec, goal)
        obstacles = np.array([(node.x, node.y) for node in others if node.storey == goal.storey])
        grid = selector.navigation.grids[goal.storey]
        found[goal.id] = tuple(grid.drop_headings(pose, offset, obstacles, radius, may_turn))
        if radius and not found[goal.id]:
            robot.no_place.add(goal.id)
        others.append(goal)
    return found


def withdraw_goals_without_place(
    store: PlanStore, fleet: Fleet, robot: RobotState, unreachable_radius: float
) -> None:
    """Have the goals planned elsewhere at which no robot has a place to stand.

    That affects the whole fleet, so this robot must have shown that its offset works elsewhere.
    """
    radius = min(math.hypot(*robot.request.drop_offset), unreachable_radius)
    radius = max(radius, inflation_radius_of(store.plan.spec))
    for goal in store.plan.planned if robot.last_drop_trip and robot.no_place else ():
        able = [other for other in fleet if other.is_available and other.carries(goal.type)]
        if able and all(goal.id in other.no_place for other in able) and store.node(goal.id):
            mark_unreachable(store, "", goal.id, radius)
