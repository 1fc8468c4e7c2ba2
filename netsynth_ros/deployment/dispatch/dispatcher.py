"""Hands goals out to robots, and records what they report."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.protocol import (
    Claim,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Point,
    Refusal,
    ResultCode,
)
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.plan import Node
from netsynth_ros.model.spec import inflation_radius_of, type_names, type_value


@dataclass(frozen=True)
class DispatchParameters:
    """Tuning values of the dispatcher.

    Attributes:
        split_patience: Seconds that a repair gets to join a split plan, before goals with no
            link to the network are handed out all the same.
        handouts_remembered: How many of the latest handouts the fleet's pace is judged from.
    """

    split_patience: float = 5.0
    handouts_remembered: int = 16


_PARAMETERS = DispatchParameters()


class MissionView(Protocol):
    """What the dispatcher needs to know of the mission. `Mission` documents each member."""

    @property
    def status(self) -> str: ...

    @property
    def held(self) -> frozenset[str]: ...

    @property
    def map_problem(self) -> str: ...

    @property
    def selector(self) -> GoalSelector | None: ...

    def is_off_floor(self, position: Point) -> bool: ...


class Dispatcher:
    """Answers the robots. A request that raises has changed neither goals nor claims.

    Attributes:
        positions: Where each robot last said that it was.
    """

    def __init__(self, store: PlanStore, mission: MissionView, settings: Mapping[str, Any]) -> None:
        self.positions: dict[str, Point] = {}
        self._store, self._mission, self._settings = store, mission, settings
        self._claim_clock = Stopwatch()
        self._now = 0.0
        self._split_since = math.inf
        self._handout_times: deque[float] = deque(maxlen=_PARAMETERS.handouts_remembered)

    def advance(self, now: float, is_split: bool) -> None:
        """Take in the steady time in seconds, and whether the plan's network is in parts."""
        self._now = now
        self._split_since = min(self._split_since, now) if is_split else math.inf

    def expire_claims(self, clock_reading: float) -> list[Node]:
        """Free the goals of robots that have gone silent, and return those goals.

        Args:
            clock_reading: Seconds on the robots' clock, which may be simulated.
        """
        timeout = self._settings["claim_timeout"]
        return self._store.expire(self._claim_clock.advance(clock_reading, timeout), timeout)

    def claim(self, request: ClaimRequest) -> Claim:
        """Give the robot a goal, or renew its claim.

        Raises:
            Refusal: There is no goal for this robot now.
            InputError: The request makes no sense.
        """
        self._check(request)
        if request.position:
            self._locate(request.robot, request.position)
        if problem := self._mission.map_problem:
            raise Refusal(ResultCode.WAIT, f"no goal is handed out: {problem}")
        goal_id = request.renew
        headings: tuple[float, ...] = ()
        if not goal_id:
            goal = self._store.claim_of(request.robot) or self._select(request)
            goal_id, headings = goal.id, self._headings(goal, request.drop_offset)
        goal = self._store.claim(request.robot, goal_id, self._claim_clock.elapsed)
        return Claim(
            mission=self._store.record.id,
            goal=goal,
            frame=self._store.plan.frame_id,
            timeout=self._settings["claim_timeout"],
            is_directional=self._is_directional(goal),
            headings=headings,
        )

    def report(self, report: PlacementReport) -> str:
        """Record what became of a goal, and return the id of the goal or of its node."""
        store, robot, goal_id = self._store, report.robot, report.goal_id
        store.check_mission(report.mission or store.record.id, f"goal {goal_id!r}")
        if report.outcome is Outcome.UNREACHABLE:
            store.mark_unreachable(robot, goal_id, self._settings["unreachable_radius"])
        elif report.outcome is Outcome.RETURNED:
            store.give_back(robot, goal_id)
        else:
            store.check_frame(report.frame, "pose")
            is_confirmed = report.outcome is Outcome.PLACED
            goal_id = store.place(robot, goal_id, report.x, report.y, report.yaw, is_confirmed)
            self.positions[robot] = report.x, report.y
        return goal_id

    def soon_claimed(self, seconds: float) -> frozenset[str]:
        """Predict the goals that robots will take within `seconds`, at their recent pace."""
        selector, held = self._mission.selector, self._mission.held
        count = sum(when > self._now - seconds for when in self._handout_times)
        starts, found = deque(self.positions.values()), set[str]()
        while selector and starts and len(found) < count:
            goal = selector.next_goal(self._store.plan, starts.popleft(), held=held | found)
            if goal and goal.id not in found:
                starts.append((goal.x, goal.y))
                found.add(goal.id)
        return frozenset(found)

    def _check(self, request: ClaimRequest) -> None:
        if not request.robot.strip():
            raise InputError("robot must be the robot's name")
        known = type_names(self._store.plan.spec)
        for name in request.node_types:
            if name not in known:
                raise unknown_name_error("node type", name, filter(None, known))

    def _locate(self, robot: str, position: Point) -> None:
        self.positions[robot] = position
        # With no base the floor is where the robots are, so this may move the floor.
        if self._mission.is_off_floor(position):
            self._store.record_robot_positions(self.positions)

    def _select(self, request: ClaimRequest) -> Node:
        """Choose the robot's next goal, or raise a Refusal that says why there is none."""
        plan, held, selector = self._store.plan, self._mission.held, self._mission.selector
        position, types = request.position, request.node_types
        if selector and selector.robots == plan.robots:
            allow_unlinked = self._now > self._split_since + _PARAMETERS.split_patience
            postponed = held.union(request.put_off, selector.blocking_frontiers)
            for skipped in dict.fromkeys([postponed, held]):
                if goal := selector.next_goal(plan, position, types, allow_unlinked, skipped):
                    self._handout_times.append(self._now)
                    return goal
            if position and selector.next_goal(plan, None, types, allow_unlinked, held):
                message = "the map shows no way from where the robot is to a free goal"
                raise Refusal(ResultCode.WAIT, message)
        status = self._mission.status
        if status == "valid" and not plan.goals:
            raise Refusal(ResultCode.COMPLETE, "every node is deployed")
        if count := sum(goal.id in held for goal in plan.planned):
            raise Refusal(
                ResultCode.WAIT,
                f"no goal is free now: {count} held back while the map grows, until it has been "
                f"quiet for {self._settings['quiet_time']:g} s or netsynth/mapping_done is called",
            )
        raise Refusal(ResultCode.WAIT, f"no goal is free now; the plan's status is {status}")

    def _headings(self, goal: Node, drop_offset: Point) -> tuple[float, ...]:
        """Find the headings with which a robot with this offset can place the goal.

        If nodes are obstacles and there is no such heading, the goal is withdrawn with a Refusal.
        """
        plan, selector = self._store.plan, self._mission.selector
        if not selector or not any(drop_offset):
            return ()
        inflation_radius = inflation_radius_of(plan.spec)
        others = [(n.x, n.y) for n in plan.nodes if n.state != "planned" and n.id != goal.id]
        headings = selector.traversability.drop_headings(
            (goal.x, goal.y, goal.yaw),
            drop_offset,
            np.array(others),
            inflation_radius,
            may_turn=not self._is_directional(goal),
        )
        if not headings and inflation_radius and goal.state == "planned":
            self._store.mark_unreachable(
                "", goal.id, max(math.hypot(*drop_offset), inflation_radius)
            )
            message = f"a robot has no place to stand for {goal.id}; planning round it"
            raise Refusal(ResultCode.WAIT, message)
        return tuple(headings)

    def _is_directional(self, goal: Node) -> bool:
        return goal.role == "sensor" and type_value(self._store.plan.spec, goal.type, "fov") < 360
