"""The loops that drive the moves. Each returns once its work passes a mark, and can resume."""

from __future__ import annotations

import math

from netsynth_ros.compiled import inlined, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search import connectivity as linking
from netsynth_ros.synthesis.search import moves
from netsynth_ros.synthesis.search import objective as sensing
from netsynth_ros.synthesis.search.random_numbers import below, uniform
from netsynth_ros.synthesis.search.state import MOVABLE, Search

LOAD, ANNEAL, GROW, APPRAISE, THIN = range(5)


@leaf
def perform(search: Search, job: int, rows: Array, limit: float, most: int) -> int:
    """The one way in from Python: each further one would be compiled with all the moves anew."""
    if job == GROW:
        return _grow(search, limit)
    if job == THIN:
        return _thin(search, rows, limit, most)
    if job == LOAD:
        _load(search, rows)
    elif job == ANNEAL:
        _anneal(search, limit)
    else:
        _appraise(search, rows)
    return 0


@leaf
def _load(search: Search, nodes: Array) -> None:
    """Add nodes, from rows of a pose, a state, and 1 if it senses."""
    if search.rules.max_dop:
        sensing.reset_bearings(search.field)
    for index in range(len(nodes)):
        pose = (nodes[index, 0], nodes[index, 1], nodes[index, 2], int(nodes[index, 3]))
        if nodes[index, 5]:
            moves.drop(search, pose, int(nodes[index, 4]))
        else:
            linking.insert(search.network, pose, int(nodes[index, 4]))
            search.totals.nodes += 1


@leaf
def _anneal(search: Search, until: float) -> None:
    """Sweep over the nodes, trying to add more between them, and adjust the price after each."""
    schedule, progress = search.schedule, search.progress
    _remember_if_best(search)
    while progress.work < until:
        slot = progress.cursor
        if slot >= search.network.slots.used:
            _end_sweep(search)
            continue
        progress.cursor += 1
        if search.network.state[slot] != MOVABLE:
            continue
        _count(search, 1.0, 0)
        if schedule.partial_credit < 1 and uniform(search) < schedule.birth_rate:
            moves.remove_group(search, slot)
        else:
            moves.shift(search, slot)
        _remember_if_best(search)
        if uniform(search) < schedule.birth_rate:
            _try_birth(search)


@inlined
def _count(search: Search, moves: float, passes: int) -> None:
    """All that a work budget is charged for: moves, and passes over the samples."""
    search.progress.work += (
        moves * search.progress.per_move + 1e-9 * passes * search.field.lack.size
    )


@leaf
def _try_birth(search: Search) -> None:
    if search.field.sums.listed and moves.add_group(
        search, search.field.short_list[below(search, search.field.sums.listed)]
    ):
        _remember_if_best(search)


@leaf
def _end_sweep(search: Search) -> None:
    """Raise the price while there is coverage to spare or no room for a node; else lower it."""
    rules, schedule, totals = search.rules, search.schedule, search.totals
    search.progress.cursor = 0
    sensing.list_short(search.field)
    _count(search, 1.0, 1)
    if rules.fill_budget:
        pressure = 1.0 if totals.nodes >= rules.most_nodes or not totals.short else -6.0
    elif moves.is_squeezing(search):
        pressure = 1.0 if moves.is_full(search) else -1.0
    else:
        aim = rules.allowed + schedule.surplus
        pressure = min(max((aim - totals.short + 0.5) / (aim + 0.5), -1.0), 1.0)
    schedule.price *= math.exp(schedule.price_rate * pressure)
    if schedule.weight_rate and not 1e-3 < schedule.price < 1e6:
        _rescale(search, 100 / schedule.price)
    schedule.price = min(max(schedule.price, 1e-3), 1e9)
    _try_birth(search)


@leaf
def _rescale(search: Search, factor: float) -> None:
    weight = search.field.weight
    search.schedule.price *= factor
    for row in range(weight.shape[0]):
        for column in range(weight.shape[1]):
            weight[row, column] = min(max(weight[row, column] * factor, 1e-6), 1e6)


@leaf
def _remember_if_best(search: Search) -> None:
    """Keep the layout if it is the cheapest that covers enough, or else if it covers most."""
    rules, totals = search.rules, search.totals
    network = search.network
    short = max(totals.short, int(rules.allowed))
    best_short = max(totals.best_short, int(rules.allowed))
    if short > best_short or (short == best_short and totals.cost > totals.best_cost - 1e-9):
        return
    totals.best_short, totals.best_cost, totals.best_nodes = (totals.short, totals.cost, 0)
    for slot in range(network.slots.used):
        if network.state[slot] == MOVABLE:
            for column in range(4):
                search.best[totals.best_nodes, column] = network.poses[slot, column]
            totals.best_nodes += 1


@leaf
def _grow(search: Search, until: float) -> bool:
    """Greedy: add the sensors that earn the price, and lower it until enough is covered.

    Returns whether it has finished, be it only because no further sensor helps.
    """
    rules, schedule, totals, progress = (
        search.rules,
        search.schedule,
        search.totals,
        search.progress,
    )
    lowest = 0.4 * schedule.partial_credit * rules.cheapest / rules.dearest**2
    while totals.short > rules.allowed and totals.nodes < rules.most_nodes:
        if progress.work >= until:
            return False
        if progress.cursor <= 0:
            if progress.fruitless > 2:
                break
            progress.fruitless += schedule.price <= lowest
            schedule.price = max(0.72 * schedule.price, lowest)
            sensing.list_short(search.field)
            # Enough tries to hit each place where a sensor could earn this price.
            progress.cursor = progress.tries = 4 + int(
                schedule.birth_rate * search.field.sums.listed / max(schedule.price, 1.0)
            )
        progress.cursor -= 1
        _count(search, 1.5, 0)
        # In the order of the rows, so that a large map is not fetched from memory at every try.
        place = int((progress.cursor + uniform(search)) / progress.tries * search.field.sums.listed)
        if moves.add_group(
            search, search.field.short_list[min(place, search.field.sums.listed - 1)]
        ):
            progress.fruitless = 0
    return True


@leaf
def _appraise(search: Search, earned: Array) -> None:
    """What each movable node earns; the price must be 0."""
    for slot in range(search.network.slots.used):
        if search.network.state[slot] == MOVABLE:
            pose = linking.pose_of(search.network, slot)
            earned[slot, 0] = moves.lift(search, slot)
            moves.drop(search, pose, MOVABLE)


@leaf
def _thin(search: Search, slots: Array, most_short: float, most_removed: int) -> int:
    """Remove those of these nodes, in order, that the network and the coverage can spare."""
    removed = 0
    for index in range(len(slots)):
        slot = int(slots[index, 0])
        if removed < most_removed and search.network.state[slot] == MOVABLE:
            removed += moves.remove_if_idle(search, slot, most_short)
    return removed
