"""The rules for target size, passage and placement error, compared with brute force."""

import math
from dataclasses import replace

import numpy as np
import oracle
import pytest
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan, verify
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site import passage
from netsynth_ros.site.placement_trials import run_trials, sample_placements
from netsynth_ros.site.site import Site


def cluttered(random, shape=(30, 40)):
    cells = np.zeros(shape, np.int8)
    for row, column, height, width in random.integers((0, 0, 1, 1), (*shape, 12, 4), (9, 4)):
        cells[row : row + height, column : column + width] = 100
    return Grid(cells, 0.2)


def faults(grid, plan):
    return [fault.code for fault in verify(grid, plan).faults]


@pytest.mark.parametrize("seed", range(4))
def test_the_floor_keeps_only_where_a_target_fits(seed):
    random = np.random.default_rng(seed)
    grid = cluttered(random)
    radius = random.uniform(0.1, 0.7)
    no_target = Site(grid, ideal_spec(reach="anywhere"))
    blocking = np.argwhere(np.pad(grid.cells > 0, 1, constant_values=True)) - 1
    fits = [
        np.hypot(*(blocking - cell).T).min() >= radius / 0.2 + 0.5 for cell in np.ndindex(30, 40)
    ]
    floor = Site(grid, ideal_spec(reach="anywhere", target_radius=radius)).floor
    assert (floor == no_target.floor & np.reshape(fits, (30, 40))).all()
    assert 0 < floor.sum() < no_target.floor.sum()


@pytest.mark.parametrize("seed", range(12))
def test_shut_off_cells_agree_with_a_flood_fill(seed):
    random = np.random.default_rng(seed)
    site = Site(cluttered(random), ideal_spec(node_radius=0.4))
    xy = random.uniform(0, (40, 30), (25, 2))
    found = passage.shut_off_cells(site, xy, site.inflation_radius)
    cells = set() if found is None else set(map(tuple, np.argwhere(found).tolist()))
    assert cells == oracle.shut_off(site.drivable, xy, 0.65 / 0.2, least=25)


def test_a_place_that_passes_the_local_test_shuts_nothing_off():
    passed = refused = 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        site = Site(cluttered(random), ideal_spec(node_radius=0.4))
        points = random.permutation(np.argwhere(site.standing)[:, ::-1])[:25] + 0.5
        for point, is_open in zip(points, passage.passage_stays_open(site, Layout.at(), points)):
            shuts = oracle.shut_off(site.drivable, [point], site.inflation_radius, least=25)
            assert not (is_open and shuts)
            passed += is_open
            refused += bool(shuts)
    assert passed > 250 and refused > 10


def in_the_door(state, **spec):
    nodes = [Node(id="door", x=6.55, y=5, state=state), Node(id="s2", x=9, y=3)]
    return Plan(spec=ideal_spec(k=1, coverage=0.01, **spec), nodes=nodes)


def test_a_goal_in_a_door_is_a_fault_and_a_placed_node_there_is_a_note():
    grid = grid_of(three_rooms())
    (fault,) = verify(grid, in_the_door("planned", node_radius=0.1)).faults
    assert (fault.code, fault.nodes) == ("passage", ("door",))
    for state in ("deployed", "lost"):
        report = verify(grid, in_the_door(state, node_radius=0.1))
        assert report.valid and "placed nodes shut off 3" in report.summary()
    report = verify(grid, in_the_door("planned"))
    assert report.valid and 30 < report.shut_off_area < 40 and "preset 'field'" in report.notes[0]


def test_a_goal_keeps_away_from_a_lost_node():
    nodes = [Node(id="lost", x=3, y=3, state="lost"), Node(id="s2", x=3.33, y=3)]
    plan = Plan(spec=ideal_spec(k=1, coverage=0.01), nodes=nodes)
    assert faults(grid_of(three_rooms()), plan) == []
    bulky = replace(plan, spec=replace(plan.spec, node_radius=0.1))
    assert faults(grid_of(three_rooms()), bulky) == ["separation"]


def test_placement_samples_are_uniform_on_standing_cells_and_deployed_nodes_stay():
    site = Site(Grid(np.zeros((40, 40), np.int8), 1.0), ideal_spec(clearance=0, tolerance=6))
    layout = Layout.at([(20, 20), (0, 20), (9, 9)], deployed=[False, False, True])
    offsets = sample_placements(site, layout, 6, 4000) - layout.xy
    distances = np.linalg.norm(offsets, axis=2)
    assert distances.max() <= 6 and not distances[:, 2].any() and offsets[:, 1, 0].min() > -1e-6
    assert (distances[:, :2] < 3).mean(axis=0) == pytest.approx([0.25, 0.25], abs=0.025)
    assert offsets[:, 1].mean(axis=0) == pytest.approx([8 / math.pi, 0], abs=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_each_trial_agrees_with_brute_force_on_its_placement_sample(seed):
    random = np.random.default_rng(seed)
    free = oracle.random_free(random, side=10, blocked=0.1)
    radio = ["disk", "line_of_sight", "path_loss"][seed % 3]
    rules = {"clearance": 0, "reach": "anywhere", "k": 2, "sensing_radius": 4, "comm_radius": 6}
    spec = ideal_spec(radio=radio, tolerance=1, max_dop=3 if seed == 5 else None, **rules)
    site = Site(Grid(100 * ~free, 1.0), spec)
    layout = Layout.at(random.permutation(np.argwhere(free)[:, ::-1])[:4] + 0.5)
    trials = run_trials(site, layout, 1.0, 4)
    samples = sample_placements(site, layout, 1.0, 4)
    for xy, uncovered, connected in zip(samples, trials.uncovered_cells, trials.connected):
        plan = Plan(spec=spec, nodes=[Node(id=f"s{n}", x=x, y=y) for n, (x, y) in enumerate(xy)])
        assert uncovered == np.count_nonzero(free & ~oracle.covered(free, plan))
        ids = [node.id for node in plan.nodes]
        assert connected == oracle.is_connected(ids, oracle.links(free, plan))


@pytest.mark.parametrize(("gap", "holds"), [(3.4, True), (3.98, False)])
def test_a_link_at_its_limit_does_not_hold_off_target(gap, holds):
    grid = grid_of(three_rooms())
    spec = ideal_spec(k=1, coverage=0.01, comm_radius=4)
    plan = Plan(spec=spec, nodes=[Node(id="s1", x=3, y=3), Node(id="s2", x=3, y=3 + gap)])
    report = verify(grid, plan)
    assert report.valid and (report.holds == 1) == holds
    assert any("preset 'field'" in note for note in report.notes) != holds
    strict = replace(plan, spec=replace(spec, tolerance=0.25))
    assert faults(grid, strict) == ([] if holds else ["error"])
    placed = [replace(node, state="deployed") for node in plan.nodes]
    assert faults(grid, replace(strict, nodes=placed)) == []


def test_the_report_says_what_to_bring():
    spec = ideal_spec(node_types=[{"name": "dome"}, {"name": "mast"}])
    stock = [("dome", "planned"), ("dome", "claimed"), ("dome", "deployed"), ("mast", "planned")]
    nodes = [Node(id=f"s{n}", x=2 + n, y=3, type=t, state=s) for n, (t, s) in enumerate(stock)]
    report = verify(grid_of(three_rooms()), Plan(spec=spec, nodes=nodes))
    assert report.to_bring == {"dome": 2, "mast": 1}
    assert "bring 2 x dome, 1 x mast" in report.summary()
