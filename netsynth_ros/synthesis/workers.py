"""Runs pure functions in other processes, so that a solver's crash or hang costs only its job."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any

from netsynth_ros.synthesis.run import Run

LANES = 2  # jobs that a budget counts on running at once, and the size of the local pool

_QUEUED_ELSEWHERE = 8  # jobs handed at once to the caller's executor, whose size is unknown
_POLL = 0.05
_START_UP = 2.0  # seconds that fresh workers usually take to load the solvers
_SLOWEST_START_UP = 180.0  # with the kernels to compile, on a busy machine
_GRACE = 5.0  # seconds past its allowance before a job is taken to hang
_LINGER = 1.0  # seconds that a job may go on once nobody waits for it
_MOST_FAILURES = 3
_QUIET_TRACKER = "ignore:resource_tracker"


class _Pool:
    """The local processes. They outlive a run, because they take seconds to start."""

    def __init__(self) -> None:
        from joblib.externals import loky
        from joblib.externals.loky.backend import resource_tracker

        self.owner, self.retired = os.getpid(), False
        # The tracker frees the semaphores of a killed pool. That is routine, not worth a warning.
        sys.warnoptions.append(_QUIET_TRACKER)  # type: ignore[attr-defined]
        try:
            resource_tracker.ensure_running()
        finally:
            sys.warnoptions.remove(_QUIET_TRACKER)  # type: ignore[attr-defined]
        self.executor = loky.ProcessPoolExecutor(
            min(LANES, loky.cpu_count()),
            initializer=_enter_worker,
            initargs=(self.owner,),
            env=dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
        )
        # A child inherits the mask, so Ctrl-C cannot reach it before it ignores the signal.
        mask = getattr(signal, "pthread_sigmask", None)
        before = mask(signal.SIG_BLOCK, {signal.SIGINT}) if mask else None
        try:
            self.started: futures.Future[int] = self.executor.submit(os.getpid)
        finally:
            if mask:
                mask(signal.SIG_SETMASK, before)
        self.ready_at = 0.0
        self.started.add_done_callback(lambda _: setattr(self, "ready_at", time.monotonic()))

    def retire(self) -> None:
        if not self.retired and self.owner == os.getpid():
            self.retired = True
            self.executor.shutdown(wait=False, kill_workers=True)


_lock = threading.RLock()
_exiting = threading.Event()
_pool: _Pool | None = None


def _local_pool() -> _Pool:
    global _pool
    with _lock:
        if _exiting.is_set():
            raise RuntimeError("the process is exiting")
        if _pool is None or _pool.retired or _pool.owner != os.getpid():
            first, _pool = _pool is None, _Pool()
            if first:
                # loky waits for its jobs in such a hook, before atexit's turn. The last runs first.
                threading._register_atexit(_stop_for_good)  # type: ignore[attr-defined]
        return _pool


def prestart(wait: bool = False) -> None:
    """Have the local workers load the solvers now; by default without waiting for them."""
    try:
        futures.wait([_local_pool().started], _SLOWEST_START_UP if wait else 0)
    except (OSError, RuntimeError, AssertionError):
        return  # whoever needs the workers meets the same fault, and reports it


def stop() -> None:
    """End the local workers at once. They start again when they are next needed."""
    with _lock:
        if _pool is not None:
            _pool.retire()


def _stop_for_good() -> None:
    _exiting.set()
    stop()


def _enter_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    from netsynth_ros.synthesis.smc.question import warm_up

    warm_up()
    gc.freeze()  # or each collection walks the libraries' objects


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@dataclass(eq=False)
class _Job:
    tag: Any
    seconds: float
    call: tuple[Any, ...]
    future: futures.Future[Any] = field(default_factory=futures.Future)
    pool: _Pool | None = None
    since: float = 0.0
    retried: bool = False


class Workers:
    """The jobs of one stage, on `run.executor` or else the local pool. Use it in a `with`.

    Under a work budget, results come in the order of submission, so that timing changes nothing.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._jobs: list[_Job] = []
        self._failures = 0
        self._heard_from = False
        self._width = LANES if run.executor is None or run.repeatable else _QUEUED_ELSEWHERE

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        running = [job for job in self._jobs if not job.future.cancel() and job.pool]
        self._jobs = []
        if running:
            timer = threading.Timer(_LINGER, _end_stragglers, [running])
            timer.daemon = True
            timer.start()

    @property
    def busy_with(self) -> list[Any]:
        """The tags of the jobs that have not been collected."""
        return [job.tag for job in self._jobs]

    @property
    def has_room(self) -> bool:
        """Whether to submit another job."""
        working = self._failures < _MOST_FAILURES and self._run.left > 0
        return working and len(self._jobs) < self._width

    def start(self, least: float = 0.0) -> bool:
        """Wait for the workers. False, and at once, if less than `least` would then be left."""
        run = self._run
        if run.left <= least:
            return False
        if run.executor is not None:
            return True
        warm = _pool is not None and not _pool.retired and _pool.started.done()
        if least and not warm and run.seconds_left < least + _START_UP:
            return False
        since = time.monotonic()
        try:
            pool = _local_pool()
            while run.seconds_left and not futures.wait([pool.started], _POLL).done:
                if time.monotonic() - since > _SLOWEST_START_UP:
                    raise TimeoutError("no answer")
            return pool.started.done() and bool(pool.started.result())
        except Exception as error:
            stop()
            self._fail(f"the solver workers did not start ({_brief(error)})")
            return False

    def submit(self, tag: Any, seconds: float, function: Callable[..., Any], *args: Any) -> None:
        """Start `function(*args)`, which should return within `seconds`."""
        self._jobs.append(_Job(tag, seconds, (function, *args)))
        self._send(self._jobs[-1])

    def _send(self, job: _Job) -> None:
        job.since = time.monotonic()
        try:
            executor = self._run.executor
            if executor is None:
                job.pool = _local_pool()
                executor = job.pool.executor
            job.future = executor.submit(*job.call)
        except Exception as error:
            job.future = futures.Future()
            job.future.set_exception(error)

    def collect(self) -> tuple[Any, Any] | None:
        """A job's tag and result (None if it failed); None when no jobs or no time are left."""
        while self._jobs and not self._run.cancel.is_set():
            eligible = self._jobs[:1] if self._run.repeatable else self._jobs
            wait = min(self._run.seconds_left, _POLL)
            futures.wait([job.future for job in eligible], wait, futures.FIRST_COMPLETED)
            for job in eligible:
                if job.future.done():
                    if not self._sent_again(job):
                        self._jobs.remove(job)
                        return job.tag, self._result(job)
                elif self._hangs(job):
                    self._jobs.remove(job)
                    self._end(job)
                    return job.tag, None
            if not wait:
                break
        return None

    def _sent_again(self, job: _Job) -> bool:
        """A dying pool takes every job with it, so each deserves one more try."""
        if job.pool is None or job.future.cancelled():
            return False
        error = job.future.exception()
        if error is None or not (job.pool.retired or isinstance(error, futures.BrokenExecutor)):
            return False
        if not job.pool.retired:
            job.pool.retire()
            self._fail("a solver worker crashed")
        if job.retried or self._failures >= _MOST_FAILURES:
            return False
        job.retried = True
        self._send(job)
        return True

    def _result(self, job: _Job) -> Any:
        try:
            result = job.future.result()
        except (Exception, futures.CancelledError) as error:
            if job.pool is None or not job.pool.retired:
                self._fail(f"a solver job failed ({_brief(error)})")
            return None
        self._heard_from = True
        return result

    def _hangs(self, job: _Job) -> bool:
        now = time.monotonic()
        patience = _GRACE + 2 * self._width * job.seconds
        if not (job.pool.ready_at if job.pool else self._heard_from):
            return now - job.since > patience + _SLOWEST_START_UP
        since = max(job.since, job.pool.ready_at if job.pool else 0.0)
        return now - since > patience * (5 if self._run.repeatable else 1)

    def _end(self, job: _Job) -> None:
        job.future.cancel()
        if job.pool:
            job.pool.retire()
        self._fail(f"a solver worker hung and was {'ended' if job.pool else 'abandoned'}")

    def _fail(self, what: str) -> None:
        self._failures += 1
        self._run.note(f"{what}; planning went on with the nodes found so far")


def _end_stragglers(jobs: list[_Job]) -> None:
    for job in jobs:
        if job.pool and not job.pool.retired and not job.future.done():
            job.pool.retire()
            prestart()


def _brief(error: BaseException) -> str:
    first_line = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.100}"
