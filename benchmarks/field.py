"""Measure repair and deployment on public maps, and compare them with planning from scratch.

    python benchmarks/field.py MAPS_FOLDER

It prints a Markdown table. It needs ROS (`make setup`), and all traffic stays on loopback.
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
from typing import Any, NamedTuple

import numpy as np
from compare import OUTDOORS

from netsynth_ros import (
    Grid,
    Options,
    Plan,
    load_map,
    load_preset,
    repair,
    save_plan,
    synthesize,
    verify,
)
from netsynth_ros.deployment.mission import task_execution
from netsynth_ros.deployment.mission.assessment import assess
from netsynth_ros.deployment.store.change import change_between
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.reports import record_drop

# For each site: its map within MAPS_FOLDER, its spec, and its time limit in seconds.
SITES = {
    "depot": ("nav2_depot/depot.yaml", load_preset("ideal"), 10),
    "hospital": ("aws_hospital/hospital.yaml", load_preset("ideal"), 10),
    "Boston": ("boston/boston.yaml", OUTDOORS, 40),
}


class Row(NamedTuple):
    """One row of the table. All but the last field are text for the reader."""

    case: str
    target: str
    result: str
    from_scratch: str
    is_met: bool


@dataclass
class Case:
    """A site with a plan that was made from scratch.

    Attributes:
        name: The site's key in SITES.
        path: The map's YAML file.
        grid: The map.
        options: The options of the plan, and of its repairs.
        plan: The final plan.
        first_seconds: The time that the first verified plan took.
    """

    name: str
    path: Path
    grid: Grid
    options: Options
    plan: Plan
    first_seconds: float


def plan_case(name: str, maps: Path, effort: float) -> Case:
    """Plan on one of the SITES, with its time limit multiplied by `effort`."""
    file, spec, seconds = SITES[name]
    grid = load_map(maps / file)
    options = Options(method="search", time_limit=seconds * effort)
    times: list[float] = []
    started = time.perf_counter()
    plan = synthesize(grid, spec, options, on_plan=lambda _: times.append(time.perf_counter()))
    return Case(name, maps / file, grid, options, plan, times[0] - started)


def deployed(plan: Plan) -> Plan:
    """Return the plan with every node deployed exactly on its goal."""
    return replace(plan, nodes=[replace(node, state="deployed") for node in plan.nodes])


def repair_losses(case: Case, description: str, groups: Sequence[Sequence[str]]) -> Row:
    """Lose each group of ids in turn from the fully deployed plan, and repair it."""
    before = deployed(case.plan)
    successes = 0
    total_added = 0
    times = []
    for lost in groups:
        started = time.perf_counter()
        repaired = repair(case.grid, before, case.options, lost=lost)
        times.append(time.perf_counter() - started)
        added = len(repaired.nodes) - len(before.nodes)
        unmoved = {node for node in before.nodes if node.id not in lost} <= set(repaired.nodes)
        if repaired.valid and unmoved and added <= len(lost):
            successes += 1
        total_added += added
    total_lost = sum(map(len, groups))
    return Row(
        f"{case.name}: lose {description} of {len(before.nodes)}",
        "valid, no more new than lost, none moved",
        f"{successes} of {len(groups)} trials; {total_added} new for {total_lost} lost; "
        f"median {statistics.median(times):.2f} s",
        f"{len(before.nodes)} nodes; first plan in {case.first_seconds:.2f} s",
        successes == len(groups),
    )


def revealed_in_halves(case: Case) -> Row:
    """Deploy with half of the free space still unknown, and then repair on the whole map."""
    cells = case.grid.cells.copy()
    lengthwise = cells if cells.shape[0] >= cells.shape[1] else cells.T
    lengthwise[int(np.median(np.nonzero(lengthwise == 0)[0])) :] = -1
    half = synthesize(replace(case.grid, cells=cells), case.plan.spec, case.options)
    repaired = repair(case.grid, deployed(half), case.options)
    return ratio_row(case, "half deployed, then the rest revealed", repaired)


def deployed_with_error(case: Case, error: float) -> Row:
    """Let one robot place every goal with Gaussian error, in metres, and repair after each one."""
    store = PlanStore(case.plan, lambda plan: None)
    random = np.random.default_rng(0)
    position = None
    for _ in range(2 * len(case.plan.nodes)):
        selector = assess(case.grid, store.plan).selector
        if not (goal := selector.next_goal(store.plan, position)):
            break
        position = (goal.x + random.normal(0, error), goal.y + random.normal(0, error))
        record_drop(store, "robot", goal.id, *position, goal.yaw)
        store.apply_change(
            change_between(store.plan, repair(case.grid, store.plan, case.options)), False
        )
    ended = all(node.state == "deployed" for node in store.plan.nodes)
    description = f"deployed with {error:g} m error" + ("" if ended else " (did not end)")
    row = ratio_row(case, description, store.plan)
    return row._replace(is_met=row.is_met and ended)


def ratio_row(case: Case, description: str, plan: Plan) -> Row:
    """Compare the number of nodes in a plan with that in the plan made from scratch."""
    ratio = len(plan.live) / len(case.plan.nodes)
    valid = verify(case.grid, plan).valid
    return Row(
        f"{case.name}: {description}",
        "at most 1.10 times",
        f"{len(plan.live)} nodes, {ratio:.3f} times" + ("" if valid else ", NOT VALID"),
        f"{len(case.plan.nodes)} nodes",
        valid and ratio <= 1.1,
    )


@contextlib.contextmanager
def running_nodes(case: Case, namespace: str) -> Iterator[None]:
    """Run the ROS nodes as processes, on a mission in which the whole plan is deployed."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        state = Path(folder, "state.json")
        save_plan(deployed(case.plan), state)
        for name in ("map_node", "synthesis_node", "repair_node"):
            command = [sys.executable, "-m", f"netsynth_ros.ros.{name}", "--ros-args"]
            command += ["-r", f"__ns:={namespace}", "--log-level", "error"]
            command += ["-p", f"map:={case.path}", "-p", f"state_file:={state}"]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        yield


def repair_latency(case: Case, target: float, trials: int) -> Row:
    """Time the ROS nodes from a call of `report_lost` until the repaired, verified plan arrives.

    Args:
        case: The site and its plan.
        target: The seconds under which the median should stay.
        trials: The number of losses to time.
    """
    import rclpy

    from netsynth_ros import msg, srv
    from netsynth_ros.ros.conversions import pose_message
    from netsynth_ros.ros.runtime import LATCHED

    namespace = f"/benchmark_{os.getpid()}_{case.name}"
    plans: list[Any] = []
    times = []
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
            idle_at = time.monotonic() + 2 * target  # Let the nodes finish with the last trial.
            wait(lambda idle_at=idle_at: time.monotonic() > idle_at)
            revision = plans[-1].revision
            started = time.perf_counter()
            lose.call_async(srv.ReportLost.Request(node_ids=[case.plan.nodes[victim].id]))
            wait_for_valid(revision)
            seconds = time.perf_counter() - started
            goals = [goal for goal in plans[-1].nodes if goal.state == "planned"]
            if goals:  # A loss that needs no repair would flatter the median.
                times.append(seconds)
            for goal in goals:
                revision = plans[-1].revision
                request = srv.ReportPlacement.Request(node_id=goal.id)
                request.pose.pose = pose_message(goal.x, goal.y, goal.yaw)
                place.call_async(request)
                wait_for_valid(revision)
            if len(times) == trials:
                break
    node.destroy_node()
    median = statistics.median(times)
    return Row(
        f"{case.name}: one loss in the running nodes",
        f"median under {target:g} s",
        f"median {median:.2f} s, worst {max(times):.2f} s of {len(times)}",
        f"first plan in {case.first_seconds:.2f} s",
        median < target,
    )


def rows(maps: Path, effort: float) -> Iterator[Row]:
    """Run the experiments on each site. A large site gets fewer trials."""
    random = np.random.default_rng(0)
    for name in SITES:
        case = plan_case(name, maps, effort)
        ids = [node.id for node in case.plan.nodes]
        is_large = len(ids) > 1000
        singles = random.permutation(ids)[: round((10 if is_large else len(ids)) * effort) or 1]
        yield repair_losses(case, "any one node", [[str(victim)] for victim in singles])
        group_size = max(round(0.05 * len(ids)), 1)
        groups = [
            random.choice(ids, group_size, replace=False).tolist()
            for _ in range(1 if is_large else 5)
        ]
        yield repair_losses(case, "5%", groups)
        if name == "hospital":
            yield revealed_in_halves(case)
        if not is_large:
            yield deployed_with_error(case, 0.1)
        if name != "depot":
            yield repair_latency(case, 2.0 if is_large else 0.5, max(round(7 * effort), 3))


def main() -> None:
    """Print the table, each row as soon as it has been measured."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("maps", type=Path, help="folder with nav2_depot, aws_hospital and boston")
    parser.add_argument("--effort", type=float, default=1.0, help="scales time limits and trials")
    arguments = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    import rclpy

    rclpy.init()
    task_execution.warm_up()
    print("| case | target | result | from scratch | met |\n|---|---|---|---|---|")
    for *cells, met in rows(arguments.maps.absolute(), arguments.effort):
        print(f"| {' | '.join(cells)} | {'yes' if met else 'NO'} |", flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
