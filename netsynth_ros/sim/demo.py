"""Run the demo: the real ROS nodes and the simulated world, as processes on this machine."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

import numpy as np
import yaml

from netsynth_ros.deployment.ros_parameters import DOCK, QUICK_TIMES
from netsynth_ros.files.building_file import load_map_or_building
from netsynth_ros.files.map_file import save_map
from netsynth_ros.files.plan_file import load_plan
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec, parameters_of
from netsynth_ros.verification.verifier import verify

_PR_SET_PDEATHSIG = 1  # the Linux prctl option that signals a process when its parent dies


def run_demo(
    grid: Grid | Path | None, spec: Spec, options: Options, folder: Path, **sim_settings: Any
) -> Plan:
    """Run the demo to its end, and return the final plan, verified on the final map.

    Args:
        grid: The true map of the site, a building's file, or None for the built-in site.
        spec: The rules that the plan must meet.
        options: The options of the search.
        folder: Receives plan.json, plan.png, map.yaml with its image, demo.gif and nodes.log.
        **sim_settings: Parameters of the simulation and web nodes, such as `robots` and `web_port`.

    Raises:
        NetsynthError: ROS 2 is not available, or a node stopped before the end.
    """
    if not all(map(importlib.util.find_spec, ("rclpy", "netsynth_ros.msg"))):
        raise NetsynthError(
            "the demo needs ROS 2 and our messages: run `make demo` in a checkout, "
            "or source a colcon workspace"
        )
    if grid is None and spec.base is None:
        spec = dataclasses.replace(spec, base=DOCK)
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = stack.enter_context((folder / "nodes.log").open("w"))
        values = parameters_of(spec) | vars(options) | QUICK_TIMES
        values |= {"web_port": 0, "state_file": "none"}
        values |= {"map": grid, "output": str(folder.absolute()), **sim_settings}
        if isinstance(grid, Path):
            values["map"] = values["building"] = str(grid.absolute())
        parameter_file = _write_parameters(values, scratch)
        # The web node prints the page's address. The demo goes on without it, should it end.
        web, has_page = _start_node("web_node", parameter_file, log), True
        stack.callback(_stop_node, web)
        processes = {}
        for name in ("synthesis_node", "repair_node", "sim_node"):
            processes[name] = _start_node(name, parameter_file, log)
            stack.callback(_stop_node, processes[name])
        while not (
            ended := [name for name, process in processes.items() if process.poll() is not None]
        ):
            if has_page and web.poll() is not None:
                has_page = False
                print(f"warning: there is no live page; see {log.name}", file=sys.stderr)
            time.sleep(0.1)
        if ended != ["sim_node"] or processes["sim_node"].returncode:
            last_line = ["", *(folder / "nodes.log").read_text(errors="replace").splitlines()][-1]
            raise NetsynthError(
                f"{ended[0]} stopped early ({last_line}); see {folder / 'nodes.log'}"
            )
    plan = load_plan(folder / "plan.json")
    final_map = load_map_or_building(grid if isinstance(grid, Path) else folder / "map.yaml")
    return dataclasses.replace(plan, report=verify(final_map, plan))


def _write_parameters(values: dict[str, Any], scratch: Path) -> Path:
    """Write a ROS parameter file into `scratch`, with grids and masks as map files beside it."""
    written: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mask):
            value = Grid(value.cells * np.int8(100), value.resolution, value.origin)
        if isinstance(value, Grid):
            save_map(value, scratch / f"{name}.yaml")
            written[name] = str(scratch / f"{name}.yaml")
        elif value is not None:
            written[name] = json.dumps(value, default=vars) if isinstance(value, tuple) else value
    path = scratch / "parameters.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": written}}, width=10**9))
    return path


def _start_node(name: str, parameter_file: Path, log: IO[str]) -> subprocess.Popen[bytes]:
    """Start one of the package's ROS nodes, with its standard error going to `log`."""
    # Loopback and a namespace of its own keep the demo apart from any real robot.
    environment = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    environment.pop("ROS_STATIC_PEERS", None)
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    command = [sys.executable, "-m", f"netsynth_ros.ros.{name}", "--ros-args"]
    command += ["-r", f"__ns:=/netsynth_demo_{os.getpid()}", "--params-file", str(parameter_file)]
    prctl = getattr(ctypes.CDLL(None), "prctl", None)
    return subprocess.Popen(
        command,
        stderr=log,
        env=environment,
        # This ends the node even if the parent process is killed outright.
        preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),
    )


def _stop_node(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
