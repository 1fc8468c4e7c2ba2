"""Worker processes under watch, so that a solver's crash or hang costs only its job."""

from __future__ import annotations

import contextlib
import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import psutil

_WARM_UP = 900.0  # seconds of processor time; the first start compiles every kernel
_LOOK_EVERY = 0.2  # seconds
_QUIET_TRACKER = "ignore:resource_tracker"


@dataclass(eq=False)
class Job:
    """`seconds` is how long it should take on an idle machine."""

    number: int
    seconds: float
    future: Future[Any]
    cancelled: bool = False


class Worker:
    """One loky process that runs jobs in turn. It ends with its parent, however that ends.

    `failure` says why it is no longer usable. `news` holds what jobs have told, oldest first.
    """

    def __init__(
        self, warm_up: Callable[[], None], on_news: Callable[[], None] = lambda: None
    ) -> None:
        from joblib.externals import loky
        from joblib.externals.loky.backend import resource_tracker

        self.failure = ""
        self.news: deque[Any] = deque()
        self.process: psutil.Process | None = None
        self._on_news, self._jobs, self._numbers = on_news, deque[Job](), 0
        self._looked_at, self._pulse = 0.0, _Pulse(-1)
        self._lock = threading.RLock()
        self._line, theirs = multiprocessing.Pipe()
        # The tracker frees the semaphores of a killed parent, which is not worth a warning.
        sys.warnoptions.append(_QUIET_TRACKER)  # type: ignore[attr-defined]
        resource_tracker.ensure_running()
        sys.warnoptions.remove(_QUIET_TRACKER)  # type: ignore[attr-defined]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_enter, initargs=(theirs,), env=one_thread
        )
        # A child inherits the mask, so Ctrl-C cannot reach it before it ignores the signal.
        mask = getattr(signal, "pthread_sigmask", lambda *_: ())
        before = mask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self.started = self.submit(_WARM_UP, _warm, warm_up).future
        finally:
            mask(signal.SIG_SETMASK, before)
            theirs.close()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def ready(self) -> bool:
        """Whether it has warmed up, and still works."""
        return not self.failure and self.started.done() and not self.started.exception()

    @property
    def load(self) -> int:
        """The jobs that are not done."""
        return sum(not job.future.done() for job in list(self._jobs))

    def submit(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> Job:
        """Call the function in the process, where it may use `cancelled` and `tell`."""
        with self._lock:
            self._numbers += 1
            future: Future[Any] = Future()
            try:
                future = self._executor.submit(_run, self._numbers, function, arguments)
            except RuntimeError as error:  # the process has just died, or was stopped
                future.set_exception(error)
            future.add_done_callback(lambda _: self._on_news())
            self._jobs.append(Job(self._numbers, seconds, future))
            return self._jobs[-1]

    def cancel(self, job: Job) -> None:
        """Ask the job to finish early."""
        with self._lock, contextlib.suppress(OSError):
            if not job.cancelled:
                job.cancelled = True
                self._line.send(job.number)

    def watch(self, grace: float) -> None:
        """Stop the process if it has hung. Call this often; it never waits.

        The clock cannot tell a hung job from one on a loaded machine. A job hangs when it shows
        no sign of life for `grace` seconds, or has had that much more processor time than it
        could use.
        """
        with self._lock, contextlib.suppress(psutil.Error):
            while self._jobs and self._jobs[0].future.done():
                self._jobs.popleft()
            if self.started.done() and not self.ready:
                self.stop(f"did not start ({self.started.exception()!r:.100})")
            waited = time.monotonic() - self._looked_at
            if not self._jobs or not self.process or waited < _LOOK_EVERY:
                return
            self._looked_at, job = time.monotonic(), self._jobs[0]
            if self._pulse.job != job.number:
                self._pulse = _Pulse(job.number)
            self._pulse.take(self.process, min(waited, 5 * _LOOK_EVERY))
            allowed = job.seconds * (os.cpu_count() or 1)
            if self._pulse.still > grace or self._pulse.used > allowed + grace:
                self.stop("hung and was stopped")

    def stop(self, why: str = "was stopped") -> None:
        """End the process and its own workers at once. Its jobs fail."""
        with self._lock:
            if not self.failure:
                self.failure = why
                self._executor.shutdown(wait=False, kill_workers=True)

    def _listen(self) -> None:
        with contextlib.suppress(OSError, EOFError, psutil.Error):
            self.process = psutil.Process(self._line.recv())
            while True:
                self.news.append(self._line.recv())
                self._on_news()
        self.stop("died")


@dataclass
class _Pulse:
    """The processor time that a job has used, and for how long it has shown no sign of life."""

    job: int
    used: float = 0.0
    still: float = 0.0
    _signs: tuple[float, int] | None = None

    def take(self, process: psutil.Process, waited: float) -> None:
        signs = sum(process.cpu_times()[:2]), sum(process.num_ctx_switches())
        waits_its_turn = process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
        self.still = self.still + waited if signs == self._signs and not waits_its_turn else 0.0
        self.used += signs[0] - (self._signs or signs)[0]
        self._signs = signs


# The rest runs in the worker.

_here: dict[str, Any] = {}
_cancels: dict[int, threading.Event] = defaultdict(threading.Event)


def cancelled() -> threading.Event:
    """The event that is set when the running job is asked to finish early."""
    return _cancels[_here["job"]]


def tell(value: Any) -> None:
    """Add to the `news` of this process's Worker."""
    with contextlib.suppress(OSError):  # the parent is gone, and so shall we be
        _here["line"].send(value)


def _enter(line: Any) -> None:
    from joblib.externals.loky import process_executor

    def listen() -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                _cancels[line.recv()].set()
        os._exit(1)  # the parent is gone

    # loky would take the site of a large map for a leak, and start the process anew.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _here["line"] = line
    tell(os.getpid())
    threading.Thread(target=listen, daemon=True).start()


def _warm(warm_up: Callable[[], None]) -> None:
    warm_up()
    gc.freeze()  # or each collection walks through all of numba, in the middle of a job


def _run(number: int, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    _here["job"] = number
    try:
        return function(*arguments)
    finally:
        _cancels.pop(number, None)
