"""Tests of the tight fit against the best known coverings of a disc."""

import math

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Options, synthesize


@pytest.mark.parametrize(("discs", "best_known"), [(3, math.sqrt(3) / 2), (10, 0.3949308)])
def test_a_disc_is_covered_as_well_as_is_known(discs, best_known):
    radius = 100
    inside = np.hypot(*(np.indices((2 * radius + 2,) * 2) - radius - 0.5)) <= radius
    spec = ideal_spec(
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
