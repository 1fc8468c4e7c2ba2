"""The steps of a repair, which keep its changes close to the damage.

1. `withdraw` takes out the goals that can no longer be placed.
2. `smc_goals` covers the residual need round the damage. Under the method `search`, `first_goals`
   instead puts a copy where each missing node stood, and completes the layout greedily.
3. `improve_nearby` anneals the new goals, and the planned ones around the damage. Under the method
   `smc`, `reduce_nearby` takes its place.

Synthesis shares `withdraw` and `first_goals`. Each step updates the builder's kept nodes.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, spatial

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.floor import label_sizes
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis import local_search, thrift
from netsynth_ros.synthesis.annealing import schedule
from netsynth_ros.synthesis.greedy import pruning, sensors
from netsynth_ros.synthesis.nearest_place import nearest_feasible
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.smc import completion, goal_reduction
from netsynth_ros.synthesis.smc.residual_cover import cover_damage
from netsynth_ros.synthesis.storey_builder import StoreyBuilder
from netsynth_ros.verification.floor_rules import crowded_pairs


@dataclass(frozen=True)
class RepairParameters:
    """How far a repair moves nodes, and how long it searches. Efforts are seconds or work."""

    # How far a planned goal may be moved and keep its id, in cells. Redrawing a map moves the edge
    # of the standing cells by no more.
    max_nudge: float = 1.5
    # How far from a missing node its copy may be put, in sensing radii.
    max_copy_distance: float = 0.25
    # The fraction of the run for moving new goals to cover more, and the most effort for that.
    spread_share: float = 0.2
    max_spread_effort: float = 0.05
    # The effort of annealing: a constant, a term per goal, and the largest fraction of the run.
    base_effort: float = 0.2
    effort_per_goal: float = 0.05
    max_annealing_share: float = 0.9
    # The most of the run for SMC's sensors at the damage, and then for the rest of its layout.
    damage_share: float = 0.4
    smc_share: float = 0.7
    # SMC needs this many times the effort of annealing.
    smc_effort_factor: float = 3.0
    # The fraction of the cooling to skip for goals that have been annealed before.
    warm_start: float = 0.3
    # The most uncovered cells to use when looking for the goals near them.
    max_damage_cells: int = 50_000


REPAIR = RepairParameters()

_PRIORITY = {"deployed": 0, "claimed": 1, "planned": 2}  # in a conflict, the lower one stays


def withdraw(builder: StoreyBuilder) -> None:
    """Take out the goals that cannot stay, after nudging planned ones back onto standing cells."""
    site = builder.site
    plan = builder.plan
    live_ids = {node.id for node in plan.live}
    # A planned replacement is dropped if the node that it replaces has come back.
    wanted = [n for n in plan.live if not (n.state == "planned" and n.replaces in live_ids)]
    kept, unplaceable = _split_placeable(site, wanted)
    layout = site.layout_of(kept)
    withdrawn = []
    for node in unplaceable:
        nudged = _placeable_copies(Problem(site, layout), [node], REPAIR.max_nudge)
        if len(nudged) and node.state == "planned":
            x, y = site.grid.to_world(nudged.xy)[0]
            kept.append(replace(node, x=x, y=y))
            layout += nudged
        else:
            withdrawn.append(node)
    builder.keep(kept)
    replaced_ids = {node.replaces for node in (*kept, *plan.lost)}
    builder.lost_to_replace = [node for node in plan.lost if node.id not in replaced_ids]
    builder.run.finish_stage("withdrawal" if plan.nodes else "floor", len(kept))
    builder.missing = [*builder.lost_to_replace, *withdrawn]


def first_goals(builder: StoreyBuilder) -> Layout:
    """Find, greedily, the goals that the kept nodes need to meet the spec."""
    site = builder.site
    problem = builder.problem
    run = builder.run
    run.progress("first plan")
    # What stood there before is the surest replacement, and bounds how many goals are needed.
    goals = _copies_of_missing(builder)
    if site.spec.budget and builder.kept:
        goals = sensors.add_sensors(
            problem, relays.add_relays(problem, goals, run), run, linked=True
        )
    else:
        goals = _complete_thriftily(builder, problem.fixed, goals)
        problem = builder.problem
    goals = goals[pruning.needed_goals(problem, goals, _zone_around(site, goals))]
    if len(builder.kept) + len(goals) > (site.spec.budget or np.inf):
        # The plan is over its budget, so the planned goals must be open to removal too.
        is_planned = _is_planned(builder)
        relaxed = Problem(site, problem.fixed[~is_planned])
        goals = local_search.complete(relaxed, problem.fixed[is_planned] + goals, run)
        goals = _exchange(builder, is_planned, goals)
    run.finish_stage("greedy", len(builder.kept) + len(goals))
    return goals


def improve_nearby(builder: StoreyBuilder, goals: Layout) -> Layout:
    """Anneal the new goals, and return the better of the result and `goals`.

    Unless the new goals replace the missing nodes one for one, the planned goals near the damage
    are annealed with them. Any of those that change leave the kept nodes, and return as new goals.
    """
    site = builder.site
    problem = builder.problem
    run = builder.run
    is_one_for_one = (
        len(goals) <= len(builder.missing) and Problem(site, problem.fixed + goals).is_solved()
    )
    released = np.zeros(len(builder.kept), bool)
    if not is_one_for_one:
        if len(goals):
            # Coverage beyond the need absorbs the next few misplaced nodes without a repair.
            spread_run = run.share(REPAIR.spread_share, REPAIR.max_spread_effort)
            zone = _zone_around(site, goals)
            goals = schedule.maximise_coverage(problem, goals, spread_run, zone)
        released = _is_planned(builder) & _is_near_damage(problem, builder.missing)

    local = Problem(site, problem.fixed[~released])
    before = problem.fixed[released] + goals
    if len(before) <= 1:
        return goals
    effort = REPAIR.base_effort + REPAIR.effort_per_goal * len(before)
    effort = min(effort, REPAIR.max_annealing_share * run.remaining)
    after = local_search.improve(local, before, run, effort, _zone_around(site, before))
    if local.grade(after) < local.grade(before):
        return _exchange(builder, released, after)
    return goals


def smc_goals(builder: StoreyBuilder) -> Layout:
    """Cover the residual need by SMC, first where sensors are missing, and join the network."""
    run, site = builder.run, builder.site
    run.progress("smc on the residual need")
    if builder.mends_whole_network:
        goals = _copies_instead(builder, "SMC cannot express hops, or links between storeys")
    else:
        places = site.grid.to_cells([(n.x, n.y) for n in builder.missing if n.role == "sensor"])
        goals = cover_damage(builder.problem, places, run.share(REPAIR.damage_share))
        run.finish_stage("smc, damage", len(builder.kept) + len(goals))
    _give_up_unseen_floor(builder, builder.problem.fixed, goals)
    problem = builder.problem
    goals = completion.complete(problem, goals, run.share(REPAIR.smc_share))
    if len(goals) > 1:
        goals = goals[pruning.needed_goals(problem, goals, _zone_around(site, goals))]
    is_more = 0 < len(builder.missing) < len(goals)
    if is_more and Problem(problem.site, problem.fixed + _copies_of_missing(builder)).is_solved():
        goals = _copies_instead(builder, "SMC's repair took more nodes")
    builder.record_layout(goals)
    return goals


def reduce_nearby(builder: StoreyBuilder, goals: Layout) -> Layout:
    """Reduce the new goals by SMC, if they outnumber the missing nodes.

    The planned goals near the damage take part. Any of those that change leave the kept nodes, and
    return as new goals.
    """
    run = builder.run
    problem = builder.problem
    if len(goals) <= len(builder.missing):
        return goals
    released = _is_planned(builder) & _is_near_damage(problem, builder.missing)
    local = Problem(builder.site, problem.fixed[~released])
    before = problem.fixed[released] + goals
    effort = REPAIR.smc_effort_factor * (REPAIR.base_effort + REPAIR.effort_per_goal * len(before))
    after = goal_reduction.reduce_goals(
        local, before, run.share(REPAIR.max_annealing_share, effort)
    )
    run.finish_stage("smc improvement", len(local.fixed) + len(after))
    return _exchange(builder, released, after) if len(after) < len(before) else goals


def improve_planned(builder: StoreyBuilder, spared: Collection[str], by_smc: bool) -> Layout | None:
    """Search the planned goals again, except for replacements and those whose ids are `spared`.

    Returns:
        The new goals, if they are better; the goals that they supersede leave the kept nodes.
        Otherwise None.
    """
    fixed = builder.problem.fixed
    run = builder.run
    must_stay = np.array([bool(n.replaces or n.id in spared) for n in builder.kept], bool)
    released = _is_planned(builder) & ~must_stay
    fixed, before = fixed[~released], fixed[released]
    if by_smc:
        complete = completion.complete(Problem(builder.site, fixed), before, run)
        complete = without_slivers(builder, fixed, complete)
    else:
        complete = _complete_thriftily(builder, fixed, before)
    local = Problem(builder.site, fixed)
    if by_smc:
        after = goal_reduction.reduce_goals(local, complete, run)
    else:
        after = schedule.anneal(local, complete, run, start=REPAIR.warm_start)
    run.finish_stage("smc improvement" if by_smc else "annealing", len(local.fixed) + len(after))
    if local.grade(after) < local.grade(before):
        return _exchange(builder, released, after)
    return None


def without_slivers(builder: StoreyBuilder, fixed: Layout, goals: Layout) -> Layout:
    """If a method's goals fall short of a spec that cannot be met, keep only those worth having."""
    if _give_up_unseen_floor(builder, fixed, goals):
        # Under a placement error, one pass may remove only a part of what is spare.
        while not (is_needed := pruning.needed_goals(Problem(builder.site, fixed), goals)).all():
            goals = goals[is_needed]
    return goals


def _give_up_unseen_floor(builder: StoreyBuilder, fixed: Layout, goals: Layout) -> bool:
    """If the goals fall short, give up the floor that even more sensors would leave blind."""
    problem = Problem(builder.site, fixed)
    if not problem.allowed_uncovered or problem.coverage_deficit(goals) <= 0:
        return False
    # The greedy sensors only show what can be seen, and do not join the plan.
    return thrift.give_up_unseen_floor(
        builder, fixed, sensors.add_sensors(problem, goals, builder.run)
    )


def _complete_thriftily(builder: StoreyBuilder, fixed: Layout, goals: Layout) -> Layout:
    """Complete the goals greedily; if the spec cannot be met, for the floor that can be seen."""
    complete = local_search.complete(Problem(builder.site, fixed), goals, builder.run)
    if thrift.give_up_unseen_floor(builder, fixed, complete):
        problem = Problem(builder.site, fixed)
        return problem.better(local_search.complete(problem, goals, builder.run), complete)
    return complete


def _is_planned(builder: StoreyBuilder) -> Array:
    return np.array([node.state == "planned" for node in builder.kept], bool)


def _split_placeable(site: Site, nodes: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """Split live nodes into those that can stay as they are, and the goals that cannot.

    Deployed nodes always stay. Where goals are too close, exceed the stock or block the robots'
    way, planned ones give way before claimed ones.
    """
    ranked = sorted(nodes, key=lambda node: _PRIORITY[node.state])
    layout = site.layout_of(ranked)
    deployed = layout.deployed
    stays = deployed | site.can_place_at(layout.xy)
    for first, second in sorted(crowded_pairs(site, layout.xy).tolist()):
        if stays[first] and not deployed[second]:
            stays[second] = False
    for type_index, stock in enumerate(site.per_type("stock")):
        of_type = stays & (layout.type_index == type_index)
        stays &= deployed | ~of_type | (np.cumsum(of_type) <= stock)
    is_goal = stays & ~deployed
    stays[is_goal] = pruning.non_blocking(Problem(site, layout[deployed]), layout[is_goal])
    return (
        [node for node, stay in zip(ranked, stays) if stay],
        [node for node, stay in zip(ranked, stays) if not stay],
    )


def _zone_around(site: Site, goals: Layout) -> Window | None:
    return site.window(goals.xy, site.max_sensing_radius + 1) if len(goals) else None


def _is_near_damage(problem: Problem, missing_nodes: Sequence[Node]) -> Array:
    """Mark the fixed nodes within a sensing radius of a missing node or of a new blind spot.

    A blind spot counts as new if it is larger than all the uncovered floor that the spec allows,
    since a valid plan cannot have had it.
    """
    site = problem.site
    uncovered = site.floor & ~measure_coverage(site, problem.fixed).covered
    labels, spot_count = ndimage.label(uncovered)
    is_new = label_sizes(labels, spot_count) > site.allowed_uncovered
    is_new[0] = False
    centres = np.argwhere(is_new[labels])[:, ::-1] + 0.5
    step = len(centres) // REPAIR.max_damage_cells + 1
    missing_xy = site.grid.to_cells([(node.x, node.y) for node in missing_nodes])
    damage = np.concatenate([centres[::step], missing_xy])
    if not len(damage):
        return np.zeros(len(problem.fixed), bool)
    distances, _ = spatial.cKDTree(damage, balanced_tree=False).query(problem.fixed.xy)
    return distances <= site.max_sensing_radius


def _copies_of_missing(builder: StoreyBuilder) -> Layout:
    max_distance = REPAIR.max_copy_distance * builder.site.max_sensing_radius
    return _placeable_copies(builder.problem, builder.missing, max_distance)


def _copies_instead(builder: StoreyBuilder, reason: str) -> Layout:
    """Return copies of the missing nodes, which count as SMC's fallback."""
    if len(copies := _copies_of_missing(builder)):
        builder.run.note(f"{reason}, so missing nodes were replaced where they stood")
        builder.run.fallback_positions.append(copies.positions())
    return copies


def _placeable_copies(problem: Problem, nodes: Sequence[Node], max_distance: float) -> Layout:
    """Copy each node to the nearest feasible position within `max_distance` cells.

    A node is left out if there is none, or if the budget or the stock does not allow it.
    """
    site = problem.site
    known_types = {node_type.name for node_type in site.types}
    originals = site.layout_of(node for node in nodes if node.type in known_types)
    goals = Layout.at()
    for index in range(len(originals)):
        original = originals[[index]]
        if (
            len(goals) >= problem.goal_allowance()
            or problem.stock_left(goals)[original.type_index[0]] < 1
        ):
            continue
        xy = nearest_feasible(site, original.xy[0], problem.fixed + goals, max_distance)
        if xy is not None:
            goals += replace(original, xy=xy[None])
    return goals


def _exchange(builder: StoreyBuilder, released: Array, goals: Layout) -> Layout:
    """Exchange the kept nodes that are marked as `released` for the goals.

    A released node that is among the goals unchanged stays, and so keeps its id.

    Returns:
        The other goals, which are the new ones.
    """

    def keys(layout: Layout) -> list[tuple[float, ...]]:
        columns = np.column_stack([layout.xy, layout.yaw, layout.type_index, layout.is_sensor])
        return [tuple(row) for row in columns.round(9).tolist()]

    unmatched = keys(goals)  # a goal's key is emptied once a node has matched it
    kept = []
    for node, is_released, key in zip(builder.kept, released, keys(builder.problem.fixed)):
        if not is_released:
            kept.append(node)
        elif key in unmatched:
            kept.append(node)
            unmatched[unmatched.index(key)] = ()
    builder.keep(kept)
    return goals[np.array([bool(key) for key in unmatched], bool)]
