from dataclasses import replace

import numpy as np
import pytest
from sites import small_building
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, load_map, synthesize, verify
from netsynth_ros.web.coverage_now import live_tables
from netsynth_ros.web.feed import Feed


def test_only_deployed_sensors_with_a_path_to_the_base_cover_now():
    grid = Grid(np.zeros((8, 48), np.int8), 0.5)
    states = ("deployed", "claimed", "deployed")
    nodes = [Node(id=f"s{n}", x=4 + 8 * n, y=2, state=state) for n, state in enumerate(states)]
    plan = Plan(spec=ideal_spec(k=1, sensing_radius=5, comm_radius=9, base=(1, 1)), nodes=nodes)
    now = live_tables(grid, plan)["now"]
    first = 100 * verify(grid, replace(plan, nodes=nodes[:1])).covered
    assert now["covered"] == pytest.approx(first, abs=0.1) and 30 < first < 40
    assert now["planned"] == 100 and now["cut_off"] == ["s2"]


def test_each_storey_has_its_own_figure():
    building = small_building()
    spec = ideal_spec(k=1, sensing_radius=4, comm_radius=8, base=(1, 1), base_storey="1")
    plan = synthesize(building, spec, Options(work=0.02))
    nodes = [replace(n, state="deployed") if n.storey == "1" else n for n in plan.nodes]
    tables = live_tables(building, replace(plan, nodes=nodes))
    lowest = 100 * plan.report.storeys[0].covered
    now = [row["now"] for row in tables["storeys"].values()]
    assert now == pytest.approx([lowest, 0, 0], abs=0.1)
    assert tables["now"]["covered"] == pytest.approx(lowest / 3, abs=0.1)


def test_a_placement_in_the_hospital_takes_less_than_10_kb(shared):
    grid, feed = load_map(shared / "maps/aws_hospital/hospital.yaml"), Feed()
    plan = synthesize(grid, ideal_spec(), Options(work=0.05))
    nodes = [replace(n, state="deployed") if i % 2 else n for i, n in enumerate(plan.nodes)]
    feed.update(live_tables(grid, replace(plan, nodes=nodes)))
    cursor, nodes[0] = feed.cursor, replace(nodes[0], state="deployed", x=nodes[0].x + 0.1)
    feed.update(live_tables(grid, replace(plan, nodes=nodes)))
    assert 500 < len(feed.changes_since(cursor)) < 10_000 < len(feed.changes_since(""))
