"""Publish a saved map, read as `netsynth plan` reads it."""

from __future__ import annotations

import sys

from nav_msgs.msg import OccupancyGrid

from netsynth_ros.deployment import ros_parameters
from netsynth_ros.files.map_file import load_map
from netsynth_ros.model.errors import InputError
from netsynth_ros.ros import parameters
from netsynth_ros.ros.conversions import grid_message
from netsynth_ros.ros.runtime import LATCHED, SteppedNode, run


class MapNode(SteppedNode):
    """Latches the map once."""

    def __init__(self) -> None:
        super().__init__("map_node")
        values = parameters.declare(
            self, ros_parameters.MAP, parameters.given_values(self, ros_parameters.MAP)
        )
        if not values["map"]:
            raise InputError("the parameter map must name a map's YAML file")
        grid = load_map(values["map"])
        for warning in grid.warnings:
            self.get_logger().warning(warning)
        self._publisher = self.create_publisher(OccupancyGrid, "map", LATCHED)
        self._publisher.publish(grid_message(self.header(grid.frame_id), grid, grid.cells))


def main() -> int:
    """Run the node."""
    return run(MapNode)


if __name__ == "__main__":
    sys.exit(main())
