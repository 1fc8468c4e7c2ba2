"""Tests of the paper's Table IV."""

import pytest

from netsynth_ros.synthesis.baseline.regime import Regime


@pytest.mark.parametrize(
    ("extent", "gamma", "beta", "small", "large"),
    [
        (0.05, 3.1, 2, "milp", "milp/smc"),
        (0.5, 3, 2, "smc", "smc"),
        (0.14, 6, 1, "smc", "smc"),
        (0.15, 4, 1, "milp/smc", "smc"),
        (0.25, 4, 0.5, "milp/smc", "smc"),
        (0.2, 3, 1, "smc", "smc"),
        (0.26, 7, 1, "smc", "smc"),
    ],
)
def test_table_iv(extent, gamma, beta, small, large):
    for free, best in ((1200, small), (1201, large)):
        assert "/".join(Regime(extent, gamma, beta, free).best_methods()) == best
