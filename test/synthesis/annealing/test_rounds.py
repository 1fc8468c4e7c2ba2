"""One chain's work in one round."""

import pytest

from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.synthesis.annealing import parameters
from netsynth_ros.synthesis.annealing.rounds import PatchTask, anneal_patch
from netsynth_ros.synthesis.search.patch import cut_patch


@pytest.mark.parametrize(("allowed_uncovered", "low", "high"), [(1, 0.2, 0.9), (300, 1.1, 5)])
def test_a_shared_price_falls_with_a_deficit_and_rises_with_slack(
    greedy_start, allowed_uncovered, low, high
):
    problem, goals = greedy_start()
    task = PatchTask(
        patch=cut_patch(problem.site, problem.fixed),
        goals=goals,
        weights=None,
        stride=1,
        layers=1,
        connectivity=1,
        price=12,
        uncovered=measure_coverage(problem.site, goals).uncovered_cells,
        allowed_uncovered=allowed_uncovered,
        extra_uncovered=0,
        schedule={"temperature": 0.05, "partial_credit": 0.2, **parameters.PLAIN.move_settings},
        fill_budget=False,
        keep_best=False,
        seed=0,
        effort=0.05,
        repeatable=True,
        shares_price=True,
    )
    assert low < anneal_patch(task).price / task.price < high
