"""What each cell of the map is to a plan: covered, blind, left out, wall or unknown."""

from __future__ import annotations

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.verification.left_out import left_out_cells
from netsynth_ros.views import colours


def classify_cells(site: Site, plan: Plan) -> Array:
    """For each cell, one of the shades in `colours`."""
    coverage, k = measure_coverage(site, site.layout_of(plan.live)), site.spec.k
    by_count = np.full(2**15, colours.DOUBLE, np.uint8)
    by_count[: 2 * k] = [
        colours.UNSEEN,
        *[colours.SHORT] * (k - 1),
        colours.JUST,
        *[colours.SPARE] * (k - 1),
    ]
    shades = by_count[coverage.count]
    shades[~coverage.covered & (coverage.count >= k)] = colours.BUNCHED
    shades[~site.floor] = colours.FREE
    shades[left_out_cells(site.plain)] = colours.LEFT_OUT
    shades[~site.free] = colours.WALL
    shades[~site.free & (site.grid.cells < 0)] = colours.UNKNOWN
    return shades


def reduced(cells: Array, step: int) -> Array:
    """The greatest value in each block of step x step cells."""
    for _ in range(2):
        greatest = cells[::step].copy()
        for offset in range(1, step):
            rows = cells[offset::step]
            np.maximum(greatest[: len(rows)], rows, out=greatest[: len(rows)])
        cells = greatest.T
    return cells
