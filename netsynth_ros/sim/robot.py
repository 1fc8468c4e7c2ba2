"""A simulated robot. The deployer that drives it is the one that drives a Nav2 robot."""

from __future__ import annotations

import itertools

import numpy as np

from netsynth_ros.deployment.ros_parameters import SPEED
from netsynth_ros.model.grid import Array
from netsynth_ros.model.rides import RideStop
from netsynth_ros.robot.interface import Pose, Steps
from netsynth_ros.sim import path_planning
from netsynth_ros.sim.building_world import BuildingWorld
from netsynth_ros.sim.world import World


class SimRobot:
    """A `Robot` that drives round walls and nodes, but through other robots.

    Attributes:
        storey: The name of the storey that it is on.
        path: The waypoints ahead, in cells. The first is where the robot is.
    """

    def __init__(self, site: BuildingWorld, placement_error: float) -> None:
        self.storey = site.spec.base_storey or ""
        self.path: Array = site.home.start[None]
        self._is_deploying = False
        self._worlds, self._error = site.worlds, placement_error
        self._ride_left = 0.0  # cells that it could drive in the time that its ride still takes
        self._goal = Pose(0.0, 0.0, 0.0, "")
        self._result = ""
        self._drop_xy: Array | None = None
        self._nodes_known = 0

    @property
    def pose(self) -> Pose:
        grid = self._world.site.grid
        x, y = grid.to_world(self.path[0] if self._drop_xy is None else self._drop_xy)[0].tolist()
        return Pose(x, y, self._goal.yaw, grid.frame_id)

    @property
    def _world(self) -> World:
        return self._worlds[self.storey]

    def missing(self) -> str:
        return ""

    def drive_to(self, pose: Pose) -> None:
        path = self._world.path_to(self.path[0], self._world.site.grid.to_cells(pose[:2])[0])
        self.follow(path)
        self._goal, self._result = pose, "blocked" if path is None else ""
        self._is_deploying = path is not None

    def drive_result(self) -> str:
        return self._result

    def stop(self) -> None:
        self.path, self._is_deploying = self.path[:1], False

    def rejection(self) -> str:
        return ""

    def reload(self) -> Steps[str]:
        yield
        return ""

    def ride(self, on: RideStop, off: RideStop, arrival: Pose) -> Steps[str | None]:
        # The simulation is sped up, so a ride takes as long as the drive that it is worth.
        self._ride_left = on.seconds * SPEED.default / self._world.site.grid.resolution
        while self._ride_left > 0:
            yield
        self.storey, self._nodes_known = off.region.storey, -1
        self.follow(
            self._world.drivable_point_near(self._world.site.grid.to_cells(off.xy)[0])[None]
        )
        return ""

    def release(self, node_type: str) -> Steps[bool | None]:
        yield
        self._world.placed_xy.append(self.path[0] if self._drop_xy is None else self._drop_xy)
        return True

    def follow(self, path: Array | None) -> None:
        """Set off along a path, or stay put if there is none."""
        self.path, self._drop_xy = self.path[:1] if path is None else path, None

    def move(self, cells: float) -> bool:
        """Drive on, and return whether the robot has moved."""
        self._ride_left -= cells
        if self._nodes_known != len(self._world.placed_xy) and self._world.site.inflation_radius:
            self._nodes_known = len(self._world.placed_xy)
            self._go_round_nodes()
        before, self.path = self.path[0], path_planning.advance(self.path, cells)
        if self._is_deploying and len(self.path) == 1 and not self._result:
            goal = self._world.site.grid.to_cells(self._goal[:2])[0]
            self._drop_xy, self._result = self._world.sample_placement(goal, self._error), "arrived"
        return not np.array_equal(before, self.path[0])

    def _go_round_nodes(self) -> None:
        drivable, legs = self._world.drivable_for(self.path[0]), itertools.pairwise(self.path)
        if not all(path_planning.is_clear(drivable, *leg) for leg in legs):
            self.follow(path := self._world.path_to(self.path[0], self.path[-1]))
            if path is None and self._is_deploying:
                self._result, self._is_deploying = "blocked", False
