"""One round of annealing on a whole site."""

import numpy as np
from specs import ideal_spec

from netsynth_ros import Grid, Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import local_search
from netsynth_ros.synthesis.annealing.annealer import Annealer
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


def test_a_negative_target_for_the_uncovered_floor_does_not_empty_the_plan():
    cells = (np.random.default_rng(0).random((60, 60)) < 0.05) * 100
    spec = ideal_spec(k=2, sensing_radius=4, comm_radius=9, clearance=0, coverage=0.95)
    problem = Problem(Site(Grid(cells, 1.0), spec), Layout.at())
    run = Run(Options(work=1))
    goals = local_search.complete(problem, Layout.at(), run)
    annealer = Annealer(problem, goals, run, None)
    for _ in range(3):
        annealer.run_round(
            run, 0.1, stride=1, temperature=0.02, partial_credit=0.1, extra_uncovered_per_node=-1e6
        )
    assert annealer.uncovered <= annealer.allowed_uncovered
