import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from netsynth_ros import Grid, Node, Plan, Spec
from netsynth_ros.deployment.mapping.alignment import AlignmentError
from netsynth_ros.deployment.mapping.reanchoring import carried
from netsynth_ros.sim.demo_site import built_in_site

SITE = built_in_site()
PLACES = [2 + 10j, 6 + 14j, 10 + 10j, 9 + 18j, 12 + 2j, 18 + 10j, 25 + 4j, 29 + 10j, 33 + 15j]
PLAN = Plan(
    spec=Spec(base=(1.5, 10)),
    nodes=[Node(id=f"s{n}", x=z.real, y=z.imag, state="deployed") for n, z in enumerate(PLACES)],
    unreachable=[(20, 17, 1)],
    robots={"a": (8, 6)},
)


def redrawn(move, seed=0, site=SITE):
    """The site with every point moved, on another lattice, with noise on the walls."""
    random = np.random.default_rng(seed)
    fine = site.cells.repeat(3, axis=0).repeat(3, axis=1)
    moved = move(site.to_world((np.argwhere(fine >= 0)[:, ::-1] + 0.5) / 3) @ (1, 1j))
    low = complex(moved.real.min(), moved.imag.min()) - complex(*random.uniform(1, 2, 2))
    rows, columns = ((moved - low).imag * 10).astype(int), ((moved - low).real * 10).astype(int)
    cells = np.full((rows.max() + 9, columns.max() + 9), -1, np.int8)
    cells[rows, columns] = fine[fine >= 0]
    cells[ndimage.binary_dilation(cells > 0) & (random.random(cells.shape) < 0.1)] = 100
    return Grid(cells, 0.1, (low.real, low.imag, 0))


def across(grid, plan=PLAN, first=SITE):
    return carried(plan, carried(plan, None, first).walls, grid)


def worst_error(plan, move):
    def places(plan):
        nodes = [(n.x, n.y) for n in plan.nodes]
        return np.array([*nodes, plan.spec.base, plan.unreachable[0][:2], plan.robots["a"]]) @ (
            1,
            1j,
        )

    return abs(places(plan) - move(places(PLAN))).max()


@pytest.mark.parametrize(
    ("shift", "degrees"), [(0.4, 0), (1.7 - 0.9j, 3), (-6 + 11j, -17), (300j, 0), (5, 125)]
)
def test_everything_goes_with_a_map_that_jumps(shift, degrees):
    def move(z):
        return z * cmath.exp(1j * math.radians(degrees)) + shift

    plan = across(redrawn(move)).plan
    assert worst_error(plan, move) < 0.1
    assert plan.nodes[0].yaw == pytest.approx(math.radians(degrees), abs=0.02)


@pytest.mark.parametrize(
    "move",
    [
        lambda z: np.where(z.real > 22, (z - 22 - 10j) * cmath.exp(0.07j) + 22.3 + 10.8j, z),
        lambda z: (z - 10j) * np.exp(0.003j * z.real) + 10j,
    ],
    ids=["a wing swings", "the whole bends"],
)
def test_each_node_goes_with_the_walls_round_it_when_the_map_bends(move):
    assert worst_error(PLAN, move) > 1 and worst_error(across(redrawn(move)).plan, move) < 0.2


def test_a_slow_drift_is_caught_up_with():
    plan, walls, _ = carried(PLAN, None, SITE)
    for step in range(1, 13):
        plan, walls, _ = carried(plan, walls, replace(SITE, origin=(0.05 * step - 1, -1, 0)))
    assert worst_error(plan, lambda z: z + 0.6) < 0.25


def test_noise_rubble_furniture_and_a_smaller_map_move_nothing():
    shelf, moved = SITE.cells.copy(), SITE.cells.copy()
    shelf[90:130, 280:286] = moved[90:130, 290:296] = moved[60:85, 100:140] = 100
    moved[160:, :100] = -1
    assert across(replace(SITE, cells=moved), first=replace(SITE, cells=shelf)).plan is PLAN
    assert all(across(redrawn(lambda z: z, seed)).plan is PLAN for seed in range(3))


def test_walls_that_cannot_be_followed_matter_only_once_nodes_are_out():
    other = Grid(100 * (np.random.default_rng(0).random((200, 380)) < 0.01), 0.1)
    with pytest.raises(AlignmentError, match="not where they were"):
        across(other)
    unplaced = replace(PLAN, nodes=[replace(node, state="planned") for node in PLAN.nodes])
    assert across(other, unplaced).plan is unplaced


def test_a_jump_along_rooms_that_are_all_alike_is_not_guessed():
    def row(rooms, x, y):
        room = np.pad(np.zeros((46, 36), np.int8), 2, constant_values=100)
        return Grid(np.tile(room, rooms), 0.1, (x, y, 0))

    with pytest.raises(AlignmentError, match="more than one way"):
        across(row(6, -6, 9), first=row(3, 0, 8))
