"""Robots with magazines against the real mission, on a fake clock."""

import math

import numpy as np
import pytest
from fake_robot import FakeRobot, run
from fleet_bench import BASE, finish, new_bench, wait, warnings
from mission_bench import MissionBench
from specs import ideal_spec

from netsynth_ros import Grid


def test_robots_share_the_work_reload_and_link_every_drop():
    bench = new_bench(width=40)
    robots = [FakeRobot(bench, name, capacity=3, reload_service="x") for name in "ab"]
    finish(bench, robots)
    assert all(not robot.log for robot in robots)
    assert all(1 <= robot.reloads <= len(robot.dropped) / 2 for robot in robots)
    network = [BASE]
    for node in map(bench.store.node, bench.store.record.reported):
        assert min(math.dist((node.x, node.y), xy) for xy in network) <= 7
        network.append((node.x, node.y))


def test_the_count_outlives_a_restart_and_a_person_can_reload(tmp_path):
    bench = new_bench()
    robot = FakeRobot(bench, journal=tmp_path / "journal.json", capacity=3)
    run(bench, [robot], lambda: len(robot.dropped) == 2)
    wait(bench, [robot], 0.25)
    robot.restart()
    run(bench, [robot], lambda: "call ~/reloaded" in robot.deployer.status.message)
    wait(bench, [robot], 3)
    assert robot.pose[:2] == BASE and not robot.log
    missing = 3 - robot.aboard
    assert "for want of nodes (a)" in warnings(bench)
    assert f"load {missing} nodes into a at the depot" in warnings(bench)
    robot.aboard = 3
    robot.deployer.reloaded()
    run(bench, [robot], lambda: robot.aboard < 3)
    assert not warnings(bench)


def test_a_reload_is_asked_for_again_until_there_are_nodes():
    bench = new_bench()
    robot = FakeRobot(bench, capacity=3, reload_service="x")
    robot.stock = False
    run(bench, [robot], lambda: "for want of nodes" in warnings(bench))
    assert "the depot is out of nodes" in robot.deployer.status.message
    robot.stock = True
    finish(bench, [robot])


@pytest.mark.parametrize(("capacity", "reloads"), [(None, 0), (8, 1)])
def test_a_failing_dispenser_sends_the_robot_home_and_its_goals_to_others(capacity, reloads):
    bench = new_bench()
    jammed, other = (
        FakeRobot(bench, "jammed", capacity=capacity, reload_service="x"),
        FakeRobot(bench, "b"),
    )
    jammed.releases = [False] * 100
    run(bench, [jammed], lambda: "halted: the release failed" in jammed.deployer.status.message)
    wait(bench, [jammed], 1)
    assert jammed.pose[:2] == BASE and jammed.reloads == reloads
    assert "release failed 3 times in a row" in warnings(bench)
    assert not bench.mission.dispatcher.claims.goals_of("jammed")
    finish(bench, [other])


def test_a_wrong_count_is_cured_by_a_reload():
    bench = new_bench()
    robot = FakeRobot(bench, capacity=20, reload_service="x")
    robot.aboard = 2
    finish(bench, [robot])
    assert robot.reloads == 1


def test_the_depot_is_where_it_is_set_and_with_no_base_where_the_first_robot_was():
    bench = new_bench()
    bench.settings["depot"] = (9.0, 4.0)
    robot = FakeRobot(bench, capacity=2, reload_service="x")
    run(bench, [robot], lambda: robot.reloads)
    assert robot.pose[:2] == (9, 4)
    bench = MissionBench(Grid(np.zeros((8, 24), np.int8), 1.0), ideal_spec(k=1, sensing_radius=3.5))
    bench.settle()
    robot = FakeRobot(bench, capacity=2, reload_service="x")
    finish(bench, [robot])
    bench.restart()
    assert bench.mission.dispatcher.trips.depot == (1, 1)
