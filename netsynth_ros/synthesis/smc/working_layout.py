"""A layout under revision. It cuts questions for the solver, and checks the answers it takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.site import link_graph
from netsynth_ros.site.passage import open_places
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.smc.solver.question import Answer, Question
from netsynth_ros.synthesis.smc.solver.shadows import add_runs

_RADIOS_PER_PART = 8
_NETWORK_NODES = 250  # how much of the network is searched for another way round


class WorkingLayout:
    """The fixed nodes, then every goal there has been. Nodes keep their index when others go.

    Each method looks at one place on the map, so its cost does not grow with the map.
    """

    def __init__(self, problem: Problem, goals: Layout) -> None:
        self.site, self.first_goal = problem.site, len(problem.fixed)
        self.nodes = problem.fixed + goals
        self.alive = np.ones(len(self.nodes), bool)
        self.sensing_radius = float(self.site.per_type("sensing_radius").max())
        self.comm_radius = float(self.site.per_type("comm_radius").max())
        self._views: dict[int, Array] = {}

    def __len__(self) -> int:
        return int(np.count_nonzero(self.alive))

    def goal_indices(self) -> Array:
        return np.flatnonzero(self.alive[self.first_goal :]) + self.first_goal

    def goals(self) -> Layout:
        return self.nodes[self.goal_indices()]

    def add(self, nodes: Layout) -> None:
        self.nodes += nodes
        self.alive = np.append(self.alive, np.ones(len(nodes), bool))

    def move(self, node: int, xy: Array) -> None:
        self.nodes.xy[node] = xy
        self._views.pop(node, None)

    def near(self, window: Window, distance: float, without: Sequence[int] | Array = ()) -> Array:
        """The nodes that lie within `distance` of the window along both axes."""
        (rows, columns), (x, y) = window, self.nodes.xy.T
        inside = (x >= columns.start - distance - EPS) & (x <= columns.stop + distance + EPS)
        inside &= (y >= rows.start - distance - EPS) & (y <= rows.stop + distance + EPS)
        inside[np.asarray(without, int)] = False
        return np.flatnonzero(inside & self.alive)

    def view(self, node: int) -> Array:
        if node not in self._views:
            if len(self._views) > 2000:
                self._views.clear()
            x, y = self.nodes.xy[node]
            self._views[node] = self.site.view(
                x, y, self.nodes.type_index[node], self.nodes.yaw[node]
            )
        return self._views[node]

    def count(self, window: Window, without: Sequence[int] | Array = ()) -> Array:
        """The sensors over each cell of the window."""
        near = self.near(window, self.sensing_radius, without)
        return self.paint(window, [self.view(node) for node in near[self.nodes.is_sensor[near]]])

    def paint(self, window: Window, views: Sequence[Array]) -> Array:
        """How many of the views hold each cell of the window."""
        count = np.zeros(self.site.floor[window].shape, np.int16)
        for view in views:
            add_runs(count, view, window[0].start, window[1].start, 1)
        return count

    def crowds(self, xy: Array, without: Sequence[int] | Array = ()) -> Array:
        """Whether each point is too close to a node."""
        least = self.site.min_separation
        if not least or not len(xy):
            return np.zeros(len(xy), bool)
        near = self.near(self.site.window(xy, 0), least, without)
        return np.any(cdist(xy, self.nodes.xy[near]) < least - EPS, axis=1)

    def keeps_ways_open(self, xy: Array, node: int) -> bool:
        """Whether robots could get round the node if it were here."""
        others = self.alive & (np.arange(len(self.alive)) != node)
        return not self.site.inflation_radius or bool(
            open_places(self.site, self.nodes[others], xy[None])[0]
        )

    def radios(self, among: Array) -> tuple[Array, Array]:
        """The positions of these nodes and the base, and their parts in a network of just those."""
        layout = self.nodes[among]
        return link_graph.radios(self.site, layout)[0], link_graph.part_labels(self.site, layout)

    def network_around(self, group: Array) -> Array:
        """The group's neighbours and the nodes next nearest. What they join is joined for sure."""
        others = np.setdiff1d(np.flatnonzero(self.alive), group, assume_unique=True)
        distances = cdist(self.nodes.xy[others], self.nodes.xy[group]).min(axis=1)
        count = max(np.count_nonzero(distances <= self.comm_radius + EPS), _NETWORK_NODES)
        return others[np.argsort(distances, kind="stable")[:count]]

    def may_replace(self, group: Array, new: Layout) -> bool:
        """Whether the new nodes can stand in the group's place, and part no linked nodes."""
        site = self.site
        if not self.alive[group].all() or not site.stands(new.xy).all():
            return False
        if self.crowds(new.xy, group).any():
            return False
        others = self.nodes[self.network_around(group)]
        before = link_graph.part_labels(site, self.nodes[group] + others)
        after = link_graph.part_labels(site, new + others)
        stay_together = len(set(zip(before[len(group) :], after[len(new) :])))
        parts_before, parts_after = len(set(before)), len(set(after))
        return stay_together == len(set(before[len(group) :])) and parts_after <= parts_before

    def question(
        self,
        window: Window,
        need: Array | None = None,
        parts: Sequence[Array] | None = None,
        without: Sequence[int] | Array = (),
        **settings: Any,
    ) -> Question:
        """The window as a question. With `parts`, even none, the answer must be connected."""
        site, corner = self.site, _corner(window)
        free, kind = site.free[window], site.types[0]
        neighbours = self.near(window, site.min_separation, without)
        return Question(
            free,
            site.standing[window],
            np.zeros(free.shape, np.int8) if need is None else need,
            kind.sensing_radius,
            kind.comm_radius,
            connected=parts is not None,
            parts=tuple(part - corner for part in parts or ()),
            min_separation=site.min_separation,
            neighbours=self.nodes.xy[neighbours] - corner,
            **settings,
        )


def placed(answer: Answer, window: Window) -> Layout:
    """An answer's nodes on the whole map."""
    return Layout.at(answer.xy + _corner(window), answer.is_sensor)


def collapsed(xy: Array, labels: Array, parts: Sequence[int] | Array, around: Array) -> list[Array]:
    """Each of the parts as the few of its radios that are nearest to some points."""
    few = []
    for part in parts:
        radios = np.unique(xy[labels == part], axis=0)
        distances = cdist(radios, around)
        nearest = np.argsort(distances.min(axis=1), kind="stable")[:_RADIOS_PER_PART]
        few.append(radios[np.union1d(nearest, distances.argmin(axis=0))])
    return few


def _corner(window: Window) -> Array:
    return np.array([window[1].start, window[0].start], float)
