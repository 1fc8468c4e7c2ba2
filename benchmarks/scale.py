"""Measure planning on large maps: the gain from more workers, and how the time limit holds.

    python benchmarks/scale.py workers MAP.yaml
    python benchmarks/scale.py limit

`workers` is a projection for more workers than the machine has. It runs the tiles of each annealing
round one after another and times them. A round then counts as lasting as long as its busiest worker
would, and everything between rounds counts in full.

`limit` plans on an empty map of 10,000 x 10,000 cells under three time limits.
"""

from __future__ import annotations

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from compare import OUTDOORS, print_table

from netsynth_ros import Grid, Options, Spec, load_map, synthesize
from netsynth_ros.synthesis.pipeline import warm_up


class SimulatedCluster(Executor):
    """Runs each job at once, and charges its time to the least busy of some imagined workers.

    Attributes:
        job_seconds: The time that all the jobs really took.
        projected_seconds: The time that they would have taken on the imagined workers.
    """

    def __init__(self, workers: int) -> None:
        self.job_seconds = 0.0
        self.projected_seconds = 0.0
        self._busy = np.zeros(workers)  # seconds of each worker in the present round

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        started = time.perf_counter()
        future.set_result(function(*args, **kwargs))
        self._busy[self._busy.argmin()] += time.perf_counter() - started
        return future

    def end_round(self, *_: Any) -> None:
        """Add the present round to the totals. The planner's progress callback marks each round."""
        self.job_seconds += self._busy.sum()
        self.projected_seconds += self._busy.max()
        self._busy[:] = 0


def projection_row(grid: Grid, workers: int, work: float) -> list[Any]:
    """Return the workers, the nodes, the projected seconds, and the serial part of those."""
    cluster = SimulatedCluster(workers)
    options = Options(work=work, workers=workers)
    plan = synthesize(grid, OUTDOORS, options, executor=cluster, on_progress=cluster.end_round)
    cluster.end_round()
    assert plan.report is not None
    serial = plan.report.seconds - cluster.job_seconds
    total = serial + cluster.projected_seconds
    return [workers, plan.report.nodes, f"{total:.1f}", f"{serial:.1f}"]


def time_limit_row(grid: Grid, limit: float) -> list[Any]:
    """Return the limit, the size and time of the first and last plans, and the peak GB so far."""
    plans: list[Any] = []
    synthesize(grid, Spec(), Options(time_limit=limit), on_plan=plans.append)
    figures = (
        f"{len(plan.nodes)} at {plan.report.seconds:.1f} s" for plan in (plans[0], plans[-1])
    )
    return [limit, *figures, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}"]


def main() -> None:
    """Print the table that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=("workers", "limit"))
    parser.add_argument("map", nargs="?")
    arguments = parser.parse_args()
    warm_up()
    if arguments.table == "workers":
        grid = load_map(arguments.map)
        runs = ((16, 4), (1, 30), (16, 8), (1, 120))  # workers and work budget
        header = ["workers", "nodes", "seconds", "of which not in tiles"]
        print_table(header, (projection_row(grid, workers, work) for workers, work in runs))
    else:
        grids = (Grid(np.zeros((10_000, 10_000), np.int8), 0.05) for _ in range(3))
        header = ["limit, s", "first plan", "last plan", "GB"]
        print_table(header, map(time_limit_row, grids, (25, 42, 60)))


if __name__ == "__main__":
    main()
