"""Tight fits: do with one sensor less, by moving all the others at once.

When every cell counts and cells are fine, the last sensor can be spared only in a layout that no
chain of single moves finds. With each cell given to its nearest sensors, the sum of the squares by
which cells are out of range is convex in all positions. Descents on it start from many layouts,
and a few witness cells stand for the floor, joined by those that each result leaves short.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.greedy import relays
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.request_check import beyond_the_paper
from netsynth_ros.synthesis.runtime.run import Run

_MOST_GOALS, _LEAST_RADIUS, _MOST_CELLS = 20, 20, 2_000_000
_WITNESSES_PER_RADIUS, _NEW_WITNESSES, _MOST_ROUNDS = 7, 60, 25
_SHRINK = 0.93  # of the radius in a first descent, so that layouts that fit loosely differ
_PROMISING = 1.25  # times the least misfit of such a descent
_NEAR_MISS, _TRIES_FOR_ONE, _TRIES_PER_GOAL = 0.04, 12, 25  # the first is of the radius
_PER_STEP, _PER_PAIR, _PER_CELL = 1e-4, 1.5e-8, 1e-8  # nominal seconds


def applies(problem: Problem, goals: Layout) -> bool:
    """Whether this is a problem on which it can beat annealing."""
    site = problem.site
    is_plain = set(beyond_the_paper(site.spec)) <= {"radio"} and goals.is_sensor.all()
    is_fine = site.max_sensing_radius >= _LEAST_RADIUS and site.floor.size <= _MOST_CELLS
    return bool(
        is_plain and is_fine and not site.allowed_uncovered and 1 < len(goals) <= _MOST_GOALS
    )


def tighten(problem: Problem, goals: Layout, run: Run, fewest: float = 1) -> Layout:
    """The goals, or fewer that meet the spec. No try is made for less than `fewest`."""
    fit = _Fit(problem, run)
    while len(goals) > max(fewest, fit.need.max(), 1) and (found := fit.without_one(goals)):
        goals = found
    return goals


class _Fit:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._site, self._run = problem, problem.site, run
        self._radius, self.need = problem.site.max_sensing_radius, problem.need(Layout.at())
        needy, pitch = self.need > 0, max(int(self._radius / _WITNESSES_PER_RADIUS), 1)
        inner = np.argwhere(needy[::pitch, ::pitch]) * pitch
        rim = np.argwhere(needy & ~ndimage.binary_erosion(needy))
        rim = rim[np.unique(rim // max(pitch // 3, 1), axis=0, return_index=True)[1]]
        self._witnesses = np.vstack([inner, rim])[:, ::-1]
        self._out_of_range = 0  # witnesses, at the end of the last descent

    def without_one(self, goals: Layout) -> Layout | None:
        random, least, nearest = self._run.random, math.inf, math.inf
        for tries in range(_TRIES_PER_GOAL * len(goals)):
            if not self._run.left or (
                tries > _TRIES_FOR_ONE and nearest > _NEAR_MISS * self._radius
            ):
                break
            self._run.progress("tight fit")
            pool = self._witnesses + 0.5 if tries % 4 else goals.xy
            xy = random.choice(pool, len(goals) - 1, replace=len(pool) < len(goals))
            xy, misfit = self._descend(xy, self._witnesses, _SHRINK * self._radius, None)
            least = min(least, misfit)
            if misfit <= _PROMISING * least:
                xy, miss = self._polish(xy)
                nearest = min(nearest, miss)
                if not miss:
                    found = relays.join(self._problem, replace(goals[1:], xy=xy), self._run)
                    if self._problem.grade(found) < self._problem.grade(goals):
                        return found
        return None

    def _polish(self, xy: Array) -> tuple[Array, float]:
        """Positions, and by how many cells they miss; 0 if they leave no cell short."""
        cells = self._witnesses
        for _ in range(_MOST_ROUNDS):
            hidden = self._hidden(xy, cells)
            xy, misfit = self._descend(xy, cells, self._radius - 0.02, hidden)
            if misfit > 1e-4:
                return xy, math.sqrt(misfit / max(self._out_of_range, 1))
            short = np.argwhere(self._problem.need(Layout.at(xy)))[:, ::-1]
            self._run.spend(_PER_CELL * self.need.size)
            if not len(short) or not self._run.left:
                return xy, float(bool(len(short)))
            cells = np.vstack([cells, self._run.random.permutation(short)[:_NEW_WITNESSES]])
        return xy, 1.0

    def _hidden(self, xy: Array, cells: Array) -> Array:
        """For each cell and sensor, whether walls lie between them."""
        site, far = self._site, 1.5 * self._radius
        beams, runs = sight.buffers(site.free.shape, far)
        width, hidden = site.free.shape[1] + 1, np.empty((len(cells), len(xy)), bool)
        for node, (x, y) in enumerate(xy.tolist()):
            view = runs[
                : sight.cast(site.sight_table, x, y, far, 0.0, sight.FULL_TURN, beams, runs)
            ]
            ends = np.sort(view[:, :1] * width + view[:, 1:], axis=None)
            hidden[:, node] = np.searchsorted(ends, cells @ (1, width), "right") % 2 == 0
        return hidden

    def _descend(
        self, xy: Array, cells: Array, radius: float, hidden: Array | None
    ) -> tuple[Array, float]:
        from scipy import optimize

        need, apart = self.need[cells[:, 1], cells[:, 0]], self._site.min_separation * 1.01
        # A sensor that cannot see a cell is its last choice.
        handicap = 0.0 if hidden is None else hidden * self._radius
        ranks = np.arange(min(need.max(), len(xy)))
        rows, places = np.nonzero(ranks < need[:, None])

        def misfit(flat: Array) -> tuple[float, Array]:
            at = flat.reshape(-1, 2)
            dx, dy = (at[:, axis] - cells[:, axis, None] - 0.5 for axis in (0, 1))
            dx, dy = dx + np.copysign(0.5, dx), dy + np.copysign(0.5, dy)  # to the far corner
            lengths = np.sqrt(dx * dx + dy * dy)
            order = lengths + handicap
            nodes = order.argsort(axis=1)[rows, places] if len(ranks) > 1 else order.argmin(axis=1)
            excess = np.maximum(lengths[rows, nodes] - radius, 0)
            pull = 2 * excess / lengths[rows, nodes]
            slope = np.column_stack(
                [np.bincount(nodes, pull * d[rows, nodes], len(at)) for d in (dx, dy)]
            )
            between = at[:, None] - at
            gaps = np.hypot(*between.T) + np.eye(len(at)) * (apart + 1) + 1e-9
            crowding = np.maximum(apart - gaps, 0)
            slope -= 4 * ((crowding / gaps)[..., None] * between).sum(axis=1)
            self._out_of_range = int(np.count_nonzero(excess))
            self._run.spend(_PER_STEP + _PER_PAIR * lengths.size)
            return float(np.square(excess).sum() + np.square(crowding).sum()), slope.ravel()

        start = xy.ravel() + self._run.random.normal(0, 0.01, xy.size)
        limits = {"maxfun": 150, "ftol": 1e-4 if hidden is None else 1e-7}
        found = optimize.minimize(misfit, start, jac=True, method="L-BFGS-B", options=limits)
        return found.x.reshape(-1, 2), float(found.fun)
