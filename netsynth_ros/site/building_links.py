"""The radio network of a building: each storey's own links, and those through its slabs.

A link between storeys has its length in three dimensions. Each slab on its way multiplies its
range by a factor, as a wall does, and so does each wall of the storeys that it passes through.
Lengths are in metres, and positions in the building's frame.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.building import STAIRWELL_RADIUS, Building
from netsynth_ros.model.grid import Array
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.model.plan import Measurement, Node, Plan
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.radio.attenuation import remaining_ranges
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site import link_graph
from netsynth_ros.site.placement_trials import TRIAL_COUNT, sample_placements
from netsynth_ros.site.radios import Links, Radios
from netsynth_ros.site.site import Site

NodeIds = Sequence[
    Sequence[str]
]  # for each storey, the ids of the nodes that its layout begins with

_EPS = 1e-7  # metres; lets two radios link at exactly their range
_NEAREST_TRIED = 12  # radios to test for a link to a point; behind walls the nearest often fails
# Where only missing links have been measured through a slab, new ones must be this many dB
# stronger than the strongest of those was predicted to be.
_EXTRA_MARGIN = 3.0
_SLAB, _STAIRWELL = 0, 1  # the two ways by which a link can get to another storey


class BuildingLinks:
    """The link model of a building, or of a single map as a building of one storey.

    Most methods take a layout for each storey, and the `ids` of the nodes with which each begins.
    Any further nodes are new goals. The vertices of the graph are the nodes of all layouts in
    order, and then the base if there is one.

    Attributes:
        building: The building.
        spec: The spec of the whole plan.
        sites: Each storey's site.
        measured: The measurements that hold, between radios on different storeys.
        missing: Those of them that the model would link, and that do not work.
    """

    def __init__(self, building: Building, plan: Plan, sites: Sequence[Site]) -> None:
        self.building, self.spec, self.sites = building, plan.spec, sites
        self._plan, self._storeys = plan, building.storeys
        self._path_loss = PathLossModel.from_spec(self.spec)
        storey_of = {n.id: n.storey for n in plan.nodes if n.state == "deployed"}
        storey_of[BASE_ID] = self.spec.base_storey or ""
        self.measured = [
            link
            for link in plan.current_measurements
            if {link.a, link.b} <= storey_of.keys() and storey_of[link.a] != storey_of[link.b]
        ]
        factor = {"disk": 1.0, "line_of_sight": 0.0}.get(
            self.spec.radio, self._path_loss.range_factor(self.spec.storey_loss)
        )
        # The share of its range that a link keeps through the slab above each storey.
        self._slab_factors = np.full(len(self._storeys), factor)
        # A further factor on links that are not measured, for each way up and each slab.
        self._derating = np.ones((2, len(self._storeys)))
        self.missing: list[Measurement] = []
        if self.measured:
            self._derate()

    @classmethod
    def of_site(cls, site: Site) -> BuildingLinks:
        """Return the link model of one map, or of one storey by itself."""
        return cls(Building.of(site.grid), Plan(spec=site.spec), [site])

    def with_error(self, share: float) -> BuildingLinks:
        """Return the model for goals that land within this share of the spec's tolerance."""
        sites = list(map(copy.copy, self.sites))
        for site in sites:
            site.placement_error *= share
        return BuildingLinks(self.building, self._plan, sites)

    def with_ample_stock(self) -> BuildingLinks:
        """Return the model for a supply in which no type that was ever in stock runs out."""
        stock = np.where(self.sites[0].per_type("stock") > 0, MAX_NODES, 0)
        sites = [site.with_supply(self.spec.budget, stock) for site in self.sites]
        return BuildingLinks(self.building, self._plan, sites)

    @property
    def is_one_storeys_own(self) -> bool:
        """Whether the network has no rule that the site of a single storey does not know."""
        return len(self.sites) == 1 and not self.spec.max_hops

    @property
    def longest_range(self) -> float:
        """The longest link that the model allows between any two types of node."""
        return max(self.ranges_of_type(index).max() for index in range(len(self.sites[0].types)))

    def ranges_of_type(self, type_index: int) -> Array:
        """Return a node type's range in the open on each storey, with the link margin taken off."""
        return np.array([s.types[type_index].comm_radius * s.grid.resolution for s in self.sites])

    def radios(self, layouts: Sequence[Layout]) -> Radios:
        """Return the radio of each vertex."""
        parts, bases = [], []
        for level, (site, layout) in enumerate(zip(self.sites, layouts)):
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
        return link.works and self._margin(link) >= self.spec.link_margin

    def to_building(self, level: int, cells: Array) -> Array:
        """Convert points from cells of a storey's site to the building's frame."""
        return self._storeys[level].to_building(self.sites[level].grid.to_world(cells))

    def to_cells(self, level: int, xy: Array) -> Array:
        """Convert points from the building's frame to cells of a storey's site."""
        return self.sites[level].grid.to_cells(self._storeys[level].from_building(xy))

    def links(self, layouts: Sequence[Layout], ids: NodeIds) -> Links:
        """Return the links that hold wherever within the placement error the goals end up."""
        radios, starts = self.radios(layouts), np.cumsum([0, *map(len, layouts)])
        parts = []
        for site, layout, start in zip(self.sites, layouts, starts):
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
        if len(layouts) == 1:  # its links are in order already
            return found
        pairs = np.sort(vertices[found.pairs])
        rows = np.argsort(pairs @ (len(vertices), 1))
        return Links(pairs[rows], found.lengths[rows], found.margins[rows])

    def split(self, nodes: Sequence[Node]) -> tuple[list[Layout], list[list[str]], Array]:
        """Return each storey's layout and ids, and for each vertex its index in `nodes`."""
        rows = [[n for n, node in enumerate(nodes) if node.storey == s.name] for s in self._storeys]
        layouts = [s.layout_of(nodes[n] for n in own) for s, own in zip(self.sites, rows)]
        ids = [[nodes[n].id for n in own] for own in rows]
        base = [len(nodes)] if self.spec.base else []
        return layouts, ids, np.array([*itertools.chain(*rows), *base], int)

    def violations(self, layouts: Sequence[Layout], ids: NodeIds) -> int:
        """Score how far those links are from the spec's rules; 0 means that they meet them."""
        nodes = sum(map(len, layouts))
        return link_graph.network_violations(self.spec, nodes, self.links(layouts, ids).pairs)

    def holds_in_trials(self, layouts: Sequence[Layout], ids: NodeIds) -> Array:
        """Return whether the network holds in each trial of placement error, for each storey.

        A goal's errors are seeded by its x and y, so goals straight above each other would always
        err alike. Each storey therefore takes its samples in another order. Row n of the result is
        in the order of the samples of level n.
        """
        holds = not self.violations(layouts, ids)
        if holds or not self.spec.tolerance:
            return np.full((len(layouts), TRIAL_COUNT), holds)
        samples = [
            np.roll(sample_placements(site, layout, site.placement_error, TRIAL_COUNT), level, 0)
            for level, (site, layout) in enumerate(zip(self.sites, layouts))
        ]
        trials = (
            [layout.as_deployed().shifted(xy - layout.xy) for layout, xy in zip(layouts, trial)]
            for trial in zip(*samples)
        )
        results = [not self.violations(trial, ids) for trial in trials]
        return np.array([np.roll(results, -level) for level in range(len(layouts))])

    def best_links(
        self,
        points: Radios,
        radios: Radios,
        ranks: Array | None = None,
        worst_ranks: Array | None = None,
        keep_apart: bool = False,
    ) -> Array:
        """Find for each of `points` one of `radios` that it links to by the model, or else -1.

        Only the nearest few are tried, so a link may be missed.

        Args:
            points: The radios for which a link is sought.
            radios: Those that they may link to.
            ranks: A number for each of `radios`. A link to a lower one is preferred.
            worst_ranks: For each point, the highest rank that it may link to.
            keep_apart: Whether the two must be `min_separation` apart.
        """
        found = np.full(len(points.xy), -1)
        ranks = np.zeros(len(radios.xy)) if ranks is None else ranks
        for rank in np.unique(ranks):
            is_allowed = True if worst_ranks is None else worst_ranks >= rank
            levels = itertools.product(
                np.unique(points.level), np.unique(radios.level[ranks == rank])
            )
            for level_a, level_b in sorted(levels, key=lambda pair: abs(pair[0] - pair[1])):
                rows_a = np.flatnonzero((points.level == level_a) & (found < 0) & is_allowed)
                rows_b = np.flatnonzero((radios.level == level_b) & (ranks == rank))
                site = self.sites[level_a]
                apart = (
                    site.min_separation * site.grid.resolution * (keep_apart and level_a == level_b)
                )
                for near_a, near_b, radius in self._searches(points, rows_a, radios, rows_b):
                    a, b = points.take(near_a), radios.take(near_b)
                    linked = self._nearest_linked(a, b, radius, apart)
                    found[near_a[linked >= 0]] = near_b[linked[linked >= 0]]
        return found

    def _nearest_linked(self, a: Radios, b: Radios, radius: float, least_distance: float) -> Array:
        """Find for each of `a` a near one of `b` that links to it, or -1. Each is on one storey."""
        has_walls = any(len(site.link_model.attenuation_map.walls) for site in self.sites)
        radios_differ = np.ptp(b.comm_range) or np.ptp(b.error)
        tries = _NEAREST_TRIED if has_walls or radios_differ or least_distance else 1
        tree, found = spatial.cKDTree(b.xy), np.full(len(a.xy), -1)
        pending = np.arange(len(a.xy))
        for ranks in ([1], list(range(2, min(tries, tree.n) + 1))):  # the nearest mostly does
            if not ranks or not len(pending):
                break
            distances, nearest = tree.query(
                a.xy[pending], ranks, distance_upper_bound=radius + _EPS
            )
            for distance, other in zip(distances.T, nearest.T):
                is_tried = (found[pending] < 0) & (other < tree.n) & (distance >= least_distance)
                rows, others = pending[is_tried], other[is_tried]
                holds = self._effective_ranges(a.take(rows), b.take(others))[0] >= 0
                found[rows[holds]] = others[holds]
            pending = pending[(found[pending] < 0) & (nearest[:, 0] < tree.n)]
        return found

    def horizontal_range(self, lower: int, upper: int, comm_range: float) -> float:
        """Return how far apart, seen from above, radios on two storeys can link; -1 if not at all.

        This leaves the open stairwells aside.
        """
        left = comm_range * self._slab_factors[lower:upper].prod() + _EPS
        height = self._storeys[upper].elevation - self._storeys[lower].elevation
        return math.sqrt(left**2 - height**2) if left >= height else -1.0

    def stairwells(self, lower: int, upper: int) -> list[tuple[Array, Array]]:
        """Return the lower and the upper stop of each open stairwell between two storeys."""
        building, names = self.building, (self._storeys[lower].name, self._storeys[upper].name)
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
        for pairs, ranges, lengths in self._predicted(radios):
            margins = self.sites[0].link_model.margins_of(ranges, lengths)
            parts.append(Links(np.sort(pairs), lengths, margins))
        links = Links(*map(np.concatenate, zip(*parts)))
        rows = np.unique(links.pairs @ (len(radios.xy), 1), return_index=True)[1]
        rows = rows[np.isfinite(links.margins[rows])]
        return Links(*(column[rows] for column in links))

    def _margin(self, link: Measurement) -> float:
        return self.spec.link_margin if link.margin is None else link.margin

    def _lengths(self, radios: Radios, pairs: Array) -> Array:
        xyz = self.positions(radios)
        return np.linalg.norm(xyz[pairs[:, 0]] - xyz[pairs[:, 1]], axis=1)

    def _predicted(self, radios: Radios) -> Iterator[tuple[Array, Array, Array]]:
        """Yield batches of the pairs that link between storeys, with their ranges and lengths."""
        by_level = [np.flatnonzero(radios.level == level) for level in range(len(self.sites))]
        for lower, upper in itertools.combinations(by_level, 2):
            for near_a, near_b, radius in self._searches(radios, lower, radios, upper):
                trees = spatial.cKDTree(radios.xy[near_a]), spatial.cKDTree(radios.xy[near_b])
                hits = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
                pairs = np.column_stack([near_a[hits["i"]], near_b[hits["j"]]])
                ranges, lengths = self._effective_ranges(*map(radios.take, pairs.T))
                yield pairs[ranges >= 0], ranges[ranges >= 0], lengths[ranges >= 0]

    def _searches(
        self, a: Radios, rows_a: Array, b: Radios, rows_b: Array
    ) -> Iterator[tuple[Array, Array, float]]:
        """Yield, for each way between two storeys' radios, those that may take it and its range."""
        if not len(rows_a) or not len(rows_b):
            return
        level_a, level_b = int(a.level[rows_a[0]]), int(b.level[rows_b[0]])
        lower, upper = sorted((level_a, level_b))
        longest = min(a.comm_range[rows_a].max(), b.comm_range[rows_b].max())
        if (radius := self.horizontal_range(lower, upper, longest)) >= 0:
            yield rows_a, rows_b, radius
        for stops in self.stairwells(lower, upper):
            stop_a, stop_b = stops if level_a == lower else stops[::-1]
            near = rows_a[_is_near(a, stop_a)[rows_a]], rows_b[_is_near(b, stop_b)[rows_b]]
            if all(map(len, near)):
                yield *near, longest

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
        site = self.sites[level]
        metres, ends = site.grid.resolution, (self.to_cells(level, a), self.to_cells(level, b))
        errors = error_a / metres, error_b / metres
        attenuation_map = site.link_model.attenuation_map
        return remaining_ranges(attenuation_map, *ends, ranges / metres, *errors) * metres

    def _derate(self) -> None:
        """Distrust each slab or stairwell through which no measured link has worked.

        Otherwise every repair would send further relays to try a link that is no better.
        """
        layouts, ids, _ = self.split([n for n in self._plan.nodes if n.state == "deployed"])
        radios = self.radios(layouts)
        vertex_of = {name: np.array([n]) for n, name in enumerate(itertools.chain(*ids, [BASE_ID]))}
        works = np.zeros(self._derating.shape, bool)
        for link in self.measured:
            a, b = radios.take(vertex_of[link.a]), radios.take(vertex_of[link.b])
            slabs = slice(*sorted((a.level[0], b.level[0])))
            ranges = self._ranges_by_way(a, b)[:, 0]
            length = math.dist(self.positions(a)[0], self.positions(b)[0])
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
