"""Supervised worker processes, so that a solver that crashes or hangs takes nothing else down.

A `Worker` is the parent's handle on one child process. Jobs and their results travel through a loky
executor. A separate pipe carries cancellations to the child and interim messages back, and its
closing tells either side that the other has died.
"""

from __future__ import annotations

import contextlib
import ctypes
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

_IGNORE_TRACKER_WARNINGS = "ignore:resource_tracker"
_LONG_JOB = 0.5  # seconds; after a shorter job, releasing its memory would cost more than it frees


@dataclass(frozen=True)
class WatchdogParameters:
    """The timing of hang detection, in seconds."""

    warm_up_time: float = 900.0  # expected at most; the very first start compiles every kernel
    sample_period: float = 0.2  # the least time between two samples of a process's activity
    # The most idle time that one sample can add, in case the parent itself was held up.
    max_sample_gap: float = 1.0


_WATCHDOG = WatchdogParameters()


@dataclass(eq=False)
class Job:
    """A function call that has been submitted to a `Worker`.

    Attributes:
        number: Its serial number within that worker.
        seconds: How long it should take on an idle machine.
        future: Its result or its exception.
        cancelled: Whether it has been asked to finish early.
    """

    number: int
    seconds: float
    future: Future[Any]
    cancelled: bool = False


class Worker:
    """A child process that runs jobs one at a time, and ends with its parent however that ends.

    Attributes:
        failure: Why the worker can no longer be used, or "" while it can.
        messages: The interim messages that jobs have sent, oldest first. The caller removes them.
        process: The child process, or None until it has reported its id.
        warm_up_future: A future that is done when the warm-up has finished or failed.
    """

    def __init__(
        self, warm_up: Callable[[], None], on_update: Callable[[], None] = lambda: None
    ) -> None:
        """Start the process and return without waiting for it.

        Args:
            warm_up: Runs in the child before any job, to import modules and load kernels.
            on_update: Called in the parent, from any thread, when a job ends or sends a message.
        """
        from joblib.externals import loky
        from joblib.externals.loky.backend import resource_tracker

        self.failure = ""
        self.messages: deque[Any] = deque()
        self.process: psutil.Process | None = None
        self._on_update = on_update
        self._jobs = deque[Job]()
        self._last_job_number = 0
        self._sampled_at = 0.0
        self._activity = _JobActivity(job_number=-1)
        self._lock = threading.RLock()
        self._pipe, child_pipe = multiprocessing.Pipe()
        # loky's resource tracker warns when it frees a killed parent's semaphores. That is
        # harmless, so start the tracker with the warning switched off.
        sys.warnoptions.append(_IGNORE_TRACKER_WARNINGS)  # type: ignore[attr-defined]
        resource_tracker.ensure_running()
        sys.warnoptions.remove(_IGNORE_TRACKER_WARNINGS)  # type: ignore[attr-defined]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=_initialise_child, initargs=(child_pipe,), env=one_thread
        )
        # The child inherits the signal mask, so blocking SIGINT here keeps Ctrl-C from killing it
        # before it has had time to ignore that signal.
        set_signal_mask = getattr(signal, "pthread_sigmask", lambda *_: ())
        previous_mask = set_signal_mask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self.warm_up_future = self.submit(_WATCHDOG.warm_up_time, _run_warm_up, warm_up).future
        finally:
            set_signal_mask(signal.SIG_SETMASK, previous_mask)
            child_pipe.close()
        threading.Thread(target=self._receive_messages, daemon=True).start()

    @property
    def ready(self) -> bool:
        """Whether the worker has warmed up and has not failed since."""
        return not self.failure and self.was_ready

    @property
    def was_ready(self) -> bool:
        """Whether the worker has warmed up."""
        return self.warm_up_future.done() and not self.warm_up_future.exception()

    @property
    def load(self) -> int:
        """The number of jobs that are running or queued."""
        return sum(not job.future.done() for job in list(self._jobs))

    def submit(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> Job:
        """Queue a call in the child process. If the process has died, the job fails at once.

        Args:
            seconds: How long the call should take on an idle machine, for hang detection.
            function: What to call. It may use the child-side functions at the end of this module to
                learn of cancellation and to send messages.
            *arguments: Its arguments, which are pickled.
        """
        with self._lock:
            self._last_job_number += 1
            future: Future[Any] = Future()
            try:
                future = self._executor.submit(_run_job, self._last_job_number, function, arguments)
            except RuntimeError as error:  # the process has just died, or was stopped
                future.set_exception(error)
            future.add_done_callback(lambda _: self._on_update())
            self._jobs.append(Job(self._last_job_number, seconds, future))
            return self._jobs[-1]

    def cancel(self, job: Job) -> None:
        """Ask the job to finish early. It is up to the job to notice."""
        with self._lock, contextlib.suppress(OSError):
            if not job.cancelled:
                job.cancelled = True
                self._pipe.send(job.number)

    def check_health(self, grace: float) -> None:
        """Stop the process if it has hung or failed to start. Call this often; it does not block.

        Wall-clock time cannot distinguish a hung job from a slow one on a loaded machine, so this
        looks at the process's activity.

        Args:
            grace: A job has hung once it has been idle for this many seconds, or has used this much
                more CPU time than it could on all cores in its expected duration.
        """
        with self._lock, contextlib.suppress(psutil.Error):
            while self._jobs and self._jobs[0].future.done():
                self._jobs.popleft()
            if self.warm_up_future.done() and not self.ready:
                self.stop(f"did not start ({self.warm_up_future.exception()!r:.100})")
            elapsed = time.monotonic() - self._sampled_at
            if not self._jobs or not self.process or elapsed < _WATCHDOG.sample_period:
                return
            self._sampled_at = time.monotonic()
            job = self._jobs[0]
            if self._activity.job_number != job.number:
                self._activity = _JobActivity(job.number)
            self._activity.sample(self.process, min(elapsed, _WATCHDOG.max_sample_gap))
            allowed_cpu_time = job.seconds * (os.cpu_count() or 1)
            activity = self._activity
            if activity.idle_time > grace or activity.cpu_time > allowed_cpu_time + grace:
                self.stop("hung and was stopped")

    def stop(self, reason: str = "was stopped") -> None:
        """Kill the process and its children, which fails its jobs. `reason` becomes `failure`."""
        with self._lock:
            if not self.failure:
                self.failure = reason
                self._executor.shutdown(wait=False, kill_workers=True)

    def _receive_messages(self) -> None:
        """Read the child's process id, and then its messages until the pipe closes."""
        with contextlib.suppress(OSError, EOFError, psutil.Error):
            self.process = psutil.Process(self._pipe.recv())
            while True:
                self.messages.append(self._pipe.recv())
                self._on_update()
        self.stop("died")


@dataclass
class _JobActivity:
    """What the operating system's counters show of the running job."""

    job_number: int
    cpu_time: float = 0.0  # seconds used since the first sample
    idle_time: float = 0.0  # seconds for which the process has neither run nor been ready to
    _counters: tuple[float, int] | None = None  # CPU seconds and context switches, as last sampled

    def sample(self, process: psutil.Process, elapsed: float) -> None:
        """Update the times, `elapsed` seconds after the previous sample."""
        counters = sum(process.cpu_times()[:2]), sum(process.num_ctx_switches())
        # A process that is waiting for a core or for the disk is starved, not hung.
        is_busy = process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
        is_idle = counters == self._counters and not is_busy
        self.idle_time = self.idle_time + elapsed if is_idle else 0.0
        self.cpu_time += counters[0] - (self._counters or counters)[0]
        self._counters = counters


# Everything below runs in the child process.

_child_state: dict[str, Any] = {}  # "pipe" to the parent, and the running job's number as "job"
_cancel_events: dict[int, threading.Event] = defaultdict(threading.Event)


def cancel_event() -> threading.Event:
    """Return the event that is set when the running job is asked to finish early."""
    return _cancel_events[_child_state["job"]]


def send_message(value: Any) -> None:
    """Send an interim message from the running job to its `Worker` in the parent."""
    with contextlib.suppress(OSError):  # the parent has died, so this process is about to exit
        _child_state["pipe"].send(value)


def _initialise_child(pipe: Any) -> None:
    from joblib.externals.loky import process_executor

    def receive_cancellations() -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                _cancel_events[pipe.recv()].set()
        os._exit(1)  # the parent is gone

    # loky would mistake the cached arrays of a large map for a leak, and restart the process.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _child_state["pipe"] = pipe
    send_message(os.getpid())
    threading.Thread(target=receive_cancellations, daemon=True).start()


def _run_warm_up(warm_up: Callable[[], None]) -> None:
    warm_up()
    gc.freeze()  # otherwise every full collection during a job would traverse numba's objects


def _run_job(number: int, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    _child_state["job"], started = number, time.monotonic()
    try:
        return function(*arguments)
    finally:
        _cancel_events.pop(number, None)
        if time.monotonic() > started + _LONG_JOB:
            _release_free_memory()


def _release_free_memory() -> None:
    """Give freed memory back to the system, which glibc would keep for the life of the worker."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # other C libraries lack it
        ctypes.CDLL(None).malloc_trim(0)
