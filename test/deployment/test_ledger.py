import math
import random
from dataclasses import replace

import numpy as np
import pytest

from netsynth_ros import Grid, InputError, Node, Options, Plan, Report, Spec, synthesize, verify
from netsynth_ros.deployment import jobs
from netsynth_ros.deployment.change import Change, goals
from netsynth_ros.deployment.ledger import Ledger, Refusal
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.model.plan import Spot


class Disk:
    def __init__(self, plan):
        self.text, self.full = plan_to_json(plan), False

    def save(self, plan):
        if self.full:
            raise OSError("full")
        self.text = plan_to_json(plan)

    def start(self):
        return Ledger(plan_from_json(self.text), self.save)


@pytest.fixture
def disk():
    return Disk(Plan(spec=Spec(), nodes=[Node(id=f"s{n}", x=n, y=0) for n in (1, 2, 3)]))


def by_id(ledger):
    return {node.id: node for node in ledger.plan.nodes}


def change(withdrawn=(), added=()):
    return Change(tuple(withdrawn), tuple(added), Report())


def test_a_claim_is_exclusive_renewable_and_expires(disk):
    ledger = disk.start()
    ledger.claim("a", "s1", now=0)
    for robot, goal in (("b", "s1"), ("a", "s2"), ("b", "s9")):
        with pytest.raises(Refusal):
            ledger.claim(robot, goal, now=0)
    ledger.claim("a", "s1", now=8)
    assert ledger.record.revision == 1 and not ledger.expire(now=17, timeout=10)
    assert [node.id for node in ledger.expire(now=19, timeout=10)] == ["s1"]
    assert ledger.claim("b", "s1", now=19).robot == "b"
    restarted = disk.start()
    assert not restarted.expire(now=500, timeout=10) and restarted.expire(now=511, timeout=10)


def test_two_drops_for_one_goal_are_two_nodes_however_often_they_are_reported(disk):
    ledger = disk.start()
    ledger.claim("a", "s1", 0)
    ledger.expire(99, 10)
    ledger.claim("b", "s1", 99)
    assert ledger.place("b", "s1", 1.1, 0, 0) == "s1"
    assert ledger.place("a", "s1", 0.9, 0, 0) == "s4"
    ledger = disk.start()
    assert [ledger.place(robot, "s1", 5, 5, 0) for robot in "ab"] == ["s4", "s1"]
    with pytest.raises(Refusal, match="never moves"):
        ledger.place("c", "s1", 5, 5, 0)
    assert {n.id: n.x for n in ledger.plan.nodes if n.state == "deployed"} == {"s1": 1.1, "s4": 0.9}


def test_a_withdrawn_goal_can_still_be_reported(disk):
    ledger = disk.start()
    goal = ledger.claim("a", "s1", 0)
    ledger.adopt(change([goal, by_id(ledger)["s3"]]), ledger.record.revision)
    assert ledger.place("by hand", "s3", 3, 1, 0) == "s3"
    ledger = disk.start()
    assert ledger.place("a", "s1", 1, 1, 0) == "s1" and by_id(ledger)["s1"].state == "deployed"


def test_a_repair_is_refused_only_if_it_touches_what_has_changed(disk):
    ledger = disk.start()
    before, new = by_id(ledger), Node(id="s2", role="relay", x=9, y=9)
    ledger.claim("a", "s1", 0)
    with pytest.raises(Refusal, match="s1 was claimed"):
        ledger.adopt(change([before["s1"]]), 0)
    ledger.adopt(change([before["s3"]], [replace(before["s3"], x=3.1), new]), 0)
    assert [(n.id, n.x) for n in ledger.plan.nodes] == [
        ("s1", 1),
        ("s2", 2),
        ("s3", 3.1),
        ("r4", 9),
    ]
    with pytest.raises(Refusal, match="changed since"):
        ledger.adopt(change(added=[new]), 0)


def test_a_replan_keeps_equal_goals_and_reuses_no_id(disk):
    ledger = disk.start()
    ledger.replan([Node(id="s1", x=2, y=0)])
    ledger = disk.start()
    ledger.replan([Node(id="s1", x=2, y=0), Node(id="s2", x=7, y=0)])
    assert {n.id: n.x for n in ledger.plan.nodes} == {"s2": 2, "s4": 7}


def test_a_restored_node_withdraws_its_replacement_unless_it_was_written_off(disk):
    ledger = disk.start()
    for name in ("s1", "s2"):
        ledger.place("a", name, 0, 0, 0)
    ledger.lose(["s1"])
    ledger.lose(["s2"], permanent=True)
    spares = [Node(id="x", x=0, y=0, replaces=name) for name in ("s1", "s2")]
    ledger.adopt(change(added=spares), ledger.record.revision)
    ledger.restore(["s1", "s2"])
    states = {n.id: n.state for n in ledger.plan.nodes}
    assert states == {"s1": "deployed", "s2": "lost", "s3": "planned", "s5": "planned"}


def test_only_the_holder_can_declare_a_claimed_goal_unreachable(disk):
    ledger = disk.start()
    ledger.claim("a", "s1", 0)
    ledger.avoid("b", "s1", 1.5)
    assert not ledger.plan.unreachable
    for _ in range(2):
        ledger.avoid("a", "s1", 1.5)
    assert ledger.plan.unreachable == (Spot(1, 0, 1.5),) and list(by_id(ledger)) == ["s3"]


def test_a_type_cannot_leave_the_spec_while_it_is_deployed():
    nodes = [Node(id="s1", x=0, y=0, type="a", state="deployed"), Node(id="s2", x=1, y=0, type="b")]
    ledger = Disk(Plan(spec=Spec(node_types=[{"name": "a"}, {"name": "b"}]), nodes=nodes)).start()
    with pytest.raises(InputError, match="must keep 'a'"):
        ledger.set_spec(Spec())
    ledger.set_spec(Spec(node_types=[{"name": "a"}]))
    assert list(by_id(ledger)) == ["s1"]


@pytest.mark.parametrize(
    "record",
    [{"revision": -1}, {"handouts": [["s1"]]}, {"heard": "s1"}, {"landmarks": {"free": 1}}],
)
def test_a_damaged_record_is_refused(record):
    with pytest.raises(InputError, match="damaged"):
        Ledger(Plan(spec=Spec(), mission=record), print)


class Field:
    """Robots, faults and a repair node that lags, acting at random on one mission."""

    SPEC = Spec(k=2, sensing_radius=4, comm_radius=5, coverage=0.95, base=(1, 1))
    OPTIONS = Options(work=0.02)

    def __init__(self, seed):
        self.random, self.now = random.Random(seed), 0
        self.change_map()
        self.disk = Disk(synthesize(self.grid, self.SPEC, self.OPTIONS))
        self.ledger = self.disk.start()
        self.errands, self.dropped, self.proposal = {}, {}, None

    def change_map(self):
        cells = np.zeros((24, self.random.randrange(40, 60)), np.int8)
        cells[: self.random.randrange(14), self.random.randrange(10, 36)] = 100
        self.grid = Grid(cells, 0.4, (self.random.uniform(-0.2, 0.2), 0, 0))

    def claim(self):
        robot = self.random.choice("abc")
        routes = jobs.assess(self.grid, self.ledger.plan, cancel=None, tell=None).routes
        goal = self.ledger.claim_of(robot) or routes.next_goal(self.ledger.plan, None)
        if goal and robot not in self.errands:
            self.errands[robot] = self.ledger.claim(robot, goal.id, self.now)

    def place(self):
        for robot, goal in list(self.errands.items())[:1]:
            x, y = (value + self.random.gauss(0, 0.2) for value in (goal.x, goal.y))
            name = self.ledger.place(robot, goal.id, x, y, 0)
            assert name not in self.dropped and self.ledger.place(robot, goal.id, x, y, 0) == name
            self.dropped[name] = (x, y)
            del self.errands[robot]

    def give_up(self):
        for robot, goal in list(self.errands.items())[:1]:
            self.ledger.avoid(robot, goal.id, 0.3)
            del self.errands[robot]

    def lose_or_restore(self):
        if self.dropped:
            act = self.random.choice([self.ledger.lose, self.ledger.restore])
            act([self.random.choice(sorted(self.dropped))])

    def wait(self):
        self.now += self.random.choice([1, 20])
        self.ledger.expire(self.now, 10)

    def restart(self):
        self.ledger = self.disk.start()

    def compute_repair(self):
        plan, revision = self.ledger.plan, self.ledger.record.revision
        self.proposal = (
            jobs.mend(self.grid, plan, self.OPTIONS, cancel=None, tell=None),
            revision,
            plan,
        )

    def propose(self):
        if self.proposal:
            change, revision, seen = self.proposal
            claimed_since = {n for n in goals(self.ledger.plan) if n.robot} - set(seen.nodes)
            self.ledger.adopt(change, revision)
            assert claimed_since <= set(self.ledger.plan.nodes)
            self.proposal = None


@pytest.mark.parametrize("seed", range(4))
def test_random_sequences_keep_the_rules(seed):
    field = Field(seed)
    acts = [field.claim, field.place, field.compute_repair, field.propose] * 3
    acts += [field.give_up, field.lose_or_restore, field.wait, field.restart, field.change_map]
    retired = set()
    for _ in range(200):
        before, field.disk.full = field.ledger.plan, field.random.random() < 0.05
        try:
            field.random.choice(acts)()
        except (Refusal, OSError):
            assert field.ledger.plan == before
        nodes = field.ledger.plan.nodes
        assert plan_from_json(field.disk.text).nodes == nodes
        assert {n.id: (n.x, n.y) for n in nodes if n.state in ("deployed", "lost")} == field.dropped
        holders = [node.robot for node in nodes if node.state == "claimed"]
        assert len(holders) == len(set(holders))
        assert not retired & {node.id for node in goals(field.ledger.plan)}
        retired |= {node.id for node in before.nodes} - {node.id for node in nodes}
    field.disk.full = False
    field.compute_repair()
    field.propose()
    assert verify(field.grid, field.ledger.plan).valid and len(field.dropped) > 5
    for goal in goals(field.ledger.plan):
        spots = field.ledger.plan.unreachable
        assert all(math.dist((goal.x, goal.y), spot[:2]) >= spot.radius for spot in spots)
