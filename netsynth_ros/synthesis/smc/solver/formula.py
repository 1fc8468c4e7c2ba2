"""The Boolean formula for N nodes. It grows by the choices that a model turns out to need."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import z3
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.facts import (
    COVERS,
    NEAR,
    REACHES,
    SIDE,
    Duty,
    Fact,
    doing,
    linked,
    used,
)
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver.sat import Booleans
from netsynth_ros.synthesis.smc.solver.theory import Theory
from netsynth_ros.synthesis.smc.solver.witnesses import Witnesses

_MOST_COPIES = 120  # of one certificate, over the ways to rename its nodes
_MARGIN = 1e-6

Rating = Callable[[Fact], float]


@dataclass(eq=False)
class Choice:
    """If all of `when` hold, so must `count` of the options. `picks` are those relied on now."""

    when: tuple[Fact, ...]
    options: list[Fact]
    count: int = 1
    picks: list[Fact] = field(default_factory=list)

    @property
    def is_side(self) -> bool:
        return bool(self.options) and self.options[0].kind == SIDE


class Formula:
    """Every clause follows from the question, so that Z3's unsat is the question's."""

    def __init__(self, theory: Theory, witnesses: Witnesses, nodes: int, context: z3.Context):
        self._theory, self._witnesses, self.nodes = theory, witnesses, range(nodes)
        self._booleans = Booleans(theory.effort, context)
        self._choices: dict[tuple[tuple[Fact, ...], tuple[Fact, ...]], Choice] = {}
        self._hints: list[Fact] = []
        self._implying_use: set[Fact] = set()
        self._offered: list[dict[Duty, Fact]] = [{} for _ in self.nodes]
        self.radios: list[list[Duty]] = [
            [(REACHES, (x, y)) for x, y in part.tolist()] for part in theory.question.parts
        ]
        # Nodes are interchangeable, so witnesses that share no sensor can each be given their own.
        self._pinned = dict(
            enumerate(cell for cell in witnesses.apart for _ in range(witnesses.need[cell]))
        )
        for cell in witnesses.need:
            self.cover(cell)
        for conflict in theory.conflicts:
            self._forbid_for_all(conflict)
        if theory.question.connected and not theory.question.need.any():
            self._bound_hops()

    def _able(self, node: int, duty: Duty) -> bool:
        return node not in self._pinned or not self._theory.impossible(duty, self._pinned[node])

    def cover(self, cell: Duty, rating: Rating | None = None) -> None:
        """Ask that enough nodes cover a witness."""
        own = [node for node, pinned in self._pinned.items() if pinned == cell]
        nodes = own or [node for node in self.nodes if self._able(node, cell)]
        self.require((), [doing(node, cell) for node in nodes], rating, self._witnesses.need[cell])
        rivals = self._witnesses.rivals[cell]
        for node in nodes:
            offered = self._offered[node]
            conflicts = [fact for other, fact in offered.items() if other in rivals]
            offered[cell] = doing(node, cell)
            self._booleans.rules_out(offered[cell], conflicts)

    def join(self, nodes: set[int], parts: set[int], live: Iterable[int], rating: Rating) -> bool:
        """Ask for a link from these nodes and parts to the rest, if both sides are placed."""
        others = [node for node in self.nodes if node not in nodes]
        options = [linked(inner, outer) for inner in sorted(nodes) for outer in others]
        for part, radios in enumerate(self.radios):
            for node in others if part in parts else sorted(nodes):
                options += [doing(node, radio) for radio in radios if self._able(node, radio)]
        when = [] if parts else [used(min(nodes))]
        if len(parts) == len(self.radios):
            when.append(used(min(set(live) - nodes)))
        return self.require(sorted(when), sorted(options), rating)

    def require(
        self, when: Sequence[Fact], options: list[Fact], rating: Rating | None, count: int = 1
    ) -> bool:
        """Add a choice, hinting at its best-rated options; False if it is there already."""
        key = tuple(when), tuple(options)
        if options and key in self._choices:
            return False
        self._choices[key] = Choice(key[0], options, count)
        for option in options:
            if option.kind != SIDE and option not in self._implying_use:
                self._implying_use.add(option)
                for node in option.nodes:
                    self._booleans.implies([option], [used(node)])
        if when:
            self._booleans.implies(when, options)
        else:
            self._booleans.at_least(count, options)
        if rating:
            self._hints += sorted(options, key=rating, reverse=True)[:count]
        return True

    def forbid(self, conflict: Sequence[Fact]) -> None:
        """Learn a certificate, for these nodes and for any others in their place."""
        self.exclude(conflict)
        nodes = sorted({node for fact in conflict for node in fact.nodes})
        numbers = {node: number for number, node in enumerate(nodes)}
        general = tuple(fact.about(numbers) for fact in conflict)
        self._theory.conflicts.append(general)
        self._forbid_for_all(general)

    def exclude(self, facts: Sequence[Fact]) -> None:
        """Keep these facts from holding together in this formula alone."""
        self._booleans.implies(facts)

    def _forbid_for_all(self, conflict: tuple[Fact, ...]) -> None:
        size = len({node for fact in conflict for node in fact.nodes})
        if math.perm(len(self.nodes), size) > _MOST_COPIES and size > 1:
            return
        cells = [(fact.nodes[0], (COVERS, fact.data)) for fact in conflict if fact.kind == COVERS]
        for nodes in itertools.permutations(self.nodes, size):
            if all(cell in self._offered[nodes[number]] for number, cell in cells):
                renamed = dict(enumerate(nodes))
                self._booleans.implies([fact.about(renamed) for fact in conflict])

    def _bound_hops(self) -> None:
        """The pre-computed conflicts of connectivity: h links span at most h radio ranges."""
        question, implies = self._theory.question, self._booleans.implies
        radios = [radio for part in self.radios for radio in part]
        for two_parts in itertools.combinations(self.radios, 2):
            for a, b in itertools.product(*two_parts):
                if math.dist(a[1], b[1]) > 2 * question.comm_radius + _MARGIN:
                    for node in self.nodes:
                        implies([doing(node, a), doing(node, b)])
        for part, points in enumerate(question.parts):
            gaps = cdist([radio[1] for radio in radios], points).min(axis=1) - _MARGIN
            spans = (gaps / question.comm_radius).tolist()
            most = min(math.ceil(max(spans)) - 2, len(self.nodes))
            for hops, node in itertools.product(range(1, most + 1), self.nodes):
                near = Fact(NEAR, (node,), (part, hops))
                if hops == 1:
                    for radio in self.radios[part]:
                        implies([doing(node, radio)], [near])
                else:
                    for other in self.nodes:
                        link = [linked(node, other)] if other != node else []
                        implies([Fact(NEAR, (other,), (part, hops - 1)), *link], [near])
                for radio, span in zip(radios, spans):
                    if span > hops + 1:
                        implies([near, doing(node, radio)])

    def rethink_sides(self, facts: Iterable[Fact], rating: Rating) -> bool:
        """Hint at other half-planes where those picked miss the nodes' rough positions."""
        hinted, chosen = len(self._hints), set(facts)
        for choice in self._choices.values():
            if choice.is_side and choice.picks and chosen.issuperset(choice.when):
                best = max(choice.options, key=rating)
                if rating(choice.picks[0]) < -_MARGIN <= rating(best):
                    choice.picks = []
                    self._hints.append(best)
        return len(self._hints) > hinted

    def propose(self, rating: Rating, until: float) -> tuple[Verdict, list[Fact]]:
        """A model that stays close to the last, cut down to the facts that its choices rest on."""
        hints, self._hints = self._hints, []
        picks = [pick for choice in self._choices.values() for pick in choice.picks]
        sides = [fact for fact in picks + hints if fact.kind == SIDE]
        duties = ([fact for fact in facts if fact.kind != SIDE] for facts in (hints, picks))
        verdict, certain = self._booleans.check([sides, *duties], until)
        if verdict is not Verdict.SAT:
            return verdict, []

        chosen: dict[Fact, None] = {}
        waiting = list(self._choices.values())
        while ready := [choice for choice in waiting if all(map(chosen.__contains__, choice.when))]:
            waiting = [
                choice for choice in waiting if not all(map(chosen.__contains__, choice.when))
            ]
            for choice in ready:
                if not (choice.picks and certain.issuperset(choice.picks)):
                    choice.picks = self._pick(choice, chosen, certain, rating)
                for pick in choice.picks:
                    chosen[pick] = None
                    chosen.update((used(node), None) for node in pick.nodes)
        for choice in waiting:
            choice.picks = []
        return verdict, list(chosen)

    def _pick(
        self, choice: Choice, chosen: dict[Fact, None], certain: set[Fact], rating: Rating
    ) -> list[Fact]:
        """The true options that ask the least that is new."""
        ranked = sorted(
            choice.options,
            key=lambda fact: (fact not in chosen, fact not in certain, -rating(fact)),
        )
        true = (fact for fact in ranked if fact in certain or self._booleans.holds(fact))
        return list(itertools.islice(true, choice.count))
