"""SMC under the field's rules and radios, for whole plans and for repairs."""

from dataclasses import replace

import pytest
from sites import grid_of, three_rooms
from specs import ideal_spec

from netsynth_ros import Measurement, Node, Options, Plan, repair, synthesize, verify
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.synthesis import local_repair
from netsynth_ros.synthesis.smc import completion

ROOMS = grid_of(three_rooms())
FIELD = {"target_radius": 0.2, "node_radius": 0.1, "tolerance": 0.25}


def by_smc(work):
    return Options(method="smc", work=work)


@pytest.mark.parametrize(
    "spec",
    [
        {"k": 2},
        {"k": 1, "radio": "line_of_sight", "base": (1.5, 1.5)},
        {"k": 1, "radio": "path_loss", "comm_radius": 5, "wall_loss": 12},
    ],
    ids=str,
)
def test_smc_alone_meets_the_fields_rules(spec):
    plan = synthesize(ROOMS, ideal_spec(sensing_radius=4, **FIELD, **spec), by_smc(6))
    report = verify(ROOMS, plan)
    assert report.valid and report.holds >= 0.9 and not report.shut_off_area
    laid_out = next(stage.nodes for stage in plan.report.stages if "relay repair" in stage.name)
    assert (plan.report.placed_by_smc, plan.report.placed_by_fallback) == (laid_out, 0)
    assert f"SMC laid out {laid_out} new nodes, and a fallback 0" in plan.report.summary()


@pytest.fixture(scope="module")
def deployed():
    plan = synthesize(ROOMS, ideal_spec(k=2, sensing_radius=4, **FIELD), Options(work=0.3))
    return replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])


@pytest.mark.parametrize("method", ["smc", "auto"])
def test_a_repair_by_smc_adds_goals_near_the_loss_and_moves_nothing(deployed, method):
    victim = deployed.nodes[0]
    plan = repair(ROOMS, deployed, Options(method=method, work=5), lost=[victim.id])
    assert plan.valid and plan.nodes[1 : len(deployed.nodes)] == deployed.nodes[1:]
    assert {goal.replaces for goal in plan.goals} == {victim.id} and len(plan.goals) <= 2
    report = plan.report
    assert (report.method, report.placed_by_smc, report.placed_by_fallback) == (
        "repair",
        len(plan.goals),
        0,
    )
    assert repair(ROOMS, plan, by_smc(5)).nodes == plan.nodes
    assert (
        repair(
            ROOMS, deployed, Options(method="search", work=1), lost=[victim.id]
        ).report.placed_by_smc
        is None
    )


def test_what_smc_leaves_undone_is_counted_as_the_fallbacks(deployed, monkeypatch):
    monkeypatch.setattr(completion, "cover_residual_need", lambda problem, goals, run: goals)
    monkeypatch.setattr(local_repair, "cover_damage", lambda *_: Layout.at())
    plan = repair(ROOMS, deployed, by_smc(0.01), lost=[deployed.nodes[0].id])
    assert plan.valid and plan.report.placed_by_smc == 0
    assert plan.report.placed_by_fallback == len(plan.goals) > 0
    assert any("greedy steps placed" in note for note in plan.report.run_notes)


def test_a_repair_that_smc_cannot_express_is_made_by_search_and_says_so():
    plan = repair(ROOMS, Plan(spec=ideal_spec(k=1, fov=180)), by_smc(0.1))
    assert plan.valid and plan.report.placed_by_smc is None
    assert any("SMC cannot express fov" in note for note in plan.report.run_notes)


def test_a_relay_for_a_missing_link_keeps_to_the_shortened_range():
    spec = ideal_spec(k=1, coverage=0.05, comm_radius=4, base=(1.5, 5))
    nodes = [Node(id="s1", x=5.3, y=5, state="deployed")]
    plan = Plan(spec=spec, nodes=nodes, measured=[Measurement("base", "s1", works=False)])
    repaired = repair(ROOMS, plan, by_smc(5))
    assert repaired.valid and (len(repaired.goals), repaired.report.placed_by_fallback) == (1, 0)
