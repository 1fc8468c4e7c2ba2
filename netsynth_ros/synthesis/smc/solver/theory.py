"""What geometry says about facts. Its findings hold for any number of nodes, and are kept."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import convex, shadows
from netsynth_ros.synthesis.smc.solver.facts import (
    COVERS,
    SIDE,
    Duty,
    Fact,
    Point,
    discs_of,
    rows_of,
)
from netsynth_ros.synthesis.smc.solver.question import Effort, Question

_GRAZE = 1e-9


class Placing(NamedTuple):
    """Positions for some facts, or else the few of them that conflict; neither when undecided."""

    xy: list[Point]
    conflict: tuple[Fact, ...]


class Theory:
    def __init__(self, question: Question, effort: Effort) -> None:
        self.question, self.effort = question, effort
        self.conflicts: list[tuple[Fact, ...]] = []  # about nodes 0, 1, ...; true of any nodes
        self._free = np.array(question.free, bool, order="C")
        self._standing = np.array(question.standing, bool, order="C")
        self._table = sight.run_table(self._free)
        self._buffers = sight.buffers(self._free.shape, question.sensing_radius)
        self._exits = np.empty((12, 3))
        self._screened: dict[frozenset[Duty], tuple[int, float, float]] = {}
        self._placed: dict[tuple[Fact, ...], Placing] = {}
        self.view = functools.lru_cache(maxsize=256)(self.cast)

    def cast(self, point: Point) -> Array:
        """The cells covered from a point, exactly as the verifier finds them."""
        radius = float(self.question.sensing_radius)
        count = sight.cast(self._table, *point, radius, 0.0, sight.FULL_TURN, *self._buffers)
        return self._buffers[1][:count].copy()

    def screen(self, duties: Iterable[Duty]) -> tuple[int, float, float]:
        """A quick test of whether one node can do all this, and roughly where."""
        key = frozenset(duties)
        if key not in self._screened:
            self._screened[key] = self.screen_clear_of(sorted(key), [])
        return self._screened[key]

    def screen_clear_of(
        self, duties: Sequence[Duty], points: Sequence[Point]
    ) -> tuple[int, float, float]:
        """`screen`, keeping min_separation from some points. With any, it proves nothing."""
        cells = np.array([data for kind, data in duties if kind == COVERS], np.int64).reshape(-1, 2)
        discs = np.array([disc for duty in duties for disc in discs_of(duty, self.question)], float)
        avoided = np.array([(*point, self.question.min_separation) for point in points], float)
        return shadows.screen(
            self._free, self._table, self._standing, cells, discs, avoided.reshape(-1, 3)
        )

    def impossible(self, *duties: Duty) -> bool:
        """Whether the quick test proves that no one node can do all this."""
        return self.screen(duties)[0] == shadows.IMPOSSIBLE

    def least_conflict(self, duties: Sequence[Duty], clear_of: Sequence[Point] = ()) -> list[Duty]:
        """Some of these impossible duties, from which none can be left out."""
        kept = list(duties)
        for duty in duties:
            if rest := [other for other in kept if other != duty]:
                status = self.screen_clear_of(rest, clear_of) if clear_of else self.screen(rest)
                kept = rest if status[0] == shadows.IMPOSSIBLE else kept
        return kept

    def sight_exits(self, node: int, point: Point, cell: tuple[int, int]) -> list[Fact]:
        """Facts of which one must hold to see past what hides the cell from this point."""
        ways = shadows.sight_exits(self._free, self._table, *point, *cell, _GRAZE, self._exits)
        return self._sides(node, ways)

    def standing_exits(self, node: int, point: Point) -> list[Fact]:
        """Facts of which one must hold to leave this point, if no node may stand there."""
        return self._sides(
            node, shadows.standing_exits(self._standing, *point, _GRAZE, self._exits)
        )

    def _sides(self, node: int, ways: int) -> list[Fact]:
        return [Fact(SIDE, (node,), tuple(side)) for side in self._exits[:ways].tolist()]

    def place(self, nodes: Sequence[int], facts: Iterable[Fact]) -> Placing:
        """The deepest positions at which the facts about these nodes hold."""
        numbers = {node: number for number, node in enumerate(nodes)}
        key = tuple(sorted(fact.about(numbers) for fact in facts))
        if key not in self._placed:
            self._placed[key] = self._place(len(nodes), key)
        xy, conflict = self._placed[key]
        return Placing(xy, tuple(fact.about(dict(enumerate(nodes))) for fact in conflict))

    def _place(self, nodes: int, facts: tuple[Fact, ...]) -> Placing:
        height, width = self._free.shape
        edges = ((-1, 0, 0), (0, -1, 0), (1, 0, width), (0, 1, height))
        owners = {row: fact for fact in facts for row in rows_of(fact, self.question)}
        discs = [row for row, fact in owners.items() if fact.kind != SIDE]
        planes = [row for row, fact in owners.items() if fact.kind == SIDE]
        planes += [(node, -1, *edge) for node in range(nodes) for edge in edges]
        rows = discs + planes
        as_array = np.array(rows, float)
        found = convex.deepest(
            nodes, as_array[: len(discs)], as_array[len(discs) :], max(height, width)
        )
        if found.depth >= 0:
            return Placing([(x, y) for x, y in found.xy.tolist()], ())
        blamed = {owners[rows[index]] for index in found.conflict if rows[index] in owners}
        return Placing([], tuple(sorted(blamed)))
