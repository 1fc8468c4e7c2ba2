"""Tests of the search for fewer goals."""

import numpy as np
import pytest

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.greedy import sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.smc import goal_reduction


def test_reduction_reaches_a_known_optimum(problem_on, empty_grid, new_run):
    problem = problem_on(empty_grid(8, 8), k=1)
    goals = goal_reduction.reduce_goals(
        problem, Layout.at([(2, 2), (2, 6), (6, 2), (6, 6)]), new_run()
    )
    assert goals.xy == pytest.approx(np.array([(4, 4)]), abs=1e-4)


def test_reduction_keeps_a_sensor_that_only_links(problem_on, empty_grid, assert_valid, new_run):
    problem = problem_on(empty_grid(1, 22), k=1, comm_radius=5.5)
    goals = goal_reduction.reduce_goals(
        problem, Layout.at([(x, 0.5) for x in (5.5, 11, 16.5, 20)]), new_run()
    )
    assert_valid(problem, goals)  # Two would cover the floor, but could not link.
    assert len(goals) == 3


@pytest.mark.parametrize(
    "spec", [{}, {"comm_radius": 3, "base": (0, 0)}, {"coverage": 0.9, "min_separation": 0.5}]
)
def test_reduction_saves_nodes_and_keeps_every_rule(
    problem_on, cluttered_grid, assert_valid, new_run, spec
):
    grid = cluttered_grid(20, seed=2, extent=0.05)
    problem, short_sighted = (
        problem_on(grid, [(10, 10)], sensing_radius=r, **spec) for r in (6, 5)
    )
    start = relays.add_relays(
        short_sighted, sensors.add_sensors(short_sighted, Layout.at(), new_run()), new_run()
    )
    goals = goal_reduction.reduce_goals(problem, start, new_run(2))
    assert_valid(problem, goals)
    assert len(goals) < len(start)
