import shutil
from dataclasses import replace

import pytest
from mission_bench import MissionBench
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import InputError, Plan, Spec, load_plan, load_preset, save_plan
from netsynth_ros.deployment.mission.manager import MissionManager

SITE = grid_of(three_rooms())
ELSEWHERE = replace(SITE, origin=(100.0, 100.0, 0.0))


def resumed(tmp_path, deployed, **given):
    """A manager on the state file of a mission on SITE, with its log."""
    bench, log = MissionBench(SITE, ideal_spec(k=1)), []
    bench.settle()
    if deployed:
        bench.place("a")
    (path := tmp_path / "state.json").write_text(bench.text)
    return MissionManager({"state_file": str(path), "k": 1, **given}, log.append), bench, log


def test_a_begun_mission_refuses_a_map_of_another_site_and_keeps_its_nodes(tmp_path):
    manager, bench, _ = resumed(tmp_path, deployed=True)
    with pytest.raises(InputError, match=r"another site.*mission:=force"):
        manager.update_map(ELSEWHERE)
    assert manager.mission.grid is None and manager.path.read_text() == bench.text
    manager.update_map(SITE)
    assert manager.mission.grid == SITE


@pytest.mark.parametrize("deployed", [False, True])
def test_force_resumes_the_mission_on_a_map_that_looks_like_another_site(tmp_path, deployed):
    manager, bench, _ = resumed(tmp_path, deployed, mission="force")
    manager.update_map(ELSEWHERE)
    assert manager.mission.grid == ELSEWHERE
    assert manager.mission.record.id == bench.mission.record.id
    assert manager.mission.plan.nodes == bench.mission.plan.nodes


def test_force_does_not_waive_the_frame(tmp_path):
    manager, _, _ = resumed(tmp_path, deployed=True, mission="force")
    with pytest.raises(InputError, match="its frame is 'odom'"):
        manager.update_map(replace(SITE, frame_id="odom"))


def test_a_mission_with_nothing_deployed_makes_way_for_another_site(tmp_path):
    manager, bench, log = resumed(tmp_path, deployed=False)
    manager.update_map(ELSEWHERE)
    assert not manager.mission.plan.nodes and "state.1.json" in log[-1]
    assert (tmp_path / "state.1.json").read_text() == bench.text


@pytest.mark.parametrize("deployed", [False, True])
def test_the_datum_is_saved_and_resumed_and_sets_off_no_task(tmp_path, deployed):
    manager, _, log = resumed(tmp_path, deployed, datum=(48.0, 11.0, 0.5))
    assert load_plan(manager.path).spec.datum == (48, 11, 0.5)
    manager.update_map(SITE)
    (check, *_) = manager.mission.due(1.0)
    manager.change_settings({"datum": (-74.0, 40.7, 0.0)})
    assert check.is_about(manager.mission.grid, manager._store.content_version)
    assert check.plan.spec == manager.mission.plan.spec and "swapped" in log[-1]

    (copy := tmp_path / "copy.json").write_text(manager.path.read_text())
    manager = MissionManager({"state_file": str(copy), "k": 1}, log.append)
    assert manager.mission.plan.spec.datum == manager.settings["datum"] == (-74, 40.7, 0)
    if not deployed:
        manager.update_map(ELSEWHERE)
        assert manager.mission.plan.spec.datum is None


def test_a_stored_spec_holds_before_the_first_claim_except_where_a_parameter_is_given(tmp_path):
    spec = ideal_spec(k=2, base=(2, 2), link_margin=3)
    save_plan(Plan(spec=spec), path := tmp_path / "0.json")
    for number, given in enumerate(({}, {}, {"k": 1}, {}, {"max_hops": 9}), 1):
        manager = MissionManager({"state_file": str(path), **given}, print)
        spec = replace(spec, **given)
        assert manager.mission.plan.spec == spec
        manager.update_map(SITE)
        manager.end_mapping()  # a save, which writes the mission's record
        assert manager.path.stat().st_mode & 0o777 == 0o600
        path = shutil.copy(path, tmp_path / f"{number}.json")  # this process keeps its lock


def test_a_mission_on_another_site_takes_no_rule_from_the_one_that_it_replaces(tmp_path):
    manager, _, _ = resumed(tmp_path, deployed=False)
    assert manager.mission.plan.spec.radio == "disk"
    manager.update_map(ELSEWHERE)
    assert manager.mission.plan.spec == Spec(k=1)


def test_a_state_file_is_locked_under_all_its_names(tmp_path):
    manager, _, _ = resumed(tmp_path, deployed=True)
    (tmp_path / "link.json").symlink_to(manager.path)
    (tmp_path / "folder").symlink_to(tmp_path)
    for name in ("link.json", "folder/state.json"):
        with pytest.raises(InputError, match="another running node"):
            MissionManager({"state_file": str(tmp_path / name)}, print)


def test_the_papers_methods_start_from_the_papers_rules():
    assert MissionManager({"method": "milp"}, print).mission.plan.spec == load_preset("ideal")
