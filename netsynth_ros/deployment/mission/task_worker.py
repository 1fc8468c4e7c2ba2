"""A worker process for a mission's tasks, which is started again if it crashes or hangs."""

from __future__ import annotations

import math
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

from netsynth_ros import workers
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import NetsynthError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.workers import Job, Worker


@dataclass(frozen=True)
class WorkerParameters:
    """Tuning values for workers that fail.

    Attributes:
        first_backoff: Seconds before a failed worker is started again. Each failure doubles them.
        longest_backoff: The most seconds of that. Four times as long without a failure resets it.
        cells_per_grace: A map of this many cells may take a further `worker_grace` to process.
        nodes_per_second: A generous estimate of how fast a plan is checked, on a slow machine.
        seconds_per_work: A generous estimate of how long one unit of `work` takes.
    """

    first_backoff: float = 0.5
    longest_backoff: float = 30.0
    cells_per_grace: float = 5e6
    nodes_per_second: float = 200.0
    seconds_per_work: float = 10.0


_PARAMETERS = WorkerParameters()


class TaskWorker:
    """Runs tasks one at a time.

    Attributes:
        problem: The last failure of the process, until a job next succeeds.
        restarts: How often the process has been replaced.
    """

    def __init__(self, on_ready: Callable[[], None]) -> None:
        """`on_ready` is called, from another thread, when a job ends or sends a message."""
        self.problem = ""
        self.restarts = 0
        self._on_ready = on_ready
        self._worker = Worker(_warm_up, on_ready)
        self._backoff, self._failed_at, self._restart_at = 0.0, -math.inf, 0.0

    @property
    def ready(self) -> bool:
        """Whether tasks can start."""
        return self._worker.ready

    @property
    def is_idle(self) -> bool:
        """Whether it is ready, and has no job."""
        return self.ready and not self._worker.load

    @property
    def failure(self) -> str:
        """What has ended the process, until it is replaced; otherwise empty."""
        return self._worker.failure

    @property
    def pid(self) -> int | None:
        """The id of the process."""
        return self._worker.process.pid if self._worker.process else None

    @property
    def messages(self) -> deque[Any]:
        """The first plans that searches have sent, oldest first. The caller removes them."""
        return self._worker.messages

    def submit(self, task: Task, grace: float) -> Job:
        """Queue a task."""
        return self._worker.submit(expected_seconds(task, grace), _perform, task)

    def prepare(self, grid: Grid | Building, plan: Plan) -> None:
        """Fill the process's caches for tasks about this map and plan."""
        self._worker.submit(_cell_count(grid) / _PARAMETERS.cells_per_grace, _prepare, grid, plan)

    def cancel(self, job: Job) -> None:
        """Ask a job to finish early."""
        if not job.future.done():
            self._worker.cancel(job)

    def error_of(self, job: Job) -> BaseException | None:
        """Return what a finished job has raised. Anything but a refusal also ends the process."""
        error = job.future.exception()
        if not error or isinstance(error, NetsynthError):
            self.problem = ""
        elif isinstance(error, BrokenExecutor):
            self._worker.stop("died")
        elif not self.failure:
            traceback.print_exception(error)
            self._worker.stop(f"failed: {type(error).__name__}: {error}")
        return error

    def supervise(self, now: float, grace: float) -> None:
        """End the process if it hangs, and replace it after a pause if it has ended.

        Args:
            now: The steady time, in seconds.
            grace: Seconds after which a silent or overdue process counts as hung.
        """
        self._worker.check_health(grace)
        longest = _PARAMETERS.longest_backoff
        if self.failure and not self._restart_at:
            is_repeat = now < self._failed_at + 4 * longest
            doubled = min(2 * self._backoff, longest)
            self._backoff = doubled if is_repeat else _PARAMETERS.first_backoff
            self.problem = f"the solver {self.failure}"
            self._failed_at, self._restart_at = now, now + self._backoff
        elif self.failure and now >= self._restart_at:
            self._worker, self._restart_at = Worker(_warm_up, self._on_ready), 0.0
            self.restarts += 1

    def close(self) -> None:
        """End the process."""
        self._worker.stop()


def expected_seconds(task: Task, grace: float) -> float:
    """Estimate how long a task takes at most, on an idle machine."""
    options = task.options
    limit = _PARAMETERS.seconds_per_work * options.work if options.work else options.seconds
    # A repair may run twice: on the plan, and on the draft.
    solver_runs = {"check": 0, "search": 1, "repair": 2, "schedule": 4}[task.kind]
    verifying = len(task.plan.nodes) / _PARAMETERS.nodes_per_second
    reading = grace * _cell_count(task.grid) / _PARAMETERS.cells_per_grace
    return solver_runs * limit + verifying + reading


def _cell_count(grid: Grid | Building) -> int:
    return sum(storey.grid.cells.size for storey in Building.of(grid).storeys)


# The solver is imported in the worker alone, so that the node itself stays small.


def _warm_up() -> None:
    from netsynth_ros.deployment.mission.task_execution import warm_up

    warm_up()


def _prepare(grid: Grid | Building, plan: Plan) -> None:
    from netsynth_ros.deployment.mission.task_execution import residual_area

    residual_area(grid, plan)


def _perform(task: Task) -> Any:
    from netsynth_ros.deployment.mission.task_execution import perform

    return perform(task, workers.cancel_event(), workers.send_message)
