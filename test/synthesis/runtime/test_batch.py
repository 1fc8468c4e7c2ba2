"""Batches of jobs on executors and on local workers, and what happens when those fail."""

import functools
import math
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from netsynth_ros import Options
from netsynth_ros.synthesis.runtime import batch
from netsynth_ros.synthesis.runtime.batch import Batch, Pool
from netsynth_ros.synthesis.runtime.run import Run


@pytest.fixture
def pool():
    pool = Pool(warm_up=int)  # `int()` does nothing, and a worker process can import it
    yield pool
    pool.stop()


def wait_for_workers(jobs):
    while jobs.runs_here:
        time.sleep(0.02)


def results(run, pool, *calls):
    """Run each (function, *arguments) as a job tagged by its index; list the (tag, result)s."""
    with Batch(run, pool) as jobs:
        wait_for_workers(jobs)
        for tag, call in enumerate(calls):
            jobs.submit(tag, 0.1, *call)
        return list(iter(jobs.collect, None))


def long_run():
    return Run(Options(time_limit=300))


def test_under_a_work_budget_results_come_in_order():
    def after(seconds):
        time.sleep(seconds)
        return seconds

    with ThreadPoolExecutor(2) as threads:
        run = Run(Options(work=1), executor=threads)
        assert results(run, None, (after, 0.2), (after, 0.0)) == [(0, 0.2), (1, 0.0)]


def test_under_a_time_limit_results_come_as_they_finish_whatever_their_tags():
    release = threading.Event()
    with ThreadPoolExecutor(2) as threads:
        with Batch(Run(Options(time_limit=300), executor=threads)) as jobs:
            jobs.submit(np.array([0, 1]), 1, release.wait, 10)
            jobs.submit(np.array([2, 3]), 1, abs, -1)
            tag, result = jobs.collect()
        release.set()
    assert tag.tolist() == [2, 3] and result == 1


@pytest.mark.parametrize(
    ("call", "word"),
    [((math.sqrt, -1), "ValueError"), ((os._exit, 1), "died"), ((time.sleep, 600), "hung")],
)
def test_a_job_that_fails_is_reported_and_later_jobs_still_run(pool, monkeypatch, call, word):
    monkeypatch.setattr(batch, "BATCH", replace(batch.BATCH, hang_time=1.0))
    run = long_run()
    assert results(run, pool, call) == [(0, None)] and word in run.notes[0]
    assert dict(results(run, pool, (abs, -1), (abs, -2))) == {0: 1, 1: 2} and len(run.notes) == 1


def test_cancel_does_not_wait_for_a_job_and_its_worker_is_ended(pool):
    run = long_run()
    workers = pool.workers(2)
    with Batch(run, pool) as jobs:
        wait_for_workers(jobs)
        jobs.submit(0, 600, time.sleep, 600)
        threading.Timer(0.1, run.cancel.set).start()
        assert jobs.collect() is None
    assert not run.notes and sum(bool(worker.failure) for worker in workers) == 1


def test_jobs_run_here_until_a_worker_is_ready_and_there_from_then_on(pool):
    with Batch(long_run(), pool) as jobs:
        jobs.submit("first", 1, os.getpid)
        assert not jobs.has_capacity and jobs.collect() == ("first", os.getpid())
    assert results(long_run(), pool, (os.getpid,))[0][1] not in (None, os.getpid())


def test_workers_whose_warm_up_fails_are_given_up_once():
    run = long_run()
    with Batch(run, Pool(functools.partial(math.sqrt, -1))) as jobs:
        while jobs.runs_here and not run.notes:
            time.sleep(0.02)
        jobs.submit(0, 1, abs, -1)
        assert jobs.collect() == (0, 1) and "did not start" in run.notes[0]


def test_workers_that_cannot_start_are_reported(pool, monkeypatch):
    def refuse(_):
        raise OSError("no semaphores here")

    monkeypatch.setattr(batch, "Worker", refuse)
    run = long_run()
    assert Batch(run, pool).runs_here and "no semaphores here" in run.notes[0]
