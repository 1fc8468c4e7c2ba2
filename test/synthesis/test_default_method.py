"""The method `auto`: SMC makes the layout, annealing improves it, and any fallback is named."""

from dataclasses import replace

import numpy as np
import pytest
from sites import small_building, three_rooms
from specs import ideal_spec

from netsynth_ros import Grid, Node, Options, Plan, Spec, repair, synthesize
from netsynth_ros.synthesis import local_search, stages
from netsynth_ros.synthesis.smc import hierarchy

ROOMS = Grid(three_rooms()[::2, ::2], 0.1)
SPEC = Spec(k=2, sensing_radius=4)


def test_annealing_starts_from_smcs_layout_after_a_provisional_plan(monkeypatch):
    layouts, starts, plans = [], [], []
    solve, improve = hierarchy.solve, local_search.improve
    synthesize(ROOMS, SPEC, Options(work=0.01))  # the warm-up must not be recorded
    monkeypatch.setattr(hierarchy, "solve", lambda *a: layouts.append(solve(*a)) or layouts[-1])
    monkeypatch.setattr(local_search, "improve", lambda *a: starts.append(a[1]) or improve(*a))
    report = synthesize(ROOMS, SPEC, Options(work=2), on_plan=plans.append).report
    assert report.valid and report.method == "auto" and starts[0] is layouts[0]
    assert (report.placed_by_smc, report.placed_by_fallback) == (len(layouts[0]), 0)
    assert plans[0].valid and plans[0].report.placed_by_smc is None
    by_smc = [stage for stage in report.stages if stage.name.startswith("smc")]
    assert -sum(stage.saved for stage in by_smc) == len(layouts[0])
    assert report.stages[-1].nodes == report.nodes <= len(plans[0].nodes)


def test_each_storey_of_a_building_is_laid_out_by_smc():
    spec = ideal_spec(k=2, sensing_radius=3, base=(1, 1), base_storey="1")
    report = synthesize(small_building(), spec, Options(work=3)).report
    assert report.valid and report.placed_by_smc >= report.nodes and not report.placed_by_fallback
    assert [stage.name for stage in report.stages] == ["greedy", "smc", "annealing"]


@pytest.mark.parametrize("field", [{"fov": 180}, {"budget": 4}, {"connectivity": 2}])
def test_what_smc_cannot_express_is_searched_and_the_report_says_so(field):
    report = synthesize(ROOMS, replace(SPEC, **field), Options(work=0.1)).report
    assert report.valid and (report.method, report.placed_by_smc) == ("search", None)
    assert f"SMC cannot express {next(iter(field))}" in report.summary()


def test_with_no_time_for_smc_no_greedy_node_counts_as_its():
    report = synthesize(ROOMS, SPEC, Options(time_limit=0.01)).report
    assert report.valid and (report.placed_by_smc, report.placed_by_fallback) == (0, report.nodes)
    assert "provisional plan" in report.summary()


def test_smc_is_not_begun_if_it_could_not_finish(monkeypatch):
    monkeypatch.setattr(stages, "PIPELINE", replace(stages.PIPELINE, smc_seconds_per_goal=1e3))
    report = synthesize(ROOMS, replace(SPEC, k=1), Options(time_limit=5)).report
    assert report.valid and report.placed_by_smc == 0 and "SMC would take" in report.summary()
    assert not any(stage.name.startswith("smc") for stage in report.stages)


def test_one_sensor_by_smc_takes_over_both_the_floor_and_the_links_of_a_lost_one():
    corridor = Grid(np.zeros((8, 100), np.int8), 0.25)
    nodes = [Node(id=f"s{x}", x=x, y=1, state="deployed") for x in (3, 8, 14, 20, 23)]
    plan = Plan(spec=ideal_spec(k=1, sensing_radius=4, comm_radius=6.1), nodes=nodes)
    repaired = repair(corridor, plan, Options(work=1), lost=["s14"])
    assert repaired.valid and len(repaired.goals) == 1
    assert (repaired.report.placed_by_smc, repaired.report.placed_by_fallback) == (1, 0)


def limit_for(site, **fields):
    return Options().sized_for(site, Spec(**fields)).time_limit


def test_the_time_limit_follows_the_size_of_the_site_unless_one_is_given():
    town = Grid(np.zeros((600, 600), np.int8), 2.0)
    assert limit_for(ROOMS) == 10 and limit_for(small_building()) == 30
    assert 50 <= limit_for(town, sensing_radius=25) <= 70 < limit_for(town) <= 300
    assert limit_for(Grid(np.full((600, 600), -1, np.int8), 2.0)) == 10
    assert Options(time_limit=3).sized_for(town, Spec()).time_limit == 3
