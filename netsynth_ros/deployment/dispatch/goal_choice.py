"""Chooses the goals for one robot's request: from its scheduled trip, or else the nearest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from netsynth_ros.deployment.dispatch.fleet import RobotState
from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector, Scope
from netsynth_ros.deployment.dispatch.nearby_goals import goals_near
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import type_names
from netsynth_ros.scheduling.schedule import Trip

_LONGEST_LEASE = 16  # goals; a robot that overstates its capacity cannot hold the whole plan


@dataclass(frozen=True)
class GoalChoice:
    """All that decides which goals a robot may have now.

    Attributes:
        plan: The nodes as they are now.
        selector: The latest check's rules of order.
        robot: The robot that asks.
        own: The ids of the goals that are claimed for it.
        held: The ids of goals that wait for the map, unless they rejoin a cut-off part.
        postponed: The ids of goals to give only if there is no other.
        barred: The ids of goals that this robot must not get.
        allow_unlinked: Whether to give a goal with no link, if no goal has one.
        spread_out: Whether to prefer goals that are out of the range of every sensor so far. That
            stands in for trips in the order "sight", until there are some.
    """

    plan: Plan
    selector: GoalSelector
    robot: RobotState
    own: frozenset[str]
    held: frozenset[str]
    postponed: frozenset[str]
    barred: frozenset[str]
    allow_unlinked: bool
    spread_out: bool

    def nearest(self, from_anywhere: bool = False) -> Node | None:
        """Choose one goal by the shortest drive, or as if the robot could be anywhere."""
        # Other robots' trips take minutes, so a link to one of their goals is no link yet.
        scope = Scope.LINKED if self.robot.magazine else Scope.PROMISED
        later = self.held | self.postponed
        for skipped in dict.fromkeys([later | self._near_sensors(), later, self.held]):
            goal = self._next(Scope.ANY if self.allow_unlinked else scope, skipped, from_anywhere)
            if goal:
                return goal
        return None

    def scheduled(self, trip: Trip | None, first: Node | None) -> list[Node]:
        """List the goals that the robot can place from its magazine without any other's help.

        Args:
            trip: Its present trip, if it has one.
            first: The goal that it is driving to, which stays the first. A goal that rejoins a
                cut-off part comes next.
        """
        goals = {goal.id: goal for goal in self.plan.goals}
        chosen = [first] if first else []
        own = self.own.difference(goal.id for goal in chosen)
        if urgent := self._next(Scope.URGENT, self.held | self.postponed, own=own):
            chosen.append(urgent)
        skipped = self.held.union(self.barred, self.robot.request.put_off, (n.id for n in chosen))
        wanted = [s.goal for s in (trip.stops if trip else ()) if s.goal not in skipped]
        released = self.selector.released(self.plan, [goal.id for goal in chosen], wanted)
        # The first of `chosen` is under way, and may be counted off already, or else is aboard.
        return self._aboard([*chosen, *(goals[name] for name in released)], bool(chosen))

    def _near_sensors(self) -> set[str]:
        if not self.spread_out:
            return set()
        plan = self.plan
        sensors = [n.place for n in plan.live if n.role == "sensor" and n.state != "planned"]
        return goals_near(plan.planned, sensors, plan.spec.sensing_radius)

    def _aboard(self, goals: Sequence[Node], keep_first: bool) -> list[Node]:
        """Cut the list at the first goal without a node, since later ones may need its link."""
        magazine = self.robot.magazine
        assert magazine
        for count, goal in enumerate(goals[:_LONGEST_LEASE]):
            if not (magazine.has(goal.type) or (keep_first and count == 0)):
                return list(goals[:count])
            magazine = magazine.without(goal.type)
        return list(goals[:_LONGEST_LEASE])

    def _next(
        self,
        scope: Scope,
        deferred: frozenset[str],
        from_anywhere: bool = False,
        own: frozenset[str] | None = None,
    ) -> Node | None:
        robot = self.robot
        types = [name for name in type_names(self.plan.spec) if robot.carries(name)]
        types = [name for name in types if not robot.magazine or robot.magazine.has(name)]
        if not types:
            return None
        return self.selector.next_goal(
            self.plan,
            position=None if from_anywhere else robot.request.position,
            types=types,
            scope=scope,
            held=deferred,
            barred=self.barred,
            own=self.own if own is None else own,
            region=robot.region,
            can_ride=robot.request.can_ride or from_anywhere,
        )
