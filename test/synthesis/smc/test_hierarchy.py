import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from netsynth_ros import Grid, Options, Spec
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.link_graph import part_labels
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy import relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import goal_reduction, hierarchy, relay_repair, solver_pool
from netsynth_ros.synthesis.smc.solver.question import Answer, Verdict
from netsynth_ros.synthesis.smc.solver_pool import answer

PAPER = {"coverage": 1, "clearance": 0, "min_separation": 0, "reach": "anywhere"}


@pytest.fixture(scope="module")
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture
def work(thread):
    return lambda units=60: Run(Options(work=units), executor=thread)


def cluttered(side, seed=0, extent=0.1):
    blocked = np.random.default_rng(seed).random((side, side)) < extent
    return Grid(100 * blocked.astype(np.int8), 1.0)


def empty(rows, columns):
    return Grid(np.zeros((rows, columns), np.int8), 1.0)


def ragged_rooms():
    """Two rooms and a door at 10 cm, with walls as a laser leaves them."""
    cells = np.zeros((80, 160), np.int8)
    cells[:, 78:82] = cells[:2] = cells[-2:] = 100
    cells[30:45, 78:82] = 0
    rough = np.roll(cells, 1, 0) | np.roll(cells, -1, 0) | np.roll(cells, 1, 1)
    return Grid(np.where(np.random.default_rng(0).random(cells.shape) < 0.3, rough, cells), 0.1)


def problem_on(grid, fixed=(), **spec):
    return Problem(Site(grid, Spec(**PAPER | spec)), Layout.at(fixed))


def assert_valid(problem, goals):
    site, nodes = problem.site, problem.fixed + goals
    assert measure_coverage(site, nodes).short <= site.allowed_uncovered
    assert not part_labels(site, nodes).any()
    assert site.stands(goals.xy).all()
    assert np.all(pdist(nodes.xy) >= site.min_separation - 1e-6)


def stages(run):
    return [stage.name for stage in run.stages]


@pytest.mark.parametrize("comm_radius", [12, 3])
def test_the_papers_scheme_needs_no_help(work, comm_radius):
    problem, run = problem_on(cluttered(20), comm_radius=comm_radius), work()
    goals = hierarchy.solve(problem, run)
    assert_valid(problem, goals)
    assert stages(run) == ["smc, k = 1", "smc, residual need", "smc relay repair"]
    assert not run.notes
    assert goals.is_sensor.all() == (comm_radius == 12)


def test_a_small_problem_is_solved_whole_with_its_links(work):
    # Two sensors cover this floor only from more than a radio range apart.
    problem, run = problem_on(empty(10, 10), k=1, comm_radius=3), work()
    goals = hierarchy.solve(problem, run)
    assert_valid(problem, goals)
    assert (stages(run)[0], len(goals)) == ("smc, whole site", 3)


def test_fixed_nodes_the_base_and_separation_are_respected(work):
    fixed = [(3, 3), (3, 4), (12, 12)]
    grid = cluttered(16, extent=0.04)
    problem, run = problem_on(grid, fixed, comm_radius=4, min_separation=0.8, base=(0, 16)), work()
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes


def test_a_fine_ragged_map_with_cells_that_may_stay_short(work):
    problem, run = Problem(Site(ragged_rooms(), Spec(sensing_radius=4)), Layout.at()), work()
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes


def test_what_time_leaves_undone_is_completed_and_reported(work):
    problem, run = problem_on(cluttered(30), comm_radius=3), work(0.2)
    assert_valid(problem, hierarchy.solve(problem, run))
    assert "greedy fill" in stages(run)
    assert any("greedy steps placed" in note and "sensors" in note for note in run.notes)


def test_a_sub_area_that_is_given_up_is_split(work, monkeypatch):
    def only_small(question, *effort):
        if np.count_nonzero(question.need) > 30:
            return Answer(Verdict.GAVE_UP, np.empty((0, 2)), np.empty(0, bool), 0, 0.0)
        return answer(question, *effort)

    monkeypatch.setattr(solver_pool, "answer", only_small)
    problem, run = problem_on(empty(10, 20), k=1), work()
    assert_valid(problem, hierarchy.solve(problem, run))
    assert not run.notes


def test_the_layout_so_far_survives_crashing_workers(monkeypatch):
    def crash_on_the_residual(question, *effort):
        return os._exit(1) if question.need.max() > 1 else answer(question, *effort)

    monkeypatch.setattr(solver_pool, "answer", crash_on_the_residual)
    problem, run = problem_on(empty(10, 20)), Run(Options(time_limit=300))
    assert_valid(problem, hierarchy.solve(problem, run))
    assert "died" in run.notes[0]
    assert 0 < run.stages[0].nodes <= run.stages[1].nodes < run.stages[2].nodes


def test_a_work_budget_gives_the_same_plan_on_any_executor(work):
    problem = problem_on(cluttered(26, seed=1), comm_radius=4, min_separation=0.2)
    on_a_thread = hierarchy.solve(problem, work(1.5))
    on_processes = hierarchy.solve(problem, Run(Options(work=1.5)))
    assert on_a_thread.xy.tolist() == on_processes.xy.tolist()


def test_a_dask_cluster_can_stand_in(work):
    distributed = pytest.importorskip("distributed")
    problem = problem_on(cluttered(16), k=2, comm_radius=4)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        run = Run(Options(work=60), executor=client.get_executor())
        goals = hierarchy.solve(problem, run)
    assert not run.notes
    assert goals.xy.tolist() == hierarchy.solve(problem, work()).xy.tolist()


def test_shrinking_reaches_a_known_optimum(work):
    problem = problem_on(empty(8, 8), k=1)
    goals = goal_reduction.shrink(problem, Layout.at([(2, 2), (2, 6), (6, 2), (6, 6)]), work())
    assert goals.xy == pytest.approx(np.array([(4, 4)]), abs=1e-4)


def test_shrinking_keeps_a_sensor_that_only_links(work):
    problem = problem_on(empty(1, 22), k=1, comm_radius=5.5)
    goals = goal_reduction.shrink(
        problem, Layout.at([(x, 0.5) for x in (5.5, 11, 16.5, 20)]), work()
    )
    assert_valid(problem, goals)  # two would cover the floor, and could not link
    assert len(goals) == 3


@pytest.mark.parametrize(
    "spec", [{}, {"comm_radius": 3, "base": (0, 0)}, {"coverage": 0.9, "min_separation": 0.5}]
)
def test_shrinking_saves_nodes_and_keeps_every_rule(work, spec):
    grid = cluttered(20, seed=2, extent=0.05)
    problem, dim = (problem_on(grid, [(10, 10)], sensing_radius=r, **spec) for r in (6, 5))
    start = relays.join(dim, sensors.fill(dim, Layout.at(), work()), work())
    goals = goal_reduction.shrink(problem, start, work(2))
    assert_valid(problem, goals)
    assert len(goals) < len(start)


def test_one_relay_joins_three_parts_and_replaces_two(work):
    problem = problem_on(empty(12, 12), [(1.3, 1.1), (9.7, 2.3), (4.1, 9.9)], comm_radius=5.3)
    for start in (Layout.at(), Layout.at([(5.5, 1.7), (2.7, 5.5)], is_sensor=False)):
        goals = relay_repair.repair_relays(problem, start, work())
        assert goals.is_sensor.tolist() == [False]
        assert not part_labels(problem.site, problem.fixed + goals).any()


def test_relays_take_a_longer_gap_when_the_shortest_is_shut(work, draw):
    grid = draw("....#######....\n" * 14 + "...............\n" * 2)
    left = [(1, 1), (2, 3), (2, 6), (3, 9), (3, 12), (4, 14)]
    problem = problem_on(grid, left + [(15 - x, y) for x, y in left], comm_radius=3.2)
    goals = relay_repair.repair_relays(problem, Layout.at(), work())
    assert not part_labels(problem.site, problem.fixed + goals).any()
    assert len(goals) == 3


@pytest.mark.parametrize("step", [goal_reduction.shrink, relay_repair.repair_relays])
def test_a_share_too_small_to_use_costs_nothing(work, step):
    goals, run = Layout.at([(2, 2), (2, 6)], is_sensor=False), work(0.01)
    assert step(problem_on(empty(8, 8), k=1), goals, run) is goals
    assert run.left == 0.01
