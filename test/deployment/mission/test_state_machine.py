import math
import pickle
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from mission_bench import MissionBench, hall
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Node, Plan, verify
from netsynth_ros.deployment.mission.assessment import assess
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.deployment.protocol import Refusal
from netsynth_ros.deployment.store.reports import mark_unreachable, record_drop
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.sim.demo_site import built_in_site
from netsynth_ros.sim.laser import Laser
from netsynth_ros.synthesis import pipeline


def test_a_search_that_a_restart_cut_short_is_taken_up_again():
    bench = MissionBench(hall(), ideal_spec(), work=0.3)
    first = bench.first_plan()
    assert bench.mission.status == "planning" and bench.mission.report().valid
    bench.restart()
    assert bench.mission.plan.nodes == first.nodes and bench.mission.status == "planning"
    best = bench.settle()
    assert len(best.nodes) < 0.9 * len(first.nodes) and bench.mission.status == "valid"
    assert bench.mission.report().lower_bound
    bench.restart()
    assert bench.settle().nodes == best.nodes and bench.mission.report().method == ""


@pytest.mark.parametrize("late", [False, True])
def test_a_claim_restarts_a_young_search_and_an_old_one_is_fitted_to_it(late):
    bench = MissionBench(hall(), ideal_spec(), work=0.3)
    first, search = bench.first_plan(), bench.mission.running["search"]
    bench.tick(0.2 * late)
    goal = bench.claim("a")
    bench.tick(0)
    assert search.cancelled != late
    last = bench.settle()
    assert goal in last.nodes and len(last.nodes) < 0.9 * len(first.nodes)
    assert bench.mission.status == "valid"


def test_a_result_that_would_withdraw_a_fresh_claim_is_fitted_again():
    bench = MissionBench(hall(), ideal_spec(), work=0.3)
    first = bench.first_plan()
    bench.deliver("search")
    bench.tick()
    goal = bench.claim("a")
    bench.deliver("repair")
    assert len(bench.mission.plan.nodes) == len(first.nodes) and bench.mission.is_search_pending
    last = bench.settle()
    assert goal in last.nodes and len(last.nodes) < 0.9 * len(first.nodes)


def test_after_a_loss_the_check_waits_for_the_repair_but_not_for_long():
    bench = MissionBench(hall(), ideal_spec())
    bench.settle()
    name = bench.place("a")
    bench.settle()
    bench.store.mark_lost([name])
    for seconds, running in ((0.1, set()), (0.2, {"repair"}), (1, {"repair", "check"})):
        bench.tick(seconds)
        assert bench.mission.running.keys() == running


def test_a_burst_of_changes_is_one_repair_but_cannot_put_it_off_for_ever():
    bench = MissionBench(hall(), ideal_spec())
    bench.settle()
    started = []
    for step in range(25):
        bench.show(hall(41 + step))
        bench.tick(0.05)
        started.append("repair" in bench.mission.running)
    assert not any(started[:19]) and started[-1]


def test_what_cannot_be_planned_is_said_once_and_tried_again_when_it_changes():
    bench = MissionBench(Grid(np.full((5, 5), 100), 1.0), ideal_spec())
    bench.settle()
    assert bench.mission.status == "short" and "no floor" in bench.mission.problem
    bench.show(hall())
    assert bench.settle().nodes and (bench.mission.status, bench.mission.problem) == ("valid", "")


def test_a_spec_that_cannot_be_met_comes_to_rest():
    bench = MissionBench(hall(), ideal_spec(node_types=[{"name": "dome", "stock": 0}]))
    assert not bench.settle().nodes and bench.mission.status == "short"


@pytest.mark.parametrize("anchor", ["robot", "node"])
def test_a_closing_door_leaves_the_mission_on_its_own_side_with_a_warning(anchor):
    shut = three_rooms()
    shut[91:109, 130:132] = 100
    bench = MissionBench(grid_of(three_rooms()), ideal_spec())
    west = min(bench.settle().nodes, key=lambda node: node.x)
    if anchor == "robot":
        bench.claim("a", (2, 2))
    else:
        record_drop(bench.store, "by hand", west.id, west.x, west.y, 0)
    bench.show(grid_of(shut))
    for _ in range(2):
        plan, report = bench.settle(), bench.mission.report()
        assert report.valid and all(goal.x < 6.5 for goal in plan.goals)
        assert "had as floor is out of reach" in report.warnings[0]
        assert "are left out" in report.warnings[1]
        assert verify(bench.grid, plan_from_json(bench.text)).floor_area == report.floor_area < 43
        bench.restart()
    bench.show(grid_of(three_rooms()))
    bench.settle()
    assert bench.mission.report().valid and not bench.mission.report().warnings


def test_a_robot_that_turns_up_off_the_floor_is_not_sent_through_the_wall():
    bench = MissionBench(grid_of(three_rooms(doors=False)), ideal_spec())
    bench.settle()
    with pytest.raises(Refusal, match="no goal is free"):
        bench.claim("a", (14, 5))
    bench.settle()
    assert bench.claim("a", (14, 5)).x > 11.3


def test_a_robot_gets_only_the_types_that_it_carries():
    kinds = [{"name": "eye", "stock": 3}, {"name": "dim", "sensing_radius": 3, "cost": 0.9}]
    bench = MissionBench(hall(20), ideal_spec(k=1, node_types=kinds))
    assert {node.type for node in bench.settle().nodes} == {"eye", "dim"}
    for kind in ("eye", "dim"):
        assert bench.claim(kind, node_types=(kind,)).type == kind


def mapped_up_to(metres):
    cells = built_in_site().cells.copy()
    cells[:, 10 + 10 * metres :] = -1
    return replace(built_in_site(), cells=cells)


def growing(**spec):
    bench = MissionBench(mapped_up_to(20), ideal_spec(base=(1.5, 10), **spec))
    bench.settle()
    assert not bench.mission.held  # it may be a saved map
    bench.tick(6)
    bench.show(mapped_up_to(30))
    bench.settle()
    return bench


@pytest.mark.parametrize("end", ["quiet", "told", "off"])
def test_goals_wait_where_the_map_has_just_grown_until_mapping_ends(end):
    bench = growing()
    assert all(n.id in bench.mission.held for n in bench.mission.plan.planned if n.x > 20)
    with pytest.raises(Refusal, match="held back while the map grows"):
        while bench.place("a", (2, 10)):
            bench.settle()
    placed = bench.mission.plan.placed
    assert len(placed) > 1 and all(node.x < 17 for node in placed)
    if end == "told":
        bench.store.end_mapping()
    bench.settings["hold_back"] = end != "off"
    bench.tick(20 * (end == "quiet"))
    assert not bench.mission.held and bench.claim("a", (2, 10))


def test_the_goals_of_a_lasers_first_scan_wait_for_more_of_the_map():
    free, laser = np.pad(np.ones((100, 600), bool), 1), Laser((102, 602), 0.05, seed=0)
    free[:40, 100] = free[60:, 100] = False
    laser.scan(free, np.array([60.0, 50.0]), 400)
    bench = MissionBench(Grid(laser.cells(), 0.05), ideal_spec())
    assert bench.settle().planned
    with pytest.raises(Refusal, match="held back while the map grows"):
        bench.claim("a")
    bench.tick(21)
    assert bench.claim("a")


@pytest.mark.parametrize(
    "rim, clutter, shelves", [(-1, 0, 0), (100, 0.004, 0), (100, 0, 100), (100, 0, 0)]
)
def test_a_small_saved_map_waits_for_nothing(rim, clutter, shelves):
    cells = 100 * (np.random.default_rng(0).random((100, 100)) < clutter)
    cells[:40, ::4] |= shelves  # the gaps between them are as narrow as rays
    bench = MissionBench(
        Grid(np.pad(np.pad(cells, 1, constant_values=rim), 9, constant_values=-1), 0.05),
        ideal_spec(),
    )
    assert bench.settle().planned and not bench.mission.held


def test_a_goal_in_a_door_to_unmapped_space_goes_last():
    cells = three_rooms()
    cells[22:178, 134:] = -1
    nodes = [Node(id="door", x=6.4, y=5), Node(id="far", x=2, y=2)]
    plan = Plan(spec=ideal_spec(k=1, coverage=0.1, node_radius=0.1), nodes=nodes)
    bench = MissionBench(grid_of(cells), plan.spec)
    bench.text = plan_to_json(plan)
    bench.restart()
    bench.settle()
    assert [bench.claim(robot, (6, 5)).id for robot in "ab"] == ["far", "door"]


@pytest.mark.parametrize(("edge", "expected"), [(-1, {"beside"}), (100, set())])
def test_a_goal_beside_an_open_edge_of_the_map_may_be_in_a_door(edge, expected):
    cells = np.zeros((100, 100), np.int8)
    cells[:40], cells[39] = -1, edge
    nodes = [Node(id="beside", x=2.5, y=2.4), Node(id="clear", x=2.5, y=3.5)]
    plan = Plan(spec=ideal_spec(k=1, node_radius=0.1, tolerance=0.25), nodes=nodes)
    assert assess(grid_of(cells), plan).selector.blocking_frontiers == expected


def test_a_relay_that_others_need_is_not_held_back():
    nodes = [Node(id=f"r{x}", role="relay", x=x, y=1) for x in (3, 6, 12)]
    spec, grid = ideal_spec(comm_radius=3, base=(0, 1)), Grid(np.zeros((3, 30), np.int8), 1.0)
    for state, held in (("deployed", {"r12"}), ("lost", {"r3", "r6", "r12"})):
        plan = Plan(spec=spec, nodes=[*nodes, Node(id="s9", x=9, y=1, state=state)])
        assert assess(grid, plan, {"": Mask(np.ones((3, 30)), 1.0)}).unstable_goals == held


def test_idle_time_wins_back_what_repairs_pile_up_and_then_all_is_still():
    counts = []
    for idle in (False, True):
        bench = MissionBench(hall(20), ideal_spec(), work=0.1)
        bench.settle()
        for width in range(24, 50, 4):
            bench.show(Grid(hall(60).cells[:, :width], 1.0))
            bench.mission._wants_search = bench.mission._wants_search if idle else bool
            counts += [len(bench.settle().nodes)] * (width == 48)
    assert counts[1] < 0.95 * counts[0]
    plan = bench.mission.plan
    bench.show(Grid(bench.grid.cells.copy(), 1.0))
    bench.tick(100)
    assert not bench.mission.running and bench.mission.plan == plan


def test_a_map_that_jumps_takes_the_mission_along_and_voids_what_was_under_way():
    bench = MissionBench(site := built_in_site(), ideal_spec(base=(1.5, 10)))
    bench.settle()
    bench.place("a")
    bench.claim("a")
    bench.mission.replan()
    bench.tick()
    before = {node.id: node for node in bench.mission.plan.nodes}
    bench.show(replace(site, origin=(1, -2, 0)))
    bench.deliver("search")
    assert bench.mission._draft is None
    bench.restart()
    for node in bench.mission.plan.nodes:
        assert math.dist((node.x - 2, node.y + 1), (before[node.id].x, before[node.id].y)) < 0.05
    assert bench.settle().spec.base == pytest.approx((3.5, 9), abs=0.05)
    assert bench.mission.status == "valid"


@pytest.mark.parametrize("way_out", ["the old map", "the operator"])
def test_nothing_is_handed_out_on_a_map_that_cannot_be_followed(way_out):
    bench = MissionBench(site := built_in_site(), ideal_spec())
    bench.settings["hold_back"] = False  # the blank map is all new floor
    bench.settle()
    bench.place("a")
    bench.claim("a")
    bench.show(replace(site, cells=np.zeros_like(site.cells)))
    plan = bench.settle()
    assert bench.mission.status == "waiting"
    for robot in "ab":
        with pytest.raises(Refusal, match="not where they were"):
            bench.claim(robot)
    bench.show(site) if way_out == "the old map" else bench.mission.accept_map()
    assert bench.settle().placed == plan.placed and bench.claim("b")


def test_a_spot_behind_a_closed_door_is_forgotten_when_the_door_opens_and_no_other_is():
    shut = three_rooms()
    shut[91:109, 225:227] = 100
    bench = MissionBench(grid_of(three_rooms()), ideal_spec(base=(2, 2)))
    goals = sorted(bench.settle().nodes, key=lambda node: node.x)
    for goal in (goals[-1], goals[0]):
        mark_unreachable(bench.store, "a", goal.id, 0.5)
    bench.show(grid_of(shut))
    assert len(bench.settle().unreachable) == 2
    bench.restart()
    bench.show(grid_of(three_rooms()))
    assert bench.settle().unreachable == ((goals[0].x, goals[0].y, 0.5),)


class RandomMission(MissionBench):
    """Robots, faults, maps and late results, at random."""

    def __init__(self, seed):
        self.random, self.claims, self.dropped = random.Random(seed), {}, {}
        spec = ideal_spec(k=2, sensing_radius=4, comm_radius=5, coverage=0.95, base=(1, 1))
        super().__init__(self.some_map(), replace(spec, base=None) if seed % 2 else spec)

    def some_map(self):
        cells = np.zeros((24, self.random.randrange(40, 60)), np.int8)
        cells[: self.random.randrange(14), self.random.randrange(10, 36)] = 100
        return Grid(cells, 0.4, (self.random.uniform(-0.2, 0.2), 0, 0))

    def new_map(self):
        self.show(self.some_map())

    def new_spec(self):
        spec = replace(self.mission.plan.spec, sensing_radius=self.random.choice([3, 4]))
        self.store.set_spec(spec)

    def take(self):
        if (robot := self.random.choice("abc")) not in self.claims:
            self.claims[robot] = self.claim(robot, (self.random.uniform(1, 15), 8))

    def drop(self):
        for robot, goal in list(self.claims.items())[:1]:
            x, y = (value + self.random.gauss(0, 0.2) for value in (goal.x, goal.y))
            name = record_drop(self.store, robot, goal.id, x, y, 0)
            assert name not in self.dropped
            self.dropped[name] = (x, y)
            del self.claims[robot]

    def give_up(self):
        for robot, goal in list(self.claims.items())[:1]:
            del self.claims[robot]
            mark_unreachable(self.store, robot, goal.id, 0.3)

    def lose_or_restore(self):
        act = self.random.choice(
            [self.store.mark_lost, partial(self.store.apply_heartbeats, [], [])]
        )
        act(self.random.sample(sorted(self.dropped), min(len(self.dropped), 1)))

    def wait(self):
        self.tick(self.random.choice([0.01, 0.2, 20]))
        self.settings["claim_timeout"] = 30
        self.mission.dispatcher.expire_claims(self.now)

    def result(self):
        claimed = {node for node in self.mission.plan.goals if node.state == "claimed"}
        kind = self.random.choice([*self.mission.running, "check"])
        seen = self.mission.running.get(kind)
        self.deliver(kind)
        assert claimed - set(seen.plan.nodes if seen else ()) <= set(self.mission.plan.nodes)

    def crash(self):
        for task in list(self.mission.running.values()):
            self.mission.fail(task)

    def replan(self):
        self.mission.replan()


@pytest.mark.parametrize("seed", range(6))
def test_random_events_keep_the_rules_and_the_mission_still_completes(seed):
    field = RandomMission(seed)
    acts = [field.take, field.drop] * 4 + [field.wait, field.result, field.result] * 6
    acts += [field.give_up, field.lose_or_restore, field.restart, field.new_map]
    acts += [field.new_spec, field.crash, field.replan]
    retired = set()
    for _ in range(400):
        before, field.disk_full = field.mission.plan, field.random.random() < 0.05
        try:
            field.random.choice(acts)()
        except (Refusal, OutputError):
            assert field.mission.plan.nodes == before.nodes
        plan = field.mission.plan
        assert plan_from_json(field.text).nodes == plan.nodes
        assert {node.id: (node.x, node.y) for node in plan.placed} == field.dropped
        holders = [node.robot for node in plan.nodes if node.state == "claimed"]
        assert len(holders) == len(set(holders))
        assert not retired & {node.id for node in plan.goals}
        retired |= {node.id for node in before.nodes} - {node.id for node in plan.nodes}
        assert field.mission.status != "valid" or verify(field.grid, plan).valid
    field.disk_full = False
    field.mission.dispatcher.claims.expire(field.now, timeout=-1)
    field.store.end_mapping()
    for goal in field.settle().goals:
        spots = field.mission.plan.unreachable
        assert all(math.dist((goal.x, goal.y), spot[:2]) >= spot.radius for spot in spots)
    assert len(field.dropped) > 5 and field.mission.status == "valid"
    while field.settle().goals:
        field.place("z")
    with pytest.raises(Refusal, match="every node is deployed"):
        field.claim("z")


def test_a_repair_leaves_the_verdict_to_the_check_which_finds_what_the_verifier_finds():
    bench = MissionBench(hall(), ideal_spec())
    bench.settle()
    while bench.mission.plan.goals:
        bench.place("robot")
    plan = bench.settle()
    bench.store.mark_lost([node.id for node in plan.nodes[:3]])
    mended = pipeline.repair_unverified(bench.grid, bench.mission.plan, bench.options, None)
    assert mended.goals and not mended.valid and verify(bench.grid, mended).valid
    expected = verify(bench.grid, bench.settle())
    assert expected.valid and bench.mission.report(with_links=True).links == expected.links != ()


def test_a_task_reaches_its_worker_whole():
    bench = MissionBench(hall(), ideal_spec(base=(1, 1)))
    bench.settle()
    bench.place("robot", (3, 3))
    task = Task("repair", bench.grid, bench.mission.plan, 7, bench.options, spared=frozenset("a"))
    assert vars(pickle.loads(pickle.dumps(task))) == vars(task)
