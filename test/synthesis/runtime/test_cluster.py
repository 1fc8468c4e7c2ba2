"""Planning on a local Dask cluster, and falling back when it cannot be reached."""

import os
import signal
import socket
from dataclasses import replace

import distributed
import numpy as np
import pytest

from netsynth_ros import Grid, Options, Spec, synthesize
from netsynth_ros.synthesis.runtime.cluster import CLUSTER

GRID = Grid((np.random.default_rng(0).random((90, 90)) < 0.03).astype(np.int8) * 100, 1.0)
SPEC = Spec(k=2, sensing_radius=4, comm_radius=8, clearance=0)


@pytest.fixture
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **settings) as local_cluster:
        yield local_cluster


def test_a_dask_cluster_gives_the_local_plan_even_when_a_worker_dies(cluster):
    with cluster.get_client() as client:
        victims = list(client.run(os.getpid).values())[:1]

    def kill_one(activity, done):
        if activity == "annealing" and done > 0.3 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    options = Options(work=0.8, scheduler=cluster.scheduler_address)
    plan = synthesize(GRID, SPEC, options, on_progress=kill_one)
    assert plan.valid
    assert not victims
    assert plan.nodes == synthesize(GRID, SPEC, Options(work=0.8)).nodes
    assert any("2 Dask workers; 1 left on the way" in note for note in plan.report.notes)


def test_an_unreachable_scheduler_is_noted_and_the_search_runs_locally(monkeypatch):
    impatient = replace(CLUSTER, connect_time=0.3)
    monkeypatch.setattr("netsynth_ros.synthesis.runtime.cluster.CLUSTER", impatient)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        plan = synthesize(GRID, SPEC, Options(work=0.1, scheduler=address))
    assert plan.valid
    assert any(address in note and "on this machine" in note for note in plan.report.notes)
