"""When measured links change the path-loss model for goals, and when they must not."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Grid, Measurement, Node, Plan, verify
from netsynth_ros.site.site import site_of

HALL = Grid(np.zeros((16, 80), np.int8), 0.25)
SPEC = ideal_spec(k=1, sensing_radius=30, comm_radius=6, base=(1, 2))


def deployed_along_hall(xs):
    nodes = [Node(id=f"s{i}", x=x, y=2, state="deployed") for i, x in enumerate(xs, 1)]
    return Plan(spec=SPEC, nodes=nodes)


def test_one_deaf_radio_does_not_refit_the_model():
    plan = deployed_along_hall(np.linspace(4, 7, 14))
    plan = replace(plan, measured=[("base", node.id, False) for node in plan.nodes])
    assert site_of(HALL, plan).link_model.path_loss.gain == 0


@pytest.mark.parametrize(("gain", "is_refitted"), [(0, False), (-9, True)])
def test_a_weak_radio_shortens_the_links_of_goals_but_not_of_deployed_nodes(gain, is_refitted):
    plan = deployed_along_hall(np.linspace(2, 19, 16))
    random = np.random.default_rng(0)
    links = []
    for a, b in itertools.combinations(plan.nodes[1:], 2):
        margin = 30 * math.log10(6 / (b.x - a.x)) + gain + random.normal(0, 2)
        links.append(Measurement(a.id, b.id, margin >= 0, margin if margin >= 0 else None))
    plan = replace(plan, measured=links)
    comm_range = site_of(HALL, plan).types[0].comm_radius * HALL.resolution
    assert (comm_range < 5) == is_refitted
    report = verify(HALL, plan)
    assert any("refitted" in note for note in report.notes) == is_refitted
    assert ("s1", "s6") in {link[:2] for link in report.links}  # It is 5.7 m long, and unmeasured.
