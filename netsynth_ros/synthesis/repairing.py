"""`repair`: make a plan valid again, changing only what lies around the damage."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry.floor import label_sizes
from netsynth_ros.geometry.ground import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.geometry.site import Site, site_of
from netsynth_ros.model.errors import unknown_name
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.synthesis import annealing, assembly, auto, greedy, relays
from netsynth_ros.synthesis.pipeline import check_site, warm_up
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run
from netsynth_ros.synthesis.search.patch import longest_sight

_NUDGE = 1.5  # cells; a redrawn map moves the edge of the standing room by no more
_LEAST_EFFORT, _EFFORT_PER_GOAL = 0.2, 0.05  # seconds


def repair(
    grid: Grid,
    plan: Plan,
    options: Options | None = None,
    *,
    lost: Iterable[str] = (),
    cancel: threading.Event | None = None,
) -> Plan:
    """Make the plan meet its spec on this map, after losses, misplacements or a changed map.

    Deployed nodes never move, claimed goals stay while they can be placed, and goals far from
    the damage keep their ids and poses. A plan that is still valid comes back as it is.

    Args:
        grid: The map as it is now.
        plan: The plan to repair.
        options: The time limit or work budget, and the seed. Small damage takes far less.
        lost: Ids of nodes to mark as lost first.
        cancel: Set it to get the best repair so far within a moment.

    Returns:
        The repaired plan, verified; withdrawn goals are absent from it.

    Raises:
        InputError: An id is unknown, or the spec makes no sense on this map.
    """
    plan = _with_losses(assembly.check_frame(grid, plan), [lost] if isinstance(lost, str) else lost)
    warm_up()
    run = Run(options or Options(), cancel)
    site = site_of(grid, plan)
    check_site(site)
    if not site.floor_cells:
        # A blank map is more likely a fault of the mapper than the end of every goal.
        return assembly.verified(grid, plan, run, "repair")

    kept, withdrawn = _what_stays(site, plan)
    run.finish_stage("withdrawal", len(kept))
    added: list[Node] = []
    if not _is_whole(Problem(site, site.layout_of(kept))):
        casualties = _unanswered_losses(plan, kept)
        kept, goals = _mend(site, kept, [*casualties, *withdrawn], run)
        added = _with_replaced(site, assembly.new_nodes(site, goals, plan.next_id), casualties)
    return assembly.verified(grid, assembly.with_nodes(plan, kept, added), run, "repair")


def _with_losses(plan: Plan, lost: Iterable[str]) -> Plan:
    ids, known = set(lost), [node.id for node in plan.nodes]
    for name in sorted(ids.difference(known)):
        raise unknown_name("node", name, known)
    if not ids:
        return plan
    nodes = tuple(replace(node, state="lost") if node.id in ids else node for node in plan.nodes)
    return replace(plan, nodes=nodes)


def _what_stays(site: Site, plan: Plan) -> tuple[list[Node], list[Node]]:
    """The nodes that stay, some nudged back onto standing room, and the goals that cannot."""
    alive = {node.id for node in plan.live}
    wanted = [n for n in plan.live if not (n.state == "planned" and n.replaces in alive)]
    kept, unplaceable = assembly.split_placeable(site, wanted)
    withdrawn, layout = [], site.layout_of(kept)
    for node in unplaceable:
        moved = _placeable_copies(Problem(site, layout), [node], _NUDGE)
        if len(moved) and node.state == "planned":
            x, y = site.grid.to_world(moved.xy)[0]
            kept.append(replace(node, x=x, y=y))
            layout += moved
        else:
            withdrawn.append(node)
    return kept, withdrawn


def _is_whole(problem: Problem) -> bool:
    grade, budget = problem.grade(Layout.at()), problem.site.spec.budget
    if budget is None:
        return grade.meets_spec
    unused = budget - len(problem.fixed)
    return not grade.breaks and (unused == 0 or (unused > 0 and not grade.shortfall))


def _unanswered_losses(plan: Plan, kept: Sequence[Node]) -> list[Node]:
    """Lost nodes that no other has been planned for."""
    lost = [node for node in plan.nodes if node.state == "lost"]
    answered = {node.replaces for node in (*kept, *lost)}
    return [node for node in lost if node.id not in answered]


def _mend(
    site: Site, kept: list[Node], gone: Sequence[Node], run: Run
) -> tuple[list[Node], Layout]:
    """The nodes that still stay, and the goals to add."""
    problem = Problem(site, site.layout_of(kept))
    # What stood there before is the surest replacement, and bounds how many are needed.
    stand_ins = _placeable_copies(problem, gone, longest_sight(site) / 4)
    if site.spec.budget:
        goals = relays.join(problem, stand_ins, run)
        goals = greedy.fill(problem, goals, run, linked=True)
    else:
        goals = auto.complete(problem, stand_ins, run)
    goals = goals[greedy.needed(problem, goals, run, _zone(site, goals))]
    run.finish_stage("greedy", len(kept) + len(goals))

    planned = np.array([node.state == "planned" for node in kept], bool)
    if site.spec.budget and len(kept) + len(goals) > site.spec.budget:
        problem = Problem(site, problem.fixed[~planned])
        goals = auto.complete(problem, site.layout_of(kept)[planned] + goals, run)
        return _keeping_unmoved(site, kept, planned, goals)
    like_for_like = len(goals) <= len(gone) and _is_whole(Problem(site, problem.fixed + goals))
    if len(goals) and not like_for_like:
        # What these cover beyond the need absorbs the next few misplacements.
        stretching = run.share(0.2, _EFFORT_PER_GOAL)
        goals = annealing.stretch(problem, goals, stretching, _zone(site, goals))

    loose = planned & (not like_for_like) & _near_damage(problem, gone)
    local = Problem(site, problem.fixed[~loose])
    before = problem.fixed[loose] + goals
    if len(before) <= 1:
        return kept, goals
    effort = min(_LEAST_EFFORT + _EFFORT_PER_GOAL * len(before), 0.9 * run.left)
    after = auto.improve(local, before, run, effort, _zone(site, before))
    if local.grade(after) < local.grade(before):
        return _keeping_unmoved(site, kept, loose, after)
    return kept, goals


def _zone(site: Site, goals: Layout) -> Window | None:
    return site.window(goals.xy, longest_sight(site) + 1) if len(goals) else None


def _near_damage(problem: Problem, gone: Sequence[Node]) -> Array:
    """Which fixed nodes are within sight's range of a node that is gone, or of new blind floor.

    A blind spot larger than all that the spec allows cannot have been in a valid plan.
    """
    site = problem.site
    blind = site.floor & ~measure_coverage(site, problem.fixed).covered
    labels, groups = ndimage.label(blind)
    new = label_sizes(labels, groups) > site.allowed_short
    new[0] = False
    cells = np.argwhere(new[labels])[:, ::-1] + 0.5
    places = site.grid.to_cells([(node.x, node.y) for node in gone])
    damage = np.concatenate([cells[:: len(cells) // 50_000 + 1], places])
    if not len(damage):
        return np.zeros(len(problem.fixed), bool)
    distances, _ = spatial.cKDTree(damage, balanced_tree=False).query(problem.fixed.xy)
    return distances <= longest_sight(site)


def _placeable_copies(problem: Problem, nodes: Sequence[Node], within: float) -> Layout:
    """A goal like each node, as near to it as one may stand, while the stock lasts."""
    site, goals = problem.site, Layout.at()
    names = {kind.name for kind in site.kinds}
    originals = site.layout_of(node for node in nodes if node.type in names)
    for index in range(len(originals)):
        original = originals[[index]]
        if len(goals) >= problem.room() or problem.stock_left(goals)[original.kind[0]] < 1:
            continue
        place = _nearest_place(site, original.xy[0], (problem.fixed + goals).xy, within)
        if place is not None:
            goals += replace(original, xy=place[None])
    return goals


def _nearest_place(site: Site, xy: Array, others: Array, within: float) -> Array | None:
    others = others[np.hypot(*(others - xy).T) <= within + site.min_separation + 2]

    def has_room(places: Array) -> Array:
        gaps = np.linalg.norm(places[:, None] - others, axis=2).min(axis=1, initial=np.inf)
        return gaps >= site.min_separation - 1e-7

    if site.stands(xy)[0] and has_room(xy[None])[0]:
        return xy
    corners = site.cells_near(site.standing, xy, within + 1)
    places = np.concatenate([np.clip(xy, corners + 0.25, corners + 0.75), corners + 0.5])
    places = places[has_room(places)]
    distances = np.hypot(*(places - xy).T)
    return places[distances.argmin()] if (distances <= within).any() else None


def _keeping_unmoved(
    site: Site, kept: Sequence[Node], loose: Array, goals: Layout
) -> tuple[list[Node], Layout]:
    """Drop the loose nodes from `kept`, but for those that are among the goals as they were."""

    def keys(layout: Layout) -> list[tuple[float, ...]]:
        columns = np.column_stack([layout.xy, layout.yaw, layout.kind, layout.senses])
        return [tuple(row) for row in columns.round(9).tolist()]

    unmatched: dict[tuple[float, ...], list[int]] = {}
    for index, key in enumerate(keys(goals)):
        unmatched.setdefault(key, []).append(index)
    stays, is_new = [], np.ones(len(goals), bool)
    for node, is_loose, key in zip(kept, loose, keys(site.layout_of(kept))):
        if not is_loose:
            stays.append(node)
        elif unmatched.get(key):
            is_new[unmatched[key].pop()] = False
            stays.append(node)
    return stays, goals[is_new]


def _with_replaced(site: Site, added: list[Node], casualties: Sequence[Node]) -> list[Node]:
    """Name the nearest lost node in each new goal that is close enough to be standing in for it."""
    if not added or not casualties:
        return added
    tree = spatial.cKDTree([(node.x, node.y) for node in casualties])
    distances, nearest = tree.query([(node.x, node.y) for node in added])
    close = distances <= 2 * longest_sight(site) * site.grid.resolution
    return [
        replace(node, replaces=casualties[index].id) if is_close else node
        for node, index, is_close in zip(added, nearest, close)
    ]
