"""Nav2's parameters, rewritten for one robot of a fleet. This needs neither launch nor ROS."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from netsynth_ros.model.errors import InputError

Parameters = dict[str, Any]

# The stock files of Humble, Jazzy and slam_toolbox name these from the root.
_ROBOT_TOPICS = ("/scan", "/odom", "/local_costmap/published_footprint")
# Since Kilted the stock file has these, and only bringup_launch.py is sure to fill them in.
_PLACEHOLDERS = ("KEEPOUT_ZONE_ENABLED", "SPEED_ZONE_ENABLED")
_COSTMAPS = ("global_costmap", "local_costmap")
_NODE_LAYER = "placed_nodes_layer"


def read(*paths: str | Path) -> Parameters:
    """Read parameter files. Where they disagree, the later one wins."""
    found: Parameters = {}
    for path in paths:
        try:
            content = yaml.safe_load(Path(path).expanduser().read_text(encoding="utf-8"))
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise InputError(f"cannot read the parameter file {path}: {error}") from None
        if not isinstance(content, dict):
            raise InputError(f"{path} is no parameter file")
        found = merged(found, content)
    return found


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Parameters:
    """Apply changes at any depth. A section that names its plugin replaces the old one whole."""
    result = dict(base)
    for key, value in changes.items():
        is_partial = isinstance(value, dict) and "plugin" not in value
        old = result.get(key)
        result[key] = merged(old, value) if is_partial and isinstance(old, dict) else value
    return result


def for_robot(parameters: Parameters, robot: str, use_sim_time: bool = False) -> Parameters:
    """Make parameters that were written for a lone robot fit one in the namespace `robot`.

    It gets its own laser and odometry, the fleet's /map, and the placed nodes in its costmaps.
    """

    def rewritten(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            section = {name: rewritten(name, item) for name, item in value.items()}
            is_static = str(section.get("plugin")).endswith("StaticLayer")
            return {"map_topic": "/map"} | section if is_static else section
        if key == "use_sim_time":
            return use_sim_time
        if value in _PLACEHOLDERS:
            return False
        if value in _ROBOT_TOPICS:
            return f"/{robot}{value}"
        return value.replace("<robot_namespace>", f"/{robot}") if isinstance(value, str) else value

    result = merged(rewritten("", parameters), {"amcl": {"ros__parameters": {"map_topic": "/map"}}})
    for name in _COSTMAPS:
        try:
            _add_node_layer(result[name][name]["ros__parameters"], robot)
        except KeyError:
            raise InputError(f"Nav2's parameters list no plugins under {name}: {name}:") from None
    return {robot: result}


def node_layer(topic: str, base_frame: str) -> Parameters:
    """Return a costmap layer for the deployer's cloud. In a laser's layer, rays would clear it."""
    return {
        "plugin": "nav2_costmap_2d::ObstacleLayer",
        "observation_sources": "nodes",
        "nodes": {
            "topic": topic,
            "data_type": "PointCloud2",
            "sensor_frame": base_frame,
            "min_obstacle_height": -1.0,
            "max_obstacle_height": 1.0,
            "obstacle_max_range": 10.0,  # each update inflates all that lies between the marks
        },
    }


def _add_node_layer(costmap: Parameters, robot: str) -> None:
    plugins = costmap["plugins"]
    if _NODE_LAYER in plugins:
        return
    kinds = [str(costmap.get(name, {}).get("plugin")) for name in plugins]
    # Only the layers that come before the inflation are inflated.
    at = next((i for i, kind in enumerate(kinds) if "Inflation" in kind), len(plugins))
    costmap["plugins"] = [*plugins[:at], _NODE_LAYER, *plugins[at:]]
    base_frame = costmap.get("robot_base_frame", "base_link")
    costmap[_NODE_LAYER] = node_layer(f"/{robot}/nav2_deployer/obstacles", base_frame)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # rcl's parser refuses them


def write(parameters: Parameters) -> Path:
    """Write a parameter file into a new folder, which is removed when this process ends."""
    folder = tempfile.mkdtemp(prefix="netsynth_nav2_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = Path(folder, "params.yaml")
    path.write_text(yaml.dump(parameters, Dumper=_Dumper, sort_keys=False), encoding="utf-8")
    return path
