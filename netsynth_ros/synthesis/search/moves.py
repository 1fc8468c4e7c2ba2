"""The moves of the search: shift a node, add a few, remove a few."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import inlined, inner
from netsynth_ros.geometry import floor, sight
from netsynth_ros.synthesis.search import field as sensing
from netsynth_ros.synthesis.search import network as linking
from netsynth_ros.synthesis.search.chance import accepts, below, uniform
from netsynth_ros.synthesis.search.state import (
    COST,
    FOV,
    MOVABLE,
    REACH,
    SIGHT,
    STOCK,
    Dials,
    Pose,
    Search,
    Views,
)
from netsynth_ros.synthesis.search.views import view_of

_YAW_PITCH = math.pi / 128
_NOWHERE = -1e30


@inner
def drop(search: Search, pose: Pose, state: int) -> float:
    """Add a sensor, and return what it earns beyond its price."""
    linking.insert(search.dials, search.network, pose, state)
    return _account(search, pose, 1)


@inner
def lift(search: Search, slot: int) -> float:
    """Remove a sensor, and return what it earned beyond its price."""
    pose = linking.pose_of(search.network, slot)
    linking.remove(search.dials, search.network, slot)
    return _account(search, pose, -1)


@inner
def _account(search: Search, pose: Pose, change: int) -> float:
    dials, kind = search.dials, search.views.kinds[pose[3]]
    dials.nodes += change
    dials.cost += change * kind[COST]
    kind[STOCK] -= change
    start, stop = view_of(dials, search.views, pose)
    view = search.views.arena[start:stop]
    return sensing.paint(dials, search.field, view, pose, change) - dials.price * kind[COST]


@inner
def _survey(search: Search, pose: Pose, travel: float, lifted: bool) -> None:
    """Find the nodes that matter within `travel` of a pose, and what a lifted node joined."""
    dials, kinds = search.dials, search.views.kinds
    radius = dials.separation
    if dials.connectivity:
        for kind in range(len(kinds)):
            radius = max(radius, kinds[kind, REACH])
    dials.near = dials.parts = 0
    if radius > 0:
        linking.gather(dials, search.network, pose[0], pose[1], radius + travel + 1e-6)
    if lifted and dials.connectivity == 1:
        most = 1000 if not travel or uniform(dials) < 0.05 else 16
        linking.find_parts(dials, search.network, kinds, pose, most)


@inner
def _is_spare(search: Search, lifted: Pose) -> bool:
    """Whether the network holds without the node that was lifted and surveyed."""
    if search.dials.connectivity == 2:
        kinds = search.views.kinds
        return linking.stays_biconnected(search.dials, search.network, kinds, lifted, lifted, False)
    return bool(search.dials.parts <= 1)


@inlined
def _may_shrink(dials: Dials, lifted: int) -> bool:
    """Whether lifted nodes may stay out. A budget that is not used up is first filled again."""
    under_budget = dials.fill_budget and dials.short and dials.nodes + lifted < dials.most_nodes
    return bool(dials.nodes and not under_budget)


@inner
def shift(search: Search, slot: int) -> None:
    """Let one node walk, and leave it out if it is spare and does not earn its price."""
    dials, network = search.dials, search.network
    start = linking.pose_of(network, slot)
    profit = lift(search, slot)
    _survey(search, start, dials.longest, True)
    pose, profit = _walk(search, start, profit, start[0], start[1], dials.longest, 0)
    if accepts(dials, -profit) and _may_shrink(dials, 1) and _is_spare(search, start):
        return
    if dials.connectivity == 2 and not linking.stays_biconnected(
        dials, network, search.views.kinds, start, pose, True
    ):
        pose = start
    drop(search, pose, MOVABLE)


@inner
def _walk(
    search: Search, pose: Pose, profit: float, x: float, y: float, travel: float, leaps: int
) -> tuple[Pose, float]:
    """A Metropolis walk within `travel` of (x, y), after `leaps` tries at places that see it."""
    dials, views, field, network = search.dials, search.views, search.field, search.network
    links = min(dials.connectivity, dials.slots - dials.vacant)
    for step in range(leaps + dials.steps):
        if step < leaps or profit == _NOWHERE:
            trial = _leap(dials, views, x, y, travel, pose[3])
        else:
            trial = _step(dials, views, pose)
        kind = views.kinds[trial[3]]
        if trial == pose or kind[STOCK] < 1:
            continue
        if (trial[0] - x) ** 2 + (trial[1] - y) ** 2 > travel**2:
            continue
        if not floor.stands(views.standing, trial[0], trial[1]):
            continue
        start, stop = view_of(dials, views, trial)
        gain = sensing.gain_of(dials, field, views.arena[start:stop], trial)
        gain -= dials.price * kind[COST]
        if accepts(dials, gain - profit) and linking.may_stand(
            dials, network, views.kinds, trial, links
        ):
            pose, profit = trial, gain
    return pose, profit


@inlined
def _step(dials: Dials, views: Views, pose: Pose) -> Pose:
    """A nearby pose. Longer steps land on coarser lattices, whose views are more often known."""
    x, y, yaw, kind = pose
    choice = uniform(dials)
    if choice > 0.85 and len(views.kinds) > 2:
        kind = 1 + below(dials, len(views.kinds) - 1)
        return x, y, _turned(dials, views, kind, yaw, 2 * math.pi * (not yaw)), kind
    if choice < 0.5:
        yaw = _turned(dials, views, kind, yaw, 2 * math.pi * uniform(dials) ** 4)
    pitch = dials.shortest
    while 4 * pitch < dials.longest and uniform(dials) < 0.5:
        pitch *= 2
    x, y = x + (uniform(dials) - 0.5) * 4 * pitch, y + (uniform(dials) - 0.5) * 4 * pitch
    x, y = _on_lattice(dials, views, x, y, pitch)
    return x, y, yaw, kind


@inlined
def _turned(dials: Dials, views: Views, kind: int, yaw: float, span: float) -> float:
    if views.kinds[kind, FOV] >= sight.FULL_TURN:
        return 0.0
    return np.rint((yaw + (uniform(dials) - 0.5) * span) / _YAW_PITCH) % 256 * _YAW_PITCH


@inlined
def _on_lattice(
    dials: Dials, views: Views, x: float, y: float, pitch: float
) -> tuple[float, float]:
    """The nearest lattice point, or a finer one in a passage that the lattice misses."""
    coarse = np.rint(x / pitch) * pitch, np.rint(y / pitch) * pitch
    if pitch <= 1 or floor.stands(views.standing, coarse[0], coarse[1]):
        return coarse
    return np.rint(x), np.rint(y)


@inner
def _leap(dials: Dials, views: Views, x: float, y: float, travel: float, kind: int) -> Pose:
    """A pose that is likely to see (x, y): somewhere along a random free ray from it."""
    if len(views.kinds) > 1:
        kind = 1 + below(dials, len(views.kinds) - 1)
    bearing = 2 * math.pi * uniform(dials)
    dx, dy = math.cos(bearing), math.sin(bearing)
    height, width = views.table.shape
    length, farthest = 0.0, min(views.kinds[kind, SIGHT], travel)
    while length < farthest:
        length += 1
        column, row = x + dx * length, y + dy * length
        if (
            not (0 <= row < height and 0 <= column < width)
            or views.table[int(row), int(column)] < 0
        ):
            break
    dials.work += 50 + 2 * length
    length *= math.sqrt(uniform(dials))
    pitch = dials.shortest * (1 << below(dials, 3)) if length > 4 * dials.shortest else dials.finest
    x, y = _on_lattice(dials, views, x + dx * length, y + dy * length, pitch)
    return x, y, _turned(dials, views, kind, bearing + math.pi, 0.8 * views.kinds[kind, FOV]), kind


@inner
def add_group(search: Search, sample: int) -> bool:
    """Try sensors for one short sample until it is covered, and keep as many as pay best."""
    dials, network, kinds = search.dials, search.network, search.views.kinds
    row, column = divmod(sample, search.field.lack.shape[1])
    x = dials.first_column + column * dials.stride + 0.5
    y = dials.first_row + row * dials.stride + 0.5
    travel, credit = 0.0, dials.credit
    for kind in range(len(kinds)):
        travel = max(travel, kinds[kind, SIGHT] + 1)
    added, kept, total, best = 0, 0, 0.0, 0.0
    while sensing.is_short(dials, search.field, row, column) and added < len(search.group):
        if is_full(dials):
            break
        start = (x, y, 0.0, 0)
        _survey(search, start, travel, False)
        # The first of a group must look as good as the group will.
        dials.credit = 1.0 if search.field.lack[row, column] > 1 else credit
        dials.field_epoch += 1
        pose, promise = _walk(search, start, _NOWHERE, x, y, travel, dials.steps // 2)
        dials.credit = credit
        if not accepts(dials, promise):
            break
        search.group[added, 0] = network.vacant[dials.vacant - 1] if dials.vacant else dials.slots
        total += drop(search, pose, MOVABLE)
        added += 1
        if total > best or (added == 1 and credit == 1):
            kept, best = added, total
    for index in range(added - 1, kept - 1, -1):
        lift(search, int(search.group[index, 0]))
    return kept > 0


@inlined
def is_squeezing(dials: Dials) -> bool:
    """Whether a layout that covers enough is known, and the search must stay cheaper than it."""
    return bool(dials.squeeze and dials.best_short <= dials.allowed)


@inlined
def is_full(dials: Dials) -> bool:
    """Whether there is no room for one more node."""
    too_dear = is_squeezing(dials) and dials.cost + dials.cheapest > dials.best_cost - 1e-9
    return bool(too_dear or dials.nodes >= dials.most_nodes)


@inner
def remove_group(search: Search, slot: int) -> None:
    """Remove a node and its nearest neighbours, if that pays.

    The k sensors of a pocket are worth nothing apart, so none of them would leave alone.
    """
    dials, network = search.dials, search.network
    first = linking.pose_of(network, slot)
    removed, kept, total, best = 0, 0, 0.0, 0.0
    while slot >= 0 and removed < dials.k and total > -dials.price * (dials.k - removed):
        pose = linking.pose_of(network, slot)
        total -= lift(search, slot)
        row = search.group[removed]
        row[0], row[1], row[2], row[3] = pose
        removed += 1
        _survey(search, pose, 0.0, True)
        if not (_may_shrink(dials, removed) and _is_spare(search, pose)):
            break
        if total > best:
            kept, best = removed, total
        slot = _nearest_movable(search, first)
    for index in range(removed - 1, kept - 1, -1):
        row = search.group[index]
        drop(search, (row[0], row[1], row[2], int(row[3])), MOVABLE)


@inner
def _nearest_movable(search: Search, pose: Pose) -> int:
    dials, network = search.dials, search.network
    linking.gather(dials, network, pose[0], pose[1], dials.longest)
    nearest, least = -1, math.inf
    for index in range(dials.near):
        slot = network.near[index, 0]
        distance = math.hypot(network.poses[slot, 0] - pose[0], network.poses[slot, 1] - pose[1])
        distance *= 1 + uniform(dials)
        if network.state[slot] == MOVABLE and distance < least:
            nearest, least = slot, distance
    return nearest


@inner
def remove_if_idle(search: Search, slot: int, most_short: float) -> bool:
    """Remove a node if the network holds and at most `most_short` samples are then short."""
    pose = linking.pose_of(search.network, slot)
    lift(search, slot)
    if search.dials.short <= most_short and search.dials.nodes:
        _survey(search, pose, 0.0, True)
        if _is_spare(search, pose):
            return True
    drop(search, pose, MOVABLE)
    return False
