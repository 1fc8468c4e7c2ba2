from dataclasses import replace

import pytest

from netsynth_ros import InputError, Node, Plan, Report, Spec
from netsynth_ros.deployment.protocol import Refusal
from netsynth_ros.deployment.store.change import Change, change_between
from netsynth_ros.deployment.store.plan_store import PlanStore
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
        return PlanStore(plan_from_json(self.text), self.save)


@pytest.fixture
def disk():
    return Disk(Plan(spec=Spec(), nodes=[Node(id=f"s{n}", x=n, y=0) for n in (1, 2, 3)]))


def by_id(store):
    return {node.id: node for node in store.plan.nodes}


def change(withdrawn=(), added=()):
    return Change(tuple(withdrawn), tuple(added), Report())


def test_a_claim_is_exclusive_renewable_and_expires(disk):
    store = disk.start()
    store.claim("a", "s1", now=0)
    for robot, goal in (("b", "s1"), ("a", "s2"), ("b", "s9")):
        with pytest.raises(Refusal):
            store.claim(robot, goal, now=0)
    store.claim("a", "s1", now=8)
    assert store.record.revision == 1 and not store.expire(now=17, timeout=10)
    assert [node.id for node in store.expire(now=19, timeout=10)] == ["s1"]
    assert store.claim("b", "s1", now=19).robot == "b"
    restarted = disk.start()
    assert not restarted.expire(now=500, timeout=10) and restarted.expire(now=511, timeout=10)


def test_two_drops_for_one_goal_are_two_nodes_however_often_they_are_reported(disk):
    store = disk.start()
    store.claim("a", "s1", 0)
    store.expire(99, 10)
    store.claim("b", "s1", 99)
    assert store.place("b", "s1", 1.1, 0, 0) == "s1"
    assert store.place("a", "s1", 0.9, 0, 0) == "s4"
    store = disk.start()
    assert [store.place(robot, "s1", x, 0, 0) for robot, x in zip("ab", (0.9, 1.1))] == [
        "s4",
        "s1",
    ]
    with pytest.raises(Refusal, match="correct_pose"):
        store.place("c", "s1", 5, 5, 0)
    assert {n.id: n.x for n in store.plan.nodes if n.state == "deployed"} == {"s1": 1.1, "s4": 0.9}


def test_a_further_report_confirms_a_node_or_corrects_its_pose(disk):
    disk.start().place("a", "s1", 1, 0, 0, confirmed=False)
    store = disk.start()
    assert by_id(store)["s1"].state == "lost"
    for x in (1, 1.4):
        store.place("a", "s1", x, 0, 0)
        assert (by_id(disk.start())["s1"].state, by_id(store)["s1"].x) == ("deployed", x)
    with pytest.raises(Refusal, match="recorded as dropped"):
        store.give_back("a", "s1")


def test_a_repeated_report_undoes_no_correction_and_no_loss(disk):
    store = disk.start()
    store.place("a", "s1", 1, 0, 0.5)
    store.correct("s1", 7, 7, None)
    store.mark_lost(["s1"])
    store = disk.start()
    store.place("a", "s1", 1, 0, 0.5)
    assert by_id(store)["s1"] == Node(id="s1", x=7, y=7, yaw=0.5, state="lost", robot="a")
    with pytest.raises(Refusal, match="has not been placed"):
        store.correct("s2", 0, 0, None)


def test_a_withdrawn_goal_can_still_be_reported(disk):
    store = disk.start()
    goal = store.claim("a", "s1", 0)
    store.apply_change(change([goal, by_id(store)["s3"]]), False)
    assert store.place("by hand", "s3", 3, 1, 0) == "s3"
    store = disk.start()
    assert store.place("a", "s1", 1, 1, 0) == "s1" and by_id(store)["s1"].state == "deployed"


def test_a_repair_is_refused_only_if_it_touches_what_has_changed(disk):
    store = disk.start()
    before, new = by_id(store), Node(id="s2", role="relay", x=9, y=9)
    store.claim("a", "s1", 0)
    assert not store.apply_change(change([before["s1"]]), False)
    assert store.apply_change(change([before["s3"]], [replace(before["s3"], x=3.1), new]), False)
    assert [(n.id, n.x) for n in store.plan.nodes] == [
        ("s1", 1),
        ("s2", 2),
        ("s3", 3.1),
        ("r4", 9),
    ]


def test_a_new_plan_keeps_equal_goals_and_reuses_no_id(disk):
    for places in ([2], [2, 7, 2]):
        store = disk.start()
        found = Plan(spec=Spec(), nodes=[Node(id=f"x{n}", x=x, y=0) for n, x in enumerate(places)])
        store.apply_change(change_between(store.plan, found), False)
    assert {n.id: n.x for n in store.plan.nodes} == {"s2": 2, "s4": 7, "s5": 2}


def test_only_claims_leave_the_edition_as_it_is(disk):
    store = disk.start()
    store.claim("a", "s1", 0)
    store.give_back("a", "s1")
    assert store.content_version == 0
    store.place("a", "s1", 1, 0, 0)
    store.mark_lost(["s1"])
    store.set_spec(Spec(k=1))
    assert store.content_version == 3


def test_a_restored_node_withdraws_its_replacement_unless_it_was_written_off(disk):
    store = disk.start()
    for name in ("s1", "s2"):
        store.place("a", name, 0, 0, 0)
    store.mark_lost(["s1"])
    store.mark_lost(["s2"], permanent=True)
    spares = [Node(id="x", x=0, y=0, replaces=name) for name in ("s1", "s2")]
    store.apply_change(change(added=spares), False)
    store.apply_heartbeats([], [], ["s1", "s2"])
    states = {n.id: n.state for n in store.plan.nodes}
    assert states == {"s1": "deployed", "s2": "lost", "s3": "planned", "s5": "planned"}


def test_only_the_holder_can_declare_a_claimed_goal_unreachable(disk):
    store = disk.start()
    store.claim("a", "s1", 0)
    with pytest.raises(Refusal, match="claimed, by 'a'"):
        store.mark_unreachable("b", "s1", 1.5)
    for _ in range(2):
        store.mark_unreachable("a", "s1", 1.5)
    assert store.plan.unreachable == (Spot(1, 0, 1.5),) and list(by_id(store)) == ["s3"]


def test_a_type_cannot_leave_the_spec_while_it_is_deployed():
    nodes = [Node(id="s1", x=0, y=0, type="a", state="deployed"), Node(id="s2", x=1, y=0, type="b")]
    store = Disk(Plan(spec=Spec(node_types=[{"name": "a"}, {"name": "b"}]), nodes=nodes)).start()
    with pytest.raises(InputError, match="must keep 'a'"):
        store.set_spec(Spec())
    store.set_spec(Spec(node_types=[{"name": "a"}]))
    assert list(by_id(store)) == ["s1"]


@pytest.mark.parametrize(
    "record",
    [
        {"revision": -1},
        {"handouts": [["s1"]]},
        {"heard": "s1"},
        {"landmarks": {"free": 1}},
        {"floor": 3},
    ],
)
def test_a_damaged_record_is_refused(record):
    with pytest.raises(InputError, match="damaged"):
        PlanStore(Plan(spec=Spec(), mission=record), print)
