"""Conversions between ROS messages and the model. `x_of` reads one; `x_message` builds one."""

from __future__ import annotations

import array
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import KeyValue
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import MapMetaData, OccupancyGrid
from std_msgs.msg import Header

from netsynth_ros import msg
from netsynth_ros.model.building import Storey
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid, Mask, Raster
from netsynth_ros.model.limits import check_map_size
from netsynth_ros.model.plan import Node
from netsynth_ros.model.report import Report
from netsynth_ros.model.settings import parse_float
from netsynth_ros.model.spec import Spec, type_value

_NODE_FIELDS = ("id", "role", "state", "x", "y", "yaw", "type", "robot", "replaces")
# Links and hops are in LinkGraph and Node.
_REPORT_EXTRAS = sorted(
    vars(Report()).keys()
    - {"links", "measured_links", "hops", *msg.Report.get_fields_and_field_types()}
)
_MOST_TILT = 0.01  # radians


def frame_of(header: Header) -> str:
    """Return the frame's name, without the leading slash of ROS 1."""
    return str(header.frame_id).lstrip("/")


def yaw_of(orientation: Quaternion) -> float:
    """Return the heading in radians of a quaternion of any length."""
    x, y, z, w = (parse_float("the orientation", getattr(orientation, axis)) for axis in "xyzw")
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def pose_of(stamped: PoseStamped) -> tuple[float, float, float, str]:
    """Return the x, y, yaw and frame of a pose, or raise InputError if it is not finite."""
    x, y = (
        parse_float(f"the pose's {axis}", getattr(stamped.pose.position, axis)) for axis in "xy"
    )
    return x, y, yaw_of(stamped.pose.orientation), frame_of(stamped.header)


def pose_message(x: float, y: float, yaw: float) -> Pose:
    """Build a pose at height 0."""
    heading = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=float(x), y=float(y)), orientation=heading)


def building_pose_message(storey: Storey, x: float, y: float, yaw: float, z: float = 0.0) -> Pose:
    """Build a pose in the building's frame from one on a storey, `z` metres above its floor."""
    x, y = storey.to_building((x, y))[0]
    pose = pose_message(x, y, yaw + storey.pose[2])
    pose.position.z = storey.elevation + z
    return pose


def grid_of(message: OccupancyGrid) -> Grid:
    """Read a grid, or raise an InputError that says what is wrong with it."""
    info, rotation = message.info, message.info.origin.orientation
    check_map_size(info.width, info.height)
    if len(message.data) != info.width * info.height:
        raise InputError(
            f"its data length is {len(message.data)}, not {info.width} x {info.height} cells"
        )
    yaw, length = yaw_of(rotation), math.hypot(rotation.x, rotation.y, rotation.z, rotation.w)
    if length < 1e-6:
        raise InputError("its origin's orientation is an all-zero quaternion; set w to 1")
    if math.hypot(rotation.x, rotation.y) > length * _MOST_TILT / 2:
        raise InputError("its origin's orientation tilts it out of the floor's plane")
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
    # The message holds a float32: its shortest decimal gives the same cells as the map's file.
    resolution = float(str(np.float32(info.resolution)))
    origin = (info.origin.position.x, info.origin.position.y, yaw)
    frame = frame_of(message.header)
    warnings = () if frame else ("the map names no frame; it is taken to be 'map'",)
    return Grid(cells, resolution, origin, frame or "map", warnings)


def grid_message(header: Header, where: Raster, cells: Array) -> OccupancyGrid:
    """Build a grid of these int8 cells, with the resolution and origin of `where`."""
    info = MapMetaData(
        map_load_time=header.stamp,
        resolution=where.resolution,
        width=cells.shape[1],
        height=cells.shape[0],
        origin=pose_message(*where.origin),
    )
    return OccupancyGrid(header=header, info=info, data=array.array("b", cells.tobytes()))


def node_message(node: Node, spec: Spec, hops: int = -1, critical: bool = False) -> msg.Node:
    """Build a node's message, with the radii and field of view of its type."""
    sensing_radius = type_value(spec, node.type, "sensing_radius")
    return msg.Node(
        **{name: getattr(node, name) for name in _NODE_FIELDS},
        sensing_radius=sensing_radius if node.role == "sensor" else 0.0,
        comm_radius=type_value(spec, node.type, "comm_radius"),
        fov=math.radians(type_value(spec, node.type, "fov")),
        hops=hops,
        critical=critical,
        extra=storey_extra(node.storey),
    )


def node_of(message: msg.Node) -> Node:
    """Read a node."""
    fields = {name: getattr(message, name) for name in _NODE_FIELDS}
    return Node(**fields, storey=storey_in(message.extra))


def storey_extra(storey: str) -> list[KeyValue]:
    """Return the entries of a message's `extra` that name a storey; none on a single map."""
    return key_values({"storey": storey}) if storey else []


def storey_in(pairs: Iterable[KeyValue]) -> str:
    """Return the storey that a message's `extra` names, or "". A bare 1 or 01 is a name too."""
    text = next((pair.value for pair in pairs if pair.key == "storey"), "")
    value = values_of([KeyValue(key="storey", value=text)])["storey"] if text else ""
    return value if isinstance(value, str) else text


def key_values(values: Mapping[str, Any]) -> list[KeyValue]:
    """Encode each value as JSON. A mask is too large for that, and is given as true."""
    return [
        KeyValue(key=name, value=json.dumps(isinstance(value, Mask) or value, default=vars))
        for name, value in values.items()
    ]


def values_of(pairs: Iterable[KeyValue]) -> dict[str, Any]:
    """Decode the values of a message's `extra`. One that is not JSON stays text."""
    values = {}
    for pair in pairs:
        try:
            values[pair.key] = json.loads(pair.value)
        except (ValueError, RecursionError):
            values[pair.key] = pair.value
    return values


def report_message(report: Report, verified: bool) -> msg.Report:
    """Build a report's message. `verified` says that it is of the current nodes and map."""
    return msg.Report(
        valid=verified and report.valid,
        faults=[
            msg.Fault(code=fault.code, message=fault.message, node_ids=fault.nodes)
            for fault in report.faults
        ],
        sensors=report.sensors,
        relays=report.relays,
        cost=float(report.cost),
        floor_area=float(report.floor_area),
        covered=float(report.covered),
        redundancy=float(report.redundancy),
        good_geometry=float(report.good_geometry),
        parts=report.parts,
        blind_area=float(report.blind_area),
        blind_spots=[
            msg.BlindSpot(x=float(spot.x), y=float(spot.y), area=float(spot.area), cause=spot.cause)
            for spot in report.blind_spots
        ],
        critical_nodes=report.critical_nodes,
        method=report.method,
        seconds=float(report.seconds),
        stages=[
            msg.Stage(name=s.name, seconds=float(s.seconds), nodes=int(s.nodes), saved=int(s.saved))
            for s in report.stages
        ],
        has_lower_bound=report.gap is not None,
        lower_bound=float(report.lower_bound or 0),
        gap=float(report.gap or 0),
        notes=report.notes,
        extra=key_values({name: getattr(report, name) for name in _REPORT_EXTRAS}),
    )
