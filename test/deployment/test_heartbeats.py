import itertools

import pytest

from netsynth_ros import Node, Plan, Spec
from netsynth_ros.deployment.heartbeats import PATIENCE, Watch
from netsynth_ros.deployment.stopwatch import Stopwatch


class Chain:
    """base - a - b - c - d, with a time-out of 10 s. Each node speaks at its own moment."""

    def __init__(self, period=3, base=True, required=False):
        self.watch, self.now, self.period = Watch(10, required), 0, period
        self.states = dict.fromkeys("abcd", "deployed")
        self.links = list(itertools.pairwise(["base"] * base + list("abcd")))

    def run(self, seconds, speaking):
        """Return the nodes that are lost at the end."""
        for _ in range(seconds):
            nodes = [Node(id=name, x=0, y=0, state=state) for name, state in self.states.items()]
            self.watch.follow(Plan(spec=Spec(), nodes=nodes), self.now)
            self.now += 1
            self.watch.hear(
                [n for n in speaking if (self.now + ord(n)) % self.period == 0], self.now
            )
            silence = self.watch.silence(self.now, lambda: self.links)
            self.states |= dict.fromkeys(silence.lost, "lost")
            self.states |= dict.fromkeys(self.watch.speaking_again(), "deployed")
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


def test_nodes_that_never_speak_are_left_alone_and_relay_for_others():
    chain = Chain()
    assert chain.run(200, "") == chain.run(20, "d") == ""
    assert chain.run(15, "") == "d"
    assert Chain(required=True).run(15, "abd") == "c"


def test_with_no_base_total_silence_is_long_doubted():
    chain = Chain(base=False)
    chain.run(10, "abcd")
    assert chain.run(10 * PATIENCE - 5, "") == ""
    assert chain.run(10, "") == "abcd"
    alone = Chain(base=False)
    alone.run(10, "b")
    assert alone.run(12, "") == "b"


def test_the_base_is_a_witness_for_the_node_beside_it():
    chain = Chain()
    chain.run(30, "abcd")
    assert chain.run(14, "") == "a"


def test_a_time_out_of_zero_loses_nothing():
    chain = Chain(required=True)
    chain.watch.timeout = 0
    assert chain.run(100, "") == ""


def test_the_stopwatch_ignores_pauses_and_jumps():
    watch = Stopwatch()
    readings = (0, 1e9, 1e9 + 1, 1e9 + 1, 5, 6)
    assert [watch.advance(reading, timeout=8) for reading in readings] == [0, 2, 3, 3, 3, 4]
