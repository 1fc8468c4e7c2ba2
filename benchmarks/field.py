"""Measure repair and deployment on public maps, beside planning again from scratch.

    python benchmarks/field.py MAPS_FOLDER

Prints a Markdown table. It needs ROS (`make setup`), and all traffic stays on loopback.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from compare import OUTDOORS

from netsynth_ros import Grid, Options, Plan, Spec, load_map, repair, save_plan, synthesize, verify
from netsynth_ros.deployment.mission import jobs
from netsynth_ros.deployment.store.change import change_between
from netsynth_ros.deployment.store.plan_store import PlanStore

SITES = {
    "depot": ("nav2_depot/depot.yaml", Spec(), 10),
    "hospital": ("aws_hospital/hospital.yaml", Spec(), 10),
    "Boston": ("boston/boston.yaml", OUTDOORS, 40),
}
Row = tuple[str, str, str, str, bool]  # what, target, result, from scratch, whether it is met


@dataclass
class Case:
    """A site with a fresh plan, and how long its first valid plan took."""

    name: str
    path: Path
    grid: Grid
    options: Options
    plan: Plan
    first_seconds: float


def plan_case(name: str, maps: Path, effort: float) -> Case:
    file, spec, seconds = SITES[name]
    grid, options, times = load_map(maps / file), Options(time_limit=seconds * effort), []
    started = time.perf_counter()
    plan = synthesize(grid, spec, options, on_plan=lambda _: times.append(time.perf_counter()))
    return Case(name, maps / file, grid, options, plan, times[0] - started)


def deployed(plan: Plan) -> Plan:
    return replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])


def losses(case: Case, what: str, groups: Sequence[Sequence[str]]) -> Row:
    field = deployed(case.plan)
    good, new, times = 0, 0, []
    for lost in groups:
        started = time.perf_counter()
        mended = repair(case.grid, field, case.options, lost=lost)
        times.append(time.perf_counter() - started)
        added = len(mended.nodes) - len(field.nodes)
        unmoved = {node for node in field.nodes if node.id not in lost} <= set(mended.nodes)
        good += mended.valid and unmoved and added <= len(lost)
        new += added
    return (
        f"{case.name}: lose {what} of {len(field.nodes)}",
        "valid, no more new than lost, none moved",
        f"{good} of {len(groups)} trials; {new} new for {sum(map(len, groups))} lost; "
        f"median {statistics.median(times):.2f} s",
        f"{len(field.nodes)} nodes; first plan in {case.first_seconds:.2f} s",
        good == len(groups),
    )


def revealed_in_halves(case: Case) -> Row:
    """Deploy on one half of the map's longer side, and then repair on the whole."""
    cells = case.grid.cells.copy()
    lengthwise = cells if cells.shape[0] >= cells.shape[1] else cells.T
    lengthwise[int(np.median(np.nonzero(lengthwise == 0)[0])) :] = -1
    half = synthesize(replace(case.grid, cells=cells), case.plan.spec, case.options)
    whole = repair(case.grid, deployed(half), case.options)
    return ratio_row(case, "half deployed, then the rest revealed", whole)


def deployed_with_error(case: Case, error: float) -> Row:
    """One robot claims and places until no goal is left, with a repair after each placement."""
    store, random = PlanStore(case.plan, lambda plan: None), np.random.default_rng(0)
    position = None
    for _ in range(2 * len(case.plan.nodes)):
        routes = jobs.assess(case.grid, store.plan).routes
        if not (goal := routes.next_goal(store.plan, position)):
            break
        store.claim("robot", goal.id, 0)
        position = (goal.x + random.normal(0, error), goal.y + random.normal(0, error))
        store.place("robot", goal.id, *position, goal.yaw)
        store.adopt(change_between(store.plan, repair(case.grid, store.plan, case.options)), False)
    ended = all(node.state == "deployed" for node in store.plan.nodes)
    what = f"deployed with {error:g} m error" + ("" if ended else " (did not end)")
    *row, met = ratio_row(case, what, store.plan)
    return (*row, met and ended)


def ratio_row(case: Case, what: str, plan: Plan) -> Row:
    ratio, valid = len(plan.live) / len(case.plan.nodes), verify(case.grid, plan).valid
    result = f"{len(plan.live)} nodes, {ratio:.3f} times" + ("" if valid else ", NOT VALID")
    peer = f"{len(case.plan.nodes)} nodes"
    return f"{case.name}: {what}", "at most 1.10 times", result, peer, valid and ratio <= 1.1


@contextlib.contextmanager
def running_nodes(case: Case, namespace: str) -> Iterator[None]:
    """The real nodes, resuming a mission in which the whole plan is deployed."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        save_plan(deployed(case.plan), state := Path(folder, "state.json"))
        for name in ("map_node", "synthesis_node", "repair_node"):
            command = [sys.executable, "-m", f"netsynth_ros.ros.{name}", "--ros-args"]
            command += ["-r", f"__ns:={namespace}", "--log-level", "error"]
            command += ["-p", f"map:={case.path}", "-p", f"state_file:={state}"]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        yield


def repair_latency(case: Case, target: float, trials: int) -> Row:
    """From the call of report_lost to the arrival of the verified plan with the new goal."""
    import rclpy

    from netsynth_ros import msg, srv
    from netsynth_ros.ros.conversions import pose_message
    from netsynth_ros.ros.runtime import LATCHED

    namespace, plans, times = f"/benchmark_{os.getpid()}_{case.name}", [], []
    node = rclpy.create_node("benchmark", namespace=namespace)
    node.create_subscription(msg.Plan, "netsynth/plan", plans.append, LATCHED)
    lose = node.create_client(srv.ReportLost, "netsynth/report_lost")
    place = node.create_client(srv.ReportPlacement, "netsynth/report_placement")

    def wait(condition: Callable[[], Any]) -> None:
        deadline = time.monotonic() + 120
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the nodes did not answer on {case.name}")
            rclpy.spin_once(node, timeout_sec=0.01)

    def wait_for_valid(after: int) -> None:
        wait(lambda: plans and plans[-1].revision > after and plans[-1].report.valid)
        del plans[:-1]

    with running_nodes(case, namespace):
        wait(lambda: lose.service_is_ready() and place.service_is_ready())
        wait_for_valid(-1)
        for victim in np.random.default_rng(0).permutation(len(case.plan.nodes)):
            quiet = time.monotonic() + 2 * target
            wait(lambda quiet=quiet: time.monotonic() > quiet)
            revision, started = plans[-1].revision, time.perf_counter()
            lose.call_async(srv.ReportLost.Request(node_ids=[case.plan.nodes[victim].id]))
            wait_for_valid(revision)
            seconds = time.perf_counter() - started
            goals = [goal for goal in plans[-1].nodes if goal.state == "planned"]
            times += [seconds] * bool(goals)  # a loss that needs no repair would flatter the median
            for goal in goals:
                request, revision = srv.ReportPlacement.Request(node_id=goal.id), plans[-1].revision
                request.pose.pose = pose_message(goal.x, goal.y, goal.yaw)
                place.call_async(request)
                wait_for_valid(revision)
            if len(times) == trials:
                break
    node.destroy_node()
    median = statistics.median(times)
    return (
        f"{case.name}: one loss in the running nodes",
        f"median under {target:g} s",
        f"median {median:.2f} s, worst {max(times):.2f} s of {len(times)}",
        f"first plan in {case.first_seconds:.2f} s",
        median < target,
    )


def rows(maps: Path, effort: float) -> Iterator[Row]:
    random = np.random.default_rng(0)
    for name in SITES:
        case = plan_case(name, maps, effort)
        ids = [node.id for node in case.plan.nodes]
        is_large = len(ids) > 1000
        singles = random.permutation(ids)[: round((10 if is_large else len(ids)) * effort) or 1]
        yield losses(case, "any one node", [[str(victim)] for victim in singles])
        share = max(round(0.05 * len(ids)), 1)
        groups = [
            random.choice(ids, share, replace=False).tolist() for _ in range(1 if is_large else 5)
        ]
        yield losses(case, "5%", groups)
        if name == "hospital":
            yield revealed_in_halves(case)
        if not is_large:
            yield deployed_with_error(case, 0.1)
        if name != "depot":
            yield repair_latency(case, 2.0 if is_large else 0.5, max(round(7 * effort), 3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("maps", type=Path, help="folder with nav2_depot, aws_hospital and boston")
    parser.add_argument("--effort", type=float, default=1.0, help="scales time limits and trials")
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    import rclpy

    rclpy.init()
    jobs.warm_up()
    print("| case | target | result | from scratch | met |\n|---|---|---|---|---|")
    for *cells, met in rows(arguments.maps.absolute(), arguments.effort):
        print(f"| {' | '.join(cells)} | {'yes' if met else 'NO'} |", flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
