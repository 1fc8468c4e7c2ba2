"""Tests of the centring of goals in their feasible regions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from netsynth_ros import Grid, Options
from netsynth_ros.geometry.graph import critical_nodes
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site import link_graph
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.synthesis.annealing import centring
from netsynth_ros.synthesis.greedy import sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout


def centre(problem, goals, work=10):
    with ThreadPoolExecutor(1) as thread:
        return centring.centre_goals(problem, goals, Run(Options(work=work), executor=thread))


def test_a_sensor_at_the_end_of_its_range_goes_to_the_middle(problem_on, draw):
    problem = problem_on(draw("........\n" * 8), k=1)
    goals = centre(problem, Layout.at([(4.4, 4.05)]))
    assert goals.xy[0] == pytest.approx((4, 4), abs=1e-3)


def test_a_relay_goes_halfway_between_the_nodes_that_need_it(problem_on, draw):
    site = problem_on(draw("............\n" * 6), comm_radius=5.5).site
    problem = Problem(site, Layout.at([(1, 3), (11, 3)], is_sensor=False))
    goals = centre(problem, Layout.at([(5.6, 3)], is_sensor=False))
    assert goals.xy[0] == pytest.approx((6, 3), abs=1e-3)


def test_a_sensor_in_an_elbow_goes_to_the_middle_of_where_it_sees_both_arms(problem_on, draw):
    goals = centre(problem_on(draw("... ##. ##."), k=1), Layout.at([(2, 2)]))
    assert goals.xy[0] == pytest.approx((2.5, 2.5), abs=1e-3)


def test_a_sensor_with_only_one_feasible_position_stays(problem_on, draw):
    goals = centre(problem_on(draw(".# #."), k=1), Layout.at([(1, 1)]))
    assert goals.xy.tolist() == [[1, 1]]


def test_a_goal_draws_away_from_a_node_beside_it(problem_on, draw):
    problem = problem_on(draw("......\n" * 6), [(2, 3)], k=2, min_separation=1)
    assert centre(problem, Layout.at([(3, 3)])).xy[0, 0] > 3.3


def test_the_goal_with_the_least_margin_comes_first(problem_on, draw):
    problem = problem_on(draw("...#...#...\n" * 3), k=1)
    start = Layout.at([(0.6, 1.5), (4.0, 1.5), (8.3, 1.5)])
    layout = WorkingLayout(problem, start)
    run = Run(Options(work=1))
    assert centring._least_margin_first(layout, run) == [1, 2, 0]


@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"coverage": 0.9, "min_separation": 0.7},
        {"comm_radius": 3, "base": (0, 0)},
        {"comm_radius": 4, "connectivity": 2},
        {"radio": "line_of_sight"},
        {"radio": "path_loss", "comm_radius": 6},
        {"fov": 100, "k": 1},
        {"max_dop": 1.5, "coverage": 0.9},
        {"node_types": [{"name": "eye", "comm_radius": 4}, {"name": "dim", "sensing_radius": 3}]},
    ],
    ids=str,
)
def test_goals_move_and_the_plan_loses_nothing(problem_on, spec):
    blocked = np.random.default_rng(1).random((16, 16)) < 0.08
    problem = problem_on(Grid(100 * blocked.astype(np.int8), 1.0), **spec)
    site, run = problem.site, Run(Options(work=10))
    start = relays.add_relays(problem, sensors.add_sensors(problem, Layout.at(), run), run)
    untouched = start.xy.copy()
    goals = centre(problem, start)

    assert np.array_equal(start.xy, untouched)
    assert np.any(goals.xy != start.xy, axis=1).mean() > 0.25
    for field in ("yaw", "type_index", "is_sensor"):
        assert np.array_equal(getattr(goals, field), getattr(start, field))
    assert measure_coverage(site, goals).covered[measure_coverage(site, start).covered].all()
    assert (
        link_graph.component_labels(site, goals).max()
        <= link_graph.component_labels(site, start).max()
    )
    assert site.can_place_at(goals.xy).all()
    assert pdist(goals.xy).min() >= site.min_separation - 1e-6
    if site.spec.connectivity == 2:
        assert not critical_nodes(len(goals), link_graph.link_pairs(site, goals))
