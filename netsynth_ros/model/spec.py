"""The spec: the rules that a plan must meet, and the hardware that it may use."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.limits import MAX_K, MAX_NODES
from netsynth_ros.model.settings import from_mapping, is_unset, parse_fields, setting, settings_of

RADIOS = ("disk", "line_of_sight", "path_loss")
_MAX_RADIUS = 100_000.0  # metres

# The paper's rules, as in the preset `ideal`: point nodes, exact drops and a disk radio.
IDEAL_RULES: Mapping[str, Any] = {
    "target_radius": 0.0,
    "node_radius": 0.0,
    "tolerance": 0.0,
    "radio": "disk",
    "thickness_loss": 0.0,
    "storey_loss": 15.0,
}


@dataclass(frozen=True, kw_only=True)
class NodeType:
    """One model of hardware, for `Spec.node_types`. All arguments are keywords.

    Attributes:
        name: The name by which `Node.type` refers to it.
        sensing_radius: How far it senses, in metres; 0 for a pure relay, or None for the spec's.
        comm_radius: Its radio range in the open, in metres, or None for the spec's. A link uses the
            smaller range of its two ends.
        fov: Its field of view in degrees, or None for the spec's.
        cost: The cost of one node, in any unit that all types share.
        stock: How many are available, or None for no limit. Lost nodes do not count against it.

    Raises:
        InputError: The name is empty, or a value is out of range.
    """

    name: str
    sensing_radius: float | None = setting(None, "float", "metres; 0 for a relay", 0, _MAX_RADIUS)
    comm_radius: float | None = setting(None, "float", "metres", 0.001, _MAX_RADIUS)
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
    """The rules that a valid plan must meet.

    A plan is valid when `k` sensors cover the share `coverage` of the floor, all nodes form one
    radio network, and a robot can place every goal (a node that is not yet placed). The floor is
    the free space in or beside which a robot can stand, within the region that `reach` selects. A
    sensor covers a cell when all four of its corners are in range and in line of sight.

    All arguments are keywords, and numbers may be given as text. Lengths are in metres, and
    positions are in the map frame. The defaults suit real robots and radios, and
    `load_preset("ideal")` returns the paper's rules.

    Attributes:
        k: The number of sensors that must cover a floor cell.
        sensing_radius: How far a sensor sees.
        comm_radius: The range of a radio in the open.
        coverage: The share of the floor that must be covered, up to 1.
        clearance: The radius of the robot that places the nodes. Goals keep this far from occupied
            and unknown cells.
        min_separation: The least distance between a goal and any other node that is not lost.
        base: The (x, y) of a gateway that must be part of the network, or None. It does not sense,
            and does not count as a node.
        base_storey: In a building, the name of the storey that the base is on.
        reach: The region to plan for. "base" is the one that a robot can drive to from the base;
            with no base, it is the one with the robots, else the one with the placed nodes, else
            the largest. "anywhere" is every free region. "inside" is every free region that does
            not touch the map's edge, which suits drawings whose doors are shut. None becomes
            "base", and sets `reach_assumed`.
        reach_assumed: Whether nobody has chosen `reach`. A plan is then not valid if its floor
            leaves much of the site out, or seems not to be the site at all.
        occupied_threshold: The least occupancy at which a cell is not free.
        speck_area: Islands of unknown cells up to this area in m² count as free. A laser leaves
            such islands between its beams.
        target_radius: The radius of whatever is to be sensed. Cells that are too close to an
            obstacle for it to fit are not floor.
        node_radius: The radius of a placed node, or 0 if robots can drive over nodes. If it is set,
            goals must not block the robots' way.
        tolerance: The placement error: how far from its goal a node may end up. If it is set,
            coverage and connectivity must hold in 45 of 50 random trials.
        max_dop: If set, a cell counts as covered only if the geometry of its sensors has at most
            this dilution of precision, as trilateration needs.
        budget: If set, the planner covers as much floor as it can with at most this many nodes, and
            `coverage` is ignored.
        radio: The effect of walls on a link. "disk" ignores them, "line_of_sight" needs a clear
            line, and "path_loss" subtracts `wall_loss` for each.
        path_loss_exponent: The exponent of the log-distance path-loss model.
        wall_loss: The loss for each wall crossed, in dB, if `radio` is "path_loss".
        thickness_loss: The further loss for each metre of a wall beyond its first 0.5 m, in dB, if
            `radio` is "path_loss". Unknown space counts as wall.
        storey_loss: The loss for each slab between two storeys, in dB, if `radio` is "path_loss".
        link_margin: The margin above the receiver's sensitivity that a link needs, in dB.
        connectivity: 1 for a connected network, or 2 for one that stays connected after the loss of
            any one node.
        max_hops: If set, no node may be more than this many links from the base.
        area: If set, only the cells that this mask marks are floor. Nodes may be outside it.
        keepout: If set, no goal is put on a cell that this mask marks. It blocks neither sight nor
            driving.
        fov: A sensor's field of view, in degrees. Below 360, the planner also chooses each yaw.
        node_types: The hardware to choose from, as `NodeType` objects or mappings of their fields.
            If set, the planner minimises the total cost and not the number of nodes.
        datum: Where the map frame, or a building's frame, lies on the Earth: its origin's WGS 84
            latitude and longitude in degrees, and the angle in radians from east to its x axis,
            counter-clockwise. It is no rule, so specs that differ only in it are equal.

    Raises:
        InputError: A value has the wrong type or is out of range.
    """

    k: int = setting(3, "int", "sensors that must cover a floor cell", 1, MAX_K)
    sensing_radius: float = setting(6.0, "float", "how far a sensor sees, m", 0.001, _MAX_RADIUS)
    comm_radius: float = setting(
        12.0, "float", "how far a radio reaches in the open, m", 0.001, _MAX_RADIUS
    )
    coverage: float = setting(0.98, "float", "share of the floor that must be k-covered", 0.001, 1)
    clearance: float = setting(0.25, "float", "radius of the placing robot, m", 0, 100)
    min_separation: float = setting(0.3, "float", "least distance between two nodes, m", 0, 1000)
    base: tuple[float, float] | None = setting(
        None, "point", "x y of a gateway that must be part of the network"
    )
    base_storey: str | None = setting(None, "name", "the storey of a building that the base is on")
    reach: str | None = setting(
        None,
        "choice",
        "plan for the region that a robot can drive to, for every free region, or for those "
        "that do not touch the map's edge; if not given, for the first, which must be the site",
        choices=("base", "anywhere", "inside"),
    )
    reach_assumed: bool = False
    occupied_threshold: int = setting(50, "int", "least occupancy that is not free", 1, 100)
    speck_area: float = setting(
        0.1, "float", "islands of unknown cells up to this area are free, m²", 0, 1000
    )
    target_radius: float = setting(0.2, "float", "radius of what is to be sensed, m", 0, 100)
    node_radius: float = setting(
        0.1, "float", "radius of a node on the floor, m; 0 if robots can drive over it", 0, 100
    )
    tolerance: float = setting(0.25, "float", "how far from its goal a node may land, m", 0, 100)
    max_dop: float | None = setting(
        None, "float", "a cell is covered only with this dilution of precision or less", 0.1, 1000
    )
    budget: int | None = setting(
        None, "int", "cover the most floor with at most this many nodes", 1, MAX_NODES
    )
    radio: str = setting("path_loss", "choice", "what walls do to a link", choices=RADIOS)
    path_loss_exponent: float = setting(2.5, "float", "log-distance exponent of the radio", 1, 10)
    wall_loss: float = setting(5.0, "float", "dB lost per wall under path_loss", 0, 200)
    thickness_loss: float = setting(
        20.0,
        "float",
        "dB per metre of thick wall or unknown space, under path_loss",
        0,
        200,
    )
    storey_loss: float = setting(10.0, "float", "dB lost per slab under path_loss", 0, 200)
    link_margin: float = setting(0.0, "float", "dB that a link must have to spare", 0, 100)
    connectivity: int = setting(1, "int", "2 keeps the network whole after any one loss", 1, 2)
    max_hops: int | None = setting(None, "int", "most links from a node to the base", 1, MAX_NODES)
    area: Mask | None = setting(None, "mask", "mask that marks the floor to cover")
    keepout: Mask | None = setting(None, "mask", "mask that marks where no node may be placed")
    fov: float = setting(360.0, "float", "a sensor's field of view, degrees", 1, 360)
    node_types: tuple[NodeType, ...] | None = setting(
        None, "node_types", "kinds of hardware; the objective becomes their total cost"
    )
    # It is not compared, so that changing it restarts no search and empties no cache.
    datum: tuple[float, float, float] | None = setting(
        None,
        "datum",
        "latitude and longitude of the map's origin, and radians from east to its x axis",
        compare=False,
    )

    def __post_init__(self) -> None:
        parse_fields(self)
        is_assumed = self.reach is None or (bool(self.reach_assumed) and self.reach == "base")
        object.__setattr__(self, "reach_assumed", is_assumed)
        object.__setattr__(self, "reach", self.reach or "base")
        object.__setattr__(self, "node_types", _parse_node_types(self.node_types))
        for name in ("area", "keepout"):
            if not isinstance(getattr(self, name), (Mask, type(None))):
                raise InputError(f"{name} must be a Mask; load_mask reads one from a file")
        if self.node_types and all(node_type.sensing_radius == 0 for node_type in self.node_types):
            raise InputError("node_types has no type that senses")
        if self.max_hops and self.base is None:
            raise InputError("max_hops counts the links to the base, so give a base too")
        # The dilution of precision of n sensors is at least 2 / sqrt(n).
        if self.max_dop is not None and self.max_dop < 2 / math.sqrt(MAX_K):
            raise InputError(
                f"max_dop {self.max_dop:g} needs {math.ceil(4 / self.max_dop**2)} sensors "
                f"over every cell; the limit is {MAX_K}"
            )


def default_spec(method: str) -> Spec:
    """Return the rules of a new plan. The paper's baseline can express only the paper's own."""
    return Spec(**IDEAL_RULES) if method in ("milp", "paper") else Spec()


def parameters_of(spec: Spec) -> dict[str, Any]:
    """Return the settings that give this spec, by name. An assumed `reach` is None."""
    values = {declared.name: getattr(spec, declared.name) for declared in settings_of(Spec)}
    return values | {"reach": None} if spec.reach_assumed else values


def masks_of(spec: Spec) -> dict[str, Mask]:
    """Return the masks that are set, by the names of their fields."""
    return {name: mask for name, mask in vars(spec).items() if isinstance(mask, Mask)}


def _parse_node_types(value: Any) -> tuple[NodeType, ...] | None:
    if is_unset(value):
        return None
    if not isinstance(value, (list, tuple)):
        raise InputError(f"node_types must be a list, not {value!r:.60}")
    node_types = tuple(
        item if isinstance(item, NodeType) else from_mapping(NodeType, item, "node type")
        for item in value
    )
    names = [node_type.name for node_type in node_types]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two node types are named {name!r}")
    return node_types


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
    """Return the distance in metres that a robot's centre must keep from a node's centre.

    It is 0 if robots can drive over nodes.

    Args:
        spec: The source of the robot's clearance and the node's radius.
        assumed_radius: The node radius in metres to use if the spec's is 0.
    """
    radius = spec.node_radius or assumed_radius
    return spec.clearance + radius if radius else 0.0
