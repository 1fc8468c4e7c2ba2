"""Tests of the method `paper`."""

from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Options, synthesize
from netsynth_ros.sim.paper_sites import generate_site
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.baseline.method_choice import regime_of
from netsynth_ros.synthesis.baseline.regime import Regime

PAPER = ideal_spec(coverage=1, clearance=0, min_separation=0, reach="anywhere")


def test_a_site_has_the_same_regime_on_a_finer_map_with_an_unknown_margin():
    grid = generate_site(20, 0.15, 4, 0)
    fine = np.pad(np.kron(grid.cells, np.ones((10, 10), np.int8)), 37, constant_values=-1)
    for site in (Site(grid, PAPER), Site(Grid(fine, 0.1), PAPER)):
        assert regime_of(site) == Regime(0.15, 4.0, 2.0, 340)


@pytest.mark.parametrize(("gamma", "choice"), [(4, "milp"), (1, "smc")])
def test_the_chosen_method_runs_and_is_named(gamma, choice):
    options = Options(method="paper", work=2)
    report = synthesize(generate_site(8, 0.2, gamma, 0), replace(PAPER, k=1), options).report
    assert report.valid and any(note.startswith(f"paper chose {choice}") for note in report.notes)
    assert any(stage.name.startswith(choice) for stage in report.stages)
