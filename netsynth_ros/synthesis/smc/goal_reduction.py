"""Fewer nodes by SMC: take the least useful goal away, and win the floor back a group at a time.

Asked to keep every covered cell with one node less, SMC nearly always says no. Asked for the most
floor that a group's own number can cover, it always has an answer.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.greedy import pruning
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver_pool import LEAST_SHARE, Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, placed

_GROUP_SIZES = (1, 2, 2, 3, 3, 4)
_SECONDS_PER_GOAL = 0.025  # of a group
_SPREAD, _ROOM = 3.0, 1.2  # sensing radii: of a group, and from it to the edge of its question
_PATIENCE = 40  # questions for each goal since the last saving; small plans get fewer
_GOALS_PER_REMOVAL = 150


def shrink(problem: Problem, goals: Layout, run: Run, fewest: float = 1) -> Layout:
    """The goals, or fewer that meet the spec. No try is made for less than `fewest`."""
    if len(goals) <= fewest or not problem.grade(goals).meets_spec:
        return goals
    with Questions(run) as solver:
        if not solver.start(LEAST_SHARE):
            return goals
        search = _Search(problem, goals, run)
        while solver.has_room or solver.busy_with:
            if search.missing <= 0:
                search.take_one_away()
                run.progress(f"smc improvement, {len(search.best)} goals")
            size = len(search.best)
            if size <= fewest or search.fruitless > size * min(size, _PATIENCE):
                break
            search.ask(solver)
            if solver.busy_with and (done := solver.next_answer()) is not None:
                (group, window), found = done
                search.consider(group, placed(found, window))
            elif solver.busy_with:
                break
        if search.missing <= 0:
            search.take_one_away()
    return problem.better(pruning.assign_roles(problem, search.best), goals)


class _Search:
    """Every goal senses until the end. `missing` is the cells that must still be won back."""

    def __init__(self, problem: Problem, goals: Layout, run: Run) -> None:
        self._problem, self._site, self._random = problem, problem.site, run.random
        self.best = replace(goals, is_sensor=np.ones(len(goals), bool))
        self._draft = WorkingLayout(problem, self.best)
        self.missing, self.fruitless = 0.0, 0

    def take_one_away(self) -> None:
        """Keep what the spec needs as the best, and go on with less."""
        draft, problem = self._draft, self._problem
        draft.alive[draft.goal_indices()] = pruning.needed(problem, draft.goals())
        if len(draft.goals()) < len(self.best):
            self.best, self.fruitless = draft.goals(), 0
        count = 1 + len(self.best) // _GOALS_PER_REMOVAL
        stays = pruning.most_useful(problem, draft.goals(), count)
        draft.alive[draft.goal_indices()] = stays
        # If links need every goal, some floor must be won before it is worth another look.
        self.missing = max(problem.missing(draft.goals()), float(stays.all()))

    def ask(self, solver: Questions) -> None:
        """Keep the workers busy with groups of neighbours, chosen at random."""
        draft, radius = self._draft, self._draft.sensing_radius
        for _ in range(solver.run.workers):
            busy = [node for group, _ in solver.busy_with for node in group]
            if not solver.has_room or not len(goals := np.setdiff1d(draft.goal_indices(), busy)):
                self.fruitless += not solver.busy_with
                return
            xy = draft.nodes.xy[goals]
            distances = np.hypot(*(xy - self._random.choice(xy)).T)
            distances *= self._random.uniform(1, 2, len(xy))
            nearest = np.argsort(distances)[: self._random.choice(_GROUP_SIZES)]
            group = goals[nearest[distances[nearest] < _SPREAD * radius]]
            window = self._site.window(draft.nodes.xy[group], _ROOM * radius + 1)
            need, own = self._need(group, window)
            # Gaps that the group has no part in are for other groups.
            gaps = ndimage.label((need > 0) & (need <= len(group)))[0]
            need *= np.isin(gaps, np.unique(gaps[(own > 0) & (gaps > 0)]))
            self.fruitless += 1
            if need.any():
                question = draft.question(
                    window, need, None, group, most=len(group), may_stay_short=1, fullest=True
                )
                solver.ask((group, window), question, _SECONDS_PER_GOAL * len(group))

    def consider(self, group: Array, new: Layout) -> None:
        """Take the answer if it is no worse, now that others may have changed its surroundings."""
        draft, site = self._draft, self._site
        if not len(new) or not draft.alive[group].all():
            return
        window = site.window(np.vstack([draft.nodes.xy[group], new.xy]), draft.sensing_radius + 1)
        need, own = self._need(group, window)
        theirs = draft.paint(window, [site.view(x, y) for x, y in new.xy])
        gain = np.count_nonzero(need > own) - np.count_nonzero(need > theirs)
        if gain >= 0 and draft.may_replace(group, new):
            draft.alive[group] = False
            draft.add(new)
            self.missing -= gain

    def _need(self, group: Array, window: Window) -> tuple[Array, Array]:
        """The sensors that each cell lacks without the group, and those that the group gives it."""
        draft, site = self._draft, self._site
        need = np.maximum(site.spec.k - draft.count(window, group), 0) * site.floor[window]
        return need, draft.paint(window, [draft.view(node) for node in group])
