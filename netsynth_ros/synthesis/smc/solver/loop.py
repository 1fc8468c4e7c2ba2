"""The SMC loop for a given N: Z3 proposes facts, geometry places the nodes or says why not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np
import z3
from scipy.cluster.hierarchy import DisjointSet

from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.facts import (
    COVERS,
    LINKED,
    REACHES,
    USED,
    Duty,
    Fact,
    Point,
    doing,
    polygon_exits,
    slack,
    used,
)
from netsynth_ros.synthesis.smc.solver.formula import Formula
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver.theory import Theory
from netsynth_ros.synthesis.smc.solver.witnesses import Witnesses

_NOISE = 1e-7
_POLYGONS = (8, 16, 64, 256)  # sides of ever closer stand-ins for the disc of min_separation


class Solver:
    """Decides whether at most `nodes` nodes will do.

    A model meets two checks. The quick one works on one node at a time, finds the conflicts of
    range and sight, and gives rough positions that show which cells and links Z3 has yet to hear
    of. The full one has cvxpy place the nodes, and is the only source of an answer.

    A `hasty` solver passes over crowded models, and so may give up where it could have decided.
    """

    def __init__(
        self, theory: Theory, witnesses: Witnesses, nodes: int, context: z3.Context, hasty: bool
    ) -> None:
        self._hasty = hasty
        self._theory, self._witnesses, self._question = theory, witnesses, theory.question
        self._formula = Formula(theory, witnesses, nodes, context)
        self._rough: dict[int, Point] = {}
        self._facts: list[Fact] = []
        self._duties: dict[int, list[Duty]] = {}  # of each node that the model uses
        self._exact = True  # no model was ever set aside without proof

    def solve(self, until: float = 0.0) -> tuple[Verdict, list[Point]]:
        """Loop until there is an answer, or until the effort left falls to `until`."""
        rethought = False
        while self._witnesses.bound <= len(self._formula.nodes):
            verdict, self._facts = self._formula.propose(self._rating, until)
            if verdict is not Verdict.SAT:
                return verdict if self._exact else Verdict.GAVE_UP, []
            self._duties = {fact.nodes[0]: [] for fact in self._facts if fact.kind == USED}
            for fact in self._facts:
                if fact.kind in (COVERS, REACHES):
                    self._duties[fact.nodes[0]].append((fact.kind, fact.data))
            if not self._passes_quick_check():
                continue
            rethought = not rethought and self._formula.rethink_sides(self._facts, self._rating)
            if not rethought and (positions := self._full_check()) is not None:
                return Verdict.SAT, [positions[node] for node in sorted(positions)]
        return Verdict.UNSAT, []

    def _rating(self, fact: Fact) -> float:
        """How well a fact suits the rough positions."""
        room = slack(fact, self._rough, self._question)
        if fact.kind == COVERS and room >= -_NOISE:
            return room if self._can(self._rough[fact.nodes[0]], (COVERS, fact.data)) else -1e-3
        return room

    def _can(self, point: Point, duty: Duty) -> bool:
        if duty[0] == COVERS:
            return self._witnesses.sees(point, duty)
        return math.dist(point, duty[1]) <= self._question.comm_radius + _NOISE

    def _passes_quick_check(self) -> bool:
        self._rough = {
            node: at
            for node, at in self._rough.items()
            if node in self._duties and all(self._can(at, duty) for duty in self._duties[node])
        }
        unplaced = [node for node in self._duties if self._duties[node] and node not in self._rough]
        statuses = {self._place_roughly(node) for node in unplaced}
        if statuses - {shadows.FOUND}:
            return shadows.IMPOSSIBLE not in statuses
        return not (self._add_witnesses(self._rough) or self._add_cuts(self._rough))

    def _place_roughly(self, node: int) -> int:
        """Give a node a rough position, or tell the formula why it has none."""
        theory, duties = self._theory, self._duties[node]
        status, x, y = theory.screen(duties)
        if status == shadows.IMPOSSIBLE:
            self._formula.forbid([doing(node, duty) for duty in theory.least_conflict(duties)])
            return status
        others = [*self._rough.values(), *self._question.neighbours.tolist()]
        if any(math.dist((x, y), other) < self._question.min_separation for other in others):
            clear = theory.screen_clear_of(duties, others)
            if clear[0] == shadows.FOUND:
                status, x, y = clear
            elif clear[0] == shadows.IMPOSSIBLE and self._hasty:
                # Proving that no shuffle of the others makes room takes many convex problems.
                crowded = theory.least_conflict(duties, others)
                if len(crowded) > 1:
                    self._set_aside([doing(node, duty) for duty in crowded])
                    return shadows.IMPOSSIBLE
        self._rough[node] = x, y
        return status

    def _full_check(self) -> dict[int, Point] | None:
        """Positions that answer the question; or None, once the formula has been told more."""
        positions = self._place()
        if positions is None:
            return None
        faults = self._add_obstacles(positions) + self._add_separation(positions)
        if not faults:
            if not self._witnesses.satisfied_by(positions.values()):
                faults = [self._add_witnesses(positions)]
            elif len(self._groups(positions)) > 1:
                self._rough = dict(positions)
                faults = [self._add_cuts(positions)]
            else:
                return positions
        if not any(faults):
            self._set_aside(self._facts)
        return None

    def _set_aside(self, facts: list[Fact]) -> None:
        """Pass over these facts without proof, after which unsat can no longer be claimed."""
        self._exact = False
        self._formula.exclude(facts)

    def _place(self) -> dict[int, Point] | None:
        """Solve one convex problem for each set of nodes that the facts tie together."""
        tied = DisjointSet(sorted(self._duties))
        for fact in self._facts:
            tied.merge(fact.nodes[0], fact.nodes[-1])
        positions: dict[int, Point] = {}
        for group in sorted(map(sorted, tied.subsets())):
            facts = [fact for fact in self._facts if fact.nodes[0] in group and fact.kind != USED]
            xy, conflict = self._theory.place(group, facts)
            positions.update(zip(group, xy))
            if conflict:
                self._formula.forbid(conflict)
            elif not xy:
                self._set_aside(facts)
        return positions if len(positions) == len(self._duties) else None

    def _add_obstacles(self, positions: dict[int, Point]) -> list[bool]:
        """Visibility and placement. For each fault, whether it told the formula anything new."""
        faults = []
        for node, point in positions.items():
            ways_out = [
                (doing(node, duty), self._theory.sight_exits(node, point, duty[1]))
                for duty in self._duties[node]
                if duty[0] == COVERS and not self._can(point, duty)
            ]
            if exits := self._theory.standing_exits(node, point):
                ways_out.append((used(node), exits))
            if node not in self._rough or not (ways_out or self._duties[node]):
                self._rough[node] = point
            for when, exits in ways_out:
                faults.append(bool(exits) and self._formula.require([when], exits, self._rating))
        return faults

    def _add_separation(self, positions: dict[int, Point]) -> list[bool]:
        """Keeping out of a disc is no finite choice, so polygons close in on it as needed."""
        least = self._question.min_separation
        if not least:
            return []
        crowded: list[tuple[tuple[int, ...], Iterable[float]]] = [
            (pair, (0.0, 0.0))
            for pair in itertools.combinations(sorted(positions), 2)
            if math.dist(positions[pair[0]], positions[pair[1]]) < least - _NOISE
        ]
        neighbours = self._question.neighbours
        for node, point in positions.items():
            near = np.hypot(*(neighbours - point).T) < least - _NOISE
            crowded += [((node,), centre) for centre in neighbours[near].tolist()]
        return [
            any(
                self._formula.require(
                    [used(node) for node in nodes],
                    polygon_exits(nodes, tuple(centre), least, sides),
                    self._rating,
                )
                for sides in _POLYGONS
            )
            for nodes, centre in crowded
        ]

    def _add_witnesses(self, positions: Mapping[int, Point]) -> bool:
        """Coverage: tell the formula of cells that these positions leave short."""
        cells = self._witnesses.next_after(positions.values())
        for cell in cells:
            self._witnesses.add(cell)
            self._formula.cover(cell, self._rating)
        return bool(cells)

    def _add_cuts(self, positions: Mapping[int, Point]) -> bool:
        """Connectivity: ask for a link out of each group that is cut off."""
        groups = self._groups(positions)
        added = False
        for group in groups if len(groups) > 2 else groups[1:]:
            nodes = {vertex for vertex in group if vertex >= 0}
            parts = {~vertex for vertex in group if vertex < 0}
            added |= self._formula.join(nodes, parts, self._duties, self._rating)
        return added

    def _groups(self, positions: Mapping[int, Point]) -> list[list[int]]:
        """The nodes, and the parts as ~part, that the facts or these positions join."""
        if not self._question.connected:
            return []
        radios = self._formula.radios
        joined = DisjointSet([*self._duties, *(~part for part in range(len(radios)))])
        for fact in self._facts:
            if fact.kind == LINKED:
                joined.merge(*fact.nodes)
        for a, b in itertools.combinations(positions, 2):
            if self._can(positions[a], (REACHES, positions[b])):
                joined.merge(a, b)
        for (node, duties), part in itertools.product(self._duties.items(), range(len(radios))):
            at = positions.get(node)
            if any(radio in duties or (at and self._can(at, radio)) for radio in radios[part]):
                joined.merge(node, ~part)
        return sorted(map(sorted, joined.subsets()))
