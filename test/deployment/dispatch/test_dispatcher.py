import math
from dataclasses import replace

import numpy as np
import pytest
from mission_bench import MissionBench
from specs import ideal_spec

from netsynth_ros import Grid, InputError
from netsynth_ros.deployment.protocol import ClaimRequest, Outcome, PlacementReport, ResultCode
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.plan import Place

BASE = (1.0, 4.0)


@pytest.fixture
def bench():
    spec = ideal_spec(k=1, sensing_radius=3.5, comm_radius=7, base=BASE, node_radius=0.1)
    bench = MissionBench(Grid(np.zeros((32, 160), np.int8), 0.25), spec)
    bench.settle()
    return bench


def ask(bench, robot, aboard=None, capacity=4, position=BASE, **fields):
    magazine = None if aboard is None else Magazine.of(capacity, aboard)
    request = ClaimRequest(robot, position, magazine=magazine, **fields)
    return bench.mission.dispatcher.answer(request)


def fill(bench, robot, goal):
    report = PlacementReport(robot, goal.id, Outcome.PLACED, x=goal.x, y=goal.y)
    return bench.mission.dispatcher.report(report)


def ids(reply):
    return [claim.goal.id for claim in (reply.claim, *reply.claim.next)]


def test_a_claim_never_waits_for_trips_and_gets_its_trip_once_there_is_one(bench):
    (first,) = ids(ask(bench, "a", 4))
    bench.settle()
    trip = ids(ask(bench, "a", 4))
    assert trip[0] == first and 1 < len(trip) <= 4
    assert {goal.id for goal in bench.mission.dispatcher.claims.goals_of("a")} == set(trip)
    others = [ask(bench, name) for name in "bcdefgh"]
    assert not {name for reply in others if reply.claim for name in ids(reply)} & set(trip)
    assert all(not reply.claim.next for reply in others if reply.claim)
    assert ids(ask(bench, "a", renew=first)) == trip


def test_the_next_load_makes_up_for_the_drops_that_the_trip_still_has(bench):
    ask(bench, "a", 4)
    bench.settle()
    trip, dispatcher = ids(ask(bench, "a", 4)), bench.mission.dispatcher
    assert dispatcher.trips.next_load(dispatcher.fleet.get("a")) == {"*": len(trip)}


def test_a_load_of_named_types_fills_the_magazine():
    spec = ideal_spec(k=1, sensing_radius=3.5, base=BASE, node_types=[{"name": "pir"}])
    bench = MissionBench(Grid(np.zeros((16, 40), np.int8), 0.5), spec)
    assert len(bench.settle().goals) < 20
    ask(bench, "a", 0, 20)
    bench.settle()
    assert ask(bench, "a", 0, 20).load == {"pir": 20}


@pytest.mark.parametrize("capacity", [1, 4])
def test_a_failed_release_is_not_taken_for_a_reload(bench, capacity):
    goal = ask(bench, "a", capacity, capacity).claim.goal
    robot, lease = (
        bench.mission.dispatcher.fleet.get("a"),
        bench.mission.dispatcher.claims.lease_name,
    )
    for aboard in (capacity - 1, capacity):
        ask(bench, "a", aboard, capacity, holding=frozenset([goal.id]), lease=lease("a"))
    assert robot.magazine.is_full and robot.trip_number == 1
    ask(bench, "a", capacity - 1, capacity, holding=frozenset([goal.id]), lease=lease("a"))
    fill(bench, "a", goal)
    ask(bench, "a", capacity, capacity)
    assert robot.trip_number == 2


def test_an_empty_robot_is_sent_to_the_depot(bench):
    reply = ask(bench, "a", 0)
    assert (reply.code, reply.must_reload, reply.depot) == (ResultCode.WAIT, True, BASE)
    assert reply.load == {"*": 4} and not bench.mission.dispatcher.claims.goals_of("a")


def test_a_break_in_the_network_comes_before_the_trip(bench):
    while len(bench.mission.plan.goals) > 3:
        bench.place("b")
    bench.settle()
    near = [n.id for n in bench.mission.plan.live if n.state == "deployed" and 8 < n.x < 17]
    ask(bench, "a", 4)
    bench.settle()
    trip = ask(bench, "a", 4)
    bench.store.mark_lost(near)
    for _ in range(4):  # the repair and its check, but no new schedule
        bench.tick()
        bench.deliver("repair")
        bench.deliver("check")
    fill(bench, "a", trip.claim.goal)
    goal = ask(bench, "a", 3, position=(39.0, 4.0)).claim.goal
    assert 7 < goal.x < 18 and goal.id not in ids(trip)


def test_a_robot_that_overstates_its_speed_leaves_no_other_idle(bench):
    ask(bench, "boaster", 100, 100, speed=20.0)
    fill(bench, "a", ask(bench, "a", 4, speed=0.01).claim.goal)
    bench.settle()
    assert not bench.mission.dispatcher.trips.schedule.trips["a"][0].stops
    assert ask(bench, "a", 3, speed=0.01).claim


def test_an_offset_in_centimetres_is_refused_and_stops_nobody(bench):
    with pytest.raises(InputError, match="give it in metres"):
        ask(bench, "a", drop_offset=(-40.0, 0.0))
    assert not bench.mission.plan.unreachable and ask(bench, "b").claim


def test_an_offset_that_fits_nowhere_withdraws_no_goal():
    spec = ideal_spec(k=1, sensing_radius=1.5, base=(1.0, 1.0), node_radius=0.1)
    bench = MissionBench(Grid(np.zeros((12, 12), np.int8), 0.25), spec)
    goals = bench.settle().goals
    for _ in range(3):
        assert ask(bench, "a", position=(1.0, 1.0), drop_offset=(-4.0, 0.0)).code is ResultCode.WAIT
    assert bench.mission.plan.goals == goals and ask(bench, "b", position=(1.0, 1.0)).claim


def test_goals_at_a_gap_in_contact_go_last_and_to_one_robot_at_a_time(bench):
    while len(bench.mission.plan.goals) > 4:
        bench.place("z", BASE)
    goals = bench.settle().goals
    nearest = ask(bench, "a", holding=frozenset()).claim.goal
    lease = bench.mission.dispatcher.claims.lease_name("a")
    gaps = ((nearest.x, nearest.y), (500.0, 500.0))  # the second is out of range anyway
    reply = ask(bench, "a", holding=frozenset(), lease=lease, contact_gaps=gaps)
    assert bench.mission.dispatcher.gaps.places == [Place(*gaps[0])]
    assert math.dist((reply.claim.goal.x, reply.claim.goal.y), gaps[0]) > 3.5
    bench.mission.dispatcher.gaps.places[:] = [goal.place for goal in goals]
    taken = [r.claim.goal for name in "abcd" if (r := ask(bench, name)).claim]
    assert all(math.dist((a.x, a.y), (b.x, b.y)) > 3.5 for a in taken for b in taken if a != b)
    ask(bench, "e", position=(goals[0].x, goals[0].y))
    assert goals[0].place not in bench.mission.dispatcher.gaps.places


@pytest.mark.parametrize("is_withdrawn", [False, True])
def test_a_pose_from_before_the_map_moved_moves_with_it(bench, is_withdrawn):
    bench.settings["depot"] = (5.0, 5.0)
    goal = ask(bench, "a").claim.goal
    if is_withdrawn:
        bench.store.commit(remove=[goal])
    plan = bench.mission.plan
    turned = [replace(n, x=2.2 - n.y, y=n.x, yaw=n.yaw + math.pi / 2) for n in plan.nodes]
    bench.store.reanchor(replace(plan, nodes=turned), (5.0, 5.0))
    assert bench.mission.dispatcher.trips.depot == pytest.approx((-2.8, 5))
    bench.restart()
    where = {"x": goal.x + 0.1, "y": goal.y, "goal_pose": (goal.x, goal.y, goal.yaw)}
    for _ in range(2):
        bench.mission.dispatcher.report(PlacementReport("a", goal.id, Outcome.PLACED, **where))
        node = bench.store.node(goal.id)
        assert (node.x, node.y) == pytest.approx((2.2 - goal.y, goal.x + 0.1))
