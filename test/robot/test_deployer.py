"""The robot's state machine against the real mission, on a fake clock."""

import numpy as np
import pytest
from fake_robot import FakeRobot, run
from mission_bench import MissionBench
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.deployment.store.reports import record_drop
from netsynth_ros.robot.deployer import Level


@pytest.fixture
def bench():
    bench = MissionBench(Grid(np.zeros((10, 24), np.int8), 1.0), ideal_spec(k=1, sensing_radius=5))
    bench.settle()
    return bench


def says(robot, words):
    return lambda: words in robot.deployer.status.message


def finish(bench, *robots):
    """Run to the end, and check that the plan has each dropped node once, where it lies."""
    run(bench, robots, lambda: all(says(robot, "every node is deployed")() for robot in robots))
    dropped = sorted(xy for robot in robots for xy in robot.dropped)
    recorded = sorted((node.x, node.y) for node in bench.mission.plan.nodes)
    assert len(dropped) > 2 and np.allclose(recorded, dropped)


def claimed(bench):
    return [node for node in bench.mission.plan.nodes if node.state == "claimed"]


def test_two_robots_share_the_goals_and_drop_at_their_offsets(bench):
    goals = sorted((goal.x, goal.y) for goal in bench.mission.plan.goals)
    robots = FakeRobot(bench, "a"), FakeRobot(bench, "b", drop_offset=(-0.3, 0.1))
    finish(bench, *robots)
    assert all(robot.dropped for robot in robots)
    assert np.allclose(sorted(robots[0].dropped + robots[1].dropped), goals)


def test_a_claim_is_renewed_until_the_drive_times_out(bench):
    robot = FakeRobot(bench, navigation_timeout=300)
    robot.drives = ["stall"]
    run(bench, [robot], lambda: robot.targets)
    started, (goal,) = bench.now, claimed(bench)
    run(bench, [robot], lambda: len(robot.targets) == 2 or claimed(bench) != [goal])
    assert claimed(bench) == [goal] and bench.now - started == pytest.approx(300, abs=3)


def test_a_drive_ends_when_someone_else_fills_its_goal(bench):
    robot = FakeRobot(bench)
    robot.drives = ["stall"]
    run(bench, [robot], lambda: robot.targets)
    (goal,) = claimed(bench)
    record_drop(bench.store, "by hand", goal.id, goal.x, goal.y, 0)
    run(bench, [robot], lambda: len(robot.targets) == 2, seconds=5)
    assert robot.targets[1][:2] != (goal.x, goal.y) and not robot.deployer.failures


@pytest.mark.parametrize(("result", "spots"), [("blocked", 1), ("failed", 0), ("rejected", 0)])
def test_a_place_is_blamed_only_on_evidence(bench, result, spots):
    robot = FakeRobot(bench)
    robot.drives = [result] * 2
    finish(bench, robot)
    assert len(bench.mission.plan.unreachable) == spots


@pytest.mark.parametrize(
    ("drives", "words"), [(["cancelled"], "someone cancelled"), (["failed"] * 4, "after 2 failed")]
)
def test_a_halted_robot_holds_no_goal_and_waits_to_be_resumed(bench, drives, words):
    robot = FakeRobot(bench, max_failures=2)
    robot.drives = list(drives)
    run(bench, [robot], says(robot, words))
    end = bench.now + 100
    run(bench, [robot], lambda: bench.now > end)
    assert robot.deployer.status.level is Level.ERROR
    assert len(robot.targets) == len(drives) and not claimed(bench)
    robot.deployer.resume()
    finish(bench, robot)


def test_a_jam_drops_nothing_and_a_silent_release_counts_as_a_lost_node(bench):
    robot = FakeRobot(bench)
    robot.releases = [False, None]
    finish(bench, robot)
    assert [(node.x, node.y) for node in bench.mission.plan.lost] == robot.dropped[:1]


@pytest.mark.parametrize("obstacle", ["no contact", "lost replies", "full disk"])
def test_a_drop_is_reported_once_however_long_that_takes(bench, tmp_path, obstacle):
    robot = FakeRobot(bench, journal=tmp_path / "journal.json")
    run(bench, [robot], lambda: robot.dropped)
    robot.in_contact, robot.loses_replies = obstacle != "no contact", obstacle == "lost replies"
    bench.disk_full, end = obstacle == "full disk", bench.now + 60
    while bench.now < end:
        bench.now += 0.25
        robot.deployer.step()
    robot.restart()
    robot.in_contact, robot.loses_replies, bench.disk_full = True, False, False
    finish(bench, robot)
    assert not bench.mission.plan.lost and not robot.journal_path.exists()


def test_a_robot_that_never_knows_its_pose_drops_nothing_and_blames_no_place(bench):
    robot = FakeRobot(bench)
    robot.pose = None
    robot.drive_to, robot.drive_result = robot.targets.append, lambda: "arrived"
    run(bench, [robot], says(robot, "halted"))
    plan = bench.mission.plan
    assert robot.targets and not (robot.dropped or plan.placed or plan.unreachable)
