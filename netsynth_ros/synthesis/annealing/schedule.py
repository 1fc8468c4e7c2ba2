"""Drive the search: cool on samples of the floor, then finish on every cell."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.synthesis.annealing import parameters
from netsynth_ros.synthesis.annealing.parameters import between
from netsynth_ros.synthesis.annealing.rounds import Outcome, Round, run_rounds
from netsynth_ros.synthesis.annealing.tiles import Tile, cut
from netsynth_ros.synthesis.greedy import pruning, relays, sensors
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.patch import Patch, cut_patch
from netsynth_ros.synthesis.search.state import COST

_SHORTEST_ROUND, _LONGEST_ROUND = 0.03, 1.0
_MOST_CHAINS = 8  # on one tile, of which the best goes on
_EARLY_SURPLUS = 0.4  # of the allowed short cells, which the heat leaves short besides
_MOST_DEFICIT = 0.6  # of the allowed short cells; an aim near 0 cannot be met at any price
_PRICE_STEP = 4.0  # the most by which one tile's round may raise or lower the price
_MISLEADING, _FINEST = 0.5, 2.0  # samples that hide this share of the allowance are made denser
_GOALS_PER_TILE = 400  # more than that no longer fit in the cache of views


def anneal(
    problem: Problem, goals: Layout, run: Run, zone: Window | None = None, begun: float = 0.0
) -> Layout:
    """A layout that is no worse than `goals`, with every node inside `zone` if one is given.

    The share `begun` of the cooling is left out, so that more of the goals' structure stays.
    """
    if not len(goals) or not run.left:
        return goals
    annealer = _Annealer(problem, goals, run, zone)
    if annealer.falls_short:
        # Greedy may have shut itself out of a pocket that a few shifts open.
        annealer.finish(run.share(0.15))
        goals = problem.better(goals, annealer.result())
        annealer = _Annealer(problem, goals, run, zone)
        annealer.settle_for_what_is_covered()
    annealer.cool(run.share(1 - annealer.recipe.finishing_share), begun)
    if annealer.passed is not None:
        goals = problem.better(goals, annealer.passed)
    annealer.complete()
    # Under an error no round can tell what will pass the trials, so those have had the last word.
    if not problem.site.error:
        annealer.finish(run)
    return problem.better(goals, annealer.result())


def stretch(problem: Problem, goals: Layout, run: Run, zone: Window | None) -> Layout:
    """As many goals, placed to cover as much floor as they can; never worse than `goals`."""
    annealer = _Annealer(problem, goals, run, zone)
    annealer.fills_stock, annealer.room, annealer.allowed = True, len(goals), 0
    annealer.finish(run)
    return problem.better(pruning.assign_roles(problem, annealer.goals, zone), goals)


class _Annealer:
    def __init__(self, problem: Problem, goals: Layout, run: Run, zone: Window | None) -> None:
        self.problem, self.run, self.zone = problem, run, zone
        site = self.site = problem.site
        self.radius = site.max_sensing_radius
        self.connectivity = site.spec.connectivity if _links_bind(problem, goals) else 0
        self._take(goals, quick=False)
        self.allowed: float = problem.allowed_uncovered
        self.wanted = site.floor
        room = problem.goal_allowance()
        self.fills_stock = self.short > self.allowed and len(goals) >= room
        self.falls_short = self.short > self.allowed and not self.fills_stock
        self.room, self.bias = room, 0.0
        self.price = max(pruning.marginal_earning(problem, self.goals, zone), 1.0)
        self.layers = 8 if site.error else 1
        self.weights: Array | None = None
        self.passed: Layout | None = None  # under an error, the fewest goals that stood the trials

    def _take(self, goals: Layout, quick: bool = True) -> None:
        """Go on from these goals. `short` allows for the placement error, and `coverage` not."""
        problem, self.goals = self.problem, replace(goals, is_sensor=np.ones(len(goals), bool))
        self.coverage = measure_coverage(self.site, problem.fixed + self.goals)
        self.short: float = self.coverage.short
        if self.site.error:
            self.short = problem.allowed_uncovered + problem.missing(self.goals, quick)

    @property
    def must_cover_all(self) -> bool:
        return not self.allowed and not self.fills_stock

    @property
    def recipe(self) -> parameters.Recipe:
        if self.site.error:
            return parameters.UNDER_ERROR
        if self.must_cover_all and not self.falls_short:
            return parameters.WEIGHTED  # weights chase every short cell, so none must be skippable
        return parameters.LOCATING if self.site.spec.max_dop else parameters.PLAIN

    def settle_for_what_is_covered(self) -> None:
        """Stop chasing the floor that could not be covered."""
        if self.allowed:
            self.allowed = max(self.allowed, self.short)
        else:
            self.wanted = self.coverage.covered
        self.falls_short = False

    def cool(self, run: Run, begun: float) -> None:
        """Rounds of falling heat on ever finer samples, each with its samples shifted anew."""
        recipe, total, fineness = self.recipe, run.left, 1.0
        # More tiles freeze more goals, which then need more rounds to have their turn.
        pairs_of_tiles = min(run.workers / 2, len(self.goals) / parameters.PLAIN.worth_halving)
        rounds = recipe.rounds * max(pairs_of_tiles, 1) ** 0.45
        while run.left > 0.01 * total:
            done = 1 - (1 - begun) * run.left / total
            heat, samples = (
                between(recipe.temperature, done),
                between(recipe.samples_per_radius, done) * fineness,
            )
            if self.site.error:
                self.layers = round(between(parameters.LAYERS, done))
            # Samples miss the odd cells that decide a plan when every cell counts.
            stride = 1 if self.must_cover_all else max(int(self.radius / samples), 1)
            if recipe is parameters.WEIGHTED:
                per_node = between(parameters.HOLES_PER_NODE, done)
            else:
                # Heat alone leaves each node this much short of its best. Aiming for the true
                # target at once would add nodes that cooling makes needless.
                per_node = 2 * heat * self.price * (1 - done) - done * self.bias / max(
                    len(self.goals), 1
                )
            credit = float(np.interp(done, (0, 1), recipe.partial_credit))
            self._round(
                run, total / rounds, stride, per_node, temperature=heat, partial_credit=credit
            )
            if not self.site.error and self.bias > _MISLEADING * self.allowed > 0:
                fineness = min(fineness * 1.5, _FINEST)
            if self.allowed and (self.site.error or begun):
                # Such rounds can have too few sweeps for the price to find its level.
                ratio = self.allowed * (1 + _EARLY_SURPLUS * (1 - done)) / max(self.short, 1)
                self.price *= math.sqrt(min(max(ratio, 0.6), 1.7))
            if self.site.error and done > 0.5 and self.short <= self.allowed:
                fewer = self.passed is None or len(self.goals) < len(self.passed)
                if fewer and self.problem.grade(self.goals).meets_spec:
                    self.passed = pruning.assign_roles(self.problem, self.goals, self.zone)

    def complete(self) -> None:
        """Close what the samples and the heat left open."""
        goals = self.goals[pruning.keeping_ways_open(self.problem, self.goals)]
        if self.connectivity:
            goals = sensors.fill(self.problem, goals, self.run, self.zone, linked=True)
        if not self.site.spec.budget:
            goals = sensors.fill(self.problem, goals, self.run, self.zone)
        if self.connectivity:
            goals = relays.join(self.problem, goals, self.run)
        self._take(goals, quick=False)

    def finish(self, run: Run) -> None:
        """Cold rounds on every cell, each of which ends on the best layout that it saw."""
        recipe, total = self.recipe, run.left
        stride = max(int(self.radius / recipe.samples_per_radius[1]), 1) if self.site.error else 1
        while run.left > 0.01 * total:
            self._round(
                run,
                total / 3,
                stride,
                0.0,
                keep_best=True,
                temperature=recipe.temperature[1],
                partial_credit=recipe.partial_credit[1],
            )

    def result(self) -> Layout:
        """The goals, joined, pruned and with their roles."""
        goals = relays.join(self.problem, self.goals, self.run)
        zone = self.zone if len(goals) == len(self.goals) else None
        goals = goals[pruning.needed(self.problem, goals, zone)]
        return pruning.assign_roles(self.problem, goals, zone)

    def _round(
        self,
        run: Run,
        effort: float,
        stride: int,
        surplus_per_node: float,
        keep_best: bool = False,
        **schedule: Any,
    ) -> None:
        run.progress("annealing")
        weighted = self.recipe is parameters.WEIGHTED
        if weighted and self.weights is None:
            self.weights = np.ones(self.site.free.shape, np.float32)
        credit = schedule["partial_credit"] * sensors.credit_scale(self.problem)
        schedule.update(
            self.recipe.moves, squeeze=keep_best, partial_credit=1 if weighted else credit
        )

        shares = self._shares()
        on_target = np.count_nonzero(self.wanted & ~self.coverage.covered)
        at_risk = self.short - self.coverage.short
        slack = self.allowed - on_target - at_risk
        moving = max(sum(len(tile.goals) for _, tile in shares), 1)
        turns = math.ceil(len(shares) / run.workers)
        effort = min(max(effort, _SHORTEST_ROUND), turns * _LONGEST_ROUND, run.left)
        parts = np.array([len(tile.goals) for _, tile in shares]) / moving
        shorts = [patch.short_under(self.coverage.covered) for patch, _ in shares] + at_risk * parts
        if slack < 0 and shorts.sum():  # floor can be won back only where it is short
            parts = shorts / shorts.sum()
        tasks, owners = [], []
        for owner, (patch, (_, mine, chains)) in enumerate(shares):
            own_short = float(shorts[owner])
            allowed = max(own_short + slack * parts[owner], 0) if self.allowed else 0
            weights = self.weights[patch.window] if weighted and self.weights is not None else None
            task = Round(
                patch,
                self.goals[mine],
                weights,
                stride,
                self.layers,
                self.connectivity,
                self.price,
                own_short,
                allowed,
                max(surplus_per_node * len(mine), -_MOST_DEFICIT * allowed),
                schedule,
                self.fills_stock,
                keep_best,
                0,
                effort / turns,
                run.repeatable,
                len(shares) > 1 and self.recipe.shares_price and bool(allowed) and not keep_best,
            )
            seeds = run.random.integers(2**31, size=min(chains, _MOST_CHAINS)).tolist()
            tasks += [replace(task, seed=seed) for seed in seeds]
            owners += [owner] * len(seeds)
        ended = zip(owners, tasks, run_rounds(tasks, self.run))
        run.spend(effort)
        rivals = (list(group) for _, group in itertools.groupby(ended, key=lambda end: end[0]))
        self._merge(shares, [min(ends, key=lambda end: self._rank(*end[1:]))[2] for ends in rivals])

    def _rank(self, task: Round, outcome: Outcome) -> tuple[float, float]:
        """Lower is better, between two chains on the same patch."""
        if task.keep_best or self.fills_stock:
            return max(outcome.short - task.allowed, 0), outcome.cost + 1e-9 * outcome.short
        cells_per_node = 4 if task.weights is not None else self.price
        return 0.0, outcome.cost + outcome.short / cells_per_node

    def _merge(self, shares: list[tuple[Patch, Tile]], outcomes: list[Outcome]) -> None:
        goals = self._without(np.concatenate([tile.goals for _, tile in shares]))
        for (patch, _), outcome in zip(shares, outcomes):
            goals += outcome.goals
            if self.weights is not None and outcome.weights is not None:
                np.copyto(self.weights[patch.window], outcome.weights, where=patch.floor)
        if not len(goals):
            goals = self.goals[:0] if len(self.problem.fixed) else self.goals
        # Neighbours in the list are neighbours on the map, which keeps a sweep in the cache.
        self._take(goals[np.lexsort((goals.xy[:, 0], goals.xy[:, 1] // (4 * self.radius)))])
        steps = np.clip([o.price / self.price for o in outcomes], 1 / _PRICE_STEP, _PRICE_STEP)
        self.price *= math.exp(np.average(np.log(steps), 0, [len(t.goals) + 1 for _, t in shares]))
        # Nodes learn to cover the very cells that are sampled; this is by how much.
        self.bias = (
            self.short
            - self.coverage.short
            + sum(
                patch.short_under(self.coverage.covered) - outcome.short
                for (patch, _), outcome in zip(shares, outcomes)
                if outcome.short < math.inf
            )
        )

    def _without(self, indices: Array) -> Layout:
        return self.goals[np.delete(np.arange(len(self.goals)), indices)]

    def _shares(self) -> list[tuple[Patch, Tile]]:
        """Patches that cannot affect each other, each with the goals that move in it."""
        shares = []
        for tile in (tiles := self._tiles()):
            zone = tile.zone if len(tiles) > 1 else self.zone
            patch = cut_patch(self.site, self.problem.fixed + self._without(tile.goals), zone)
            patch = replace(patch, floor=patch.floor & self.wanted[patch.window])
            if self.fills_stock:
                patch = replace(patch, most_nodes=int(self.room))
                patch.kinds[:, COST] = 1.0
            shares.append((patch, tile))
        return shares

    def _tiles(self) -> list[Tile]:
        """No sight or link spans the band between two. A budget or a stock cannot be shared out."""
        site, workers = self.site, self.run.workers
        workers *= max(round(len(self.goals) / _GOALS_PER_TILE / workers), 1)
        tiles = [Tile(self.zone or site.drivable_window, np.arange(len(self.goals)), workers)]
        if not (site.spec.budget or any(kind.stock is not None for kind in site.types[1:])):
            reach = site.per_type("comm_radius").max() if self.connectivity else 0.0
            sight = site.per_type("sensing_radius").max()
            half_band = math.ceil(max(sight, reach / 2, site.min_separation / 2) + site.error) + 1
            fewest = self.recipe.worth_halving
            tiles = cut(tiles[0], self.goals.xy, half_band, fewest, self.run.random)
        if self.zone or workers > self.run.workers:
            return [tile._replace(workers=1) for tile in tiles]
        return tiles


def _links_bind(problem: Problem, goals: Layout) -> bool:
    """Whether the search must watch links. Radios that span two views join a cover for free."""
    site = problem.site
    reach = min(kind.comm_radius for kind in site.goal_types)
    far_reaching = site.link_model.is_plain and reach >= 2 * site.max_sensing_radius
    plain = not site.spec.budget and site.spec.coverage >= 0.9 and goals.is_sensor.all()
    return not (far_reaching and plain)
