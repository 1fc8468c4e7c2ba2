"""Signals, crashes and hangs during a search must still leave the best plan on disk."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import netsynth_ros
from netsynth_ros import Options, load_map, load_plan, save_map, verify
from netsynth_ros.cli import solving, tradeoff
from netsynth_ros.sim.paper_sites import generate_site
from netsynth_ros.synthesis import pipeline
from netsynth_ros.synthesis.runtime.cluster import Cluster

ENVIRONMENT = os.environ | {
    "PYTHONPATH": str(Path(netsynth_ros.__file__).parents[1]),
    "TERM": "xterm",
}


def written_plan_is_valid():
    return verify(load_map("map.yaml"), load_plan("plan.json")).valid


def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_plan(netsynth):
    save_map(generate_site(40, 0.15, 3, 0), "map.yaml")
    screen, terminal = pty.openpty()
    words = ["-m", "netsynth_ros", "plan", "map.yaml", "--time-limit", "600", "-o", "plan.json"]
    with subprocess.Popen(
        [sys.executable, *words], stdout=subprocess.PIPE, stderr=terminal, env=ENVIRONMENT
    ) as process:
        os.close(terminal)
        try:
            shown = b""
            while b" nodes" not in shown:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            threading.Thread(target=drain, args=(screen,), daemon=True).start()
            out, _ = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0 and b"stopped early" in out and written_plan_is_valid()


def drain(screen):
    """Keep reading the terminal, so that the command never blocks on a full buffer."""
    with contextlib.suppress(OSError), open(screen, "rb") as stream:
        stream.read()


def test_sigterm_cancels_the_search(netsynth, monkeypatch):
    real = pipeline.synthesize

    def terminated(grid, spec, options, *, cancel, **hooks):
        os.kill(os.getpid(), signal.SIGTERM)
        assert cancel.wait(30)
        return real(grid, spec, options, cancel=cancel, **hooks)

    monkeypatch.setattr(pipeline, "synthesize", terminated)
    before = signal.getsignal(signal.SIGTERM)
    status, out, _ = netsynth("plan map.yaml --time-limit 600 -o plan.json")
    assert status == 0 and "stopped early" in out and written_plan_is_valid()
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.parametrize("early_plan", [True, False])
def test_a_crash_keeps_the_last_plan_or_the_old_file(netsynth, monkeypatch, early_plan):
    real = pipeline.synthesize

    def crashing(grid, spec, options, *, on_plan, **hooks):
        if early_plan:
            on_plan(real(grid, spec, Options(work=0.02)))
        raise ZeroDivisionError("oops")

    monkeypatch.setattr(pipeline, "synthesize", crashing)
    Path("plan.json").write_text("old")
    status, out, err = netsynth("plan map.yaml -o plan.json")
    assert "the solver failed (ZeroDivisionError: oops)" in (out if early_plan else err)
    assert status == (0 if early_plan else 1)
    assert written_plan_is_valid() if early_plan else Path("plan.json").read_text() == "old"


@pytest.mark.parametrize("command", ["plan map.yaml -o plan.json", "tradeoff map.yaml"])
def test_the_time_limit_does_not_count_a_clusters_warm_up(netsynth, monkeypatch, command):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    limits, cancels = [], []

    def connect_for_an_hour(self, address, warm_up, cancel):
        if not cancels:
            time.sleep(0.3)
            clock.now += 3600
        cancels.append(cancel.wait(0.3 if not cancels else 0))

    def quick(grid, spec, options, real=pipeline.synthesize, **hooks):
        limits.append(options.time_limit)
        return real(grid, spec, replace(options, work=0.01), **hooks)

    monkeypatch.setattr(Cluster, "connect", connect_for_an_hour)
    monkeypatch.setattr(pipeline, "synthesize", quick)
    monkeypatch.setattr(solving, "time", clock)
    monkeypatch.setattr(tradeoff, "time", clock)
    status, out, _ = netsynth(f"{command} --time-limit 10 --scheduler tcp://127.0.0.1:1")
    assert status == 0 and "stopped early" not in out and not any(cancels)
    assert limits[-1] == 10


HANGING = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
from netsynth_ros import Options
from netsynth_ros.cli import main, solving
from netsynth_ros.synthesis import pipeline

def hanging(grid, spec, options, *, on_plan, real=pipeline.synthesize, **hooks):
    on_plan(real(grid, spec, Options(work=0.02)))
    ThreadPoolExecutor().submit(threading.Event().wait).result()

pipeline.synthesize = hanging
solving.SUPERVISOR = solving.SupervisorParameters(cancel_after=0.1, abandon_after=0.2)
sys.exit(main("plan map.yaml --time-limit 0.1 -o plan.json".split()))
"""


def test_a_hung_solver_is_abandoned_and_its_last_plan_is_written(netsynth):
    command = [sys.executable, "-c", HANGING]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, env=ENVIRONMENT)
    assert result.returncode == 0 and "did not stop" in result.stdout and written_plan_is_valid()


def test_help_loads_no_solver():
    script = (
        "import sys; from netsynth_ros.cli import main; main(['plan', '--bad']);"
        "print({'numba', 'scipy', 'z3', 'matplotlib', 'rich', 'rclpy'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, env=ENVIRONMENT)
    assert result.stdout == b"set()\n"
