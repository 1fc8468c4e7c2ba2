"""Tests of the MILP baseline."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, synthesize
from netsynth_ros.sim.paper_sites import generate_site
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline.milp import guaranteed_visibility, sub_areas
from netsynth_ros.synthesis.baseline.regime import MAX_MILP_ELEMENTS

PAPER = ideal_spec(coverage=1, clearance=0, min_separation=0, reach="anywhere")


def milp(grid, spec=PAPER, work=1.0, **details):
    return synthesize(grid, spec, Options(method="milp", work=work), **details)


def test_a_candidate_sees_exactly_what_every_point_of_it_sees():
    site, random = Site(generate_site(14, 0.15, 1, 0), PAPER), np.random.default_rng(0)
    cells = np.argwhere(site.free)[:, ::-1]
    candidates = cells[::7]
    for candidate, guaranteed in zip(
        candidates, guaranteed_visibility(site, candidates, cells).toarray().T
    ):
        always = site.free.copy()
        for x, y in candidate + random.uniform(-0.5, 1.5, (100, 2)).clip(0, 1):
            seen = np.zeros_like(always)
            for row, first, stop in site.viewshed(x, y):
                seen[row, first:stop] = True
            always &= seen
        assert np.array_equal(guaranteed == 1, always[site.free])


@pytest.mark.parametrize(("shape", "element_side"), [((30, 40), 1), ((31, 40), 1), ((700, 301), 4)])
def test_sub_areas_split_only_above_chi_and_share_no_cell(shape, element_side):
    in_need, times = np.ones(shape, bool), np.zeros(shape, int)
    windows = sub_areas(in_need, element_side)
    for window in windows:
        times[window] += 1
        assert in_need[window][::element_side, ::element_side].sum() <= MAX_MILP_ELEMENTS
    assert (times == 1).all() and (len(windows) == 1) == (in_need.size <= MAX_MILP_ELEMENTS)


@pytest.mark.parametrize(("size", "comm_radius"), [(20, 3), (45, 12)])
def test_plans_are_valid_and_repeatable_with_no_fallback(size, comm_radius):
    grid, spec = generate_site(size, 0.25, 5, 0), replace(PAPER, comm_radius=comm_radius)
    plan = milp(grid, spec, work=3)
    assert plan.valid and not plan.report.run_notes
    assert (plan.report.relays > 0) == (comm_radius == 3)
    assert milp(grid, spec, work=3).nodes == plan.nodes


@pytest.mark.parametrize("resolution", [0.05, 1.0])
def test_default_spec_around_a_deployed_node(draw, resolution):
    rooms = draw("....#.... ....#.... ......... ....#....").cells
    grid = Grid(np.kron(rooms, np.ones((round(1 / resolution),) * 2, int)), resolution)
    placed = Node(id="s1", x=2, y=2, state="deployed")
    plan = milp(grid, ideal_spec(), around=Plan(spec=ideal_spec(), nodes=[placed]))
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
