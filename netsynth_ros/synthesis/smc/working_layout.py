"""A layout under revision, from which SMC queries are built and to which their results are applied.

Positions are (x, y) in cells of the whole map. A query and its result use those of their crop.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.synthesis.nearest_place import nearest_feasible
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.smc.placeable_cells import PlaceableCells
from netsynth_ros.synthesis.smc.solver import viewsheds
from netsynth_ros.synthesis.smc.solver.query import Query, QueryResult
from netsynth_ros.synthesis.smc.solver.wall_links import Point, WallLinks

NodeIndices = Sequence[int] | Array


@dataclass(frozen=True)
class WorkingLayoutParameters:
    """Limits that keep a local change cheap on a large site."""

    radios_per_component: int = 8  # How many of its nearest radios stand for a component.
    network_nodes: int = 250  # How many nodes around a group are searched for a route past it.
    few_network_nodes: int = 40  # So many are tried first, and usually suffice.
    # Queries shorten the sensing radius by this share of the placement error. A goal that lands
    # off target loses cells on one side but gains on the other, so the whole error is too much.
    sensing_error_share: float = 0.5
    max_nudge: float = 1.5  # How far a sensor is moved to keep the rules, in inflation radii.
    obstacle_distance: float = 30.0  # Metres that no search for a way round a node goes beyond.
    cached_viewsheds: int = 2000  # The cache of viewsheds is emptied when it grows past this.


PARAMETERS = WorkingLayoutParameters()


class WorkingLayout:
    """The fixed nodes and the goals, with operations that each look at one part of the map.

    A node keeps its index when others are removed, so a query that is still running can refer to
    it. The length of a working layout is the number of nodes that are present.

    Attributes:
        site: The site.
        nodes: The fixed nodes, followed by every goal that was ever added.
        is_present: For each of `nodes`, False once it has been removed.
        sensing_radius: The largest sensing radius of any node type, in cells.
        comm_radius: The largest radio range of any node type, in cells.
    """

    def __init__(self, problem: Problem, goals: Layout) -> None:
        self.site = problem.site
        self.nodes = problem.fixed + goals
        self.is_present = np.ones(len(self.nodes), bool)
        self.sensing_radius = float(self.site.per_type("sensing_radius").max())
        self.comm_radius = float(self.site.per_type("comm_radius").max())
        self._first_goal = len(problem.fixed)
        self._viewsheds: dict[int, Array] = {}

    def __len__(self) -> int:
        return int(np.count_nonzero(self.is_present))

    @functools.cached_property
    def _placeable(self) -> PlaceableCells:
        return PlaceableCells(self.site, self.nodes[: self._first_goal])

    def node_indices(self) -> Array:
        """Return the indices of the nodes that are present, fixed ones included."""
        return np.flatnonzero(self.is_present)

    def goal_indices(self) -> Array:
        """Return the indices of the goals that are present."""
        return np.flatnonzero(self.is_present[self._first_goal :]) + self._first_goal

    def goals(self) -> Layout:
        """Return the goals that are present."""
        return self.nodes[self.goal_indices()]

    def add(self, goals: Layout) -> None:
        """Add goals."""
        self.nodes += goals
        self.is_present = np.append(self.is_present, np.ones(len(goals), bool))

    def add_allowed(self, goals: Layout) -> None:
        """Add the goals that keep their separation and block no passage.

        Later queries avoid the place of one that would block a passage.
        """
        for index, xy in enumerate(goals.xy):
            if self.too_close(xy[None])[0]:
                continue
            if self.keeps_passages_open(xy[None]):
                self.add(goals[[index]])
            else:
                self._placeable.exclude_around(xy, self.nodes[self.node_indices()])

    def settled(self, xy: Array, without: NodeIndices = ()) -> Layout:
        """Return sensors at these points, each nudged until it keeps apart and blocks no passage.

        A query knows of passages only roughly. A sensor with no place nearby is left out, and
        later queries avoid its place.
        """
        site, sensors = self.site, Layout.at()
        if not len(xy) or not (site.inflation_radius or site.min_separation):
            return Layout.at(xy)
        reach = PARAMETERS.max_nudge * max(site.inflation_radius, site.min_separation)
        obstacles = self._obstacles_near(xy, without)
        for point in xy:
            if (place := nearest_feasible(site, point, obstacles + sensors, reach)) is not None:
                sensors += Layout.at(place)
            elif site.inflation_radius:
                self._placeable.exclude_around(point, obstacles + sensors)
        return sensors

    def replace(self, group: Array, goals: Layout) -> None:
        """Remove the nodes with these indices, and add the goals. See `can_replace`."""
        self.is_present[group] = False
        self.add(goals)

    def move(self, node: int, xy: Array) -> None:
        """Move a node."""
        self.nodes.xy[node] = xy
        self._viewsheds.pop(node, None)

    def nodes_near(self, window: Window, distance: float, without: NodeIndices = ()) -> Array:
        """Return the indices of the nodes within `distance` of the window along both axes."""
        rows, columns = window
        x, y = self.nodes.xy.T
        inside = (x >= columns.start - distance - EPS) & (x <= columns.stop + distance + EPS)
        inside &= (y >= rows.start - distance - EPS) & (y <= rows.stop + distance + EPS)
        inside[np.asarray(without, int)] = False
        return np.flatnonzero(inside & self.is_present)

    def viewshed(self, node: int) -> Array:
        """Return the cells that the node would cover as a sensor, as runs."""
        if node not in self._viewsheds:
            if len(self._viewsheds) > PARAMETERS.cached_viewsheds:
                self._viewsheds.clear()
            x, y = self.nodes.xy[node]
            self._viewsheds[node] = self.site.viewshed(
                x, y, self.nodes.type_index[node], self.nodes.yaw[node]
            )
        return self._viewsheds[node]

    def count_viewsheds(self, window: Window, visible: Sequence[Array]) -> Array:
        """Return, for each cell of the window, how many of the given viewsheds hold it."""
        rows, columns = window
        counts = np.zeros(self.site.floor[window].shape, np.int16)
        for viewshed in visible:
            viewsheds.accumulate(counts, viewshed, rows.start, columns.start, 1)
        return counts

    def sensor_counts(self, window: Window, without: NodeIndices = ()) -> Array:
        """Return how many sensors cover each cell of the window, leaving out some nodes."""
        near = self.nodes_near(window, self.sensing_radius, without)
        sensors = near[self.nodes.is_sensor[near]]
        return self.count_viewsheds(window, [self.viewshed(node) for node in sensors])

    def too_close(self, xy: Array, without: NodeIndices = ()) -> Array:
        """Return, for each of the (n, 2) points, whether a node is within `min_separation`."""
        separation = self.site.min_separation
        if not separation or not len(xy):
            return np.zeros(len(xy), bool)
        near = self.nodes_near(self.site.window(xy, 0), separation, without)
        return np.any(cdist(xy, self.nodes.xy[near]) < separation - EPS, axis=1)

    def keeps_passages_open(self, xy: Array, without: NodeIndices = ()) -> bool:
        """Return whether robots could get past goals at the (n, 2) points, with some nodes gone."""
        if not self.site.inflation_radius or not len(xy):
            return True
        obstacles = self._obstacles_near(xy, without)
        return all(
            passage_stays_open(self.site, obstacles + Layout.at(xy[:index]), point[None])[0]
            for index, point in enumerate(xy)
        )

    def _obstacles_near(self, xy: Array, without: NodeIndices) -> Layout:
        site = self.site
        distance = PARAMETERS.obstacle_distance / site.grid.resolution
        distance += (PARAMETERS.max_nudge + 2) * max(site.inflation_radius, site.min_separation)
        return self.nodes[self.nodes_near(site.window(xy, 0), distance, without)]

    def radio_components(self, nodes: Array) -> tuple[Array, Array]:
        """Return the positions and component labels in a network of just these nodes.

        The base, if there is one, is part of that network and comes last.
        """
        layout = self.nodes[nodes]
        return link_graph.positions_and_ranges(self.site, layout)[0], link_graph.component_labels(
            self.site, layout
        )

    def network_around(self, group: Array, count: int = PARAMETERS.network_nodes) -> Array:
        """Return the indices of all nodes in radio range of the group, and of the next nearest.

        Nodes that this part of the network connects are connected in the whole network too.
        """
        is_other = self.is_present.copy()
        is_other[group] = False
        others = np.flatnonzero(is_other)
        distances = cdist(self.nodes.xy[group], self.nodes.xy.take(others, axis=0)).min(axis=0)
        count = max(int(np.count_nonzero(distances <= self.comm_radius + EPS)), count)
        if count < len(others):
            nearest = np.sort(np.argpartition(distances, count)[:count])
            others, distances = others[nearest], distances[nearest]
        return others[np.argsort(distances, kind="stable")]

    def components_near(self, xy: Array) -> list[Array]:
        """Return the nearest radios of each component that is in radio range of a point."""
        radios, labels = self.radio_components(self.node_indices())
        in_range = np.hypot(*(radios - xy).T) <= self.comm_radius + EPS
        return collapse_components(radios, labels, np.unique(labels[in_range]), xy[None])

    def can_replace(self, group: Array, goals: Layout) -> bool:
        """Return whether the goals can take the group's place. Coverage is not checked.

        The group must still be present. The goals must stand on standing cells, keep their
        separation, block no passage, and leave the network as connected as it was.
        """
        site = self.site
        if not self.is_present[group].all() or not site.can_place_at(goals.xy).all():
            return False
        if self.too_close(goals.xy, group).any() or not self.keeps_passages_open(goals.xy, group):
            return False
        return self.keeps_network(group, goals)

    def keeps_network(self, group: Array, goals: Layout) -> bool:
        """Return whether the network is as connected with the goals as with the group."""
        counts = PARAMETERS.few_network_nodes, PARAMETERS.network_nodes
        return any(
            self._keeps_connected(group, goals, self.network_around(group, n)) for n in counts
        )

    def _keeps_connected(self, group: Array, goals: Layout, around: Array) -> bool:
        site, others = self.site, self.nodes[around]
        before = link_graph.component_labels(site, self.nodes[group] + others)
        after = link_graph.component_labels(site, goals + others)
        others_before = before[len(group) :]
        others_after = after[len(goals) :]
        # A component is split if its nodes have more than one label afterwards.
        none_is_split = len(set(zip(others_before, others_after))) == len(set(others_before))
        return none_is_split and len(set(after)) <= len(set(before))

    def make_query(
        self,
        crop: Window,
        need: Array | None = None,
        components: Sequence[Array] | None = None,
        without: NodeIndices = (),
        **settings: Any,
    ) -> Query:
        """Build a query about a crop of the map, for nodes of the spec's own type.

        Args:
            crop: The rows and columns in which the new nodes may be placed.
            need: The residual need of each cell of the crop. By default there is none.
            components: The map positions of the radios of each component to connect. If this is
                given, even as an empty list, the new nodes must form one network.
            without: Nodes that the result would replace, so that it need not keep away from them.
            settings: Further fields of the `Query`, among which `max_nodes` is required.
        """
        site = self.site
        origin = _origin(crop)
        free = site.free[crop]
        sensing_radius = site.types[0].sensing_radius
        allowance = PARAMETERS.sensing_error_share * site.placement_error
        existing = self.nodes_near(crop, site.min_separation, without)
        comm_radius = site.types[0].comm_radius - 2 * site.placement_error
        radios = self._radio_limits(crop) if components else {}
        ranges = {xy: own - error - site.placement_error for xy, (own, error) in radios.items()}
        return Query(
            free=free,
            standing=self._placeable.within(crop) if site.inflation_radius else site.standing[crop],
            need=np.zeros(free.shape, np.int8) if need is None else need,
            sensing_radius=max(sensing_radius - allowance, min(sensing_radius, 1.0)),
            comm_radius=comm_radius,
            connected=components is not None,
            components=tuple(radios - origin for radios in components or ()),
            min_separation=site.min_separation,
            existing_nodes=self.nodes.xy[existing] - origin,
            radio_ranges={xy: limit for xy, limit in ranges.items() if limit < comm_radius},
            walls=self._wall_links(crop, radios) if components is not None else None,
            **settings,
        )

    def _radio_limits(self, crop: Window) -> dict[Point, tuple[float, float]]:
        """Return the open range and the error of each radio near the crop, by position in it."""
        nodes = self.nodes[self.nodes_near(crop, self.comm_radius)]
        xy, ranges = link_graph.positions_and_ranges(self.site, nodes)
        errors = link_graph.placement_errors(self.site, nodes)
        rows = np.column_stack([xy - _origin(crop), ranges, errors]).tolist()
        return {(x, y): (open_range, error) for x, y, open_range, error in rows}

    def _wall_links(
        self, crop: Window, radios: dict[Point, tuple[float, float]]
    ) -> WallLinks | None:
        site = self.site
        whole = site.link_model.attenuation_map
        if not len(whole.walls):
            return None
        cropped = whole._replace(walls=whole.walls[crop].copy())
        return WallLinks(cropped, site.types[0].comm_radius, site.placement_error, radios)


def result_layout(result: QueryResult, crop: Window) -> Layout:
    """Return the nodes of a result in the coordinates of the whole map."""
    return Layout.at(result.xy + _origin(crop), result.is_sensor)


def collapse_components(
    xy: Array, labels: Array, wanted: Sequence[int] | Array, around: Array
) -> list[Array]:
    """Reduce components of the network to the few radios that a new node is likely to link to.

    Args:
        xy: The (n, 2) positions of the radios.
        labels: The component of each radio.
        wanted: The labels of the components to return.
        around: The (m, 2) points near which new nodes are expected.

    Returns:
        For each wanted component, the positions of its radios that are nearest to the points as a
        whole, and of the nearest one to each point.
    """
    components = []
    for label in wanted:
        radios = np.unique(xy[labels == label], axis=0)
        distances = cdist(radios, around)
        by_distance = np.argsort(distances.min(axis=1), kind="stable")
        nearest = by_distance[: PARAMETERS.radios_per_component]
        components.append(radios[np.union1d(nearest, distances.argmin(axis=0))])
    return components


def _origin(crop: Window) -> Array:
    rows, columns = crop
    return np.array([columns.start, rows.start], float)
