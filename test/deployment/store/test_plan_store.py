from dataclasses import replace

import pytest
from specs import ideal_spec

from netsynth_ros import InputError, Node, Plan, Report
from netsynth_ros.deployment.protocol import ClaimRequest, Refusal
from netsynth_ros.deployment.store.change import Change, change_between
from netsynth_ros.deployment.store.claims import Claims
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import mark_unreachable, record_drop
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
        store = PlanStore(plan_from_json(self.text), self.save)
        store.claims = Claims(store)
        return store


def claim(store, robot, goal, now):
    return store.claims.grant(ClaimRequest(robot), [goal], now, timeout=10)[0]


@pytest.fixture
def disk():
    return Disk(Plan(spec=ideal_spec(), nodes=[Node(id=f"s{n}", x=n, y=0) for n in (1, 2, 3)]))


def by_id(store):
    return {node.id: node for node in store.plan.nodes}


def change(withdrawn=(), added=()):
    return Change(tuple(withdrawn), tuple(added), Report())


def test_a_claim_is_exclusive_renewable_and_expires(disk):
    store = disk.start()
    claim(store, "a", "s1", now=0)
    for robot, goal in (("b", "s1"), ("b", "s9")):
        with pytest.raises(Refusal):
            claim(store, robot, goal, now=0)
    claim(store, "a", "s1", now=8)
    assert store.record.revision == 1 and not store.claims.expire(now=17, timeout=10)
    assert [node.id for node in store.claims.expire(now=19, timeout=10)] == ["s1"]
    assert claim(store, "b", "s1", now=19).robot == "b"
    restarted = disk.start()
    assert not restarted.claims.expire(now=500, timeout=10) and restarted.claims.expire(
        now=511, timeout=10
    )


def test_two_drops_for_one_goal_are_two_nodes_however_often_they_are_reported(disk):
    store = disk.start()
    claim(store, "a", "s1", 0)
    store.claims.expire(99, 10)
    claim(store, "b", "s1", 99)
    assert record_drop(store, "b", "s1", 1.1, 0, 0) == "s1"
    assert record_drop(store, "a", "s1", 0.9, 0, 0) == "s4"
    store = disk.start()
    assert [record_drop(store, robot, "s1", x, 0, 0) for robot, x in zip("ab", (0.9, 1.1))] == [
        "s4",
        "s1",
    ]
    with pytest.raises(Refusal, match="correct_pose"):
        record_drop(store, "c", "s1", 5, 5, 0)
    assert {n.id: n.x for n in store.plan.nodes if n.state == "deployed"} == {"s1": 1.1, "s4": 0.9}


def test_a_further_report_confirms_a_node_or_corrects_its_pose(disk):
    record_drop(disk.start(), "a", "s1", 1, 0, 0, confirmed=False)
    store = disk.start()
    assert by_id(store)["s1"].state == "lost"
    for x in (1, 1.4):
        record_drop(store, "a", "s1", x, 0, 0)
        assert (by_id(disk.start())["s1"].state, by_id(store)["s1"].x) == ("deployed", x)
    with pytest.raises(Refusal, match="recorded as dropped"):
        store.claims.give_back("a", "s1")


def test_a_repeated_report_undoes_no_correction_and_no_loss(disk):
    store = disk.start()
    record_drop(store, "a", "s1", 1, 0, 0.5)
    store.correct("s1", 7, 7, None)
    store.mark_lost(["s1"])
    store = disk.start()
    record_drop(store, "a", "s1", 1, 0, 0.5)
    assert by_id(store)["s1"] == Node(id="s1", x=7, y=7, yaw=0.5, state="lost", robot="a")
    with pytest.raises(Refusal, match="has not been placed"):
        store.correct("s2", 0, 0, None)


def test_a_withdrawn_goal_can_still_be_reported(disk):
    store = disk.start()
    goal = claim(store, "a", "s1", 0)
    store.apply_change(change([goal, by_id(store)["s3"]]), False)
    assert record_drop(store, "by hand", "s3", 3, 1, 0) == "s3"
    store = disk.start()
    assert record_drop(store, "a", "s1", 1, 1, 0) == "s1" and by_id(store)["s1"].state == "deployed"


def test_repeating_an_earlier_report_undoes_no_correction(disk):
    store = disk.start()
    for goal, x in (("s1", 1), ("s2", 2), ("s1", 1.5)):
        record_drop(store, "a", goal, x, 0, 0)
    store.correct("s2", 2.5, 0, None)
    store = disk.start()
    for goal, x in (("s1", 1), ("s2", 2)):
        record_drop(store, "a", goal, x, 0, 0)
    assert [node.x for node in store.plan.nodes[:2]] == [1.5, 2.5]


def test_the_last_reports_of_an_older_state_file_are_still_known_as_repeats():
    node = Node(id="s1", x=7, y=7, state="deployed", robot="a")
    mission = {"last_reports": {"a": ["s1", 1, 0.5]}, "handouts": [["s2", "b", "sensor", "", ""]]}
    store = Disk(Plan(spec=ideal_spec(), nodes=[node], mission=mission)).start()
    record_drop(store, "a", "s1", 1.0, 0.5, 0)
    assert store.plan.nodes == (node,) and record_drop(store, "b", "s2", 3, 3, 0) == "s2"


def test_an_unclaimed_goal_that_was_withdrawn_can_be_reported_after_a_restart():
    nodes = [Node(id="r1", role="relay", x=0, y=0, type="b"), Node(id="s2", x=1, y=0, type="a")]
    disk = Disk(Plan(spec=ideal_spec(node_types=[{"name": "a"}, {"name": "b"}]), nodes=nodes))
    disk.start().apply_change(change(nodes[:1]), False)
    store = disk.start()
    record_drop(store, "by hand", "r1", 4, 4, 0)
    assert by_id(store)["r1"] == replace(nodes[0], x=4, y=4, state="deployed", robot="by hand")
    for never_issued in ("s3", "r2", "s01", "x1", ""):
        with pytest.raises(Refusal, match="has no goal"):
            record_drop(store, "by hand", never_issued, 0, 0, 0)


def test_a_claimed_goal_that_a_repair_moves_gets_a_new_id(disk):
    store = disk.start()
    goal = claim(store, "a", "s1", 0)
    (added,) = store.apply_change(change([goal], [replace(goal, x=9)]), False).added
    assert (added.id, added.state) == ("s4", "planned")


def test_a_repair_is_refused_only_if_it_touches_what_has_changed(disk):
    store = disk.start()
    before, new = by_id(store), Node(id="s2", role="relay", x=9, y=9)
    claim(store, "a", "s1", 0)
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
        found = Plan(
            spec=ideal_spec(), nodes=[Node(id=f"x{n}", x=x, y=0) for n, x in enumerate(places)]
        )
        store.apply_change(change_between(store.plan, found), False)
    assert {n.id: n.x for n in store.plan.nodes} == {"s2": 2, "s4": 7, "s5": 2}


def test_only_claims_leave_the_edition_as_it_is(disk):
    store = disk.start()
    claim(store, "a", "s1", 0)
    store.claims.give_back("a", "s1")
    assert store.content_version == 0
    record_drop(store, "a", "s1", 1, 0, 0)
    store.mark_lost(["s1"])
    store.set_spec(ideal_spec(k=1))
    assert store.content_version == 3


def test_a_restored_node_withdraws_its_replacement_unless_it_was_written_off(disk):
    store = disk.start()
    for name in ("s1", "s2"):
        record_drop(store, "a", name, 0, 0, 0)
    store.mark_lost(["s1"])
    store.mark_lost(["s2"], permanent=True)
    spares = [Node(id="x", x=0, y=0, replaces=name) for name in ("s1", "s2")]
    store.apply_change(change(added=spares), False)
    store.apply_heartbeats([], [], ["s1", "s2"])
    states = {n.id: n.state for n in store.plan.nodes}
    assert states == {"s1": "deployed", "s2": "lost", "s3": "planned", "s5": "planned"}


def test_only_the_holder_can_declare_a_claimed_goal_unreachable(disk):
    store = disk.start()
    claim(store, "a", "s1", 0)
    with pytest.raises(Refusal, match="claimed, by 'a'"):
        mark_unreachable(store, "b", "s1", 1.5)
    for _ in range(2):
        mark_unreachable(store, "a", "s1", 1.5)
    assert store.plan.unreachable == (Spot(1, 0, 1.5),) and list(by_id(store)) == ["s3"]


def test_a_type_cannot_leave_the_spec_while_it_is_deployed():
    nodes = [Node(id="s1", x=0, y=0, type="a", state="deployed"), Node(id="s2", x=1, y=0, type="b")]
    store = Disk(
        Plan(spec=ideal_spec(node_types=[{"name": "a"}, {"name": "b"}]), nodes=nodes)
    ).start()
    with pytest.raises(InputError, match="must keep 'a'"):
        store.set_spec(ideal_spec())
    store.set_spec(ideal_spec(node_types=[{"name": "a"}]))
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
        PlanStore(Plan(spec=ideal_spec(), mission=record), print)
