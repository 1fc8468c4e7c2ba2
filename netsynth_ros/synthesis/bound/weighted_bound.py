"""A lower bound on the cost of every valid plan, wherever its nodes stand.

Give each floor cell a weight. The cells that a plan covers need a known total of weight, and no
sensor can supply more than the weight of what is in sight from its box of the standing region.
The quotient is a bound for any weights; the rest of this module only looks for good ones.
docs/bound.md has the argument in full.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.geometry.configuration_space import Window, bounding_window
from netsynth_ros.geometry.sight import run_table
from netsynth_ros.model.grid import Array
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import ScaledType, Site
from netsynth_ros.synthesis.bound.cover_matrix import MOST_SPANS, PER_SWEPT_ROW, ROWS_PER_BOX, Cover
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_PER_CELL, _PER_SPAN, _PER_WEIGHT, _PER_STEP = 6e-9, 2e-9, 3e-8, 2e-4  # nominal seconds
_WEIGHTS_PER_SECOND = 80_000  # more would leave too few steps
_ROUGH_SHARE = 0.25  # of the time
_HARD_SHARE = 0.25  # of the floor: it holds nearly all the weight, and gets the finest blocks
_FIRST_BOXES, _SPLITTING = 0.15, 0.35  # shares of a pass
_SPLITS, _MOST_STEPS = 7, 80  # in a pass, and between two splits
_LEAST_LOG_WORTH = -6  # after a split
_FEW_CELLS = 10_000
_WIDE_BOX, _USELESS_BOX = 0.2, 0.5  # sensing radii


def lower_bound(problem: Problem, run: Run) -> float:
    """No valid plan that keeps the fixed nodes costs less than this, those nodes included."""
    site = problem.site
    fixed_cost = math.fsum(site.per_type("cost")[problem.fixed.type_index])
    kinds = [kind for kind in site.types if kind.sensing_radius > 0 and kind.stock != 0]
    if site.spec.budget is not None or not kinds or not site.floor_cells:
        return fixed_cost
    # No line of sight from a standing cell to the floor leaves the box that holds both.
    window = bounding_window(site.floor | site.standing)
    need = _need(problem, window)
    bound = _area_bound(need, site.allowed_uncovered, kinds)
    if bound > 0:
        bound = max(bound, _weighted_bound(site, window, need, kinds, run))
    bound *= 1 - 1e-9  # for the rounding of sums
    whole_costs = all(float(kind.cost).is_integer() for kind in kinds)
    return fixed_cost + (math.ceil(bound) if whole_costs else bound)


def gains_from(site: Site, seconds: float) -> bool:
    """Whether the bound has a use for so long: a small site needs less, and a vast one more."""
    radius = site.max_sensing_radius
    box = _box_size(site.standing, [radius], radius, _ROUGH_SHARE * _FIRST_BOXES * seconds)
    return site.floor_cells > _FEW_CELLS and box is not None and box <= _WIDE_BOX * radius


def _need(problem: Problem, window: Window) -> Array:
    """The new sensors that each cell needs at least; 0 off the floor."""
    site, spec = problem.site, problem.site.spec
    # HᵀH has trace n or less, so the trace of its inverse is at least 4 / n.
    k = max(spec.k, 2, math.ceil(4 / spec.max_dop**2 - 1e-6)) if spec.max_dop else spec.k
    if not problem.fixed.is_sensor.any():
        return site.floor[window] * np.uint8(k)
    count = measure_coverage(site, problem.fixed).count[window]
    return (k - np.minimum(count, k)).astype(np.uint8) * site.floor[window]


def _area_bound(need: Array, allowed_uncovered: int, kinds: list[ScaledType]) -> float:
    """The bound of equal weights and no walls."""
    total = deepest = 0
    for level in range(1, int(need.max()) + 1):
        if (cells := int(np.count_nonzero(need >= level)) - allowed_uncovered) > 0:
            total, deepest = total + cells, level
    cheapest_cell = min(kind.cost / _most_cells(kind) for kind in kinds)
    return max(total * cheapest_cell, deepest * min(kind.cost for kind in kinds))


def _most_cells(kind: ScaledType) -> float:
    """An area that holds every cell that one sensor can cover."""
    radius = kind.sensing_radius + 1e-3
    # Past a half turn, a cell can have its corners in the sector and reach across the gap.
    rim = 2 * math.sqrt(2) * (radius + 2) if kind.fov > math.pi else 0.0
    return min(kind.fov / 2 * radius**2 + rim, math.pi * radius**2)


def _weighted_bound(
    site: Site, window: Window, need: Array, kinds: list[ScaledType], run: Run
) -> float:
    """A rough pass finds the hard floor, and a fine one weighs that. 0 if there is no time."""
    prices: dict[float, float] = {}  # the least cost of each radius that no wider one undercuts
    for kind in sorted(kinds, key=lambda kind: (-kind.sensing_radius, kind.cost)):
        if kind.cost < min(prices.values(), default=math.inf):
            prices[kind.sensing_radius] = kind.cost
    if run.left <= 2 * need.size * _PER_CELL:
        return 0.0
    standing, table = site.standing[window], run_table(site.free[window].copy())
    affordable, cells = _WEIGHTS_PER_SECOND * run.left, int(np.count_nonzero(need))

    def weigh(need: Array, side: int, run: Run, start: Array | None = None) -> _Weights | None:
        if (box := _box_size(standing, list(prices), side, _FIRST_BOXES * run.left)) is None:
            return None
        cover = Cover(table, standing, need, side)
        if not cover.start(box, prices, run):
            return None
        return _Weights(cover, site.allowed_uncovered, start).improve(run)

    hard = min(max(_HARD_SHARE * cells, 4 * site.allowed_uncovered), cells)
    side = max(round(math.sqrt(hard / affordable)), 1)
    if cells <= affordable * side**2:
        whole = weigh(need, side, run)
        return whole.best if whole else 0.0
    rough_side = math.ceil(math.sqrt(cells / affordable / _ROUGH_SHARE))
    if (rough := weigh(need, rough_side, run.share(_ROUGH_SHARE))) is None:
        return 0.0
    best, by_block = rough.best, rough.by_block()
    share = min(max(affordable * side**2 / 2, hard) / cells, 1.0)
    is_hard = by_block >= np.quantile(rough.log_worth, 1 - share)
    del rough
    rows, columns = (np.arange(size) // rough_side for size in need.shape)
    start = by_block[np.ix_(rows[::side], columns[::side])]
    fine = weigh(need * is_hard[np.ix_(rows, columns)], side, run, start)
    return max(best, fine.best if fine else 0.0)


def _box_size(standing: Array, radii: list[float], side: float, seconds: float) -> float | None:
    """The smallest side of the first boxes that time and memory allow, if it is of any use."""
    cells, widest = int(np.count_nonzero(standing)), max(int(_USELESS_BOX * max(radii)), 1)
    for size in (0.25, 0.5, *range(1, widest + 1)) if cells else ():
        rows = cells / size**2 * sum(min(2 * r + size, len(standing)) + ROWS_PER_BOX for r in radii)
        if rows * PER_SWEPT_ROW < seconds and 8 * rows / side < MOST_SPANS:
            return size
    return None


class _Weights:
    """Evens out the loads of the boxes, and keeps the `best` bound that it meets.

    `worth` is a cell's weight times its need. Each step multiplies it by a power of need over
    supply, where boxes supply in proportion to a high power of their load, with momentum.
    """

    def __init__(self, cover: Cover, allowed_uncovered: int, start: Array | None) -> None:
        self._cover, self._is_warm = cover, start is not None
        seen = cover.supply(cover.boxes[:, 5]) > 0.5
        # Unseen cells use up the allowance.
        self._skips = max(allowed_uncovered - float(cover.cells[~seen].sum(dtype=float)), 0.0)
        self._cells = cover.cells * seen
        self.log_worth = np.zeros(len(seen), np.float32)
        if start is not None:
            self.log_worth = np.maximum(start[cover.blocks], _LEAST_LOG_WORTH + 2)
        self._previous, self._cap, self._steps, self.best = self.log_worth, 0.0, 0, 0.0

    def by_block(self) -> Array:
        """The log of each block's worth, as a map."""
        result = np.full(self._cover.blocks.shape, -np.inf, np.float32)
        result[self._cover.blocks] = self.log_worth
        return result

    def improve(self, run: Run) -> _Weights:
        """Take steps and split boxes in turn, with a rising power, until the run ends."""
        least = 15 if self._is_warm else 5
        for turn in range(_SPLITS + 1 if self._cells.sum() > self._skips else 0):
            part = run.share(1 / (_SPLITS + 1.5 - turn) if turn < _SPLITS else 1.0)
            if turn:
                loads = self._measure(run)[1]
                self._cover.split(loads, 1 / (_SPLITS + 1 - turn), part.share(_SPLITTING))
            if 0 < turn <= _SPLITS / 2:
                # Smaller boxes no longer see some cells for free, so none is written off.
                self.log_worth = np.maximum(self.log_worth, _LEAST_LOG_WORTH)
                self._previous = np.maximum(self._previous, _LEAST_LOG_WORTH)
            total = part.left
            for step in range(_MOST_STEPS):
                done = max(step / _MOST_STEPS, 1 - part.left / total if total else 1.0)
                power = least * (160 / least) ** ((turn + done) / (_SPLITS + 1))
                self._step(run, power)
                if not part.left:
                    break
            if not run.left:
                break
        self._measure(run)
        return self

    def _measure(self, run: Run) -> tuple[float, Array]:
        """The weight that a plan must cover, and the loads."""
        cover, ceiling = self._cover, math.exp(self._cap) if self._skips else 1.0
        worth = np.minimum(np.exp(self.log_worth), np.float32(ceiling)) * self._cells
        loads = cover.loads(worth / cover.need)
        kept = float(worth.sum(dtype=float)) - self._skips * ceiling
        if loads.any():
            self.best = max(self.best, kept / loads.max() * (1 - 1e-6))  # for 32-bit weights
        run.spend(cover.spans * _PER_SPAN + len(worth) * _PER_WEIGHT + _PER_STEP)
        return max(kept, float(worth.sum()) / 10), loads

    def _step(self, run: Run, power: float) -> None:
        cover, (kept, loads) = self._cover, self._measure(run)
        if not loads.any():
            return
        spent = np.exp(power * np.log(np.maximum(loads / loads.max(), 0.03)))
        spent[spent < 1e-5] = 0
        supply = cover.supply(spent * (kept / _dot(spent, loads))) / cover.need
        moved = self.log_worth - np.float32(1.3 / power) * np.log(np.maximum(supply, 1e-4))
        if self._skips:
            self._cap = _cap(moved, self._cells, self._skips, power)
            moved = np.minimum(moved, self._cap)
        self._steps += 1
        ahead = moved + min(self._steps / (self._steps + 3), 0.9) * (moved - self._previous)
        top = float(min(self._cap, ahead.max()) if self._skips else ahead.max())
        self.log_worth, self._previous = np.clip(ahead - top, -30, 0), np.maximum(moved - top, -30)
        self._cap -= top


def _cap(log_worth: Array, cells: Array, skips: float, power: float) -> float:
    """The log of the worth past which a plan would rather skip a cell than cover it."""
    stride = 2 * (len(cells) // 40_000) + 1  # any cap gives a bound, so a sample will do
    counts, edges = np.histogram(log_worth[::stride], 128, weights=cells[::stride] * stride)
    given_up = _dot(-np.expm1(power * np.minimum(edges[:, None] - edges[1:], 0)), counts)
    return float(np.interp(-skips, -given_up, edges))


def _dot(a: Array, b: Array) -> Any:
    """a @ b without BLAS, whose threads take milliseconds to wake on a busy machine."""
    return np.einsum("...i,i", a, b)
