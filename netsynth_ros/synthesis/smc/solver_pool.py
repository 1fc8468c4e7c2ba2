"""Run SMC queries: a few in this process, and many in worker processes or on a cluster."""

from __future__ import annotations

import threading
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
    """Solve a query in this process. This is what a worker runs.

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
    """

    def __init__(self, run: Run, expected_seconds: float = 0.0) -> None:
        seconds = min(expected_seconds, run.remaining)
        self._is_small = seconds < PARAMETERS.seconds_to_use_workers
        has_workers = SOLVER_POOL.warm or seconds >= PARAMETERS.seconds_to_start_workers
        super().__init__(run, SOLVER_POOL if has_workers and run.workers > 1 else None)

    def submit_query(self, tag: Any, query: Query, seconds: float) -> None:
        """Start a query, with `seconds` or the rest of the run. The tag returns with its result."""
        seconds = min(seconds, self.run.remaining)
        if self._is_small or self.runs_here:
            self.submit_here(tag, solve_query, query, seconds, self.run.repeatable, self.run.cancel)
        else:
            self.submit(tag, seconds, solve_query, query, seconds, self.run.repeatable)

    def next_result(self) -> tuple[Any, QueryResult] | None:
        """Wait for a query, and return its tag and result. Queries that failed are passed over.

        Returns None when no queries are running or no time is left.
        """
        while finished := self.collect():
            tag, result = finished
            solver_work = result.work / self.run.workers if result else 0.0
            self.run.spend(PARAMETERS.work_per_query + solver_work)
            if result:
                return tag, result
        return None

    def solve_one(self, query: Query, seconds: float) -> QueryResult | None:
        """Solve a query while no other is running. Return None if it failed or time ran out."""
        self.submit_query(None, query, seconds)
        finished = self.next_result()
        return None if finished is None else finished[1]
