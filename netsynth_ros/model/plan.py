"""A plan and its parts: nodes, unreachable spots and link measurements."""

from __future__ import annotations

import array
import hashlib
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsynth_ros.model.amendment import Amendment, signature
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.formatting import format_point
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.settings import parse_float, parse_point
from netsynth_ros.model.spec import Spec, type_names

Point = tuple[float, float]

ROLES = ("sensor", "relay")
STATES = ("planned", "claimed", "deployed", "lost")
# Links are judged up to this multiple of comm_radius. Two nodes that are farther apart are not
# expected to hear each other, so their silence is no evidence about the radio.
MEASURED_RANGE_FACTOR = 1.5
# A measurement holds while neither radio is more than this many metres from where it was made.
MAX_RADIO_SHIFT = 0.5
ISSUED_ID = re.compile(r"[sr]([0-9]{1,15})")  # the planner's ids, such as s12 and r7
_MAX_COORDINATE = 1e9  # metres; beyond it, squared distances in cells lose all precision


class Place(NamedTuple):
    """A point on a storey, in metres in that storey's map frame. A single map's storey is ""."""

    x: float
    y: float
    storey: str = ""

    @property
    def xy(self) -> Point:
        """The point without its storey."""
        return self.x, self.y

    def distance(self, other: Place) -> float:
        """Return the metres to another place; infinite if that is on another storey."""
        return math.dist(self.xy, other.xy) if self.storey == other.storey else math.inf

    def __str__(self) -> str:
        return format_point(*self)


def base_place(spec: Spec) -> Place | None:
    """Return where the spec's base is, if it has one."""
    return spec.base and Place(*spec.base, spec.base_storey or "")


@dataclass(frozen=True, kw_only=True)
class Node:
    """One sensor or relay of a plan. All arguments are keywords.

    Attributes:
        id: A name that is unique in the plan and is not "base". The planner issues "s" for a sensor
            or "r" for a relay, followed by a number.
        role: "sensor" for a node that covers floor, or "relay" for one that only carries traffic.
            Sensors carry traffic too.
        state: "planned" (a goal that no robot has taken), "claimed" (a goal that a robot has
            taken), "deployed" (placed and working) or "lost" (placed but no longer working).
        x: The position along the map frame's x axis, in metres.
        y: The position along the map frame's y axis, in metres.
        yaw: The heading in the map frame, in radians. It affects coverage only if the field of view
            is less than 360 degrees.
        type: The name of one of `Spec.node_types`, or "" for the spec's own radii and field of
            view.
        robot: The robot that claimed or placed the node, or "".
        replaces: The id of the lost node that this one was planned to replace, or "".
        storey: In a building, the name of the storey whose map frame the pose is in; otherwise "".

    Raises:
        InputError: The id, role or state is invalid, or a coordinate is not a usable number.
    """

    id: str
    role: str = "sensor"
    state: str = "planned"
    x: float
    y: float
    yaw: float = 0.0
    type: str = ""
    robot: str = ""
    replaces: str = ""
    storey: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id or self.id == BASE_ID:
            raise InputError(f"a node's id must be text other than {BASE_ID!r}, not {self.id!r}")
        if self.role not in ROLES:
            raise unknown_name_error(f"role of node {self.id}:", self.role, ROLES)
        if self.state not in STATES:
            raise unknown_name_error(f"state of node {self.id}:", self.state, STATES)
        for name in ("x", "y", "yaw"):
            value = parse_float(f"{name} of node {self.id}", getattr(self, name))
            if abs(value) > _MAX_COORDINATE:
                raise InputError(f"{name} of node {self.id} is {value:g}, past {_MAX_COORDINATE:g}")
            object.__setattr__(self, name, value)

    @property
    def place(self) -> Place:
        """The position with its storey."""
        return Place(self.x, self.y, self.storey)


def issue_id(role: str, number: int) -> str:
    """Return the id that the planner gives to a node of this role and number."""
    return f"{role[0]}{number}"


class Spot(NamedTuple):
    """A disc, with its centre in the map frame and all three values in metres."""

    x: float
    y: float
    radius: float

    @property
    def storey(self) -> str:
        """Empty, as for everything on a single map."""
        return ""


class StoreySpot(NamedTuple):
    """A `Spot` in a building, with the name of its storey."""

    x: float
    y: float
    radius: float
    storey: str


AnySpot = Spot | StoreySpot


def spot_at(x: float, y: float, radius: float, storey: str = "") -> AnySpot:
    """Make a spot. On a single map it has three values, so that callers can unpack them."""
    return StoreySpot(x, y, radius, storey) if storey else Spot(x, y, radius)


class Measurement(NamedTuple):
    """The measured state of the link between two deployed nodes, or between one and the base.

    Attributes:
        a: The id of one end. The base's id is "base".
        b: The id of the other end.
        works: Whether the two ends can communicate.
        margin: The signal in the weaker direction, in dB above the receiver's sensitivity, or None
            if it is unknown.
    """

    a: str
    b: str
    works: bool
    margin: float | None = None


@dataclass(frozen=True)
class Track:
    """A way that a robot has driven. `load_tracks` reads some from a file.

    Attributes:
        points: The (x, y) of the robot's centre in order, in metres in the map frame. The robot is
            taken to have driven straight from each to the next.
        storey: In a building, the name of the storey; otherwise "".

    Raises:
        InputError: A point is not two usable numbers.
    """

    points: tuple[Point, ...]
    storey: str = ""

    def __post_init__(self) -> None:
        points = tuple(parse_point("a track's point", xy) for xy in self.points)
        if any(abs(value) > _MAX_COORDINATE for xy in points for value in xy):
            raise InputError(f"a track has a coordinate past {_MAX_COORDINATE:g}")
        object.__setattr__(self, "points", points)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A set of nodes, together with the spec that they are meant to meet.

    `synthesize` and `repair` return plans, and `load_plan` reads one. Plans are immutable.
    `dataclasses.replace` makes a changed copy. If the change is to anything that the verifier
    checks, the copy has no report, and is not `valid` until `verify` has given it one.

    Attributes:
        spec: The rules that the plan must meet.
        nodes: The sensors and relays in every state, including lost ones. The base is not a node.
        frame_id: The name of the map frame, which all positions are in. In a building, each is in
            the map frame of its own storey.
        unreachable: Discs (x, y, radius) in metres that robots failed to reach. No new goal is put
            inside one. In a building, each has its storey as a fourth value.
        robots: The last known (x, y) of each robot in metres, by name. If the spec has no base,
            these decide which region of the map is the floor.
        next_id: The number of the next id to issue. It is above every number issued so far, so that
            the id of a withdrawn goal is never reused.
        mission: JSON data that the ROS synthesis node keeps in order to resume a mission.
        measured: Measurements of links. Each overrides the link model for its own pair of nodes,
            and together they are used to refit the model.
        measured_at: For each measurement, where its two ends were when it was made. One that is
            not listed gets their present places. It is ignored once an end has moved.
        driven: Ways that robots have driven. Where one leads through a gap that the map shows as
            too narrow or as unknown, the floor goes on behind it.
        amendments: What a mission has changed of its building. They overrule the building's file.
        report: The verifier's findings, or None if the plan has not been verified.

    Raises:
        InputError: Two nodes share an id, a node's type is not in the spec, or there are too many
            nodes.
    """

    spec: Spec
    nodes: tuple[Node, ...] = ()
    frame_id: str = "map"
    unreachable: tuple[AnySpot, ...] = ()
    robots: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    next_id: int = 1
    mission: Mapping[str, Any] = field(default_factory=dict)
    measured: tuple[Measurement, ...] = ()
    measured_at: Mapping[Measurement, tuple[Place, Place]] = field(default_factory=dict)
    driven: tuple[Track, ...] = ()
    amendments: tuple[Amendment, ...] = ()
    report: Report | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        object.__setattr__(self, "unreachable", tuple(spot_at(*spot) for spot in self.unreachable))
        if not all(isinstance(link, Measurement) for link in self.measured):
            object.__setattr__(self, "measured", [Measurement(*link) for link in self.measured])
        object.__setattr__(self, "measured", tuple(self.measured))
        object.__setattr__(self, "measured_at", self._places_of_measurements())
        object.__setattr__(self, "driven", tuple(self.driven))
        if len(self.nodes) > MAX_NODES and len(self.live) > MAX_NODES:
            raise InputError(f"the plan has {len(self.live):,} nodes; the limit is {MAX_NODES:,}")
        known_types = type_names(self.spec)
        ids = [node.id for node in self.nodes]
        if len(set(ids)) < len(ids):
            raise InputError(f"two nodes have the id {Counter(ids).most_common(1)[0][0]!r}")
        for node in self.nodes:
            if node.type not in known_types and node.state != "lost":
                if not self.spec.node_types:
                    raise InputError(f"{node.id} is of type {node.type!r}; give the node_types")
                raise unknown_name_error(
                    f"type of node {node.id}:", node.type, filter(None, known_types)
                )
        numbers = [int(issued[1]) + 1 for issued in map(ISSUED_ID.fullmatch, ids) if issued]
        object.__setattr__(self, "next_id", max([self.next_id, *numbers]))
        if self.report and self.report.plan_digest and self.report.plan_digest != self.digest:
            object.__setattr__(self, "report", None)

    @property
    def digest(self) -> str:
        """A hash of all that the verifier checks. Claiming a goal does not change it."""
        rules = [
            value.digest if isinstance(value, Mask) else value
            for name, value in vars(self.spec).items()
            if name != "datum"
        ]
        nodes = [
            (n.id, n.role, n.state == "deployed", n.state == "lost", n.type, n.storey)
            for n in self.nodes
        ]
        poses = array.array("d", [v for n in self.nodes for v in (n.x, n.y, n.yaw)])
        rest = self.unreachable, sorted(self.robots.items()), self.current_measurements, self.driven
        amended = [(a.storey, a.key, signature(a.value)) for a in self.amendments]
        text = ascii((rules, nodes, rest, amended)).encode()
        return hashlib.sha256(text + poses.tobytes()).hexdigest()

    def _places_of_measurements(self) -> dict[Measurement, tuple[Place, Place]]:
        now = self._radio_places() if self.measured else {}
        return {
            link: self.measured_at.get(link) or (now[link.a], now[link.b])
            for link in self.measured
            if link in self.measured_at or (link.a in now and link.b in now)
        }

    def _radio_places(self) -> dict[str, Place]:
        places, base = {node.id: node.place for node in self.placed}, base_place(self.spec)
        return places | {BASE_ID: base} if base else places

    @property
    def current_measurements(self) -> tuple[Measurement, ...]:
        """The measurements, without those of which an end has been moved since."""
        now = self._radio_places() if self.measured else {}
        return tuple(
            link
            for link in self.measured
            if all(
                now.get(end, place).distance(place) <= MAX_RADIO_SHIFT
                for end, place in zip(link[:2], self.measured_at.get(link, ()))
            )
        )

    @property
    def live(self) -> tuple[Node, ...]:
        """The nodes that are not lost: the goals and the deployed nodes."""
        return tuple(node for node in self.nodes if node.state != "lost")

    @property
    def planned(self) -> tuple[Node, ...]:
        """The goals that no robot has claimed."""
        return tuple(node for node in self.nodes if node.state == "planned")

    @property
    def goals(self) -> tuple[Node, ...]:
        """The nodes that are still to be placed: the planned and the claimed ones."""
        return tuple(node for node in self.nodes if node.state in ("planned", "claimed"))

    @property
    def placed(self) -> tuple[Node, ...]:
        """The nodes that are physically on the site: the deployed and the lost ones."""
        return tuple(node for node in self.nodes if node.state in ("deployed", "lost"))

    @property
    def lost(self) -> tuple[Node, ...]:
        """The nodes that were placed and no longer work."""
        return tuple(node for node in self.nodes if node.state == "lost")

    @property
    def valid(self) -> bool:
        """Whether the plan has a report, and that report lists no fault."""
        return self.report is not None and self.report.valid
