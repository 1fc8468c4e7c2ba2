"""The theory solver, which checks literals against the geometry of a query.

Its findings do not depend on the number of nodes, so one instance and its caches serve the whole
search for a query.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver import convex, shadows, viewsheds
from netsynth_ros.synthesis.smc.solver.link_screen import LinkScreen
from netsynth_ros.synthesis.smc.solver.literals import (
    COVERS,
    HALF_PLANES,
    REACHES,
    SIDE,
    Literal,
    Point,
    Requirement,
    constraint_rows,
    range_discs,
)
from netsynth_ros.synthesis.smc.solver.query import Query, SolverBudget

_CACHED_VIEWSHEDS = 256  # How many of the most recently used viewsheds are kept.


class TheoryResult(NamedTuple):
    """The outcome of a convex check. Both fields are empty if it could not decide.

    Attributes:
        xy: The position of each node, if the literals are feasible.
        certificate: A few of the literals that cannot hold together, if they are not.
    """

    xy: list[Point]
    certificate: tuple[Literal, ...]


class TheorySolver:
    """The geometric checks for one query.

    Attributes:
        query: The query.
        budget: The time that is left for it.
        certificates: The infeasibility certificates learnt so far. Each is stated for nodes 0, 1,
            ... and holds for any nodes.
        link_screen: The screen for links, if walls weaken them.
        viewshed: `compute_viewshed` with a cache.
    """

    def __init__(self, query: Query, budget: SolverBudget) -> None:
        self.query = query
        self.budget = budget
        self.certificates: list[tuple[Literal, ...]] = []
        self.viewshed = functools.lru_cache(maxsize=_CACHED_VIEWSHEDS)(self.compute_viewshed)
        self.link_screen = LinkScreen(query.walls, query.standing) if query.walls else None
        self._free = np.array(query.free, bool, order="C")
        self._standing = np.array(query.standing, bool, order="C")
        self._sight_table = sight.run_table(self._free)
        self._beams, self._runs = sight.viewshed_buffers(self._free.shape, query.sensing_radius)
        self._exits = np.empty((shadows.MAX_EXITS, 3))
        self._screen_cache: dict[frozenset[Requirement], tuple[int, float, float]] = {}
        self._convex_cache: dict[tuple[Literal, ...], TheoryResult] = {}

    def compute_viewshed(self, point: Point) -> Array:
        """Return the sample cells covered from a point, by the verifier's own line of sight."""
        radius = float(self.query.sensing_radius)
        count = sight.cast_viewshed(
            self._sight_table, *point, radius, 0.0, sight.FULL_TURN, self._beams, self._runs
        )
        return viewsheds.sampled(self._runs[:count], self.query.stride)

    def screen(self, requirements: Iterable[Requirement]) -> tuple[int, float, float]:
        """Test quickly whether one node can meet all the requirements.

        Returns:
            The outcome and the position, as from `shadows.screen`.
        """
        key = frozenset(requirements)
        if key not in self._screen_cache:
            if self.link_screen and all(predicate == REACHES for predicate, _ in key):
                point = self.link_screen.position([radio for _, radio in sorted(key)])
                result = (shadows.FEASIBLE, *point) if point else (shadows.INFEASIBLE, 0.0, 0.0)
            else:
                result = self.screen_avoiding(sorted(key), [])
            self._screen_cache[key] = result
        return self._screen_cache[key]

    def screen_avoiding(
        self, requirements: Sequence[Requirement], points: Sequence[Point]
    ) -> tuple[int, float, float]:
        """Screen the requirements for a node that also keeps `min_separation` from the points.

        If there are any points, an outcome of INFEASIBLE is no proof.
        """
        cells = [cell for predicate, cell in requirements if predicate == COVERS]
        discs = [disc for one in requirements for disc in range_discs(one, self.query)]
        avoided = [(*point, self.query.min_separation) for point in points]
        return shadows.screen(
            self._free,
            self._sight_table,
            self._standing,
            np.array(cells, np.int64).reshape(-1, 2),
            np.array(discs, float),
            np.array(avoided, float).reshape(-1, 3),
        )

    def is_infeasible(self, *requirements: Requirement) -> bool:
        """Return whether the screen proves that no single node can meet all the requirements."""
        return self.screen(requirements)[0] == shadows.INFEASIBLE

    def conflicts(self, cell: Requirement, others: Sequence[Requirement]) -> set[Requirement]:
        """Return those of the other cells that are proved to share no sensor with this one."""
        cells = np.array([at for _, at in (cell, *others)], np.int64)
        maps, radius = (self._free, self._sight_table, self._standing), self.query.sensing_radius
        found = shadows.conflicts(*maps, float(radius), cells[0], cells[1:])
        return set(itertools.compress(others, found.tolist()))

    def minimal_conflict(
        self, requirements: Sequence[Requirement], avoiding: Sequence[Point] = ()
    ) -> list[Requirement]:
        """Reduce infeasible requirements to an irreducible subset, by a deletion filter."""
        kept = list(requirements)
        for requirement in requirements:
            if rest := [other for other in kept if other != requirement]:
                result = self.screen_avoiding(rest, avoiding) if avoiding else self.screen(rest)
                if result[0] == shadows.INFEASIBLE:
                    kept = rest
        return kept

    def sight_exits(self, node: int, point: Point, cell: tuple[int, int]) -> list[Literal]:
        """Return SIDE literals of which one must hold to see past what hides the cell from here.

        The list is empty if the cell (column, row) is in sight from the point.
        """
        count = shadows.sight_exits(
            self._free, self._sight_table, *point, *cell, shadows.EXACT_TOLERANCE, self._exits
        )
        return self._exit_literals(node, count)

    def standing_exits(self, node: int, point: Point) -> list[Literal]:
        """Return SIDE literals of which one must hold to leave the non-standing cells at a point.

        The list is empty if a node may stand at the point.
        """
        count = shadows.standing_exits(self._standing, *point, shadows.EXACT_TOLERANCE, self._exits)
        return self._exit_literals(node, count)

    def _exit_literals(self, node: int, count: int) -> list[Literal]:
        return [Literal(SIDE, (node,), tuple(plane)) for plane in self._exits[:count].tolist()]

    def solve_positions(self, nodes: Sequence[int], literals: Iterable[Literal]) -> TheoryResult:
        """Find the positions of these nodes at which the literals hold with the most slack."""
        # Numbering the nodes from 0 lets other nodes with the same literals share the result.
        numbers = {node: number for number, node in enumerate(nodes)}
        key = tuple(sorted(literal.renumbered(numbers) for literal in literals))
        if key not in self._convex_cache:
            self._convex_cache[key] = self._solve_convex(len(nodes), key)
        xy, certificate = self._convex_cache[key]
        originals = dict(enumerate(nodes))
        return TheoryResult(xy, tuple(literal.renumbered(originals) for literal in certificate))

    def _solve_convex(self, node_count: int, literals: tuple[Literal, ...]) -> TheoryResult:
        height, width = self._free.shape
        crop_edges = ((-1, 0, 0), (0, -1, 0), (1, 0, width), (0, 1, height))
        literal_of = {
            row: literal for literal in literals for row in constraint_rows(literal, self.query)
        }
        discs = [row for row, literal in literal_of.items() if literal.predicate not in HALF_PLANES]
        planes = [row for row, literal in literal_of.items() if literal.predicate in HALF_PLANES]
        planes += [(node, -1, *edge) for node in range(node_count) for edge in crop_edges]
        rows = discs + planes
        matrix = np.array(rows, float)
        result = convex.solve_convex(
            node_count, matrix[: len(discs)], matrix[len(discs) :], max(height, width)
        )
        if result.min_slack >= 0:
            return TheoryResult([(x, y) for x, y in result.xy.tolist()], ())
        # The crop's edges always hold, so they belong to no literal.
        conflicting_rows = (rows[index] for index in result.certificate)
        certificate = {literal_of[row] for row in conflicting_rows if row in literal_of}
        return TheoryResult([], tuple(sorted(certificate)))
