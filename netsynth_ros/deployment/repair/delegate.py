"""The synthesis node's side of a repair that the repair node computes.

The mission has at most one repair task at a time. That task is either delegated or runs locally,
and only the proposal for the job that is open is applied. So a repair that is taken back, because
the repair node has gone quiet, is neither lost nor applied twice.
"""

from __future__ import annotations

import math
import uuid
from dataclasses import dataclass

from netsynth_ros.deployment.mission.state_machine import Mission
from netsynth_ros.deployment.mission.tasks import Task
from netsynth_ros.deployment.protocol import Refusal, ResultCode
from netsynth_ros.deployment.repair.jobs import RepairJob, RepairProposal
from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.deployment.store.change import Change
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid


@dataclass(frozen=True)
class DelegateParameters:
    """How long the synthesis node relies on the repair node, in seconds.

    Attributes:
        silence: With no word for this long, the repair node counts as gone.
        pause: After a job has been taken back, none is delegated for this long.
    """

    silence: float = 2.0
    pause: float = 10.0


_PARAMETERS = DelegateParameters()


class RepairDelegate:
    """Offers repair tasks to the repair node, and takes them back if it does not deliver.

    Attributes:
        job: The job that is open, for the caller to send.
    """

    def __init__(self) -> None:
        self.job: RepairJob | None = None
        self._task: Task | None = None
        self._failure = ""  # what the repair node has said against the open job
        self._last_applied = ("", "")  # a job's id and the answer, for a repeated proposal
        self._grid: Grid | Building | None = None
        self._map_id = ""
        # A stall of this process must not look like silence of the other.
        self._clock = Stopwatch()
        self._heard_at = self._paused_until = -math.inf
        self._job_heard_at = self._deadline = math.inf

    @property
    def is_available(self) -> bool:
        """Whether a repair node is ready for a job."""
        now = self._clock.elapsed
        return self._paused_until <= now < self._heard_at + _PARAMETERS.silence

    def map_id(self, grid: Grid | Building) -> str:
        """Return the name under which jobs refer to this map."""
        if grid is not self._grid:
            self._grid, self._map_id = grid, uuid.uuid4().hex
        return self._map_id

    def note_status(self, job_id: str) -> None:
        """Take in the repair node's word that it is ready, and works on this job if on any."""
        self._heard_at = self._clock.elapsed
        if self.job and job_id == self.job.id:
            self._job_heard_at = self._clock.elapsed

    def start(self, task: Task, seconds: float) -> None:
        """Open a job for a repair task, which may take this long at most."""
        map_id = self.map_id(task.grid)
        self.job = RepairJob(uuid.uuid4().hex, map_id, task.cause, task.plan, task.options)
        self._task, self._failure = task, ""
        self._job_heard_at, self._deadline = self._clock.elapsed, self._clock.elapsed + seconds

    def step(self, mission: Mission, now: float) -> tuple[Task, str] | None:
        """Take in the steady time. Return the open task and why, if it must now run locally."""
        elapsed, task = self._clock.advance(now, _PARAMETERS.silence), self._task
        if task is None:
            return None
        if task.cancelled or mission.running.get("repair") is not task:
            self._close()
            if mission.running.get("repair") is task:
                mission.fail(task)
            return None
        if self._failure:
            reason = f"its solver {self._failure}"
        elif elapsed > self._job_heard_at + _PARAMETERS.silence:
            reason = "it has gone silent"
        elif elapsed > self._deadline:
            reason = "it has taken too long"
        else:
            return None
        self._close()
        self._paused_until = elapsed + _PARAMETERS.pause
        return task, reason

    def propose(self, mission: Mission, proposal: RepairProposal) -> str:
        """Apply the result of the open job, and return the ids that its new goals got.

        Raises:
            Refusal: The job is no longer open, or a robot has claimed a goal that it withdraws.
            InputError: The proposal does not fit the job.
        """
        job, task = self.job, self._task
        if proposal.job_id == self._last_applied[0]:
            return self._last_applied[1]
        is_open = job and (job.id, job.revision) == (proposal.job_id, proposal.revision)
        if not is_open or task is None or mission.running.get("repair") is not task:
            raise Refusal(ResultCode.STALE, f"no repair of revision {proposal.revision} is wanted")
        goals = {goal.id: goal for goal in task.plan.goals}
        if proposal.failure or not goals.keys() >= set(proposal.withdrawn):
            self._failure = proposal.failure or "withdrew a node that is no goal"
            raise InputError(f"the synthesis node repairs by itself: the solver {self._failure}")
        withdrawn = tuple(goals[name] for name in proposal.withdrawn)
        change = Change(withdrawn, proposal.added, proposal.solver_stats, proposal.residual_area)
        self._close()
        if (applied := mission.finish(task, change)) is None:
            raise Refusal(ResultCode.STALE, "the plan has changed in the same place meanwhile")
        self._last_applied = proposal.job_id, " ".join(goal.id for goal in applied.added)
        return self._last_applied[1]

    def _close(self) -> None:
        self.job = self._task = None
