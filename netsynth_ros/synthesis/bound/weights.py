"""A lower bound on the cost of every valid plan, wherever its nodes stand.

Give each floor cell a weight. The cells that a plan covers need a known total of weight, and no
sensor can supply more than the weight of what is in sight from its box of the standing region.
The quotient is a bound for any weights; the rest of this module only looks for good ones.
docs/bound.md has the argument in full.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from netsynth_ros.geometry.ground import Window, bounding_window
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.geometry.sight import run_table
from netsynth_ros.geometry.site import Kind, Site
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.baseline.regime import count_in_blocks
from netsynth_ros.synthesis.bound.box_sight import seen_from_boxes
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run

# Nominal seconds, which size the boxes. A work budget is charged for the steps.
_PER_CELL, _PER_SWEPT_ROW, _PER_SPAN, _PER_WEIGHT = 6e-9, 8e-8, 6e-9, 4e-8
_MOST_SPANS = 4_000_000  # about 130 MB
_FEWEST_STEPS, _MOST_STEPS = 60, 600
_FINEST_SPLIT = 6  # boxes on a side of one cell


def lower_bound(problem: Problem, run: Run) -> float:
    """No valid plan that keeps the fixed nodes costs less than this, those nodes included."""
    site = problem.site
    fixed_cost = math.fsum(site.per_kind("cost")[problem.fixed.kind])
    kinds = [kind for kind in site.kinds if kind.sensing_radius > 0 and kind.stock != 0]
    if site.spec.budget is not None or not kinds or not site.floor_cells:
        return fixed_cost
    # No line of sight from a standing cell to the floor leaves the box that holds both.
    window = bounding_window(site.floor | site.standing)
    need = _need(problem, window)
    bound = _area_bound(need, site.allowed_short, kinds)
    if bound > 0:
        bound = max(bound, _weighted_bound(site, window, need, kinds, run))
    bound *= 1 - 1e-9  # for the rounding of sums
    whole_costs = all(float(kind.cost).is_integer() for kind in kinds)
    return fixed_cost + (math.ceil(bound) if whole_costs else bound)


def _need(problem: Problem, window: Window) -> Array:
    """The new sensors that each cell needs at least; 0 off the floor."""
    site, spec = problem.site, problem.site.spec
    # HᵀH has trace n or less, so the trace of its inverse is at least 4 / n.
    k = max(spec.k, 2, math.ceil(4 / spec.max_dop**2 - 1e-6)) if spec.max_dop else spec.k
    if not problem.fixed.senses.any():
        return site.floor[window] * np.uint8(k)
    count = measure_coverage(site, problem.fixed).count[window]
    return (k - np.minimum(count, k)).astype(np.uint8) * site.floor[window]


def _area_bound(need: Array, allowed_short: int, kinds: list[Kind]) -> float:
    """The bound of equal weights and no walls."""
    total = deepest = 0
    for level in range(1, int(need.max()) + 1):
        if (cells := int(np.count_nonzero(need >= level)) - allowed_short) > 0:
            total, deepest = total + cells, level
    cheapest_cell = min(kind.cost / _most_cells(kind) for kind in kinds)
    return max(total * cheapest_cell, deepest * min(kind.cost for kind in kinds))


def _most_cells(kind: Kind) -> float:
    """An area that holds every cell that one sensor can cover."""
    radius = kind.sensing_radius + 1e-3
    # Past a half turn, a cell can have its corners in the sector and reach across the gap.
    rim = 2 * math.sqrt(2) * (radius + 2) if kind.fov > math.pi else 0.0
    return min(kind.fov / 2 * radius**2 + rim, math.pi * radius**2)


@dataclass
class _Cover:
    """Which blocks of needy cells are in sight from which boxes."""

    cells: Array  # needy cells in each block
    need: Array  # the least need among them
    steps: sparse.csr_matrix  # a row for each box: -1 where a span of blocks starts, 1 at its stop
    cost: Array  # of a sensor in each box

    def loads(self, weights: Array) -> Array:
        """The weight in sight from each box, per unit of cost."""
        return self.steps @ np.concatenate([[0.0], np.cumsum(weights)]) / self.cost

    def supply(self, spent: Array) -> Array:
        """The sensors over each block when each box has this much cost spent on it."""
        return -np.cumsum(self.steps.T @ (spent / self.cost))[:-1]


def _weighted_bound(site: Site, window: Window, need: Array, kinds: list[Kind], run: Run) -> float:
    """0 when there is no time to do better than the area bound."""
    prices: dict[float, float] = {}  # the least cost of each radius that no wider one undercuts
    for kind in sorted(kinds, key=lambda kind: (-kind.sensing_radius, kind.cost)):
        if kind.cost < min(prices.values(), default=math.inf):
            prices[kind.sensing_radius] = kind.cost
    standing = site.standing[window]
    box = _box_size(standing, list(prices), run.left - need.size * _PER_CELL)
    if box >= max(prices):
        return 0.0
    table = run_table(site.free[window].copy())
    cover = _cover(table, standing, need, prices, box, run)
    return _best_weights(cover, site.allowed_short, run) if cover else 0.0


def _box_size(standing: Array, radii: list[float], seconds: float) -> float:
    """The smallest side, a whole number of cells or one over it, that time and memory allow."""
    cells = int(np.count_nonzero(standing))
    sizes = [1 / split for split in range(_FINEST_SPLIT, 1, -1)]
    for size in (*sizes, *range(1, math.ceil(max(radii)))):
        rows = cells / size**2 * sum(min(2 * r + size, len(standing)) for r in radii)
        spans = rows / _block_side(size)
        in_time = max(3 * rows * _PER_SWEPT_ROW, _FEWEST_STEPS * spans * _PER_SPAN) < seconds
        blocks = standing.size / _block_side(size) ** 2
        if in_time and max(2 * spans, blocks) < _MOST_SPANS:
            return size if cells else math.inf
    return math.inf


def _block_side(box: float) -> int:
    return max(round(0.6 * box), 1)


def boxes_over(standing: Array, size: float) -> Array:
    """Boxes (x0, y0, x1, y1) of at most this size that hold every standing cell between them."""
    side = max(round(size), 1)
    height, width = standing.shape
    found = []
    for bottom in range(0, height, side):
        band = np.zeros((side, -(-width // side) * side), bool)
        band[: height - bottom, :width] = standing[bottom : bottom + side]
        squares: Any = band.reshape(side, -1, side)
        in_column = squares.any(axis=0)
        used = np.flatnonzero(in_column.any(axis=1))
        in_column, in_row = in_column[used], squares[:, used].any(axis=2).T
        x0, x1 = used * side + in_column.argmax(1), (used + 1) * side - in_column[:, ::-1].argmax(1)
        y0, y1 = bottom + in_row.argmax(1), bottom + side - in_row[:, ::-1].argmax(1)
        found.append(np.column_stack([x0, y0, x1, y1]))
    boxes = np.vstack(found).astype(float, order="C")
    if size >= 1:
        return boxes
    offsets = np.argwhere(np.ones((round(1 / size),) * 2)) * size
    corners = (boxes[:, None, :2] + offsets).reshape(-1, 2)
    return np.ascontiguousarray(np.hstack([corners, corners + size]))


def _cover(
    table: Array, standing: Array, need: Array, prices: dict[float, float], box: float, run: Run
) -> _Cover | None:
    """None when time or memory runs out: a box left out would void the bound."""
    side, boxes = _block_side(box), boxes_over(standing, box)
    cells = count_in_blocks(need > 0, side)
    least_need = np.full(cells.shape, need.max(), np.uint8)
    for level in range(int(need.max()) - 1, 0, -1):
        if (at_level := need == level).any():
            least_need[count_in_blocks(at_level, side) > 0] = level
    wanted = np.pad(cells > 0, ((0, 0), (1, 0)))
    rank = np.cumsum(wanted, dtype=np.int32).reshape(wanted.shape)

    spans, ends = np.empty((_MOST_SPANS, 2), np.int32), [np.zeros(1, np.int64)]
    for radius in prices:
        rows = min(2 * radius + box, len(need))
        for chunk in np.array_split(boxes, math.ceil(len(boxes) * min(rows / 300_000, 1))):
            used = ends[-1][-1]
            ends.append(used + seen_from_boxes(table, chunk, radius, side, rank, spans[used:]))
            if len(ends[-1]) < len(chunk) or not run.left:
                return None
    used = ends[-1][-1]
    steps = sparse.csr_matrix(
        (np.tile([-1.0, 1.0], used), spans[:used].ravel(), 2 * np.concatenate(ends)),
        shape=(len(boxes) * len(prices), rank[-1, -1] + 1),
    )
    cost = np.repeat(list(prices.values()), len(boxes))
    return _Cover(cells[cells > 0].astype(float), least_need[cells > 0].astype(float), steps, cost)


def _best_weights(cover: _Cover, allowed_short: int, run: Run) -> float:
    """The best bound met while evening out the loads of the boxes.

    `worth` is a cell's weight times its need. Each step multiplies it by a power of need over
    supply, where boxes supply in proportion to a high power of their load, with momentum.
    """
    seen = cover.supply(cover.cost) > 0.5
    skips = max(allowed_short - cover.cells[~seen].sum(), 0.0)  # unseen cells use up the allowance
    cells = cover.cells * seen
    if cells.sum() <= skips:
        return 0.0
    step_cost = cover.steps.nnz / 2 * _PER_SPAN + sum(cover.steps.shape) * _PER_WEIGHT + 2e-4
    log_worth = previous = np.zeros(len(cells))
    best, cap, available = 0.0, 0.0, run.left
    for step in range(_MOST_STEPS):
        worth = np.exp(log_worth)
        loads = cover.loads(worth * cells / cover.need)
        heaviest, ceiling = loads.max(), math.exp(cap) if skips else math.inf
        kept = _dot(cells, np.minimum(worth, ceiling)) - (skips * ceiling if skips else 0.0)
        best = max(best, kept / heaviest)
        run.spend(step_cost)
        if run.left < step_cost:
            break
        power = 3 * 60 ** max(step / _MOST_STEPS, 1 - run.left / available)
        spent = np.exp(power * np.log(np.maximum(loads / heaviest, 0.03)))
        supply = cover.supply(spent) / cover.need
        supply *= max(kept, _dot(cells, worth) / 10) / _dot(spent, loads)
        moved = log_worth - 1.3 * np.log(np.maximum(supply, 1e-9)) / power
        if skips:
            cap = _cap(moved, cells, skips, power)
            moved = np.minimum(moved, cap)
        log_worth = moved + min(step / (step + 3), 0.95) * (moved - previous)
        top = min(cap, log_worth.max()) if skips else log_worth.max()
        log_worth, previous = np.clip(log_worth - top, -30, 0), np.maximum(moved - top, -30)
        cap -= top
    return best


def _cap(log_worth: Array, cells: Array, skips: float, power: float) -> float:
    """The log of the worth past which a plan would rather skip a cell than cover it."""
    counts, edges = np.histogram(log_worth, 128, weights=cells)
    given_up = _dot(-np.expm1(power * np.minimum(edges[:, None] - edges[1:], 0)), counts)
    return float(np.interp(-skips, -given_up, edges))


def _dot(a: Array, b: Array) -> Any:
    """a @ b without BLAS, whose threads take milliseconds to wake on a busy machine."""
    return np.einsum("...i,i", a, b)
