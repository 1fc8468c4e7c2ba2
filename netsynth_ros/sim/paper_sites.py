"""The paper's sites: square grids of 1 m cells with obstacles of a given extent and dispersion."""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.settings import Setting
from netsynth_ros.synthesis.baseline.regime import neighbour_pairs

TOLERANCE = 0.05  # on the dispersion; few obstacles allow only coarser steps, and get half of one

_SIZE = Setting("size", "int", 50, "", 2, 2000)
_EXTENT = Setting("extent", "float", 0.0, "", 0, 0.95)
_DISPERSION = Setting("dispersion", "float", 0.0, "", 0, 8)
_MOVES_PER_CELL, _MOST_MOVES = 1000, 30_000_000


def generate(size: int, extent: float, dispersion: float, seed: int) -> Grid:
    """A random site, or InputError when that many obstacles cannot have that dispersion.

    Obstacles start at random and move, one at a time, towards the number of neighbouring pairs
    that the dispersion asks for. Near the ends of its range that walk gets stuck, so it starts
    again from the tightest or the loosest arrangement.
    """
    size, extent = _SIZE.parse(size), _EXTENT.parse(extent)
    dispersion = _DISPERSION.parse(dispersion)
    count = round(extent * size * size)
    if not count and dispersion:
        raise InputError(f"a site with no obstacles has dispersion 0, not {dispersion:g}")
    random = np.random.default_rng(seed)
    wanted, slack = dispersion * count / 2, max(min(TOLERANCE, dispersion) * count / 2, 0.5)

    def walked(order: Array, stop_on_arrival: bool) -> Array:
        obstacles = np.zeros((size + 2, size + 2), np.bool_)  # with a free rim
        cells = (order // size + 1) * (size + 2) + order % size + 1
        obstacles.ravel()[cells[:count]] = True
        if 0 < count < size * size:
            error = neighbour_pairs(obstacles) - round(wanted)
            moves = min(_MOVES_PER_CELL * size * size, _MOST_MOVES)
            start = int(random.integers(2**31))
            _walk(obstacles.ravel(), size + 2, cells, count, error, moves, stop_on_arrival, start)
        return obstacles[1:-1, 1:-1]

    obstacles = walked(random.permutation(size * size), True)
    if abs(neighbour_pairs(obstacles) - wanted) > slack:
        too_loose = neighbour_pairs(obstacles) < wanted
        extreme = _tightest(size, count, random) if too_loose else _loosest(size, random)
        obstacles = np.rot90(walked(extreme, False), int(random.integers(4)))
        if abs(neighbour_pairs(obstacles) - wanted) > slack:
            raise InputError(
                f"{count} obstacles on {size} x {size} cells cannot have dispersion "
                f"{dispersion:g}: the {'most' if too_loose else 'least'} is about "
                f"{2 * neighbour_pairs(obstacles) / count:.2f}"
            )
    return Grid(obstacles.astype(np.int8) * 100, 1.0)


def _tightest(size: int, count: int, random: np.random.Generator) -> Array:
    """All cells, in the order that grows one octagon: the shape with the most pairs."""
    room = max(size / 2 - 0.57 * count**0.5 - 1, 0.0)
    x, y = size / 2 + random.uniform(-room, room, 2)
    rows, columns = np.divmod(np.arange(size * size), size)
    dx, dy = abs(columns + 0.5 - x), abs(rows + 0.5 - y)
    return np.lexsort((rows, np.maximum(np.maximum(dx, dy), (dx + dy) * 0.75)))


def _loosest(size: int, random: np.random.Generator) -> Array:
    """All cells: a lattice of lone ones, then those that join it into stripes, then the rest."""
    rows, columns = np.divmod(np.arange(size * size), size)
    on_edge = (rows == size - 1) | (columns == size - 1)
    return np.lexsort((random.random(size * size), ~on_edge, columns % 2, rows % 2))


@kernel
def _walk(
    blocked: Array,
    width: int,
    cells: Array,
    count: int,
    error: int,
    moves: int,
    stop_on_arrival: bool,
    seed: int,
) -> None:
    """Move obstacles to free cells unless `error`, the excess of pairs, would grow in size.

    The first `count` of `cells` are always the obstacles.
    """
    np.random.seed(seed)
    for _ in range(moves):
        if stop_on_arrival and error == 0:
            return
        a, b = np.random.randint(0, count), np.random.randint(count, len(cells))
        blocked[cells[a]] = False
        change = _around(blocked, width, cells[b]) - _around(blocked, width, cells[a])
        if abs(error + change) <= abs(error):
            error += change
            cells[a], cells[b] = cells[b], cells[a]
        blocked[cells[a]] = True


@leaf
def _around(blocked: Array, width: int, cell: int) -> int:
    total = 0
    for step in (1, width - 1, width, width + 1):
        total += int(blocked[cell + step]) + int(blocked[cell - step])
    return total
