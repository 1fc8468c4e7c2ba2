"""Planning on a local Dask cluster, and falling back when it cannot be reached."""

import contextlib
import os
import signal
import socket
import threading
from dataclasses import replace

import distributed
import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Options, synthesize
from netsynth_ros.synthesis.runtime import precompile
from netsynth_ros.synthesis.runtime.cluster import CLUSTER, Cluster

GRID = Grid((np.random.default_rng(0).random((90, 90)) < 0.03).astype(np.int8) * 100, 1.0)
SPEC = ideal_spec(k=2, sensing_radius=4, comm_radius=8, clearance=0)


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **settings) as local_cluster:
        yield local_cluster


@contextlib.contextmanager
def connected(cluster, warm_up, cancel=None):
    with contextlib.closing(Cluster()) as connection:
        connection.connect(cluster.scheduler_address, warm_up, cancel or threading.Event())
        yield connection


def test_a_worker_with_a_cold_cache_compiles_in_its_own_process(cluster):
    def warm_up():
        from unittest import mock

        steps = []
        with (
            mock.patch.object(precompile.cache, "is_cached", lambda _: False),
            mock.patch.object(precompile, "usable_cores", lambda: 2),
            mock.patch.object(precompile, "_STEPS", {"a step": list}),
        ):
            precompile.load_kernels(lambda step, done: steps.append(step))
        assert steps == ["starting", "a step"]

    with connected(cluster, warm_up) as connection:
        assert connection.notes() == ["searched on 2 Dask workers"]


def test_a_worker_that_is_still_loading_gets_no_job(cluster):
    cancel = threading.Event()
    with distributed.Client(cluster) as client:
        late, ready = client.nthreads()
        released = distributed.Event("released")

        def warm_up():
            if distributed.get_worker().address == late:
                distributed.Event("released").wait(60)

        def cancel_when_one_is_ready():
            while not any(key.startswith("warm_up") for key in client.has_what()[ready]):
                cancel.wait(0.05)
            cancel.wait(0.5)
            cancel.set()

        threading.Thread(target=cancel_when_one_is_ready, daemon=True).start()
        with connected(cluster, warm_up, cancel) as connection:
            released.set()
            jobs = [
                connection.executor.submit(lambda: distributed.get_worker().address)
                for _ in range(6)
            ]
            assert {job.result() for job in jobs} == {ready} and connection.threads == 1
            assert connection.notes() == [
                "searched on 1 Dask worker; 1 more had not loaded the solver in time"
            ]


# This one comes after the others that use the cluster, because it kills a worker.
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
