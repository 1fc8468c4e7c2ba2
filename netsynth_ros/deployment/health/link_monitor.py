"""The link monitor: estimate which radio links work, from the nodes' noisy neighbour tables.

A reading is the signal strength (RSSI, in dBm) at which one radio heard another. Each direction of
a link is estimated by the median of its latest readings, and a link is as good as its weaker
direction. Hysteresis keeps a link near the threshold from flapping. The results become the plan's
`measured` links, which take precedence over the link model.
"""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from netsynth_ros.model.building import Building
from netsynth_ros.model.plan import (
    MAX_RADIO_SHIFT,
    MEASURED_RANGE_FACTOR,
    Measurement,
    Place,
    Plan,
    base_place,
)
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import type_value

Pair = tuple[str, str]  # two ids


@dataclass(frozen=True)
class LinkMonitorParameters:
    """Tuning values of the link monitor. A window is the node's parameter `link_window`."""

    min_readings: int = 3  # of one direction, before it is estimated
    max_readings: int = 9  # of one direction, over which the median is taken
    # The hysteresis: a link needs this many dB beyond `link_margin` to start counting as working.
    new_link_extra_margin: float = 0.5
    failed_link_extra_margin: float = 1.5
    # With no `sensitivity`, only this many dBm confirm a link. The standards for 802.15.4 and for
    # Wi-Fi ask every receiver to decode a few dB less.
    sure_strength: float = -80.0
    min_margin_change: float = 3.0  # dB by which a working link must change to be updated
    silent_windows: int = 6  # for which a node that falls silent is left to the heartbeat monitor
    adjacent_range: float = 0.25  # share of comm_radius within which a live node must be heard
    max_clock_step: float = 0.25  # share of `link_lifetime` that a gap between tables counts for


LINK_MONITOR = LinkMonitorParameters()


class NeighbourTable(NamedTuple):
    """One radio's neighbour table.

    Attributes:
        receiver: The id of the radio.
        heard: The strength in dBm for each sender's id. It is inf if the sender was heard at an
            unknown strength, and -inf if it was not heard. NaN says nothing about the link.
        partial: Whether the table is cut short, and so says nothing about the senders it omits.
        age: The seconds since the table was made.
    """

    receiver: str
    heard: Mapping[str, float]
    partial: bool = False
    age: float = 0.0


class _Radio(NamedTuple):
    """A deployed node or the base."""

    place: Place
    position: Sequence[float]  # metres in the building's frame, or on a single map in its own
    comm_radius: float  # metres
    deployed_at: float  # -inf if it was there before the monitor started
    moved_at: float  # the same, or when it was last moved; older readings are of another place


class _Reading(NamedTuple):
    time: float
    rssi: float  # dBm, with the infinities of `NeighbourTable.heard`


class LinkMonitor:
    """Turns neighbour tables into measurements of links.

    The monitor keeps a clock of its own, in seconds, which advances only when a table arrives and
    then by a limited step. An outage of the gateway therefore does not age every reading out.

    Args:
        settings: The synthesis node's parameters, which may change at any time. The monitor reads
            `sensitivity`, `link_window` and `link_lifetime`.
        building: The mission's building, if it has one.
    """

    def __init__(self, settings: Mapping[str, Any], building: Building | None = None) -> None:
        self._settings, self.building = settings, building
        self._clock = 0.0
        self._last_arrival = math.inf  # of a table, on the caller's clock
        self._radios: dict[str, _Radio] = {}
        self._radios_source: object = None  # the nodes and spec from which `_radios` was built
        self._readings: dict[Pair, list[_Reading]] = defaultdict(list)  # by receiver and sender
        self._last_alive: dict[str, float] = {}  # when each radio was last heard or sent a table
        self._last_reading: dict[Pair, float] = {}  # when each link last had a reading
        self._pending: set[Pair] = set()  # links with readings that have not been evaluated yet
        self._expected_senders: dict[str, set[str]] = {}  # a cache, by receiver

    def add_table(self, plan: Plan, table: NeighbourTable, now: float) -> set[str]:
        """Record the readings in a table that arrives at `now`, in seconds.

        Returns:
            The ids in the table that are neither a deployed node nor the base, and were ignored.
        """
        lifetime = self._settings["link_lifetime"]
        gap = max(now - self._last_arrival, 0.0)
        self._clock += min(gap, LINK_MONITOR.max_clock_step * lifetime)
        self._last_arrival = now
        self._update_radios(plan)
        receiver = table.receiver
        if receiver in self._radios and table.age <= lifetime:
            made_at = self._clock - table.age
            expected = () if table.partial else self._senders_expected_by(receiver, plan)
            strengths = dict.fromkeys(expected, -math.inf) | dict(table.heard)
            strengths[receiver] = math.inf  # a radio that sends a table is alive
            for sender, rssi in strengths.items():
                if sender in self._radios and made_at >= max(
                    self._radios[end].moved_at for end in (sender, receiver)
                ):
                    self._record(receiver, sender, _Reading(made_at, rssi))
        return {receiver, *table.heard} - self._radios.keys()

    def update_measurements(self, plan: Plan) -> tuple[Measurement, ...]:
        """Return the plan's measurements, updated by the readings since the last call.

        A working link with no reading for `link_lifetime` is dropped, and so is any link with an
        end that is no longer deployed. If nothing has changed, this returns `plan.measured` itself.
        """
        self._update_radios(plan)
        old = {_link_key(link.a, link.b): link for link in plan.measured}
        stale_before = self._clock - self._settings["link_lifetime"]
        new = {
            pair: link
            for pair, link in old.items()
            if all(end in self._radios for end in pair)
            # A missing link never goes stale, since only a reading can show that it is back.
            and (not link.works or self._last_reading.setdefault(pair, self._clock) >= stale_before)
        }
        for pair in sorted(self._pending):
            if self._is_too_weak_to_judge(pair):
                if pair in new and new[pair].works:
                    del new[pair]
            elif measurement := self._measure(pair, new.get(pair), plan.spec.link_margin):
                new[pair] = measurement
        self._pending.clear()
        return plan.measured if new == old else tuple(new.values())

    def find_dead_nodes(self, plan: Plan) -> list[str]:
        """Return the ids of the silent nodes that are dead, and not merely out of range.

        A node is dead if a radio was deployed right beside it after it fell silent, and the link
        between the two is measured as missing. Further relays would not help such a node. The
        base is never returned.

        Args:
            plan: A plan with the links that `update_measurements` has just returned.
        """
        dead = set()
        for link in plan.measured:
            if not link.works:
                for node_id, other_id in ((link.a, link.b), (link.b, link.a)):
                    if node_id != BASE_ID and self._is_shown_dead(node_id, other_id):
                        dead.add(node_id)
        return sorted(dead)

    def _is_shown_dead(self, node_id: str, other_id: str) -> bool:
        """Return whether the lack of a link to the other radio shows the node to be dead."""
        node, other = self._radios[node_id], self._radios[other_id]
        if node_id in self._last_alive:
            silent_since = self._last_alive[node_id]
            if silent_since >= self._clock - self._grace_period:
                return False
        else:
            # A node that has never been heard had one window in which to show itself.
            silent_since = node.deployed_at + self._settings["link_window"]
        comm_range = min(node.comm_radius, other.comm_radius)
        is_adjacent = node.place.distance(other.place) < LINK_MONITOR.adjacent_range * comm_range
        return is_adjacent and other.deployed_at > silent_since

    @property
    def _grace_period(self) -> float:
        """The seconds for which a node that has fallen silent is left to the heartbeat monitor."""
        return float(LINK_MONITOR.silent_windows * self._settings["link_window"])

    def _update_radios(self, plan: Plan) -> None:
        """Update `_radios` from the plan, and drop the readings of any that left or moved."""
        source = (plan.nodes, plan.spec)
        if source == self._radios_source:
            return
        is_first_plan = self._radios_source is None
        self._radios_source = source
        present = {n.id: (n.place, n.type) for n in plan.nodes if n.state == "deployed"}
        if base := base_place(plan.spec):
            present[BASE_ID] = (base, "")
        now, before = -math.inf if is_first_plan else self._clock, self._radios
        self._radios, gone = {}, before.keys() - present.keys()
        for node_id, (place, node_type) in present.items():
            comm_radius = type_value(plan.spec, node_type, "comm_radius")
            radio = before.get(node_id)
            if not radio or radio.place.distance(place) > MAX_RADIO_SHIFT:
                position = self.building.position(place).tolist() if self.building else place.xy
                radio = _Radio(
                    place, position, comm_radius, radio.deployed_at if radio else now, now
                )
                gone |= before.keys() & {node_id}
            self._radios[node_id] = radio._replace(comm_radius=comm_radius)
        self._expected_senders.clear()
        if is_first_plan:
            # In a resumed mission, both ends of each working link count as having just been heard.
            working = [link for link in plan.measured if link.works]
            self._last_alive = {end: 0.0 for link in working for end in (link.a, link.b)}
        if gone:
            self._pending = {pair for pair in self._pending if gone.isdisjoint(pair)}
            for pair in [pair for pair in self._readings if not gone.isdisjoint(pair)]:
                del self._readings[pair]

    def _senders_expected_by(self, receiver: str, plan: Plan) -> set[str]:
        """Return the radios that count as unheard if this receiver's table does not list them.

        These are the ones that are near enough, and those with earlier readings or a measurement.
        """
        if receiver not in self._expected_senders:
            own = self._radios[receiver]
            senders = {
                sender
                for sender, other in self._radios.items()
                if math.dist(own.position, other.position)
                <= MEASURED_RANGE_FACTOR * min(own.comm_radius, other.comm_radius)
                or (receiver, sender) in self._readings
            }
            for link in plan.measured:
                if receiver in (link.a, link.b):
                    senders.update((link.a, link.b))
            self._expected_senders[receiver] = senders
        return self._expected_senders[receiver]

    def _record(self, receiver: str, sender: str, reading: _Reading) -> None:
        if reading.rssi > -math.inf:
            self._last_alive[sender] = max(self._last_alive.get(sender, -math.inf), reading.time)
            if receiver in self._expected_senders:
                self._expected_senders[receiver].add(sender)
        if sender == receiver or math.isnan(reading.rssi):
            return
        readings = self._readings[receiver, sender]
        # A burst of tables, or one that is sent again, is no further evidence. With this spacing,
        # a full list of readings spans at least one window.
        min_interval = self._settings["link_window"] / (LINK_MONITOR.max_readings - 1)
        if not readings or reading.time >= readings[-1].time + min_interval:
            readings.append(reading)
            del readings[: -LINK_MONITOR.max_readings]
            pair = _link_key(receiver, sender)
            self._pending.add(pair)
            self._last_reading[pair] = reading.time

    def _is_too_weak_to_judge(self, pair: Pair) -> bool:
        """Return whether it takes the `sensitivity` to judge the link, and that is not set."""
        if self._settings["sensitivity"] is not None:
            return False
        estimates = (self._median_rssi(*pair), self._median_rssi(*pair[::-1]))
        weakest = min((rssi for rssi in estimates if rssi is not None), default=math.inf)
        return -math.inf < weakest < LINK_MONITOR.sure_strength

    def _measure(
        self, pair: Pair, old: Measurement | None, link_margin: float
    ) -> Measurement | None:
        """Return a new measurement of the link, or None if the readings add nothing to `old`."""
        a, b = pair
        estimates = (self._median_rssi(a, b), self._median_rssi(b, a))
        strengths = [rssi for rssi in estimates if rssi is not None]
        if not strengths:
            return None
        sensitivity = self._settings["sensitivity"]
        if sensitivity is not None:
            weakest_margin = min(strengths) - sensitivity
        else:  # It is heard well or not at all, and by how much is not known.
            weakest_margin = math.inf if min(strengths) > -math.inf else -math.inf
        if old is None:
            link_margin += LINK_MONITOR.new_link_extra_margin
        elif not old.works:
            link_margin += LINK_MONITOR.failed_link_extra_margin
        works = weakest_margin >= link_margin
        if works and len(strengths) < 2:  # It may be a one-way link.
            return None
        margin = round(weakest_margin, 1) if math.isfinite(weakest_margin) else None
        if old and works == old.works and not (works and _margin_differs(old.margin, margin)):
            return None
        return Measurement(a, b, works, margin)

    def _median_rssi(self, receiver: str, sender: str) -> float | None:
        """Return the strength of one direction in dBm, or None if it cannot be estimated yet."""
        stale_before = self._clock - self._settings["link_lifetime"]
        readings = [r for r in self._readings.get((receiver, sender), ()) if r.time >= stale_before]
        if len(readings) < LINK_MONITOR.min_readings:
            return None
        if readings[-1].time - readings[0].time < self._settings["link_window"]:
            return None
        median = statistics.median_low(reading.rssi for reading in readings)
        # If no other radio hears the sender any more either, it may have died. That is for the
        # heartbeat monitor to decide, so do not blame the link until the grace period is over.
        last_alive = self._last_alive.get(sender, -math.inf)
        has_just_fallen_silent = self._clock - self._grace_period < last_alive < readings[-2].time
        if median == -math.inf and has_just_fallen_silent:
            return None
        return median


def _margin_differs(old: float | None, new: float | None) -> bool:
    """Return whether a working link's margin has changed enough to be worth updating the plan."""
    if old is None or new is None:
        return old is not new
    return abs(new - old) >= LINK_MONITOR.min_margin_change


def _link_key(a: str, b: str) -> Pair:
    """Return the two ids in sorted order, which names a link whatever its direction."""
    return (a, b) if a < b else (b, a)
