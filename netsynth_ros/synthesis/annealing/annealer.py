"""The state that annealing carries from round to round, and how a round is divided and merged."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.synthesis.annealing import parameters
from netsynth_ros.synthesis.annealing.parameters import COOLING, ROUND
from netsynth_ros.synthesis.annealing.rounds import PatchResult, PatchTask, run_tasks
from netsynth_ros.synthesis.annealing.tiles import Tile, split_tile
from netsynth_ros.synthesis.greedy import pruning, sensors
from netsynth_ros.synthesis.network import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.search.patch import Patch, cut_patch
from netsynth_ros.synthesis.search.state import COST

_TIE_BREAK = 1e-9  # cost per uncovered cell; only decides between layouts of equal cost


class Annealer:
    """A layout that is being annealed. Areas and prices are in cells.

    Attributes:
        problem: The site and the fixed nodes.
        site: The problem's site.
        run: The whole run of the annealing, of which each phase has a share.
        zone: The window of the grid in which goals may move, or None for anywhere.
        connectivity: What chains must keep: the spec's, or 0 if links can be left for afterwards.
        goals: The current goals. All are sensors until `result` assigns their roles.
        coverage: What they and the fixed nodes cover with no placement error.
        uncovered: The floor that they leave uncovered, allowing for the placement error.
        allowed_uncovered: The floor that may stay uncovered.
        target_floor: Mask of the floor that chains try to cover.
        max_goals: The most goals that the budget and the stock allow.
        fill_budget: Whether the objective is the most floor from `max_goals`, not the lowest cost.
        is_incomplete: Whether the first goals covered too little although more were allowed.
        price: The gain that a node of cost 1 must have.
        sampling_bias: How much more floor is uncovered than the last round's chains estimated.
        layers: Placement samples for each goal.
        weights: The adaptive weight of each cell of the site, once a round has used them.
    """

    def __init__(self, problem: Problem, goals: Layout, run: Run, zone: Window | None) -> None:
        self.problem = problem
        self.site = problem.site
        self.run = run
        self.zone = zone
        self.connectivity = self.site.spec.connectivity if _links_matter(problem, goals) else 0
        self._set_goals(goals, quick=False)
        self.allowed_uncovered: float = problem.allowed_uncovered
        self.target_floor = self.site.floor
        self.max_goals = problem.goal_allowance()
        covers_too_little = self.uncovered > self.allowed_uncovered
        self.fill_budget = covers_too_little and len(goals) >= self.max_goals
        self.is_incomplete = covers_too_little and not self.fill_budget
        self.price = max(pruning.marginal_gain(problem, self.goals, zone), 1.0)
        self.sampling_bias = 0.0
        self.layers = COOLING.initial_layers if self.site.placement_error else 1
        self.weights: Array | None = None

    @property
    def must_cover_all(self) -> bool:
        """Whether every cell of the target floor must be covered."""
        return not self.allowed_uncovered and not self.fill_budget

    @property
    def profile(self) -> parameters.Profile:
        """The tuning values for this class of problem."""
        if self.site.placement_error:
            return parameters.UNDER_ERROR
        # Weights chase every uncovered cell, so none may be optional or impossible to cover.
        if self.must_cover_all and not self.is_incomplete:
            return parameters.WEIGHTED
        return parameters.WITH_DOP if self.site.spec.max_dop else parameters.PLAIN

    def accept_current_coverage(self) -> None:
        """Lower the target to what is covered now, so that no nodes are spent on the rest."""
        if self.allowed_uncovered:
            self.allowed_uncovered = max(self.allowed_uncovered, self.uncovered)
        else:
            self.target_floor = self.coverage.covered
        self.is_incomplete = False

    def close_gaps(self) -> None:
        """Add, greedily, the sensors and relays that sampling and heat have left missing."""
        goals = self.goals[pruning.non_blocking(self.problem, self.goals)]
        if self.connectivity:
            goals = sensors.add_sensors(self.problem, goals, self.run, self.zone, linked=True)
        if not self.site.spec.budget:
            goals = sensors.add_sensors(self.problem, goals, self.run, self.zone)
        if self.connectivity:
            goals = relays.add_relays(self.problem, goals, self.run)
        self._set_goals(goals, quick=False)

    def result(self) -> Layout:
        """Return the goals connected, pruned and with their roles assigned."""
        goals = relays.add_relays(self.problem, self.goals, self.run)
        zone = self.zone if len(goals) == len(self.goals) else None  # new relays may lie outside
        goals = goals[pruning.needed_goals(self.problem, goals, zone)]
        return pruning.assign_roles(self.problem, goals, zone)

    def run_round(
        self,
        phase: Run,
        effort: float,
        *,
        stride: int,
        temperature: float,
        partial_credit: float,
        extra_uncovered_per_node: float = 0.0,
        keep_best: bool = False,
    ) -> None:
        """Anneal all tiles at one temperature, and take over the result.

        Args:
            phase: The share of the run that this round belongs to.
            effort: The wanted length of the round, in seconds or units of work.
            stride: The spacing of the sample cells, in cells.
            temperature: As a fraction of the price.
            partial_credit: The profile's value, which is still to be scaled for the spec.
            extra_uncovered_per_node: How far above the allowed uncovered floor the price aims.
            keep_best: Whether chains try only to beat their best layout, and end with that.
        """
        phase.progress("annealing")
        profile = self.profile
        weights = None
        if profile is parameters.WEIGHTED:
            if self.weights is None:
                self.weights = np.ones(self.site.free.shape, np.float32)
            weights = self.weights
            partial_credit = 1.0
        else:
            partial_credit *= sensors.credit_scale(self.problem)
        schedule = {
            **profile.move_settings,
            "temperature": temperature,
            "partial_credit": partial_credit,
            "beat_best": keep_best,
        }

        tiles = self._cut_tiles()
        patches = [self._patch_of(t, t.zone if len(tiles) > 1 else self.zone) for t in tiles]
        tiles_per_worker = math.ceil(len(tiles) / phase.workers)
        effort = min(
            max(effort, ROUND.min_effort), tiles_per_worker * ROUND.max_effort, phase.remaining
        )
        shares_price = len(tiles) > 1 and profile.shares_price and not keep_best
        tasks_by_tile = []
        for tile, patch, (uncovered, allowed) in zip(
            tiles, patches, self._divide_allowance(tiles, patches)
        ):
            extra_uncovered = extra_uncovered_per_node * len(tile.goals)
            task = PatchTask(
                patch=patch,
                goals=self.goals[tile.goals],
                weights=None if weights is None else weights[patch.window],
                stride=stride,
                layers=self.layers,
                connectivity=self.connectivity,
                price=self.price,
                uncovered=uncovered,
                allowed_uncovered=allowed,
                extra_uncovered=max(extra_uncovered, -ROUND.max_undershoot * allowed),
                schedule=schedule,
                fill_budget=self.fill_budget,
                keep_best=keep_best,
                seed=0,
                effort=effort / tiles_per_worker,
                repeatable=phase.repeatable,
                shares_price=shares_price and bool(allowed),
            )
            seeds = phase.random.integers(2**31, size=min(tile.workers, ROUND.max_chains)).tolist()
            tasks_by_tile.append([replace(task, seed=seed) for seed in seeds])

        results = iter(run_tasks([task for tasks in tasks_by_tile for task in tasks], self.run))
        phase.spend(effort)
        best = [_best_result(tasks[0], [next(results) for _ in tasks]) for tasks in tasks_by_tile]
        self._merge(tiles, patches, best)

    def _set_goals(self, goals: Layout, quick: bool) -> None:
        """Take over these goals and measure them; with `quick`, on fewer placement trials."""
        problem = self.problem
        self.goals = replace(goals, is_sensor=np.ones(len(goals), bool))
        self.coverage = measure_coverage(self.site, problem.fixed + self.goals)
        self.uncovered: float = self.coverage.uncovered_cells
        if self.site.placement_error:
            self.uncovered = problem.allowed_uncovered + problem.coverage_deficit(self.goals, quick)

    def _cut_tiles(self) -> list[Tile]:
        """Cut the zone into tiles, with bands between them that no sight or link spans."""
        site = self.site
        # A site with very many goals gets several tiles for each worker.
        tiles_per_worker = max(round(len(self.goals) / ROUND.goals_per_tile / self.run.workers), 1)
        zone = self.zone or site.drivable_window
        tiles = [Tile(zone, np.arange(len(self.goals)), self.run.workers * tiles_per_worker)]
        # Tiles could not share a budget or a stock.
        if not (site.spec.budget or any(t.stock is not None for t in site.types[1:])):
            comm_radius = site.per_type("comm_radius").max() if self.connectivity else 0.0
            sensing_radius = site.per_type("sensing_radius").max()
            influence = max(sensing_radius, comm_radius / 2, site.min_separation / 2)
            half_band = math.ceil(influence + site.placement_error) + 1
            min_goals = self.profile.min_goals_to_split
            tiles = split_tile(tiles[0], self.goals.xy, half_band, min_goals, self.run.random)
        if self.zone or tiles_per_worker > 1:  # no competing chains in a repair, or if all are busy
            return [tile._replace(workers=1) for tile in tiles]
        return tiles

    def _patch_of(self, tile: Tile, zone: Window | None) -> Patch:
        """Crop the patch in which the tile's goals move, while all other nodes are fixed."""
        patch = cut_patch(self.site, self.problem.fixed + self._goals_except(tile.goals), zone)
        patch = replace(patch, floor=patch.floor & self.target_floor[patch.window])
        if self.fill_budget:
            patch = replace(patch, max_goals=int(self.max_goals))
            patch.node_types[:, COST] = 1.0  # the limit is on the number of nodes, not their cost
        return patch

    def _goals_except(self, indices: Array) -> Layout:
        return self.goals[np.delete(np.arange(len(self.goals)), indices)]

    def _divide_allowance(
        self, tiles: list[Tile], patches: list[Patch]
    ) -> list[tuple[float, float]]:
        """Return for each tile its uncovered floor, and how much it may leave uncovered.

        Slack is divided by the tiles' numbers of goals. A deficit is divided by their uncovered
        floor, since floor can only be won back where it is uncovered.
        """
        covered = self.coverage.covered
        uncovered_without_error = np.count_nonzero(self.target_floor & ~covered)
        lost_to_error = self.uncovered - self.coverage.uncovered_cells
        slack = self.allowed_uncovered - uncovered_without_error - lost_to_error
        goal_counts = np.array([len(tile.goals) for tile in tiles])
        fractions = goal_counts / max(goal_counts.sum(), 1)
        uncovered = np.array([patch.count_uncovered(covered) for patch in patches])
        uncovered = uncovered + lost_to_error * fractions
        if slack < 0 and uncovered.sum():
            fractions = uncovered / uncovered.sum()
        return [
            (float(own), max(own + slack * fraction, 0) if self.allowed_uncovered else 0)
            for own, fraction in zip(uncovered, fractions)
        ]

    def _merge(self, tiles: list[Tile], patches: list[Patch], results: list[PatchResult]) -> None:
        """Take over each tile's goals and weights, and update the price and the sampling bias."""
        goals = self._goals_except(np.concatenate([tile.goals for tile in tiles]))
        for patch, result in zip(patches, results):
            goals += result.goals
            if self.weights is not None and result.weights is not None:
                np.copyto(self.weights[patch.window], result.weights, where=patch.floor)
        if not len(goals):
            goals = self.goals[:0] if len(self.problem.fixed) else self.goals
        # A sweep is faster when neighbours in the list are neighbours on the map.
        strips = goals.xy[:, 1] // (ROUND.sorting_strip * self.site.max_sensing_radius)
        self._set_goals(goals[np.lexsort((goals.xy[:, 0], strips))], quick=True)

        # The new price is the geometric mean of the tiles' prices, weighted by their goals.
        factors = [result.price / self.price for result in results]
        log_factors = np.log(np.clip(factors, 1 / ROUND.max_price_step, ROUND.max_price_step))
        self.price *= math.exp(np.average(log_factors, weights=[len(t.goals) + 1 for t in tiles]))

        # Nodes overfit the sample cells, so chains underestimate the uncovered floor.
        underestimate = sum(
            patch.count_uncovered(self.coverage.covered) - result.uncovered
            for patch, result in zip(patches, results)
            if result.uncovered < math.inf
        )
        self.sampling_bias = self.uncovered - self.coverage.uncovered_cells + underestimate


def _best_result(task: PatchTask, results: list[PatchResult]) -> PatchResult:
    """Choose among the results of chains that ran one task with different seeds."""

    def coverage_then_cost(result: PatchResult) -> tuple[float, float]:
        deficit = max(result.uncovered - task.allowed_uncovered, 0)
        return deficit, result.cost + _TIE_BREAK * result.uncovered

    if task.keep_best or task.fill_budget:
        return min(results, key=coverage_then_cost)
    cells_per_node = task.price if task.weights is None else ROUND.weighted_cells_per_node
    return min(results, key=lambda result: result.cost + result.uncovered / cells_per_node)


def _links_matter(problem: Problem, goals: Layout) -> bool:
    """Decide whether chains must keep the network connected, which slows them down.

    Two sensors that see a common point are within two sensing radii of each other. With radios of
    that range, a layout that covers nearly everything is almost always connected.
    """
    site = problem.site
    comm_radius = min(node_type.comm_radius for node_type in site.goal_types)
    has_long_links = (
        site.link_model.depends_only_on_distance and comm_radius >= 2 * site.max_sensing_radius
    )
    is_dense = not site.spec.budget and site.spec.coverage >= ROUND.self_connecting_coverage
    return not (has_long_links and is_dense and goals.is_sensor.all())
