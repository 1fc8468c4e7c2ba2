"""What a mission does next: one state machine, with no ROS, clock or process in it.

Events go in as calls: a map, a command, a task's result, the time. Tasks for the workers come out
of `due`. At most one of each kind runs, and only a repair changes the goals:

    a search is pending, or there is time -> SEARCH ---(a plan)---> draft
                                                                     |
    the map or the nodes change ----------------------------------> REPAIR ---> Change
           |                                                         ^            |
           v                                                         |            v
         CHECK ---> status, order of goals   too late: a claim got there first   store

A search works on a plan that robots go on changing, so its result is only a draft. A repair fits
the draft to the plan as it is by then, and keeps whichever is better. A search stays pending, on
disk, until its last draft has been through that. Robots talk to the mission's `dispatcher`.
If they have magazines, a fourth kind of task keeps its SCHEDULE of their trips up to date.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from netsynth_ros.deployment.dispatch.dispatcher import Dispatcher
from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.health.link_monitor import LinkMonitor
from netsynth_ros.deployment.mission.causes import describe_causes
from netsynth_ros.deployment.mission.live_map import LiveMap
from netsynth_ros.deployment.mission.tasks import (
    Assessment,
    Check,
    Draft,
    Task,
    TaskKind,
    same_problem,
)
from netsynth_ros.deployment.mission.timing import TIMING, Debouncer, IdleSearchBudget, idle_slice
from netsynth_ros.deployment.store.change import Change
from netsynth_ros.deployment.store.plan_store import PlanStore
from netsynth_ros.deployment.store.record import MissionRecord
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid, Mask, cell_values_at
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.model.spec import Spec
from netsynth_ros.scheduling.schedule import Schedule


class _SolverStats(NamedTuple):
    """How the goals were found, and the map and spec for which its bound and proofs hold."""

    report: Report
    grid: Grid | Building | None = None
    spec: Spec | None = None


class Mission:
    """Keeps a plan valid while the map and the nodes change.

    Attributes:
        options: The method, time limit and seed of searches and repairs.
        dispatcher: Hands the goals out.
        link_monitor: Collects the radios' readings, for `apply_link_readings`.
        running: The tasks that `due` has given out, and that have not yet ended.
        check: The latest check; None before the first, and after the map has moved.
        problem: Why this map and spec cannot be planned; empty if they can.
    """

    def __init__(
        self,
        store: PlanStore,
        options: Options,
        settings: Mapping[str, Any],
        building: Building | None = None,
    ) -> None:
        """`settings` is a live view of the synthesis node's parameters.

        In a building, each storey's map must still be passed to `update_map`.
        """
        self.options = options
        self.dispatcher = Dispatcher(store, self, settings)
        self.running: dict[TaskKind, Task] = {}
        self.check: Check | None = None
        self.problem = ""
        self._store, self._settings, self._map = store, settings, LiveMap(store, building)
        self.link_monitor = LinkMonitor(settings, self.building)
        self._draft: Draft | None = None
        # The last task that found its map and plan valid, repaired them, or refused them.
        self._no_repair_after: Task | None = None
        self._last_sound: Task | None = None  # the last that was valid or repaired, to name causes
        self._solver_stats = _SolverStats(Report())
        self._changes, self._idle_search = Debouncer(), IdleSearchBudget()
        self._sized: tuple[object, Options] = None, options
        self._now = 0.0
        self._search_began = self._unchecked_since = math.inf
        if not store.plan.nodes:
            store.set_unsaved(store.plan.frame_id, search_owed=True)

    @property
    def plan(self) -> Plan:
        """The nodes as they are now."""
        return self._store.plan

    @property
    def record(self) -> MissionRecord:
        """The mission's id, its revision, and what else it keeps on disk."""
        return self._store.record

    @property
    def grid(self) -> Grid | Building | None:
        """The map or the building that the mission runs on."""
        return self._map.grid

    @property
    def building(self) -> Building | None:
        """The building as it is known so far, even if maps are missing; None on a single map."""
        return self._map.building

    @property
    def map_problem(self) -> str:
        """Why the newest map could not be aligned with the mission; empty if it could."""
        return self._map.problem

    @property
    def is_search_pending(self) -> bool:
        """Whether a full search has been asked for, and its result has not yet been taken."""
        return self.record.search_owed

    @property
    def verified(self) -> bool:
        """Whether the latest check is of these very nodes on the newest map."""
        return bool(self.check and self.check.task.is_about(self.grid, self._store.content_version))

    @property
    def status(self) -> str:
        """One of the statuses of the Plan message, in lower case."""
        if self.grid is None or self.map_problem:
            return "waiting"
        if self.is_search_pending and not self.problem:
            return "planning"
        if not self.verified:
            return "checking"
        return "valid" if self.report().valid else "short"

    @property
    def has_enough_nodes(self) -> bool:
        """Whether the plan does all that nodes can, although rooms may be left out or unseen."""
        report = self.report()
        is_settled = self.status in ("valid", "short")
        has_given_up = report.given_up_area and self._no_repair_after
        faults = [f for f in report.node_faults if not (has_given_up and f.code == "coverage")]
        return is_settled and not faults and not report.floor_problem

    @property
    def hindrance(self) -> str:
        """Why no goal may be handed out on this map; empty if one may."""
        report = self.check.result.report if self.check else Report()
        # A map with no floor at all is most likely a slip of the mapper, and the goals stand.
        return self.map_problem or (report.floor_problem if report.floor_area else "")

    @property
    def held(self) -> frozenset[str]:
        """The ids of the goals that are held back until the map stops growing."""
        return self.check.result.unstable_goals if self.check and self._is_mapping else frozenset()

    @property
    def may_grow(self) -> bool:
        """Whether the map has been seen to grow, and nobody has said that mapping is over."""
        return self._map.last_growth_time > -math.inf and not self.record.mapped

    @property
    def selector(self) -> GoalSelector | None:
        """The latest check's means of choosing a goal."""
        return self.check.result.selector if self.check else None

    def is_off_floor(self, points: ArrayLike, storey: str) -> bool:
        """Whether the latest check has a point, or any of (n, 2) points, off a storey's floor."""
        if not self.check:
            return False
        coverage = self.check.result.storeys[storey].coverage
        return bool((cell_values_at(coverage.cells, coverage.to_cells(points), -1) < 0).any())

    def report(self, with_links: bool = False) -> Report:
        """Return the verifier's latest report, with the statistics of the solver."""
        stats, grid, spec = self._solver_stats
        if (grid, spec) != (self.grid, self.plan.spec):
            stats = replace(stats, lower_bound=None, proofs=())
        if not self.check:
            return Report().with_solver_stats(stats)
        report = self.check.result.report.with_solver_stats(stats)
        return replace(report, links=self.check.result.links.as_tuples) if with_links else report

    # Events from the world and from operators

    def update_map(self, grid: Grid, storey: str = "") -> float:
        """Take in a map, and return the most metres by which the plan was moved with it."""
        before = self.grid
        if metres := self._map.update(grid, storey, self.dispatcher.trips.given_depot):
            self._draft = self.check = None
            self.dispatcher.forget_positions()
            self.link_monitor.building = self.building
            for task in self.running.values():
                task.outdated = task.cancelled = True
        if self.grid is not before:
            self._idle_search.remaining = self._effort_limit if before else 0.0
        return metres

    def set_storey_mask(self, storey: str, name: str, mask: Mask) -> None:
        """Take in a storey's `area` or `keepout` mask."""
        self._map.set_mask(storey, name, mask)

    def accept_map(self) -> None:
        """Take the map that could not be aligned, and leave every coordinate as it is."""
        for storey, grid in self._map.waive_alignment().items():
            self.update_map(grid, storey)

    def replan(self) -> None:
        """Search again round what is deployed or claimed."""
        if self.grid is None:
            raise InputError("there is no map to plan on yet")
        self._store.request_search()
        self._draft = self._no_repair_after = None
        self._search_began = math.inf
        for task in self.running.values():
            task.cancelled |= task.kind in ("search", "repair")

    def apply_link_readings(self) -> list[str]:
        """Put the link monitor's findings into the plan, and return the ids that it finds dead."""
        before = self.plan
        if (links := self.link_monitor.update_measurements(before)) is not before.measured:
            self._store.set_measurements(links)
            if self.grid and not self._draft and before.planned:
                # A valid plan is left alone, but a draft is pruned: a new link may spare a relay.
                stats = self._solver_stats.report
                self._draft = Draft(before.planned, stats, self.grid, before, ends_search=False)
        if dead := self.link_monitor.find_dead_nodes(self.plan):
            self._store.mark_lost(dead)
        return dead

    # Events from the workers

    def offer(self, task: Task, change: Change, is_last: bool = False) -> None:
        """Take in a search's first or last plan, as the draft."""
        is_useless = task.is_idle_search and (self._draft or not change.withdrawn)
        if not task.outdated and not is_useless:
            ends_search = is_last and not task.cancelled and not task.is_idle_search
            self._draft = Draft.of(task, change, ends_search)

    def finish(self, task: Task, result: Assessment | Change | Schedule) -> Change | None:
        """Take in a result. If it cannot be saved, this raises, and the task is due again.

        Returns:
            For a repair that has been applied, its change with the ids that the goals have got.
        """
        del self.running[task.kind]
        if task.outdated:
            return None
        if isinstance(result, Assessment):
            self._take_check(task, result)
        elif isinstance(result, Schedule):
            if not task.cancelled:
                self.dispatcher.trips.adopt(result)
        elif task.kind == "search":
            self.offer(task, result, is_last=True)
        elif task.plan.spec == self.plan.spec and not task.cancelled:
            return self._take_repair(task, result)
        return None

    def fail(self, task: Task, refusal: str = "") -> None:
        """Take in a task's failure. It is due again, unless a `refusal` says that it is futile."""
        del self.running[task.kind]
        if refusal and task.kind != "schedule":
            self.problem, self._no_repair_after, self._search_began = refusal, task, math.inf

    def due(self, now: float) -> list[Task]:
        """Return the tasks to start at this steady time, and mark running ones as cancelled."""
        self._now = now
        self.dispatcher.advance(now, bool(self.check and self.check.result.report.parts > 1))
        if self.grid is None or self.map_problem:
            return []
        if not self.check or self.check.task.grid != self.grid:
            self._store.record_robot_positions(self.dispatcher.positions)
        # The store sends no events. A loss or a placement raises its content version, which is
        # noticed here and makes a check and a repair due.
        state, settled = (self.grid, self._store.content_version), self._no_repair_after
        if self._changes.observe(state, now):
            self._unchecked_since = min(self._unchecked_since, now)
        if not (settled and settled.is_about(*state) and settled.options == self._sized_options):
            self.problem, self._no_repair_after = "", None
        self._cancel_overtaken()
        wanted: dict[TaskKind, bool] = {
            "check": self._needs_check(),
            "repair": not self.problem and self._needs_repair(),
            "search": not self.problem and self._wants_search(),
        }
        tasks = [self._start(kind) for kind in wanted if wanted[kind] and kind not in self.running]
        return tasks + self._start_schedule()

    @property
    def is_growing(self) -> bool:
        """Whether the map has grown within `quiet_time`, and mapping has not been declared over."""
        grows = self._now < self._map.last_growth_time + self._settings["quiet_time"]
        return grows and not self.record.mapped

    @property
    def _is_mapping(self) -> bool:
        return self.is_growing and bool(self._settings["hold_back"])

    @property
    def _has_plan(self) -> bool:
        return bool(self.plan.nodes) or not self.is_search_pending

    @property
    def _effort_limit(self) -> float:
        return self.options.work or self._sized_options.seconds

    @property
    def _sized_options(self) -> Options:
        key = grid, spec, options = self.grid, self.plan.spec, self.options
        if key != self._sized[0]:  # sizing reads every cell
            self._sized = key, options.sized_for(grid, spec) if grid else options
        return self._sized[1]

    def _wants_search(self) -> bool:
        if self.is_search_pending:
            return not (self._draft and self._draft.ends_search)
        is_idle = self._no_repair_after and not self._draft and "repair" not in self.running
        may_save_goals = len(self.plan.planned) > 1 and not self.plan.spec.budget
        return bool(is_idle and may_save_goals and self._idle_search.remaining > 0)

    def _needs_check(self) -> bool:
        if (self.verified and not self.dispatcher.tracks.has_news) or not (
            self._has_plan or self.problem
        ):
            return False
        # After a loss the repair comes first, and one check then does for both.
        is_loss = self.check and len(self.plan.lost) > len(self.check.task.plan.lost)
        has_waited = self._now > self._unchecked_since + TIMING.check_patience
        return not is_loss or bool(self._no_repair_after) or has_waited

    def _needs_repair(self) -> bool:
        if self._draft:
            return True
        is_quiet = self._changes.is_quiet(self._now, self._settings["settle_time"])
        return not self._no_repair_after and self._has_plan and is_quiet

    def _cancel_overtaken(self) -> None:
        """Cancel the tasks whose input has changed so much that a new start is better.

        A pending search starts again only in its first half; later, its result is fitted. It is
        left alone until there is a plan, so that fast maps cannot starve the robots.
        """
        for task in self.running.values():
            task.cancelled |= task.kind != "check" and task.plan.spec != self.plan.spec
        search, limit = self.running.get("search"), self._effort_limit
        if search and search.is_idle_search:
            is_long = (search.options.work or search.options.seconds) > idle_slice(limit)
            search.cancelled |= is_long and search.grid != self.grid
            # The repair of a loss needs the cores.
            search.cancelled |= len(self.plan.lost) > len(search.plan.lost)
        elif search and self.plan.nodes and self._now < self._search_began + limit / 2:
            is_current = search.grid == self.grid and same_problem(search.plan, self.plan)
            search.cancelled |= not is_current

    def _start(self, kind: TaskKind) -> Task:
        assert self.grid is not None
        task = Task(kind, self.grid, self.plan, self._store.content_version, self._sized_options)
        self.running[kind] = task
        if kind == "repair":
            task.draft, task.cause = self._draft, describe_causes(self._last_sound, task)
            self._changes.reset()
        elif kind == "check":
            self._unchecked_since, task.tracks = math.inf, self.dispatcher.tracks.for_check()
            since = self._now - self._settings["quiet_time"] if self._is_mapping else math.inf
            task.earlier_floors = self._map.earlier_floors(self._now, since)
        elif self.is_search_pending:
            self._idle_search.remaining = 0.0
            self._search_began, limit = min(self._search_began, self._now), task.options.seconds
            left = max(self._search_began + limit - self._now, limit / 2, 0.01)
            task.time_limit = min(left, limit)
        else:
            effort = self._idle_search.take(self._effort_limit)
            work = effort if self.options.work else None
            task.options = replace(self.options, time_limit=effort, work=work)
            task.spared = self.dispatcher.soon_claimed(2 * TIMING.idle_slice)
        return task

    def _start_schedule(self) -> list[Task]:
        """Return a run of the trip planner if one is due. One for another fleet is cancelled."""
        trips, version = self.dispatcher.trips, self._store.content_version
        if running := self.running.get("schedule"):
            running.cancelled |= trips.has_new_setup
        elif self.grid and self.check and not self.problem:
            state = self.grid, version, self.held, tuple(self.dispatcher.gaps.places)
            if not (effort := trips.begin_run(state, self._now)):
                return []
            excluded = self.held | self.dispatcher.assigner.postponed(on_trips=True)
            if request := trips.planning_request(excluded):
                options = Options(time_limit=effort, seed=(self.options.seed + trips.runs) % 2**31)
                task = Task("schedule", self.grid, self.plan, version, options, trips=request)
                self.running["schedule"] = task
                return [task]
        return []

    def _take_check(self, task: Task, result: Assessment) -> None:
        self.check, spec = Check(task, result), self.plan.spec
        if task.plan.spec == spec:
            self._store.set_unsaved(self.plan.frame_id, **result.record_fields)
            self._map.record_floors(self.check, self._now)
            self._store.review_spots(result.spot_is_reachable)
            if result.new_passages and task.plan.driven == self.plan.driven:
                self._store.add_passages(result.new_passages)
        is_sound = not result.report.node_faults and not result.report.floor_problem
        if is_sound and not spec.budget and self.verified:
            self._no_repair_after = self._last_sound = task
            self._changes.reset()

    def _take_repair(self, task: Task, change: Change) -> Change | None:
        draft, was_current = task.draft, task.is_about(self.grid, self._store.content_version)
        ends_search = bool(draft and draft.ends_search)
        applied = self._store.apply_change(change, self.is_search_pending and not ends_search)
        if applied is None:
            if self._draft is draft:  # a claim got there first, so the goals must be fitted again
                self._draft = Draft.of(task, change, ends_search)
            return None
        self._last_sound = task
        if change.withdrawn or change.added or ends_search:
            self._solver_stats = _SolverStats(change.solver_stats, task.grid, task.plan.spec)
        if self._draft is draft:
            self._draft = None
        added = sum(not goal.replaces for goal in change.added) - len(change.withdrawn)
        if draft:
            self._idle_search.note_search()
        if ends_search and change.solver_stats.advised_time_limit:  # it was starved of time
            self._idle_search.remaining = self._effort_limit
        # A relay for a missing link can often be saved by moving other goals, before it is placed.
        is_urgent = bool(self.plan.measured) and added > 0
        self._idle_search.note_repair(0 if draft else added, self._effort_limit, is_urgent)
        if was_current:
            self._no_repair_after = replace(task, content_version=self._store.content_version)
        return applied
