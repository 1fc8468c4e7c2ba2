import csv
import json
from dataclasses import replace
from pathlib import Path

import checker
import pytest

from netsynth_ros import Options, Spec, load_map, load_plan, load_preset, verify
from netsynth_ros.cli.arguments import parse_arguments
from netsynth_ros.files.plan_file import plan_to_json
from netsynth_ros.model.settings import settings_of
from netsynth_ros.sim.paper_sites import generate_site

PLAN = "plan map.yaml --work 0.05 -o plan.json"


def file_contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_plan_then_verify(netsynth):
    status, out, _ = netsynth(f"{PLAN} -k 2 --base -1.5e1 -0.5 --csv --graphml g.xml --picture")
    assert status == 0 and out.startswith("valid: ") and "saved" in out
    assert load_plan("plan.json").spec == Spec(k=2, base=(-15, -0.5))
    assert {"plan.csv", "g.xml", "plan.png"} <= {path.name for path in file_contents()}
    assert netsynth("verify map.yaml plan.json").status == 0
    status, out, _ = netsynth("verify map.yaml plan.json -k 9")
    assert status == 1 and "short: " in out


@pytest.mark.parametrize("base", ["-15 0", "99 99"])
def test_ids_count_from_1_in_the_nodes_and_the_report(netsynth, base):
    netsynth(f"{PLAN} --comm-radius 2 --base {base}")
    stored, plan = json.loads(Path("plan.json").read_text()), load_plan("plan.json")
    assert [int(node.id[1:]) for node in plan.nodes] == list(range(1, plan.next_id))
    fresh = json.loads(plan_to_json(replace(plan, report=verify(load_map("map.yaml"), plan))))
    assert stored["links"] == fresh["links"]
    for key in ("faults", "hops", "critical_nodes"):
        assert stored["report"][key] == fresh["report"][key]


def test_a_brute_force_check_accepts_the_plan_file(netsynth):
    netsynth(PLAN)
    plan = json.loads(Path("plan.json").read_text())
    assert checker.check(load_map("map.yaml"), plan["nodes"], plan["spec"])[1] == []


def test_a_spec_that_cannot_be_met_exits_1_with_the_best_plan(netsynth):
    status, out, _ = netsynth(f"{PLAN} --base 100 100")
    assert status == 1 and "NOT VALID" in out and "(100.00, 100.00)" in out
    assert load_plan("plan.json").nodes


def test_repair_in_place_under_a_changed_spec(netsynth):
    netsynth(f"{PLAN} -k 1 --base -15 0")
    lost = load_plan("plan.json").nodes[0].id
    line = f"repair plan.json --map map.yaml --work 0.1 --lost {lost} -k 2 --base none -o plan.json"
    status, out, _ = netsynth(line)
    plan = load_plan("plan.json")
    assert status == 0 and f"lost {lost}; added" in out
    assert plan.spec == Spec(k=2) and lost not in [node.id for node in plan.live]


def test_flags_override_a_parameter_file(netsynth):
    values = "{k: 1, sensing_radius: 5, state_file: a.json, colour: red}"
    Path("p.yaml").write_text(f"/**:\n  ros__parameters: {values}")
    status, _, err = netsynth(f"{PLAN} --params p.yaml --sensing-radius 7")
    assert status == 0 and load_plan("plan.json").spec == Spec(k=1, sensing_radius=7)
    assert "unknown parameters: colour\n" in err


def test_plan_accepts_a_bare_image_with_a_resolution(netsynth):
    Path("map.yaml").unlink()
    assert "needs --resolution" in netsynth("plan map.pgm -o plan.json").err
    assert netsynth("plan map.pgm --resolution 0.5 --work 0.05 -o plan.json").status == 0
    assert all(0 < node.x < 8 for node in load_plan("plan.json").nodes)


@pytest.mark.parametrize(
    "words", [["-1e1", "-.5"], ["-10,-0.5"], ["-10,", "-5E-1"], ["-10 -0.5"], ["[-10, -0.5]"]]
)
def test_base_takes_numbers_as_people_write_them(words):
    arguments = parse_arguments(["plan", "--base", *words, "map.yaml", "-o", "x"])
    assert Spec(base=arguments.base).base == (-10, -0.5) and arguments.map == "map.yaml"


def test_every_setting_is_a_flag():
    for setting in (*settings_of(Spec), *settings_of(Options)):
        flag = "--" + setting.name.replace("_", "-")
        assert getattr(parse_arguments([*PLAN.split(), flag, "-7"]), setting.name) == "-7"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required: COMMAND"),
        ("plna", "did you mean 'plan'"),
        ("plan map.yaml", "required: -o"),
        (f"{PLAN} --sensing_radius 3", "did you mean '--sensing-radius'"),
        (f"{PLAN} extra", "unexpected argument 'extra'"),
        (f"{PLAN} -k 0", "k must be from 1"),
        (f"{PLAN} --time-limit nan", "time_limit must be a finite"),
        (f"{PLAN} --base 1", "base must be two numbers"),
        (f"{PLAN} --sensing-radius 0.2", "cannot cover one cell"),
        (f"{PLAN} --method milp --fov 90", "cannot express fov"),
        (f"{PLAN} --keepout nothing.yaml", "keepout: cannot read nothing.yaml"),
        (f"{PLAN} --picture plan.txt", "must end in .png"),
        (f"{PLAN} --csv plan.json", "two outputs"),
        (f"{PLAN} --csv no/plan.csv", "there is no folder"),
        ("plan nothing.yaml -o plan.json", "cannot read nothing.yaml"),
        ("plan map.pgm --resolution 2 -o plan.json", "its resolution is 1"),
        ("plan map.yaml -o ./map.yaml", "one of the input files"),
        ("plan map.yaml -o map.pgm", "one of the input files"),
        ("plan map.yaml -o .", "it is a folder"),
        ("verify map.yaml map.yaml", "not valid JSON"),
        ("verify map.yaml plan.json --csv plan.json", "one of the input files"),
        ("repair plan.json --map map.yaml --lost s9 -o plan.json", "s9"),
        ("scenario --size 20 --extent 0.5 --gamma 0 -o s.yaml", "cannot have dispersion 0"),
        ("scenario -o s.png", "must end in .yaml"),
        ("demo --robots 0 -o out", "robots must be from 1"),
        ("demo --map map.yaml -o .", "one of the input files"),
        ("demo -o map.yaml", "not a folder"),
        ("demo -o map.yaml/out", "there is no folder"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(netsynth, line, cause):
    Path("plan.json").write_text('{"spec": {}, "nodes": []}')
    before = file_contents()
    status, out, err = netsynth(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert file_contents() == before


def test_terminal_escape_sequences_in_an_id_are_escaped(netsynth):
    nodes = [{"id": "\x1b[2J", "x": 0, "y": 99}]
    Path("plan.json").write_text(json.dumps({"spec": {}, "nodes": nodes}))
    out = netsynth("verify map.yaml plan.json").out
    assert r"\x1b[2J" in out and "\x1b" not in out


def test_scenario_writes_the_generated_site(netsynth):
    out = netsynth("scenario --size 20 --extent 0.25 --dispersion 5 --seed 3 -o s.yaml").out
    assert "extent 0.250, dispersion 5.00" in out and load_map("s.yaml") == generate_site(
        20, 0.25, 5, 3
    )


@pytest.mark.parametrize(
    ("flag", "targets"), [("--coverage 0.75", [0.25, 0.5, 0.7, 0.75]), ("--budget 5", [3, 4, 5])]
)
def test_tradeoff_meets_each_target_and_writes_its_table_and_chart(netsynth, flag, targets):
    status, out, _ = netsynth(f"tradeoff map.yaml {flag} --work 0.2 -o t.png --csv t.csv")
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert status == 0 and [float(row["target"]) for row in rows] == targets
    for row, target, line in zip(rows, targets, out.splitlines()[1:]):
        assert float(row["covered"]) >= target if target < 1 else int(row["nodes"]) <= target
        assert f"{float(row['covered']):.2%}" in line
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


def test_tradeoff_spends_each_budget_on_a_whole_building(netsynth):
    Path("house.yaml").write_text(
        "storeys:\n- {name: a, map: map.yaml, elevation: 0}\n"
        "- {name: b, map: map.yaml, elevation: 3}\n"
        "connections: [{name: lift, stops: {a: [-17, 0], b: [-17, 0]}}]"
    )
    flags = "-k 1 --base -17 0 --base-storey a --work 0.2 --budget 8 --csv t.csv"
    assert netsynth(f"tradeoff house.yaml {flags}").status == 0
    few, *_, many = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert int(few["nodes"]) < int(many["nodes"]) <= 8 and float(many["covered"]) > 0.9


def test_a_preset_is_stored_as_values_and_flags_and_files_override_it(netsynth):
    Path("mine.yaml").write_text("preset: field\nnode_radius: 0.15\n")
    flags = "-k 1 --work 0.05 --target-radius 0.3 -o plan.json"
    for how, radius in (("--preset field", 0.1), ("--params mine.yaml", 0.15)):
        assert netsynth(f"plan map.yaml {how} {flags}").status == 0
        spec = load_plan("plan.json").spec
        assert (spec.tolerance, spec.node_radius, spec.target_radius) == (0.25, radius, 0.3)
    assert "preset" not in Path("plan.json").read_text()
    wrong = netsynth(f"plan map.yaml --preset feild {flags}")
    assert wrong.status == 2 and "did you mean 'field'" in wrong.err


@pytest.mark.parametrize("method", ["milp", "paper"])
def test_the_papers_methods_plan_by_the_papers_rules(netsynth, method):
    assert netsynth(f"plan map.yaml --method {method} -k 1 --work 0.2 -o plan.json").status == 0
    assert load_plan("plan.json").spec == load_preset("ideal", k=1)
    refused = netsynth(f"plan map.yaml --method {method} --preset field -o plan.json")
    assert refused.status == 2 and "or the preset ideal" in refused.err
