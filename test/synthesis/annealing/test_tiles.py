"""The bisection of a site into tiles."""

import itertools

import numpy as np
import pytest
from scipy import spatial

from netsynth_ros.synthesis.annealing.tiles import Tile, split_tile


@pytest.mark.parametrize("seed", range(5))
def test_tiles_lie_a_band_apart_and_one_with_few_goals_is_not_split(seed):
    random = np.random.default_rng(seed)
    xy = random.random((4000, 2)) * 1000
    zone = slice(0, 1000), slice(0, 1000)

    def split(goal_count):
        tile = Tile(zone, np.arange(goal_count), workers=16)
        return split_tile(tile, xy, half_band=5, min_goals=100, random=random)

    tiles = split(len(xy))
    assert 12 <= len(tiles) <= 16 == sum(tile.workers for tile in tiles)
    for one, other in itertools.combinations(tiles, 2):
        assert spatial.distance.cdist(xy[one.goals], xy[other.goals]).min() >= 10
    assert len(split(99)) == 1
