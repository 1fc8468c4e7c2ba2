"""What the synthesis node remembers besides the nodes. It is the plan file's `mission`."""

from __future__ import annotations

import uuid
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsynth_ros.deployment.map_tracking.fingerprint import MapFingerprint
from netsynth_ros.deployment.protocol import PlanarPose, Point
from netsynth_ros.files.spec_file import unpack_mask
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import ROLES
from netsynth_ros.model.settings import parse_float, parse_int, parse_point

_MOST_HANDOUTS = 1000


class Handout(NamedTuple):
    """A goal that a robot was given and may yet report, even after it has left the plan."""

    goal: str
    robot: str
    role: str
    type: str
    node: str = ""  # the id that the robot's node got, if another had filled the goal
    pose: PlanarPose | None = None  # the goal's, which moves with the map
    storey: str = ""


class Lease(NamedTuple):
    """The terms on which a robot holds its claimed goals.

    Attributes:
        revision: The mission's revision when the robot was last given a goal that it did not hold.
        goal: The id of the goal that it was sent to then.
        seconds: Seconds without contact for which it may go on dropping nodes. It is 0 for a
            robot that does not state what it holds.
    """

    revision: int
    goal: str
    seconds: float


@dataclass(frozen=True)
class MissionRecord:
    """The default is that of a new mission. The fields' names are keys of the state file.

    Attributes:
        id: Tells this mission from others on the same site.
        revision: Rises with every change that is saved.
        handouts: The goals that each robot was given, so that a late drop can be matched.
        heard: The nodes that are known to send heartbeats.
        written_off: The lost nodes that no heartbeat restores.
        landmarks: The map's fingerprint, by which a restart recognises the site.
        floor: All the floor that the mission has had, as a packed mask.
        other_floors: In a building that is of the base's storey, and this has the others' by name.
        search_owed: Whether the goals are not yet those of a finished search.
        mapped: Whether someone has said that mapping is over.
        unconfirmed: The lost nodes that may never have left their robot.
        reported: For each goal, the `report_digest` of each drop that was reported for it.
        leases: The lease of each robot that has had a goal.
        withdrawn_types: The node types of the latest withdrawn goals that had one.
        shut_spots: The indices of the unreachable spots that a map has shown to be cut off.
        given_base: The base as its parameter has it, if it has been re-anchored or corrected.
        given_masks: The digest of each mask as it was given, by name, if it has been re-anchored.
        default_depot: Where the first robot with a magazine was heard, if there was no depot.
        moved_depot: The depot as it was given, and as it is since the map has moved.
    """

    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    revision: int = 0
    handouts: tuple[Handout, ...] = ()
    heard: tuple[str, ...] = ()
    written_off: tuple[str, ...] = ()
    landmarks: MapFingerprint | None = None
    floor: dict[str, Any] | None = None
    other_floors: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    search_owed: bool = False
    mapped: bool = False
    unconfirmed: tuple[str, ...] = ()
    reported: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    leases: Mapping[str, Lease] = field(default_factory=dict)
    withdrawn_types: Mapping[str, str] = field(default_factory=dict)
    shut_spots: tuple[int, ...] = ()
    given_base: tuple[float, float] | None = None
    given_masks: Mapping[str, str] = field(default_factory=dict)
    default_depot: Point | None = None
    moved_depot: tuple[Point, ...] = ()

    def handout(self, goal_id: str, robot: str) -> Handout | None:
        """Return the record that this robot was given this goal, and has not yet filled it."""
        return next((h for h in self.handouts if h[:2] == (goal_id, robot)), None)

    def handouts_with(
        self, robot: str, new: Sequence[Handout] = (), without: Collection[str] = ()
    ) -> tuple[Handout, ...]:
        """Return the handouts with new ones for a robot, and without its own for some goals."""
        gone = {*without, *(handout.goal for handout in new)}
        others = [h for h in self.handouts if h.robot != robot or h.goal not in gone]
        return (*others, *new)[-_MOST_HANDOUTS:]

    def values(self) -> dict[str, Any]:
        """Return the record as JSON data."""
        return vars(self) | {"landmarks": self.landmarks and self.landmarks._asdict()}


def read_record(values: Mapping[str, Any]) -> MissionRecord:
    """Read a plan file's record. Missing keys take their defaults; unknown ones are skipped."""
    try:
        masks = dict(values.get("given_masks", {}))
        record = MissionRecord(
            id=str(values.get("id") or MissionRecord().id),
            revision=parse_int("revision", values.get("revision", 0)),
            handouts=tuple(_handout(item) for item in values.get("handouts", ())),
            heard=_texts(values.get("heard", ())),
            written_off=_texts(values.get("written_off", ())),
            landmarks=_fingerprint(values.get("landmarks")),
            floor=values.get("floor"),
            other_floors=dict(values.get("other_floors", {})),
            search_owed=bool(values.get("search_owed")),
            mapped=bool(values.get("mapped")),
            unconfirmed=_texts(values.get("unconfirmed", ())),
            reported=_reported(values),
            leases={robot: _lease(item) for robot, item in dict(values.get("leases", {})).items()},
            withdrawn_types={k: str(v) for k, v in dict(values.get("withdrawn_types", {})).items()},
            shut_spots=tuple(parse_int("a spot", n) for n in values.get("shut_spots", ())),
            given_base=_optional_point("given_base", values.get("given_base")),
            given_masks={k: str(masks[k]) for k in ("area", "keepout") if k in masks},
            default_depot=_optional_point("the depot", values.get("default_depot")),
            moved_depot=tuple(parse_point("the depot", xy) for xy in values.get("moved_depot", ())),
        )
        for floor in (record.floor, *record.other_floors.values()):
            unpack_mask(floor)
        if not 0 <= record.revision < 2**53:
            raise ValueError(f"the revision is {record.revision}")
        if any(handout.role not in ROLES for handout in record.handouts):
            raise ValueError("a handout has an unknown role")
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"its mission record is damaged: {error}") from None
    return record


def report_digest(robot: str, x: float, y: float) -> int:
    """Return a short number by which a repeat of this report of a drop is recognised."""
    return zlib.crc32(ascii((robot, float(x), float(y))).encode())


def _reported(values: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    """Read `reported`, or the `last_reports` of older files: each robot's last goal, x and y."""
    older = dict(values.get("last_reports", {})).items()
    return {str(goal): (report_digest(robot, x, y),) for robot, (goal, x, y) in older} | {
        goal: tuple(parse_int("a report", digest) for digest in digests)
        for goal, digests in dict(values.get("reported", {})).items()
    }


def _handout(item: Any) -> Handout:
    goal, robot, role, node_type, node = _texts([*item[:5], ""][:5])
    if len(item) < 6 or item[5] is None:
        return Handout(goal, robot, role, node_type, node)
    x, y, yaw = (parse_float("a handout's pose", value) for value in item[5])
    return Handout(goal, robot, role, node_type, node, (x, y, yaw), *_texts(item[6:7]))


def _lease(item: Any) -> Lease:
    revision, goal, seconds = item
    return Lease(parse_int("a lease", revision), str(goal), parse_float("a lease", seconds))


def _optional_point(name: str, value: Any) -> Point | None:
    return parse_point(name, value) if value else None


def _texts(value: Any) -> tuple[str, ...]:
    if not isinstance(value, (list, tuple)) or not all(isinstance(word, str) for word in value):
        raise ValueError(f"expected a list of text, not {value!r:.60}")
    return tuple(value)


def _fingerprint(value: Any) -> MapFingerprint | None:
    if value is None:
        return None
    return MapFingerprint(
        *(
            tuple(
                (parse_float("a landmark", x), parse_float("a landmark", y)) for x, y in value[name]
            )
            for name in MapFingerprint._fields
        )
    )
