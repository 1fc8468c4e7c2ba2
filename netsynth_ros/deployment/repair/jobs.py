"""What the synthesis node asks of the repair node, and what it gets back, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field

from netsynth_ros.deployment.store.change import Change
from netsynth_ros.model.formatting import format_area, format_ids
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report


@dataclass(frozen=True)
class RepairJob:
    """A repair that is wanted.

    Attributes:
        id: Tells this job from all others, also across restarts.
        map_id: Names the map, which travels separately since it changes less often.
        cause: What has changed, in words.
        plan: The plan to repair.
        options: The method, the effort and the seed.
    """

    id: str
    map_id: str
    cause: str
    plan: Plan
    options: Options

    @property
    def revision(self) -> int:
        """The revision of the plan."""
        return int(self.plan.mission["revision"])


@dataclass(frozen=True)
class RepairProposal:
    """The result of a job, for the revision that the job had.

    Attributes:
        job_id: The job's id.
        revision: The revision of the plan that was repaired.
        withdrawn: The ids of the goals that go, or move.
        added: The goals that come, or move.
        residual_area: The m² of floor that were not covered before the repair.
        solver_stats: A report with nothing in it but how the repair was found.
        failure: Why there is no repair; empty if there is one.
    """

    job_id: str
    revision: int
    withdrawn: tuple[str, ...] = ()
    added: tuple[Node, ...] = ()
    residual_area: float = 0.0
    solver_stats: Report = field(default_factory=Report)
    failure: str = ""

    @classmethod
    def of(cls, job: RepairJob, change: Change) -> RepairProposal:
        """Propose a job's result."""
        withdrawn = tuple(goal.id for goal in change.withdrawn)
        stats = change.solver_stats
        return cls(job.id, job.revision, withdrawn, change.added, change.residual_area, stats)


def describe_repair(cause: str, change: Change) -> str:
    """Say in one line what led to a repair, and what it does."""
    withdrawn = format_ids([goal.id for goal in change.withdrawn]) or "none"
    added = format_ids([goal.id for goal in change.added]) or "none"
    line = (
        f"cause: {cause}; residual area {format_area(change.residual_area)}; "
        f"goals added: {added}; withdrawn: {withdrawn}"
    )
    stats = change.solver_stats
    if stats.placed_by_smc is not None:
        line += f"; SMC placed {stats.placed_by_smc}, and a fallback {stats.placed_by_fallback}"
    return line
