"""Which goal comes next: one that links to the network, by the shortest drive."""

from __future__ import annotations

import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from netsynth_ros.deployment.dispatch.growing_network import GrowingNetwork, LinkGraph
from netsynth_ros.deployment.dispatch.navigation import Navigation
from netsynth_ros.deployment.dispatch.roadmap import Roadmap
from netsynth_ros.deployment.protocol import Point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.rides import Region

_SINGLE_MAP = Region()


class Scope(enum.IntEnum):
    """Groups of goals, from the most pressing to the least."""

    URGENT = 0  # those that may rejoin a cut-off part
    LINKED = 1  # those that link to deployed nodes
    PROMISED = 2  # those that link to claimed nodes
    ANY = 3  # those with no link, if no goal has one


class _Tier(NamedTuple):
    """Goals that are equally pressing, as vertices.

    Attributes:
        wanted: The goals. One that would wall others in is replaced by those.
        eligible: Those that may be handed out after that replacement.
    """

    wanted: set[int]
    eligible: set[int]


@dataclass(frozen=True)
class GoalSelector:
    """What a check has found out about the order in which goals can be placed.

    A worker builds it, and the synthesis node then answers claims from it without any geometry.
    Its vertices are the plan's live nodes, then the base if there is one. The plans that are
    passed to its methods may be newer than it is; nodes that it does not know are left out.

    Attributes:
        ids: The id of each node.
        xy: The position of each vertex, in metres in its storey's map frame.
        regions: The region of each vertex.
        links: The radio links between vertices.
        roadmap: The driving distances between vertices.
        navigation: Where robots can drive and ride.
        placeable: For each node, whether it is on a standing cell.
        prerequisites: For a goal that would wall other goals in, those others.
        opportunistic: The ids of goals that may rejoin a cut-off part and so save a relay.
        blocking_frontiers: The ids of goals that may block a way into unmapped space. They go last.
        has_break: Whether some deployed node had no path to the others.
        robots: Where the robots were, which decides the floor when there is no base.
    """

    ids: Sequence[str]
    xy: Array
    regions: Sequence[Region]
    links: LinkGraph
    roadmap: Roadmap
    navigation: Navigation
    placeable: Sequence[bool]
    prerequisites: Mapping[int, set[int]]
    opportunistic: frozenset[str]
    blocking_frontiers: frozenset[str]
    has_break: bool
    robots: Mapping[str, Point]

    def next_goal(
        self,
        plan: Plan,
        position: Point | None,
        types: Collection[str] = (),
        scope: Scope = Scope.PROMISED,
        held: Collection[str] = (),
        barred: Collection[str] = (),
        own: Collection[str] = (),
        region: Region = _SINGLE_MAP,
        can_ride: bool = True,
    ) -> Node | None:
        """Choose an unclaimed goal for a robot; None if there is none for it now.

        Goals come in the order of `Scope`. Among equals, the shortest drive wins.

        Args:
            plan: The nodes as they are now.
            position: Where the robot is. If it is unknown, drives start at the base.
            types: The node types that the robot carries; empty for all.
            scope: The last group of goals to choose from.
            held: The ids of goals to give only if they rejoin a cut-off part.
            barred: The ids of goals not to give at all.
            own: The ids of goals that are claimed for this robot, and so count as unclaimed.
            region: The robot's region.
            can_ride: Whether it can get to the others.
        """
        if scope is Scope.URGENT and not self.has_break:
            return None
        nodes = self._nodes_of(plan)
        own_goals = {index for index in _in_state(nodes, "claimed") if self.ids[index] in own}
        deployed, claimed = _in_state(nodes, "deployed"), _in_state(nodes, "claimed") - own_goals
        planned = {i for i in _in_state(nodes, "planned") | own_goals if self.placeable[i]}
        allowed = {index for index in planned if self.ids[index] not in barred}
        if not can_ride:
            allowed = {index for index in allowed if self.regions[index] == region}
        free = {index for index in allowed if self.ids[index] not in held}
        promised = GrowingNetwork(self.links, deployed | claimed, planned)
        tiers = [
            _Tier({index for index in free if self.ids[index] in self.opportunistic}, free),
            _Tier(promised.bridges(), allowed),
        ]
        if scope >= Scope.LINKED:
            linked = GrowingNetwork(self.links, deployed, planned).linkable & free
            tiers.append(_Tier(linked, linked if scope is Scope.LINKED else free))
        if scope >= Scope.PROMISED:
            tiers.append(_Tier(promised.linkable & free, free))
        is_first = not promised.connected and scope >= Scope.LINKED
        if is_first or (scope is Scope.ANY and not promised.linkable):
            tiers.append(_Tier(free, free))
        for wanted, eligible in tiers:
            ready = self._with_prerequisites_first(wanted, planned | claimed) & eligible
            carried = sorted(index for index in ready if not types or nodes[index].type in types)
            if not carried:
                continue
            if position is None:
                return nodes[self.roadmap.nearest(self._start(promised), carried)]
            regions = [self.regions[index] for index in carried]
            found = self.navigation.nearest_goal(position, region, self.xy[carried], regions)
            if found is not None:
                return nodes[carried[found]]
        return None

    def released(self, plan: Plan, first: Sequence[str], wanted: Sequence[str]) -> list[str]:
        """Return those of the wanted goals that one robot can place without any other's help.

        Each links to a deployed node or to an earlier one of them, and walls no goal in. They keep
        their order as far as that allows, and follow the goals in `first`.
        """
        nodes = self._nodes_of(plan)
        index_of = {node.id: index for index, node in nodes.items()}
        claimed = _in_state(nodes, "claimed")
        goals = claimed | {i for i in _in_state(nodes, "planned") if self.placeable[i]}
        network = GrowingNetwork(self.links, _in_state(nodes, "deployed"), goals)
        for name in filter(index_of.__contains__, first):
            network.place(index_of[name])
        left = [index_of[name] for name in wanted if name in index_of]
        order: list[str] = []
        while True:
            may_begin = not network.connected and claimed <= set(left)
            linkable = network.unplaced if may_begin else network.linkable
            waiting = {i for i in left if self.prerequisites.get(i, set()) & network.unplaced}
            ready = [index for index in left if index in linkable and index not in waiting]
            if not ready:
                return order
            network.place(ready[0])
            left.remove(ready[0])
            order.append(self.ids[ready[0]])

    def region_of(self, goal: Node) -> Region:
        """Return the region of a goal, which may be newer than this selector."""
        if not goal.storey:
            return _SINGLE_MAP
        if goal.id in self.ids:
            return self.regions[self.ids.index(goal.id)]
        return self.navigation.region_of((goal.x, goal.y), Region(goal.storey))

    def connected_positions(self, plan: Plan, storey: str) -> Array:
        """Return where the base, and the deployed nodes with a path to it, are on one storey."""
        deployed = _in_state(self._nodes_of(plan), "deployed")
        connected = GrowingNetwork(self.links, deployed, set()).connected
        return self.xy[sorted(n for n in connected if self.regions[n].storey == storey)]

    def tour(self, plan: Plan) -> list[str]:
        """List every goal's id, in the order in which one robot would place them."""
        if len(goals := plan.goals) < 2:
            return [goal.id for goal in goals if goal.id in self.ids]
        nodes = self._nodes_of(plan)
        claimed, planned = _in_state(nodes, "claimed"), _in_state(nodes, "planned")
        network = GrowingNetwork(self.links, _in_state(nodes, "deployed"), claimed | planned)
        opportunistic = {index for index in nodes if self.ids[index] in self.opportunistic}
        here, order = self._start(network), []
        while network.unplaced:
            tier = (
                claimed & network.linkable
                or opportunistic & network.unplaced
                or network.bridges()
                or network.linkable
                or network.unplaced
            )
            ready = self._with_prerequisites_first(tier, network.unplaced)
            here = self.roadmap.nearest(here, ready)
            network.place(here)
            order.append(self.ids[here])
        return order

    def may_be_held(self, plan: Plan, unstable: Collection[str]) -> set[str]:
        """Return the unstable goals that no node or stable goal needs for its link."""
        nodes = self._nodes_of(plan)
        held = {i for i in _in_state(nodes, "planned") if self.ids[i] in unstable}
        network = GrowingNetwork(self.links, nodes.keys() - held - _in_state(nodes, "lost"), held)
        while held and (bridges := network.bridges()):
            network.place(min(bridges))
        return {self.ids[index] for index in network.unplaced}

    def _nodes_of(self, plan: Plan) -> dict[int, Node]:
        by_id = {node.id: node for node in plan.nodes}
        return {index: by_id[name] for index, name in enumerate(self.ids) if name in by_id}

    def _start(self, network: GrowingNetwork) -> int:
        """Return the vertex at which a robot of unknown position is taken to be."""
        if self.links.base is not None:
            return self.links.base
        return min(network.connected or network.unplaced, default=0)

    def _with_prerequisites_first(self, goals: set[int], unplaced: set[int]) -> set[int]:
        """Replace each goal that would wall unplaced ones in by those."""
        early = {goal for goal in self.prerequisites if goal in goals}
        early = {goal for goal in early if self.prerequisites[goal] & unplaced}
        if not early:
            return goals
        inner = set().union(*(self.prerequisites[goal] for goal in early)) & unplaced
        return (goals - early) | self._with_prerequisites_first(inner, unplaced)


def _in_state(nodes: dict[int, Node], state: str) -> set[int]:
    return {index for index, node in nodes.items() if node.state == state}
