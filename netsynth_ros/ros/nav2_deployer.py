"""The node that makes a Nav2 robot place goals."""

from __future__ import annotations

import socket
import sys
import urllib.parse
from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.protocol import check_drop_offset
from netsynth_ros.deployment.store import state_file
from netsynth_ros.model.magazine import ANY_TYPE, Magazine, describe, parse_types
from netsynth_ros.model.settings import is_unset
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.deployer import Deployer
from netsynth_ros.robot.journal import Journal
from netsynth_ros.robot.storey_tracker import StoreyTracker
from netsynth_ros.ros import parameters
from netsynth_ros.ros.frames import Frames
from netsynth_ros.ros.nav2_robot import Nav2Robot
from netsynth_ros.ros.placed_nodes import ObstacleCloud
from netsynth_ros.ros.runtime import SteppedNode, run
from netsynth_ros.ros.synthesis_client import RosSynthesisClient

_FIXED = {
    "robot",
    "fleet_namespace",
    "release_service",
    "reload_service",
    "ride_service",
    "journal_file",
    "capacity",
}


class DeployerNode(SteppedNode):
    """Run one for each robot, in the robot's namespace."""

    def __init__(self) -> None:
        super().__init__("nav2_deployer")
        given = parameters.given_values(self, ros_parameters.DEPLOYER)
        name = given.get("robot") or socket.gethostname() + self.get_fully_qualified_name()
        journal_name = f"{urllib.parse.quote(name, safe='')}.drop.json"
        path = given.get("journal_file") or str(ros_parameters.data_folder() / journal_name)
        changeable = {setting.name for setting in ros_parameters.DEPLOYER} - _FIXED
        given |= {"robot": name, "journal_file": path}
        _check(given)
        values = parameters.declare(self, ros_parameters.DEPLOYER, given, changeable, self._change)
        is_limited = not is_unset(values["capacity"]) and values["capacity"] != "0"
        magazine = Magazine.of(values["capacity"]) if is_limited else None
        types = {*parse_types(values["carries"]), *(magazine.capacity if magazine else ())}
        frames = Frames(self, values)
        self._robot = Nav2Robot(self, values, types - {"", ANY_TYPE}, frames)
        self._obstacles = ObstacleCloud(self, values["fleet_namespace"], frames)
        journal_path = state_file.lock(path)
        self._journal = Journal(journal_path, magazine)
        if self._journal.magazine:
            aboard = describe(self._journal.magazine.aboard)
            self.get_logger().info(f"counting on {aboard} aboard; ~/reloaded makes it a full load")
        self._storeys = StoreyTracker(journal_path.with_suffix(".storey.json"), values["storey"])
        if (storey := self._storeys.region.storey) != values["storey"]:
            self.get_logger().warning(f"taking the robot to be on {storey}, where it last was")
        self._deployer = Deployer(
            self._robot,
            RosSynthesisClient(self, values["fleet_namespace"]),
            self._journal,
            ContactTrail(journal_path.with_suffix(".trail.json"), self),
            self._storeys,
            values,
            self,
            self.get_logger(),
        )
        self._offer("~/resume", self._deployer.resume)
        self._offer("~/reloaded", self._deployer.reloaded)

    def step(self) -> None:
        self._deployer.step()
        storey = self._storeys.region.storey
        self._obstacles.publish(self._deployer.pose, storey, self._journal.reports)
        status, magazine = self._deployer.status, self._journal.magazine
        self.diagnose(
            bytes([status.level]),
            status.message,
            failures_in_a_row=self._deployer.failures,
            aboard=describe(magazine.aboard) if magazine else "not counted",
            in_contact=self._deployer.uplink.in_contact,
            reports_waiting=len(self._journal.reports),
            storey=storey or "none",
        )

    def close(self) -> None:
        self._robot.close()

    def _change(self, values: dict[str, Any]) -> None:
        _check(values)
        if "storey" in values:
            self._storeys.set_storey(values["storey"])

    def _offer(self, name: str, act: Callable[[], None]) -> None:
        def answer(request: Any, response: Any) -> Any:
            act()
            response.success = True
            return response

        self.create_service(Trigger, name, answer)


def _check(values: dict[str, Any]) -> None:
    check_drop_offset(values.get("drop_offset", (0.0, 0.0)))


def main() -> int:
    """Run the node."""
    return run(DeployerNode)


if __name__ == "__main__":
    sys.exit(main())
