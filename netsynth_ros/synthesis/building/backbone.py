"""Add the relays that join the storeys' networks, and that keep every node within `max_hops`.

This is the shortest-path heuristic for a Steiner tree with a limit on its depth. Nodes cost nothing
and candidate points cost 1. Bellman-Ford's algorithm, stopped after as many rounds as hops are
allowed, gives the fewest relays that bring each node within the limit. The relays of one such path
are added, and then cost nothing for the next.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from netsynth_ros.geometry.graph import critical_nodes
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph
from netsynth_ros.site.building_links import BuildingLinks, Radios
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.building.candidates import candidate_relays, relay_type
from netsynth_ros.synthesis.runtime.run import Run

_BARRED = _UNREACHED = np.iinfo(np.int32).max // 2  # the cost of a vertex, and of a path


class _Round(NamedTuple):
    """The sorted vertices to which one more hop gives a cheaper path, and the parent of each."""

    vertices: Array
    parents: Array


def add_relays(
    links: BuildingLinks,
    sites: Sequence[Site],
    layouts: Sequence[Layout],
    ids: Sequence[Sequence[str]],
    run: Run,
) -> list[Layout]:
    """Return each storey's layout followed by its new relays, as far as relays can help.

    Args:
        links: The building's link model.
        sites: Each storey's site, on whose standing cells the relays must be.
        layouts: Each storey's nodes.
        ids: The ids of the nodes with which each layout begins.
        run: This step is not charged to it, and stops only past its overtime.
    """
    error = links.site.plan.spec.tolerance
    layouts = _RelayPlanner(links, sites, layouts, ids, error, run).connect()
    nominal = [layout.as_deployed() for layout in layouts]
    if error and links.violations(nominal, ids):
        # Where no path is sure to survive the placement error, take one that holds without it.
        longer = _RelayPlanner(links, sites, nominal, ids, 0.0, run).connect()
        return [layout + more[len(layout) :] for layout, more in zip(layouts, longer)]
    return layouts


def needed_nodes(
    links: BuildingLinks, layouts: Sequence[Layout], ids: Sequence[Sequence[str]]
) -> list[Array]:
    """Mark the nodes that stay once the new relays that the network can spare are removed.

    A relay is new unless `ids` names it.
    """
    spec, starts = links.site.plan.spec, np.cumsum([0, *map(len, layouts)])
    keep = np.ones(starts[-1] + 1, bool)  # the base is last
    relays = [
        start + index
        for start, layout, named in zip(starts, layouts, ids)
        for index in np.flatnonzero(~layout.is_sensor).tolist()
        if index >= len(named)
    ]
    # A link that fails under placement error is still better than none.
    variants = (layouts, [layout.as_deployed() for layout in layouts]) if relays else ()
    graphs = [links.links(variant, ids).pairs for variant in variants]

    def violations() -> Array:
        numbers, nodes = np.cumsum(keep) - 1, int(keep.sum()) - 1
        left = (numbers[pairs[keep[pairs].all(axis=1)]] for pairs in graphs)
        return np.array([link_graph.network_violations(spec, nodes, pairs) for pairs in left])

    least = violations()
    for relay in reversed(relays):
        keep[relay] = False
        if ((without := violations()) <= least).all():
            least = without
        else:
            keep[relay] = True
    return np.split(keep[:-1], starts[1:-1])


class _RelayPlanner:
    """The graph's vertices are the nodes, the base, and then the candidate points."""

    def __init__(
        self,
        links: BuildingLinks,
        sites: Sequence[Site],
        layouts: Sequence[Layout],
        ids: Sequence[Sequence[str]],
        error: float,
        run: Run,
    ) -> None:
        self._links, self._sites, self._layouts, self._run = links, sites, list(layouts), run
        present, candidates = links.radios(layouts), candidate_relays(links, error)
        self._radios = Radios.joined([present, candidates])
        self._base, first = len(present.xy) - 1, len(present.xy)
        pairs = np.vstack(
            [
                links.links(layouts, ids).pairs.astype(np.int32),
                links.predicted_pairs(present, candidates) + np.array([0, first], np.int32),
                links.predicted_pairs(candidates) + np.int32(first),
            ]
        )
        shape = (len(self._radios.xy),) * 2
        one_way = sparse.csr_matrix((np.ones(len(pairs), bool), tuple(pairs.T)), shape)
        self._graph = one_way + one_way.T
        self._costs = (np.arange(shape[0]) >= first).astype(np.int32)
        for level, (site, layout) in enumerate(zip(sites, layouts)):
            rows = np.flatnonzero((self._radios.level == level) & (self._costs > 0))
            cells = links.to_cells(level, self._radios.xy[rows])
            self._costs[rows[~_has_room(site, layout, cells)]] = _BARRED

    def connect(self) -> list[Layout]:
        """Return the layouts with the relays for the spec's connectivity and limit on hops."""
        spec = self._links.site.plan.spec
        self._attach(spec.max_hops)
        tried: set[int] = set()
        while spec.connectivity == 2 and (cut_vertices := self._cut_vertices() - tried):
            tried |= cut_vertices
            for vertex in sorted(cut_vertices):
                self._attach(None, without=vertex)
            self._attach(spec.max_hops)  # the new relays are subject to the limit too
        return self._layouts

    def _cut_vertices(self) -> set[int]:
        nodes = np.flatnonzero(self._costs == 0)
        nodes = np.append(nodes[nodes != self._base], self._base)
        pairs = np.column_stack(sparse.triu(self._graph[nodes][:, nodes]).nonzero())
        return set(nodes[critical_nodes(len(nodes) - 1, pairs)].tolist())

    def _attach(self, max_hops: int | None, without: int | None = None) -> None:
        """Give every node a path to the base, if any relays can, as if one were not there."""
        while not self._run.past_overtime:
            costs = self._costs.copy()
            if without is not None:
                costs[without] = _BARRED
            needs, rounds = _cheapest_paths(self._graph, costs, self._base, max_hops)
            waiting = np.flatnonzero((costs == 0) & (needs > 0) & (needs < _UNREACHED))
            if not len(waiting):
                return
            # Under a limit, the path to the hardest node serves many others on its way.
            target = waiting[needs[waiting].argmax() if max_hops else needs[waiting].argmin()]
            for vertex in _path_to(target, rounds):
                if self._costs[vertex] and not self._place(vertex):
                    break
        self._run.note("time ran out before relays had joined the network")

    def _place(self, vertex: int) -> bool:
        """Make a candidate a relay if it has room and blocks no way, and otherwise bar it."""
        level = int(self._radios.level[vertex])
        site, layout = self._sites[level], self._layouts[level]
        xy = self._links.to_cells(level, self._radios.xy[vertex])
        fits = bool(_has_room(site, layout, xy)[0] and passage_stays_open(site, layout, xy)[0])
        self._costs[vertex] = 0 if fits else _BARRED
        if fits:
            type_index = site.types.index(relay_type(site))
            self._layouts[level] += Layout.at(xy, is_sensor=False, type_index=type_index)
        return fits


def _has_room(site: Site, layout: Layout, cells: Array) -> Array:
    is_apart = spatial.cKDTree(layout.xy).query(cells)[0] >= site.min_separation
    return is_apart & site.can_place_at(cells)


def _cheapest_paths(
    graph: sparse.csr_matrix, costs: Array, root: int, max_hops: int | None
) -> tuple[Array, list[_Round]]:
    """Find the least cost of a path from the root to each vertex, with at most so many hops."""
    best = np.full(len(costs), _UNREACHED, np.int32)
    best[root] = 0
    parent_of = np.zeros(len(costs), np.int32)
    frontier, rounds = np.array([root]), []
    for _ in range(max_hops) if max_hops else itertools.count():
        before, is_cheaper = best[frontier], np.zeros(len(costs), bool)
        for cost in np.unique(before):  # there are few, and each can be relaxed at once
            sources = frontier[before == cost]
            rows = graph[sources]
            improves = cost + costs[rows.indices] < best[rows.indices]
            reached = rows.indices[improves]
            parent_of[reached] = np.repeat(sources, np.diff(rows.indptr))[improves]
            best[reached], is_cheaper[reached] = cost + costs[reached], True
        if not len(frontier := np.flatnonzero(is_cheaper)):
            break
        rounds.append(_Round(frontier, parent_of[frontier]))
    return best, rounds


def _path_to(target: int, rounds: Sequence[_Round]) -> list[int]:
    """Return the vertices of the cheapest path that `_cheapest_paths` found, without the root."""
    path, vertex = [], target
    for vertices, parents in reversed(rounds):
        index = np.searchsorted(vertices, vertex)
        if index < len(vertices) and vertices[index] == vertex:
            path.append(vertex)
            vertex = int(parents[index])
    return path[::-1]
