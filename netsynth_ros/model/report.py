"""The report on a plan: the verifier's findings, and statistics of the solver that made it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from netsynth_ros.model.formatting import format_area, format_count, format_ids, format_point

if TYPE_CHECKING:
    from netsynth_ros.model.grid import Array

BASE_ID = "base"  # stands for the base wherever a node's id is expected
PROVED = "proved: "  # begins each line that states a proof

# If the spec leaves max_dop, node_radius or tolerance off, the report still gives the figures
# that depend on them, using these values.
GOOD_DOP = 2.0  # dilution of precision
ASSUMED_NODE_RADIUS = 0.1  # metres
ASSUMED_TOLERANCE = 0.25  # metres


@dataclass(frozen=True)
class SummaryParameters:
    """How much a report's text says about free space that is left out."""

    max_left_out_pieces: int = 3  # listed in the summary


_SUMMARY = SummaryParameters()


class Link(NamedTuple):
    """A usable radio link.

    Attributes:
        a: The id of one end. The base's id is "base".
        b: The id of the other end.
        length: The distance between the ends, in metres.
        margin: The signal, in dB above the receiver's sensitivity.
    """

    a: str
    b: str
    length: float
    margin: float


@dataclass(frozen=True, eq=False)
class LinkTable:
    """The links of a network as arrays, with one row for each link.

    A town has tens of thousands of links, which are slow to build and to pickle as `Link` tuples.
    """

    ids: list[str]  # of the nodes, then of the base if there is one
    pairs: Array  # (n, 2) indices into `ids`
    lengths: Array  # (n,) lengths in metres
    margins: Array  # (n,) dB above the receiver's sensitivity

    @functools.cached_property
    def as_tuples(self) -> tuple[Link, ...]:
        """The rows as `Link` tuples."""
        ends = (map(self.ids.__getitem__, column) for column in self.pairs.T.tolist())
        rows = zip(*ends, self.lengths.tolist(), self.margins.tolist())
        # Unlike Link(*row), this runs no Python code for each row.
        return tuple(map(tuple.__new__, itertools.repeat(Link), rows))


@dataclass(frozen=True)
class Fault:
    """A rule of the spec that the plan breaks.

    Attributes:
        code: The rule: "floor" (the map has none, or it seems not to be the site), "left_out" (much
            of the site is not in it), "coverage", "connectivity", "hops", "placement" (a goal is
            not on a standing cell), "separation", "passage" (goals block robots), "error" (the plan
            fails under placement error), "budget" or "stock".
        message: One line for users that says what is wrong, where, and the likely cause.
        nodes: The ids of the nodes concerned, if any.
    """

    code: str
    message: str
    nodes: tuple[str, ...] = ()


@dataclass(frozen=True)
class BlindSpot:
    """A connected piece of floor that is not covered.

    Attributes:
        x: The x of a point inside it, in metres in the map frame.
        y: The y of that point.
        area: Its area in m².
        cause: The likely reason, in words.
        storey: In a building, the name of its storey.
    """

    x: float
    y: float
    area: float
    cause: str
    storey: str = ""


@dataclass(frozen=True)
class LeftOut:
    """A connected piece of free space that is not part of the floor, and so is not planned for.

    Attributes:
        x: The x of a point inside it, in metres in the map frame.
        y: The y of that point.
        area: Its area in m².
        code: The reason: "narrow" (the way in is too narrow for a robot), "unknown" (unknown cells
            block the way in), "shut_off" (there is no way in), "outside" (it is outside the
            building) or "spill" (laser beams left it behind a window or a gap).
        cause: The reason in words.
        passage: For "narrow", the x, y and width of the narrowest point in metres; otherwise None.
        storey: In a building, the name of its storey.
    """

    x: float
    y: float
    area: float
    code: str
    cause: str
    passage: tuple[float, float, float] | None = None
    storey: str = ""

    def __str__(self) -> str:
        where = format_point(self.x, self.y, self.storey)
        return f"{format_area(self.area)} at {where}: {self.cause}"


@dataclass(frozen=True)
class StoreyReport:
    """The figures of one storey of a building.

    Attributes:
        name: The storey's name.
        nodes: The number of its sensors and relays.
        floor_area: The area of its floor, in m². It is 0 if no robot can get there.
        covered: The share of that floor that is covered.
        uplink_count: How many links join it to a node on another storey that is nearer to the base.
        uplinks: The strongest few of those, each with this storey's node as its `a`.
    """

    name: str
    nodes: int
    floor_area: float
    covered: float
    uplink_count: int = 0
    uplinks: tuple[Link, ...] = ()

    def __str__(self) -> str:
        figures = (
            f"{self.covered:.2%} of {format_area(self.floor_area)}"
            if self.floor_area
            else "no floor"
        )
        line = f"storey {self.name}: {format_count(self.nodes, 'node')}, {figures}"
        if not self.uplinks:
            return line
        links = ", ".join(f"{link.a} to {link.b} ({link.margin:.1f} dB)" for link in self.uplinks)
        among = "the strongest being " if self.uplink_count > len(self.uplinks) else ""
        return f"{line}; carried by {format_count(self.uplink_count, 'link')}, {among}{links}"


@dataclass(frozen=True)
class Stage:
    """Statistics of one stage of a planning method.

    Attributes:
        name: What the stage did.
        seconds: The wall-clock time that it took.
        nodes: The number of nodes after it.
        saved: How many fewer nodes there are than before it; negative if it added nodes.
    """

    name: str
    seconds: float
    nodes: int
    saved: int


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the verifier found for a plan on one map, and how the plan was made.

    The floor is the set of cells that the spec requires to be covered. Areas are in m², and shares
    run from 0 to 1. Lost nodes add nothing to the counts, the coverage or the network. `summary`
    gives the main figures as text.

    Attributes:
        faults: The rules that the plan breaks. It is valid if there are none.
        sensors: The number of sensors.
        relays: The number of relays.
        cost: The total cost of the nodes. Without node types, it equals their number.
        floor_area: The area of the floor.
        covered: The share of the floor that `k` sensors see, within `max_dop` if that is set.
        redundancy: The mean number of sensors that see a floor cell, divided by `k`.
        good_geometry: The share of the floor that `k` sensors see with a dilution of precision of
            at most `max_dop`, or of at most 2 if that is not set.
        parts: The number of connected components of the network, which includes the base.
        blind_area: The area of the floor that is not covered.
        blind_spots: The largest uncovered pieces of floor, largest first.
        left_out_area: The area that is not floor, but would be with `reach="anywhere"`.
        missed_area: The part of `left_out_area` that is not laser spill, the outside of the
            building or the inside of a shelf, and so probably should have been planned for.
        left_out: The largest pieces of `left_out_area`, largest first.
        shut_off_area: The area of the standing cells that robots can no longer reach once the nodes
            are obstacles. If `node_radius` is 0, a radius of 0.1 m is assumed.
        holds: The share of random trials in which coverage and connectivity both survive placement
            error. If `tolerance` is 0, an error of up to 0.25 m is assumed.
        covered_under_error: The mean of `covered` over those trials.
        to_bring: The number of goals still to place, by node type. The key is "" for no type.
        links: Every usable link.
        measured_links: The pairs of ids whose link has been measured to work.
        missing_links: The pairs of ids that the spec's link model would link, but that have been
            measured to have no link.
        hops: The fewest links to the base, by node id. Nodes with no path to it are absent.
        critical_nodes: The ids of the nodes whose loss would split the network.
        storeys: For a building, the figures of each storey, from the lowest up.
        method: The method that made the plan, or "" if the plan was only verified.
        seconds: The wall-clock time that the method took.
        stages: The method's stages, in order.
        lower_bound: A cost that no valid plan can go below, or None if none was computed.
        proofs: Statements of what has been proved impossible. The causes that faults and blind
            spots give are only likely ones.
        notes: Remarks on the map, the spec and the run, such as fallbacks and early stops.
        warnings: The notes that suggest that even a valid plan may not be what was wanted.
        run_notes: The notes that are about the search, and not about the map or the spec.
        advised_time_limit: If the first plan left no time for the search, the seconds to give.
        placed_by_smc: How many goals SMC placed, before any were moved or removed. It is None for
            a method without SMC, and for a provisional plan.
        placed_by_fallback: How many goals greedy steps added to those, where SMC gave up.
        given_up_area: The floor that the method did not plan for, as it found no sensors to see it.
        plan_digest: The `Plan.digest` of the plan that was verified.
    """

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
    blind_spots: tuple[BlindSpot, ...] = ()
    left_out_area: float = 0.0
    missed_area: float = 0.0
    left_out: tuple[LeftOut, ...] = ()
    shut_off_area: float = 0.0
    holds: float = 0.0
    covered_under_error: float = 0.0
    to_bring: Mapping[str, int] = field(default_factory=dict)
    links: tuple[Link, ...] = ()
    measured_links: tuple[tuple[str, str], ...] = ()
    missing_links: tuple[tuple[str, str], ...] = ()
    hops: Mapping[str, int] = field(default_factory=dict)
    critical_nodes: tuple[str, ...] = ()
    storeys: tuple[StoreyReport, ...] = ()
    method: str = ""
    seconds: float = 0.0
    stages: tuple[Stage, ...] = ()
    lower_bound: float | None = None
    proofs: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    run_notes: tuple[str, ...] = ()
    advised_time_limit: float | None = None
    placed_by_smc: int | None = None
    placed_by_fallback: int | None = None
    given_up_area: float = 0.0
    plan_digest: str = field(default="", repr=False, compare=False)

    @property
    def valid(self) -> bool:
        """Whether the plan meets its spec."""
        return not self.faults

    @property
    def node_faults(self) -> tuple[Fault, ...]:
        """The faults that other nodes might mend, which leaves out those of the floor itself."""
        return tuple(fault for fault in self.faults if fault.code not in ("floor", "left_out"))

    @property
    def floor_problem(self) -> str:
        """Why there is no floor that nodes should be laid on; otherwise ""."""
        return next((fault.message for fault in self.faults if fault.code == "floor"), "")

    @property
    def nodes(self) -> int:
        """The number of sensors and relays together."""
        return self.sensors + self.relays

    @property
    def gap(self) -> float | None:
        """The optimality gap, 1 - lower_bound / cost: the most that a better plan could save.

        It is None if the plan is not valid, costs nothing or has no lower bound.
        """
        if self.lower_bound is None or not self.valid or not self.cost:
            return None
        return 1 - self.lower_bound / self.cost

    def with_solver_stats(self, other: Report) -> Report:
        """Return a copy with the method, timings, bound, proofs and run notes of `other`."""
        return replace(
            self,
            method=other.method,
            seconds=other.seconds,
            stages=other.stages,
            lower_bound=other.lower_bound,
            proofs=other.proofs,
            notes=(*self.notes, *other.run_notes),
            run_notes=other.run_notes,
            advised_time_limit=other.advised_time_limit,
            placed_by_smc=other.placed_by_smc,
            placed_by_fallback=other.placed_by_fallback,
            given_up_area=other.given_up_area,
        )

    @property
    def caveat(self) -> str:
        """What follows "BUT" in the verdict: a lack of time, or the `warnings`."""
        unsearched = "the search never ran" if self.advised_time_limit else ""
        pointer = f"see {format_count(len(self.warnings), 'warning')}" if self.warnings else ""
        return ", and ".join(filter(None, [unsearched, pointer]))

    def summary(self) -> str:
        """Return the verdict, the main figures, the faults and the notes as lines of text."""
        verdict = "valid" if self.valid else "NOT VALID"
        cost = f", cost {self.cost:g}" if self.cost != self.nodes else ""
        made_by = f", by {self.method} in {self.seconds:.1f} s" if self.method else ""
        caveat = f"; BUT {self.caveat}" if self.caveat else ""
        lines = [
            f"{verdict}: {format_count(self.nodes, 'node')} "
            f"({format_count(self.sensors, 'sensor')}, "
            f"{format_count(self.relays, 'relay')}){cost}{made_by}{caveat}",
            *(f"warning: {warning}" for warning in self.warnings),
            f"covered {self.covered:.2%} of {format_area(self.floor_area)}, redundancy "
            f"{self.redundancy:.2f}, good geometry for locating on {self.good_geometry:.0%}",
            self._network_line(),
            *map(str, self.storeys),
        ]
        if self.blind_spots:
            spot = self.blind_spots[0]
            lines.append(
                f"blind {format_area(self.blind_area)}; the largest spot is "
                f"{format_area(spot.area)} at {format_point(spot.x, spot.y, spot.storey)}"
            )
        if self.to_bring:
            quantities = (
                f"{n:,} x {name}" if name else format_count(n, "node")
                for name, n in self.to_bring.items()
            )
            lines.append(
                f"bring {', '.join(quantities)}; "
                f"off target the plan holds {self.holds:.0%} of the time "
                f"and covers {self.covered_under_error:.2%}; "
                f"nodes shut off {format_area(self.shut_off_area)}"
            )
        if self.left_out_area:
            lines.append(f"left out {format_area(self.left_out_area)}")
            lines += [f"  {piece}" for piece in self.left_out[: _SUMMARY.max_left_out_pieces]]
        if self.placed_by_smc is not None:
            by_smc = format_count(self.placed_by_smc, "new node")
            lines.append(f"SMC laid out {by_smc}, and a fallback {self.placed_by_fallback}")
        if self.gap is not None:
            lines.append(f"lower bound {self.lower_bound:g}, gap {self.gap:.0%}")
        lines += [f"short: {fault.message}" for fault in self.faults]
        lines += [PROVED + proof for proof in self.proofs]
        lines += [f"note: {note}" for note in self.notes if note not in self.warnings]
        return "\n".join(lines)

    def _network_line(self) -> str:
        max_hops = max(self.hops.values(), default=0)
        hops = f", at most {format_count(max_hops, 'hop')} to the base" if max_hops else ""
        critical = format_ids(self.critical_nodes) or "none"
        return (
            f"{format_count(len(self.links), 'link')}{hops}; single points of failure: {critical}"
        )
