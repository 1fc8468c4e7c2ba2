"""The heartbeat monitor: a failure detector for deployed nodes in a multi-hop network.

A plain time-out would declare every node behind a dead relay dead as well. This monitor therefore
asks for a *witness*: a radio neighbour of the silent node that has been heard for a whole time-out
in which the node has not. The witness shows that the node had a route over which to be heard.
Behind a dead relay there is no witness until the link is restored.

Times are in seconds, on any clock that never runs backwards.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from netsynth_ros.deployment.store.record import read_record
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID

# A silent node with no witness is lost after this many time-outs, once no goal is left that could
# restore its link.
UNWITNESSED_TIMEOUTS = 6
NO_REPAIR_NODE = "no repair node watches them"
NOTHING_WATCHED = "nothing is watched, as no node has sent a heartbeat yet"


class _Streak(NamedTuple):
    """The times of the first and last of a run of heartbeats with no gap over the time-out."""

    start: float
    end: float


class SilentNodes(NamedTuple):
    """The monitored nodes that have been silent for longer than the time-out.

    Attributes:
        lost: The ids of those that should be declared lost.
        cut_off: The ids of those that may only have lost their route to the gateway.
        is_total: Whether nothing at all is heard, as when the gateway is down.
    """

    lost: list[str]
    cut_off: list[str]
    is_total: bool = False


class HeartbeatMonitor:
    """Decides from heartbeats which deployed nodes are lost.

    Nodes that are not monitored are assumed to work, and to forward the heartbeats of others. No
    node is declared lost while nothing at all is heard.

    Attributes:
        timeout: The seconds after which a node counts as silent. With 0, no node is ever lost.
        required: Whether every node is monitored once any has been heard. If not, each is monitored
            from its own first heartbeat.
    """

    def __init__(self, timeout: float, required: bool = True) -> None:
        self.timeout = timeout
        self.required = required
        self._streaks: dict[str, _Streak] = {}  # the latest of each node
        self._network_streak: _Streak | None = None  # of all the nodes and the base together
        # When this monitor first saw each node in the state that it now has.
        self._deployed_since: dict[str, float] = {}
        self._lost_since: dict[str, float] = {}
        self._heard_since_lost: set[str] = set()
        self._known_senders: set[str] = set()  # the mission record says that these send heartbeats
        self._written_off: set[str] = set()  # lost nodes that no heartbeat restores
        self._watching_since: float | None = None  # when some node was first known to be heard
        self._has_goals = False
        self._last_had_goals = 0.0  # until this time, a new node might have restored a link

    def update_plan(self, plan: Plan, now: float) -> None:
        """Update the nodes' states from the newest plan."""

        def entry_times(state: str, known: dict[str, float]) -> dict[str, float]:
            return {node.id: known.get(node.id, now) for node in plan.nodes if node.state == state}

        self._deployed_since = entry_times("deployed", self._deployed_since)
        self._lost_since = entry_times("lost", self._lost_since)
        self._heard_since_lost &= self._lost_since.keys()
        record = read_record(plan.mission)
        self._known_senders = set(record.heard)
        if self._known_senders and self._watching_since is None:
            self._watching_since = now
        self._written_off = set(record.written_off)
        if self._has_goals:
            self._last_had_goals = now
        self._has_goals = bool(plan.goals)

    def record_heartbeats(self, node_ids: Iterable[str], now: float) -> None:
        """Record a heartbeat from each id. Ids of nodes that have not been placed are ignored."""
        for node_id in node_ids:
            if node_id in self._deployed_since or node_id in self._lost_since:
                self._streaks[node_id] = self._extend(self._streaks.get(node_id), now)
                if self._watching_since is None:
                    self._watching_since = now
            if node_id in self._streaks or node_id == BASE_ID:
                self._network_streak = self._extend(self._network_streak, now)
            if node_id in self._lost_since:
                self._heard_since_lost.add(node_id)

    @property
    def is_unwatched(self) -> bool:
        """Whether nodes are deployed, and none of the mission has ever been heard."""
        return bool(self._deployed_since) and self._watching_since is None

    def _extend(self, streak: _Streak | None, now: float) -> _Streak:
        """Extend the streak to now, or start a new one if it has timed out."""
        if streak and now - streak.end <= self.timeout:
            return _Streak(streak.start, now)
        return _Streak(now, now)

    def new_senders(self) -> list[str]:
        """Return the nodes that send heartbeats, but that the mission record does not yet list."""
        return sorted(self._streaks.keys() - self._known_senders)

    def recovered_nodes(self) -> list[str]:
        """Return the lost nodes that have been heard again and should be restored."""
        return sorted(self._heard_since_lost - self._written_off)

    def classify_silent_nodes(
        self, now: float, links: Callable[[], Iterable[tuple[str, str]]]
    ) -> SilentNodes:
        """Sort the silent nodes into those that are lost and those that may only be cut off.

        Args:
            now: The present time.
            links: Returns the network's links as pairs of ids. Reading them is slow on a large
                site, so it is called only if some node is silent.
        """
        silent = [
            node_id
            for node_id in self._deployed_since
            if self._is_monitored(node_id) and now - self._silent_since(node_id) > self.timeout
        ]
        if not silent or not self.timeout:
            return SilentNodes([], [])
        if not self._network_streak or now - self._network_streak.end > self.timeout:
            return SilentNodes([], silent, is_total=True)
        neighbours = defaultdict(list)
        for a, b in links():
            if all(end == BASE_ID or end in self._deployed_since for end in (a, b)):
                neighbours[a].append(b)
                neighbours[b].append(a)
        result = SilentNodes([], [])
        for node_id in silent:
            if self._is_lost(node_id, neighbours):
                result.lost.append(node_id)
            else:
                result.cut_off.append(node_id)
        return result

    def _is_lost(self, node_id: str, neighbours: dict[str, list[str]]) -> bool:
        """Return whether a silent node's silence can be blamed on the node itself."""
        # Silence is evidence only for the time in which the gateway is known to have worked.
        network = self._network_streak
        assert network
        silent_since = self._silent_since(node_id)
        if network.end - max(network.start, silent_since) <= self.timeout:
            return False
        witnesses = list(self._witness_streaks(node_id, neighbours, network.end))
        if any(w.end - max(w.start, silent_since) > self.timeout for w in witnesses):
            return True
        no_loss_since = all(when < silent_since for when in self._lost_since.values())
        if not witnesses and no_loss_since and node_id in self._streaks:
            return True  # It used to be heard, and not through any node that has failed since.
        waited = network.end - max(silent_since, network.start, self._last_had_goals)
        return not self._has_goals and waited > UNWITNESSED_TIMEOUTS * self.timeout

    def _witness_streaks(
        self, node_id: str, neighbours: dict[str, list[str]], now: float
    ) -> Iterable[_Streak]:
        """Yield, for each possible witness, the time in which it was both heard and linked.

        A breadth-first search finds the base and the monitored nodes that the node links to,
        either directly or through nodes that are not monitored.
        """
        visited = {node_id}
        queue = [(node_id, self._deployed_since[node_id])]
        for current, route_since in queue:
            for other in neighbours.get(current, ()):
                if other in visited:
                    continue
                visited.add(other)
                if other == BASE_ID:
                    yield _Streak(route_since, now)
                elif self._is_monitored(other):
                    streak = self._streaks.get(other, _Streak(now, now))
                    yield _Streak(max(streak.start, route_since), streak.end)
                else:
                    queue.append((other, max(route_since, self._deployed_since[other])))

    def _is_monitored(self, node_id: str) -> bool:
        if self.required:
            return self._watching_since is not None
        return node_id in self._streaks or node_id in self._known_senders

    def _silent_since(self, node_id: str) -> float:
        """Return the time of the node's last heartbeat, or else from when one was expected."""
        expected_from = max(self._deployed_since[node_id], self._watching_since or 0.0)
        streak = self._streaks.get(node_id)
        return max(expected_from, streak.end) if streak else expected_from
