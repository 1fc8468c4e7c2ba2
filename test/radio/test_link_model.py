"""How measured links override the model, as the verifier and a repair see it."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, repair, verify
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.files.plan_file import load_plan_with_spec, plan_from_json, plan_to_json

HALL = Grid(np.zeros((16, 80), np.int8), 0.25)
SPEC = ideal_spec(k=1, sensing_radius=30, comm_radius=6, base=(1, 2))


def deployed_at(*xs, measured=(), spec=SPEC):
    """Return a plan with sensors deployed along the middle of the hall."""
    nodes = [Node(id=f"s{i}", x=x, y=2, state="deployed") for i, x in enumerate(xs, 1)]
    return Plan(spec=spec, nodes=nodes, measured=measured)


def test_a_missing_link_splits_the_network_and_leads_to_a_clearly_stronger_relay():
    plan = deployed_at(6, 11, measured=[("s1", "s2", False)])
    report = verify(HALL, plan)
    assert "measured as no link" in report.faults[0].message
    assert report.missing_links == (("s1", "s2"),)
    repaired = repair(HALL, plan, Options(work=0.1))
    (relay,) = repaired.goals
    assert repaired.valid and math.dist((relay.x, relay.y), (11, 2)) < 5 * 10 ** (-5 / 30) + 1e-6


def test_relays_do_not_pile_up_where_the_base_cannot_hear_them():
    plan = deployed_at(6, measured=[("base", "s1", False)])
    for _ in range(4):
        plan = repair(HALL, plan, Options(work=0.05))
        nearest = min(plan.goals, key=lambda goal: math.dist((goal.x, goal.y), SPEC.base))
        if math.dist((nearest.x, nearest.y), SPEC.base) < 2:  # This base hears only within 2 m.
            break
        nodes = [*plan.placed, replace(nearest, state="deployed")]
        plan = replace(plan, nodes=nodes, measured=[*plan.measured, ("base", nearest.id, False)])
    assert math.dist((nearest.x, nearest.y), SPEC.base) < 2


def test_a_measured_link_beyond_the_models_range_joins_the_network():
    assert not verify(HALL, deployed_at(6, 14)).valid
    report = verify(HALL, deployed_at(6, 14, measured=[("s2", "s1", True, 7.5)]))
    assert report.valid and report.measured_links == (("s1", "s2"),)
    assert {link[:2]: link.margin for link in report.links}["s1", "s2"] == 7.5


@pytest.mark.parametrize(("margin", "valid"), [(2.9, False), (3.1, True), (None, True)])
def test_a_measured_link_needs_the_margin_too(margin, valid):
    plan = deployed_at(
        3, 6, measured=[("s1", "s2", True, margin)], spec=replace(SPEC, link_margin=3)
    )
    assert verify(HALL, plan).valid == valid


def test_a_measurement_of_a_goal_is_ignored_with_a_note():
    plan = deployed_at(6, 11, measured=[("s1", "s2", False)])
    plan = replace(plan, nodes=[plan.nodes[0], replace(plan.nodes[1], state="planned")])
    report = verify(HALL, plan)
    assert report.valid and any("1 ignored" in note for note in report.notes)


def test_measurements_survive_saving_and_loading():
    plan = deployed_at(6, 11, measured=[("s1", "s2", False), ("base", "s1", True, 4.5)])
    assert plan_from_json(plan_to_json(plan)).measured == plan.measured


def test_a_measurement_holds_only_where_it_was_made(tmp_path):
    plan = deployed_at(6, measured=[("base", "s1", True, 9.0)])
    near, far = (replace(SPEC, base=(x, 2)) for x in (1.3, 19))
    assert verify(HALL, replace(plan, spec=near)).measured_links
    moved_node = replace(plan, nodes=[replace(plan.nodes[0], x=19)])
    for moved in (replace(plan, spec=far), moved_node, plan_from_json(plan_to_json(moved_node))):
        report = verify(HALL, moved)
        assert not report.valid and any("an end has moved" in note for note in report.notes)

    # An older file does not say where its links were measured.
    path = tmp_path / "plan.json"
    path.write_text(re.sub(r', "at": .*\]\]', "", plan_to_json(plan)))
    assert '"at"' not in path.read_text()
    assert not verify(HALL, load_plan_with_spec(path, lambda spec: far)).valid


def test_a_mission_forgets_the_links_of_a_base_that_has_moved():
    plan = deployed_at(6, 11, measured=[("base", "s1", True), ("s1", "s2", True)])
    store = PlanStore(plan, save=lambda plan: None)
    store.correct("base", 19, 2, None)
    assert [link[:2] for link in store.plan.measured] == [("s1", "s2")]
