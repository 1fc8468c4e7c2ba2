import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sites import SITE, redrawn
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Node, Plan
from netsynth_ros.deployment.map_tracking.alignment import AlignmentError
from netsynth_ros.deployment.map_tracking.reanchoring import reanchor
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.model.grid import cell_values_at

# Positions in these tests are complex numbers, x + iy, in metres in the map frame.
PLACES = [2 + 10j, 6 + 14j, 10 + 10j, 9 + 18j, 12 + 2j, 18 + 10j, 25 + 4j, 29 + 10j, 33 + 15j]
PLAN = Plan(
    spec=ideal_spec(base=(1.5, 10)),
    nodes=[Node(id=f"s{n}", x=z.real, y=z.imag, state="deployed") for n, z in enumerate(PLACES)],
    unreachable=[(20, 17, 1)],
    robots={"a": (8, 6)},
)


def reanchor_to(grid, plan=PLAN, first=SITE):
    """Re-anchor the plan from the first map to this one."""
    return reanchor(plan, reanchor(plan, None, first).walls, grid)


def positions_of(plan):
    nodes = [(node.x, node.y) for node in plan.nodes]
    xy = np.array([*nodes, plan.spec.base, plan.unreachable[0][:2], plan.robots["a"]])
    return xy @ (1, 1j)


def worst_error(plan, move):
    """Return the metres by which the plan's positions differ at most from PLAN's after `move`."""
    return abs(positions_of(plan) - move(positions_of(PLAN))).max()


@pytest.mark.parametrize(
    ("shift", "degrees"), [(0.4, 0), (1.7 - 0.9j, 3), (-6 + 11j, -17), (300j, 0), (5, 125)]
)
def test_every_position_follows_a_map_that_jumps(shift, degrees):
    def move(z):
        return z * cmath.exp(1j * math.radians(degrees)) + shift

    plan = reanchor_to(redrawn(move)).plan
    assert worst_error(plan, move) < 0.1
    assert plan.nodes[0].yaw == pytest.approx(math.radians(degrees), abs=0.02)


@pytest.mark.parametrize(
    "move",
    [
        lambda z: np.where(z.real > 22, (z - 22 - 10j) * cmath.exp(0.07j) + 22.3 + 10.8j, z),
        lambda z: (z - 10j) * np.exp(0.003j * z.real) + 10j,
    ],
    ids=["a wing swings", "the whole map bends"],
)
def test_each_node_follows_the_walls_round_it_when_the_map_bends(move):
    assert worst_error(PLAN, move) > 1
    assert worst_error(reanchor_to(redrawn(move)).plan, move) < 0.2


def test_a_slow_drift_adds_up_until_it_is_followed():
    plan, walls, *_ = reanchor(PLAN, None, SITE)
    for step in range(1, 13):
        plan, walls, *_ = reanchor(plan, walls, replace(SITE, origin=(0.05 * step - 1, -1, 0)))
    assert worst_error(plan, lambda z: z + 0.6) < 0.25


def test_noise_rubble_furniture_and_a_smaller_map_move_nothing():
    shelf = SITE.cells.copy()
    moved = SITE.cells.copy()
    shelf[90:130, 280:286] = moved[90:130, 290:296] = moved[60:85, 100:140] = 100
    moved[160:, :100] = -1
    assert reanchor_to(replace(SITE, cells=moved), first=replace(SITE, cells=shelf)).plan is PLAN
    assert all(reanchor_to(redrawn(lambda z: z, seed)).plan is PLAN for seed in range(3))


def test_a_failed_alignment_raises_only_once_nodes_are_placed():
    other = Grid(100 * (np.random.default_rng(0).random((200, 380)) < 0.01), 0.1)
    with pytest.raises(AlignmentError, match="not where they were"):
        reanchor_to(other)
    unplaced = replace(PLAN, nodes=[replace(node, state="planned") for node in PLAN.nodes])
    assert reanchor_to(other, unplaced).plan is unplaced


def test_a_jump_along_identical_rooms_is_refused_as_ambiguous():
    def row(rooms, x, y):
        room = np.pad(np.zeros((46, 36), np.int8), 2, constant_values=100)
        return Grid(np.tile(room, rooms), 0.1, (x, y, 0))

    with pytest.raises(AlignmentError, match="more than one way"):
        reanchor_to(row(6, -6, 9), first=row(3, 0, 8))


def two_rooms_masked():
    cells = np.zeros(SITE.cells.shape, bool)
    cells[130:190, 40:110] = cells[20:80, 290:350] = True
    return Mask(cells, SITE.resolution, SITE.origin)


@pytest.mark.parametrize("plan", [PLAN, Plan(spec=ideal_spec())], ids=["nodes", "no nodes"])
@pytest.mark.parametrize(
    "move",
    [
        lambda z: z * cmath.exp(0.3j) + 5 - 2j,
        lambda z: np.where(z.real > 22, (z - 22 - 10j) * cmath.exp(0.07j) + 22.3 + 10.8j, z),
    ],
    ids=["a jump", "a wing swings"],
)
def test_a_mask_goes_on_marking_the_same_rooms(plan, move):
    mask = two_rooms_masked()
    plan = replace(plan, spec=replace(plan.spec, keepout=mask))
    result = reanchor_to(redrawn(move), plan)
    moved = result.plan.spec.keepout
    assert result.max_displacement > 0.5
    inside = ndimage.binary_erosion(mask.cells, iterations=2)
    outside = ~ndimage.binary_dilation(mask.cells, iterations=3)
    for cells, is_marked in ((inside, True), (outside, False)):
        points = move(mask.to_world(np.argwhere(cells)[:, ::-1] + 0.5) @ (1, 1j))
        xy = moved.to_cells(np.column_stack([points.real, points.imag]))
        assert (cell_values_at(moved.cells, xy, False) == is_marked).all()


def test_a_mask_that_is_given_again_does_not_move_back():
    mask, saved = two_rooms_masked(), []
    store = PlanStore(replace(PLAN, spec=replace(PLAN.spec, area=mask)), saved.append)
    store.reanchor(reanchor_to(redrawn(lambda z: z + 3), store.plan).plan)
    store = PlanStore(plan_from_json(plan_to_json(saved[-1])), saved.append)
    store.set_spec(replace(store.plan.spec, area=mask, k=1))
    assert store.plan.spec.area.origin[0] == pytest.approx(mask.origin[0] + 3, abs=0.1)
    for other in (replace(mask, cells=~mask.cells), mask):
        store.set_spec(replace(store.plan.spec, area=other))
        assert store.plan.spec.area == other
