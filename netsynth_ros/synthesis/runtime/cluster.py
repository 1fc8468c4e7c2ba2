"""Use a Dask cluster as the executor of a run, or fall back on this machine if that fails."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.options import Options


@dataclass(frozen=True)
class ClusterParameters:
    """How long to wait for a cluster, in seconds."""

    # For the scheduler to answer, and for the connection to close.
    connect_time: float = 5.0
    # For the workers to load the solver, which they may first have to compile.
    warm_up_time: float = 300.0
    # Between looks at the workers and at a cancel.
    poll_interval: float = 0.05


CLUSTER = ClusterParameters()


class Cluster:
    """A connection to a Dask scheduler.

    Attributes:
        executor: Runs jobs on the cluster. It is None if that cannot be used; `notes` says why.
        threads: The total number of threads that the workers had at the start.
    """

    def __init__(self) -> None:
        self.executor: Any = None
        self.threads = 0
        self._client: Any = None
        self._threads_by_worker: dict[str, int] = {}
        self._failure = ""

    def connect(self, address: str, warm_up: Callable[[], None], cancel: threading.Event) -> None:
        """Connect to the scheduler, and have each of its workers call `warm_up`.

        Raises:
            InputError: Dask is not installed. Any other failure only leaves `executor` None.
        """
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler needs Dask: install the package's extra 'dask'") from None
        try:
            self._client = Client(address, timeout=CLUSTER.connect_time, set_as_default=False)
            self._threads_by_worker = self._client.nthreads()
            self._warm_up_workers(warm_up, cancel)
            if not self._threads_by_worker:
                raise OSError("it has no workers")
        except Exception as error:
            self._failure = f"cannot use the Dask scheduler at {address} ({error!s:.150})"
            return
        self.executor = self._client.get_executor(pure=False)
        self.threads = sum(self._threads_by_worker.values())

    def _warm_up_workers(self, warm_up: Callable[[], None], cancel: threading.Event) -> None:
        tasks = {
            worker: self._client.submit(warm_up, workers=[worker], pure=False)
            for worker in self._threads_by_worker
        }
        deadline = time.monotonic() + CLUSTER.warm_up_time
        while time.monotonic() < deadline and not cancel.wait(CLUSTER.poll_interval):
            # A task that is pinned to a worker that has left would never finish.
            present = self._client.nthreads()
            if all(task.done() or worker not in present for worker, task in tasks.items()):
                break
        for task in tasks.values():
            if task.status == "error":
                task.result()  # raises the worker's exception

    def notes(self) -> list[str]:
        """Return what the report should say about the cluster, as it is now."""
        if self._failure:
            return [f"{self._failure}; the search ran on this machine"]
        present: dict[str, int] = {}
        with contextlib.suppress(Exception):
            present = self._client.nthreads() if self._client.status == "running" else {}
        note = f"searched on {format_count(len(self._threads_by_worker), 'Dask worker')}"
        if departed := len(self._threads_by_worker.keys() - present.keys()):
            note += f"; {departed} left on the way, and others did their work"
        return [note]

    def close(self) -> None:
        """Disconnect. The cluster itself keeps running."""
        with contextlib.suppress(Exception):
            self._client.close(timeout=CLUSTER.connect_time)


@contextlib.contextmanager
def open_cluster(
    options: Options, warm_up: Callable[[], None], cancel: threading.Event | None
) -> Iterator[Cluster | None]:
    """Connect to `options.scheduler` for the length of a `with`, or yield None if it is not set."""
    if options.scheduler is None:
        yield None
        return
    with contextlib.closing(Cluster()) as cluster:
        cluster.connect(options.scheduler, warm_up, cancel or threading.Event())
        yield cluster
