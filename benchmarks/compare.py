"""Measure the planner on suites of maps, and print tables for docs/benchmarks.md.

    python benchmarks/compare.py {peers,discs,missions} [SUITE ...]

A suite is a JSON list of cases, each with a `name`, a `map`, a `spec` and a `time_limit`. For the
tables `peers` and `missions`, every plan is made in a fresh process, whose memory is counted
together with that of its workers.
"""

from __future__ import annotations

import argparse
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

from netsynth_ros import Grid, Mask, Options, Report, Spec, load_map, load_preset, synthesize
from netsynth_ros.model.options import METHODS
from netsynth_ros.synthesis.pipeline import warm_up

SAMPLING_PERIOD = 0.25  # seconds between two looks at a process's memory

# The spec for town-sized maps.
OUTDOORS = Spec(sensing_radius=25, comm_radius=50, min_separation=1, speck_area=0)
# For each n, the smallest known radius with which n equal discs cover the unit disc.
BEST_KNOWN_RADII = {3: 0.8660254, 4: 0.7071068, 5: 0.6093829, 6: 0.5559052, 7: 0.5}
BEST_KNOWN_RADII |= {8: 0.4450419, 9: 0.4142136, 10: 0.3949308, 11: 0.3800, 12: 0.3611}
# A mixed stock, for the table of mission fields.
NODE_TYPES = [
    {"name": "dome", "cost": 3},
    {"name": "camera", "sensing_radius": 9, "fov": 90, "comm_radius": 8, "cost": 1.5, "stock": 20},
    {"name": "small", "sensing_radius": 3, "comm_radius": 6, "cost": 1},
    {"name": "repeater", "sensing_radius": 0, "comm_radius": 15, "cost": 0.5},
]


@dataclass(frozen=True)
class Case:
    """One entry of a suite, with its map loaded. `time_limit` is in seconds."""

    name: str
    grid: Grid
    spec: Spec
    time_limit: float


@dataclass(frozen=True)
class Result:
    """One run of one method.

    Attributes:
        report: The last plan's report, or None if there was no plan in about twice the limit.
        megabytes: The peak memory of the process and its workers.
    """

    report: Report | None
    megabytes: float

    @property
    def nodes(self) -> int | None:
        """The number of nodes, or None if there is no valid plan."""
        return self.report.nodes if self.report and self.report.valid else None


def _plan_in_child(case: Case, method: str, pipe: Connection) -> None:
    """Signal the end of start-up through the pipe, then plan and send the plans' reports."""
    from peers import plan_with_peer

    warm_up()
    pipe.send("started")
    plans: list[Any] = []
    if method in METHODS:
        options = Options(method=method, time_limit=case.time_limit)
        synthesize(case.grid, case.spec, options, on_plan=plans.append)
    else:
        plans.append(plan_with_peer(method, case.grid, case.spec, case.time_limit))
    pipe.send([plan and plan.report for plan in plans])


def measure(case: Case, method: str = "search") -> Result:
    """Plan in a fresh process by a method, "greedy" or "highs", and sample its memory meanwhile."""
    context = multiprocessing.get_context("spawn")
    parent_end, child_end = context.Pipe()
    child = context.Process(target=_plan_in_child, args=(case, method, child_end))
    child.start()
    parent_end.recv()
    deadline = time.monotonic() + 2 * case.time_limit + 5
    peak = 0.0
    while True:
        peak = max(peak, megabytes_of(child.pid))
        if parent_end.poll(SAMPLING_PERIOD) or time.monotonic() > deadline or not child.is_alive():
            break
    reports = parent_end.recv() if parent_end.poll() else [None]
    child.join(2)
    child.kill()
    return Result(reports[-1], peak)


def megabytes_of(pid: int) -> float:
    """Return the proportional set size of a process and its workers; 0 if one has just ended."""
    try:
        process = psutil.Process(pid)
        family = [process, *process.children(recursive=True)]
        return sum(member.memory_full_info().pss for member in family) / 2**20
    except psutil.Error:
        return 0.0


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it has been computed."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join('-' if cell is None else str(cell) for cell in row)} |", flush=True)


def against_peers(cases: list[Case]) -> None:
    """Print the nodes, redundancy, time and memory of `search` and of the two peers."""
    methods = ("search", "greedy", "highs")
    results: dict[str, list[Result]] = {}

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

    print_table(["case", "nodes", "redundancy", "seconds", "MB"], map(row, cases))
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
            print(f"search over {peer}, {name}: {mean:.2f} on {len(pairs)} cases")


def discs(_: list[Case]) -> None:
    """Print the sensors that `search` needs on the disc covering problem, beside the best known.

    The floor is a disc with a radius of 200 cells. A sensor must see all four corners of a cell, so
    its radius is the best known one plus half a cell's diagonal.
    """
    inside = np.hypot(*(np.indices((402, 402)) - 200.5)) <= 200
    grid = Grid(np.zeros(inside.shape, np.int8), 1.0)
    spec = load_preset("ideal", k=1, comm_radius=999, coverage=1, clearance=0, min_separation=0)
    spec = replace(spec, area=Mask(inside, 1.0))

    def row(count: int) -> list[Any]:
        tight = replace(spec, sensing_radius=200 * BEST_KNOWN_RADII[count] + 0.5**0.5)
        return [count, len(synthesize(grid, tight, Options(method="search")).nodes)]

    print_table(["best known", "search"], map(row, BEST_KNOWN_RADII))


def missions(cases: list[Case]) -> None:
    """Print the nodes that a plan takes with each of the spec's mission fields switched on."""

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

    print_table(
        ["field", *(f"{case.name}: nodes (good geometry)" for case in cases)],
        ([name, *(cell(case, name) for case in cases)] for name in changes(cases[0].grid)),
    )


def load_cases(suites: Iterable[Path], only: str) -> list[Case]:
    """Read the cases whose names match a regular expression."""
    return [
        Case(
            case["name"],
            load_map(suite.parent / case["map"]),
            load_preset("ideal", **case["spec"]),  # a case states what differs from it
            case["time_limit"],
        )
        for suite in suites
        for case in json.loads(suite.read_text(encoding="utf-8"))
        if re.search(only, case["name"])
    ]


def main() -> None:
    """Print the table that the command line names."""
    tables = {
        "peers": against_peers,
        "discs": discs,
        "missions": missions,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("suites", nargs="*", type=Path)
    parser.add_argument("--only", default="", help="regular expression for the cases' names")
    arguments = parser.parse_args()
    tables[arguments.table](load_cases(arguments.suites, arguments.only))


if __name__ == "__main__":
    main()
