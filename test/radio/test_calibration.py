"""Calibrating the radio from a survey. test/cli/test_calibrate.py tests the command."""

import numpy as np
import pytest

from netsynth_ros import Spec, load_map
from netsynth_ros.files.survey_file import load_survey
from netsynth_ros.radio.calibration import calibrate
from netsynth_ros.radio.path_loss import PathLossModel
from netsynth_ros.site.site import Site

SENSITIVITY = -65  # dBm


@pytest.mark.parametrize(("map_name", "max_error"), [("slam", 6.5), ("drawing", 5.4)])
def test_the_default_model_and_its_calibration_fit_a_real_survey(shared, map_name, max_error):
    flat = shared / "radio/flat"
    survey = load_survey(flat / "links.csv")
    spec = Spec(radio="path_loss")
    site = Site(load_map(flat / f"{map_name}.yaml"), spec)
    fit = calibrate(site.cspace, survey.anchors, survey.ends, survey.rssi - SENSITIVITY)
    predicted = PathLossModel.from_spec(spec).margins(1 / fit.lengths, fit.walls)
    assert np.std(predicted - fit.margins) <= max_error
    false_discovery_rate, recall = fit.false_discovery_rate_and_recall()
    assert false_discovery_rate <= 0.1 and recall >= 0.45 and not fit.warnings
