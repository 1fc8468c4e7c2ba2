"""Simulate missions over a radio channel that the planner does not know in advance.

    python benchmarks/radio.py [--missions 20]

Each mission runs the synthesis node's own state machine on a fake clock. One robot places a node
every ten seconds, and the gateway reports the neighbour tables once a second. The result is
compared with a plan that uses no measurements, and with one that knows the channel's steel wall.
"""

from __future__ import annotations

import argparse
import copy
import statistics
from dataclasses import dataclass, replace

from netsynth_ros import Grid, Node, Options, Plan, Spec, synthesize
from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.mission import task_execution
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.protocol import ClaimRequest, Refusal
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import record_drop
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.sim.channel_model import STEEL_LOSS, ChannelModel
from netsynth_ros.sim.demo_site import built_in_site
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import local_search
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run


@dataclass(frozen=True)
class SimulationParameters:
    """The simulated mission. In each turn, the robot asks for one goal."""

    seconds_per_turn: int = 10
    max_idle_turns: int = 5  # the mission ends after more turns in a row than this with no goal
    max_turns: int = 400
    shadowing: float = 6.0  # dB, as a standard deviation


SIMULATION = SimulationParameters()


def run_mission(grid: Grid, spec: Spec, channel: ChannelModel, options: Options) -> Plan:
    """Deploy until the link readings stop leading to new goals, and return the final plan."""
    values = {setting.name: setting.default for setting in ros_parameters.SYNTHESIS_NODE}
    values |= {"settle_time": 0, "sensitivity": ros_parameters.SIM_SENSITIVITY}
    store = PlanStore(Plan(spec=spec), lambda plan: None)
    mission = Mission(store, options, values)
    mission.update_map(grid)
    now = 0.0
    position = spec.base
    idle_turns = 0
    for _ in range(SIMULATION.max_turns):
        while tasks := mission.due(now):
            for task in tasks:
                mission.finish(task, task_execution.perform(task))
        try:
            goal = mission.dispatcher.claim(ClaimRequest("robot", position)).goal
            idle_turns = 0
            position = (goal.x, goal.y)
            record_drop(store, "robot", goal.id, *position, goal.yaw)
        except Refusal:
            idle_turns += 1
            if idle_turns > SIMULATION.max_idle_turns:
                break
        for _ in range(SIMULATION.seconds_per_turn):
            now += 1
            for table in channel.sample_readings(mission.plan.placed):
                mission.link_monitor.add_table(mission.plan, table, now)
            mission.apply_link_readings()
    return replace(mission.plan, report=mission.report())


def informed_node_count(site: Site, channel: ChannelModel, options: Options) -> int:
    """Return the nodes of an ideal plan, which knows the steel wall and meets no shadowing."""
    attenuation_map = site.link_model.attenuation_map
    walls = attenuation_map.walls + STEEL_LOSS * channel.steel_wall
    informed = copy.copy(site)
    informed.link_model = replace(
        site.link_model, attenuation_map=attenuation_map._replace(walls=walls)
    )
    problem = Problem(informed, Layout.at())
    run = Run(options)
    return len(
        local_search.improve(
            problem, local_search.complete(problem, Layout.at(), run), run, run.remaining
        )
    )


def _is_connected(channel: ChannelModel, nodes: tuple[Node, ...]) -> bool:
    """Return whether every node reaches the base over the true channel."""
    return len(channel.connected_ids(nodes)) == len(nodes)


def main() -> None:
    """Print a line for each mission, and then a summary."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--missions", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("-k", type=int, default=2)
    parser.add_argument("--comm-radius", type=float, default=6.0)
    arguments = parser.parse_args()
    grid = built_in_site()
    spec = Spec(
        k=arguments.k,
        comm_radius=arguments.comm_radius,
        radio="path_loss",
        base=ros_parameters.DOCK,
    )
    site = Site(grid, spec)
    long_range = synthesize(grid, replace(spec, radio="disk", comm_radius=100), Options(work=1))
    print(f"with radios that never matter: {len(long_range.nodes)} nodes")
    rows = []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.missions):
        channel = ChannelModel(site, SIMULATION.shadowing, seed)
        options = Options(work=0.6, seed=seed, workers=1)
        unmeasured = synthesize(grid, spec, options)
        plan = run_mission(grid, spec, channel, options)
        informed = informed_node_count(site, channel, options)
        is_connected = plan.valid and not plan.goals and _is_connected(channel, plan.live)
        is_connected_unmeasured = _is_connected(channel, unmeasured.nodes)
        rows.append((is_connected, is_connected_unmeasured, len(plan.placed) / informed))
        print(
            f"seed {seed}: {len(plan.placed)} nodes against {informed}, {len(plan.lost)} given up; "
            f"connected: {is_connected}, and with no measurements: {is_connected_unmeasured}",
            flush=True,
        )
    connected, connected_unmeasured, ratios = zip(*rows)
    print(
        f"connected in {sum(connected)} of {len(rows)}, and in {sum(connected_unmeasured)} with no "
        f"measurements; nodes {statistics.mean(ratios):.3f} on average, {max(ratios):.3f} at worst"
    )


if __name__ == "__main__":
    main()
