"""What the synthesis node knows of each robot. It is kept in memory: robots say it all again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from netsynth_ros.deployment.protocol import Activity, ClaimRequest, Point
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.plan import Place
from netsynth_ros.model.rides import Region

# A robot under a lease calls at least every 2 s. After this many seconds it is out of contact.
_LONGEST_SILENCE = 8.0


@dataclass
class RobotState:
    """One robot, as it last described itself.

    Attributes:
        request: Its latest request. A bare renewal does not replace it.
        heard_at: When it last called, in seconds.
        silence: The seconds since then.
        is_silent: Whether those are so many that it counts as out of contact.
        position: Where it last said that it was.
        region: The storey, and the region on it, that it is taken to be in.
        magazine: What it has aboard, less the drops that it has reported since.
        trip: The ids of the goals that it was last given, in order.
        trip_number: Counts its trips from 1. It rises with each reload.
        is_told_to_reload: Whether it was sent to the depot, and has not reloaded since.
        schedule_time: The time on the schedule's clock at which it was at `position`.
        last_drop_trip: The number of the trip on which it last reported a drop; 0 if it never has.
        no_place: The ids of goals at which its drop offset leaves it no place to stand.
        refusal: Why it last got no goal; empty if it got one.
        refused_for: The seconds for which it has been getting none.
    """

    request: ClaimRequest
    heard_at: float = 0.0
    silence: float = 0.0
    is_silent: bool = False
    position: Point | None = None
    region: Region = field(default_factory=Region)
    magazine: Magazine | None = None
    trip: tuple[str, ...] = ()
    trip_number: int = 1
    is_told_to_reload: bool = False
    schedule_time: float = 0.0
    last_drop_trip: int = 0
    no_place: set[str] = field(default_factory=set)
    refusal: str = ""
    refused_for: float = 0.0

    @property
    def name(self) -> str:
        """The robot's name."""
        return self.request.robot

    @property
    def place(self) -> Place | None:
        """Its position with its storey, if it has stated one."""
        return self.position and Place(*self.position, self.region.storey)

    @property
    def goal(self) -> str:
        """The id of the goal that it was last sent to; empty if it got none."""
        return self.trip[0] if self.trip else ""

    @property
    def activity(self) -> Activity:
        """What it is doing. One that does not say so is taken to reload when it has to."""
        is_empty = self.magazine is not None and self.magazine.is_empty
        if self.request.activity is Activity.WORKING and (is_empty or self.is_told_to_reload):
            return Activity.RELOADING
        return self.request.activity

    @property
    def is_available(self) -> bool:
        """Whether it can be counted on for further goals."""
        return not self.is_silent and self.activity is not Activity.STOPPED

    def carries(self, node_type: str) -> bool:
        """Return whether it has a node of this type when it is full."""
        is_listed = not self.request.node_types or node_type in self.request.node_types
        return is_listed and (not self.magazine or self.magazine.refilled().has(node_type))


class Fleet:
    """The robots that have asked for goals, by name."""

    def __init__(self) -> None:
        self._robots: dict[str, RobotState] = {}
        self._now = 0.0

    def __iter__(self) -> Iterator[RobotState]:
        return (self._robots[name] for name in sorted(self._robots))

    def get(self, name: str) -> RobotState | None:
        """Return the robot with this name, if it has been heard."""
        return self._robots.get(name)

    def advance(self, now: float, claim_timeout: float) -> None:
        """Take in the time, and note which robots have fallen silent."""
        step, self._now = now - self._now, now
        for robot in self._robots.values():
            robot.refused_for = robot.refused_for + step if robot.refusal else 0.0
            calls_often = robot.request.holding is not None
            robot.silence = now - robot.heard_at
            robot.is_silent = robot.silence > (_LONGEST_SILENCE if calls_often else claim_timeout)

    def hear(self, request: ClaimRequest, region: Region) -> RobotState:
        """Take in what a robot says of itself and the region that it is in. Return its state."""
        robot = self._robots.setdefault(request.robot, RobotState(request))
        self.hear_from(robot)
        is_same_storey, robot.region = region.storey == robot.region.storey, region
        robot.position = request.position or (robot.position if is_same_storey else None)
        if request.renew and request.holding is None:
            return robot
        if request.drop_offset != robot.request.drop_offset:
            robot.no_place.clear()
        if _has_reloaded(robot, request.magazine):
            robot.trip_number, robot.is_told_to_reload = robot.trip_number + 1, False
        robot.request, robot.magazine = request, request.magazine
        return robot

    def hear_from(self, robot: RobotState) -> None:
        """Note that the robot has just called."""
        robot.heard_at, robot.silence, robot.is_silent = self._now, 0.0, False


def _has_reloaded(robot: RobotState, magazine: Magazine | None) -> bool:
    """Tell a reload from a failed release, after which the count rises too."""
    if not (robot.magazine and magazine):
        return False
    has_more = sum(magazine.aboard.values()) > sum(robot.magazine.aboard.values())
    was_at_depot = robot.request.activity in (Activity.RELOADING, Activity.WAITING_FOR_NODES)
    is_full_again = magazine.is_full and robot.last_drop_trip == robot.trip_number
    return has_more and (was_at_depot or robot.is_told_to_reload or is_full_again)
