"""The matrix of the covering LP: which blocks of cells in need may be visible from which boxes.

The blocks that hold a cell in need are numbered in row-major order. A box's column is then stored
as spans, which are (first, stop) ranges of those numbers. With prefix sums, a product with the
matrix or with its transpose takes one step for each span.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsynth_ros.compiled import leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.baseline.regime import count_in_blocks
from netsynth_ros.synthesis.bound.box_sight import visible_from_boxes
from netsynth_ros.synthesis.runtime.run import Run

# A box is a row of x0, y0, x1, y1 in cells, followed by these two columns about a sensor in it.
RADIUS, COST = 4, 5


@dataclass(frozen=True)
class MatrixParameters:
    """The costs and limits of building the matrix."""

    work_per_swept_row: float = 7e-8  # Nominal seconds to sweep one row of cells from one box.
    overhead_rows: int = 20  # What a box costs besides its sweep, as a number of rows.
    max_spans: int = 6_000_000  # The memory for the matrix. A span takes 8 bytes.
    rows_per_chunk: int = 300_000  # How many rows are swept between two looks at the time.
    min_box_side: float = 0.1  # In cells. A box this small is not split again.
    max_split_share: float = 0.25  # The share of the boxes that may be split at a time.


PARAMETERS = MatrixParameters()


class CoverMatrix:
    """The covering LP's matrix, with a row for each block and a column for each box.

    For each sensing radius, the boxes always hold every standing cell. Leaving one out would make
    the bound invalid.

    Args:
        table: The run table of the free cells.
        standing: A mask of the standing cells.
        need: The residual need of each cell.
        block_side: The side of a block, in cells.

    Attributes:
        block_mask: True, on the grid of blocks, for those that hold a cell in need.
        cell_counts: For each of those blocks, how many of its cells are in need.
        need: For each of them, the least need among those cells.
        boxes: The (n, 6) boxes.
    """

    def __init__(self, table: Array, standing: Array, need: Array, block_side: int) -> None:
        self._table = table
        self._standing = standing
        self._block_side = block_side

        cell_counts = count_in_blocks(need > 0, block_side)
        least_need = np.full(cell_counts.shape, need.max(), np.uint8)
        for level in range(int(need.max()) - 1, 0, -1):
            if (at_level := need == level).any():
                least_need[count_in_blocks(at_level, block_side) > 0] = level
        self.block_mask = cell_counts > 0
        self.cell_counts = cell_counts[self.block_mask].astype(np.float32)
        self.need = least_need[self.block_mask].astype(np.float32)
        padded = np.pad(self.block_mask, ((0, 0), (1, 0)))
        self._block_numbers = np.cumsum(padded, dtype=np.int32).reshape(padded.shape)

        self.boxes = np.empty((0, 6))
        # Spans are only ever appended, so those of a box that was split keep their memory.
        self._spans = np.empty((PARAMETERS.max_spans, 2), np.int32)
        self._spans_used = 0
        self._span_ranges = np.empty((0, 2), np.int64)  # Each box's (first, stop) in `_spans`.

    def add_first_boxes(
        self, box_side: float, cost_by_radius: dict[float, float], run: Run
    ) -> bool:
        """Tile the standing cells once for each radius. Return False if time or memory runs out."""
        corners = tile_with_boxes(self._standing, box_side)
        boxes = [
            np.hstack([corners, np.broadcast_to((radius, cost), (len(corners), 2))])
            for radius, cost in cost_by_radius.items()
        ]
        return self._add_boxes(np.vstack(boxes), run)

    def split_boxes(self, loads: Array, memory_share: float, run: Run) -> None:
        """Quarter the boxes that weaken the bound most: those that are large and heavily loaded.

        Args:
            loads: The load of each box, from `loads`.
            memory_share: The share of the remaining memory that the new boxes may take.
            run: The time or work for the new boxes.
        """
        sides = (self.boxes[:, 2:4] - self.boxes[:, :2]).max(axis=1)
        order = np.argsort(-loads / loads.max() - sides / self.boxes[:, RADIUS], kind="stable")
        order = order[sides[order] > PARAMETERS.min_box_side]
        # Each quarter is expected to cost as much as its parent.
        rows = 4 * np.cumsum(self._swept_rows(self.boxes[order]) + PARAMETERS.overhead_rows)
        spans = 4 * np.cumsum(np.diff(self._span_ranges[order]))
        fits_time = rows * PARAMETERS.work_per_swept_row <= run.remaining
        fits_memory = spans <= memory_share * (PARAMETERS.max_spans - self._spans_used)
        max_count = math.ceil(PARAMETERS.max_split_share * len(self.boxes))
        parents = order[fits_time & fits_memory][:max_count]
        quarters = _quarters(self.boxes[parents])
        quarters = quarters[_holds_marked_cell(self._standing, quarters)]
        if self._add_boxes(quarters, run, may_overrun=True):
            self.boxes = np.delete(self.boxes, parents, axis=0)
            self._span_ranges = np.delete(self._span_ranges, parents, axis=0)

    @property
    def span_count(self) -> int:
        """The number of spans of all the boxes, which sets the cost of a product."""
        return int(np.diff(self._span_ranges).sum())

    def loads(self, weights: Array) -> Array:
        """Return each box's load: the total weight of the blocks it sees, per unit of cost."""
        prefix_sums = np.zeros(len(weights) + 1)
        np.cumsum(weights, dtype=float, out=prefix_sums[1:])
        totals = np.empty(len(self.boxes))
        _sum_over_spans(self._spans, self._span_ranges, prefix_sums, totals)
        return totals / self.boxes[:, COST]

    def supply(self, spending: Array) -> Array:
        """Return the fractional sensors that see each block, given the cost spent in each box."""
        differences = np.zeros(len(self.cell_counts) + 1)
        _add_over_spans(self._spans, self._span_ranges, spending / self.boxes[:, COST], differences)
        return np.cumsum(differences[:-1]).astype(np.float32)

    def _swept_rows(self, boxes: Array) -> Array:
        """Return the most rows of cells that the sweep from each box can cross."""
        return np.minimum(2 * boxes[:, RADIUS] + boxes[:, 3] - boxes[:, 1], len(self._table))

    def _add_boxes(self, boxes: Array, run: Run, may_overrun: bool = False) -> bool:
        """Add all the boxes, or none if that is cut short. Return whether they were added.

        A full memory or a cancel cuts it short, and so does the end of the run unless it may
        overrun.
        """
        boxes = boxes[np.argsort(boxes[:, RADIUS], kind="stable")]
        ends = [np.array([self._spans_used])]
        for radius in np.unique(boxes[:, RADIUS]).tolist():
            same_radius = boxes[boxes[:, RADIUS] == radius]
            rows = self._swept_rows(same_radius).sum()
            chunk_count = min(math.ceil(rows / PARAMETERS.rows_per_chunk), len(same_radius))
            for chunk in np.array_split(same_radius, chunk_count):
                used = ends[-1][-1]
                chunk_ends = visible_from_boxes(
                    self._table,
                    chunk[:, :4].copy(),
                    radius,
                    self._block_side,
                    self._block_numbers,
                    self._spans[used:],
                )
                run.spend(self._swept_rows(chunk).sum() * PARAMETERS.work_per_swept_row)
                out_of_memory = len(chunk_ends) < len(chunk)
                if out_of_memory or run.cancel.is_set() or not (may_overrun or run.remaining):
                    return False
                ends.append(used + chunk_ends)
        borders = np.concatenate(ends)
        self._spans_used = int(borders[-1])
        self.boxes = np.vstack([self.boxes, boxes])
        new_ranges = np.column_stack([borders[:-1], borders[1:]])
        self._span_ranges = np.vstack([self._span_ranges, new_ranges])
        return True


def tile_with_boxes(standing: Array, size: float) -> Array:
    """Return boxes (x0, y0, x1, y1) that together hold every standing cell.

    The grid is cut into square tiles of side `size`, rounded to whole cells or to a cell halved
    several times. Each box is the bounding box of the standing cells in one tile.
    """
    side = max(round(size), 1)
    height, width = standing.shape
    padded_width = math.ceil(width / side) * side
    bands = []
    for bottom in range(0, height, side):
        band = np.zeros((side, padded_width), bool)
        band[: height - bottom, :width] = standing[bottom : bottom + side]
        tiles: Any = band.reshape(side, -1, side)  # Indexed [row in the tile, tile, column in it].
        in_column = tiles.any(axis=0)
        occupied = np.flatnonzero(in_column.any(axis=1))
        in_column = in_column[occupied]
        in_row = tiles[:, occupied].any(axis=2).T
        x0 = occupied * side + in_column.argmax(1)
        x1 = (occupied + 1) * side - in_column[:, ::-1].argmax(1)
        y0 = bottom + in_row.argmax(1)
        y1 = bottom + side - in_row[:, ::-1].argmax(1)
        bands.append(np.column_stack([x0, y0, x1, y1]))
    boxes = np.vstack(bands).astype(float, order="C")
    for _ in range(round(-math.log2(min(size, 1)))):
        boxes = _quarters(boxes)
    return boxes


def _quarters(boxes: Array) -> Array:
    """Cut each box in four. A side that spans more than one cell is cut on a grid line."""
    for low, high in ((0, 2), (1, 3)):
        middle = (boxes[:, low] + boxes[:, high]) / 2
        middle = np.where(boxes[:, high] - boxes[:, low] > 1.5, np.floor(middle), middle)
        first, second = boxes.copy(), boxes.copy()
        first[:, high] = second[:, low] = middle
        boxes = np.vstack([first, second])
    return boxes


def _holds_marked_cell(marked: Array, boxes: Array) -> Array:
    """Return, for each box, whether it overlaps a marked cell."""
    corners = np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:4])]).astype(int)
    holds = marked[corners[:, 1], corners[:, 0]]  # The first cell settles most boxes at once.
    holds[~holds] = [marked[y0:y1, x0:x1].any() for x0, y0, x1, y1 in corners[~holds].tolist()]
    return holds


# In both kernels, unsigned indices spare numba its test for negative ones.
@leaf
def _sum_over_spans(spans: Array, span_ranges: Array, prefix_sums: Array, totals: Array) -> None:
    """Write each box's sum of the weights in its spans to `totals`."""
    for box in range(len(span_ranges)):
        total = 0.0
        for span in range(span_ranges[box, 0], span_ranges[box, 1]):
            total += prefix_sums[np.uint32(spans[span, 1])] - prefix_sums[np.uint32(spans[span, 0])]
        totals[box] = total


@leaf
def _add_over_spans(spans: Array, span_ranges: Array, amounts: Array, differences: Array) -> None:
    """Add each box's amount to its spans, in an array whose prefix sums are the blocks' totals."""
    for box in range(len(span_ranges)):
        if amounts[box] > 0:
            for span in range(span_ranges[box, 0], span_ranges[box, 1]):
                differences[np.uint32(spans[span, 0])] += amounts[box]
                differences[np.uint32(spans[span, 1])] -= amounts[box]
