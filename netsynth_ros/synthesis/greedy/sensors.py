"""Greedy steps on the map's own cells: add the sensors that are missing, drop those not needed."""

from __future__ import annotations

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.ground import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run
from netsynth_ros.synthesis.search import sweeps
from netsynth_ros.synthesis.search.chain import Chain
from netsynth_ros.synthesis.search.patch import Patch, cut_patch
from netsynth_ros.synthesis.search.state import COST

_SAMPLES_PER_RADIUS = 14
_WORTH_HALVING = 150  # sensors, by area; with fewer, the seam costs more than a second core gains
_SLICE = 0.04  # nominal seconds between looks at the clock


def fill(
    problem: Problem, goals: Layout, run: Run, zone: Window | None = None, linked: bool = False
) -> Layout:
    """The goals and new sensors, until coverage is met or no sensor that helps can be found.

    New sensors go inside `zone` if one is given. With `linked`, each links to the network so far.
    """
    site, present = problem.site, problem.fixed + goals
    coverage = measure_coverage(site, present)
    missing = coverage.short - problem.allowed_short
    if missing <= 0 or not site.standing.any():
        return goals
    patch = cut_patch(site, present, zone)
    allowed = max(patch.short_under(coverage.covered) - missing, 0)
    credit = 0.5 * credit_scale(problem) if allowed or site.spec.budget else 1.0
    if missing < problem.allowed_short / 2:
        credit = 0.05  # the last few sensors must finish cells, not make a start on them
    view = math.pi * patch.radius**2
    grow = functools.partial(_grow, run, credit, site.spec.connectivity if linked else 0)
    seeds = run.random.integers(2**31, size=3).tolist()
    stride = max(int(patch.radius / _SAMPLES_PER_RADIUS), 1)
    added, price = Layout.at(), min(view, coverage.short) / 0.72

    unlimited = problem.room() == math.inf and not site.spec.node_types
    large = missing * site.spec.k > _WORTH_HALVING * view and unlimited and not linked
    if large or stride > 1:
        parts = patch.halves() if large else [patch]
        shares = [allowed * part.floor.sum() / patch.floor.sum() for part in parts]
        rough = functools.partial(grow, added, stride, price)
        with ThreadPoolExecutor(len(parts)) as threads:
            chains = list(threads.map(rough, parts, shares, seeds))
        added = sum((chain.goals() for chain in chains), added)
        price = 2 * max(chain.schedule["price"] for chain in chains) * stride**2
    return goals + grow(added, 1, price, patch, allowed, seeds[-1]).goals()


def _grow(
    run: Run,
    credit: float,
    connectivity: int,
    goals: Layout,
    stride: int,
    price: float,
    patch: Patch,
    allowed: float,
    seed: int,
) -> Chain:
    chain = Chain(patch, goals, stride, connectivity, seed)
    chain.rules["allowed"] = allowed / stride**2
    chain.tune(price=price / stride**2, partial_credit=credit, birth_rate=2.0, walk_steps=12)
    while not sweeps.grow(chain.search, chain.progress["work"] + _SLICE):
        if run.past_overtime:
            run.note("time ran out before the greedy search had covered the floor")
            break
    return chain


def credit_scale(problem: Problem) -> float:
    """How far to trust partial coverage as a guide. Where much may stay short, it leads astray."""
    spec = problem.site.spec
    return 0.15 if spec.budget else min(max(0.05 / (1.001 - spec.coverage), 0.15), 1.0)


def prune(problem: Problem, goals: Layout) -> Layout:
    """The goals without those that the spec can spare, the least useful first."""
    return goals[needed(problem, goals)]


def needed(problem: Problem, goals: Layout, zone: Window | None = None) -> Array:
    """Which goals stay when all go that the spec can spare. They must lie in `zone`, if given."""
    site = problem.site
    spare = max(problem.allowed_short - measure_coverage(site, problem.fixed + goals).short, 0)
    stays = np.ones(len(goals), bool)
    # In the search every goal senses, so relays are first tried as nodes of no sight.
    for turn in (~goals.senses, goals.senses):
        if turn.any():
            patch = cut_patch(site, problem.fixed + goals[stays & ~turn], zone)
            chain = _chain_as_is(problem, patch, goals[turn])
            most_short = float(chain.totals["short"] + spare)
            sweeps.thin(chain.search, _least_useful_first(chain), most_short, len(goals))
            stays[turn] = chain.still_there(int(turn.sum()))
    return stays


def trim(problem: Problem, goals: Layout, most: int) -> Layout:
    """At most `most` of the goals, all sensing, unless the network cannot spare any more."""
    patch = cut_patch(problem.site, problem.fixed)
    chain = _chain_as_is(problem, patch, Layout.at(goals.xy, True, goals.kind, goals.yaw))
    excess = len(goals) - most
    while excess > 0:
        removed = sweeps.thin(chain.search, _least_useful_first(chain), math.inf, 1 + excess // 10)
        if not removed:
            break
        excess -= removed
    return chain.goals()


def assign_roles(problem: Problem, goals: Layout, zone: Window | None = None) -> Layout:
    """The goals, with those as relays whose sight no covered cell depends on."""
    sensors = replace(goals, senses=np.ones(len(goals), bool))
    chain = Chain(cut_patch(problem.site, problem.fixed, zone), sensors, 1, 0, 0)
    sweeps.thin(chain.search, _least_useful_first(chain), float(chain.totals["short"]), len(goals))
    blind = problem.site.per_kind("sensing_radius")[goals.kind] == 0
    return replace(goals, senses=chain.still_there(len(goals)) & ~blind)


def marginal_earning(problem: Problem, goals: Layout, zone: Window | None) -> float:
    """The cells per unit of cost that one of the less useful sensors covers."""
    chain = _chain_as_is(problem, cut_patch(problem.site, problem.fixed, zone), goals)
    earned = _earnings(chain)
    return float(np.quantile(earned[earned > 0], 0.15)) if earned.any() else 0.0


def _chain_as_is(problem: Problem, patch: Patch, goals: Layout) -> Chain:
    """A chain on every cell. The goals must be all sensors or all relays."""
    if len(goals) and not goals.senses.any():
        patch = patch.without_floor()
    chain = Chain(patch, goals, 1, problem.site.spec.connectivity, 0)
    chain.tune(partial_credit=0.1)
    return chain


def _least_useful_first(chain: Chain) -> Array:
    slots = chain.movable_slots()
    return slots[np.lexsort((-slots, _earnings(chain)))]


def _earnings(chain: Chain) -> Array:
    earned, slots = np.zeros(chain.search.network.slots["used"]), chain.movable_slots()
    sweeps.earnings(chain.search, earned)
    return earned[slots] / chain.patch.kinds[chain.goals().kind, COST]
