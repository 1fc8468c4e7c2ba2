"""Measure `auto` and `smc` beside `search`, and print tables for docs/benchmarks.md.

    python benchmarks/methods.py {plans,repairs,growth,workers} SUITE [--only REGEX]

`growth` and `workers` take the first case, which should be a large one. `workers` needs Dask.
"""

from __future__ import annotations

import argparse
import statistics
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from compare import Case, load_cases, measure, print_table

from netsynth_ros import Options, Plan, repair, synthesize
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.pipeline import warm_up
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc import hierarchy

SEEDS = range(3)
LOSSES = 20  # nodes that are lost, each on its own


def plans(cases: list[Case]) -> None:
    """Print the mean nodes of each method, when the first plan came, and the fallback's nodes."""
    ratios = []

    def row(case: Case) -> list[Any]:
        nodes, first, fallback = {}, {}, 0
        for method in ("search", "auto", "smc"):
            runs: list[list[Plan]] = [[] for _ in SEEDS]
            for seed, found in zip(SEEDS, runs):
                options = Options(method=method, time_limit=case.time_limit, seed=seed)
                assert synthesize(case.grid, case.spec, options, on_plan=found.append).valid
            nodes[method] = statistics.mean(len(found[-1].nodes) for found in runs)
            first[method] = statistics.median(found[0].report.seconds for found in runs)
            fallback += sum(found[-1].report.placed_by_fallback or 0 for found in runs)
        first_ratio = first["auto"] / first["search"]
        ratios.append(
            [nodes["auto"] / nodes["search"], nodes["smc"] / nodes["search"], first_ratio]
        )
        return [case.name, *(f"{n:.1f}" for n in nodes.values()), f"{first['auto']:.1f}", fallback]

    print_table(["case", "search", "auto", "smc", "first plan, s", "by fallback"], map(row, cases))
    for name, column in zip(("auto", "smc", "auto's first plan"), np.transpose(ratios)):
        print(f"{name} over search: {statistics.geometric_mean(column):.3f}")


def repairs(cases: list[Case]) -> None:
    """Print the median seconds and the most new goals for one lost node of a deployed plan."""

    def row(case: Case) -> list[Any]:
        plan = synthesize(case.grid, case.spec, Options(time_limit=case.time_limit))
        plan = replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])
        seconds: dict[str, list[float]] = {"search": [], "auto": []}
        goals = dict.fromkeys(seconds, 0)
        for index in np.random.default_rng(0).permutation(len(plan.nodes))[:LOSSES]:
            for method, times in seconds.items():
                started = time.monotonic()
                found = repair(case.grid, plan, Options(method=method), lost=plan.nodes[index].id)
                assert found.valid
                if found.goals:
                    times.append(time.monotonic() - started)
                goals[method] = max(goals[method], len(found.goals))
        medians = [statistics.median(times) for times in seconds.values()]
        return [case.name, *(f"{s:.3f}" for s in medians), *goals.values()]

    print_table(["case", "search, s", "auto, s", "search, goals", "auto, goals"], map(row, cases))


def growth(cases: list[Case]) -> None:
    """Print SMC's seconds and the run's memory on ever larger corners of a map."""
    case = cases[0]

    def row(share: float) -> list[Any]:
        height, width = (round(side * share**0.5) for side in case.grid.cells.shape)
        grid = replace(case.grid, cells=case.grid.cells[:height, :width])
        limit = Options().sized_for(grid, case.spec).seconds
        result = measure(replace(case, grid=grid, time_limit=limit))
        report, area = result.report, grid.cells.size * grid.resolution**2 / 1e6
        seconds = sum(stage.seconds for stage in report.stages if stage.name.startswith("smc"))
        by_smc = f"{seconds:.1f}", report.placed_by_smc, report.placed_by_fallback
        return [f"{area:.2f}", f"{limit:.0f}", *by_smc, result.nodes, f"{result.megabytes:.0f}"]

    header = ["km²", "limit, s", "SMC, s", "by SMC", "by fallback", "nodes", "MB"]
    print_table(header, map(row, (1 / 8, 1 / 4, 1 / 2, 1)))


class _TimedExecutor(Executor):
    """Runs each job at once, and adds up their seconds."""

    seconds = 0.0

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:
        started = time.monotonic()
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        self.seconds += time.monotonic() - started
        return future


def workers(cases: list[Case]) -> None:
    """Print the seconds of SMC's layout by the number of workers, and project them."""
    from distributed import LocalCluster

    problem = Problem(Site(cases[0].grid, cases[0].spec), Layout.at())

    def seconds(count: int, executor: Executor | None = None) -> float:
        run = Run(Options(time_limit=cases[0].time_limit, workers=count), executor=executor)
        hierarchy.solve(problem, run)
        return run.elapsed_seconds

    def on_dask(count: int) -> float:
        local: Any = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(n_workers=count, **local) as cluster, cluster.get_client() as client:
            client.run(warm_up)
            return seconds(count, client.get_executor(pure=False))

    seconds(2)  # starts the workers
    rows = ([n, f"{seconds(n):.1f}", f"{on_dask(n):.1f}"] for n in (1, 2))
    print_table(["workers", "local, s", "Dask, s"], rows)
    serial = seconds(1, timed := _TimedExecutor()) - timed.seconds
    print(f"the queries take {timed.seconds:.1f} s, and the planning process {serial:.1f} s")
    # Each worker and the planning process have a core, and sending a query is free.
    projected = ([n, f"{max(serial, (timed.seconds + serial) / n):.1f}"] for n in (4, 8, 16))
    print_table(["workers", "projected, s"], projected)


def main() -> None:
    """Print the table that the command line names."""
    tables = {table.__name__: table for table in (plans, repairs, growth, workers)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("suites", nargs="+", type=Path)
    parser.add_argument("--only", default="", help="regular expression for the cases' names")
    arguments = parser.parse_args()
    warm_up()
    tables[arguments.table](load_cases(arguments.suites, arguments.only))


if __name__ == "__main__":
    main()
