"""Viewsheds, compared with casting one ray to each corner of each cell."""

import math

import numpy as np
import oracle
import pytest
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site


def seen(free, xy, radius, yaw=0.0, fov=360.0):
    site = Site(Grid(np.where(free, 0, 100), 1.0), ideal_spec(sensing_radius=radius, fov=fov))
    return measure_coverage(site, Layout.at(xy, yaw=yaw)).count


def random_point(random, free):
    """Return a point that is often on a grid line or a corner, where rays graze cells."""
    pitch = random.choice([1, 2, 4, 1e9], 2)
    return np.round(random.random(2) * free.shape[::-1] * pitch) / pitch


@pytest.mark.parametrize("seed", range(8))
def test_sweep_agrees_with_one_ray_per_corner(seed):
    random = np.random.default_rng(seed)
    for _ in range(25):
        free = oracle.random_free(random, blocked=random.choice([0, 0.05, 0.2, 0.4]))
        xy = random_point(random, free)
        radius = random.choice([0.8, 1.5, 5, 6, 7.3, 40])
        assert np.array_equal(seen(free, xy, radius), oracle.covered_cells(free, xy, radius))


@pytest.mark.parametrize("fov", [20, 90, 179, 180, 181, 270, 359])
def test_a_cell_is_seen_only_with_all_four_corners_in_the_field_of_view(fov):
    random = np.random.default_rng(fov)
    for _ in range(30):
        free = oracle.random_free(random, blocked=0.05)
        xy = random_point(random, free)
        yaw = random.choice([random.uniform(-7, 7), random.integers(8) * math.pi / 4])
        expected = oracle.covered_cells(free, xy, 8, yaw, math.radians(fov))
        assert np.array_equal(seen(free, xy, 8, yaw, fov), expected)


def test_a_corner_exactly_at_the_radius_is_in_range():
    free = np.ones((4, 3), bool)
    assert seen(free, (0, 0), 5.0)[3, 2] == 1
    assert seen(free, (0, 0), 4.9999)[3, 2] == 0


def test_nothing_is_seen_from_outside_the_map():
    assert not seen(np.ones((4, 4), bool), [(-0.5, 2), (2, 4.5), (1e9, 1e9)], 6).any()


def test_sight_agrees_with_the_judge_on_a_real_map(shared, judge):
    free = judge.load_map(shared / "maps/willow/willow-2010-02-18-0.10.yaml").free
    random = np.random.default_rng(0)
    xy = random.permutation(np.argwhere(free))[:60, ::-1] + random.integers(0, 5, (60, 2)) / 4
    assert np.array_equal(seen(free, xy, 60.0), judge.count_cover(free, xy, 60.0))
