"""Tests of the superset of visible cells against the exact line of sight."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.box_sight import visible_from_boxes
from netsynth_ros.synthesis.bound.cover_matrix import tile_with_boxes


def cluttered_site(random, radius):
    cells = (random.random((23, 27)) < random.choice([0.03, 0.1, 0.3])).astype(np.int8) * 100
    spec = ideal_spec(sensing_radius=radius, clearance=0, reach="anywhere")
    return Site(Grid(cells, 1.0), spec)


def superset(site, box, side):
    """Return how many times each block is listed as visible from the box."""
    shape = [-(-length // side) for length in site.free.shape]
    block_numbers = np.arange(shape[0])[:, None] * shape[1] + np.arange(shape[1] + 1)
    spans, radius = np.empty((9999, 2), np.int32), site.types[0].sensing_radius
    (end,) = visible_from_boxes(
        site.sight_table, box[None], radius, side, block_numbers.astype(np.int32), spans
    )
    listed = np.zeros(shape, int)
    for first, stop in spans[:end]:
        listed.ravel()[first:stop] += 1
    return listed


def covered(site, points):
    cells = np.zeros(site.free.shape, bool)
    for x, y in points:
        for row, first, stop in site.viewshed(x, y):
            cells[row, first:stop] = True
    return cells


@pytest.mark.parametrize("size", [1 / 5, 1 / 2, 1, 2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_every_point_of_a_box_sees_within_its_superset(size, seed):
    random = np.random.default_rng(seed)
    for radius, side in ((1.5, 1), (6, 1), (9.3, 3), (40, 1)):
        site = cluttered_site(random, radius)
        for box in random.permutation(tile_with_boxes(site.standing, size))[:25]:
            # Edges, corners and grid lines are where sight grazes, so half the points lie on them.
            points = random.uniform(box[:2] - size / 3, box[2:] + size / 3, (60, 2))
            points = np.where(random.random((60, 2)) < 0.2, points.round(), points)
            points = points.clip(box[:2], box[2:])
            rows, columns = np.nonzero(covered(site, points[site.can_place_at(points)]))
            listed = superset(site, box, side)
            assert listed[rows // side, columns // side].all(), (radius, box)
            assert listed.max() <= 1


def test_a_tiny_box_sees_little_more_than_its_centre():
    random = np.random.default_rng(0)
    exact = loose = 0
    for _ in range(20):
        site = cluttered_site(random, 8)
        point = random.choice(np.argwhere(site.standing))[::-1] + random.uniform(0.1, 0.9, 2)
        exact += covered(site, [point]).sum()
        loose += superset(site, np.concatenate([point, point + 0.001]), 1).sum()
    assert exact <= loose <= 1.02 * exact


@pytest.mark.parametrize("size", [1 / 3, 1, 4])
def test_boxes_hold_every_standing_point(size):
    random = np.random.default_rng(1)
    site = cluttered_site(random, 6)
    boxes, points = tile_with_boxes(site.standing, size), random.uniform(0, 27, (500, 2))
    for point in points[site.can_place_at(points)]:
        assert ((boxes[:, :2] <= point) & (point <= boxes[:, 2:])).all(axis=1).any()
    assert (boxes[:, 2:] - boxes[:, :2]).max() <= size + 1e-9
