"""What robots and the synthesis node say to each other, as plain data.

These mirror the services ClaimGoal and ReportPlacement, so that both ends can run without ROS.
Positions are metres and headings are radians, in the map frame of their storey.
"""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.magazine import Counts, Magazine
from netsynth_ros.model.plan import Node, Point
from netsynth_ros.model.rides import Region, RideGraph

PlanarPose = tuple[float, float, float]  # x, y and yaw

_LONGEST_DROP_OFFSET = 5.0  # metres
_NO_REGION, _NO_RIDES = Region(), RideGraph()  # as on a single map


def check_drop_offset(offset: Point) -> None:
    """Raise InputError if no robot can have this offset."""
    if (length := math.hypot(*offset)) > _LONGEST_DROP_OFFSET:
        raise InputError(
            f"drop_offset is {length:g} m long, and may be at most {_LONGEST_DROP_OFFSET:g} m; "
            "give it in metres"
        )


class ResultCode(enum.IntEnum):
    """The result codes of the services, with the same names and numbers."""

    OK = 0
    BAD_REQUEST = 1
    NOT_SAVED = 2
    WAIT = 3
    COMPLETE = 4
    CLAIM_LOST = 5
    UNKNOWN_ID = 6
    STALE = 7


class Refusal(NetsynthError):
    """A request that was turned down, and has changed nothing."""

    def __init__(self, code: ResultCode, message: str) -> None:
        super().__init__(message)
        self.code = code


class ClaimLost(Refusal):
    """The robot has asked to keep a goal that is no longer its own."""

    def __init__(self, goal_id: str, robot: str) -> None:
        message = f"goal {goal_id!r} is not open to {robot!r} any more"
        super().__init__(ResultCode.CLAIM_LOST, message)


class ReloadFirst(Refusal):
    """The robot gets no goal until it has been to the depot."""

    def __init__(self, message: str) -> None:
        super().__init__(ResultCode.WAIT, message)


class Activity(enum.Enum):
    """What a robot says that it is doing. Only one that is WORKING is given goals."""

    WORKING = "working"
    RELOADING = "reloading"  # on its way to the depot, or being loaded there
    WAITING_FOR_NODES = "waiting for nodes"  # at the depot, where nobody has loaded it yet
    STOPPED = "stopped"  # halted, or waiting for its own hardware


class Outcome(enum.IntEnum):
    """What became of a goal, with the names and numbers of ReportPlacement."""

    PLACED = 0
    UNREACHABLE = 1
    RETURNED = 2
    UNCONFIRMED = 3

    @property
    def is_drop(self) -> bool:
        """Whether a node has left the robot, or may have."""
        return self in (Outcome.PLACED, Outcome.UNCONFIRMED)


@dataclass(frozen=True)
class ClaimRequest:
    """A robot asks for a goal, or asks to keep the one that it has.

    Attributes:
        robot: A name that no other robot uses.
        position: Where the robot is, if it knows.
        node_types: The types that it carries; empty for all.
        renew: If set, the id of the goal to keep. No other goal is then given.
        drop_offset: Where a node lands from the robot's centre: metres forward and to the left.
        put_off: The ids of goals that it would take only if there is no other.
        magazine: What it holds and has aboard. With none, it gets one goal at a time.
        speed: Its mean speed in m/s, if it knows.
        holding: The ids of all goals for which it may yet drop or report a node. A robot that
            states them, even if there are none, works under a lease: see `store.claims`.
        lease: The `lease` of the latest reply that it has had.
        activity: What it is doing.
        note: The same in its own words, for the operator.
        contact_gaps: Where its calls have gone unanswered since its last reply.
        track: Where it has driven since then, in order.
        region: In a building, its storey, and its region there if a reply has named one. With no
            storey it is taken to be where it last was, and at first on the base's.
        can_ride: Whether it can take lifts and stairs.
    """

    robot: str
    position: Point | None = None
    node_types: tuple[str, ...] = ()
    renew: str = ""
    drop_offset: Point = (0.0, 0.0)
    put_off: tuple[str, ...] = ()
    magazine: Magazine | None = None
    speed: float | None = None
    holding: frozenset[str] | None = None
    lease: str = ""
    activity: Activity = Activity.WORKING
    note: str = ""
    contact_gaps: tuple[Point, ...] = ()
    track: tuple[Point, ...] = ()
    region: Region = _NO_REGION
    can_ride: bool = False


@dataclass(frozen=True)
class Claim:
    """A goal that a robot has claimed.

    Attributes:
        mission: The mission's id, to be passed on in the report.
        goal: What to place, and where.
        frame: The name of the map frame.
        timeout: Seconds until the claim expires, unless it is renewed.
        is_directional: Whether the node must face the goal's yaw.
        headings: Robot headings that leave it a place to stand and a way out, the best first.
            Empty if the robot has no drop offset.
        next: The claims that follow on this trip, in order. They have no `next` of their own.
        region: In a building, the region that the goal is in.
    """

    mission: str
    goal: Node
    frame: str
    timeout: float
    is_directional: bool = False
    headings: tuple[float, ...] = ()
    next: tuple[Claim, ...] = ()
    region: Region = _NO_REGION


@dataclass(frozen=True)
class PlacementReport:
    """A robot says what became of a goal. The pose is the node's, and matters only for a drop.

    An empty `mission` or `frame` stands for the current one. `goal_pose` is the goal as the robot
    had it. It tells which version of the map the node's pose belongs to, should the map have moved.
    An empty `storey` stands for the goal's.
    """

    robot: str
    goal_id: str
    outcome: Outcome
    mission: str = ""
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    frame: str = ""
    goal_pose: PlanarPose | None = None
    storey: str = ""


@dataclass(frozen=True)
class Reply:
    """The synthesis node's answer, as a robot gets it.

    Attributes:
        code: The result.
        message: The same for people.
        claim: The goal, if the request for one was granted.
        lease: Names the state of the robot's lease. The robot passes it on in its next request.
        depot: Where robots reload, and where they go at last when they have no contact.
        frame: The name of the depot's frame.
        must_reload: Whether the robot is to go to the depot now.
        load: With `must_reload`, the nodes by type that its next trip needs.
        region: In a building, the region that the robot is taken to be in.
        depot_region: The region of the depot.
        rides: The lifts and stairs.
    """

    code: ResultCode
    message: str = ""
    claim: Claim | None = None
    lease: str = ""
    depot: Point | None = None
    frame: str = ""
    must_reload: bool = False
    load: Counts | None = None
    region: Region = _NO_REGION
    depot_region: Region = _NO_REGION
    rides: RideGraph = _NO_RIDES
