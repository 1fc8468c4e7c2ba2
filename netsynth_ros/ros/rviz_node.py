"""Starts rviz2 in the frame of the map, once there is one. Its arguments are passed on."""

from __future__ import annotations

import os
import sys

from netsynth_ros.model.grid import Grid
from netsynth_ros.ros.map_input import MapInput
from netsynth_ros.ros.runtime import WARN, SteppedNode, run


class RvizNode(SteppedNode):
    """Ends once it has added the map's frame to `frames`."""

    def __init__(self, frames: list[str]) -> None:
        super().__init__("netsynth_rviz")
        self._frames, self._map = frames, MapInput(self, "map", self._take)

    def step(self) -> None:
        self._map.deliver()
        if not self._frames:
            self.diagnose(WARN, f"rviz2 starts once there is a map on {self._map.topic}")

    def _take(self, grid: Grid) -> None:
        self._frames.append(grid.frame_id)
        self.exit_status = 0


def main() -> int:
    """Run the node, and then become rviz2."""
    frames: list[str] = []
    if (status := run(lambda: RvizNode(frames))) or not frames:
        return status
    try:
        os.execvp("rviz2", ["rviz2", "-f", frames[0], *sys.argv[1:]])
    except OSError as error:
        print(f"error: cannot start rviz2: {error.strerror}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
