"""The slow work of the nodes, as functions that a worker process can run."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netsynth_ros.deployment.change import Change, change_between
from netsynth_ros.deployment.landmarks import Landmarks, landmarks_of
from netsynth_ros.deployment.order import Routes
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import Spec, hardware

# The geometry and the solvers are imported inside the jobs: the nodes themselves load neither.

Tell = Callable[[Any], None]


@dataclass(frozen=True)
class Assessment:
    """All that the synthesis node needs to know about a plan on a map."""

    report: Report
    routes: Routes
    order: list[str]
    coverage: Array  # 100 where covered, less where short, -1 off the floor
    landmarks: Landmarks


@dataclass(frozen=True)
class Offer:
    """Goals to put in place of the unclaimed ones."""

    goals: tuple[Node, ...]
    report: Report


def assess(grid: Grid, plan: Plan, *, cancel: threading.Event, tell: Tell) -> Assessment:
    """Verify the plan, and put its goals in order."""
    from netsynth_ros.deployment.roads import roads_between
    from netsynth_ros.geometry.sensing import measure_coverage
    from netsynth_ros.geometry.site import site_of
    from netsynth_ros.geometry.verifier import verify

    report = verify(grid, plan)
    site = site_of(grid, plan)
    layout = site.layout_of(plan.live)
    xy = layout.xy if site.base is None else np.vstack([layout.xy, site.base])
    ids = [node.id for node in plan.live]
    vertex = {name: index for index, name in enumerate([*ids, BASE_ID])}
    links: list[list[int]] = [[] for _ in xy]
    for link in report.links:
        links[vertex[link.a]].append(vertex[link.b])
        links[vertex[link.b]].append(vertex[link.a])
    placeable = site.stands(layout.xy).tolist()
    routes = Routes(ids, site.grid.to_world(xy), links, roads_between(site, xy), placeable)

    coverage, k = measure_coverage(site, layout), plan.spec.k
    shades = np.minimum(np.arange(k + 1) * 100 // k, 98).astype(np.int8)
    cells = np.where(site.floor, shades[np.minimum(coverage.count, k)], np.int8(-1))
    cells[coverage.covered] = 100
    left, bottom = np.rint(grid.to_cells(site.grid.origin[:2])[0]).astype(int)
    top, right = np.subtract(grid.cells.shape, cells.shape) - (bottom, left)
    cells = np.pad(cells, ((bottom, top), (left, right)), constant_values=-1)
    landmarks = _landmarks(grid, plan.spec.occupied_threshold)
    return Assessment(report, routes, routes.tour(plan), cells, landmarks)


def search(
    grid: Grid, plan: Plan, options: Options, *, cancel: threading.Event, tell: Tell
) -> Offer:
    """Plan afresh round what is deployed or claimed, telling of each better plan on the way."""
    from netsynth_ros.synthesis.pipeline import synthesize

    def offer(found: Plan) -> Offer:
        planned = tuple(node for node in found.nodes if node.state == "planned")
        return Offer(planned, _without_graph(found))

    _check_floor(grid, plan)
    return offer(
        synthesize(
            grid, plan.spec, options, around=plan, cancel=cancel, on_plan=lambda p: tell(offer(p))
        )
    )


def rebase(
    grid: Grid, plan: Plan, options: Options, offer: Offer, *, cancel: threading.Event, tell: Tell
) -> Offer:
    """Fit an offer to the claims, placements, map and spec that have come since it was made."""
    from netsynth_ros.geometry.site import site_of
    from netsynth_ros.geometry.verifier import verify
    from netsynth_ros.synthesis import greedy
    from netsynth_ros.synthesis.problem import Problem
    from netsynth_ros.synthesis.repairing import repair
    from netsynth_ros.synthesis.run import Run

    _check_floor(grid, plan)
    fixed = [node for node in plan.nodes if node.state != "planned"]
    known = [node for node in offer.goals if node.type in hardware(plan.spec)]
    goals = [replace(node, id=f"s{number}") for number, node in enumerate(known, plan.next_id)]
    merged = repair(grid, replace(plan, nodes=(*fixed, *goals)), options, cancel=cancel)
    goals = [node for node in merged.nodes if node.state == "planned"]
    site = site_of(grid, plan)
    if not plan.spec.budget:
        problem = Problem(site, site.layout_of(node for node in fixed if node.state != "lost"))
        needed = greedy.needed(problem, site.layout_of(goals), Run(options, cancel))
        goals = [goals[index] for index in np.arange(len(goals))[needed]]
    found = verify(grid, replace(plan, nodes=(*fixed, *goals)))
    report = replace(offer.report, faults=found.faults, cost=found.cost, covered=found.covered)
    return Offer(tuple(goals), replace(report, lower_bound=None))


def mend(
    grid: Grid, plan: Plan, options: Options, *, cancel: threading.Event, tell: Tell
) -> Change:
    """The change that repairs the plan; an empty one if it needs none."""
    from netsynth_ros.synthesis.repairing import repair

    _check_floor(grid, plan)
    repaired = repair(grid, plan, options, cancel=cancel)
    return replace(change_between(plan, repaired), report=_without_graph(repaired))


def warm_up() -> None:
    """Import and compile everything that the jobs use."""
    from netsynth_ros.synthesis import pipeline, repairing  # noqa: F401

    pipeline.warm_up()
    plan = Plan(spec=Spec(), nodes=(Node(id="s1", x=1, y=1), Node(id="s2", x=3, y=1)))
    assess(Grid(np.zeros((4, 4), np.int8), 1.0), plan, cancel=threading.Event(), tell=print)


def _check_floor(grid: Grid, plan: Plan) -> None:
    """A map with no floor is a broken map, and must not cost the plan its goals."""
    from netsynth_ros.geometry.site import site_of
    from netsynth_ros.geometry.verifier import verify

    if not site_of(grid, plan).floor_cells:
        raise InputError(verify(grid, plan).faults[0].message)


def _without_graph(plan: Plan) -> Report:
    return replace(plan.report or Report(), links=(), hops={}, critical_nodes=())


_landmarks = functools.lru_cache(maxsize=1)(landmarks_of)
