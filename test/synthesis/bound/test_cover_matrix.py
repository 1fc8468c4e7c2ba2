"""Tests of the covering LP's matrix."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Options
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.bound.cover_matrix import CoverMatrix
from netsynth_ros.synthesis.runtime.run import Run

PAPER = ideal_spec(coverage=1, clearance=0, min_separation=0, reach="anywhere", comm_radius=99)


@pytest.mark.parametrize("seed", range(3))
def test_split_boxes_still_hold_every_standing_point(seed):
    random = np.random.default_rng(seed)
    site = Site(Grid((random.random((20, 23)) < 0.4).astype(np.int8) * 100, 1.0), PAPER)
    matrix = CoverMatrix(site.sight_table, site.standing, site.floor * np.uint8(1), 1)
    run = Run(Options(work=9))
    assert matrix.add_first_boxes(5, {6.0: 1.0}, run)
    for _ in range(12):
        matrix.split_boxes(random.random(len(matrix.boxes)), 1.0, run)
    assert np.diff(matrix.boxes[:, 0:3:2]).min() < 1
    points = random.uniform(0, 23, (1000, 2))
    weights = random.random(len(matrix.cell_counts))
    loads, on_map = matrix.loads(weights), np.zeros(site.floor.shape)
    on_map[site.floor] = weights
    for point in points[site.can_place_at(points)]:
        holds = ((matrix.boxes[:, :2] <= point) & (point <= matrix.boxes[:, 2:4])).all(axis=1)
        seen = sum(on_map[row, first:stop].sum() for row, first, stop in site.viewshed(*point))
        assert holds.any()
        assert loads[holds].min() >= seen - 1e-9
