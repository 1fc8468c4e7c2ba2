"""Fixtures for the tests of proofs. Each is a function to call."""

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Mask

EXACT = {"coverage": 1, "clearance": 0, "min_separation": 0, "speck_area": 0}


@pytest.fixture
def corridor():
    """Make the grid and spec of a corridor one cell wide. No node may stand in `closed`."""

    def make(length, closed=(0, 0), **spec):
        keepout = np.zeros((1, length), bool)
        keepout[0, slice(*closed)] = True
        spec = ideal_spec(**{**EXACT, "k": 1, "keepout": Mask(keepout, 1.0), **spec})
        return Grid(np.zeros((1, length), np.int8), 1.0), spec

    return make


@pytest.fixture
def proofs_and_guess():
    """Return a report's proofs as one string, and whether its notes admit to a guess."""

    def read(report):
        has_guess = any("guess" in note or "no proof" in note for note in report.notes)
        return " | ".join(report.proofs), has_guess

    return read
