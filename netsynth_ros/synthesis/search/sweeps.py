"""The outer loops of the search: annealing sweeps, greedy growth and pruning.

Annealing and growth return once they have done a given amount of work, and resume where they
stopped. That lets Python look at the clock and at a cancel between calls.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search import moves, objective
from netsynth_ros.synthesis.search.network import insert_node, pose_of
from netsynth_ros.synthesis.search.random_numbers import random_index, uniform
from netsynth_ros.synthesis.search.state import MOVABLE, TYPE, YAW, SearchState, X, Y


class SweepParameters(NamedTuple):
    """How the price changes. This is a named tuple, so that kernels can read it as a constant."""

    # How many times faster the price falls while a budget is not used up than it rises once it is.
    refill_pressure: float = 6.0
    # The range of the price, in weighted sample cells.
    min_price: float = 1e-3
    max_price: float = 1e9
    # Adaptive weights drift together with the price. When that falls to `min_price` or rises to
    # `rescale_above`, both are scaled to make it `rescaled_price`, and the weights are clipped.
    rescale_above: float = 1e6
    rescaled_price: int = 100
    min_weight: float = 1e-6
    max_weight: float = 1e6
    # The factor by which each greedy pass lowers the price.
    greedy_price_decay: float = 0.72
    # The lowest greedy price, as a fraction of the gain from one partly covered sample cell.
    greedy_min_price: float = 0.4
    # Greedy growth gives up after more than this many passes at that price that add nothing.
    greedy_failed_passes: int = 2
    # The least number of tries in a greedy pass.
    greedy_min_tries: int = 4
    # The most after a pass that has added nothing. Floor that no sensor can see would take minutes.
    greedy_stalled_tries: int = 300
    # The work of one greedy try, in moves.
    greedy_try_work: float = 1.5
    # Nominal seconds per sample cell for listing the uncovered ones.
    listing_work: float = 1e-9


SWEEPS = SweepParameters()

LOAD, ANNEAL, GROW, MEASURE_GAINS, PRUNE = range(5)  # the jobs of `perform`
_STATE, _IS_SENSOR = 4, 5  # the columns of a row for LOAD that follow the pose


@leaf
def perform(search: SearchState, job: int, rows: Array, limit: float, max_removed: int) -> int:
    """Run one job on a chain.

    This is the only entry from Python, since each further one would compile all the moves again.

    Args:
        search: The chain.
        job: LOAD, ANNEAL, GROW, MEASURE_GAINS or PRUNE.
        rows: For LOAD, the nodes. For MEASURE_GAINS, a column to fill. For PRUNE, one of slots.
        limit: For ANNEAL and GROW, the total work at which to return. For PRUNE, the sample cells
            that may be uncovered.
        max_removed: For PRUNE, the most nodes to remove.

    Returns:
        For GROW, whether it has finished. For PRUNE, the number of nodes removed. Otherwise 0.
    """
    if job == GROW:
        return _grow(search, limit)
    if job == PRUNE:
        return _prune(search, rows, limit, max_removed)
    if job == LOAD:
        _load(search, rows)
    elif job == ANNEAL:
        _anneal(search, limit)
    else:
        _measure_gains(search, rows)
    return 0


@leaf
def _load(search: SearchState, nodes: Array) -> None:
    """Add nodes to an empty chain. Each row has a pose, a slot state, and 1 for a sensor."""
    if search.rules.max_dop:
        objective.reset_deficits(search.field)
    for index in range(len(nodes)):
        pose = (nodes[index, X], nodes[index, Y], nodes[index, YAW], int(nodes[index, TYPE]))
        state = int(nodes[index, _STATE])
        if nodes[index, _IS_SENSOR]:
            moves.add_sensor(search, pose, state)
        else:
            insert_node(search.network, pose, state)
            search.totals.nodes += 1


@leaf
def _anneal(search: SearchState, work_limit: float) -> None:
    """Sweep over the movable nodes. Each gets a shift or a death move, and at times a birth."""
    schedule = search.schedule
    progress = search.progress
    _record_if_best(search)
    while progress.work < work_limit:
        slot = progress.cursor
        if slot >= search.network.counters.used:
            _end_sweep(search)
            continue
        progress.cursor += 1
        if search.network.state[slot] != MOVABLE:
            continue
        _charge_work(search, 1.0, 0)
        # With full partial credit, a shift can remove the sensors of a group one at a time.
        if schedule.partial_credit < 1 and uniform(search) < schedule.birth_rate:
            moves.remove_group(search, slot)
        else:
            moves.shift(search, slot)
        _record_if_best(search)
        if uniform(search) < schedule.birth_rate:
            _try_birth(search)


@inlined_fast_math
def _charge_work(search: SearchState, move_count: float, listings: int) -> None:
    """Count the nominal seconds of some moves, and of listing the uncovered sample cells."""
    search.progress.work += (
        move_count * search.progress.work_per_move
        + SWEEPS.listing_work * listings * search.field.residual_need.size
    )


@leaf
def _try_birth(search: SearchState) -> None:
    """Try a birth move at a random one of the sample cells that were listed as uncovered."""
    field = search.field
    if field.counters.listed:
        sample = field.uncovered_list[random_index(search, field.counters.listed)]
        if moves.add_group(search, sample):
            _record_if_best(search)


@leaf
def _end_sweep(search: SearchState) -> None:
    """Update the list of uncovered cells and the price, and start the next sweep.

    The price rises while there is coverage to spare or no node may be added, and otherwise falls.
    """
    rules = search.rules
    schedule = search.schedule
    totals = search.totals
    search.progress.cursor = 0
    objective.list_uncovered(search.field)
    _charge_work(search, 1.0, 1)
    if rules.fill_budget:
        needs_no_node = totals.nodes >= rules.max_nodes or not totals.uncovered
        pressure = 1.0 if needs_no_node else -SWEEPS.refill_pressure
    elif moves.must_beat_best(search):
        pressure = 1.0 if moves.is_full(search) else -1.0
    else:
        # The half cell lets the price rise when the target is 0 and is met.
        target = rules.allowed_uncovered + schedule.extra_uncovered
        pressure = min(max((target - totals.uncovered + 0.5) / (target + 0.5), -1.0), 1.0)
    schedule.price *= math.exp(schedule.price_rate * pressure)
    if schedule.weight_rate and not SWEEPS.min_price < schedule.price < SWEEPS.rescale_above:
        _rescale_weights(search, SWEEPS.rescaled_price / schedule.price)
    schedule.price = min(max(schedule.price, SWEEPS.min_price), SWEEPS.max_price)
    _try_birth(search)


@leaf
def _rescale_weights(search: SearchState, factor: float) -> None:
    """Scale the weights and the price alike. Only their ratio matters to the moves."""
    weight = search.field.weight
    search.schedule.price *= factor
    for row in range(weight.shape[0]):
        for column in range(weight.shape[1]):
            scaled = weight[row, column] * factor
            weight[row, column] = min(max(scaled, SWEEPS.min_weight), SWEEPS.max_weight)


@leaf
def _record_if_best(search: SearchState) -> None:
    """Record the layout if it is the cheapest that covers enough, or else if it covers most."""
    totals = search.totals
    network = search.network
    allowed = int(search.rules.allowed_uncovered)
    uncovered = max(totals.uncovered, allowed)
    best_uncovered = max(totals.best_uncovered, allowed)
    if uncovered > best_uncovered:
        return
    if uncovered == best_uncovered and totals.cost > totals.best_cost - moves.COST_EPS:
        return
    totals.best_uncovered = totals.uncovered
    totals.best_cost = totals.cost
    totals.best_goal_count = 0
    for slot in range(network.counters.used):
        if network.state[slot] == MOVABLE:
            for column in range(4):
                search.best_poses[totals.best_goal_count, column] = network.poses[slot, column]
            totals.best_goal_count += 1


@leaf
def _grow(search: SearchState, work_limit: float) -> bool:
    """Add sensors by threshold greedy, until enough floor is covered.

    Each pass lowers the price, and tries birth moves that are spread over the uncovered cells.

    Returns:
        False if the work ran out. True if enough is covered, no more nodes are allowed, or no
        further sensor helps.
    """
    rules = search.rules
    schedule = search.schedule
    totals = search.totals
    progress = search.progress
    field = search.field
    min_price = (
        SWEEPS.greedy_min_price * schedule.partial_credit * rules.min_cost / rules.max_cost**2
    )
    while totals.uncovered > rules.allowed_uncovered and totals.nodes < rules.max_nodes:
        if progress.work >= work_limit:
            return False
        if progress.cursor <= 0:
            if progress.failed_passes > SWEEPS.greedy_failed_passes:
                break
            if schedule.price <= min_price:
                progress.failed_passes += 1
            schedule.price = max(SWEEPS.greedy_price_decay * schedule.price, min_price)
            objective.list_uncovered(field)
            # About listed / price sensors could pay this price. Each gets `birth_rate` tries.
            tries = int(schedule.birth_rate * field.counters.listed / max(schedule.price, 1.0))
            if progress.is_stalled:
                tries = min(tries, SWEEPS.greedy_stalled_tries)
            progress.cursor = progress.tries = SWEEPS.greedy_min_tries + tries
            progress.is_stalled = 1
        progress.cursor -= 1
        _charge_work(search, SWEEPS.greedy_try_work, 0)
        # Stratified sampling goes through the rows in order, which suits the processor's cache.
        index = int((progress.cursor + uniform(search)) / progress.tries * field.counters.listed)
        if moves.add_group(search, field.uncovered_list[min(index, field.counters.listed - 1)]):
            progress.failed_passes = progress.is_stalled = 0
    return True


@leaf
def _measure_gains(search: SearchState, gains: Array) -> None:
    """Write each movable node's gain to its slot's row of `gains`. The price must be 0."""
    for slot in range(search.network.counters.used):
        if search.network.state[slot] == MOVABLE:
            pose = pose_of(search.network, slot)
            gains[slot, 0] = moves.remove_sensor(search, slot)
            moves.add_sensor(search, pose, MOVABLE)


@leaf
def _prune(search: SearchState, slots: Array, max_uncovered: float, max_removed: int) -> int:
    """Go through these slots in order, remove the nodes that are redundant, and count them."""
    removed = 0
    for index in range(len(slots)):
        slot = int(slots[index, 0])
        if removed < max_removed and search.network.state[slot] == MOVABLE:
            removed += moves.remove_if_redundant(search, slot, max_uncovered)
    return removed
