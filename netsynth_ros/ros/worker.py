"""A long-lived process for the solver, so that a crash or a hang cannot take a node down."""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

_WARM_UP_SECONDS = 900.0  # the first start compiles every kernel
_LONGEST_PAUSE = 30.0


@dataclass
class Job:
    """Work that was handed to the worker. `Worker.poll` fills in the fields."""

    number: int
    deadline: float
    value: Any = None  # the latest interim value or, once done, the result
    done: bool = False
    error: str = ""
    refused: bool = False  # the error lies in the input, so trying again will not help


class Worker:
    """Runs jobs side by side in one child process, and starts a new one when that fails.

    Only `on_news` is called from another thread.
    """

    def __init__(self, on_news: Callable[[], None]) -> None:
        self.ready = False
        self.problem = ""  # the last failure, until a job next succeeds
        self.restarts = 0
        self._on_news = on_news
        self._jobs: dict[int, Job] = {}
        self._numbers = itertools.count(1)
        self._pause, self._resume_at = 0.5, 0.0
        self._child: _Child | None = _Child(on_news)

    @property
    def pid(self) -> int | None:
        """The child's process id."""
        return self._child.process.pid if self._child else None

    def submit(self, function: Callable[..., Any], *arguments: Any, seconds: float) -> Job:
        """Call `function(*arguments, cancel=, tell=)`. After `seconds` it counts as hung."""
        assert self._child and self.ready
        job = Job(next(self._numbers), time.monotonic() + seconds)
        self._jobs[job.number] = job
        self._child.outbox.put((job.number, function, arguments))
        return job

    def cancel(self, job: Job) -> None:
        """Ask the job to finish early."""
        if self._child and not job.done:
            self._child.outbox.put((job.number, None, ()))

    def poll(self) -> None:
        """Bring the jobs up to date, and deal with a dead or hung child."""
        now = time.monotonic()
        if self._child is None:
            if now >= self._resume_at:
                self._child = _Child(self._on_news)
                self.restarts += 1
            return
        while not self._child.inbox.empty():
            kind, number, value = self._child.inbox.get()
            if kind == "failed":
                return self._fail(f"the solver failed: {value}")
            self._take(kind, number, value)
        if (status := self._child.process.poll()) is not None:
            self._fail(f"the solver's process died with status {status}")
        elif any(now > job.deadline for job in self._jobs.values()) or (
            not self.ready and now > self._child.started + _WARM_UP_SECONDS
        ):
            self._fail("the solver hung and was stopped")

    def close(self) -> None:
        """End the child and everything that it started."""
        if self._child:
            self._child.stop()
        self._child, self.ready = None, False

    def _take(self, kind: str, number: int, value: Any) -> None:
        if kind == "ready":
            self.ready = True
            return
        job = self._jobs[number]
        if kind == "refused":
            job.error, job.refused = value, True
        else:
            job.value = value
        if kind != "interim":
            job.done = True
            del self._jobs[number]
            self.problem = ""

    def _fail(self, problem: str) -> None:
        now = time.monotonic()
        if self._child and now > self._child.started + 4 * _LONGEST_PAUSE:
            self._pause = 0.5
        self.close()
        for job in self._jobs.values():
            job.done, job.error = True, problem
        self._jobs.clear()
        self.problem, self._resume_at = problem, now + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)


class _Child:
    """The process, and threads that keep the node from ever waiting on its socket."""

    def __init__(self, on_news: Callable[[], None]) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "netsynth_ros.ros.worker_main", str(theirs.fileno())],
                stdin=subprocess.PIPE,  # closes when we die, however we die
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        self.started = time.monotonic()
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._connection = Connection(ours.detach())
        self._threads = [
            threading.Thread(target=self._send, daemon=True),
            threading.Thread(target=self._receive, args=[on_news], daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self.outbox.put(None)
        with contextlib.suppress(ProcessLookupError):
            # The pool's resource trackers outlive a SIGTERM, and then free its semaphores.
            os.killpg(self.process.pid, signal.SIGTERM)
            time.sleep(0.2)
            os.killpg(self.process.pid, signal.SIGKILL)
        assert self.process.stdin
        self.process.stdin.close()
        self.process.wait()
        for thread in self._threads:
            thread.join(timeout=1)
        self._connection.close()

    def _send(self) -> None:
        with contextlib.suppress(OSError):
            while (message := self.outbox.get()) is not None:
                # Protocol 5 keeps arrays read-only, which is what the kernels are compiled for.
                self._connection.send_bytes(pickle.dumps(message, protocol=5))

    def _receive(self, on_news: Callable[[], None]) -> None:
        with contextlib.suppress(OSError, EOFError):
            while True:
                self.inbox.put(self._connection.recv())
                on_news()
