import numpy as np
import pytest
from sites import grid_of, three_rooms

from benchmarks.radio import run_mission
from netsynth_ros import Node, Options, Spec, synthesize
from netsynth_ros.sim.channel_model import ChannelModel
from netsynth_ros.site.site import Site

GRID = grid_of(three_rooms())
SPEC = Spec(k=1, sensing_radius=4, comm_radius=6, radio="path_loss", base=(1.5, 5.0))


def test_shadowing_has_its_spread_stays_put_and_steel_takes_more():
    site, places = Site(GRID, SPEC), np.random.default_rng(0).uniform((2, 2), (15, 8), (60, 2))
    nodes = [Node(id=str(i), x=x, y=y) for i, (x, y) in enumerate(places)]
    shaded, plain = ChannelModel(site, 6.0, 1), ChannelModel(site, 0.0, 1)
    margins = shaded.margins(nodes)[2]
    assert np.std(margins - plain.margins(nodes)[2]) == pytest.approx(6, rel=0.15)
    assert np.array_equal(margins, shaded.margins(nodes)[2])
    with_steel, plain.steel = plain.margins(nodes)[2], np.zeros_like(plain.steel)
    assert (plain.margins(nodes)[2] - with_steel).max() >= 30 - 1e-6


def test_missions_end_truly_connected_where_plans_on_the_model_do_not():
    options, blind = Options(work=0.05), []
    for seed in range(3):
        ether = ChannelModel(Site(GRID, SPEC), 6.0, seed)
        plan = run_mission(GRID, SPEC, ether, options)
        assert plan.valid and not plan.goals and len(ether.joined(plan.live)) == len(plan.live)
        nodes = synthesize(GRID, SPEC, options).nodes
        blind.append(len(ether.joined(nodes)) == len(nodes))
    assert not all(blind)
