"""Between the fleet's map frame and the frame that one robot's navigator works in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from netsynth_ros.robot.interface import Pose
from netsynth_ros.ros import conversions


class Frames:
    """Transforms poses by the settings if they give a transform, else by tf2 if it is there."""

    def __init__(self, node: Node, settings: Mapping[str, Any]) -> None:
        self._settings, self._buffer = settings, None
        try:
            import tf2_ros
        except ImportError:
            return
        self._buffer, self._tf_error = tf2_ros.Buffer(), tf2_ros.TransformException
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def for_navigator(self, goal: Pose) -> Pose:
        """Return the goal as it is to be sent. Nav2 transforms it itself if TF joins the frames."""
        origin = self._given(goal.frame)
        return goal.seen_from(origin, self._settings["navigator_frame"]) if origin else goal

    def for_fleet(self, pose: Pose, frame: str) -> Pose:
        """Transform the navigator's pose into the fleet's frame; with no transform, keep it."""
        origin = self._given(frame) or self._looked_up(pose.frame, frame)
        return origin.moved(pose.x, pose.y)._replace(yaw=origin.yaw + pose.yaw) if origin else pose

    def _given(self, frame: str) -> Pose | None:
        origin = self._settings["navigator_origin"]
        return origin and Pose(origin[0], origin[1], self._settings["navigator_yaw"], frame)

    def _looked_up(self, source: str, target: str) -> Pose | None:
        if self._buffer is None or source in ("", target):
            return None
        try:
            found = self._buffer.lookup_transform(target, source, Time()).transform
        except self._tf_error:
            return None
        shift = found.translation
        return Pose(shift.x, shift.y, conversions.yaw_of(found.rotation), target)
