import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from netsynth_ros import Grid, Node, Options, Plan, Spec, synthesize
from netsynth_ros.sim.paper_sites import generate
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline.integer_program import Covering, greedy_counts, solve_covering
from netsynth_ros.synthesis.baseline.milp import sub_areas, sure_sight
from netsynth_ros.synthesis.baseline.regime import CHI
from netsynth_ros.synthesis.runtime.run import Run

PAPER = Spec(coverage=1, clearance=0, min_separation=0, reach="anywhere")


def milp(grid, spec=PAPER, work=1.0, **details):
    return synthesize(grid, spec, Options(method="milp", work=work), **details)


@pytest.mark.parametrize("seed", range(6))
def test_the_program_finds_the_optimum_of_brute_force(seed):
    random = np.random.default_rng(seed)
    sees = (random.random((14, 7)) < 0.3) | (np.arange(14)[:, None] % 7 == np.arange(7))
    covering = Covering(sparse.csr_matrix(sees * 1.0), random.integers(1, 3, 14), 2, seed % 3)
    choices = np.array(list(itertools.product(range(3), repeat=7)))
    enough = (choices @ sees.T < covering.need).sum(axis=1) <= covering.skips
    counts, outcome = solve_covering(covering, Run(Options(work=5)))
    assert outcome == "optimal" and counts.sum() == choices[enough].sum(axis=1).min()
    assert covering.unmet(counts).sum() <= covering.skips


def test_highs_beats_the_greedy_trap():
    sets = [range(7), range(7, 14), [0, 1, 2, 3, 7, 8, 9, 10], [4, 5, 11, 12], [6, 13]]
    sees = sparse.csr_matrix([[float(cell in cells) for cells in sets] for cell in range(14)])
    covering = Covering(sees, np.ones(14, int), 1)
    assert greedy_counts(covering).sum() == 3
    assert solve_covering(covering, Run(Options(work=5))).counts.tolist() == [1, 1, 0, 0, 0]


def test_a_place_sees_exactly_what_every_point_of_it_sees():
    site, random = Site(generate(14, 0.15, 1, 0), PAPER), np.random.default_rng(0)
    cells = np.argwhere(site.free)[:, ::-1]
    places = cells[::7]
    for place, sure in zip(places, sure_sight(site, places, cells).toarray().T):
        always = site.free.copy()
        for x, y in place + random.uniform(-0.5, 1.5, (100, 2)).clip(0, 1):
            seen = np.zeros_like(always)
            for row, first, stop in site.view(x, y):
                seen[row, first:stop] = True
            always &= seen
        assert np.array_equal(sure == 1, always[site.free])


@pytest.mark.parametrize(("shape", "pitch"), [((30, 40), 1), ((31, 40), 1), ((700, 301), 4)])
def test_sub_areas_split_only_above_chi_and_share_no_cell(shape, pitch):
    needy, times = np.ones(shape, bool), np.zeros(shape, int)
    windows = sub_areas(needy, pitch)
    for window in windows:
        times[window] += 1
        assert needy[window][::pitch, ::pitch].sum() <= CHI
    assert (times == 1).all() and (len(windows) == 1) == (needy.size <= CHI)


@pytest.mark.parametrize(("size", "comm_radius"), [(20, 3), (45, 12)])
def test_plans_are_valid_and_repeatable_with_no_fallback(size, comm_radius):
    grid, spec = generate(size, 0.25, 5, 0), replace(PAPER, comm_radius=comm_radius)
    plan = milp(grid, spec, work=3)
    assert plan.valid and not plan.report.run_notes
    assert (plan.report.relays > 0) == (comm_radius == 3)
    assert milp(grid, spec, work=3).nodes == plan.nodes


@pytest.mark.parametrize("resolution", [0.05, 1.0])
def test_default_spec_around_a_deployed_node(draw, resolution):
    rooms = draw("....#.... ....#.... ......... ....#....").cells
    grid = Grid(np.kron(rooms, np.ones((round(1 / resolution),) * 2, int)), resolution)
    placed = Node(id="s1", x=2, y=2, state="deployed")
    plan = milp(grid, Spec(), around=Plan(spec=Spec(), nodes=[placed]))
    assert plan.valid and plan.nodes[0] == placed and plan.report.nodes <= 9
    assert not any("fell back" in note for note in plan.report.notes)


def test_a_radius_that_no_whole_cell_can_use_falls_back_and_says_so(draw):
    plan = milp(draw("..."), replace(PAPER, k=1, sensing_radius=1.2))
    assert plan.valid and any("fell back on greedy" in note for note in plan.report.notes)


def test_cancelling_inside_highs_gives_a_valid_plan():
    cancel = threading.Event()

    def on_progress(activity, done):
        if activity.startswith("MILP"):
            threading.Timer(0.3, cancel.set).start()

    options = Options(method="milp", time_limit=600)  # an open site would use all of it
    grid = Grid(np.zeros((34, 34), np.int8), 1.0)
    plan = synthesize(grid, PAPER, options, cancel=cancel, on_progress=on_progress)
    assert plan.valid and any("stopped early" in note for note in plan.report.notes)
    assert plan.report.seconds < 60
