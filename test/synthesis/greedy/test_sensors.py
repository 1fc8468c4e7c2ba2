"""Greedy placement of sensors."""

from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Options
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.greedy import sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


def test_a_large_site_is_covered_across_the_seam_of_its_halves(greedy_start):
    problem, goals = greedy_start((90, 90), sensing_radius=3, coverage=0.99, comm_radius=6)
    assert len(goals) > 600 and problem.grade(goals).meets_spec


@pytest.fixture
def half_kept_out():
    """A hall whose far end no sensor can see."""
    keepout = Mask(np.indices((6, 14))[1] >= 6, 1.0)
    spec = ideal_spec(sensing_radius=3.4, min_separation=0.8, tolerance=0.3, keepout=keepout)
    return Problem(Site(Grid(np.zeros((12, 28), np.int8), 0.5), spec), Layout.at())


def test_floor_that_nothing_can_see_is_soon_given_up(half_kept_out, monkeypatch):
    rounds, grow = [], sensors._grow
    monkeypatch.setattr(sensors, "_grow", lambda *arguments: rounds.append(grow(*arguments)))
    goals = sensors.add_sensors(half_kept_out, Layout.at(), Run(Options(work=1)))
    assert len(rounds) == 2 and len(goals) > 5


def test_sensors_that_are_grown_on_the_worst_trial_keep_clear_of_the_goals(
    half_kept_out, monkeypatch
):
    on_trials = replace(sensors.UNDER_ERROR, sampled_rounds=1, hopeless_share=0)
    monkeypatch.setattr(sensors, "UNDER_ERROR", on_trials)
    for seed in range(3):
        goals = sensors.add_sensors(half_kept_out, Layout.at(), Run(Options(work=1, seed=seed)))
        assert half_kept_out.grade(goals).violations == 0
