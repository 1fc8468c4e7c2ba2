"""What the solver is asked and what it answers: small, picklable, and in cells."""

from __future__ import annotations

import enum
import time
from dataclasses import dataclass, field

import numpy as np

from netsynth_ros.model.grid import Array


def no_points() -> Array:
    return np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class Question:
    """Place at most `most` nodes on a crop of the map. Arrays are [row, column].

    With `connected`, the nodes and every one of `parts` must form one network. A part is the
    positions of radios that are already joined to each other, such as the base; no two parts are
    in range of each other.
    """

    free: Array
    standing: Array
    need: Array  # sensors that each cell still lacks
    sensing_radius: float
    comm_radius: float
    most: int
    may_stay_short: int = 0  # how many cells
    connected: bool = False
    parts: tuple[Array, ...] = ()
    min_separation: float = 0.0
    neighbours: Array = field(default_factory=no_points)  # nodes to keep that far from
    from_above: bool = False  # try `most` nodes first, as any saving is worth having
    fullest: bool = False  # ask for the most floor that `most` nodes cover, not for the fewest


class Verdict(enum.Enum):
    SAT = "sat"
    UNSAT = "unsat"  # proved, for continuous positions within the crop
    GAVE_UP = "gave up"


@dataclass(frozen=True, eq=False)
class Answer:
    """The fewest nodes that were found. They are optimal when there are `at_least` of them."""

    verdict: Verdict
    xy: Array
    is_sensor: Array
    at_least: int
    work: float  # nominal seconds


class Effort:
    """An allowance of seconds. When `repeatable` the clock has no say, and Z3's checks count."""

    def __init__(self, allowed: float, repeatable: bool = False) -> None:
        self.spent = 0.0
        self._repeatable = repeatable
        self._end = self._now() + allowed

    def _now(self) -> float:
        return self.spent if self._repeatable else time.monotonic()

    @property
    def left(self) -> float:
        return max(self._end - self._now(), 0.0)

    def spend(self, work: float) -> None:
        self.spent += work
