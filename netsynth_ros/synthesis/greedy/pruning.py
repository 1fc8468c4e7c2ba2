"""Drop the goals that are not needed or are in the way, and tell sensors from relays."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site import passage
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch, cut_patch

_SAMPLES_PER_RADIUS, _LAYERS = 30, 12  # under a placement error


def prune(problem: Problem, goals: Layout) -> Layout:
    """The goals without those that the spec can spare, the least useful first."""
    return goals[needed(problem, goals)]


def needed(problem: Problem, goals: Layout, zone: Window | None = None) -> Array:
    """Which goals stay when all go that the spec can spare. They must lie in `zone`, if given."""
    spare = max(-problem.missing(goals), 0)
    if not problem.site.error:
        return _thinned(problem, goals, zone, spare)
    # Sampled landings only estimate what a goal is worth, so the trials have the last word.
    for share in (1.0, 0.5):
        stays = _thinned(problem, goals, zone, share * spare)
        if stays.all() or problem.grade(goals[stays]) <= problem.grade(goals):
            return stays
    return np.ones(len(goals), bool)


def _thinned(problem: Problem, goals: Layout, zone: Window | None, spare: float) -> Array:
    stays = np.ones(len(goals), bool)
    # In the search every goal senses, so relays are first tried as nodes of no sight.
    for turn in (~goals.is_sensor, goals.is_sensor):
        if turn.any():
            patch = cut_patch(problem.site, problem.fixed + goals[stays & ~turn], zone)
            chain = _chain_as_is(problem, patch, goals[turn])
            most_short = float(chain.totals["short"] + spare / chain.area)
            chain.thin(most_short, len(goals))
            stays[turn] = chain.still_there(int(turn.sum()))
    return stays


def covering(problem: Problem, goals: Layout) -> Array:
    """Which goals the coverage needs, if links are no object."""
    chain, stays = (
        _chain(cut_patch(problem.site, problem.fixed), goals[goals.is_sensor], 0),
        goals.is_sensor.copy(),
    )
    chain.thin((chain.short - min(problem.missing(goals), 0)) / chain.area, len(goals))
    stays[goals.is_sensor] = chain.still_there(int(goals.is_sensor.sum()))
    return stays


def trim(problem: Problem, goals: Layout, most: int) -> Layout:
    """At most `most` of the goals, all sensing, unless the network cannot spare any more."""
    patch = cut_patch(problem.site, problem.fixed)
    chain = _chain_as_is(problem, patch, Layout.at(goals.xy, True, goals.type_index, goals.yaw))
    excess = len(goals) - most
    while excess > 0:
        removed = chain.thin(math.inf, 1 + excess // 10)
        if not removed:
            break
        excess -= removed
    return chain.goals()


def most_useful(problem: Problem, sensors: Layout, but: int) -> Array:
    """Which sensors stay when up to `but` go that the network can spare, the least useful first."""
    chain = _chain_as_is(problem, cut_patch(problem.site, problem.fixed), sensors)
    chain.thin(math.inf, but)
    return chain.still_there(len(sensors))


def assign_roles(problem: Problem, goals: Layout, zone: Window | None = None) -> Layout:
    """The goals, with those as relays whose sight no covered cell depends on."""
    sensors = replace(goals, is_sensor=np.ones(len(goals), bool))
    chain = _chain(cut_patch(problem.site, problem.fixed, zone), sensors, 0)
    chain.thin(float(chain.totals["short"]), len(goals))
    blind = problem.site.per_type("sensing_radius")[goals.type_index] == 0
    roles = replace(goals, is_sensor=chain.still_there(len(goals)) & ~blind)
    is_estimate = problem.site.error and not (roles.is_sensor | blind).all()
    return problem.better(roles, replace(goals, is_sensor=~blind)) if is_estimate else roles


def marginal_earning(problem: Problem, goals: Layout, zone: Window | None) -> float:
    """The cells per unit of cost that one of the less useful sensors covers."""
    chain = _chain_as_is(problem, cut_patch(problem.site, problem.fixed, zone), goals)
    earned = chain.earnings()
    return float(np.quantile(earned[earned > 0], 0.15)) * chain.area if earned.any() else 0.0


def _chain_as_is(problem: Problem, patch: Patch, goals: Layout) -> Chain:
    """The goals must be all sensors or all relays."""
    if len(goals) and not goals.is_sensor.any():
        patch = patch.without_floor()
    chain = _chain(patch, goals, problem.site.spec.connectivity)
    chain.tune(partial_credit=0.1)
    return chain


def _chain(patch: Patch, goals: Layout, connectivity: int) -> Chain:
    """On every cell or, under a placement error, on many samples and landings."""
    if not patch.error:
        return Chain(patch, goals, 1, connectivity, 0)
    stride = max(int(patch.radius / _SAMPLES_PER_RADIUS), 1)
    return Chain(patch, goals, stride, connectivity, 0, _LAYERS)


def keeping_ways_open(problem: Problem, goals: Layout) -> Array:
    """Which goals stay when they go one by one until none is in the way, the later ones first."""
    stays = np.ones(len(goals), bool)
    while len(blocking := np.flatnonzero(stays)[problem.in_the_way(goals[stays]) > 0]):
        # One that only stands inside what is shut off opens nothing by going.
        xy, site = goals.xy[blocking], problem.site
        everything = np.vstack([site.lost_xy, (problem.fixed + goals[stays]).xy])
        labels, _, is_main = passage.pieces_left(site, everything, site.inflation_radius)
        at_the_door = passage.bordering(site, xy, is_main[labels], site.inflation_radius) > 0
        stays[(blocking[at_the_door] if at_the_door.any() else blocking)[-1]] = False
    return stays
