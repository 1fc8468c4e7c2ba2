"""Compare the plan for a building with plans for its storeys alone.

    python benchmarks/buildings.py building.yaml --base X Y --base-storey NAME [--max-hops N...]

Each storey gets the same time in both. A storey that is planned alone has its base at its first
stop. Further rows give what weaker radios, limits on hops and SMC cost. Run `netsynth plan` once
before, so that the solver is compiled.
"""

from __future__ import annotations

import argparse
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from compare import print_table
from release import Checkout

from netsynth_ros import load_building, save_map

RADIOS = {
    "the default radio": [],
    "barely through a slab": ["--radio", "path_loss", "--wall-loss", 0, "--comm-radius", 17],
    "5 m radios": ["--comm-radius", 5],
}


def plan(checkout: Checkout, site: Path, *flags: Any) -> tuple[int, int, float, float]:
    """Run `netsynth plan`, and return the nodes, the most hops, the seconds and the MB."""
    used = checkout.run("plan", site, *flags, "-o", checkout.plan_file)
    saved = json.loads(checkout.plan_file.read_text(encoding="utf-8"))
    return len(saved["nodes"]), max(saved["report"]["hops"].values()), *used


def plan_alone(checkout: Checkout, path: Path, seconds: float) -> tuple[int, int, float, float]:
    """Plan each storey by itself, and return the sums or the peaks of the same figures."""
    building, rows = load_building(path), []
    stops = [stop for connection in building.connections for stop in connection.stops]
    for storey in building.storeys:
        save_map(storey.grid, site := checkout.plan_file.with_name("storey.yaml"))
        base = next(stop.xy for stop in stops if stop.storey == storey.name)
        rows.append(plan(checkout, site, "--base", *base, "--time-limit", seconds))
    nodes, hops, times, megabytes = zip(*rows)
    return sum(nodes), max(hops), sum(times), max(megabytes)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("building", type=Path)
    parser.add_argument("--base", nargs=2, required=True)
    parser.add_argument("--base-storey", required=True)
    parser.add_argument("--max-hops", nargs="*", default=[])
    parser.add_argument("--seconds", type=float, default=10, help="for each storey")
    parser.add_argument("--keep", type=Path, help="a folder for the plans")
    arguments = parser.parse_args()
    path = arguments.building.absolute()
    limit = arguments.seconds * len(load_building(path).storeys)
    common = ["--base", *arguments.base, "--base-storey", arguments.base_storey]
    variants = RADIOS | {f"max_hops {n}": ["--max-hops", n] for n in arguments.max_hops}
    variants["smc"] = ["--method", "smc"]

    with tempfile.TemporaryDirectory() as scratch:
        checkout = Checkout(Path(__file__).parents[1], Path(scratch, "this"), cold=False)
        alone = plan_alone(checkout, path, arguments.seconds)

        def row(name: str) -> list[str]:
            figures = alone
            if name in variants:
                figures = plan(checkout, path, *common, *variants[name], "--time-limit", limit)
                if arguments.keep:
                    shutil.copy(checkout.plan_file, arguments.keep / f"{name}.json")
            nodes, hops, seconds, megabytes = figures
            ratios = f"{nodes / alone[0]:.3f}", f"{seconds / alone[2]:.2f}"
            return [name, str(nodes), str(hops), f"{megabytes:.0f}", *ratios]

        header = ["plan", "nodes", "hops", "MB", "nodes, as a ratio", "time, as a ratio"]
        print_table(header, map(row, ["storeys alone", *variants]))


if __name__ == "__main__":
    main()
