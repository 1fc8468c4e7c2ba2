"""What robots and the synthesis node say to each other, as plain data.

These mirror the services ClaimGoal and ReportPlacement, so that both ends can run without ROS.
Positions are metres and headings are radians, in the map frame.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass

from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.plan import Node

Point = tuple[float, float]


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
    """

    robot: str
    position: Point | None = None
    node_types: tuple[str, ...] = ()
    renew: str = ""
    drop_offset: Point = (0.0, 0.0)
    put_off: tuple[str, ...] = ()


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
    """

    mission: str
    goal: Node
    frame: str
    timeout: float
    is_directional: bool = False
    headings: tuple[float, ...] = ()


@dataclass(frozen=True)
class PlacementReport:
    """A robot says what became of a goal. The pose is the node's, and matters only for a drop.

    An empty `mission` or `frame` stands for the current one.
    """

    robot: str
    goal_id: str
    outcome: Outcome
    mission: str = ""
    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    frame: str = ""


@dataclass(frozen=True)
class Reply:
    """The synthesis node's answer, as a robot gets it. A granted request has a `claim`."""

    code: ResultCode
    message: str = ""
    claim: Claim | None = None
