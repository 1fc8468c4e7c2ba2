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
from netsynth_ros.synthesis.runtime.run import Progress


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

# The activity that is reported while the workers load the solver. The time limit starts after it.
STARTING_CLUSTER = "starting the cluster"


class Cluster:
    """A connection to a Dask scheduler.

    Attributes:
        executor: Runs jobs on the cluster. It is None if that cannot be used; `notes` says why.
        threads: The total number of threads of the workers that were ready at the start.
    """

    def __init__(self) -> None:
        self.executor: Any = None
        self.threads = 0
        self._client: Any = None
        self._threads_by_worker: dict[str, int] = {}
        self._late_workers: set[str] = set()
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
            if not self._threads_by_worker:
                raise OSError("it has no workers")
            self._warm_up_workers(warm_up, cancel)
            if not self._threads_by_worker:
                raise OSError("none of its workers had loaded the solver in time")
        except Exception as error:
            self._failure = f"cannot use the Dask scheduler at {address} ({error!s:.150})"
            return
        # A job on a worker that is still compiling would wait for that, within the time limit.
        ready = {"workers": list(self._threads_by_worker), "allow_other_workers": True}
        self.executor = self._client.get_executor(
            pure=False, **(ready if self._late_workers else {})
        )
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
        for worker, task in tasks.items():
            if task.status == "error":
                task.result()  # raises the worker's exception
            elif not task.done():
                self._late_workers.add(worker)
                del self._threads_by_worker[worker]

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
        if self._late_workers:
            note += f"; {len(self._late_workers)} more had not loaded the solver in time"
        return [note]

    def close(self) -> None:
        """Disconnect. The cluster itself keeps running."""
        with contextlib.suppress(Exception):
            self._client.close(timeout=CLUSTER.connect_time)


@contextlib.contextmanager
def open_cluster(
    options: Options,
    warm_up: Callable[[], None],
    cancel: threading.Event | None,
    on_progress: Progress | None,
) -> Iterator[Cluster | None]:
    """Connect to `options.scheduler` for the length of a `with`, or yield None if it is not set."""
    if options.scheduler is None:
        yield None
        return
    if on_progress:
        on_progress(STARTING_CLUSTER, 0.0)
    with contextlib.closing(Cluster()) as cluster:
        cluster.connect(options.scheduler, warm_up, cancel or threading.Event())
        yield cluster
