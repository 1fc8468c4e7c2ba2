"""The loops that drive the moves. Each returns once `dials.work` passes a mark, and can resume."""

from __future__ import annotations

import math

from netsynth_ros.compiled import inner, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.search import field as sensing
from netsynth_ros.synthesis.search import moves
from netsynth_ros.synthesis.search import network as linking
from netsynth_ros.synthesis.search.chance import below, uniform
from netsynth_ros.synthesis.search.state import FIXED, MOVABLE, Search


@leaf
def load(search: Search, poses: Array, sensors: int, fixed: int) -> None:
    """Add `sensors` fixed sensors, then fixed relays up to row `fixed`, then the movable nodes."""
    if search.dials.max_dop:
        sensing.reset_bearings(search.dials, search.field)
    for index in range(len(poses)):
        pose = (poses[index, 0], poses[index, 1], poses[index, 2], int(poses[index, 3]))
        if sensors <= index < fixed:
            linking.insert(search.dials, search.network, pose, FIXED)
            search.dials.nodes += 1
        else:
            moves.drop(search, pose, FIXED if index < fixed else MOVABLE)


@leaf
def anneal(search: Search, until: float) -> None:
    """Sweep over the nodes, trying to add more between them, and adjust the price after each."""
    dials = search.dials
    while dials.work < until:
        slot = dials.cursor
        if slot >= dials.slots:
            _end_sweep(search)
            continue
        dials.cursor += 1
        if search.network.state[slot] != MOVABLE:
            continue
        if dials.credit < 1 and uniform(dials) < dials.births:
            moves.remove_group(search, slot)
        else:
            moves.shift(search, slot)
        remember_if_best(search)
        if uniform(dials) < dials.births:
            _try_birth(search)


@inner
def _try_birth(search: Search) -> None:
    dials = search.dials
    if dials.listed and moves.add_group(
        search, search.field.short_list[below(dials, dials.listed)]
    ):
        remember_if_best(search)


@inner
def _end_sweep(search: Search) -> None:
    """Raise the price while there is coverage to spare or no room for a node; else lower it."""
    dials = search.dials
    dials.cursor = 0
    sensing.list_short(dials, search.field)
    if dials.fill_budget:
        pressure = 1.0 if dials.nodes >= dials.most_nodes or not dials.short else -6.0
    elif moves.is_squeezing(dials):
        pressure = 1.0 if moves.is_full(dials) else -1.0
    else:
        aim = dials.allowed + dials.surplus
        pressure = min(max((aim - dials.short + 0.5) / (aim + 0.5), -1.0), 1.0)
    dials.price *= math.exp(dials.price_rate * pressure)
    if dials.weight_rate and not 1e-3 < dials.price < 1e6:
        _rescale(search, 100 / dials.price)
    dials.price = min(max(dials.price, 1e-3), 1e9)
    _try_birth(search)


@inner
def _rescale(search: Search, factor: float) -> None:
    weight = search.field.weight
    search.dials.price *= factor
    for row in range(weight.shape[0]):
        for column in range(weight.shape[1]):
            weight[row, column] = min(max(weight[row, column] * factor, 1e-6), 1e6)


@leaf
def remember_if_best(search: Search) -> None:
    """Keep the layout if it is the cheapest that covers enough, or else if it covers most."""
    dials, network = search.dials, search.network
    short = max(dials.short, int(dials.allowed))
    best_short = max(dials.best_short, int(dials.allowed))
    if short > best_short or (short == best_short and dials.cost > dials.best_cost - 1e-9):
        return
    dials.best_short, dials.best_cost, dials.best_nodes = dials.short, dials.cost, 0
    for slot in range(dials.slots):
        if network.state[slot] == MOVABLE:
            for column in range(4):
                search.best[dials.best_nodes, column] = network.poses[slot, column]
            dials.best_nodes += 1


@leaf
def grow(search: Search, until: float) -> bool:
    """Greedy: add the sensors that earn the price, and lower it until enough is covered.

    Returns whether it has finished, be it only because no further sensor helps.
    """
    dials = search.dials
    lowest = 0.4 * dials.credit * dials.cheapest
    while dials.short > dials.allowed and dials.nodes < dials.most_nodes:
        if dials.work >= until:
            return False
        if dials.cursor <= 0:
            if dials.fruitless > 2:
                break
            dials.fruitless += dials.price <= lowest
            dials.price = max(0.72 * dials.price, lowest)
            sensing.list_short(dials, search.field)
            # Enough tries to hit each place where a sensor could earn this price.
            dials.cursor = dials.tries = 4 + int(
                dials.births * dials.listed / max(dials.price, 1.0)
            )
        dials.cursor -= 1
        # In the order of the rows, so that a large map is not fetched from memory at every try.
        place = int((dials.cursor + uniform(dials)) / dials.tries * dials.listed)
        if moves.add_group(search, search.field.short_list[min(place, dials.listed - 1)]):
            dials.fruitless = 0
    return True


@leaf
def earnings(search: Search, earned: Array) -> None:
    """What each movable node earns; the price must be 0."""
    for slot in range(search.dials.slots):
        if search.network.state[slot] == MOVABLE:
            pose = linking.pose_of(search.network, slot)
            earned[slot] = moves.lift(search, slot)
            moves.drop(search, pose, MOVABLE)


@leaf
def thin(search: Search, slots: Array, most_short: float, most_removed: int) -> int:
    """Remove those of these nodes, in order, that the network and the coverage can spare."""
    removed = 0
    for slot in slots:
        if removed < most_removed and search.network.state[slot] == MOVABLE:
            removed += moves.remove_if_idle(search, slot, most_short)
    return removed
