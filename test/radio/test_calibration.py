"""Calibrating the radio from a survey. test/cli/test_calibrate.py tests the command."""

import numpy as np
import pytest
from specs import ideal_spec
from surveys import SENSITIVITY, office, office_survey

from netsynth_ros import Spec, load_map
from netsynth_ros.files.survey_file import load_survey
from netsynth_ros.geometry.configuration_space import ConfigurationSpace
from netsynth_ros.radio.calibration import calibrate
from netsynth_ros.radio.path_loss import PathLossModel


def calibrate_real(shared, map_name, sensitivity, change=lambda survey: survey):
    path = shared / f"radio/{map_name}.yaml"
    survey, notes = load_survey(path.with_name("links.csv"))
    assert not notes
    return calibrate(ConfigurationSpace(load_map(path), Spec()), change(survey), sensitivity)


@pytest.mark.parametrize(
    ("map_name", "sensitivity", "max_default_error", "max_false", "min_recall"),
    [
        ("flat/slam", -65, 6.5, 0.09, 0.57),
        ("flat/drawing", -65, 5.4, 0.025, 0.575),
        ("office/map", -78, 8.2, 0.1, 0.35),
    ],
)
def test_the_default_model_and_its_calibration_fit_a_real_survey(
    shared, map_name, sensitivity, max_default_error, max_false, min_recall
):
    fit = calibrate_real(shared, map_name, sensitivity)
    default = PathLossModel.from_spec(ideal_spec(radio="path_loss"))
    assert np.std(fit.links.predict(default) - fit.links.margins) <= max_default_error
    # Furniture takes less than the default, which is for rock.
    assert fit.spec_fields["thickness_loss"] < 5
    false_discovery_rate, recall = fit.false_discovery_rate_and_recall()
    assert false_discovery_rate <= max_false and recall >= min_recall
    assert not fit.warnings and not fit.doubts and not fit.sample_count and len(fit.notes) == 1


def test_every_other_anchor_of_a_real_office_predicts_the_rest(shared):
    even = [f"a{number}" for number in range(0, 12, 2)]
    half = calibrate_real(shared, "office/map", -78, lambda s: s.select(np.isin(s.anchors, even)))
    links = calibrate_real(shared, "office/map", -78).links
    rest = links.select(~np.isin(links.anchors, even))
    radius, *model, margin = half.spec_fields.values()
    margins = PathLossModel(0, *model).margins(radius / rest.lengths, rest.walls, rest.thickness)
    predicted = margins >= margin
    real = rest.margins >= 0
    assert real[predicted].mean() >= 0.9 and predicted[real].mean() >= 0.35


def test_a_few_placeholders_hardly_change_the_fit_to_a_real_survey(shared):
    def spoil(survey):
        survey.rssi[::50] = -100
        return survey

    fit = calibrate_real(shared, "office/map", -78, spoil)
    clean = calibrate_real(shared, "office/map", -78)
    assert fit.spec_fields == pytest.approx(clean.spec_fields, rel=0.1, abs=0.15)
    assert "20 values of -100 taken as a placeholder" in fit.notes[0]


def calibrate_office(survey):
    return calibrate(ConfigurationSpace(office(), ideal_spec()), survey, SENSITIVITY)


def test_an_anchors_readings_have_no_say_in_which_of_its_links_are_predicted():
    survey = office_survey()
    own = survey.anchors == "b"
    noise = own * np.random.default_rng(0).uniform(-9, 9, len(own))
    before = calibrate_office(survey)
    after = calibrate_office(survey._replace(rssi=survey.rssi + noise))
    assert after.spec_fields["link_margin"] > before.spec_fields["link_margin"] + 0.5
    assert np.array_equal(before.held_out_links[own], after.held_out_links[own])


@pytest.mark.parametrize(
    ("radio", "least", "most"),
    [
        ({}, 1.18, 1.3),  # Most real links are kept with the usual margin.
        ({"exponent": 1.4, "comm_radius": 22, "wall_loss": 0.5}, 0.84, 1.0),
        # The links that a lower margin would add are mostly weak, and too many would be false.
        ({"exponent": 1, "comm_radius": 60, "wall_loss": 0, "shadowing": 9}, 0.95, 1.2),
    ],
)
def test_the_margin_is_lowered_only_to_keep_more_links_with_few_of_them_false(radio, least, most):
    fit = calibrate_office(office_survey(places=200, weakest=-120, **radio))
    assert least <= fit.spec_fields["link_margin"] / fit.rms_error <= most


@pytest.mark.parametrize("seed", range(8))
def test_a_sound_survey_raises_no_doubt_and_loses_no_link(seed):
    fit = calibrate_office(office_survey(seed, places=20 + 10 * seed, shadowing=3 + seed % 4))
    assert not fit.doubts and not fit.outliers.any()
    assert not any("placeholder" in note for note in fit.notes)
