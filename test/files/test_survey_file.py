"""Reading a survey. test/cli/test_calibrate.py has the forms in which spreadsheets save one."""

import numpy as np
import pytest

from netsynth_ros import InputError
from netsynth_ros.files.survey_file import load_survey

LONG = "1,0,1,5,6,-60\n2,2,3,5,6,\n1,0,1,7,8,-70\n2,2,3,7,8,-80\n"
HEADER = "anchor,x1,y1,x2,y2,rssi\n"
PLACES = "id,x,y,z\n1,0,1,2.5\n2,2,3,2.5\n"
WIDE = "x,y,rssi_1,rssi_2\n5,6,-60,\n7,8,-70,-80\n"


@pytest.fixture
def load(tmp_path):
    def load(text, places=None, columns=()):
        (tmp_path / "links.csv").write_text(text)
        (tmp_path / "anchors.csv").write_text(places or "")
        return load_survey(tmp_path / "links.csv", places and tmp_path / "anchors.csv", columns)

    return load


def assert_is_the_sample(survey):
    assert survey.ends.reshape(-1, 4).tolist() == [
        [0, 1, 5, 6],
        [2, 3, 5, 6],
        [0, 1, 7, 8],
        [2, 3, 7, 8],
    ]
    np.testing.assert_array_equal(survey.rssi, [-60, np.nan, -70, -80])
    assert survey.anchors[0] == survey.anchors[2] != survey.anchors[1] == survey.anchors[3]


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("BSSID,AP_X,AP_Y,X,Y,Signal Strength (dBm)\n" + LONG, None),
        ("gatewayId,txX,txY,rxX,rxY,rssi_dbm\n" + LONG, None),
        ("# anchor x1 y1 x2 y2 rssi\n" + LONG.replace(",\n", ",nan\n").replace(",", "  "), None),
        ("tx_x,tx_y,rx_x,rx_y,rss\n0,1,5,6,-60\n2,3,5,6,\n0,1,7,8,-70\n2,3,7,8,-80\n", None),
        (f'# a "comment\n{HEADER}# so, is "this\n{LONG}', None),
        (WIDE, PLACES),
        (WIDE, "1 0 1\n2 2 3\n"),
        (WIDE.replace("rssi_", "WAP00"), "Mast;X (m);Y (m)\n1;0,0;1,0\n# spare\n2;2,0;3,0\n"),
        (",ts,x,heading,y,rssi_1,rssi_2\n0,1e18,5,4,6,-60,\n1,2e18,7,4,8,-70,-80\n", PLACES),
        (
            "X,Y,AP1 RTT(mm),AP1 RSS(dBm),AP2 RSS(dBm),LOS APs\n5,6,9,-60,,1\n7,8,9,-70,-80,1 2\n",
            "AP,X,Y\nAP1,0,1\nAP2,2,3\n",
        ),
        ("beacon,pos_x,pos_y,RSSI\n1,5,6,-60\n2,5,6,\n1,7,8,-70\n2,7,8,-80\n", PLACES),
    ],
    ids=range(11),
)
def test_a_survey_opens_as_loggers_save_it(load, text, places):
    survey, notes = load(text, places)
    assert_is_the_sample(survey)
    assert not notes


def test_the_anchor_is_the_end_that_stays_even_if_it_is_the_receiver(load):
    survey, _ = load("tx_x,tx_y,rx_x,rx_y,rssi\n5,6,0,1,-60\n7,8,0,1,-70\n")
    assert survey.ends.tolist() == [[[0, 1], [5, 6]], [[0, 1], [7, 8]]]
    assert set(survey.anchors) == {"(0.00, 1.00)"}


@pytest.mark.parametrize("header", ["", "Zeit,Sender,Pegel,Ost,Nord,Hoch\n"])
def test_given_names_replace_the_header(load, header):
    text = "9,1,-60,5,6,2\n9,2,,5,6,2\n9,1,-70,7,8,2\n9,2,-80,7,8,2\n"
    assert_is_the_sample(load(header + text, PLACES, ["time", "anchor", "rssi", "x", "y"])[0])


@pytest.mark.parametrize(
    ("text", "places", "count", "note"),
    [
        (HEADER + LONG * 20 + "1,0,1,5", None, 80, "1 row left out as unreadable (line 82 has 4"),
        (HEADER + LONG * 20 + "1,0,1,5,6,ERR", None, 80, "line 82: rssi must be a number"),
        (HEADER + LONG + "#1,0,1,5,6,-9\n# 3,0,1,5,6,-9", None, 4, "2 rows left out as commented"),
        (WIDE, "1,0,1\n", 2, "no position in the list of anchors: rssi_2"),
        (WIDE.replace("rssi_", "b"), "b1,0,1\n", 2, "no position in the list of anchors: b2"),
        (WIDE, PLACES + "3,4,4,4\n", 4, "nothing for these anchors of the list: 3"),
        ("mac,x,y,rssi\n1,5,6,-60\n2,5,6,-61\nff,5,6,-62", PLACES, 2, "list of anchors: ff"),
    ],
    ids=range(7),
)
def test_what_is_left_out_is_said(load, text, places, count, note):
    survey, notes = load(text, places)
    assert len(survey.rssi) == count and len(notes) == 1 and note in notes[0]


@pytest.mark.parametrize(
    ("text", "places", "words"),
    [
        (WIDE, None, "give --anchors"),
        (HEADER + LONG, PLACES, "leave out --anchors"),
        (WIDE, "hall,0,1\n", r"no column is named rssi or after an anchor \(hall\)"),
        (WIDE, PLACES + "1,9,9,9\n", "anchors.csv: line 4 gives '1' a second position"),
        (WIDE, "id,lat,lon\n", "anchors.csv: the header must name the columns anchor, x and y"),
        ("x,y,rssi\n5,6,-60\n", PLACES, "no column 'anchor'"),
        (HEADER.replace("rssi", "lqi") + LONG, None, "no column 'rssi'"),
        (HEADER.replace("anchor", "rssi") + LONG, None, "'rssi' is there twice"),
        (HEADER.replace("2", "2 (cm)") + LONG, None, r"--columns can name them.*x2 \(cm\)"),
    ],
    ids=range(9),
)
def test_a_survey_that_cannot_be_read_is_refused_with_the_cause(load, text, places, words):
    with pytest.raises(InputError, match=words):
        load(text, places)
