import math
import re

import numpy as np
import psutil
import pytest
from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock

from netsynth_ros import Grid, msg
from netsynth_ros.ros.runtime import WARN

EVERY_NODE_COUNTS = {"preset": "ideal", "coverage": 1}  # so that each loss needs one new goal


def in_state(plan, state):
    return {node.id for node in plan.nodes if node.state == state}


def test_a_silent_node_is_replaced_and_restored_across_restarts(stage, rooms):
    stage.start("synthesis_node", **EVERY_NODE_COUNTS)
    mixed = {"heartbeat_timeout": 1, "require_heartbeats": False}
    repairer = stage.start("repair_node", **mixed)
    stage.show(rooms)
    stage.settled()
    stage.says("watching", "repair_node")
    plan = stage.deploy_all()
    assert stage.says("valid")["heartbeats"].startswith("nothing is watched")
    assert stage.says("nothing is watched", "repair_node")["level"] == WARN
    victim, mute, *others = (node.id for node in plan.nodes)
    speaking = [victim, *others]  # `mute` has no heartbeats, and must be left in peace

    def beat():
        stage.publish("netsynth/heartbeat", msg.Heartbeat(node_ids=speaking))

    stage.settled(lambda found: found.revision > plan.revision, each=beat)
    repairer.kill()
    speaking.remove(victim)
    stage.start("repair_node", **mixed)
    healed = stage.settled(lambda found: in_state(found, "lost"), each=beat)
    assert in_state(healed, "lost") == {victim} and mute in in_state(healed, "deployed")
    assert [node.replaces for node in healed.nodes if node.state == "planned"] == [victim]

    speaking.append(victim)
    restored = stage.settled(lambda found: not in_state(found, "lost"), each=beat)
    assert restored.nodes == plan.nodes

    assert stage.lose(victim, permanent=True).success
    stage.spin(1, each=beat)
    assert in_state(stage.latest["plan"], "lost") == {victim}


def test_nodes_that_never_speak_are_found_with_no_option_given(stage, rooms):
    stage.start("synthesis_node", comm_radius=40)
    stage.start("repair_node", heartbeat_timeout=1)
    stage.show(rooms)
    stage.settled()
    ids = [node.id for node in stage.deploy_all().nodes]
    beat = msg.Heartbeat(node_ids=ids[3:])
    stage.settled(
        lambda found: in_state(found, "lost") == set(ids[:3]),
        each=lambda: stage.publish("netsynth/heartbeat", beat),
    )


def test_a_dead_relay_and_a_jumping_clock_lose_only_that_relay(stage):
    corridor = Grid(np.zeros((6, 80), np.int8), 0.25)
    spec = {"k": 1, "sensing_radius": 2.5, "comm_radius": 4.5, "base": "[0.0,0.75]"}
    stage.start("synthesis_node", use_sim_time=True, preset="ideal", **spec)
    stage.start("repair_node", use_sim_time=True, heartbeat_timeout=10)
    stage.show(corridor)
    stage.settled()
    stage.says("watching", "repair_node")
    plan = stage.deploy_all()
    now, dead = [1000], set()

    def tick(seconds=1):
        now[0] += seconds
        stage.publish("/clock", Clock(clock=Time(sec=now[0])))

    def beat():
        """Only the nodes with a chain of working nodes to the base are heard."""
        tick()
        heard, last = [], (0, 0.75)
        for node in sorted(stage.latest["plan"].nodes, key=lambda node: node.x):
            if node.state in ("deployed", "lost") and node.id not in dead:
                if math.dist(last, (node.x, node.y)) > 4.5 + 1e-6:
                    break
                heard.append(node.id)
                last = (node.x, node.y)
        stage.publish("netsynth/heartbeat", msg.Heartbeat(node_ids=heard))
        return heard

    stage.spin(1, each=beat)
    for jump in (-900, 0, 100_000):
        tick(jump)
        stage.spin(0.4)
        stage.spin(0.3, each=beat)
    assert not in_state(stage.latest["plan"], "lost")

    dead.add(sorted(plan.nodes, key=lambda node: node.x)[1].id)
    assert len(beat()) == 1
    broken = stage.settled(lambda found: in_state(found, "lost"), each=beat)
    assert abs(broken.header.stamp.sec - now[0]) < 100
    stage.spin(2, each=beat)
    stage.says("cut off", "repair_node")
    stage.deploy_all()
    stage.spin(2, each=beat)
    assert in_state(stage.latest["plan"], "lost") == dead
    assert len(stage.latest["plan"].nodes) == len(plan.nodes) + 1


def deployed_with_a_repair_node(stage, rooms, repair_node=(), **parameters):
    """Return the two processes and a node whose loss needs one new goal."""
    synthesis = stage.start("synthesis_node", **EVERY_NODE_COUNTS, **parameters)
    repairer = stage.start("repair_node", **dict(repair_node))
    stage.show(rooms)
    stage.settled()
    victim = stage.deploy_all().nodes[0].id
    stage.wait(lambda: stage.says("valid")["repairs_by"] == "the repair node")
    return synthesis, repairer, victim


def replacements(stage, victim):
    plan = stage.settled(lambda found: victim in in_state(found, "lost"))
    return [node.id for node in plan.nodes if node.state == "planned"]


@pytest.mark.parametrize("method", ["auto", "search"])
def test_the_repair_node_computes_the_repair_and_tells_of_it(stage, rooms, method):
    synthesis, repairer, victim = deployed_with_a_repair_node(stage, rooms)
    assert stage.set("method", method).successful and stage.set("time_limit", 20).successful
    stage.lose(victim)
    goals = replacements(stage, victim)
    stage.wait(lambda: stage.says("nothing is watched", "repair_node")["repairs"] == "1")
    (line,) = re.findall(r"repair 1 of revision \d+; (.*)", repairer.log.read_text())
    assert re.match(f"cause: {victim} lost; residual area .* m²; goals added: {goals[0]}", line)
    assert (f"SMC placed {len(goals)}, and a fallback 0" in line) == (method == "auto")
    assert "without a repair node" not in synthesis.log.read_text()


@pytest.mark.parametrize("fault", ["node dies", "node hangs", "solver hangs"])
def test_the_synthesis_node_takes_over_a_repair_and_applies_it_once(stage, rooms, fault):
    synthesis, repairer, victim = deployed_with_a_repair_node(stage, rooms, {"worker_grace": 2})
    solver = int(stage.says("nothing is watched", "repair_node")["worker_pid"])
    faulty = psutil.Process(solver if fault == "solver hangs" else repairer.pid)
    faulty.kill() if fault == "node dies" else faulty.suspend()
    stage.lose(victim)
    goals = replacements(stage, victim)
    log = synthesis.log.read_text()
    assert len(goals) == 1 and "repairing here" in log and f"cause: {victim} lost" in log
    if fault == "node hangs":
        faulty.resume()
        stage.spin(2)
        assert replacements(stage, victim) == goals
        assert stage.says("nothing is watched", "repair_node")["repairs"] == "0"
