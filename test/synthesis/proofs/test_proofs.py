from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from netsynth_ros import Grid, Mask, Node, Options, Plan, Spec, repair, synthesize
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.proofs import infeasibility, minimal_repair, relay_range
from netsynth_ros.synthesis.runtime.run import Run

WORK = Options(work=2)
EXACT = {"coverage": 1, "clearance": 0, "min_separation": 0, "speck_area": 0}


def corridor(length, closed=(0, 0), **spec):
    """One cell wide, with a stretch in which no node may stand."""
    keepout = np.zeros((1, length), bool)
    keepout[0, slice(*closed)] = True
    spec = Spec(**{**EXACT, "k": 1, "keepout": Mask(keepout, 1.0), **spec})
    return Grid(np.zeros((1, length), np.int8), 1.0), spec


def said(report):
    return " | ".join(report.proofs), any("guess" in n or "no proof" in n for n in report.notes)


@pytest.mark.parametrize(("coverage", "hopeless"), [(1, True), (0.8, True), (0.75, False)])
def test_floor_out_of_sight_is_proved_so(coverage, hopeless):
    # Sensors at x = 10 see to 14; 6 of 24 cells are left, or 25%.
    grid, spec = corridor(24, (10, 24), sensing_radius=8.1, coverage=coverage)
    report = synthesize(grid, spec, WORK).report
    proofs, guessed = said(report)
    assert report.valid != hopeless and not guessed
    assert ("no plan meets the spec" in proofs) == hopeless
    assert ("no sensor may stand where it sees" in report.summary()) == hopeless


def test_a_pocket_with_room_for_two_is_proved_too_small_for_three():
    grid, spec = corridor(1, k=3, min_separation=1.1)
    assert "no room for 3 sensors, 1.1 m apart" in said(synthesize(grid, spec, WORK).report)[0]


def test_a_plan_that_only_falls_short_gets_no_proof():
    grid, spec = corridor(30, node_types=[{"name": "dome", "stock": 1}])
    assert said(synthesize(grid, spec, WORK).report) == ("", True)


@pytest.mark.parametrize(("radio", "proved"), [(4.99, True), (5, False)])
def test_a_gap_is_proved_only_if_it_is_wider_than_the_radio(radio, proved):
    grid, spec = corridor(25, (10, 15), sensing_radius=4, comm_radius=radio, base=(0.5, 0.5))
    report = synthesize(grid, spec, WORK).report
    assert report.valid != proved
    assert ("no relays can join" in said(report)[0]) == proved


def test_a_deployed_node_in_the_gap_refutes_the_proof():
    grid, spec = corridor(25, (10, 16), comm_radius=4)
    site, run = Site(grid, spec), Run(WORK)
    xy = np.array([(1, 0.5), (24, 0.5), (13, 0.5)])
    assert relay_range.is_stranded(site, xy[:2], np.arange(2), 0, 1, run)
    assert not relay_range.is_stranded(site, xy, np.arange(3), 0, 1, run)


@pytest.mark.parametrize("seed", range(8))
def test_no_proof_is_refuted_by_a_fine_lattice(seed):
    random = np.random.default_rng(seed)
    cells = np.where(random.random((12, 12)) < 0.15, 100, 0).astype(np.int8)
    keepout = Mask(random.random((12, 12)) < 0.9, 1.0)
    spec = Spec(**EXACT, keepout=keepout, reach="anywhere", sensing_radius=3, comm_radius=2.6)
    site = Site(Grid(cells, 1.0), spec)
    lattice = np.argwhere(np.ones((49, 49))) / 4
    lattice = lattice[site.stands(lattice)]
    seen = Problem(site, Layout.at(lattice)).need(Layout.at()) < spec.k
    unseen = [(r, c) for r, c in np.argwhere(site.floor) if infeasibility._is_unseen(site, c, r)]
    assert unseen and not any(seen[cell] for cell in unseen)

    hops = csgraph.shortest_path(cdist(lattice, lattice) <= 2.6, unweighted=True, indices=0)
    proved = 0
    for other in range(0, len(lattice), 15):
        xy, run = lattice[[0, other]], Run(WORK)
        if relay_range.is_stranded(site, xy, np.arange(2), 0, 1, run):
            assert hops[other] == np.inf
        for relays in range(4):
            if relay_range.needs_more_relays(site, xy, np.array([True, False]), relays, run):
                assert hops[other] - 1 > relays
                proved += 1
    assert proved


def deployed(spec, *xs):
    nodes = (Node(id=f"s{n}", x=x, y=0.5, state="deployed") for n, x in enumerate(xs, 1))
    return Plan(spec=spec, nodes=tuple(nodes))


@pytest.mark.parametrize(
    ("changes", "xs", "added"),
    [
        ({"sensing_radius": 8.1}, (7, 22, 37), 1),
        ({"sensing_radius": 8.1}, (7,), 3),  # by the floor
        ({"sensing_radius": 40, "comm_radius": 14}, (1, 59), 4),  # by the gap
    ],
)
def test_a_repair_proves_that_it_adds_the_fewest(changes, xs, added):
    grid, spec = corridor(60, **{"comm_radius": 20, **changes})
    after = repair(grid, deployed(spec, *xs), WORK)
    assert after.valid and len(after.goals) == added
    proofs, guessed = said(after.report)
    assert f"takes {added} node" in proofs and not guessed


def test_smc_finds_the_fewest_for_a_repair_and_proves_it():
    grid, spec = corridor(20, sensing_radius=5.1)
    site = Site(grid, spec)
    wasteful = Layout.at([(x, 0.5) for x in (2, 7, 12, 17)])
    goals, claims = minimal_repair.settle(Problem(site, Layout.at()), wasteful, Run(WORK), site)
    assert len(goals) == 2 and Problem(site, Layout.at()).grade(goals).meets_spec
    assert "2 nodes at least" in claims.proofs[0]


def test_a_count_with_no_proof_is_called_a_guess():
    grid, spec = corridor(20, sensing_radius=5.1)
    site = Site(grid, replace(spec, coverage=0.9))
    wasteful = Layout.at([(x, 0.5) for x in (2, 7, 12, 17)])
    claims = minimal_repair.settle(Problem(site, Layout.at()), wasteful, Run(WORK), site)[1]
    assert not claims.proofs and "no proof" in claims.guesses[0]
