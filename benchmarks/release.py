"""Compare the `netsynth` command of this checkout with that of another, to catch regressions.

    git worktree add ../last TAG
    python benchmarks/release.py ../last SUITE...

Both run in this Python environment, and each starts with an empty cache of compiled code. They
take turns on each case, so that a change in the machine's speed affects both alike. A suite is as
in compare.py.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from compare import SAMPLING_PERIOD, megabytes_of, print_table


class Checkout:
    """A source tree whose command is run, with a scratch folder for its cache and its plan."""

    def __init__(self, source: Path, scratch: Path, cold: bool = True) -> None:
        scratch.mkdir()
        self.plan_file = scratch / "plan.json"
        self._source = source.absolute()
        self._environment = os.environ | {"PYTHONPATH": str(self._source)}
        if cold:
            self._environment["NUMBA_CACHE_DIR"] = str(scratch / "cache")

    def run(self, *arguments: Any) -> tuple[float, float]:
        """Run the command. Return its seconds, and the peak MB of it and its workers together."""
        started = time.monotonic()
        peak = 0.0
        command = [sys.executable, "-m", "netsynth_ros", *map(str, arguments)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=self._source, env=self._environment, **quiet) as child:
            while child.poll() is None:
                peak = max(peak, megabytes_of(child.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(SAMPLING_PERIOD)
        if child.returncode:
            raise RuntimeError(f"status {child.returncode} from {' '.join(command)}")
        return time.monotonic() - started, peak

    def plan(self, case: dict[str, Any], limit: float) -> dict[str, float]:
        """Plan a case into `plan_file`, and return the figures of the run by name."""
        flags = ["--preset", "ideal"] if self._has_ideal_preset else []
        for name, value in case["spec"].items():
            if value is not None:
                flags += ["-k" if name == "k" else f"--{name.replace('_', '-')}", value]
        arguments = ("plan", case["map"], *flags, "--time-limit", limit, "-o", self.plan_file)
        seconds, megabytes = self.run(*arguments)
        plan = json.loads(self.plan_file.read_text(encoding="utf-8"))
        nodes = len(plan["nodes"])
        bound = plan["report"]["lower_bound"] or 0
        return {"nodes": nodes, "gap": 1 - bound / nodes, "MB": megabytes, "seconds": seconds}

    @property
    def _has_ideal_preset(self) -> bool:
        """Whether the paper's rules are a preset in this checkout, and not its defaults."""
        return (self._source / "config/presets/ideal.yaml").exists()


def compare_start_up(case: dict[str, Any], checkouts: list[Checkout]) -> None:
    """Print the time of a first `plan`, which compiles, and the median time of a later `verify`."""
    cold = [checkout.plan(case, 1)["seconds"] for checkout in checkouts]
    turns = [[c.run("verify", case["map"], c.plan_file)[0] for c in checkouts] for _ in range(9)]
    warm = [statistics.median(times) for times in zip(*turns)]
    rows = (
        [name, f"{other:.2f}", f"{this:.2f}", f"{this / other:.2f}"]
        for name, (other, this) in (("cold plan", cold), ("warm verify", warm))
    )
    print_table([f"seconds, on {case['name']}", "other", "this", "ratio"], rows)


def compare_plans(cases: list[dict[str, Any]], other: Checkout, this: Checkout) -> None:
    """Print the nodes, gap and memory of both checkouts, and then their mean ratios."""
    ratios: dict[str, list[float]] = {}

    def row(case: dict[str, Any]) -> list[str]:
        limit = case["time_limit"]
        old = other.plan(case, limit)
        new = this.plan(case, limit)
        quick = this.plan(case, limit / 3)
        for name in old:
            if old[name] and new[name]:
                ratios.setdefault(name, []).append(new[name] / old[name])
        ratios.setdefault("nodes in a third of the time", []).append(quick["nodes"] / old["nodes"])
        return [
            case["name"],
            f"{old['nodes']} / {new['nodes']} / {quick['nodes']}",
            f"{old['gap']:.0%} / {new['gap']:.0%}",
            f"{old['MB']:.0f} / {new['MB']:.0f}",
        ]

    header = ["case", "nodes: other / this / in a third of the time", "gap", "MB"]
    print_table(header, map(row, cases))
    for name, values in ratios.items():
        print(f"{name}: {statistics.geometric_mean(values):.3f} times the other's")


def main() -> None:
    """Print the start-up times, and then a table for each suite."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path)
    parser.add_argument("suites", nargs="+", type=Path)
    parser.add_argument("--only", default="", help="regular expression for the cases' names")
    arguments = parser.parse_args()
    suites = [
        [
            case | {"map": (suite.parent / case["map"]).absolute()}
            for case in json.loads(suite.read_text(encoding="utf-8"))
            if re.search(arguments.only, case["name"])
        ]
        for suite in arguments.suites
    ]
    with tempfile.TemporaryDirectory() as folder:
        other = Checkout(arguments.other, Path(folder, "other"))
        this = Checkout(Path(__file__).parents[1], Path(folder, "this"))
        compare_start_up(suites[0][0], [other, this])
        for cases in suites:
            compare_plans(cases, other, this)


if __name__ == "__main__":
    main()
