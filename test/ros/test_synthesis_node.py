import array
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Point, PoseArray, Quaternion
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from netsynth_ros import Grid, Plan, Spec, load_plan, msg, save_map, verify
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.ros.conversions import node_of, yaw_of

SPEC = Spec(k=2, sensing_radius=4, comm_radius=8)


def verdict(grid, message, spec=SPEC):
    return verify(grid, Plan(spec=spec, nodes=map(node_of, message.nodes)))


def places(message):
    return {node.id: (node.x, node.y) for node in message.nodes}


def test_a_saved_map_becomes_a_plan_for_a_late_subscriber(stage, rooms):
    save_map(rooms, stage.folder / "map.yaml")
    stage.start("map_node", map=stage.folder / "map.yaml")
    stage.start("synthesis_node", base="[0,6]", comm_radius=3)
    stage.says("valid")
    topics = {"goals": PoseArray, "links": msg.LinkGraph}
    topics |= {"coverage": OccupancyGrid}
    for name, kind in topics.items():
        stage.watch(kind, f"netsynth/{name}")
    plan = stage.settled()
    stage.wait(lambda: topics.keys() <= stage.latest.keys())
    stage.wait(lambda: stage.latest["links"].revision == plan.revision)
    stage.spin(0.2)

    report = verdict(rooms, plan, replace(SPEC, base=(0, 6), comm_radius=3))
    assert report.valid and plan.report.valid
    assert (plan.report.covered, plan.report.sensors) == (report.covered, report.sensors)
    assert {node.id: node.hops for node in plan.nodes} == report.hops
    assert {node.id for node in plan.nodes if node.critical} == set(report.critical_nodes)
    assert [(k.a, k.b, k.margin) for k in stage.latest["links"].links] == [
        (link.a, link.b, link.margin) for link in report.links
    ]
    goals = [(pose.position.x, pose.position.y) for pose in stage.latest["goals"].poses]
    assert sorted(goals) == sorted(places(plan).values())
    for count, goal in enumerate(goals):
        assert min(math.dist(goal, earlier) for earlier in [(0, 6), *goals[:count]]) <= 3 + 1e-6

    cells = np.array(stage.latest["coverage"].data)
    assert (cells == 100).sum() / (cells >= 0).sum() == report.covered
    stage.wait(lambda: {"base", "links/planned", "backbone"} <= stage.markers().keys())
    markers = stage.markers()
    assert len(markers["sensors/planned"].points) == report.sensors
    assert len(markers["links/planned"].points) == 2 * len(report.links)
    assert len(markers["backbone"].points) == 2 * report.nodes
    assert markers["sensors/lost"].action == Marker.DELETE
    for shown in (plan, stage.latest["goals"], stage.latest["coverage"], markers["base"]):
        assert shown.header.frame_id == "map" and abs(shown.header.stamp.sec - time.time()) < 100
    assert [stage.node.count_publishers(f"/site/netsynth/{name}") for name in topics] == [1] * 3


def test_bad_maps_cost_nothing_and_good_ones_are_followed(stage, rooms):
    stage.start("synthesis_node", "-r", "map:=slam")
    stage.says("waiting for a map on /site/slam")

    def send(message):
        stage.publish("slam", message, QoSProfile(depth=1))  # volatile

    plan = stage.settled(each=lambda: send(stage.map_message(rooms)))
    tilted = Quaternion(x=1.0, w=0.0)
    for words, spoil in {
        "empty": lambda m: setattr(m.info, "width", 0),
        "data length": lambda m: m.data.pop(),
        "every cell is unknown": lambda m: setattr(m, "data", array.array("b", [-1] * len(m.data))),
        "positive cell size": lambda m: setattr(m.info, "resolution", 0.0),
        "resolution must be a finite": lambda m: setattr(m.info, "resolution", math.nan),
        "origin must be a finite": lambda m: setattr(m.info.origin.position, "x", math.nan),
        "all-zero quaternion": lambda m: setattr(m.info.origin.orientation, "w", 0.0),
        "tilts": lambda m: setattr(m.info.origin, "orientation", tilted),
        "its frame is 'odom'": lambda m: setattr(m.header, "frame_id", "odom"),
        "the limits are": lambda m: setattr(m.info, "height", 10**9),
    }.items():
        spoil(message := stage.map_message(rooms))
        send(message)
        assert "valid" in stage.says(words)["message"]
    send(stage.map_message(replace(rooms, cells=np.full((5, 5), 100, np.int8))))
    stage.says("no floor")
    assert places(stage.latest["plan"]) == places(plan)

    # The same site as Cartographer would draw it, with the origin somewhere else.
    cells = np.pad(np.where(rooms.cells, 85, 20), (3, 0), constant_values=-1)
    send(stage.map_message(Grid(cells, 0.2, (-1.6, 1.4, 0))))
    stage.says("valid")
    stage.spin(0.5)
    assert places(stage.settled()) == places(plan)

    for width in range(1, 41):  # far faster than it can plan
        grown = replace(rooms, cells=np.insert(rooms.cells, [80] * width, rooms.cells[:, [80]], 1))
        send(stage.map_message(grown))
    after = stage.settled(lambda found: verdict(grown, found).valid)
    assert after.revision <= plan.revision + 5
    far = {name: xy for name, xy in places(plan).items() if xy[0] < 4}
    assert far and far.items() <= places(after).items()


@pytest.mark.parametrize("locked", [False, True])
def test_files_are_fixed_by_default_and_the_scheduler_always(stage, nav2, locked):
    switch = {} if locked else {"lock_paths": False}
    stage.start("synthesis_node", **switch)
    stage.start("nav2_deployer", environment=nav2, **switch)
    assert "read-only" in stage.set("scheduler", "tcp://127.0.0.1:1").reason
    for node, names, other in (
        ("synthesis_node", ("area", "keepout", "node_types"), "seed"),
        ("nav2_deployer", ("behavior_tree",), "speed"),
    ):
        assert stage.set(other, 1, node).successful
        assert "read-only" in stage.set("lock_paths", not locked, node).reason
        for name in names:
            result = stage.set(name, "none", node)
            assert (result.successful, "read-only" in result.reason) == (not locked, locked), name


def test_parameters_change_at_run_time_or_are_refused(stage, rooms):
    lossy = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    stage.start("synthesis_node", lock_paths=False)
    plan = stage.settled(each=lambda: stage.publish("map", stage.map_message(rooms), lossy))
    names = [setting.name for setting in ros_parameters.SYNTHESIS_NODE]
    described = stage.call(DescribeParameters, "synthesis_node/describe_parameters", names=names)
    by_name = dict(zip(names, described.descriptors, strict=True))
    assert all(descriptor.description for descriptor in by_name.values())
    assert by_name["coverage"].floating_point_range[0].to_value == 1

    for name, value, words in (
        ("k", 2.5, "whole number"),
        ("k", 0, "range"),
        ("coverage", "most", "must be a number"),
        ("sensing_radius", math.nan, "nan"),
        ("sensing_radius", 0.01, "sensing_radius"),
        ("radio", "disc", "did you mean 'disk'"),
        ("keepout", "/no/such/mask.yaml", "mask.yaml"),
        ("state_file", "other.json", "read-only"),
    ):
        result = stage.set(name, value)
        assert not result.successful and words in result.reason, (name, result.reason)
    assert stage.settled().revision == plan.revision

    assert stage.set("sensing_radius", 3).successful
    stage.settled(lambda found: verdict(rooms, found, replace(SPEC, sensing_radius=3)).valid)
    placed = stage.claim().node
    assert stage.report(placed).success
    assert stage.set("sensing_radius", "8").successful
    assert stage.call(Trigger, "netsynth/replan").success
    after = stage.settled(lambda found: len(found.nodes) < len(plan.nodes))
    assert places(after)[placed.id] == (placed.x, placed.y)


def test_robots_are_served_while_the_search_goes_on(stage, rooms):
    stage.start("synthesis_node", time_limit=6, k=3, sensing_radius=2.5)
    stage.show(rooms)
    stage.watch(msg.Plan, "netsynth/plan")
    early = stage.wait(lambda: (plan := stage.latest.get("plan")) and plan.report.valid and plan)
    assert early.status == early.STATUS_PLANNING
    claims = [stage.claim("early").node]
    stage.spin(4)
    claims.append(stage.claim("late").node)
    final = stage.settled()
    assert len(final.nodes) < len(early.nodes)
    assert all(places(final)[goal.id] == (goal.x, goal.y) for goal in claims)
    for name, xy in places(final).items():
        assert places(early).get(name, xy) == xy  # no id has been given to another goal


def test_masks_cameras_and_types_reach_the_goals(stage, rooms):
    types = "'[{name: camera, fov: 120}, {name: radio, sensing_radius: 0, cost: 0.2}]'"
    state = stage.folder / "state.json"
    stage.start("synthesis_node", k=1, node_types=types, state_file=state)
    west, strip = np.zeros((2, 10, 20), np.int8)
    west[:, :8], strip[4:6] = 100, 100
    stage.show(Grid(west, 1.0, rooms.origin), "netsynth/area")
    stage.show(Grid(strip, 1.0, rooms.origin), "netsynth/keepout")
    stage.show(rooms)
    stage.watch(PoseArray, "netsynth/goals")
    masked = {("area", "true"), ("keepout", "true")}
    plan = stage.settled(lambda found: masked <= {(pair.key, pair.value) for pair in found.spec})
    stage.spin(0.3)
    assert plan.report.floor_area < 65 and not any(6 < node.y < 8 for node in plan.nodes)
    assert verify(rooms, load_plan(state)).valid and load_plan(state).spec.keepout
    headings = {(p.position.x, p.position.y): p.orientation for p in stage.latest["goals"].poses}
    for node in plan.nodes:
        assert math.cos(yaw_of(headings[node.x, node.y]) - node.yaw) > 1 - 1e-9
    assert stage.wait(lambda: stage.markers().get("fields_of_view")).points
    assert "did you mean 'camera'" in stage.claim(node_types=["camra"]).message
    goal = stage.claim(node_types=["camera"]).node
    assert (goal.type, goal.fov) == ("camera", math.radians(120))


def test_the_diagnostics_warn_while_a_door_is_shut(stage, rooms):
    from netsynth_ros.ros.runtime import OK, WARN

    stage.start("synthesis_node")
    stage.show(rooms)
    stage.settled()
    assert stage.claim(has_position=True, position=Point(x=14.0, y=6.0)).success
    shut = rooms.cells.copy()
    shut[:, 40:42] = 100
    stage.show(replace(rooms, cells=shut))
    stage.wait(lambda: [f.code for f in stage.latest["plan"].report.faults] == ["left_out"])
    plan = stage.latest["plan"]
    assert plan.report.floor_area < 70 and not plan.report.valid
    assert all(node.x > 7 for node in plan.nodes)
    assert 55 < float({pair.key: pair.value for pair in plan.report.extra}["left_out_area"]) < 60
    said = stage.says("are left out")
    assert said["level"] == WARN and "out of reach now" in said["message"]
    assert "shut off" in said["message"]
    stage.show(rooms)
    stage.wait(lambda: stage.says("valid")["level"] == OK)


def test_a_bad_start_is_one_line(stage):
    (stage.folder / "bad.yaml").write_text("/**:\n  ros__parameters:\n    base: [1, 2.5]\n")
    started = {
        "did you mean 'sensing_radius'": stage.start("synthesis_node", sensing_raduis=5),
        "coverage must be from": stage.start("synthesis_node", coverage=98),
        "did you mean 'heartbeat_timeout'": stage.start("repair_node", heartbeat_timout=5),
        "cannot write": stage.start("synthesis_node", state_file=stage.folder / "bad.yaml" / "s"),
        "bad.yaml": stage.start("synthesis_node", "--params-file", stage.folder / "bad.yaml"),
    }
    for words, process in started.items():
        assert process.wait(timeout=60) == 2
        assert words in process.log.read_text().splitlines()[-1]


def test_a_node_with_no_options_says_how_to_start_and_remembers_its_mission(stage, rooms):
    node = stage.start("synthesis_node", base="[2.0,5.0]")
    assert "sim:=true" in stage.says("map:=site.yaml")["message"]
    stage.show(rooms)
    stage.settled()
    placed = stage.claim().node
    assert stage.report(placed).success
    node.kill()
    node.wait()
    stage.start("synthesis_node")
    assert " 1 deployed" in stage.says("valid")["nodes"]
    state = stage.folder / "netsynth/site/state.json"
    assert load_plan(state).spec.base == (2, 5)
    assert not any(path.stat().st_mode & 0o077 for path in state.parent.iterdir())
