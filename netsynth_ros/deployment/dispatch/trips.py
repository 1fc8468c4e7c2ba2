"""The running mission's schedule: where each robot is in it, and when to plan it again."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from netsynth_ros.deployment.dispatch.fleet import Fleet, RobotState
from netsynth_ros.deployment.protocol import Activity, Point
from netsynth_ros.deployment.ros_parameters import SPEED
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.model.magazine import ANY_TYPE, Counts
from netsynth_ros.scheduling.schedule import Schedule, ScheduleRequest, Trip, Vehicle


@dataclass(frozen=True)
class ReplanningParameters:
    """How much effort goes into trips, in seconds of search.

    Attributes:
        run: One run of the trip planner. It is short, because robots move on meanwhile, and each
            run starts from the result of the last.
        first_run: The first run for a new fleet, whose robots have no trips until it ends.
        after_change: All runs after the fleet or the settings have changed.
        per_goal: The most that all runs take for each goal, so that a few goals are soon done.
        gathering_time: Seconds to wait after a robot has joined, since a fleet starts together.
        most_passed_over: How many results in a row may be passed over for coming too late.
    """

    run: float = 0.2
    first_run: float = 0.08
    after_change: float = 10.0
    per_goal: float = 0.07
    gathering_time: float = 0.1
    most_passed_over: int = 5


_EFFORT = ReplanningParameters()


class TripTracker:
    """Follows the robots through the schedule.

    The schedule has a clock of its own, which moves on when a robot makes a scheduled drop or
    reload. A robot that has not spoken for a while is thereby taken to have got on as planned, and
    no wall clock is involved.

    Attributes:
        schedule: The latest schedule. Robots may since have made some of its stops.
        runs: How many runs of the trip planner have been due.
    """

    def __init__(self, store: PlanStore, fleet: Fleet, settings: Mapping[str, Any]) -> None:
        self.schedule, self.runs = Schedule(), 0
        self._store, self._fleet, self._settings = store, fleet, settings
        self._time = 0.0
        self._planned_setup: Hashable = None  # of the last run of the trip planner
        self._planned_state: Hashable = None
        self._latest_setup: Hashable = None
        self._setup_changed_at = 0.0
        self._effort_left, self._passed_over = 0.0, 0

    @property
    def given_depot(self) -> Point | None:
        """The depot before any move of the map, unless it is the base.

        With neither a `depot` nor a base, it is where the first robot with a magazine was heard.
        """
        if self._settings["depot"] or self._store.plan.spec.base:
            return self._settings["depot"]  # type: ignore[no-any-return]
        return self._store.record.default_depot

    @property
    def depot(self) -> Point | None:
        """Where robots reload."""
        given = self.given_depot
        return self._store.depot(given) if given else self._store.plan.spec.base

    @property
    def seconds_left(self) -> float | None:
        """The estimated time until the last scheduled drop; None if none is to come."""
        ends = (next(self._open_times_from_last(robot), None) for robot in self._fleet)
        last = max((end for end in ends if end is not None), default=None)
        return None if last is None else max(last - self._time, 0.0)

    def trips_of(self, robot: RobotState) -> Iterator[Trip]:
        """Yield those of the robot's trips that have open stops, with only these stops."""
        for trip in self.schedule.trips.get(robot.name, ()):
            is_ahead = trip.number >= robot.trip_number
            if stops := is_ahead and tuple(s for s in trip.stops if self._is_open(s.goal, robot)):
                yield trip._replace(stops=stops)

    def awaits_first_sight(self, robot: RobotState) -> bool:
        """Return whether the robot is to get trips in the order "sight", and has none yet."""
        is_new = robot.name not in self.schedule.trips
        return is_new and robot.magazine is not None and self._settings["order"] == "sight"

    def next_trip(self, robot: RobotState) -> list[str]:
        """Return the ids of the goals that are planned for after the robot's next reload."""
        later = (trip.stops for trip in self.trips_of(robot) if trip.number > robot.trip_number)
        return [stop.goal for stop in next(later, ())]

    def next_load(self, robot: RobotState) -> Counts:
        """Return what fills the robot after this trip.

        For one magazine that takes all types, it is a full load with its next trip's types.
        """
        goals = filter(None, map(self._store.node, self.next_trip(robot)))
        needed = Counter(goal.type for goal in goals)
        if not (magazine := robot.magazine):
            return dict(needed)
        if ANY_TYPE in magazine.capacity and any(needed.keys()):
            # The robot will count as full, so the type that it needs most makes up the number.
            needed[max(needed, key=needed.__getitem__)] += (
                magazine.capacity[ANY_TYPE] - needed.total()
            )
            return dict(needed)
        for goal in filter(None, map(self._store.node, robot.trip)):
            if goal.state == "claimed":
                magazine = magazine.without(goal.type)
        return magazine.missing

    def note_request(self, robot: RobotState) -> None:
        """Move the clock on if the robot has begun a trip, and note that it is where it says."""
        if robot.magazine and robot.position and not self.depot:
            self._store.commit(default_depot=robot.position)
        if (trip := next(self.trips_of(robot), None)) and trip.number == robot.trip_number:
            self._time = max(self._time, trip.start_time)
        robot.schedule_time = self._time

    def time_of(self, robot: RobotState, goal_id: str) -> float:
        """Return the time on the schedule's clock at which the robot drops a node for this goal."""
        trip = next(self.trips_of(robot), None)
        if trip and trip.number == robot.trip_number and trip.stops[0].goal == goal_id:
            return max(self._time, trip.stops[0].time)
        return self._time

    def note_drop(self, robot: RobotState, time: float) -> None:
        """Move the clock on to the `time_of` a drop."""
        robot.schedule_time = self._time = time

    def planning_request(self, excluded: frozenset[str]) -> ScheduleRequest | None:
        """Describe the present problem; None if there is nothing to plan.

        Args:
            excluded: The ids of unclaimed goals that are to be left for later.
        """
        robots, goals, depot = self._robots(), self._store.plan.goals, self.depot
        if not robots or not goals or not depot:
            return None
        claimed: dict[str, set[str]] = {robot.name: set() for robot in robots}
        of_others: set[str] = set()
        for goal in goals:
            if goal.state == "claimed":
                claimed.get(goal.robot, of_others).add(goal.id)
        return ScheduleRequest(
            vehicles=[_vehicle(robot, frozenset(claimed[robot.name])) for robot in robots],
            depot=depot,
            order=self._settings["order"],
            drop_time=self._settings["drop_time"],
            reload_time=self._settings["reload_time"],
            excluded=excluded.difference(*claimed.values()) | of_others,
            previous=self.schedule,
        )

    @property
    def has_new_setup(self) -> bool:
        """Whether the fleet or the settings have changed since the last run began."""
        return self._setup() != self._planned_setup

    def _setup(self) -> Hashable:
        """Return a value that changes with the fleet or the settings, but not as work goes on."""
        robots = [
            (r.name, r.request.speed, r.request.node_types, r.request.can_ride)
            for r in self._robots()
        ]
        sizes = [tuple(r.magazine.capacity.items()) for r in self._robots() if r.magazine]
        names = ("order", "drop_time", "reload_time")
        return *robots, *sizes, self.depot, *(self._settings[name] for name in names)

    def begin_run(self, state: Hashable, now: float) -> float:
        """If a run of the trip planner is due, count it as begun and return its effort; else 0.

        Args:
            state: A value that changes with the map and the goals.
            now: The steady time in seconds.
        """
        robots, setup = self._robots(), self._setup()
        if setup != self._latest_setup:
            self._latest_setup, self._setup_changed_at = setup, now
        if not robots or now < self._setup_changed_at + _EFFORT.gathering_time:
            return 0.0
        state = (
            state,
            *((r.trip_number, r.activity, r.request.put_off, len(r.no_place)) for r in robots),
        )
        most = _EFFORT.per_goal * len(self._store.plan.goals)
        if is_new_setup := setup != self._planned_setup:
            self._effort_left = _EFFORT.after_change
        elif state != self._planned_state:
            self._effort_left = max(self._effort_left, _EFFORT.run)
        self._planned_setup, self._planned_state = setup, state
        self._effort_left = min(self._effort_left, most)
        if self._effort_left <= 0:
            return 0.0
        self._effort_left -= _EFFORT.run
        self.runs += 1
        return _EFFORT.first_run if is_new_setup else _EFFORT.run

    def adopt(self, schedule: Schedule) -> None:
        """Take a new schedule, unless robots have meanwhile followed the old one another way.

        Mixing two good schedules gives a poor one. The next run starts from the old one again.
        """
        is_same_fleet = schedule.trips.keys() == self.schedule.trips.keys()
        fits = all(self._fits(schedule, robot) for robot in self._robots())
        if fits or not is_same_fleet or self._passed_over >= _EFFORT.most_passed_over:
            self.schedule, self._passed_over = schedule, 0
        else:
            self._passed_over += 1
            self._effort_left = max(self._effort_left, _EFFORT.run)

    def _fits(self, schedule: Schedule, robot: RobotState) -> bool:
        """Return whether all that the robot has done or holds agrees with a schedule."""
        trips = schedule.trips.get(robot.name, ())
        route = [(t.number, s.goal) for t in trips for s in t.stops if self._store.node(s.goal)]
        left = list(itertools.dropwhile(lambda stop: not self._is_open(stop[1], robot), route))
        number, goal = left[0] if left else (math.inf, "")
        has_same_next_goal = goal == robot.goal or not self._is_open(robot.goal, robot)
        earliest_trip = robot.trip_number + 1 if _is_bound_for_depot(robot) else robot.trip_number
        are_all_open = all(self._is_open(name, robot) for _, name in left)
        return has_same_next_goal and number >= earliest_trip and are_all_open

    def _open_times_from_last(self, robot: RobotState) -> Iterator[float]:
        for trip in reversed(self.schedule.trips.get(robot.name, ())):
            yield from (s.time for s in reversed(trip.stops) if self._is_open(s.goal, robot))

    def _robots(self) -> Sequence[RobotState]:
        return [robot for robot in self._fleet if robot.magazine and robot.is_available]

    def _is_open(self, goal_id: str, robot: RobotState) -> bool:
        goal = self._store.node(goal_id)
        is_own = goal and goal.state == "claimed" and goal.robot == robot.name
        return bool(is_own or (goal and goal.state == "planned"))


def _is_bound_for_depot(robot: RobotState) -> bool:
    is_full = robot.magazine is None or robot.magazine.is_full
    return robot.activity is not Activity.WORKING and not is_full


def _vehicle(robot: RobotState, claimed: frozenset[str]) -> Vehicle:
    assert robot.magazine
    return Vehicle(
        name=robot.name,
        magazine=robot.magazine,
        speed=robot.request.speed or SPEED.default,
        position=robot.place,
        can_ride=robot.request.can_ride,
        start_time=robot.schedule_time,
        node_types=robot.request.node_types,
        trip_number=robot.trip_number,
        goal=robot.goal if robot.goal in claimed else "",
        reserved=claimed,
        put_off=frozenset(robot.no_place.union(robot.request.put_off)) - {robot.goal},
        must_reload=_is_bound_for_depot(robot),
    )
