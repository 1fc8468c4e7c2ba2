import json
import math
from dataclasses import replace

import pytest
from geometry_msgs.msg import PoseArray, PoseStamped
from nav_msgs.msg import Path
from std_srvs.srv import Trigger

from netsynth_ros import msg, srv
from netsynth_ros.ros.conversions import pose_message
from netsynth_ros.sim.demo_site import built_in_site

SITE = built_in_site()


def held(plan):
    return json.loads(plan.extra[0].value)


def test_held_goals_come_last_and_a_service_releases_them(stage):
    stage.start("synthesis_node", quiet_time=1000, base="[1.5,10.0]")
    stage.watch(PoseArray, "netsynth/goals")
    cells = SITE.cells.copy()
    cells[:, 220:] = -1
    stage.show(replace(SITE, cells=cells))
    assert held(stage.settled()) == []
    stage.show(SITE)
    stage.settled(lambda plan: any(node.x > 30 and node.id in held(plan) for node in plan.nodes))
    stage.spin(1.5)
    plan = stage.settled()
    last = {(p.position.x, p.position.y) for p in stage.latest["goals"].poses[-len(held(plan)) :]}
    assert last == {(node.x, node.y) for node in plan.nodes if node.id in held(plan)}
    while (claim := stage.claim()).success:
        stage.report(claim.node)
    assert claim.code == claim.WAIT and "netsynth/mapping_done" in claim.message
    assert stage.call(Trigger, "netsynth/mapping_done").success
    stage.deploy_all()


def test_nodes_follow_a_jump_across_a_restart_and_an_operator_settles_a_doubt(stage):
    mission = {"base": "[1.5,10.0]", "state_file": stage.folder / "state.json"}
    synthesis = stage.start("synthesis_node", **mission)
    stage.show(SITE)
    stage.settled()
    stage.report(node := stage.claim().node)

    def is_at(x, y):
        return lambda plan: any(
            n.id == node.id and math.dist((n.x, n.y), (x, y)) < 0.05 for n in plan.nodes
        )

    stage.show(replace(SITE, origin=(1, -2, 0)))
    stage.settled(is_at(node.x + 2, node.y - 1))
    synthesis.kill()
    synthesis.wait()
    stage.latest["plan"] = None
    stage.start("synthesis_node", **mission)
    spec = {pair.key: json.loads(pair.value) for pair in stage.settled().spec}
    assert spec["base"] == pytest.approx([3.5, 9], abs=0.05)

    stage.show(replace(SITE, cells=0 * SITE.cells))
    assert stage.says("accept_map")["status"] == "waiting" and not stage.claim().success
    pose = PoseStamped(pose=pose_message(4, 4, 0))
    assert stage.call(srv.CorrectPose, "netsynth/correct_pose", node_id=node.id, pose=pose).success
    assert stage.call(Trigger, "netsynth/accept_map").success
    stage.settled(is_at(4, 4))


def test_a_gateway_that_goes_down_is_an_error_and_costs_no_node(stage, rooms):
    stage.start("synthesis_node", k=1, base="[0.0,3.0]")
    stage.start("repair_node", heartbeat_timeout=0.4)
    stage.show(rooms)
    stage.settled()
    plan = stage.deploy_all()
    beat = msg.Heartbeat(node_ids=[node.id for node in plan.nodes])
    stage.settled(
        lambda p: p.revision > plan.revision, lambda: stage.publish("netsynth/heartbeat", beat)
    )
    assert stage.says("total silence", "repair_node")["level"] == b"\x02"
    stage.spin(3)
    assert stage.latest["plan"].nodes == plan.nodes


def test_a_driven_path_opens_a_door_that_the_map_shows_too_narrow(stage, rooms):
    cells = rooms.cells.copy()
    cells[17:26, 40:42] = 100
    stage.start("synthesis_node", base="[2.0,5.0]")
    stage.show(replace(rooms, cells=cells))
    stage.says("are left out")
    path = Path(poses=[PoseStamped(pose=pose_message(x, 5.3, 0)) for x in (5, 7, 9)])
    path.header.frame_id = "odom"
    stage.says("ignoring a path", each=lambda: stage.publish("netsynth/driven", path))
    path.header.frame_id = "map"
    stage.publish("netsynth/driven", path)
    stage.settled(lambda plan: plan.report.floor_area > 110)
