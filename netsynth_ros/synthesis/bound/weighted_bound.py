"""Compute a lower bound on the cost of every valid plan, wherever its nodes stand.

The result is the better of two bounds. The area bound divides the total need by the most cells that
one sensor can cover. The dual bound weights the cells, so that those which are hard to see count
for more. This module chooses the sizes of its blocks and boxes to suit the time that is available.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.sight import run_table
from netsynth_ros.model.grid import Array
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import ScaledType, Site
from netsynth_ros.synthesis.bound import cover_matrix
from netsynth_ros.synthesis.bound.cover_matrix import CoverMatrix
from netsynth_ros.synthesis.bound.dual_weights import DualWeights
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_ROUNDING_MARGIN = 1e-9  # The bound is lowered by this share, to allow for the rounding of sums.


@dataclass(frozen=True)
class BoundParameters:
    """Tuning of the size of the covering LP. No choice of these can make the bound invalid."""

    # The dual bound is skipped with less than this many nominal seconds for each cell of the map.
    min_work_per_cell: float = 1.2e-8
    blocks_per_second: int = 80_000  # More blocks for the time would leave too few steps.

    coarse_pass_share: float = 0.25  # The share of the time for the coarse pass.
    # The fine pass weights at least this share of the cells, which holds nearly all the weight.
    hard_cell_share: float = 0.25
    hard_cells_per_allowed: int = 4  # It also takes so many for each that may stay uncovered.
    fine_block_share: float = 0.5  # It takes more cells, up to this share of the affordable blocks.

    first_boxes_share: float = 0.15  # The share of a pass for sweeping its first boxes.
    sub_cell_box_sides: tuple[float, ...] = (0.25, 0.5)  # In cells. Whole numbers follow.
    max_box_side: float = 0.5  # In sensing radii. Larger boxes see too much to be of use.
    # The first boxes must fit into memory this many times over, to leave some for splitting.
    memory_headroom: int = 8

    # A long run is only worthwhile on a floor of more cells than this.
    small_floor_cells: int = 10_000
    # It also needs first boxes no larger than this, in sensing radii.
    worthwhile_box_side: float = 0.2


PARAMETERS = BoundParameters()


def lower_bound(problem: Problem, run: Run) -> float:
    """Return a cost that no valid plan with the fixed nodes can beat, those nodes included.

    Without node types, the cost is the number of nodes. More time gives a tighter bound.
    """
    site = problem.site
    fixed_cost = math.fsum(site.per_type("cost")[problem.fixed.type_index])
    sensor_types = [
        node_type
        for node_type in site.types
        if node_type.sensing_radius > 0 and node_type.stock != 0
    ]
    if site.spec.budget is not None or not sensor_types or not site.floor_cells:
        return fixed_cost
    # No line of sight from a standing cell to the floor leaves the window that holds both.
    window = bounding_window(site.floor | site.standing)
    need = _least_need(problem, window)
    bound = _area_bound(need, site.allowed_uncovered, sensor_types)
    if bound > 0:
        bound = max(bound, _dual_bound(site, window, need, sensor_types, run))
    bound *= 1 - _ROUNDING_MARGIN
    has_integer_costs = all(float(node_type.cost).is_integer() for node_type in sensor_types)
    return fixed_cost + (math.ceil(bound) if has_integer_costs else bound)


def is_worth_tightening(site: Site, seconds: float) -> bool:
    """Return whether it is worth giving the bound this long.

    It is not on a small site, where a short run is enough, nor on one so large that the boxes
    would still be too coarse.
    """
    radius = site.max_sensing_radius
    box_seconds = PARAMETERS.coarse_pass_share * PARAMETERS.first_boxes_share * seconds
    box_side = _affordable_box_side(site.standing, [radius], radius, box_seconds)
    return (
        site.floor_cells > PARAMETERS.small_floor_cells
        and box_side is not None
        and box_side <= PARAMETERS.worthwhile_box_side * radius
    )


def _least_need(problem: Problem, window: Window) -> Array:
    """Return the fewest new sensors that each cell of the window needs; 0 off the floor."""
    site, spec = problem.site, problem.site.spec
    k = spec.k
    if spec.max_dop:
        # With n sensors, HᵀH has a trace of at most n. So the trace of its inverse, which is the
        # squared dilution of precision, is at least 4 / n.
        k = max(k, 2, math.ceil(4 / spec.max_dop**2 - 1e-6))
    if not problem.fixed.is_sensor.any():
        return site.floor[window] * np.uint8(k)
    count = measure_coverage(site, problem.fixed).count[window]
    return (k - np.minimum(count, k)).astype(np.uint8) * site.floor[window]


def _area_bound(need: Array, allowed_uncovered: int, sensor_types: list[ScaledType]) -> float:
    """Return the bound that ignores walls and weights all cells equally."""
    # The total and the greatest need once the neediest cells are left uncovered.
    total_need = greatest_need = 0
    for level in range(1, int(need.max()) + 1):
        cells = int(np.count_nonzero(need >= level)) - allowed_uncovered
        if cells > 0:
            total_need += cells
            greatest_need = level
    cost_per_cell = min(sensor.cost / _max_covered_area(sensor) for sensor in sensor_types)
    cost_per_sensor = min(sensor.cost for sensor in sensor_types)
    return max(total_need * cost_per_cell, greatest_need * cost_per_sensor)


def _max_covered_area(sensor: ScaledType) -> float:
    """Return an upper bound on the number of cells that one sensor covers."""
    radius = sensor.sensing_radius + 1e-3
    # Past a half turn, a cell can have its corners in the sector and extend across the gap.
    overhang = 2 * math.sqrt(2) * (radius + 2) if sensor.fov > math.pi else 0.0
    return min(sensor.fov / 2 * radius**2 + overhang, math.pi * radius**2)


def _dual_bound(
    site: Site, window: Window, need: Array, sensor_types: list[ScaledType], run: Run
) -> float:
    """Return the bound from dual weights, or 0 if there is no time for it.

    If the time allows fine blocks for all the cells in need, there is one pass. Otherwise a coarse
    pass finds the cells that are hardest to cover, and a fine pass weights only those.
    """
    if run.remaining <= need.size * PARAMETERS.min_work_per_cell:
        return 0.0
    cost_by_radius = _undominated_costs(sensor_types)
    standing = site.standing[window]
    table = run_table(site.free[window].copy())

    def solve_pass(
        need: Array, block_side: int, run: Run, warm_start: Array | None = None
    ) -> DualWeights | None:
        box_seconds = PARAMETERS.first_boxes_share * run.remaining
        box_side = _affordable_box_side(standing, list(cost_by_radius), block_side, box_seconds)
        if box_side is None:
            return None
        matrix = CoverMatrix(table, standing, need, block_side)
        if not matrix.add_first_boxes(box_side, cost_by_radius, run):
            return None
        weights = DualWeights(matrix, site.allowed_uncovered, warm_start)
        weights.improve(run)
        return weights

    affordable_blocks = PARAMETERS.blocks_per_second * run.remaining
    cells = int(np.count_nonzero(need))
    hard_cells = max(
        PARAMETERS.hard_cell_share * cells,
        PARAMETERS.hard_cells_per_allowed * site.allowed_uncovered,
    )
    hard_cells = min(hard_cells, cells)
    fine_side = max(round(math.sqrt(hard_cells / affordable_blocks)), 1)
    affordable_cells = affordable_blocks * fine_side**2
    if cells <= affordable_cells:
        weights = solve_pass(need, fine_side, run)
        return weights.best_bound if weights else 0.0

    coarse_side = math.ceil(math.sqrt(cells / affordable_blocks / PARAMETERS.coarse_pass_share))
    coarse = solve_pass(need, coarse_side, run.share(PARAMETERS.coarse_pass_share))
    if coarse is None:
        return 0.0
    coarse_bound = coarse.best_bound
    log_values = coarse.log_value_grid()
    fine_share = min(max(affordable_cells * PARAMETERS.fine_block_share, hard_cells) / cells, 1.0)
    is_hard = log_values >= np.quantile(coarse.log_values, 1 - fine_share)
    del coarse  # Free its matrix before the next is allocated.

    # The coarse block of each row and of each column of cells.
    rows, columns = (np.arange(size) // coarse_side for size in need.shape)
    warm_start = log_values[np.ix_(rows[::fine_side], columns[::fine_side])]
    fine = solve_pass(need * is_hard[np.ix_(rows, columns)], fine_side, run, warm_start)
    return max(coarse_bound, fine.best_bound if fine else 0.0)


def _undominated_costs(sensor_types: list[ScaledType]) -> dict[float, float]:
    """Return the least cost for each sensing radius that is cheaper than every larger one."""
    cost_by_radius: dict[float, float] = {}
    for sensor in sorted(sensor_types, key=lambda sensor: (-sensor.sensing_radius, sensor.cost)):
        if sensor.cost < min(cost_by_radius.values(), default=math.inf):
            cost_by_radius[sensor.sensing_radius] = sensor.cost
    return cost_by_radius


def _affordable_box_side(
    standing: Array, radii: list[float], block_side: float, seconds: float
) -> float | None:
    """Return the smallest side, in cells, of first boxes that fit the time and the memory.

    Returns None if even the largest boxes that are of any use do not fit.
    """
    standing_cells = int(np.count_nonzero(standing))
    if not standing_cells:
        return None
    limits = cover_matrix.PARAMETERS
    largest = max(int(PARAMETERS.max_box_side * max(radii)), 1)
    for side in (*PARAMETERS.sub_cell_box_sides, *range(1, largest + 1)):
        rows_per_box = sum(
            min(2 * radius + side, len(standing)) + limits.overhead_rows for radius in radii
        )
        rows = standing_cells / side**2 * rows_per_box
        fits_time = rows * limits.work_per_swept_row < seconds
        # A box has about one span for each row of blocks that it sweeps.
        fits_memory = PARAMETERS.memory_headroom * rows / block_side < limits.max_spans
        if fits_time and fits_memory:
            return side
    return None
