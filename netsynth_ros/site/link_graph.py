"""The link graph of a layout. The base, if there is one, is the vertex after the last node.

Links of nodes that are not `placed` count only if they hold wherever those nodes land.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import critical_nodes, label_parts
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio.attenuation import ranges_left
from netsynth_ros.radio.link_model import LinkModel
from netsynth_ros.site.site import Site


def radios(site: Site, layout: Layout) -> tuple[Array, Array]:
    """The position and open-air range of each vertex."""
    everything = layout if site.base is None else layout + Layout.at(site.base)
    trust = site.link_model.trust[tags_of(site, layout)]
    return everything.xy, site.per_type("comm_radius")[everything.type_index] * trust


def errors(site: Site, layout: Layout) -> Array:
    """How far each vertex may land from where it is."""
    return np.append(site.error * ~layout.deployed, [0.0] * (site.base is not None))


def _links(site: Site, layout: Layout) -> tuple[Array, Array]:
    """The pairs and their margins. A repair asks for the same ones several times."""
    (xy, reach), error, tags = radios(site, layout), errors(site, layout), tags_of(site, layout)
    return _links_among(site.link_model, np.column_stack([xy, reach, error, tags]).tobytes())


@functools.lru_cache(maxsize=3)
def _links_among(signal: LinkModel, vertices: bytes) -> tuple[Array, Array]:
    table = np.frombuffer(vertices).reshape(-1, 5)
    xy, reach, error, tags = table[:, :2], table[:, 2], table[:, 3], table[:, 4].astype(np.int64)
    if len(xy) < 2:
        return np.empty((0, 2), np.int64), np.empty(0)
    pairs = spatial.cKDTree(xy).query_pairs(reach.max() + 2 * EPS, output_type="ndarray")
    a, b = pairs.T
    start, end, least = xy.take(a, axis=0), xy.take(b, axis=0), np.minimum(reach[a], reach[b])
    ranges = ranges_left(signal.attenuation_map, start, end, least, error[a], error[b])
    untrusted, holds = reach / signal.trust[tags], ranges >= 0
    ranges = ranges * np.minimum(untrusted[a], untrusted[b]) / least
    margins = signal.margins_of(ranges[holds], np.hypot(*(start - end).T)[holds])
    pairs = pairs.compress(holds, axis=0)
    if len(signal.pairs):
        measured_links, their_margins = signal.measured_among(tags)
        pairs, margins = np.vstack([measured_links, pairs]), np.append(their_margins, margins)
    # Of two rows for one pair, this finds the first.
    rows = np.unique(pairs @ (len(xy), 1), return_index=True)[1]
    rows = rows[np.isfinite(margins[rows])]
    return pairs.take(rows, axis=0), margins[rows]


def tags_of(site: Site, layout: Layout) -> Array:
    """The number by which measurements know each vertex."""
    base = [site.link_model.tags.get(BASE_ID, -1)] * (site.base is not None)
    return np.append(layout.tag, base).astype(np.int64)


def base_vertex(site: Site, layout: Layout) -> int | None:
    """Return the base's vertex in the layout's link graph, or None if there is no base."""
    return None if site.base is None else len(layout)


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
