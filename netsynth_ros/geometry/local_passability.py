"""A fast, local test of whether robots can still get round one more node.

A node on the floor is an obstacle: a robot's centre must stay outside its inflation radius. The
exact test in `site.passage` labels the whole map, which is too slow for every move of a search.
This one walks the ring of cells just outside the inflation radius. If the open cells of the ring
form a single arc, any path through the node can follow that arc instead. If they form several, a
flood fill of limited size must join all the arcs that lead anywhere. The test is conservative: it
refuses a place where the only way round is a long one.

With a placement error the test has a second level, at which goals have a wider inflation radius.
Positions and radii are in cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry.floor import MIN_REGION_AREA
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array

_TIE = 1e-6  # A distance within this many cells of the inflation radius counts as equal to it.
# The ring is centred on the node's cell, and the node can be up to √2 / 2 cells from that centre.
_RING_OFFSET = 0.75


@dataclass(frozen=True)
class PassabilityParameters:
    """The tuning values of the local test."""

    # A way round a node must be found within this many m² of drivable cells.
    detour_area: float = 3.0
    # The search for it may visit this many more cells for each cell of the ring.
    detour_cells_per_ring_cell: int = 4
    # A node and walls may shut off a pocket of up to this share of what the verifier allows.
    wall_pocket_share: float = 0.95
    # Several nodes may shut off a pocket of up to this many m². It is less than for walls, because
    # the pocket can grow when one of the other nodes moves.
    node_pocket_area: float = 0.2
    # The second level adds this share of the placement error to the inflation radius.
    placement_error_share: float = 0.7


PARAMETERS = PassabilityParameters()


class PassabilityGrid(NamedTuple):
    """The nodes as obstacles, and the scratch space of the local test."""

    drivable: Array  # The drivable cells, before any node is placed.
    inflation_radii: Array  # One for each level; none if robots can drive over nodes.
    rings: Array  # (levels, n, 2): the x and y offsets of each level's ring, in order round it.
    # (levels, height, width): the number of nodes whose inflation covers each cell.
    inflation_counts: Array
    node_pocket_cells: int  # A pocket that another node bounds must be smaller than this.
    wall_pocket_cells: int  # Any other pocket must be smaller than this.
    detour_cells: int  # The most cells that a flood fill visits.
    # For each cell by flat index, the number of the last test that visited it. One more entry at
    # the end holds the number of the current test, so the array never needs clearing.
    visited: Array
    queue: Array  # The flood fill's queue of flat indices.


def passability_grid(
    drivable: Array, inflation_radius: float, error: float, resolution: float
) -> PassabilityGrid:
    """Make a passability grid with no nodes on it.

    Args:
        drivable: The cells that robots can drive on.
        inflation_radius: How far a robot's centre keeps from a node. With 0, every place passes.
        error: How far from its goal a node may be placed.
        resolution: The size of a cell in metres.
    """
    widened = inflation_radius + PARAMETERS.placement_error_share * error
    radii = np.array(sorted({inflation_radius, widened}) if inflation_radius else [], float)
    rings = [_ring(radius + _RING_OFFSET) for radius in radii]
    ring_length = max(map(len, rings), default=0)
    padded_rings = np.zeros((len(rings), ring_length, 2), np.int64)
    for level, ring in enumerate(rings):
        # A shorter ring is padded by repeating its last cell.
        padded_rings[level] = ring[np.minimum(np.arange(ring_length), len(ring) - 1)]

    def cells_in(area: float) -> int:
        return math.ceil(area / resolution**2)

    detour_cells = (
        cells_in(PARAMETERS.detour_area) + PARAMETERS.detour_cells_per_ring_cell * ring_length
    )
    return PassabilityGrid(
        drivable,
        radii,
        padded_rings,
        np.zeros((len(radii), *drivable.shape), np.int16),
        node_pocket_cells=cells_in(PARAMETERS.node_pocket_area),
        wall_pocket_cells=cells_in(PARAMETERS.wall_pocket_share * MIN_REGION_AREA),
        detour_cells=detour_cells,
        visited=np.zeros(drivable.size + 1 if inflation_radius else 1, np.int32),
        queue=np.empty(detour_cells + 8, np.int64),  # A fill can overshoot by a cell's neighbours.
    )


def _ring(radius: float) -> Array:
    """Return the offsets of a 4-connected ring of cells at about `radius`, in order round it."""
    x, y = math.ceil(radius), 0
    ring = []
    while x > 0:
        ring.append((x, y))
        x, y = (x - 1, y) if math.hypot(x - 1, y) >= radius else (x, y + 1)
    # The other three quadrants are the first one, rotated by quarter turns.
    quarter = len(ring)
    for _ in range(3 * quarter):
        x, y = ring[-quarter]
        ring.append((-y, x))
    return np.array(ring)


def add_obstacle_nodes(passability: PassabilityGrid, layout: Layout) -> None:
    """Add nodes to the grid. A deployed node has no placement error, so it is never widened."""
    for counts, inflation_radius in zip(passability.inflation_counts, passability.inflation_radii):
        radii = np.where(layout.deployed, passability.inflation_radii[0], inflation_radius)
        stamp_discs(counts, layout.xy.copy(), radii)


@kernel
def stamp_discs(counts: Array, xy: Array, radii: Array) -> None:
    """Add 1 to the cells of `counts` in a disc round each of (n, 2) points."""
    for node in range(len(xy)):
        stamp_disc(counts, xy[node, 0], xy[node, 1], radii[node], 1)


@leaf
def stamp_disc(counts: Array, x: float, y: float, radius: float, change: int) -> None:
    """Add `change` to the cells of `counts` whose centre is nearer than `radius` to (x, y)."""
    height, width = counts.shape
    for row in range(max(math.floor(y - radius), 0), min(math.ceil(y + radius), height)):
        for column in range(max(math.floor(x - radius), 0), min(math.ceil(x + radius), width)):
            if _is_in_disc(column, row, x, y, radius):
                counts[row, column] += change


@leaf
def _is_in_disc(column: int, row: int, x: float, y: float, radius: float) -> bool:
    return (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2 < (radius - _TIE) ** 2


@kernel
def each_keeps_passage_open(passability: PassabilityGrid, xy: Array) -> Array:
    """Return for each of (n, 2) points whether robots could get round one more node there."""
    result = np.empty(len(xy), np.bool_)
    for index in range(len(xy)):
        result[index] = keeps_passage_open(passability, xy[index, 0], xy[index, 1])
    return result


@leaf
def keeps_passage_open(passability: PassabilityGrid, x: float, y: float) -> bool:
    """Return whether robots could get round one more node at (x, y), without a long detour."""
    for level in range(len(passability.inflation_radii)):
        ring = passability.rings[level]
        arcs = 0
        was_open = _is_open(passability, level, int(x) + ring[-1, 0], int(y) + ring[-1, 1])
        for step in range(len(ring)):
            is_open = _is_open(passability, level, int(x) + ring[step, 0], int(y) + ring[step, 1])
            arcs += is_open and not was_open
            was_open = is_open
        if arcs > 1 and not _arcs_are_joined(passability, level, x, y):
            return False
    return True


@leaf
def _is_open(passability: PassabilityGrid, level: int, column: int, row: int) -> bool:
    inside = (
        0 <= row < passability.drivable.shape[0] and 0 <= column < passability.drivable.shape[1]
    )
    return (
        inside
        and passability.drivable[row, column]
        and not passability.inflation_counts[level, row, column]
    )


@leaf
def _arcs_are_joined(passability: PassabilityGrid, level: int, x: float, y: float) -> bool:
    """Return whether the ring's open arcs lead into one large area at most, and small pockets."""
    ring = passability.rings[level]
    width = passability.drivable.shape[1]
    visited = passability.visited
    visited[-1] += 1
    large_areas = 0
    for step in range(len(ring)):
        column, row = int(x) + ring[step, 0], int(y) + ring[step, 1]
        cell = row * width + column
        if _is_open(passability, level, column, row) and visited[cell] != visited[-1]:
            # The first large area is filled far enough to reach the other arcs. After that, a fill
            # only has to tell a pocket from a second large area.
            max_cells = passability.wall_pocket_cells if large_areas else passability.detour_cells
            size, meets_node = _flood_fill(passability, level, x, y, cell, max_cells)
            limit = passability.node_pocket_cells if meets_node else passability.wall_pocket_cells
            large_areas += size >= limit
            if large_areas > 1:
                return False
    return True


@leaf
def _flood_fill(
    passability: PassabilityGrid, level: int, x: float, y: float, start: int, max_cells: int
) -> tuple[int, bool]:
    """Visit about `max_cells` open cells at most, breadth first, keeping clear of a node at (x, y).

    Returns:
        The number of cells that were visited, and whether another node borders on them.
    """
    height, width = passability.drivable.shape
    queue = passability.queue
    visited = passability.visited
    radius = passability.inflation_radii[level]
    queue[0] = start
    visited[start] = visited[-1]
    head = 0
    size = 1
    meets_node = False
    while head < size < max_cells:
        here_row, here_column = divmod(queue[head], width)
        head += 1
        for row_step, column_step in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            row, column = here_row + row_step, here_column + column_step
            if 0 <= row < height and 0 <= column < width and passability.drivable[row, column]:
                cell = row * width + column
                if passability.inflation_counts[level, row, column]:
                    meets_node = True
                elif visited[cell] != visited[-1] and not _is_in_disc(column, row, x, y, radius):
                    visited[cell] = visited[-1]
                    queue[size] = cell
                    size += 1
    return size, meets_node
