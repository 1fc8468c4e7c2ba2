"""What a mission does next: one state machine, with no ROS, clock or process in it.

Events go in as calls: a map, a claim, any change to the ledger, a task's result, the time. Tasks
come out of `due`. At most one of each kind runs, and only a repair's result changes the goals:

    a search is owed, or there is time ---> SEARCH ---(a plan)---> draft
                                                                     |
    the map or the nodes change ----------------------------------> REPAIR ---> Change
           |                                                         ^            |
           v                                                         |            v
         CHECK ---> status, order of goals   too late: a claim got there first   ledger

A search stays owed, on disk, until its last draft has been weighed. A new map first has the
ledger's coordinates carried along with its walls.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.deployment.health.link_monitor import LinkMonitor
from netsynth_ros.deployment.mapping.alignment import AlignmentError
from netsynth_ros.deployment.mapping.growth import Growth
from netsynth_ros.deployment.mapping.reanchoring import carried
from netsynth_ros.deployment.mission.tasks import Assessment, Draft, Task, TaskKind, same_ground
from netsynth_ros.deployment.store.change import Change
from netsynth_ros.deployment.store.plan_store import PlanStore, Refusal
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid, cells_under
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import Report
from netsynth_ros.model.spec import inflation_radius_of, type_value

Point = tuple[float, float]

_LONGEST_BURST = 10  # settle times, after which a repair starts even though changes keep coming
_IDLE_SLICE = 2.0  # seconds of one idle search; a longer one is overtaken by the next map
_PILE = 2  # goals that repairs may add before a search looks at all of them again
_CHECK_PATIENCE = 1.0  # seconds that a check waits for the repair of a loss
_SPLIT_PATIENCE = 5.0  # seconds for a repair to join the parts, before they are deployed apart


class Mission:
    """`settings` holds the current values of the synthesis node's parameters."""

    def __init__(self, store: PlanStore, options: Options, settings: Mapping[str, Any]) -> None:
        self.store, self.options, self._settings = store, options, settings
        self.grid: Grid | None = None
        self.running: dict[TaskKind, Task] = {}
        self.checked: tuple[Task, Assessment] | None = None
        self.problem = ""  # why this map and spec cannot be planned
        self._draft: Draft | None = None
        self._settled: Task | None = None  # what is known to need no repair, or to be past it
        self._solver_stats: tuple[Report, object] = Report(), None  # with the map and spec it is of
        self.robots: dict[str, Point] = {}  # where they last were; the ledger has it if it matters
        self.doubt: tuple[Grid, str] | None = None  # a map that the nodes cannot be carried to
        self._walls: Array | None = None
        self.readings, self._growth = LinkMonitor(settings), Growth()
        self._idle_left, self._piled = 0.0, 0
        self._handed_out: deque[float] = deque(maxlen=16)  # when
        self._now = 0.0
        self._search_began = self._split_since = self._changed_at = math.inf
        self._seen: object = None
        self._burst = (math.inf, math.inf)  # the first and the last change not yet repaired
        if not store.plan.nodes:
            store.amend(store.plan.frame_id, search_owed=True)

    @property
    def plan(self) -> Plan:
        """The nodes as they are now."""
        return self.store.plan

    @property
    def searching(self) -> bool:
        """Whether a search is owed."""
        return self.store.record.search_owed

    @property
    def verified(self) -> bool:
        """Whether the last check is of these very nodes on the newest map."""
        return bool(self.checked and self.checked[0].is_of(self.grid, self.store.edition))

    @property
    def status(self) -> str:
        """One of the statuses of the Plan message, in lower case."""
        if self.grid is None or self.doubt:
            return "waiting"
        if self.searching and not self.problem:
            return "planning"
        if not self.verified:
            return "checking"
        return "valid" if self.report().valid else "short"

    @property
    def held(self) -> frozenset[str]:
        """The goals that wait for the map to settle."""
        return self.checked[1].unsettled if self.checked and self._is_mapping else frozenset()

    @property
    def _is_mapping(self) -> bool:
        grows = self._now < self._growth.grown_at + self._settings["quiet_time"]
        return grows and self._settings["hold_back"] and not self.store.record.mapped

    def report(self, with_links: bool = False) -> Report:
        """The verifier's latest report, with the story of how the goals were found."""
        solver_stats, made_for = self._solver_stats
        if made_for != (self.grid, self.plan.spec):
            solver_stats = replace(solver_stats, lower_bound=None, proofs=())
        if not self.checked:
            return Report().with_solver_stats(solver_stats)
        report = self.checked[1].report.with_solver_stats(solver_stats)
        return replace(report, links=self.checked[1].links.named) if with_links else report

    # Events

    def see(self, grid: Grid) -> float:
        """Take in a map, and return how many metres that has moved anything."""
        if grid == self.grid:
            self.doubt = None
        if grid == (self.doubt[0] if self.doubt else self.grid):
            return 0.0
        try:
            plan, walls, farthest = carried(self.plan, self._walls, grid)
        except AlignmentError as error:
            self.doubt = grid, str(error)
            return 0.0
        if farthest:
            self.store.carry(plan)
            self._draft, self.checked, self.robots = None, None, {}
            self._growth.forget_floors()
            for task in self.running.values():
                task.outdated = task.cancelled = True
        self._idle_left = self._limit if self.grid else 0.0
        self.grid, self._walls, self.doubt = grid, walls, None
        self.store.amend(grid.frame_id)
        return farthest

    def accept_map(self) -> None:
        """Take the map that is in doubt, with every coordinate as it is."""
        if self.doubt is None:
            raise InputError("no map is in doubt")
        (grid, _), self.doubt, self._walls = self.doubt, None, None
        self.see(grid)

    def replan(self) -> None:
        """Search again round what is deployed or claimed."""
        if self.grid is None:
            raise InputError("there is no map to plan on yet")
        self.store.owe_search()
        self._draft, self._settled, self._search_began = None, None, math.inf
        for task in self.running.values():
            task.cancelled = task.kind != "check"

    def weigh_readings(self) -> list[str]:
        """Take the verdicts of `readings` into the plan; return the nodes that they show dead."""
        before = self.plan
        if (links := self.readings.verdicts(before)) is not before.measured:
            self.store.measure(links)
            if self.grid and not self._draft and before.planned:
                # A valid plan is left alone, but a draft is pruned: a new link may spare a relay.
                self._draft = Draft(before.planned, self._solver_stats[0], self.grid, before, False)
        if dead := self.readings.beyond_rescue(self.plan):
            self.store.lose(dead)
        return dead

    def note_robot(self, robot: str, position: Point) -> None:
        """Take in where a robot is. Off the floor, that may move the floor at once."""
        self.robots[robot] = position
        if self.checked:
            floor = self.checked[1].coverage
            if cells_under(floor.cells, floor.to_cells(position), -1)[0] < 0:
                self.store.locate(self.robots)

    def next_goal(
        self,
        robot: str,
        position: Point | None,
        types: Collection[str],
        put_off: Collection[str] = (),
    ) -> Node:
        """The goal that the robot holds or should take. Raises Refusal if there is none."""
        self.check_map()
        if goal := self.store.claim_of(robot):
            return goal
        if self.checked and self.checked[0].plan.robots == self.plan.robots:
            routes, apart = self.checked[1].routes, self._now > self._split_since + _SPLIT_PATIENCE
            doors = self.checked[1].in_doors
            for held in dict.fromkeys([self.held.union(put_off, doors), self.held]):
                if goal := routes.next_goal(self.plan, position, types, apart, held):
                    self._handed_out.append(self._now)
                    return goal
            if position and routes.next_goal(self.plan, None, types, apart, self.held):
                raise Refusal("WAIT", "the map shows no way from where the robot is to a free goal")
        if self.status == "valid" and not self.plan.goals:
            raise Refusal("COMPLETE", "every node is deployed")
        if count := sum(goal.id in self.held for goal in self.plan.planned):
            raise Refusal(
                "WAIT",
                f"no goal is free now: {count} held back while the map grows, until it has been "
                f"quiet for {self._settings['quiet_time']:g} s or netsynth/mapping_done is called",
            )
        raise Refusal("WAIT", f"no goal is free now; the plan's status is {self.status}")

    def check_map(self) -> None:
        """Raise Refusal while no goal's coordinates can be trusted."""
        if self.doubt:
            raise Refusal("WAIT", f"no goal is handed out: {self.doubt[1]}")

    def headings_for(self, goal: Node, offset: Point) -> list[float]:
        """How a robot that drops nodes at this offset can stand for the goal, the best way first.

        Where nodes are obstacles and there is no way, the goal is withdrawn with a Refusal.
        """
        if not self.checked or not any(offset):
            return []
        spec, traversability = self.plan.spec, self.checked[1].routes.traversability
        inflation_radius = inflation_radius_of(spec)
        others = [(n.x, n.y) for n in self.plan.nodes if n.state != "planned" and n.id != goal.id]
        turn = goal.role == "relay" or type_value(spec, goal.type, "fov") >= 360
        found = traversability.headings(
            (goal.x, goal.y, goal.yaw), offset, np.array(others), inflation_radius, turn
        )
        if not found and inflation_radius and goal.state == "planned":
            self.store.avoid("", goal.id, max(math.hypot(*offset), inflation_radius))
            raise Refusal("WAIT", f"a robot has no place to stand for {goal.id}; planning round it")
        return found

    def offer(self, task: Task, change: Change, last: bool = False) -> None:
        """Take in a search's first or last plan."""
        is_idle, goals = task.spared is not None, tuple(change.applied_to(task.plan))
        if not task.outdated and not (is_idle and (self._draft or not change.withdrawn)):
            ends_search = last and not task.cancelled and not is_idle
            self._draft = Draft(goals, change.solver_stats, task.grid, task.plan, ends_search)

    def finish(self, task: Task, result: Assessment | Change) -> None:
        """Take in a result. If it cannot be saved, this raises, and the task is due again."""
        del self.running[task.kind]
        if task.outdated:
            return
        if isinstance(result, Assessment):
            self._take_check(task, result)
        elif task.kind == "search":
            self.offer(task, result, last=True)
        elif task.plan.spec == self.plan.spec and not task.cancelled:
            self._take_repair(task, result)

    def fail(self, task: Task, refusal: str = "") -> None:
        """Take in a task's failure. It is due again, unless its input was refused."""
        del self.running[task.kind]
        if refusal:
            self.problem, self._settled, self._search_began = refusal, task, math.inf

    # What comes of them

    def due(self, now: float) -> list[Task]:
        """The tasks to start now. Some of those in `running` may be cancelled meanwhile."""
        self._now, settled = now, self._settled
        if self.grid is None or self.doubt:
            return []
        if not self.checked or self.checked[0].grid != self.grid:
            self.store.locate(self.robots)
        if (state := (self.grid, self.store.edition)) != self._seen:
            self._seen, self._burst = state, (min(self._burst[0], now), now)
            self._changed_at = min(self._changed_at, now)
        if not (settled and settled.is_of(*state) and settled.options == self.options):
            self.problem, self._settled = "", None
        self._cancel_outdated()
        wanted: dict[TaskKind, object] = {
            "check": self._needs_check(),
            "repair": not self.problem and (self._draft or self._needs_repair()),
            "search": not self.problem and self._wants_search(),
        }
        return [self._start(kind) for kind in wanted if wanted[kind] and kind not in self.running]

    @property
    def _has_plan(self) -> bool:
        return bool(self.plan.nodes) or not self.searching

    @property
    def _limit(self) -> float:
        return self.options.work or self.options.time_limit

    @property
    def _slice(self) -> float:
        return min(_IDLE_SLICE, self._limit)

    def _wants_search(self) -> bool:
        if self.searching:
            return not (self._draft and self._draft.ends_search)
        is_idle = self._settled and not self._draft and "repair" not in self.running
        may_save = len(self.plan.planned) > 1 and not self.plan.spec.budget
        return bool(is_idle and may_save and self._idle_left > 0)

    def _needs_check(self) -> bool:
        if self.verified or not (self._has_plan or self.problem):
            return False
        # After a loss the repair comes first, and one check then does for both.
        is_loss = self.checked and len(self.plan.lost) > len(self.checked[0].plan.lost)
        return not is_loss or bool(self._settled) or self._now > self._changed_at + _CHECK_PATIENCE

    def _needs_repair(self) -> bool:
        if self._settled or not self._has_plan:
            return False
        first, last, settle = *self._burst, self._settings["settle_time"]
        return first == math.inf or self._now >= min(last + settle, first + _LONGEST_BURST * settle)

    def _cancel_outdated(self) -> None:
        """A search starts again if it is overtaken in its first half; later, its result is fitted.

        It is left alone until there is a plan, so that fast maps cannot starve the robots.
        """
        for task in self.running.values():
            task.cancelled |= task.kind != "check" and task.plan.spec != self.plan.spec
        search = self.running.get("search")
        if search and search.spared is not None:
            is_long = (search.options.work or search.options.time_limit) > self._slice
            search.cancelled |= is_long and search.grid != self.grid
            search.cancelled |= len(self.plan.lost) > len(search.plan.lost)  # it needs the cores
        elif search and self.plan.nodes and self._now < self._search_began + self._limit / 2:
            search.cancelled |= search.grid != self.grid or not same_ground(search.plan, self.plan)

    def _start(self, kind: TaskKind) -> Task:
        assert self.grid is not None
        task = self.running[kind] = Task(
            kind, self.grid, self.plan, self.store.edition, self.options
        )
        if kind == "repair":
            task.draft, self._burst = self._draft, (math.inf, math.inf)
        elif kind == "check":
            self._changed_at = math.inf
            if self._is_mapping or self._growth.is_new(self.grid):
                task.earlier = self._growth.earlier(self.grid, self._now)
        elif not self.searching:
            # Once the map has outlasted two short searches, one long one gains more than several.
            is_calm = self._idle_left <= self._limit - 2 * self._slice
            effort = max(self._slice, self._idle_left * is_calm)
            task.options = replace(
                self.options, time_limit=effort, work=self.options.work and effort
            )
            task.spared, self._idle_left = self._soon_claimed(), self._idle_left - effort
        else:
            self._idle_left = 0.0
            self._search_began, limit = min(self._search_began, self._now), self.options.time_limit
            left = max(self._search_began + limit - self._now, limit / 2, 0.01)
            task.time_limit = min(left, limit)
        return task

    def _soon_claimed(self) -> frozenset[str]:
        """The goals that robots will take during an idle search, if they go on at their pace."""
        pace = sum(when > self._now - 2 * _IDLE_SLICE for when in self._handed_out)
        held, places, found = self.held, deque(self.robots.values()), set[str]()
        while self.checked and places and len(found) < pace:
            routes = self.checked[1].routes
            if goal := routes.next_goal(self.plan, places.popleft(), held=held | found):
                places.extend([(goal.x, goal.y)] * (goal.id not in found))
                found.add(goal.id)
        return frozenset(found)

    def _take_check(self, task: Task, found: Assessment) -> None:
        self.checked, spec = (task, found), self.plan.spec
        self._split_since = (
            min(self._split_since, self._now) if found.report.parts > 1 else math.inf
        )
        if task.plan.spec == spec:
            self.store.amend(self.plan.frame_id, **found.memory)
            area = found.report.floor_area
            self._growth.note(task.grid, found.coverage, area, found.is_young, self._now)
            self.store.review_spots(found.has_way)
        if found.report.valid and not spec.budget and self.verified:
            self._settled, self._burst = task, (math.inf, math.inf)

    def _take_repair(self, task: Task, change: Change) -> None:
        draft, was_current = task.draft, task.is_of(self.grid, self.store.edition)
        ends_search = bool(draft and draft.ends_search)
        if not self.store.adopt(change, search_owed=self.searching and not ends_search):
            if self._draft is draft:
                goals = tuple(change.applied_to(task.plan))
                self._draft = Draft(goals, change.solver_stats, task.grid, task.plan, ends_search)
            return
        if change.withdrawn or change.added or ends_search:
            self._solver_stats = change.solver_stats, (task.grid, task.plan.spec)
        if self._draft is draft:
            self._draft = None
        added = sum(not goal.replaces for goal in change.added) - len(change.withdrawn)
        self._piled = 0 if draft else self._piled + max(added, 0)
        if self._piled >= _PILE or (self.plan.measured and added > 0):
            self._idle_left, self._piled = max(self._idle_left, self._slice), 0
        if was_current:
            self._settled = replace(task, edition=self.store.edition)
