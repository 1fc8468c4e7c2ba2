"""One run of a method: its share of time or work, its seed, and what it has to tell."""

from __future__ import annotations

import copy
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from netsynth_ros.model.options import Options, usable_cores
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Stage

Progress = Callable[[str, float], None]
_OVERTIME = 1.2  # seconds; a plan a little late is worth more than half a plan


class Run:
    """A budget that stages divide among themselves.

    Under a time limit it is seconds on the clock. Under a work budget the clock is never read:
    each stage that can stop early counts its own iterations, in one place, with `spend`. A seed
    then always gives the same plan.
    """

    def __init__(
        self,
        options: Options,
        cancel: threading.Event | None = None,
        on_progress: Progress | None = None,
        executor: Executor | None = None,
        on_plan: Callable[[Plan], None] | None = None,
    ) -> None:
        self.on_plan = on_plan
        self.repeatable = options.work is not None
        self.random = np.random.default_rng(options.seed)
        self.cancel = cancel or threading.Event()
        self.executor = executor  # the caller's, for sub-areas; None for the local default
        # Under a work budget the plan must not depend on the machine.
        self.workers = options.workers or (2 if self.repeatable else usable_cores())
        self.stages: list[Stage] = []
        self.notes: list[str] = []
        self.late_notes: Callable[[], list[str]] = list  # asked for whenever a plan is told of
        self._on_progress = on_progress
        self._total = self._end = options.time_limit if options.work is None else options.work
        self._started = time.monotonic()
        self._shared = {
            "spent": 0.0,
            "stage_started": self._started,
            "hard_end": math.inf if self.repeatable else self._total + _OVERTIME,
        }

    @property
    def seconds(self) -> float:
        """Wall time since the run began."""
        return time.monotonic() - self._started

    @property
    def _used(self) -> float:
        return self._shared["spent"] if self.repeatable else self.seconds

    @property
    def left(self) -> float:
        """Seconds, or units of work, that remain; 0 once cancelled."""
        return 0.0 if self.cancel.is_set() else max(self._end - self._used, 0.0)

    @property
    def seconds_left(self) -> float:
        """What a solver may take as its time-out: unbounded under a work budget."""
        return math.inf if self.repeatable and not self.cancel.is_set() else self.left

    @property
    def past_overtime(self) -> bool:
        """Whether even a step that completes a plan must stop.

        Such a step may outlast its share, and run a little past the limit or a cancel.
        """
        if self.cancel.is_set():
            self._shared["hard_end"] = min(self._shared["hard_end"], self.seconds + _OVERTIME)
        return self.seconds > self._shared["hard_end"]

    def spend(self, work: float) -> None:
        """Count steps that nominally take `work` seconds."""
        self._shared["spent"] += work

    def share(self, fraction: float, most: float = math.inf) -> Run:
        """This run, but ending after a fraction of what is left, or after `most`."""
        part = copy.copy(self)
        part._end = self._used + max(min(self.left * fraction, most), 0.0)
        return part

    def progress(self, activity: str) -> None:
        """Tell the caller what is going on."""
        if self._on_progress:
            self._on_progress(activity, min(self._used / self._total, 1.0))

    def finish_stage(self, name: str, nodes: int) -> None:
        """Record the stage that ends now with this many nodes, fixed ones included."""
        now = time.monotonic()
        saved = self.stages[-1].nodes - nodes if self.stages else 0
        self.stages.append(Stage(name, now - self._shared["stage_started"], nodes, saved))
        self._shared["stage_started"] = now

    def note(self, text: str) -> None:
        """Put a fallback or a doubt in the report."""
        if text not in self.notes:
            self.notes.append(text)
