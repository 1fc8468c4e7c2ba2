"""Driving distances between nodes, as a graph that joins each node to its neighbours."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.geometry.distance_field import DistanceField
from netsynth_ros.model.grid import Array

_MOST_CELLS = 1_200_000  # a larger map is subsampled, since the distances only rank goals


class StoreyPoints(NamedTuple):
    """The points of a roadmap that are on one storey.

    Attributes:
        indices: Their indices in the roadmap.
        xy: Their positions in the building's frame.
        drivable: The storey's drivable cells, or None if it needs no edges.
        resolution: Its metres per cell.
        cells: The points in its cell coordinates.
    """

    indices: Array
    xy: Array
    drivable: Array | None
    resolution: float
    cells: Array


@dataclass(frozen=True, eq=False)
class Roadmap:
    """Two points are neighbours if their regions of the geodesic Voronoi diagram touch.

    Attributes:
        xy: The points, in metres in the building's frame.
        edges: A symmetric matrix with the metres of driving between neighbours.
    """

    xy: Array
    edges: sparse.csr_matrix

    @classmethod
    def of(cls, storeys: Sequence[StoreyPoints]) -> Roadmap:
        """Build the roadmap of the points of all storeys. No edge joins two storeys."""
        xy = np.empty((sum(len(storey.indices) for storey in storeys), 2))
        pairs, metres = [np.empty((0, 2), int)], [np.empty(0)]
        for indices, positions, drivable, resolution, points in storeys:
            xy[indices] = positions
            if drivable is not None:
                neighbours, cells = _neighbours(drivable, points)
                pairs.append(indices[neighbours])
                metres.append(cells * resolution)
        a, b = np.vstack(pairs).T
        both_ways = np.append(a, b), np.append(b, a)
        lengths = np.tile(np.concatenate(metres), 2)
        return cls(xy, sparse.csr_matrix((lengths, both_ways), (len(xy), len(xy))))

    def nearest(self, start: int, wanted: Collection[int]) -> int:
        """Return the wanted point with the shortest drive or, with no way to any, the closest."""
        options = np.array(sorted(wanted))
        own_edges = self.edges.data[self.edges.indptr[start] : self.edges.indptr[start + 1]]
        # The answer is nearly always close, and a bounded search is far quicker on a large map.
        for limit in (3 * own_edges.max(initial=0), math.inf):
            metres = csgraph.dijkstra(self.edges, indices=start, limit=limit)[options]
            if np.isfinite(metres).any():
                return int(options[metres.argmin()])
        return int(options[np.hypot(*(self.xy[options] - self.xy[start]).T).argmin()])


def _neighbours(drivable: Array, points: Array) -> tuple[Array, Array]:
    """Find the pairs of points that are neighbours, and the cells of driving between them."""
    stride = math.ceil(math.sqrt(drivable.size / _MOST_CELLS))
    passable = np.pad(drivable[::stride, ::stride], 1)
    height, width = passable.shape
    columns, rows = np.clip(points // stride + 1, 1, (width - 2, height - 2)).astype(int).T
    pairs, steps = DistanceField(passable, rows * width + columns).adjacent_sources()
    # The wavefront underestimates a little, and the straight line is a lower bound too.
    straight = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    return pairs, np.maximum(straight, steps * stride)
