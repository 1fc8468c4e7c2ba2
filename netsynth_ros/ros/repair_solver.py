"""The repair node's topics and calls for computing repairs."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from netsynth_ros import msg, srv
from netsynth_ros.deployment.protocol import ResultCode
from netsynth_ros.deployment.repair.jobs import RepairJob, RepairProposal, describe_repair
from netsynth_ros.deployment.repair.runner import RepairRunner
from netsynth_ros.deployment.store.change import Change
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros import names, repair_conversions
from netsynth_ros.ros.calls import Call
from netsynth_ros.ros.runtime import LATCHED, SteppedNode

_STATUS_PERIOD = 0.5  # seconds
_MOST_ATTEMPTS = 3  # to deliver one proposal


class RepairSolver:
    """Takes jobs from the synthesis node, and proposes their results.

    Attributes:
        runner: Does the work.
        repairs: How many proposals that change a goal the synthesis node has taken.
    """

    def __init__(self, node: SteppedNode) -> None:
        self.runner = RepairRunner(node.wake)
        self.repairs = 0
        self._node = node
        self._unreadable = ""
        self._status_due = 0.0
        self._calls: list[tuple[Call, RepairJob, RepairProposal, int]] = []  # and the attempt
        self._client: Any = node.create_client(srv.ProposeRepair, names.REPAIR_SERVICE)
        self._status = node.create_publisher(msg.RepairStatus, names.REPAIR_STATUS_TOPIC, 5)
        node.create_subscription(msg.RepairMap, names.REPAIR_MAP_TOPIC, self._take_map, LATCHED)
        node.create_subscription(msg.RepairJob, names.REPAIR_JOB_TOPIC, self._take_job, LATCHED)

    @property
    def problem(self) -> str:
        """What keeps it from repairing; empty if nothing."""
        return self._unreadable or self.runner.worker.problem

    def step(self, plan: Plan | None, grace: float) -> None:
        """Do what is due. `plan` is the mission's latest, for which the worker gets ready."""
        runner, now = self.runner, time.monotonic()
        if (proposal := runner.step(now, grace)) and runner.job:
            self._send(runner.job, proposal, attempt=1)
        for entry in [entry for entry in self._calls if entry[0].finished()]:
            self._calls.remove(entry)
            self._conclude(*entry)
        if plan and plan.nodes:
            runner.prepare(plan)
        if now >= self._status_due and runner.worker.ready and self._client.service_is_ready():
            self._status_due = now + _STATUS_PERIOD
            self._status.publish(msg.RepairStatus(job=runner.job.id if runner.job else ""))

    def _take_map(self, message: Any) -> None:
        try:
            self.runner.set_map(message.id, repair_conversions.map_of(message))
            self._unreadable = ""
        except InputError as error:
            self._unreadable = f"cannot read the synthesis node's map: {error}"
        self._node.due = True

    def _take_job(self, message: Any) -> None:
        try:
            self.runner.set_job(repair_conversions.job_of(message))
        except InputError as error:
            self._unreadable = f"cannot read the synthesis node's job: {error}"
        self._node.due = True

    def _send(self, job: RepairJob, proposal: RepairProposal, attempt: int) -> None:
        request = repair_conversions.proposal_message(proposal, job.plan.spec)
        self._calls.append((Call(self._client, request), job, proposal, attempt))

    def _conclude(self, call: Call, job: RepairJob, proposal: RepairProposal, attempt: int) -> None:
        response, log = call.response, self._node.get_logger()
        if response is None:
            if attempt < _MOST_ATTEMPTS:
                self._send(job, proposal, attempt + 1)
        elif response.success and (proposal.added or proposal.withdrawn):
            self.repairs += 1
            # The synthesis node gives the new goals their ids.
            ids = response.message.split()
            added = tuple(replace(goal, id=name) for goal, name in zip(proposal.added, ids))
            withdrawn = tuple(goal for goal in job.plan.goals if goal.id in proposal.withdrawn)
            change = Change(withdrawn, added, proposal.solver_stats, proposal.residual_area)
            line = describe_repair(job.cause, change)
            log.info(f"repair {self.repairs} of revision {job.revision}; {line}")
        elif response.code not in (ResultCode.OK, ResultCode.STALE):
            log.warning(f"no repair of revision {job.revision}: {response.message}")
