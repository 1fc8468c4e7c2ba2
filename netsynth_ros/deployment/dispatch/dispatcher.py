"""Hands goals out to robots, and records what they report."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from netsynth_ros.deployment.dispatch.contact_gaps import GAPS, ContactGaps, gap_radius
from netsynth_ros.deployment.dispatch.drop_offsets import is_directional
from netsynth_ros.deployment.dispatch.fleet import Fleet, RobotState
from netsynth_ros.deployment.dispatch.goal_assigner import GoalAssigner, MissionView
from netsynth_ros.deployment.dispatch.trips import TripTracker
from netsynth_ros.deployment.map_tracking.track_log import TrackLog
from netsynth_ros.deployment.protocol import (
    Claim,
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
from netsynth_ros.model.building import check_storey
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.magazine import ANY_TYPE
from netsynth_ros.model.plan import Node, Place, base_place
from netsynth_ros.model.rides import Region
from netsynth_ros.model.spec import type_names

_HANDOUTS_REMEMBERED = 16  # the fleet's pace is judged from this many of the latest


class Dispatcher:
    """Answers the robots, at once and from what the workers have already worked out.

    Attributes:
        claims: Which robot has which goals.
        fleet: The robots.
        trips: Their schedule.
        gaps: Where they have had no contact.
        tracks: Where they have driven.
        assigner: Chooses their goals.
    """

    def __init__(self, store: PlanStore, mission: MissionView, settings: Mapping[str, Any]) -> None:
        self.claims, self.fleet, self.gaps = Claims(store), Fleet(), ContactGaps()
        self.trips = TripTracker(store, self.fleet, settings)
        self.tracks = TrackLog(mission.is_off_floor)
        self.assigner = GoalAssigner(
            store, mission, settings, self.claims, self.fleet, self.trips, self.gaps
        )
        self._store, self._mission, self._settings = store, mission, settings
        self._claim_clock = Stopwatch()
        self._now = 0.0
        self._handout_times: deque[float] = deque(maxlen=_HANDOUTS_REMEMBERED)

    @property
    def positions(self) -> dict[str, Point]:
        """Where each robot last said that it was."""
        return {robot.name: robot.position for robot in self.fleet if robot.position}

    def advance(self, now: float, is_split: bool) -> None:
        """Take in the steady time in seconds, and whether the plan's network is in parts."""
        self._now = now
        self.assigner.advance(now, is_split)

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
            headings = self.assigner.choose(robot, request)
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
            self.gaps.close(node.place, gap_radius(store.plan.spec))
            if robot:
                robot.position, robot.last_drop_trip = (node.x, node.y), robot.trip_number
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
