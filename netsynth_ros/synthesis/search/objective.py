"""The sensing model of the search: what a sensor earns.

A sample that lacks d > 0 sensors has the penalty weight * (1 + credit * (d - 1)), and a sensor
earns the penalty that it removes. With max_dop, d is the real number of ideally placed sensors
that the sample still needs.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.compiled import inlined, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search.state import Field, NodePose

# Narrow types, and indices that cannot be negative, let the loops vectorise.
_f32: Any = np.float32
_i16: Any = np.int16
_i32: Any = np.int32
_index: Any = np.uint64

OFF_FLOOR = -10_000  # the lack of a sample that needs nothing
_ZERO, _ONE, _HALF = _f32(0), _f32(1), _f32(0.5)
_TINY = _f32(1e-9)
_DOP_SAFETY = 0.9995  # room for the drift of 32-bit sums


@leaf
def paint(field: Field, view: Array, base: int, pose: NodePose, change: int) -> float:
    """Add (change 1) or remove (-1) a sensor in the layer from row `base`; return what it earns."""
    field.sums.epoch += 1
    if field.rules.max_dop:
        return _paint_bearings(field, view, base, pose, change)
    earned, finished, credit = _ZERO, 0, _f32(field.schedule.partial_credit)
    for run in range(len(view)):
        row, first, stop = base + view[run, 0], view[run, 1], view[run, 2]
        gain, count = _paint_run(field.lack[row], field.weight[row], first, stop, change, credit)
        earned += gain
        finished += count
    field.totals.short -= change * finished
    return float(earned)


@inlined
def _paint_run(
    lack: Array, weight: Array, first: int, stop: int, change: int, credit: float
) -> tuple[float, int]:
    earned, finished = _ZERO, _i32(0)
    lifted, step = _i16(change < 0), _i16(change)
    for i in range(_index(first), _index(stop)):
        without = _i16(lack[i] + lifted)
        lack[i] -= step
        earned += weight[i] * _worth(without, credit)
        finished = _i32(finished + _i32(without == 1))
    return earned, finished


@inlined
def _worth(lack: int, credit: float) -> float:
    return _ONE if lack == 1 else (credit if lack > 1 else _ZERO)


@inlined
def gain_of(field: Field, view: Array, base: int, pose: NodePose) -> float:
    """What a sensor would earn. Without max_dop, two look-ups per run once the sums are there."""
    if field.rules.max_dop:
        return _gain_of_bearings(field, view, base, pose)
    earned, credit, epoch = _ZERO, _f32(field.schedule.partial_credit), field.sums.epoch
    lack, weight, prefix, extent = field.lack, field.weight, field.prefix, field.extent
    for run in range(len(view)):
        row, first, stop = _index(base + view[run, 0]), view[run, 1], view[run, 2]
        if extent[row, 0] != epoch:
            extent[row, 0], extent[row, 1], extent[row, 2] = epoch, first, first
            prefix[row, first] = 0
        low, high = extent[row, 1], extent[row, 2]
        if first < low:
            total = prefix[row, low]
            for back in range(low - 1, first - 1, -1):
                i = _index(back)
                total -= weight[row, i] * _worth(lack[row, i], credit)
                prefix[row, i] = total
            extent[row, 1] = first
        if stop > high:
            total = prefix[row, high]
            for i in range(_index(high), _index(stop)):
                total += weight[row, i] * _worth(lack[row, i], credit)
                prefix[row, i + _index(1)] = total
            extent[row, 2] = stop
        earned += prefix[row, _index(stop)] - prefix[row, _index(first)]
    return float(earned)


@leaf
def list_short(field: Field) -> None:
    """List the samples that are short, and make each of them weigh more."""
    height, width = field.lack.shape
    listed, extra = 0, field.schedule.weight_rate * field.schedule.price
    for row in range(height):
        for column in range(width):
            if is_short(field, row, column):
                field.short_list[listed] = row * width + column
                field.weight[row, column] += extra
                listed += 1
    field.sums.listed = listed
    field.sums.epoch += 1


@inlined
def is_short(field: Field, row: int, column: int) -> bool:
    """Whether the sample is floor that is not covered."""
    if field.rules.max_dop:
        return bool(field.bearings[row, 3, column] > 0)
    return bool(field.lack[row, column] > 0)


@leaf
def reset_bearings(field: Field) -> None:
    """Give every floor sample the deficit of having no sensor."""
    limit = _f32((field.rules.max_dop * _DOP_SAFETY) ** 2)
    for row in range(field.lack.shape[0]):
        for column in range(field.lack.shape[1]):
            lack = field.lack[row, column]
            field.bearings[row, 3, column] = _deficit(lack, _ZERO, _ZERO, _ZERO, limit)


@inlined
def _deficit(lack: int, xx: float, xy: float, yy: float, limit: float) -> float:
    """Sensors to add until the count is k and 1/λ1 + 1/λ2 of HᵀH is at most `limit`."""
    spread = math.sqrt((xx - yy) * (xx - yy) * _HALF * _HALF + xy * xy)
    mean, even = (xx + yy) * _HALF, (_ONE + _ONE) / limit
    larger = max(mean + spread, even)
    missing = larger + _ONE / (limit - _ONE / larger) - (xx + yy)
    return max(missing, _f32(lack), _ZERO) if lack > OFF_FLOOR // 2 else _ZERO


@inlined
def _penalty(deficit: float, credit: float) -> float:
    return _ONE + credit * (deficit - _ONE) if deficit > 0 else _ZERO


@inlined
def _bearing(dx: float, dy: float) -> tuple[float, float, float]:
    scale = _ONE / max(dx * dx + dy * dy, _TINY)
    return dx * dx * scale, dx * dy * scale, dy * dy * scale


@leaf
def _gain_of_bearings(field: Field, view: Array, base: int, pose: NodePose) -> float:
    earned = 0.0
    for run in range(len(view)):
        earned += _bearing_run(field, view[run], base, pose, 1, False)[0]
    return earned


@leaf
def _paint_bearings(field: Field, view: Array, base: int, pose: NodePose, change: int) -> float:
    earned = 0.0
    for run in range(len(view)):
        gain, finished = _bearing_run(field, view[run], base, pose, change, True)
        earned += change * gain
        field.totals.short -= finished
    return earned


@inlined
def _bearing_run(
    field: Field, run: Array, base: int, pose: NodePose, change: int, store: bool
) -> tuple[float, int]:
    """The fall in penalty and in short samples along one run when a sensor comes or goes."""
    row, first, stop = run[0], run[1], run[2]
    sums, lack, weight = (
        field.bearings[base + row],
        field.lack[base + row],
        field.weight[base + row],
    )
    limit, credit = (
        _f32((field.rules.max_dop * _DOP_SAFETY) ** 2),
        _f32(field.schedule.partial_credit),
    )
    stride, sign = _f32(field.rules.stride), _f32(change)
    left = _f32(field.rules.first_column + 0.5 - pose[0])
    dy = _f32(field.rules.first_row + row * field.rules.stride + 0.5 - pose[1])
    earned, finished = _ZERO, 0
    for i in range(_index(first), _index(stop)):
        xx, xy, yy = _bearing(left + _f32(_i32(i)) * stride, dy)
        xx, xy, yy = sums[0, i] + sign * xx, sums[1, i] + sign * xy, sums[2, i] + sign * yy
        before, after = sums[3, i], _deficit(_i16(lack[i] - change), xx, xy, yy, limit)
        earned += weight[i] * (_penalty(before, credit) - _penalty(after, credit))
        if store:
            sums[0, i], sums[1, i], sums[2, i], sums[3, i] = xx, xy, yy, after
            lack[i] -= change
            finished += int(before > 0) - int(after > 0)
    return earned, finished
