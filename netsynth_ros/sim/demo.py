"""Run the real nodes and the simulated world as processes on this machine."""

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

from netsynth_ros.deployment.node_parameters import DOCK, QUICK_TIMES
from netsynth_ros.files.map_file import load_map, save_map
from netsynth_ros.files.plan_file import load_plan
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.verification.verifier import verify

_PR_SET_PDEATHSIG = 1


def run_demo(grid: Grid | None, spec: Spec, options: Options, folder: Path, **world: Any) -> Plan:
    """Run the story to its end, on the built-in site if there is no grid; return the last plan.

    `world` has the simulation's own settings. The folder gets
    plan.json, plan.png, map.yaml with its image, demo.gif and nodes.log.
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
        values = vars(spec) | vars(options) | QUICK_TIMES
        values |= {"map": grid, "output": str(folder.absolute()), **world}
        parameter_file = _write_parameters(values, scratch)
        nodes = {}
        for name in ("synthesis_node", "repair_node", "sim_node"):
            nodes[name] = _start(name, parameter_file, log)
            stack.callback(_stop, nodes[name])
        while not (ended := [name for name, node in nodes.items() if node.poll() is not None]):
            time.sleep(0.1)
        if ended != ["sim_node"] or nodes["sim_node"].returncode:
            last = ["", *(folder / "nodes.log").read_text(errors="replace").splitlines()][-1]
            raise NetsynthError(f"{ended[0]} stopped early ({last}); see {folder / 'nodes.log'}")
    plan = load_plan(folder / "plan.json")
    return dataclasses.replace(plan, report=verify(load_map(folder / "map.yaml"), plan))


def _write_parameters(values: dict[str, Any], scratch: Path) -> Path:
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


def _start(name: str, parameter_file: Path, log: IO[str]) -> subprocess.Popen[bytes]:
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
        # The nodes end with us even if we are killed.
        preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
