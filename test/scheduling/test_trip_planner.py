import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, synthesize
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.plan import Place
from netsynth_ros.scheduling.schedule import ScheduleRequest, Vehicle
from netsynth_ros.scheduling.timeline import timeline_of
from netsynth_ros.scheduling.trip_planner import plan_trips
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import site_of

CORRIDOR = Grid(np.zeros((1, 60), np.int8), 1.0)  # where every drive is a straight line
DEPOT = (20.5, 0.5)


def corridor_plan(xs, types=None, **spec):
    types = types or [""] * len(xs)
    nodes = [Node(id=f"s{n}", x=x, y=0.5, type=t) for n, (x, t) in enumerate(zip(xs, types), 1)]
    return Plan(spec=ideal_spec(**{"k": 1, "clearance": 0, "base": DEPOT} | spec), nodes=nodes)


def request(*vehicles, order="finish", depot=DEPOT, **fields):
    return ScheduleRequest(vehicles, depot, order, drop_time=10, reload_time=30, **fields)


def robot(name="a", capacity=3, speed=1.0, **fields):
    return Vehicle(name, Magazine.of(capacity), speed, **fields)


def best_end(xs, capacity, comm_radius):
    """One robot's soonest end, over every order and every choice of reloads."""
    best = math.inf
    for order in itertools.permutations(xs):
        near = (min(abs(x - y) for y in (DEPOT[0], *order[:n])) for n, x in enumerate(order))
        for reloads in (
            itertools.product((0, 1), repeat=len(xs)) if max(near) <= comm_radius else ()
        ):
            time, here, aboard = 0, DEPOT[0], capacity
            for x, reload in zip(order, reloads):
                if reload or not aboard:
                    time, here, aboard = time + abs(here - DEPOT[0]) + 30, DEPOT[0], capacity
                time, here, aboard = time + abs(x - here) + 10, x, aboard - 1
            best = min(best, time)
    return best


@pytest.mark.parametrize("seed", range(5))
def test_one_robot_ends_as_soon_as_is_possible(seed):
    steps = np.random.default_rng(seed).integers(2, 7, 6)
    xs = [*(DEPOT[0] + steps[:4].cumsum()), *(DEPOT[0] - steps[4:].cumsum())]
    schedule = plan_trips(CORRIDOR, corridor_plan(xs, comm_radius=7), request(robot()), effort=0.1)
    assert schedule.end_time == pytest.approx(best_end(xs, 3, 7))


@pytest.mark.parametrize("seed", range(8))
def test_any_fleet_gets_trips_that_it_can_carry_out(seed):
    random = np.random.default_rng(seed)
    xs, types = np.arange(2.5, 58, 3), random.choice(["pir", "cam"], 30).tolist()
    plan = corridor_plan(xs, types, comm_radius=7, node_types=[{"name": "pir"}, {"name": "cam"}])
    vehicles = [
        robot("both", {"pir": 2, "cam": 1}, speed=0.5),
        robot("pir only", 4, speed=2.0, node_types=("pir",), position=Place(30.0, 0.5)),
        robot("any", int(random.integers(1, 5))),
    ]
    order = ["sight", "finish", "nearest"][seed % 3]
    schedule = plan_trips(CORRIDOR, plan, request(*vehicles, order=order), 0.02, seed)
    goals, down = {goal.id: goal for goal in plan.goals}, dict(schedule.stops)
    assert sorted(stop.goal for stop in schedule.stops) == sorted(goals)
    for vehicle in vehicles:
        time, here = 0.0, (vehicle.position or DEPOT)[0]
        for trip in schedule.trips[vehicle.name]:
            if trip.number > 1:
                time, here = time + abs(here - DEPOT[0]) / vehicle.speed + 30, DEPOT[0]
            load = Counter(vehicle.magazine.compartment(goals[s.goal].type) for s in trip.stops)
            assert all(count <= vehicle.magazine.capacity[name] for name, count in load.items())
            for name, dropped in trip.stops:
                goal = goals[name]
                assert goal.type in (vehicle.node_types or types)
                set_off = dropped - 10 - abs(goal.x - here) / vehicle.speed + 1e-6
                network = [DEPOT[0], *(goals[other].x for other in down if down[other] <= set_off)]
                assert set_off >= time and min(abs(goal.x - x) for x in network) <= 7
                time, here = dropped, goal.x


def test_goals_that_cannot_be_placed_are_named():
    types = [{"name": "pir"}, {"name": "cam"}]
    plan = corridor_plan(
        [24, 28, 32, 55], ["pir", "cam", "pir", "pir"], comm_radius=5, node_types=types
    )
    schedule = plan_trips(CORRIDOR, plan, request(robot(capacity={"pir": 8})), 0.01)
    assert schedule.unscheduled == ("s2", "s3", "s4")  # s3 needs s2 for its link


def test_a_robot_keeps_its_goal_and_others_keep_off_its_claims():
    plan = corridor_plan([22, 24, 26, 30, 31], comm_radius=15)
    slow = robot("slow", 8, 0.05, goal="s5", reserved=frozenset({"s5", "s1"}))
    schedule = plan_trips(CORRIDOR, plan, request(slow, robot("fast", 8, 2.0)), 0.05)
    assert [stop.goal for stop in schedule.trips["slow"][0].stops] == ["s5", "s1"]


@pytest.fixture(scope="module")
def rooms():
    grid = grid_of(three_rooms())
    base = tuple(
        grid.to_world(np.argwhere(site_of(grid, Plan(spec=ideal_spec())).drivable)[0, ::-1])[0]
    )
    return grid, synthesize(grid, ideal_spec(sensing_radius=2, base=base), Options(work=0.1))


def test_each_order_is_best_at_its_own_aim(rooms):
    grid, plan = rooms
    sight, end = {}, {}
    for order in ("sight", "finish", "nearest"):
        fleet = request(robot("a", 4, 0.3), robot("b", 4, 0.3), order=order, depot=plan.spec.base)
        schedule = plan_trips(grid, plan, fleet, 0.2)
        sight[order] = timeline_of(grid, plan, schedule).time_to_see(0.9)
        end[order] = schedule.end_time
    assert sight["sight"] < 0.6 * min(sight["finish"], sight["nearest"])
    assert end["finish"] < min(end["sight"], end["nearest"])


def test_a_further_run_repeats_or_improves_the_last(rooms):
    grid, plan = rooms
    fleet = request(robot(capacity=5), depot=plan.spec.base)
    first = plan_trips(grid, plan, fleet, 0.1)
    assert first == plan_trips(grid, plan, fleet, 0.1)
    later = plan_trips(grid, plan, replace(fleet, previous=first), 0)
    assert later.end_time == first.end_time < plan_trips(grid, plan, fleet, 0).end_time


def test_the_timeline_counts_what_the_verifier_counts(rooms):
    grid, plan = rooms
    plan = replace(plan, nodes=[replace(plan.nodes[0], state="deployed"), *plan.nodes[1:]])
    schedule = plan_trips(grid, plan, request(robot(), depot=plan.spec.base), 0)
    timeline, site = timeline_of(grid, plan, schedule), site_of(grid, plan)
    for drops in (0, 7, len(plan.goals)):
        down = {plan.nodes[0].id, *(stop.goal for stop in schedule.stops[:drops])}
        layout = site.layout_of(node for node in plan.nodes if node.id in down)
        count = measure_coverage(site, layout).count[site.floor]
        assert timeline.seen[drops] == pytest.approx(np.mean(count >= 1))
        assert timeline.k_seen[drops] == pytest.approx(np.mean(count >= 3))


def test_with_no_base_the_network_starts_at_a_goal_that_a_robot_carries():
    types = [{"name": "pir"}, {"name": "cam"}]
    plan = corridor_plan([21, 25, 29], ["cam", "pir", "pir"], base=None, node_types=types)
    schedule = plan_trips(CORRIDOR, plan, request(robot(capacity={"pir": 8})), 0.01)
    assert schedule.unscheduled == ("s1",)
