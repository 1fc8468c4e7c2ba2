"""Connecting fixed nodes with relays."""

import numpy as np
from specs import ideal_spec

from netsynth_ros import Grid, Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


def connect(grid, points, **spec):
    """Connect nodes at these points; return the number of relays, and of faults that remain."""
    site = Site(grid, ideal_spec(clearance=0, reach="anywhere", **spec))
    problem = Problem(site, Layout.at(points))
    goals = relays.add_relays(problem, Layout.at(), Run(Options(work=1)))
    assert not goals.is_sensor.any()
    grade = problem.grade(goals)
    assert not grade.violations
    return len(goals), grade.network_faults


def test_a_straight_gap_takes_the_fewest_hops():
    grid = Grid(np.zeros((9, 30), np.int8), 1.0)
    assert connect(grid, [(2, 4), (24, 4)], comm_radius=5) == (4, 0)
    # Two paths take at least 8 relays; bypassing one relay at a time may take one more.
    assert connect(grid, [(2, 4), (24, 4)], comm_radius=5, connectivity=2) in [(8, 0), (9, 0)]


def test_line_of_sight_goes_round_a_wall(draw):
    grid = draw("....... ....... ...#... ...#...")
    assert connect(grid, [(1, 0.5), (6, 0.5)]) == (0, 0)
    assert connect(grid, [(1, 0.5), (6, 0.5)], radio="line_of_sight") == (1, 0)


def test_a_stranded_component_does_not_keep_the_others_apart(draw):
    grid = draw(".#########..........")
    assert connect(grid, [(0.5, 0.5), (11, 0.5), (19, 0.5)], comm_radius=5) == (1, 1)


def test_relays_on_one_path_keep_their_distance_and_join_the_network():
    for seed in range(30):
        cells = 100 * (np.random.default_rng(seed).random((12, 12)) < 0.15)
        cells[0, 0] = cells[-1, -1] = 0
        ends = [(0, 0), (12, 12)]
        relay_count, faults = connect(Grid(cells, 1.0), ends, comm_radius=1.6, min_separation=1.1)
        assert relay_count >= 10 and faults == 0
