import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from netsynth_ros import workers
from netsynth_ros.workers import Worker


def eventually(condition, seconds=60, each=lambda: None):
    """Wait up to `seconds` for the condition, calling `each` meanwhile. Return whether it holds."""
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        each()
        time.sleep(0.02)
    return condition()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def worker():
    worker = Worker(int)
    assert eventually(lambda: worker.ready and worker.process)
    yield worker
    worker.stop()
    assert eventually(lambda: has_ended(worker.process))


def succeeds(worker, job, grace):
    """Watch the worker until the job ends, and return whether the job succeeded."""
    assert eventually(job.future.done, each=lambda: worker.check_health(grace))
    return not job.future.exception()


def test_a_job_ignores_ctrl_c_sends_messages_and_can_be_cancelled(worker):
    def wait():
        os.kill(os.getpid(), signal.SIGINT)
        workers.send_message("begun")
        return workers.cancel_event().wait(60)

    job = worker.submit(60, wait)
    assert eventually(lambda: list(worker.messages) == ["begun"])
    worker.cancel(job)
    assert job.future.result(30) is True


def test_a_starved_job_is_left_to_finish(worker):
    def work():
        end = time.process_time() + 0.25
        while time.process_time() < end:
            pass

    def starve():
        """Let the process run only a tenth of the time, as on a badly overloaded machine."""
        worker.process.suspend()
        time.sleep(0.2)
        worker.check_health(0.7)
        worker.process.resume()

    job, started = worker.submit(0.01, work), time.monotonic()
    assert eventually(job.future.done, each=starve)
    assert not job.future.exception() and not worker.failure and time.monotonic() > started + 1


@pytest.mark.parametrize(
    "hang", ["time.sleep(600)", "while True: pass", "os.kill(os.getpid(), 19)"]
)
def test_a_job_that_is_stuck_or_spins_is_stopped(worker, hang):
    job = worker.submit(0.01, exec, f"import os, time\n{hang}")
    assert not succeeds(worker, job, grace=0.5) and "hung" in worker.failure


def test_a_death_is_noticed_even_with_no_job(worker):
    worker.process.kill()
    assert eventually(lambda: worker.failure == "died") and not worker.ready
    assert not succeeds(worker, worker.submit(1, int), grace=1)


def test_a_warm_up_that_fails_is_a_failure():
    worker = Worker(lambda: 1 / 0)
    assert eventually(
        lambda: "ZeroDivisionError" in worker.failure, each=lambda: worker.check_health(1)
    )


BUSY_PARENT = """
import os, time
from netsynth_ros.workers import Worker

worker = Worker(int)
worker.submit(600, lambda: (print(os.getpid(), flush=True), time.sleep(600))).future.result()
"""


def test_a_busy_worker_ends_with_its_parent_and_quietly():
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    root = Path(__file__).parents[1]
    with subprocess.Popen([sys.executable, "-c", BUSY_PARENT], cwd=root, **pipes) as parent:
        try:
            child = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()
        assert parent.communicate(timeout=30) == (b"", b"")
    assert eventually(lambda: has_ended(child))
