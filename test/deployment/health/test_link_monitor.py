import math
from dataclasses import replace

import numpy as np
import pytest
from specs import ideal_spec

from netsynth_ros import Measurement, Node, NodeType, Plan
from netsynth_ros.deployment.health.link_monitor import LinkMonitor, NeighbourTable

SETTINGS = {"sensitivity": -90.0, "link_window": 5.0, "link_lifetime": 300.0}


class Row:
    """Nodes a, b and c in a row. The tests vary the link a-b, while c always hears both."""

    def __init__(self, **settings):
        nodes = [Node(id=name, x=3 * i, y=0, state="deployed") for i, name in enumerate("abc")]
        self.plan = Plan(spec=ideal_spec(comm_radius=8), nodes=nodes)
        self.now = 0.0
        self.monitor = LinkMonitor(SETTINGS | settings)

    def report(self, rssi_at_a, rssi_at_b, rounds=1, step=1.0, **table):
        """Send rounds of tables, `step` seconds apart, in which a strength of None is unheard.

        Return `works` and `margin` of the link a-b, or None if it has no measurement.
        """
        for _ in range(rounds):
            self.now += step
            for name, other, rssi in (("a", "b", rssi_at_a), ("b", "a", rssi_at_b)):
                heard = {"c": -70} | ({} if rssi is None else {other: rssi})
                self.monitor.add_table(self.plan, NeighbourTable(name, heard, **table), self.now)
            self.monitor.add_table(self.plan, NeighbourTable("c", {"a": -70, "b": -70}), self.now)
            self.plan = replace(self.plan, measured=self.monitor.update_measurements(self.plan))
        return next((link[2:] for link in self.plan.measured if link[:2] == ("a", "b")), None)


def test_a_link_is_as_good_as_its_weaker_direction():
    assert Row().report(-70, -82, 7) == (True, 8.0)
    assert Row().report(-70, None, 7) == (False, None)


def test_one_direction_alone_confirms_no_link():
    assert Row().report(-70, None, 20, partial=True) is None


def test_one_packet_or_a_burst_gives_no_measurement():
    assert Row().report(None, None) is None
    assert Row().report(None, None, 50, step=0.01) is None


@pytest.mark.parametrize("seed", range(5))
def test_lost_packets_and_noise_do_not_flip_a_sound_link(seed):
    row = Row()
    random = np.random.default_rng(seed)
    row.report(-84, -84, 9)
    for _ in range(100):
        strengths = (None if random.random() < 0.05 else random.normal(-84, 2) for _ in "ab")
        assert row.report(*strengths)[0]


def test_hysteresis_steadies_a_link_near_the_threshold():
    row = Row()
    assert row.report(-85, -85, 9)[0] and row.report(-89.8, -89.8, 9)[0]
    assert not row.report(-91, -91, 9)[0] and not row.report(-89, -89, 9)[0]
    assert row.report(-88, -88, 9)[0]


def test_stale_and_partial_tables_mark_no_link_as_missing():
    assert Row().report(None, None, 20, age=400) is None
    assert Row().report(None, None, 20, partial=True) is None


def test_a_working_link_goes_stale_but_not_while_the_gateway_is_down():
    row = Row()
    row.report(-80, -80, 7)
    assert row.report(None, None, step=10_000, partial=True) == (True, 10.0)
    assert row.report(None, None, 31, step=10, partial=True) is None


def test_without_a_sensitivity_only_a_strong_signal_confirms_a_link():
    assert Row(sensitivity=None).report(-60, -60, 7) == (True, None)
    assert Row(sensitivity=None).report(-60, -110, 7) is None
    row = Row(sensitivity=None)
    assert row.report(-60, -60, 7) and row.report(-110, -110, 9) is None


@pytest.mark.parametrize("sensitivity", [None, -90])
def test_a_reading_of_nan_neither_confirms_a_link_nor_denies_it(sensitivity):
    assert Row(sensitivity=sensitivity).report(math.nan, math.nan, 7) is None
    assert Row(sensitivity=sensitivity).report(-60, math.nan, 7) is None


def test_a_node_that_falls_silent_is_left_to_the_heartbeats_at_first():
    row = Row()
    row.report(-80, -80, 7)
    for second in range(40):
        row.monitor.add_table(row.plan, NeighbourTable("a", {"c": -70}), row.now + second)
        works = Measurement("a", "b", True, 10.0) in row.monitor.update_measurements(row.plan)
        assert works or second >= 25
    assert not works


def test_unknown_ids_are_returned_and_unchanged_measurements_keep_their_tuple():
    row = Row()
    row.report(-80, -80, 7)
    assert row.monitor.add_table(row.plan, NeighbourTable("a", {"b": -81, "zed": -50}), 8) == {
        "zed"
    }
    assert row.monitor.update_measurements(row.plan) is row.plan.measured


def dead_nodes(
    *,
    suspect="m",
    probe="p",
    last_heard=None,
    probe_deployed=20,
    distance=1.0,
    works=False,
    now=60,
    suspect_radius=8.0,
    probe_radius=8.0,
):
    """Return the nodes that the monitor finds dead when a probe is deployed near a silent suspect.

    The monitor starts at 0 s and the suspect is deployed at 10 s. With SETTINGS, a new node has 5 s
    to be heard, and one that falls silent has a grace period of 30 s. With the default arguments
    the suspect is dead, and each test varies one of the conditions.

    Args:
        suspect: The silent radio's id, which may be "base".
        probe: The id of the node that is deployed near it.
        last_heard: The second in which a third node last hears the suspect, or None for never.
        probe_deployed: The second in which the probe is deployed.
        distance: The metres between the two.
        works: The measured state of the link between the two, or None for no measurement.
        now: The second in which the monitor is asked.
        suspect_radius: The suspect's comm_radius.
        probe_radius: The probe's comm_radius.
    """
    radii = {"suspect": suspect_radius, "probe": probe_radius}
    spec = ideal_spec(
        comm_radius=suspect_radius,
        base=(0, 0) if suspect == "base" else None,
        node_types=[NodeType(name=name, comm_radius=radius) for name, radius in radii.items()],
    )
    arrivals = [
        (0, Node(id="listener", x=-5, y=0, state="deployed", type="probe")),
        (probe_deployed, Node(id=probe, x=distance, y=0, state="deployed", type="probe")),
    ]
    if suspect != "base":
        arrivals.append((10, Node(id=suspect, x=0, y=0, state="deployed", type="suspect")))

    monitor = LinkMonitor(SETTINGS)
    for second in range(now + 1):
        plan = Plan(spec=spec, nodes=[node for when, node in arrivals if when <= second])
        heard = {suspect: -70} if second == last_heard else {}
        monitor.add_table(plan, NeighbourTable("listener", heard, partial=True), second)
    measured = [] if works is None else [Measurement(*sorted((suspect, probe)), works)]
    return monitor.find_dead_nodes(replace(plan, measured=measured))


@pytest.mark.parametrize("probe", ["a", "z"], ids=["second end of the link", "first end"])
def test_a_silent_node_that_a_later_node_beside_it_cannot_hear_is_dead(probe):
    assert dead_nodes(probe=probe) == ["m"]


@pytest.mark.parametrize("works", [True, None])
def test_no_node_is_dead_without_a_link_that_is_measured_as_missing(works):
    assert dead_nodes(works=works) == []


def test_a_node_that_was_heard_is_dead_only_after_the_grace_period():
    assert dead_nodes(last_heard=12, now=42) == []
    assert dead_nodes(last_heard=12, now=43) == ["m"]


def test_a_node_that_was_never_heard_gets_no_grace_period():
    assert dead_nodes(now=21) == ["m"]


def test_only_a_node_deployed_after_the_last_sign_of_life_is_evidence():
    assert dead_nodes(last_heard=20, probe_deployed=20) == []
    assert dead_nodes(last_heard=20, probe_deployed=21) == ["m"]


def test_a_node_that_was_never_heard_has_one_window_before_a_later_node_is_evidence():
    assert dead_nodes(probe_deployed=15) == []
    assert dead_nodes(probe_deployed=16) == ["m"]


@pytest.mark.parametrize(("suspect_radius", "probe_radius"), [(8, 8), (8, 40), (40, 8)])
def test_the_later_node_must_be_within_a_quarter_of_the_shorter_range(suspect_radius, probe_radius):
    radii = {"suspect_radius": suspect_radius, "probe_radius": probe_radius}
    assert dead_nodes(distance=1.99, **radii) == ["m"]
    assert dead_nodes(distance=2.0, **radii) == []


def test_the_base_is_never_dead():
    assert dead_nodes(suspect="base") == []


def test_the_readings_of_a_radio_that_has_moved_are_not_used_again():
    row = Row()
    assert row.report(-70, -70, 9) == (True, 20.0)
    a, *others = row.plan.nodes
    row.plan = replace(row.plan, nodes=[replace(a, y=2), *others], measured=())
    assert row.report(-85, -85, 1) is None
    assert row.report(-85, -85, 6) == (True, 5.0)
