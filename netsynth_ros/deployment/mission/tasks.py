"""What a mission asks a worker to do, and what comes back. Nothing here loads a solver."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

from netsynth_ros.deployment.store.change import Change
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid, Mask, Raster
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import AnySpot, Node, Plan, Track
from netsynth_ros.model.report import LinkTable, Report
from netsynth_ros.scheduling.schedule import ScheduleRequest

if TYPE_CHECKING:  # It loads SciPy, which the repair node does without.
    from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector

TaskKind = Literal["check", "repair", "search", "schedule"]

_NODE_FIELDS = [field.name for field in fields(Node)]
_node_row = operator.attrgetter(*_NODE_FIELDS)


@dataclass(frozen=True, eq=False)
class Draft:
    """Goals that might stand in for a plan's unclaimed ones.

    Attributes:
        goals: The goals.
        solver_stats: How they were found.
        grid: The map that they were planned on.
        plan: The plan that they were planned for.
        ends_search: Whether this is the last result of a pending search.
    """

    goals: tuple[Node, ...]
    solver_stats: Report
    grid: Grid | Building
    plan: Plan
    ends_search: bool

    @classmethod
    def of(cls, task: Task, change: Change, ends_search: bool) -> Draft:
        """Make a draft of the goals that a task's result would leave."""
        goals = tuple(change.applied_to(task.plan))
        return cls(goals, change.solver_stats, task.grid, task.plan, ends_search)


@dataclass(eq=False)
class Task:
    """One task for a worker.

    A check gives an Assessment, a repair or a search gives a Change, and the trip planner gives a
    Schedule.

    Attributes:
        kind: What to do.
        grid: The map or the building when the task began.
        plan: The plan when the task began.
        content_version: The store's content version of that plan.
        options: The method, the effort and the seed.
        cause: For a repair, what has changed, in words.
        draft: For a repair, goals to compare with the plan's own.
        time_limit: For a search that was started again, the seconds that it has left.
        spared: For an idle search, the ids of goals that it must leave alone; else None.
        earlier_floors: For a check, the floor of a moment ago on each storey whose map grows.
        tracks: For a check, each storey's driven ways, in which to look for passages.
        trips: For the trip planner, the robots and the rules.
        outdated: Set when the map has moved since, so that the result is of no use.
        cancelled: Set when the mission wants the best result so far, at once.
    """

    kind: TaskKind
    grid: Grid | Building
    plan: Plan
    content_version: int
    options: Options
    cause: str = ""
    draft: Draft | None = None
    time_limit: float | None = None
    spared: frozenset[str] | None = None
    earlier_floors: Mapping[str, Mask] | None = None
    tracks: Mapping[str, Sequence[Array]] | None = None
    trips: ScheduleRequest | None = None
    outdated: bool = False
    cancelled: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Pickle nodes as rows, so that a worker can reuse the ones that it has already built."""
        rows = list(map(_node_row, self.plan.nodes))
        return vars(self) | {"plan": vars(self.plan) | {"nodes": rows}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        plan = object.__new__(Plan)  # skips the checks, which it passed when it was made
        vars(plan).update(state["plan"], nodes=tuple(map(_node_of_row, state["plan"]["nodes"])))
        vars(self).update(state, plan=plan)

    @property
    def is_idle_search(self) -> bool:
        """Whether this is a search in spare time, as opposed to a pending one."""
        return self.spared is not None

    def is_about(self, grid: Grid | Building | None, content_version: int) -> bool:
        """Return whether the task is about this map and this version of the plan."""
        return (self.grid, self.content_version) == (grid, content_version)


@dataclass(frozen=True, eq=False)
class StoreyFindings:
    """What a check has found on one storey, or on a single map.

    Attributes:
        coverage: A grid with 100 where the floor is covered, less where it is not, and -1 off it.
        cell_classes: The classes by which pictures colour cells, coarse enough for RViz.
        floor_area: In m².
        is_first_scan: Whether the map shows that mapping has only just begun.
    """

    coverage: Grid
    cell_classes: Raster
    floor_area: float
    is_first_scan: bool


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that a mission needs to know about a plan on a map.

    Attributes:
        report: The verifier's report, without its links.
        links: The links, as arrays.
        selector: Chooses each robot's next goal.
        order: The goals' ids, in the order in which one robot would place them.
        storeys: The findings on each storey, by its name. That of a single map is "".
        record_fields: New values for fields of the mission's record.
        unstable_goals: The ids of goals that the next maps may make needless.
        spot_is_reachable: For each spot that a robot failed to reach, whether the map has a way.
        new_passages: The pieces of the task's tracks that join regions which the plan has apart.
    """

    report: Report
    links: LinkTable
    selector: GoalSelector
    order: list[str]
    storeys: dict[str, StoreyFindings]
    record_fields: dict[str, Any]
    unstable_goals: frozenset[str]
    spot_is_reachable: dict[AnySpot, bool]
    new_passages: tuple[Track, ...]


@dataclass(frozen=True, eq=False)
class Check:
    """A finished check: the `task` has the map and the plan that its `result` is about."""

    task: Task
    result: Assessment


def same_problem(one: Plan, other: Plan) -> bool:
    """Return whether two plans differ only in unclaimed goals, which a search replaces anyway."""
    fixed = [[node for node in plan.nodes if node.state != "planned"] for plan in (one, other)]
    rules = [(plan.spec, plan.unreachable, plan.measured, plan.driven) for plan in (one, other)]
    return rules[0] == rules[1] and fixed[0] == fixed[1]


@functools.lru_cache(maxsize=20_000)
def _node_of_row(row: tuple[Any, ...]) -> Node:
    return Node(**dict(zip(_NODE_FIELDS, row)))
