"""Missions in a building, with the real deployer on fake robots."""

import json
from dataclasses import replace

import numpy as np
import pytest
from fake_robot import FakeRobot, run
from fleet_bench import wait, warnings
from mission_bench import MissionBench
from sites import grid_of, small_building, three_rooms
from specs import ideal_spec

from netsynth_ros import Building, Connection, Grid, Plan, Storey, verify
from netsynth_ros.deployment.dispatch.fleet_status import time_left

SPEC = ideal_spec(
    k=1,
    sensing_radius=3,
    base=(1, 1),
    base_storey="1",
    radio="path_loss",
    wall_loss=0,
    comm_radius=17,
)


def new_bench(building=None, spec=SPEC):
    bench = MissionBench(building or small_building(), spec)
    bench.given["claim_timeout"] = bench.settings["claim_timeout"] = 30.0
    bench.settle()
    return bench


def finish(bench, robots):
    """Run to the end. The plan must have every node where, and on the storey on which, it fell."""
    run(bench, robots, lambda: all("every node is" in r.deployer.status.message for r in robots))
    dropped = [(*xy, storey) for r in robots for xy, storey in zip(r.dropped, r.drop_storeys)]
    assert sorted(dropped) == sorted(node.place for node in bench.mission.plan.nodes)


@pytest.mark.parametrize("capacity", [None, 2])
def test_robots_ride_to_their_goals_and_back_to_reload(capacity):
    bench = new_bench()
    robots = [
        FakeRobot(bench, n, None, capacity, ride_service="x", reload_service="x") for n in "ab"
    ]
    finish(bench, robots)
    assert {node.storey for node in bench.mission.plan.nodes} == {"1", "01", "top"}
    assert bool(sum(robot.reloads for robot in robots)) == bool(capacity)


@pytest.mark.parametrize("capacity", [None, 20])
def test_a_robot_with_no_ride_service_gets_only_its_own_storeys_goals(capacity):
    bench = new_bench(spec=replace(SPEC, radio="disk"))
    robot = FakeRobot(bench, capacity=capacity, storey="top")
    wait(bench, [robot], 120)
    assert {goal.storey for goal in bench.mission.plan.goals} == {"1", "01"}
    assert set(robot.drop_storeys) == {"top"} and "no ride_service to get to" in warnings(bench)


@pytest.mark.parametrize(("ride_service", "word"), [("x", "about"), ("", "over")])
def test_the_time_left_says_so_if_it_leaves_storeys_out(ride_service, word):
    bench = new_bench(spec=replace(SPEC, radio="disk"))
    robot = FakeRobot(bench, capacity=20, ride_service=ride_service)
    run(bench, [robot], lambda: time_left(bench.mission.dispatcher))
    assert time_left(bench.mission.dispatcher).startswith(word)


def test_a_loss_that_cuts_off_a_storey_is_repaired_before_nearer_goals():
    bench = new_bench(small_building(30))
    robot = FakeRobot(bench, ride_service="x")
    run(bench, [robot], lambda: any(node.storey == "top" for node in bench.mission.plan.placed))
    bench.settle()
    placed = Plan(spec=SPEC, nodes=bench.mission.plan.placed)
    link = verify(bench.grid, placed).storeys[2].uplinks[0]
    bench.store.mark_lost([link.b])
    bench.settle()
    assert any(goal.storey == "top" for goal in bench.mission.plan.planned)
    before = len(robot.dropped)
    run(
        bench,
        [robot],
        lambda: verify(bench.grid, Plan(spec=SPEC, nodes=bench.mission.plan.placed)).parts == 1,
    )
    assert len(robot.dropped) - before <= 3  # the goal that it was driving to, and two relays


def test_each_drop_is_within_the_limit_on_hops_when_it_is_made():
    ring = np.zeros((20, 20), np.int8)
    ring[2:-2, 2:-2] = 100
    spec = ideal_spec(k=1, sensing_radius=3, comm_radius=8, base=(1, 1), max_hops=5)
    for capacity in (None, 50):
        bench = new_bench(Grid(ring, 1.0), spec)
        robot = FakeRobot(bench, capacity=capacity)
        finish(bench, [robot])
        nodes = {(node.x, node.y): node for node in bench.mission.plan.nodes}
        for count in range(1, len(nodes)):
            report = verify(
                bench.grid, Plan(spec=spec, nodes=map(nodes.get, robot.dropped[:count]))
            )
            assert len(report.hops) == count and max(report.hops.values()) <= 5


def test_a_piece_of_a_storey_is_reached_by_way_of_another_storey():
    cells = np.zeros((8, 24), np.int8)
    cells[:, 12] = 100
    building = small_building().with_grid("1", Grid(cells, 0.5))
    stairs = Connection(name="stairs", stops={"1": (10, 2), "01": (10, 2)})
    bench = new_bench(replace(building, connections=(*building.connections, stairs)))
    robot = FakeRobot(bench, ride_service="x")
    drive_to = robot.drive_to

    def drive_not_through_the_wall(pose):
        assert robot.storey != "1" or (robot.pose.x < 6.25) == (pose.x < 6.25)
        drive_to(pose)

    robot.drive_to = drive_not_through_the_wall
    finish(bench, [robot])
    assert any(node.x > 6.5 and node.storey == "1" for node in bench.mission.plan.nodes)


def test_a_failed_ride_is_tried_again_and_one_that_never_ends_halts_the_robot(tmp_path):
    bench = new_bench()
    robot = FakeRobot(bench, journal=tmp_path / "journal", ride_service="x")
    robot.rides = ["the lift is full", None]
    run(bench, [robot], lambda: "its storey is not known" in robot.deployer.status.message)
    robot.restart()
    dropped = len(robot.dropped)
    wait(bench, [robot], 20)
    assert len(robot.dropped) == dropped and not bench.mission.plan.unreachable
    robot.storeys.set_storey(robot.storey)
    finish(bench, [robot])


def test_a_restarted_robot_knows_its_storey_unless_it_was_off_for_long(tmp_path):
    bench = new_bench()
    robot = FakeRobot(bench, journal=tmp_path / "journal", ride_service="x")
    run(bench, [robot], lambda: "01" in robot.drop_storeys)
    robot.restart()
    assert (robot.storeys.region.storey, robot.storeys.doubt) == ("01", "")
    path = tmp_path / "journal.storey"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"time": 0}))
    robot.restart()
    assert "was on 01 when it was switched off" in robot.storeys.doubt


def test_a_robot_without_contact_rides_back_to_the_depot():
    bench = new_bench()
    robot = FakeRobot(bench, ride_service="x")
    run(bench, [robot], lambda: "top" in robot.drop_storeys)
    robot.in_contact = False
    run(bench, [robot], lambda: "back, and still waiting" in robot.deployer.status.message)
    assert (robot.storey, robot.pose[:2]) == ("1", (1, 1))


def test_a_live_storey_is_planned_when_its_map_comes_and_only_its_nodes_move_with_it():
    rooms = grid_of(three_rooms())
    storeys = Storey(name="1", grid=rooms), Storey(name="2", elevation=4, topic="up/map")
    lift = Connection(name="lift", stops={"1": (3, 5), "2": (3, 5)})
    bench = new_bench(Building(storeys, (lift,)), ideal_spec(k=1, base=(3, 3), base_storey="1"))
    assert "storey 2 has no map yet on up/map" in bench.mission.report().warnings[0]
    bench.store.end_mapping()
    bench.mission.update_map(rooms, "2")
    finish(bench, [FakeRobot(bench, ride_service="x")])
    before = bench.mission.plan.nodes
    bench.mission.update_map(replace(rooms, origin=(0.0, 1.0, 0.0)), "2")
    shifts = {(a.storey, round(b.y - a.y, 1)) for a, b in zip(before, bench.mission.plan.nodes)}
    assert shifts == {("1", 0), ("2", 1)}


def test_a_storey_that_a_person_has_set_outlasts_a_restart(tmp_path):
    robot = FakeRobot(new_bench(), journal=tmp_path / "journal", ride_service="x")
    robot.storeys.set_storey("top")
    robot.restart()
    assert robot.storeys.region.storey == "top"


def test_a_robot_on_a_storey_with_no_way_to_it_holds_up_nobody():
    building = small_building()
    lift = replace(building.connections[0], stops=building.connections[0].stops[:2])
    bench = new_bench(replace(building, connections=(lift,)))
    marooned = FakeRobot(bench, "a", capacity=2, storey="top", ride_service="x")
    other = FakeRobot(bench, "b", capacity=2, ride_service="x", reload_service="x")
    run(bench, [marooned, other], lambda: not bench.mission.plan.goals)
    assert not marooned.dropped and len(other.dropped) == len(bench.mission.plan.nodes)
