"""A building: the maps of its storeys, and the lifts and stairs that connect them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.model.amendment import Amendment, Feature, signature
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Array, Grid, Mask, cell_values_at
from netsynth_ros.model.limits import MAX_STOREYS
from netsynth_ros.model.plan import AnySpot, Node, Place, Plan, Track
from netsynth_ros.model.settings import parse_float, parse_point
from netsynth_ros.model.spec import Spec

# No slab lies between two radios that are within this many metres of neighbouring stops of an open
# connection.
STAIRWELL_RADIUS = 2.0
NO_MAP = Grid(np.full((1, 1), -1, np.int8), 1.0)  # of a storey whose live map has not yet come


@dataclass(frozen=True)
class PlausibilityLimits:
    """Lengths in metres beyond which a building is taken to be mistyped.

    Attributes:
        least_height: Between two storeys.
        lift_offset: Between two neighbouring stops of a lift, seen from above.
        stair_offset: The same for an open connection, which may be a ramp.
        stop_to_free: From a stop to the nearest free cell.
    """

    least_height: float = 0.5
    lift_offset: float = 5.0
    stair_offset: float = 30.0
    stop_to_free: float = 0.5


_LIMITS = PlausibilityLimits()


@dataclass(frozen=True, kw_only=True)
class Storey:
    """One level of a building. All arguments are keywords.

    Attributes:
        name: The name by which nodes and stops refer to it.
        grid: Its map.
        elevation: The height of its floor, in metres.
        pose: Its map frame in the building's: x and y in metres, and yaw in radians.
        area: If set, only the cells that this mask marks are floor, as with `Spec.area`.
        keepout: If set, no goal is put on a cell that this mask marks.
        topic: If set, a mission takes the storey's map from this topic.
    """

    name: str
    grid: Grid = NO_MAP
    elevation: float = 0.0
    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
    area: Mask | None = None
    keepout: Mask | None = None
    topic: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.pose, (list, tuple)) or len(self.pose) != 3:
            raise InputError(f"pose must be [x, y, yaw], not {self.pose!r:.60}")
        object.__setattr__(self, "pose", tuple(parse_float("pose", v) for v in self.pose))
        object.__setattr__(self, "elevation", parse_float("elevation", self.elevation))

    @property
    def has_map(self) -> bool:
        """Whether there is a map yet."""
        return self.grid != NO_MAP

    @property
    def is_live(self) -> bool:
        """Whether a mission gets its map from a topic, as it does a single map."""
        return bool(self.topic) or not self.name

    def to_building(self, xy: ArrayLike) -> Array:
        """Convert (n, 2) points from the storey's map frame to the building's."""
        return np.reshape(xy, (-1, 2)) @ self._rotation.T + self.pose[:2]

    def from_building(self, xy: ArrayLike) -> Array:
        """Convert (n, 2) points from the building's frame to the storey's map frame."""
        return (np.reshape(xy, (-1, 2)) - self.pose[:2]) @ self._rotation

    @property
    def _rotation(self) -> Array:
        cos, sin = math.cos(self.pose[2]), math.sin(self.pose[2])
        return np.array([[cos, -sin], [sin, cos]])


@dataclass(frozen=True, kw_only=True)
class Connection:
    """A lift, a staircase or a ramp, by which robots change storey. All arguments are keywords.

    Attributes:
        name: The name that a robot's ride service is given.
        stops: Where a robot gets on and off at each storey. It may be given as a mapping from the
            storey's name to (x, y).
        seconds: How long one ride takes, between any two of its stops.
        open: Whether it is an open stairwell, in which no slab lies between radios.
    """

    name: str
    stops: tuple[Place, ...]
    seconds: float = 60.0
    open: bool = False

    def __post_init__(self) -> None:
        stops: Any = self.stops
        if isinstance(stops, Mapping):
            stops = [Place(*parse_point(f"the stop on {n}", xy), n) for n, xy in stops.items()]
        object.__setattr__(self, "stops", tuple(Place(*stop) for stop in stops))
        object.__setattr__(self, "seconds", parse_float("seconds", self.seconds))
        if len(self.stops) < 2:
            raise InputError("a connection needs stops on two or more storeys")
        if not 0 <= self.seconds <= 1e5:
            raise InputError(f"seconds must be from 0 to 100000, not {self.seconds:g}")


@dataclass(frozen=True)
class Building:
    """Storeys in one radio network. It stands wherever a `Grid` does; `load_building` reads one.

    Attributes:
        storeys: The storeys. They are stored from the lowest up.
        connections: The lifts and stairs. Their stops are stored from the lowest up.

    Raises:
        InputError: A name is missing, unknown or repeated, two storeys are at one height, a stop is
            not in free space, or the stops of one connection lie far apart.
    """

    storeys: tuple[Storey, ...]
    connections: tuple[Connection, ...] = ()

    def __post_init__(self) -> None:
        storeys = tuple(sorted(self.storeys, key=lambda storey: storey.elevation))
        object.__setattr__(self, "storeys", storeys)
        self._check_storeys()
        _check_unique("connections", [connection.name for connection in self.connections])
        object.__setattr__(self, "connections", tuple(map(self._checked, self.connections)))

    @classmethod
    def of(cls, site: Grid | Building) -> Building:
        """Return a building as it is, and a single map as one storey with no name."""
        return site if isinstance(site, Building) else cls((Storey(name="", grid=site),))

    @property
    def is_single_map(self) -> bool:
        """Whether this only stands for a `Grid`."""
        return not self.storeys[0].name

    @property
    def frame_id(self) -> str:
        """The name of a single map's frame. Each storey of a building has a frame of its own."""
        return self.storeys[0].grid.frame_id if self.is_single_map else Grid.frame_id

    @property
    def names(self) -> list[str]:
        """The storeys' names, from the lowest up."""
        return [storey.name for storey in self.storeys]

    def level(self, name: str) -> int:
        """Return the storey's index in `storeys`, or raise InputError if there is no such one."""
        if name not in self.names:
            raise unknown_name_error("storey", name, self.names)
        return self.names.index(name)

    def storey(self, name: str) -> Storey:
        """Return the storey with this name, or raise InputError."""
        return self.storeys[self.level(name)]

    def with_grid(self, name: str, grid: Grid) -> Building:
        """Return the building with another map for one storey."""
        storeys = (replace(s, grid=grid) if s.name == name else s for s in self.storeys)
        return replace(self, storeys=tuple(storeys))

    def features(self, name: str) -> dict[str, Feature]:
        """Return all that is placed on a storey's map, by the keys of `Amendment`."""
        storey = self.storey(name)
        own: dict[str, Any] = {"pose": storey.pose, "area": storey.area, "keepout": storey.keepout}
        stops = {
            f"stop {c.name}": s.xy for c in self.connections for s in c.stops if s.storey == name
        }
        return {key: value for key, value in {**own, **stops}.items() if value is not None}

    def is_amended_by(self, amendment: Amendment) -> bool:
        """Return whether the amendment is of a value that this building has."""
        if amendment.storey not in self.names:
            return False
        value = self.features(amendment.storey).get(amendment.key)
        is_known = value is not None or amendment.key in ("area", "keepout")
        return is_known and signature(value) == amendment.amends

    def amended(self, amendments: Iterable[Amendment]) -> Building:
        """Return the building with those amendments that are of its present values."""
        new: dict[str, dict[str, Any]] = {name: {} for name in self.names}
        for amendment in filter(self.is_amended_by, amendments):
            new[amendment.storey][amendment.key] = amendment.value
        if not any(new.values()):
            return self
        connections = []
        for connection in self.connections:
            key = f"stop {connection.name}"
            stops: Any = {s.storey: new[s.storey].pop(key, s.xy) for s in connection.stops}
            connections.append(replace(connection, stops=stops))
        return Building(tuple(replace(s, **new[s.name]) for s in self.storeys), tuple(connections))

    def position(self, place: Place) -> Array:
        """Return the x, y and z of a place in the building's frame."""
        storey = self.storey(place.storey)
        return np.append(storey.to_building(place.xy)[0], storey.elevation)

    def stairwells(self) -> Iterator[tuple[Place, Place]]:
        """Yield the lower and the upper of each two neighbouring stops of the open connections."""
        for connection in self.connections:
            if connection.open:
                yield from itertools.pairwise(connection.stops)

    def check_plan(self, plan: Plan) -> None:
        """Raise InputError unless the plan's spec and nodes make sense for this building or map."""
        spec = plan.spec
        if self.is_single_map:
            if storey := spec.base_storey or next((n.storey for n in plan.nodes if n.storey), ""):
                raise InputError(
                    f"the storey {storey!r} is named, but the map is a single one: "
                    "give the building's file"
                )
            return
        self._check_spec(spec)
        items: tuple[Node | AnySpot | Track, ...] = (*plan.nodes, *plan.unreachable, *plan.driven)
        for item in items:
            if item.storey not in self.names:
                what = f"node {item.id}" if isinstance(item, Node) else "a spot or a track"
                if not item.storey:
                    raise InputError(f"{what} names no storey, which a building needs")
                raise unknown_name_error(f"storey of {what}:", item.storey, self.names)

    def _check_spec(self, spec: Spec) -> None:
        if spec.base is None or spec.base_storey is None:
            raise InputError(
                "a building needs a base and its storey: give base, and base_storey as one of "
                + ", ".join(self.names)
            )
        if spec.base_storey not in self.names:
            raise unknown_name_error("base_storey", spec.base_storey, self.names)
        for name in ("area", "keepout"):
            if getattr(spec, name) is not None:
                raise InputError(f"in a building, give {name} for each storey in its file")

    def _check_storeys(self) -> None:
        if not 1 <= len(self.storeys) <= MAX_STOREYS:
            raise InputError(f"a building has 1 to {MAX_STOREYS} storeys, not {len(self.storeys)}")
        if len(self.storeys) > 1 and not all(isinstance(n, str) and n for n in self.names):
            raise InputError("every storey needs a name, as text")
        _check_unique("storeys", self.names)
        for lower, upper in itertools.pairwise(self.storeys):
            if upper.elevation - lower.elevation < _LIMITS.least_height:
                raise InputError(
                    f"the storeys {lower.name} and {upper.name} are at one height, "
                    f"{lower.elevation:g} and {upper.elevation:g} m: give each its elevation"
                )

    def _checked(self, connection: Connection) -> Connection:
        """Check a connection, and return it with its stops in order."""
        try:
            stops = sorted(connection.stops, key=lambda stop: self.level(stop.storey))
            _check_unique("stops' storeys", [stop.storey for stop in stops])
            for stop in stops:
                _check_stop(self.storey(stop.storey), stop)
            limit = _LIMITS.stair_offset if connection.open else _LIMITS.lift_offset
            for lower, upper in itertools.pairwise(stops):
                offset = math.dist(self.position(lower)[:2], self.position(upper)[:2])
                if offset > limit:
                    raise InputError(
                        f"its stops on {lower.storey} and {upper.storey} are {offset:.1f} m apart "
                        f"in the building's frame, and may be {limit:g} m: check them, and give "
                        "each storey the pose of its map"
                    )
        except InputError as error:
            raise InputError(f"connection {connection.name!r}: {error}") from None
        return replace(connection, stops=tuple(stops))


def check_storey(building: Building | None, name: str) -> None:
    """Raise InputError if a storey is named that a mission's building, or single map, lacks."""
    if name and not building:
        raise InputError(f"the storey {name!r} is named, but the mission has a single map")
    if name and building:
        building.level(name)


def _check_unique(what: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two {what} are named {name!r}")


def _check_stop(storey: Storey, stop: Place) -> None:
    if storey.topic:  # a live map may not have got that far
        return
    grid, steps = storey.grid, np.linspace(-1, 1, 21) * _LIMITS.stop_to_free
    around = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) + stop.xy
    here, *near = cell_values_at(grid.cells, grid.to_cells([stop.xy, *around]), -2).tolist()
    if here >= Spec.occupied_threshold:
        raise InputError(f"its stop at {stop} is inside a wall")
    if not any(0 <= value < Spec.occupied_threshold for value in near):
        raise InputError(
            f"its stop at {stop} is {'off the map' if here < -1 else 'in unknown space'}"
        )
