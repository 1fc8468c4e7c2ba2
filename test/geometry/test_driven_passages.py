"""Rooms behind a gap that the map shows too narrow or unknown, but that a robot has driven."""

from dataclasses import replace

import numpy as np
import pytest
from mission_bench import MissionBench
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import InputError, Options, Plan, Track, load_tracks, synthesize, verify
from netsynth_ros.deployment.protocol import ClaimRequest, Outcome, PlacementReport
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json

SPEC = ideal_spec(k=1, base=(3, 5), node_radius=0.1)
THROUGH_FIRST_DOOR = Track(((4, 4), (6, 5), (7.5, 5), (9, 6)))
ONE_ROOM, TWO_ROOMS = (pytest.approx(area, abs=1) for area in (42, 78))


def rooms(door):
    """Three rooms, of which the last has no door. The first door is at (6.55, 5)."""
    cells = three_rooms(doors=False)
    if door == "narrow":
        cells[97:103, 130:132] = 0
    elif door == "unknown":
        cells[91:109, 130:132] = -1
    return grid_of(cells)


def floor_area(grid, **fields):
    return verify(grid, Plan(spec=SPEC, **fields)).floor_area


@pytest.mark.parametrize("door", ["narrow", "unknown"])
def test_a_track_through_a_gap_adds_the_room_behind_it(door):
    assert floor_area(rooms(door)) == ONE_ROOM
    around = Plan(spec=SPEC, driven=[THROUGH_FIRST_DOOR])
    plan = synthesize(rooms(door), options=Options(work=0.05), around=around)
    assert plan.valid and plan.report.floor_area == TWO_ROOMS
    assert plan_from_json(plan_to_json(plan)).driven == plan.driven


def test_a_track_opens_no_wall_no_jump_and_no_place_where_a_robot_has_failed():
    assert floor_area(rooms("shut"), driven=[THROUGH_FIRST_DOOR]) == ONE_ROOM
    assert floor_area(rooms("unknown"), driven=[Track(((2, 5), (10, 5)))]) == ONE_ROOM
    for radius in (0.01, 1):
        failed = [(6.55, 5, radius)]
        assert (
            floor_area(rooms("narrow"), driven=[THROUGH_FIRST_DOOR], unreachable=failed) == ONE_ROOM
        )


def test_no_goal_may_be_in_a_passage_or_block_it():
    plan = Plan(spec=SPEC, driven=[THROUGH_FIRST_DOOR])
    for x, code in ((6.55, "placement"), (6.2, "passage")):
        with_goal = plan_from_json(
            plan_to_json(plan).replace('"nodes": []', f'"nodes": [{{"id": "a", "x": {x}, "y": 5}}]')
        )
        assert code in [fault.code for fault in verify(rooms("narrow"), with_goal).faults]


def drive_through(bench, how):
    dispatcher = bench.mission.dispatcher
    if how == "path":
        dispatcher.tracks.add_path(np.array(THROUGH_FIRST_DOOR.points))
    elif how == "track":
        dispatcher.answer(ClaimRequest("a", (9, 6), track=THROUGH_FIRST_DOOR.points))
    for x in np.arange(4, 9.0) if how == "positions" else ():
        dispatcher.answer(ClaimRequest("a", (x, 5)))
    bench.settle()


@pytest.mark.parametrize("how", ["path", "track", "positions"])
def test_a_mission_keeps_a_passage_until_the_map_closes_it(how):
    bench = MissionBench(rooms("narrow"), SPEC)
    bench.settle()
    drive_through(bench, how)
    bench.restart()
    assert len(bench.settle().driven) == 1
    assert bench.mission.status == "valid" and bench.mission.report().floor_area == TWO_ROOMS
    bench.show(rooms("shut"))
    bench.settle()
    assert bench.mission.report().floor_area == ONE_ROOM


@pytest.mark.parametrize(("stuck_at", "area"), [((6, 5), ONE_ROOM), ((7.5, 5), TWO_ROOMS)])
def test_a_robot_that_fails_before_a_passage_closes_it(stuck_at, area):
    bench = MissionBench(rooms("narrow"), SPEC)
    bench.settle()
    drive_through(bench, "path")
    behind = max(bench.mission.plan.goals, key=lambda goal: goal.x)
    bench.mission.dispatcher.answer(ClaimRequest("a", stuck_at, renew=behind.id))
    bench.mission.dispatcher.report(PlacementReport("a", behind.id, Outcome.UNREACHABLE))
    bench.settle()
    assert bench.mission.report().floor_area == area


def test_passages_move_with_the_map():
    bench = MissionBench(rooms("narrow"), SPEC)
    bench.settle()
    drive_through(bench, "path")
    bench.place("a")
    bench.show(replace(bench.grid, origin=(0.4, 1.2, 0.0)))
    bench.settle()
    assert bench.mission.report().floor_area == TWO_ROOMS


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3.5,4\n",
        "time;X (m);Y (m)\r\n7;1;2\r\n8;3,5;4\r\n",
        "# timestamp tx ty tz qx qy qz qw\n7 1 2 0 0 0 0 1\n8 3.5 4 0 0 0 0 1",
        "7 1 2 0 0 0 0 1\n8  3.5 4 0 0 0 0 1\n\n9 0 0 0 0 0 0 1",
        "pose.position.y,pose.orientation.x,pose.position.x\n2,0,1\n4,0,3.5\n",
    ],
)
def test_track_files_as_tools_write_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert load_tracks(tmp_path / "t.csv") == (Track(((1, 2), (3.5, 4))),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,2\n3\n", "line 2 has no x and y"), ("1,2\n", "two or more"), ("a,b\n", "line 1: x")],
)
def test_a_bad_track_file_is_refused(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_tracks(tmp_path / "t.csv")
