"""A spec that cannot be met gets a plan for the floor that can be seen, and no more nodes."""

from dataclasses import replace

import numpy as np
import pytest
from mission_bench import MissionBench
from sites import small_building, three_rooms

from netsynth_ros import Grid, Mask, Options, Spec, repair, synthesize

ROOMS = Grid(three_rooms()[::2, ::2], 0.1)
SPEC = Spec(k=1, base=(2, 2))
SHUT_WARD = replace(SPEC, keepout=Mask(np.ones((2, 1)), 6.0, (11.0, 0, 0)))
QUICK = Options(work=0.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (SHUT_WARD, "keepout"),
        (replace(SPEC, max_hops=1, comm_radius=5), "max_hops"),
        (replace(SPEC, k=3, max_dop=1.0, min_separation=2.5), "max_dop"),
    ],
)
def test_floor_that_cannot_be_seen_is_given_up_by_name(spec, cause, seed):
    report = synthesize(ROOMS, spec, replace(QUICK, seed=seed)).report
    assert "coverage" in [fault.code for fault in report.faults] and report.lower_bound is None
    assert report.blind_area <= report.given_up_area + 0.02 * report.floor_area
    assert any("given up" in note and cause in note for note in report.notes)


@pytest.mark.parametrize("method", ["auto", "smc"])
def test_slivers_behind_a_door_get_no_sensors_of_their_own(method):
    options = replace(QUICK, method=method)
    whole, short = (synthesize(ROOMS, spec, options).report for spec in (SPEC, SHUT_WARD))
    assert whole.valid and not whole.given_up_area
    assert short.covered > 0.69 and short.nodes <= 2 * whole.nodes


def test_repairs_do_not_go_on_adding_sensors_for_it():
    plan = first = synthesize(ROOMS, SHUT_WARD, QUICK)
    for seed in range(4):
        plan = repair(ROOMS, plan, replace(QUICK, seed=seed))
    assert len(plan.nodes) <= len(first.nodes) + 1


def test_a_lack_of_nodes_gives_up_no_floor():
    report = synthesize(ROOMS, replace(SPEC, node_types=[{"name": "a", "stock": 1}]), QUICK).report
    assert not report.valid and not report.given_up_area


def test_a_building_says_on_which_storey_and_proves_it():
    building = small_building(20)
    top = replace(building.storeys[2], keepout=Mask(np.ones((1, 3)), 4.0))
    building = replace(building, storeys=(*building.storeys[:2], top))
    report = synthesize(building, replace(SPEC, sensing_radius=4, base_storey="1"), QUICK).report
    assert any(note.startswith("top: ") and "given up" in note for note in report.notes)
    assert any(proof.startswith("top: no plan meets the spec") for proof in report.proofs)


def test_a_mission_has_enough_nodes_once_they_see_all_that_can_be_seen():
    bench = MissionBench(ROOMS, SHUT_WARD)
    assert bench.settle().goals and bench.mission.status == "short"
    assert bench.mission.has_enough_nodes
