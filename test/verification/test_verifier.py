"""The verifier's figures, compared with brute force, and each of its faults."""

from dataclasses import replace

import networkx
import numpy as np
import oracle
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan, Report, verify
from netsynth_ros.site import coverage

UNRESTRICTED = {"clearance": 0, "min_separation": 0, "reach": "anywhere"}
TYPES = [
    {"name": "dome", "sensing_radius": 5, "comm_radius": 7, "cost": 2},
    {"name": "camera", "sensing_radius": 8, "fov": 100, "comm_radius": 4},
]


def plan_of(points, **spec):
    nodes = [Node(id=f"s{i + 1}", x=x, y=y) for i, (x, y) in enumerate(points)]
    return Plan(spec=ideal_spec(**UNRESTRICTED | spec), nodes=nodes)


def codes(report):
    return [fault.code for fault in report.faults]


@pytest.mark.parametrize("seed", range(18))
def test_every_figure_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    free = oracle.random_free(random, 12, blocked=0.12)
    places = random.permutation(np.argwhere(free))[:11, ::-1] + random.random((11, 2))
    spec = ideal_spec(
        **UNRESTRICTED,
        k=2,
        comm_radius=6,
        base=places[0],
        radio=("disk", "line_of_sight", "path_loss")[seed % 3],
        max_dop=(None, 1.5)[seed % 2],
        link_margin=3.0 if seed >= 9 else 0.0,
        node_types=TYPES,
    )
    nodes = [
        Node(id=f"n{i}", x=x, y=y, yaw=random.uniform(-3, 3), type=TYPES[i % 2]["name"])
        for i, (x, y) in enumerate(places[1:])
    ]
    plan = Plan(spec=spec, nodes=nodes)
    report = verify(Grid(np.where(free, 0, 100), 1.0), plan)

    assert report.covered == pytest.approx(oracle.covered(free, plan).sum() / free.sum())
    located = oracle.covered(free, replace(plan, spec=replace(spec, max_dop=spec.max_dop or 2)))
    assert report.good_geometry == pytest.approx(located.sum() / free.sum())
    margins = oracle.links(free, plan)
    assert {(link.a, link.b): link.margin for link in report.links} == pytest.approx(margins)
    assert report.cost == 15

    graph = networkx.Graph()
    graph.add_nodes_from(["base", *(node.id for node in nodes)])
    graph.add_edges_from(margins)
    assert {**report.hops, "base": 0} == networkx.single_source_shortest_path_length(graph, "base")
    assert report.parts == networkx.number_connected_components(graph)
    for node in nodes:
        rest = networkx.node_connected_component(graph, node.id) - {node.id}
        assert (node.id in report.critical_nodes) == (not oracle.is_connected(rest, margins))


def test_a_stored_report_is_not_trusted(draw):
    plan = replace(plan_of([(0, 0)], k=1, sensing_radius=2), report=Report(covered=1.0))
    assert codes(verify(draw("........"), plan)) == ["coverage"]


def test_blind_spots_have_a_place_an_area_and_a_cause(draw):
    grid = draw("...#...#.", resolution=2.0, origin=(10.0, 20.0, 0.0))
    report = verify(grid, plan_of([(13, 21)], k=1, coverage=1))
    assert [(s.x, s.y, s.area) for s in report.blind_spots] == [(21, 21, 12), (27, 21, 4)]
    assert "(21.00, 21.00): seen by 0 of the 1" in report.faults[0].message
    assert report.blind_area == 16


def test_lost_nodes_and_relays_cover_nothing(draw):
    plan = plan_of([(1, 0.5)], k=1)
    assert verify(draw(".."), plan).valid
    for change in ({"state": "lost"}, {"role": "relay"}):
        changed = replace(plan, nodes=[replace(plan.nodes[0], **change)])
        assert verify(draw(".."), changed).covered == 0


def test_placement_and_separation_apply_to_goals_and_not_to_deployed_nodes(draw):
    plan = plan_of([(1, 0.5), (1.1, 0.5), (2.5, 0.5)], k=1, min_separation=0.3)
    report = verify(draw("..#"), plan)
    assert [(f.code, f.nodes) for f in report.faults] == [
        ("placement", ("s3",)),
        ("separation", ("s1", "s2")),
    ]
    deployed = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
    assert verify(draw("..#"), deployed).valid


def test_a_gap_is_named_with_its_ends(draw):
    report = verify(draw("." * 12), plan_of([(2, 0.5), (9, 0.5)], k=1, comm_radius=5))
    assert codes(report) == ["connectivity"]
    assert "gap of 7.00 m" in report.faults[0].message


def test_a_chain_is_connected_but_not_biconnected(draw):
    chain = [(1, 0.5), (3, 0.5), (5, 0.5)]
    assert verify(draw("......"), plan_of(chain, k=1, comm_radius=2)).valid
    report = verify(draw("......"), plan_of(chain, k=1, comm_radius=2, connectivity=2))
    assert report.faults[0].nodes == ("s2",)


def test_a_budget_replaces_the_coverage_target(draw):
    assert verify(draw("." * 30), plan_of([(1, 0.5)], k=1, budget=1)).valid
    assert codes(verify(draw("." * 30), plan_of([(1, 0.5), (2, 0.5)], k=1, budget=1))) == ["budget"]


def test_stock_is_checked(draw):
    spec = ideal_spec(**UNRESTRICTED, k=1, node_types=[{"name": "dome", "stock": 1}])
    nodes = [Node(id=name, x=1, y=0.5, type="dome") for name in "ab"]
    assert codes(verify(draw(".."), Plan(spec=spec, nodes=nodes))) == ["stock"]


def test_a_plan_on_a_map_without_floor_is_never_valid(draw):
    assert codes(verify(draw("??"), plan_of([]))) == ["floor"]


@pytest.mark.parametrize("seed", range(4))
def test_incremental_coverage_equals_coverage_from_scratch(seed):
    random = np.random.default_rng(seed)
    grid = Grid((random.random((40, 50)) < 0.1).astype(np.int8) * 100, 1.0)
    rules = {"fov": (360, 200)[seed % 2], "max_dop": (None, 2)[seed // 2]}
    spec = ideal_spec(sensing_radius=9, clearance=0, reach="anywhere", **rules)

    def node(name):
        x, y, yaw = random.uniform(0, (50, 40, 6))
        return Node(id=name, x=x, y=y, yaw=yaw, state="deployed")

    nodes = [node(f"n{index}") for index in range(80)]
    plans = []
    for step in range(12):
        del nodes[: step % 3]
        nodes += [node(f"m{step}"), replace(nodes[-1], id=f"twin{step}")][: random.integers(3)]
        plans.append(Plan(spec=spec, nodes=nodes))
    incremental = [verify(grid, plan) for plan in plans]
    assert len({report.good_geometry for report in incremental}) > 6
    for plan, report in zip(plans, incremental):
        coverage._cache.clear()
        assert verify(grid, plan) == report
