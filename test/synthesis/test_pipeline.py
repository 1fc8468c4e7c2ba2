"""`synthesize` from end to end, checked against a brute-force oracle and known optima."""

import threading
import time
from dataclasses import asdict, replace

import numpy as np
import oracle
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Options, load_map, repair, synthesize, verify

# The paper's model: all free cells are floor, and nodes and robots are points.
PAPER = {"coverage": 1, "clearance": 0, "min_separation": 0, "reach": "anywhere"}
QUICK = Options(work=0.3)
TYPES = [
    {"name": "dome", "sensing_radius": 5, "comm_radius": 6, "cost": 3, "stock": 4},
    {"name": "camera", "sensing_radius": 7, "fov": 100, "comm_radius": 4, "cost": 2},
    {"name": "repeater", "sensing_radius": 0, "comm_radius": 8, "cost": 1},
]
SPEC_VARIANTS = {
    "plain": {},
    "short radio": {"comm_radius": 2.5, "base": (0.5, 0.5)},
    "partial": {"coverage": 0.8, "k": 3},
    "locating": {"max_dop": 1.6, "coverage": 0.9},
    "budget": {"budget": 5, "comm_radius": 3},
    "resilient budget": {"budget": 6, "comm_radius": 3, "connectivity": 2},
    "line of sight": {"radio": "line_of_sight"},
    "path loss": {"radio": "path_loss", "comm_radius": 4},
    "margin": {"comm_radius": 5, "link_margin": 6},
    "margin through walls": {"radio": "path_loss", "comm_radius": 6, "link_margin": 4},
    "resilient": {"connectivity": 2, "comm_radius": 3, "base": (0.5, 0.5)},
    "cameras": {"fov": 120, "coverage": 0.95},
    "types": {"node_types": TYPES},
    "combined": {
        "node_types": TYPES,
        "max_dop": 2.5,
        "radio": "path_loss",
        "connectivity": 2,
        "coverage": 0.9,
    },
}


def hall(height, width):
    return Grid(np.zeros((height, width), np.int8), 1.0)


def cluttered(seed):
    """Return the free mask and the grid of a small map with random obstacles."""
    free = np.random.default_rng(seed).random((11, 15)) > 0.08
    free[:2, :2] = True
    return free, Grid(np.where(free, 0, 100), 1.0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", SPEC_VARIANTS)
def test_plans_and_their_repairs_keep_every_rule_by_brute_force(variant, seed):
    free, grid = cluttered(seed)
    spec = ideal_spec(
        **PAPER | {"k": 2, "sensing_radius": 5, "min_separation": 0.5} | SPEC_VARIANTS[variant]
    )
    plan = synthesize(grid, spec, replace(QUICK, seed=seed))
    assert plan.valid, plan.report.summary()
    assert oracle.broken_rules(free, plan) == []
    assert spec.budget or 0 < plan.report.lower_bound <= plan.report.cost

    deployed = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
    repaired = repair(grid, deployed, QUICK, lost=[node.id for node in plan.nodes[:2]])
    assert repaired.valid, repaired.report.summary()
    assert oracle.broken_rules(free, repaired) == []
    assert len(repaired.live) <= len(plan.nodes)


@pytest.mark.parametrize(
    ("size", "spec", "fewest"),
    [
        ((6, 8), {"k": 3, "sensing_radius": 5}, 3),  # only from the very centre
        ((6, 32), {"k": 1, "sensing_radius": 5}, 4),  # each spans 8 of the length, and no more
        ((6, 16), {"k": 1, "sensing_radius": 5, "comm_radius": 4}, 3),  # and a relay between
        ((6, 16), {"k": 1, "sensing_radius": 5, "comm_radius": 8, "connectivity": 2}, 2),
        ((3, 4), {"k": 1, "sensing_radius": 5, "fov": 90}, 1),  # from a corner
    ],
)
def test_known_optima(size, spec, fewest):
    plan = synthesize(hall(*size), ideal_spec(**PAPER, **spec), Options(work=3))
    assert plan.valid
    assert plan.report.lower_bound <= plan.report.nodes == fewest


def test_a_budget_buys_the_most_floor():
    spec = ideal_spec(**PAPER, k=1, sensing_radius=5, budget=2)
    plan = synthesize(hall(1, 40), spec, Options(work=3))
    assert plan.valid and plan.report.nodes == 2
    assert plan.report.covered == 18 / 40  # 9 whole cells each: the corners of 10 are 5.02 away


def test_the_cheaper_hardware_wins():
    def cost(price):
        node_types = [
            {"name": "far", "sensing_radius": 9, "cost": price},
            {"name": "near", "sensing_radius": 5, "cost": 2},
        ]
        return synthesize(
            hall(2, 16), ideal_spec(**PAPER, k=1, node_types=node_types), Options(work=3)
        ).report.cost

    assert (cost(3), cost(5)) == (3, 4)


def test_a_wide_unknown_border_changes_nothing():
    cells = np.full((1500, 1500), -1, np.int8)
    cells[700:711, 900:915] = cluttered(0)[1].cells
    grid = Grid(cells, 1.0, (3.0, -4.0, 0.7))
    plan = synthesize(grid, ideal_spec(**PAPER), QUICK)
    inside = Grid(cluttered(0)[1].cells, 1.0, (*grid.to_world((900, 700))[0], 0.7))
    assert plan.valid and verify(inside, plan).covered == 1


def test_masks_shape_the_plan():
    left = Mask(np.ones((1, 1), bool), 10.0)
    strip = Mask(np.ones((5, 2), bool), 2.0, (4.0, 0.0, 0.0))
    plan = synthesize(hall(10, 40), ideal_spec(**PAPER, k=2, area=left, keepout=strip), QUICK)
    assert plan.valid and plan.report.floor_area == 100
    assert all(node.x <= 4 or 8 <= node.x <= 16 for node in plan.nodes)


def test_a_pocket_too_small_is_named_and_the_rest_is_covered(draw):
    grid = draw("........#. ........## ........## ........##")
    plan = synthesize(grid, ideal_spec(**PAPER | {"min_separation": 1.2}), QUICK)
    assert not plan.valid
    assert plan.report.blind_area == 1
    assert "(9.50, 3.50): the pocket is too small" in plan.report.faults[0].message


def test_a_gap_wider_than_the_radio_is_named(draw):
    plan = synthesize(draw("....######...."), ideal_spec(**PAPER, k=1, comm_radius=5), QUICK)
    assert plan.report.covered == 1
    assert "wider than the radio's 5 m" in plan.report.faults[0].message


def test_a_gap_as_wide_as_the_radio_is_bridged(draw):
    assert synthesize(draw("....######...."), ideal_spec(**PAPER, k=1, comm_radius=6), QUICK).valid


def test_too_little_stock_is_named():
    spec = ideal_spec(**PAPER, k=1, node_types=[{"name": "dome", "stock": 2}])
    plan = synthesize(hall(4, 60), spec, QUICK)
    assert plan.report.nodes == 2
    assert "every sensor in stock is used" in plan.report.faults[0].message


def test_under_a_work_budget_the_plan_depends_only_on_the_seed():
    grid = hall(16, 90)
    spec = ideal_spec(**PAPER, k=2, sensing_radius=4, comm_radius=3)
    first, again, other = (synthesize(grid, spec, Options(work=1, seed=s)) for s in (1, 1, 2))
    assert first.valid and first.nodes == again.nodes != other.nodes


def test_the_first_plan_comes_early_and_its_ids_are_not_reused():
    plans = []
    last = synthesize(cluttered(0)[1], ideal_spec(**PAPER), Options(work=1), on_plan=plans.append)
    assert all(plan.valid for plan in plans) and plans[-1] is last
    assert last.report.nodes < plans[0].report.nodes
    assert not {node.id for node in plans[0].nodes} & {node.id for node in last.nodes}


def test_cancelling_returns_a_valid_plan_and_says_so():
    cancel = threading.Event()

    def cancel_once_annealing(activity, _):
        if activity == "annealing":
            cancel.set()

    options = Options(time_limit=1e5)
    grid = hall(30, 30)
    plan = synthesize(grid, ideal_spec(), options, cancel=cancel, on_progress=cancel_once_annealing)
    assert plan.valid
    assert any("stopped early" in note for note in plan.report.notes)


def test_planning_around_keeps_what_is_deployed_or_claimed():
    grid = cluttered(3)[1]
    plan = synthesize(grid, ideal_spec(**PAPER), QUICK)
    states = ("deployed", "claimed", "lost")
    fixed = [replace(node, state=state) for node, state in zip(plan.nodes, states)]
    again = synthesize(grid, options=QUICK, around=replace(plan, nodes=[*fixed, *plan.nodes[3:]]))
    assert again.valid and list(again.nodes[:3]) == fixed
    assert min(int(node.id[1:]) for node in again.nodes[3:]) >= plan.next_id


@pytest.mark.parametrize("name", ["mit_stata_basement/stata_basement", "aws_hospital/hospital"])
def test_the_judge_accepts_plans_on_real_maps(shared, judge, name):
    path = shared / "maps" / f"{name}.yaml"
    plan = synthesize(load_map(path), ideal_spec(comm_radius=4), Options(work=1))
    verdict = judge.judge(judge.load_map(path), [*map(asdict, plan.nodes)], asdict(plan.spec))
    assert plan.valid and verdict["faults"] == []
    assert verdict["covered"] == pytest.approx(plan.report.covered, abs=1e-6)
    assert verdict["redundancy"] == pytest.approx(plan.report.redundancy, abs=1e-4)


def test_a_plan_that_had_no_time_for_its_search_says_so_and_names_a_time():
    grid = cluttered(0)[1]
    # A slow caller stands in for a busy machine.
    late = synthesize(
        grid, ideal_spec(**PAPER), Options(time_limit=0.2), on_plan=lambda _: time.sleep(0.2)
    )
    advised = late.report.advised_time_limit
    assert late.valid and advised > 1 and f"--time-limit {advised:g}" in late.report.summary()
    assert "the search never ran" in late.report.summary().splitlines()[0]
    assert (
        synthesize(grid, ideal_spec(**PAPER), Options(work=0.01)).report.advised_time_limit is None
    )
