"""Measurements against the model, as the verifier and repair see them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from netsynth_ros import Grid, Measurement, Node, Options, Plan, Spec, repair, verify
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.radio.path_loss import Evidence, PathLossModel, fit_law
from netsynth_ros.site.site import site_of

HALL = Grid(np.zeros((16, 80), np.int8), 0.25)
SPEC = Spec(k=1, sensing_radius=30, comm_radius=6, base=(1, 2))


def row(*xs, measured=(), spec=SPEC):
    nodes = [Node(id=f"s{i}", x=x, y=2, state="deployed") for i, x in enumerate(xs, 1)]
    return Plan(spec=spec, nodes=nodes, measured=measured)


def test_a_missing_link_splits_the_network_and_leads_to_a_clearly_stronger_relay():
    plan = row(6, 11, measured=[("s1", "s2", False)])
    report = verify(HALL, plan)
    assert "measured as no link" in report.faults[0].message
    assert report.missing_links == (("s1", "s2"),)
    mended = repair(HALL, plan, Options(work=0.1))
    (relay,) = mended.goals
    assert mended.valid and math.dist((relay.x, relay.y), (11, 2)) < 5 * 10 ** (-5 / 30) + 1e-6


def test_relays_do_not_pile_up_where_the_base_cannot_hear_them():
    plan = row(6, measured=[("base", "s1", False)])
    for _ in range(4):
        plan = repair(HALL, plan, Options(work=0.05))
        nearest = min(plan.goals, key=lambda goal: math.dist((goal.x, goal.y), SPEC.base))
        if math.dist((nearest.x, nearest.y), SPEC.base) < 2:  # all that this base can hear
            break
        nodes = [*plan.placed, replace(nearest, state="deployed")]
        plan = replace(plan, nodes=nodes, measured=[*plan.measured, ("base", nearest.id, False)])
    assert math.dist((nearest.x, nearest.y), SPEC.base) < 2


def test_one_deaf_radio_does_not_refit_the_model():
    xs = np.linspace(4, 7, 14)
    plan = row(*xs, measured=[("base", f"s{i + 1}", False) for i in range(len(xs))])
    assert site_of(HALL, plan).link_model.path_loss.gain == 0


def test_a_surprise_link_joins_the_network():
    assert not verify(HALL, row(6, 14)).valid
    report = verify(HALL, row(6, 14, measured=[("s2", "s1", True, 7.5)]))
    assert report.valid and report.measured_links == (("s1", "s2"),)
    assert {link[:2]: link.margin for link in report.links}["s1", "s2"] == 7.5


@pytest.mark.parametrize(("margin", "valid"), [(2.9, False), (3.1, True), (None, True)])
def test_a_measured_link_needs_the_margin_too(margin, valid):
    plan = row(3, 6, measured=[("s1", "s2", True, margin)], spec=replace(SPEC, link_margin=3))
    assert verify(HALL, plan).valid == valid


def test_a_measurement_of_a_goal_is_ignored_and_that_is_said():
    plan = row(6, 11, measured=[("s1", "s2", False)])
    plan = replace(plan, nodes=[plan.nodes[0], replace(plan.nodes[1], state="planned")])
    report = verify(HALL, plan)
    assert report.valid and any("1 ignored" in note for note in report.notes)


def test_measurements_are_stored_whole():
    plan = row(6, 11, measured=[("s1", "s2", False), ("base", "s1", True, 4.5)])
    assert plan_from_json(plan_to_json(plan)).measured == plan.measured


@pytest.mark.parametrize(("offset", "shorter"), [(0, False), (-9, True)])
def test_a_weak_radio_shortens_the_links_of_goals_and_takes_none_from_nodes(offset, shorter):
    plan, random = row(*np.linspace(2, 19, 16)), np.random.default_rng(0)
    links = []
    for a, b in itertools.combinations(plan.nodes[1:], 2):
        margin = 30 * math.log10(6 / (b.x - a.x)) + offset + random.normal(0, 2)
        links.append(Measurement(a.id, b.id, margin >= 0, margin if margin >= 0 else None))
    site, report = site_of(HALL, plan := replace(plan, measured=links)), verify(HALL, plan)
    assert (site.types[0].comm_radius * 0.25 < 5) == shorter
    assert any("refitted" in note for note in report.notes) == shorter
    assert ("s1", "s6") in {link[:2] for link in report.links}  # 5.7 m, and never measured


def test_links_that_were_not_heard_keep_a_fit_honest():
    random, truth = np.random.default_rng(0), PathLossModel(-2.0, 3.4, 6.0)
    closeness, walls = 1 / random.uniform(0.1, 2, 1500), random.integers(0, 3, 1500)
    margins = truth.margins(closeness, walls) + random.normal(0, 6, 1500)
    bounds = (np.where(margins >= 0, margins, edge) for edge in (-math.inf, 0.0))
    fit = fit_law(Evidence(closeness, walls, *bounds), PathLossModel(0, 3, 5))
    assert (*fit.path_loss, fit.scatter) == pytest.approx((*truth, 6), abs=0.6)
