"""The scheduling problem as arrays, for the compiled search.

A *place* is a goal, the depot or a robot's start. With n goals, places 0 to n - 1 are the goals,
place n is the depot, and place n + 1 + r is the start of robot r.

A *tour* holds all robots' routes in one array of places: each robot's start, followed by its goals
and its visits to the depot. One more start, of no robot, ends it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from netsynth_ros.compiled import inlined_fast_math, kernel
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.scheduling.road_graph import RoadGraph
from netsynth_ros.scheduling.schedule import ScheduleRequest, Vehicle
from netsynth_ros.site.link_graph import link_pairs
from netsynth_ros.site.passage import placement_predecessors
from netsynth_ros.site.site import Site

NOT_CARRIED = -1

_SAMPLES_PER_NODE = 8  # floor cells that stand for the floor, for each node of the plan
_NEAR_GOALS = 12  # the search pairs a goal with one of this many nearest
_BLOCKS = 3000  # of the road graph
_TOWN = 1000  # nodes; with more, the distances between all of them take seconds
_OFF_ROAD = 1.0  # metres; a robot that is farther from the drivable cells has no known way


class Lists(NamedTuple):
    """A list of integers for each goal: those of goal g are `items[starts[g] : starts[g + 1]]`."""

    starts: Array
    items: Array


class Problem(NamedTuple):
    """Lengths are metres and times seconds.

    Attributes:
        goals: The number of goals, which is also the depot's place.
        xy: The position of each place.
        piece: Each place's row and column in `detours`.
        detours: How much longer a drive is than the straight line.
        near: For each goal, the other goals that are the shortest drives away.
        is_linked: For each goal, whether it links to the network as that is now.
        links: The goals that each goal links to.
        prerequisites: The goals that each goal would wall in, and so must wait for.
        sight: The patches of unseen floor that each goal sees.
        patch_share: Each patch's share of the floor.
        unseen_share: The sum of those.
        compartment: For each robot and goal, the compartment that serves it, or NOT_CARRIED.
        capacity: For each robot, the size of each compartment.
        aboard: For each robot, the nodes in each compartment at its start.
        speed: Each robot's speed.
        start_time: When each robot is at its start.
        drop_time: How long a drop takes.
        reload_time: How long a reload takes.
        sight_weight: How much unseen floor counts in the cost; 0 for not at all.
    """

    goals: int
    xy: Array
    piece: Array
    detours: Array
    near: Array
    is_linked: Array
    links: Lists
    prerequisites: Lists
    sight: Lists
    patch_share: Array
    unseen_share: float
    compartment: Array
    capacity: Array
    aboard: Array
    speed: Array
    start_time: Array
    drop_time: float
    reload_time: float
    sight_weight: float


@inlined_fast_math
def metres(problem: Problem, start: int, end: int) -> float:
    """Return the length of the drive between two places."""
    dx = problem.xy[start, 0] - problem.xy[end, 0]
    dy = problem.xy[start, 1] - problem.xy[end, 1]
    return math.sqrt(dx * dx + dy * dy) + problem.detours[problem.piece[start], problem.piece[end]]


def road_graph_of(site: Site, plan: Plan) -> RoadGraph:
    """Return the site's road graph, from a cache. It is coarser for a town than for a building."""
    return _road_graph(site.original, _BLOCKS if len(plan.nodes) < _TOWN else _BLOCKS // 3)


@site_cache(1)
def _road_graph(site: Site, blocks: int) -> RoadGraph:
    return RoadGraph(site.drivable, blocks)


def build_problem(
    site: Site, plan: Plan, goals: Sequence[Node], request: ScheduleRequest, sight_weight: float
) -> Problem:
    """Build the problem of placing these goals of the plan."""
    vehicles, grid, count = request.vehicles, site.grid, len(goals)
    deployed = [node for node in plan.live if node.state == "deployed"]
    starts = [vehicle.position or request.depot for vehicle in vehicles]
    cells = grid.to_cells([*((goal.x, goal.y) for goal in goals), request.depot, *starts])
    roads = road_graph_of(site, plan)
    pieces, piece = np.unique(roads.pieces_at(cells), return_inverse=True)
    xy, detours = cells * grid.resolution, roads.detours(pieces) * np.float32(grid.resolution)
    is_linked, links = _links(site, goals, deployed)
    # A goal that a robot is already driving to was found to link when it was handed out.
    is_linked |= np.isin([goal.id for goal in goals], [vehicle.goal for vehicle in vehicles])
    if site.base is None and not deployed and not is_linked.any():
        is_linked[np.hypot(*(xy[:count] - xy[count]).T).argmin()] = True  # the network's first node
    sight, patch_share = _unseen_patches(site, goals if sight_weight else (), deployed, count)

    compartment = np.array([_compartments(vehicle, goals, vehicles) for vehicle in vehicles])
    if site.spec.reach != "inside":  # on a drawing every room seems cut off
        region = roads.regions[pieces[piece]]
        compartment[region[count + 1 :, None] != region[:count]] = NOT_CARRIED
        compartment[[_is_shut_out(site, start) for start in cells[count + 1 :]]] = NOT_CARRIED
    capacity, aboard = np.zeros(
        (2, len(vehicles), max(len(v.magazine.capacity) for v in vehicles)), np.int64
    )
    for robot, vehicle in enumerate(vehicles):
        magazine = vehicle.magazine
        capacity[robot, : len(magazine.capacity)] = list(magazine.capacity.values())
        if not vehicle.must_reload:
            aboard[robot, : len(magazine.capacity)] = list(magazine.aboard.values())
    return Problem(
        goals=count,
        xy=xy,
        piece=piece.astype(np.int64),
        detours=detours,
        near=_near_goals(xy[:count], piece[:count], detours),
        is_linked=is_linked,
        links=links,
        prerequisites=_prerequisites(site, plan, goals),
        sight=sight,
        patch_share=patch_share,
        unseen_share=float(patch_share.sum()),
        compartment=compartment.reshape(len(vehicles), count).astype(np.int64),
        capacity=capacity,
        aboard=aboard,
        speed=np.array([vehicle.speed for vehicle in vehicles], float),
        start_time=np.array([vehicle.start_time for vehicle in vehicles], float),
        drop_time=float(request.drop_time),
        reload_time=float(request.reload_time),
        sight_weight=float(sight_weight),
    )


def _compartments(vehicle: Vehicle, goals: Sequence[Node], fleet: Sequence[Vehicle]) -> list[int]:
    magazine = vehicle.magazine
    numbers = {name: n for n, (name, size) in enumerate(magazine.capacity.items()) if size}
    barred = vehicle.put_off.union(*(other.reserved for other in fleet if other is not vehicle))
    return [
        NOT_CARRIED
        if goal.id in barred or (vehicle.node_types and goal.type not in vehicle.node_types)
        else numbers.get(magazine.compartment(goal.type), NOT_CARRIED)
        for goal in goals
    ]


def _is_shut_out(site: Site, start: Array) -> bool:
    """Return whether a robot is on a standing cell from which no way leads to the site's."""
    window = site.window(start, _OFF_ROAD / site.grid.resolution)
    return bool(site.cspace.regions[window].any() and not site.drivable[window].any())


def _links(site: Site, goals: Sequence[Node], deployed: Sequence[Node]) -> tuple[Array, Lists]:
    """Find the goals that link to a deployed node or the base, and the links between goals."""
    count = len(goals)
    pairs = link_pairs(site, site.layout_of([*goals, *deployed]))
    pairs = pairs[pairs[:, 0] < count]
    is_linked = np.zeros(count, bool)
    is_linked[pairs[pairs[:, 1] >= count, 0]] = True
    between = pairs[pairs[:, 1] < count]
    return is_linked, _lists(np.vstack([between, between[:, ::-1]]), count)


def _prerequisites(site: Site, plan: Plan, goals: Sequence[Node]) -> Lists:
    """List what each goal waits for. One that needs a goal that is left out waits for itself."""
    index, live = {goal.id: n for n, goal in enumerate(goals)}, plan.live
    lost_xy = site.grid.to_cells([(node.x, node.y) for node in plan.lost])
    waits = placement_predecessors(site, site.layout_of(live), lost_xy)
    pairs = [
        (index[live[later].id], index.get(live[earlier].id, index[live[later].id]))
        for later, earlier_ones in waits.items()
        if live[later].id in index and live[later].state == "planned"
        for earlier in earlier_ones
    ]
    return _lists(pairs, len(goals))


def _unseen_patches(
    site: Site, goals: Sequence[Node], deployed: Sequence[Node], count: int
) -> tuple[Lists, Array]:
    """Sample the floor that no deployed sensor sees, and group it by the goals that see it."""
    if not goals:
        return _lists([], count), np.zeros(0)
    layout = site.layout_of([*goals, *deployed])
    stride = max(round(math.sqrt(site.floor_cells / (_SAMPLES_PER_NODE * len(layout)))), 1)
    is_sample = site.floor[::stride, ::stride]
    numbers = np.where(is_sample, is_sample.cumsum().reshape(is_sample.shape) - 1, -1)
    seers: list[list[int]] = [[] for _ in range(np.count_nonzero(is_sample))]
    for node in np.flatnonzero(layout.is_sensor).tolist():
        x, y = layout.xy[node]
        runs = site.viewshed(x, y, layout.type_index[node], layout.yaw[node])
        for sample in _samples_in(runs, numbers, stride).tolist():
            seers[sample].append(node)
    sizes: dict[tuple[int, ...], int] = {}
    for nodes in seers:
        if nodes and nodes[-1] < count:  # deployed nodes come last
            sizes[tuple(nodes)] = sizes.get(tuple(nodes), 0) + 1
    pairs = [(goal, patch) for patch, nodes in enumerate(sizes) for goal in nodes]
    return _lists(pairs, count), np.array(list(sizes.values()), float) / max(len(seers), 1)


@kernel
def _samples_in(runs: Array, numbers: Array, stride: int) -> Array:
    """Return the numbers of the samples, which are `stride` cells apart, in a viewshed."""
    found = []
    for row, first, stop in runs:
        if row % stride == 0:
            for number in numbers[row // stride, -(-first // stride) : -(-stop // stride)]:
                if number >= 0:
                    found.append(number)
    return np.array(found, np.int64)


def _near_goals(xy: Array, piece: Array, detours: Array) -> Array:
    """Find the nearest goals by driving distance, among several times as many by straight line."""
    wanted = min(_NEAR_GOALS, len(xy))
    ranks = list(range(1, min(4 * wanted, len(xy)) + 1))
    straight, candidates = spatial.cKDTree(xy).query(xy, ranks)
    order = np.argsort(straight + detours[piece[:, None], piece[candidates]], axis=1)
    # The nearest is the goal itself.
    return np.take_along_axis(candidates, order[:, 1 : wanted + 1], axis=1).astype(np.int64)


def _lists(pairs: Iterable[Sequence[int]] | Array, count: int) -> Lists:
    """Group pairs of a goal and an item by their goal."""
    goals, items = np.array(pairs, np.int64).reshape(-1, 2).T
    shape = (count, items.max(initial=0) + 1)
    matrix = sparse.csr_matrix((np.ones(len(goals), bool), (goals, items)), shape)
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
