import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, InputError, Mask, Node, Plan, verify
from netsynth_ros.files.plan_file import plan_to_json


def test_ids_are_unique_and_next_id_is_above_them_all():
    node = Node(id="r7", x=0, y=0)
    assert Plan(spec=ideal_spec(), nodes=[node]).next_id == 8
    with pytest.raises(InputError, match="two nodes have the id 'r7'"):
        Plan(spec=ideal_spec(), nodes=[node, node])


def test_a_report_holds_only_for_what_it_checked():
    nodes = [Node(id=f"s{n}", x=2.0 + n, y=2) for n in range(2)]
    plan = Plan(spec=ideal_spec(k=2), nodes=nodes)
    plan = replace(plan, report=verify(Grid(np.zeros((4, 5), np.int8), 1.0), plan))
    assert plan.valid and pickle.loads(pickle.dumps(plan)).valid
    first, second = nodes
    for change in (
        {"nodes": [first]},
        {"nodes": [first, replace(second, x=3.001)]},
        {"nodes": [first, replace(second, state="lost")]},
        {"nodes": [first, replace(second, role="relay")]},
        {"spec": replace(plan.spec, k=3)},
        {"spec": replace(plan.spec, keepout=Mask(np.ones((9, 9)), 1.0))},
        {"unreachable": [(2, 2, 1)]},
    ):
        changed = replace(plan, **change)
        assert not changed.valid and not json.loads(plan_to_json(changed))["report"]
    for change in (
        {"nodes": [first, replace(second, state="claimed", robot="a")]},
        {"spec": replace(plan.spec, datum=(48, 11, 0))},
        {"mission": {"id": "a"}, "next_id": 9},
    ):
        assert replace(plan, **change).valid
