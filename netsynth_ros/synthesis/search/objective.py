"""The coverage objective of the search: how much a sensor gains.

A sample cell that needs d > 0 more sensors has the penalty

    weight * (1 + partial_credit * (d - 1)),

and a covered one has none. A sensor's gain is the penalty that it removes. The sensor that
completes a cell thus gains its whole weight, and each earlier one the partial credit.

Without max_dop, d is the cell's residual need. With it, d is the cell's *deficit*: the real number
of ideally placed sensors that it needs to meet both k and the limit on the dilution of precision
(DOP). DOP² is trace((HᵀH)⁻¹), where the rows of H are the unit vectors to the cell's sensors.

In all functions, `viewshed` has runs of sample cells as rows of (row, first column, stop column),
and `layer_row` is the row of the field at which the layer in question starts.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search.state import CoverageField, NodePose, X, Y

# Narrow types, and indices that cannot be negative, let the compiler vectorise the loops.
_f32: Any = np.float32
_i16: Any = np.int16
_i32: Any = np.int32
_index: Any = np.uint64
_ZERO, _ONE, _HALF = _f32(0), _f32(1), _f32(0.5)

OFF_FLOOR = -10_000  # the residual need of a sample cell that is not floor
_MIN_SQUARED_DISTANCE = _f32(1e-9)  # cells²; a sensor at a cell's very centre has no bearing
_DOP_SAFETY = 0.9995  # tightens max_dop, to allow for the drift of 32-bit sums

_EPOCH, _LOW, _HIGH = range(3)  # the columns of `CoverageField.prefix_extent`
_XX, _XY, _YY, _DEFICIT = range(4)  # the middle axis of `CoverageField.dop_terms`


@leaf
def apply_sensor(
    field: CoverageField, viewshed: Array, layer_row: int, pose: NodePose, change: int
) -> float:
    """Add a sensor to one layer (`change` 1) or remove it (-1), and return its gain there."""
    field.counters.epoch += 1
    if field.rules.max_dop:
        return _apply_sensor_with_dop(field, viewshed, layer_row, pose, change)
    credit = _f32(field.schedule.partial_credit)
    gain = _ZERO
    completed = 0
    for run in range(len(viewshed)):
        row, first, stop = layer_row + viewshed[run, 0], viewshed[run, 1], viewshed[run, 2]
        run_gain, run_completed = _apply_run(
            field.residual_need[row], field.weight[row], first, stop, change, credit
        )
        gain += run_gain
        completed += run_completed
    field.totals.uncovered -= change * completed
    return float(gain)


@inlined_fast_math
def _apply_run(
    need: Array, weight: Array, first: int, stop: int, change: int, credit: float
) -> tuple[float, int]:
    """Update one run of a row; return the sensor's gain, and the cells that it completes."""
    gain = _ZERO
    completed = _i32(0)
    is_removal = _i16(change < 0)
    step = _i16(change)
    for i in range(_index(first), _index(stop)):
        need_without = _i16(need[i] + is_removal)
        need[i] -= step
        gain += weight[i] * _cell_gain(need_without, credit)
        completed = _i32(completed + _i32(need_without == 1))
    return gain, completed


@inlined_fast_math
def _cell_gain(need: int, credit: float) -> float:
    return _ONE if need == 1 else (credit if need > 1 else _ZERO)


@inlined_fast_math
def gain_of(field: CoverageField, viewshed: Array, layer_row: int, pose: NodePose) -> float:
    """Return the gain that a sensor would have in one layer, without adding it.

    The field does not change during a walk, and the poses of a walk see much the same cells. Each
    row therefore keeps prefix sums over the columns that have been asked for so far, and extends
    them as needed. A run then mostly costs two look-ups. With max_dop that is not possible, since
    a cell's gain depends on the bearing.
    """
    if field.rules.max_dop:
        return _gain_with_dop(field, viewshed, layer_row, pose)
    gain = _ZERO
    credit = _f32(field.schedule.partial_credit)
    epoch = field.counters.epoch
    need = field.residual_need
    weight = field.weight
    sums = field.prefix_sums
    extent = field.prefix_extent
    for run in range(len(viewshed)):
        row, first, stop = _index(layer_row + viewshed[run, 0]), viewshed[run, 1], viewshed[run, 2]
        if extent[row, _EPOCH] != epoch:
            extent[row, _EPOCH] = epoch
            extent[row, _LOW] = extent[row, _HIGH] = first
            sums[row, first] = 0
        low, high = extent[row, _LOW], extent[row, _HIGH]
        if first < low:
            total = sums[row, low]
            for column in range(low - 1, first - 1, -1):
                i = _index(column)
                total -= weight[row, i] * _cell_gain(need[row, i], credit)
                sums[row, i] = total
            extent[row, _LOW] = first
        if stop > high:
            total = sums[row, high]
            for i in range(_index(high), _index(stop)):
                total += weight[row, i] * _cell_gain(need[row, i], credit)
                sums[row, i + _index(1)] = total
            extent[row, _HIGH] = stop
        gain += sums[row, _index(stop)] - sums[row, _index(first)]
    return float(gain)


@leaf
def list_uncovered(field: CoverageField) -> None:
    """List the uncovered sample cells, and raise their weights if the schedule adapts weights."""
    height, width = field.residual_need.shape
    extra_weight = field.schedule.weight_rate * field.schedule.price
    listed = 0
    for row in range(height):
        for column in range(width):
            if is_uncovered(field, row, column):
                field.uncovered_list[listed] = row * width + column
                field.weight[row, column] += extra_weight
                listed += 1
    field.counters.listed = listed
    field.counters.epoch += 1


@inlined_fast_math
def is_uncovered(field: CoverageField, row: int, column: int) -> bool:
    """Test whether a sample cell is floor that is not yet covered."""
    if field.rules.max_dop:
        return bool(field.dop_terms[row, _DEFICIT, column] > 0)
    return bool(field.residual_need[row, column] > 0)


@leaf
def reset_deficits(field: CoverageField) -> None:
    """Give every sample cell of the floor the deficit of having no sensor."""
    limit = _f32((field.rules.max_dop * _DOP_SAFETY) ** 2)
    for row in range(field.residual_need.shape[0]):
        for column in range(field.residual_need.shape[1]):
            need = field.residual_need[row, column]
            field.dop_terms[row, _DEFICIT, column] = _deficit(need, _ZERO, _ZERO, _ZERO, limit)


@inlined_fast_math
def _deficit(need: int, xx: float, xy: float, yy: float, limit: float) -> float:
    """Return how many ideally placed sensors a cell needs for k and for DOP² <= `limit`.

    With the eigenvalues λ1 >= λ2 of HᵀH = [[xx, xy], [xy, yy]], DOP² is 1/λ1 + 1/λ2. Each sensor
    adds 1 to the trace λ1 + λ2, so the answer is the least rise of the trace that meets the limit.
    That takes λ1 up to 2 / limit, unless it is larger already, and λ2 as far as is then needed.
    """
    half_gap = math.sqrt((xx - yy) * (xx - yy) * _HALF * _HALF + xy * xy)
    mean = (xx + yy) * _HALF
    balanced = (_ONE + _ONE) / limit
    larger = max(mean + half_gap, balanced)
    trace_rise = larger + _ONE / (limit - _ONE / larger) - (xx + yy)
    return max(trace_rise, _f32(need), _ZERO) if need > OFF_FLOOR // 2 else _ZERO


@inlined_fast_math
def _penalty(deficit: float, credit: float) -> float:
    return _ONE + credit * (deficit - _ONE) if deficit > 0 else _ZERO


@inlined_fast_math
def _bearing_terms(dx: float, dy: float) -> tuple[float, float, float]:
    """Return what a sensor at this offset from a cell adds to xx, xy and yy of HᵀH."""
    scale = _ONE / max(dx * dx + dy * dy, _MIN_SQUARED_DISTANCE)
    return dx * dx * scale, dx * dy * scale, dy * dy * scale


@leaf
def _gain_with_dop(field: CoverageField, viewshed: Array, layer_row: int, pose: NodePose) -> float:
    gain = 0.0
    for run in range(len(viewshed)):
        gain += _evaluate_run_with_dop(field, viewshed[run], layer_row, pose, 1, False)[0]
    return gain


@leaf
def _apply_sensor_with_dop(
    field: CoverageField, viewshed: Array, layer_row: int, pose: NodePose, change: int
) -> float:
    gain = 0.0
    for run in range(len(viewshed)):
        penalty_fall, completed = _evaluate_run_with_dop(
            field, viewshed[run], layer_row, pose, change, True
        )
        gain += change * penalty_fall
        field.totals.uncovered -= completed
    return gain


@inlined_fast_math
def _evaluate_run_with_dop(
    field: CoverageField, run: Array, layer_row: int, pose: NodePose, change: int, store: bool
) -> tuple[float, int]:
    """Work out what adding (`change` 1) or removing (-1) a sensor does to one run.

    Returns:
        The fall in the penalty, and the fall in the number of uncovered cells. Unless `store` is
        set, the field is left as it is and the latter is 0.
    """
    row, first, stop = run[0], run[1], run[2]
    terms = field.dop_terms[layer_row + row]
    need = field.residual_need[layer_row + row]
    weight = field.weight[layer_row + row]
    limit = _f32((field.rules.max_dop * _DOP_SAFETY) ** 2)
    credit = _f32(field.schedule.partial_credit)
    stride = _f32(field.rules.stride)
    sign = _f32(change)
    first_dx = _f32(field.rules.first_column + 0.5 - pose[X])
    dy = _f32(field.rules.first_row + row * field.rules.stride + 0.5 - pose[Y])
    penalty_fall = _ZERO
    completed = 0
    for i in range(_index(first), _index(stop)):
        xx, xy, yy = _bearing_terms(first_dx + _f32(_i32(i)) * stride, dy)
        xx = terms[_XX, i] + sign * xx
        xy = terms[_XY, i] + sign * xy
        yy = terms[_YY, i] + sign * yy
        before = terms[_DEFICIT, i]
        after = _deficit(_i16(need[i] - change), xx, xy, yy, limit)
        penalty_fall += weight[i] * (_penalty(before, credit) - _penalty(after, credit))
        if store:
            terms[_XX, i], terms[_XY, i], terms[_YY, i] = xx, xy, yy
            terms[_DEFICIT, i] = after
            need[i] -= change
            completed += int(before > 0) - int(after > 0)
    return penalty_fall, completed
