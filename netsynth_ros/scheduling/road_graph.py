"""Driving distances between any two places, from a coarse graph of the drivable cells.

The map is cut into square blocks. Each connected piece of drivable cells in a block is a vertex,
so a narrow door stays open and a thin wall stays shut, however large the blocks are. A drive is
then the straight line between its ends, plus the detour that the graph shows between their pieces.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

from netsynth_ros.model.grid import Array


class RoadGraph:
    """Positions and distances are in cells.

    Attributes:
        centres: The mean position of each piece's cells.
        regions: A label for each piece. There is a way between pieces with the same label.
    """

    def __init__(self, drivable: Array, blocks: int) -> None:
        """The drivable cells would fill about this many `blocks`. More are slow, but precise."""
        if not drivable.any():  # as on a storey whose map has not come; drives are then straight
            drivable, blocks = np.ones_like(drivable), 1
        block = max(math.ceil(math.sqrt(np.count_nonzero(drivable) / blocks)), 1)
        self._pieces = pieces = _label_pieces(drivable, block)
        rows, columns = np.nonzero(pieces >= 0)
        labels = pieces[rows, columns]
        sums = np.column_stack([np.bincount(labels, columns), np.bincount(labels, rows)])
        self.centres = sums / np.bincount(labels)[:, None] + 0.5
        a, b = _touching_pieces(pieces).T
        # A length of 0 would be no edge.
        lengths = np.maximum(np.hypot(*(self.centres[a] - self.centres[b]).T), 1e-6)
        self._edges = sparse.csr_matrix((lengths, (a, b)), (len(self.centres),) * 2)
        self.regions = csgraph.connected_components(self._edges, directed=False)[1]
        self._distances: dict[int, Array] = {}  # from a piece to all pieces

    def pieces_at(self, points: Array) -> Array:
        """Return the piece of the drivable cell that is nearest to each point."""
        return np.array([self._piece_at(x, y) for x, y in points.tolist()], np.int64)

    def detours(self, pieces: Array) -> Array:
        """Return how much longer the drive between each two pieces is than the straight line.

        It is 0 where there is no way, since nothing better is known.
        """
        if new := [piece for piece in pieces.tolist() if piece not in self._distances]:
            rows = csgraph.dijkstra(self._edges, directed=False, indices=new)
            self._distances.update(zip(new, rows.astype(np.float32)))
        drives = np.array([self._distances[piece][pieces] for piece in pieces.tolist()])
        straight = spatial.distance.cdist(self.centres[pieces], self.centres[pieces])
        return np.where(np.isfinite(drives), drives - straight, 0).clip(min=0).astype(np.float32)

    def path(self, start: Array, end: Array) -> Array:
        """Return the corners of a drive, for pictures. With no way, it is the straight line."""
        here, there = self.pieces_at(np.array([start, end]))
        _, onward = csgraph.dijkstra(self._edges, False, there, return_predecessors=True)
        between = []
        while (here := onward[here]) >= 0 and here != there:
            between.append(self.centres[here])
        return np.array([start, *between, end])

    def _piece_at(self, x: float, y: float) -> int:
        height, width = self._pieces.shape
        row, column = int(min(max(y, 0), height - 1)), int(min(max(x, 0), width - 1))
        radius = 0
        while True:
            bottom, left = max(row - radius, 0), max(column - radius, 0)
            window = self._pieces[bottom : row + radius + 1, left : column + radius + 1]
            rows, columns = np.nonzero(window >= 0)
            if len(rows):
                nearest = np.hypot(columns + left + 0.5 - x, rows + bottom + 0.5 - y).argmin()
                return int(window[rows[nearest], columns[nearest]])
            radius = 2 * radius + 1


def _label_pieces(drivable: Array, block: int) -> Array:
    """Number the connected pieces of each block from 0, and give all other cells -1."""
    height, width = drivable.shape
    padded = np.pad(drivable, ((0, -height % block), (0, -width % block)))
    # The axes are the block's row, the row within it, the block's column and the column within it.
    blocks = padded.reshape(-1, block, padded.shape[1] // block, block)
    within_a_block = np.zeros((3, 3, 3, 3), bool)
    within_a_block[1, :, 1, 1] = within_a_block[1, 1, 1, :] = True
    labels, _ = ndimage.label(blocks, within_a_block)
    return labels.reshape(padded.shape)[:height, :width] - 1


def _touching_pieces(pieces: Array) -> Array:
    """Return each pair of pieces between which a robot can step, sideways or diagonally."""
    low_left, low_right = pieces[:-1, :-1], pieces[:-1, 1:]
    up_left, up_right = pieces[1:, :-1], pieces[1:, 1:]
    # No step passes between two blocked cells that touch at a corner.
    steps = [
        (pieces[:, :-1], pieces[:, 1:], True),
        (pieces[:-1], pieces[1:], True),
        (low_left, up_right, (low_right >= 0) | (up_left >= 0)),
        (low_right, up_left, (low_left >= 0) | (up_right >= 0)),
    ]
    pairs = []
    for a, b, is_open in steps:
        crossing = (a != b) & (a >= 0) & (b >= 0) & is_open
        pairs.append(np.column_stack([a[crossing], b[crossing]]))
    count = int(pieces.max()) + 1
    return np.column_stack(np.divmod(np.unique(np.sort(np.vstack(pairs)) @ (count, 1)), count))
