"""From noisy readings of who hears whom to verdicts on links."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from netsynth_ros.model.plan import EARSHOT, Measurement, Plan
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import type_value

Pair = tuple[str, str]

_FEWEST, _KEPT = 3, 9  # readings of one direction
_SPARE = {True: 0.0, None: 0.5, False: 1.5}  # dB that a link needs, by whether it worked so far
_DRIFT = 3.0  # dB by which a working link's margin must change to be news
_SILENT_WINDOWS = 6  # for which a node that nobody hears any more is left to the heartbeats
_BESIDE = 0.25  # of comm_radius; a silent node that a later one so near cannot hear is dead


class Table(NamedTuple):
    """What one radio has heard: dBm by sender, inf if the strength is unknown, -inf if unheard."""

    receiver: str
    heard: Mapping[str, float]
    partial: bool = False
    age: float = 0.0


class _Radio(NamedTuple):
    xy: tuple[float, float]
    reach: float
    since: float


class LinkMonitor:
    """A direction is as good as the median of its last readings, and a link as its worse one.

    The clock runs only while tables arrive, so a gateway that is down makes nothing stale.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self._clock, self._arrival = 0.0, math.inf
        self._radios: dict[str, _Radio] = {}
        self._series: dict[Pair, list[tuple[float, float]]] = defaultdict(list)  # time and dBm
        self._alive: dict[str, float] = {}  # when each was last heard, or heard from
        self._confirmed: dict[Pair, float] = {}  # when each link last had a reading
        self._fresh: set[Pair] = set()
        self._followed: object = None
        self._partners: dict[str, set[str]] = {}

    def take(self, plan: Plan, table: Table, now: float) -> set[str]:
        """Take in a table, and return the ids in it that are of no deployed node."""
        lifetime, receiver = self._settings["link_lifetime"], table.receiver
        self._clock += min(max(now - self._arrival, 0.0), lifetime / 4)
        self._arrival, when = now, self._clock - table.age
        self._follow(plan)
        if receiver in self._radios and table.age <= lifetime:
            unheard = () if table.partial else self._partners_of(receiver, plan)
            levels = dict.fromkeys(unheard, -math.inf) | dict(table.heard)
            for sender, level in {**levels, receiver: math.inf}.items():
                if sender in self._radios and when >= self._radios[sender].since:
                    self._note(receiver, sender, level, when)
        return {receiver, *table.heard} - self._radios.keys()

    def verdicts(self, plan: Plan) -> tuple[Measurement, ...]:
        """The plan's measurements, brought up to date. It is the same tuple if nothing is new."""
        self._follow(plan)
        old = {_pair(link.a, link.b): link for link in plan.measured}
        oldest = self._clock - self._settings["link_lifetime"]
        new = {
            pair: link
            for pair, link in old.items()
            if self._radios.keys() >= {*pair}
            # Only a reading can show that a missing link is back.
            and (not link.works or self._confirmed.setdefault(pair, self._clock) >= oldest)
        }
        for pair in sorted(self._fresh):
            if verdict := self._verdict(pair, new.get(pair), plan.spec.link_margin):
                new[pair] = verdict
        self._fresh.clear()
        return plan.measured if new == old else tuple(new.values())

    def beyond_rescue(self, plan: Plan) -> list[str]:
        """The silent nodes that even a radio placed beside them since does not hear."""
        dead, oldest = set(), self._clock - self._patience
        for link in plan.measured:
            for name, other in () if link.works else (link[:2], link[1::-1]):
                one, two = self._radios[name], self._radios[other]
                silent_since = self._alive.get(name, one.since + self._settings["link_window"])
                is_silent = name not in self._alive or silent_since < oldest
                is_beside = math.dist(one.xy, two.xy) < _BESIDE * min(one.reach, two.reach)
                if is_silent and is_beside and two.since > silent_since:
                    dead.add(name)
        return sorted(dead - {BASE_ID})

    @property
    def _patience(self) -> float:
        return float(_SILENT_WINDOWS * self._settings["link_window"])

    def _follow(self, plan: Plan) -> None:
        if self._followed == (followed := (plan.nodes, plan.spec)):
            return
        is_first, self._followed = self._followed is None, followed
        places = {n.id: ((n.x, n.y), n.type) for n in plan.nodes if n.state == "deployed"}
        places |= {BASE_ID: (plan.spec.base, "")} if plan.spec.base else {}
        since = {name: radio.since for name, radio in self._radios.items()}
        newcomers = -math.inf if is_first else self._clock
        self._radios = {
            name: _Radio(xy, type_value(plan.spec, kind, "comm_radius"), since.get(name, newcomers))
            for name, (xy, kind) in places.items()
        }
        self._partners.clear()
        if is_first:
            self._alive = {end: 0.0 for link in plan.measured if link.works for end in link[:2]}
        if gone := since.keys() - places.keys():
            self._fresh = {pair for pair in self._fresh if gone.isdisjoint(pair)}
            for pair in [pair for pair in self._series if not gone.isdisjoint(pair)]:
                del self._series[pair]

    def _partners_of(self, name: str, plan: Plan) -> set[str]:
        """The radios whose absence from this one's table is news."""
        if name not in self._partners:
            here = self._radios[name]
            self._partners[name] = {
                other
                for other, there in self._radios.items()
                if math.dist(here.xy, there.xy) <= EARSHOT * min(here.reach, there.reach)
                or (name, other) in self._series
            }.union(*(link[:2] for link in plan.measured if name in link[:2]))
        return self._partners[name]

    def _note(self, receiver: str, sender: str, level: float, when: float) -> None:
        if level > -math.inf:
            self._alive[sender] = max(self._alive.get(sender, when), when)
            self._partners.get(receiver, set()).add(sender)
        if sender == receiver:
            return
        series, pair = self._series[receiver, sender], _pair(receiver, sender)
        # A burst of tables, or one that is sent again, is not more evidence.
        if not series or when >= series[-1][0] + self._settings["link_window"] / (_KEPT - 1):
            series[:] = [*series[1 - _KEPT :], (when, level)]
            self._fresh.add(pair)
            self._confirmed[pair] = when

    def _verdict(self, pair: Pair, old: Measurement | None, needed: float) -> Measurement | None:
        """What is new of the link, if anything is."""
        levels = [level for ends in (pair, pair[::-1]) if (level := self._level(*ends)) is not None]
        if not levels:
            return None
        worked, sensitivity = old and old.works, self._settings["sensitivity"]
        weakest = min(levels) - sensitivity if sensitivity is not None else min(levels)
        if sensitivity is None and weakest > -math.inf:
            weakest = math.inf
        works = weakest >= needed + _SPARE[worked]
        if works and len(levels) < 2:  # it may be a one-way link
            return None
        margin = round(weakest, 1) if math.isfinite(weakest) else None
        if old and works == worked:
            drift = abs((margin or 0.0) - (old.margin or 0.0))
            if not works or (drift < _DRIFT and (margin is None) == (old.margin is None)):
                return None
        return Measurement(*pair, works, margin)

    def _level(self, receiver: str, sender: str) -> float | None:
        """The dBm of one direction; None while the readings are too few, or may be of a death."""
        oldest = self._clock - self._settings["link_lifetime"]
        series = [entry for entry in self._series.get((receiver, sender), ()) if entry[0] >= oldest]
        if len(series) < _FEWEST or series[-1][0] - series[0][0] < self._settings["link_window"]:
            return None
        level, alive = statistics.median_low(e[1] for e in series), self._alive.get(sender)
        has_just_fallen_silent = alive is not None and self._clock - self._patience < alive
        if level == -math.inf and has_just_fallen_silent and (alive or 0.0) < series[-2][0]:
            return None
        return level


def _pair(a: str, b: str) -> Pair:
    return (a, b) if a < b else (b, a)
