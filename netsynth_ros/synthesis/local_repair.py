"""The steps that look at what a plan has lost, and keep the changes close to that."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.floor import label_sizes
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.passage import open_places
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import auto
from netsynth_ros.synthesis.annealing import schedule
from netsynth_ros.synthesis.greedy import pruning, relays, sensors
from netsynth_ros.synthesis.plan_builder import PlanBuilder
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.verification.verifier import crowded_pairs

_PRECEDENCE = {"deployed": 0, "claimed": 1, "planned": 2}
_NUDGE = 1.5  # cells; a redrawn map moves the edge of the standing room by no more
_BEGUN = 0.3  # of the cooling, for goals that have been searched before
_LEAST_EFFORT, _EFFORT_PER_GOAL = 0.2, 0.05  # seconds


def withdraw(result: PlanBuilder) -> list[Node]:
    """Keep the nodes that can stay, some nudged back onto standing room; return what is gone."""
    site, plan = result.site, result.plan
    alive = {node.id for node in plan.live}
    wanted = [n for n in plan.live if not (n.state == "planned" and n.replaces in alive)]
    kept, unplaceable = _split_placeable(site, wanted)
    withdrawn, layout = [], site.layout_of(kept)
    for node in unplaceable:
        moved = _placeable_copies(Problem(site, layout), [node], _NUDGE)
        if len(moved) and node.state == "planned":
            x, y = site.grid.to_world(moved.xy)[0]
            kept.append(replace(node, x=x, y=y))
            layout += moved
        else:
            withdrawn.append(node)
    result.keep(kept)
    answered = {node.replaces for node in (*kept, *plan.lost)}
    result.casualties = [node for node in plan.lost if node.id not in answered]
    result.run.finish_stage("withdrawal" if plan.nodes else "floor", len(kept))
    return [*result.casualties, *withdrawn]


def first_goals(result: PlanBuilder, gone: Sequence[Node]) -> Layout:
    """Goals that make the plan whole, found greedily."""
    site, problem, run = result.site, result.problem, result.run
    run.progress("first plan")
    # What stood there before is the surest replacement, and bounds how many are needed.
    goals = _placeable_copies(problem, gone, site.max_sensing_radius / 4)
    if site.spec.budget and result.kept:
        goals = sensors.fill(problem, relays.join(problem, goals, run), run, linked=True)
    else:
        goals = auto.complete(problem, goals, run)
    goals = goals[pruning.needed(problem, goals, _zone(site, goals))]
    if len(result.kept) + len(goals) > (site.spec.budget or np.inf):
        planned = _planned(result)
        goals = auto.complete(
            Problem(site, problem.fixed[~planned]), problem.fixed[planned] + goals, run
        )
        goals = _replacing(result, planned, goals)
    run.finish_stage("greedy", len(result.kept) + len(goals))
    return goals


def improve_nearby(result: PlanBuilder, goals: Layout, gone: Sequence[Node]) -> Layout:
    """Fewer goals, by a search on them and on the planned goals around the damage."""
    site, problem, run = result.site, result.problem, result.run
    like_for_like = len(goals) <= len(gone) and Problem(site, problem.fixed + goals).is_whole()
    if len(goals) and not like_for_like:
        # What these cover beyond the need absorbs the next few misplacements.
        goals = schedule.stretch(
            problem, goals, run.share(0.2, _EFFORT_PER_GOAL), _zone(site, goals)
        )

    loose = _planned(result) & (not like_for_like and _near_damage(problem, gone))
    local, before = Problem(site, problem.fixed[~loose]), problem.fixed[loose] + goals
    if len(before) <= 1:
        return goals
    effort = min(_LEAST_EFFORT + _EFFORT_PER_GOAL * len(before), 0.9 * run.left)
    after = auto.improve(local, before, run, effort, _zone(site, before))
    return _replacing(result, loose, after) if local.grade(after) < local.grade(before) else goals


def improve_others(result: PlanBuilder, spared: Collection[str]) -> Layout | None:
    """Better goals in place of the planned ones that are not spared; None if none are found."""
    fixed, run = result.problem.fixed, result.run
    loose = _planned(result) & [not (n.replaces or n.id in spared) for n in result.kept]
    local, before = Problem(result.site, fixed[~loose]), fixed[loose]
    after = schedule.anneal(local, auto.complete(local, before, run), run, begun=_BEGUN)
    run.finish_stage("annealing", len(local.fixed) + len(after))
    return _replacing(result, loose, after) if local.grade(after) < local.grade(before) else None


def _planned(result: PlanBuilder) -> Array:
    return np.array([node.state == "planned" for node in result.kept], bool)


def _split_placeable(site: Site, nodes: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The live nodes that may stay as they are, and the goals that may not.

    Where two are too close, shut a way, or run the stock out, the less advanced one yields.
    """
    ranked = sorted(nodes, key=lambda node: _PRECEDENCE[node.state])
    layout = site.layout_of(ranked)
    deployed = layout.deployed
    stays = deployed | site.stands(layout.xy)
    for first, second in sorted(crowded_pairs(site, layout.xy).tolist()):
        if stays[first] and not deployed[second]:
            stays[second] = False
    for kind, stock in enumerate(site.per_type("stock")):
        mine = stays & (layout.type_index == kind)
        stays &= deployed | ~mine | (np.cumsum(mine) <= stock)
    goals = stays & ~deployed
    stays[goals] = pruning.keeping_ways_open(Problem(site, layout[deployed]), layout[goals])
    return (
        [node for node, stay in zip(ranked, stays) if stay],
        [node for node, stay in zip(ranked, stays) if not stay],
    )


def _zone(site: Site, goals: Layout) -> Window | None:
    return site.window(goals.xy, site.max_sensing_radius + 1) if len(goals) else None


def _near_damage(problem: Problem, gone: Sequence[Node]) -> Array:
    """Which fixed nodes are within sight's range of a node that is gone, or of new blind floor.

    A blind spot larger than all that the spec allows cannot have been in a valid plan.
    """
    site = problem.site
    blind = site.floor & ~measure_coverage(site, problem.fixed).covered
    labels, groups = ndimage.label(blind)
    new = label_sizes(labels, groups) > site.allowed_uncovered
    new[0] = False
    cells = np.argwhere(new[labels])[:, ::-1] + 0.5
    places = site.grid.to_cells([(node.x, node.y) for node in gone])
    damage = np.concatenate([cells[:: len(cells) // 50_000 + 1], places])
    if not len(damage):
        return np.zeros(len(problem.fixed), bool)
    distances, _ = spatial.cKDTree(damage, balanced_tree=False).query(problem.fixed.xy)
    return distances <= site.max_sensing_radius


def _placeable_copies(problem: Problem, nodes: Sequence[Node], within: float) -> Layout:
    """A goal like each node, as near to it as one may stand, while the stock lasts."""
    site, goals = problem.site, Layout.at()
    names = {kind.name for kind in site.types}
    originals = site.layout_of(node for node in nodes if node.type in names)
    for index in range(len(originals)):
        original = originals[[index]]
        if (
            len(goals) >= problem.goal_allowance()
            or problem.stock_left(goals)[original.type_index[0]] < 1
        ):
            continue
        place = _nearest_place(site, original.xy[0], problem.fixed + goals, within)
        if place is not None:
            goals += replace(original, xy=place[None])
    return goals


def _nearest_place(site: Site, xy: Array, present: Layout, within: float) -> Array | None:
    corners = site.cells_near(site.standing, xy, within + 1)
    own = [xy] if site.stands(xy)[0] else np.empty((0, 2))
    places = np.concatenate([own, np.clip(xy, corners + 0.25, corners + 0.75), corners + 0.5])
    distances = np.hypot(*(places - xy).T)
    places = places[np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= within)]]
    others = spatial.cKDTree(
        present.xy[np.hypot(*(present.xy - xy).T) <= within + site.min_separation]
    )
    for some in (places[:1], places):
        some = some[others.query(some)[0] >= site.min_separation - 1e-7]
        if len(some := some[open_places(site, present, some)]):
            return some[0]
    return None


def _replacing(result: PlanBuilder, loose: Array, goals: Layout) -> Layout:
    """Give up the loose nodes for the goals, and return those goals that are not among them."""

    def keys(layout: Layout) -> list[tuple[float, ...]]:
        columns = np.column_stack([layout.xy, layout.yaw, layout.type_index, layout.is_sensor])
        return [tuple(row) for row in columns.round(9).tolist()]

    unmatched, stays = keys(goals), []
    for node, is_loose, key in zip(result.kept, loose, keys(result.problem.fixed)):
        if not is_loose:
            stays.append(node)
        elif key in unmatched:
            stays.append(node)
            unmatched[unmatched.index(key)] = ()
    result.keep(stays)
    return goals[np.array([bool(key) for key in unmatched], bool)]
