"""The `netsynth` command of this checkout against that of another, in one run.

    git worktree add ../last TAG
    python benchmarks/release.py ../last SUITE...

Both run in this Python environment, each with an empty cache of compiled code.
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

from compare import megabytes_of, table


class Checkout:
    def __init__(self, source: Path, scratch: Path) -> None:
        scratch.mkdir()
        self._source, self.plan_file = source.absolute(), scratch / "plan.json"
        self._environment = os.environ | {
            "PYTHONPATH": str(self._source),
            "NUMBA_CACHE_DIR": str(scratch / "cache"),
        }

    def run(self, *arguments: Any) -> tuple[float, float]:
        """The seconds, and the peak MB of the process and its workers together."""
        started, peak = time.monotonic(), 0
        command = [sys.executable, "-m", "netsynth_ros", *map(str, arguments)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=self._source, env=self._environment, **quiet) as child:
            while child.poll() is None:
                peak = max(peak, megabytes_of(child.pid))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(0.25)
        if child.returncode:
            raise RuntimeError(f"status {child.returncode} from {' '.join(command)}")
        return time.monotonic() - started, peak

    def plan(self, case: dict[str, Any], limit: float) -> dict[str, float]:
        flags = []
        for name, value in case["spec"].items():
            if value is not None and (name != "speck_area" or self._knows_specks):
                flags += ["-k" if name == "k" else f"--{name.replace('_', '-')}", value]
        arguments = ("plan", case["map"], *flags, "--time-limit", limit, "-o", self.plan_file)
        seconds, megabytes = self.run(*arguments)
        plan = json.loads(self.plan_file.read_text(encoding="utf-8"))
        nodes, bound = len(plan["nodes"]), plan["report"]["lower_bound"] or 0
        return {"nodes": nodes, "gap": 1 - bound / nodes, "MB": megabytes, "seconds": seconds}

    @property
    def _knows_specks(self) -> bool:
        return "speck_area" in (self._source / "config/netsynth.yaml").read_text(encoding="utf-8")


def start_up(case: dict[str, Any], sides: list[Checkout]) -> None:
    cold = [side.plan(case, 1)["seconds"] for side in sides]
    turns = [[s.run("verify", case["map"], s.plan_file)[0] for s in sides] for _ in range(9)]
    warm = [statistics.median(times) for times in zip(*turns)]
    rows = (
        [name, f"{a:.2f}", f"{b:.2f}", f"{b / a:.2f}"]
        for name, (a, b) in (("cold plan", cold), ("warm verify", warm))
    )
    table([f"seconds, on {case['name']}", "other", "this", "ratio"], rows)


def searches(cases: list[dict[str, Any]], other: Checkout, this: Checkout) -> None:
    ratios: dict[str, list[float]] = {}

    def row(case: dict[str, Any]) -> list[str]:
        limit = case["time_limit"]
        old, new, hurried = (
            other.plan(case, limit),
            this.plan(case, limit),
            this.plan(case, limit / 3),
        )
        for name in old:
            if old[name] and new[name]:
                ratios.setdefault(name, []).append(new[name] / old[name])
        ratios.setdefault("nodes in a third of the time", []).append(
            hurried["nodes"] / old["nodes"]
        )
        return [
            case["name"],
            f"{old['nodes']} / {new['nodes']} / {hurried['nodes']}",
            f"{old['gap']:.0%} / {new['gap']:.0%}",
            f"{old['MB']:.0f} / {new['MB']:.0f}",
        ]

    table(["case", "nodes: other / this / in a third of the time", "gap", "MB"], map(row, cases))
    for name, values in ratios.items():
        print(f"{name}: {statistics.geometric_mean(values):.3f} times the other's")


def main() -> None:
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
        start_up(suites[0][0], [other, this])
        for cases in suites:
            searches(cases, other, this)


if __name__ == "__main__":
    main()
