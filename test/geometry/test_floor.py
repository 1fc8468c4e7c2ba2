"""Free cells, standing cells, the floor and masks, as a site derives them from a map."""

import numpy as np
import oracle
import pytest
from scipy import ndimage
from specs import ideal_spec

from netsynth_ros import Grid, Mask
from netsynth_ros.model.plan import Spot
from netsynth_ros.site.site import Site


@pytest.mark.parametrize("clearance", [0, 0.5, 0.9, 1.5, 2.5])
def test_standing_and_floor_agree_with_a_distance_transform(clearance):
    free = np.random.default_rng(1).random((40, 50)) > 0.02
    site = Site(Grid(np.where(free, 0, -1), 1.0), ideal_spec(clearance=clearance, reach="anywhere"))
    standing = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1] >= clearance + 0.5
    assert np.array_equal(site.standing, standing)
    near = ndimage.distance_transform_edt(~standing) <= clearance + 0.5
    assert np.array_equal(site.floor, free & near)


def test_reach_keeps_the_region_at_the_base_or_else_the_largest(draw):
    grid = draw("..#....")
    assert Site(grid, ideal_spec()).floor_cells == 4
    assert Site(grid, ideal_spec(base=(-3, 0))).floor_cells == 2
    assert Site(grid, ideal_spec(reach="anywhere")).floor_cells == 6


def test_the_threshold_decides_what_is_free():
    grid = Grid(np.array([[-1, 0, 40, 49, 50, 100]]), 1.0)
    assert Site(grid, ideal_spec()).free.tolist() == [[False, True, True, True, False, False]]
    assert Site(grid, ideal_spec(occupied_threshold=40)).free.sum() == 1


@pytest.mark.parametrize("seed", range(6))
def test_masks_with_their_own_origin_and_resolution(seed):
    random = np.random.default_rng(seed)
    grid = Grid(np.zeros((20, 24), np.int8), 0.5, (1.0, -2.0, 0.3 * (seed % 2)))
    origin = (*random.uniform(-1, 3, 2), random.uniform(-1, 1) * (seed % 3))
    mask = Mask(~oracle.random_free(random, blocked=0.3), random.uniform(0.3, 1.5), origin)

    def marked(cells):
        x, y = np.floor(mask.to_cells(grid.to_world(cells))).astype(int).T
        inside = (x >= 0) & (y >= 0) & (x < mask.cells.shape[1]) & (y < mask.cells.shape[0])
        return inside & mask.cells[y * inside, x * inside]

    centres = np.argwhere(grid.cells == 0)[:, ::-1] + 0.5
    assert np.array_equal(
        Site(grid, ideal_spec(clearance=0, area=mask)).floor.ravel(), marked(centres)
    )

    site = Site(grid, ideal_spec(clearance=0, keepout=mask))
    points = random.random((4000, 2)) * (24, 20)
    assert marked(points).any() and site.standing.any()
    assert not (site.can_place_at(points) & marked(points)).any()
    assert site.floor.all() and site.free.all()


def test_an_aligned_keepout_forbids_exactly_its_cells():
    grid = Grid(np.zeros((9, 9), np.int8), 0.05, (-15.1, -25.0, 0.0))
    mask = Mask(np.eye(9, dtype=bool), float(np.float32(0.05)), grid.origin)
    assert np.array_equal(Site(grid, ideal_spec(clearance=0, keepout=mask)).standing, ~mask.cells)


def test_no_node_stands_in_an_unreachable_spot():
    site = Site(Grid(np.zeros((20, 20), np.int8), 1.0), ideal_spec(), [Spot(10.3, 9.1, 2.0)])
    points = np.random.default_rng(0).random((3000, 2)) * 20
    distance = np.hypot(*(points - (10.3, 9.1)).T)
    assert not site.can_place_at(points[distance < 2]).any()
    assert site.can_place_at(points[distance > 3.5]).all()


@pytest.mark.parametrize("seed", range(10))
def test_specks_agree_with_a_flood_from_every_unknown_cell(seed):
    cells = np.random.default_rng(seed).choice([0, 100, -1], (20, 25), p=[0.75, 0.05, 0.2])
    expected = cells == 0
    for start in np.argwhere(cells < 0).tolist():
        group = [tuple(start)]
        for row, column in group:
            around = {(row + j, column + i) for j in (-1, 0, 1) for i in (-1, 0, 1)} - set(group)
            group += [c for c in around if 0 <= c[0] < 20 and 0 <= c[1] < 25 and cells[c]]
        inner = all(0 < j < 19 and 0 < i < 24 and cells[j, i] < 0 for j, i in group)
        expected[tuple(start)] = inner and len(group) <= 3
    assert np.array_equal(Site(Grid(cells, 0.1), ideal_spec(speck_area=0.03)).free, expected)
    assert np.array_equal(Site(Grid(cells, 0.1), ideal_spec(speck_area=0)).free, cells == 0)
