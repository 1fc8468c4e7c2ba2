"""Reduce the number of goals by large neighbourhood search, with SMC as the move.

The least useful goal is removed, which uncovers some floor. Small groups of neighbouring goals are
then repositioned to cover as many cells as they can, until the spec is met again. Asking directly
for one node fewer on the same cells would nearly always be unsatisfiable, whereas maximum coverage
always has a solution, and its small gains add up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.greedy import pruning
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.sampled_coverage import SampledCoverage
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, result_layout


@dataclass(frozen=True)
class GoalReductionParameters:
    """Tuning of the search."""

    group_sizes: tuple[int, ...] = (1, 1, 1, 2, 2, 3)  # A group's size is drawn from these.
    # Distances are multiplied by a random factor from 1 to this, so that the groups vary.
    max_distance_factor: float = 2
    # The farthest that a goal can be from its group's seed after that, in sensing radii.
    group_radius: float = 3.0
    crop_margin: float = 1.2  # From a group to the edge of its query's crop, in sensing radii.
    seconds_per_goal: float = 0.025  # The time of a query, for each goal of its group.
    # The search stops after this many attempts for each goal with no saving. A plan with fewer
    # goals than this gets as many attempts for each as it has goals.
    patience: int = 40
    # Seeds are drawn by their promise. Each try multiplies a goal's by the first value. A removal
    # nearby restores it to 1, and a gain of one squared sensing radius to the second.
    promise_decay: float = 0.5
    promise_per_gain: float = 50
    # Queries are sent in bundles, of one for every so many goals, up to a limit.
    goals_per_bundled_query: int = 60
    max_bundle: int = 4
    layers: int = 20  # Samples of the placement error. With few, the search fits itself to them.
    goals_per_removal: int = 150  # One more goal is removed at a time for every so many.
    # Under a placement error, the verifier's trials are run again after this many attempts for
    # each node, which takes about a sixth of the time. Each run takes the nominal seconds below.
    attempts_between_trials: float = 0.7
    trial_work_per_node: float = 0.0015


PARAMETERS = GoalReductionParameters()


def reduce_goals(problem: Problem, goals: Layout, run: Run, lower_bound: float = 1) -> Layout:
    """Return fewer goals that meet the spec, or else the given ones.

    Args:
        problem: The site and the nodes that stay.
        goals: The goals to start from. If they do not meet the spec, they are returned at once.
        run: The time or work that is available.
        lower_bound: The search stops when it is down to this many goals.
    """
    if len(goals) <= lower_bound or not run.remaining or not problem.grade(goals).meets_spec:
        return goals
    closing = PARAMETERS.trial_work_per_node * (len(problem.fixed) + len(goals))
    if problem.site.placement_error:
        run = run.share(1.0, run.remaining - min(2 * closing, run.remaining / 4))
    attempts = len(goals) * min(len(goals), PARAMETERS.patience)
    bundle = min(1 + len(goals) // PARAMETERS.goals_per_bundled_query, PARAMETERS.max_bundle)
    with QueryBatch(run, attempts * PARAMETERS.seconds_per_goal, bundle) as batch:
        search = _NeighbourhoodSearch(problem, goals, run)
        while batch.has_capacity or batch.pending_tags:
            if search.coverage.deficit <= 0:
                search.record_and_remove()
                run.progress(f"smc improvement, {search.fewest} goals")
            size = search.fewest
            if size <= lower_bound or search.attempts > size * min(size, PARAMETERS.patience):
                break
            if search.coverage.deficit <= 0 and run.remaining:
                continue
            search.submit_groups(batch)
            if batch.pending_tags and (finished := batch.next_result()) is not None:
                (group, crop), result = finished
                search.apply_if_no_worse(group, result_layout(result, crop))
            elif batch.pending_tags:
                break  # Time ran out while queries were running.
    return problem.better(pruning.assign_roles(problem, search.finish()), goals)


class _NeighbourhoodSearch:
    """The state of the search. It treats every goal as a sensor; roles are assigned afterwards.

    Attributes:
        coverage: The estimate of the coverage that the current goals give.
        attempts: How many groups have been tried since the last saving.
    """

    def __init__(self, problem: Problem, goals: Layout, run: Run) -> None:
        self.attempts = 0
        self._problem = problem
        self._site = problem.site
        self._random = run.random
        self._best = replace(goals, is_sensor=np.ones(len(goals), bool))  # known to meet the spec
        self._candidates: list[Layout] = []  # smaller ones that meet it by the estimate
        self._attempts_since_trials = 0.0
        self._layout = WorkingLayout(problem, self._best)
        self._promise = np.ones(len(self._layout.nodes))  # each node's weight as a seed
        self.coverage = SampledCoverage(self._layout, PARAMETERS.layers)
        self.coverage.calibrate(problem.coverage_deficit(self._best))

    @property
    def fewest(self) -> int:
        """The fewest goals that have met the spec, if only by the estimate."""
        return len((self._candidates or [self._best])[-1])

    def record_and_remove(self) -> None:
        """Record the current goals, which meet the spec by the estimate, and remove one."""
        goals = self._layout.goals()
        if len(goals) < self.fewest:
            self._candidates.append(goals)
            self.attempts = 0
        between = PARAMETERS.attempts_between_trials * len(self._layout)
        is_due = not self._site.placement_error or self._attempts_since_trials >= between
        if self._candidates and is_due and not self._verify_newest():
            return
        layout = self._layout
        removals = 1 + len(goals) // PARAMETERS.goals_per_removal
        stays = pruning.most_useful_sensors(self._problem, goals, removals)
        layout.is_present[layout.goal_indices()] = stays
        self._stir(goals.xy[~stays], 1.0)
        self.coverage.update()
        if stays.all():
            # The network needs every goal. Trying again is pointless until the layout has changed.
            self.coverage.calibrate(1.0)

    def _stir(self, xy: Array, promise: float) -> None:
        """Make the goals near these changed places likelier to be tried."""
        layout = self._layout
        for point in xy:
            near = layout.nodes_near(self._site.window(point, 0), layout.sensing_radius)
            self._promise[near] = np.maximum(self._promise[near], promise)

    def _verify_newest(self) -> bool:
        """Test the current goals exactly, and correct the estimate. Return whether they pass."""
        goals = self._candidates.pop()
        self._attempts_since_trials = 0
        deficit = self._problem.coverage_deficit(goals)
        self.coverage.calibrate(deficit)
        if deficit <= 0:
            self._best, self._candidates = goals, []
        else:  # The estimate has drifted, so test again as soon as it is met.
            self._attempts_since_trials = math.inf
        return deficit <= 0

    def finish(self) -> Layout:
        """Return the fewest goals that meet the spec."""
        if self.coverage.deficit <= 0 and len(self._layout.goals()) < self.fewest:
            self._candidates.append(self._layout.goals())
        # The estimate may have drifted, so go back ever further until a layout passes the trials.
        back = 1
        while back <= len(self._candidates):
            if self._problem.grade(self._candidates[-back]).meets_spec:
                return self._candidates[-back]
            back *= 2
        return self._best

    def submit_groups(self, batch: QueryBatch) -> None:
        """Give each idle worker a query about a random group that shares no goal with another."""
        layout = self._layout
        for _ in range(batch.run.workers * PARAMETERS.max_bundle):
            is_free = layout.is_present.copy()
            is_free[: len(self._problem.fixed)] = False
            for busy, _ in batch.pending_tags:
                is_free[busy] = False
            if not batch.has_capacity or not is_free.any():
                if not batch.pending_tags:
                    self.attempts += 1  # With nothing to try or wait for, the search must end.
                return
            group = self._random_group(np.flatnonzero(is_free))
            margin = PARAMETERS.crop_margin * layout.sensing_radius + 1
            crop = self.coverage.window(layout.nodes.xy[group], margin)
            need = self.coverage.residual_need(crop, without=group.tolist())
            supplied = self.coverage.seen_from(crop, layout.nodes.xy[group])
            # Keep the holes that the group could fill and has a part in. The rest are for others.
            holes = ndimage.label((need > 0) & (need <= len(group)))[0]
            need *= np.isin(holes, np.unique(holes[supplied & (holes > 0)]))
            self._promise[group] *= PARAMETERS.promise_decay
            self.attempts += 1
            self._attempts_since_trials += 1
            if need.any():
                query = layout.make_query(
                    crop,
                    need=need,
                    stride=self.coverage.stride,
                    without=group,
                    max_nodes=len(group),
                    allowed_uncovered=1,  # Any allowance makes the solver start with no witnesses.
                    maximise_coverage=True,
                )
                batch.submit_query((group, crop), query, PARAMETERS.seconds_per_goal * len(group))

    def _random_group(self, goals: Array) -> Array:
        """Choose one of these goals as a seed, and return it with a few of its neighbours."""
        layout, weights = self._layout, self._promise[goals] + 1e-12  # They may decay to 0.
        seed = layout.nodes.xy[self._random.choice(goals, p=weights / weights.sum())]
        max_distance = PARAMETERS.group_radius * layout.sensing_radius
        goals = goals[cdist([seed], layout.nodes.xy.take(goals, axis=0))[0] < max_distance]
        distances = np.hypot(*(layout.nodes.xy[goals] - seed).T)
        distances *= self._random.uniform(1, PARAMETERS.max_distance_factor, len(goals))
        nearest = np.argsort(distances)[: self._random.choice(PARAMETERS.group_sizes)]
        return goals[nearest[distances[nearest] < max_distance]]

    def apply_if_no_worse(self, group: Array, new: Layout) -> None:
        """Replace the group by the new goals, if they cover no fewer cells and break no rule.

        The gain is measured afresh, because other results may have changed the surroundings.
        """
        layout = self._layout
        if not len(new) or not layout.is_present[group].all():
            return
        if (gain := self.coverage.gain(group, new.xy)) < 0:
            return
        xy, new = new.xy, layout.settled(new.xy, without=group)
        is_better = np.array_equal(xy, new.xy) or self.coverage.gain(group, new.xy) >= 0
        if is_better and layout.keeps_network(group, new):
            self.coverage.move(group, new.xy)
            self._stir(new.xy, gain / layout.sensing_radius**2 * PARAMETERS.promise_per_gain)
