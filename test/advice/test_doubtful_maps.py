"""Maps on which a valid plan may not be what was meant, and clean ones that resemble them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from mission_bench import MissionBench
from PIL import Image
from sites import first_scan, grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Plan, Spec, load_map, verify
from netsynth_ros.deployment.mission.manager import MissionManager
from netsynth_ros.deployment.protocol import Refusal, ResultCode
from netsynth_ros.deployment.store.reports import record_drop
from netsynth_ros.model.finding import join_findings
from netsynth_ros.views.picture import draw_plan

FIELD = {"speck_area": 0.1, "target_radius": 0.2, "node_radius": 0.1, "tolerance": 0.25}


class Sheet:
    """A map on which to draw boxes, in metres from its middle. The drawing may be turned."""

    def __init__(self, side, fill, resolution, degrees):
        cells = round(side / resolution)
        self.cells, self.resolution = np.full((cells, cells), fill, np.int8), resolution
        y, x = (np.indices(self.cells.shape) + 0.5) * resolution - side / 2
        turned = (x + 1j * y) * np.exp(-1j * np.radians(degrees))
        self.x, self.y = turned.real, turned.imag

    def box(self, x, y, width, height):
        return (abs(self.x - x) < width / 2) & (abs(self.y - y) < height / 2)

    def room(self, x, y, width, height):
        self.cells[self.box(x, y, width + 0.4, height + 0.4)] = 100
        self.cells[self.box(x, y, width, height)] = 0

    def report(self, **spec):
        return verify(Grid(self.cells, self.resolution), Plan(spec=ideal_spec(**self.spec | spec)))


@pytest.fixture(params=[(0.05, 0, FIELD), (0.1, 0, {}), (0.1, 30, FIELD), (0.07, 45, {})])
def sheet(request):
    resolution, degrees, spec = request.param

    def sheet(side, fill):
        made = Sheet(side, fill, resolution, degrees)
        made.spec = spec
        return made

    return sheet


@pytest.mark.parametrize("density", [0.1, 0.3, 0.7])
def test_the_ground_round_a_point_cloud_may_never_have_been_scanned(sheet, density):
    site = sheet(30, 0)
    rock = site.box(0, 0, 20, 8) & ~site.box(2, 0, 20, 3)
    site.cells[rock & (np.random.default_rng(0).random(rock.shape) < density)] = 100
    (warning,) = site.report().warnings
    found = re.match(r"about (\d+)% of the floor may be ground that was never scanned", warning)
    assert 80 <= int(found[1]) <= 94  # The tunnel is 54 m² of a floor of about 800 m².
    assert "--area" in warning
    assert not site.report(area=Mask(site.box(0, 0, 20, 3), site.resolution)).warnings
    site.cells[rock] = 100
    assert not site.report().warnings


def test_the_page_round_a_drawing_with_an_open_door_may_be_the_outside(sheet):
    site = sheet(24, 0)
    site.room(0, 0, 14, 9)
    site.cells[site.box(7, 0, 1, 1.2)] = 0
    (warning,) = site.report().warnings
    assert "may be outside the building" in warning and "--area" in warning
    site.cells[~site.box(0, 0, 14.4, 9.4)] = -1
    assert not site.report().warnings


@pytest.mark.parametrize(
    ("side", "beams", "resolution"),
    [(12, 360, 0.05), (8, 180, 0.05), (30, 360, 0.1), (40, 1000, 0.05)],
)
@pytest.mark.parametrize("spec", [{}, FIELD])
def test_a_first_scan_is_unfinished(side, beams, resolution, spec):
    report = verify(first_scan(side, beams, resolution), Plan(spec=ideal_spec(**spec)))
    assert report.floor_area < 0.6 * side**2
    (warning,) = report.warnings
    assert warning.startswith("the map looks unfinished") and "laser rays" in warning


def test_a_scan_that_fills_its_room_is_finished():
    assert not verify(first_scan(8, 3000, 0.05), Plan(spec=ideal_spec())).notes


def test_unknown_rooms_within_the_walls_are_measured(sheet):
    site = sheet(20, -1)
    site.room(0, 0, 14, 8)
    site.cells[site.box(0, 0, 14, 8) & ~site.box(-5, -2, 2, 2)] = -1
    (warning,) = site.report().warnings
    assert re.search(r"unfinished.* 1[01]\d m² of unknown space within the walls", warning)


def test_the_unknown_core_of_a_building_is_not_unfinished(sheet):
    site = sheet(24, -1)
    site.room(0, 0, 16, 16)
    site.cells[site.box(0, 0, 13.4, 13.4) & ~site.box(6.6, 0, 1, 0.2)] = 100  # with a crack
    site.cells[site.box(0, 0, 13, 13)] = -1
    assert not site.report().warnings


@pytest.mark.parametrize("apart", [1.6, 8])
@pytest.mark.parametrize("side", [15, 20])
def test_no_way_leads_round_the_outside_of_a_building(sheet, apart, side):
    site = sheet(side, -1)
    for sign in (-1, 1):
        site.room(sign * 3.1, 0, 6, 4)
        site.cells[site.box(sign * apart / 2, -2.2, 1, 0.4)] = -1
    (piece,) = site.report().left_out
    assert (piece.code, piece.cause) == ("shut_off", "shut off by a wall")
    site.cells[site.box(0, 1, 0.2, 1)] = -1
    assert site.report().left_out[0].code == "unknown"


def test_no_wall_is_blamed_where_there_is_none(sheet):
    site = sheet(16, -1)
    site.cells[site.box(-4, 0, 4, 4) | site.box(4, 0, 3, 3)] = 0
    assert site.report().left_out[0].cause == "shut off"


@pytest.mark.parametrize("width", [1.2, 2.8, 4.5])
@pytest.mark.parametrize("hall", ["walled", "open"])
def test_no_base_is_advised_inside_a_shelf(sheet, width, hall):
    site = sheet(27 if hall == "walled" else 24, -1 if hall == "walled" else 0)
    if hall == "walled":
        site.room(0, 0, 20, 13)
    for x in (-6.3, 0, 6.3):
        site.room(x, 0, width, 9)
    if width < 3:
        site.cells[site.box(0, 0, width, 0.2)] = 100  # a shelf with two bays
    report = site.report()
    assert report.left_out_area > 15 and not any("--base" in text for text in report.warnings)
    # A box as wide as a room may be one.
    assert bool(report.warnings) == (width > 4)


@pytest.mark.parametrize("inside", ["a wall", "a machine"])
def test_a_base_is_advised_inside_a_building_on_a_framed_page(sheet, inside):
    site = sheet(30, 100)
    site.room(0, 0, 21, 21)
    site.room(0, 0, 12, 8)
    site.cells[site.box(1, 0, 0.2, 8) if inside == "a wall" else site.box(1, 0, 3, 2)] = 100
    warning = site.report().warnings[0]
    base = [float(word) for word in warning.split("--base ")[1].split()]
    assert 35 < site.report(base=base).floor_area < 96


def test_a_base_is_advised_inside_a_lone_hall_on_a_blank_page(sheet):
    site = sheet(30, 0)
    site.room(0, 0, 12, 8)
    assert site.report().warnings[0].endswith("or for all of them with --reach inside")


@pytest.mark.parametrize("outside", [100, -1])
def test_an_inverted_map_names_negate(sheet, outside):
    site = sheet(20, outside)
    site.cells[site.box(0, 0, 14.4, 9.4)] = 0
    site.cells[site.box(0, 0, 14, 9) & ~site.box(1, 0, 0.2, 9)] = 100
    fault = site.report().faults[0]
    assert fault.code == "floor" and re.search("nearly all .* occupied.*negate", fault.message)
    site.cells[site.box(-3, 0, 1.2, 1.2)] = 0  # a pillar, in which a robot fits
    report = site.report()
    assert 0 < report.floor_area < 2 and "negate" in report.warnings[0]


def test_a_mine_is_not_inverted(sheet):
    site = sheet(20, 100)
    site.cells[site.box(0, 0, 16, 1.5)] = 0
    assert not site.report().warnings
    site.cells[:] = -1
    site.cells[site.box(0, 0, 16, 0.2)] = 100
    assert "negate" not in site.report().faults[0].message


def load_painted(tmp_path, rooms, background, scale=1, suffix="png"):
    """Load an image of `three_rooms` with one colour for each room."""
    cells = three_rooms()
    pixels = np.full((*cells.shape, 4), background, np.uint8)
    for colour, columns in zip(rooms, (np.s_[:131], np.s_[131:226], np.s_[226:])):
        pixels[:, columns][cells[:, columns] == 0] = (*colour, 255)
    pixels[cells > 0] = (40, 40, 40, 255)
    image = Image.fromarray(pixels[::-1].repeat(scale, 0).repeat(scale, 1))
    path = tmp_path / f"flat.{suffix}"
    (image if suffix == "png" else image.convert("RGB")).save(path)
    return load_map(path, 0.05 / scale)


WHITE, TEAL, ORANGE, GREEN, NAVY = (
    (255,) * 3,
    (30, 160, 160),
    (220, 90, 30),
    (120, 190, 60),
    (0, 40, 200),
)
CLEAR, GREY, SKY = (0, 0, 0, 0), (205, 205, 205, 255), (60, 140, 230, 255)


@pytest.mark.parametrize(
    ("background", "scale", "suffix"),
    [(CLEAR, 1, "png"), (CLEAR, 3, "png"), (SKY, 1, "bmp"), (GREY, 1, "gif"), (GREY, 2, "jpg")],
)
@pytest.mark.parametrize(
    ("rooms", "area", "meaning"),
    [
        ((TEAL, ORANGE, GREEN), 114, "unknown"),
        ((WHITE, WHITE, ORANGE), 35, "unknown"),
        ((WHITE, NAVY, NAVY), 72, "occupied"),
    ],
)
def test_coloured_rooms_are_named(tmp_path, rooms, area, meaning, background, scale, suffix):
    report = verify(
        load_painted(tmp_path, rooms, background, scale, suffix), Plan(spec=ideal_spec())
    )
    (warning,) = report.warnings
    found = re.match(rf"about (\d+) m² of coloured rooms.* read as {meaning}", warning)
    assert int(found[1]) == pytest.approx(area, rel=0.12)
    assert report.notes.count(warning) == 1


def test_the_threshold_that_is_advised_for_coloured_rooms_reads_them(tmp_path):
    (doubt,) = load_painted(tmp_path, (TEAL, ORANGE, GREEN), CLEAR).doubts
    threshold = re.search(r"free_thresh to (\S+)", doubt)[1]
    (tmp_path / "flat.yaml").write_text(
        "image: flat.png\nresolution: 0.05\norigin: [0, 0, 0]\n"
        f"occupied_thresh: 0.65\nfree_thresh: {threshold}\n"
    )
    grid = load_map(tmp_path / "flat.yaml")
    assert grid == grid_of(three_rooms()) and not grid.doubts


def test_pale_rooms_and_dark_furniture_need_no_warning(tmp_path):
    assert not load_painted(tmp_path, (WHITE, (255, 255, 180), NAVY), SKY).warnings


def test_a_warning_stands_at_the_verdict_in_the_summary_and_in_the_picture():
    grid, plan = first_scan(12, 360, 0.05), Plan(spec=ideal_spec())
    report = verify(grid, plan)
    verdict, warning, *rest = report.summary().splitlines()
    assert verdict.endswith("; BUT see 1 warning") and warning == f"warning: {report.warnings[0]}"
    assert "unfinished" not in "".join(rest)
    figure = draw_plan(grid, plan, report)
    title, _, *lines = figure.texts
    assert title.get_text().endswith("BUT see 1 warning")
    assert " ".join(line.get_text() for line in lines) == warning
    figure.draw_without_rendering()
    for box in (line.get_window_extent() for line in lines):
        assert box.x1 < figure.bbox.x1 and box.y0 > figure.axes[0].bbox.y1


@pytest.mark.parametrize("hold_back", [True, False])
def test_a_mission_warns_of_an_unfinished_map_only_once_it_has_stopped_growing(hold_back):
    bench = MissionBench(first_scan(8, 180, 0.05), ideal_spec(reach=None))
    bench.settings["hold_back"] = hold_back
    manager = MissionManager({}, print)
    manager.mission = bench.mission
    bench.settle()
    assert {finding.level for finding in manager.health()} == {"ok"}
    status = join_findings(manager.health())
    assert "unfinished" not in status and ("held back" in status) == hold_back
    bench.tick(21)
    level, words = manager.health()[-1]
    assert level == "warning" and "the map looks unfinished" in words


def test_real_maps_are_not_in_doubt(shared):
    names = "maps/intel/* maps/willow/* maps/boston/* maps/f1tenth_*/* radio/*/*"
    paths = [path for name in names.split() for path in shared.glob(f"{name}.yaml")]
    assert len(paths) == 9
    for path in paths:
        report = verify(load_map(path), Plan(spec=Spec()))
        assert report.faults == report.node_faults and not report.warnings, path


def drawing_with_an_open_door():
    site = Sheet(24, 0, 0.1, 0)
    site.room(0, 0, 12, 8)
    site.cells[site.box(6, 0, 1, 1)] = 0
    return Grid(site.cells, 0.1)


def rooms_behind_a_narrow_door():
    cells = three_rooms()
    cells[91:105, 225:227] = 100
    return grid_of(cells)


@pytest.mark.parametrize(
    ("grid", "code"),
    [
        (drawing_with_an_open_door(), "floor"),
        (rooms_behind_a_narrow_door(), "left_out"),
        (first_scan(12, 360, 0.05), "left_out"),
        (replace(grid_of(three_rooms()), doubts=("some rooms are coloured",)), "left_out"),
    ],
)
def test_each_doubt_is_a_fault_until_reach_is_chosen_and_then_a_warning(grid, code):
    assumed, chosen = (verify(grid, Plan(spec=Spec(reach=reach))) for reach in (None, "base"))
    (fault,) = set(assumed.faults) - set(chosen.faults)
    (warning,) = chosen.warnings
    assert fault.code == code and fault.message.startswith(warning) and not assumed.warnings


def test_no_robot_is_sent_to_cover_the_outside():
    bench = MissionBench(drawing_with_an_open_door(), Spec(k=1))
    assert bench.settle().planned and bench.mission.status == "short"
    with pytest.raises(Refusal, match=r"no goal is handed out: .* outside the building"):
        bench.claim("a", (12, 12))
    bench.store.set_spec(Spec(k=1, reach="base"))
    bench.settle()
    assert bench.claim("a", (12, 12))


def test_a_mission_that_leaves_rooms_out_ends_and_is_not_valid():
    bench = MissionBench(rooms_behind_a_narrow_door(), Spec(k=1, base=(2, 2)))
    for goal in bench.settle().goals:
        record_drop(bench.store, "a", goal.id, goal.x, goal.y, 0)
    assert not bench.settle().goals and bench.mission.status == "short"
    with pytest.raises(Refusal, match="a part of the site is left out") as refusal:
        bench.claim("a", (2, 2))
    assert refusal.value.code == ResultCode.COMPLETE
