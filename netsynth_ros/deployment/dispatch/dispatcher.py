"""Hands goals out to robots, and records what they report."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from netsynth_ros.deployment.dispatch.contact_gaps import GAPS, ContactGaps
from netsynth_ros.deployment.dispatch.drop_offsets import (
    drop_headings,
    is_directional,
    withdraw_goals_without_place,
)
from netsynth_ros.deployment.dispatch.fleet import Fleet, RobotState
from netsynth_ros.deployment.dispatch.goal_choice import GoalChoice
from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.dispatch.nearby_goals import goals_near
from netsynth_ros.deployment.dispatch.trips import TripTracker
from netsynth_ros.deployment.map_tracking.track_log import TrackLog
from netsynth_ros.deployment.protocol import (
    Activity,
    Claim,
    ClaimLost,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Point,
    Refusal,
    ReloadFirst,
    Reply,
    ResultCode,
    check_drop_offset,
)
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.deployment.store.claims import Claims
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import mark_unreachable, record_drop
from netsynth_ros.model.building import Building, check_storey
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.magazine import ANY_TYPE, describe
from netsynth_ros.model.plan import Node, Place, base_place
from netsynth_ros.model.rides import Region
from netsynth_ros.model.spec import type_names


@dataclass(frozen=True)
class DispatchParameters:
    """Tuning values of the dispatcher.

    Attributes:
        split_patience: Seconds that a repair gets to join a split plan, before goals with no
            link to the network are handed out all the same.
        handouts_remembered: How many of the latest handouts the fleet's pace is judged from.
        most_tries: How many times in one request goals are chosen again, because the robot has no
            place to stand at one of them.
    """

    split_patience: float = 5.0
    handouts_remembered: int = 16
    most_tries: int = 8


_PARAMETERS = DispatchParameters()


class MissionView(Protocol):
    """What the dispatcher needs to know of the mission. `Mission` documents each member."""

    @property
    def status(self) -> str: ...

    @property
    def held(self) -> frozenset[str]: ...

    @property
    def may_grow(self) -> bool: ...

    @property
    def map_problem(self) -> str: ...

    @property
    def selector(self) -> GoalSelector | None: ...

    def is_off_floor(self, points: ArrayLike, storey: str) -> bool: ...

    @property
    def building(self) -> Building | None: ...


class Dispatcher:
    """Answers the robots, at once and from what the workers have already worked out.

    Attributes:
        claims: Which robot has which goals.
        fleet: The robots.
        trips: Their schedule.
        gaps: Where they have had no contact.
        tracks: Where they have driven.
    """

    def __init__(self, store: PlanStore, mission: MissionView, settings: Mapping[str, Any]) -> None:
        self.claims, self.fleet, self.gaps = Claims(store), Fleet(), ContactGaps()
        self.trips = TripTracker(store, self.fleet, settings)
        self.tracks = TrackLog(mission.is_off_floor)
        self._store, self._mission, self._settings = store, mission, settings
        self._claim_clock = Stopwatch()
        self._now = 0.0
        self._split_since = math.inf
        self._handout_times: deque[float] = deque(maxlen=_PARAMETERS.handouts_remembered)

    @property
    def positions(self) -> dict[str, Point]:
        """Where each robot last said that it was."""
        return {robot.name: robot.position for robot in self.fleet if robot.position}

    def postponed(self, on_trips: bool) -> frozenset[str]:
        """Return the ids of goals that go last: where contact fails, or in a frontier's way.

        Coming back for a goal can cost a robot with a magazine a trip. So `on_trips`, frontiers are
        kept open only on a map that may yet grow.
        """
        plan, selector = self._store.plan, self._mission.selector
        last = goals_near(plan.goals, self.gaps.places, self._gap_radius)
        if selector and (self._mission.may_grow or not on_trips):
            last |= selector.blocking_frontiers
        return frozenset(last)

    def advance(self, now: float, is_split: bool) -> None:
        """Take in the steady time in seconds, and whether the plan's network is in parts."""
        self._now = now
        self._split_since = min(self._split_since, now) if is_split else math.inf

    def forget_positions(self) -> None:
        """Forget where robots, gaps and tracks are, because the map has moved."""
        self.tracks.clear()
        self.gaps.places.clear()
        for robot in self.fleet:
            robot.position = None

    def expire_claims(self, clock_reading: float) -> list[Node]:
        """End the claims of robots that have gone silent, and return their goals.

        Args:
            clock_reading: Seconds on the robots' clock, which may be simulated.
        """
        timeout = self._settings["claim_timeout"]
        now = self._claim_clock.advance(clock_reading, timeout)
        self.fleet.advance(now, timeout)
        return self.claims.expire(now, timeout)

    def answer(self, request: ClaimRequest) -> Reply:
        """Do what `claim` does, and return the result or the refusal as the robot gets it."""
        try:
            claim = self.claim(request)
            reply = Reply(ResultCode.OK, f"place {claim.goal.role} {claim.goal.id}", claim)
        except Refusal as refusal:
            must_reload, robot = isinstance(refusal, ReloadFirst), self.fleet.get(request.robot)
            load = self.trips.next_load(robot) if robot and must_reload else None
            reply = Reply(refusal.code, str(refusal), must_reload=must_reload, load=load)
        lease, frame = self.claims.lease_name(request.robot), self._store.plan.frame_id
        reply = replace(reply, lease=lease, depot=self.trips.depot, frame=frame)
        robot, selector = self.fleet.get(request.robot), self._mission.selector
        if not (robot and selector and (base_storey := self._store.plan.spec.base_storey)):
            return reply
        depot_region = selector.regions[-1]  # the base's
        if given := self.trips.given_depot:
            depot_region = selector.navigation.region_of(
                self._store.depot(given), Region(base_storey)
            )
        rides = selector.navigation.rides
        return replace(reply, region=robot.region, depot_region=depot_region, rides=rides)

    def claim(self, request: ClaimRequest) -> Claim:
        """Give the robot a goal and the rest of its trip, or renew its claims.

        Raises:
            Refusal: There is no goal for this robot now. Those that it has given up are freed.
            InputError: The request makes no sense, and has changed nothing.
        """
        self._check(request)
        robot = self._hear(request)
        now, timeout = self._claim_clock.elapsed, self._settings["claim_timeout"]
        try:
            headings = self._choose(robot, request)
            goals = self.claims.grant(request, list(headings), now, timeout)
        except Refusal as refusal:
            robot.trip, robot.refusal = (), str(refusal)
            robot.is_told_to_reload = isinstance(refusal, ReloadFirst)
            self.claims.grant(request, [], now, timeout)
            raise
        if goals[0].id != robot.goal:
            self._handout_times.append(self._now)
        robot.trip, robot.refusal, robot.is_told_to_reload = tuple(headings), "", False
        mission, plan, selector = self._store.record.id, self._store.plan, self._mission.selector
        seconds = self.claims.lease_of(robot.name).seconds or timeout
        first, *rest = (
            Claim(
                mission,
                goal,
                plan.frame_id,
                seconds,
                is_directional(plan.spec, goal),
                headings[goal.id],
                region=selector.region_of(goal) if selector else Region(goal.storey),
            )
            for goal in goals
        )
        return replace(first, next=tuple(rest))

    def report(self, report: PlacementReport) -> str:
        """Record what became of a goal, and return the id of the goal or of its node."""
        store, name, goal_id = self._store, report.robot, report.goal_id
        store.check_mission(report.mission or store.record.id, f"goal {goal_id!r}")
        if robot := self.fleet.get(name):
            self.fleet.hear_from(robot)
        if report.outcome is Outcome.UNREACHABLE:
            radius = self._settings["unreachable_radius"]
            mark_unreachable(store, name, goal_id, radius, self._passage_to(goal_id, name))
        elif report.outcome is Outcome.RETURNED:
            self.claims.give_back(name, goal_id)
        else:
            return self._record_drop(report, robot)
        return goal_id

    def soon_claimed(self, seconds: float) -> frozenset[str]:
        """Predict the goals that robots will take within `seconds`, at their recent pace."""
        selector, held = self._mission.selector, self._mission.held
        count = sum(when > self._now - seconds for when in self._handout_times)
        starts, found = deque((r.position, r.region) for r in self.fleet if r.position), set[str]()
        while selector and starts and len(found) < count:
            position, region = starts.popleft()
            goal = selector.next_goal(self._store.plan, position, held=held | found, region=region)
            if goal and goal.id not in found:
                starts.append(((goal.x, goal.y), selector.region_of(goal)))
                found.add(goal.id)
        return frozenset(found)

    @property
    def _gap_radius(self) -> float:
        return GAPS.range_share * self._store.plan.spec.comm_radius

    def _passage_to(self, goal_id: str, name: str) -> Point | None:
        """Return the driven passage that a robot needs to get to a goal, if it needs one."""
        goal, robot, plan = self._store.node(goal_id), self.fleet.get(name), self._store.plan
        start, selector = (robot and robot.place) or base_place(plan.spec), self._mission.selector
        if not (plan.driven and goal and start and selector and start.storey == goal.storey):
            return None
        return selector.navigation.grids[goal.storey].passage_on_way(start.xy, (goal.x, goal.y))

    def _record_drop(self, report: PlacementReport, robot: RobotState | None) -> str:
        store = self._store
        store.check_frame(report.frame, "pose")
        check_storey(self._mission.building, report.storey)
        is_news = report.goal_id not in store.record.reported
        time = self.trips.time_of(robot, report.goal_id) if robot else 0.0
        pose, is_confirmed = (report.x, report.y, report.yaw), report.outcome is Outcome.PLACED
        node_id = record_drop(
            store,
            report.robot,
            report.goal_id,
            *pose,
            is_confirmed,
            report.goal_pose,
            report.storey,
        )
        if is_news and (node := store.node(node_id)):
            self.gaps.close(node.place, self._gap_radius)
            if robot:
                robot.position, robot.has_dropped = (node.x, node.y), True
                if selector := self._mission.selector:
                    robot.region = selector.region_of(node)
                if robot.magazine and robot.request.holding is None:  # else it has counted
                    robot.magazine = robot.magazine.without(node.type)
                self.trips.note_drop(robot, time)
        return node_id

    def _check(self, request: ClaimRequest) -> None:
        if not request.robot.strip():
            raise InputError("robot must be the robot's name")
        check_drop_offset(request.drop_offset)
        check_storey(self._mission.building, request.region.storey)
        known = type_names(self._store.plan.spec)
        compartments = request.magazine.capacity.keys() - {ANY_TYPE} if request.magazine else ()
        for name in (*request.node_types, *compartments):
            if name not in known:
                raise unknown_name_error("node type", name, filter(None, known))

    def _hear(self, request: ClaimRequest) -> RobotState:
        plan, selector = self._store.plan, self._mission.selector
        known = self.fleet.get(request.robot)
        # A robot that names no storey is where it last was, and at first on the base's.
        region = known.region if known else Region(plan.spec.base_storey or "")
        region = request.region if request.region.storey else region
        if selector:
            region = selector.navigation.region_of(request.position, region)
        # Calls that went unanswered before this node had started say nothing about the radio.
        if request.contact_gaps and selector and known:
            gaps = [Place(*xy, region.storey) for xy in request.contact_gaps]
            network = selector.connected_positions(plan, region.storey)
            self.gaps.add(gaps, network, plan.spec.comm_radius)
        robot = self.fleet.hear(request, region)
        self.trips.note_request(robot)
        track = request.track or [*filter(None, [request.position])]
        self.tracks.extend(robot.name, track, region.storey)
        if request.position:
            self.gaps.close(Place(*request.position, region.storey), GAPS.same_place)
            # With no base the floor is where the robots are, so this may move the floor.
            if self._mission.is_off_floor(request.position, region.storey):
                self._store.record_robot_positions(self.positions)
        return robot

    def _choose(self, robot: RobotState, request: ClaimRequest) -> dict[str, tuple[float, ...]]:
        """Choose the robot's goals, and return the headings for each, in order and by id."""
        if problem := self._mission.map_problem:
            raise Refusal(ResultCode.WAIT, f"no goal is handed out: {problem}")
        if request.renew and request.holding is None:
            return dict.fromkeys([request.renew, *self._other_goals(robot, request.renew)], ())
        kept = {goal.id: goal for goal in self.claims.kept_by(request)}
        first = kept.get(request.renew or self.claims.lease_of(robot.name).goal)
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
            if not robot.no_place.difference([first.id] if first else []) & headings.keys():
                return headings
        raise Refusal(ResultCode.WAIT, "this robot's drop_offset leaves it no place to stand")

    def _other_goals(self, robot: RobotState, renewed: str) -> list[str]:
        """Return the rest of the trip for a bare renewal, which takes no other goal."""
        own = [goal.id for goal in self.claims.goals_of(robot.name)]
        if own and renewed not in own:
            raise ClaimLost(renewed, robot.name)
        return [*(name for name in robot.trip if name in own), *own]

    def _select(self, robot: RobotState, first: Node | None) -> Sequence[Node]:
        """Choose goals to follow `first`, or raise a Refusal that says why there are none."""
        choice, magazine = self._choice_for(robot), robot.magazine
        if first and not (choice and magazine):
            return [first]
        if choice and magazine:
            ahead = next(self.trips.trips_of(robot), None)
            is_loaded = ahead and (ahead.number == robot.trip_number or magazine.is_full)
            if goals := choice.scheduled(ahead if is_loaded else None, first):
                return goals
            if ahead and not is_loaded:
                raise self._reload_first(robot)
            if ahead and any(
                other.goal for other in self.fleet if other.is_available and other is not robot
            ):
                raise Refusal(ResultCode.WAIT, "its next goal waits for another robot's drop")
        if choice and (goal := choice.nearest()):
            return [goal]
        raise self._why_no_goal(robot, choice)

    def _choice_for(self, robot: RobotState) -> GoalChoice | None:
        plan, selector = self._store.plan, self._mission.selector
        if not selector or selector.robots != plan.robots:
            return None
        own = frozenset(goal.id for goal in self.claims.goals_of(robot.name))
        return GoalChoice(
            plan=plan,
            selector=selector,
            robot=robot,
            own=own,
            held=self._mission.held,
            postponed=self.postponed(robot.magazine is not None).union(robot.request.put_off),
            barred=frozenset(robot.no_place | (self._in_occupied_gaps(robot) - own)),
            allow_unlinked=self._now > self._split_since + _PARAMETERS.split_patience,
            spread_out=self.trips.awaits_first_sight(robot),
        )

    def _in_occupied_gaps(self, robot: RobotState) -> set[str]:
        """Return the ids of the goals near another robot that has no contact, or will have none."""
        plan, places = self._store.plan, []
        for other in self.fleet:
            goal = self._store.node(other.goal)
            if other is not robot and goal and (goal.state, goal.robot) == ("claimed", other.name):
                is_cut_off = other.is_silent and other.request.holding is not None
                if is_cut_off or goals_near([goal], self.gaps.places, self._gap_radius):
                    places.append(goal.place)
        return goals_near(plan.planned, places, self._gap_radius)

    def _why_no_goal(self, robot: RobotState, choice: GoalChoice | None) -> Refusal:
        plan, held, status = self._store.plan, self._mission.held, self._mission.status
        magazine = robot.magazine
        if status == "valid" and not plan.goals:
            return Refusal(ResultCode.COMPLETE, "every node is deployed")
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
            self._store, self.fleet, robot, self._settings["unreachable_radius"]
        )
        if count := sum(goal.id in held for goal in plan.planned):
            return Refusal(
                ResultCode.WAIT,
                f"no goal is free now: {count} held back while the map grows, until it has been "
                f"quiet for {self._settings['quiet_time']:g} s or netsynth/mapping_done is called",
            )
        return Refusal(ResultCode.WAIT, f"no goal is free now; the plan's status is {status}")

    def _reload_first(self, robot: RobotState) -> Refusal:
        if not self.trips.depot:
            return Refusal(ResultCode.WAIT, "the robot must reload, but no depot or base is set")
        return ReloadFirst(f"reload at the depot: {describe(self.trips.next_load(robot))}")
