"""The example launch file on the real Nav2. It is the only ROS test that may skip."""

import importlib.util
import math
import os
import shutil
import signal
import subprocess

import pytest

from netsynth_ros import msg

PACKAGES = ("launch_ros", "nav2_loopback_sim", "nav2_common")


@pytest.fixture
def example(stage):
    if not shutil.which("ros2") or not all(map(importlib.util.find_spec, PACKAGES)):
        pytest.skip("Nav2 and its loopback simulator are not installed")
    command = "ros2 launch netsynth_ros nav2_loopback.launch.py coverage:=0.4 capacity:=1"
    command += f" domain_id:={stage.domain}"
    ours = {"ROS_DOMAIN_ID": str(stage.domain), "ROS_HOME": str(stage.folder)}
    # Nav2's simulator is not ours to hold to the checks of message fields.
    environment = os.environ | ours | {"ROS_PYTHON_CHECK_FIELDS": "0"}
    log = stage.folder / "launch.log"
    with log.open("w") as stream:
        launch = subprocess.Popen(
            command.split(), stdout=stream, stderr=stream, env=environment, start_new_session=True
        )
    yield log
    launch.send_signal(signal.SIGINT)
    try:
        launch.wait(timeout=30)
    except subprocess.TimeoutExpired:
        os.killpg(launch.pid, signal.SIGKILL)
    print(log.read_text())


def closest_approach(stage, node):
    """Return how near to a node Nav2 plans, between points on opposite sides of it."""
    from nav2_msgs.action import ComputePathToPose
    from rclpy.action import ActionClient

    goal = ComputePathToPose.Goal(use_start=True)
    for end, shift in ((goal.start, -1.0), (goal.goal, 1.0)):
        end.header.frame_id = "map"
        end.pose.position.x, end.pose.position.y = node.x + shift, node.y
    client = ActionClient(stage.node, ComputePathToPose, "/robot1/compute_path_to_pose")
    stage.wait(client.server_is_ready)
    stage.wait((sent := client.send_goal_async(goal)).done)
    stage.wait((ended := sent.result().get_result_async()).done)
    client.destroy()
    path = [(p.pose.position.x, p.pose.position.y) for p in ended.result().result.path.poses]
    return min(math.dist(point, (node.x, node.y)) for point in path)


def test_a_robot_deploys_and_reloads_and_its_planner_goes_round_a_node(stage, example):
    order = {}

    def deployed():
        plan = stage.latest.get("plan")
        order.update((n.id, n) for n in (plan.nodes if plan else ()) if n.state == "deployed")
        is_valid = plan and plan.status == plan.STATUS_VALID
        return is_valid and all(node.state == "deployed" for node in plan.nodes) and plan

    stage.watch(msg.Plan, "/netsynth/plan")
    plan = stage.wait(deployed, seconds=400)
    assert len(plan.nodes) > 1 and not plan.unreachable
    assert example.read_text().count("dropped a node") == len(plan.nodes)
    assert "reloaded; 1 aboard" in example.read_text()
    stage.spin(3)  # for the costmap's next update
    last = [*order.values()][-1]
    assert closest_approach(stage, last) > 0.1 + 0.22  # the node's radius and the robot's
