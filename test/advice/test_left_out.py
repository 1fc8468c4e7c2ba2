"""Which free space is left out of the floor, and the cause that the report gives for it."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Plan, verify
from netsynth_ros.model.grid import cell_values_at
from netsynth_ros.site.site import Site, site_of


def report_on(cells, **spec):
    return verify(grid_of(cells), Plan(spec=ideal_spec(**spec)))


@pytest.mark.parametrize("seed", range(10))
def test_the_area_is_what_reach_anywhere_would_add(seed):
    random = np.random.default_rng(seed)
    cells = random.choice([0, 100, -1], (50, 60), p=[0.97, 0.02, 0.01])
    cells[random.integers(50)] = cells[:, random.integers(60)] = 100
    spec = {"clearance": 0.1, "base": random.uniform(0, 2.5, 2) if seed % 2 else None}
    report = report_on(cells, **spec)
    anywhere = report_on(cells, reach="anywhere", **spec)
    assert report.left_out_area > 0 == anywhere.left_out_area
    assert report.floor_area + report.left_out_area == pytest.approx(anywhere.floor_area)


@pytest.mark.parametrize(
    ("door", "code", "width"),
    [([100] * 18, "shut_off", None), ([-1] * 18, "unknown", None)]
    + [([0] * n + [100] * (18 - n), "narrow", n * 0.05) for n in (1, 4, 7, 10)],
)
def test_the_cause_is_what_is_in_the_door(door, code, width):
    cells = three_rooms()
    cells[91:109, 225:227] = np.array(door)[:, None]
    report = report_on(cells)
    (piece,) = report.left_out
    assert (piece.code, piece.x > 11.35, round(piece.area)) == (code, True, 35) and report.warnings
    if width:
        assert piece.passage == pytest.approx((11.3, 4.55 + width / 2, width), abs=0.03)


def test_the_wider_of_two_narrow_passages_is_reported():
    cells = three_rooms(doors=False)
    cells[40:44, 130:132] = cells[150:159, 130:132] = 0
    piece = report_on(cells).left_out[0]
    assert piece.passage == pytest.approx((6.55, 7.725, 0.45), abs=0.03)


def test_laser_spill_is_counted_but_no_cause_for_alarm():
    cells = np.pad(three_rooms(), ((0, 0), (0, 120)), constant_values=-1)
    y, x = np.indices(cells.shape)
    fan = (x >= 318) & (x < 440) & (abs(y - 100) < 3 + (x - 318) / 2)
    report = report_on(np.where(fan, 0, cells))
    assert report.left_out_area > 0.15 * report.floor_area
    assert report.left_out[0].code == "spill" and not report.warnings
    walled = np.where(ndimage.binary_dilation(fan) & (cells < 0), 100, cells)
    assert report_on(np.where(fan, 0, walled)).warnings


def test_reach_inside_takes_every_region_that_does_not_touch_the_edge(draw):
    grid = draw(".......... .#######.. .#..#..#.. .#######.. ..........")
    assert Site(grid, ideal_spec(reach="inside")).floor_cells == 4
    report = verify(draw("...."), Plan(spec=ideal_spec(reach="inside")))
    assert "every free region touches the map's edge" in report.faults[0].message


def test_cropping_the_unknown_border_puts_no_room_on_the_edge():
    cells = np.full((1500, 1500), -1, np.int8)
    cells[700:710, 700:720] = 0
    assert verify(Grid(cells, 1.0), Plan(spec=ideal_spec(reach="inside"))).floor_area == 200


@pytest.mark.parametrize(
    ("nodes", "robots", "x"),
    [
        ([], {}, 3),
        ([13], {}, 13),
        ([3, 13, 14], {}, 13),
        ([11.37], {}, 13),  # against the wall, on its far side
        ([3, 4], {"a": (9, 5)}, 9),
        ([13], {"a": (9, 5), "b": (14, 5)}, 13),
        ([], {"a": (50, 50)}, 3),
    ],
)
def test_with_no_base_the_floor_is_where_the_robots_are_or_else_the_nodes(nodes, robots, x):
    deployed = [Node(id=f"s{n}", x=at, y=5, state="deployed") for n, at in enumerate(nodes)]
    grid = grid_of(three_rooms(doors=False))
    plan = Plan(spec=ideal_spec(), nodes=deployed, robots=robots)
    rooms = grid.to_cells([(3, 5), (9, 5), (13, 5)])
    assert site_of(grid, plan).can_place_at(rooms).tolist() == [x == 3, x == 9, x == 13]
    assert site_of(grid, replace(plan, spec=ideal_spec(base=(9, 5)))).can_place_at(rooms)[1]


def test_a_costmap_is_flagged_until_only_its_obstacles_block():
    distance = ndimage.distance_transform_edt(three_rooms() <= 0)
    costs = np.select([distance == 0, distance <= 5], [100, 99], 98 * np.exp(1 - distance / 5))
    costmap = np.where(three_rooms() < 0, -1, costs.astype(int))
    for threshold in (50, 99):
        report = report_on(costmap, occupied_threshold=threshold)
        assert "set occupied_threshold to 100" in report.warnings[0]
    right = report_on(costmap, occupied_threshold=100)
    assert not right.warnings and right.floor_area == report_on(three_rooms()).floor_area
    probable = np.random.default_rng(0).integers(90, 101, costmap.shape)
    assert not report_on(np.where(three_rooms() > 0, probable, three_rooms())).warnings


@pytest.mark.parametrize("log", ["intel", "freiburg-079", "freiburg-101"])
def test_the_driven_path_is_floor_in_every_map_of_a_real_log(shared, log):
    module = importlib.util.spec_from_file_location("replay", shared / "replay.py")
    replay = importlib.util.module_from_spec(module)
    module.loader.exec_module(replay)
    for cells, origin, poses in replay.replay(shared / "logs" / f"{log}.log.gz"):
        site = Site(Grid(cells, replay.RESOLUTION, origin), ideal_spec(base=poses[0, :2]))
        path = np.linspace(poses[:-1, :2], poses[1:, :2], 20).reshape(-1, 2)
        assert cell_values_at(site.floor, site.grid.to_cells(path), False).mean() >= 0.95
