import json
from pathlib import Path

import pytest

from netsynth_ros import Spec, load_plan
from netsynth_ros.cli.arguments import parse_arguments

PLAN = "plan map.yaml -k 1 --work 0.02 -o plan.json"


@pytest.mark.parametrize(
    "words",
    [["-33.9", "-7e1", "-.5"], ["-33.9,", "-70,", "-0.5"], ["-33.9,-70,-0.5"], ["-33.9 -70 -0.5"]],
)
def test_the_datum_takes_numbers_as_people_write_them(words):
    arguments = parse_arguments(["plan", "--datum", *words, "2f.yaml", "-o", "x"])
    assert Spec(datum=arguments.datum).datum == (-33.9, -70, -0.5) and arguments.map == "2f.yaml"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--geojson", "give the datum"),
        ("--kml", "give the datum"),
        ("--datum 139.7 35.7 0", "seem swapped: try 35.7 139.7 0.0"),
        ("--datum 5334000 691000 0", "from -90 to 90 degrees, not 5334000.0\n"),
        ("--datum 48 191 0", "longitude must be from -180 to 180"),
        ("--datum 48 11 -90", "-90 degrees are -1.570796"),
        ("--datum 48 11", "three numbers"),
        ("--datum 48,1 11,5 0", "three numbers"),
        ("--datum 48.1N 11.5E 0", "three numbers"),
        ("--datum 48 nan 0", "three numbers"),
        ("--datum 48 11 0 --kml map.yaml", "one of the input files"),
    ],
)
def test_a_mistake_is_named_before_any_planning(netsynth, flags, cause):
    status, _, err = netsynth(f"{PLAN} {flags}")
    assert status == 2 and cause in err and not Path("plan.json").exists()


@pytest.mark.parametrize(
    ("datum", "doubt"),
    [
        ("-74.0 40.7 0", "swapped, give 40.7 -74.0 0.0"),
        ("77.2 28.6 0", "swapped, give 28.6 77.2 0.0"),
        ("48 11 5", "in degrees, give 0.087266"),
        ("-77.8 166.7 6.2832", ""),
    ],
)
def test_a_doubtful_datum_is_used_with_a_warning(netsynth, datum, doubt):
    status, _, err = netsynth(f"{PLAN} --datum {datum} --geojson")
    assert status == 0 and doubt in err and ("datum" in err) == bool(doubt)
    assert doubt in json.loads(Path("plan.geojson").read_bytes())["description"]


def test_the_datum_is_kept_and_changes_no_node(netsynth):
    netsynth(PLAN)
    nodes = load_plan("plan.json").nodes
    netsynth(f"{PLAN} --datum 48 11 0.5")
    assert load_plan("plan.json").nodes == nodes
    assert netsynth("verify map.yaml plan.json --geojson --kml").status == 0
    assert Path("plan.geojson").exists() and Path("plan.kml").exists()
    repair = "repair plan.json --map map.yaml --work 0.02 -o new.json"
    assert netsynth(f"{repair} --lost s1 --kml").status == 0 and Path("new.kml").exists()
    assert load_plan("new.json").spec.datum == (48, 11, 0.5)
    for text, datum in (("-1 -2 -0.5", (-1, -2, -0.5)), ("none", None)):
        netsynth(f"{repair} --datum {text}")
        assert (load_plan("new.json").spec.datum, load_plan("new.json").nodes) == (datum, nodes)
