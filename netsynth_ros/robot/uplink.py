"""A robot's conversation with the synthesis node, which runs beside its work.

One call is under way at a time. Reports go first, in order, so a claim always comes after the
report of every goal that the robot no longer holds. `deployment.store.claims` has the other side.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from netsynth_ros.deployment.protocol import Claim, ClaimRequest, PlacementReport, Reply, ResultCode
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.interface import Clock, Log, PendingReply, Pose, Steps, SynthesisClient
from netsynth_ros.robot.journal import Journal
from netsynth_ros.robot.storey_tracker import StoreyTracker


@dataclass(frozen=True)
class UplinkParameters:
    """Tuning values of the uplink.

    Attributes:
        longest_period: Most seconds between two claims, and so until a robot learns that its goal
            was withdrawn.
        cut_off_after: Seconds without an answer after which the robot is out of contact.
    """

    longest_period: float = 2.0
    cut_off_after: float = 6.0


_UPLINK = UplinkParameters()


class Uplink:
    """Delivers the journal's reports, and keeps the robot's lease on its trip up to date.

    Attributes:
        reply: The latest answer to a claim; None before the first, or if the deployer clears it.
        claims_sent: How many claims have been sent.
        claims_ended: How many of those have been answered, or have timed out.
        frame: The name of the fleet's map frame.
        refused_drop: Why a drop's report was refused as senseless. The deployer clears it.
    """

    def __init__(
        self,
        client: SynthesisClient,
        journal: Journal,
        trail: ContactTrail,
        storeys: StoreyTracker,
        describe_robot: Callable[[], ClaimRequest],
        settings: Mapping[str, Any],
        clock: Clock,
        log: Log,
    ) -> None:
        """`describe_robot` returns a request with all that the robot says of itself."""
        self.reply: Reply | None = None
        self.claims_sent = self.claims_ended = 0
        self.frame, self.refused_drop = trail.depot.frame if trail.depot else "map", ""
        self._client, self._journal, self._trail = client, journal, trail
        self._storeys, self._describe_robot, self._settings = storeys, describe_robot, settings
        self._clock, self._log = clock, log
        self._trip: list[Claim] = []
        self._granted_at = (0.0, 0.0)  # when the granted request was sent, on both clocks
        self._lease = ""
        self._ended: set[str] = set()  # goals that have left the trip since the last claim was sent
        self._claim_due, self._is_answered = -math.inf, False
        self._answered_at = clock.steady()
        self._steps = self._talk()

    @property
    def trip(self) -> list[Claim]:
        """The goals for which the robot may drop a node now, in order."""
        # Either clock ends the lease, since the synthesis node's may be simulated and run faster.
        age = max(now - then for now, then in zip(self._now(), self._granted_at))
        if self._trip and age >= self._trip[0].timeout:
            self._log.warning(f"the lease on {len(self._trip)} goals has run out")
            self.give_up_trip()
        return self._trip

    @property
    def in_contact(self) -> bool:
        """Whether the last call was answered."""
        return self._is_answered

    @property
    def is_cut_off(self) -> bool:
        """Whether calls have gone unanswered for so long that the robot should look for contact."""
        silence = self._clock.steady() - self._answered_at
        return not self._is_answered and silence > _UPLINK.cut_off_after

    def step(self) -> None:
        """Carry on as far as is possible without waiting."""
        next(self._steps)

    def hurry(self) -> None:
        """Send the next claim as soon as possible."""
        self._claim_due = -math.inf

    def finish_goal(self, goal_id: str) -> None:
        """Take a goal off the trip, because its node has been dropped."""
        self._trip = [claim for claim in self._trip if claim.goal.id != goal_id]
        self._ended.add(goal_id)
        self.hurry()

    def give_up_trip(self) -> None:
        """Let go of all goals. One that is left out may have been the link for those after it."""
        for claim in self._trip:
            self.finish_goal(claim.goal.id)

    def _talk(self) -> Steps[None]:
        while True:
            if report := self._journal.next_report:
                yield from self._deliver(report)
            elif self._clock.steady() >= self._claim_due:
                yield from self._claim()
            else:
                yield

    def _deliver(self, report: PlacementReport) -> Steps[None]:
        report = replace(report, robot=self._settings["robot"])
        reply = yield from self._await(self._client.report(report))
        if not reply or reply.code is ResultCode.NOT_SAVED:
            end = self._clock.steady() + self._settings["retry_delay"]
            while self._clock.steady() < end:
                yield
        elif reply.code is ResultCode.OK:
            self._journal.acknowledge()
        else:
            kept = self._journal.set_aside()
            self._log.error(f"{report} was refused: {reply.message}. Kept in {kept}")
            if reply.code is ResultCode.BAD_REQUEST and report.outcome.is_drop:
                self.refused_drop = reply.message

    def _claim(self) -> Steps[None]:
        goals, gaps = [claim.goal.id for claim in self.trip], tuple(self._trail.gaps)
        request = replace(
            self._describe_robot(),
            renew=goals[0] if goals else "",
            holding=frozenset([*goals, *(report.goal_id for report in self._journal.reports)]),
            lease=self._lease,
            contact_gaps=gaps,
            track=tuple(self._trail.track),
        )
        period = self._trip[0].timeout / 4 if goals else self._settings["retry_delay"]
        self._claim_due = self._clock.steady() + min(period, _UPLINK.longest_period)
        self._ended, sent_at = set(), self._now()
        self.claims_sent += 1
        reply = yield from self._await(self._client.claim(request))
        self.claims_ended += 1
        if reply:
            self.reply = reply
        if reply and reply.code is not ResultCode.NOT_SAVED:
            self._trail.forget_sent(request)
            self._storeys.take(request, reply)
            self._take(reply, sent_at)
            if goals and not self._trip:
                self.hurry()

    def _take(self, reply: Reply, sent_at: tuple[float, float]) -> None:
        self._lease, self.frame = reply.lease, reply.frame or self.frame
        claims = [replace(reply.claim, next=()), *reply.claim.next] if reply.claim else []
        before = {claim.goal.id: claim.goal for claim in self._trip}
        if any(before.get(claim.goal.id, claim.goal) != claim.goal for claim in claims):
            self._trail.forget_places()  # a goal keeps its id only when it moves with the map
        # While the request was under way, the robot may have filled some goals or given up others.
        is_given_up = self._ended and not self._trip
        self._trip = [c for c in claims if c.goal.id not in self._ended and not is_given_up]
        self._granted_at = sent_at
        depot = reply.depot and Pose(*reply.depot, 0.0, self.frame)
        self._trail.note_contact(self._pose(), depot)

    def _await(self, pending: PendingReply | None) -> Steps[Reply | None]:
        """Wait for a call to end, and note whether there was contact."""
        yield
        while pending and not pending.finished():
            yield
        reply = pending.response if pending else None
        self._is_answered = reply is not None
        if reply:
            self._answered_at = self._clock.steady()
        else:
            self._trail.note_gap(self._pose())
        return reply

    def _pose(self) -> Pose | None:
        position = self._describe_robot().position
        return position and Pose(*position, 0.0, self.frame)

    def _now(self) -> tuple[float, float]:
        return self._clock.steady(), self._clock.seconds()
