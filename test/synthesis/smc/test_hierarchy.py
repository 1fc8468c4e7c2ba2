"""Tests of hierarchical SMC synthesis."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.smc import hierarchy, solver_pool
from netsynth_ros.synthesis.smc.solver.query import QueryResult, QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import solve_query


def ragged_rooms():
    """Return two rooms and a door in 10 cm cells, with rough walls as in a laser map."""
    cells = np.zeros((80, 160), np.int8)
    cells[:, 78:82] = cells[:2] = cells[-2:] = 100
    cells[30:45, 78:82] = 0
    rough = np.roll(cells, 1, 0) | np.roll(cells, -1, 0) | np.roll(cells, 1, 1)
    return Grid(np.where(np.random.default_rng(0).random(cells.shape) < 0.3, rough, cells), 0.1)


def stage_names(run):
    return [stage.name for stage in run.stages]


@pytest.mark.parametrize("comm_radius", [12, 3])
def test_smc_alone_solves_the_papers_setting(
    problem_on, cluttered_grid, assert_valid, new_run, comm_radius
):
    problem, run = problem_on(cluttered_grid(20), comm_radius=comm_radius), new_run()
    goals = hierarchy.solve(problem, run)
    assert_valid(problem, goals)
    assert stage_names(run) == ["smc, k = 1", "smc, k = 2", "smc, k = 3", "smc relay repair"]
    assert not run.notes
    assert goals.is_sensor.all() == (comm_radius == 12)


def test_a_small_problem_is_solved_whole_with_its_links(
    problem_on, empty_grid, assert_valid, new_run
):
    # Two sensors cover this floor only from more than a radio range apart.
    problem, run = problem_on(empty_grid(10, 10), k=1, comm_radius=3), new_run()
    goals = hierarchy.solve(problem, run)
    assert_valid(problem, goals)
    assert (stage_names(run)[0], len(goals)) == ("smc, whole site", 3)


def test_fixed_nodes_the_base_and_separation_are_respected(
    problem_on, cluttered_grid, assert_valid, new_run
):
    fixed = [(3, 3), (3, 4), (12, 12)]
    grid = cluttered_grid(16, extent=0.04)
    problem, run = (
        problem_on(grid, fixed, comm_radius=4, min_separation=0.8, base=(0, 16)),
        new_run(),
    )
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes


def test_a_fine_ragged_map_with_cells_that_may_stay_uncovered(assert_valid, new_run):
    problem, run = (
        Problem(Site(ragged_rooms(), ideal_spec(sensing_radius=4)), Layout.at()),
        new_run(),
    )
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes


def test_what_time_leaves_undone_is_completed_and_reported(
    problem_on, cluttered_grid, assert_valid, new_run
):
    problem, run = problem_on(cluttered_grid(30), comm_radius=3), new_run(0.2)
    assert_valid(problem, hierarchy.solve(problem, run))
    assert "greedy fill" in stage_names(run)
    assert any("greedy steps placed" in note and "sensors" in note for note in run.notes)


def test_a_sub_area_that_is_given_up_is_split(
    problem_on, empty_grid, assert_valid, new_run, monkeypatch
):
    def only_small(query, *budget):
        if np.count_nonzero(query.need) > 30:
            return QueryResult(QueryStatus.UNKNOWN, np.empty((0, 2)), np.empty(0, bool), 0, 0.0)
        return solve_query(query, *budget)

    monkeypatch.setattr(solver_pool, "solve_query", only_small)
    problem, run = problem_on(empty_grid(10, 20), k=1), new_run()
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes
