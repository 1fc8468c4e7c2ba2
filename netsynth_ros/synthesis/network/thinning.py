"""Take nodes out of a whole network without splitting it, or adding hops beyond the limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsynth_ros.geometry.graph import critical_nodes
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph
from netsynth_ros.site.building_links import BuildingLinks, NodeIds
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class ThinningParameters:
    """How the floor that a node is worth is estimated."""

    samples_per_radius: int = 10
    # A cell that too few sensors see is worth this times the square of their share of `k`.
    partial_credit: float = 0.5
    spare_credit: float = 0.02  # the worth of each sensor beyond `k`, which breaks ties


THINNING = ThinningParameters()


class Thinning:
    """The network of some layouts, from which nodes are removed one by one.

    Masks have an entry for each node, storey by storey.
    """

    def __init__(self, links: BuildingLinks, layouts: Sequence[Layout], ids: NodeIds) -> None:
        self._links, self._layouts = links, layouts
        self._nodes = sum(layouts, Layout.at())
        # A link that fails under placement error is still better than none.
        variants = layouts, [layout.as_deployed() for layout in layouts]
        self._graphs = [links.links(variant, ids).pairs for variant in variants]
        self._stays = np.ones(len(self._nodes) + 1, bool)  # the base is last
        self._violations = self._count_violations()

    @property
    def survivors(self) -> list[Array]:
        """For each storey, a mask of the nodes that remain."""
        return np.split(self._stays[:-1], np.cumsum([len(own) for own in self._layouts])[:-1])

    def remove_spare_relays(self, removable: Array) -> None:
        """Remove those of the marked relays that the network can do without, the latest first."""
        for node in np.flatnonzero(removable & ~self._nodes.is_sensor)[::-1]:
            self._try_to_remove(node)

    def keep_to_supply(self, removable: Array) -> None:
        """Remove marked nodes until the budget and the stock allow the rest.

        Each time, that is the node on which the least floor depends, on whichever storey it is.
        """
        if not (removable & self._in_excess()).any():
            return
        k = self._links.spec.k
        seen, areas = zip(*map(_seen_samples, self._links.sites, self._layouts))
        sight, area = sparse.block_diag(seen, "csr"), np.concatenate(areas)
        counts = np.arange(len(self._nodes) + 1)
        partial = THINNING.partial_credit * (counts / k) ** 2
        worth = np.where(counts < k, partial, 1 + THINNING.spare_credit * np.sqrt(abs(counts - k)))
        loss_by_count = np.diff(worth, prepend=0)
        while len(excess := np.flatnonzero(removable & self._in_excess())):
            count = (sight.T @ self._stays[:-1].astype(float)).astype(int)
            losses = sight @ (area * loss_by_count[count])
            losses[self._cut_vertices()] = np.inf
            order = excess[np.argsort(losses[excess], kind="stable")]
            if not any(map(self._try_to_remove, order)):
                self._stays[order[0]] = False  # the supply is a harder limit than the network
                self._violations = self._count_violations()

    def _in_excess(self) -> Array:
        """Mark the remaining nodes of which there are too many."""
        stays, types = self._stays[:-1], self._nodes.type_index
        stock = self._links.sites[0].per_type("stock")
        is_over = (np.bincount(types[stays], minlength=len(stock)) > stock)[types]
        return stays & (
            is_over if is_over[stays].any() else stays.sum() > (self._links.spec.budget or np.inf)
        )

    def _try_to_remove(self, node: int) -> bool:
        self._stays[node] = False
        violations = self._count_violations()
        if is_spare := bool((violations <= self._violations).all()):
            self._violations = violations
        self._stays[node] = not is_spare
        return is_spare

    def _remaining(self, pairs: Array) -> Array:
        return pairs[self._stays[pairs].all(axis=1)]

    def _cut_vertices(self) -> list[int]:
        return critical_nodes(len(self._nodes), self._remaining(self._graphs[0]))

    def _count_violations(self) -> Array:
        numbers, nodes = np.cumsum(self._stays) - 1, int(self._stays.sum()) - 1
        graphs = (numbers[self._remaining(pairs)] for pairs in self._graphs)
        return np.array([link_graph.network_violations(self._links.spec, nodes, g) for g in graphs])


def _seen_samples(site: Site, layout: Layout) -> tuple[sparse.csr_matrix, Array]:
    """Return a matrix of the nodes by the sample floor cells that they see, and each one's m²."""
    stride = max(int(site.max_sensing_radius / THINNING.samples_per_radius), 1)
    floor = site.floor[::stride, ::stride]
    number = np.cumsum(floor).reshape(floor.shape) - 1
    rows = []
    for xy, type_index, yaw, senses in zip(
        layout.xy, layout.type_index, layout.yaw, layout.is_sensor
    ):
        runs = site.viewshed(xy[0], xy[1], type_index, yaw) if senses else np.empty((0, 3), int)
        on_lattice = -(-runs[runs[:, 0] % stride == 0] // stride)
        seen = [number[r, a:b][floor[r, a:b]] for r, a, b in on_lattice.tolist()]
        rows.append(np.concatenate([np.empty(0, int), *seen]))
    starts, columns = np.cumsum([0, *map(len, rows)]), np.concatenate([np.empty(0, int), *rows])
    samples = int(floor.sum())
    matrix = sparse.csr_matrix((np.ones(len(columns)), columns, starts), (len(layout), samples))
    return matrix, np.full(samples, (stride * site.grid.resolution) ** 2)
