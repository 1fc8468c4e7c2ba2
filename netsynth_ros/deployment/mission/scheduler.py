"""Runs a mission's tasks in two worker processes, and replaces one that fails."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from netsynth_ros import workers
from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.workers import Job, Worker

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds before a worker is started again
_CELLS_PER_GRACE = 5e6  # a map this large may take a further `worker_grace` to go through


class TaskScheduler:
    """One worker checks and the other searches. A repair goes to the second unless it is busy.

    The check of a repair stays with its worker, which then measures only what has changed.
    """

    def __init__(self, on_news: Callable[[], None]) -> None:
        self.problem = ""  # the last failure, until a job next succeeds
        self.restarts = 0
        self._on_news = on_news
        self._workers = [Worker(_warm_up, on_news) for _ in range(2)]
        self._jobs: dict[Task, tuple[Worker, Job]] = {}
        self._pause, self._failed_at, self._restart_at = 0.0, -math.inf, 0.0

    @property
    def ready(self) -> bool:
        """Whether tasks can start."""
        return all(worker.ready for worker in self._workers)

    @property
    def pid(self) -> int | None:
        """The process that searches."""
        process = self._workers[1].process
        return process.pid if process else None

    def step(self, mission: Mission, now: float, grace: float) -> None:
        """Give the mission what has been finished, and start what it wants next."""
        was_repairing = "repair" in mission.running
        for task, (worker, job) in list(self._jobs.items()):
            self._follow(mission, task, worker, job)
        for index, worker in enumerate(self._workers):
            worker.watch(grace)
            if worker.failure and not self._restart_at:
                again = now < self._failed_at + 4 * _LONGEST_PAUSE
                self._pause = min(2 * self._pause, _LONGEST_PAUSE) if again else _FIRST_PAUSE
                self.problem, self._restart_at = f"the solver {worker.failure}", now + self._pause
                self._failed_at = now
            elif worker.failure and now >= self._restart_at:
                self._workers[index], self._restart_at = Worker(_warm_up, self._on_news), 0.0
                self.restarts += 1
        for task in mission.due(now) if self.ready else ():
            checks = task.kind == "check" or (task.kind == "repair" and "search" in mission.running)
            checks &= not (was_repairing and list(mission.running) == ["check"])
            worker, options = self._workers[0 if checks else 1], task.options
            seconds = 10 * options.work if options.work else options.time_limit
            seconds *= {"check": 0, "search": 1, "repair": 2}[task.kind]
            seconds += grace * task.grid.cells.size / _CELLS_PER_GRACE
            self._jobs[task] = worker, worker.submit(seconds, _perform, task)

    def close(self) -> None:
        """End the workers."""
        for worker in self._workers:
            worker.stop()

    def _follow(self, mission: Mission, task: Task, worker: Worker, job: Job) -> None:
        is_wanted = mission.running.get(task.kind) is task  # a new mission knows no old task
        while task.kind == "search" and worker.news:
            if (change := worker.news.popleft()) and is_wanted:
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


# The jobs are imported in the workers alone, so that the node itself loads no solver.


def _warm_up() -> None:
    from netsynth_ros.deployment.mission.jobs import warm_up

    warm_up()


def _perform(task: Task) -> Any:
    from netsynth_ros.deployment.mission.jobs import perform

    return perform(task, workers.cancelled(), workers.tell)
