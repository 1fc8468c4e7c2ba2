"""The paper's pseudo-Booleans: facts about nodes, each standing for convex constraints."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from netsynth_ros.synthesis.smc.solver.question import Question

Point = tuple[float, float]
Row = tuple[float, ...]

USED = "used"  # the node is placed at all
COVERS = "covers"  # (column, row): the cell's corners are in range; sight is added as SIDE facts
REACHES = "reaches"  # (x, y): the radio of a part is in range
LINKED = "linked"  # two nodes are in radio range
SIDE = "side"  # (a, b, c): the node, or the difference of two, is in a half-plane
NEAR = "near"  # (part, hops): so many links lead to the part; it has no constraint of its own


class Fact(NamedTuple):
    kind: str
    nodes: tuple[int, ...]
    data: tuple[Any, ...] = ()

    def about(self, renamed: Mapping[int, int]) -> Fact:
        """The same fact about other nodes."""
        nodes = [renamed[node] for node in self.nodes]
        return Fact(self.kind, tuple(sorted(nodes) if self.kind == LINKED else nodes), self.data)


# What a COVERS or REACHES fact asks, whichever node it is about.
Duty = tuple[str, tuple[Any, ...]]


def used(node: int) -> Fact:
    return Fact(USED, (node,))


def doing(node: int, duty: Duty) -> Fact:
    return Fact(duty[0], (node,), duty[1])


def linked(a: int, b: int) -> Fact:
    return Fact(LINKED, (min(a, b), max(a, b)))


def discs_of(duty: Duty, question: Question) -> list[tuple[float, float, float]]:
    """The discs, as x, y and radius, that a node must be in."""
    kind, (x, y) = duty
    if kind == REACHES:
        return [(x, y, question.comm_radius)]
    return [(x + dx, y + dy, question.sensing_radius) for dx in (0, 1) for dy in (0, 1)]


def rows_of(fact: Fact, question: Question) -> Iterator[Row]:
    """The fact's constraints, in the form that `convex` takes; planes for SIDE, else discs."""
    first, second = (*fact.nodes, -1)[:2]
    if fact.kind == SIDE:
        yield first, second, *fact.data
    elif fact.kind == LINKED:
        yield first, second, 0.0, 0.0, question.comm_radius
    elif fact.kind in (COVERS, REACHES):
        yield from ((first, second, *disc) for disc in discs_of((fact.kind, fact.data), question))


def slack(fact: Fact, at: Mapping[int, Point], question: Question) -> float:
    """By how much the fact holds at these positions; very negative if a node has none."""
    if not all(node in at for node in fact.nodes):
        return -1e9
    x, y = at[fact.nodes[0]]
    if len(fact.nodes) == 2:
        x, y = x - at[fact.nodes[1]][0], y - at[fact.nodes[1]][1]
    if fact.kind == SIDE:
        a, b, c = fact.data
        return float(c - a * x - b * y)
    if fact.kind == COVERS:
        column, row = fact.data
        farthest = math.hypot(abs(x - column - 0.5) + 0.5, abs(y - row - 0.5) + 0.5)
        return question.sensing_radius - farthest
    return question.comm_radius - math.dist((x, y), fact.data or (0.0, 0.0))


def polygon_exits(
    nodes: tuple[int, ...], centre: Sequence[float], radius: float, sides: int
) -> list[Fact]:
    """The ways out of a regular polygon inside a disc. Whatever leaves the disc takes one."""
    apothem = radius * math.cos(math.pi / sides)
    angles = (2 * math.pi * side / sides for side in range(sides))
    normals = [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]
    return [Fact(SIDE, nodes, (a, b, a * centre[0] + b * centre[1] - apothem)) for a, b in normals]
