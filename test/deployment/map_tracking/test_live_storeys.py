"""A storey's stops, masks and pose follow its live map, and its masks may come by topic."""

import cmath
from dataclasses import replace

import numpy as np
import pytest
from mission_bench import MissionBench
from sites import SITE, redrawn
from specs import ideal_spec

from netsynth_ros import Building, Connection, Mask, Storey, verify
from netsynth_ros.files.plan_file import plan_from_json
from netsynth_ros.model.grid import cell_values_at

CORNER = Mask(np.ones((4, 4), bool), 1.0, (8, 8, 0))
UPPER = Storey(name="up", grid=SITE, elevation=3, pose=(1, 0, 0.05), topic="up/map", keepout=CORNER)
LIFT = Connection(name="lift", stops={"down": (2, 10), "up": (2, 10)})
BUILDING = Building((Storey(name="down", grid=SITE), UPPER), (LIFT,))
SPEC = ideal_spec(k=1, coverage=0.9, sensing_radius=8, base=(1.5, 10), base_storey="down")


def move(z):
    return z * cmath.exp(0.3j) + 7 - 4j


def marks(mask, z):
    return cell_values_at(mask.cells, mask.to_cells([(z.real, z.imag)]), False).item()


@pytest.fixture
def jumped():
    bench = MissionBench(BUILDING, SPEC)
    bench.before = bench.settle()
    bench.mission.set_storey_mask("up", "area", Mask(np.ones((30, 20), bool), 1.0))
    bench.mission.update_map(grid := redrawn(move), "up")
    bench.grid = BUILDING.with_grid("up", grid)
    return bench


def test_a_storey_stays_where_it_is_in_the_building_when_its_map_jumps(jumped):
    building = jumped.mission.grid
    stop = building.connections[0].stops[1]
    assert abs(complex(*stop.xy) - move(2 + 10j)) < 0.1
    assert marks(building.storey("up").keepout, move(10 + 10j))
    assert not marks(building.storey("up").keepout, 10 + 10j)
    for old, new in zip(jumped.before.nodes, jumped.mission.plan.nodes, strict=True):
        assert building.position(new.place) == pytest.approx(BUILDING.position(old.place), abs=0.2)


def test_the_changes_outlive_a_restart_and_hold_for_the_verifier(jumped):
    plan, features = jumped.settle(), jumped.mission.grid.features("up")
    jumped.restart()
    assert jumped.mission.grid.features("up") == features
    assert verify(jumped.grid, plan_from_json(jumped.text)).valid
    assert not verify(jumped.grid, replace(plan, amendments=())).valid


def test_a_mask_that_comes_again_stays_where_the_map_took_it_and_a_new_one_counts(jumped):
    moved = jumped.mission.grid.storey("up").area
    jumped.mission.set_storey_mask("up", "area", Mask(np.ones((30, 20), bool), 1.0))
    assert jumped.mission.grid.storey("up").area == moved
    goal = next(node for node in jumped.settle().nodes if node.storey == "down")
    over_goal = Mask(np.ones((2, 2), bool), 1.0, (goal.x - 1, goal.y - 1, 0))
    jumped.mission.set_storey_mask("down", "keepout", over_goal)
    plan = jumped.settle()
    assert jumped.mission.status == "valid"
    assert not any(marks(over_goal, complex(n.x, n.y)) for n in plan.nodes if n.storey == "down")


def test_a_value_that_is_edited_in_the_file_overrules_the_mission(jumped):
    other = replace(CORNER, origin=(20, 8, 0))
    edited = Building((BUILDING.storeys[0], replace(UPPER, keepout=other)), (LIFT,))
    upper = edited.amended(jumped.mission.plan.amendments).storey("up")
    assert upper.keepout == other and upper.pose == jumped.mission.grid.storey("up").pose
