"""Steiner-tree relays for any link model: join the parts by the paths with the fewest hops."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator

import numpy as np
from scipy import spatial

from netsynth_ros.compiled import kernel
from netsynth_ros.geometry.graph import critical_nodes, label_parts
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import ranges_left
from netsynth_ros.site import link_graph
from netsynth_ros.site.passage import open_places
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.verifier import crowded_pairs

_PLACES_PER_RANGE = 8
_PARENTS_TRIED = 12  # behind walls, the nearest node is often not one that links


def join(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals and the relays that make the network whole, as far as the site allows."""
    site, present = problem.site, problem.fixed + goals
    layout = _Joiner(site, present, run).joined()
    if site.error and link_graph.breaks(site, layout.on_target()):
        # Where no link is sure, one that holds on target is better than none.
        (careless := copy.copy(site)).error = 0.0
        layout = _Joiner(careless, layout, run).joined()
    return goals + layout[len(present) :]


class _Joiner:
    def __init__(self, site: Site, layout: Layout, run: Run) -> None:
        self.site, self.layout, self._run = site, layout, run
        self._pairs: Array | None = None
        self._places: dict[tuple[float, bool], spatial.cKDTree] = {}

    def joined(self) -> Layout:
        self.join_parts()
        tried: set[int] = set()
        while self.site.spec.connectivity == 2:
            critical = set(critical_nodes(len(self.layout), self.pairs())) - tried
            if not critical:
                break
            tried |= critical
            for node in sorted(critical):
                self.join_parts(without=node)
        return self.layout

    def pairs(self) -> Array:
        if self._pairs is None:
            self._pairs = link_graph.link_pairs(self.site, self.layout)
        return self._pairs

    def join_parts(self, without: int = -1) -> None:
        """Join what would be apart without one node, the smallest part first."""
        stranded: list[int] = []
        while True:
            xy, reach = link_graph.radios(self.site, self.layout)
            radios = np.column_stack([xy, reach, link_graph.errors(self.site, self.layout)])
            pairs = self.pairs()
            labels = label_parts(len(xy), pairs[(pairs != without).all(axis=1)])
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
            chain = self._cheapest_chain(radios[inside], radios[hopeful & ~inside])
            if chain is None:
                first = int(inside.argmax())
                stranded.append(first if first < len(self.layout) else -1)
            else:
                self.layout, self._pairs = self.layout + chain, None

    def _cheapest_chain(self, start: Array, end: Array) -> Layout | None:
        """For each range in stock, the fewest hops, made of the cheapest kinds that reach as far.

        Radios are rows of x, y, range and error.
        """
        ranges, costs = self.site.per_type("comm_radius"), self.site.per_type("cost")
        left = self.site.per_type("stock") - np.bincount(
            self.layout.type_index, minlength=len(costs)
        )
        chains = []
        for reach in np.unique(ranges[left >= 1])[::-1]:
            able = [kind for kind in np.argsort(costs, kind="stable") if ranges[kind] >= reach]
            if (path := self._path(start, end, reach)) is not None:
                kinds = np.repeat(able, np.clip(left[able], 0, len(path)).astype(int))[: len(path)]
                chains += [Layout.at(path, False, kinds)] if len(kinds) == len(path) else []
        return min(chains, key=lambda chain: costs[chain.type_index].sum(), default=None)

    def _path(self, start: Array, end: Array, reach: float) -> Array | None:
        start, end = (
            np.minimum(radios, (np.inf, np.inf, reach, np.inf)) for radios in (start, end)
        )
        for places in self._place_sets(min(start[:, 2].max(), end[:, 2].max())):
            path = self._fewest_hops(places, start, end, reach)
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
        self, places: spatial.cKDTree, start: Array, end: Array, reach: float
    ) -> Array | None:
        """Breadth first over the places, a ring of hops at a time."""
        unseen = np.ones(places.n, bool)
        nodes = spatial.cKDTree(self.layout.xy)
        rings: list[tuple[Array, Array]] = []
        front = start
        while len(front) and not self._run.past_overtime:
            low, high = front[:, :2].min(axis=0), front[:, :2].max(axis=0)
            box = places.query_ball_point(
                (low + high) / 2, (high - low).max() / 2 + reach, p=np.inf
            )
            near = np.sort(np.array(box, int))
            near = near[unseen[near]]
            near = near[nodes.query(places.data[near])[0] >= self.site.min_separation]
            parents = self._linked_to(
                places.data[near], front, self.site.min_separation * bool(rings)
            )
            unseen[near[parents >= 0]] = False
            linked = np.flatnonzero(parents >= 0)
            parents[linked[~open_places(self.site, self.layout, places.data[near[linked]])]] = -1
            ring = near[parents >= 0]
            rings.append((places.data[ring], parents[parents >= 0]))
            arrivals = np.flatnonzero(self._linked_to(rings[-1][0], end, 0.0) >= 0)
            if len(arrivals):
                return self._trace(rings, arrivals)
            front = np.column_stack(
                [rings[-1][0], np.tile((reach, self.site.error), (len(ring), 1))]
            )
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

    def _linked_to(self, points: Array, radios: Array, apart: float) -> Array:
        """For each point, one of the radios at least `apart` away that links to it, or -1."""
        xy, reach, error = radios[:, :2], radios[:, 2], radios[:, 3]
        found = np.full(len(points), -1)
        attenuation_map = self.site.link_model.attenuation_map
        plain = not (len(attenuation_map.walls) or np.ptp(radios[:, 2:], axis=0).any() or apart)
        ranks = list(range(1, 2 if plain else min(_PARENTS_TRIED, len(xy)) + 1))
        distances, nearest = spatial.cKDTree(xy).query(
            points, ranks, distance_upper_bound=reach.max() + EPS
        )
        for distance, other in zip(distances.T, nearest.T):
            open_ = np.flatnonzero((found < 0) & (other < len(xy)) & (distance >= apart))
            to = other[open_]
            linked = (
                ranges_left(
                    attenuation_map, points[open_], xy[to], reach[to], self.site.error, error[to]
                )
                >= 0
            )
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
