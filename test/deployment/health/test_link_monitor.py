from dataclasses import replace

import numpy as np
import pytest

from netsynth_ros import Measurement, Node, Plan, Spec
from netsynth_ros.deployment.health.link_monitor import LinkMonitor, Table

SETTINGS = {"sensitivity": -90.0, "link_window": 5.0, "link_lifetime": 300.0}


class Field:
    """Three nodes in a row, of which the first two are heard by the third in any case."""

    def __init__(self, **settings):
        nodes = [Node(id=name, x=3 * i, y=0, state="deployed") for i, name in enumerate("abc")]
        self.plan, self.now = Plan(spec=Spec(comm_radius=8), nodes=nodes), 0.0
        self.readings = LinkMonitor(SETTINGS | settings)

    def report(self, at_a, at_b, seconds=1, step=1.0, **table):
        """The verdict on a-b after each has heard the other so for a while; None is unheard."""
        for _ in range(seconds):
            self.now += step
            for name, other, level in (("a", "b", at_a), ("b", "a", at_b)):
                heard = {"c": -70} | ({} if level is None else {other: level})
                self.readings.take(self.plan, Table(name, heard, **table), self.now)
            self.readings.take(self.plan, Table("c", {"a": -70, "b": -70}), self.now)
            self.plan = replace(self.plan, measured=self.readings.verdicts(self.plan))
        return next((link[2:] for link in self.plan.measured if link[:2] == ("a", "b")), None)


def test_a_link_is_as_good_as_its_weaker_direction():
    assert Field().report(-70, -82, 7) == (True, 8.0)
    assert Field().report(-70, None, 7) == (False, None)


def test_one_direction_alone_confirms_no_link():
    assert Field().report(-70, None, 20, partial=True) is None


def test_no_verdict_comes_of_one_packet_or_of_a_burst():
    assert Field().report(None, None) is None
    assert Field().report(None, None, 50, step=0.01) is None


@pytest.mark.parametrize("seed", range(5))
def test_lost_packets_and_noise_do_not_flip_a_sound_link(seed):
    field, random = Field(), np.random.default_rng(seed)
    field.report(-84, -84, 9)
    for _ in range(100):
        levels = (None if random.random() < 0.05 else random.normal(-84, 2) for _ in "ab")
        assert field.report(*levels)[0]


def test_a_link_at_the_edge_keeps_its_verdict():
    field = Field()
    assert field.report(-85, -85, 9)[0] and field.report(-89.8, -89.8, 9)[0]
    assert not field.report(-91, -91, 9)[0] and not field.report(-89, -89, 9)[0]
    assert field.report(-88, -88, 9)[0]


def test_old_and_partial_tables_tell_of_no_missing_link():
    assert Field().report(None, None, 20, age=400) is None
    assert Field().report(None, None, 20, partial=True) is None


def test_a_working_link_goes_stale_but_not_while_the_gateway_is_down():
    field = Field()
    field.report(-80, -80, 7)
    assert field.report(None, None, step=10_000, partial=True) == (True, 10.0)
    assert field.report(None, None, 31, step=10, partial=True) is None


def test_without_a_sensitivity_being_heard_is_enough():
    assert Field(sensitivity=None).report(-120, -120, 7) == (True, None)


def test_a_node_that_falls_silent_is_left_to_the_heartbeats_at_first():
    field = Field()
    field.report(-80, -80, 7)
    for second in range(40):
        field.readings.take(field.plan, Table("a", {"c": -70}), field.now + second)
        works = Measurement("a", "b", True, 10.0) in field.readings.verdicts(field.plan)
        assert works or second >= 25
    assert not works


def test_strangers_are_named_and_nothing_new_is_the_same_tuple():
    field = Field()
    field.report(-80, -80, 7)
    assert field.readings.take(field.plan, Table("a", {"b": -81, "zed": -50}), 8) == {"zed"}
    assert field.readings.verdicts(field.plan) is field.plan.measured
