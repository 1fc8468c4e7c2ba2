"""Requests that are refused before any solving."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, InputError, Options, synthesize


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ({"sensing_radius": 0.7}, {}, "cannot cover one cell"),
        ({"sensing_radius": 0.8}, {}, "sensing_radius 0.8 m would take about"),
        ({"comm_radius": 0.01, "min_separation": 0}, {}, "comm_radius 0.01 m would take about"),
        ({"comm_radius": 500}, {}, "links; the limit is"),
        ({"comm_radius": 0.2}, {}, "no two nodes could link"),
        ({"fov": 90, "budget": 3}, {"method": "smc"}, "smc cannot express budget, fov"),
        ({"max_dop": 2}, {"method": "milp"}, "milp cannot express max_dop"),
    ],
)
def test_an_impossible_or_oversized_request_is_refused(spec, options, message):
    with pytest.raises(InputError, match=message):
        synthesize(Grid(np.zeros((400, 400), np.int8), 1.0), ideal_spec(**spec), Options(**options))
