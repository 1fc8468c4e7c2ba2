"""What the verifier found out about a plan, and how the plan was made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

BASE_ID = "base"
GOOD_DOP = 2.0  # what counts as good geometry when the spec has no max_dop


class Link(NamedTuple):
    """A radio link between two ids, with its length in metres and its margin in dB."""

    a: str
    b: str
    length: float
    margin: float


@dataclass(frozen=True)
class Fault:
    """A broken rule. `message` says what falls short, where and why.

    `code` is floor, coverage, connectivity, placement, separation, budget or stock.
    """

    code: str
    message: str
    nodes: tuple[str, ...] = ()


@dataclass(frozen=True)
class BlindSpot:
    """A connected piece of floor that is not covered: a point in it, its m² and the cause."""

    x: float
    y: float
    area: float
    cause: str


@dataclass(frozen=True)
class Stage:
    """One step of a method: its time, the nodes after it, and how many it saved (or added)."""

    name: str
    seconds: float
    nodes: int
    saved: int


@dataclass(frozen=True, kw_only=True)
class Report:
    """Figures of a plan on one map. Shares are of the floor; lost nodes count for nothing."""

    faults: tuple[Fault, ...] = ()
    sensors: int = 0
    relays: int = 0
    cost: float = 0.0
    floor_area: float = 0.0
    covered: float = 0.0
    redundancy: float = 0.0
    good_geometry: float = 0.0
    parts: int = 0
    blind_area: float = 0.0
    blind_spots: tuple[BlindSpot, ...] = ()  # the largest ones, largest first
    links: tuple[Link, ...] = ()
    hops: Mapping[str, int] = field(default_factory=dict)  # to the base, where there is a path
    critical_nodes: tuple[str, ...] = ()  # whose loss would split the network
    method: str = ""
    seconds: float = 0.0
    stages: tuple[Stage, ...] = ()
    lower_bound: float | None = None  # on `cost`, which is the node count without node types
    notes: tuple[str, ...] = ()  # fallbacks, early stops and doubts about the map

    @property
    def valid(self) -> bool:
        """Whether the plan meets its spec."""
        return not self.faults

    @property
    def nodes(self) -> int:
        """Sensors and relays together."""
        return self.sensors + self.relays

    @property
    def gap(self) -> float | None:
        """The share of the cost that might still be saved: 1 - lower_bound / cost."""
        if self.lower_bound is None or not self.valid or not self.cost:
            return None
        return 1 - self.lower_bound / self.cost

    def summary(self) -> str:
        """A few lines for people."""
        verdict = "valid" if self.valid else "NOT VALID"
        cost = f", cost {self.cost:g}" if self.cost != self.nodes else ""
        made = f", by {self.method} in {self.seconds:.1f} s" if self.method else ""
        lines = [
            f"{verdict}: {self.nodes} nodes ({self.sensors} sensors, {self.relays} relays)"
            f"{cost}{made}",
            f"covered {self.covered:.2%} of {self.floor_area:,.0f} m², redundancy "
            f"{self.redundancy:.2f}, good geometry for locating on {self.good_geometry:.0%}",
            self._network_line(),
        ]
        if self.blind_spots:
            spot = self.blind_spots[0]
            lines.append(
                f"blind {self.blind_area:,.2f} m²; the largest spot is {spot.area:,.2f} m² "
                f"at ({spot.x:.2f}, {spot.y:.2f})"
            )
        if self.gap is not None:
            lines.append(f"lower bound {self.lower_bound:g}, gap {self.gap:.0%}")
        lines += [f"short: {fault.message}" for fault in self.faults]
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join(lines)

    def _network_line(self) -> str:
        hops = f", at most {max(self.hops.values())} hops to the base" if self.hops else ""
        critical = listed(self.critical_nodes) or "none"
        return f"{len(self.links)} links{hops}; single points of failure: {critical}"


def listed(ids: tuple[str, ...], most: int = 5) -> str:
    """The first few ids, for a message."""
    more = f" and {len(ids) - most} more" if len(ids) > most else ""
    return ", ".join(ids[:most]) + more
