"""Decides where each of a mission's tasks runs: in one of two workers, or in the repair node."""

from __future__ import annotations

from collections.abc import Callable

from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.mission.task_worker import TaskWorker, expected_seconds
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.deployment.repair.delegate import RepairDelegate
from netsynth_ros.deployment.repair.jobs import describe_repair
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.workers import Job


class TaskScheduler:
    """One worker checks and the other searches. Repairs go to the repair node if there is one.

    Otherwise a repair goes to the searcher, unless that is busy. The check after it then stays with
    that worker, whose caches hold most of the answer. Fitting a search's draft is always local.
    Trips are planned in short runs, by the searcher too unless it is busy.

    Attributes:
        delegate: The contact with the repair node.
    """

    def __init__(self, on_ready: Callable[[], None], log: Callable[[str], object]) -> None:
        """`on_ready` is called, from another thread, whenever `step` has something to do."""
        self.delegate = RepairDelegate()
        self._log = log
        self._checker, self._searcher = self._workers = TaskWorker(on_ready), TaskWorker(on_ready)
        self._jobs: dict[Task, tuple[TaskWorker, Job]] = {}

    @property
    def ready(self) -> bool:
        """Whether tasks can start."""
        return all(worker.ready for worker in self._workers)

    @property
    def problem(self) -> str:
        """The last failure of a worker, until a job next succeeds."""
        return self._checker.problem or self._searcher.problem

    @property
    def restarts(self) -> int:
        """How many workers have been replaced."""
        return sum(worker.restarts for worker in self._workers)

    @property
    def pid(self) -> int | None:
        """The id of the process that searches."""
        return self._searcher.pid

    def step(self, mission: Mission, now: float, grace: float) -> None:
        """Give the mission what has been finished, and start what it wants next.

        Args:
            mission: The current mission.
            now: The steady time, in seconds.
            grace: Seconds after which a silent or overdue worker counts as hung.
        """
        was_repairing = any(task.kind == "repair" for task in self._jobs)
        for task, (worker, job) in list(self._jobs.items()):
            self._collect(mission, task, worker, job)
        for worker in self._workers:
            worker.supervise(now, grace)
        if taken_back := self.delegate.step(mission, now):
            task, reason = taken_back
            self._log(f"repairing here, and not in the repair node: {reason}")
            self._submit(task, self._free_worker(mission), grace)
        for task in mission.due(now) if self.ready else ():
            if task.kind == "repair" and not task.draft and self.delegate.is_available:
                self.delegate.start(task, expected_seconds(task, grace) + grace)
            elif task.kind in ("repair", "schedule"):
                self._submit(task, self._free_worker(mission), grace)
            elif task.kind == "search" or (was_repairing and list(mission.running) == ["check"]):
                self._submit(task, self._searcher, grace)
            else:
                self._submit(task, self._checker, grace)

    def close(self) -> None:
        """End the workers."""
        for worker in self._workers:
            worker.close()

    def _free_worker(self, mission: Mission) -> TaskWorker:
        return self._checker if "search" in mission.running else self._searcher

    def _submit(self, task: Task, worker: TaskWorker, grace: float) -> None:
        self._jobs[task] = worker, worker.submit(task, grace)

    def _collect(self, mission: Mission, task: Task, worker: TaskWorker, job: Job) -> None:
        """Pass on what a job has produced so far, and pass a cancellation back to it."""
        is_wanted = mission.running.get(task.kind) is task  # a new mission knows no old task
        while task.kind == "search" and worker.messages:
            if (change := worker.messages.popleft()) and is_wanted:
                mission.offer(task, change)
        if not job.future.done():
            if task.cancelled or not is_wanted:
                worker.cancel(job)
            return
        del self._jobs[task]
        error = worker.error_of(job)
        if not error or isinstance(error, NetsynthError):
            self._checker.problem = self._searcher.problem = ""
        if is_wanted and error:
            mission.fail(task, str(error) if isinstance(error, NetsynthError) else "")
        elif is_wanted:
            applied = mission.finish(task, job.future.result())
            if applied and not task.draft and (applied.added or applied.withdrawn):
                self._log(f"repaired without a repair node; {describe_repair(task.cause, applied)}")
