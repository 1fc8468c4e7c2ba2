"""Real deployers and a real mission on a fake clock, with a link that fails in every way."""

import random
from collections import Counter

import pytest
from fake_robot import FakeCall, FakeRobot, answer, run
from fleet_bench import BASE, finish, new_bench, wait, warnings

from netsynth_ros.deployment.dispatch.fleet_status import robot_lines


def cut_off_with_a_trip(bench, robot):
    run(bench, [robot], lambda: len(robot.deployer.uplink.trip) >= 3)
    robot.in_contact = False
    return [claim.goal.id for claim in robot.deployer.uplink.trip]


def test_a_robot_finishes_its_trip_without_contact_and_reports_it_after_a_restart(tmp_path):
    bench = new_bench()
    robot = FakeRobot(bench, journal=tmp_path / "journal.json", capacity=5, reload_service="x")
    trip = cut_off_with_a_trip(bench, robot)
    before = len(robot.dropped)
    wait(bench, [robot], 30)
    assert len(robot.dropped) == before + len(trip)
    robot.restart()
    robot.in_contact = True
    wait(bench, [robot], 3)
    assert [name for name in bench.store.record.reported if name in trip] == trip
    finish(bench, [robot])


@pytest.mark.parametrize("capacity", [None, 30])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_robot_without_contact_drives_back_along_its_trail_to_the_depot(
    capacity, restarts, tmp_path
):
    bench = new_bench(width=60)
    robot = FakeRobot(bench, journal=tmp_path / "journal.json", capacity=capacity)
    run(bench, [robot], lambda: robot.pose.x > 25)
    robot.in_contact = False
    if restarts:
        robot.restart()
    run(bench, [robot], lambda: "driving back" in robot.deployer.status.message)
    been, first = {target[:2] for target in robot.targets[:-1]}, len(robot.targets) - 1
    run(bench, [robot], lambda: "back, and still" in robot.deployer.status.message)
    *way, end = (target[:2] for target in robot.targets[first:])
    assert end == BASE and len(way) > 1 and set(way) <= been | {BASE}
    robot.in_contact = True
    finish(bench, [robot])


def test_a_robot_stops_dropping_before_its_goals_go_to_another():
    bench = new_bench()
    slow, other = FakeRobot(bench, "slow", navigation_timeout=1000), FakeRobot(bench, "other")
    slow.drives = ["stall"]
    run(bench, [slow], lambda: slow.targets)
    slow.in_contact = False
    run(bench, [slow], lambda: not slow.deployer.uplink.trip)
    assert bench.mission.dispatcher.claims.goals_of("slow")
    run(bench, [slow, other], lambda: "every node" in other.deployer.status.message)
    assert "no contact with slow" in warnings(bench) and "a lease ran out" in warnings(bench)
    slow.in_contact = True
    finish(bench, [slow, other])
    assert not slow.dropped and not bench.mission.plan.lost and not warnings(bench)


def test_goals_that_were_filled_unheard_get_no_second_node_however_long_the_cut():
    bench = new_bench()
    away, other = FakeRobot(bench, "away", capacity=20), FakeRobot(bench, "other")
    trip = cut_off_with_a_trip(bench, away)
    run(bench, [away], lambda: bench.store.presumed_nodes())
    bench.restart()
    run(bench, [away, other], lambda: "every node" in other.deployer.status.message)
    assert {node.id for node in bench.mission.plan.lost} == set(trip)
    away.in_contact = True
    finish(bench, [away, other])
    assert not bench.mission.plan.lost


def test_the_operator_is_told_who_is_silent_and_that_the_mission_has_stalled():
    bench = new_bench()
    robot = FakeRobot(bench, capacity=5)
    cut_off_with_a_trip(bench, robot)
    assert not warnings(bench)
    wait(bench, [robot], 35)
    assert "goals left: no contact (a)" in warnings(bench)
    line = robot_lines(bench.mission.dispatcher, bench.mission.plan)["a"]
    assert " of 5 nodes" in line and line.endswith("heard 30 s ago")


class Chaos(FakeRobot):
    """Its requests are lost, delayed, reordered and repeated, and so are the answers."""

    def __init__(self, bench, seed, **options):
        self.random, self.in_flight, self.is_chaotic = random.Random(seed), [], True
        self.goals_filled = []
        super().__init__(bench, **options)

    def release(self, node_type):
        self.goals_filled.append(self.deployer.uplink.trip[0].goal.id)
        return super().release(node_type)

    def _call(self, handle):
        if not self.is_chaotic:
            return super()._call(handle)
        call = FakeCall(self.bench, None)
        for _ in range(self.random.choice([0, 1, 1, 1, 1, 1, 2, 3]) * self.in_contact):
            delay = self.random.choice([0, 0, 0, 0, 0, 1, 4, 15, 60])
            self.in_flight.append((self.bench.now + delay, handle, call))
        return call

    def deliver(self):
        for item in [item for item in self.in_flight if item[0] <= self.bench.now]:
            self.in_flight.remove(item)
            reply, call = answer(item[1]), item[2]
            if self.in_contact and self.random.random() < 0.8 and not call.finished():
                call.response = reply


@pytest.mark.parametrize("seed", range(6))
def test_cuts_delays_repeats_and_restarts_lose_no_drop_and_double_none(seed, tmp_path):
    dice = random.Random(seed)
    bench = new_bench(claim_timeout=dice.choice([3, 10]), width=40)
    robots = [
        Chaos(
            bench,
            10 * seed + n,
            name=f"r{n}",
            journal=tmp_path / f"{n}",
            capacity=capacity,
            reload_service="x",
        )
        for n, capacity in enumerate([None, 3, 4])
    ]
    for _ in range(700):
        wait(bench, robots, 0.25)
        if dice.random() < 0.01:
            bench.restart()
        for robot in robots:
            robot.deliver()
            robot.in_contact ^= dice.random() < (0.02 if robot.in_contact else 0.015)
            if dice.random() < 0.01:
                robot.restart()
            for claim in robot.deployer.uplink.trip:  # a right to drop is never anyone else's
                goal = bench.store.node(claim.goal.id)
                assert goal is None or (goal.state, goal.robot) == (
                    "claimed",
                    robot.settings["robot"],
                )
    for robot in robots:
        robot.is_chaotic, robot.in_contact = False, True
    for _ in range(70):  # the last late requests arrive
        wait(bench, robots, 1)
        for robot in robots:
            robot.deliver()
    finish(bench, robots)
    assert max(Counter(name for robot in robots for name in robot.goals_filled).values()) == 1
    for robot in robots[1:]:
        assert bench.mission.dispatcher.fleet.get(robot.settings["robot"]).magazine.aboard == {
            "*": robot.aboard
        }
