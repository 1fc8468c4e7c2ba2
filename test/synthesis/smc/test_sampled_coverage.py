import numpy as np
import pytest

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.placement_trials import run_trials
from netsynth_ros.synthesis.smc.sampled_coverage import SampledCoverage
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout


@pytest.mark.parametrize("tolerance", [0, 0.6])
@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_follows_random_changes(problem_on, cluttered_grid, seed, tolerance):
    problem = problem_on(cluttered_grid(40, seed, 0.03), k=2, tolerance=tolerance)
    site, random = problem.site, np.random.default_rng(seed)
    places = np.argwhere(site.standing)[:, ::-1] + 0.5
    layout = WorkingLayout(problem, Layout.at(random.choice(places, 25)))
    coverage = SampledCoverage(layout)
    for _ in range(15):
        group, xy = random.choice(layout.goal_indices(), 2, False), random.choice(places, 2)
        xy = xy[: 2 - (random.random() < 0.2)]
        expected = coverage.deficit - coverage.gain(group, xy)
        coverage.move(group, xy)
        assert coverage.deficit == pytest.approx(expected)
    trials = run_trials(site, layout.goals(), site.placement_error)
    assert coverage.deficit == pytest.approx(trials.uncovered_cells.mean(), rel=0.02 * tolerance)
    if not tolerance:
        need = coverage.residual_need((slice(0, 40), slice(0, 40)))
        assert np.array_equal(need, problem.residual_need(layout.goals()))
