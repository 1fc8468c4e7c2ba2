"""The SMC loop, which decides whether a fixed number of nodes can satisfy a query.

Each turn takes a model from Z3 and checks it in two stages.

1. The quick screen looks at one node at a time. It finds conflicts of range and sight, or else
   gives estimated positions, which show the cells and links that the formula still lacks.
2. The full check has Clarabel place the nodes, and tests the positions against every rule.

A stage that fails refines the formula, and the loop asks for another model. The screen only saves
time: the positions of a solution always come from the full check.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import z3
from scipy.cluster.hierarchy import DisjointSet

from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.formula import Formula
from netsynth_ros.synthesis.smc.solver.literals import (
    COVERS,
    LINKED,
    REACHES,
    SAME_SIDE,
    USED,
    WITHIN,
    Literal,
    Point,
    Requirement,
    meets,
    outside_polygon,
    slack,
    used,
)
from netsynth_ros.synthesis.smc.solver.query import QueryStatus
from netsynth_ros.synthesis.smc.solver.theory import TheorySolver
from netsynth_ros.synthesis.smc.solver.witnesses import WitnessSet

DISTANCE_TOLERANCE = 1e-7  # In cells. A range or a separation may be missed by this much.


@dataclass(frozen=True)
class LoopParameters:
    """Tuning of the SMC loop."""

    # The sides of the ever finer polygons that approximate the disc of `min_separation`.
    polygon_sides: tuple[int, ...] = (8, 16, 64, 256)
    # The score, as a slack in cells, for covering a cell that is in range but out of sight.
    hidden_cell_score: float = -1e-3


PARAMETERS = LoopParameters()


class SmcLoop:
    """Decides whether at most `node_count` nodes can satisfy the theory solver's query.

    Args:
        theory: The theory solver, which holds the query and the budget.
        witnesses: The witness cells so far. The loop adds to them.
        node_count: The most nodes that may be used.
        context: The query's Z3 context.
        skip_crowded: Whether to discard, without proof, a model in which a node cannot keep its
            separation from the others' estimated positions. That is faster, but the loop may
            then return UNKNOWN where it could have decided.
    """

    def __init__(
        self,
        theory: TheorySolver,
        witnesses: WitnessSet,
        node_count: int,
        context: z3.Context,
        skip_crowded: bool,
    ) -> None:
        self._theory = theory
        self._query = theory.query
        self._witnesses = witnesses
        self._skip_crowded = skip_crowded
        self._formula = Formula(theory, witnesses, node_count, context)
        self._model: list[Literal] = []
        # What the model requires of each node that it uses.
        self._requirements: dict[int, list[Requirement]] = {}
        # Estimated positions. A node keeps its own for as long as it meets its requirements there.
        self._estimates: dict[int, Point] = {}
        # It is cleared once a model is discarded without proof, as the rules about walls may do.
        self._can_prove_unsat = self._query.walls is None

    def solve(self, reserve: float = 0.0) -> tuple[QueryStatus, list[Point]]:
        """Return the status and, if it is SAT, the positions of the nodes that are used.

        Args:
            reserve: The loop gives up when only this many seconds of the budget are left.
        """
        retry_with_hints = False
        while self._witnesses.lower_bound <= len(self._formula.nodes):
            status, model = self._formula.next_model(self._score, reserve)
            if status is not QueryStatus.SAT:
                return status if self._can_prove_unsat else QueryStatus.UNKNOWN, []
            self._set_model(model)
            if not self._passes_screen():
                continue
            # Z3 may be unable to follow the hints, so never retry twice in a row.
            retry_with_hints = not retry_with_hints and self._formula.hint_better_half_planes(
                self._model, self._score
            )
            if not retry_with_hints and (positions := self._full_check()) is not None:
                return QueryStatus.SAT, [positions[node] for node in sorted(positions)]
        return QueryStatus.UNSAT, []

    def _set_model(self, model: list[Literal]) -> None:
        self._model = model
        self._requirements = {nodes[0]: [] for predicate, nodes, _ in model if predicate == USED}
        for predicate, nodes, arguments in model:
            if predicate in (COVERS, REACHES):
                self._requirements[nodes[0]].append((predicate, arguments))

    def _score(self, literal: Literal) -> float:
        """Return how well a literal suits the estimated positions, as a slack in cells."""
        score = slack(literal, self._estimates, self._query)
        if literal.predicate == COVERS and score >= -DISTANCE_TOLERANCE:
            position = self._estimates[literal.nodes[0]]
            if not self._is_met_at(position, (COVERS, literal.arguments)):
                return PARAMETERS.hidden_cell_score
        return score

    def _is_met_at(self, point: Point, requirement: Requirement) -> bool:
        predicate, target = requirement
        if predicate == COVERS:
            return self._witnesses.covers(point, requirement)
        if math.dist(point, target) > self._query.range_to(target) + DISTANCE_TOLERANCE:
            return False
        return self._query.walls is None or self._query.walls.holds(point, target)

    def _passes_screen(self) -> bool:
        """Screen the model node by node. Return False if that refined the formula."""
        requirements = self._requirements
        self._estimates = {
            node: point
            for node, point in self._estimates.items()
            if node in requirements
            and all(self._is_met_at(point, requirement) for requirement in requirements[node])
        }
        unplaced = [
            node for node in requirements if requirements[node] and node not in self._estimates
        ]
        outcomes = {self._estimate_position(node) for node in unplaced}
        if outcomes - {shadows.FEASIBLE}:
            # If the screen could not decide, the full check will.
            return shadows.INFEASIBLE not in outcomes
        if not self._screen_links():
            return False
        return not (
            self._refine_coverage(self._estimates) or self._refine_connectivity(self._estimates)
        )

    def _screen_links(self) -> bool:
        """Estimate places for relays that link to each other past walls, or block such a link."""
        screen, estimates = self._theory.link_screen, self._estimates
        for link in self._model:
            if not screen or link.predicate != LINKED:
                continue
            a, b = link.nodes
            if {a, b} <= estimates.keys() and self._is_met_at(
                estimates[a], (REACHES, estimates[b])
            ):
                continue
            radios = [[xy for p, xy in self._requirements[n] if p == REACHES] for n in link.nodes]
            if pair := screen.linked_pair(*radios):
                estimates.update(zip(link.nodes, pair))
            elif all(radios):
                reached = [meets(n, (REACHES, xy)) for n, own in zip((a, b), radios) for xy in own]
                self._formula.learn([link, *reached])
                return False
        return True

    def _estimate_position(self, node: int) -> int:
        """Estimate a node's position, or block its requirements. Return the screen's outcome."""
        theory = self._theory
        requirements = self._requirements[node]
        outcome, x, y = theory.screen(requirements)
        if outcome == shadows.INFEASIBLE:
            conflict = theory.minimal_conflict(requirements)
            self._formula.learn([meets(node, requirement) for requirement in conflict])
            return outcome
        others = [*self._estimates.values(), *self._query.existing_nodes.tolist()]
        if any(math.dist((x, y), other) < self._query.min_separation for other in others):
            separated = theory.screen_avoiding(requirements, others)
            if separated[0] == shadows.FEASIBLE:
                outcome, x, y = separated
            elif separated[0] == shadows.INFEASIBLE and self._skip_crowded:
                # It would take many convex problems to prove that moving the others cannot help.
                conflict = theory.minimal_conflict(requirements, others)
                if len(conflict) > 1:
                    self._discard([meets(node, requirement) for requirement in conflict])
                    return shadows.INFEASIBLE
        self._estimates[node] = x, y
        return outcome

    def _full_check(self) -> dict[int, Point] | None:
        """Return positions that satisfy the query, or else refine the formula and return None."""
        positions = self._solve_positions()
        if positions is None:
            return None
        # There is one entry for each violation, which tells whether it led to a new clause.
        refined = self._refine_obstacles(positions) + self._refine_separation(positions)
        refined += self._refine_links(positions)
        if not refined:
            if not self._witnesses.accepts(positions.values()):
                refined = [self._refine_coverage(positions)]
            elif len(self._connected_groups(positions)) > 1:
                self._estimates = dict(positions)
                refined = [self._refine_connectivity(positions)]
            else:
                return positions
        if not any(refined):
            # With nothing new to state, Z3 would return this model for ever.
            self._discard(self._model)
        return None

    def _discard(self, literals: list[Literal]) -> None:
        """Block these literals without a certificate. Z3's unsat is no proof after that."""
        self._can_prove_unsat = False
        self._formula.block(literals)

    def _solve_positions(self) -> dict[int, Point] | None:
        """Solve one convex problem for each set of nodes that the model's literals couple.

        Returns:
            The positions, or None if a problem has no solution. Its literals are then blocked.
        """
        coupled = DisjointSet(sorted(self._requirements))
        for literal in self._model:
            coupled.merge(literal.nodes[0], literal.nodes[-1])
        positions: dict[int, Point] = {}
        for group in sorted(map(sorted, coupled.subsets())):
            literals = [
                literal
                for literal in self._model
                if literal.nodes[0] in group and literal.predicate != USED
            ]
            xy, certificate = self._theory.solve_positions(group, literals)
            positions.update(zip(group, xy))
            if certificate:
                self._formula.learn(certificate)
            elif not xy:
                self._discard(literals)
        return positions if len(positions) == len(self._requirements) else None

    def _refine_obstacles(self, positions: dict[int, Point]) -> list[bool]:
        """Add a clause for each cell that is hidden from its node, and each node that cannot stand.

        Returns:
            For each violation, whether its clause is new.
        """
        refined = []
        for node, point in positions.items():
            # Each violation is a premise, and the half-planes of which it implies one.
            violations = [
                (meets(node, requirement), self._theory.sight_exits(node, point, requirement[1]))
                for requirement in self._requirements[node]
                if requirement[0] == COVERS and not self._is_met_at(point, requirement)
            ]
            if exits := self._theory.standing_exits(node, point):
                violations.append((used(node), exits))
            if node not in self._estimates or not (violations or self._requirements[node]):
                self._estimates[node] = point
            for premise, exits in violations:
                is_new = bool(exits) and self._formula.add_clause([premise], exits, self._score)
                refined.append(is_new)
        return refined

    def _refine_separation(self, positions: dict[int, Point]) -> list[bool]:
        """Add a clause for each pair of nodes that are too close.

        The outside of a disc is no finite union of half-planes. So the clause keeps the nodes out
        of an inscribed polygon, and each further violation by the same pair takes a finer one.

        Returns:
            For each violation, whether its clause is new.
        """
        separation = self._query.min_separation
        if not separation:
            return []
        too_close = separation - DISTANCE_TOLERANCE
        # Each violation is one node, or the difference of two, and the centre of the disc it is in.
        violations: list[tuple[tuple[int, ...], Iterable[float]]] = [
            (pair, (0.0, 0.0))
            for pair in itertools.combinations(sorted(positions), 2)
            if math.dist(positions[pair[0]], positions[pair[1]]) < too_close
        ]
        existing = self._query.existing_nodes
        for node, point in positions.items():
            is_near = np.hypot(*(existing - point).T) < too_close
            violations += [((node,), centre) for centre in existing[is_near].tolist()]
        return [
            any(
                self._formula.add_clause(
                    [used(node) for node in nodes],
                    outside_polygon(nodes, tuple(centre), separation, sides),
                    self._score,
                )
                for sides in PARAMETERS.polygon_sides
            )
            for nodes, centre in violations
        ]

    def _refine_links(self, positions: dict[int, Point]) -> list[bool]:
        """Add a clause for each of the model's links that walls break.

        Returns:
            For each such link, whether its clause is new.
        """
        walls = self._query.walls
        refined = []
        for link in self._model:
            if walls is None or link.predicate not in (LINKED, REACHES):
                continue
            point = positions[link.nodes[0]]
            other = positions[link.nodes[1]] if link.predicate == LINKED else link.arguments
            if walls.holds(point, other):
                continue
            max_length, half_planes = walls.detours(point, other)
            options = [Literal(SAME_SIDE, link.nodes, plane) for plane in half_planes]
            if max_length > self._query.min_separation:
                centre = link.arguments or (0.0, 0.0)
                options.append(Literal(WITHIN, link.nodes, (*centre, max_length)))
            refined.append(self._formula.add_clause([link], options, self._score))
        return refined

    def _refine_coverage(self, positions: Mapping[int, Point]) -> bool:
        """Add witnesses that these positions leave uncovered. Return whether there were any."""
        cells = self._witnesses.counterexamples(positions.values())
        for cell in cells:
            self._witnesses.add(cell)
            self._formula.add_coverage(cell, self._score)
        return bool(cells)

    def _refine_connectivity(self, positions: Mapping[int, Point]) -> bool:
        """Require a link out of each group that is cut off. Return whether a clause is new."""
        groups = self._connected_groups(positions)
        if len(groups) <= 2:
            groups = groups[1:]  # Two groups share one cut, and one group has none.
        is_refined = False
        for group in groups:
            nodes = {vertex for vertex in group if vertex >= 0}
            components = {~vertex for vertex in group if vertex < 0}
            is_refined |= self._formula.add_cut(nodes, components, self._requirements, self._score)
        return is_refined

    def _connected_groups(self, positions: Mapping[int, Point]) -> list[list[int]]:
        """Return the groups of vertices that the model's links or these positions connect.

        A vertex is a node's number, or the negative number ~c for existing component c. There are
        no groups if the query does not ask for a connected network.
        """
        if not self._query.connected:
            return []
        radios = self._formula.radios
        groups = DisjointSet([*self._requirements, *(~index for index in range(len(radios)))])
        for literal in self._model:
            if literal.predicate == LINKED:
                groups.merge(*literal.nodes)
        for a, b in itertools.combinations(positions, 2):
            if self._is_met_at(positions[a], (REACHES, positions[b])):
                groups.merge(a, b)
        for node, requirements in self._requirements.items():
            point = positions.get(node)
            for component, its_radios in enumerate(radios):
                if any(
                    radio in requirements or (point and self._is_met_at(point, radio))
                    for radio in its_radios
                ):
                    groups.merge(node, ~component)
        return sorted(map(sorted, groups.subsets()))
