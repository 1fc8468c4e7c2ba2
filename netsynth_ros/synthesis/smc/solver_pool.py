"""Run SMC queries in worker processes, so that the planning process loads neither Z3 nor cvxpy."""

from __future__ import annotations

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

    min_useful_seconds: float = 0.08  # With less time than this, no result would come back.
    work_per_query: float = 0.01  # Nominal seconds to build a query and to set Z3 up for it.


PARAMETERS = PoolParameters()


def solve_query(query: Query, seconds: float, repeatable: bool = False) -> QueryResult:
    """Solve a query in this process. This is what a worker runs.

    Args:
        query: The query.
        seconds: The time that it may take.
        repeatable: Whether to count nominal seconds instead of reading the clock.
    """
    from netsynth_ros.synthesis.smc.solver.max_coverage import maximise_coverage
    from netsynth_ros.synthesis.smc.solver.min_nodes import minimise_nodes

    search = maximise_coverage if query.maximise_coverage else minimise_nodes
    return search(query, SolverBudget(seconds, repeatable))


def _warm_up() -> None:
    """Solve a toy query, to load the kernels, Z3 and cvxpy and compile the usual cone programs."""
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
    solve_query(query, 0.1, repeatable=True)


SOLVER_POOL = Pool(_warm_up)  # The local SMC workers, which are kept from one plan to the next.


class QueryBatch(Batch):
    """The queries of one stage. Use it in a `with`, and start it before submitting any.

    A work budget is charged for each query when its result is collected.

    Args:
        run: The stage's share of the time or work.
        single_worker: Whether the caller asks one query at a time, and so needs only one worker.
    """

    def __init__(self, run: Run, single_worker: bool = False) -> None:
        super().__init__(run, SOLVER_POOL)
        if single_worker:
            self._max_pending = 1

    def start_if_worthwhile(self) -> bool:
        """Wait for the workers. Return False if they fail, or if too little time would be left."""
        return self.start(PARAMETERS.min_useful_seconds)

    def submit_query(self, tag: Any, query: Query, seconds: float) -> None:
        """Start a query, with `seconds` or the rest of the run. The tag returns with its result."""
        seconds = min(seconds, self.run.remaining)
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
