"""Tests of the SMC solver as a whole, against exact geometry and brute force."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist, pdist

from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.query import Query, QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import solve_query

SAT, UNSAT = QueryStatus.SAT, QueryStatus.UNSAT


def solve_and_check(query, budget=20.0):
    result = solve_query(query, budget, repeatable=True)
    if result.status is SAT:
        assert_sound(query, result)
    return result


def covers(query, points):
    """Return a [point, row, column] mask of coverage, by clipping each ray to each blocker."""
    height, width = query.free.shape
    corners = np.array(list(itertools.product(range(height + 1), range(width + 1))))[:, ::-1]
    rays = (corners - points[:, None]).astype(float)
    good = np.linalg.norm(rays, axis=2) <= query.sensing_radius + 1e-6
    rays[rays == 0] = 1e-30
    for cell in np.argwhere(~query.free)[:, ::-1]:
        ends = np.array([(cell + side - points[:, None]) / rays for side in (1e-6, 1 - 1e-6)])
        good &= np.maximum(ends.min(0).max(-1), 0) >= np.minimum(ends.max(0).min(-1), 1)
    good = good.reshape(len(points), height + 1, width + 1)
    return good[:, 1:, 1:] & good[:, :-1, 1:] & good[:, 1:, :-1] & good[:, :-1, :-1] & query.free


def stands(query, points):
    centres = np.argwhere(query.standing)[:, ::-1] + 0.5
    return cdist(points, centres, "chebyshev").min(axis=1) <= 0.5 + 1e-7


def is_connected(query, points):
    groups = [*points[:, None], *query.components]
    gaps = np.array([[cdist(a, b).min() for a in groups] for b in groups])
    return csgraph.connected_components(gaps <= query.comm_radius + 1e-7)[0] == 1


def assert_sound(query, result):
    assert result.lower_bound <= len(result.xy) <= query.max_nodes
    count = covers(query, result.xy[result.is_sensor]).sum(axis=0)
    assert np.count_nonzero(count < query.need) <= query.allowed_uncovered
    assert stands(query, result.xy).all()
    assert np.all(pdist(result.xy) >= query.min_separation - 1e-7)
    assert np.all(cdist(result.xy, query.existing_nodes) >= query.min_separation - 1e-7)
    assert not query.connected or is_connected(query, result.xy)


def lattice(query, pitch):
    ys, xs = (np.arange(0, side + pitch / 2, pitch) for side in query.free.shape)
    points = np.array(list(itertools.product(xs, ys)))
    return points[stands(query, points)]


def query_from_text(text, sensing_radius=20.0, comm_radius=20.0, max_nodes=8, **settings):
    """Build a query from rows of characters, with the top row first.

    `#` is a blocking cell, `.` is a standing cell, and a digit is a standing cell with that need.
    `~` is a free cell where no node may stand. So are `a`, `b` and `c`, with needs 1 to 3.
    """
    marks = np.array([list(line) for line in text.split()][::-1])
    need = np.vectorize(lambda mark: max("0123456789".find(mark), " abc".find(mark), 0))(marks)
    standing = ~np.isin(marks, list("#~abc"))
    return Query(marks != "#", standing, need, sensing_radius, comm_radius, max_nodes, **settings)


def open_floor_query(side, **settings):
    free = np.ones((side, side), bool)
    return replace(Query(free, free, np.zeros(free.shape, int), 6.0, 3.0, 1), **settings)


def circle_through(*points):
    a, *others = np.array(points, float)
    centre = np.linalg.solve([2 * (b - a) for b in others], [b @ b - a @ a for b in others])
    return centre, math.dist(centre, a)


@pytest.fixture(params=["screened", "Z3 and Clarabel alone"])
def with_and_without_screen(request, monkeypatch):
    """The quick screen only saves time: the results must be the same without it."""
    if request.param != "screened":
        monkeypatch.setattr(shadows, "screen", lambda *_: (shadows.UNDECIDED, 0.5, 0.5))
        monkeypatch.setattr(shadows, "conflicts", lambda *given: np.zeros(len(given[-1]), bool))


def test_one_sensor_for_cells_whose_enclosing_circle_just_fits(with_and_without_screen):
    need = np.zeros((13, 13), int)
    need[0, 0] = need[2, 11] = need[10, 3] = 1
    centre, radius = circle_through((0, 0), (12, 2), (3, 11))
    query = open_floor_query(13, need=need, sensing_radius=radius)
    assert not covers(query, lattice(query, 1 / 8))[:, need > 0].all(axis=1).any()

    result = solve_and_check(query)
    assert result.status is SAT
    assert result.xy[0] == pytest.approx(centre, abs=1e-6)
    smaller = replace(query, sensing_radius=radius - 1e-5)
    assert solve_and_check(smaller).status is UNSAT
    two = solve_and_check(replace(smaller, max_nodes=5))
    assert (len(two.xy), two.lower_bound) == (2, 2)


def test_one_relay_at_the_only_spot_that_reaches_three_components(with_and_without_screen):
    tips = [(1.3, 1.1), (9.7, 2.3), (4.1, 9.9)]
    centre, radius = circle_through(*tips)
    components = tuple(np.array([tip, tip + (tip - centre) / 10]) for tip in tips)
    query = open_floor_query(11, comm_radius=radius, connected=True, components=components)
    assert cdist(lattice(query, 1 / 16), tips).max(axis=1).min() > radius + 1e-3

    result = solve_and_check(query)
    assert result.status is SAT
    assert result.xy[0] == pytest.approx(centre, abs=1e-6)
    assert not result.is_sensor.any()
    smaller = replace(query, comm_radius=radius - 1e-5)
    assert solve_and_check(smaller).status is UNSAT
    assert len(solve_and_check(replace(smaller, max_nodes=4)).xy) == 2


def test_a_wall_calls_for_a_second_sensor(with_and_without_screen):
    assert len(solve_and_check(query_from_text("1.1")).xy) == 1
    assert solve_and_check(query_from_text("1#1", max_nodes=1)).status is UNSAT
    assert len(solve_and_check(query_from_text("1#1")).xy) == 2


def test_a_sensor_finds_the_one_corner_that_sees_both_ways(with_and_without_screen):
    result = solve_and_check(query_from_text("1.. ##. ##1"))
    assert len(result.xy) == 1
    diagonal = solve_and_check(query_from_text("1# #1"))
    assert diagonal.xy.tolist() == [[pytest.approx(1, abs=1e-12)] * 2]


def test_a_sensor_stands_on_the_line_that_grazes_two_walls(with_and_without_screen):
    result = solve_and_check(query_from_text("1..### ###..1"))
    assert result.xy.tolist() == [[pytest.approx(3, abs=1e-12), pytest.approx(1, abs=1e-12)]]


def test_a_sensor_keeps_off_cells_where_it_may_not_stand(with_and_without_screen):
    result = solve_and_check(query_from_text("a~~~..", sensing_radius=math.hypot(4, 0.5)))
    assert result.xy[0] == pytest.approx((4, 0.5), abs=1e-3)
    assert solve_and_check(query_from_text("a~~~..", sensing_radius=4.03)).status is UNSAT


def test_a_relay_goes_round_where_it_may_not_stand(with_and_without_screen):
    components = (np.array([(0.5, 0.5)]), np.array([(6.5, 0.5)]))
    settings = {"comm_radius": 3.2, "connected": True, "components": components}
    assert len(solve_and_check(query_from_text("....... ....... .......", **settings)).xy) == 1
    result = solve_and_check(query_from_text("....... ..###.. ..###..", **settings))
    assert (len(result.xy), result.lower_bound) == (2, 2)
    assert (
        solve_and_check(query_from_text(".#####. .#####.", max_nodes=3, **settings)).status is UNSAT
    )


def test_separation_limits_the_sensors_in_a_pocket():
    assert solve_and_check(query_from_text("2", min_separation=1.41)).status is SAT
    assert solve_and_check(query_from_text("2", min_separation=1.43, max_nodes=3)).status is UNSAT
    assert solve_and_check(query_from_text("3", min_separation=1.0)).status is SAT


def test_separation_holds_against_existing_nodes():
    middle = np.array([(0.5, 0.5)])
    assert (
        solve_and_check(query_from_text("1", min_separation=0.7, existing_nodes=middle)).status
        is SAT
    )
    assert (
        solve_and_check(
            query_from_text("1", min_separation=0.72, existing_nodes=middle, max_nodes=2)
        ).status
        is UNSAT
    )


def test_coverage_and_connectivity_are_solved_together(with_and_without_screen):
    query = query_from_text("1............1", sensing_radius=math.hypot(3, 0.5), comm_radius=4.0)
    assert len(solve_and_check(query).xy) == 2
    result = solve_and_check(replace(query, connected=True))
    assert sorted(result.xy[:, 0]) == pytest.approx([3, 7, 11], abs=1e-4)
    assert (result.lower_bound, result.is_sensor.sum()) == (3, 2)
    assert (
        solve_and_check(replace(query, connected=True, comm_radius=3.999, max_nodes=3)).status
        is UNSAT
    )


def test_a_base_draws_the_network_to_it():
    base = (np.array([(11.0, 0.5)]),)
    result = solve_and_check(
        query_from_text("1..........", 2.0, 3.1, connected=True, components=base)
    )
    assert (len(result.xy), result.lower_bound, result.is_sensor.sum()) == (3, 3, 1)


def test_cells_may_stay_uncovered_but_then_nothing_is_proved():
    assert len(solve_and_check(query_from_text("11111#1", allowed_uncovered=1)).xy) == 1
    assert (
        solve_and_check(query_from_text("1#1#1", allowed_uncovered=1, max_nodes=1)).status
        is QueryStatus.UNKNOWN
    )


def test_running_out_of_budget_is_not_unsat():
    query = open_floor_query(14, need=np.full((14, 14), 2), sensing_radius=3.0, max_nodes=40)
    assert solve_and_check(query, budget=0.01).status is QueryStatus.UNKNOWN


def test_nothing_to_do_takes_no_node():
    result = solve_and_check(query_from_text("..."))
    assert (result.status, len(result.xy)) == (SAT, 0)


def random_question(seed, side=7):
    rng = np.random.default_rng(seed)
    free = rng.random((side, side)) > rng.uniform(0.03, 0.3)
    need = rng.integers(0, 3, free.shape) * free
    return Query(free, free & (rng.random(free.shape) > 0.2), need, rng.uniform(2.5, 5), 3.0, 40)


@pytest.mark.parametrize("seed", range(25))
def test_the_optimum_is_proved_and_no_worse_than_a_fine_lattice(seed):
    query = random_question(seed)
    columns = np.unique(covers(query, lattice(query, 0.25))[:, query.need > 0], axis=0)
    rows = optimize.LinearConstraint(columns.T.astype(float), query.need[query.need > 0])
    best = optimize.milp(np.ones(len(columns)), constraints=rows, integrality=1)
    result = solve_and_check(query)
    if not best.success:
        assert result.status is UNSAT
    else:
        assert result.lower_bound == len(result.xy) <= round(best.fun)


@pytest.mark.parametrize("seed", range(12))
def test_relays_are_no_more_than_brute_force_needs(seed):
    rng = np.random.default_rng(seed)
    free = rng.random((8, 8)) > 0.4
    tips = np.array([(1, 1), (7, 1), (4, 7)]) + rng.uniform(-1, 1, (3, 2))
    query = open_floor_query(
        8, free=free, standing=free, comm_radius=3.3, max_nodes=2, connected=True
    )
    query = replace(query, components=tuple(tips[:, None]))
    points = lattice(query, 0.25)
    reaches = cdist(points, tips) <= query.comm_radius
    meet = (cdist(points, points) <= query.comm_radius) | (reaches @ reaches.T)
    two = np.any(meet & (reaches[:, None] | reaches).all(axis=2))
    fewest = 1 if reaches.all(axis=1).any() else 2 if two else 3

    result = solve_and_check(query)
    assert result.status is not QueryStatus.UNKNOWN
    assert (len(result.xy) if result.status is SAT else result.lower_bound) <= fewest


def test_the_same_query_gets_the_same_result_whatever_came_before():
    query = replace(random_question(1), min_separation=0.3, connected=True)
    first = solve_and_check(query, 0.6)
    solve_and_check(random_question(2))
    again = solve_and_check(query, 0.6)
    assert (first.xy.tolist(), first.work) == (again.xy.tolist(), again.work)
    assert len(first.xy)
