"""Tests of how the SMC stages use their workers."""

import os
from dataclasses import replace

import pytest

from netsynth_ros import Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import goal_reduction, hierarchy, relay_repair, solver_pool
from netsynth_ros.synthesis.smc.solver_pool import solve_queries


@pytest.fixture
def warm_workers(monkeypatch):
    """Have every stage use the workers, however small it is."""
    eager = replace(solver_pool.PARAMETERS, seconds_to_use_workers=0, seconds_to_start_workers=0)
    monkeypatch.setattr(solver_pool, "PARAMETERS", eager)
    for worker in solver_pool.SOLVER_POOL.workers(2):
        worker.warm_up_future.result()


def test_the_layout_survives_crashing_workers(
    problem_on, empty_grid, assert_valid, monkeypatch, warm_workers
):
    here = os.getpid()

    def crash_in_a_worker(*arguments):
        return solve_queries(*arguments) if os.getpid() == here else os._exit(1)

    monkeypatch.setattr(solver_pool, "solve_queries", crash_in_a_worker)
    problem, run = problem_on(empty_grid(10, 20)), Run(Options(time_limit=300, workers=2))
    assert_valid(problem, hierarchy.solve(problem, run))
    assert "died" in run.notes[0]


def test_a_work_budget_gives_the_same_plan_wherever_the_queries_run(
    problem_on, cluttered_grid, new_run, request
):
    problem = problem_on(cluttered_grid(26, seed=1), comm_radius=4, min_separation=0.2)
    solver_pool.SOLVER_POOL.stop()
    here = hierarchy.solve(problem, Run(Options(work=1.5)))
    assert not solver_pool.SOLVER_POOL.workers(0)  # so small a site is not worth starting any
    request.getfixturevalue("warm_workers")
    on_processes = hierarchy.solve(problem, Run(Options(work=1.5)))
    on_a_thread = hierarchy.solve(problem, new_run(1.5))
    assert here.xy.tolist() == on_a_thread.xy.tolist() == on_processes.xy.tolist()


def test_a_dask_cluster_can_stand_in(problem_on, cluttered_grid, new_run):
    distributed = pytest.importorskip("distributed")
    problem = problem_on(cluttered_grid(16), k=2, comm_radius=4)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        run = Run(Options(work=60), executor=client.get_executor())
        goals = hierarchy.solve(problem, run)
    assert not run.notes
    assert goals.xy.tolist() == hierarchy.solve(problem, new_run()).xy.tolist()


@pytest.mark.parametrize("step", [goal_reduction.reduce_goals, relay_repair.repair_relays])
def test_a_cancelled_run_changes_nothing(problem_on, empty_grid, new_run, step):
    goals, run = Layout.at([(2, 2), (2, 6)], is_sensor=False), new_run(0.01)
    run.cancel.set()
    assert step(problem_on(empty_grid(8, 8), k=1), goals, run) is goals
