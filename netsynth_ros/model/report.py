"""What the verifier found out about a plan, and how the plan was made."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from netsynth_ros.model.phrases import counted, listed, point, square_metres

if TYPE_CHECKING:
    from netsynth_ros.model.grid import Array

BASE_ID = "base"
GOOD_DOP = 2.0  # what counts as good geometry when the spec has no max_dop
USUAL_NODE_RADIUS, USUAL_TOLERANCE = 0.1, 0.25  # metres; assumed in figures when the spec has 0
_MUCH = 0.1  # of the floor
_PIECES_TOLD = 3


class Link(NamedTuple):
    """A radio link between two ids, with its length in metres and its margin in dB."""

    a: str
    b: str
    length: float
    margin: float


@dataclass(frozen=True, eq=False)
class LinkTable:
    """Links as arrays. A town has tens of thousands, which are slow to name and to pickle."""

    ids: list[str]
    pairs: Array  # of indices into `ids`
    metres: Array
    margins: Array

    @functools.cached_property
    def named(self) -> tuple[Link, ...]:
        """The rows, made with no Python call for each."""
        ends = (map(self.ids.__getitem__, column) for column in self.pairs.T.tolist())
        rows = zip(*ends, self.metres.tolist(), self.margins.tolist())
        return tuple(map(tuple.__new__, itertools.repeat(Link), rows))


@dataclass(frozen=True)
class Fault:
    """A broken rule. `message` says what falls short, where and why.

    `code` is floor, coverage, connectivity, placement, separation, passage, error, budget or stock.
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
class LeftOut:
    """A piece of free space that is not planned for: a point in it, its m² and the cause.

    `code` is narrow, unknown, shut_off, outside or spill. `passage` is the x, y and width in
    metres of a narrow one.
    """

    x: float
    y: float
    area: float
    code: str
    cause: str
    passage: tuple[float, float, float] | None = None

    def __str__(self) -> str:
        return f"{square_metres(self.area)} at {point(self.x, self.y)}: {self.cause}"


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
    left_out_area: float = 0.0  # the further floor that `reach: anywhere` would have
    missed_area: float = 0.0  # of that, what is neither laser spill nor the outside
    left_out: tuple[LeftOut, ...] = ()  # the largest pieces, largest first
    shut_off_area: float = 0.0  # standing room that the nodes, as obstacles, keep robots from
    holds: float = 0.0  # share of the trials with placement error in which the plan holds
    covered_under_error: float = 0.0  # on average in those trials
    to_bring: Mapping[str, int] = field(default_factory=dict)  # nodes still to place, by type
    links: tuple[Link, ...] = ()
    measured_links: tuple[tuple[str, str], ...] = ()  # the links that are known to work
    missing_links: tuple[tuple[str, str], ...] = ()  # the spec's model has them; the field has not
    hops: Mapping[str, int] = field(default_factory=dict)  # to the base, where there is a path
    critical_nodes: tuple[str, ...] = ()  # whose loss would split the network
    method: str = ""
    seconds: float = 0.0
    stages: tuple[Stage, ...] = ()
    lower_bound: float | None = None  # on `cost`, which is the node count without node types
    proofs: tuple[str, ...] = ()  # what is proved to be impossible; all other causes are guesses
    notes: tuple[str, ...] = ()  # fallbacks, early stops and doubts about the map
    warnings: tuple[str, ...] = ()  # those of the notes that call even a valid plan into doubt
    run_notes: tuple[str, ...] = ()  # those that are about the search, and not about the map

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

    def with_solver_stats(self, other: Report) -> Report:
        """Copy the method, timings, bound and proofs from `other`, and keep these findings."""
        return replace(
            self,
            method=other.method,
            seconds=other.seconds,
            stages=other.stages,
            lower_bound=other.lower_bound,
            proofs=other.proofs,
            notes=(*self.notes, *other.run_notes),
            run_notes=other.run_notes,
        )

    def told(self, story: Report) -> Report:
        """Another name for `with_solver_stats`, kept for programs that use it."""
        return self.with_solver_stats(story)

    @property
    def alarm(self) -> str:
        """What belongs beside the verdict when much of the site is left out; else empty."""
        if self.missed_area <= _MUCH * self.floor_area:
            return ""
        whole = square_metres(self.floor_area + self.left_out_area)
        return f"{square_metres(self.left_out_area)} of {whole} left out"

    def summary(self) -> str:
        """A few lines for people."""
        verdict = "valid" if self.valid else "NOT VALID"
        cost = f", cost {self.cost:g}" if self.cost != self.nodes else ""
        made = f", by {self.method} in {self.seconds:.1f} s" if self.method else ""
        alarm = f"; BUT {self.alarm}" if self.alarm else ""
        lines = [
            f"{verdict}: {counted(self.nodes, 'node')} ({counted(self.sensors, 'sensor')}, "
            f"{counted(self.relays, 'relay')}){cost}{made}{alarm}",
            f"covered {self.covered:.2%} of {square_metres(self.floor_area)}, redundancy "
            f"{self.redundancy:.2f}, good geometry for locating on {self.good_geometry:.0%}",
            self._network_line(),
        ]
        if self.blind_spots:
            spot = self.blind_spots[0]
            lines.append(
                f"blind {square_metres(self.blind_area)}; the largest spot is "
                f"{square_metres(spot.area)} at {point(spot.x, spot.y)}"
            )
        if self.to_bring:
            kinds = (
                f"{n:,} x {name}" if name else counted(n, "node")
                for name, n in self.to_bring.items()
            )
            lines.append(
                f"bring {', '.join(kinds)}; off target the plan holds {self.holds:.0%} of the time "
                f"and covers {self.covered_under_error:.2%}; "
                f"nodes shut off {square_metres(self.shut_off_area)}"
            )
        if self.left_out_area:
            lines.append(f"left out {square_metres(self.left_out_area)}")
            lines += [f"  {piece}" for piece in self.left_out[:_PIECES_TOLD]]
        if self.gap is not None:
            lines.append(f"lower bound {self.lower_bound:g}, gap {self.gap:.0%}")
        lines += [f"short: {fault.message}" for fault in self.faults]
        lines += [f"proved: {proof}" for proof in self.proofs]
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join(lines)

    def _network_line(self) -> str:
        most = max(self.hops.values(), default=0)
        hops = f", at most {counted(most, 'hop')} to the base" if most else ""
        critical = listed(self.critical_nodes) or "none"
        return f"{counted(len(self.links), 'link')}{hops}; single points of failure: {critical}"
