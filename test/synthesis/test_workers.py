import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from netsynth_ros import Options
from netsynth_ros.synthesis import workers
from netsynth_ros.synthesis.run import Run
from netsynth_ros.synthesis.workers import Workers

ROOT = Path(__file__).parents[2]


def long_run(**settings):
    return Run(Options(time_limit=300), **settings)


def results(run, *calls, seconds=0.1):
    with Workers(run) as jobs:
        assert jobs.start()
        for tag, call in enumerate(calls):
            jobs.submit(tag, seconds, *call)
        return list(iter(jobs.collect, None))


def is_running(pid):
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def eventually(condition, seconds=30):
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(0.02)
    return condition()


def sleeper(path):
    def sleep():
        path.with_suffix(".new").write_text(str(os.getpid()))
        path.with_suffix(".new").rename(path)
        time.sleep(600)

    return sleep


def test_jobs_run_in_another_process_that_ignores_ctrl_c():
    def interrupt_itself():
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.05)
        return os.getpid()

    run = long_run()
    [(_, pid)] = results(run, (interrupt_itself,))
    assert pid not in (None, os.getpid())
    assert not run.notes


def test_under_a_work_budget_results_come_in_order():
    def after(seconds):
        time.sleep(seconds)
        return seconds

    with ThreadPoolExecutor(2) as threads:
        run = Run(Options(work=1), executor=threads)
        assert results(run, (after, 0.2), (after, 0.0)) == [(0, 0.2), (1, 0.0)]


def test_a_job_that_raises_is_reported_and_the_others_finish():
    run = long_run()
    assert dict(results(run, (math.sqrt, -1), (math.sqrt, 4))) == {0: None, 1: 2}
    assert "ValueError" in run.notes[0]


def test_a_crash_is_reported_and_the_job_is_tried_again(tmp_path):
    def crash_once():
        if not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "second try"

    run = long_run()
    assert dict(results(run, (crash_once,), (abs, -3))) == {0: "second try", 1: 3}
    assert len(run.notes) == 1
    assert "crashed" in run.notes[0]


def test_a_hung_worker_is_ended_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_GRACE", 1.0)
    run = long_run()
    assert results(run, (sleeper(tmp_path / "pid"),)) == [(0, None)]
    assert "hung" in run.notes[0]
    assert eventually(lambda: not is_running((tmp_path / "pid").read_text()))


def test_cancel_does_not_wait_for_a_job_and_its_worker_is_ended(tmp_path):
    run, path = long_run(), tmp_path / "pid"
    threading.Thread(target=lambda: (eventually(path.exists, 200), run.cancel.set())).start()
    assert results(run, (sleeper(path),), seconds=600) == []
    assert not run.notes
    assert eventually(lambda: not is_running(path.read_text()))
    assert results(long_run(), (abs, -1)) == [(0, 1)]


def test_a_share_too_small_for_cold_workers_starts_none(monkeypatch):
    monkeypatch.setattr(workers, "_pool", None)
    assert not Workers(Run(Options(time_limit=0.5))).start(least=0.1)
    assert workers._pool is None


def test_workers_that_cannot_start_are_reported(monkeypatch):
    def refuse():
        raise OSError("no semaphores here")

    monkeypatch.setattr(workers, "_pool", None)
    monkeypatch.setattr(workers, "_Pool", refuse)
    workers.prestart()
    run = long_run()
    assert not Workers(run).start()
    assert "no semaphores here" in run.notes[0]


BUSY_PARENT = """
import os, sys, time
from netsynth_ros import Options
from netsynth_ros.synthesis import hierarchy, margin, run, workers

jobs = workers.Workers(run.Run(Options(time_limit=300)))
jobs.start()
assert not {"z3", "cvxpy"} & set(sys.modules)
jobs.submit(0, 600, lambda: (print(os.getpid(), flush=True), time.sleep(600)))
sys.stdin.readline()
"""


@pytest.mark.parametrize("killed", [False, True])
def test_a_busy_worker_ends_with_its_parent_and_quietly(killed):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    parent = subprocess.Popen([sys.executable, "-c", BUSY_PARENT], cwd=ROOT, text=True, **pipes)
    try:
        pid = int(parent.stdout.readline())
        assert is_running(pid)
        if killed:
            parent.kill()
        assert parent.communicate("\n", timeout=30) == ("", "")
    finally:
        parent.kill()
    assert parent.returncode == (-signal.SIGKILL if killed else 0)
    assert eventually(lambda: not is_running(pid))
