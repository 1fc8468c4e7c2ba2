"""Links through rock, and the loss for thickness."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Mask, Node, Options, Plan, Spec, synthesize, verify
from netsynth_ros.files.plan_file import plan_from_json, plan_to_json
from netsynth_ros.radio.attenuation import excess_thickness


def hairpin(rock):
    """Two galleries, 30 m long and `rock` metres apart, which meet at their far ends."""
    gap = round(rock * 4)
    cells = np.full((gap + 20, 124), -1, np.int8)
    cells[2:10, 2:-2] = cells[-10:-2, 2:-2] = cells[2:-2, -10:-2] = 0
    face = np.zeros(cells.shape, bool)
    face[-10:-2, 2:14] = True
    return Grid(cells, 0.25), ideal_spec(k=1, base=(2, 1.5), area=Mask(face, 0.25))


def across(rock, **fields):
    grid, spec = hairpin(rock)
    node = Node(id="s1", x=2, y=rock + 3.5, state="deployed")
    return grid, Plan(spec=replace(spec, **fields), nodes=[node])


def test_the_default_radio_passes_a_wall_and_no_rock():
    for rock, is_linked in ((0.25, True), (2, False), (8, False)):
        grid, plan = across(rock)
        default = Spec(k=1, base=plan.spec.base, area=plan.spec.area)
        assert bool(verify(grid, replace(plan, spec=default)).links) == is_linked


def test_thickness_loss_is_charged_beyond_half_a_metre_and_is_stored():
    grid, plain = across(3, radio="path_loss", comm_radius=100)
    _, thick = across(3, radio="path_loss", comm_radius=100, thickness_loss=4)
    margins = [
        verify(grid, plan_from_json(plan_to_json(p))).links[0].margin for p in (plain, thick)
    ]
    assert margins[0] - margins[1] == pytest.approx(4 * 2.5)


@pytest.mark.parametrize("method", ["auto", "smc"])
def test_with_thickness_loss_relays_go_round_the_rock(method):
    grid, spec = hairpin(8)
    spec = replace(spec, radio="path_loss", comm_radius=30, thickness_loss=20)
    plan = synthesize(grid, spec, Options(method=method, work=0.3))
    assert plan.valid and not plan.report.warnings and 2 <= plan.report.relays <= 3


@pytest.mark.parametrize("seed", range(5))
def test_thickness_against_dense_samples(seed):
    random = np.random.default_rng(seed)
    free = oracle.random_free(random, blocked=0.5)
    a, b = random.random((2, 20, 2)) * free.shape[::-1]
    x, y = np.linspace(a, b, 20_000).astype(int).T
    sampled = (~free[y, x]).mean(axis=1) * np.hypot(*(a - b).T)
    assert excess_thickness((~free).view(np.uint8), 0.0, a, b) == pytest.approx(sampled, abs=0.02)
