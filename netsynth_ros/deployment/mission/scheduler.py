"""Runs a mission's tasks in two worker processes, and replaces one that fails."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

from netsynth_ros import workers
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.workers import Job, Worker


@dataclass(frozen=True)
class SchedulerParameters:
    """Tuning values for workers that fail.

    Attributes:
        first_backoff: Seconds before a failed worker is started again. Each failure doubles them.
        longest_backoff: The most seconds of that. Four times as long without a failure resets it.
        cells_per_grace: A map of this many cells may take a further `worker_grace` to process.
        seconds_per_work: A generous estimate of how long one unit of `work` takes.
    """

    first_backoff: float = 0.5
    longest_backoff: float = 30.0
    cells_per_grace: float = 5e6
    seconds_per_work: float = 10.0


_PARAMETERS = SchedulerParameters()
_CHECKER, _SEARCHER = range(2)


class TaskScheduler:
    """One worker checks and the other searches. A repair goes to the second unless it is busy.

    The check after a repair stays with that worker, whose caches then hold most of the answer.

    Attributes:
        problem: The last failure of a worker, until a job next succeeds.
        restarts: How many workers have been replaced.
    """

    def __init__(self, on_ready: Callable[[], None]) -> None:
        """`on_ready` is called, from another thread, whenever `step` has something to do."""
        self.problem = ""
        self.restarts = 0
        self._on_ready = on_ready
        self._workers = [Worker(_warm_up, on_ready) for _ in (_CHECKER, _SEARCHER)]
        self._jobs: dict[Task, tuple[Worker, Job]] = {}
        self._backoff, self._failed_at, self._restart_at = 0.0, -math.inf, 0.0

    @property
    def ready(self) -> bool:
        """Whether tasks can start."""
        return all(worker.ready for worker in self._workers)

    @property
    def pid(self) -> int | None:
        """The id of the process that searches."""
        process = self._workers[_SEARCHER].process
        return process.pid if process else None

    def step(self, mission: Mission, now: float, grace: float) -> None:
        """Give the mission what has been finished, and start what it wants next.

        Args:
            mission: The current mission.
            now: The steady time, in seconds.
            grace: Seconds after which a silent or overdue worker counts as hung.
        """
        was_repairing = "repair" in mission.running
        for task, (worker, job) in list(self._jobs.items()):
            self._collect(mission, task, worker, job)
        self._replace_failed_workers(now, grace)
        for task in mission.due(now) if self.ready else ():
            follows_repair = was_repairing and list(mission.running) == ["check"]
            searcher_is_busy = task.kind == "repair" and "search" in mission.running
            to_checker = (task.kind == "check" and not follows_repair) or searcher_is_busy
            worker = self._workers[_CHECKER if to_checker else _SEARCHER]
            self._jobs[task] = worker, worker.submit(_expected_seconds(task, grace), _perform, task)

    def close(self) -> None:
        """End the workers."""
        for worker in self._workers:
            worker.stop()

    def _replace_failed_workers(self, now: float, grace: float) -> None:
        longest = _PARAMETERS.longest_backoff
        for index, worker in enumerate(self._workers):
            worker.check_health(grace)
            if worker.failure and not self._restart_at:
                is_repeat = now < self._failed_at + 4 * longest
                doubled = min(2 * self._backoff, longest)
                self._backoff = doubled if is_repeat else _PARAMETERS.first_backoff
                self.problem = f"the solver {worker.failure}"
                self._failed_at, self._restart_at = now, now + self._backoff
            elif worker.failure and now >= self._restart_at:
                self._workers[index], self._restart_at = Worker(_warm_up, self._on_ready), 0.0
                self.restarts += 1

    def _collect(self, mission: Mission, task: Task, worker: Worker, job: Job) -> None:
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
        error = job.future.exception()
        if error and not isinstance(error, NetsynthError):
            if isinstance(error, BrokenExecutor):
                worker.stop("died")
            elif not worker.failure:
                traceback.print_exception(error)
                worker.stop(f"failed: {type(error).__name__}: {error}")
        else:
            self.problem = ""
        if is_wanted and error:
            mission.fail(task, str(error) if isinstance(error, NetsynthError) else "")
        elif is_wanted:
            mission.finish(task, job.future.result())


def _expected_seconds(task: Task, grace: float) -> float:
    """Estimate how long a task takes at most, on an idle machine."""
    options = task.options
    limit = _PARAMETERS.seconds_per_work * options.work if options.work else options.time_limit
    # A repair may run twice: on the plan, and on the draft.
    solver_runs = {"check": 0, "search": 1, "repair": 2}[task.kind]
    return solver_runs * limit + grace * task.grid.cells.size / _PARAMETERS.cells_per_grace


# The jobs are imported in the workers alone, so that the node itself loads no solver.


def _warm_up() -> None:
    from netsynth_ros.deployment.mission.task_execution import warm_up

    warm_up()


def _perform(task: Task) -> Any:
    from netsynth_ros.deployment.mission.task_execution import perform

    return perform(task, workers.cancel_event(), workers.send_message)
