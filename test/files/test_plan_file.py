import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import (
    Grid,
    InputError,
    Mask,
    Node,
    NodeType,
    Plan,
    Spec,
    load_plan,
    save_map,
    save_plan,
    verify,
)
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json

FIXTURE = Path(__file__).with_name("format_1.json")  # never edit it: old files must always open
TEXT = FIXTURE.read_text(encoding="utf-8")
PLAN = Plan(
    spec=ideal_spec(
        k=2,
        sensing_radius=5,
        comm_radius=8,
        coverage=0.9,
        clearance=0.2,
        min_separation=0.4,
        base=(-1, 2.5),
        reach="anywhere",
        occupied_threshold=65,
        speck_area=0,  # the file has no such field
        max_dop=3,
        budget=20,
        radio="path_loss",
        path_loss_exponent=3,
        wall_loss=6,
        connectivity=2,
        area=Mask(np.array([[1, 1, 0], [0, 1, 1]]), 4, (-2, 0, 0.5)),
        fov=120,
        node_types=(
            NodeType(name="camera", fov=90, cost=3, stock=4),
            NodeType(name="repeater", sensing_radius=0, comm_radius=20),
        ),
    ),
    frame_id="site/map",
    nodes=(
        Node(id="s1", x=1.5, y=2, yaw=0.5, type="camera", state="deployed", robot="rover"),
        Node(id="s2", x=3, y=2, type="camera", state="lost"),
        Node(id="r3", role="relay", x=2, y=4, type="repeater", state="claimed", robot="rover"),
        Node(id="s5", x=3.5, y=2.25, type="camera", replaces="s2"),
    ),
    unreachable=((6, 1, 0.75),),
    next_id=9,
    mission={"revision": 7},
)


def test_format_1_opens():
    assert load_plan(FIXTURE) == PLAN


def test_a_saved_plan_loads_exactly(tmp_path):
    odd = Node(id='"é\n\udc80//', x=0.1 + 0.2, y=-1e-17, type="camera")
    plan = replace(PLAN, nodes=(*PLAN.nodes, odd), robots={"a": (1.0, -2.5)})
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == plan


def test_the_file_is_strict_json_with_every_field_and_a_node_on_each_line():
    report = verify(Grid(np.zeros((6, 8), np.int8), 1.0), PLAN)
    text = plan_to_json(replace(PLAN, report=replace(report, lower_bound=float("inf"))))
    values = json.loads(text, parse_constant=pytest.fail)
    assert values["format"] == 3
    assert list(values["spec"]) == list(vars(PLAN.spec))
    assert ["s1", "r3"] in values["links"]
    assert len(values["report"]["link_margins"]) == len(values["links"]) == len(report.links)
    assert values["report"]["hops"]["s1"] == 1
    lines = [line.strip(" ,") for line in text.splitlines() if '"role"' in line]
    assert [json.loads(line) for line in lines] == values["nodes"]


@pytest.mark.parametrize(
    "edited",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace('"x": 1.5', '"x": "15e-1"').replace('"k": 2', '"k": 2.0').encode(),
        TEXT.replace('"deployed"', '"Deployed "').encode(),
        TEXT.replace('"replaces": "s2"}', '"replaces": "s2"}, // moved\n/* , */').encode(),
        json.dumps(json.loads(TEXT) | {"links": "nonsense", "report": {"valid": True}}).encode(),
    ],
    ids=["bom", "utf-16", "crlf", "numbers", "case", "comma and comments", "derived parts"],
)
def test_hand_edits_give_the_same_plan(tmp_path, edited):
    (tmp_path / "plan.json").write_bytes(edited)
    assert load_plan(tmp_path / "plan.json") == PLAN


def test_a_mask_may_be_a_path_relative_to_the_plan(tmp_path):
    save_map(Grid(np.array([[0, 100]]), 2.0), tmp_path / "mask.yaml")
    (tmp_path / "plan.json").write_text('{"spec": {"keepout": "mask.yaml"}, "nodes": []}')
    assert load_plan(tmp_path / "plan.json").spec.keepout == Mask(np.array([[0, 1]]), 2.0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 4, "novel": 0', "format 4; this version reads 1 to 3: upgrade"),
        ('"next_id"', '"nextid"', "did you mean 'next_id'"),
        ('"comm_radius": 8', '"com_radius": 8', "did you mean 'comm_radius'"),
        ('"yaw": 0.5', '"yaww": 0.5', "node number 1 key 'yaww'; did you mean 'yaw'"),
        ('"deployed"', '"deploid"', "did you mean 'deployed'"),
        ('"x": 1.5', '"x": 1.5, "x": 2', "'x' is given twice"),
        ('"x": 1.5', '"x": NaN', "x of node s1 must be a finite"),
        ('"x": 1.5', '"x": 1,5', r"line \d+, column \d+: not valid JSON"),
        ('"x": 1.5, ', "", "node number 1 has no 'x'"),
        ('"id": "s2"', '"id": "s1"', "two nodes have the id"),
        ('"robot": "rover"', '"robot": []', "robot must be text"),
        ('"radius": 0.75', '"radius": -1', "must be 0 or more"),
        ('"width": 3', '"width": 30', "area: the stored bits"),
        ('"width": 3', '"width": 3000000', "the limits are"),
        (TEXT, TEXT[:900], "not valid JSON"),
        (TEXT, "[" * 100_000, "not valid JSON"),
        (TEXT, "[]", "not a plan"),
        (TEXT, "{}", "no 'spec'"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_plans_are_refused_with_their_cause(old, new, cause):
    assert old in TEXT
    with pytest.raises(InputError, match=cause):
        plan_from_json(TEXT.replace(old, new))


@pytest.mark.parametrize("name", ["area", "keepout", "node_types"])
def test_a_plan_from_a_message_may_name_no_file(name):
    values = json.loads(TEXT)
    values["spec"][name] = "private.yaml"
    with pytest.raises(InputError, match=f"{name} must be embedded in the plan"):
        plan_from_json(json.dumps(values))


def test_a_wrong_value_anywhere_is_refused_or_survives_a_round_trip():
    def damaged(tree):
        """Yield copies of the JSON data in which one value has been replaced."""
        yield from (None, True, -1, 1e300, "x", [], [[1]], {}, {"a": 1})
        if isinstance(tree, dict):
            for key in tree.keys() - {"report", "links"}:
                yield from (tree | {key: value} for value in damaged(tree[key]))
        elif isinstance(tree, list) and tree:
            yield from ([value, *tree[1:]] for value in damaged(tree[0]))

    refused = 0
    for values in damaged(json.loads(TEXT)):
        try:
            plan = plan_from_json(json.dumps(values))
        except InputError:
            refused += 1
        else:
            assert plan_from_json(plan_to_json(plan)) == plan
    assert refused > 300


@pytest.mark.parametrize("version", [{}, {"format": 1}, {"format": 2}])
def test_a_field_that_an_earlier_file_omits_means_what_it_did_then(version):
    plan = plan_from_json(json.dumps({**version, "spec": {"k": 2}, "nodes": []}))
    sizes = {"speck_area": 0, "target_radius": 0, "node_radius": 0, "tolerance": 0}
    radio = {"radio": "disk", "thickness_loss": 0, "storey_loss": 15}
    assert plan.spec == Spec(k=2, reach="base", **sizes, **radio)
    assert plan_from_json(plan_to_json(plan)).spec == plan.spec


def test_a_field_that_a_new_file_omits_has_its_default():
    plan = plan_from_json('{"format": 3, "spec": {"k": 2}, "nodes": []}')
    assert plan.spec == Spec(k=2) == plan_from_json(plan_to_json(plan)).spec
    assert plan.spec.reach_assumed
