import math

import numpy as np
import pytest

from netsynth_ros import Grid, Mask, Options, Spec, synthesize
from netsynth_ros.synthesis.smc.solver.question import Question
from netsynth_ros.synthesis.smc.solver_pool import answer


@pytest.mark.parametrize(("discs", "best_known"), [(3, math.sqrt(3) / 2), (10, 0.3949308)])
def test_a_disc_is_covered_as_well_as_is_known(discs, best_known):
    radius = 100
    inside = np.hypot(*(np.indices((2 * radius + 2,) * 2) - radius - 0.5)) <= radius
    spec = Spec(
        k=1,
        sensing_radius=best_known * radius + math.sqrt(0.5),
        comm_radius=500,
        coverage=1,
        clearance=0,
        min_separation=0,
        area=Mask(inside, 1.0),
    )
    plan = synthesize(Grid(np.zeros(inside.shape, np.int8), 1.0), spec, Options(work=6))
    assert plan.valid
    assert len(plan.nodes) == discs


def test_the_fullest_cover_takes_the_larger_of_two_rooms():
    free = np.ones((3, 12), bool)
    free[:, 3] = False
    question = Question(free, free, free * 1, 9.0, 99.0, 1, may_stay_short=1, fullest=True)
    found = answer(question, 5.0, repeatable=True)
    assert len(found.xy) == 1
    assert found.xy[0, 0] >= 4
