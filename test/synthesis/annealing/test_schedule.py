"""Whole runs of annealing, divided among workers in different ways."""

import numpy as np
import pytest

from netsynth_ros import Options
from netsynth_ros.synthesis.annealing import schedule
from netsynth_ros.synthesis.runtime.run import Run


def test_another_executor_gives_the_same_plan(greedy_start):
    distributed = pytest.importorskip("distributed")
    problem, goals = greedy_start((14, 110))
    on_threads = schedule.anneal(problem, goals, Run(Options(work=0.3)))
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        run = Run(Options(work=0.3), executor=client.get_executor(pure=False))
        on_cluster = schedule.anneal(problem, goals, run)
    assert len(on_threads) < len(goals) and not run.notes
    assert np.array_equal(on_threads.xy, on_cluster.xy)


def test_tiles_save_about_as_many_nodes_as_one_chain(greedy_start):
    problem, goals = greedy_start((90, 90), sensing_radius=3, coverage=0.99, comm_radius=6)
    one_chain, tiled = (
        schedule.anneal(problem, goals, Run(Options(work=2 / workers, workers=workers)))
        for workers in (1, 4)
    )
    assert problem.grade(tiled).meets_spec
    assert len(tiled) <= 1.02 * len(one_chain) < 0.9 * len(goals)
