"""A Dask cluster as the executor of a run."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.options import Options
from netsynth_ros.model.phrases import counted

_CONNECTING, _COMPILING = 5.0, 300.0  # seconds


class Cluster:
    """`executor` is None if the cluster cannot be used; `notes` then says why."""

    def __init__(self) -> None:
        self.executor: Any = None
        self.threads = 0
        self._client: Any = None
        self._members: dict[str, int] = {}
        self._problem = ""

    def connect(self, address: str, warm_up: Callable[[], None], cancel: threading.Event) -> None:
        """Reach the scheduler, and have each of its workers load the solver."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError("scheduler needs Dask: install the package's extra 'dask'") from None
        try:
            self._client = client = Client(address, timeout=_CONNECTING, set_as_default=False)
            self._members = client.nthreads()
            starts = [client.submit(warm_up, workers=[name], pure=False) for name in self._members]
            deadline = time.monotonic() + _COMPILING
            # A task that is pinned to a worker that has left would wait for ever.
            while time.monotonic() < deadline and not cancel.wait(0.05):
                present = client.nthreads()
                if all(s.done() or name not in present for s, name in zip(starts, self._members)):
                    break
            for start in starts:
                if start.status == "error":
                    start.result()
            if not self._members:
                raise OSError("it has no workers")
        except Exception as error:
            self._problem = f"cannot use the Dask scheduler at {address} ({error!s:.150})"
            return
        self.executor, self.threads = client.get_executor(pure=False), sum(self._members.values())

    def notes(self) -> list[str]:
        """What the report should say of the cluster."""
        if self._problem:
            return [f"{self._problem}; the search ran on this machine"]
        present: dict[str, int] = {}
        with contextlib.suppress(Exception):
            present = self._client.nthreads() if self._client.status == "running" else {}
        gone = len(self._members.keys() - present.keys())
        lost = f"; {gone} left on the way, and others did their work" * bool(gone)
        return [f"searched on {counted(len(self._members), 'Dask worker')}{lost}"]

    def close(self) -> None:
        """Leave the cluster as it is, for others."""
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECTING)


@contextlib.contextmanager
def cluster_of(
    options: Options, warm_up: Callable[[], None], cancel: threading.Event | None
) -> Iterator[Cluster | None]:
    """The cluster that the options name, if any."""
    if options.scheduler is None:
        yield None
        return
    with contextlib.closing(Cluster()) as cluster:
        cluster.connect(options.scheduler, warm_up, cancel or threading.Event())
        yield cluster
