"""Driving distances between nodes, as a graph that joins each node to its neighbours."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.geometry.distance_field import DistanceField
from netsynth_ros.model.grid import Array

_MOST_CELLS = 1_200_000  # a larger map is subsampled, since the distances only rank goals


@dataclass(frozen=True, eq=False)
class Roadmap:
    """Two points are neighbours if their regions of the geodesic Voronoi diagram touch.

    Attributes:
        xy: The points, in metres along the grid's axes.
        edges: A symmetric matrix with the metres of driving between neighbours.
    """

    xy: Array
    edges: sparse.csr_matrix

    @classmethod
    def of(cls, drivable: Array, resolution: float, points: Array) -> Roadmap:
        """Build the roadmap of `points`, which are in cell coordinates, from one distance field."""
        stride = math.ceil(math.sqrt(drivable.size / _MOST_CELLS))
        passable = np.pad(drivable[::stride, ::stride], 1)
        height, width = passable.shape
        columns, rows = np.clip(points // stride + 1, 1, (width - 2, height - 2)).astype(int).T
        pairs, steps = DistanceField(passable, rows * width + columns).adjacent_sources()
        a, b = pairs.T
        # The wavefront underestimates a little, and the straight line is a lower bound too.
        metres = np.maximum(np.hypot(*(points[a] - points[b]).T), steps * stride) * resolution
        both_ways = np.append(a, b), np.append(b, a)
        edges = sparse.csr_matrix((np.tile(metres, 2), both_ways), (len(points), len(points)))
        return cls(points * resolution, edges)

    @classmethod
    def without_edges(cls, resolution: float, points: Array) -> Roadmap:
        """Make a roadmap that knows straight lines only, and costs nothing to build."""
        return cls(points * resolution, sparse.csr_matrix((len(points), len(points))))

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
