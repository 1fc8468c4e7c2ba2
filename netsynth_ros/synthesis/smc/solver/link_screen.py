"""The quick screen for links under walls, on a lattice of standing positions.

Clauses about single walls would take hundreds of turns to show that two radios have no common
place, or to find the door between them. The lattice tells that at once. It only steers the search:
it refutes choices of links and estimates positions, and Clarabel still places the nodes. A lattice
can miss a small region, so what it refutes is not proved.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver.wall_links import Point, WallLinks


@dataclass(frozen=True)
class LinkScreenParameters:
    """The resolution of the screen."""

    points_per_range: int = 40  # Lattice points along one radio range.
    pair_samples: int = 60  # The most places for each end when a link of two new nodes is tested.


PARAMETERS = LinkScreenParameters()


class LinkScreen:
    """Finds lattice points from which links hold. Positions are in cells of the query's crop."""

    def __init__(self, walls: WallLinks, standing: Array) -> None:
        self._walls = walls
        stride = max(int(walls.open_range / PARAMETERS.points_per_range), 1)
        self._points = np.argwhere(standing[::stride, ::stride])[:, ::-1] * stride + 0.5
        self._linking: dict[Point, Array] = {}

    def position(self, radios: Sequence[Point]) -> Point | None:
        """Return a central place from which a node links to all the radios, if there is one."""
        places = self._places(radios)
        if not len(places):
            return None
        x, y = places[_most_central(places)].tolist()
        return x, y

    def linked_pair(
        self, radios: Sequence[Point], other_radios: Sequence[Point]
    ) -> tuple[Point, Point] | None:
        """Return places for two nodes that link to each other, and each to its own radios."""
        own, others = (_thinned(self._places(wanted)) for wanted in (radios, other_radios))
        pairs = np.hstack([np.repeat(own, len(others), axis=0), np.tile(others, (len(own), 1))])
        pairs = pairs[self._walls.each_holds(pairs[:, :2], pairs[:, 2:])]
        if not len(pairs):
            return None
        x, y, other_x, other_y = pairs[_most_central(pairs)].tolist()
        return (x, y), (other_x, other_y)

    def _places(self, radios: Sequence[Point]) -> Array:
        links_to_all = np.ones(len(self._points), bool)
        for radio in radios:
            if radio not in self._linking:
                self._linking[radio] = self._walls.each_holds_to(self._points, radio)
            links_to_all &= self._linking[radio]
        return self._points[links_to_all]


def _thinned(points: Array) -> Array:
    count = min(len(points), PARAMETERS.pair_samples)
    return points[np.linspace(0, len(points) - 1, count).astype(int)]


def _most_central(rows: Array) -> int:
    return int(np.linalg.norm(rows - np.median(rows, axis=0), axis=1).argmin())
