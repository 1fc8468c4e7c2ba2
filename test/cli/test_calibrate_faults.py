"""Surveys as loggers write them, and surveys that are wrong."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from surveys import ANCHORS, as_csv, office, office_survey

from netsynth_ros import save_map

GOOD = office_survey()
UNHEARD = np.isnan(GOOD.rssi)


@pytest.fixture
def calibrate(netsynth):
    """Return a function that calibrates on some CSV, and returns the outcome and the fields."""
    save_map(office(), "office.yaml")

    def calibrate(text, *more):
        Path("links.csv").write_text(text, encoding="utf-8")
        outcome = netsynth("calibrate office.yaml links.csv --sensitivity -85 -o r.yaml", *more)
        if outcome.status:
            return outcome, None
        return outcome, yaml.safe_load(Path("r.yaml").read_text("utf-8"))["/**"]["ros__parameters"]

    return calibrate


@pytest.fixture
def good_fields(calibrate):
    return calibrate(as_csv(GOOD))[1]


def with_places(**places):
    ends = GOOD.ends.copy()
    for name, place in places.items():
        ends[GOOD.anchors == name, 0] = place
    return GOOD._replace(ends=ends)


def test_a_clean_survey_gives_the_truth_and_only_the_usual_notes(calibrate):
    (status, out, _), fields = calibrate(as_csv(GOOD))
    found = [fields[name] for name in ("comm_radius", "path_loss_exponent", "wall_loss")]
    assert status == 0 and found == pytest.approx([31.6, 3, 5], rel=0.15)
    assert "fitted to 240 links of 4 anchors\n" in out and out.count("note:") == 2


@pytest.mark.parametrize("value", ["-200", "127", "100", "0", "-1", "-128", "-110", "-100", "-86"])
def test_a_placeholder_means_not_heard(calibrate, good_fields, value):
    (status, out, _), fields = calibrate(as_csv(GOOD, unheard=value))
    assert status == 0 and fields == good_fields
    assert f"note: {UNHEARD.sum()} values of {value} taken as a placeholder for not heard" in out


@pytest.mark.parametrize("word", ["nan", "NaN", "N/A", "null", "-inf", "-"])
def test_a_word_for_no_value_means_not_heard(calibrate, good_fields, word):
    (status, out, _), fields = calibrate(as_csv(GOOD, unheard=word))
    assert status == 0 and fields == good_fields
    assert f"note: {UNHEARD.sum()} links with no rssi taken as not heard" in out


def test_a_single_zero_changes_nothing(calibrate, good_fields):
    (status, out, _), fields = calibrate(as_csv(GOOD).replace(",\n", ",0\n", 1))
    assert status == 0 and fields == good_fields and "note: 1 value of 0 taken as" in out


def test_stray_values_are_left_out_and_named(calibrate, good_fields):
    strays = "a,3,4,38,2,-20\nb,12,17,39,1,-35\nc,26,6,27,6,-120\nd,37,16,38,16,\n"
    (status, out, _), fields = calibrate(as_csv(GOOD) + strays, "--picture")
    assert status == 0 and fields == good_fields and "fitted to 240 links" in out
    assert "4 links left out of the fit as stray" in out
    assert "the worst is -120 dBm, from c at (27.00, 6.00)" in out


def test_repeated_samples_count_as_one_link(calibrate, good_fields):
    samples = [GOOD._replace(rssi=GOOD.rssi + offset) for offset in (-2, -1, 0, 1, 9)]
    text = "".join(as_csv(sample._replace(ends=sample.ends + 0.001)) for sample in samples[:2])
    (status, out, _), fields = calibrate(text + "".join(map(as_csv, samples[2:])))
    assert status == 0 and fields == good_fields
    assert "fitted to 240 links of 4 anchors, from 1,200 samples" in out


def test_repeating_a_thin_survey_does_not_make_it_trusted(calibrate):
    (status, out, _), _ = calibrate(as_csv(office_survey(places=5)) * 30)
    assert status == 1 and "it has 20 links; measure 50 or more" in out


def test_an_anchor_whose_name_starts_with_a_hash_keeps_its_links(calibrate, good_fields):
    (_, out, _), fields = calibrate(as_csv(GOOD).replace("\nd,", "\n#4 store,"))
    assert fields == good_fields and "fitted to 240 links of 4 anchors" in out


def test_a_header_may_follow_a_hash(calibrate, good_fields):
    assert calibrate("# " + as_csv(GOOD))[1] == good_fields


def test_a_column_for_each_anchor_gives_the_same_fit(calibrate, good_fields):
    places = "".join(f"{name},{x},{y},2.1\n" for name, (x, y) in ANCHORS.items())
    Path("anchors.csv").write_text("id,x,y,z\n" + places)
    table = np.column_stack([GOOD.ends[:60, 1], np.nan_to_num(GOOD.rssi, nan=100).reshape(4, 60).T])
    text = "x,y,rssi_a,rssi_b,rssi_c,rssi_d\n" + "\n".join(",".join(map(str, r)) for r in table)
    assert calibrate(text, "--anchors", "anchors.csv")[1] == good_fields
    outcome, _ = calibrate(text, "--anchors", "anchors.csv", "-o", "anchors.csv")
    assert outcome.status == 2 and Path("anchors.csv").read_text().startswith("id,x,y,z")


def test_columns_can_be_named_on_the_command_line(calibrate, good_fields):
    text = as_csv(GOOD, header="")
    assert calibrate(text, "--columns", "anchor,x1,y1,x2,y2,rssi")[1] == good_fields


RANDOM = np.random.default_rng(1)
WRONG = {
    "the positions of anchors b and d are swapped": with_places(b=ANCHORS["d"], d=ANCHORS["b"]),
    "mixed up (a is at that of c, b is at that of a, c is at that of b)": with_places(
        a=ANCHORS["b"], b=ANCHORS["c"], c=ANCHORS["a"]
    ),
    "anchor c is off by": with_places(c=(6, 11)),
    "anchor a is off by": GOOD._replace(rssi=np.where(GOOD.anchors == "a", np.nan, GOOD.rssi)),
    "y runs downwards:": GOOD._replace(ends=GOOD.ends * (1, -1) + (0, 20)),
    "y runs downwards for the anchors": with_places(
        **{name: (x, 20 - y) for name, (x, y) in ANCHORS.items()}
    ),
    "predict. Their rssi may be that of a relay's last hop": GOOD._replace(
        rssi=np.where(UNHEARD, RANDOM.normal(-61, 5, 240).round(), GOOD.rssi)
    ),
    "length and walls explain only": GOOD._replace(rssi=RANDOM.permutation(GOOD.rssi)),
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_survey_fails_with_its_cause_and_each_anchors_error(calibrate, cause):
    (status, out, _), _ = calibrate(as_csv(WRONG[cause]))
    assert status == 1 and cause in re.search("DO NOT TRUST: .*", out)[0]
    assert not Path("r.yaml").exists()
    errors = re.search("error of each anchor in dB: (.*)", out)[1]
    assert sorted(re.findall(r"([a-d]) \d+\.\d", errors)) == list(ANCHORS)


@pytest.mark.parametrize(
    ("scale", "cause"), [((100, 100), "the unit is the centimetre"), ((1, -1), "y has the wrong")]
)
def test_a_survey_off_the_map_is_refused_with_its_likely_frame(calibrate, scale, cause):
    (status, _, err), _ = calibrate(as_csv(GOOD._replace(ends=GOOD.ends * scale)))
    assert status == 2 and cause in err


def test_a_survey_with_no_signal_is_refused_for_that(calibrate):
    (status, _, err), _ = calibrate(as_csv(GOOD._replace(rssi=GOOD.rssi * np.nan)))
    assert status == 2 and "too few links were heard: 0 of 240" in err and "frame" not in err
