"""The repair node's side of a repair: run the job in a worker process, and propose the result."""

from __future__ import annotations

from collections.abc import Callable

from netsynth_ros.deployment.mission.task_worker import TaskWorker
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.deployment.repair.jobs import RepairJob, RepairProposal
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.workers import Job


class RepairRunner:
    """Works on the newest job, and abandons any older one.

    Attributes:
        worker: The process that solves.
        job: The job that is being worked on or has been finished; None if none is wanted.
    """

    def __init__(self, on_ready: Callable[[], None]) -> None:
        """`on_ready` is called, from another thread, whenever `step` has something to do."""
        self.worker = TaskWorker(on_ready)
        self.job: RepairJob | None = None
        self._wanted: RepairJob | None = None
        self._map_id = ""
        self._grid: Grid | Building | None = None
        self._running: Job | None = None
        self._prepared: object = None  # the map and spec that the worker's caches are for

    def set_map(self, map_id: str, grid: Grid | Building) -> None:
        """Take in the synthesis node's map."""
        self._map_id, self._grid = map_id, grid

    def set_job(self, job: RepairJob | None) -> None:
        """Take in the job that is wanted now. It may come before its map does."""
        self._wanted = job

    def prepare(self, plan: Plan) -> None:
        """Have an idle worker build the site of a new map or spec, so that a loss need not wait."""
        key = self._map_id, plan.spec
        if self._grid and key != self._prepared and self.worker.is_idle and not self._wanted:
            self._prepared = key
            self.worker.prepare(self._grid, plan)

    def step(self, now: float, grace: float) -> RepairProposal | None:
        """Start or abandon work as needed, and return a job's proposal once, when it is ready."""
        self.worker.supervise(now, grace)
        if self.job and self.job is not self._wanted:
            if self._running:
                self.worker.cancel(self._running)
            self.job = self._running = None
        job, grid = self._wanted, self._grid
        if job and grid and not self.job and job.map_id == self._map_id and self.worker.ready:
            self.job, self._prepared = job, (self._map_id, job.plan.spec)
            self._running = self.worker.submit(
                Task("repair", grid, job.plan, 0, job.options), grace
            )
        if not (self.job and self._running and self._running.future.done()):
            return None
        finished, self._running = self._running, None
        if error := self.worker.error_of(finished):
            failure = self.worker.failure or f"refused it: {error}"
            return RepairProposal(self.job.id, self.job.revision, failure=failure)
        return RepairProposal.of(self.job, finished.future.result())
