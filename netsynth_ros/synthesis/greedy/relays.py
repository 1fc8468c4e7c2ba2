"""Connect the network with relays, under any link model.

This is the shortest-path heuristic for Steiner trees. It takes the smallest component, finds the
path of relays with the fewest hops to any other one, and repeats. A path is found by breadth-first
search over candidate points on the standing cells. For a biconnected network, the same is then done
for the components that the loss of each cut vertex would leave.

Lengths are in cells. An array of `radios` has a row for each: x, y, range and placement error.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial

from netsynth_ros.compiled import kernel
from netsynth_ros.geometry.graph import critical_nodes, label_components
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.radio.attenuation import remaining_ranges
from netsynth_ros.site import link_graph
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.verification.floor_rules import crowded_pairs


@dataclass(frozen=True)
class RelayParameters:
    """How finely paths of relays are searched for."""

    # Candidate points per radio range, at least: in the first try, and in the second.
    coarse_points_per_range: int = 8
    fine_points_per_range: int = 16
    # The smallest spacing of candidate points, in cells.
    min_pitch: float = 0.25
    # The nearest radios to test for a link to a point. Behind walls, the very nearest often fails.
    parents_tried: int = 12


RELAYS = RelayParameters()

_RANGE, _ERROR = 2, 3  # the columns of an array of radios that follow x and y


class _Level(NamedTuple):
    """The points that the breadth-first search first reaches with a given number of hops."""

    points: Array  # (n, 2)
    parents: Array  # for each, the index of a point of the level before that links to it


def add_relays(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals followed by the relays that connect the network, as far as that can be."""
    site = problem.site
    present = problem.fixed + goals
    layout = _RelayPlanner(site, present, run).connect()
    if site.placement_error and link_graph.connectivity_violations(site, layout.as_deployed()):
        # Where no link is sure to survive the placement error, take one that holds without it.
        without_error = copy.copy(site)
        without_error.placement_error = 0.0
        layout = _RelayPlanner(without_error, layout, run).connect()
    return goals + layout[len(present) :]


class _RelayPlanner:
    """Appends relays to a layout."""

    def __init__(self, site: Site, layout: Layout, run: Run) -> None:
        self._site = site
        self._layout = layout
        self._run = run
        self._cached_links: Array | None = None
        self._cached_candidates: dict[tuple[float, bool], spatial.cKDTree] = {}

    def connect(self) -> Layout:
        """Return the layout with the relays for the spec's connectivity."""
        self._join_components()
        tried: set[int] = set()
        while self._site.spec.connectivity == 2:
            cut_vertices = set(critical_nodes(len(self._layout), self._links())) - tried
            if not cut_vertices:
                break
            tried |= cut_vertices
            for node in sorted(cut_vertices):
                self._join_components(without=node)
        return self._layout

    def _links(self) -> Array:
        if self._cached_links is None:
            self._cached_links = link_graph.link_pairs(self._site, self._layout)
        return self._cached_links

    def _join_components(self, without: int = -1) -> None:
        """Join the components, the smallest first, as if the node `without` were not there."""
        stranded: list[int] = []  # a vertex of each component from which there is no path
        while True:
            xy, comm_radii = link_graph.positions_and_ranges(self._site, self._layout)
            radios = np.column_stack(
                [xy, comm_radii, link_graph.placement_errors(self._site, self._layout)]
            )
            links = self._links()
            labels = label_components(len(xy), links[(links != without).all(axis=1)])
            joinable = (np.arange(len(xy)) != without) & ~np.isin(labels, labels[stranded])
            components, sizes = np.unique(labels[joinable], return_counts=True)
            if len(components) <= 1:
                return
            if self._run.past_overtime:
                self._run.note("time ran out before relays had joined the network")
                return
            in_smallest = labels == components[sizes.argmin()]
            relays = self._cheapest_relays(radios[in_smallest], radios[joinable & ~in_smallest])
            if relays is None:
                vertex = int(in_smallest.argmax())
                # The base is the last vertex. Store it as -1, since each relay shifts its number.
                stranded.append(vertex if vertex < len(self._layout) else -1)
            else:
                self._layout += relays
                self._cached_links = None

    def _cheapest_relays(self, sources: Array, targets: Array) -> Layout | None:
        """Find the cheapest path of relays between two sets of radios, or None.

        For each radio range in stock, the path with the fewest hops is built of the cheapest types
        that have at least that range.
        """
        comm_radii = self._site.per_type("comm_radius")
        costs = self._site.per_type("cost")
        used = np.bincount(self._layout.type_index, minlength=len(costs))
        stock = self._site.per_type("stock") - used
        options = []
        for comm_radius in np.unique(comm_radii[stock >= 1])[::-1]:
            path = self._find_path(sources, targets, comm_radius)
            if path is None:
                continue
            suitable = [t for t in np.argsort(costs, kind="stable") if comm_radii[t] >= comm_radius]
            supply = np.repeat(suitable, np.clip(stock[suitable], 0, len(path)).astype(int))
            if len(supply) >= len(path):
                options.append(Layout.at(path, is_sensor=False, type_index=supply[: len(path)]))
        return min(options, key=lambda relays: costs[relays.type_index].sum(), default=None)

    def _find_path(self, sources: Array, targets: Array, comm_radius: float) -> Array | None:
        """Find the (n, 2) positions of relays with this range that join the two sets, or None."""
        # A link is limited by the shorter range of its two ends.
        cap = (np.inf, np.inf, comm_radius, np.inf)
        sources, targets = np.minimum(sources, cap), np.minimum(targets, cap)
        shortest_range = min(sources[:, _RANGE].max(), targets[:, _RANGE].max())
        for candidates in self._candidate_sets(shortest_range):
            path = self._fewest_hops(candidates, sources, targets, comm_radius)
            if path is not None and not len(crowded_pairs(self._site, path)):
                return path
        return None

    def _candidate_sets(self, comm_radius: float) -> Iterator[spatial.cKDTree]:
        """Yield coarse candidate points, and then finer ones.

        The finer set includes the boundary of the standing cells, from where a link can cross a
        gap that is nearly as wide as the range.
        """
        for points_per_range, with_boundary in (
            (RELAYS.coarse_points_per_range, False),
            (RELAYS.fine_points_per_range, True),
        ):
            max_pitch = max(comm_radius / points_per_range, RELAYS.min_pitch)
            pitch = 2.0 ** math.floor(math.log2(max_pitch))
            key = pitch, with_boundary
            if key not in self._cached_candidates:
                points = _candidate_points(self._site.standing, pitch, with_boundary)
                self._cached_candidates[key] = spatial.cKDTree(points, balanced_tree=False)
            yield self._cached_candidates[key]

    def _fewest_hops(
        self, candidates: spatial.cKDTree, sources: Array, targets: Array, comm_radius: float
    ) -> Array | None:
        """Search the candidates breadth first, one whole level at a time, until a target links."""
        site = self._site
        unvisited = np.ones(candidates.n, bool)
        nodes = spatial.cKDTree(self._layout.xy)
        levels: list[_Level] = []
        frontier = sources
        while len(frontier) and not self._run.past_overtime:
            low, high = frontier[:, :2].min(axis=0), frontier[:, :2].max(axis=0)
            in_box = candidates.query_ball_point(
                (low + high) / 2, (high - low).max() / 2 + comm_radius, p=np.inf
            )
            near = np.sort(np.array(in_box, int))
            near = near[unvisited[near]]
            near = near[nodes.query(candidates.data[near])[0] >= site.min_separation]
            # That kept the distance to existing nodes. A relay must also keep it to its parent.
            min_distance = site.min_separation if levels else 0.0
            parents = self._linked_radios(candidates.data[near], frontier, min_distance)
            linked = np.flatnonzero(parents >= 0)
            unvisited[near[linked]] = False
            usable = linked[passage_stays_open(site, self._layout, candidates.data[near[linked]])]
            points = candidates.data[near[usable]]
            levels.append(_Level(points, parents[usable]))
            arrivals = np.flatnonzero(self._linked_radios(points, targets, 0.0) >= 0)
            if len(arrivals):
                return _trace_back(levels, arrivals)
            range_and_error = np.tile((comm_radius, site.placement_error), (len(points), 1))
            frontier = np.column_stack([points, range_and_error])
        return None

    def _linked_radios(self, points: Array, radios: Array, min_distance: float) -> Array:
        """Find for each point a radio that links to it from at least `min_distance`, or -1."""
        xy, comm_radii, errors = radios[:, :2], radios[:, _RANGE], radios[:, _ERROR]
        attenuation_map = self._site.link_model.attenuation_map
        radios_differ = np.ptp(radios[:, _RANGE:], axis=0).any()
        nearest_decides = not (len(attenuation_map.walls) or radios_differ or min_distance)
        tries = 1 if nearest_decides else min(RELAYS.parents_tried, len(xy))
        distances, nearest = spatial.cKDTree(xy).query(
            points, list(range(1, tries + 1)), distance_upper_bound=comm_radii.max() + EPS
        )
        found = np.full(len(points), -1)
        for distance, radio in zip(distances.T, nearest.T):
            pending = np.flatnonzero((found < 0) & (radio < len(xy)) & (distance >= min_distance))
            tried = radio[pending]
            spare_range = remaining_ranges(
                attenuation_map,
                points[pending],
                xy[tried],
                comm_radii[tried],
                self._site.placement_error,
                errors[tried],
            )
            is_linked = spare_range >= 0
            found[pending[is_linked]] = tried[is_linked]
        return found


def _trace_back(levels: list[_Level], arrivals: Array) -> Array:
    """Return the path to the most central arrival, which tends to have range to spare both ways.

    Args:
        levels: The levels of the search.
        arrivals: The indices of the last level's points that link to a target.
    """
    points = levels[-1].points[arrivals]
    index = arrivals[np.hypot(*(points - points.mean(axis=0)).T).argmin()]
    path = []
    for level in reversed(levels):
        path.append(level.points[index])
        index = level.parents[index]
    return np.array(path[::-1])


@kernel
def _candidate_points(standing: Array, pitch: float, with_boundary: bool) -> Array:
    """Return (n, 2) points on the standing cells, about one for each square of side `pitch`.

    They are corners of cells and, with a pitch below 1, points between those. `with_boundary` adds
    every corner on the boundary of the standing cells.
    """
    height, width = standing.shape
    block = max(int(pitch), 1)
    per_cell = max(int(1 / pitch), 1)
    has_point = np.zeros((height // block + 1, width // block + 1), np.bool_)
    points = []
    for row in range(height + 1):
        for column in range(width + 1):
            touching = standing[max(row - 1, 0) : row + 1, max(column - 1, 0) : column + 1].sum()
            if touching and (
                not has_point[row // block, column // block] or (with_boundary and touching < 4)
            ):
                has_point[row // block, column // block] = True
                points.append((float(column), float(row)))
            if per_cell > 1 and row < height and column < width and standing[row, column]:
                for inner in range(1, per_cell * per_cell):
                    j, i = divmod(inner, per_cell)
                    points.append((column + i * pitch, row + j * pitch))
    result = np.empty((len(points), 2))
    for index, (x, y) in enumerate(points):
        result[index, 0], result[index, 1] = x, y
    return result
