"""Search for dual weights of the covering LP, by multiplicative updates with momentum.

A cell's value is its dual weight times its need. A plan must collect the value of all the cells
but those that may stay uncovered, and a sensor in a box collects at most the box's load for each
unit of its cost. So the required value, divided by the greatest load, is a lower bound.

Each step spreads a fractional plan over the most loaded boxes, in proportion to a high power of
their load, which is a soft maximum. Values then rise where that plan supplies less than the need,
and fall where it supplies more. Between phases of steps, the most loaded boxes are split.

Values are kept as logarithms, and are scaled so that the greatest is 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.bound.cover_matrix import COST, CoverMatrix
from netsynth_ros.synthesis.runtime.run import Run

_ROUNDING_MARGIN = 1e-6  # The bound is lowered by this share, because the weights have 32 bits.


@dataclass(frozen=True)
class DualWeightParameters:
    """Tuning of the search. No choice of these can make the bound invalid."""

    splits: int = 7  # How often boxes are split. There is one more phase of steps than this.
    max_steps: int = 80  # The most steps in one phase.
    last_phase_length: float = 1.5  # The time for the last phase, as a multiple of the others'.
    splitting_share: float = 0.35  # The share of a phase for splitting boxes.

    # The power of the soft maximum rises geometrically over the phases.
    first_power: float = 5  # Its start from equal values.
    first_power_warm: float = 15  # Its start from the values of a coarser pass.
    last_power: float = 160  # Its end.
    step_size: float = 1.3  # A value is multiplied by (need / supply) ** (step_size / power).
    max_momentum: float = 0.9  # Momentum rises as steps / (steps + momentum_delay), up to this.
    momentum_delay: int = 3  # In steps.

    min_log_value: float = -30  # The floor of the log values.
    min_log_value_after_split: float = -6  # They are raised to this after each early split.
    min_log_value_warm: float = -4  # Those taken from a coarser pass are raised to this.
    min_relative_load: float = 0.03  # A lower share of the greatest load counts as this.
    min_spending: float = 1e-5  # A box with less, relative to the most loaded, is left out.
    min_supply: float = 1e-4  # A lower share of the need counts as this, which limits a step.
    # The fractional plan collects at least the total value divided by this, whatever the allowance.
    min_target_divisor: float = 10

    cap_bins: int = 128  # The bins of the histogram from which the cap on values is found.
    cap_sample_blocks: int = 40_000  # With this many blocks or more, it is of a sample of them.

    # Costs in nominal seconds.
    work_per_step: float = 2e-4  # For one step.
    work_per_span: float = 2e-9  # For each span of the matrix in it.
    work_per_block: float = 3e-8  # For each block in it.


PARAMETERS = DualWeightParameters()


class DualWeights:
    """The values of the blocks of one matrix, and the best bound that they have given.

    Args:
        matrix: The matrix, with its first boxes. The search splits them.
        allowed_uncovered: How many cells a plan may leave uncovered.
        warm_start: Log values to start from, on the grid of blocks. By default all are equal.

    Attributes:
        log_values: For each block of the matrix, the logarithm of the value of each of its cells.
        best_bound: The greatest lower bound on the cost so far.
    """

    def __init__(
        self, matrix: CoverMatrix, allowed_uncovered: int, warm_start: Array | None = None
    ) -> None:
        self._matrix = matrix
        is_visible = matrix.supply(matrix.boxes[:, COST]) > 0.5  # With one sensor in every box.
        # Cells that no box sees stay uncovered in any plan, so they use up the allowance.
        invisible_cells = float(matrix.cell_counts[~is_visible].sum(dtype=float))
        self._allowance = max(allowed_uncovered - invisible_cells, 0.0)
        self._cell_counts = matrix.cell_counts * is_visible

        self.best_bound = 0.0
        self.log_values = np.zeros(len(is_visible), np.float32)
        self._first_power = PARAMETERS.first_power
        if warm_start is not None:
            start = warm_start[matrix.block_mask]
            self.log_values = np.maximum(start, PARAMETERS.min_log_value_warm)
            self._first_power = PARAMETERS.first_power_warm
        self._previous = self.log_values  # The last step's result, before momentum was added.
        # A plan leaves the most valuable cells uncovered, so with an allowance values are capped.
        self._log_cap = 0.0
        self._step_count = 0

    def log_value_grid(self) -> Array:
        """Return the log values on the grid of blocks; minus infinity where nothing is in need."""
        grid = np.full(self._matrix.block_mask.shape, -np.inf, np.float32)
        grid[self._matrix.block_mask] = self.log_values
        return grid

    def improve(self, run: Run) -> None:
        """Alternate between splitting boxes and taking steps, until the phases or the run end."""
        splits = PARAMETERS.splits
        has_cells_to_cover = self._cell_counts.sum() > self._allowance
        for phase in range(splits + 1 if has_cells_to_cover else 0):
            share = 1 / (splits + PARAMETERS.last_phase_length - phase) if phase < splits else 1.0
            phase_run = run.share(share)
            if phase:
                loads = self._evaluate(run)[1]
                memory_share = 1 / (splits + 1 - phase)
                splitting_run = phase_run.share(PARAMETERS.splitting_share)
                self._matrix.split_boxes(loads, memory_share, splitting_run)
            if 0 < phase <= splits / 2:
                # A cell that large boxes saw easily may be hard for smaller ones, so give the
                # values that have fallen far a chance to recover.
                self.log_values = np.maximum(self.log_values, PARAMETERS.min_log_value_after_split)
                self._previous = np.maximum(self._previous, PARAMETERS.min_log_value_after_split)
            self._take_steps(phase, phase_run)
            if not run.remaining:
                break
        self._evaluate(run)

    def _take_steps(self, phase: int, run: Run) -> None:
        """Take the steps of one phase, raising the power as the steps or the time are used up."""
        duration = run.remaining
        growth = PARAMETERS.last_power / self._first_power
        for step in range(PARAMETERS.max_steps):
            time_used = 1 - run.remaining / duration if duration else 1.0
            progress = max(step / PARAMETERS.max_steps, time_used)
            power = self._first_power * growth ** ((phase + progress) / (PARAMETERS.splits + 1))
            self._step(run, power)
            if not run.remaining:
                break

    def _evaluate(self, run: Run) -> tuple[float, Array]:
        """Update `best_bound`. Return the fractional plan's target value, and the loads."""
        matrix = self._matrix
        cap = math.exp(self._log_cap) if self._allowance else 1.0
        block_values = np.minimum(np.exp(self.log_values), np.float32(cap)) * self._cell_counts
        loads = matrix.loads(block_values / matrix.need)
        required = float(block_values.sum(dtype=float)) - self._allowance * cap
        if loads.any():
            self.best_bound = max(self.best_bound, required / loads.max() * (1 - _ROUNDING_MARGIN))
        run.spend(
            matrix.span_count * PARAMETERS.work_per_span
            + len(block_values) * PARAMETERS.work_per_block
            + PARAMETERS.work_per_step
        )
        least_target = float(block_values.sum()) / PARAMETERS.min_target_divisor
        return max(required, least_target), loads

    def _step(self, run: Run, power: float) -> None:
        matrix = self._matrix
        target, loads = self._evaluate(run)
        if not loads.any():
            return
        relative_loads = np.maximum(loads / loads.max(), PARAMETERS.min_relative_load)
        spending = np.exp(power * np.log(relative_loads))
        spending[spending < PARAMETERS.min_spending] = 0
        # Scale the fractional plan so that it collects the target, and compare it with the need.
        supply = matrix.supply(spending * (target / _dot(spending, loads))) / matrix.need
        log_supply = np.log(np.maximum(supply, PARAMETERS.min_supply))
        updated = self.log_values - np.float32(PARAMETERS.step_size / power) * log_supply
        if self._allowance:
            self._log_cap = _find_log_cap(updated, self._cell_counts, self._allowance, power)
            updated = np.minimum(updated, self._log_cap)

        self._step_count += 1
        momentum = self._step_count / (self._step_count + PARAMETERS.momentum_delay)
        extrapolated = updated + min(momentum, PARAMETERS.max_momentum) * (updated - self._previous)
        highest = extrapolated.max()
        shift = float(min(self._log_cap, highest) if self._allowance else highest)
        self.log_values = np.clip(extrapolated - shift, PARAMETERS.min_log_value, 0)
        self._previous = np.maximum(updated - shift, PARAMETERS.min_log_value)
        self._log_cap -= shift


def _find_log_cap(log_values: Array, cell_counts: Array, allowance: float, power: float) -> float:
    """Return the log of the value above which a plan would rather leave a cell uncovered.

    A cell above the cap counts as partly uncovered, the more so the higher it is. The cap is where
    those parts add up to the allowance. Any cap gives a valid bound, so a sample is enough.
    """
    stride = 2 * (len(cell_counts) // PARAMETERS.cap_sample_blocks) + 1
    counts, edges = np.histogram(
        log_values[::stride], PARAMETERS.cap_bins, weights=cell_counts[::stride] * stride
    )
    # How many cells count as uncovered with the cap at each edge of the histogram.
    uncovered = _dot(-np.expm1(power * np.minimum(edges[:, None] - edges[1:], 0)), counts)
    return float(np.interp(-allowance, -uncovered, edges))


def _dot(a: Array, b: Array) -> Any:
    """Return a @ b without BLAS, whose threads take milliseconds to wake on a busy machine."""
    return np.einsum("...i,i", a, b)
