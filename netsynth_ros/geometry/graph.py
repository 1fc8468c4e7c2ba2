"""Connectivity of undirected graphs, given as a vertex count and an (n, 2) array of edges."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.compiled import kernel
from netsynth_ros.model.grid import Array


def label_parts(vertices: int, pairs: Array) -> Array:
    """Number the connected components from 0, and return the number of each vertex's."""
    if not vertices:
        return np.empty(0, np.int32)
    return csgraph.connected_components(_matrix(vertices, pairs), directed=False)[1]


def in_main_component(labels: Array, base: int | None) -> Array:
    """Mark the vertices of the base's component or, with no base, those of the largest.

    Args:
        labels: Each vertex's component, from `label_parts`.
        base: The base's vertex, if there is a base.
    """
    main = np.bincount(labels, minlength=1).argmax() if base is None else labels[base]
    return labels == main


def hops_from(vertex: int, vertices: int, pairs: Array) -> Array:
    """The fewest links from one vertex to each; infinite where there is no path."""
    graph = _matrix(vertices, pairs)
    return csgraph.dijkstra(graph, directed=False, unweighted=True, indices=vertex)


def critical_nodes(nodes: int, pairs: Array) -> list[int]:
    """The nodes whose loss would split their part. The base is not one: it is not ours to lose."""
    graph = _matrix(nodes + 1, np.concatenate([pairs, pairs[:, ::-1]]))
    starts, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    return np.flatnonzero(_cut_vertices(starts, neighbours)[:nodes]).tolist()


@kernel
def _cut_vertices(starts: Array, neighbours: Array) -> Array:
    """Tarjan's search, compiled because every repair runs it on the whole network.

    A vertex is cut when nothing under one of its children links to a vertex above it.
    """
    vertices = len(starts) - 1
    depth, highest = np.full(vertices, -1), np.empty(vertices, np.int64)
    path, next_link = np.empty(vertices, np.int64), starts.copy()
    branches = np.zeros(vertices, np.int64)  # that hang on the vertex alone
    for root in range(vertices):
        if depth[root] >= 0:
            continue
        top, path[0], depth[root], highest[root], branches[root] = 0, root, 0, 0, -1
        while top >= 0:
            vertex = path[top]
            if next_link[vertex] < starts[vertex + 1]:
                other = neighbours[next_link[vertex]]
                next_link[vertex] += 1
                if depth[other] < 0:
                    top += 1
                    path[top], depth[other], highest[other] = other, top, top
                highest[vertex] = min(highest[vertex], depth[other])
            else:
                top -= 1
                if top >= 0:
                    branches[path[top]] += highest[vertex] >= top
                    highest[path[top]] = min(highest[path[top]], highest[vertex])
    return branches > 0


def _matrix(vertices: int, pairs: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(vertices, vertices))
