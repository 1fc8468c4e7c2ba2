"""Which blocks of needy cells are in sight from which boxes of the standing region."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from netsynth_ros.compiled import leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.baseline.regime import count_in_blocks
from netsynth_ros.synthesis.bound.box_sight import seen_from_boxes
from netsynth_ros.synthesis.runtime.run import Run

PER_SWEPT_ROW = 7e-8  # nominal seconds
ROWS_PER_BOX = 20  # what a box costs besides its sweep
MOST_SPANS = 6_000_000  # 8 bytes each

_ROWS_AT_ONCE = 300_000
_SMALLEST_BOX = 0.1  # cells
_MOST_SPLIT = 0.25  # of the boxes, at a time


class Cover:
    """Its boxes always hold every standing cell: one left out would void the bound.

    A box is a row of x0, y0, x1, y1, then the radius and the cost of a sensor in it.
    """

    def __init__(self, table: Array, standing: Array, need: Array, side: int) -> None:
        self._table, self._standing, self.side = table, standing, side
        cells = count_in_blocks(need > 0, side)
        least_need = np.full(cells.shape, need.max(), np.uint8)
        for level in range(int(need.max()) - 1, 0, -1):
            if (at_level := need == level).any():
                least_need[count_in_blocks(at_level, side) > 0] = level
        self.blocks = cells > 0
        self.cells, self.need = (a[self.blocks].astype(np.float32) for a in (cells, least_need))
        wanted = np.pad(self.blocks, ((0, 0), (1, 0)))
        self._rank = np.cumsum(wanted, dtype=np.int32).reshape(wanted.shape)
        self._spans, self._used = np.empty((MOST_SPANS, 2), np.int32), 0
        self.boxes, self._extents = np.empty((0, 6)), np.empty((0, 2), np.int64)

    def start(self, box: float, prices: dict[float, float], run: Run) -> bool:
        """Lay boxes of one size for each radius. False if time or memory runs out."""
        corners = boxes_over(self._standing, box)
        priced = (np.broadcast_to(price, (len(corners), 2)) for price in prices.items())
        return self._add(np.vstack([np.hstack([corners, price]) for price in priced]), run)

    def split(self, loads: Array, memory: float, run: Run) -> None:
        """Quarter the boxes that hold the bound down most, within a share of the memory left."""
        sides = (self.boxes[:, 2:4] - self.boxes[:, :2]).max(axis=1)
        urgent = np.argsort(-loads / loads.max() - sides / self.boxes[:, 4], kind="stable")
        urgent = urgent[sides[urgent] > _SMALLEST_BOX]
        rows = 4 * np.cumsum(self._rows(self.boxes[urgent]) + ROWS_PER_BOX)
        spans = 4 * np.cumsum(np.diff(self._extents[urgent]))
        fits = (rows * PER_SWEPT_ROW <= run.left) & (spans <= memory * (MOST_SPANS - self._used))
        parents = urgent[fits][: math.ceil(_MOST_SPLIT * len(self.boxes))]
        quarters = _quarters(self.boxes[parents])
        if self._add(quarters[_hold_any(self._standing, quarters)], run, hurry=False):
            self.boxes = np.delete(self.boxes, parents, axis=0)
            self._extents = np.delete(self._extents, parents, axis=0)

    @property
    def spans(self) -> int:
        """How many runs of blocks the boxes see."""
        return int(np.diff(self._extents).sum())

    def loads(self, weights: Array) -> Array:
        """The weight in sight from each box, per unit of cost."""
        before = np.zeros(len(weights) + 1)
        np.cumsum(weights, dtype=float, out=before[1:])
        loads = np.empty(len(self.boxes))
        _gather(self._spans, self._extents, before, loads)
        return loads / self.boxes[:, 5]

    def supply(self, spent: Array) -> Array:
        """The sensors over each block when each box has this much spent on it."""
        steps = np.zeros(len(self.cells) + 1)
        _scatter(self._spans, self._extents, spent / self.boxes[:, 5], steps)
        return np.cumsum(steps[:-1]).astype(np.float32)

    def _rows(self, boxes: Array) -> Array:
        return np.minimum(2 * boxes[:, 4] + boxes[:, 3] - boxes[:, 1], len(self._table))

    def _add(self, boxes: Array, run: Run, hurry: bool = True) -> bool:
        """All of the boxes, or none."""
        boxes, ends = boxes[np.argsort(boxes[:, 4], kind="stable")], [np.array([self._used])]
        for radius in np.unique(boxes[:, 4]).tolist():
            alike = boxes[boxes[:, 4] == radius]
            pieces = min(math.ceil(self._rows(alike).sum() / _ROWS_AT_ONCE), len(alike))
            for chunk in np.array_split(alike, pieces):
                used, corners = ends[-1][-1], chunk[:, :4].copy()
                found = seen_from_boxes(
                    self._table, corners, radius, self.side, self._rank, self._spans[used:]
                )
                run.spend(self._rows(chunk).sum() * PER_SWEPT_ROW)
                if len(found) < len(chunk) or run.cancel.is_set() or (hurry and not run.left):
                    return False
                ends.append(used + found)
        edges = np.concatenate(ends)
        self._used, self.boxes = int(edges[-1]), np.vstack([self.boxes, boxes])
        self._extents = np.vstack([self._extents, np.column_stack([edges[:-1], edges[1:]])])
        return True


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
    for _ in range(round(-math.log2(min(size, 1)))):
        boxes = _quarters(boxes)
    return boxes


def _quarters(boxes: Array) -> Array:
    """Boxes are cut on grid lines for as long as they span more than one cell."""
    for low, high in ((0, 2), (1, 3)):
        middle = (boxes[:, low] + boxes[:, high]) / 2
        middle = np.where(boxes[:, high] - boxes[:, low] > 1.5, np.floor(middle), middle)
        first, second = boxes.copy(), boxes.copy()
        first[:, high] = second[:, low] = middle
        boxes = np.vstack([first, second])
    return boxes


def _hold_any(marked: Array, boxes: Array) -> Array:
    corners = np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:4])]).astype(int)
    holds = marked[corners[:, 1], corners[:, 0]]
    holds[~holds] = [marked[y0:y1, x0:x1].any() for x0, y0, x1, y1 in corners[~holds].tolist()]
    return holds


@leaf
def _gather(spans: Array, extents: Array, before: Array, loads: Array) -> None:
    for box in range(len(extents)):
        total = 0.0
        for span in range(extents[box, 0], extents[box, 1]):
            total += before[np.uint32(spans[span, 1])] - before[np.uint32(spans[span, 0])]
        loads[box] = total


@leaf
def _scatter(spans: Array, extents: Array, amounts: Array, steps: Array) -> None:
    for box in range(len(extents)):
        if amounts[box] > 0:
            for span in range(extents[box, 0], extents[box, 1]):
                steps[np.uint32(spans[span, 0])] += amounts[box]
                steps[np.uint32(spans[span, 1])] -= amounts[box]
