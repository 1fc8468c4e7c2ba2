"""Generate random sites like those of Ghosh et al.: square grids of 1 m cells with obstacles.

A site's extent is the share of its cells that are obstacles. Its dispersion (the paper's gamma) is
the mean number of obstacles among an obstacle's eight neighbours, so it grows as they cluster.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.settings import Setting
from netsynth_ros.synthesis.baseline.regime import count_adjacent_pairs

# The error allowed in the dispersion. With few obstacles it can only change in coarser steps, and
# half such a step is allowed instead.
TOLERANCE = 0.05

# The valid ranges of the arguments.
_SIZE = Setting("size", "int", 50, "", 2, 2000)
_EXTENT = Setting("extent", "float", 0.0, "", 0, 0.95)
_DISPERSION = Setting("dispersion", "float", 0.0, "", 0, 8)


@dataclass(frozen=True)
class WalkParameters:
    """How many moves the random walk may try."""

    moves_per_cell: int = 1000
    max_moves: int = 30_000_000


_WALK = WalkParameters()


def generate_site(size: int, extent: float, dispersion: float, seed: int) -> Grid:
    """Return a random site with the given extent and dispersion.

    The obstacles start at random, and a random walk moves them one at a time towards the number of
    neighbouring pairs that the dispersion implies. Near the ends of the feasible range that walk
    gets stuck, so it then starts again from the most or the least clustered arrangement.

    Args:
        size: The number of cells on a side.
        extent: The share of the cells that are obstacles.
        dispersion: The mean number of obstacles among an obstacle's eight neighbours.
        seed: The seed of the random placement.

    Raises:
        InputError: An argument is out of range, or that many obstacles cannot have that dispersion.
    """
    size = _SIZE.parse(size)
    extent = _EXTENT.parse(extent)
    dispersion = _DISPERSION.parse(dispersion)
    count = round(extent * size * size)
    if not count and dispersion:
        raise InputError(f"a site with no obstacles has dispersion 0, not {dispersion:g}")
    random = np.random.default_rng(seed)
    target_pairs = dispersion * count / 2
    pair_tolerance = max(min(TOLERANCE, dispersion) * count / 2, 0.5)

    def walk_from(order: Array, stop_on_arrival: bool) -> Array:
        """Put the obstacles on the first cells of `order`, walk, and return their mask."""
        obstacles = np.zeros((size + 2, size + 2), np.bool_)  # a free border saves bounds checks
        cells = (order // size + 1) * (size + 2) + order % size + 1
        obstacles.ravel()[cells[:count]] = True
        if 0 < count < size * size:
            error = count_adjacent_pairs(obstacles) - round(target_pairs)
            moves = min(_WALK.moves_per_cell * size * size, _WALK.max_moves)
            walk_seed = int(random.integers(2**31))
            _walk(
                obstacles.ravel(), size + 2, cells, count, error, moves, stop_on_arrival, walk_seed
            )
        return obstacles[1:-1, 1:-1]

    obstacles = walk_from(random.permutation(size * size), stop_on_arrival=True)
    if abs(count_adjacent_pairs(obstacles) - target_pairs) > pair_tolerance:
        too_loose = count_adjacent_pairs(obstacles) < target_pairs
        if too_loose:
            extreme = _most_clustered_order(size, count, random)
        else:
            extreme = _least_clustered_order(size, random)
        # Walking on after reaching the target blurs the regular pattern of the start.
        obstacles = np.rot90(walk_from(extreme, stop_on_arrival=False), int(random.integers(4)))
        if abs(count_adjacent_pairs(obstacles) - target_pairs) > pair_tolerance:
            raise InputError(
                f"{count} obstacles on {size} x {size} cells cannot have dispersion "
                f"{dispersion:g}: the {'most' if too_loose else 'least'} is about "
                f"{2 * count_adjacent_pairs(obstacles) / count:.2f}"
            )
    return Grid(obstacles.astype(np.int8) * 100, 1.0)


def _most_clustered_order(size: int, count: int, random: np.random.Generator) -> Array:
    """Order the flat cell indices so that they grow an octagon, the shape with the most pairs."""
    # The octagon's half-width is about 0.57 sqrt(count). Keep all of it on the grid.
    max_offset = max(size / 2 - 0.57 * count**0.5 - 1, 0.0)
    x, y = size / 2 + random.uniform(-max_offset, max_offset, 2)
    rows, columns = np.divmod(np.arange(size * size), size)
    dx, dy = abs(columns + 0.5 - x), abs(rows + 0.5 - y)
    return np.lexsort((rows, np.maximum(np.maximum(dx, dy), (dx + dy) * 0.75)))


def _least_clustered_order(size: int, random: np.random.Generator) -> Array:
    """Order the flat cell indices: a lattice of isolated cells, then stripes, then the rest."""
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
    """Move random obstacles to random free cells, rejecting each move that makes |error| larger.

    Args:
        blocked: The flattened obstacle mask, with a free border. It is updated in place.
        width: The length of a row of `blocked`, including the border.
        cells: The indices of all inner cells. The first `count` are always the obstacles.
        count: The number of obstacles.
        error: The number of neighbouring pairs of obstacles, minus the target.
        moves: The number of moves to try.
        stop_on_arrival: Whether to stop as soon as the error is 0.
        seed: The seed of the walk.
    """
    np.random.seed(seed)
    for _ in range(moves):
        if stop_on_arrival and error == 0:
            return
        a, b = np.random.randint(0, count), np.random.randint(count, len(cells))
        blocked[cells[a]] = False
        change = _blocked_neighbours(blocked, width, cells[b]) - _blocked_neighbours(
            blocked, width, cells[a]
        )
        if abs(error + change) <= abs(error):
            error += change
            cells[a], cells[b] = cells[b], cells[a]
        blocked[cells[a]] = True


@leaf
def _blocked_neighbours(blocked: Array, width: int, cell: int) -> int:
    total = 0
    for step in (1, width - 1, width, width + 1):
        total += int(blocked[cell + step]) + int(blocked[cell - step])
    return total
