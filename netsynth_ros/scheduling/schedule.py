"""What goes into the trip planner, and what comes out. Nothing here loads a solver.

Positions are metres in the map frame. Times are seconds on the schedule's own clock, on which
robots drive at their stated speed and every drop and reload takes its stated time.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.plan import Place

ORDERS = ("sight", "finish", "nearest")


@dataclass(frozen=True)
class Vehicle:
    """A robot, as the trip planner sees it.

    Attributes:
        name: The robot's name.
        magazine: What it holds, and has aboard.
        speed: Its mean speed, in m/s.
        position: Where it starts; None for the depot.
        start_time: When it is there.
        node_types: The types that it carries; empty for all.
        trip_number: The number of the trip that it is on.
        goal: The id of the goal that it is driving to, which stays its first.
        reserved: The ids of goals that no other robot may have for now.
        put_off: The ids of goals that it does not want.
        must_reload: Whether it is on its way to the depot, whatever it has aboard.
        can_ride: Whether it can take lifts and stairs.
    """

    name: str
    magazine: Magazine
    speed: float
    position: Place | None = None
    start_time: float = 0.0
    node_types: tuple[str, ...] = ()
    trip_number: int = 1
    goal: str = ""
    reserved: frozenset[str] = frozenset()
    put_off: frozenset[str] = frozenset()
    must_reload: bool = False
    can_ride: bool = False


class Stop(NamedTuple):
    """A goal's id, and the time at which its node has been dropped."""

    goal: str
    time: float


class Trip(NamedTuple):
    """The stops that a robot makes on one load.

    Attributes:
        number: Counts the robot's trips from 1. It rises with each reload.
        start_time: When the robot sets off, which is after its reload if it has one.
        stops: In order. There are none if the robot goes straight to the depot.
    """

    number: int
    start_time: float
    stops: tuple[Stop, ...]


@dataclass(frozen=True)
class Schedule:
    """Every robot's trips.

    Attributes:
        trips: For each robot's name, its trips in order.
        unscheduled: The ids of the goals that are on no trip: no robot carries their type, has a
            way to them, or can link them to the network.
    """

    trips: Mapping[str, Sequence[Trip]] = field(default_factory=dict)
    unscheduled: tuple[str, ...] = ()

    @property
    def stops(self) -> list[Stop]:
        """All stops, in the order of time."""
        stops = (stop for trips in self.trips.values() for trip in trips for stop in trip.stops)
        return sorted(stops, key=lambda stop: stop.time)

    @property
    def end_time(self) -> float:
        """When the last node has been dropped."""
        return max((stop.time for stop in self.stops), default=0.0)


@dataclass(frozen=True)
class ScheduleRequest:
    """What the trip planner needs besides the map and the plan.

    Attributes:
        vehicles: The robots.
        depot: Where they reload. In a building, that is on the base's storey.
        order: One of `ORDERS`: what the trips are made for.
        drop_time: Seconds that a drop takes.
        reload_time: Seconds that a reload takes.
        excluded: The ids of goals that are not to be scheduled.
        previous: An earlier schedule to improve on.
    """

    vehicles: Sequence[Vehicle]
    depot: tuple[float, float]
    order: str
    drop_time: float
    reload_time: float
    excluded: frozenset[str] = frozenset()
    previous: Schedule = Schedule()
