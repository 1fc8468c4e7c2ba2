"""Maps and masks on which a plan could be called valid for the wrong floor."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sites import grid_of, three_rooms

from netsynth_ros import load_map, save_map

YAML = (
    "image: {}\nresolution: 0.05\norigin: [{}, 0]\nnegate: 0\n"
    "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
)
FLOOR = 100  # m² of the three rooms in which a target fits


def greys(cells):
    return np.select([cells == 0, cells > 0], [254, 0], 205).astype(np.uint8)


def write_map(name, pixels, origin="0, 0"):
    """Write an image, given with its bottom row first, and a map YAML file for it."""
    Image.fromarray(np.asarray(pixels, np.uint8)[::-1]).save(name)
    Path(name).with_suffix(".yaml").write_text(YAML.format(name, origin))


@pytest.fixture
def plan(netsynth):
    """Return a function that runs `plan` with more arguments, and gives its output and report."""
    write_map("site.pgm", greys(three_rooms()))

    def plan(words):
        status, out, err = netsynth("plan --work 0.03 -o plan.json", *shlex.split(words))
        assert status in (0, 1), err
        return out, json.loads(Path("plan.json").read_text())["report"]

    return plan


@pytest.mark.parametrize("holes", ["one in each door", "one in a hundred"])
def test_specks_of_unknown_cells_cost_no_floor(plan, holes):
    cells = three_rooms()
    if holes == "one in each door":
        cells[100, [130, 225]] = -1
    else:
        cells[(cells == 0) & (np.random.default_rng(0).random(cells.shape) < 0.01)] = -1
    write_map("holes.pgm", greys(cells))
    assert plan("holes.yaml")[1]["floor_area"] == pytest.approx(FLOOR, abs=1)
    out, report = plan("holes.yaml --speck-area 0")
    assert report["floor_area"] < 45 and out.startswith("NOT VALID")
    assert report["left_out"][0]["code"] == "unknown"


def test_a_partial_slam_map_keeps_its_whole_corridor_as_floor(plan, shared):
    _, report = plan(f"{shared}/maps/intel/early.yaml --base 0.6 0 --target-radius 0")
    assert report["floor_area"] == pytest.approx(160, abs=5) and report["valid"]


def test_a_light_grey_room_is_named_with_a_threshold_that_brings_it_in(plan):
    cells, random = three_rooms(), np.random.default_rng(0)
    pixels = np.where(cells == 0, random.integers(215, 255, cells.shape), 128 * (cells < 0))
    pixels[22:178, 229:318] = random.integers(170, 204, (156, 89))
    write_map("grey.pgm", pixels)
    out, report = plan("grey.yaml")
    assert report["floor_area"] < 80 and not report["valid"]
    assert re.search(
        r"light grey room of about 3\d m² at \(13\.\d+, [45]\..*free_thresh 0.196", out
    )
    advice = re.search(r"set free_thresh to (\S*)", out)[1]
    Path("grey.yaml").write_text(Path("grey.yaml").read_text().replace("0.196", advice))
    out, report = plan("grey.yaml")
    assert report["floor_area"] > FLOOR - 1 and "light grey" not in out and report["valid"]


def test_rooms_behind_a_narrow_door_are_reported_with_its_position_and_width(plan):
    out, report = plan("site.yaml --clearance 0.5")
    assert out.startswith("NOT VALID") and re.search(r"short: 6\d m² of \d+ m² are left out", out)
    assert [fault["code"] for fault in report["faults"]] == ["left_out"]
    assert "is 0.90 m wide, too narrow for a clearance of 0.5 m" in out
    (rooms,) = report["left_out"]
    assert rooms["x"] > 6.6 and rooms["passage"] == pytest.approx([6.55, 5.0, 0.9], abs=0.06)


def test_reach_or_an_area_says_what_is_meant_and_the_plan_keeps_that(plan, netsynth):
    west = np.full((200, 340), 254)
    west[:, :130] = 0
    write_map("west.pgm", west)
    write_map("all.pgm", np.zeros((200, 340)))
    for flags, is_valid in (
        ("", False),
        ("--reach base", True),
        ("--reach anywhere", True),
        ("--area west.yaml", True),
        ("--area all.yaml", False),
    ):
        assert plan(f"site.yaml --clearance 0.5 {flags}")[1]["valid"] == is_valid
        assert netsynth("verify site.yaml plan.json").status == (0 if is_valid else 1)
        assert netsynth("verify site.yaml plan.json --reach base").status == 0 or "any" in flags


def test_the_flags_suggested_for_a_drawing_on_a_white_page_work(plan):
    write_map("cad.png", np.pad(np.where(three_rooms() > 0, 0, 255), 40, constant_values=255))
    out, report = plan("cad.yaml")
    assert [fault["code"] for fault in report["faults"]][:1] == ["floor"]
    flags = re.findall(r"--base \S+ [\d.]+|--reach inside", out)
    assert len(flags) == 2
    for flag in flags:
        out, report = plan(f"cad.yaml {flag}")
        assert report["floor_area"] == pytest.approx(FLOOR, abs=1) and report["valid"]
        assert "BUT" not in out and not report["warnings"] and "the outside" in out


@pytest.mark.parametrize("flag", ["keepout", "area"])
@pytest.mark.parametrize(
    ("mark", "background", "origin", "cause"),
    [
        ([128], [255], "0, 0", "marks no cell; its strongest shade, grey 128, is an occupancy of"),
        ([0, 250], [0, 0], "0, 0", "marks no cell; its dark pixels have some transparency"),
        ([0], [255], "-50, -50", "misses the map: it marks (-45.00, -47.00) to (-37.50, -43.00)"),
    ],
)
def test_a_mask_that_marks_nothing_gets_a_warning_with_the_cause(
    plan, flag, mark, background, origin, cause
):
    pixels = np.full((200, 340, len(background)), background)
    pixels[60:140, 100:250] = mark
    write_map("mask.png", pixels.squeeze(), origin)
    assert f"warning: the {flag} mask: it {cause}" in plan(f"site.yaml --{flag} mask.yaml")[0]


def test_goals_behind_a_keepout_wall_are_counted(plan):
    pixels = np.full((200, 340), 254)
    pixels[:, 128:134] = 0
    write_map("barrier.pgm", pixels)
    out, _ = plan("site.yaml --keepout barrier.yaml --base 3 5")
    goals = json.loads(Path("plan.json").read_text())["nodes"]
    behind = [goal["id"] for goal in goals if goal["x"] > 6.5]
    assert f"filter does: {len(behind)} of {len(goals)} goals ({behind[0]}, " in out
    pixels[:, 128:134] = 254  # replace the barrier with a patch that blocks no way
    pixels[40:60, 40:60] = 0
    write_map("barrier.pgm", pixels)
    assert not plan("site.yaml --keepout barrier.yaml --base 3 5")[1]["warnings"]


@pytest.mark.parametrize("flags", ["", "--resolution 0.05"])
def test_an_image_is_planned_in_the_frame_of_the_yaml_file_beside_it(plan, netsynth, flags):
    write_map("off.pgm", greys(three_rooms()), "-90, -50")
    assert plan(f"off.pgm {flags}")[1]["valid"]
    assert netsynth("verify off.yaml plan.json").status == 0
    assert "one of the input files" in netsynth("plan off.pgm -o off.yaml").err


def test_an_image_whose_frame_is_in_doubt_is_refused(plan, netsynth):
    def refusal(line):
        status, _, err = netsynth(f"plan {line} -o plan.json")
        assert status == 2
        return err

    assert "its resolution is 0.05, not 0.1" in refusal("site.pgm --resolution 0.1")
    Image.open("site.pgm").save("site.png")
    assert "site.yaml beside it describes site.pgm" in refusal("site.png --resolution 0.05")
    Path("copy.yml").write_text(YAML.format("site.pgm", "0, 0"), encoding="utf-16")
    assert plan("site.pgm")[1]["valid"]
    Path("copy.yml").write_text(YAML.format("site.pgm", "3, 0"), encoding="utf-16")
    assert "copy.yml and site.yaml describe this image differently" in refusal("site.pgm")
    Path("copy.yml").unlink()
    Path("site.yaml").write_text(YAML.format("site.pgm", "here"))
    assert "site.yaml: origin must be" in refusal("site.pgm --resolution 0.05")


@pytest.mark.parametrize("page", [216, 230])
def test_a_grey_page_round_white_rooms_is_not_floor(plan, page):
    cells = three_rooms()
    cells[80:120, 318:320] = 0  # a door that opens on to the page
    write_map("page.png", np.select([cells == 0, cells > 0], [255, 0], page))
    out, report = plan("page.yaml")
    assert report["floor_area"] == pytest.approx(FLOOR, abs=1) and report["valid"]
    assert f"grey {page}, is read as unknown" in out


def test_grey_paper_stays_free_if_the_rooms_are_no_lighter(netsynth):
    pixels = np.where(three_rooms() > 0, 0, 230)
    pixels[2:16, 100:200] = 255  # a label
    write_map("paper.png", pixels)
    assert np.array_equal(load_map("paper.yaml").cells == 0, pixels > 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--radio disk --wall-loss 9", "wall_loss has no effect"),
        ("--budget 4 --coverage 0.5", "coverage has no effect"),
        ("--occupied-threshold 70", "occupied_threshold has no effect"),
        ("--fov 90 --node-types [{name:\ta,fov:\t60}]", "fov has no effect"),
        ("--time-limit 3", "--time-limit has no effect"),
    ],
)
def test_a_setting_with_no_effect_is_reported_once(netsynth, flags, message):
    _, out, err = netsynth("plan map.yaml --work 0.02 -o plan.json", *flags.split(" "))
    assert message in out + err and (out + err).count("no effect") == 1


def test_wall_mounts_see_from_the_free_side_and_a_buried_node_is_named(netsynth):
    cells = np.full((164, 204), 100, np.int8)
    cells[22:142, 22:182] = 0
    save_map(grid_of(cells), "one.yaml")
    places = [(1.08, 1.08), (9.12, 1.08), (9.12, 7.12), (1.08, 7.12), (5, 0.7)]
    nodes = [
        {"id": f"a{n}", "x": x, "y": y, "state": "deployed"} for n, (x, y) in enumerate(places)
    ]
    Path("wall.json").write_text(json.dumps({"spec": {"sensing_radius": 15}, "nodes": nodes}))
    status, out, _ = netsynth("verify one.yaml wall.json")
    assert status == 0 and "covered 100.00% of 48 m², redundancy 1.33" in out
    assert "seeing nothing: a4; a4 is at (5.00, 0.70), deep in a wall" in out


@pytest.mark.parametrize(
    "line", ["verify map.yaml p.json", "repair p.json --map map.yaml -o n.json"]
)
def test_the_types_of_a_plans_nodes_may_come_from_a_flag(netsynth, line):
    nodes = [{"id": f"s{n}", "x": x, "y": -0.5, "type": "dome"} for n, x in enumerate((-16, -8))]
    Path("p.json").write_text(json.dumps({"spec": {"k": 1}, "nodes": nodes}))
    Path("types.yaml").write_text("- {name: dome, sensing_radius: 6.5}")
    assert "give the node_types" in netsynth(line).err
    assert netsynth(f"{line} --node-types types.yaml").status == 0


def test_the_summary_formats_a_single_node_and_a_small_area(plan):
    write_map("pocket.pgm", np.pad(np.full((11, 11), 254), 15, constant_values=205))
    out, _ = plan("pocket.yaml -k 1 --preset ideal")
    assert "1 node (1 sensor, 0 relays)" in out and "of 0.24 m²" in out


@pytest.mark.parametrize("through_yaml", [False, True])
@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"%PDF-1.4\n%\xe2", "a PDF; export it as a PNG"),
        (b"\x16" + bytes(7) + b"serialization::archive\xff", "pose graph; load it there"),
        ((0x7B1D1F7B5BF501DB).to_bytes(8, "little"), "cartographer_pbstream_to_ros_map"),
        (b'<?xml version="1.0"?>\n<svg>', "an SVG drawing"),
        (b"  0\r\nSECTION\r\n", "a CAD drawing"),
        (b"# .PCD v0.7\n", "a point cloud"),
    ],
)
def test_an_unsupported_format_is_refused_with_advice(netsynth, start, advice, through_yaml):
    Path("thing").write_bytes(start)
    Path("thing.yaml").write_text(YAML.format("thing", "0, 0"))
    path = "thing.yaml" if through_yaml else "thing"
    status, _, err = netsynth(f"plan {path} -o plan.json")
    assert status == 2 and advice in err


def test_a_jpeg_loads_with_a_note_and_its_noise_frees_no_unknown_cell(plan):
    write_map("j.jpg", greys(three_rooms()))
    out, report = plan("j.yaml")
    assert "JPEG, whose noise" in out and report["floor_area"] == pytest.approx(FLOOR, abs=2)
    assert not (load_map("j.yaml").cells[:15] == 0).any()


def test_a_transparent_background_is_reported(plan):
    write_map("lines.png", np.dstack([np.zeros((200, 340)), 255 * (three_rooms() > 0)]))
    out, _ = plan("lines.yaml")
    assert "no free cell" in out and "97% of the image is transparent" in out
