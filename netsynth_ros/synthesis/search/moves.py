"""The moves of the search: shift one node, add a group (birth), or remove a group (death).

All of them are built from `add_sensor` and `remove_sensor`, which keep the node table, the coverage
field, the passability grid and the totals in step. A move that does not pay is undone by the
opposite call. A sensor's profit is its gain minus the price times its cost.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.geometry import floor
from netsynth_ros.geometry.local_passability import keeps_passage_open, stamp_disc
from netsynth_ros.synthesis.search import connectivity, objective
from netsynth_ros.synthesis.search.network import (
    SLOT,
    insert_node,
    list_nearby,
    next_slot,
    pose_of,
    remove_node,
)
from netsynth_ros.synthesis.search.proposals import propose_jump, propose_step
from netsynth_ros.synthesis.search.random_numbers import metropolis_accepts, uniform
from netsynth_ros.synthesis.search.state import (
    COMM_RADIUS,
    COST,
    DEPLOYED,
    MOVABLE,
    SENSING_RADIUS,
    STOCK,
    TYPE,
    YAW,
    NodePose,
    SearchState,
    X,
    Y,
)
from netsynth_ros.synthesis.search.viewshed_cache import find_viewshed, placement_sample


class MoveParameters(NamedTuple):
    """How hard the moves look. This is a named tuple, so that kernels can read it as a constant."""

    # Nodes that the search for components may visit. A shift mostly takes the quick search, which
    # misses long cycles of links. A removal always takes the thorough one.
    quick_visits: int = 16
    thorough_visits: int = 1000
    # The fraction of shifts that take the thorough search.
    thorough_probability: float = 0.05
    # The walk of a new sensor begins with one jump for this many of its steps.
    steps_per_jump: int = 2


MOVES = MoveParameters()

COST_EPS = 1e-9  # costs that differ by less are equal
_NO_PROFIT = -1e30  # the profit of a new sensor until its walk has found a feasible pose


@leaf
def add_sensor(search: SearchState, pose: NodePose, state: int) -> float:
    """Add a sensor, and return its profit."""
    slot = insert_node(search.network, pose, state)
    return _update_totals(search, pose, slot, state, 1)


@leaf
def remove_sensor(search: SearchState, slot: int) -> float:
    """Remove a movable sensor, and return the profit that it made."""
    pose = pose_of(search.network, slot)
    remove_node(search.network, slot)
    return _update_totals(search, pose, slot, MOVABLE, -1)


@leaf
def _update_totals(
    search: SearchState, pose: NodePose, slot: int, state: int, change: int
) -> float:
    """Count a sensor in (`change` 1) or out (-1) of all but the node table; return its profit."""
    node_type = search.viewsheds.node_types[pose[TYPE]]
    search.totals.nodes += change
    search.totals.cost += change * node_type[COST]
    node_type[STOCK] -= change
    if state == MOVABLE:  # `Chain` has marked the fixed nodes
        passability = search.passability
        for level in range(len(passability.inflation_radii)):
            radius = passability.inflation_radii[level]
            stamp_disc(passability.inflation_counts[level], pose[X], pose[Y], radius, change)
    gain = 0.0
    for layer in range(search.rules.layers):
        placed = pose if state == DEPLOYED else placement_sample(search, pose, slot, layer)
        start, stop = find_viewshed(search.viewsheds, placed)
        viewshed = search.viewsheds.arena[start:stop]
        layer_row = layer * search.rules.layer_rows
        gain += objective.apply_sensor(search.field, viewshed, layer_row, placed, change)
    return gain - search.schedule.price * node_type[COST]


@inlined_fast_math
def _gain_at(search: SearchState, pose: NodePose, slot: int) -> float:
    """Return the gain that a sensor in this slot would have at the pose, summed over the layers."""
    gain = 0.0
    for layer in range(search.rules.layers):
        placed = placement_sample(search, pose, slot, layer)
        start, stop = find_viewshed(search.viewsheds, placed)
        viewshed = search.viewsheds.arena[start:stop]
        layer_row = layer * search.rules.layer_rows
        gain += objective.gain_of(search.field, viewshed, layer_row, placed)
    return gain


@leaf
def _scan_neighbourhood(
    search: SearchState, pose: NodePose, max_distance: float, was_removed: bool
) -> None:
    """Prepare the constraint tests for all poses within `max_distance` of this one.

    This lists the nodes that such a pose could link to or be too close to. If a node was just
    removed from `pose`, it also finds the components that the node held together.
    """
    rules = search.rules
    network = search.network
    node_types = search.viewsheds.node_types
    radius = rules.min_separation
    if rules.connectivity:
        for type_index in range(len(node_types)):
            radius = max(radius, node_types[type_index, COMM_RADIUS])
    network.counters.nearby = network.counters.components = 0
    if radius > 0:
        list_nearby(network, pose[X], pose[Y], radius + max_distance + connectivity.RADIUS_EPS)
    if was_removed and rules.connectivity == 1:
        is_thorough = not max_distance or uniform(search) < MOVES.thorough_probability
        max_visits = MOVES.thorough_visits if is_thorough else MOVES.quick_visits
        connectivity.find_components(network, node_types, pose, max_visits)


@leaf
def _network_holds_without(search: SearchState, removed: NodePose) -> bool:
    """Test whether the network can do without a removed node whose neighbourhood was scanned."""
    if search.rules.connectivity == 2:
        node_types = search.viewsheds.node_types
        return connectivity.stays_biconnected(search.network, node_types, removed, removed, False)
    return bool(search.network.counters.components <= 1)


@inlined_fast_math
def _may_shrink(search: SearchState, removed_count: int) -> bool:
    """Test whether removed nodes may stay out.

    The last node may not. Nor may any while a budget is not used up and some floor is uncovered.
    """
    rules = search.rules
    totals = search.totals
    must_refill = (
        rules.fill_budget and totals.uncovered and totals.nodes + removed_count < rules.max_nodes
    )
    return bool(totals.nodes and not must_refill)


@leaf
def shift(search: SearchState, slot: int) -> None:
    """Let one node walk. Then leave it out if it makes no profit and the network holds."""
    network = search.network
    max_step = search.schedule.max_step
    start = pose_of(network, slot)
    profit = remove_sensor(search, slot)
    _scan_neighbourhood(search, start, max_step, True)
    pose, profit = _walk(search, start, profit, start[X], start[Y], max_step, 0)
    if (
        metropolis_accepts(search, -profit)
        and _may_shrink(search, 1)
        and _network_holds_without(search, start)
    ):
        return
    # This test is too slow for every step, so only the end of the walk takes it.
    if search.rules.connectivity == 2 and not connectivity.stays_biconnected(
        network, search.viewsheds.node_types, start, pose, True
    ):
        pose = start
    add_sensor(search, pose, MOVABLE)


@leaf
def _walk(
    search: SearchState,
    pose: NodePose,
    profit: float,
    x: float,
    y: float,
    max_distance: float,
    jumps: int,
) -> tuple[NodePose, float]:
    """Take a Metropolis walk with a sensor that is not in the table; return its pose and profit.

    Args:
        search: The chain, with the neighbourhood of (x, y) scanned.
        pose: Where the walk starts.
        profit: The profit at that pose, or _NO_PROFIT to jump until a feasible pose is found.
        x: With `y`, the point that the walk stays close to.
        y: See `x`.
        max_distance: How far from that point the sensor may go.
        jumps: How many poses that see the point to try before the local steps.
    """
    network = search.network
    node_types = search.viewsheds.node_types
    slot = next_slot(network)
    other_nodes = network.counters.used - network.counters.vacant
    links_needed = min(search.rules.connectivity, other_nodes)
    for step in range(jumps + search.schedule.walk_steps):
        if step < jumps or profit == _NO_PROFIT:
            trial = propose_jump(search, x, y, max_distance, pose[TYPE])
        else:
            trial = propose_step(search, pose)
        node_type = node_types[trial[TYPE]]
        if trial == pose or node_type[STOCK] < 1:
            continue
        if (trial[X] - x) ** 2 + (trial[Y] - y) ** 2 > max_distance**2:
            continue
        if not floor.point_in_cells(search.viewsheds.standing, trial[X], trial[Y]):
            continue
        trial_profit = _gain_at(search, trial, slot) - search.schedule.price * node_type[COST]
        if (
            metropolis_accepts(search, trial_profit - profit)
            and connectivity.is_feasible(network, node_types, trial, links_needed)
            and (
                not len(search.passability.inflation_radii)
                or keeps_passage_open(search.passability, trial[X], trial[Y])
            )
        ):
            pose = trial
            profit = trial_profit
    return pose, profit


@leaf
def add_group(search: SearchState, sample: int) -> bool:
    """Add sensors for one sample cell until it is covered, and keep as many of them as pay best.

    Args:
        search: The chain.
        sample: The flat index of the cell in the coverage field.

    Returns:
        Whether any sensor was kept.
    """
    rules = search.rules
    schedule = search.schedule
    field = search.field
    node_types = search.viewsheds.node_types
    row, column = divmod(sample, field.residual_need.shape[1])
    x = rules.first_column + column * rules.stride + 0.5
    y = rules.first_row + row % rules.layer_rows * rules.stride + 0.5
    max_distance = 0.0
    for type_index in range(len(node_types)):
        max_distance = max(max_distance, node_types[type_index, SENSING_RADIUS] + 1)

    partial_credit = schedule.partial_credit
    jumps = schedule.walk_steps // MOVES.steps_per_jump
    added = best_count = 0
    total_profit = best_profit = 0.0
    while objective.is_uncovered(field, row, column) and added < len(search.undo_log):
        if is_full(search):
            break
        start = (x, y, 0.0, 0)
        _scan_neighbourhood(search, start, max_distance, False)
        # Give full credit while more sensors are to follow, or the first would never be accepted.
        schedule.partial_credit = 1.0 if field.residual_need[row, column] > 1 else partial_credit
        field.counters.epoch += 1  # the prefix sums depend on the credit
        pose, expected_profit = _walk(search, start, _NO_PROFIT, x, y, max_distance, jumps)
        schedule.partial_credit = partial_credit
        if not metropolis_accepts(search, expected_profit):
            break
        search.undo_log[added, 0] = next_slot(search.network)
        total_profit += add_sensor(search, pose, MOVABLE)
        added += 1
        # With full credit, the Metropolis test has already accepted the first sensor's true profit.
        if total_profit > best_profit or (added == 1 and partial_credit == 1):
            best_count = added
            best_profit = total_profit
    for index in range(added - 1, best_count - 1, -1):
        remove_sensor(search, int(search.undo_log[index, 0]))
    return best_count > 0


@inlined_fast_math
def must_beat_best(search: SearchState) -> bool:
    """Test whether a layout that covers enough is known, and only cheaper ones are allowed."""
    return bool(
        search.schedule.beat_best and search.totals.best_uncovered <= search.rules.allowed_uncovered
    )


@inlined_fast_math
def is_full(search: SearchState) -> bool:
    """Test whether one more node would exceed the limit on nodes, or reach the cost to beat."""
    rules = search.rules
    totals = search.totals
    too_costly = (
        must_beat_best(search) and totals.cost + rules.min_cost > totals.best_cost - COST_EPS
    )
    return bool(too_costly or totals.nodes >= rules.max_nodes)


@leaf
def remove_group(search: SearchState, slot: int) -> None:
    """Remove a node and up to k - 1 nodes close to it, and leave out as many as pay best.

    The k sensors of a small pocket may cost more than it is worth. Removing any one of them
    uncovers the whole pocket, though, so no shift move would start on it.
    """
    network = search.network
    k = search.rules.k
    first = pose_of(network, slot)
    removed = best_count = 0
    saving = best_saving = 0.0
    # Give up once the price of the remaining nodes could no longer make up for the loss.
    while slot >= 0 and removed < k and saving > -search.schedule.price * (k - removed):
        pose = pose_of(network, slot)
        saving -= remove_sensor(search, slot)
        row = search.undo_log[removed]
        row[X], row[Y], row[YAW], row[TYPE] = pose
        removed += 1
        _scan_neighbourhood(search, pose, 0.0, True)
        if not (_may_shrink(search, removed) and _network_holds_without(search, pose)):
            break
        if saving > best_saving:
            best_count = removed
            best_saving = saving
        slot = _pick_close_goal(search, first)
    for index in range(removed - 1, best_count - 1, -1):
        row = search.undo_log[index]
        add_sensor(search, (row[X], row[Y], row[YAW], int(row[TYPE])), MOVABLE)


@leaf
def _pick_close_goal(search: SearchState, pose: NodePose) -> int:
    """Return the slot of the nearest movable node by randomly stretched distances, or -1."""
    network = search.network
    list_nearby(network, pose[X], pose[Y], search.schedule.max_step)
    nearest = -1
    min_distance = math.inf
    for index in range(network.counters.nearby):
        slot = network.nearby[index, SLOT]
        distance = math.hypot(network.poses[slot, X] - pose[X], network.poses[slot, Y] - pose[Y])
        distance *= 1 + uniform(search)
        if network.state[slot] == MOVABLE and distance < min_distance:
            nearest = slot
            min_distance = distance
    return nearest


@leaf
def remove_if_redundant(search: SearchState, slot: int, max_uncovered: float) -> bool:
    """Remove a node if the network holds and at most `max_uncovered` sample cells are uncovered."""
    pose = pose_of(search.network, slot)
    remove_sensor(search, slot)
    if search.totals.uncovered <= max_uncovered and search.totals.nodes:
        _scan_neighbourhood(search, pose, 0.0, True)
        if _network_holds_without(search, pose):
            return True
    add_sensor(search, pose, MOVABLE)
    return False
