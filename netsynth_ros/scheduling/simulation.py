"""Play a tour through, event by event, to find its times and its cost.

A robot sets off for a goal only once that goal is *released*: it links to a node that is already
down, and every goal that it would wall in is down too. The dispatcher applies the same rule, so no
drop depends on another robot's keeping time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from netsynth_ros.compiled import inlined_fast_math, leaf
from netsynth_ros.model.grid import Array
from netsynth_ros.scheduling.problem import NOT_CARRIED, TripProblem, seconds


class CostParameters(NamedTuple):
    """The shape of the cost, which is in seconds.

    Attributes:
        mean_end_share: The end counts as the last robot's time, blended with this share of the
            robots' mean. The mean rewards a shorter route that is not yet the longest.
        unseen_cap: Floor that is unseen beyond this share counts no more. Teams judge a search by
            when nearly all the floor is seen, and not by how early the first half is.
    """

    mean_end_share: float = 0.6
    unseen_cap: float = 0.3


COST = CostParameters()


class Playback(NamedTuple):
    """The state of a simulation. Allocate it once with `new_playback`, and use it many times.

    Attributes:
        time: For each robot, when it is next free to act; infinite if it waits or has finished.
        end_time: For each robot, the time of its latest drop.
        place: For each robot, where it is at its `time`.
        cursor: For each robot, the index in the tour of its next place.
        is_waiting: For each robot, whether its next goal is not yet released.
        aboard: For each robot, the nodes in each compartment.
        is_down: For each goal, whether its node has been dropped.
        is_seen: For each patch of floor, whether a dropped node sees it.
        last_link: For each goal, the neighbour that released it last time, which is tried first.
        drop_time: For each goal, when its node was dropped.
        reloaded_at: For each goal, when a reload just before it ended; NaN if there was none.
    """

    time: Array
    end_time: Array
    place: Array
    cursor: Array
    is_waiting: Array
    aboard: Array
    is_down: Array
    is_seen: Array
    last_link: Array
    drop_time: Array
    reloaded_at: Array


def new_playback(problem: TripProblem) -> Playback:
    """Allocate the state of a simulation of this problem."""
    robots, goals = len(problem.speed), problem.goals
    return Playback(
        time=np.zeros(robots),
        end_time=np.zeros(robots),
        place=np.zeros(robots, np.int64),
        cursor=np.zeros(robots, np.int64),
        is_waiting=np.zeros(robots, bool),
        aboard=np.zeros_like(problem.aboard),
        is_down=np.zeros(goals, bool),
        is_seen=np.zeros(len(problem.patch_share), bool),
        last_link=np.arange(goals, dtype=np.int64),
        drop_time=np.zeros(goals),
        reloaded_at=np.zeros(goals),
    )


@leaf
def simulate(problem: TripProblem, tour: Array, state: Playback) -> float:
    """Return the tour's cost, which is infinite if it cannot be carried out.

    A robot also reloads where the tour does not say so, if it lacks the node for its next goal.
    """
    depot = problem.goals
    restart(problem, state)
    for index in range(len(tour) - 1):
        if tour[index] > depot:
            state.cursor[tour[index] - depot - 1] = index + 1
    unseen, unseen_seconds, counted_until = problem.unseen_share, 0.0, 0.0
    while True:
        robot = next_robot(state)
        if robot < 0:
            break
        now = state.time[robot]
        if state.place[robot] < depot and not state.is_down[state.place[robot]]:
            unseen_seconds += min(unseen, COST.unseen_cap) * (now - counted_until)
            unseen, counted_until = unseen - finish_drop(problem, state, robot), now
        index = state.cursor[robot]
        while tour[index] == depot:
            index += 1
        goal = tour[index]
        if goal > depot:
            state.time[robot] = math.inf
        elif problem.compartment[robot, goal] == NOT_CARRIED:
            return math.inf
        elif needs_reload(problem, state, robot, goal, index > state.cursor[robot]):
            reload(problem, state, robot)
            state.cursor[robot] = index
        elif is_released(problem, state, goal):
            set_off(problem, state, robot, goal)
            state.cursor[robot] = index + 1
        else:
            state.time[robot], state.is_waiting[robot] = math.inf, True
    last = mean = 0.0
    for robot in range(len(state.time)):
        if state.is_waiting[robot]:
            return math.inf
        last = max(last, state.end_time[robot])
        mean += state.end_time[robot] / len(state.time)
    end = last + COST.mean_end_share * (mean - last)
    return end + problem.sight_weight * unseen_seconds / COST.unseen_cap


@inlined_fast_math
def restart(problem: TripProblem, state: Playback) -> None:
    """Put every robot at its start, with nothing dropped."""
    for robot in range(len(problem.speed)):
        state.time[robot] = state.end_time[robot] = problem.start_time[robot]
        state.place[robot], state.is_waiting[robot] = problem.goals + 1 + robot, False
        for compartment in range(problem.aboard.shape[1]):
            state.aboard[robot, compartment] = problem.aboard[robot, compartment]
    state.is_down[:] = False
    state.is_seen[:] = False


@inlined_fast_math
def next_robot(state: Playback) -> int:
    """Return the robot that acts next, or -1 if all wait or have finished."""
    first, earliest = -1, math.inf
    for robot in range(len(state.time)):
        if state.time[robot] < earliest:
            first, earliest = robot, state.time[robot]
    return first


@inlined_fast_math
def finish_drop(problem: TripProblem, state: Playback, robot: int) -> float:
    """Put down the node at the robot's place, and return the share of floor that it sees first."""
    goal = state.place[robot]
    state.is_down[goal] = True
    wake_all(state, state.time[robot])
    gain = 0.0
    for item in range(problem.sight.starts[goal], problem.sight.starts[goal + 1]):
        patch = problem.sight.items[item]
        gain += problem.patch_share[patch] * (not state.is_seen[patch])
        state.is_seen[patch] = True
    return gain


@inlined_fast_math
def wake_all(state: Playback, now: float) -> None:
    """Let the waiting robots look at their goals again."""
    for robot in range(len(state.time)):
        if state.is_waiting[robot]:
            state.time[robot], state.is_waiting[robot] = now, False


@inlined_fast_math
def needs_reload(
    problem: TripProblem, state: Playback, robot: int, goal: int, is_asked: bool
) -> bool:
    """Return whether the robot lacks the goal's node, or `is_asked` to reload and has room."""
    if is_asked:
        for compartment in range(problem.capacity.shape[1]):
            if state.aboard[robot, compartment] < problem.capacity[robot, compartment]:
                return True
    return bool(state.aboard[robot, problem.compartment[robot, goal]] == 0)


@inlined_fast_math
def reload(problem: TripProblem, state: Playback, robot: int) -> None:
    """Drive the robot to the depot, and fill its magazine."""
    way = seconds(problem, robot, state.place[robot], problem.goals)
    state.time[robot] += way + problem.reload_time
    state.place[robot] = problem.goals
    for compartment in range(problem.capacity.shape[1]):
        state.aboard[robot, compartment] = problem.capacity[robot, compartment]


@inlined_fast_math
def is_released(problem: TripProblem, state: Playback, goal: int) -> bool:
    """Return whether a robot may set off for the goal."""
    for item in range(problem.prerequisites.starts[goal], problem.prerequisites.starts[goal + 1]):
        if not state.is_down[problem.prerequisites.items[item]]:
            return False
    if problem.is_linked[goal] or state.is_down[state.last_link[goal]]:
        return True
    for item in range(problem.links.starts[goal], problem.links.starts[goal + 1]):
        if state.is_down[problem.links.items[item]]:
            state.last_link[goal] = problem.links.items[item]
            return True
    return False


@inlined_fast_math
def set_off(problem: TripProblem, state: Playback, robot: int, goal: int) -> None:
    """Send the robot to a goal. Its node is down when the robot next acts."""
    start, now = state.place[robot], state.time[robot]
    state.reloaded_at[goal] = now if start == problem.goals else math.nan
    end = now + seconds(problem, robot, start, goal) + problem.drop_time
    state.time[robot] = state.end_time[robot] = state.drop_time[goal] = end
    state.place[robot] = goal
    state.aboard[robot, problem.compartment[robot, goal]] -= 1
