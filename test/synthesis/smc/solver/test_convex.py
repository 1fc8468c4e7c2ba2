"""Tests of the convex solver and its infeasibility certificates."""

import numpy as np
import pytest

from netsynth_ros.synthesis.smc.solver.convex import solve_convex

NO_ROWS = np.empty((0, 5))


def rows_for_one_node(rows):
    return np.array([(0, -1, *row) for row in rows], float).reshape(-1, 5)


def test_the_chebyshev_centre_of_a_triangle_is_its_incentre():
    result = solve_convex(
        1, NO_ROWS, rows_for_one_node([(-1, 0, 0), (0, -1, 0), (0.6, 0.8, 2.4)]), 10
    )
    assert result.xy[0] == pytest.approx((1, 1), abs=1e-7)
    assert result.min_slack == pytest.approx(1)


def test_a_region_with_no_width_is_hit_exactly():
    planes = rows_for_one_node([(0.6, 0.8, 3), (-0.6, -0.8, -3)])
    result = solve_convex(1, rows_for_one_node([(2, 2, 3)]), planes, 10)
    assert result.min_slack >= 0
    assert result.xy[0] @ (0.6, 0.8) == pytest.approx(3, abs=1e-14)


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
        result = solve_convex(1, rows_for_one_node(discs), rows_for_one_node(planes), 20)
        assert -1e-6 <= result.min_slack - slacks.min(axis=1).max() <= 0.04
        if result.min_slack < 0:
            refuted += 1
            assert 2 <= len(result.certificate) <= 3
            assert slacks[:, result.certificate].min(axis=1).max() < 0
    assert 10 < refuted < 50


def test_the_certificate_for_a_short_chain_holds_only_its_links():
    def chain(length):
        rows = [(0, -1, 0, 0, 3), (0, 1, 0, 0, 3), (1, -1, length, 0, 3), (1, -1, 5, 1, 4)]
        return solve_convex(2, np.array(rows, float), NO_ROWS, 20)

    assert chain(9).xy == pytest.approx(np.array([(3, 0), (6, 0)]), abs=1e-3)
    assert chain(9).min_slack >= 0
    assert chain(9.001).certificate == (0, 1, 2)
