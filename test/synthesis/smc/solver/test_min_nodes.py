import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist, pdist

from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.question import Question, Verdict
from netsynth_ros.synthesis.smc.solver_pool import answer

SAT, UNSAT = Verdict.SAT, Verdict.UNSAT


def ask(question, effort=20.0):
    found = answer(question, effort, repeatable=True)
    if found.verdict is SAT:
        assert_sound(question, found)
    return found


def covers(question, points):
    """[point, row, column], by clipping each ray to each blocking cell."""
    height, width = question.free.shape
    corners = np.array(list(itertools.product(range(height + 1), range(width + 1))))[:, ::-1]
    rays = (corners - points[:, None]).astype(float)
    good = np.linalg.norm(rays, axis=2) <= question.sensing_radius + 1e-6
    rays[rays == 0] = 1e-30
    for cell in np.argwhere(~question.free)[:, ::-1]:
        ends = np.array([(cell + side - points[:, None]) / rays for side in (1e-6, 1 - 1e-6)])
        good &= np.maximum(ends.min(0).max(-1), 0) >= np.minimum(ends.max(0).min(-1), 1)
    good = good.reshape(len(points), height + 1, width + 1)
    return good[:, 1:, 1:] & good[:, :-1, 1:] & good[:, 1:, :-1] & good[:, :-1, :-1] & question.free


def stands(question, points):
    centres = np.argwhere(question.standing)[:, ::-1] + 0.5
    return cdist(points, centres, "chebyshev").min(axis=1) <= 0.5 + 1e-7


def is_connected(question, points):
    groups = [*points[:, None], *question.parts]
    gaps = np.array([[cdist(a, b).min() for a in groups] for b in groups])
    return csgraph.connected_components(gaps <= question.comm_radius + 1e-7)[0] == 1


def assert_sound(question, found):
    assert found.at_least <= len(found.xy) <= question.most
    count = covers(question, found.xy[found.is_sensor]).sum(axis=0)
    assert np.count_nonzero(count < question.need) <= question.may_stay_short
    assert stands(question, found.xy).all()
    assert np.all(pdist(found.xy) >= question.min_separation - 1e-7)
    assert np.all(cdist(found.xy, question.neighbours) >= question.min_separation - 1e-7)
    assert not question.connected or is_connected(question, found.xy)


def lattice(question, pitch):
    ys, xs = (np.arange(0, side + pitch / 2, pitch) for side in question.free.shape)
    points = np.array(list(itertools.product(xs, ys)))
    return points[stands(question, points)]


def picture(text, sensing_radius=20.0, comm_radius=20.0, most=8, **settings):
    """`#` blocks, a digit is a cell's need, and on `~` and letters (a for 1) no node may stand."""
    marks = np.array([list(line) for line in text.split()][::-1])
    need = np.vectorize(lambda mark: max("0123456789".find(mark), " abc".find(mark), 0))(marks)
    standing = ~np.isin(marks, list("#~abc"))
    return Question(marks != "#", standing, need, sensing_radius, comm_radius, most, **settings)


def open_floor(side, **settings):
    free = np.ones((side, side), bool)
    return replace(Question(free, free, np.zeros(free.shape, int), 6.0, 3.0, 1), **settings)


def circle_through(*points):
    a, *others = np.array(points, float)
    centre = np.linalg.solve([2 * (b - a) for b in others], [b @ b - a @ a for b in others])
    return centre, math.dist(centre, a)


@pytest.fixture(params=["screened", "Z3 and cvxpy alone"])
def either_way(request, monkeypatch):
    """The quick screen only saves time: the answers must be the same without it."""
    if request.param != "screened":
        monkeypatch.setattr(shadows, "screen", lambda *_: (shadows.UNDECIDED, 0.5, 0.5))


def test_one_sensor_for_cells_whose_enclosing_circle_just_fits(either_way):
    need = np.zeros((13, 13), int)
    need[0, 0] = need[2, 11] = need[10, 3] = 1
    centre, radius = circle_through((0, 0), (12, 2), (3, 11))
    question = open_floor(13, need=need, sensing_radius=radius)
    assert not covers(question, lattice(question, 1 / 8))[:, need > 0].all(axis=1).any()

    found = ask(question)
    assert found.verdict is SAT
    assert found.xy[0] == pytest.approx(centre, abs=1e-6)
    smaller = replace(question, sensing_radius=radius - 1e-5)
    assert ask(smaller).verdict is UNSAT
    two = ask(replace(smaller, most=5))
    assert (len(two.xy), two.at_least) == (2, 2)


def test_one_relay_at_the_only_spot_that_reaches_three_parts(either_way):
    tips = [(1.3, 1.1), (9.7, 2.3), (4.1, 9.9)]
    centre, radius = circle_through(*tips)
    parts = tuple(np.array([tip, tip + (tip - centre) / 10]) for tip in tips)
    question = open_floor(11, comm_radius=radius, connected=True, parts=parts)
    assert cdist(lattice(question, 1 / 16), tips).max(axis=1).min() > radius + 1e-3

    found = ask(question)
    assert found.verdict is SAT
    assert found.xy[0] == pytest.approx(centre, abs=1e-6)
    assert not found.is_sensor.any()
    smaller = replace(question, comm_radius=radius - 1e-5)
    assert ask(smaller).verdict is UNSAT
    assert len(ask(replace(smaller, most=4)).xy) == 2


def test_a_wall_calls_for_a_second_sensor(either_way):
    assert len(ask(picture("1.1")).xy) == 1
    assert ask(picture("1#1", most=1)).verdict is UNSAT
    assert len(ask(picture("1#1")).xy) == 2


def test_a_sensor_finds_the_one_corner_that_sees_both_ways(either_way):
    found = ask(picture("1.. ##. ##1"))
    assert len(found.xy) == 1
    diagonal = ask(picture("1# #1"))
    assert diagonal.xy.tolist() == [[pytest.approx(1, abs=1e-12)] * 2]


def test_a_sensor_stands_on_the_line_that_grazes_two_walls(either_way):
    found = ask(picture("1..### ###..1"))
    assert found.xy.tolist() == [[pytest.approx(3, abs=1e-12), pytest.approx(1, abs=1e-12)]]


def test_a_sensor_keeps_off_cells_where_it_may_not_stand(either_way):
    found = ask(picture("a~~~..", sensing_radius=math.hypot(4, 0.5)))
    assert found.xy[0] == pytest.approx((4, 0.5), abs=1e-3)
    assert ask(picture("a~~~..", sensing_radius=4.03)).verdict is UNSAT


def test_a_relay_goes_round_where_it_may_not_stand(either_way):
    parts = (np.array([(0.5, 0.5)]), np.array([(6.5, 0.5)]))
    settings = {"comm_radius": 3.2, "connected": True, "parts": parts}
    assert len(ask(picture("....... ....... .......", **settings)).xy) == 1
    found = ask(picture("....... ..###.. ..###..", **settings))
    assert (len(found.xy), found.at_least) == (2, 2)
    assert ask(picture(".#####. .#####.", most=3, **settings)).verdict is UNSAT


def test_separation_limits_the_sensors_in_a_pocket():
    assert ask(picture("2", min_separation=1.41)).verdict is SAT
    assert ask(picture("2", min_separation=1.43, most=3)).verdict is UNSAT
    assert ask(picture("3", min_separation=1.0)).verdict is SAT


def test_separation_holds_against_nodes_that_are_there():
    middle = np.array([(0.5, 0.5)])
    assert ask(picture("1", min_separation=0.7, neighbours=middle)).verdict is SAT
    assert ask(picture("1", min_separation=0.72, neighbours=middle, most=2)).verdict is UNSAT


def test_coverage_and_connectivity_are_solved_together(either_way):
    question = picture("1............1", sensing_radius=math.hypot(3, 0.5), comm_radius=4.0)
    assert len(ask(question).xy) == 2
    found = ask(replace(question, connected=True))
    assert sorted(found.xy[:, 0]) == pytest.approx([3, 7, 11], abs=1e-4)
    assert (found.at_least, found.is_sensor.sum()) == (3, 2)
    assert ask(replace(question, connected=True, comm_radius=3.999, most=3)).verdict is UNSAT


def test_a_base_draws_the_network_to_it():
    base = (np.array([(11.0, 0.5)]),)
    found = ask(picture("1..........", 2.0, 3.1, connected=True, parts=base))
    assert (len(found.xy), found.at_least, found.is_sensor.sum()) == (3, 3, 1)


def test_cells_may_stay_short_but_then_nothing_is_proved():
    assert len(ask(picture("11111#1", may_stay_short=1)).xy) == 1
    assert ask(picture("1#1#1", may_stay_short=1, most=1)).verdict is Verdict.GAVE_UP


def test_running_out_of_effort_is_not_unsat():
    question = open_floor(14, need=np.full((14, 14), 2), sensing_radius=3.0, most=40)
    assert ask(question, effort=0.01).verdict is Verdict.GAVE_UP


def test_nothing_to_do_takes_no_node():
    found = ask(picture("..."))
    assert (found.verdict, len(found.xy)) == (SAT, 0)


def random_question(seed, side=7):
    rng = np.random.default_rng(seed)
    free = rng.random((side, side)) > rng.uniform(0.03, 0.3)
    need = rng.integers(0, 3, free.shape) * free
    return Question(free, free & (rng.random(free.shape) > 0.2), need, rng.uniform(2.5, 5), 3.0, 40)


@pytest.mark.parametrize("seed", range(25))
def test_the_optimum_is_proved_and_no_worse_than_a_fine_lattice(seed):
    question = random_question(seed)
    columns = np.unique(covers(question, lattice(question, 0.25))[:, question.need > 0], axis=0)
    rows = optimize.LinearConstraint(columns.T.astype(float), question.need[question.need > 0])
    best = optimize.milp(np.ones(len(columns)), constraints=rows, integrality=1)
    found = ask(question)
    if not best.success:
        assert found.verdict is UNSAT
    else:
        assert found.at_least == len(found.xy) <= round(best.fun)


@pytest.mark.parametrize("seed", range(12))
def test_relays_are_no_more_than_brute_force_needs(seed):
    rng = np.random.default_rng(seed)
    free = rng.random((8, 8)) > 0.4
    tips = np.array([(1, 1), (7, 1), (4, 7)]) + rng.uniform(-1, 1, (3, 2))
    question = open_floor(8, free=free, standing=free, comm_radius=3.3, most=2, connected=True)
    question = replace(question, parts=tuple(tips[:, None]))
    points = lattice(question, 0.25)
    reaches = cdist(points, tips) <= question.comm_radius
    meet = (cdist(points, points) <= question.comm_radius) | (reaches @ reaches.T)
    two = np.any(meet & (reaches[:, None] | reaches).all(axis=2))
    fewest = 1 if reaches.all(axis=1).any() else 2 if two else 3

    found = ask(question)
    assert found.verdict is not Verdict.GAVE_UP
    assert (len(found.xy) if found.verdict is SAT else found.at_least) <= fewest


def test_the_same_question_gets_the_same_answer_whatever_came_before():
    question = replace(random_question(1), min_separation=0.3, connected=True)
    first = ask(question, 0.6)
    ask(random_question(2))
    again = ask(question, 0.6)
    assert (first.xy.tolist(), first.work) == (again.xy.tolist(), again.work)
    assert len(first.xy)
