"""What a plan must meet."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.limits import MAX_K, MAX_NODES
from netsynth_ros.model.settings import from_mapping, is_nothing, parse_fields, setting

RADIOS = ("disk", "line_of_sight", "path_loss")
_FARTHEST = 100_000.0


@dataclass(frozen=True, kw_only=True)
class NodeType:
    """One kind of hardware. A radius or field of view that is left out is the spec's."""

    name: str
    sensing_radius: float | None = setting(None, "float", "metres; 0 for a relay", 0, _FARTHEST)
    comm_radius: float | None = setting(None, "float", "metres", 0.001, _FARTHEST)
    fov: float | None = setting(None, "float", "degrees", 1, 360)
    cost: float = setting(1.0, "float", "cost of one, in any unit", 1e-6, 1e12)
    stock: int | None = setting(None, "int", "how many there are", 0, MAX_NODES)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a node type's name must be text, not {self.name!r}")
        try:
            parse_fields(self)
        except InputError as error:
            raise InputError(f"node type {self.name!r}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The rules of a valid plan. Lengths are metres, positions are in the map frame."""

    k: int = setting(3, "int", "sensors that must cover a floor cell", 1, MAX_K)
    sensing_radius: float = setting(6.0, "float", "how far a sensor sees, m", 0.001, _FARTHEST)
    comm_radius: float = setting(
        12.0, "float", "how far a radio reaches in the open, m", 0.001, _FARTHEST
    )
    coverage: float = setting(0.98, "float", "share of the floor that must be k-covered", 0.001, 1)
    clearance: float = setting(0.25, "float", "radius of the placing robot, m", 0, 100)
    min_separation: float = setting(0.3, "float", "least distance between two nodes, m", 0, 1000)
    base: tuple[float, float] | None = setting(
        None, "point", "x y of a gateway that must be part of the network"
    )
    reach: str = setting(
        "base",
        "choice",
        "plan for the region that a robot can drive to, for every free region, or for those "
        "that do not touch the map's edge",
        choices=("base", "anywhere", "inside"),
    )
    occupied_threshold: int = setting(50, "int", "least occupancy that is not free", 1, 100)
    speck_area: float = setting(
        0.1, "float", "islands of unknown cells up to this area are free, m²", 0, 1000
    )
    target_radius: float = setting(0.0, "float", "radius of what is to be sensed, m", 0, 100)
    node_radius: float = setting(
        0.0, "float", "radius of a node on the floor, m; 0 if robots can drive over it", 0, 100
    )
    tolerance: float = setting(0.0, "float", "how far from its goal a node may land, m", 0, 100)
    max_dop: float | None = setting(
        None, "float", "a cell is covered only with this dilution of precision or less", 0.1, 1000
    )
    budget: int | None = setting(
        None, "int", "cover the most floor with at most this many nodes", 1, MAX_NODES
    )
    radio: str = setting("disk", "choice", "what walls do to a link", choices=RADIOS)
    path_loss_exponent: float = setting(2.5, "float", "log-distance exponent of the radio", 1, 10)
    wall_loss: float = setting(5.0, "float", "dB lost per wall under path_loss", 0, 200)
    link_margin: float = setting(0.0, "float", "dB that a link must have to spare", 0, 100)
    connectivity: int = setting(1, "int", "2 keeps the network whole after any one loss", 1, 2)
    area: Mask | None = setting(None, "mask", "mask that marks the floor to cover")
    keepout: Mask | None = setting(None, "mask", "mask that marks where no node may be placed")
    fov: float = setting(360.0, "float", "a sensor's field of view, degrees", 1, 360)
    node_types: tuple[NodeType, ...] | None = setting(
        None, "node_types", "kinds of hardware; the objective becomes their total cost"
    )

    def __post_init__(self) -> None:
        parse_fields(self)
        object.__setattr__(self, "node_types", _node_types(self.node_types))
        for name in ("area", "keepout"):
            if not isinstance(getattr(self, name), (Mask, type(None))):
                raise InputError(f"{name} must be a Mask; load_mask reads one from a file")
        if self.node_types and all(kind.sensing_radius == 0 for kind in self.node_types):
            raise InputError("node_types has no type that senses")
        if self.max_dop is not None and self.max_dop < 2 / math.sqrt(MAX_K):
            raise InputError(
                f"max_dop {self.max_dop:g} needs {math.ceil(4 / self.max_dop**2)} sensors "
                f"over every cell; the limit is {MAX_K}"
            )


def _node_types(value: Any) -> tuple[NodeType, ...] | None:
    if is_nothing(value):
        return None
    if not isinstance(value, (list, tuple)):
        raise InputError(f"node_types must be a list, not {value!r:.60}")
    kinds = tuple(
        item if isinstance(item, NodeType) else from_mapping(NodeType, item, "node type")
        for item in value
    )
    names = [kind.name for kind in kinds]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two node types are named {name!r}")
    return kinds


def type_names(spec: Spec) -> tuple[str, ...]:
    """List the types that a node may have. The first, "", stands for the spec's own values."""
    return ("", *(node_type.name for node_type in spec.node_types or ()))


def type_value(
    spec: Spec, type_name: str, field: Literal["sensing_radius", "comm_radius", "fov"]
) -> float:
    """Look up a node type's radius in metres, or its field of view in degrees.

    The spec's own value applies if the type leaves the field out, or is not one of the spec's.
    """
    for node_type in spec.node_types or ():
        if node_type.name == type_name and (value := getattr(node_type, field)) is not None:
            return value
    return getattr(spec, field)


def inflation_radius_of(spec: Spec, assumed_radius: float = 0.0) -> float:
    """The metres that a robot's middle keeps from a node's; 0 if it can drive over nodes."""
    radius = spec.node_radius or assumed_radius
    return radius and spec.clearance + radius
