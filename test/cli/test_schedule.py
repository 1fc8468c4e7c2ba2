import csv
import json
import re
from pathlib import Path

import pytest
from PIL import Image

PLAN = "plan map.yaml -o plan.json --sensing-radius 3 --work 0.05"
SCHEDULE = "schedule map.yaml plan.json --effort 0.05"


def test_it_prints_and_writes_each_robots_trips(netsynth):
    netsynth(f"{PLAN} --base -18 0")
    status, out, err = netsynth(f"{SCHEDULE} --robots 2 --capacity 3 --speed 0.25")
    assert (status, err) == (0, "")
    rows = list(csv.DictReader(Path("plan.trips.csv").read_text().splitlines()))
    nodes = json.loads(Path("plan.json").read_text())["nodes"]
    assert sorted(row["id"] for row in rows) == sorted(node["id"] for node in nodes)
    assert {row["robot"] for row in rows} == {"robot1", "robot2"}
    assert max(int(row["stop"]) for row in rows) == 3
    seen, end = map(float, re.findall(r"after ([0-9.]+) min", out))
    assert seen < end == pytest.approx(max(float(row["minutes"]) for row in rows), abs=0.06)
    assert sum(map(int, re.findall(r"load (\d) node", out))) == len(nodes)
    assert Image.open("plan.trips.png").width > 1000


def test_a_plan_that_is_not_valid_is_scheduled_but_said_to_be_so(netsynth):
    netsynth(PLAN)
    plan = json.loads(Path("plan.json").read_text())
    Path("plan.json").write_text(json.dumps(plan | {"nodes": plan["nodes"][:2]}))
    status, out, _ = netsynth(f"{SCHEDULE} --capacity 4 --depot -18 0 --picture a.svg")
    assert status == 1 and "NOT VALID" in out and "is ever in sight" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--capacity 4", "no base, so say where the trips start"),
        ("--capacity 4 --depot 50 50", "no robot can get within"),
        ("--capacity 0 --depot -18 0", "capacity must be at least 1"),
        ("--capacity pir:4 --depot -18 0", "node type 'pir'"),
        ("--capacity 4 --speed 50", "speed must be from"),
        ("--capacity 4 --csv plan.json", "one of the input files"),
    ],
)
def test_bad_input_gets_one_line(netsynth, flags, words):
    netsynth(PLAN)
    status, out, err = netsynth(f"{SCHEDULE} {flags}")
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err
