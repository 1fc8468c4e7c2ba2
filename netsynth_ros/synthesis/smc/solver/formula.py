"""The Boolean formula for a fixed number of nodes, which grows as the SMC loop refines it.

Besides adding clauses, this module makes Z3's models useful. It asks for a model close to the
previous one, so that most nodes keep their positions. It then reduces the model to the literals
that the clauses rely on, because every other true literal would be a needless constraint.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import z3
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.literals import (
    COVERS,
    DETOURS,
    NEAR,
    REACHES,
    Literal,
    Requirement,
    linked,
    meets,
    used,
)
from netsynth_ros.synthesis.smc.solver.query import QueryStatus
from netsynth_ros.synthesis.smc.solver.sat import SatSolver
from netsynth_ros.synthesis.smc.solver.theory import TheorySolver
from netsynth_ros.synthesis.smc.solver.witnesses import WitnessSet

# A certificate about several nodes is learnt for every permutation only if there are this few.
_MAX_PERMUTATIONS = 120
_TOLERANCE = 1e-6  # In cells. A distance must be off by more than this to count as a violation.

# How well a literal suits the nodes' current positions. It is negative if it is violated there.
Score = Callable[[Literal], float]


@dataclass(eq=False)
class Clause:
    """A rule that, whenever all the premises hold, enough of the options hold too.

    Attributes:
        premises: The literals that make the clause apply. With none, it always applies.
        options: The literals that can satisfy it.
        count: How many options must hold. It exceeds 1 only in a clause with no premises.
        selected: The true options that the current model relies on.
    """

    premises: tuple[Literal, ...]
    options: list[Literal]
    count: int = 1
    selected: list[Literal] = field(default_factory=list)

    @property
    def chooses_detour(self) -> bool:
        """Whether the options are `DETOURS`."""
        return bool(self.options) and self.options[0].predicate in DETOURS


class Formula:
    """A relaxation of the query for a fixed number of nodes.

    The clauses rule out no layout that covers the witnesses and keeps the query's other rules, up
    to the numbering of its nodes. So if Z3 finds them unsatisfiable, there is no such layout. The
    exception is a clause that `block` adds without a certificate.

    Attributes:
        nodes: The numbers of the nodes. A model need not use them all.
        radios: For each existing component, a REACHES requirement for each of its radios.
    """

    def __init__(
        self, theory: TheorySolver, witnesses: WitnessSet, node_count: int, context: z3.Context
    ) -> None:
        self.nodes = range(node_count)
        self.radios: list[list[Requirement]] = [
            [(REACHES, (x, y)) for x, y in component.tolist()]
            for component in theory.query.components
        ]
        self._theory = theory
        self._witnesses = witnesses
        self._sat = SatSolver(theory.budget, context)
        # The clauses by their premises and options.
        self._clauses: dict[tuple[tuple[Literal, ...], tuple[Literal, ...]], Clause] = {}
        # Literals that the next model should make true if it can.
        self._hints: list[Literal] = []
        # The literals that are already known to imply that their nodes are used.
        self._implying_use: set[Literal] = set()
        # For each node, its COVERS literal for each witness that it is a candidate for.
        self._cover_literals: list[dict[Requirement, Literal]] = [{} for _ in self.nodes]
        # Symmetry breaking: nodes are interchangeable and the clique's witnesses share no sensor,
        # so each of them is assigned its own nodes in advance.
        self._assigned = dict(
            enumerate(cell for cell in witnesses.clique for _ in range(witnesses.need[cell]))
        )

        for cell in witnesses.need:
            self.add_coverage(cell)
        for certificate in theory.certificates:
            self._block_permutations(certificate)
        if theory.query.connected and not theory.query.need.any():
            self._add_hop_bounds()

    def _may_meet(self, node: int, requirement: Requirement) -> bool:
        """Return False if the requirement conflicts with the witness assigned to the node."""
        if node not in self._assigned:
            return True
        if requirement[0] == COVERS:
            return self._assigned[node] not in self._witnesses.conflicts[requirement]
        return not self._theory.is_infeasible(requirement, self._assigned[node])

    def add_coverage(self, cell: Requirement, score: Score | None = None) -> None:
        """Require that enough nodes cover a witness, and that none covers one in conflict too."""
        assigned = [node for node, witness in self._assigned.items() if witness == cell]
        candidates = assigned or [node for node in self.nodes if self._may_meet(node, cell)]
        options = [meets(node, cell) for node in candidates]
        self.add_clause((), options, score, self._witnesses.need[cell])
        conflicting = self._witnesses.conflicts[cell]
        for node in candidates:
            literals = self._cover_literals[node]
            excluded = [literal for other, literal in literals.items() if other in conflicting]
            literals[cell] = meets(node, cell)
            self._sat.add_exclusion(literals[cell], excluded)

    def add_cut(
        self, nodes: set[int], components: set[int], used_nodes: Iterable[int], score: Score
    ) -> bool:
        """Require a link across a cut of the network, unless one side of it is empty.

        Args:
            nodes: The new nodes on one side of the cut.
            components: The existing components on that side.
            used_nodes: All nodes that the current model uses.
            score: Ranks the possible links, so that the best one is tried first.

        Returns:
            Whether the clause is new.
        """
        others = [node for node in self.nodes if node not in nodes]
        options = [linked(inner, outer) for inner in sorted(nodes) for outer in others]
        for component, radios in enumerate(self.radios):
            across = others if component in components else sorted(nodes)
            for node in across:
                options += [meets(node, radio) for radio in radios if self._may_meet(node, radio)]
        # A side that has no existing component is there only if one of its nodes is used.
        premises = [] if components else [used(min(nodes))]
        if len(components) == len(self.radios):
            premises.append(used(min(set(used_nodes) - nodes)))
        return self.add_clause(sorted(premises), sorted(options), score)

    def add_clause(
        self,
        premises: Sequence[Literal],
        options: list[Literal],
        score: Score | None,
        count: int = 1,
    ) -> bool:
        """Add a `Clause`, and hint at its best-scoring options. Return whether it is new."""
        key = tuple(premises), tuple(options)
        if options and key in self._clauses:
            return False
        self._clauses[key] = Clause(tuple(premises), options, count)
        for option in options:
            if option.predicate not in DETOURS and option not in self._implying_use:
                self._implying_use.add(option)
                for node in option.nodes:
                    self._sat.add_implication([option], [used(node)])
        if premises:
            self._sat.add_implication(premises, options)
        else:
            self._sat.add_at_least(count, options)
        if score:
            self._hints += sorted(options, key=score, reverse=True)[:count]
        return True

    def learn(self, certificate: Sequence[Literal]) -> None:
        """Block an infeasibility certificate, for its own nodes and for any others in their place.

        The theory solver stores it, so that formulas for other numbers of nodes start with it.
        """
        self.block(certificate)
        nodes = sorted({node for literal in certificate for node in literal.nodes})
        numbers = {node: number for number, node in enumerate(nodes)}
        canonical = tuple(literal.renumbered(numbers) for literal in certificate)
        self._theory.certificates.append(canonical)
        self._block_permutations(canonical)

    def block(self, literals: Sequence[Literal]) -> None:
        """Forbid these literals from holding together, in this formula only."""
        self._sat.add_implication(literals)

    def _block_permutations(self, certificate: tuple[Literal, ...]) -> None:
        """Block a certificate about nodes 0, 1, ... for each choice of nodes that it could fit."""
        size = len({node for literal in certificate for node in literal.nodes})
        if math.perm(len(self.nodes), size) > _MAX_PERMUTATIONS and size > 1:
            return
        cells = [
            (literal.nodes[0], (COVERS, literal.arguments))
            for literal in certificate
            if literal.predicate == COVERS
        ]
        for nodes in itertools.permutations(self.nodes, size):
            if all(cell in self._cover_literals[nodes[number]] for number, cell in cells):
                numbers = dict(enumerate(nodes))
                self._sat.add_implication([literal.renumbered(numbers) for literal in certificate])

    def _add_hop_bounds(self) -> None:
        """State in advance that a chain of h links spans at most h radio ranges.

        The loop would otherwise have to learn this from one certificate after another.
        """
        query = self._theory.query
        implies = self._sat.add_implication
        for two_components in itertools.combinations(self.radios, 2):
            for a, b in itertools.product(*two_components):
                is_far = math.dist(a[1], b[1]) > 2 * query.comm_radius + _TOLERANCE
                if is_far or (query.walls and self._theory.is_infeasible(a, b)):
                    for node in self.nodes:
                        implies([meets(node, a), meets(node, b)])

        all_radios = [radio for component in self.radios for radio in component]
        for component, points in enumerate(query.components):
            distances = cdist([radio[1] for radio in all_radios], points).min(axis=1) - _TOLERANCE
            hops_needed = (distances / query.comm_radius).tolist()
            max_hops = min(math.ceil(max(hops_needed)) - 2, len(self.nodes))
            for hops, node in itertools.product(range(1, max_hops + 1), self.nodes):
                near = Literal(NEAR, (node,), (component, hops))
                if hops == 1:
                    for radio in self.radios[component]:
                        implies([meets(node, radio)], [near])
                else:
                    for other in self.nodes:
                        link = [linked(node, other)] if other != node else []
                        implies([Literal(NEAR, (other,), (component, hops - 1)), *link], [near])
                for radio, needed in zip(all_radios, hops_needed):
                    if needed > hops + 1:
                        implies([near, meets(node, radio)])

    def hint_better_half_planes(self, model: Iterable[Literal], score: Score) -> bool:
        """Where a selected half-plane excludes the node's position, hint at one that holds it.

        Returns:
            Whether any hint was added, in which case a new model is worth asking for.
        """
        hint_count = len(self._hints)
        true_literals = set(model)
        for clause in self._clauses.values():
            is_in_use = clause.chooses_detour and clause.selected
            if is_in_use and true_literals.issuperset(clause.premises):
                best = max(clause.options, key=score)
                if score(clause.selected[0]) < -_TOLERANCE <= score(best):
                    clause.selected = []
                    self._hints.append(best)
        return len(self._hints) > hint_count

    def next_model(self, score: Score, reserve: float) -> tuple[QueryStatus, list[Literal]]:
        """Find a model close to the previous one.

        Args:
            score: Decides between the true options of a clause.
            reserve: The search gives up when only this many seconds of the budget are left.

        Returns:
            The status, and the true literals that the clauses rely on.
        """
        hints = self._hints
        self._hints = []
        selected = [literal for clause in self._clauses.values() for literal in clause.selected]
        # Half-planes yield first, then the hints, and last what the nodes already cover and link.
        preferences = [
            [literal for literal in selected + hints if literal.predicate in DETOURS],
            [literal for literal in hints if literal.predicate not in DETOURS],
            [literal for literal in selected if literal.predicate not in DETOURS],
        ]
        status, assumed = self._sat.check(preferences, reserve)
        if status is not QueryStatus.SAT:
            return status, []
        return status, self._reduce_model(assumed, score)

    def _reduce_model(self, assumed: set[Literal], score: Score) -> list[Literal]:
        """Select options for each clause that applies, until the selections make no more apply."""
        model: dict[Literal, None] = {}  # An ordered set.

        def premises_hold(clause: Clause) -> bool:
            return all(map(model.__contains__, clause.premises))

        waiting = list(self._clauses.values())
        while ready := [clause for clause in waiting if premises_hold(clause)]:
            waiting = [clause for clause in waiting if not premises_hold(clause)]
            for clause in ready:
                if not (clause.selected and assumed.issuperset(clause.selected)):
                    clause.selected = self._select(clause, model, assumed, score)
                for literal in clause.selected:
                    model[literal] = None
                    model.update((used(node), None) for node in literal.nodes)
        for clause in waiting:
            clause.selected = []
        return list(model)

    def _select(
        self, clause: Clause, model: dict[Literal, None], assumed: set[Literal], score: Score
    ) -> list[Literal]:
        """Return enough true options for the clause, preferring those that add no constraint."""
        ranked = sorted(
            clause.options,
            key=lambda option: (option not in model, option not in assumed, -score(option)),
        )
        true = (option for option in ranked if option in assumed or self._sat.is_true(option))
        return list(itertools.islice(true, clause.count))
