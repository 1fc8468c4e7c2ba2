import numpy as np
import pytest
from scipy import sparse
from sites import three_rooms

from netsynth_ros.scheduling.road_graph import RoadGraph


def true_distances(drivable, cells):
    """Dijkstra over every cell, with eight neighbours and no step between touching corners."""
    graph, width = sparse.dok_matrix((drivable.size,) * 2), drivable.shape[1]
    padded = np.pad(drivable, 1)
    for row, column in np.argwhere(drivable):
        for up, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            beside = padded[row + 1 + up, column + 1] or padded[row + 1, column + 1 + right]
            if padded[row + 1 + up, column + 1 + right] and beside:
                graph[row * width + column, (row + up) * width + column + right] = np.hypot(
                    up, right
                )
    flat = cells @ (width, 1)
    return sparse.csgraph.dijkstra(graph.tocsr(), directed=False, indices=flat)[:, flat]


def estimates(drivable, cells, blocks):
    roads, points = RoadGraph(drivable, blocks), cells[:, ::-1] + 0.5
    pieces = roads.pieces_at(points)
    metres = np.linalg.norm(points[:, None] - points, axis=-1) + roads.detours(pieces)
    return np.where(roads.regions[pieces][:, None] == roads.regions[pieces], metres, np.inf)


@pytest.mark.parametrize("seed", range(4))
def test_blocks_of_any_size_open_no_wall_and_shut_no_door(seed):
    random = np.random.default_rng(seed)
    drivable = random.random((30, 40)) < 0.58
    cells = random.permutation(np.argwhere(drivable))[:25]
    truth = true_distances(drivable, cells)
    assert np.isinf(truth).any()
    assert np.allclose(
        estimates(drivable, cells, 1200), truth, atol=1e-3
    )  # a block is one cell here
    assert (np.isinf(estimates(drivable, cells, 20)) == np.isinf(truth)).all()


def test_coarse_blocks_keep_the_detours_through_doors():
    drivable = three_rooms()[::2, ::2] == 0
    blocks = np.count_nonzero(drivable) // 16
    cells = np.random.default_rng(0).permutation(np.argwhere(drivable))[:30]
    truth, found = true_distances(drivable, cells), estimates(drivable, cells, blocks)
    assert np.abs(found - truth).mean() < 0.05 * truth.mean()
