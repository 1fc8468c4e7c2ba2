"""The jobs of one stage, on the caller's executor or on local workers."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass
from typing import Any

from netsynth_ros.model.options import usable_cores
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.workers import Worker

_POLL = 0.05
_START_UP = 2.0  # seconds that fresh workers usually take to load the solvers
_GRACE = 10.0
_MOST_FAILURES = 3


class Pool:
    """Local workers. They outlive a run, because they take seconds to start."""

    def __init__(self, warm_up: Callable[[], None]) -> None:
        self._warm_up, self._lock = warm_up, threading.Lock()
        self._workers: list[Worker] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._workers.clear)

    @property
    def warm(self) -> bool:
        """Whether a job would start at once."""
        return any(worker.ready for worker in self._workers)

    def workers(self, wanted: int) -> list[Worker]:
        """The workers, with any that are missing started."""
        with self._lock:
            self._workers[:] = [worker for worker in self._workers if not worker.failure]
            while len(self._workers) < min(wanted, usable_cores()):
                self._workers.append(Worker(self._warm_up))
            return list(self._workers)

    def stop(self) -> None:
        """End the workers at once. They start again when they are next needed."""
        for worker in list(self._workers):
            worker.stop()


@dataclass(eq=False)  # tags may be arrays, which do not compare
class _Job:
    tag: Any
    future: futures.Future[Any]
    worker: Worker | None


class Batch:
    """Use it in a `with`. Under a work budget, results come in the order of submission."""

    def __init__(self, run: Run, pool: Pool | None = None) -> None:
        self.run, self._pool = run, pool if run.executor is None else None
        self._jobs: list[_Job] = []
        self._failures = 0
        self._width = min(run.workers, usable_cores()) if self._pool else run.workers
        if run.repeatable:
            self._width = run.workers

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        for job in self._jobs:
            if not job.worker:
                job.future.cancel()
            elif self.run.cancel.is_set() and not job.future.done():
                job.worker.stop()

    @property
    def busy_with(self) -> list[Any]:
        """The tags of the jobs that have not been collected."""
        return [job.tag for job in self._jobs]

    @property
    def has_room(self) -> bool:
        """Whether to submit another job."""
        working = self._failures < _MOST_FAILURES and self.run.left > 0
        return working and len(self._jobs) < self._width

    def start(self, least: float = 0.0, wait: bool = True) -> bool:
        """Wait for the workers. False, and at once, if less than `least` would then be left."""
        run, pool = self.run, self._pool
        if run.left <= least or pool is None:
            return run.left > least
        if least and not pool.warm and run.seconds_left < least + _START_UP:
            return False
        try:
            workers = pool.workers(self._width)
        except (OSError, RuntimeError, AssertionError) as error:
            self._fail(f"did not start ({error!r:.100})")
            return False
        while wait and run.seconds_left and not any(w.ready or w.failure for w in workers):
            futures.wait([worker.started for worker in workers], _POLL, futures.FIRST_COMPLETED)
            for worker in workers:
                worker.watch(_GRACE)
        for worker in workers:
            if worker.failure:
                self._fail(worker.failure)
        return pool.warm

    def submit(self, tag: Any, seconds: float, function: Callable[..., Any], *args: Any) -> None:
        """Start `function(*args)`, which should return within `seconds`."""
        try:
            if self._pool:
                worker = min(self._pool.workers(self._width), key=lambda worker: worker.load)
                self._jobs.append(_Job(tag, worker.submit(seconds, function, *args).future, worker))
            elif self.run.executor:
                self._jobs.append(_Job(tag, self.run.executor.submit(function, *args), None))
        except Exception as error:
            self._fail(f"took no job ({error!r:.100})")

    def collect(self) -> tuple[Any, Any] | None:
        """A job's tag and result (None if it failed); None when no jobs or no time are left."""
        while self._jobs and not self.run.cancel.is_set():
            eligible = self._jobs[:1] if self.run.repeatable else self._jobs
            wait = min(self.run.seconds_left, _POLL)
            futures.wait([job.future for job in eligible], wait, futures.FIRST_COMPLETED)
            for job in eligible:
                if job.future.done():
                    self._jobs.remove(job)
                    return job.tag, self._result(job)
                if job.worker:
                    job.worker.watch(_GRACE)
            if not wait:
                break
        return None

    def _result(self, job: _Job) -> Any:
        try:
            return job.future.result()
        except (Exception, futures.CancelledError) as error:
            if job.worker and isinstance(error, futures.BrokenExecutor):
                job.worker.stop("died")
            self._fail((job.worker and job.worker.failure) or f"failed ({error!r:.100})")
            return None

    def _fail(self, what: str) -> None:
        self._failures += 1
        self.run.note(f"a solver worker {what}; planning went on with the nodes found so far")
