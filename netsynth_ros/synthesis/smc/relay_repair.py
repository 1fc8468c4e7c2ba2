"""Connect the components of a network with relays that SMC places.

The components' minimum spanning tree tells which gaps to bridge. Gaps that are close together form
one query, because one relay may serve several of them. If a gap cannot be bridged, the next round
builds a tree that avoids it.

Where walls weaken links, the shortest gap is often no way at all. Each component in turn is then
joined to any of the others, as in Borůvka's algorithm, and SMC chooses which.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import spatial
from scipy.cluster.hierarchy import DisjointSet

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.relay_reduction import reduce_relays
from netsynth_ros.synthesis.smc.solver.query import Query, QueryStatus
from netsynth_ros.synthesis.smc.solver.wall_links import Point
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import (
    WorkingLayout,
    collapse_components,
    result_layout,
)

_MIN_DELAUNAY_POINTS = 5  # With fewer radios, all pairs are listed instead of triangulating.


@dataclass(frozen=True)
class RelayRepairParameters:
    """Tuning of relay repair. Relays are counted on straight lines across the gaps."""

    rounds: int = 4  # The most spanning trees that are tried, or queries about one component.
    max_relays_per_gap: int = 8  # A longer gap is left to the greedy step.
    max_relays_per_cluster: int = 3  # Gaps share a query while they need no more than this.
    detour_relays: int = 1  # How many more relays a query may use to get round obstacles.
    cluster_radius: float = 2  # From a cluster's first gap to its others, in radio ranges.
    crop_margin: float = 1.5  # From a cluster to the edge of its query's crop, in radio ranges.
    blocked_radius: float = 0.5  # Gaps this near a blocked one are avoided too, in radio ranges.
    query_seconds: float = 1.0  # The time for one cluster.
    usual_seconds: float = 0.05  # What joining one component usually takes.
    # Where walls weaken links: how many radios of other components a component may be joined to,
    # and how many more relays than on a straight line that may take.
    wall_targets: int = 24
    wall_detour_relays: int = 2


PARAMETERS = RelayRepairParameters()


class _Gap(NamedTuple):
    """An edge of the spanning tree: a straight line between radios of two components."""

    components: tuple[int, int]  # The labels of the two components.
    ends: Array  # The (2, 2) positions of the two radios.
    relays: int  # How many relays the line needs if nothing is in the way.

    @property
    def midpoint(self) -> Array:
        return self.ends.mean(axis=0)


def repair_relays(problem: Problem, goals: Layout, run: Run) -> Layout:
    """Return the goals with relays that connect the network, as far as the run allows.

    Any time that is left goes into replacing groups of relays, old or new, by fewer.
    """
    if not run.remaining:
        return goals
    layout = WorkingLayout(problem, goals)
    _, labels = layout.radio_components(layout.node_indices())
    # A connected network has only the label 0.
    if not labels.any() and goals.is_sensor.all():
        return goals
    with QueryBatch(run, PARAMETERS.usual_seconds * labels.max(initial=0)) as batch:
        if len(layout.site.link_model.attenuation_map.walls):
            _join_past_walls(layout, batch)
        else:
            _join_along_tree(layout, batch)
        if not batch.pending_tags:
            reduce_relays(layout, batch)
    return layout.goals()


def _join_past_walls(layout: WorkingLayout, batch: QueryBatch) -> None:
    """Join the smallest component to any other, again and again."""
    attempts: Counter[frozenset[Point]] = Counter()
    while True:
        xy, labels = layout.radio_components(layout.node_indices())
        smallest_first = np.argsort(np.bincount(labels), kind="stable")
        components = {
            frozenset(map(tuple, xy[labels == label].tolist())): label
            for label in smallest_first[:-1]
        }
        for members, label in components.items():
            is_pending = any(members & pending for pending, _ in batch.pending_tags)
            if batch.has_capacity and not is_pending and attempts[members] < PARAMETERS.rounds:
                attempts[members] += 1
                crop, query = _outward_query(layout, xy, labels == label)
                batch.submit_query((members, crop), query, PARAMETERS.query_seconds)
        if (finished := batch.next_result()) is None:
            return
        (members, crop), result = finished
        if result.status is not QueryStatus.SAT:
            attempts[members] = PARAMETERS.rounds
        elif members in components:  # Otherwise another result has joined it meanwhile.
            layout.add_allowed(result_layout(result, crop))


def _outward_query(layout: WorkingLayout, xy: Array, is_member: Array) -> tuple[Window, Query]:
    """Build the query for the fewest relays from one component to a radio of any other."""
    members, others = xy[is_member], xy[~is_member]
    distances = spatial.cKDTree(members).query(others)[0]
    targets = others[np.argsort(distances, kind="stable")[: PARAMETERS.wall_targets]]
    hop = layout.comm_radius - 2 * layout.site.placement_error
    straight = min(math.ceil(distances.min() / hop) - 1, PARAMETERS.max_relays_per_gap)
    (sources,) = collapse_components(members, np.zeros(len(members)), [0], targets)
    crop = layout.site.window(np.vstack([sources, targets]), layout.comm_radius / 2)
    max_nodes = max(straight, 1) + PARAMETERS.wall_detour_relays
    return crop, layout.make_query(crop, components=[sources, targets], max_nodes=max_nodes)


def _join_along_tree(layout: WorkingLayout, batch: QueryBatch) -> None:
    """Bridge the gaps of the components' spanning tree, in a few rounds."""
    blocked: list[_Gap] = []
    for _ in range(PARAMETERS.rounds):
        xy, labels = layout.radio_components(layout.node_indices())
        if not labels.any() or not batch.has_capacity:
            break
        hop = layout.comm_radius - 2 * layout.site.placement_error
        gaps = _spanning_tree(xy, labels, hop, blocked)
        blocked += _bridge_gaps(layout, xy, labels, gaps, batch)


def _bridge_gaps(
    layout: WorkingLayout, xy: Array, labels: Array, gaps: list[_Gap], batch: QueryBatch
) -> list[_Gap]:
    """Add relays across the gaps, a cluster at a time. Return the gaps that had no solution."""
    blocked: list[_Gap] = []
    pending = deque(_cluster_gaps(gaps, layout.comm_radius))
    while True:
        while batch.has_capacity and pending:
            cluster = pending.popleft()
            ends = np.vstack([gap.ends for gap in cluster])
            crop = layout.site.window(ends, PARAMETERS.crop_margin * layout.comm_radius)
            components = sorted({label for gap in cluster for label in gap.components})
            midpoints = np.array([gap.midpoint for gap in cluster])
            query = layout.make_query(
                crop,
                components=collapse_components(xy, labels, components, midpoints),
                max_nodes=sum(gap.relays for gap in cluster) + PARAMETERS.detour_relays,
            )
            batch.submit_query((cluster, crop), query, PARAMETERS.query_seconds)
        if (finished := batch.next_result()) is None:
            return blocked
        (cluster, crop), result = finished
        if result.status is QueryStatus.SAT:
            relays = result_layout(result, crop)
            # If another result has put a relay too close meanwhile, the next round asks again.
            if not layout.too_close(relays.xy).any():
                layout.add_allowed(relays)
        elif len(cluster) > 1:
            pending.extend([gap] for gap in cluster)
        else:
            blocked += cluster


def _spanning_tree(xy: Array, labels: Array, comm_radius: float, blocked: list[_Gap]) -> list[_Gap]:
    """Return the components' minimum spanning tree, shortest gap first, by Kruskal's algorithm.

    Lines near a blocked gap are left out, so the tree may not reach every component.
    """
    if len(xy) < _MIN_DELAUNAY_POINTS:
        pairs = np.array(list(itertools.combinations(range(len(xy)), 2)))
    else:
        # The tree lies within the Delaunay graph. Joggling (QJ) copes with nodes in a line.
        triangles = spatial.Delaunay(xy, qhull_options="QJ").simplices
        pairs = np.vstack([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])
    pairs = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    for gap in blocked:
        distances = np.hypot(*(xy[pairs].mean(axis=1) - gap.midpoint).T)
        pairs = pairs[distances > PARAMETERS.blocked_radius * comm_radius]
    lengths = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    joined = DisjointSet(range(labels.max() + 1))
    gaps = []
    for index in np.argsort(lengths, kind="stable"):
        one, other = labels[pairs[index]].tolist()
        if joined.merge(one, other):
            relays = max(math.ceil(lengths[index] / comm_radius) - 1, 1)
            gaps.append(_Gap((one, other), xy[pairs[index]], relays))
    return gaps


def _cluster_gaps(gaps: list[_Gap], comm_radius: float) -> list[list[_Gap]]:
    """Group the gaps into small subtrees that are close enough for one relay to serve several."""
    gaps = [gap for gap in gaps if gap.relays <= PARAMETERS.max_relays_per_gap]
    midpoints = np.array([gap.midpoint for gap in gaps]).reshape(-1, 2)
    taken = np.zeros(len(gaps), bool)
    clusters = []
    for seed, gap in enumerate(gaps):
        if taken[seed]:
            continue
        taken[seed] = True
        cluster = [gap]
        components = set(gap.components)
        relays = gap.relays
        distances = np.hypot(*(midpoints - midpoints[seed]).T)
        close = np.flatnonzero(~taken & (distances <= PARAMETERS.cluster_radius * comm_radius))
        for index in close[np.argsort(distances[close], kind="stable")]:
            other = gaps[index]
            fits = relays + other.relays <= PARAMETERS.max_relays_per_cluster
            if fits and components.intersection(other.components):
                taken[index] = True
                cluster.append(other)
                components.update(other.components)
                relays += other.relays
        clusters.append(cluster)
    return clusters
