"""Decides which goals a robot gets next, or why it gets none."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from netsynth_ros.deployment.dispatch.contact_gaps import ContactGaps, gap_radius
from netsynth_ros.deployment.dispatch.drop_offsets import (
    drop_headings,
    withdraw_goals_without_place,
)
from netsynth_ros.deployment.dispatch.fleet import Fleet, RobotState
from netsynth_ros.deployment.dispatch.goal_choice import GoalChoice
from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.dispatch.nearby_goals import goals_near
from netsynth_ros.deployment.dispatch.trips import TripTracker
from netsynth_ros.deployment.protocol import (
    Activity,
    ClaimLost,
    ClaimRequest,
    Refusal,
    ReloadFirst,
    ResultCode,
)
from netsynth_ros.deployment.store.claims import Claims
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.model.building import Building
from netsynth_ros.model.magazine import describe
from netsynth_ros.model.plan import Node


@dataclass(frozen=True)
class AssignmentParameters:
    """Tuning values of the assignment.

    Attributes:
        split_patience: Seconds that a repair gets to join a split plan, before goals with no
            link to the network are handed out all the same.
        most_tries: How many times in one request goals are chosen again, because the robot has no
            place to stand at one of them.
    """

    split_patience: float = 5.0
    most_tries: int = 8


_PARAMETERS = AssignmentParameters()


class MissionView(Protocol):
    """What the dispatcher needs to know of the mission. `Mission` documents each member."""

    @property
    def status(self) -> str: ...

    @property
    def held(self) -> frozenset[str]: ...

    @property
    def may_grow(self) -> bool: ...

    @property
    def hindrance(self) -> str: ...

    @property
    def has_enough_nodes(self) -> bool: ...

    @property
    def selector(self) -> GoalSelector | None: ...

    def is_off_floor(self, points: ArrayLike, storey: str) -> bool: ...

    @property
    def building(self) -> Building | None: ...


class GoalAssigner:
    """Chooses a robot's goals from its trip, or else by distance. It claims none of them."""

    def __init__(
        self,
        store: PlanStore,
        mission: MissionView,
        settings: Mapping[str, Any],
        claims: Claims,
        fleet: Fleet,
        trips: TripTracker,
        gaps: ContactGaps,
    ) -> None:
        self._store, self._mission, self._settings = store, mission, settings
        self._claims, self._fleet, self._trips, self._gaps = claims, fleet, trips, gaps
        self._now = 0.0
        self._split_since = math.inf

    def postponed(self, on_trips: bool) -> frozenset[str]:
        """Return the ids of goals that go last: where contact fails, or in a frontier's way.

        Coming back for a goal can cost a robot with a magazine a trip. So `on_trips`, frontiers are
        kept open only on a map that may yet grow.
        """
        plan, selector = self._store.plan, self._mission.selector
        last = goals_near(plan.goals, self._gaps.places, gap_radius(plan.spec))
        if selector and (self._mission.may_grow or not on_trips):
            last |= selector.blocking_frontiers
        return frozenset(last)

    def advance(self, now: float, is_split: bool) -> None:
        """Take in the steady time in seconds, and whether the plan's network is in parts."""
        self._now = now
        self._split_since = min(self._split_since, now) if is_split else math.inf

    def choose(self, robot: RobotState, request: ClaimRequest) -> dict[str, tuple[float, ...]]:
        """Choose the robot's goals, and return the headings for each, in order and by id."""
        if problem := self._mission.hindrance:
            raise Refusal(ResultCode.WAIT, f"no goal is handed out: {problem}")
        if request.renew and request.holding is None:
            return dict.fromkeys([request.renew, *self._other_goals(robot, request.renew)], ())
        kept = {goal.id: goal for goal in self._claims.kept_by(request)}
        first = kept.get(request.renew or self._claims.lease_of(robot.name).goal)
        if request.renew and not first:
            raise ClaimLost(request.renew, robot.name)
        if not robot.magazine:
            first = first or next(iter(kept.values()), None)
        if request.activity is Activity.STOPPED:
            raise Refusal(ResultCode.WAIT, "no goal is given to a robot that has stopped")
        if request.activity is not Activity.WORKING:
            raise self._reload_first(robot)
        for _ in range(_PARAMETERS.most_tries):
            goals = self._select(robot, first)
            headings = drop_headings(self._store.plan, self._mission.selector, robot, goals)
            # Goals with no heading are now in `no_place`, so the next try leaves them out.
            if robot.no_place.isdisjoint(goal.id for goal in goals if goal is not first):
                return headings
        raise Refusal(ResultCode.WAIT, "this robot's drop_offset leaves it no place to stand")

    def _other_goals(self, robot: RobotState, renewed: str) -> list[str]:
        """Return the rest of the trip for a bare renewal, which takes no other goal."""
        own = [goal.id for goal in self._claims.goals_of(robot.name)]
        if own and renewed not in own:
            raise ClaimLost(renewed, robot.name)
        return [*(name for name in robot.trip if name in own), *own]

    def _select(self, robot: RobotState, first: Node | None) -> Sequence[Node]:
        """Choose goals to follow `first`, or raise a Refusal that says why there are none."""
        choice, magazine = self._choice_for(robot), robot.magazine
        if first and not (choice and magazine):
            return [first]
        if choice and magazine:
            ahead = next(self._trips.trips_of(robot), None)
            is_loaded = ahead and (ahead.number == robot.trip_number or magazine.is_full)
            if goals := choice.scheduled(ahead if is_loaded else None, first):
                return goals
            if ahead and not is_loaded:
                raise self._reload_first(robot)
            if ahead and any(
                other.goal for other in self._fleet if other.is_available and other is not robot
            ):
                raise Refusal(ResultCode.WAIT, "its next goal waits for another robot's drop")
        if choice and (goal := choice.nearest()):
            return [goal]
        raise self._why_no_goal(robot, choice)

    def _choice_for(self, robot: RobotState) -> GoalChoice | None:
        plan, selector = self._store.plan, self._mission.selector
        if not selector or selector.robots != plan.robots:
            return None
        own = frozenset(goal.id for goal in self._claims.goals_of(robot.name))
        return GoalChoice(
            plan=plan,
            selector=selector,
            robot=robot,
            own=own,
            held=self._mission.held,
            postponed=self.postponed(robot.magazine is not None).union(robot.request.put_off),
            barred=frozenset(robot.no_place | (self._in_occupied_gaps(robot) - own)),
            allow_unlinked=self._now > self._split_since + _PARAMETERS.split_patience,
            spread_out=self._trips.awaits_first_sight(robot),
        )

    def _in_occupied_gaps(self, robot: RobotState) -> set[str]:
        """Return the ids of the goals near another robot that has no contact, or will have none."""
        plan, places = self._store.plan, []
        for other in self._fleet:
            goal = self._store.node(other.goal)
            if other is not robot and goal and (goal.state, goal.robot) == ("claimed", other.name):
                is_cut_off = other.is_silent and other.request.holding is not None
                if is_cut_off or goals_near([goal], self._gaps.places, gap_radius(plan.spec)):
                    places.append(goal.place)
        return goals_near(plan.planned, places, gap_radius(plan.spec))

    def _why_no_goal(self, robot: RobotState, choice: GoalChoice | None) -> Refusal:
        plan, held, status = self._store.plan, self._mission.held, self._mission.status
        magazine = robot.magazine
        if not plan.goals and self._mission.has_enough_nodes:
            rest = "" if status == "valid" else ", but a part of the site is left out"
            return Refusal(ResultCode.COMPLETE, f"every node is deployed{rest}")
        if magazine and (
            magazine.is_empty
            or any(
                robot.carries(goal.type) and not magazine.has(goal.type) for goal in plan.planned
            )
        ):
            return self._reload_first(robot)
        if choice and (goal := choice.nearest(from_anywhere=True)):
            if goal.storey != robot.region.storey and not robot.request.can_ride:
                message = f"the free goals are on {goal.storey}, and the robot has no ride_service"
                return Refusal(ResultCode.WAIT, message)
            if robot.request.position:
                message = "the map shows no way from where the robot is to a free goal"
                return Refusal(ResultCode.WAIT, message)
        withdraw_goals_without_place(
            self._store, self._fleet, robot, self._settings["unreachable_radius"]
        )
        if count := sum(goal.id in held for goal in plan.planned):
            return Refusal(
                ResultCode.WAIT,
                f"no goal is free now: {count} held back while the map grows, until it has been "
                f"quiet for {self._settings['quiet_time']:g} s or netsynth/mapping_done is called",
            )
        return Refusal(ResultCode.WAIT, f"no goal is free now; the plan's status is {status}")

    def _reload_first(self, robot: RobotState) -> Refusal:
        if not self._trips.depot:
            return Refusal(ResultCode.WAIT, "the robot must reload, but no depot or base is set")
        return ReloadFirst(f"reload at the depot: {describe(self._trips.next_load(robot))}")
