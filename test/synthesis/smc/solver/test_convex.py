import numpy as np
import pytest

from netsynth_ros.synthesis.smc.solver.convex import deepest

NONE = np.empty((0, 5))


def about_one(rows):
    return np.array([(0, -1, *row) for row in rows], float).reshape(-1, 5)


def test_the_deepest_point_of_a_triangle_is_its_incentre():
    found = deepest(1, NONE, about_one([(-1, 0, 0), (0, -1, 0), (0.6, 0.8, 2.4)]), 10)
    assert found.xy[0] == pytest.approx((1, 1), abs=1e-7)
    assert found.depth == pytest.approx(1)


def test_a_region_with_no_width_is_hit_exactly():
    planes = about_one([(0.6, 0.8, 3), (-0.6, -0.8, -3)])
    found = deepest(1, about_one([(2, 2, 3)]), planes, 10)
    assert found.depth >= 0
    assert found.xy[0] @ (0.6, 0.8) == pytest.approx(3, abs=1e-14)


def test_a_certificate_has_at_most_three_rows_and_is_itself_infeasible():
    rng, axis = np.random.default_rng(0), np.linspace(0, 10, 201)
    points = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    refuted = 0
    for _ in range(60):
        discs = np.column_stack([rng.uniform(2, 8, (8, 2)), rng.uniform(3, 5, 8)])
        angles = rng.uniform(0, 2 * np.pi, 3)
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        planes = np.column_stack([normals, normals @ (5, 5) + rng.uniform(-1, 2, 3)])
        in_discs = discs[:, 2] - np.linalg.norm(points[:, None] - discs[:, :2], axis=2)
        slacks = np.hstack([in_discs, planes[:, 2] - points @ normals.T])
        found = deepest(1, about_one(discs), about_one(planes), 20)
        assert -1e-6 <= found.depth - slacks.min(axis=1).max() <= 0.04
        if found.depth < 0:
            refuted += 1
            assert 2 <= len(found.conflict) <= 3
            assert slacks[:, found.conflict].min(axis=1).max() < 0
    assert 10 < refuted < 50


def test_a_chain_that_is_too_short_is_blamed_and_nothing_else():
    def chain(length):
        rows = [(0, -1, 0, 0, 3), (0, 1, 0, 0, 3), (1, -1, length, 0, 3), (1, -1, 5, 1, 4)]
        return deepest(2, np.array(rows, float), NONE, 20)

    assert chain(9).xy == pytest.approx(np.array([(3, 0), (6, 0)]), abs=1e-3)
    assert chain(9).depth >= 0
    assert chain(9.001).conflict == (0, 1, 2)
