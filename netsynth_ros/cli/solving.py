"""Supervise a solver, so that a signal, a crash or a hang still leaves the best plan so far."""

from __future__ import annotations

import contextlib
import gc
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from netsynth_ros.cli.terminal import progress_display, warn
from netsynth_ros.model.errors import InputError, NetsynthError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import PROVED
from netsynth_ros.synthesis.runtime.cluster import STARTING_CLUSTER

_THREAD_NAME = "netsynth solver"


@dataclass(frozen=True)
class SupervisorParameters:
    """When a solver that overruns its time limit is cancelled, and when it is abandoned."""

    overrun_factor: float = 1.1  # the solver is on time until this multiple of its limit
    cancel_after: float = 5.0  # seconds beyond that at which it is asked to stop
    abandon_after: float = 10.0  # seconds beyond that at which it is abandoned, if it has a plan
    poll_period: float = 0.1  # seconds between checks, which also update the progress display


SUPERVISOR = SupervisorParameters()


def start_up() -> None:
    """Load the compiled kernels, showing progress if they must be compiled first."""
    from netsynth_ros.synthesis.pipeline import warm_up

    warm_up(lambda part, done: warn(f"compiling the solver, once: {done:4.0%}, {part}"))
    gc.freeze()  # otherwise every full collection, and the exit, would traverse numba's objects


class SolverSupervisor:
    """Runs a solver in another thread, so that the main thread stays free to handle signals.

    Pass `cancel`, `on_plan` and `on_progress` to the solver as its arguments of those names.

    Attributes:
        cancel: Set after a signal or an overrun, to ask the solver to return its best plan.
        start_up_seconds: How long the solvers have waited for a cluster, which no limit counts.
    """

    def __init__(self) -> None:
        self.cancel = threading.Event()
        self.start_up_seconds = 0.0
        self._signal_count = 0
        self._best_plan: Plan | None = None
        self._progress = ("starting", 0.0)

    def on_plan(self, plan: Plan) -> None:
        """Record a verified plan to fall back on."""
        self._best_plan = plan

    def on_progress(self, activity: str, done: float) -> None:
        """Record the solver's activity and the share of its run that is done, for the display."""
        if activity.startswith(PROVED):  # nobody should have to wait for a plan to learn that
            warn(activity)
        else:
            self._progress = (activity, done)

    def solve(self, solver: Callable[[], Plan], options: Options, title: str = "") -> Plan:
        """Run the solver and return its plan.

        If it crashes or does not stop, return the last plan that it passed to `on_plan`, with a
        note in the report. If there is no such plan, raise an exception.

        Args:
            solver: The call to make.
            options: The solver's options, for their time limit.
            title: A prefix for the progress display.
        """
        self._best_plan = None
        self._progress = ("working", 0.0)
        outcome: list[Plan | BaseException] = []

        def work() -> None:
            try:
                outcome.append(solver())
            except BaseException as error:
                outcome.append(error)

        thread = threading.Thread(target=work, name=_THREAD_NAME, daemon=True)
        thread.start()
        self._wait_for(thread, options.seconds if options.work is None else math.inf, title)
        if not outcome:
            if self._best_plan is None:
                raise KeyboardInterrupt
            return _with_note(
                self._best_plan, "the solver did not stop; this is its last verified plan"
            )
        result = outcome[0]
        if isinstance(result, Plan):
            return result
        if self._best_plan is None and isinstance(result, (InputError, MemoryError)):
            raise result
        failure = f"the solver failed ({type(result).__name__}: {result})"
        if self._best_plan is None:
            raise NetsynthError(f"{failure} before it had any plan") from result
        return _with_note(self._best_plan, f"{failure}; this is its last verified plan")

    def _wait_for(self, thread: threading.Thread, limit: float, title: str) -> None:
        """Show progress until the thread ends, is abandoned, or a second signal arrives."""
        started = time.monotonic()
        overrun = SUPERVISOR.overrun_factor
        with progress_display() as show:
            while thread.is_alive() and self._signal_count < 2:
                elapsed = time.monotonic() - started
                if self._signal_count or elapsed > overrun * limit + SUPERVISOR.cancel_after:
                    self.cancel.set()
                    # After an early signal, the time left to stop counts from now.
                    limit = min(limit, elapsed / overrun)
                is_hung = elapsed > overrun * limit + SUPERVISOR.abandon_after
                if is_hung and self._best_plan is not None:
                    return
                activity, done = self._progress
                if self._signal_count:
                    activity = "stopping"
                done = min(max(done, elapsed / limit), 1.0)
                show(title + activity, done, _progress_text(self._best_plan))
                thread.join(SUPERVISOR.poll_period)
                if activity == STARTING_CLUSTER:
                    waited = time.monotonic() - started - elapsed
                    started += waited
                    self.start_up_seconds += waited

    def _on_signal(self, *_: Any) -> None:
        self._signal_count += 1


@contextlib.contextmanager
def supervised() -> Iterator[SolverSupervisor]:
    """Yield a supervisor that handles Ctrl-C and SIGTERM for the duration of the block.

    The first signal asks the solver to finish early, and the second stops waiting for it.
    """
    supervisor = SolverSupervisor()
    is_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGINT, signal.SIGTERM) if is_main_thread else ()
    old_handlers = {number: signal.signal(number, supervisor._on_signal) for number in signals}
    try:
        yield supervisor
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)


def exit_if_hung(status: int) -> None:
    """Exit at once if a solver was abandoned, because a normal exit would wait for its threads."""
    if any(thread.name == _THREAD_NAME for thread in threading.enumerate()):
        os._exit(status)


def _progress_text(plan: Plan | None) -> str:
    if plan is None or plan.report is None:
        return ""
    nodes = format_count(plan.report.nodes, "node")
    return nodes if plan.valid else f"{nodes}, {plan.report.covered:.1%}"


def _with_note(plan: Plan, note: str) -> Plan:
    assert plan.report is not None
    solver_stats = replace(plan.report, run_notes=(note,))
    return replace(plan, report=plan.report.with_solver_stats(solver_stats))
