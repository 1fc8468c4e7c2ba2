"""Tests of the proofs that a spec cannot be met, and of the relay ranges behind them."""

import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Options, synthesize
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import infeasibility, relay_range
from netsynth_ros.synthesis.runtime.run import Run

OPTIONS = Options(work=2)
EXACT = {"coverage": 1, "clearance": 0, "min_separation": 0, "speck_area": 0}


@pytest.mark.parametrize(("coverage", "hopeless"), [(1, True), (0.8, True), (0.75, False)])
def test_floor_out_of_sight_is_proved_so(corridor, proofs_and_guess, coverage, hopeless):
    # Sensors at x = 10 see to 14; 6 of 24 cells are left, or 25%.
    grid, spec = corridor(24, (10, 24), sensing_radius=8.1, coverage=coverage)
    report = synthesize(grid, spec, OPTIONS).report
    proofs, guessed = proofs_and_guess(report)
    assert report.valid != hopeless and not guessed
    assert ("no plan meets the spec" in proofs) == hopeless
    assert ("no sensor may stand where it sees" in report.summary()) == hopeless


def test_a_pocket_with_room_for_two_is_proved_too_small_for_three(corridor, proofs_and_guess):
    grid, spec = corridor(1, k=3, min_separation=1.1)
    assert (
        "no room for 3 sensors, 1.1 m apart"
        in proofs_and_guess(synthesize(grid, spec, OPTIONS).report)[0]
    )


def test_a_plan_that_only_falls_short_gets_no_proof(corridor, proofs_and_guess):
    grid, spec = corridor(30, node_types=[{"name": "dome", "stock": 1}])
    assert proofs_and_guess(synthesize(grid, spec, OPTIONS).report) == ("", True)


@pytest.mark.parametrize(("radio", "proved"), [(4.99, True), (5, False)])
def test_a_gap_is_proved_only_if_it_is_wider_than_the_radio(
    corridor, proofs_and_guess, radio, proved
):
    grid, spec = corridor(25, (10, 15), sensing_radius=4, comm_radius=radio, base=(0.5, 0.5))
    report = synthesize(grid, spec, OPTIONS).report
    assert report.valid != proved
    assert ("no relays can join" in proofs_and_guess(report)[0]) == proved


def test_a_deployed_node_in_the_gap_refutes_the_proof(corridor):
    grid, spec = corridor(25, (10, 16), comm_radius=4)
    site, run = Site(grid, spec), Run(OPTIONS)
    xy = np.array([(1, 0.5), (24, 0.5), (13, 0.5)])
    assert relay_range.cannot_be_joined(site, xy[:2], np.arange(2), 0, 1, run)
    assert not relay_range.cannot_be_joined(site, xy, np.arange(3), 0, 1, run)


@pytest.mark.parametrize("seed", range(8))
def test_no_proof_is_refuted_by_a_fine_lattice(seed):
    random = np.random.default_rng(seed)
    cells = np.where(random.random((12, 12)) < 0.15, 100, 0).astype(np.int8)
    keepout = Mask(random.random((12, 12)) < 0.9, 1.0)
    spec = ideal_spec(**EXACT, keepout=keepout, reach="anywhere", sensing_radius=3, comm_radius=2.6)
    site = Site(Grid(cells, 1.0), spec)
    lattice = np.argwhere(np.ones((49, 49))) / 4
    lattice = lattice[site.can_place_at(lattice)]
    seen = Problem(site, Layout.at(lattice)).residual_need(Layout.at()) < spec.k
    unseen = [
        (r, c) for r, c in np.argwhere(site.floor) if infeasibility._is_uncoverable(site, c, r)
    ]
    assert unseen and not any(seen[cell] for cell in unseen)

    hops = csgraph.shortest_path(cdist(lattice, lattice) <= 2.6, unweighted=True, indices=0)
    proved = 0
    for other in range(0, len(lattice), 15):
        xy, run = lattice[[0, other]], Run(OPTIONS)
        if relay_range.cannot_be_joined(site, xy, np.arange(2), 0, 1, run):
            assert hops[other] == np.inf
        for relays in range(4):
            if relay_range.needs_more_relays(site, xy, np.array([True, False]), relays, run):
                assert hops[other] - 1 > relays
                proved += 1
    assert proved
