"""No command replaces placed nodes, a running mission or a map."""

import json
import os
from dataclasses import replace
from pathlib import Path

import pytest
from PIL import Image

from netsynth_ros import InputError, load_plan, save_plan
from netsynth_ros.deployment.store import state_file
from netsynth_ros.sim.demo_files import check_demo_file

QUICK = "-k 1 --work 0.02"
WRITERS = [
    f"plan map.yaml {QUICK} -o",
    f"plan map.yaml {QUICK} -o other.json --csv",
    "repair fresh.json --map map.yaml --work 0.02 -o",
    "verify map.yaml fresh.json --graphml",
    "schedule map.yaml fresh.json --capacity 2 --depot -18 0 --csv",
    f"tradeoff map.yaml {QUICK} --csv",
]


@pytest.fixture
def deployed(netsynth):
    """Write fresh.json, and return the same plan with its nodes deployed."""
    assert netsynth(f"plan map.yaml {QUICK} -o fresh.json").status == 0
    plan = load_plan("fresh.json")
    return replace(plan, nodes=[replace(n, x=n.x + 0.01, state="deployed") for n in plan.nodes])


def assert_refused(netsynth, line, name, cause):
    before = Path(name).read_bytes()
    status, _, err = netsynth(line, name)
    assert status == 2 and cause in err and Path(name).read_bytes() == before


@pytest.mark.parametrize("line", WRITERS)
def test_placed_nodes_are_kept(netsynth, deployed, line):
    save_plan(deployed, "mission.json")
    os.symlink("mission.json", "link.json")
    for name in ("mission.json", "link.json"):
        assert_refused(netsynth, line, name, "placed or claimed node")


def test_so_are_those_of_a_damaged_plan_a_later_one_and_a_journal(netsynth, deployed):
    save_plan(deployed, "mission.json")
    text = Path("mission.json").read_text()
    journal = json.dumps({"format": 2, "reports": [{"goal": "s1", "outcome": "PLACED"}]})
    for contents in (text[:-30], text.replace('"format": 3', '"format": 9'), journal):
        Path("mission.json").write_text(contents)
        assert_refused(netsynth, WRITERS[0], "mission.json", "seems to record placed nodes")


def test_a_running_missions_file_is_kept_even_before_its_first_drop(netsynth, deployed):
    state_file.lock("fresh.json")
    os.symlink("fresh.json", "link.json")
    for line in WRITERS[0], WRITERS[2]:
        for name in ("fresh.json", "link.json"):
            assert_refused(netsynth, line, name, "a running mission uses it")


def test_a_repair_may_replace_the_plan_that_it_carries_on_and_its_own_exports(netsynth, deployed):
    save_plan(deployed, "mission.json")
    line = "repair mission.json --map map.yaml --lost s1 --work 0.02 --datum 48 11 0"
    for output in ("copy.json", "copy.json", "mission.json"):
        assert netsynth(f"{line} --csv --geojson --picture page.html -o", output).status == 0
        assert len(load_plan(output).placed) == len(deployed.nodes)


def test_a_map_is_kept_although_it_is_not_the_commands_own(netsynth):
    Image.open("map.pgm").save("other.png")
    Path("other.yaml").write_text(Path("map.yaml").read_text().replace("map.pgm", "other.png"))
    assert_refused(netsynth, "scenario -o", "other.yaml", "it is a map")
    assert_refused(netsynth, WRITERS[0], "other.yaml", "it is a map")
    assert_refused(netsynth, f"{WRITERS[0]} p.json --picture", "other.png", "image of the map")
    Path("map.yaml").rename("renamed.yaml")
    assert "image of the map renamed.yaml" in netsynth("scenario -o map.yaml").err


def test_a_scenario_replaces_an_earlier_one(netsynth):
    for seed in "12":
        assert netsynth("scenario --size 10 -o site.yaml --seed", seed).status == 0


def test_a_simulation_replaces_only_what_a_simulation_has_left(deployed):
    save_plan(deployed, "plan.json")
    for name in ("plan.json", "map.yaml"):
        with pytest.raises(InputError, match="cannot write"):
            check_demo_file(name)
    Path("demo.gif").touch()
    check_demo_file("plan.json")
    check_demo_file("map.yaml")
    save_plan(replace(deployed, mission={"id": "real"}), "plan.json")
    with pytest.raises(InputError, match="placed or claimed"):
        check_demo_file("plan.json")
