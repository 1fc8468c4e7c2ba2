"""Fixtures for the tests of the SMC stages. Each but `thread` is a function to call."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from netsynth_ros import Grid, Options
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.link_graph import component_labels
from netsynth_ros.synthesis.runtime.run import Run


@pytest.fixture(scope="module")
def thread():
    with ThreadPoolExecutor(1) as executor:
        yield executor


@pytest.fixture
def new_run(thread):
    """Make a repeatable run whose queries are solved in this process."""
    return lambda work=60: Run(Options(work=work), executor=thread)


@pytest.fixture
def empty_grid():
    """Make a grid of free cells, each 1 m wide."""
    return lambda rows, columns: Grid(np.zeros((rows, columns), np.int8), 1.0)


@pytest.fixture
def cluttered_grid():
    """Make a square grid of 1 m cells, each of which is blocked with the probability `extent`."""

    def make(side, seed=0, extent=0.1):
        blocked = np.random.default_rng(seed).random((side, side)) < extent
        return Grid(100 * blocked.astype(np.int8), 1.0)

    return make


@pytest.fixture
def assert_valid():
    """Check coverage, connectivity, standing cells and separation."""

    def check(problem, goals):
        site = problem.site
        nodes = problem.fixed + goals
        assert measure_coverage(site, nodes).uncovered_cells <= site.allowed_uncovered
        assert not component_labels(site, nodes).any()
        assert site.can_place_at(goals.xy).all()
        assert np.all(pdist(nodes.xy) >= site.min_separation - 1e-6)

    return check
