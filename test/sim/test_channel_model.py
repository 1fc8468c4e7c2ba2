import numpy as np
import pytest
from sites import grid_of, three_rooms
from specs import ideal_spec

from benchmarks.radio import run_mission
from netsynth_ros import Node, Options, synthesize
from netsynth_ros.sim.channel_model import ChannelModel
from netsynth_ros.site.site import Site

GRID = grid_of(three_rooms())
SPEC = ideal_spec(k=1, sensing_radius=4, comm_radius=6, radio="path_loss", base=(1.5, 5.0))


def test_shadowing_is_fixed_with_the_given_deviation_and_steel_adds_loss():
    site, places = Site(GRID, SPEC), np.random.default_rng(0).uniform((2, 2), (15, 8), (60, 2))
    nodes = [Node(id=str(i), x=x, y=y) for i, (x, y) in enumerate(places)]
    shadowed, unshadowed = ChannelModel(site, 6.0, 1), ChannelModel(site, 0.0, 1)
    margins = shadowed.margins(nodes)[2]
    assert np.std(margins - unshadowed.margins(nodes)[2]) == pytest.approx(6, rel=0.15)
    assert np.array_equal(margins, shadowed.margins(nodes)[2])
    with_steel = unshadowed.margins(nodes)[2]
    unshadowed.steel_wall = np.zeros_like(unshadowed.steel_wall)
    assert (unshadowed.margins(nodes)[2] - with_steel).max() >= 30 - 1e-6


def test_missions_with_readings_end_connected_where_plans_without_do_not():
    options = Options(work=0.05)
    connected_without_readings = []
    for seed in range(3):
        channel = ChannelModel(Site(GRID, SPEC), 6.0, seed)
        plan = run_mission(GRID, SPEC, channel, options)
        assert (
            plan.valid
            and not plan.goals
            and len(channel.connected_ids(plan.live)) == len(plan.live)
        )
        nodes = synthesize(GRID, SPEC, options).nodes
        connected_without_readings.append(len(channel.connected_ids(nodes)) == len(nodes))
    assert not all(connected_without_readings)
