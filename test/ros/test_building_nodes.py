import json
import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from stand_in_robot import ROBOT, events, in_state, is_complete

from netsynth_ros import Grid, load_building, load_plan, save_map, verify
from netsynth_ros.ros import launch_processes

BUILDING = """
storeys:
  - {name: ground, map: rooms.yaml, elevation: 0}
  - {name: 01, %s, elevation: 3, pose: [100, 0, 0]}
connections:
  - {name: lift, seconds: 5, stops: {ground: [1, 4], 01: [-99, 4]}}
"""
MISSION = {"k": 1, "coverage": 0.9, "base": "[0.0,6.0]", "base_storey": "ground"}


@pytest.fixture
def upstairs(rooms):
    """The same rooms in a frame of their own, 100 m off."""
    return type(rooms)(rooms.cells, rooms.resolution, (-101.0, 2.0, 0.0))


def building_file(folder, rooms, upstairs, source="map: upstairs.yaml"):
    save_map(rooms, folder / "rooms.yaml")
    save_map(upstairs, folder / "upstairs.yaml")
    (folder / "building.yaml").write_text(BUILDING % source)
    return folder / "building.yaml"


def storey_of(node):
    return json.loads({pair.key: pair.value for pair in node.extra}["storey"])


def test_a_robot_rides_upstairs_and_the_repair_node_replaces_a_node_there(
    stage, rooms, upstairs, nav2
):
    path, state = building_file(stage.folder, rooms, upstairs), stage.folder / "state.json"
    stage.start("synthesis_node", building=path, state_file=state, **MISSION)
    stage.start("repair_node")
    stage.watch(PoseArray, "netsynth/goals")
    planned = stage.settled()
    goals = stage.wait(lambda: stage.latest.get("goals", PoseArray()).poses)
    assert {pose.position.z for pose in goals} == {0, 3}
    assert all(-1 < pose.position.x < 15.4 for pose in goals)  # in the building's frame
    stage.wait(lambda: "sensors/planned on 01" in stage.markers())
    markers = {name: marker.pose.position for name, marker in stage.markers().items()}
    lower, upper = markers["sensors/planned on ground"], markers["sensors/planned on 01"]
    assert (upper.x - lower.x, upper.z - lower.z) == pytest.approx((100, 3))

    robot = stage.start(ROBOT, environment=nav2, rides="fail")
    stage.start("nav2_deployer", environment=nav2, ride_service="ride", retry_delay=0.05)
    plan = stage.settled(is_complete)
    assert {storey_of(node) for node in planned.nodes} == {"ground", "01"}
    ride = events(robot, "rode")[0]
    assert (ride["by"], ride["storey"], ride["x"], ride["y"]) == ("lift", "01", -99, 4)
    assert math.dist((ride["stop"]["x"], ride["stop"]["y"]), (1, 4)) < 0.1
    assert len(events(robot, "not ridden")) == 1

    victim = next(node for node in plan.nodes if storey_of(node) == "01")
    stage.wait(lambda: "repair node" in stage.diagnostics["synthesis_node"].get("repairs_by", ""))
    assert stage.lose(victim.id).success
    plan = stage.settled(lambda plan: in_state(plan, "lost") and is_complete(plan))
    stage.wait(lambda: int(stage.diagnostics["repair_node"].get("repairs", 0)))
    drops = [(e.get("storey", "ground"), e["x"], e["y"]) for e in events(robot, "dropped")]
    assert sorted((storey_of(node), node.x, node.y) for node in plan.nodes) == sorted(drops)
    assert verify(load_building(path), load_plan(state)).valid


def test_a_robot_whose_ride_does_not_end_waits_to_be_told_its_storey(stage, rooms, upstairs, nav2):
    path = building_file(stage.folder, rooms, upstairs, source="topic: upstairs/map")
    stage.start("synthesis_node", building=path, hold_back=False, **MISSION)
    stage.show(upstairs, "upstairs/map")
    stage.settled(lambda plan: "01" in map(storey_of, plan.nodes))
    robot = stage.start(ROBOT, environment=nav2, rides="stall")
    times = {"ride_timeout": 0.5, "retry_delay": 0.05}
    stage.start("nav2_deployer", environment=nav2, ride_service="ride", **times)
    stage.says("its storey is not known", "nav2_deployer")
    assert not any("storey" in event for event in events(robot, "dropped"))
    assert stage.set("storey", "01", "nav2_deployer").successful
    plan = stage.settled(is_complete)
    assert all((storey_of(node) == "01") == (node.x < -80) for node in plan.nodes)


def test_each_storey_takes_its_own_mask_from_one_topic(stage, rooms, upstairs):
    path = building_file(stage.folder, rooms, upstairs)
    stage.start("synthesis_node", building=path, **MISSION)
    firsts = {storey_of(node): node for node in reversed(stage.settled().nodes)}
    qos = QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    masks = stage.node.create_publisher(OccupancyGrid, "netsynth/keepout", qos)
    for storey, node in firsts.items():
        mask = Grid(np.full((2, 2), 100, np.int8), 0.5, (node.x - 0.5, node.y - 0.5, 0), storey)
        masks.publish(stage.map_message(mask))
    barred = {node.id for node in firsts.values()}
    plan = stage.settled(lambda plan: barred.isdisjoint(node.id for node in plan.nodes))
    assert set(map(storey_of, plan.nodes)) == {"ground", "01"}


def test_the_launch_argument_map_takes_a_building(tmp_path, rooms, upstairs):
    path = building_file(tmp_path, rooms, upstairs)
    given = {"map": str(path), "base": "-99 6", "base_storey": "01"}
    found = launch_processes.processes(dict.fromkeys(launch_processes.ARGUMENTS, "") | given, path)
    started = {process.executable: process.parameters for process in found}
    assert "map_node" not in started
    synthesis = started["synthesis_node"]
    assert (synthesis["building"], synthesis["base_storey"]) == (str(path), "01")
