"""Tests of the search for the most covered floor."""

import numpy as np

from netsynth_ros.synthesis.smc.solver.query import Query
from netsynth_ros.synthesis.smc.solver_pool import solve_query


def test_one_sensor_covers_the_larger_of_two_rooms():
    free = np.ones((3, 12), bool)
    free[:, 3] = False
    query = Query(free, free, free * 1, 9.0, 99.0, 1, allowed_uncovered=1, maximise_coverage=True)
    result = solve_query(query, 5.0, repeatable=True)
    assert len(result.xy) == 1
    assert result.xy[0, 0] >= 4
