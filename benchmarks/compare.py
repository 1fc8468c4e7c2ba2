"""Measure planning, and print the tables of docs/benchmarks.md.

A suite is a JSON list of cases, each with a name, a map, a spec and a time_limit. Every plan is
made in a fresh process, and its memory is that of the process and its workers together.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import multiprocessing
import re
import statistics
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from netsynth_ros import Grid, Mask, Options, Report, Spec, load_map, synthesize

NODE_TYPES = [
    {"name": "dome", "cost": 3},
    {"name": "camera", "sensing_radius": 9, "fov": 90, "comm_radius": 8, "cost": 1.5, "stock": 20},
    {"name": "small", "sensing_radius": 3, "comm_radius": 6, "cost": 1},
    {"name": "repeater", "sensing_radius": 0, "comm_radius": 15, "cost": 0.5},
]


@dataclass(frozen=True)
class Case:
    name: str
    grid: Grid
    spec: Spec
    time_limit: float


@dataclass(frozen=True)
class Measured:
    report: Report | None  # None when there was no plan within twice the limit
    first: float  # seconds to the first plan
    megabytes: float

    @property
    def nodes(self) -> int | None:
        return self.report.nodes if self.report and self.report.valid else None


def _plan(case: Case, method: str, pipe: Connection) -> None:
    from peers import plan_by

    from netsynth_ros.synthesis.pipeline import warm_up

    warm_up()
    pipe.send("started")
    plans: list[Any] = []
    if method == "auto":
        synthesize(case.grid, case.spec, Options(time_limit=case.time_limit), on_plan=plans.append)
    else:
        plans.append(plan_by(method, case.grid, case.spec, case.time_limit))
    pipe.send([plan and plan.report for plan in plans])


def measure(case: Case, method: str = "auto") -> Measured:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_plan, args=(case, method, theirs))
    child.start()
    ours.recv()
    process, peak, end = psutil.Process(child.pid), 0, time.monotonic() + 2 * case.time_limit + 5
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        if ours.poll(0.25) or time.monotonic() > end or not child.is_alive():
            break
    reports = ours.recv() if ours.poll() else [None]
    child.join(2)
    child.kill()
    return Measured(reports[-1], reports[0].seconds if reports[0] else np.nan, peak / 2**20)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join('-' if cell is None else str(cell) for cell in row)} |", flush=True)


def against_peers(cases: list[Case]) -> None:
    """Nodes, redundancy, time and memory of each method, then what each stage of auto saved."""
    methods, results = ("auto", "greedy", "highs"), {}

    def row(case: Case) -> list[Any]:
        found = results[case.name] = [measure(case, method) for method in methods]
        reports = [result.report if result.nodes else None for result in found]
        columns = (
            [result.nodes for result in found],
            [report and f"{report.redundancy:.2f}" for report in reports],
            [report and f"{report.seconds:.1f}" for report in reports],
            [f"{result.megabytes:.0f}" for result in found],
        )
        return [case.name, *(" / ".join(str(cell or "-") for cell in cells) for cells in columns)]

    table(["case", "nodes", "redundancy", "seconds", "MB"], map(row, cases))
    for index, peer in enumerate(methods[1:], 1):
        pairs = [(r[0], r[index]) for r in results.values() if r[0].nodes and r[index].nodes]
        ratios = np.array(
            [
                (a.nodes / b.nodes, a.report.seconds / b.report.seconds, a.megabytes / b.megabytes)
                for a, b in pairs
            ]
        )
        for name, column in zip(("nodes", "time", "memory"), ratios.T):
            mean = statistics.geometric_mean(column)
            print(f"auto over {peer}, {name}: {mean:.2f} on {len(pairs)} cases")

    stages = ("annealing", "smc sub-areas", "smc relays", "margin")
    rows = []
    for name, (result, *_) in results.items():
        by_name = {stage.name: stage for stage in result.report.stages}
        saved = [
            (s := by_name.get(stage)) and f"{s.saved} in {s.seconds:.1f} s" for stage in stages
        ]
        first = f"{by_name['greedy'].nodes} at {result.first:.2f} s"
        bound = f"{result.report.lower_bound:g} ({result.report.gap:.0%})"
        rows.append([name, first, *saved, result.nodes, bound])
    table(["case", "first plan", *stages, "nodes", "bound (gap)"], rows)


def against_time(cases: list[Case]) -> None:
    """Nodes at several time limits."""
    limits = (1, 2, 5, 10, 30)
    table(
        ["case", *(f"{limit} s" for limit in limits)],
        (
            [case.name, *(measure(replace(case, time_limit=limit)).nodes for limit in limits)]
            for case in cases
        ),
    )


def against_area(cases: list[Case]) -> None:
    """The first plan for a map, and for ten copies of it side by side."""

    def middle_run(case: Case) -> Measured:
        return sorted((measure(case) for _ in range(3)), key=lambda result: result.first)[1]

    def row(case: Case) -> list[Any]:
        free = np.argwhere(case.grid.cells == 0)
        (bottom, left), (top, right) = free.min(axis=0), free.max(axis=0) + 1
        cells = case.grid.cells[bottom:top, left:right]
        spec = replace(case.spec, reach="anywhere", coverage=min(case.spec.coverage, 0.95))
        grids = (Grid(np.tile(cells, n), case.grid.resolution) for n in ((1, 1), (2, 5)))
        one, ten = (middle_run(replace(case, grid=grid, spec=spec, time_limit=5)) for grid in grids)
        more_memory = ten.megabytes / one.megabytes
        return [
            case.name,
            f"{one.nodes} / {ten.nodes}",
            f"{one.first:.2f} / {ten.first:.2f} ({ten.first / one.first:.1f} times)",
            f"{one.megabytes:.0f} / {ten.megabytes:.0f} ({more_memory:.1f} times)",
        ]

    table(["case", "nodes", "seconds to the first plan", "MB"], map(row, cases))


def missions(cases: list[Case]) -> None:
    """What each mission field costs."""

    def changes(grid: Grid) -> dict[str, dict[str, Any]]:
        rows, columns = np.indices(grid.cells.shape)
        half = Mask(rows < len(rows) / 2, grid.resolution, grid.origin)
        stripes = Mask(columns * grid.resolution % 6 < 2, grid.resolution, grid.origin)
        return {
            "none": {},
            "`max_dop` 2": {"max_dop": 2},
            "`max_dop` 1.5": {"max_dop": 1.5},
            "`budget` 20": {"budget": 20},
            "`radio` line_of_sight": {"radio": "line_of_sight"},
            "`radio` path_loss": {"radio": "path_loss"},
            "`connectivity` 2": {"connectivity": 2},
            "`connectivity` 2, line_of_sight": {"connectivity": 2, "radio": "line_of_sight"},
            "`area`: the lower half": {"area": half},
            "`keepout`: 2 m of every 6": {"keepout": stripes},
            "`fov` 90": {"fov": 90},
            "`node_types`": {"node_types": NODE_TYPES},
        }

    def cell(case: Case, name: str) -> str:
        spec = replace(case.spec, **changes(case.grid)[name])
        result = measure(replace(case, spec=spec))
        report = result.report
        extra = f", cost {report.cost:g}" if spec.node_types else ""
        extra += f", covering {report.covered:.0%}" if spec.budget else ""
        return f"{result.nodes}{extra} ({report.good_geometry:.0%})"

    table(
        ["field", *(f"{case.name}: nodes (good geometry)" for case in cases)],
        ([name, *(cell(case, name) for case in cases)] for name in changes(cases[0].grid)),
    )


def main() -> None:
    tables = {
        "peers": against_peers,
        "time": against_time,
        "area": against_area,
        "missions": missions,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("suites", nargs="+", type=Path)
    parser.add_argument("--only", default="", help="regular expression for the cases' names")
    arguments = parser.parse_args()
    cases = [
        Case(
            case["name"],
            load_map(suite.parent / case["map"]),
            Spec(**case["spec"]),
            case["time_limit"],
        )
        for suite in arguments.suites
        for case in json.loads(suite.read_text(encoding="utf-8"))
        if re.search(arguments.only, case["name"])
    ]
    tables[arguments.table](cases)


if __name__ == "__main__":
    main()
