"""The radio network of a building: each storey's own links, and those through its slabs.

A link between storeys has its length in three dimensions. Each slab on its way multiplies its
range by a factor, as a wall does, and so does each wall of the storeys that it passes through.
Lengths are in metres, and positions in the building's frame.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import STAIRWELL_RADIUS
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Measurement, Node
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio.attenuation import remaining_ranges
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site import link_graph
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.placement_trials import TRIAL_COUNT, sample_placements

_EPS = 1e-7  # metres; lets two radios link at exactly their range
_CHUNK = 200_000  # pairs that are tested at once, to bound the memory
# Where only missing links have been measured through a slab, new ones must be this many dB
# stronger than the strongest of those was predicted to be.
_EXTRA_MARGIN = 3.0
_SLAB, _STAIRWELL = 0, 1  # the two ways by which a link can get to another storey


class Radios(NamedTuple):
    """Radios as parallel arrays.

    Attributes:
        level: The index of each one's storey.
        xy: Its position.
        comm_range: Its range in the open, with the spec's link margin taken off.
        error: How far from `xy` it may be placed.
    """

    level: Array
    xy: Array
    comm_range: Array
    error: Array

    def take(self, rows: Array) -> Radios:
        """Return those that a mask or an array of indices selects."""
        return Radios(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: Sequence[Radios]) -> Radios:
        """Concatenate several."""
        return cls(*map(np.concatenate, zip(*parts)))


class Links(NamedTuple):
    """Links as parallel arrays: their (n, 2) vertices, lengths, and margins in dB."""

    pairs: Array
    lengths: Array
    margins: Array


class BuildingLinks:
    """The link model of a building.

    Most methods take a layout for each storey, and the `ids` of the nodes with which each begins.
    Any further nodes are new goals. The vertices of the graph are the nodes of all layouts in
    order, and then the base.

    Attributes:
        measured: The measurements that hold, between radios on different storeys.
        missing: Those of them that the model would link, and that do not work.
    """

    def __init__(self, site: BuildingSite) -> None:
        self.site, self._spec = site, site.plan.spec
        self._storeys = site.building.storeys
        self._path_loss = PathLossModel.from_spec(self._spec)
        storey_of = {n.id: n.storey for n in site.plan.nodes if n.state == "deployed"}
        storey_of[BASE_ID] = self._spec.base_storey or ""
        self.measured = [
            link
            for link in site.plan.current_measurements
            if {link.a, link.b} <= storey_of.keys() and storey_of[link.a] != storey_of[link.b]
        ]
        factor = {"disk": 1.0, "line_of_sight": 0.0}.get(
            self._spec.radio, self._path_loss.range_factor(self._spec.storey_loss)
        )
        # The share of its range that a link keeps through the slab above each storey.
        self._slab_factors = np.full(len(self._storeys), factor)
        # A further factor on links that are not measured, for each way up and each slab.
        self._derating = np.ones((2, len(self._storeys)))
        self.missing: list[Measurement] = []
        if self.measured:
            self._derate()

    def radios(self, layouts: Sequence[Layout]) -> Radios:
        """Return the radio of each vertex."""
        parts, bases = [], []
        for level, (site, layout) in enumerate(zip(self.site.sites, layouts)):
            cells, ranges = link_graph.positions_and_ranges(site, layout)
            errors, metres = link_graph.placement_errors(site, layout), site.grid.resolution
            xy = self.to_building(level, cells)
            radios = Radios(np.full(len(xy), level), xy, ranges * metres, errors * metres)
            parts.append(radios.take(np.arange(len(layout))))
            bases.append(radios.take(np.arange(len(layout), len(xy))))
        return Radios.joined(parts + bases)

    def positions(self, radios: Radios) -> Array:
        """Return the x, y and z of each radio."""
        elevations = np.array([storey.elevation for storey in self._storeys])
        return np.column_stack([radios.xy, elevations[radios.level]])

    def works(self, link: Measurement) -> bool:
        """Return whether a measured link works, with the margin that the spec asks for."""
        return link.works and self._margin(link) >= self._spec.link_margin

    def to_building(self, level: int, cells: Array) -> Array:
        """Convert points from cells of a storey's site to the building's frame."""
        return self._storeys[level].to_building(self.site.sites[level].grid.to_world(cells))

    def to_cells(self, level: int, xy: Array) -> Array:
        """Convert points from the building's frame to cells of a storey's site."""
        return self.site.sites[level].grid.to_cells(self._storeys[level].from_building(xy))

    def links(self, layouts: Sequence[Layout], ids: Sequence[Sequence[str]]) -> Links:
        """Return the links that hold wherever within the placement error the goals end up."""
        radios, starts = self.radios(layouts), np.cumsum([0, *map(len, layouts)])
        parts = []
        for site, layout, start in zip(self.site.sites, layouts, starts):
            pairs, margins = link_graph.links_with_margins(site, layout)
            pairs = np.append(start + np.arange(len(layout)), starts[-1])[pairs]
            lengths = np.hypot(*(radios.xy[pairs[:, 0]] - radios.xy[pairs[:, 1]]).T)
            parts.append(Links(pairs, lengths, margins))
        vertex_of = {name: s + n for s, names in zip(starts, ids) for n, name in enumerate(names)}
        if len(layouts) > 1:
            parts.append(self._between_storeys(radios, vertex_of | {BASE_ID: starts[-1]}))
        return Links(*map(np.concatenate, zip(*parts)))

    def links_between(self, nodes: Sequence[Node], with_error: bool) -> Links:
        """Return the sorted links of some of the plan's nodes, which are the vertices in order.

        Without `with_error`, each goal is taken to be placed exactly.
        """
        layouts, ids, vertices = self.split(nodes)
        found = self.links(layouts if with_error else [x.as_deployed() for x in layouts], ids)
        pairs = np.sort(vertices[found.pairs])
        rows = np.argsort(pairs @ (len(vertices), 1))
        return Links(pairs[rows], found.lengths[rows], found.margins[rows])

    def split(self, nodes: Sequence[Node]) -> tuple[list[Layout], list[list[str]], Array]:
        """Return each storey's layout and ids, and for each vertex its index in `nodes`."""
        rows = [[n for n, node in enumerate(nodes) if node.storey == s.name] for s in self._storeys]
        layouts = [s.layout_of(nodes[n] for n in own) for s, own in zip(self.site.sites, rows)]
        ids = [[nodes[n].id for n in own] for own in rows]
        return layouts, ids, np.array([*itertools.chain(*rows), len(nodes)])

    def violations(self, layouts: Sequence[Layout], ids: Sequence[Sequence[str]]) -> int:
        """Score how far those links are from the spec's rules; 0 means that they meet them."""
        nodes = sum(map(len, layouts))
        return link_graph.network_violations(self._spec, nodes, self.links(layouts, ids).pairs)

    def holds_in_trials(self, layouts: Sequence[Layout], ids: Sequence[Sequence[str]]) -> Array:
        """Return whether the network holds in each trial of placement error, for each storey.

        A goal's errors are seeded by its x and y, so goals straight above each other would always
        err alike. Each storey therefore takes its samples in another order. Row n of the result is
        in the order of the samples of level n.
        """
        holds = not self.violations(layouts, ids)
        if holds or not self._spec.tolerance:
            return np.full((len(layouts), TRIAL_COUNT), holds)
        samples = [
            np.roll(sample_placements(site, layout, site.placement_error, TRIAL_COUNT), level, 0)
            for level, (site, layout) in enumerate(zip(self.site.sites, layouts))
        ]
        trials = (
            [layout.as_deployed().shifted(xy - layout.xy) for layout, xy in zip(layouts, trial)]
            for trial in zip(*samples)
        )
        results = [not self.violations(trial, ids) for trial in trials]
        return np.array([np.roll(results, -level) for level in range(len(layouts))])

    def predicted_pairs(self, a: Radios, b: Radios | None = None) -> Array:
        """Return the (n, 2) indices of the radios of `a` and of `b` that link, by the model alone.

        With no `b`, these are the pairs within `a`, each once.
        """
        found = [pairs for pairs, _, _ in self._predicted(a, b, same_storey=True)]
        return np.vstack([np.empty((0, 2), np.int32), *found])

    def holds(self, a: Radios, b: Radios) -> Array:
        """Return whether each radio of `a` links to that of `b`. Each side is on one storey."""
        return self._effective_ranges(a, b)[0] >= 0

    def horizontal_range(self, lower: int, upper: int, comm_range: float) -> float:
        """Return how far apart, seen from above, radios on two storeys can link; -1 if not at all.

        This leaves the open stairwells aside.
        """
        left = comm_range * self._slab_factors[lower:upper].prod() + _EPS
        height = self._storeys[upper].elevation - self._storeys[lower].elevation
        return math.sqrt(left**2 - height**2) if left >= height else -1.0

    def stairwells(self, lower: int, upper: int) -> list[tuple[Array, Array]]:
        """Return the lower and the upper stop of each open stairwell between two storeys."""
        building, names = self.site.building, (self._storeys[lower].name, self._storeys[upper].name)
        return [
            (building.position(low)[:2], building.position(high)[:2])
            for low, high in building.stairwells()
            if (low.storey, high.storey) == names
        ]

    def _between_storeys(self, radios: Radios, vertex_of: dict[str, int]) -> Links:
        known = [link for link in self.measured if link.a in vertex_of and link.b in vertex_of]
        pairs = np.array([(vertex_of[k.a], vertex_of[k.b]) for k in known], int).reshape(-1, 2)
        margins = np.array([self._margin(k) if self.works(k) else -math.inf for k in known], float)
        # np.unique keeps the first row of each pair, so measurements override the model.
        parts = [Links(np.sort(pairs), self._lengths(radios, pairs), margins)]
        for pairs, ranges, lengths in self._predicted(radios, None, same_storey=False):
            margins = self.site.sites[0].link_model.margins_of(ranges, lengths)
            parts.append(Links(np.sort(pairs), lengths, margins))
        links = Links(*map(np.concatenate, zip(*parts)))
        rows = np.unique(links.pairs @ (len(radios.xy), 1), return_index=True)[1]
        rows = rows[np.isfinite(links.margins[rows])]
        return Links(*(column[rows] for column in links))

    def _margin(self, link: Measurement) -> float:
        return self._spec.link_margin if link.margin is None else link.margin

    def _lengths(self, radios: Radios, pairs: Array) -> Array:
        xyz = self.positions(radios)
        return np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)

    def _predicted(
        self, a: Radios, b: Radios | None, same_storey: bool
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of the pairs that link, with their remaining ranges and their lengths."""
        other = b or a
        for level_a, level_b in itertools.product(np.unique(a.level), np.unique(other.level)):
            if (b is None and level_a > level_b) or (level_a == level_b and not same_storey):
                continue
            pairs = self._near_pairs(a, level_a, other, level_b)
            if b is None and level_a == level_b:
                pairs = pairs[pairs[:, 0] < pairs[:, 1]]
            for start in range(0, len(pairs), _CHUNK):
                batch = pairs[start : start + _CHUNK]
                ends = a.take(batch[:, 0]), other.take(batch[:, 1])
                ranges, lengths = self._effective_ranges(*ends)
                yield batch[ranges >= 0], ranges[ranges >= 0], lengths[ranges >= 0]

    def _near_pairs(self, a: Radios, level_a: int, b: Radios, level_b: int) -> Array:
        """Return the pairs of radios on two storeys that are near enough to be worth a test."""
        rows_a, rows_b = np.flatnonzero(a.level == level_a), np.flatnonzero(b.level == level_b)
        lower, upper = sorted((level_a, level_b))
        longest = min(a.comm_range[rows_a].max(), b.comm_range[rows_b].max())
        searches = [(rows_a, rows_b, self.horizontal_range(lower, upper, longest))]
        for stops in self.stairwells(lower, upper):
            stop_a, stop_b = stops if level_a == lower else stops[::-1]
            near_a, near_b = (
                rows_a[_is_near(a, stop_a)[rows_a]],
                rows_b[_is_near(b, stop_b)[rows_b]],
            )
            searches.append((near_a, near_b, longest))
        found = [np.empty((0, 2), np.int32)]
        for near_a, near_b, radius in searches:
            if radius >= 0:
                trees = spatial.cKDTree(a.xy[near_a]), spatial.cKDTree(b.xy[near_b])
                hits = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
                found.append(
                    np.column_stack([near_a[hits["i"]], near_b[hits["j"]]]).astype(np.int32)
                )
        return np.unique(np.vstack(found), axis=0) if len(searches) > 1 else found[-1]

    def _effective_ranges(self, a: Radios, b: Radios) -> tuple[Array, Array]:
        """Return each link's range after all losses, or -1 if it does not hold, and its length."""
        if not len(a.level):
            return np.empty(0), np.empty(0)
        lower, upper = sorted((int(a.level[0]), int(b.level[0])))
        across = np.hypot(*(a.xy - b.xy).T)
        if lower == upper:
            open_ranges = np.minimum(a.comm_range, b.comm_range)
            return self._through_walls(lower, a.xy, b.xy, open_ranges, a.error, b.error), across
        derating = self._derating[:, lower:upper].prod(axis=1, keepdims=True)
        ranges = (self._ranges_by_way(a, b) * derating).max(axis=0)
        height = self._storeys[upper].elevation - self._storeys[lower].elevation
        holds = np.hypot(across + a.error + b.error, height) <= ranges + _EPS
        return np.where(holds, ranges, -1.0), np.hypot(across, height)

    def _ranges_by_way(self, a: Radios, b: Radios) -> Array:
        """Return the ranges of links between two storeys, in the rows _SLAB and _STAIRWELL."""
        if a.level[0] > b.level[0]:
            a, b = b, a
        lower, upper = int(a.level[0]), int(b.level[0])
        open_ranges = np.minimum(a.comm_range, b.comm_range)
        ranges = np.zeros((2, len(open_ranges)))
        ranges[_SLAB] = open_ranges * self._slab_factors[lower:upper].prod()
        # Radios lie on the floor, so a link rises through every storey but its upper end's.
        heights = np.array([storey.elevation for storey in self._storeys[lower : upper + 1]])
        shares = (heights - heights[0]) / (heights[-1] - heights[0])
        for level, (first, last) in enumerate(itertools.pairwise(shares), lower):
            start, end = (a.xy + share * (b.xy - a.xy) for share in (first, last))
            ranges[_SLAB] = self._through_walls(level, start, end, ranges[_SLAB], 0.0, 0.0)
        for low, high in self.stairwells(lower, upper):
            np.copyto(ranges[_STAIRWELL], open_ranges, where=_is_near(a, low) & _is_near(b, high))
        return ranges

    def _through_walls(
        self,
        level: int,
        a: Array,
        b: Array,
        ranges: Array,
        error_a: Array | float,
        error_b: Array | float,
    ) -> Array:
        """Return what a storey's walls leave of each range, or a negative number if too little."""
        site = self.site.sites[level]
        metres, ends = site.grid.resolution, (self.to_cells(level, a), self.to_cells(level, b))
        errors = error_a / metres, error_b / metres
        attenuation_map = site.link_model.attenuation_map
        return remaining_ranges(attenuation_map, *ends, ranges / metres, *errors) * metres

    def _derate(self) -> None:
        """Distrust each slab or stairwell through which no measured link has worked.

        Otherwise every repair would send further relays to try a link that is no better.
        """
        layouts, ids, _ = self.split([n for n in self.site.plan.nodes if n.state == "deployed"])
        radios = self.radios(layouts)
        vertex_of = {name: np.array([n]) for n, name in enumerate(itertools.chain(*ids, [BASE_ID]))}
        works = np.zeros(self._derating.shape, bool)
        for link in self.measured:
            a, b = radios.take(vertex_of[link.a]), radios.take(vertex_of[link.b])
            slabs = slice(*sorted((a.level[0], b.level[0])))
            ranges, length = self._ranges_by_way(a, b)[:, 0], self._effective_ranges(a, b)[1][0]
            if self.works(link):
                works[_STAIRWELL if ranges[_STAIRWELL] else _SLAB, slabs] = True
            elif len(ways := np.flatnonzero(length <= ranges + _EPS)):
                self.missing.append(link)
                factors = length / ranges[ways, None] * self._path_loss.range_factor(_EXTRA_MARGIN)
                shared = factors ** (1 / (slabs.stop - slabs.start))
                self._derating[ways, slabs] = np.minimum(self._derating[ways, slabs], shared)
        self._derating[works] = 1.0


def _is_near(radios: Radios, stop: Array) -> Array:
    """Mark the radios that are in the stairwell at a stop, wherever they are placed."""
    return np.hypot(*(radios.xy - stop).T) + radios.error <= STAIRWELL_RADIUS + _EPS
