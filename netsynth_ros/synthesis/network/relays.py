"""Connect the network with relays, under any link model and on any number of storeys.

This is the shortest-path heuristic for Steiner trees: find the path with the fewest relays between
two sets of radios, by breadth-first search over candidate points, add it, and repeat.

1. Under `max_hops`, a path brings the farthest node that has too many hops within the limit.
2. A path joins the smallest component to any other.
3. For a biconnected network, paths join the components that the loss of each cut vertex leaves.

Lengths are in metres. The vertices are those of `BuildingLinks`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.graph import critical_nodes, hops_from, label_components
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.building_links import BuildingLinks, NodeIds
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.radios import Radios
from netsynth_ros.synthesis.network.candidates import Candidates, lattice_pitch
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.floor_rules import crowded_pairs

Vertex = tuple[int, int]  # a level and a row of its layout, which new relays do not shift

# Shares of the placement error to plan for, if the whole is too much.
_LESSER_ERRORS = (0.75, 0.5, 0.25, 0.0)


class _Gap(NamedTuple):
    """Two sets of radios to join, and under `max_hops` how far from the base the path may go.

    Attributes:
        sources: Where the path may start.
        targets: Where it may end.
        source_hops: Each source's hops from the base, or all 0 if hops do not count.
        last_hops: For each target, the most hops that the relay next to it may have.
        most_hops_at: Gives for (n, 2) points the most hops that a relay there may have. It is None
            if hops do not count.
    """

    sources: Radios
    targets: Radios
    source_hops: Array
    last_hops: Array
    most_hops_at: Callable[[Array], Array] | None = None


class _Wave(NamedTuple):
    """The candidates that the search reaches with one more relay, or by fewer hops than before."""

    rows: Array
    parents: Array  # for each, the index of a radio of the wave before that links to it


def add_relays(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals followed by the relays that connect one map, as far as that can be."""
    present = problem.fixed + goals
    (layout,) = connect(BuildingLinks.of_site(problem.site), [present], [()], run)
    return goals + layout[len(present) :]


def connect(
    links: BuildingLinks, layouts: Sequence[Layout], ids: NodeIds, run: Run
) -> list[Layout]:
    """Return each storey's layout followed by its new relays, as far as relays can help.

    This step is not charged to the run, and stops only past its overtime.
    """
    joined = _RelayPlanner(links, layouts, ids, run).connect()
    # Where no link is sure to survive the placement error, take the surest that there is.
    for share in _LESSER_ERRORS if links.spec.tolerance else ():
        lenient = links.with_error(share)
        if not lenient.violations(joined, ids) or links.holds_in_trials(joined, ids).all():
            break
        joined = _RelayPlanner(lenient, joined, ids, run).connect()
    return joined


class _RelayPlanner:
    """Appends relays to the layouts."""

    def __init__(
        self, links: BuildingLinks, layouts: Sequence[Layout], ids: NodeIds, run: Run
    ) -> None:
        self._links, self._ids, self._run = links, ids, run
        self._error = links.sites[0].placement_error * links.sites[0].grid.resolution
        self._layouts = list(layouts)
        self._candidates: dict[tuple[float, bool], Candidates] = {}
        self._update_graph()

    def connect(self) -> list[Layout]:
        """Return the layouts with the relays for the spec's connectivity and limit on hops."""
        self._shorten_paths()
        self._join_components()
        tried: set[Vertex] = set()
        while self._links.spec.connectivity == 2:
            nodes = sum(map(len, self._layouts))
            cut_vertices = set(map(self._vertex, critical_nodes(nodes, self._pairs))) - tried
            if not cut_vertices:
                break
            tried |= cut_vertices
            for vertex in sorted(cut_vertices):
                self._join_components(without=[vertex])
            self._shorten_paths()  # the new relays are subject to the limit too
        return self._layouts

    def _update_graph(self) -> None:
        self._radios = self._links.radios(self._layouts)
        self._pairs = self._links.links(self._layouts, self._ids).pairs
        # The first vertex of each storey, and then the base's.
        self._starts = np.cumsum([0, *map(len, self._layouts)])

    def _vertex(self, index: int) -> Vertex:
        level = int(np.searchsorted(self._starts, index, "right")) - 1
        return level, int(index - self._starts[level])

    def _marked(self, vertices: Sequence[Vertex]) -> Array:
        marked = np.zeros(len(self._radios.xy), bool)
        marked[[self._starts[level] + row for level, row in vertices]] = True
        return marked

    def _shorten_paths(self) -> None:
        """Bring each node within `max_hops`. The path to a far one serves others on its way."""
        limit = self._links.spec.max_hops
        tried: list[Vertex] = []
        while limit:
            radios, count = self._radios, len(self._radios.xy)
            hops = hops_from(count - 1, count, self._pairs)
            waiting = np.flatnonzero((hops > limit) & ~self._marked(tried))
            if not len(waiting) or self._is_out_of_time():
                return
            positions = self._links.positions(radios)
            node = waiting[np.linalg.norm(positions[waiting] - positions[-1], axis=1).argmax()]
            tried.append(self._vertex(node))
            self._bridge(self._gap_to(node, hops, limit))

    def _gap_to(self, node: int, hops: Array, limit: int) -> _Gap:
        """Describe the paths that bring a node within the limit, given each vertex's hops."""
        radios, longest = self._radios, self._links.longest_range
        last_hops = limit - 1 - hops_from(node, len(hops), self._pairs)
        is_source, is_target = hops <= limit - 2, last_hops >= 1

        def most_hops_at(xy: Array) -> Array:
            still_needed = np.hypot(*(xy - radios.xy[node]).T) / longest - 1e-6
            return limit - np.maximum(np.ceil(still_needed), 1)

        ends = radios.take(is_source), radios.take(is_target)
        return _Gap(*ends, hops[is_source], last_hops[is_target], most_hops_at)

    def _join_components(self, without: Sequence[Vertex] = ()) -> None:
        """Join the components, the smallest first, as if some nodes were not there."""
        stranded: list[Vertex] = []  # a vertex of each component from which there is no path
        while True:
            radios, is_gone = self._radios, self._marked(without)
            pairs = self._pairs[~is_gone[self._pairs].any(axis=1)] if without else self._pairs
            labels = label_components(len(radios.xy), pairs)
            joinable = ~is_gone & ~np.isin(labels, labels[self._marked(stranded)])
            components, sizes = np.unique(labels[joinable], return_counts=True)
            if len(components) <= 1 or self._is_out_of_time():
                return
            in_smallest = labels == components[sizes.argmin()]
            ends = radios.take(in_smallest), radios.take(joinable & ~in_smallest)
            if not self._bridge(_Gap(*ends, np.zeros(len(ends[0].xy)), np.zeros(len(ends[1].xy)))):
                stranded.append(self._vertex(int(in_smallest.argmax())))

    def _is_out_of_time(self) -> bool:
        if is_late := self._run.past_overtime:
            self._run.note("time ran out before relays had joined the network")
        return is_late

    def _bridge(self, gap: _Gap) -> bool:
        """Add the cheapest path of relays across a gap, and return whether there is one.

        For each radio range in stock, the path with the fewest relays is built of the cheapest
        types that have at least that range.
        """
        if not len(gap.sources.xy) or not len(gap.targets.xy):
            return False
        site = self._links.sites[0]
        ranges, costs = site.per_type("comm_radius"), site.per_type("cost")
        used = np.concatenate([layout.type_index for layout in self._layouts])
        stock = site.per_type("stock") - np.bincount(used, minlength=len(costs))
        options = []
        for comm_radius in np.unique(ranges[stock >= 1])[::-1]:
            if not (found := self._find_path(gap, int(np.argmax(ranges == comm_radius)))):
                continue
            levels, cells = found
            suitable = [t for t in np.argsort(costs, kind="stable") if ranges[t] >= comm_radius]
            supply = np.repeat(suitable, np.clip(stock[suitable], 0, len(cells)).astype(int))
            if len(supply) >= len(cells):
                relays = Layout.at(cells, is_sensor=False, type_index=supply[: len(cells)])
                options.append((levels, relays))
        if not options:
            return False
        levels, relays = min(options, key=lambda option: costs[option[1].type_index].sum())
        self._layouts = [own + relays[levels == n] for n, own in enumerate(self._layouts)]
        self._update_graph()
        return True

    def _find_path(self, gap: _Gap, type_index: int) -> tuple[Array, Array] | None:
        """Find the levels and the cells of relays with one type's range that cross the gap."""
        relay_range = self._links.ranges_of_type(type_index).min()
        shortest = min(relay_range, gap.sources.comm_range.max(), gap.targets.comm_range.max())
        for candidates in self._candidate_sets(shortest):
            if (rows := self._fewest_relays(candidates, gap, type_index)) is None:
                continue
            levels, cells = candidates.level[rows], candidates.cells[rows]
            sites = enumerate(self._links.sites)
            if not any(len(crowded_pairs(site, cells[levels == n])) for n, site in sites):
                return levels, cells
        return None

    def _candidate_sets(self, comm_range: float) -> Iterator[Candidates]:
        """Yield coarse candidate points, and then finer ones."""
        for fine in (False, True):
            key = lattice_pitch(self._links.sites[0], comm_range, fine), fine
            if key not in self._candidates:
                self._candidates[key] = Candidates(self._links, comm_range, fine, fine)
            yield self._candidates[key]

    def _fewest_relays(self, candidates: Candidates, gap: _Gap, type_index: int) -> Array | None:
        """Search the candidates breadth first, a whole wave at a time, until a target links.

        Returns:
            The rows of the candidates on the path, or None if there is no path.
        """
        links, step = self._links, 1 if gap.most_hops_at else 0
        # A candidate is entered only with at most so many hops, and then again only with fewer.
        most_hops = (
            gap.most_hops_at(candidates.xy) if gap.most_hops_at else np.zeros(len(candidates.xy))
        )
        nodes = [spatial.cKDTree(layout.xy) for layout in self._layouts]
        waves: list[_Wave] = []
        frontier, frontier_hops = gap.sources, gap.source_hops
        while len(frontier.xy) and not self._run.past_overtime:
            near = candidates.near(frontier, links.ranges_of_type(type_index).max())
            near = near[most_hops[near] >= frontier_hops.min() + step]
            near = near[self._have_room(candidates, near, nodes)]
            parents = links.best_links(
                candidates.relays(near, type_index, self._error),
                frontier,
                ranks=frontier_hops + step,
                worst_ranks=most_hops[near],
                # That kept the distance to existing nodes. A relay must also keep it to its parent.
                keep_apart=bool(waves),
            )
            rows, parents = near[parents >= 0], parents[parents >= 0]
            most_hops[rows] = frontier_hops[parents] + step - 1
            usable = self._leave_ways_open(candidates, rows)
            waves.append(wave := _Wave(rows[usable], parents[usable]))
            frontier_hops = frontier_hops[wave.parents] + step
            frontier = candidates.relays(wave.rows, type_index, self._error)
            # The ranks are negated, as a target that allows more hops is the better one.
            ends = links.best_links(frontier, gap.targets, -gap.last_hops, -frontier_hops)
            if (ends >= 0).any():
                return _trace_back(waves, frontier, np.flatnonzero(ends >= 0))
        return None

    def _have_room(
        self, candidates: Candidates, rows: Array, nodes: list[spatial.cKDTree]
    ) -> Array:
        has_room = np.ones(len(rows), bool)
        for level, (site, tree) in enumerate(zip(self._links.sites, nodes)):
            own = candidates.level[rows] == level
            distances = tree.query(candidates.cells[rows[own]])[0]
            has_room[own] = distances >= site.min_separation
        return has_room

    def _leave_ways_open(self, candidates: Candidates, rows: Array) -> Array:
        is_open = np.ones(len(rows), bool)
        for level, (site, layout) in enumerate(zip(self._links.sites, self._layouts)):
            own = candidates.level[rows] == level
            is_open[own] = passage_stays_open(site, layout, candidates.cells[rows[own]])
        return is_open


def _trace_back(waves: list[_Wave], last: Radios, arrivals: Array) -> Array:
    """Return the path to the most central arrival, which tends to have range to spare both ways.

    Args:
        waves: The waves of the search.
        last: The radios of the last one.
        arrivals: The indices of those that link to a target.
    """
    points = last.xy[arrivals]
    index = arrivals[np.hypot(*(points - points.mean(axis=0)).T).argmin()]
    path = []
    for wave in reversed(waves):
        path.append(wave.rows[index])
        index = wave.parents[index]
    return np.array(path[::-1])
