"""Measure the memory of planning on the largest map that is allowed, and how the time limit holds.

The map has 10,000 x 10,000 cells, all of them floor.
"""

from __future__ import annotations

import resource
from typing import Any

import numpy as np
from compare import print_table

from netsynth_ros import Grid, Options, Plan, load_preset, synthesize
from netsynth_ros.synthesis.pipeline import warm_up


def time_limit_row(limit: float) -> list[Any]:
    """Return the limit, the size and time of the first and last plans, and the peak GB so far."""
    grid = Grid(np.zeros((10_000, 10_000), np.int8), 0.05)
    plans: list[Plan] = []
    synthesize(grid, load_preset("ideal"), Options(time_limit=limit), on_plan=plans.append)
    figures = (
        f"{len(plan.nodes)} at {plan.report.seconds:.1f} s" for plan in (plans[0], plans[-1])
    )
    return [limit, *figures, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}"]


def main() -> None:
    """Print the table."""
    warm_up()
    print_table(["limit, s", "first plan", "last plan", "GB"], map(time_limit_row, (40, 60)))


if __name__ == "__main__":
    main()
