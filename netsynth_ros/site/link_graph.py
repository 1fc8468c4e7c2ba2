"""The radio network of a layout, as a graph.

Vertex i is the layout's node i. The base, if there is one, is the vertex after the last node. A
link to a node that is not yet deployed counts only if it holds wherever within the placement error
that node ends up. Positions and lengths are in cells.
"""

from __future__ import annotations

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import critical_nodes, hops_from, label_components
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import Spec
from netsynth_ros.radio.attenuation import remaining_ranges
from netsynth_ros.radio.link_model import LinkModel
from netsynth_ros.site.site import Site


def positions_and_ranges(site: Site, layout: Layout) -> tuple[Array, Array]:
    """Return the position of each vertex, and its radio range in the open after any derating."""
    vertices = layout if site.base is None else layout + Layout.at(site.base)
    range_factors = site.link_model.range_factors[radio_indices_of(site, layout)]
    return vertices.xy, site.per_type("comm_radius")[vertices.type_index] * range_factors


def placement_errors(site: Site, layout: Layout) -> Array:
    """Return the placement error of each vertex, which is 0 for deployed nodes and the base."""
    of_base = [] if site.base is None else [0.0]
    return np.append(np.where(layout.deployed, 0.0, site.placement_error), of_base)


def radio_indices_of(site: Site, layout: Layout) -> Array:
    """Return each vertex's radio index in the link model, or -1 if it has none."""
    of_base = [] if site.base is None else [site.link_model.radio_indices.get(BASE_ID, -1)]
    return np.append(layout.radio_index, of_base).astype(np.int64)


def base_vertex(site: Site, layout: Layout) -> int | None:
    """Return the base's vertex in the layout's link graph, or None if there is no base."""
    return None if site.base is None else len(layout)


def link_pairs(site: Site, layout: Layout) -> Array:
    """Return the links as a sorted (n, 2) array of vertices, with the lower of each pair first."""
    return links_with_margins(site, layout)[0]


def nominal_links(site: Site, layout: Layout) -> tuple[Array, Array, Array]:
    """Return the links with no placement error: their pairs, lengths, and margins in dB."""
    pairs, margins = links_with_margins(site, layout.as_deployed())
    xy, _ = positions_and_ranges(site, layout)
    starts, ends = xy.take(pairs.T, axis=0)
    return pairs, np.hypot(*(starts - ends).T), margins


def component_labels(site: Site, layout: Layout) -> Array:
    """Return the label of each vertex's connected component, counting from 0."""
    return label_components(_vertex_count(site, layout), link_pairs(site, layout))


def connectivity_violations(site: Site, layout: Layout) -> int:
    """Return the `network_violations` of the layout's links."""
    return network_violations(site.spec, len(layout), link_pairs(site, layout))


def network_violations(spec: Spec, nodes: int, pairs: Array) -> int:
    """Score how far a network is from the spec's `connectivity` and `max_hops`; 0 if it meets them.

    The score is the number of components beyond the first. With `connectivity` 2 it also counts the
    critical nodes, and a further component then outweighs any number of those. Each node that is
    too many hops from the base adds 1.
    """
    vertices = nodes if spec.base is None else nodes + 1
    score = int(label_components(vertices, pairs).max(initial=0))
    if spec.connectivity == 2:
        score = score * (nodes + 1) + len(critical_nodes(nodes, pairs))
    if spec.max_hops:
        score += int(np.count_nonzero(hops_from(nodes, vertices, pairs) > spec.max_hops))
    return score


def _vertex_count(site: Site, layout: Layout) -> int:
    return len(layout) if site.base is None else len(layout) + 1


def links_with_margins(site: Site, layout: Layout) -> tuple[Array, Array]:
    """Return the pairs and their margins, from a cache, as a repair asks for them several times."""
    xy, comm_ranges = positions_and_ranges(site, layout)
    vertices = np.column_stack(
        [xy, comm_ranges, placement_errors(site, layout), radio_indices_of(site, layout)]
    )
    return _compute_links(site.link_model, vertices.tobytes())


@site_cache(3)
def _compute_links(model: LinkModel, vertex_bytes: bytes) -> tuple[Array, Array]:
    vertices = np.frombuffer(vertex_bytes).reshape(-1, 5)
    if len(vertices) < 2:
        return np.empty((0, 2), np.int64), np.empty(0)
    xy = vertices[:, :2]
    comm_ranges = vertices[:, 2]
    placement_errors = vertices[:, 3]
    radio_indices = vertices[:, 4].astype(np.int64)

    # `take` and `compress` select rows much faster than indexing does.
    pairs = spatial.cKDTree(xy).query_pairs(comm_ranges.max() + 2 * EPS, output_type="ndarray")
    a, b = pairs.T
    starts, ends = xy.take(a, axis=0), xy.take(b, axis=0)
    open_ranges = np.minimum(comm_ranges[a], comm_ranges[b])
    ranges = remaining_ranges(
        model.attenuation_map, starts, ends, open_ranges, placement_errors[a], placement_errors[b]
    )
    holds = ranges >= 0
    # Derating decides which links count, but their margins are given without it.
    full_ranges = comm_ranges / model.range_factors[radio_indices]
    ranges = ranges * np.minimum(full_ranges[a], full_ranges[b]) / open_ranges
    margins = model.margins_of(ranges[holds], np.hypot(*(starts - ends).T)[holds])
    pairs = pairs.compress(holds, axis=0)

    # np.unique keeps the first row of each pair, so the known links go first to override the model.
    if len(model.known_pairs):
        known_pairs, known_margins = model.known_links_among(radio_indices)
        pairs = np.vstack([known_pairs, pairs])
        margins = np.append(known_margins, margins)
    rows = np.unique(pairs @ (len(xy), 1), return_index=True)[1]
    rows = rows[np.isfinite(margins[rows])]
    return pairs.take(rows, axis=0), margins[rows]
