"""Which goal comes next: one that joins the network, by the shortest drive."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.deployment.dispatch.traversability import TraversabilityGrid
from netsynth_ros.geometry.graph import in_main_component, label_parts
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node, Plan


@dataclass(frozen=True)
class GoalSelector:
    """Radio links and roads between the vertices: the live nodes, then the base if there is one.

    The plans passed in may be newer than the routes; nodes that are new since are left out.
    """

    ids: Sequence[str]
    xy: Array  # metres
    link_pairs: Array
    links: Sequence[Sequence[int]]
    roadmap: sparse.csr_matrix
    placeable: Sequence[bool]
    first_needed: Mapping[int, set[int]]  # for a goal that would wall others in, those others
    traversability: TraversabilityGrid
    chances: frozenset[str] = frozenset()  # goals to try before a relay for a missing link

    def next_goal(
        self,
        plan: Plan,
        position: tuple[float, float] | None,
        types: Collection[str] = (),
        even_apart: bool = False,
        held: Collection[str] = (),
    ) -> Node | None:
        """The unclaimed goal for a robot that is at `position` and carries `types`.

        Goals that may rejoin a cut-off part come first, then those that link to deployed nodes,
        then those that link to claimed ones. One with no link at all is given only if
        `even_apart`. One that is `held` is given only if it rejoins a cut-off part.
        """
        nodes = self._nodes_of(plan)
        deployed, claimed, planned = (
            _in_state(nodes, state) for state in ("deployed", "claimed", "planned")
        )
        planned = {index for index in planned if self.placeable[index]}
        promised = _Growth(self, deployed | claimed, planned)
        free = {index for index in planned if self.ids[index] not in held}
        choices = [
            {index for index in free if self.ids[index] in self.chances},
            promised.bridges(),
            _Growth(self, deployed, planned).frontier & free,
            promised.frontier & free,
        ]
        if not promised.network or (even_apart and not promised.frontier):
            choices.append(free)
        for choice in choices:
            ready = self._in_place_of(choice, planned | claimed) & planned
            carried = sorted(index for index in ready if not types or nodes[index].type in types)
            if not carried:
                continue
            if position is None:
                return nodes[self._nearest(self._first_vertex(promised), set(carried))]
            if (found := self.traversability.soonest(position, self.xy[carried])) is not None:
                return nodes[carried[found]]
        return None

    def tour(self, plan: Plan) -> list[str]:
        """Every goal, in the order in which one robot would place them."""
        if len(goals := plan.goals) < 2:
            return [goal.id for goal in goals if goal.id in self.ids]
        nodes = self._nodes_of(plan)
        claimed = _in_state(nodes, "claimed")
        growth = _Growth(self, _in_state(nodes, "deployed"), claimed | _in_state(nodes, "planned"))
        here, order = self._first_vertex(growth), []
        lucky = {index for index in nodes if self.ids[index] in self.chances}
        while growth.waiting:
            chances = lucky & growth.waiting
            choice = claimed & growth.frontier or chances or growth.bridges() or growth.frontier
            here = self._nearest(here, self._in_place_of(choice or growth.waiting, growth.waiting))
            growth.add(here)
            order.append(self.ids[here])
        return order

    def kept_back(self, plan: Plan, unsettled: Collection[str]) -> set[str]:
        """The unsettled goals that are on no shortest chain to a node or to a settled goal."""
        nodes = self._nodes_of(plan)
        held = {i for i in _in_state(nodes, "planned") if self.ids[i] in unsettled}
        growth = _Growth(self, nodes.keys() - held - _in_state(nodes, "lost"), held)
        while held and (bridges := growth.bridges()):
            growth.add(min(bridges))
        return {self.ids[index] for index in growth.waiting}

    @property
    def base(self) -> int | None:
        """The base's vertex."""
        return len(self.ids) if len(self.xy) > len(self.ids) else None

    def _nodes_of(self, plan: Plan) -> dict[int, Node]:
        by_id = {node.id: node for node in plan.nodes}
        return {index: by_id[name] for index, name in enumerate(self.ids) if name in by_id}

    def _first_vertex(self, growth: _Growth) -> int:
        return min(growth.network or growth.waiting, default=0) if self.base is None else self.base

    def _in_place_of(self, goals: set[int], unplaced: set[int]) -> set[int]:
        """The goals, with each that would wall unplaced ones in replaced by those."""
        early = {goal for goal in self.first_needed if goal in goals}
        early = {goal for goal in early if self.first_needed[goal] & unplaced}
        if not early:
            return goals
        inner = set().union(*(self.first_needed[goal] for goal in early)) & unplaced
        return (goals - early) | self._in_place_of(inner, unplaced)

    def _nearest(self, start: int, wanted: set[int]) -> int:
        """The wanted vertex with the shortest drive or, if no road leads to any, the closest."""
        options = np.array(sorted(wanted))
        # The next goal is nearly always close, and a bounded search is far quicker on a large map.
        for limit in (3 * self.roadmap[start].data.max(initial=0), np.inf):
            metres = csgraph.dijkstra(self.roadmap, indices=start, limit=limit)[options]
            if np.isfinite(metres).any():
                return int(options[metres.argmin()])
        return int(options[np.hypot(*(self.xy[options] - self.xy[start]).T).argmin()])


class _Growth:
    """The network round the base, or else the largest one, and the goals that link to it."""

    def __init__(self, routes: GoalSelector, standing: set[int], waiting: set[int]) -> None:
        self._links = routes.links
        self._cut_off = set(standing)
        self._hopeless = False  # no chain of goals leads to the cut-off nodes
        self.waiting = set(waiting)
        self.network: set[int] = set()
        self.frontier: set[int] = set()
        root = routes.base
        if root is None and standing:
            vertices = np.array(sorted(standing))
            among = routes.link_pairs[np.isin(routes.link_pairs, vertices).all(axis=1)]
            labels = label_parts(len(vertices), np.searchsorted(vertices, among))
            root = int(vertices[in_main_component(labels, None)][0])
        if root is not None:
            self.add(root)

    def add(self, vertex: int) -> None:
        """Place a node, which may bring cut-off nodes in with it."""
        for group in (self.waiting, self.frontier, self._cut_off):
            group.discard(vertex)
        joined = [vertex]
        while joined:
            here = joined.pop()
            self.network.add(here)
            self.frontier.update(self.waiting.intersection(self._links[here]))
            reached = self._cut_off.intersection(self._links[here])
            self._cut_off -= reached
            joined += reached

    def bridges(self) -> set[int]:
        """The frontier goals that start a shortest chain of goals to a cut-off node."""
        if self._hopeless or not self._cut_off:
            return set()
        layer = self._cut_off
        seen: set[int] = set()
        while layer and not layer & self.frontier:
            layer = {n for vertex in layer for n in self._links[vertex] if n in self.waiting} - seen
            seen |= layer
        self._hopeless = not layer
        return layer & self.frontier


def _in_state(nodes: dict[int, Node], state: str) -> set[int]:
    return {index for index, node in nodes.items() if node.state == state}
