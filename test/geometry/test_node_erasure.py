"""Erasing placed nodes from a map must remove the nodes, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sites import grid_of, three_rooms, with_discs
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, repair, synthesize, verify
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.geometry.node_erasure import without_nodes


def placed(points, state="deployed"):
    return [Node(id=f"s{n}", x=x, y=y, state=state) for n, (x, y) in enumerate(points)]


def erased(cells, points):
    return without_nodes(grid_of(cells), ideal_spec(), placed(points)).cells


PLACES = {
    "alone": [(3.01, 4.02)],
    "in a doorway": [(6.55, 5.0)],
    "in a cluster": [(3, 4), (3.17, 4.03), (3.1, 4.2), (3.33, 4.1)],
    "against an outer wall": [(3.0, 1.19)],
    "against a wall between rooms": [(6.41, 3.0)],
    "in a corner": [(1.2, 1.2)],
    "in a row from a wall": [(3.0, 1.19), (3.02, 1.38), (3.0, 1.55)],
    "on both sides of a wall": [(6.41, 3.0), (6.69, 3.0)],
}


@pytest.mark.parametrize(("radius", "inner_radius"), [(0.07, -1), (0.1, -1), (0.12, 0.06)])
@pytest.mark.parametrize("where", PLACES)
def test_erasing_drawn_nodes_restores_the_map(where, radius, inner_radius):
    drawn = with_discs(three_rooms(), PLACES[where], radius, inner_radius)
    assert np.array_equal(erased(drawn, PLACES[where]), three_rooms())


def test_a_node_that_is_drawn_a_little_off_its_pose_is_erased():
    drawn = with_discs(three_rooms(), [(3.06, 4.05)], 0.1)
    assert np.array_equal(erased(drawn, [(3, 4)]), three_rooms())


@pytest.mark.parametrize("point", [(6.55, 4.47), (6.55, 4.6), (6.52, 3), (1.08, 1.08), (3, 1.12)])
def test_a_node_in_or_beside_a_wall_erases_none_of_the_wall(point):
    assert np.array_equal(erased(three_rooms(), [point]), three_rooms())


def test_furniture_beside_a_node_and_a_coarse_cell_under_one_stay():
    cells = with_discs(three_rooms(), [(3.25, 4)], 0.04)
    assert np.array_equal(erased(with_discs(cells, [(3, 4)], 0.07), [(3, 4)]), cells)
    coarse = Grid(np.pad([[100]], 2), 1.0)
    assert without_nodes(coarse, ideal_spec(), placed([(2.5, 2.5)])) is coarse


@pytest.mark.parametrize("seed", range(20))
def test_a_node_among_specks_is_not_mistaken_for_a_wall(seed):
    random = np.random.default_rng(seed)
    cells = np.zeros((80, 80), np.int8)
    slope = random.uniform(-0.3, 0.3)
    columns = np.arange(25, 55)
    for row in (38, 41):
        cells[(row + slope * (columns - 40)).astype(int), columns] = -1
    points = 2 + random.uniform(-0.1, 0.1, (1 + seed % 2, 2))
    spec = ideal_spec(speck_area=0.1)
    drawn = grid_of(with_discs(cells, points, 0.08))
    assert not ConfigurationSpace(drawn, spec).free.all()
    assert ConfigurationSpace(without_nodes(drawn, spec, placed(points)), spec).free.all()


@pytest.mark.parametrize("seed", range(60))
def test_no_wall_is_ever_opened(seed):
    """Put nodes on and beside thin, slanted and ragged walls of occupied or unknown cells."""
    random = np.random.default_rng(seed)
    y, x = np.indices((60, 60)) - 30
    angle = random.uniform(0, np.pi)
    across = x * np.cos(angle) + y * np.sin(angle)
    side = across + random.uniform(0, seed % 3, x.shape) > 0
    wall = ndimage.binary_dilation(side, iterations=1 + seed % 2) & ~side
    points = 1.5 + random.uniform(-0.2, 0.2, (1 + seed % 4, 2))
    drawn = with_discs(np.where(wall, (100, 100, -1, 100, 100)[seed % 5], 0), points, 0.1)
    spec = ideal_spec(speck_area=0.1 if seed % 7 else 0)
    cspace = ConfigurationSpace(without_nodes(grid_of(drawn), spec, placed(points)), spec)
    spaces = ndimage.label(cspace.free)[0]
    one, other = (set(spaces[sign * across > 12]) for sign in (1, -1))
    assert not one & other


def test_a_deployed_plan_stays_valid_on_the_same_floor_once_the_laser_sees_it():
    plan = synthesize(grid_of(three_rooms()), ideal_spec(), Options(work=0.1))
    points = [(6.55, 5.0), (11.3, 5.0), *((node.x, node.y) for node in plan.nodes)]
    plan = replace(plan, nodes=[*placed(points, "lost")[:2], *placed(points)[2:]])
    seen = grid_of(with_discs(three_rooms(), points, 0.07))
    assert verify(seen, plan) == verify(grid_of(three_rooms()), plan)
    assert repair(seen, plan, Options(work=0.1)).nodes == plan.nodes
    goals = Plan(spec=plan.spec, nodes=placed(points, "planned"))
    assert verify(seen, goals).floor_area < 50  # What is drawn under a goal is a real obstacle.
