"""Tests of relay repair, and of the relay reduction that ends it."""

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.link_graph import component_labels
from netsynth_ros.synthesis.smc import relay_repair


def test_one_relay_joins_three_components_and_replaces_two(problem_on, empty_grid, new_run):
    problem = problem_on(empty_grid(12, 12), [(1.3, 1.1), (9.7, 2.3), (4.1, 9.9)], comm_radius=5.3)
    for start in (Layout.at(), Layout.at([(5.5, 1.7), (2.7, 5.5)], is_sensor=False)):
        goals = relay_repair.repair_relays(problem, start, new_run())
        assert goals.is_sensor.tolist() == [False]
        assert not component_labels(problem.site, problem.fixed + goals).any()


def test_relays_take_a_longer_gap_when_the_shortest_is_blocked(problem_on, new_run, draw):
    grid = draw("....#######....\n" * 14 + "...............\n" * 2)
    left = [(1, 1), (2, 3), (2, 6), (3, 9), (3, 12), (4, 14)]
    problem = problem_on(grid, left + [(15 - x, y) for x, y in left], comm_radius=3.2)
    goals = relay_repair.repair_relays(problem, Layout.at(), new_run())
    assert not component_labels(problem.site, problem.fixed + goals).any()
    assert len(goals) == 3
