"""`synthesize`: from a map and a spec to a verified plan."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.site import Site, site_of
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid, Mask
from netsynth_ros.model.limits import MAX_LINKS, MAX_NODES
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.synthesis import annealing, assembly, auto, bound, greedy, hierarchy, milp, paper
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Progress, Run
from netsynth_ros.synthesis.search.patch import longest_sight

_PAPER_METHODS = {"smc": hierarchy.solve, "milp": milp.solve, "paper": paper.solve}
_BOUND_SHARE = 0.05
_FULL_EFFORT_NODES = 30  # a smaller plan has converged long before the limit, and stops sooner


def synthesize(
    grid: Grid,
    spec: Spec | None = None,
    options: Options | None = None,
    *,
    around: Plan | None = None,
    cancel: threading.Event | None = None,
    on_plan: Callable[[Plan], None] | None = None,
    on_progress: Progress | None = None,
    executor: Executor | None = None,
) -> Plan:
    """Plan the fewest nodes that meet the spec on this map.

    Args:
        grid: The map.
        spec: The rules; by default those of `around`, or else the default ones.
        options: The method, the time limit or work budget, and the seed.
        around: A plan whose deployed, claimed and lost nodes carry over. Its other goals do not.
        cancel: Set it to get the best plan so far within a moment.
        on_plan: Called with the first plan as soon as it is verified, and with each better one.
            An id that it has seen never returns with another pose.
        on_progress: Called with what is being done, and the share of the run that has passed.
        executor: Where sub-areas run; by default on this machine's cores.

    Returns:
        The best plan found. `plan.valid` tells whether it meets the spec, and `plan.report`
        has the figures and names whatever falls short.

    Raises:
        InputError: The spec makes no sense on this map, or the method cannot express it.
    """
    spec, options = spec or (around.spec if around else Spec()), options or Options()
    _check_method(spec, options)
    warm_up()
    run = Run(options, cancel, on_progress, executor)
    start = around or Plan(spec=spec, frame_id=grid.frame_id)
    start = assembly.with_nodes(start, [node for node in start.live if node.state != "planned"])
    start = assembly.check_frame(grid, replace(start, spec=spec))
    run.progress("finding the floor")
    site = site_of(grid, start)
    check_site(site)
    kept, _ = assembly.split_placeable(site, start.live)
    problem = Problem(site, site.layout_of(kept))
    run.finish_stage("floor", len(kept))

    def publish(goals: Layout, next_id: int, lower_bound: float | None = None) -> Plan:
        plan = assembly.with_nodes(start, kept, assembly.new_nodes(site, goals, next_id))
        return assembly.verified(grid, plan, run, options.method, lower_bound)

    if not site.floor_cells:
        return publish(Layout.at(), start.next_id)
    if options.method != "auto":
        lower_bound = _lower_bound(problem, run.share(_BOUND_SHARE, most=1.0))
        run.finish_stage("lower bound", len(kept))
        goals = _PAPER_METHODS[options.method](problem, run.share(0.97))
        _note_cancel(run)
        return _offered(publish(goals, start.next_id, lower_bound), on_plan)

    run.progress("first plan")
    first = greedy.prune(problem, auto.complete(problem, Layout.at(), run), run)
    run.finish_stage("greedy", len(kept) + len(first))
    before = run.left
    first_plan = publish(first, start.next_id)
    closing = 3 * (before - run.left)  # what grading and verifying the last plan will take
    _offered(first_plan, on_plan)
    if run.left <= closing and not run.cancel.is_set():
        return first_plan

    lower_bound = _lower_bound(problem, run.share(_BOUND_SHARE, most=5.0))
    run.finish_stage("lower bound", len(kept) + len(first))
    assert first_plan.report is not None
    optimal = first_plan.valid and lower_bound is not None and first_plan.report.cost <= lower_bound
    effort = min(len(first) / _FULL_EFFORT_NODES, 1.0) * (0.3 if optimal else 1.0)
    goals = auto.improve(problem, first, run, min(effort * run.left, run.left - closing))
    _note_cancel(run)
    next_id = first_plan.next_id if on_plan and goals is not first else start.next_id
    return _offered(publish(goals, next_id, lower_bound), on_plan)


def _offered(plan: Plan, on_plan: Callable[[Plan], None] | None) -> Plan:
    if on_plan:
        on_plan(plan)
    return plan


def _note_cancel(run: Run) -> None:
    if run.cancel.is_set():
        run.note("stopped early: this is the best plan so far")


def _lower_bound(problem: Problem, run: Run) -> float | None:
    """None under a budget, where the objective is floor and not nodes."""
    run.progress("lower bound")
    return None if problem.site.spec.budget else bound.lower_bound(problem, run)


def check_request(grid: Grid, spec: Spec, options: Options) -> None:
    """Raise the InputError that `synthesize` would, without solving."""
    _check_method(spec, options)
    check_site(site_of(grid, Plan(spec=spec)))


def _check_method(spec: Spec, options: Options) -> None:
    fields = auto.beyond_the_paper(spec)
    if fields and options.method != "auto":
        raise InputError(
            f"method {options.method} cannot express {', '.join(fields)}; use method auto"
        )


def check_site(site: Site) -> None:
    """Refuse radii that no cell fits in, or that would take more nodes or links than the limits."""
    spec, resolution, radius = site.spec, site.grid.resolution, longest_sight(site)
    if radius < math.sqrt(0.5):
        raise InputError(
            f"sensing_radius {radius * resolution:g} m cannot cover one cell of {resolution:g} m; "
            f"it must be at least {math.sqrt(0.5) * resolution:.3g} m"
        )
    kinds = site.kinds[len(site.kinds) > 1 :]
    reach = max(kind.comm_radius for kind in kinds)
    if reach < site.min_separation:
        raise InputError(
            f"comm_radius {reach * resolution:g} m is below min_separation "
            f"{spec.min_separation:g} m, so no two nodes could link"
        )
    if spec.budget:
        return
    cells = spec.coverage * site.floor_cells
    # Whole cells fill a view but for a rim, and a linked node adds only a strip to the others'.
    view = max(kind.fov / 2 * max(kind.sensing_radius - 0.6, 0.5) ** 2 for kind in kinds)
    sensors = spec.k * cells / max(view, 1.0)
    for name, metres, nodes in (
        ("sensing_radius", radius * resolution, sensors),
        ("comm_radius", reach * resolution, (cells - math.pi * radius**2) / (2 * radius * reach)),
    ):
        if nodes > MAX_NODES:
            raise InputError(
                f"{name} {metres:g} m would take about {nodes:,.0f} nodes on this map; "
                f"the limit is {MAX_NODES:,}"
            )
    shortest = min(kind.comm_radius for kind in kinds)
    pairs = sensors**2 / 2 * min(math.pi * shortest**2 / max(site.floor_cells, 1), 1.0)
    if pairs > MAX_LINKS:
        raise InputError(
            f"comm_radius {shortest * resolution:g} m would give about {pairs:,.0f} links; "
            f"the limit is {MAX_LINKS:,}. A plan for a shorter range also holds for a longer one"
        )


@functools.cache
def warm_up() -> None:
    """Compile the kernels, or load them from the cache, by planning a toy site."""
    cells = np.zeros((4, 14), np.int8)
    cells[1:, 7] = cells[:, 12] = 100
    mask = Mask(np.ones((4, 14), bool), 1.0)
    spec = Spec(k=1, sensing_radius=3, comm_radius=2, coverage=1, base=(0, 0), area=mask)
    site = Site(Grid(cells, 1.0), spec)
    problem, run = Problem(site, Layout.at()), Run(Options(work=1))
    goals = auto.complete(problem, Layout.at(), run)
    problem.grade(annealing.anneal(problem, goals, run.share(0.002)))
    bound.lower_bound(problem, run.share(0.01))
    hierarchy.warm_up()
    assembly.verified(site.grid, Plan(spec=spec), run, "auto")
