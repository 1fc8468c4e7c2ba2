"""Which robot has which goals, and for how long.

A plain claim expires when its robot has been silent for `claim_timeout`, and the goal is then free.

A robot that works on without contact needs more, or two robots could drop a node for one goal. It
states in every request which goals it is `holding`, and its claims are then a *lease*:

- The robot may drop for `Lease.seconds` after it sent its last request that was granted.
- A goal stays with the robot until the robot says that it no longer holds it. Requests can arrive
  late, so that counts only in one that quotes the lease's current name. The name changes whenever
  the robot is given a goal that it did not hold.
- The synthesis node waits a further `claim_timeout` for the robot to come back. After that it
  cannot know whether the nodes were dropped, so it gives these goals to nobody. It presumes that
  the nodes lie there and do not work, and the repair plans new goals beside them. The robot's
  reports, or a node's heartbeat, put that right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from netsynth_ros.deployment.protocol import ClaimLost, ClaimRequest, Refusal, ResultCode
from netsynth_ros.deployment.store.plan_store import PlanStore, unclaimed
from netsynth_ros.deployment.store.record import Handout, Lease
from netsynth_ros.deployment.store.reports import known_goal
from netsynth_ros.model.plan import Node

_NO_LEASE = Lease(revision=0, goal="", seconds=0.0)


class Claims:
    """Times are seconds on a clock that never leaps. A call that raises has had no effect."""

    def __init__(self, store: PlanStore) -> None:
        self._store = store
        self._renewed: dict[str, float] = {}  # when each robot was last granted its goals

    def goals_of(self, robot: str) -> list[Node]:
        """Return the goals that are claimed for the robot."""
        return [n for n in self._store.plan.nodes if n.robot == robot and n.state == "claimed"]

    def lease_of(self, robot: str) -> Lease:
        """Return the robot's lease."""
        return self._store.record.leases.get(robot, _NO_LEASE)

    def lease_name(self, robot: str) -> str:
        """Return the name that the robot must quote to give goals up."""
        return f"{self._store.record.id}/{self.lease_of(robot).revision}"

    def kept_by(self, request: ClaimRequest) -> list[Node]:
        """Return the robot's claimed goals that it may still be going to fill."""
        goals = self.goals_of(request.robot)
        if request.holding is not None:
            return [goal for goal in goals if not self._gives_up(request, goal)]
        if request.renew or request.robot not in self._store.record.leases:
            return goals
        return [goal for goal in goals if goal.id == self.lease_of(request.robot).goal]

    def grant(
        self, request: ClaimRequest, goal_ids: Sequence[str], now: float, timeout: float
    ) -> list[Node]:
        """Claim these goals for the robot, in place of those that it has not kept; return them.

        Args:
            request: The robot's request.
            goal_ids: The goals, of which it drives to the first. There may be none.
            now: The time.
            timeout: The mission's `claim_timeout`. A lease gives the robot this for each goal.
        """
        store, robot, old = self._store, request.robot, self.lease_of(request.robot)
        goals = [self._claimed_for(robot, name) for name in goal_ids]
        new = [goal for goal in goals if goal != store.node(goal.id)]
        kept = {goal.id for goal in self.kept_by(request)}
        freed = [n for n in self.goals_of(robot) if n.id not in kept and n.id not in goal_ids]
        presumed = [node for node in store.presumed_nodes() if node.robot == robot]
        never_dropped = [node for node in presumed if self._gives_up(request, node)]
        lease = old
        if goals and request.holding is None:
            lease = old if request.renew and not new else Lease(old.revision, goals[0].id, 0.0)
        elif not set(goal_ids) <= (request.holding or set()):
            # If this reply is lost, the robot goes on under the old terms.
            seconds = max(timeout * len(goals), old.seconds if kept else 0.0)
            lease = Lease(store.record.revision + 1, goals[0].id, seconds)
        if new or freed or never_dropped or lease != old:
            handouts = [
                Handout(n.id, robot, n.role, n.type, pose=(n.x, n.y, n.yaw), storey=n.storey)
                for n in new
            ]
            gone = [node.id for node in (*freed, *never_dropped)]
            store.commit(
                [*new, *map(unclaimed, freed)],
                never_dropped,
                handouts=store.record.handouts_with(robot, handouts, gone),
                leases={**store.record.leases, robot: lease},
            )
        if goals:
            self._renewed[robot] = now
        return goals

    def give_back(self, robot: str, goal_id: str) -> None:
        """End the robot's claim on this goal, if it still has it."""
        goal = known_goal(self._store, goal_id, robot)
        if goal.robot != robot or self._store.is_presumed(goal):
            return
        if goal.state in ("deployed", "lost"):
            raise Refusal(
                ResultCode.BAD_REQUEST, f"{goal_id!r} is recorded as dropped by this robot"
            )
        # Under a lease this report may be a late one, from before the robot got the goal again.
        if goal == self._store.node(goal_id) and not self.lease_of(robot).seconds:
            self._store.commit([unclaimed(goal)])

    def expire(self, now: float, timeout: float) -> list[Node]:
        """End the claims of robots that have been silent for too long, and return their goals."""
        claimed = [node for node in self._store.plan.nodes if node.state == "claimed"]
        self._renewed = {node.robot: self._renewed.get(node.robot, now) for node in claimed}
        overdue = {
            robot
            for robot, renewed in self._renewed.items()
            if now - renewed > self.lease_of(robot).seconds + timeout
        }
        expired = [node for node in claimed if node.robot in overdue]
        if expired:
            presumed = [node.id for node in expired if self.lease_of(node.robot).seconds]
            self._store.commit(
                [replace(n, state="lost") if n.id in presumed else unclaimed(n) for n in expired],
                unconfirmed=(*self._store.record.unconfirmed, *presumed),
            )
        return expired

    def _claimed_for(self, robot: str, goal_id: str) -> Node:
        goal = self._store.node(goal_id)
        if not goal or (goal.state != "planned" and (goal.state, goal.robot) != ("claimed", robot)):
            raise ClaimLost(goal_id, robot)
        return replace(goal, state="claimed", robot=robot)

    def _gives_up(self, request: ClaimRequest, goal: Node) -> bool:
        is_current = request.lease == self.lease_name(request.robot)
        return is_current and request.holding is not None and goal.id not in request.holding
