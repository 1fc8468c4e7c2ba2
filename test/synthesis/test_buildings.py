"""Planning, verifying and repairing buildings, and the limit on hops."""

import itertools
import math
import re
from dataclasses import replace

import networkx
import numpy as np
import pytest
from sites import small_building, three_rooms
from specs import ideal_spec

from netsynth_ros import (
    Building,
    Connection,
    Grid,
    InputError,
    Mask,
    Node,
    Options,
    Plan,
    Spec,
    repair,
    synthesize,
    verify,
)
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.synthesis.proofs.hop_limit import prove_out_of_reach

SPEC = ideal_spec(k=1, sensing_radius=4, base=(1, 1), base_storey="1")
# 15 dB leave 4.27 m of range, which is 1.5 m sideways through a slab.
BARELY = replace(SPEC, radio="path_loss", wall_loss=0, comm_radius=17)
QUICK = Options(work=0.05)


def position(building, node):
    storey = building.storey(node.storey)
    x0, y0, yaw = storey.pose
    xy = complex(x0, y0) + complex(node.x, node.y) * np.exp(1j * yaw)
    return xy.real, xy.imag, storey.elevation


def true_graph(building, plan):
    """The network by brute force, for halls without walls or stairwells."""
    spec, graph = plan.spec, networkx.Graph()
    base = Node(id="b", x=spec.base[0], y=spec.base[1], storey=spec.base_storey or "")
    points = {n.id: position(building, n) for n in plan.live} | {"base": position(building, base)}
    graph.add_nodes_from(points)
    factor = {"disk": 1, "line_of_sight": 0, "path_loss": 10 ** (-spec.storey_loss / 25)}[
        spec.radio
    ]
    for (a, p), (b, q) in itertools.combinations(points.items(), 2):
        if math.dist(p, q) <= spec.comm_radius * factor ** (abs(p[2] - q[2]) / 4) + 1e-7:
            graph.add_edge(a, b)
    return graph


def most_hops(building, plan):
    hops = networkx.shortest_path_length(true_graph(building, plan), "base")
    return max(hops.get(node.id, math.inf) for node in plan.live)


@pytest.mark.parametrize("radio", ["disk", "line_of_sight", "path_loss"])
@pytest.mark.parametrize("seed", range(3))
def test_links_against_brute_force(radio, seed):
    random, building = np.random.default_rng(seed), small_building()
    nodes = [
        Node(id=f"n{n}", x=x, y=y, storey=random.choice(building.names).item())
        for n, (x, y) in enumerate(random.random((30, 2)) * (12, 4))
    ]
    plan = Plan(spec=replace(BARELY, radio=radio, comm_radius=9, storey_loss=4), nodes=nodes)
    found = {frozenset(link[:2]) for link in verify(building, plan).links}
    assert found == set(map(frozenset, true_graph(building, plan).edges))


@pytest.mark.parametrize("method", ["auto", "smc"])
@pytest.mark.parametrize("tolerance", [0, 0.2])
def test_relays_carry_the_network_through_slabs_that_the_radio_barely_passes(method, tolerance):
    building, spec = (
        small_building(),
        replace(BARELY, tolerance=tolerance, node_radius=tolerance / 2),
    )
    plan = synthesize(building, spec, Options(method=method, work=0.2))
    assert plan.valid and most_hops(building, plan) < math.inf and plan.report.nodes <= 10
    assert [bool(storey.uplinks) for storey in plan.report.storeys] == [False, True, True]
    assert "storey top: " in plan.report.summary() and '"storey": "top"' in plan_to_json(plan)
    assert plan_from_json(plan_to_json(plan)).nodes == plan.nodes


def test_goals_straight_above_each_other_do_not_err_alike():
    nodes = [Node(id=f"s{n}", x=2, y=2, storey=storey) for n, storey in enumerate(["1", "01"])]
    building = Building(small_building().storeys[:2])
    spec = replace(SPEC, comm_radius=4, coverage=0.1, tolerance=0.2)  # the storeys are 4 m apart
    lift = Connection(name="lift", stops={"1": (3, 3), "01": (3, 3)})
    report = verify(replace(building, connections=(lift,)), Plan(spec=spec, nodes=nodes))
    assert report.parts == 1 and report.holds == 0 and not report.valid
    assert any("such as s0 to s1, 4.00 m long" in note for note in report.notes)


def test_a_work_budget_gives_the_same_plan_however_the_threads_run():
    first, second = (synthesize(small_building(), BARELY, QUICK).nodes for _ in range(2))
    assert first == second


def test_line_of_sight_passes_only_an_open_stairwell():
    spec = replace(SPEC, radio="line_of_sight")
    shut = synthesize(small_building(), spec, QUICK)
    assert "blocked by a slab" in shut.report.faults[0].message
    assert "0.0% of top can be seen" in shut.report.proofs[0]
    plan = synthesize(small_building(open=True), spec, QUICK)
    places = {node.id: position(small_building(), node)[:2] for node in plan.nodes} | {
        "base": (1, 1)
    }
    ends = [end for storey in plan.report.storeys for link in storey.uplinks for end in link[:2]]
    assert plan.valid and max(math.dist(places[end], (3, 3)) for end in ends) <= 2 + 1e-6


def test_a_link_between_storeys_pays_for_the_walls_of_the_lower_one():
    def margin(walled):
        building, cells = small_building(), np.zeros((8, 24), np.int8)
        cells[:, 10] = 100
        building = building.with_grid(walled, Grid(cells, 0.5)) if walled else building
        spec = replace(BARELY, comm_radius=100, wall_loss=5)
        return (
            verify(building, Plan(spec=spec, nodes=[Node(id="a", x=9, y=1, storey="01")]))
            .links[0]
            .margin
        )

    assert [margin("") - margin(name) for name in ("1", "01")] == pytest.approx([5, 0])


def test_the_floor_is_what_robots_can_reach_through_any_connections():
    cells = np.zeros((8, 24), np.int8)
    cells[:, 12] = 100
    building = small_building().with_grid("1", Grid(cells, 0.5))
    lift = replace(building.connections[0], stops=building.connections[0].stops[:2])
    stairs = Connection(name="stairs", stops={"1": (10, 2), "01": (10, 2)})

    def report(*connections):
        return verify(replace(building, connections=connections), Plan(spec=SPEC))

    assert [storey.floor_area for storey in report(lift).storeys] == [24, 48, 0]
    assert [storey.floor_area for storey in report(stairs, lift).storeys] == [46, 48, 0]
    assert [storey.floor_area for storey in report(stairs).storeys] == [24, 0, 0]
    assert report(lift).warnings[0] == "no robot can reach storey top: no connection leads there"
    assert [(piece.storey, piece.area) for piece in report(lift).left_out] == [
        ("top", 48),
        ("1", 22),
    ]


def test_each_storey_has_its_own_masks_and_meets_the_coverage_on_its_own():
    building, west = small_building(), Mask(np.ones((4, 2), bool), 1.0)
    storeys = (replace(building.storeys[0], keepout=west), replace(building.storeys[1], area=west))
    building = replace(building, storeys=(*storeys, building.storeys[2]))
    plan = synthesize(building, replace(SPEC, coverage=0.8), QUICK)
    assert plan.valid and [storey.floor_area for storey in plan.report.storeys] == [48, 8, 48]
    assert all(node.x >= 2 for node in plan.nodes if node.storey == "1")
    without = replace(plan, nodes=[node for node in plan.nodes if node.storey != "01"])
    assert verify(building, without).faults[0].message.startswith("01: 0.00% of the floor")


def test_a_repair_joins_a_storey_that_a_loss_has_cut_off_and_changes_nothing_else():
    building = small_building()
    plan = synthesize(building, BARELY, QUICK)
    assert repair(building, plan, QUICK).nodes == plan.nodes
    victim = plan.report.storeys[2].uplinks[0].b
    plan = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
    repaired = repair(building, plan, QUICK, lost=[victim])
    assert repaired.valid and most_hops(building, repaired) < math.inf
    assert 1 <= len(repaired.goals) <= 2 and len(repaired.placed) == len(plan.nodes)


def test_a_slab_that_is_measured_to_be_opaque_does_not_get_relays_for_ever():
    building = small_building()
    plan = synthesize(building, BARELY, QUICK)
    for _ in range(6):
        storey_of = {node.id: node.storey for node in plan.nodes} | {"base": "1"}
        missing = [(a, b, False) for a, b, *_ in plan.report.links if storey_of[a] != storey_of[b]]
        nodes = [replace(node, state="deployed") for node in plan.nodes]
        plan = repair(
            building, replace(plan, nodes=nodes, measured=[*plan.measured, *missing]), QUICK
        )
    assert not plan.goals and plan.report.faults[0].code == "connectivity"
    assert plan.report.missing_links


@pytest.mark.parametrize("failed", ["slab", "stairwell"])
def test_a_missing_link_casts_doubt_only_on_the_way_that_it_took(failed):
    building = small_building(open=True)
    pairs = {"stairwell": ((1.5, 3), (4.5, 3)), "slab": ((9, 2), (9, 2))}

    def nodes_on(way, name):
        for storey, xy in zip(["1", "01"], pairs[way]):
            x, y = building.storey(storey).from_building([xy])[0]
            yield Node(id=f"{name}{storey}", x=x, y=y, storey=storey, state="deployed")

    nodes = [*nodes_on(failed, "tried"), *(n for way in pairs for n in nodes_on(way, way))]
    plan = Plan(spec=BARELY, nodes=nodes, measured=[("tried1", "tried01", False)])
    links = {frozenset(link[:2]) for link in verify(building, plan).links}
    assert [way for way in pairs if {f"{way}1", f"{way}01"} not in links] == [failed]


def test_two_connected_storeys_survive_any_one_loss():
    building = small_building()
    plan = synthesize(building, replace(BARELY, connectivity=2), QUICK)
    assert plan.valid and set(networkx.articulation_points(true_graph(building, plan))) <= {"base"}


CORRIDOR = Grid(np.zeros((4, 80), np.int8), 0.5)
ALONG = ideal_spec(k=1, sensing_radius=4, comm_radius=10, coverage=1, base=(0, 1))


@pytest.mark.parametrize("method", ["auto", "smc"])
def test_a_corridor_gets_its_least_hops_and_one_fewer_is_proved_impossible(method):
    options = Options(method=method, work=0.2)
    plan = synthesize(CORRIDOR, replace(ALONG, max_hops=4), options)
    assert plan.valid and most_hops(Building.of(CORRIDOR), plan) == 4
    assert verify(CORRIDOR, replace(plan, spec=replace(ALONG, max_hops=3))).faults[0].code == "hops"
    short = synthesize(CORRIDOR, replace(ALONG, max_hops=3), options)
    assert [fault.code for fault in short.report.faults] == ["coverage"]
    (proof,) = short.report.proofs
    assert "more than 30.0 m from the base" in proof and "needs max_hops 4 or more" in proof


def test_no_sensors_pile_up_at_the_last_hop():
    hall = Grid(np.zeros((40, 160), np.int8), 0.25)
    spec = ideal_spec(
        sensing_radius=4, comm_radius=10, base=(1, 5), tolerance=0.25, node_radius=0.1
    )
    whole = synthesize(hall, spec, QUICK).report
    short = synthesize(hall, replace(spec, max_hops=2), QUICK).report
    assert [fault.code for fault in short.faults] == ["coverage"] and short.covered > 0.45
    assert short.nodes / short.covered < 1.2 * whole.nodes and "was given up" in short.summary()


@pytest.mark.parametrize("seed", range(4))
def test_no_limit_that_a_plan_meets_is_proved_impossible(seed):
    random = np.random.default_rng(seed)
    building, radius = small_building(20), random.uniform(4.5, 9)
    for max_hops in range(1, 9):
        plan = synthesize(building, replace(SPEC, comm_radius=radius, max_hops=max_hops), QUICK)
        if plan.valid:
            break
        assert plan.report.proofs or "nothing proves" in plan.report.summary()
    assert plan.valid and most_hops(building, plan) <= max_hops
    assert not prove_out_of_reach(BuildingSite(building, plan)).proofs


def test_a_limit_that_distance_rules_out_is_said_before_any_plan_with_one_that_works():
    events, spec = [], replace(ALONG, max_hops=2)
    plan = synthesize(
        CORRIDOR,
        spec,
        QUICK,
        on_plan=events.append,
        on_progress=lambda text, _: events.append(text),
    )
    texts = list(itertools.takewhile(lambda event: isinstance(event, str), events))
    assert f"proved: {plan.report.proofs[0]}" in texts and "needs max_hops 4" in texts[1]
    enough = int(re.search(r"with max_hops (\d)", plan.report.summary())[1])
    assert enough <= 5 and synthesize(CORRIDOR, replace(spec, max_hops=enough), QUICK).valid


def test_a_room_that_is_in_range_but_out_of_sight_of_the_last_hop_is_proved_blind():
    cells = np.zeros((40, 80), np.int8)
    cells[2:, 60] = 100  # the door is in the far corner from the base
    spec = ideal_spec(k=1, clearance=0, base=(1, 9), comm_radius=6.5, max_hops=2, sensing_radius=9)
    plan = synthesize(Grid(cells, 0.25), spec, QUICK)
    assert any("under max_hops 2, no plan meets the spec" in p for p in plan.report.proofs)


def test_a_gap_that_no_link_surely_crosses_gets_the_surest_link():
    cells = np.zeros((80, 400), np.int8)
    cells[:, 160:242] = 100  # standing cells are 4.6 m apart, and sure links at most 4.5 m long
    spec = Spec(k=1, radio="disk", comm_radius=5, reach="anywhere", sensing_radius=10)
    assert synthesize(Grid(cells, 0.05), spec, QUICK).valid


def test_a_repair_keeps_to_the_limit_on_hops():
    nodes = [Node(id=f"s{x}", x=x, y=1, state="deployed") for x in (3, 9, 12, 18, 21, 27, 30, 36.5)]
    plan = Plan(spec=replace(ALONG, max_hops=4), nodes=nodes)
    assert verify(CORRIDOR, plan).valid
    repaired = repair(CORRIDOR, plan, QUICK, lost=["s9"])
    assert repaired.valid and most_hops(Building.of(CORRIDOR), repaired) == 4
    assert len(repaired.goals) == 1


@pytest.mark.parametrize(
    ("site", "fields", "cause"),
    [
        (small_building(), {"base_storey": None}, "needs a base and its storey"),
        (small_building(), {"base_storey": "001"}, "unknown base_storey '001'"),
        (small_building(), {"area": Mask(np.ones((2, 2)), 1)}, "for each storey in its file"),
        (CORRIDOR, {}, "the map is a single one"),
        (CORRIDOR, {"base_storey": None, "base": None, "max_hops": 3}, "give a base too"),
    ],
)
def test_a_spec_that_does_not_suit_the_site_is_refused(site, fields, cause):
    with pytest.raises(InputError, match=cause):
        synthesize(site, replace(SPEC, **fields), QUICK)


def test_the_default_radio_passes_one_slab_of_an_ordinary_building_and_loses_by_it():
    building = small_building()
    plan = synthesize(building, Spec(base=(1, 1), base_storey="1"), QUICK)
    level = {node.id: building.level(node.storey) for node in plan.nodes} | {"base": 0}
    through = [link for link in plan.report.links if level[link.a] != level[link.b]]
    assert plan.valid and through and all(4 <= link.length < 4.8 for link in through)


def test_a_storey_that_no_robot_can_reach_is_a_fault_until_reach_is_chosen():
    building = small_building()
    lift = replace(building.connections[0], stops=building.connections[0].stops[:2])
    building, spec = replace(building, connections=(lift,)), Spec(base=(1, 1), base_storey="1")
    plan = synthesize(building, spec, QUICK)
    assert [(f.code, f.message[:4]) for f in plan.report.faults] == [("left_out", "top:")]
    assert verify(building, replace(plan, spec=replace(spec, reach_assumed=False))).valid


@pytest.mark.parametrize("seed", range(3))
def test_a_tight_limit_gets_a_relay_and_no_row_of_sensors(seed):
    rooms = Grid(three_rooms(), 0.05)
    spec = ideal_spec(k=1, base=(2, 2), comm_radius=5, max_hops=2)
    plan = synthesize(rooms, spec, Options(work=0.3, seed=seed))
    assert plan.valid and len(plan.nodes) <= 4 and most_hops(Building.of(rooms), plan) <= 2


@pytest.mark.parametrize("tolerance", [0, 0.25])
def test_a_budget_goes_to_the_storeys_where_it_sees_most(tolerance):
    building = small_building(24)
    closet = replace(building.storeys[0], area=Mask(np.ones((1, 1)), 1.0))
    building = replace(building, storeys=(closet, *building.storeys[1:]))
    plan = synthesize(building, replace(SPEC, budget=4, tolerance=tolerance), QUICK)
    assert plan.valid and len(plan.nodes) == 4 and most_hops(building, plan) < math.inf
    assert "1" not in {node.storey for node in plan.nodes}
    assert plan.report.covered * plan.report.floor_area > 4 * 27  # one sensor sees 30 m² at most


def test_a_repair_keeps_to_a_buildings_budget():
    building = small_building(24)
    plan = synthesize(building, replace(SPEC, budget=6), QUICK)
    for budget in (3, 8):
        changed = repair(building, replace(plan, spec=replace(SPEC, budget=budget)), QUICK)
        assert changed.valid and len(changed.nodes) == budget


@pytest.mark.parametrize(("stock", "is_enough"), [(20, True), (1, False)])
def test_the_storeys_share_one_stock(stock, is_enough):
    kinds = [
        {"name": "wide", "sensing_radius": 7, "stock": 2},
        {"name": "plain", "stock": stock},
    ]
    building = small_building(24)
    plan = synthesize(building, replace(SPEC, node_types=kinds), QUICK)
    brought = plan.report.to_bring
    assert brought["wide"] == 2 and brought["plain"] <= stock and plan.valid == is_enough
    assert most_hops(building, plan) < math.inf


def test_a_budget_combines_with_a_limit_on_hops():
    plan = synthesize(CORRIDOR, replace(ALONG, budget=3, max_hops=2), QUICK)
    assert plan.valid and len(plan.nodes) == 3 and plan.report.covered > 0.5


def test_a_slab_that_no_link_crosses_is_proved_to_cut_a_storey_off():
    report = synthesize(small_building(), replace(SPEC, comm_radius=3.5), QUICK).report
    assert any(proof.startswith("no relays can join") for proof in report.proofs)


def test_a_repair_in_a_building_says_whether_it_adds_the_fewest():
    building = small_building()
    plan = synthesize(building, SPEC, QUICK)
    plan = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
    repaired = repair(building, plan, QUICK, lost=[plan.nodes[-1].id])
    assert repaired.valid and "takes 1 node at least" in repaired.report.proofs[0]
