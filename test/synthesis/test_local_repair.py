"""Repair after lost nodes, a changed map or a changed spec."""

import gc
import math
import weakref
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, InputError, Options, Plan, repair, synthesize
from netsynth_ros.site.site import site_of
from netsynth_ros.synthesis.pipeline import refine

QUICK = Options(work=0.3)
SPEC = ideal_spec(k=2, sensing_radius=3, comm_radius=4, base=(0.6, 0.6))


def rooms():
    """Return the cells of six rooms of 5 x 6 m in a row, with a door in each wall."""
    cells = np.zeros((30, 150), np.int8)
    cells[:, 25::25] = 100
    cells[11:18] = 0
    return cells


GRID = Grid(rooms(), 0.2)


@pytest.fixture(scope="module")
def plan():
    return synthesize(GRID, SPEC, Options(work=1))


def in_state(plan, state):
    return replace(plan, nodes=[replace(node, state=state) for node in plan.nodes])


def added(before, after):
    return [node for node in after.nodes if node.id not in {n.id for n in before.nodes}]


def test_a_valid_plan_is_left_alone(plan):
    assert repair(GRID, plan, QUICK).nodes == plan.nodes


@pytest.mark.parametrize("state", ["planned", "deployed"])
def test_any_one_loss_takes_at_most_one_new_node(plan, state):
    before = in_state(plan, state)
    for node in before.nodes:
        after = repair(GRID, before, QUICK, lost=[node.id])
        assert after.valid
        assert set(before.nodes) - set(after.nodes) == {node}
        assert [new.replaces for new in added(before, after)] in ([], [node.id])


@pytest.mark.parametrize("seed", range(3))
def test_many_losses_take_no_more_new_nodes_than_were_lost(plan, seed):
    before = in_state(plan, "deployed")
    lost = np.random.default_rng(seed).choice([node.id for node in plan.nodes], 6, replace=False)
    after = repair(GRID, before, QUICK, lost=lost.tolist())
    assert after.valid and len(added(before, after)) <= 6
    assert {n.id for n in set(before.nodes) - set(after.nodes)} == set(lost)


def test_a_node_that_returns_has_its_replacement_withdrawn(plan):
    before = in_state(plan, "deployed")
    repaired = repair(GRID, before, QUICK, lost=[before.nodes[0].id])
    (replacement,) = added(before, repaired)
    elsewhere = replace(replacement, x=2.5, y=3.0)
    restored = repair(GRID, replace(repaired, nodes=[*before.nodes, elsewhere]), QUICK)
    assert restored.nodes == before.nodes
    again = repair(GRID, restored, QUICK, lost=[before.nodes[0].id])
    assert added(before, again)[0].id != replacement.id


def test_a_new_wall_leaves_far_goals_alone(plan):
    cells = rooms()
    cells[8:30, 137:139] = 100
    after = repair(Grid(cells, 0.2), plan, QUICK)
    assert after.valid
    assert {node for node in plan.nodes if node.x < 20} <= set(after.nodes)


def test_claimed_goals_stay_unless_an_obstacle_covers_them(plan):
    before = in_state(plan, "claimed")
    victim = max(before.nodes, key=lambda node: node.x)
    cells = rooms()
    cells[int(victim.y / 0.2), int(victim.x / 0.2)] = 100
    after = repair(Grid(cells, 0.2), before, QUICK)
    assert after.valid
    gone = set(before.nodes) - set(after.nodes)
    assert victim in gone
    assert all(math.dist((n.x, n.y), (victim.x, victim.y)) < 0.7 for n in gone)


def test_a_shifted_origin_moves_no_goal_far(plan):
    after = repair(Grid(rooms(), 0.2, (0.07, -0.06, 0.0)), plan, QUICK)
    assert after.valid
    now = {node.id: (node.x, node.y) for node in after.nodes}
    assert all(math.dist(now[node.id], (node.x, node.y)) <= 0.3 for node in plan.nodes)


def test_an_unreachable_goal_is_planned_around(plan):
    goal = plan.nodes[5]
    after = repair(GRID, replace(plan, unreachable=[(goal.x, goal.y, 0.5)]), QUICK)
    assert after.valid
    assert all(math.dist((n.x, n.y), (goal.x, goal.y)) >= 0.5 for n in after.nodes)


def test_a_grown_map_is_covered_and_a_shrunk_one_drops_its_goals(plan):
    half = Grid(rooms()[:, :75], 0.2)
    shrunk = repair(half, plan, QUICK)
    assert shrunk.valid and max(node.x for node in shrunk.nodes) < 15
    deployed = in_state(shrunk, "deployed")
    grown = repair(GRID, deployed, Options(work=1))
    assert grown.valid and set(deployed.nodes) < set(grown.nodes)
    assert grown.report.nodes <= 1.2 * plan.report.nodes


@pytest.mark.parametrize(
    "change", [{"k": 3}, {"comm_radius": 2}, {"min_separation": 1.0}, {"budget": 9}, {"fov": 180}]
)
def test_a_changed_spec_is_met(plan, change):
    assert repair(GRID, replace(plan, spec=replace(SPEC, **change)), QUICK).valid


def test_a_blank_map_withdraws_nothing(plan):
    after = repair(Grid(np.full((5, 5), -1), 0.2), plan, QUICK)
    assert not after.valid and after.nodes == plan.nodes


def test_an_unknown_id_is_refused(plan):
    with pytest.raises(InputError, match="unknown node 'nobody'"):
        repair(GRID, plan, lost=["nobody"])


@pytest.mark.parametrize("method", ["auto", "search"])
def test_new_floor_is_searched_and_not_left_as_it_was_first_covered(method):
    cluttered = 100 * (np.random.default_rng(0).random((20, 50)) < 0.04)
    deployed = in_state(synthesize(Grid(cluttered[:, :10], 1.0), ideal_spec(), QUICK), "deployed")
    report = repair(Grid(cluttered, 1.0), deployed, Options(method=method, work=1)).report
    assert report.valid and report.nodes <= 0.9 * max(stage.nodes for stage in report.stages)


def test_old_maps_are_freed_without_the_garbage_collector(monkeypatch):
    monkeypatch.setattr("netsynth_ros.model.site_cache._storeys", 1)  # as if after no building
    plan = synthesize(Grid(rooms(), 0.2), SPEC, Options(work=0.01))
    maps = []
    gc.disable()  # it counts objects, not bytes, and so lets large maps pile up
    try:
        for occupancy in range(90, 100):
            grid = Grid(np.minimum(rooms(), occupancy), 0.2)
            maps.append(weakref.ref(site_of(grid, plan)))
            repair(grid, plan, Options(work=0.01), lost=[plan.nodes[0].id])
        assert maps[0]() is None
    finally:
        gc.enable()


def test_an_idle_search_can_start_from_a_plan_with_no_node():
    grid = Grid(np.zeros((9, 9), np.int8), 1.0)
    assert refine(grid, Plan(spec=ideal_spec()), Options(work=0.01), (), None).valid
