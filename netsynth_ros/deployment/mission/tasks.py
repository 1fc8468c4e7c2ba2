"""What a mission asks a worker to do, and what a check finds. Nothing here loads a solver."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass, fields
from typing import Any, Literal

from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.model.grid import Grid, Mask, Raster
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan, Spot
from netsynth_ros.model.report import LinkTable, Report

TaskKind = Literal["check", "repair", "search"]

_FIELDS = [field.name for field in fields(Node)]
_ROW = operator.attrgetter(*_FIELDS)


@dataclass(frozen=True, eq=False)
class Draft:
    """Goals that might stand in for the unclaimed ones, with what they were planned on."""

    goals: tuple[Node, ...]
    solver_stats: Report
    grid: Grid
    plan: Plan
    ends_search: bool


@dataclass(eq=False)
class Task:
    """A check gives an Assessment. A repair and a search give a Change to `plan`."""

    kind: TaskKind
    grid: Grid
    plan: Plan
    edition: int
    options: Options
    draft: Draft | None = None  # for a repair to weigh against the plan's own goals
    time_limit: float | None = None  # for a search that has had some of its time
    spared: frozenset[str] | None = None  # for an idle search, the goals that it leaves alone
    earlier: Mask | None = None  # for a check, the floor of a moment ago
    outdated: bool = False  # the map has moved since, so the result is of no use
    cancelled: bool = False  # the mission wants the best that there is so far

    def __getstate__(self) -> dict[str, Any]:
        """Nodes travel as rows, from which a worker finds most of them already built."""
        rows = list(map(_ROW, self.plan.nodes))
        return vars(self) | {"plan": vars(self.plan) | {"nodes": rows}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        plan = object.__new__(Plan)  # it was checked when it was made
        vars(plan).update(state["plan"], nodes=tuple(map(_node_in, state["plan"]["nodes"])))
        vars(self).update(state, plan=plan)

    def is_of(self, grid: Grid | None, edition: int) -> bool:
        """Whether it is about this map and this edition of the plan."""
        return (self.grid, self.edition) == (grid, edition)


@dataclass(frozen=True, eq=False)
class Assessment:
    """All that a mission needs to know about a plan on a map."""

    report: Report  # without its links
    links: LinkTable
    routes: GoalSelector
    order: list[str]
    coverage: Grid  # 100 where covered, less where short, -1 off the floor
    shades: Raster  # those of the picture, in cells that are few enough to draw
    memory: dict[str, Any]  # fields for the mission's record
    unsettled: frozenset[str]  # the goals that the next maps may undo
    in_doors: set[str]  # those that may shut a way into unmapped space, and so go last
    has_way: dict[Spot, bool]  # whether the map joins each unreachable spot to the robots
    is_young: bool  # the map shows that mapping has only just begun


def same_ground(one: Plan, other: Plan) -> bool:
    """Whether a search would be asked the same: the plans differ only in unclaimed goals."""
    fixed = [[node for node in plan.nodes if node.state != "planned"] for plan in (one, other)]
    rules = [(plan.spec, plan.unreachable, plan.measured) for plan in (one, other)]
    return rules[0] == rules[1] and fixed[0] == fixed[1]


@functools.lru_cache(maxsize=20_000)
def _node_in(row: tuple[Any, ...]) -> Node:
    return Node(**dict(zip(_FIELDS, row)))
