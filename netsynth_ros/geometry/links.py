"""The link graph of a layout. The base, if there is one, is the vertex after the last node.

Links of nodes that are not `placed` count only if they hold wherever those nodes land.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from netsynth_ros.compiled import kernel
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.radio import ranges_left
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.geometry.signal import Signal
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BASE_ID


def radios(site: Site, layout: Layout) -> tuple[Array, Array]:
    """The position and open-air range of each vertex."""
    everything = layout if site.base is None else layout + Layout.at(site.base)
    trust = site.signal.trust[tags_of(site, layout)]
    return everything.xy, site.per_kind("comm_radius")[everything.kind] * trust


def errors(site: Site, layout: Layout) -> Array:
    """How far each vertex may land from where it is."""
    return np.append(site.error * ~layout.placed, [0.0] * (site.base is not None))


def _links(site: Site, layout: Layout) -> tuple[Array, Array]:
    """The pairs and their margins. A repair asks for the same ones several times."""
    (xy, reach), error, tags = radios(site, layout), errors(site, layout), tags_of(site, layout)
    return _links_among(site.signal, np.column_stack([xy, reach, error, tags]).tobytes())


@functools.lru_cache(maxsize=3)
def _links_among(signal: Signal, vertices: bytes) -> tuple[Array, Array]:
    table = np.frombuffer(vertices).reshape(-1, 5)
    xy, reach, error, tags = table[:, :2], table[:, 2], table[:, 3], table[:, 4].astype(np.int64)
    if len(xy) < 2:
        return np.empty((0, 2), np.int64), np.empty(0)
    pairs = spatial.cKDTree(xy).query_pairs(reach.max() + 2 * EPS, output_type="ndarray")
    a, b = pairs.T
    start, end, least = xy.take(a, axis=0), xy.take(b, axis=0), np.minimum(reach[a], reach[b])
    ranges = ranges_left(signal.air, start, end, least, error[a], error[b])
    untrusted, holds = reach / signal.trust[tags], ranges >= 0
    ranges = ranges * np.minimum(untrusted[a], untrusted[b]) / least
    margins = signal.margins_of(ranges[holds], np.hypot(*(start - end).T)[holds])
    pairs = pairs.compress(holds, axis=0)
    if len(signal.pairs):
        told, their_margins = signal.told_among(tags)
        pairs, margins = np.vstack([told, pairs]), np.append(their_margins, margins)
    # Of two rows for one pair, this finds the first.
    rows = np.unique(pairs @ (len(xy), 1), return_index=True)[1]
    rows = rows[np.isfinite(margins[rows])]
    return pairs.take(rows, axis=0), margins[rows]


def tags_of(site: Site, layout: Layout) -> Array:
    """The number by which measurements know each vertex."""
    base = [site.signal.tags.get(BASE_ID, -1)] * (site.base is not None)
    return np.append(layout.tag, base).astype(np.int64)


def link_pairs(site: Site, layout: Layout) -> Array:
    """Every link as a pair of vertices, in order."""
    return _links(site, layout)[0]


def link_figures(site: Site, layout: Layout) -> tuple[Array, Array, Array]:
    """The pairs, their lengths in cells and their margins in dB, with no placement error."""
    pairs, margins = _links(site, layout.on_target())
    xy, _ = radios(site, layout)
    return pairs, np.hypot(*np.subtract(*xy.take(pairs.T, axis=0)).T), margins


def part_labels(site: Site, layout: Layout) -> Array:
    """For each vertex, the number of its connected part."""
    return label_parts(len(layout) + (site.base is not None), link_pairs(site, layout))


def breaks(site: Site, layout: Layout) -> int:
    """Further parts of the network, and then nodes that must not be critical but are."""
    pairs = link_pairs(site, layout)
    parts = int(label_parts(len(layout) + (site.base is not None), pairs).max(initial=0))
    if site.spec.connectivity == 1:
        return parts
    return parts * (len(layout) + 1) + len(critical_nodes(len(layout), pairs))


def label_parts(vertices: int, pairs: Array) -> Array:
    """`part_labels` of any graph."""
    if not vertices:
        return np.empty(0, np.int32)
    return csgraph.connected_components(_matrix(vertices, pairs), directed=False)[1]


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
