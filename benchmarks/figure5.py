"""Reproduce Figure 5 of Ghosh et al., which compares `smc` with `milp`, and add `search` to it.

Each result is appended to results.jsonl in the output folder, so the same command resumes an
interrupted run. The figure and the comparison with the paper are made from the results so far.
"""

from __future__ import annotations

import argparse
import itertools
import json
import math
import multiprocessing.util
import os
import signal
import sys
import time
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from figure5_report import BETAS, EXTENTS, GAMMAS, METHODS, SIZES, comparison, save_figure5

from netsynth_ros import InputError, Options, Plan, Spec, load_preset, synthesize, verify
from netsynth_ros.sim.paper_sites import generate_site
from netsynth_ros.synthesis.method import Method
from netsynth_ros.synthesis.pipeline import solve
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver_pool import SOLVER_POOL

SENSING_RADIUS = 6.0  # metres, on cells of 1 m
SEARCH_SHARE = (
    0.2  # of the time limit; `search` needs the least time, but uses all that it is given
)
DEFAULT_LIMITS = {20: 2.0, 50: 6.0}  # seconds for one run, by the size of the grid


class Case(NamedTuple):
    """One run of one method on one generated site.

    Attributes:
        placement: The seed of the obstacles' placement, and of the search.
        size: The number of cells on a side.
        extent: The share of the cells that are obstacles.
        gamma: The dispersion: the mean number of obstacles among an obstacle's eight neighbours.
        beta: The radio range divided by the sensing radius.
        method: "smc", "milp" or "search".
    """

    placement: int
    size: int
    extent: float
    gamma: int
    beta: float
    method: str


def paper_spec(beta: float) -> Spec:
    """Return the spec of the paper's problem for this ratio of radio range to sensing radius."""
    return load_preset(
        "ideal",
        k=3,
        sensing_radius=SENSING_RADIUS,
        comm_radius=beta * SENSING_RADIUS,
        coverage=1,
        clearance=0,
        min_separation=0,
        reach="anywhere",
    )


def run_case(case: Case, time_limit: float) -> dict[str, Any]:
    """Run the case, and return its row of results.jsonl."""
    row = case._asdict() | {"time_limit": time_limit}
    try:
        grid = generate_site(case.size, case.extent, case.gamma, case.placement)
    except InputError:
        return row | {"possible": False}
    share = SEARCH_SHARE if case.method == "search" else 1.0
    options = Options(method=case.method, time_limit=share * time_limit, seed=case.placement)
    # The paper's SMC ends with the hierarchy, so leave out the goal reduction that follows here.
    method = Method(case.method, improves=case.method != "smc")
    plan = solve(grid, Plan(spec=paper_spec(case.beta)), Run(options), method)
    report = plan.report
    assert report is not None
    # In the paper, relays raise the redundancy; a report counts only the sensors.
    all_sensing = replace(plan, nodes=tuple(replace(node, role="sensor") for node in plan.nodes))
    # `search` always starts from a greedy plan, so for it that is no fallback.
    fell_back = case.method != "search" and any("greedy" in note for note in report.notes)
    return row | {
        "possible": True,
        "valid": report.valid,
        "nodes": report.nodes,
        "relays": report.relays,
        "redundancy": round(verify(grid, all_sensing).redundancy, 4),
        "sensor_redundancy": round(report.redundancy, 4),
        "seconds": round(report.seconds, 2),
        "cores": len(os.sched_getaffinity(0)),
        "fell_back": fell_back,
        "notes": [note for note in report.notes if note not in grid.warnings],
    }


def start_worker(core_sets: Any) -> None:
    """Pin this worker to its own cores, so that every run has as many, and load the solvers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.sched_setaffinity(0, core_sets.get())
    # A child process waits for its own children before atexit hooks run, so stop them earlier.
    multiprocessing.util.Finalize(None, SOLVER_POOL.stop, exitpriority=100)
    for method in METHODS:
        synthesize(generate_site(5, 0.1, 0, 0), paper_spec(1), Options(method=method, work=0.3))


def run_cases(cases: list[Case], limits: dict[int, float], path: Path, arguments: Any) -> None:
    """Run the cases in order until they are done, time is up or Ctrl-C is pressed."""
    deadline = time.monotonic() + 60 * arguments.minutes
    context = multiprocessing.get_context("spawn")
    cores = sorted(os.sched_getaffinity(0))
    jobs = min(arguments.jobs, len(cores))
    core_sets = context.Queue()
    for job in range(jobs):
        core_sets.put(cores[job::jobs][: len(cores) // jobs])
    waiting = iter(cases)
    finished = 0
    running: set[futures.Future[dict[str, Any]]] = set()
    with futures.ProcessPoolExecutor(jobs, context, start_worker, (core_sets,)) as pool:
        while True:
            free_slots = jobs - len(running) if time.monotonic() < deadline else 0
            for case in itertools.islice(waiting, free_slots):
                running.add(pool.submit(run_case, case, limits[case.size]))
            if not running:
                return
            done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            for future in done:
                row = future.result()
                finished += 1
                with path.open("a") as stream:
                    stream.write(json.dumps(row) + "\n")
                if row["possible"]:
                    shown = (*Case._fields, "nodes", "valid", "fell_back")
                    text = " ".join(f"{key}={row[key]}" for key in shown)
                    print(f"{finished}/{len(cases)} {text}", file=sys.stderr, flush=True)


def read_rows(path: Path) -> list[dict[str, Any]]:
    """Return the results so far. A last line that a crash cut short is removed from the file."""
    data = path.read_bytes() if path.exists() else b""
    complete = data[: data.rfind(b"\n") + 1]
    if complete != data:
        os.truncate(path, len(complete))
    return [json.loads(line) for line in complete.splitlines()]


def parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER")
    for size, limit in DEFAULT_LIMITS.items():
        purpose = f"seconds per run on {size} x {size} (default: as so far, or {limit:g})"
        flags.add_argument(f"--time-limit-{size}", type=float, metavar="S", help=purpose)
    for name, values in {
        "sizes": SIZES,
        "extents": EXTENTS,
        "gammas": GAMMAS,
        "betas": BETAS,
        "methods": METHODS,
    }.items():
        flags.add_argument(
            f"--{name}", nargs="+", type=type(values[0]), choices=values, default=values
        )
    flags.add_argument("--placements", type=int, default=5, metavar="N")
    flags.add_argument("--jobs", type=int, default=1, help="runs at once; they split the cores")
    purpose = "start no run after this long; 0 only reports"
    flags.add_argument("--minutes", type=float, default=math.inf, help=purpose)
    return flags


def main() -> None:
    """Run the cases that have no result yet, then print the tables and draw the figure."""
    flags = parser()
    arguments = flags.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    path = arguments.output / "results.jsonl"
    rows = read_rows(path)
    limits = DEFAULT_LIMITS | {row["size"]: row["time_limit"] for row in rows}
    for size in SIZES:
        asked = getattr(arguments, f"time_limit_{size}") or limits[size]
        if asked != limits[size] and any(row["size"] == size for row in rows):
            flags.error(f"{path} has runs of {limits[size]:g} s on size {size}; use a new folder")
        limits[size] = asked

    done = {Case(*(row[field] for field in Case._fields)) for row in rows}
    chosen = (arguments.sizes, arguments.extents, arguments.gammas, arguments.betas)
    every = itertools.product(range(arguments.placements), *chosen, arguments.methods)
    cases = [Case(*values) for values in every if values not in done]
    try:
        if cases and arguments.minutes > 0:
            run_cases(cases, limits, path, arguments)
    except KeyboardInterrupt:
        print("stopped; the same command resumes", file=sys.stderr)
    rows = read_rows(path)
    print(comparison(rows))
    save_figure5(rows, arguments.output / "figure5.png")


if __name__ == "__main__":
    main()
