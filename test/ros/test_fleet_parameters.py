import copy
import re
from pathlib import Path

import pytest
import yaml

from netsynth_ros import InputError
from netsynth_ros.ros import nav2_parameters

ROOT = Path(__file__).parents[2]


def costmap(name):
    values = {
        "use_sim_time": True,
        "robot_base_frame": "chassis",
        "plugins": ["walls", "laser", "margin"],
        "walls": {"plugin": "nav2_costmap_2d::StaticLayer"},
        "laser": {"plugin": "nav2_costmap_2d::ObstacleLayer", "scan": {"topic": "/scan"}},
        "margin": {"plugin": "nav2_costmap_2d::InflationLayer"},
        "keepout": {"enabled": "KEEPOUT_ZONE_ENABLED", "topic": "<robot_namespace>/info"},
    }
    return {name: {name: {"ros__parameters": values}}}


LONE_ROBOT = costmap("global_costmap") | costmap("local_costmap")
LONE_ROBOT["slam_toolbox"] = {"ros__parameters": {"scan_topic": "/scan", "map_name": "/map"}}


def test_a_robot_gets_its_own_laser_and_the_fleets_map():
    before = copy.deepcopy(LONE_ROBOT)
    ((namespace, nodes),) = nav2_parameters.for_robot(LONE_ROBOT, "r2").items()
    assert namespace == "r2" and before == LONE_ROBOT
    assert nodes["amcl"]["ros__parameters"]["map_topic"] == "/map"
    assert nodes["slam_toolbox"]["ros__parameters"] == {
        "scan_topic": "/r2/scan",
        "map_name": "/map",
    }
    for name in ("global_costmap", "local_costmap"):
        values = nodes[name][name]["ros__parameters"]
        assert values["walls"]["map_topic"] == "/map" and values["use_sim_time"] is False
        assert values["laser"]["scan"]["topic"] == "/r2/scan"
        assert values["keepout"] == {"enabled": False, "topic": "/r2/info"}
        assert values["plugins"] == ["walls", "laser", "placed_nodes_layer", "margin"]
        source = values["placed_nodes_layer"]["nodes"]
        assert (source["topic"], source["sensor_frame"]) == (
            "/r2/nav2_deployer/obstacles",
            "chassis",
        )


def test_a_layer_that_is_there_already_is_kept():
    once = nav2_parameters.for_robot(LONE_ROBOT, "r1")["r1"]
    assert nav2_parameters.for_robot(once, "r1")["r1"] == once


def test_a_later_file_changes_values_and_replaces_plugins():
    first = {"server": {"rate": 1, "keep": 2, "Follow": {"plugin": "a", "critics": ["x"]}}}
    second = {"server": {"rate": 5, "Follow": {"plugin": "b"}}}
    found = nav2_parameters.read(*map(nav2_parameters.write, (first, second)))
    assert found == {"server": {"rate": 5, "keep": 2, "Follow": {"plugin": "b"}}}


def test_a_written_file_has_no_aliases():
    shared = [1, 2]
    assert "*" not in nav2_parameters.write({"a": shared, "b": shared}).read_text()


def test_a_bad_file_is_refused_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="cannot read the parameter file"):
        nav2_parameters.read(tmp_path / "missing.yaml")
    with pytest.raises(InputError, match="no plugins under local_costmap"):
        nav2_parameters.for_robot(costmap("global_costmap"), "r1")


def test_the_manual_shows_the_layer_that_the_examples_use():
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/nav2.md").read_text(), re.DOTALL)
    layer = nav2_parameters.node_layer("/robot1/nav2_deployer/obstacles", "base_link")
    assert yaml.safe_load(text)["placed_nodes_layer"] == layer
