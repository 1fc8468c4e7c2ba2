"""Classify each cell of the map for drawing: covered, uncovered, left out, wall or unknown."""

from __future__ import annotations

import numpy as np

from netsynth_ros.advice.left_out import left_out_cells
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.views import colours


def classify_cells(site: Site, plan: Plan) -> Array:
    """Return the class of each cell of the site's grid, as one of the constants in `colours`.

    Coverage is that of all live nodes, whether they are placed or still goals.
    """
    coverage = measure_coverage(site, site.layout_of(plan.live))
    k = site.spec.k
    class_by_count = np.full(2**15, colours.COVERED_2K, np.uint8)  # the counts are int16
    class_by_count[: 2 * k] = [
        colours.UNSEEN,
        *[colours.BELOW_K] * (k - 1),
        colours.COVERED_K,
        *[colours.COVERED_ABOVE_K] * (k - 1),
    ]
    cell_classes = class_by_count[coverage.count]
    cell_classes[~coverage.covered & (coverage.count >= k)] = colours.POOR_GEOMETRY
    cell_classes[~site.floor] = colours.FREE
    cell_classes[left_out_cells(site.original)] = colours.LEFT_OUT
    cell_classes[~site.free] = colours.WALL
    cell_classes[~site.free & (site.grid.cells < 0)] = colours.UNKNOWN
    return cell_classes


def block_max(cells: Array, step: int) -> Array:
    """Downsample an array to the maximum of each block of `step` x `step` cells."""
    for _ in range(2):  # the rows, and then after transposing the columns
        greatest = cells[::step].copy()
        for offset in range(1, step):
            rows = cells[offset::step]
            np.maximum(greatest[: len(rows)], rows, out=greatest[: len(rows)])
        cells = greatest.T
    return cells
