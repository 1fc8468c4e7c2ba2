"""Decide when to repair: once for each burst of changes, and never for a settled plan."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from netsynth_ros.deployment import jobs
from netsynth_ros.deployment.change import Change, substance
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros.worker import Job, Worker

_LONGEST_BURST = 10  # settle times, after which a repair starts even though changes keep coming


class Proposal(NamedTuple):
    """A change, and the plan that it was computed from."""

    change: Change
    plan: Plan


def seconds_allowed(grid: Grid, options: Options | None, grace: float) -> float:
    """How long a job may take before the worker counts as hung."""
    limit = 0.0 if options is None else 10 * options.work if options.work else options.time_limit
    return limit + grace * (1 + grid.cells.size / 5e6)


class RepairLoop:
    """Keeps one repair at a time going, always for the newest map and plan."""

    def __init__(self, worker: Worker, settings: Mapping[str, Any]) -> None:
        self.problem = ""  # why the current map and spec cannot be repaired
        self._worker, self._settings = worker, settings
        self._running: tuple[Job, Grid, Plan] | None = None
        self._plan: Plan | None = None
        self._substance: Hashable = None
        self._seen: Hashable = None
        self._settled: Hashable = None  # what the last repair left behind
        self._most_seconds, self._took = math.inf, 0.0
        self._burst: tuple[float, float] | None = None  # its first and last change

    @property
    def busy(self) -> bool:
        """Whether a repair is running or about to."""
        return bool(self._running or self._burst)

    def retry(self) -> None:
        """Compute the repair again, even if nothing changes."""
        self._settled = self._seen = None

    def conclude(self, applied: bool) -> None:
        """Take in what became of the last proposal.

        A refused one is computed again in less time, so that busy robots cannot outrun it for ever.
        """
        self._most_seconds = math.inf if applied else max(self._took / 4, 0.01)
        if not applied:
            self.retry()

    def step(self, grid: Grid, plan: Plan, options: Options) -> Proposal | None:
        """Start a repair if one is due, and return the change once there is one."""
        now = time.monotonic()
        if plan is not self._plan:
            self._plan, self._substance = plan, substance(plan)
        state = (grid, self._substance)
        if state != self._seen:
            self._burst = (self._burst[0] if self._burst else now, now)
        self._seen = state
        if self._running:
            return self._collect(plan)
        if self._burst and state == self._settled:
            self._burst = None
        if self._burst and self._worker.ready:
            first, last = self._burst
            settle = self._settings["settle_time"]
            if now >= min(last + settle, first + _LONGEST_BURST * settle):
                seconds = seconds_allowed(grid, options, self._settings["worker_grace"])
                options = replace(options, time_limit=min(options.time_limit, self._most_seconds))
                job = self._worker.submit(jobs.mend, grid, plan, options, seconds=seconds)
                self._running, self._burst = (job, grid, plan), None
        return None

    def _collect(self, newest: Plan) -> Proposal | None:
        assert self._running
        job, grid, plan = self._running
        if not job.done:
            if newest.spec != plan.spec:
                self._worker.cancel(job)
            return None
        self._running = None
        self.problem = job.error if job.refused else ""
        self._settled = (grid, substance(plan))
        if job.error and not job.refused:
            self.retry()
        if job.error or not (job.value.withdrawn or job.value.added):
            self._most_seconds = math.inf
            return None
        self._took = job.value.report.seconds
        gone = {node.id for node in job.value.withdrawn}
        nodes = (*(node for node in plan.nodes if node.id not in gone), *job.value.added)
        self._settled = (grid, substance(replace(plan, nodes=nodes)))
        return Proposal(job.value, plan)
