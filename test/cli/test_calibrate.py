import math
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from netsynth_ros import load_map, load_plan, verify

COMMAND = "calibrate map.yaml links.csv --sensitivity -90 -o radio.yaml"


def survey(anchors=4, links=30):
    """Return CSV for a radio of 9 m range, exponent 2.5 and 6 dB wall loss, avoiding the door."""
    random, lines = np.random.default_rng(0), ["anchor,x1,y1,x2,y2,rssi"]
    for anchor, x1 in enumerate((-18.5, -6, -15, -10)[:anchors]):
        for x2 in random.choice([*np.arange(-18.9, -13, 0.1), *np.arange(-11.9, -5, 0.1)], links):
            metres, walls = math.hypot(x2 - x1, 0.5), (x1 < -13) != (x2 < -13)
            rssi = -90 + 25 * math.log10(9 / metres) - 6 * walls + random.normal(0, 2)
            lines.append(f"Süd{anchor},{x1},1,{x2:.1f},1.5,{rssi:.1f}")
    return "\n".join(lines) + "\n"


def fitted_values():
    return yaml.safe_load(Path("radio.yaml").read_text())["/**"]["ros__parameters"]


def test_calibration_recovers_a_known_radio_and_plans_can_use_it(netsynth):
    Path("links.csv").write_text(survey(), encoding="utf-8")
    status, out, _ = netsynth(f"{COMMAND} --picture fit.png")
    found = [
        fitted_values()[n]
        for n in ("comm_radius", "path_loss_exponent", "wall_loss", "link_margin")
    ]
    found[2] += fitted_values()["thickness_loss"] / 2  # every wall of this map is 1 m thick
    assert found == pytest.approx([9, 2.5, 6, 2.4], rel=0.2)
    assert status == 0 and "on held-out anchors" in out and Path("fit.png").stat().st_size
    assert netsynth("plan map.yaml --params radio.yaml --work 0.1 -o plan.json").status == 0
    plan = load_plan("plan.json")
    assert plan.spec.radio == "path_loss"
    assert (
        min(link.margin for link in verify(load_map("map.yaml"), plan).links)
        >= fitted_values()["link_margin"] - 1e-3
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: (
            text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252")
        ),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: f"Survey; east wing,,,,,\n\n{text}".encode(),
        lambda text: f"sep=,\n{text},,,,,\n".replace("rssi", "RSSI (dBm)").encode("utf-8-sig"),
        lambda text: text.replace("\n", ',"a, note"\r').encode(),
    ],
)
def test_a_survey_opens_as_spreadsheets_save_it(netsynth, saved):
    results = []
    for data in (survey().encode(), saved(survey())):
        Path("links.csv").write_bytes(data)
        results.append((netsynth(COMMAND).status, fitted_values()))
    assert results[0] == results[1]


def test_a_small_survey_is_flagged_and_replaces_no_file(netsynth):
    Path("radio.yaml").write_text("comm_radius: 9")
    Path("links.csv").write_text(survey(anchors=1, links=12), encoding="utf-8")
    status, out, _ = netsynth(COMMAND)
    assert status == 1 and "TOO THIN TO TRUST: it has 1 anchor" in out
    assert Path("radio.yaml").read_text() == "comm_radius: 9" and "did not write" in out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the file is empty"),
        ("anchor,x1,y1,x2,y2,rssi", "no links"),
        (survey() + "a,1,2,3\n" * 3, "line 122 has 4 cells"),
        (survey() + "a,1,2,3,four,-60\n" * 3, "line 122: y2"),
        (re.sub(r"(?m)-(?=[\d.]+$)", "", survey()), "not dBm"),
        (survey().replace(",1,", ",1000,"), "metres in the map's frame"),
    ],
    ids=range(6),
)
def test_a_bad_survey_is_refused_and_the_old_output_is_kept(netsynth, text, words):
    Path("links.csv").write_text(text, encoding="utf-8")
    Path("radio.yaml").write_text("mine")
    status, _, err = netsynth(COMMAND)
    assert status == 2 and words in err and Path("radio.yaml").read_text() == "mine"
