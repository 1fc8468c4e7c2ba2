"""Build a first tour: follow given routes as far as they work, and add the other goals greedily."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.scheduling import simulation
from netsynth_ros.scheduling.problem import NOT_CARRIED, TripProblem, seconds
from netsynth_ros.scheduling.simulation import Playback

_NONE = -1
_RELOAD_SHARE = 0.25  # of a reload, charged to each node as if a trip had four; it is a rough guide


@kernel
def construct(problem: TripProblem, wanted: Array, state: Playback) -> Array:
    """Return a tour that can be carried out, with as many goals as possible.

    Args:
        problem: The problem.
        wanted: A tour to follow, which may lack goals and need not work.
        state: Scratch space.
    """
    depot, robots = problem.goals, len(problem.speed)
    simulation.restart(problem, state)
    is_free = np.ones(depot, np.bool_)  # neither set off for, nor on a route that is followed
    for index, place in enumerate(wanted[:-1]):
        if place > depot:
            state.cursor[place - depot - 1] = index + 1
        elif place < depot:
            is_free[place] = False
    visits = [(robot, depot + 1 + robot) for robot in range(robots)]
    now = 0.0
    while True:
        robot = simulation.next_robot(state)
        if robot < 0:  # all wait, so take a goal that is not released off its route
            blocked = [other for other in range(robots) if wanted[state.cursor[other]] < depot]
            if not blocked:
                break
            is_free[wanted[state.cursor[blocked[0]]]] = True
            state.cursor[blocked[0]] += 1
            simulation.wake_all(state, now)
            continue
        now = state.time[robot]
        if state.place[robot] < depot and not state.is_down[state.place[robot]]:
            simulation.finish_drop(problem, state, robot)
        index = state.cursor[robot]
        while wanted[index] == depot:
            index += 1
        is_following = wanted[index] < depot
        goal = wanted[index] if is_following else _best_goal(problem, state, robot, is_free)
        is_asked = is_following and index > state.cursor[robot]
        state.cursor[robot] = index
        if goal != _NONE and simulation.needs_reload(problem, state, robot, goal, is_asked):
            simulation.reload(problem, state, robot)
            visits.append((robot, depot))
        elif goal != _NONE and simulation.is_released(problem, state, goal):
            simulation.set_off(problem, state, robot, goal)
            visits.append((robot, goal))
            state.cursor[robot] += is_following
            is_free[goal] = False
        else:
            state.time[robot], state.is_waiting[robot] = math.inf, True
    tour = [place for robot in range(robots) for visitor, place in visits if visitor == robot]
    tour.append(depot + 1 + robots)
    return np.array(tour, np.int64)


@leaf
def _best_goal(problem: TripProblem, state: Playback, robot: int, is_free: Array) -> int:
    """Choose the released goal that sees most new floor for its time, or else the quickest."""
    best, best_rate, best_time = _NONE, 0.0, math.inf
    here, depot = state.place[robot], problem.goals
    for goal in range(problem.goals):
        compartment = problem.compartment[robot, goal]
        if not is_free[goal] or compartment == NOT_CARRIED:
            continue
        if state.aboard[robot, compartment]:
            time = seconds(problem, robot, here, goal)
        else:
            by_depot = seconds(problem, robot, here, depot) + seconds(problem, robot, depot, goal)
            time = by_depot + problem.reload_time
        gain = 0.0
        for item in range(problem.sight.starts[goal], problem.sight.starts[goal + 1]):
            patch = problem.sight.items[item]
            gain += problem.patch_share[patch] * (not state.is_seen[patch])
        # Each node also costs its share of a reload. The 1 s keeps the divisor above 0.
        rate = gain / (time + problem.drop_time + problem.reload_time * _RELOAD_SHARE + 1)
        is_better = rate > best_rate or (rate == best_rate and time < best_time)
        if is_better and simulation.is_released(problem, state, goal):
            best, best_rate, best_time = goal, rate, time
    return best
