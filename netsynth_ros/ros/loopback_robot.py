"""What Nav2's loopback simulator lacks for a mission: an initial pose, and a dispenser."""

from __future__ import annotations

import sys
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger

from netsynth_ros.ros.conversions import pose_message
from netsynth_ros.ros.runtime import SteppedNode, run


class LoopbackRobot(SteppedNode):
    """Run one in the namespace of each simulator."""

    def __init__(self) -> None:
        super().__init__("loopback_robot")
        self._start: Any = self.declare_parameter("start", [0.0, 0.0]).value
        self._capacity: Any = self.declare_parameter("capacity", 2).value
        self._aboard: int = self._capacity
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._timer = self.create_timer(1.0, self._send_pose)
        # The simulator starts to scan once it has a pose.
        self.create_subscription(
            LaserScan, "scan", lambda _: self._timer.cancel(), qos_profile_sensor_data
        )
        self.create_service(Trigger, "release_node", self._release)
        self.create_service(Trigger, "reload", self._reload)

    def _send_pose(self) -> None:
        message = PoseWithCovarianceStamped(header=self.header("map"))
        message.pose.pose = pose_message(self._start[0], self._start[1], 0.0)
        self._initial_pose.publish(message)

    def _release(self, request: Any, response: Any) -> Any:
        response.success = self._aboard > 0
        self._aboard -= response.success
        response.message = f"dropped a node; {self._aboard} left" if response.success else "empty"
        self.get_logger().info(response.message)
        return response

    def _reload(self, request: Any, response: Any) -> Any:
        self._aboard, response.success = self._capacity, True
        self.get_logger().info(f"reloaded; {self._aboard} aboard")
        return response


def main() -> int:
    """Run the node."""
    return run(LoopbackRobot)


if __name__ == "__main__":
    sys.exit(main())
