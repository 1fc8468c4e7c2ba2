"""The interface of the SMC solver: a query, its result, and the budget for solving it.

Queries and results travel between processes, so they are small and picklable. Lengths are in cells,
positions are (x, y) from the crop's lower left corner, and grids are indexed [row, column].
"""

from __future__ import annotations

import enum
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver.wall_links import Point, WallLinks


def _no_points() -> Array:
    return np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Query:
    """A request to place nodes on a crop of the map.

    Attributes:
        free: True for the cells that do not block sight.
        standing: True for the cells where a node may be put.
        need: The residual need: how many more sensors each cell must be covered by.
        sensing_radius: The range of a new sensor.
        comm_radius: The range of a radio link, less the placement errors of its ends.
        max_nodes: The most nodes that may be placed.
        allowed_uncovered: How many cells may be left with less than their need.
        connected: Whether the new nodes and all of `components` must form one network.
        components: For each connected component of the existing network, the (n, 2) positions of
            its radios. No two components may link to each other.
        min_separation: The least distance between two nodes.
        existing_nodes: The (n, 2) positions of other nodes to keep `min_separation` from.
        start_from_max: Whether to try `max_nodes` first instead of the lower bound. This suits a
            caller for whom any solution is already a saving.
        maximise_coverage: Whether to cover as many cells as possible with `max_nodes` nodes,
            instead of meeting the need with the fewest.
        radio_ranges: By position, the range of each existing radio that has less than
            `comm_radius`.
        walls: The link model, if walls weaken links.
        stride: The spacing of the *sample cells*. Only they are covered and counted, and `need`
            has a value for just those, beginning with the crop's first cell.
    """

    free: Array
    standing: Array
    need: Array
    sensing_radius: float
    comm_radius: float
    max_nodes: int
    allowed_uncovered: int = 0
    connected: bool = False
    components: tuple[Array, ...] = ()
    min_separation: float = 0.0
    existing_nodes: Array = field(default_factory=_no_points)
    start_from_max: bool = False
    maximise_coverage: bool = False
    radio_ranges: Mapping[Point, float] = field(default_factory=dict)
    walls: WallLinks | None = None
    stride: int = 1

    def range_to(self, radio: Point) -> float:
        """Return the distance within which a new node links to this one, if no wall is between."""
        return self.radio_ranges.get(radio, self.comm_radius)


class QueryStatus(enum.Enum):
    """The outcome of a satisfiability check."""

    SAT = "sat"  # A solution was found.
    UNSAT = "unsat"  # It is proved that no continuous positions within the crop are a solution.
    UNKNOWN = "unknown"  # The budget ran out, or a model was discarded without proof.


@dataclass(frozen=True, eq=False)
class QueryResult:
    """The best solution that the solver found for a query.

    Attributes:
        status: Whether there is a solution.
        xy: The (n, 2) positions of the new nodes. It is empty unless the status is SAT.
        is_sensor: For each node, whether it covers a cell in need. The others are relays.
        lower_bound: A proven least number of nodes. A solution of this size is optimal.
        work: The work that was spent, in nominal seconds.
    """

    status: QueryStatus
    xy: Array
    is_sensor: Array
    lower_bound: int
    work: float


class SolverBudget:
    """The time that one query may take.

    A repeatable budget never reads the clock. It counts the nominal seconds that are passed to
    `spend`, so that a query has the same result on any machine. A cancel ends either kind.

    Attributes:
        repeatable: Whether it counts nominal seconds.
        spent: The nominal seconds that have been counted so far.
    """

    def __init__(
        self, seconds: float, repeatable: bool = False, cancel: threading.Event | None = None
    ) -> None:
        self.spent = 0.0
        self._cancel = cancel
        self.repeatable = repeatable
        self._end = self._now() + seconds

    def _now(self) -> float:
        return self.spent if self.repeatable else time.monotonic()

    @property
    def left(self) -> float:
        """The seconds that remain, or 0."""
        if self._cancel and self._cancel.is_set():
            return 0.0
        return max(self._end - self._now(), 0.0)

    def spend(self, work: float) -> None:
        """Count a step that nominally takes `work` seconds."""
        self.spent += work
