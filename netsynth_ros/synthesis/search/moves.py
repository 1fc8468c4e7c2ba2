"""The moves of the search: shift a node, add a few, remove a few."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import inlined, leaf
from netsynth_ros.geometry import floor, sight
from netsynth_ros.geometry.local_passability import keeps_open, mark
from netsynth_ros.synthesis.search import connectivity as linking
from netsynth_ros.synthesis.search import objective as sensing
from netsynth_ros.synthesis.search.random_numbers import accepts, below, uniform
from netsynth_ros.synthesis.search.state import (
    COST,
    FOV,
    MOVABLE,
    PLACED,
    REACH,
    SIGHT,
    STOCK,
    NodePose,
    Search,
)
from netsynth_ros.synthesis.search.view_cache import landing_of, view_of

_YAW_PITCH = math.pi / 128
_NOWHERE = -1e30


@leaf
def drop(search: Search, pose: NodePose, state: int) -> float:
    """Add a sensor, and return what it earns beyond its price."""
    return _account(search, pose, linking.insert(search.network, pose, state), state, 1)


@leaf
def lift(search: Search, slot: int) -> float:
    """Remove a sensor, and return what it earned beyond its price."""
    pose = linking.pose_of(search.network, slot)
    linking.remove(search.network, slot)
    return _account(search, pose, slot, MOVABLE, -1)


@leaf
def _account(search: Search, pose: NodePose, slot: int, state: int, change: int) -> float:
    totals, passability, kind = search.totals, search.passability, search.views.kinds[pose[3]]
    totals.nodes += change
    totals.cost += change * kind[COST]
    kind[STOCK] -= change
    for level in range(len(passability.inflation_radii) if state == MOVABLE else 0):
        mark(passability.taken[level], pose[0], pose[1], passability.inflation_radii[level], change)
    earned = 0.0
    for layer in range(search.rules.layers):
        landed = pose if state == PLACED else landing_of(search, pose, slot, layer)
        start, stop = view_of(search.views, landed)
        view, base = search.views.arena[start:stop], layer * search.rules.layer_rows
        earned += sensing.paint(search.field, view, base, landed, change)
    return earned - search.schedule.price * kind[COST]


@inlined
def _gain(search: Search, pose: NodePose, slot: int) -> float:
    """What a sensor in this slot would earn here, over all its landings."""
    gain = 0.0
    for layer in range(search.rules.layers):
        landed = landing_of(search, pose, slot, layer)
        start, stop = view_of(search.views, landed)
        view, base = search.views.arena[start:stop], layer * search.rules.layer_rows
        gain += sensing.gain_of(search.field, view, base, landed)
    return gain


@leaf
def _survey(search: Search, pose: NodePose, travel: float, lifted: bool) -> None:
    """Find the nodes that matter within `travel` of a pose, and what a lifted node joined."""
    rules = search.rules
    kinds = search.views.kinds
    radius = rules.separation
    if rules.connectivity:
        for kind in range(len(kinds)):
            radius = max(radius, kinds[kind, REACH])
    search.network.slots.near = search.network.slots.parts = 0
    if radius > 0:
        linking.gather(search.network, pose[0], pose[1], radius + travel + 1e-6)
    if lifted and rules.connectivity == 1:
        most = 1000 if not travel or uniform(search) < 0.05 else 16
        linking.find_parts(search.network, kinds, pose, most)


@leaf
def _is_spare(search: Search, lifted: NodePose) -> bool:
    """Whether the network holds without the node that was lifted and surveyed."""
    if search.rules.connectivity == 2:
        kinds = search.views.kinds
        return linking.stays_biconnected(search.network, kinds, lifted, lifted, False)
    return bool(search.network.slots.parts <= 1)


@inlined
def _may_shrink(search: Search, lifted: int) -> bool:
    """Whether lifted nodes may stay out. A budget that is not used up is first filled again."""
    rules, totals = search.rules, search.totals
    under_budget = rules.fill_budget and totals.short and totals.nodes + lifted < rules.most_nodes
    return bool(totals.nodes and not under_budget)


@leaf
def shift(search: Search, slot: int) -> None:
    """Let one node walk, and leave it out if it is spare and does not earn its price."""
    network = search.network
    start = linking.pose_of(network, slot)
    profit = lift(search, slot)
    _survey(search, start, search.schedule.max_step, True)
    pose, profit = _walk(search, start, profit, start[0], start[1], search.schedule.max_step, 0)
    if accepts(search, -profit) and _may_shrink(search, 1) and _is_spare(search, start):
        return
    if search.rules.connectivity == 2 and not linking.stays_biconnected(
        network, search.views.kinds, start, pose, True
    ):
        pose = start
    drop(search, pose, MOVABLE)


@leaf
def _walk(
    search: Search, pose: NodePose, profit: float, x: float, y: float, travel: float, leaps: int
) -> tuple[NodePose, float]:
    """A Metropolis walk within `travel` of (x, y), after `leaps` tries at places that see it."""
    views, network, slot = search.views, search.network, linking.next_slot(search.network)
    links = min(search.rules.connectivity, network.slots.used - network.slots.vacant)
    for step in range(leaps + search.schedule.walk_steps):
        if step < leaps or profit == _NOWHERE:
            trial = _leap(search, x, y, travel, pose[3])
        else:
            trial = _step(search, pose)
        kind = views.kinds[trial[3]]
        if trial == pose or kind[STOCK] < 1:
            continue
        if (trial[0] - x) ** 2 + (trial[1] - y) ** 2 > travel**2:
            continue
        if not floor.stands(views.standing, trial[0], trial[1]):
            continue
        gain = _gain(search, trial, slot) - search.schedule.price * kind[COST]
        if (
            accepts(search, gain - profit)
            and linking.may_stand(network, views.kinds, trial, links)
            and (
                not len(search.passability.inflation_radii)
                or keeps_open(search.passability, trial[0], trial[1])
            )
        ):
            pose, profit = trial, gain
    return pose, profit


@inlined
def _step(search: Search, pose: NodePose) -> NodePose:
    """A nearby pose. Longer steps land on coarser lattices, whose views are more often known."""
    x, y, yaw, kind = pose
    choice = uniform(search)
    if choice > 0.85 and len(search.views.kinds) > 2:
        kind = 1 + below(search, len(search.views.kinds) - 1)
        return x, y, _turned(search, kind, yaw, 2 * math.pi * (not yaw)), kind
    if choice < 0.5:
        yaw = _turned(search, kind, yaw, 2 * math.pi * uniform(search) ** 4)
    pitch = search.schedule.min_step
    while 4 * pitch < search.schedule.max_step and uniform(search) < 0.5:
        pitch *= 2
    x, y = x + (uniform(search) - 0.5) * 4 * pitch, y + (uniform(search) - 0.5) * 4 * pitch
    x, y = _on_lattice(search, x, y, pitch)
    return x, y, yaw, kind


@inlined
def _turned(search: Search, kind: int, yaw: float, span: float) -> float:
    if search.views.kinds[kind, FOV] >= sight.FULL_TURN:
        return 0.0
    return np.rint((yaw + (uniform(search) - 0.5) * span) / _YAW_PITCH) % 256 * _YAW_PITCH


@inlined
def _on_lattice(search: Search, x: float, y: float, pitch: float) -> tuple[float, float]:
    """The nearest lattice point, or a finer one in a passage that the lattice misses."""
    coarse = np.rint(x / pitch) * pitch, np.rint(y / pitch) * pitch
    if pitch <= 1 or floor.stands(search.views.standing, coarse[0], coarse[1]):
        return coarse
    return np.rint(x), np.rint(y)


@leaf
def _leap(search: Search, x: float, y: float, travel: float, kind: int) -> NodePose:
    """A pose that is likely to see (x, y): somewhere along a random free ray from it."""
    schedule = search.schedule
    if len(search.views.kinds) > 1:
        kind = 1 + below(search, len(search.views.kinds) - 1)
    bearing = 2 * math.pi * uniform(search)
    dx, dy = math.cos(bearing), math.sin(bearing)
    height, width = search.views.table.shape
    length, farthest = 0.0, min(search.views.kinds[kind, SIGHT], travel)
    while length < farthest:
        length += 1
        column, row = x + dx * length, y + dy * length
        if (
            not (0 <= row < height and 0 <= column < width)
            or search.views.table[int(row), int(column)] < 0
        ):
            break
    length *= math.sqrt(uniform(search))
    pitch = (
        schedule.min_step * (1 << below(search, 3))
        if length > 4 * schedule.min_step
        else schedule.pitch
    )
    x, y = _on_lattice(search, x + dx * length, y + dy * length, pitch)
    return x, y, _turned(search, kind, bearing + math.pi, 0.8 * search.views.kinds[kind, FOV]), kind


@leaf
def add_group(search: Search, sample: int) -> bool:
    """Try sensors for one short sample until it is covered, and keep as many as pay best."""
    rules, schedule = search.rules, search.schedule
    network, kinds = search.network, search.views.kinds
    row, column = divmod(sample, search.field.lack.shape[1])
    x = rules.first_column + column * rules.stride + 0.5
    y = rules.first_row + row % rules.layer_rows * rules.stride + 0.5
    travel, credit = 0.0, schedule.partial_credit
    for kind in range(len(kinds)):
        travel = max(travel, kinds[kind, SIGHT] + 1)
    added, kept, total, best = 0, 0, 0.0, 0.0
    while sensing.is_short(search.field, row, column) and added < len(search.group):
        if is_full(search):
            break
        start = (x, y, 0.0, 0)
        _survey(search, start, travel, False)
        # The first of a group must look as good as the group will.
        schedule.partial_credit = 1.0 if search.field.lack[row, column] > 1 else credit
        search.field.sums.epoch += 1
        pose, promise = _walk(search, start, _NOWHERE, x, y, travel, schedule.walk_steps // 2)
        schedule.partial_credit = credit
        if not accepts(search, promise):
            break
        search.group[added, 0] = linking.next_slot(network)
        total += drop(search, pose, MOVABLE)
        added += 1
        if total > best or (added == 1 and credit == 1):
            kept, best = added, total
    for index in range(added - 1, kept - 1, -1):
        lift(search, int(search.group[index, 0]))
    return kept > 0


@inlined
def is_squeezing(search: Search) -> bool:
    """Whether a layout that covers enough is known, and the search must stay cheaper than it."""
    return bool(search.schedule.squeeze and search.totals.best_short <= search.rules.allowed)


@inlined
def is_full(search: Search) -> bool:
    """Whether there is no room for one more node."""
    rules, totals = search.rules, search.totals
    too_dear = is_squeezing(search) and totals.cost + rules.cheapest > totals.best_cost - 1e-9
    return bool(too_dear or totals.nodes >= rules.most_nodes)


@leaf
def remove_group(search: Search, slot: int) -> None:
    """Remove a node and its nearest neighbours, if that pays.

    The k sensors of a pocket are worth nothing apart, so none of them would leave alone.
    """
    network = search.network
    first = linking.pose_of(network, slot)
    removed, kept, total, best = 0, 0, 0.0, 0.0
    while (
        slot >= 0
        and removed < search.rules.k
        and total > -search.schedule.price * (search.rules.k - removed)
    ):
        pose = linking.pose_of(network, slot)
        total -= lift(search, slot)
        row = search.group[removed]
        row[0], row[1], row[2], row[3] = pose
        removed += 1
        _survey(search, pose, 0.0, True)
        if not (_may_shrink(search, removed) and _is_spare(search, pose)):
            break
        if total > best:
            kept, best = removed, total
        slot = _nearest_movable(search, first)
    for index in range(removed - 1, kept - 1, -1):
        row = search.group[index]
        drop(search, (row[0], row[1], row[2], int(row[3])), MOVABLE)


@leaf
def _nearest_movable(search: Search, pose: NodePose) -> int:
    network = search.network
    linking.gather(network, pose[0], pose[1], search.schedule.max_step)
    nearest, least = -1, math.inf
    for index in range(network.slots.near):
        slot = network.near[index, 0]
        distance = math.hypot(network.poses[slot, 0] - pose[0], network.poses[slot, 1] - pose[1])
        distance *= 1 + uniform(search)
        if network.state[slot] == MOVABLE and distance < least:
            nearest, least = slot, distance
    return nearest


@leaf
def remove_if_idle(search: Search, slot: int, most_short: float) -> bool:
    """Remove a node if the network holds and at most `most_short` samples are then short."""
    totals = search.totals
    pose = linking.pose_of(search.network, slot)
    lift(search, slot)
    if totals.short <= most_short and totals.nodes:
        _survey(search, pose, 0.0, True)
        if _is_spare(search, pose):
            return True
    drop(search, pose, MOVABLE)
    return False
