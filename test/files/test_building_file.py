import csv
import json

import numpy as np
import pytest

from netsynth_ros import Grid, InputError, load_building, save_map
from netsynth_ros.cli import main

TEXT = """
storeys:
  - {name: 01, map: hall.yaml, elevation: 3.5, pose: [1, 0, 0]}
  - {name: 1, map: hall.yaml, elevation: 0}
connections:
  - {name: no, stops: {1: [3, 2], 01: [2, 2]}, seconds: 45, open: false}
"""


@pytest.fixture
def write(tmp_path):
    cells = np.zeros((8, 24), np.int8)
    cells[:2, :2], cells[4:, -6:] = 100, -1
    save_map(Grid(cells, 0.5), tmp_path / "hall.yaml")

    def write(old="", new=""):
        assert old in TEXT
        (path := tmp_path / "building.yaml").write_text(TEXT.replace(old, new, 1))
        return path

    return write


def test_names_are_text_and_storeys_are_sorted(write):
    building = load_building(write())
    (lift,) = building.connections
    assert building.names == ["1", "01"] and (lift.name, lift.seconds, lift.open) == (
        "no",
        45,
        False,
    )
    assert [building.position(stop).tolist() for stop in lift.stops] == [[3, 2, 0], [3, 2, 3.5]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "[3, 2]",
            "[0.5, 0.5]",
            r"connection 'no': its stop at \(0.50, 0.50\) on 1 is inside a wall",
        ),
        ("[3, 2]", "[11, 3.5]", "in unknown space"),
        ("[3, 2]", "[-3, 2]", "off the map"),
        ("[3, 2]", "[3]", "the stop on 1 must be two numbers"),
        ("01: [2", "001: [2", "unknown storey '001'"),
        ("01: [2", "1: [2", "'1' is given twice"),
        (", 01: [2, 2]", "", "two or more storeys"),
        ("name: 01", "name: 1", "two storeys are named '1'"),
        ("3.5", "0.0", "storeys 01 and 1 are at one height"),
        ("elevation: 0", "elevaton: 0", "storey '1': unknown key 'elevaton'"),
        ("hall.yaml", "gone.yaml", "storey '01': .*gone.yaml"),
        ("map: hall.yaml, ", "", "needs a map"),
        ("[1, 0, 0]", "[9, 0, 0]", "8.0 m apart in the building's frame"),
        ("[1, 0, 0]", "[1, 0]", r"pose must be \[x, y, yaw\]"),
        ("45", "-1", "seconds must be from 0"),
        ("false", "ajar", "open must be true or false"),
        ("storeys", "floors", "unknown key 'floors'"),
    ],
)
def test_a_bad_building_gets_one_clear_message(write, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_building(write(old, new))


def test_the_commands_take_a_building(write, tmp_path, capsys):
    building, plan = str(write()), str(tmp_path / "plan.json")
    spec = ["-k", "1", "--base", "2", "2", "--base-storey", "01", "--work", "0.02"]
    assert main(["plan", building, *spec, "-o", plan, "--csv", "--graphml", "--picture"]) == 0
    nodes = json.loads((tmp_path / "plan.json").read_text())["nodes"]
    rows = list(csv.DictReader((tmp_path / "plan.csv").open()))
    assert [row["storey"] for row in rows] == [node["storey"] for node in nodes]
    assert {row["storey"] for row in rows} == {"1", "01"}
    assert ">01<" in (tmp_path / "plan.graphml").read_text()
    assert main(["verify", building, plan]) == 0
    assert (
        main(["repair", plan, "--map", building, "--lost", "s1", "-o", plan, "--work", "0.02"]) == 0
    )
    assert main(["schedule", building, plan, "--capacity", "8", "--effort", "0.01"]) == 0
    trips = list(csv.DictReader((tmp_path / "plan.trips.csv").open()))
    assert min(float(row["minutes"]) for row in trips if row["storey"] == "1") > 45 / 60
    capsys.readouterr()
    assert main(["verify", str(tmp_path / "hall.yaml"), plan]) == 2
    assert "give the building's file" in capsys.readouterr().err
    assert main(["plan", building, *spec, "-o", str(tmp_path / "hall.pgm")]) == 2
    assert "one of the input files" in capsys.readouterr().err
