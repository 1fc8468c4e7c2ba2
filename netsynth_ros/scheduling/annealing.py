"""Improve a tour by simulated annealing.

The moves are those of vehicle routing: relocate, swap, SWAP*, 2-opt and 2-opt*. Others reorder
whole trips, which changes no distance but decides what is seen first. Each candidate is simulated
in full, since a change to one route can make another robot wait.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.scheduling.problem import TripProblem, seconds
from netsynth_ros.scheduling.simulation import Playback, simulate

SWAP, SWAP_STAR, RELOCATE, REVERSE, SWAP_TAILS, SWAP_TRIPS, MOVE_TRIP, HAND_OVER, RELOAD = range(9)

# A move is drawn from this table, so each is as likely as it is frequent here.
_MOVES = np.repeat(np.arange(9), (6, 8, 6, 3, 2, 2, 1, 1, 1))
_LONGEST_SEGMENT = 3
_NO_MOVE = 0  # as the length of a candidate


class _Tours(NamedTuple):
    """The current tour with its indices, and room for a candidate.

    Attributes:
        current: The current tour. Entries after its end mean nothing.
        candidate: A changed copy.
        index_of: Where each goal and each start is in the current tour; -1 for a goal that is not.
        is_fixed: For each index of the current tour, whether its stop must stay as it is.
    """

    current: Array
    candidate: Array
    index_of: Array
    is_fixed: Array


@kernel
def anneal(
    problem: TripProblem,
    tour: Array,
    fixed_stops: Array,
    state: Playback,
    temperatures: Array,
    seed: int,
) -> tuple[Array, Array]:
    """Try one move at each temperature, and return the last tour and the best.

    Args:
        problem: The problem.
        tour: A tour that can be carried out.
        fixed_stops: For each robot, how many of the first goals on its route must stay there.
        state: Scratch space.
        temperatures: In seconds of cost.
        seed: For the random numbers.
    """
    np.random.seed(seed)
    places = problem.goals + len(problem.speed) + 2
    room = 2 * places + 1  # a reload before every goal, and one more in a candidate
    tours = _Tours(
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.full(places, -1, np.int64),
        np.zeros(room, np.bool_),
    )
    cost = best_cost = simulate(problem, tour, state)
    length = _adopt(problem, tour, state, fixed_stops, tours)
    best = tours.current[:length].copy()
    for temperature in temperatures:
        new_length = _propose(problem, tours, length)
        if new_length == _NO_MOVE:
            continue
        candidate = tours.candidate[:new_length]
        new_cost = simulate(problem, candidate, state)
        if new_cost < cost - temperature * math.log(1 - np.random.random()):
            cost, length = new_cost, _adopt(problem, candidate, state, fixed_stops, tours)
            if cost < best_cost:
                best_cost, best = cost, tours.current[:length].copy()
    return tours.current[:length].copy(), best


@leaf
def _adopt(
    problem: TripProblem, tour: Array, state: Playback, fixed_stops: Array, tours: _Tours
) -> int:
    """Make the simulated tour the current one, with just the reloads that took place."""
    depot, length, to_fix = problem.goals, 0, 0
    for place in tour:
        if place == depot:
            continue
        if place < depot and not math.isnan(state.reloaded_at[place]):
            tours.current[length], tours.is_fixed[length] = depot, to_fix > 0
            length += 1
        tours.current[length], tours.is_fixed[length] = place, place < depot and to_fix > 0
        tours.index_of[place] = length
        length += 1
        robot = place - depot - 1
        to_fix = fixed_stops[robot] if 0 <= robot < len(fixed_stops) else to_fix - 1
    return length


@leaf
def _propose(problem: TripProblem, tours: _Tours, length: int) -> int:
    """Write a random neighbour of the current tour into `candidate`, and return its length."""
    tour, depot, move = tours.current, problem.goals, _MOVES[_below(len(_MOVES))]
    goal = _below(depot)
    is_near = problem.near.shape[1] > 0 and move not in (SWAP_TRIPS, MOVE_TRIP)
    other = problem.near[goal, _below(problem.near.shape[1])] if is_near else _below(depot)
    a, b = tours.index_of[goal], tours.index_of[other]
    if a < 0 or b < 0:
        return _NO_MOVE
    (a_first, a_stop), (b_first, b_stop) = _trip_at(tours, a, depot), _trip_at(tours, b, depot)
    size = min(1 + _below(_LONGEST_SEGMENT), a_stop - a)
    if move == SWAP:
        start = b + _below(3) - 1
        return _exchange(tours, length, depot, a, a + size, start, start + size)
    if move == SWAP_STAR:
        b = b_first + _below(b_stop - b_first)
        if a_first == b_first or not _exchange(tours, length, depot, a, a + 1, b, b + 1):
            return _NO_MOVE
        _reinsert_cheapest(problem, tours.candidate, a, a_first, a_stop)
        _reinsert_cheapest(problem, tours.candidate, b, b_first, b_stop)
        return length
    if move == RELOCATE:
        gap = b + _below(2)
        return _exchange(tours, length, depot, a, a + size, gap, gap)
    if move == REVERSE:
        first, stop = (min(a, b) + _below(2), max(a, b) + 1) if _below(4) else (a_first, a_stop)
        return _reverse(tours, length, depot, first, stop)
    if move == SWAP_TAILS:
        return _exchange(tours, length, depot, a, a_stop, b + 1, b_stop)
    if move == SWAP_TRIPS:
        return _exchange(tours, length, depot, a_first, a_stop, b_first, b_stop)
    if move == MOVE_TRIP:
        start = a_first - (tour[a_first - 1] == depot)
        return _exchange(tours, length, depot, start, a_stop, b_stop, b_stop)
    if move == HAND_OVER:  # to the end of any robot's route, even an empty one
        gap = tours.index_of[depot + 2 + _below(len(problem.speed))]
        return _exchange(tours, length, depot, a, a + size, gap, gap)
    return _toggle_reload(tours, length, depot, a)


@leaf
def _below(count: int) -> int:
    return int(np.random.random() * count)


@leaf
def _trip_at(tours: _Tours, index: int, depot: int) -> tuple[int, int]:
    """Return the first index and the stop index of the trip round a goal, less its fixed stops."""
    first, stop = index, index + 1
    while tours.current[first - 1] < depot and not tours.is_fixed[first - 1]:
        first -= 1
    while tours.current[stop] < depot:
        stop += 1
    return first, stop


@leaf
def _may_change(tours: _Tours, length: int, depot: int, first: int, stop: int) -> bool:
    """Return whether a segment, which may be empty, lies in the free part of one route."""
    if first < 1 or stop >= length or tours.is_fixed[first]:
        return False
    for index in range(first, stop):  # noqa: SIM110, as numba compiles no generator
        if tours.current[index] > depot:
            return False
    return True


@leaf
def _exchange(
    tours: _Tours, length: int, depot: int, a: int, a_stop: int, b: int, b_stop: int
) -> int:
    """Exchange two segments, of which one may be empty. Each may be reversed, at random."""
    if a > b or (a == b and a_stop > b_stop):
        a, a_stop, b, b_stop = b, b_stop, a, a_stop
    is_free = _may_change(tours, length, depot, a, a_stop)
    if a_stop > b or not is_free or not _may_change(tours, length, depot, b, b_stop):
        return _NO_MOVE
    end = _copy(tours, 0, 0, a, False)
    end = _copy(tours, end, b, b_stop, _below(3) == 0)
    end = _copy(tours, end, a_stop, b, False)
    end = _copy(tours, end, a, a_stop, _below(3) == 0)
    return _copy(tours, end, b_stop, length, False)


@leaf
def _reverse(tours: _Tours, length: int, depot: int, first: int, stop: int) -> int:
    if stop - first < 2 or not _may_change(tours, length, depot, first, stop):
        return _NO_MOVE
    _copy(tours, 0, 0, length, False)
    _copy(tours, first, first, stop, True)
    return length


@leaf
def _toggle_reload(tours: _Tours, length: int, depot: int, index: int) -> int:
    """Remove the reload before a goal, or put one there."""
    if tours.is_fixed[index]:
        return _NO_MOVE
    _copy(tours, 0, 0, index, False)
    if tours.current[index - 1] == depot:
        return _copy(tours, index - 1, index, length, False)
    tours.candidate[index] = depot
    return _copy(tours, index + 1, index, length, False)


@leaf
def _copy(tours: _Tours, to: int, first: int, stop: int, backwards: bool) -> int:
    """Copy a segment of the current tour into the candidate, and return the index after it."""
    for step in range(stop - first):
        tours.candidate[to + step] = tours.current[stop - 1 - step if backwards else first + step]
    return to + stop - first


@leaf
def _reinsert_cheapest(
    problem: TripProblem, tour: Array, index: int, first: int, stop: int
) -> None:
    """Move the goal at `index` to where it lengthens the trip from `first` to `stop` least."""
    goal = tour[index]
    for later in range(index, stop - 1):
        tour[later] = tour[later + 1]
    best, least = first, math.inf
    for gap in range(first, stop):
        before, after = tour[gap - 1], tour[gap if gap < stop - 1 else stop]
        added = seconds(problem, 0, before, goal)  # any robot's speed will do to compare by
        if after <= problem.goals:  # the last trip does not return
            added += seconds(problem, 0, goal, after) - seconds(problem, 0, before, after)
        if added < least:
            best, least = gap, added
    for later in range(stop - 1, best, -1):
        tour[later] = tour[later - 1]
    tour[best] = goal
