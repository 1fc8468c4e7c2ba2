"""The search keeps running totals; these hold them to the verifier's."""

import itertools

import numpy as np
import pytest
from scipy import spatial

from netsynth_ros import Grid, Options, Spec
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import auto
from netsynth_ros.synthesis.annealing import parameters, schedule
from netsynth_ros.synthesis.annealing.rounds import Round, anneal_round
from netsynth_ros.synthesis.annealing.tiles import Tile, cut
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import cut_patch


def started(shape=(20, 24), **spec):
    cells = 100 * (np.random.default_rng(0).random(shape) < 0.06)
    spec = {"k": 2, "sensing_radius": 5, "comm_radius": 3.5, "coverage": 0.9} | spec
    problem = Problem(Site(Grid(cells, 1.0), Spec(min_separation=0.8, **spec)), Layout.at())
    return problem, auto.complete(problem, Layout.at(), Run(Options(work=1)))


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize(
    "spec",
    [
        {},
        {"connectivity": 2},
        {"radio": "line_of_sight", "base": (3, 3)},
        {"fov": 200},
        {"max_dop": 1.77},
    ],
    ids=str,
)
def test_hot_moves_break_no_rule_and_lose_no_count(spec, stride):
    problem, goals = started(**spec)
    site = problem.site
    patch = cut_patch(site, problem.fixed)
    chain = Chain(patch, goals, stride, site.spec.connectivity, seed=1)
    chain.tune(price=12 / stride**2, temperature=0.3, partial_credit=0.4, birth_rate=0.3)
    for _ in range(15):
        chain.anneal(0.002)
        assert problem.grade(chain.goals())[:2] == (0, 0)
        blind = patch.floor & ~measure_coverage(site, chain.goals()).covered[patch.window]
        margin = 2 * ("max_dop" in spec)  # the search is a little stricter than the limit
        assert 0 <= chain.totals["short"] - blind[chain.samples].sum() <= margin
    assert not np.array_equal(chain.goals().xy, goals.xy)


def test_another_executor_gives_the_same_plan():
    distributed = pytest.importorskip("distributed")
    problem, goals = started((14, 110))
    here = schedule.anneal(problem, goals, Run(Options(work=0.3)))
    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        run = Run(Options(work=0.3), executor=client.get_executor(pure=False))
        there = schedule.anneal(problem, goals, run)
    assert len(here) < len(goals) and not run.notes
    assert np.array_equal(here.xy, there.xy)


def test_a_large_site_is_covered_across_the_seam_of_its_halves():
    problem, goals = started((90, 90), sensing_radius=3, coverage=0.99, comm_radius=6)
    assert len(goals) > 600 and problem.grade(goals).meets_spec


@pytest.mark.parametrize("seed", range(5))
def test_tiles_lie_a_band_apart_and_few_goals_stay_whole(seed):
    random = np.random.default_rng(seed)
    xy, whole = random.random((4000, 2)) * 1000, (slice(0, 1000), slice(0, 1000))
    tiles = cut(Tile(whole, np.arange(len(xy)), 16), xy, 5, 100, random)
    assert 12 <= len(tiles) <= 16 == sum(tile.workers for tile in tiles)
    for one, other in itertools.combinations(tiles, 2):
        assert spatial.distance.cdist(xy[one.goals], xy[other.goals]).min() >= 10
    assert len(cut(Tile(whole, np.arange(99), 16), xy, 5, 100, random)) == 1


def test_tiles_save_about_as_many_nodes_as_one_chain():
    problem, goals = started((90, 90), sensing_radius=3, coverage=0.99, comm_radius=6)
    one, four = (
        schedule.anneal(problem, goals, Run(Options(work=2 / workers, workers=workers)))
        for workers in (1, 4)
    )
    assert problem.grade(four).meets_spec and len(four) <= 1.02 * len(one) < 0.9 * len(goals)


@pytest.mark.parametrize(("allowed", "least", "most"), [(1, 0.2, 0.9), (300, 1.1, 5)])
def test_a_tile_leans_on_the_shared_price_towards_its_allowance(allowed, least, most):
    problem, goals = started()
    task = Round(
        patch=cut_patch(problem.site, problem.fixed),
        goals=goals,
        weights=None,
        stride=1,
        layers=1,
        connectivity=1,
        price=12,
        short=measure_coverage(problem.site, goals).short,
        allowed=allowed,
        surplus=0,
        schedule={"temperature": 0.05, "partial_credit": 0.2, **parameters.PLAIN.moves},
        fill_budget=False,
        keep_best=False,
        seed=0,
        effort=0.05,
        repeatable=True,
        shares_price=True,
    )
    assert least < anneal_round(task).price / task.price < most
