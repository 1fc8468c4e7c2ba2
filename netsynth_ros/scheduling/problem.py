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
from netsynth_ros.geometry.graph import hops_from
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node, Place
from netsynth_ros.scheduling.schedule import ScheduleRequest, Vehicle
from netsynth_ros.scheduling.travel import Travel, travel_between
from netsynth_ros.site.building_site import BuildingSite

NOT_CARRIED = -1

_SAMPLES_PER_NODE = 8  # floor cells that stand for the floor, for each node of the plan
_NEAR_GOALS = 12  # the search pairs a goal with one of this many nearest
_OFF_ROAD = 1.0  # metres; a robot that is farther from the drivable cells has no known way


class Lists(NamedTuple):
    """A list of integers for each goal: those of goal g are `items[starts[g] : starts[g + 1]]`."""

    starts: Array
    items: Array


class TripProblem(NamedTuple):
    """Lengths are metres and times seconds.

    Attributes:
        goals: The number of goals, which is also the depot's place.
        xy: The position of each place.
        piece: Each place's row and column in `detours` and `rides`.
        detours: How much longer a drive is than the straight line.
        rides: The time on lifts and stairs between two places. It is empty on a single map.
        near: For each goal, the other goals that are the shortest drives away.
        is_linked: For each goal, whether it links to the network as that is now.
        links: For each goal, the goals that can be its link to the network.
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
    rides: Array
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
def metres(problem: TripProblem, start: int, end: int) -> float:
    """Return the length of the drive between two places."""
    dx = problem.xy[start, 0] - problem.xy[end, 0]
    dy = problem.xy[start, 1] - problem.xy[end, 1]
    return math.sqrt(dx * dx + dy * dy) + problem.detours[problem.piece[start], problem.piece[end]]


@inlined_fast_math
def seconds(problem: TripProblem, robot: int, start: int, end: int) -> float:
    """Return the time that a robot takes from one place to another, with any rides."""
    time = metres(problem, start, end) / problem.speed[robot]
    if len(problem.rides):
        time += problem.rides[problem.piece[start], problem.piece[end]]
    return time  # type: ignore[no-any-return]


def build_problem(
    site: BuildingSite, goals: Sequence[Node], request: ScheduleRequest, sight_weight: float
) -> TripProblem:
    """Build the problem of placing these goals of the site's plan."""
    vehicles, count, spec = request.vehicles, len(goals), site.plan.spec
    deployed = [node for node in site.plan.live if node.state == "deployed"]
    depot = Place(*request.depot, spec.base_storey or "")
    starts = [vehicle.position or depot for vehicle in vehicles]
    speeds = np.array([vehicle.speed for vehicle in vehicles], float)
    travel = travel_between(site, [*(goal.place for goal in goals), depot, *starts], speeds.mean())
    is_linked, links = _links(site, goals, deployed)
    # A goal that a robot is already driving to was found to link when it was handed out.
    is_linked |= np.isin([goal.id for goal in goals], [vehicle.goal for vehicle in vehicles])
    sight, patch_share = _unseen_patches(site, goals if sight_weight else (), deployed, count)

    compartment = np.array([_compartments(vehicle, goals, vehicles) for vehicle in vehicles])
    for robot, (vehicle, start) in enumerate(zip(vehicles, starts)):
        if spec.reach != "inside":  # on a drawing every room seems cut off
            labels = travel.component if vehicle.can_ride else travel.region
            is_barred = (labels[:count] != labels[count + 1 + robot]) | _is_shut_out(site, start)
            compartment[robot, is_barred] = NOT_CARRIED
        if not vehicle.can_ride:
            compartment[robot, [goal.storey != start.storey for goal in goals]] = NOT_CARRIED
    if spec.base is None and not deployed and not is_linked.any():
        # The network's first node is the nearest one that some robot can place.
        from_depot = np.hypot(*(travel.xy[:count] - travel.xy[count]).T)
        is_carried = (compartment != NOT_CARRIED).any(axis=0)
        is_linked[np.where(is_carried, from_depot, np.inf).argmin()] = True
    capacity, aboard = np.zeros(
        (2, len(vehicles), max(len(v.magazine.capacity) for v in vehicles)), np.int64
    )
    for robot, vehicle in enumerate(vehicles):
        magazine = vehicle.magazine
        capacity[robot, : len(magazine.capacity)] = list(magazine.capacity.values())
        if not vehicle.must_reload:
            aboard[robot, : len(magazine.capacity)] = list(magazine.aboard.values())
    return TripProblem(
        goals=count,
        xy=travel.xy,
        piece=travel.piece,
        detours=travel.detours,
        rides=travel.rides,
        near=_near_goals(travel, count, speeds.mean()),
        is_linked=is_linked,
        links=links,
        prerequisites=_prerequisites(site, goals),
        sight=sight,
        patch_share=patch_share,
        unseen_share=float(patch_share.sum()),
        compartment=compartment.reshape(len(vehicles), count).astype(np.int64),
        capacity=capacity,
        aboard=aboard,
        speed=speeds,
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


def _is_shut_out(site: BuildingSite, start: Place) -> bool:
    """Return whether a robot is on a standing cell from which no way leads to the site's."""
    storey = site.sites[site.building.level(start.storey)]
    window = storey.window(storey.grid.to_cells(start.xy), _OFF_ROAD / storey.grid.resolution)
    return bool(storey.cspace.regions[window].any() and not storey.drivable[window].any())


def _links(
    site: BuildingSite, goals: Sequence[Node], deployed: Sequence[Node]
) -> tuple[Array, Lists]:
    """Find the goals that link to a deployed node or the base, and the links between goals."""
    count, nodes = len(goals), [*goals, *deployed]
    pairs = site.links.links_between(nodes, with_error=True).pairs
    arcs = np.vstack([pairs, pairs[:, ::-1]])
    if site.plan.spec.max_hops:
        # Each goal waits for a neighbour that is nearer to the base, so none ever has more hops
        # than in the end.
        hops = hops_from(len(nodes), len(nodes) + 1, pairs)
        arcs = arcs[hops[arcs[:, 1]] < hops[arcs[:, 0]]]
    arcs = arcs[arcs[:, 0] < count]
    is_linked = np.zeros(count, bool)
    is_linked[arcs[arcs[:, 1] >= count, 0]] = True
    return is_linked, _lists(arcs[arcs[:, 1] < count], count)


def _prerequisites(site: BuildingSite, goals: Sequence[Node]) -> Lists:
    """List what each goal waits for. One that needs a goal that is left out waits for itself."""
    index, live = {goal.id: n for n, goal in enumerate(goals)}, site.plan.live
    waits = site.placement_predecessors()
    pairs = [
        (index[live[later].id], index.get(live[earlier].id, index[live[later].id]))
        for later, earlier_ones in waits.items()
        if live[later].id in index and live[later].state == "planned"
        for earlier in earlier_ones
    ]
    return _lists(pairs, len(goals))


def _unseen_patches(
    site: BuildingSite, goals: Sequence[Node], deployed: Sequence[Node], count: int
) -> tuple[Lists, Array]:
    """Sample the floor that no deployed sensor sees, and group it by the goals that see it."""
    if not goals:
        return _lists([], count), np.zeros(0)
    present = [*goals, *deployed]
    floor_area = sum(s.floor_cells * s.grid.resolution**2 for s in site.sites)
    spacing = math.sqrt(floor_area / (_SAMPLES_PER_NODE * len(present)))
    seers: list[list[int]] = []
    for name, storey in zip(site.building.names, site.sites):
        stride = max(round(spacing / storey.grid.resolution), 1)
        is_sample = storey.floor[::stride, ::stride]
        numbers = np.where(
            is_sample, len(seers) + is_sample.cumsum().reshape(is_sample.shape) - 1, -1
        )
        seers += [[] for _ in range(np.count_nonzero(is_sample))]
        sensors = [
            n for n, node in enumerate(present) if (node.storey, node.role) == (name, "sensor")
        ]
        layout = storey.layout_of(present[n] for n in sensors)
        for node, (x, y), type_index, yaw in zip(sensors, layout.xy, layout.type_index, layout.yaw):
            for sample in _samples_in(
                storey.viewshed(x, y, type_index, yaw), numbers, stride
            ).tolist():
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


def _near_goals(travel: Travel, count: int, speed: float) -> Array:
    """Find the nearest goals by travel, among several times as many by straight line."""
    xy, piece = travel.xy[:count], travel.piece[:count]
    wanted = min(_NEAR_GOALS, count)
    tried = 4 * wanted * (len(np.unique(travel.region[:count])) if len(travel.rides) else 1)
    straight, candidates = spatial.cKDTree(xy).query(xy, list(range(1, min(tried, count) + 1)))
    pairs = piece[:, None], piece[candidates]
    rides = travel.rides[pairs] * speed if len(travel.rides) else 0
    order = np.argsort(straight + travel.detours[pairs] + rides, axis=1)
    # The nearest is the goal itself.
    return np.take_along_axis(candidates, order[:, 1 : wanted + 1], axis=1).astype(np.int64)


def _lists(pairs: Iterable[Sequence[int]] | Array, count: int) -> Lists:
    """Group pairs of a goal and an item by their goal."""
    goals, items = np.array(pairs, np.int64).reshape(-1, 2).T
    shape = (count, items.max(initial=0) + 1)
    matrix = sparse.csr_matrix((np.ones(len(goals), bool), (goals, items)), shape)
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
