import itertools

import pytest
from specs import ideal_spec

from netsynth_ros import Node, Plan
from netsynth_ros.deployment.health.heartbeat_monitor import UNWITNESSED_TIMEOUTS, HeartbeatMonitor
from netsynth_ros.deployment.stopwatch import Stopwatch


class Chain:
    """The network base - a - b - c - d, under a heartbeat monitor with a time-out of 10 s.

    Each node sends a heartbeat every `period` seconds, with a phase of its own.
    """

    def __init__(self, period=3, base=True, required=False):
        self.monitor = HeartbeatMonitor(10, required)
        self.now = 0
        self.period = period
        self.states = dict.fromkeys("abcd", "deployed")
        self.links = list(itertools.pairwise(["base", *"abcd"] if base else "abcd"))

    def run(self, seconds, senders):
        """Let only the senders be heard for a while. Return the lost nodes' ids as one string."""
        for _ in range(seconds):
            nodes = [Node(id=name, x=0, y=0, state=state) for name, state in self.states.items()]
            self.monitor.update_plan(Plan(spec=ideal_spec(), nodes=nodes), self.now)
            self.now += 1
            due = [name for name in senders if (self.now + ord(name[0])) % self.period == 0]
            self.monitor.record_heartbeats(due, self.now)
            self.silent = self.monitor.classify_silent_nodes(self.now, lambda: self.links)
            self.states |= dict.fromkeys(self.silent.lost, "lost")
            self.states |= dict.fromkeys(self.monitor.recovered_nodes(), "deployed")
        return "".join(name for name, state in self.states.items() if state == "lost")


@pytest.mark.parametrize("period", [1, 4, 9])
@pytest.mark.parametrize("base", [True, False])
def test_nodes_behind_a_dead_relay_are_judged_only_once_the_link_is_back(period, base):
    chain = Chain(period, base)
    assert chain.run(30, "abcd") == ""
    assert chain.run(25, "a") == "b"
    chain.states["r"] = "planned"
    assert chain.run(500, "a") == "b"
    chain.states["r"] = "deployed"
    chain.links += [("a", "r"), ("r", "c")]
    assert chain.run(10, "arc") == "b"
    assert chain.run(25, "arc") == "bd"
    assert chain.run(10, "arcd") == "b"


def test_nodes_that_send_no_heartbeats_are_not_monitored_and_relay_for_others():
    chain = Chain()
    assert chain.run(200, "") == chain.run(20, "d") == ""
    assert chain.run(15, ["base"]) == "d"
    assert Chain(required=True).run(15, "abd") == "c"


@pytest.mark.parametrize("base", [True, False])
@pytest.mark.parametrize("required", [True, False])
@pytest.mark.parametrize("nodes", ["abcd", "a"])
def test_no_node_is_lost_during_or_after_a_gateway_outage(base, required, nodes):
    chain = Chain(9, base, required)
    chain.states = dict.fromkeys(nodes, "deployed")
    chain.run(30, nodes)
    assert chain.run(20 * UNWITNESSED_TIMEOUTS, "") == "" and chain.silent.is_total
    for _ in range(30):
        assert chain.run(1, nodes) == ""
    assert not chain.silent.is_total


def test_a_gateway_that_sends_heartbeats_is_a_witness_for_its_neighbour():
    chain = Chain()
    chain.run(30, [*"abcd", "base"])
    assert chain.run(16, ["base"]) == "a" and not chain.silent.is_total


def test_a_time_out_of_zero_loses_nothing():
    chain = Chain(required=True)
    chain.monitor.timeout = 0
    assert chain.run(100, "") == ""


def test_the_stopwatch_ignores_pauses_and_jumps():
    stopwatch = Stopwatch()
    readings = (0, 1e9, 1e9 + 1, 1e9 + 1, 5, 6)
    assert [stopwatch.advance(reading, timeout=8) for reading in readings] == [0, 2, 3, 3, 3, 4]


def test_by_default_a_node_that_never_speaks_is_found_once_another_has_spoken():
    chain = Chain()
    chain.monitor, chain.links = HeartbeatMonitor(10), [("base", name) for name in "abcd"]
    assert chain.run(100, ["base"]) == "" and chain.monitor.is_unwatched
    # The others get a whole time-out from the first node that is heard.
    assert chain.run(9, ["base", "a"]) == "" and not chain.monitor.is_unwatched
    assert chain.run(20, ["base", "a", "b"]) == "cd"
