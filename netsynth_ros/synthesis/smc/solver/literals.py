"""The literals of the SMC formula, and the convex constraints that they stand for.

A true literal imposes its constraints on the node positions, and a false one imposes nothing. The
SMC literature calls such variables pseudo-Booleans. All lengths are in cells.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from netsynth_ros.synthesis.smc.solver.query import Query

Point = tuple[float, float]
ConstraintRow = tuple[float, ...]  # A disc or a half-plane, in the form that `convex` takes.

# The predicates. Literals are sorted by these strings, so changing one changes the search.
USED = "used"  # The node is placed at all.
COVERS = "covers"  # The corners of cell (column, row) are in range. SIDE literals add the sight.
REACHES = "reaches"  # The existing radio at (x, y) is in range.
LINKED = "linked"  # The two nodes are in radio range of each other.
SIDE = "side"  # The node, or the difference of two, is in the half-plane (a, b, c): ax + by <= c.
SAME_SIDE = "same side"  # Each of the nodes is in the half-plane (a, b, c).
WITHIN = "within"  # The node, or the difference of two, is in the disc (x, y, radius).
NEAR = "near"  # With (component, hops): so many links lead to the component. It is purely Boolean.

HALF_PLANES = (SIDE, SAME_SIDE)
DETOURS = (*HALF_PLANES, WITHIN)  # These say how another literal is met, and not what is met.

_UNPLACED_SLACK = -1e9  # Ranks a literal about a node with no position below all others.


class Literal(NamedTuple):
    """A statement about one or two nodes.

    Attributes:
        predicate: One of the constants above.
        nodes: The numbers of the nodes that it is about.
        arguments: The cell, point or half-plane, as the predicate's comment describes.
    """

    predicate: str
    nodes: tuple[int, ...]
    arguments: tuple[Any, ...] = ()

    def renumbered(self, new_numbers: Mapping[int, int]) -> Literal:
        """Return the same statement about other nodes."""
        nodes = [new_numbers[node] for node in self.nodes]
        if self.predicate == LINKED:
            nodes.sort()
        return Literal(self.predicate, tuple(nodes), self.arguments)


# A COVERS or REACHES literal without its node: (predicate, arguments). A witness cell is one.
Requirement = tuple[str, tuple[Any, ...]]


def used(node: int) -> Literal:
    """Return the literal that says that the node is placed."""
    return Literal(USED, (node,))


def meets(node: int, requirement: Requirement) -> Literal:
    """Return the literal that says that the node meets the requirement."""
    predicate, arguments = requirement
    return Literal(predicate, (node,), arguments)


def linked(a: int, b: int) -> Literal:
    """Return the literal that says that two nodes are in radio range of each other."""
    return Literal(LINKED, (min(a, b), max(a, b)))


def range_discs(requirement: Requirement, query: Query) -> list[tuple[float, float, float]]:
    """Return the discs (x, y, radius) that a node must lie in to meet the requirement."""
    predicate, (x, y) = requirement
    if predicate == REACHES:
        return [(x, y, query.range_to((x, y)))]
    return [(x + dx, y + dy, query.sensing_radius) for dx in (0, 1) for dy in (0, 1)]


def constraint_rows(literal: Literal, query: Query) -> Iterator[ConstraintRow]:
    """Yield the literal's constraints: half-planes for `HALF_PLANES`, and discs for the others."""
    first, second = (*literal.nodes, -1)[:2]
    if literal.predicate in (SIDE, WITHIN):
        yield first, second, *literal.arguments
    elif literal.predicate == SAME_SIDE:
        for node in literal.nodes:
            yield node, -1, *literal.arguments
    elif literal.predicate == LINKED:
        yield first, second, 0.0, 0.0, query.comm_radius
    elif literal.predicate in (COVERS, REACHES):
        for disc in range_discs((literal.predicate, literal.arguments), query):
            yield first, second, *disc


def slack(literal: Literal, positions: Mapping[int, Point], query: Query) -> float:
    """Return the distance by which the literal's constraints hold at these positions.

    It is negative if they are violated, and very negative if one of the nodes has no position.
    """
    if not all(node in positions for node in literal.nodes):
        return _UNPLACED_SLACK
    if literal.predicate == SAME_SIDE:
        a, b, c = literal.arguments
        return min(c - a * x - b * y for x, y in map(positions.__getitem__, literal.nodes))
    x, y = positions[literal.nodes[0]]
    if len(literal.nodes) == 2:
        other_x, other_y = positions[literal.nodes[1]]
        x, y = x - other_x, y - other_y
    if literal.predicate == SIDE:
        a, b, c = literal.arguments
        return float(c - a * x - b * y)
    if literal.predicate == COVERS:
        column, row = literal.arguments
        farthest_corner = math.hypot(abs(x - column - 0.5) + 0.5, abs(y - row - 0.5) + 0.5)
        return query.sensing_radius - farthest_corner
    if literal.predicate == WITHIN:
        return literal.arguments[2] - math.dist((x, y), literal.arguments[:2])
    if literal.predicate == REACHES:
        return query.range_to(literal.arguments) - math.dist((x, y), literal.arguments)
    return query.comm_radius - math.hypot(x, y)


def outside_polygon(
    nodes: tuple[int, ...], centre: Sequence[float], radius: float, sides: int
) -> list[Literal]:
    """Return a SIDE literal for the outside of each edge of a regular polygon inscribed in a disc.

    Every point outside the disc satisfies at least one of them, so their disjunction is a
    relaxation of the non-convex constraint to keep out of the disc.
    """
    apothem = radius * math.cos(math.pi / sides)
    angles = (2 * math.pi * side / sides for side in range(sides))
    normals = [(round(math.cos(angle), 15), round(math.sin(angle), 15)) for angle in angles]
    return [
        Literal(SIDE, nodes, (a, b, a * centre[0] + b * centre[1] - apothem)) for a, b in normals
    ]
