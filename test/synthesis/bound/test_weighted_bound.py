"""Tests of the lower bound against known optima and an independent integer program."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from specs import ideal_spec

from netsynth_ros import Grid, Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.weighted_bound import lower_bound
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

PAPER = ideal_spec(coverage=1, clearance=0, min_separation=0, reach="anywhere", comm_radius=99)
CLOSETS = "......#..#..#.#."  # five rooms with no sight of each other; 12 cells


def bound(grid, work=0.1, fixed=(), **changes):
    problem = Problem(Site(grid, replace(PAPER, **changes)), Layout.at(fixed))
    return lower_bound(problem, Run(Options(work=work)))


@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        ({"k": 1}, 5),
        ({"k": 3}, 15),
        ({"k": 2, "coverage": 10 / 12}, 6),
        ({"k": 2, "coverage": 0.5}, 2),
        ({"k": 1, "sensing_radius": 1.2}, 7),
        ({"k": 1, "node_types": [{"name": "a", "cost": 3}, {"name": "b", "cost": 2}]}, 10),
        ({"k": 1, "node_types": [{"name": "a", "cost": 3}, {"name": "b", "stock": 0}]}, 15),
        (
            {
                "k": 1,
                "node_types": [{"name": "a", "cost": 4}, {"name": "b", "sensing_radius": 1.2}],
            },
            7,
        ),
    ],
)
def test_known_optima_are_met(draw, changes, optimum):
    assert bound(draw(CLOSETS), **changes) == optimum


def test_fixed_nodes_count_whether_or_not_they_help(draw):
    assert bound(draw(CLOSETS), k=1, fixed=[(3, 0.5)]) == 5
    assert bound(draw(CLOSETS), k=1, fixed=[(3, 0.5), (4, 0.5)]) == 6


def test_the_bound_holds_for_a_position_that_no_lattice_has(draw):
    # One sensor covers this only from (1.5, 1): a lattice of centres or of corners needs more.
    assert bound(draw("... ..."), k=1, sensing_radius=math.hypot(1.5, 1)) == 1
    assert bound(draw(".# #."), k=1) == 1  # from the point where the two cells touch


def test_a_narrow_view_and_a_limit_on_dop_raise_the_bound():
    grid = Grid(np.zeros((12, 12), np.int8), 1.0)
    assert bound(grid, k=1, fov=30) >= 144 / (math.pi * 36 / 12) > bound(grid, k=1)
    assert bound(grid, k=1, sensing_radius=20, max_dop=1) == 4


def cheapest_on_points(site, points):
    """Return the optimum for sensors at only these points, by an independent program."""
    sees = np.zeros((len(points), *site.free.shape))
    for seen, (x, y) in zip(sees, points):
        for row, first, stop in site.viewshed(x, y):
            seen[row, first:stop] = 1
    sees, k = sees[:, site.floor].T, site.spec.k
    sees = np.unique(sees, axis=1)
    is_sensor = np.arange(sum(sees.shape)) < sees.shape[1]
    rules = [
        optimize.LinearConstraint(np.hstack([sees, k * np.eye(len(sees))]), k, np.inf),
        optimize.LinearConstraint(~is_sensor * 1.0, 0, site.allowed_uncovered),
    ]
    return round(optimize.milp(is_sensor * 1.0, constraints=rules, integrality=1).fun)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_and_near_real_plans_on_random_sites(seed):
    random = np.random.default_rng(seed)
    grid = Grid((random.random((7, 8)) < 0.25).astype(np.int8) * 100, 1.0)
    changes = {"k": 1 + seed % 3, "sensing_radius": 3.0, "coverage": (1, 0.95)[seed % 2]}
    site = Site(grid, replace(PAPER, **changes))
    points = np.argwhere(np.ones((33, 29))) / 4
    best = cheapest_on_points(site, points[site.can_place_at(points)])
    assert 0.6 * best <= bound(grid, **changes) <= best
    for work in (0.001, 0.003):  # coarser boxes and fewer steps
        assert bound(grid, work, **changes) <= best


def test_rooms_on_a_fine_map_each_count():
    cells = np.zeros((60, 4 * 62), np.int8)
    cells[:, 60::62] = cells[:, 61::62] = 100
    for margin in (0, 1000):  # unknown cells around the site must not use up the budget
        grid = Grid(np.pad(cells, margin, constant_values=-1), 0.05)
        assert bound(grid, 0.02, clearance=0.25, coverage=0.98) == 12


def test_the_fine_pass_finds_what_blocks_hide():
    """Eight slots off a hall each need a sensor, but are too narrow for coarse blocks to show."""
    cells = np.zeros((260, 320), np.int8)
    cells[200:] = 100
    cells[200:, 10::40] = 0
    assert bound(Grid(cells, 1.0), 0.6, k=1, sensing_radius=500) == 8


def test_a_cancelled_run_gets_the_area_bound():
    cancel = threading.Event()
    cancel.set()
    problem = Problem(Site(Grid(np.zeros((50, 50), np.int8), 1.0), PAPER), Layout.at())
    assert lower_bound(problem, Run(Options(), cancel)) == math.ceil(3 * 2500 / (36 * math.pi))
