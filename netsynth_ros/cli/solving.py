"""Running a solver under watch, so that a signal, a crash or a hang still leaves a plan."""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from netsynth_ros.cli.terminal import progress_display, warn
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.options import Options
from netsynth_ros.model.phrases import counted
from netsynth_ros.model.plan import Plan

HANG_SECONDS = 10.0  # a solver that runs this long past its end is given up
_THREAD = "netsynth solver"


def start_up() -> None:
    """Load the compiled kernels, and show how far they are when they must be compiled first."""
    from netsynth_ros.synthesis.pipeline import warm_up

    warm_up(lambda part, done: warn(f"compiling the solver, once: {done:4.0%}, {part}"))
    gc.freeze()  # or each collection, and the exit, walks the compiler's objects


class SolverSupervisor:
    """The solver runs in a thread of its own, and this one stays free for signals."""

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self._signals = 0
        self._best: Plan | None = None
        self._progress = ("starting", 0.0)

    def on_plan(self, plan: Plan) -> None:
        """Keep a verified plan to fall back on."""
        self._best = plan

    def on_progress(self, activity: str, done: float) -> None:
        """Keep what the display shows next."""
        self._progress = (activity, done)

    def solve(self, solver: Callable[[], Plan], options: Options, title: str = "") -> Plan:
        """The solver's plan; failing that, the last one that it passed to `on_plan`."""
        self._best, self._progress = None, ("working", 0.0)
        outcome: list[Plan | BaseException] = []

        def work() -> None:
            try:
                outcome.append(solver())
            except BaseException as error:
                outcome.append(error)

        thread = threading.Thread(target=work, name=_THREAD, daemon=True)
        thread.start()
        self._wait_for(thread, options.time_limit if options.work is None else math.inf, title)
        if not outcome:
            if self._best is None:
                raise KeyboardInterrupt
            return _noted(self._best, "the solver did not stop; this is its last verified plan")
        result = outcome[0]
        if isinstance(result, Plan):
            return result
        if self._best is None and isinstance(result, (InputError, MemoryError)):
            raise result
        failure = f"the solver failed ({type(result).__name__}: {result})"
        if self._best is None:
            raise NetsynthError(f"{failure} before it had any plan") from result
        return _noted(self._best, f"{failure}; this is its last verified plan")

    def _wait_for(self, thread: threading.Thread, limit: float, title: str) -> None:
        started = time.monotonic()
        with progress_display() as show:
            while thread.is_alive() and self._signals < 2:
                elapsed = time.monotonic() - started
                if self._signals or elapsed > 1.1 * limit + HANG_SECONDS / 2:
                    self.cancel.set()
                    limit = min(limit, elapsed / 1.1)
                if self._best is not None and elapsed > 1.1 * limit + HANG_SECONDS:
                    return
                activity, done = self._progress
                activity = "stopping" if self._signals else activity
                show(title + activity, min(max(done, elapsed / limit), 1.0), _brief(self._best))
                thread.join(0.1)

    def _on_signal(self, *_: Any) -> None:
        self._signals += 1


@contextlib.contextmanager
def watched() -> Iterator[SolverSupervisor]:
    """Within this, Ctrl-C or SIGTERM ends the search early, and a second one ends it at once."""
    watch = SolverSupervisor()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, watch._on_signal) for number in numbers}
    try:
        yield watch
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_if_hung(status: int) -> None:
    """End the process now if a solver was given up: a normal exit would wait for it."""
    if any(thread.name == _THREAD for thread in threading.enumerate()):
        os._exit(status)


def _brief(plan: Plan | None) -> str:
    if plan is None or plan.report is None:
        return ""
    return counted(plan.report.nodes, "node") + (
        "" if plan.valid else f", {plan.report.covered:.1%}"
    )


def _noted(plan: Plan, note: str) -> Plan:
    assert plan.report is not None
    solver_stats = dataclasses.replace(plan.report, run_notes=(note,))
    return dataclasses.replace(plan, report=plan.report.with_solver_stats(solver_stats))
