"""Fixtures for the tests of the search, the annealing and the greedy steps."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import local_search
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

PAPER = {"coverage": 1, "clearance": 0, "min_separation": 0, "reach": "anywhere"}


@pytest.fixture
def problem_on():
    """Make a problem under the paper's rules, with fixed sensors at the given points."""
    return lambda grid, fixed=(), **spec: Problem(
        Site(grid, ideal_spec(**PAPER | spec)), Layout.at(fixed)
    )


@pytest.fixture(scope="session")
def greedy_start():
    """A function that returns a problem on a cluttered map of 1 m cells, and its greedy goals."""

    def greedy_start(shape=(20, 24), **spec):
        cells = 100 * (np.random.default_rng(0).random(shape) < 0.06)
        spec = {"k": 2, "sensing_radius": 5, "comm_radius": 3.5, "coverage": 0.9} | spec
        problem = Problem(
            Site(Grid(cells, 1.0), ideal_spec(min_separation=0.8, **spec)), Layout.at()
        )
        return problem, local_search.complete(problem, Layout.at(), Run(Options(work=1)))

    return greedy_start
