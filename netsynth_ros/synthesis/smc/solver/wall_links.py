"""Radio links under walls: the test of one link, and the ways out when it fails.

Whether two points link is no convex constraint. The formula therefore starts with distance alone.
When a link of a model fails, the walls on its line give a clause: the link is short enough to cross
them, or it misses one of them. It misses a wall if both its ends are on one side of a line that
touches the wall. Only some such lines are offered, so these clauses can rule out valid layouts, and
no "unsat" is a proof once there is one.

Lengths are in cells, and positions are those of the query's crop.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from netsynth_ros.model.grid import Array, cell_values_at
from netsynth_ros.radio.attenuation import AttenuationMap, remaining_ranges

Point = tuple[float, float]

_CORNERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
_CLEARANCE = 1e-3  # Cells by which a link must miss a wall, so that it does not graze it.


@dataclass(frozen=True)
class WallParameters:
    """Tuning of the clauses about walls."""

    # A wall is taken in pieces that reach this share of the radio range from where a link hits it.
    piece_radius: float = 0.08
    directions: int = 16  # The number of evenly spaced lines that are offered round a piece.
    # A failed link must shrink to this share of its length, even if the count of walls asks less.
    max_length_share: float = 0.9


PARAMETERS = WallParameters()


class Detours(NamedTuple):
    """The ways in which a failed link could be made to hold.

    Attributes:
        max_length: It might hold through its walls if it were no longer than this.
        half_planes: Rows (a, b, c). It misses a wall if each new node at its ends has ax + by <= c.
    """

    max_length: float
    half_planes: list[tuple[float, float, float]]


@dataclass(frozen=True, eq=False)
class WallLinks:
    """The link model of a crop in which walls matter.

    Attributes:
        attenuation_map: The crop's walls.
        open_range: The range of a new node's radio in the open.
        error: The placement error of a new node.
        radios: The range in the open and the placement error of each existing radio, by position.
    """

    attenuation_map: AttenuationMap
    open_range: float
    error: float
    radios: Mapping[Point, tuple[float, float]]

    def holds(self, node: Point, other: Point) -> bool:
        """Return whether a new node links to another or to a radio, wherever they are placed."""
        return bool(self.each_holds_to(np.array([node]), other)[0])

    def each_holds_to(self, nodes: Array, other: Point) -> Array:
        """Return `holds` for a new node at each of (n, 2) points."""
        return self._each_holds(nodes, np.tile(other, (len(nodes), 1)), *self._limits(other))

    def each_holds(self, nodes: Array, others: Array) -> Array:
        """Return `holds` for each pair of new nodes, given as two (n, 2) arrays."""
        return self._each_holds(nodes, others, self.open_range, self.error)

    def _each_holds(self, nodes: Array, others: Array, open_range: float, error: float) -> Array:
        ranges = np.full(len(nodes), open_range)
        return remaining_ranges(self.attenuation_map, nodes, others, ranges, self.error, error) >= 0

    def detours(self, node: Point, other: Point) -> Detours:
        """Find the ways out for a link that does not hold."""
        open_range, other_error = self._limits(other)
        length, errors = math.dist(node, other), self.error + other_error
        half_planes = []
        for hit in self._hits(node, other, other_error):
            half_planes += self._half_planes(self._piece_at(hit), other)
            open_range *= self.attenuation_map.wall_factor
            if open_range - errors < length:
                break  # These walls are enough to explain the failure.
        return Detours(min(open_range - errors, PARAMETERS.max_length_share * length), half_planes)

    def _limits(self, other: Point) -> tuple[float, float]:
        open_range, error = self.radios.get(other, (self.open_range, self.error))
        return min(open_range, self.open_range), error

    def _hits(self, node: Point, other: Point, other_error: float) -> Array:
        """Return a point in each wall on the worst of the lines that placement error allows."""
        length = max(math.dist(node, other), _CLEARANCE)
        across = np.array([node[1] - other[1], other[0] - node[0]]) / length
        steps = np.linspace(0, 1, math.ceil(4 * length) + 2)[:, None]
        worst = np.empty((0, 2))
        for side in (0.0, -0.5, 0.5, -1.0, 1.0) if self.error else (0.0,):
            start, end = node + side * self.error * across, other + side * other_error * across
            points = start + steps * (end - start)
            inside = np.flatnonzero(cell_values_at(self.attenuation_map.walls, points, 0))
            gaps = np.diff(inside, prepend=-math.inf) * length / (len(steps) - 1)
            entries = points[inside[gaps > max(self.attenuation_map.merge_gap, 0.5)]]
            worst = entries if len(entries) > len(worst) else worst
        return worst

    def _piece_at(self, hit: Array) -> Array:
        """Return the corners of the wall cells that are joined to a point, and near to it."""
        radius = int(PARAMETERS.piece_radius * self.open_range)
        column, row = hit.astype(int)
        left, bottom = max(column - radius, 0), max(row - radius, 0)
        walls = self.attenuation_map.walls[bottom : row + radius + 1, left : column + radius + 1]
        labels = ndimage.label(walls, np.ones((3, 3)))[0]
        cells = np.argwhere(labels == labels[row - bottom, column - left])[:, ::-1] + (left, bottom)
        return (cells[:, None] + _CORNERS).reshape(-1, 2)

    def _half_planes(self, corners: Array, other: Point) -> list[tuple[float, float, float]]:
        """Offer half-planes that keep clear of a piece of wall. A radio must already be in them."""
        angles = np.arange(PARAMETERS.directions) * math.tau / PARAMETERS.directions
        is_radio = other in self.radios
        if is_radio:  # The two tangents from the radio are the best lines of all.
            angles = np.append(angles, self._tangent_normals(corners - other, other))
        normals = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
        touching = (corners @ normals.T).min(axis=0)
        usable = np.ones(len(normals), bool)
        if is_radio:
            usable = normals @ other <= touching - self.radios[other][1]
        rows = np.column_stack([normals, touching - self.error - _CLEARANCE])
        return [(a, b, c) for a, b, c in rows[usable].tolist()]

    def _tangent_normals(self, offsets: Array, radio: Point) -> Array:
        """Return the normals' angles for the lines that pass a radio's error and the piece."""
        x, y = offsets.mean(axis=0)
        middle = math.atan2(y, x)
        bearings = (
            np.arctan2(offsets[:, 1], offsets[:, 0]) - middle + math.pi
        ) % math.tau - math.pi
        distances = np.maximum(np.hypot(*offsets.T), _CLEARANCE)
        spread = np.arcsin(np.minimum((self.radios[radio][1] + _CLEARANCE) / distances, 1))
        low, high = (bearings - spread).min(), (bearings + spread).max()
        return middle + np.array([low + math.pi / 2, high - math.pi / 2])
