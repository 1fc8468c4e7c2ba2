"""Plan the robots' trips: which goals each one places, in which order, and when it reloads.

This is vehicle routing with several trips for each vehicle, and with two things that routing
solvers cannot express: a goal needs any one of its radio neighbours to be down before it, and the
cost depends on how early the floor is seen.
"""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.scheduling.annealing import anneal
from netsynth_ros.scheduling.construction import construct
from netsynth_ros.scheduling.problem import NOT_CARRIED, TripProblem, build_problem, metres
from netsynth_ros.scheduling.schedule import Schedule, ScheduleRequest, Stop, Trip, Vehicle
from netsynth_ros.scheduling.simulation import Playback, new_playback, simulate
from netsynth_ros.site.building_site import BuildingSite


@dataclass(frozen=True)
class TripParameters:
    """Tuning values of the trip planner.

    Attributes:
        sight_weight: Under the order "sight", the seconds by which the end may come later for
            each second by which the floor is seen sooner.
        first_temperature: The temperature at the start of a search, as a share of what the drive
            between two neighbouring goals adds to the cost.
        last_temperature: The same at its end.
        fixed_stops: How many stops after a robot's present goal stay as the previous schedule has
            them, because it may set off for them before the new one is ready.
        stops_per_second: How many stops are simulated in a second, roughly. It turns an effort
            into a number of moves, so that the result does not depend on the machine.
        most_moves_per_pair: A small problem gets at most this many moves for each pair of goals.
        stops_per_round: Stops that are simulated between two looks at the cancel event.
    """

    sight_weight: float = 1.2
    first_temperature: float = 0.25
    last_temperature: float = 0.03
    fixed_stops: int = 1
    stops_per_second: float = 1.5e7
    most_moves_per_pair: int = 400
    stops_per_round: float = 5e5


TRIPS = TripParameters()


def plan_trips(
    grid: Grid | Building,
    plan: Plan,
    request: ScheduleRequest,
    effort: float,
    seed: int = 0,
    cancel: threading.Event | None = None,
) -> Schedule:
    """Schedule the plan's goals.

    Args:
        grid: The map or the building.
        plan: The plan. Its deployed nodes count for links and for sight.
        request: The robots and the rules.
        effort: About how many seconds to search for.
        seed: For the search's random numbers.
        cancel: Set it to get the best schedule so far.
    """
    site, placeable = BuildingSite(Building.of(grid), plan), set[Node]()
    for storey, part in zip(site.sites, site.plans):
        can_place = storey.can_place_at(storey.layout_of(part.goals).xy)
        placeable.update(itertools.compress(part.goals, can_place))
    goals = [goal for goal in plan.goals if goal in placeable and goal.id not in request.excluded]
    trips: dict[str, list[Trip]] = {vehicle.name: [] for vehicle in request.vehicles}
    if goals and request.vehicles:
        weight = TRIPS.sight_weight if request.order == "sight" else 0.0
        problem = build_problem(site, goals, request, weight)
        state = new_playback(problem)
        tour, fixed_stops = _first_tour(problem, state, goals, request)
        if request.order != "nearest":
            tour = _improved(problem, state, tour, fixed_stops, effort, seed, cancel)
        simulate(problem, tour, state)
        trips = _trips_of(tour, state, goals, request.vehicles)
    scheduled = {stop.goal for stop in Schedule(trips).stops}
    return Schedule(trips, tuple(goal.id for goal in plan.goals if goal.id not in scheduled))


def _first_tour(
    problem: TripProblem, state: Playback, goals: Sequence[Node], request: ScheduleRequest
) -> tuple[Array, Array]:
    """Return the better of the previous schedule and a greedy one, and the robots' fixed stops."""
    depot, index = problem.goals, {goal.id: n for n, goal in enumerate(goals)}
    previous_tour, fixed_tour, fixed_stops = [], [], []
    for robot, vehicle in enumerate(request.vehicles):
        route = _previous_route(vehicle, request, index)
        route = [p for p in route if p == depot or problem.compartment[robot, p] != NOT_CARRIED]
        # A reload that is not yet certain stays open to change, and with it all that follows.
        is_bound_for_depot = vehicle.must_reload or vehicle.magazine.is_empty
        ahead = [p for p in route if p != depot] if is_bound_for_depot else route
        most_fixed = TRIPS.fixed_stops + 1 if vehicle.goal in index else TRIPS.fixed_stops
        fixed = list(itertools.takewhile(lambda place: place != depot, ahead))[:most_fixed]
        start = depot + 1 + robot
        previous_tour += [start, *route]
        fixed_tour += [start, *fixed]
        fixed_stops.append(len(fixed))
    end = depot + 1 + len(request.vehicles)
    partial_tours = dict.fromkeys([(*previous_tour, end), (*fixed_tour, end)])
    tours = [construct(problem, np.array(places, np.int64), state) for places in partial_tours]
    best = min(tours, key=lambda tour: (-int(np.sum(tour < depot)), simulate(problem, tour, state)))
    return best, np.array(fixed_stops, np.int64)


def _previous_route(vehicle: Vehicle, request: ScheduleRequest, index: dict[str, int]) -> list[int]:
    """List a robot's present goal, and then what the previous schedule still has for it."""
    depot, taken = len(index), {other.goal for other in request.vehicles}
    route = [index[vehicle.goal]] if vehicle.goal in index else []
    for trip in request.previous.trips.get(vehicle.name, ()):
        if trip.number > vehicle.trip_number:
            route.append(depot)
        route += [index[s.goal] for s in trip.stops if s.goal in index and s.goal not in taken]
    return route


def _improved(
    problem: TripProblem,
    state: Playback,
    tour: Array,
    fixed_stops: Array,
    effort: float,
    seed: int,
    cancel: threading.Event | None,
) -> Array:
    """Anneal the tour, and return the best that was seen."""
    goals = problem.goals
    moves = int(min(effort * TRIPS.stops_per_second / goals, TRIPS.most_moves_per_pair * goals**2))
    legs = [metres(problem, goal, near[-1]) for goal, near in enumerate(problem.near) if len(near)]
    scale = max(float(np.median(legs or [0])) / problem.speed.sum(), 1e-3)
    temperatures = scale * np.geomspace(TRIPS.first_temperature, TRIPS.last_temperature, moves)
    rounds = max(math.ceil(moves * goals / TRIPS.stops_per_round), 1)
    best, least = tour, simulate(problem, tour, state)
    seeds = np.random.default_rng(seed).integers(2**31, size=rounds).tolist()
    for part, round_seed in zip(np.array_split(temperatures, rounds), seeds):
        if cancel and cancel.is_set():
            break
        tour, found = anneal(problem, tour, fixed_stops, state, part, round_seed)
        if (cost := simulate(problem, found, state)) < least:
            best, least = found, cost
    return best


def _trips_of(
    tour: Array, state: Playback, goals: Sequence[Node], vehicles: Sequence[Vehicle]
) -> dict[str, list[Trip]]:
    """Read the trips off a tour that has just been simulated."""
    found = {}
    routes = np.split(tour, np.flatnonzero(tour > len(goals)))[1:]
    for vehicle, route in zip(vehicles, routes):
        start_times, stops = [vehicle.start_time], [list[Stop]()]
        for goal in route[route < len(goals)].tolist():
            if not math.isnan(state.reloaded_at[goal]):
                start_times.append(float(state.reloaded_at[goal]))
                stops.append([])
            stops[-1].append(Stop(goals[goal].id, float(state.drop_time[goal])))
        numbers = itertools.count(vehicle.trip_number)
        found[vehicle.name] = list(map(Trip, numbers, start_times, map(tuple, stops)))
    return found


def warm_up() -> None:
    """Compile the search, or load it from the cache."""
    plan = Plan(spec=Spec(), nodes=(Node(id="s1", x=1, y=1), Node(id="s2", x=3, y=1)))
    request = ScheduleRequest([Vehicle("robot", Magazine.of(1), 1.0)], (0.0, 0.0), "sight", 1, 1)
    plan_trips(Grid(np.zeros((4, 4), np.int8), 1.0), plan, request, effort=1e-6)
