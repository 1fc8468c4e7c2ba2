"""Nodes and plans."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.settings import finite
from netsynth_ros.model.spec import Spec, type_names

ROLES = ("sensor", "relay")
STATES = ("planned", "claimed", "deployed", "lost")
EARSHOT = 1.5  # times comm_radius; silence between nodes farther apart is no news
_OUR_ID = re.compile(r"[sr]([0-9]{1,15})")
_FARTHEST = 1e9  # metres; past it, squared distances in cells lose all precision


@dataclass(frozen=True, kw_only=True)
class Node:
    """A sensor or relay, in metres and radians in the map frame."""

    id: str
    role: str = "sensor"
    state: str = "planned"
    x: float
    y: float
    yaw: float = 0.0
    type: str = ""  # one of the spec's node types
    robot: str = ""  # who claimed or placed it
    replaces: str = ""  # the lost node that this goal was planned for

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id or self.id == BASE_ID:
            raise InputError(f"a node's id must be text other than {BASE_ID!r}, not {self.id!r}")
        if self.role not in ROLES:
            raise unknown_name(f"role of node {self.id}:", self.role, ROLES)
        if self.state not in STATES:
            raise unknown_name(f"state of node {self.id}:", self.state, STATES)
        for name in ("x", "y", "yaw"):
            value = finite(f"{name} of node {self.id}", getattr(self, name))
            if abs(value) > _FARTHEST:
                raise InputError(f"{name} of node {self.id} is {value:g}, past {_FARTHEST:g}")
            object.__setattr__(self, name, value)


class Spot(NamedTuple):
    """A disc of the map frame, in metres."""

    x: float
    y: float
    radius: float


class Measurement(NamedTuple):
    """What the field says of the link between two deployed nodes, or one and the base."""

    a: str
    b: str
    works: bool
    margin: float | None = None  # dB above the sensitivity in the weaker direction, if known


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Nodes for a spec. `report` is the verifier's, and None until it has seen these nodes."""

    spec: Spec
    nodes: tuple[Node, ...] = ()
    frame_id: str = "map"
    unreachable: tuple[Spot, ...] = ()  # where robots failed to go; no new goal is put there
    robots: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # where they last were
    next_id: int = 1  # above every number ever issued, so that withdrawn ids are not reused
    mission: Mapping[str, Any] = field(default_factory=dict)  # the synthesis node's JSON record
    measured: tuple[Measurement, ...] = ()  # these outrank the radio model, and refit it
    report: Report | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", tuple(self.nodes))
        object.__setattr__(self, "unreachable", tuple(Spot(*spot) for spot in self.unreachable))
        if not all(isinstance(link, Measurement) for link in self.measured):
            object.__setattr__(self, "measured", [Measurement(*link) for link in self.measured])
        object.__setattr__(self, "measured", tuple(self.measured))
        if len(self.nodes) > MAX_NODES and len(self.live) > MAX_NODES:
            raise InputError(f"the plan has {len(self.live):,} nodes; the limit is {MAX_NODES:,}")
        kinds = type_names(self.spec)
        ids = [node.id for node in self.nodes]
        if len(set(ids)) < len(ids):
            raise InputError(f"two nodes have the id {Counter(ids).most_common(1)[0][0]!r}")
        for node in self.nodes:
            if node.type not in kinds and node.state != "lost":
                if not self.spec.node_types:
                    raise InputError(f"{node.id} is of type {node.type!r}; give the node_types")
                raise unknown_name(f"type of node {node.id}:", node.type, filter(None, kinds))
        numbers = [int(ours[1]) + 1 for ours in map(_OUR_ID.fullmatch, ids) if ours]
        object.__setattr__(self, "next_id", max([self.next_id, *numbers]))

    @property
    def live(self) -> tuple[Node, ...]:
        """The nodes that are not lost."""
        return tuple(node for node in self.nodes if node.state != "lost")

    @property
    def planned(self) -> tuple[Node, ...]:
        """The goals that no robot has claimed."""
        return tuple(node for node in self.nodes if node.state == "planned")

    @property
    def goals(self) -> tuple[Node, ...]:
        """The nodes that are still to be placed."""
        return tuple(node for node in self.nodes if node.state in ("planned", "claimed"))

    @property
    def placed(self) -> tuple[Node, ...]:
        """The nodes that lie on the site, working or not."""
        return tuple(node for node in self.nodes if node.state in ("deployed", "lost"))

    @property
    def lost(self) -> tuple[Node, ...]:
        """The nodes that have died."""
        return tuple(node for node in self.nodes if node.state == "lost")

    @property
    def valid(self) -> bool:
        """Whether the verifier has passed the plan."""
        return self.report is not None and self.report.valid
