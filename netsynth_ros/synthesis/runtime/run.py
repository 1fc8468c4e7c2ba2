"""One run of a method: its time or work budget, its seed, and its solver statistics."""

from __future__ import annotations

import copy
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.model.options import Options, usable_cores
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Stage

Progress = Callable[[str, float], None]  # takes the current activity, and the fraction done

# Seconds that a step which completes a plan may run past the time limit or a cancel. A plan that is
# a little late is worth more than half a plan.
_OVERTIME = 1.2


@dataclass
class _SharedState:
    """The values that change, and that a run and all its shares have in common."""

    stage_started: float  # on the monotonic clock
    hard_end: float  # seconds from the start of the run
    work_spent: float = 0.0
    nodes: int | None = None  # that the next stage starts from


class Run:
    """A budget that the stages of a method divide among themselves.

    Under a time limit, the budget is seconds on the clock. Under a work budget it is nominal
    seconds, and the clock decides nothing: each stage counts its own iterations with `spend`. A
    seed then always gives the same plan.

    Attributes:
        repeatable: Whether the budget is work instead of time.
        random: The generator from which all stages draw.
        cancel: Set by the caller to end the run early.
        executor: Where parallel jobs run, or None for this machine's threads and processes.
        workers: How many jobs to run side by side.
        on_plan: The caller's callback for each plan that is built, if any.
        stages: The stages that have finished, for the report.
        notes: Fallbacks and warnings, for the report.
        fallback_positions: For each fallback that an SMC method has run, the positions in cells of
            the goals that it added. The list is empty for other methods.
        deferred_notes: Called for further notes whenever a report is made.
    """

    def __init__(
        self,
        options: Options,
        cancel: threading.Event | None = None,
        on_progress: Progress | None = None,
        executor: Executor | None = None,
        on_plan: Callable[[Plan], None] | None = None,
    ) -> None:
        self.repeatable = options.work is not None
        self.random = np.random.default_rng(options.seed)
        self.cancel = cancel or threading.Event()
        self.executor = executor
        # Under a work budget the plan must not depend on the machine.
        self.workers = options.workers or (2 if self.repeatable else usable_cores())
        self.on_plan = on_plan
        self.stages: list[Stage] = []
        self.notes: list[str] = []
        self.fallback_positions: list[set[tuple[float, float]]] = []
        self.deferred_notes: Callable[[], list[str]] = list
        self._on_progress = on_progress
        self._total = options.work or options.seconds
        self._end = self._total  # a share ends sooner
        self._started = time.monotonic()
        hard_end = math.inf if self.repeatable else self._total + _OVERTIME
        self._shared = _SharedState(stage_started=self._started, hard_end=hard_end)

    @property
    def elapsed_seconds(self) -> float:
        """The wall time since the whole run began."""
        return time.monotonic() - self._started

    @property
    def _used(self) -> float:
        return self._shared.work_spent if self.repeatable else self.elapsed_seconds

    @property
    def remaining(self) -> float:
        """The seconds, or units of work, that remain; 0 once cancelled."""
        return 0.0 if self.cancel.is_set() else max(self._end - self._used, 0.0)

    @property
    def seconds_left(self) -> float:
        """The time-out for a solver, in seconds; infinite under a work budget, until cancelled."""
        return math.inf if self.repeatable and not self.cancel.is_set() else self.remaining

    @property
    def past_overtime(self) -> bool:
        """Whether even a step that completes a plan must stop.

        Such a step may outlast its share, and run a little past the time limit or a cancel.
        """
        if self.cancel.is_set():
            self._shared.hard_end = min(self._shared.hard_end, self.elapsed_seconds + _OVERTIME)
        return self.elapsed_seconds > self._shared.hard_end

    def spend(self, work: float) -> None:
        """Charge `work` nominal seconds to a work budget. Under a time limit this has no effect."""
        self._shared.work_spent += work

    def share(self, fraction: float, limit: float = math.inf) -> Run:
        """Return a run that ends after a fraction of what is left, or after `limit` if sooner.

        It has the same clock, spent work, generator, stages and notes as this one.
        """
        share = copy.copy(self)
        share._end = self._used + max(min(self.remaining * fraction, limit), 0.0)
        return share

    def overtime_after(self, seconds: float) -> Run:
        """Return a run whose steps must stop soon after these seconds, even to complete a plan."""
        if self.repeatable:
            return self
        run, hard_end = copy.copy(self), self.elapsed_seconds + seconds + _OVERTIME
        run._shared = replace(self._shared, hard_end=min(hard_end, self._shared.hard_end))
        return run

    def fork(self) -> Run:
        """Return a run that can go on in another thread.

        It has this one's clock and end, and its own spent work, generator, stages and notes.
        """
        fork = copy.copy(self)
        fork.random = np.random.default_rng(self.random.integers(2**31))
        fork.stages, fork.notes, fork.fallback_positions = [], [], []
        fork.on_plan, fork._shared = None, copy.copy(self._shared)
        return fork

    def progress(self, activity: str) -> None:
        """Tell the caller what is being done, and what fraction of the whole run has passed."""
        if self._on_progress:
            self._on_progress(activity, min(self._used / self._total, 1.0))

    def finish_stage(self, name: str, nodes: int) -> None:
        """Record that a stage ends now with this many nodes, fixed ones included."""
        now = time.monotonic()
        saved = 0 if self._shared.nodes is None else self._shared.nodes - nodes
        self.stages.append(Stage(name, now - self._shared.stage_started, nodes, saved))
        self._shared.stage_started, self._shared.nodes = now, nodes

    def start_afresh(self, nodes: int) -> None:
        """Let the next stage start from this many nodes, and not from the last one's result."""
        self._shared.nodes = nodes

    def note(self, text: str) -> None:
        """Add a fallback or a warning to the report, unless it is there already."""
        if text not in self.notes:
            self.notes.append(text)
