"""Tell dead nodes from nodes that are only silent because a relay before them is dead."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from netsynth_ros.deployment.store.record import read_record
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID

PATIENCE = 6  # time-outs that a node with no witness may stay silent once no goal is left


class _Voice(NamedTuple):
    since: float  # when its current unbroken run of heartbeats began
    last: float


class Silence(NamedTuple):
    """The silent nodes: those to declare lost, and those that get the benefit of the doubt."""

    lost: list[str]
    cut_off: list[str]
    is_total: bool = False  # nothing at all is heard, as when the gateway is down


class HeartbeatMonitor:
    """A silent node is lost once a neighbour has been heard for a whole time-out without it.

    That neighbour, the witness, shows that the node had a way to be heard. Behind a dead relay
    there is no witness until the link is restored. A node is watched from its first heartbeat,
    or from its placement if heartbeats are `required`; the others are taken to relay faithfully.
    A time-out of 0 loses no node, and neither does a time in which nothing at all is heard.
    """

    def __init__(self, timeout: float, required: bool = False) -> None:
        self.timeout, self.required = timeout, required
        self._voices: dict[str, _Voice] = {}
        self._anyone: _Voice | None = None  # of all the nodes and the base together
        self._deployed: dict[str, float] = {}  # since when, as far as we know
        self._lost: dict[str, float] = {}
        self._back: set[str] = set()  # lost, and heard since
        self._recorded: set[str] = set()  # known to the ledger to send heartbeats
        self._written_off: set[str] = set()
        self._has_goals = False
        self._mended_at = 0.0  # the last time that a goal was left, which might restore a link

    def follow(self, plan: Plan, now: float) -> None:
        """Take in the newest plan."""
        self._deployed, self._lost = (
            {node.id: known.get(node.id, now) for node in plan.nodes if node.state == state}
            for state, known in (("deployed", self._deployed), ("lost", self._lost))
        )
        self._back &= self._lost.keys()
        record = read_record(plan.mission)
        self._recorded, self._written_off = set(record.heard), set(record.written_off)
        if self._has_goals:
            self._mended_at = now
        self._has_goals = bool(plan.goals)

    def hear(self, node_ids: Iterable[str], now: float) -> None:
        """Take in heartbeats. Those of nodes that have not been placed are dropped."""
        for name in node_ids:
            if name in self._deployed or name in self._lost:
                self._voices[name] = self._continued(self._voices.get(name), now)
            if name in self._voices or name == BASE_ID:
                self._anyone = self._continued(self._anyone, now)
            if name in self._lost:
                self._back.add(name)

    def _continued(self, voice: _Voice | None, now: float) -> _Voice:
        return _Voice(voice.since if voice and now - voice.last <= self.timeout else now, now)

    def first_heard(self) -> list[str]:
        """The nodes that the ledger should remember as sending heartbeats."""
        return sorted(self._voices.keys() - self._recorded)

    def speaking_again(self) -> list[str]:
        """The lost nodes that have been heard since they were lost."""
        return sorted(self._back - self._written_off)

    def silence(self, now: float, links: Callable[[], Iterable[tuple[str, str]]]) -> Silence:
        """Judge the silent nodes. `links` is called only if there are any."""
        silent = [
            name
            for name in self._deployed
            if self._watched(name) and now - self._last_word(name) > self.timeout
        ]
        verdict = Silence([], [])
        if not silent or not self.timeout:
            return verdict
        if not self._anyone or now - self._anyone.last > self.timeout:
            return Silence([], silent, is_total=True)
        neighbours = defaultdict(list)
        for ends in links():
            if all(end == BASE_ID or end in self._deployed for end in ends):
                neighbours[ends[0]].append(ends[1])
                neighbours[ends[1]].append(ends[0])
        for name in silent:
            (verdict.lost if self._is_lost(name, neighbours) else verdict.cut_off).append(name)
        return verdict

    def _is_lost(self, name: str, neighbours: dict[str, list[str]]) -> bool:
        assert self._anyone
        last_word, (since, now) = self._last_word(name), self._anyone  # no later time is proof
        if now - max(since, last_word) <= self.timeout:
            return False
        witnesses = list(self._witnesses(name, neighbours, now))
        if any(voice.last - max(voice.since, last_word) > self.timeout for voice in witnesses):
            return True
        alone = not witnesses and all(when < last_word for when in self._lost.values())
        if alone and name in self._voices:
            return True  # it was heard with no help that could since have failed
        waited = now - max(last_word, since, self._mended_at)
        return not self._has_goals and waited > PATIENCE * self.timeout

    def _witnesses(
        self, name: str, neighbours: dict[str, list[str]], now: float
    ) -> Iterable[_Voice]:
        """The base and the watched nodes that it reaches, directly or over unwatched nodes."""
        seen, routes = {name}, [(name, self._deployed[name])]
        for here, open_since in routes:
            for other in neighbours.get(here, ()):
                if other in seen:
                    continue
                seen.add(other)
                if other == BASE_ID:
                    yield _Voice(open_since, now)
                elif self._watched(other):
                    voice = self._voices.get(other, _Voice(now, now))
                    yield _Voice(max(voice.since, open_since), voice.last)
                else:
                    routes.append((other, max(open_since, self._deployed[other])))

    def _watched(self, name: str) -> bool:
        return self.required or name in self._voices or name in self._recorded

    def _last_word(self, name: str) -> float:
        voice = self._voices.get(name)
        return max(self._deployed[name], voice.last) if voice else self._deployed[name]
