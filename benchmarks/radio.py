"""Seeded missions against a true radio that the planner does not know.

    python benchmarks/radio.py [--missions 20]

The mission is the synthesis node's own, on a fake clock. One robot places a node every ten seconds,
and the gateway reports once a second.
"""

from __future__ import annotations

import argparse
import copy
import statistics
from dataclasses import replace

from netsynth_ros import Grid, Node, Options, Plan, Spec, synthesize
from netsynth_ros.deployment import node_parameters
from netsynth_ros.deployment.mission import jobs
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.store.plan_store import PlanStore, Refusal
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.sim.channel_model import STEEL_LOSS, ChannelModel
from netsynth_ros.sim.demo_site import built_in_site
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import auto
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_SECONDS_PER_NODE, _CALM_TURNS, _MOST_TURNS = 10, 5, 400


def run_mission(grid: Grid, spec: Spec, ether: ChannelModel, options: Options) -> Plan:
    """The plan once it is all deployed, and the readings have stopped changing it."""
    values = {setting.name: setting.default for setting in node_parameters.SYNTHESIS_NODE}
    values |= {"settle_time": 0, "sensitivity": node_parameters.SIM_SENSITIVITY}
    mission = Mission(PlanStore(Plan(spec=spec), lambda plan: None), options, values)
    mission.see(grid)
    now, here, calm = 0.0, spec.base, 0
    for _ in range(_MOST_TURNS):
        while tasks := mission.due(now):
            for task in tasks:
                mission.finish(task, jobs.perform(task))
        try:
            goal, calm = mission.next_goal("robot", here, ()), 0
            mission.store.place("robot", goal.id, *(here := (goal.x, goal.y)), goal.yaw)
        except Refusal:
            if (calm := calm + 1) > _CALM_TURNS:
                break
        for _ in range(_SECONDS_PER_NODE):
            now += 1
            for table in ether.tables(mission.plan.placed):
                mission.readings.take(mission.plan, table, now)
            mission.weigh_readings()
    return replace(mission.plan, report=mission.report())


def informed_count(site: Site, ether: ChannelModel, options: Options) -> int:
    """The nodes of a plan that knows the steel wall, in a world with no shadowing to fear."""
    informed, attenuation_map = copy.copy(site), site.link_model.attenuation_map
    informed.link_model = replace(
        site.link_model,
        attenuation_map=attenuation_map._replace(
            walls=attenuation_map.walls + STEEL_LOSS * ether.steel
        ),
    )
    problem, run = Problem(informed, Layout.at()), Run(options)
    return len(auto.improve(problem, auto.complete(problem, Layout.at(), run), run, run.left))


def _is_joined(ether: ChannelModel, nodes: tuple[Node, ...]) -> bool:
    return len(ether.joined(nodes)) == len(nodes)


def main() -> None:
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
        base=node_parameters.DOCK,
    )
    site, rows = Site(grid, spec), []
    unlinked = synthesize(grid, replace(spec, radio="disk", comm_radius=100), Options(work=1))
    print(f"with radios that never matter: {len(unlinked.nodes)} nodes")
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.missions):
        ether, options = ChannelModel(site, 6.0, seed), Options(work=0.6, seed=seed, workers=1)
        blind, plan = synthesize(grid, spec, options), run_mission(grid, spec, ether, options)
        informed = informed_count(site, ether, options)
        is_whole = plan.valid and not plan.goals and _is_joined(ether, plan.live)
        rows.append((is_whole, _is_joined(ether, blind.nodes), len(plan.placed) / informed))
        print(
            f"seed {seed}: {len(plan.placed)} nodes against {informed}, {len(plan.lost)} given up; "
            f"connected: {is_whole}, and with no measurements: {rows[-1][1]}",
            flush=True,
        )
    measured, blind_joined, ratios = zip(*rows)
    print(
        f"connected in {sum(measured)} of {len(rows)}, and in {sum(blind_joined)} with no "
        f"measurements; nodes {statistics.mean(ratios):.3f} on average, {max(ratios):.3f} at worst"
    )


if __name__ == "__main__":
    main()
