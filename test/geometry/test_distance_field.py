"""Wavefront distances and paths, compared with Dijkstra's algorithm."""

import math

import numpy as np
import oracle
import pytest
from scipy import ndimage

from netsynth_ros.geometry.distance_field import DistanceField, shortest_path


def maze(seed):
    """Return a grid of rooms with a blocked border, and its free cells in random order."""
    random = np.random.default_rng(seed)
    free = np.pad(np.kron(random.random((8, 8)) > 0.3, np.ones((4, 4), bool)), 1)
    return free, random.permutation(np.flatnonzero(free))


def true_distances(free, cell):
    row, column = divmod(int(cell), free.shape[1])
    lengths = oracle.drives(free, (column + 0.5, row + 0.5))
    return {row * free.shape[1] + column: length for (row, column), length in lengths.items()}


@pytest.mark.parametrize("seed", range(5))
def test_distances_are_close_to_those_of_dijkstra(seed):
    free, cells = maze(seed)
    found = {c: steps for steps, front in DistanceField(free, cells[:1]).fronts() for c in front}
    expected = true_distances(free, cells[0])
    assert found.keys() == expected.keys()
    assert all(0.8 * expected[c] - 1 <= found[c] <= 1.1 * expected[c] + 1 for c in found)


@pytest.mark.parametrize("seed", range(5))
def test_a_path_joins_the_start_to_the_target_through_free_cells(seed):
    free, cells = maze(seed)
    start = divmod(int(cells[0]), free.shape[1])
    regions = ndimage.label(free)[0]
    for cell in cells[:10]:
        target = np.arange(free.size).reshape(free.shape) == cell
        path = shortest_path(free, start, target)
        assert bool(len(path)) == (regions[start] == regions.flat[cell])
        if len(path):
            assert tuple(path[0]) == start and target[tuple(path[-1])]
            assert free[tuple(path.T)].all() and (abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()


def test_no_path_squeezes_between_two_corners():
    assert not len(shortest_path(np.eye(2, dtype=bool), (0, 0), np.array([[0, 0], [0, 1]], bool)))


def test_sources_in_a_corridor_are_adjacent_to_their_neighbours_alone():
    corridor = np.pad(np.ones((1, 30), bool), 1)
    pairs, steps = DistanceField(corridor, np.add([20, 3, 10, 10], 32)).adjacent_sources()
    found = dict(zip(map(tuple, pairs.tolist()), steps.tolist()))
    assert found == {(0, 2): 10, (1, 2): 7, (2, 3): 0}


@pytest.mark.parametrize("seed", range(5))
def test_each_source_is_adjacent_to_one_about_as_near_as_its_nearest(seed):
    free, cells = maze(seed)
    pairs, steps = DistanceField(free, cells[:8]).adjacent_sources()
    for index, cell in enumerate(cells[:8]):
        lengths = true_distances(free, cell)
        nearest = min(lengths.get(other, math.inf) for other in cells[:8] if other != cell)
        found = min(steps[(pairs == index).any(axis=1)], default=math.inf)
        assert found == pytest.approx(nearest, rel=0.2, abs=1.5)
