"""The synthesis node's side of a remote repair, on a fake clock."""

from dataclasses import replace

import pytest
from mission_bench import MissionBench, hall
from specs import ideal_spec

from netsynth_ros import InputError
from netsynth_ros.deployment.mission.task_execution import perform
from netsynth_ros.deployment.protocol import Refusal
from netsynth_ros.deployment.repair.delegate import RepairDelegate
from netsynth_ros.deployment.repair.jobs import RepairProposal


class OpenJob:
    """A deployed network that has lost a node, with the repair delegated and already computed."""

    def __init__(self):
        self.bench = bench = MissionBench(hall(20), ideal_spec(coverage=1, k=2))
        while bench.settle().goals:
            self.victim = bench.place("a")
        self.mission, self.delegate = bench.mission, RepairDelegate()
        bench.store.mark_lost([self.victim])
        bench.tick()
        bench.tick()
        self.task = self.mission.running["repair"]
        self.delegate.step(self.mission, bench.now)
        self.delegate.note_status("")
        self.delegate.start(self.task, seconds=30)
        self.proposal = RepairProposal.of(self.delegate.job, perform(self.task))

    def wait(self, seconds, working_on=None):
        """Return the reason for taking the job back, if that happens meanwhile."""
        for _ in range(int(seconds * 4)):
            self.bench.now += 0.25
            if working_on is not None:
                self.delegate.note_status(working_on)
            if taken_back := self.delegate.step(self.mission, self.bench.now):
                assert taken_back[0] is self.task
                return taken_back[1]
        return None


@pytest.fixture
def job():
    return OpenJob()


def test_a_proposal_is_applied_once_however_often_it_comes(job):
    assert job.delegate.job.cause == f"{job.victim} lost" and job.proposal.residual_area > 0
    answers = {job.delegate.propose(job.mission, job.proposal) for _ in range(3)}
    (goal,) = job.bench.settle().goals
    assert answers == {goal.id} and job.mission.status == "valid" and job.delegate.job is None


@pytest.mark.parametrize(
    ("status", "seconds", "reason"),
    [(None, 3, "silent"), ("another job", 3, "silent"), ("this job", 31, "too long")],
)
def test_a_job_is_taken_back_and_a_late_proposal_is_refused(job, status, seconds, reason):
    working_on = job.delegate.job.id if status == "this job" else status
    assert job.wait(seconds - 1.5, working_on) is None
    assert reason in job.wait(1.5, working_on)
    with pytest.raises(Refusal, match="no repair of revision"):
        job.delegate.propose(job.mission, job.proposal)
    assert len(job.bench.settle().goals) == 1
    job.wait(1, "")
    assert not job.delegate.is_available
    job.wait(10, "")
    assert job.delegate.is_available


def test_a_stall_of_the_synthesis_node_is_no_silence_of_the_repair_node(job):
    assert job.delegate.step(job.mission, job.bench.now + 100) is None


@pytest.mark.parametrize("fields", [{"failure": "died"}, {"withdrawn": ("nobody",)}])
def test_a_failure_or_a_nonsensical_proposal_hands_the_job_back_at_once(job, fields):
    with pytest.raises(InputError, match="repairs by itself"):
        job.delegate.propose(job.mission, replace(job.proposal, **fields))
    assert "its solver" in job.wait(0.25) and not job.mission.plan.goals


def test_a_proposal_for_another_revision_or_an_old_spec_changes_nothing(job):
    with pytest.raises(Refusal):
        job.delegate.propose(job.mission, replace(job.proposal, revision=0))
    job.bench.store.set_spec(replace(job.mission.plan.spec, sensing_radius=7))
    with pytest.raises(Refusal, match="has changed"):
        job.delegate.propose(job.mission, job.proposal)
    assert not job.mission.plan.goals and "repair" not in job.mission.running
