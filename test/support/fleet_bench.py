"""A small mission for fake robots, and checks on how it ends."""

import numpy as np
from fake_robot import run
from mission_bench import MissionBench
from specs import ideal_spec

from netsynth_ros import Grid
from netsynth_ros.deployment.dispatch.fleet_status import fleet_findings
from netsynth_ros.model.finding import join_findings

BASE = (1.0, 1.0)


def new_bench(claim_timeout=20.0, width=24):
    spec = ideal_spec(k=1, sensing_radius=3.5, comm_radius=7, base=BASE, node_radius=0.1)
    bench = MissionBench(Grid(np.zeros((8, width), np.int8), 1.0), spec)
    bench.given["claim_timeout"] = bench.settings["claim_timeout"] = claim_timeout
    bench.settle()
    return bench


def wait(bench, robots, seconds):
    end = bench.now + seconds
    run(bench, robots, lambda: bench.now >= end)


def finish(bench, robots):
    """Run to the end. Every drop must be in the plan once, and no goal may have had two."""
    run(bench, robots, lambda: all("every node is" in r.deployer.status.message for r in robots))
    dropped = sorted(xy for robot in robots for xy in robot.dropped)
    assert np.allclose(sorted((node.x, node.y) for node in bench.mission.plan.nodes), dropped)
    assert len(set(dropped)) == len(dropped) > 5


def warnings(bench):
    presumed = [node.id for node in bench.store.presumed_nodes()]
    timeout = bench.settings["claim_timeout"]
    return join_findings(
        fleet_findings(bench.mission.dispatcher, bench.mission.plan, presumed, timeout)
    )
