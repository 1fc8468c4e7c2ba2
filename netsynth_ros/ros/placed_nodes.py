"""Placed nodes as obstacles for Nav2, whose laser passes over them.

Only their positions cross the radio link, latched and when they change. A costmap hears no latched
cloud and forgets its marks in every recovery, so each robot repeats the cloud for itself.
"""

from __future__ import annotations

import array
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from netsynth_ros import msg
from netsynth_ros.deployment.protocol import PlacementReport
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.robot.interface import Pose
from netsynth_ros.ros import conversions, names
from netsynth_ros.ros.frames import Frames
from netsynth_ros.ros.runtime import LATCHED, SteppedNode

_PERIOD = 0.25  # seconds between two clouds
_SPACING = 0.04  # metres between the points of an outline: less than a costmap's usual cell
_MARGIN = 0.1  # metres for the costmap's cells and the padding of its footprint


class PlacedNodesOutput:
    """The synthesis node's side."""

    def __init__(self, node: SteppedNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(msg.PlacedNodes, names.PLACED_TOPIC, LATCHED)
        self._plan: Plan | None = None
        self._sent: object = None

    def publish(self, plan: Plan) -> None:
        """Send the positions if they have changed."""
        if plan is self._plan:
            return
        self._plan, spec = plan, plan.spec
        placed = [node for node in plan.nodes if node.state in ("deployed", "lost")]
        fields: dict[str, Any] = {
            "node_radius": float(spec.node_radius),
            "clearance": float(spec.clearance),
            "x": array.array("f", (node.x for node in placed)),
            "y": array.array("f", (node.y for node in placed)),
        }
        if spec.base_storey:
            fields["extra"] = conversions.key_values({"storeys": [node.storey for node in placed]})
        if (plan.frame_id, fields) != self._sent:
            self._sent = plan.frame_id, fields
            header = self._node.header(plan.frame_id)
            self._publisher.publish(msg.PlacedNodes(header=header, **fields))


class ObstacleCloud:
    """A robot's side: the outlines of the nodes on `~/obstacles`, for an obstacle layer."""

    def __init__(self, node: SteppedNode, fleet_namespace: str, frames: Frames) -> None:
        self._node, self._frames = node, frames
        self._publisher = node.create_publisher(PointCloud2, "~/obstacles", 1)
        self._placed: Any = None
        self._due = 0.0
        topic = names.in_fleet(fleet_namespace, names.PLACED_TOPIC)
        node.create_subscription(msg.PlacedNodes, topic, self._on_placed, LATCHED)

    def publish(
        self, robot: Pose | None, storey: str, unreported: Iterable[PlacementReport]
    ) -> None:
        """Send the cloud of the robot's storey if it is due.

        Unreported drops count too, as there may be no contact.
        """
        placed, now = self._placed, self._node.steady()
        if placed is None or now < self._due or not self._publisher.get_subscription_count():
            return
        self._due, frame = now + _PERIOD, conversions.frame_of(placed.header)
        storeys = conversions.values_of(placed.extra).get("storeys") or [""] * len(placed.x)
        own = [
            (report.x, report.y, report.storey) for report in unreported if report.outcome.is_drop
        ]
        nodes = (*zip(placed.x, placed.y, storeys), *own)
        centres = np.array([(x, y) for x, y, on in nodes if on == storey], float).reshape(-1, 2)
        if robot and robot.frame == frame:
            # Nav2 would not move a robot that touches an obstacle. Earlier marks stay in the layer.
            touching = placed.node_radius + placed.clearance + _MARGIN
            centres = centres[np.hypot(*(centres - robot[:2]).T) > touching]
        origin = self._frames.for_navigator(Pose(0.0, 0.0, 0.0, frame))
        self._publisher.publish(_cloud(_outlines(centres, placed.node_radius), origin))

    def _on_placed(self, message: Any) -> None:
        self._placed, self._due = message, 0.0


def _outlines(centres: Array, radius: float) -> Array:
    """Return points on a circle round each centre, as complex numbers; none for a radius of 0."""
    angles = np.linspace(0, math.tau, math.ceil(math.tau * radius / _SPACING), endpoint=False)
    return np.add.outer(centres @ [1, 1j], radius * np.exp(1j * angles)).ravel()


def _cloud(points: Array, origin: Pose) -> PointCloud2:
    """Build a cloud at floor level, in the frame in which the points' own has this origin."""
    points = points * np.exp(1j * origin.yaw) + complex(origin.x, origin.y)
    rows = np.column_stack([points.real, points.imag, np.zeros(len(points))]).astype("<f4")
    return PointCloud2(
        header=Header(frame_id=origin.frame),  # a stamp of zero asks for the latest TF
        height=1,
        width=len(rows),
        fields=[
            PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
            for index, name in enumerate("xyz")
        ],
        point_step=12,
        row_step=rows.nbytes,
        data=array.array("B", rows.tobytes()),
        is_dense=True,
    )
