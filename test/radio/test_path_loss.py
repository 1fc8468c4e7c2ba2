"""Fitting the path-loss model to measured links."""

import math

import numpy as np
import pytest

from netsynth_ros.radio.path_loss import Observations, PathLossModel, fit_path_loss


def test_the_fit_recovers_the_true_model_although_weak_links_are_not_heard():
    random = np.random.default_rng(0)
    truth = PathLossModel(gain=-2.0, exponent=3.4, wall_loss=6.0, thickness_loss=4.0)
    range_ratios = 1 / random.uniform(0.1, 2, 6000)
    walls = random.integers(0, 3, 6000)
    thickness = walls * random.exponential(0.5, 6000)
    margins = truth.margins(range_ratios, walls, thickness) + random.normal(0, 6, 6000)
    bounds = (np.where(margins >= 0, margins, unheard) for unheard in (-math.inf, 0.0))
    fit = fit_path_loss(
        Observations(range_ratios, walls, thickness, *bounds), PathLossModel(0, 3, 5, 20)
    )
    assert (*fit.path_loss, fit.shadowing) == pytest.approx((*truth, 6), abs=0.6)
