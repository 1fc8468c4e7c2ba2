"""Connectivity of undirected graphs, given as a vertex count and an (n, 2) array of edges."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.compiled import kernel
from netsynth_ros.model.grid import Array


def label_components(vertices: int, pairs: Array) -> Array:
    """Return the label of each vertex's connected component, counting from 0."""
    if not vertices:
        return np.empty(0, np.int32)
    return csgraph.connected_components(_matrix(vertices, pairs), directed=False)[1]


def in_main_component(labels: Array, base: int | None) -> Array:
    """Mark the vertices of the base's component or, with no base, those of the largest.

    Args:
        labels: Each vertex's component, from `label_components`.
        base: The base's vertex, if there is a base.
    """
    main = np.bincount(labels, minlength=1).argmax() if base is None else labels[base]
    return labels == main


def hops_from(vertex: int, vertices: int, pairs: Array) -> Array:
    """Return the hop count from one vertex to every vertex; infinite where there is no path."""
    graph = _matrix(vertices, pairs)
    return csgraph.dijkstra(graph, directed=False, unweighted=True, indices=vertex)


def critical_nodes(nodes: int, pairs: Array) -> list[int]:
    """Return the nodes whose loss would split their component: its articulation points.

    Args:
        nodes: The number of nodes. The base, if there is one, is vertex number `nodes`. It is
            assumed never to fail, and so is never returned.
        pairs: The edges.
    """
    graph = _matrix(nodes + 1, np.concatenate([pairs, pairs[:, ::-1]]))
    is_critical = _articulation_points(
        graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    )
    return np.flatnonzero(is_critical[:nodes]).tolist()


@kernel
def _articulation_points(starts: Array, neighbours: Array) -> Array:
    """Mark the articulation points of a graph in CSR form, by Tarjan's depth-first search.

    A vertex is one if the subtree of one of its children has no edge to a vertex above it. The
    search is compiled because every repair runs it on the whole network.
    """
    vertices = len(starts) - 1
    depth = np.full(vertices, -1)
    low_point = np.empty(vertices, np.int64)  # The least depth that a subtree has an edge to.
    stack = np.empty(vertices, np.int64)
    next_edge = starts.copy()
    dependent_subtrees = np.zeros(vertices, np.int64)
    for root in range(vertices):
        if depth[root] >= 0:
            continue
        top = 0
        stack[0] = root
        depth[root] = low_point[root] = 0
        dependent_subtrees[root] = -1  # A root needs two subtrees to be an articulation point.
        while top >= 0:
            vertex = stack[top]
            if next_edge[vertex] < starts[vertex + 1]:
                other = neighbours[next_edge[vertex]]
                next_edge[vertex] += 1
                if depth[other] < 0:
                    top += 1
                    stack[top] = other
                    depth[other] = low_point[other] = top
                low_point[vertex] = min(low_point[vertex], depth[other])
            else:
                top -= 1
                if top >= 0:
                    parent = stack[top]
                    dependent_subtrees[parent] += low_point[vertex] >= top
                    low_point[parent] = min(low_point[parent], low_point[vertex])
    return dependent_subtrees > 0


def _matrix(vertices: int, pairs: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(vertices, vertices))
