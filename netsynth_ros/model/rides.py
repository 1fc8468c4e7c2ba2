"""Routes between storeys, which the base and the robots work out alike."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import Place, Point
from netsynth_ros.model.settings import parse_float, parse_point


class Region(NamedTuple):
    """The part of a storey within which a robot can drive without a ride.

    Most storeys are one region. Its name is that of one of the connections that stop in it, so
    that it stays the same when the map is redrawn. On a single map, both values are empty.
    """

    storey: str = ""
    name: str = ""


class RideStop(NamedTuple):
    """Where a connection stops, and the seconds that a ride on it takes."""

    connection: str
    region: Region
    xy: Point
    seconds: float

    @property
    def place(self) -> Place:
        """The stop's position with its storey."""
        return Place(*self.xy, self.region.storey)


class Route(NamedTuple):
    """The stops at which to get on and off for each ride, and a rough time for the whole way."""

    rides: tuple[tuple[RideStop, RideStop], ...]
    seconds: float


@dataclass(frozen=True)
class RideGraph:
    """The stops of all connections that robots can use."""

    stops: tuple[RideStop, ...] = ()

    def regions_on(self, storey: str) -> list[Region]:
        """List the storey's regions that have a stop."""
        return list(dict.fromkeys(s.region for s in self.stops if s.region.storey == storey))

    def route(
        self, start: Point | None, origin: Region, end: Point, target: Region, speed: float
    ) -> Route | None:
        """Find the quickest rides from one place to another; None if none lead there.

        Drives are taken to be straight. With no `start`, the first one takes no time.
        """
        order = itertools.count()  # breaks ties, so that nothing after it is compared
        queue: list[tuple[float, int, Point | None, Region, tuple[tuple[RideStop, RideStop], ...]]]
        queue, visited = [(0.0, next(order), start, origin, ())], set[RideStop]()
        best: Route | None = None
        while queue:
            seconds, _, here, region, rides = heapq.heappop(queue)
            if rides and rides[-1][1] in visited:
                continue
            visited.update(ride[1] for ride in rides[-1:])
            if region == target:
                total = seconds + math.dist(here or end, end) / speed
                best = best if best and best.seconds <= total else Route(rides, total)
                continue
            for on in (stop for stop in self.stops if stop.region == region):
                time = seconds + math.dist(here or on.xy, on.xy) / speed + on.seconds
                for off in self.stops:
                    if off.connection == on.connection and off != on and off not in visited:
                        entry = time, next(order), off.xy, off.region, (*rides, (on, off))
                        heapq.heappush(queue, entry)
        return best

    @classmethod
    def from_json(cls, values: Any) -> RideGraph:
        """Read the JSON form of `stops`, or raise InputError."""
        try:
            return cls(
                tuple(
                    RideStop(
                        str(name),
                        parse_region(at),
                        parse_point("a stop", xy),
                        parse_float("a ride", s),
                    )
                    for name, at, xy, s in values
                )
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"the stops are damaged: {error}") from None


def parse_region(values: Any) -> Region:
    """Read the JSON form of a region, or raise InputError."""
    if not isinstance(values, (list, tuple)) or [*map(type, values)] != [str, str]:
        raise InputError(f"a region must be a storey and a name, not {values!r:.60}")
    return Region(*values)
