import math

import numpy as np
import pytest
from action_msgs.srv import CancelGoal
from sensor_msgs.msg import PointCloud2
from stand_in_robot import OPERATOR, ROBOT, events, in_state, is_complete
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from netsynth_ros import msg


def test_it_survives_every_failure_and_reports_where_nodes_really_are(stage, rooms, nav2):
    stage.start("synthesis_node", k=1, coverage=0.9)
    stage.show(rooms)
    stage.settled()
    drives = "reject,reject,abort,stall"
    robot = stage.start(ROBOT, environment=nav2, drives=drives, releases="fail,stall")
    times = {"navigation_timeout": 1.5, "release_timeout": 1, "retry_delay": 0.05}
    stage.start(
        "nav2_deployer", environment=nav2, drop_offset="[-0.1,0.0]", max_failures=3, **times
    )
    stage.says("halted after 3", "nav2_deployer")
    assert [event["event"] for event in events(robot)] == [
        *("reject", "reject", "abort", "cancelled"),
        *("arrived", "jammed", "arrived", "dropped"),
    ]
    assert stage.call(Trigger, "nav2_deployer/resume").success
    plan = stage.settled(is_complete)

    assert len(plan.unreachable) == 1
    drops = []
    for event in events(robot, "dropped"):
        yaw = 2 * math.atan2(event["qz"], event["qw"])
        drops.append((event["x"] - 0.1 * math.cos(yaw), event["y"] - 0.1 * math.sin(yaw)))
    (unconfirmed,) = in_state(plan, "lost")
    assert (unconfirmed.x, unconfirmed.y) == pytest.approx(drops[0])
    placed = sorted((node.x, node.y) for node in in_state(plan, "deployed"))
    assert placed == [pytest.approx(drop) for drop in sorted(drops[1:])]


def test_a_drop_outlives_the_deployer_and_the_synthesis_node(stage, rooms, nav2):
    mission = {"k": 1, "coverage": 0.9, "state_file": stage.folder / "state.json"}
    synthesis = stage.start("synthesis_node", **mission)
    stage.show(rooms)
    stage.settled()
    robot = stage.start(ROBOT, environment=nav2, releases="stall")
    deployer = stage.start("nav2_deployer", environment=nav2, robot="r2", retry_delay=0.05)
    (drop,) = stage.wait(lambda: events(robot, "dropped"))
    for process in (deployer, synthesis):
        process.kill()
        process.wait()
    stage.start("nav2_deployer", environment=nav2, robot="r2", retry_delay=0.05)
    stage.start("synthesis_node", **mission)
    plan = stage.settled(is_complete)
    (unconfirmed,) = in_state(plan, "lost")
    assert (unconfirmed.x, unconfirmed.robot) == (pytest.approx(drop["x"]), "r2")
    assert len(plan.nodes) == len(events(robot, "dropped"))


def test_a_drive_ends_when_someone_else_fills_its_goal(stage, rooms, nav2):
    stage.start("synthesis_node", k=1, coverage=0.9, claim_timeout=2)
    stage.show(rooms)
    stage.settled()
    robot = stage.start(ROBOT, environment=nav2, drives="stall")
    stage.start("nav2_deployer", environment=nav2, retry_delay=0.05)
    (goal,) = in_state(stage.settled(lambda plan: in_state(plan, "claimed")), "claimed")
    stage.spin(2.5)
    assert [node.id for node in in_state(stage.latest["plan"], "claimed")] == [goal.id]  # renewed
    assert stage.report(goal, "by hand").success
    plan = stage.settled(is_complete)
    assert events(robot)[0]["event"] == "cancelled"
    assert len(plan.nodes) == len(events(robot, "dropped")) + 1


def test_a_robot_stands_clear_of_walls_and_nodes(stage, rooms, nav2):
    stage.start("synthesis_node", tolerance=0.1, k=2)
    stage.show(rooms)
    spec = {pair.key: pair.value for pair in stage.settled().spec}
    assert (spec["node_radius"], spec["tolerance"]) == ("0.1", "0.1")
    robot = stage.start(ROBOT, environment=nav2)
    stage.start("nav2_deployer", environment=nav2, drop_offset="[1.5,0.0]", retry_delay=0.05)
    plan, nodes = stage.settled(is_complete), []
    for event in events(robot, "dropped"):
        x, y, yaw = event["x"], event["y"], 2 * math.atan2(event["qz"], event["qw"])
        assert -0.7 < x < 15.1 and 2.3 < y < 10.1
        assert all(math.dist((x, y), node) > 0.2 for node in nodes)
        nodes.append((x + 1.5 * math.cos(yaw), y + 1.5 * math.sin(yaw)))
    assert len(nodes) == len(plan.nodes) > 5


def fleet(stage, rooms, nav2, robot, mission=(), **parameters):
    stage.start("synthesis_node", k=1, coverage=0.9, **dict(mission))
    stage.show(rooms)
    stage.settled()
    robot = stage.start(ROBOT, environment=nav2, **robot)
    stage.start("nav2_deployer", environment=nav2, **{"retry_delay": 0.05} | parameters)
    return robot


def test_it_waits_for_nav2_to_start_with_no_goal_in_hand(stage, rooms, nav2):
    robot = fleet(stage, rooms, nav2, {"drives": ",".join(["reject"] * 12)}, retry_delay=0.15)
    stage.says("is it localised", "nav2_deployer")
    # On a busy machine, those words may come after several tries. Look just after a further one.
    tries = max(len(events(robot, "reject")) + 1, 4)
    stage.wait(lambda: len(events(robot, "reject")) >= tries)
    stage.spin(0.3)
    assert not in_state(stage.latest["plan"], "claimed")
    assert not stage.settled(is_complete).unreachable


def test_a_robot_that_never_moves_blames_no_place(stage, rooms, nav2):
    fleet(stage, rooms, nav2, {"drives": ",".join(["stuck"] * 10)})
    stage.says("halted after 5", "nav2_deployer")
    assert not stage.settled(lambda plan: not in_state(plan, "claimed")).unreachable


def test_a_place_is_blamed_on_evidence_and_nothing_is_dropped_far_off(stage, rooms, nav2):
    drives = "refused,refused,short,short,blank"
    robot = fleet(stage, rooms, nav2, {"drives": drives})
    plan = stage.settled(is_complete)
    assert [event["event"] for event in events(robot)][:6] == [*drives.split(","), "dropped"]
    drops = sorted(event["x"] for event in events(robot, "dropped"))
    assert len(plan.unreachable) == 2 and sorted(n.x for n in plan.nodes) == pytest.approx(drops)


def test_an_operators_cancel_stops_the_robot_until_it_is_resumed(stage, rooms, nav2):
    robot = fleet(stage, rooms, nav2, {"drives": "stall"})
    stage.says("driving", "nav2_deployer")
    stage.wait(
        lambda: stage.call(CancelGoal, "navigate_to_pose/_action/cancel_goal").goals_canceling
    )
    stage.says("someone cancelled", "nav2_deployer")
    stage.spin(1)
    assert len(events(robot)) == 1 and not in_state(stage.latest["plan"], "claimed")
    stage.call(Trigger, "nav2_deployer/resume")
    assert not stage.settled(is_complete).unreachable


def test_a_navigator_with_a_frame_of_its_own_needs_a_transform(stage, rooms, nav2):
    robot = fleet(stage, rooms, nav2, {"frame": "own_map"}, navigator_frame="own_map")
    stage.says("no transform from the navigator's 'own_map'", "nav2_deployer")
    assert stage.set("navigator_origin", [10.0, 0.0], "nav2_deployer").successful
    stage.call(Trigger, "nav2_deployer/resume")
    plan = stage.settled(is_complete)
    drops = sorted(event["x"] for event in events(robot, "dropped"))
    assert sorted(n.x for n in plan.nodes) == pytest.approx(drops) and not plan.unreachable


def test_without_tf_it_waits_and_names_the_cause(stage, rooms, nav2):
    drives = ["no_tf"] * 3 + ["stale"] * 2
    robot = fleet(stage, rooms, nav2, {"drives": ",".join(drives)}, max_failures=1)
    stage.says("with error code 0; is it localised, does TF join 'map'", "nav2_deployer")
    assert not stage.settled(is_complete).unreachable
    assert [event["event"] for event in events(robot)][:7] == [*drives, "arrived", "dropped"]
    assert "giving up" not in stage.processes[-1].log.read_text()


def test_goals_have_no_stamp_and_an_abort_is_logged_in_nav2s_words(stage, rooms, nav2):
    robot = fleet(stage, rooms, nav2, {"drives": "stuck"})
    stage.settled(is_complete)
    assert {event["stamp"] for event in events(robot, "arrived")} == {0}
    logged = "Nav2 aborted the drive, with error code 105, 'Failed to make progress'"
    assert logged in stage.processes[-1].log.read_text()


def test_an_operators_goal_is_not_fought_and_the_robot_is_followed(stage, rooms, nav2):
    robot = fleet(stage, rooms, nav2, {"drives": "stall,stall"})
    stage.watch(MarkerArray, "netsynth/view/fleet")
    stage.says("driving", "nav2_deployer")
    stage.start(OPERATOR, environment=nav2)
    stage.says("someone sent the robot elsewhere", "nav2_deployer")
    stage.call(Trigger, "nav2_deployer/resume")
    stage.says("waiting for someone else's Nav2 goal", "nav2_deployer")

    def shown_at():
        markers = stage.latest["fleet"].markers if "fleet" in stage.latest else []
        return [m.pose.position.x for m in markers if m.ns == "robots"]

    stage.wait(lambda: shown_at() == pytest.approx([0.95]))
    (ours,) = events(robot)  # the operator's drive goes on
    assert ours["event"] in ("preempted", "cancelled")  # whichever side is quicker
    assert not in_state(stage.latest["plan"], "claimed")
    stage.call(CancelGoal, "navigate_to_pose/_action/cancel_goal")
    assert not stage.settled(is_complete).unreachable


def test_an_empty_robot_reloads_at_the_depot(stage, rooms, nav2):
    dispenser, mission = {"capacity": 2, "reloads": "fail"}, {"depot": "[0.5,6.0]"}
    robot = fleet(stage, rooms, nav2, dispenser, mission, capacity=2, reload_service="reload")
    plan = stage.settled(is_complete)
    story = [event["event"] for event in events(robot) if event["event"] != "arrived"]
    assert story[:5] == ["dropped", "dropped", "not reloaded", "reloaded", "dropped"]
    assert "jammed" not in story and story.count("dropped") == len(plan.nodes)
    assert all(math.dist((e["x"], e["y"]), (0.5, 6)) < 0.1 for e in events(robot, "reloaded"))


def test_placed_nodes_become_obstacles_except_under_the_robot(stage, rooms, nav2):
    robot = {"frame": "own_map"}
    own_frame = {"navigator_frame": "own_map", "navigator_origin": "[10.0,0.0]"}
    robot = fleet(stage, rooms, nav2, robot, {"node_radius": 0.1}, **own_frame)
    nodes = stage.settled(is_complete).nodes
    stage.watch(msg.PlacedNodes, "netsynth/placed_nodes")  # both join late
    clouds = []
    stage.node.create_subscription(PointCloud2, "nav2_deployer/obstacles", clouds.append, 1)
    stage.wait(lambda: len(clouds) > 2 and "placed_nodes" in stage.latest)
    assert sorted(stage.latest["placed_nodes"].x) == pytest.approx(sorted(n.x for n in nodes))

    assert clouds[-1].header.frame_id == "own_map"
    points = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 3)[:, :2] + (10, 0)
    last = events(robot, "dropped")[-1]
    for node in nodes:
        on_outline = abs(np.hypot(*(points - (node.x, node.y)).T) - 0.1) < 1e-4
        is_under_robot = math.dist((node.x, node.y), (last["x"], last["y"])) < 0.01
        assert on_outline.sum() == (0 if is_under_robot else 16)


def test_a_lost_node_stays_an_obstacle_and_nothing_is_sent_without_a_change(stage, rooms):
    stage.start("synthesis_node", k=1, coverage=0.9)
    stage.show(rooms)
    stage.settled()
    stage.watch(msg.PlacedNodes, "netsynth/placed_nodes")
    node = stage.claim().node
    stage.report(node)
    sent = stage.wait(lambda: (m := stage.latest.get("placed_nodes")) and len(m.x) and m)
    assert (*sent.x, *sent.y) == pytest.approx((node.x, node.y))
    stage.lose(node.id)
    stage.settled(lambda plan: in_state(plan, "lost"))
    stage.spin(0.3)
    assert stage.latest["placed_nodes"] is sent
