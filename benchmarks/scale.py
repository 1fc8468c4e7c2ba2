"""Large maps: a projection for more workers than this machine has, and the time limit.

    python benchmarks/scale.py workers MAP.yaml
    python benchmarks/scale.py limit

The projection runs each round's tiles one after another and times them. It then counts a round as
lasting as long as its busiest worker, and everything between rounds in full.
"""

from __future__ import annotations

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from compare import OUTDOORS, table

from netsynth_ros import Grid, Options, Spec, load_map, synthesize
from netsynth_ros.synthesis.pipeline import warm_up


class Stopwatch(Executor):
    """Runs each job at once, and books its time to the least busy of some imagined workers."""

    def __init__(self, workers: int) -> None:
        self._busy, self.in_tiles, self.projected = np.zeros(workers), 0.0, 0.0

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        started = time.perf_counter()
        future.set_result(function(*args, **kwargs))
        self._busy[self._busy.argmin()] += time.perf_counter() - started
        return future

    def end_round(self, *_: Any) -> None:
        self.in_tiles += self._busy.sum()
        self.projected += self._busy.max()
        self._busy[:] = 0


def project(grid: Grid, workers: int, work: float) -> list[Any]:
    watch, options = Stopwatch(workers), Options(work=work, workers=workers)
    report = synthesize(grid, OUTDOORS, options, executor=watch, on_progress=watch.end_round).report
    watch.end_round()
    assert report is not None
    serial = report.seconds - watch.in_tiles
    return [workers, report.nodes, f"{serial + watch.projected:.1f}", f"{serial:.1f}"]


def hold_limit(grid: Grid, limit: float) -> list[Any]:
    plans: list[Any] = []
    synthesize(grid, Spec(), Options(time_limit=limit), on_plan=plans.append)
    figures = (
        f"{len(plan.nodes)} at {plan.report.seconds:.1f} s" for plan in (plans[0], plans[-1])
    )
    return [limit, *figures, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=("workers", "limit"))
    parser.add_argument("map", nargs="?")
    arguments = parser.parse_args()
    warm_up()
    if arguments.sight_table == "workers":
        grid, runs = load_map(arguments.map), ((16, 4), (1, 30), (16, 8), (1, 120))
        header = ["workers", "nodes", "seconds", "of which not in tiles"]
        table(header, (project(grid, *run) for run in runs))
    else:
        grids = (Grid(np.zeros((10_000, 10_000), np.int8), 0.05) for _ in range(3))
        table(["limit, s", "first plan", "last plan", "GB"], map(hold_limit, grids, (25, 42, 60)))


if __name__ == "__main__":
    main()
