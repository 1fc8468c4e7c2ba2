"""Steiner-tree relays for any link model: join the parts by the paths with the fewest hops."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import spatial

from netsynth_ros.compiled import kernel
from netsynth_ros.geometry import links
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.geometry.site import Site
from netsynth_ros.geometry.verifier import crowded_pairs
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run

_PLACES_PER_RANGE = 8
_PARENTS_TRIED = 12  # behind walls, the nearest node is often not one that links


def join(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals and the relays that make the network whole, as far as the site allows."""
    site, present = problem.site, problem.fixed + goals
    joiner = _Joiner(site, present, run)
    joiner.join_parts()
    tried: set[int] = set()
    while site.spec.connectivity == 2:
        critical = set(links.critical_nodes(len(joiner.layout), joiner.pairs())) - tried
        if not critical:
            break
        tried |= critical
        for node in sorted(critical):
            joiner.join_parts(without=node)
    return goals + joiner.layout[len(present) :]


class _Joiner:
    def __init__(self, site: Site, layout: Layout, run: Run) -> None:
        self.site, self.layout, self._run = site, layout, run
        self._pairs: Array | None = None
        self._places: dict[tuple[float, bool], spatial.cKDTree] = {}

    def pairs(self) -> Array:
        if self._pairs is None:
            self._pairs = links.link_pairs(self.site, self.layout)
        return self._pairs

    def join_parts(self, without: int = -1) -> None:
        """Join what would be apart without one node, the smallest part first."""
        stranded: list[int] = []
        while (kind := self._relay_kind()) is not None:
            xy, reach = links.radios(self.site, self.layout)
            pairs = self.pairs()
            labels = links.label_parts(len(xy), pairs[(pairs != without).all(axis=1)])
            alive = np.arange(len(xy)) != without
            # Vertices are counted from the front, as the base's number moves up with each relay.
            hopeful = alive & ~np.isin(labels, labels[stranded])
            parts, sizes = np.unique(labels[hopeful], return_counts=True)
            if len(parts) <= 1:
                return
            if self._run.past_overtime:
                self._run.note("time ran out before relays had joined the network")
                return
            inside = labels == parts[sizes.argmin()]
            path = self._path(xy, reach, inside, hopeful & ~inside, kind)
            if path is None or len(path) > self._stock_left()[kind]:
                first = int(inside.argmax())
                stranded.append(first if first < len(self.layout) else -1)
            else:
                self.layout += Layout.at(path, senses=False, kind=kind)
                self._pairs = None

    def _stock_left(self) -> Array:
        used = np.bincount(self.layout.kind, minlength=len(self.site.kinds))
        return self.site.per_kind("stock") - used

    def _relay_kind(self) -> int | None:
        """The kind in stock with the longest range, and of those the cheapest."""
        kinds = self.site.kinds
        in_stock = np.flatnonzero(self._stock_left() >= 1).tolist()
        return max(in_stock, key=lambda i: (kinds[i].comm_radius, -kinds[i].cost), default=None)

    def _path(self, xy: Array, reach: Array, start: Array, end: Array, kind: int) -> Array | None:
        relay_reach = self.site.kinds[kind].comm_radius
        reach = np.minimum(reach, relay_reach)
        for places in self._place_sets(min(reach[start].max(), reach[end].max())):
            path = self._fewest_hops(
                places, (xy[start], reach[start]), (xy[end], reach[end]), relay_reach
            )
            if path is not None and not len(crowded_pairs(self.site, path)):
                return path
        return None

    def _place_sets(self, reach: float) -> Iterator[spatial.cKDTree]:
        """A coarse set of places, then a finer one with the rim, from which gaps are crossed."""
        for fine in (False, True):
            pitch = 2.0 ** math.floor(math.log2(max(reach / _PLACES_PER_RANGE / (1 + fine), 0.25)))
            if (pitch, fine) not in self._places:
                points = _places(self.site.standing, pitch, fine)
                self._places[pitch, fine] = spatial.cKDTree(points, balanced_tree=False)
            yield self._places[pitch, fine]

    def _fewest_hops(
        self,
        places: spatial.cKDTree,
        start: tuple[Array, Array],
        end: tuple[Array, Array],
        reach: float,
    ) -> Array | None:
        """Breadth first over the places, a ring of hops at a time."""
        unseen = np.ones(places.n, bool)
        nodes = spatial.cKDTree(self.layout.xy)
        rings: list[tuple[Array, Array]] = []
        front = start
        while len(front[0]) and not self._run.past_overtime:
            low, high = front[0].min(axis=0), front[0].max(axis=0)
            box = places.query_ball_point(
                (low + high) / 2, (high - low).max() / 2 + reach, p=np.inf
            )
            near = np.sort(np.array(box, int))
            near = near[unseen[near]]
            near = near[nodes.query(places.data[near])[0] >= self.site.min_separation]
            parents = self._linked_to(
                places.data[near], front, self.site.min_separation * bool(rings)
            )
            ring = near[parents >= 0]
            unseen[ring] = False
            rings.append((places.data[ring], parents[parents >= 0]))
            arrivals = np.flatnonzero(self._linked_to(rings[-1][0], end, 0.0) >= 0)
            if len(arrivals):
                return self._trace(rings, arrivals)
            front = rings[-1][0], np.full(len(ring), reach)
        return None

    @staticmethod
    def _trace(rings: list[tuple[Array, Array]], arrivals: Array) -> Array:
        """The path back from the most central arrival, which has the most room on both sides."""
        points = rings[-1][0][arrivals]
        index = arrivals[np.hypot(*(points - points.mean(axis=0)).T).argmin()]
        path = []
        for points, parents in reversed(rings):
            path.append(points[index])
            index = parents[index]
        return np.array(path[::-1])

    def _linked_to(self, points: Array, radios: tuple[Array, Array], apart: float) -> Array:
        """For each point, one of the radios at least `apart` away that links to it, or -1."""
        xy, reach = radios
        found = np.full(len(points), -1)
        plain = self.site.spec.radio == "disk" and reach.min() == reach.max() and not apart
        ranks = list(range(1, 2 if plain else min(_PARENTS_TRIED, len(xy)) + 1))
        distances, nearest = spatial.cKDTree(xy).query(
            points, ranks, distance_upper_bound=reach.max() + EPS
        )
        for distance, other in zip(distances.T, nearest.T):
            open_ = np.flatnonzero((found < 0) & (other < len(xy)) & (distance >= apart))
            to = other[open_]
            linked = links.link_ranges(self.site, points[open_], xy[to], reach[to]) >= 0
            found[open_[linked]] = to[linked]
        return found


@kernel
def _places(standing: Array, pitch: float, with_rim: bool) -> Array:
    """Points on standing cells: about one per square of side `pitch`, and the rim's corners."""
    height, width = standing.shape
    block, per_cell = max(int(pitch), 1), max(int(1 / pitch), 1)
    taken = np.zeros((height // block + 1, width // block + 1), np.bool_)
    points = []
    for row in range(height + 1):
        for column in range(width + 1):
            around = standing[max(row - 1, 0) : row + 1, max(column - 1, 0) : column + 1].sum()
            if around and (not taken[row // block, column // block] or (with_rim and around < 4)):
                taken[row // block, column // block] = True
                points.append((float(column), float(row)))
            if per_cell > 1 and row < height and column < width and standing[row, column]:
                for inner in range(1, per_cell * per_cell):
                    j, i = divmod(inner, per_cell)
                    points.append((column + i * pitch, row + j * pitch))
    result = np.empty((len(points), 2))
    for index, (x, y) in enumerate(points):
        result[index, 0], result[index, 1] = x, y
    return result
