"""Run SMC queries: a few in this process, and many in worker processes or on a cluster."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.synthesis.runtime.batch import Batch, Pool
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.query import Query, QueryResult, SolverBudget


@dataclass(frozen=True)
class PoolParameters:
    """The overheads of running queries."""

    # A stage uses workers if it expects this many seconds of queries; and starts them, which costs
    # each a second of a core and 150 MB, if it expects this many.
    seconds_to_use_workers: float = 0.2
    seconds_to_start_workers: float = 2.5
    work_per_query: float = 0.003  # Nominal seconds to build a query and to set Z3 up for it.


PARAMETERS = PoolParameters()


def solve_query(
    query: Query, seconds: float, repeatable: bool = False, cancel: threading.Event | None = None
) -> QueryResult:
    """Solve a query in this process.

    Args:
        query: The query.
        seconds: The time that it may take.
        repeatable: Whether to count nominal seconds instead of reading the clock.
        cancel: Set it to end the query.
    """
    from netsynth_ros.synthesis.smc.solver.max_coverage import maximise_coverage
    from netsynth_ros.synthesis.smc.solver.min_nodes import minimise_nodes

    search = maximise_coverage if query.maximise_coverage else minimise_nodes
    return search(query, SolverBudget(seconds, repeatable, cancel))


def solve_queries(
    queries: Sequence[Query],
    seconds: Sequence[float],
    most_seconds: float,
    repeatable: bool,
    cancel: threading.Event | None = None,
) -> list[QueryResult]:
    """Solve queries in turn, each for its own seconds and all within the most. Workers run this."""
    results = []
    for query, own in zip(queries, seconds):
        started = time.monotonic()
        results.append(solve_query(query, min(own, most_seconds), repeatable, cancel))
        most_seconds -= results[-1].work if repeatable else time.monotonic() - started
    return results


def warm_up() -> None:
    """Solve a toy query, to load the kernels, Z3 and Clarabel."""
    shadows.warm_up()
    free = np.array([[True, True, True], [True, False, True], [True, True, True]])
    query = Query(
        free=free,
        standing=free,
        need=2 * free,
        sensing_radius=3.0,
        comm_radius=3.0,
        max_nodes=6,
        allowed_uncovered=1,
        min_separation=0.1,
    )
    solve_query(query, 0.02, repeatable=True)


SOLVER_POOL = Pool(warm_up)  # The local SMC workers, which are kept from one plan to the next.


class QueryBatch(Batch):
    """The queries of one stage. Use it in a `with`.

    A work budget is charged for each query when its result is collected.

    Args:
        run: The stage's share of the time or work.
        expected_seconds: About how long its queries will take in all, on one core.
        bundle: How many queries go to a worker together. Sending one costs about as much as solving
            it, and on a cluster far more. With bundles, each worker also has one waiting.
    """

    def __init__(self, run: Run, expected_seconds: float = 0.0, bundle: int = 1) -> None:
        seconds = min(expected_seconds, run.remaining)
        self._is_small = seconds < PARAMETERS.seconds_to_use_workers
        has_workers = SOLVER_POOL.warm or seconds >= PARAMETERS.seconds_to_start_workers
        pool = SOLVER_POOL if has_workers and run.workers > 1 else None
        super().__init__(run, pool, jobs_per_worker=min(bundle, 2))
        self._bundle = bundle
        self._unsent: list[tuple[Any, Query, float]] = []
        self._results: deque[tuple[Any, QueryResult]] = deque()

    @property
    def pending_tags(self) -> list[Any]:
        """The tags of the queries whose results have not been taken."""
        sent = [tag for tags in super().pending_tags for tag in tags]
        return sent + [tag for tag, *_ in (*self._unsent, *self._results)]

    @property
    def has_capacity(self) -> bool:
        """Whether to submit another query. Results that wait would make it out of date."""
        return not self._results and super().has_capacity

    def submit_query(self, tag: Any, query: Query, seconds: float) -> None:
        """Queue a query, with `seconds` or the rest of the run. The tag returns with its result."""
        self._unsent.append((tag, query, seconds))
        if len(self._unsent) >= self._bundle:
            self._send()

    def _send(self) -> None:
        (tags, queries, seconds), self._unsent = zip(*self._unsent), []
        arguments = queries, seconds, self.run.remaining, self.run.repeatable
        if self._is_small or self.runs_here:
            self.submit_here(tags, solve_queries, *arguments, self.run.cancel)
        else:
            self.submit(tags, sum(seconds), solve_queries, *arguments)

    def next_result(self) -> tuple[Any, QueryResult] | None:
        """Wait for a query, and return its tag and result. Queries that failed are passed over.

        Returns None when no queries are running or no time is left.
        """
        if self._unsent and not self._results:
            self._send()
        while not self._results and (finished := self.collect()):
            tags, results = finished
            self._results.extend(zip(tags, results or ()))
            solver_work = sum(result.work for _, result in self._results) / self.run.workers
            self.run.spend(PARAMETERS.work_per_query * len(tags) + solver_work)
        return self._results.popleft() if self._results else None

    def solve_one(self, query: Query, seconds: float) -> QueryResult | None:
        """Solve a query while no other is running. Return None if it failed or time ran out."""
        self.submit_query(None, query, seconds)
        finished = self.next_result()
        return None if finished is None else finished[1]
