"""Run the parallel jobs of one stage, on the caller's executor or on local worker processes.

A job that raises, crashes or hangs costs only its own result, and leaves a note in the report.
"""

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


@dataclass(frozen=True)
class BatchParameters:
    """How long to wait for workers, and when to give up on them."""

    # Seconds between looks at the jobs and at a cancel.
    poll_interval: float = 0.05
    # Seconds without a sign of life, or of excess processor time, after which a worker is stopped.
    hang_time: float = 10.0
    # Failures after which a batch asks for no more jobs.
    max_failures: int = 3


BATCH = BatchParameters()


class Pool:
    """Local worker processes. They outlive a run, because they take seconds to start."""

    def __init__(self, warm_up: Callable[[], None]) -> None:
        """Make an empty pool. Each worker will call `warm_up` when it starts."""
        self._warm_up = warm_up
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._workers.clear)

    @property
    def warm(self) -> bool:
        """Whether at least one worker has started and can take a job."""
        return any(worker.ready for worker in self._workers)

    def workers(self, wanted: int) -> list[Worker]:
        """Return the workers, after starting new ones up to `wanted` or the number of cores."""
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
    worker: Worker | None  # None on an executor


class Batch:
    """The jobs of one stage. Use it in a `with`, which abandons those that are left over.

    Jobs run on the run's executor if it has one, and otherwise on the pool. With no pool, or until
    one of its workers is ready, they run in the caller's thread. Each has a *tag*, any value by
    which the caller recognises its result. Results come as they finish, except under a work budget,
    where they come in the order of submission.

    Attributes:
        run: Limits how long to wait, and takes the notes about failures.
    """

    def __init__(self, run: Run, pool: Pool | None = None, jobs_per_worker: int = 1) -> None:
        self.run = run
        self._pool = pool if run.executor is None else None
        self._jobs: list[_Job] = []
        self._failures = 0
        self._workers: list[Worker] = []
        # How many jobs may be pending. Under a work budget it must not depend on the machine.
        is_local = run.executor is None and not run.repeatable
        workers = min(run.workers, usable_cores()) if is_local else run.workers
        self._max_pending = workers * jobs_per_worker

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        for job in self._jobs:
            if not job.worker:
                job.future.cancel()
            elif self.run.cancel.is_set() and not job.future.done():
                job.worker.stop()

    @property
    def pending_tags(self) -> list[Any]:
        """The tags of the jobs that have not been collected."""
        return [job.tag for job in self._jobs]

    @property
    def has_capacity(self) -> bool:
        """Whether to submit another job: one more may be pending, and it is still worth trying."""
        is_usable = self._failures < BATCH.max_failures and self.run.remaining > 0
        # A result that waits would make the next job out of date.
        has_result = not self.run.repeatable and any(job.future.done() for job in self._jobs)
        return is_usable and not has_result and len(self._jobs) < self._max_pending

    @property
    def runs_here(self) -> bool:
        """Whether the next job would run in the caller's thread. This starts the pool's workers."""
        for worker in self._workers:
            worker.check_health(BATCH.hang_time)
            if worker.failure and not worker.was_ready:
                self._give_up_pool(worker.failure)
        try:
            self._workers = self._pool.workers(self.run.workers) if self._pool else []
        except (OSError, RuntimeError, AssertionError) as error:
            self._give_up_pool(f"did not start ({error!r:.100})")
        return self.run.executor is None and not any(worker.ready for worker in self._workers)

    def submit(self, tag: Any, seconds: float, function: Callable[..., Any], *args: Any) -> None:
        """Start `function(*args)`, which should return within `seconds`."""
        if self.runs_here:
            return self.submit_here(tag, function, *args)
        try:
            if self.run.executor:
                self._jobs.append(_Job(tag, self.run.executor.submit(function, *args), None))
            else:
                worker = min(self._workers, key=lambda worker: (not worker.ready, worker.load))
                self._jobs.append(_Job(tag, worker.submit(seconds, function, *args).future, worker))
        except Exception as error:
            self._note_failure(f"took no job ({error!r:.100})")

    def submit_here(self, tag: Any, function: Callable[..., Any], *args: Any) -> None:
        """Call `function(*args)` now. Its result is collected like any other."""
        self._jobs.append(job := _Job(tag, futures.Future(), None))
        try:
            job.future.set_result(function(*args))
        except Exception as error:
            job.future.set_exception(error)

    def collect(self) -> tuple[Any, Any] | None:
        """Wait for a job to finish.

        Returns:
            Its tag and its result, which is None if it failed. None in place of the pair if no job
            is pending, or if the run has ended.
        """
        while self._jobs and not self.run.cancel.is_set():
            eligible = self._jobs[:1] if self.run.repeatable else self._jobs
            time_out = min(self.run.seconds_left, BATCH.poll_interval)
            futures.wait([job.future for job in eligible], time_out, futures.FIRST_COMPLETED)
            for job in eligible:
                if job.future.done():
                    self._jobs.remove(job)
                    return job.tag, self._result(job)
                if job.worker:
                    job.worker.check_health(BATCH.hang_time)
            if not time_out:
                break
        return None

    def _result(self, job: _Job) -> Any:
        try:
            return job.future.result()
        except (Exception, futures.CancelledError) as error:
            if job.worker and isinstance(error, futures.BrokenExecutor):
                job.worker.stop("died")
            self._note_failure((job.worker and job.worker.failure) or f"failed ({error!r:.100})")
            return None

    def _give_up_pool(self, why: str) -> None:
        self._pool, self._workers = None, []
        self.run.note(f"a solver worker {why}; its work was done in the planning process")

    def _note_failure(self, what: str) -> None:
        self._failures += 1
        self.run.note(f"a solver worker {what}; planning went on with the nodes found so far")
