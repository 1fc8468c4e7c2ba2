"""Tests of the exits and the quick screen against the line of sight on a fine lattice."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.smc.solver import shadows

RADIUS = 5.0


def random_site(seed, size=9):
    blocked = np.random.default_rng(seed).random((size, size)) < 0.08 + 0.04 * (seed % 6)
    spec = ideal_spec(sensing_radius=RADIUS, clearance=0, reach="anywhere")
    return Site(Grid(100 * blocked.astype(np.int8), 1.0), spec)


def lattice(site, pitch):
    axis = np.arange(0, len(site.free) + pitch / 2, pitch)
    points = np.array(np.meshgrid(axis, axis)).reshape(2, -1).T
    return points[site.can_place_at(points)]


def seen(site, points):
    masks = np.zeros((len(points), *site.free.shape), bool)
    for mask, point in zip(masks, points):
        for row, first, stop in site.viewshed(*point):
            mask[row, first:stop] = True
    return masks


def corners(column, row):
    return np.array([(column + dx, row + dy) for dx in (0, 1) for dy in (0, 1)], float)


@pytest.mark.parametrize("seed", range(6))
def test_exits_rule_out_a_hidden_point_and_no_point_that_sees(seed):
    site, rng, exits = random_site(seed), np.random.default_rng(seed), np.empty((12, 3))
    points = lattice(site, 0.25)
    masks, hidden = seen(site, points), 0
    for row, column in rng.permutation(np.argwhere(site.free))[:12].tolist():
        in_range = np.linalg.norm(points[:, None] - corners(column, row), axis=2).max(1) <= RADIUS
        for index in rng.permutation(np.flatnonzero(in_range))[:80]:
            x, y = points[index]
            exit_count = shadows.sight_exits(
                site.free, site.sight_table, x, y, column, row, 1e-9, exits
            )
            assert (exit_count == 0) == masks[index, row, column]
            if exit_count:
                hidden += 1
                leaves = (points @ exits[:exit_count, :2].T <= exits[:exit_count, 2] + 1e-12).any(
                    axis=1
                )
                assert not leaves[index]
                assert leaves[masks[:, row, column]].all()
    assert hidden > 50


@pytest.mark.parametrize("seed", range(3, 6))
def test_exits_rule_out_a_forbidden_point_and_no_standing_point(seed):
    site, exits = random_site(seed), np.empty((12, 3))
    allowed = lattice(site, 0.5)
    for x in np.arange(0, 9.1, 0.5):
        for y in np.arange(0, 9.1, 0.5):
            exit_count = shadows.standing_exits(site.standing, x, y, 1e-9, exits)
            assert (exit_count == 0) == site.can_place_at((x, y))[0]
            if exit_count:
                assert np.all(exits[:exit_count, :2] @ (x, y) > exits[:exit_count, 2])
                assert (
                    (allowed @ exits[:exit_count, :2].T <= exits[:exit_count, 2]).any(axis=1).all()
                )


@pytest.mark.parametrize("seed", range(6))
def test_the_screen_never_refutes_what_a_fine_lattice_holds(seed):
    site, rng = random_site(seed), np.random.default_rng(seed)
    masks, free, statuses = seen(site, lattice(site, 0.125)), np.argwhere(site.free), []
    for _ in range(300):
        rows, columns = free[rng.choice(len(free), rng.integers(1, 4), replace=False)].T
        cells = np.column_stack([columns, rows])
        discs = np.array([(*at, RADIUS) for cell in cells for at in corners(*cell)])
        status, x, y = shadows.screen(
            site.free, site.sight_table, site.standing, cells, discs, np.empty((0, 3))
        )
        statuses.append(status)
        if status == shadows.INFEASIBLE:
            assert not masks[:, rows, columns].all(axis=1).any()
        elif status == shadows.FEASIBLE:
            assert site.can_place_at((x, y))[0]
            assert np.hypot(*(discs[:, :2] - (x, y)).T).max() <= RADIUS + 1e-7
    assert statuses.count(shadows.UNDECIDED) <= 3
    assert min(statuses.count(shadows.FEASIBLE), statuses.count(shadows.INFEASIBLE)) > 20
