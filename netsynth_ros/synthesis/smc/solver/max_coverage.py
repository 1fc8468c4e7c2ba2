"""The most floor for N nodes: a set of witnesses that Z3 can satisfy, grown one at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import z3
from scipy import ndimage
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.facts import COVERS, Duty, Point
from netsynth_ros.synthesis.smc.solver.loop import Solver
from netsynth_ros.synthesis.smc.solver.question import Answer, Effort, Question, Verdict
from netsynth_ros.synthesis.smc.solver.theory import Theory
from netsynth_ros.synthesis.smc.solver.witnesses import Witnesses

_MOST_REFUSALS = 6
_HEART = 0.3  # of a gap's greatest depth; its slivers make poor witnesses
_GIVEN_UP = 3  # times that depth, around a witness that cannot be had


def fullest_cover(question: Question, effort: Effort) -> Answer:
    """Of all the models with `most` nodes or fewer, the one that left the fewest cells short."""
    theory, context = Theory(question, effort), z3.Context()
    witnesses = _Optional(theory)
    for _ in range(_MOST_REFUSALS):
        verdict, _ = Solver(theory, witnesses, question.most, context, hasty=True).solve()
        if verdict is Verdict.SAT or not effort.left or not witnesses.give_up_last():
            break
    xy = np.array(witnesses.best, float).reshape(-1, 2)
    verdict = Verdict.SAT if len(xy) else Verdict.GAVE_UP
    return Answer(verdict, xy, np.ones(len(xy), bool), 0, effort.spent)


class _Optional(Witnesses):
    """Each witness is from the largest gap, and as far from the sensors as its heart reaches."""

    def __init__(self, theory: Theory) -> None:
        super().__init__(theory)
        self.best: list[Point] = []
        self._fewest_short = math.inf
        self._given_up = np.zeros(self._window.shape, bool)
        self._last_gap, self._last_depth = self._given_up, 0

    def satisfied_by(self, points: Iterable[Point]) -> bool:
        """Always: positions are only asked for once no gap is left to try."""
        self.next_after(points)
        return True

    def next_after(self, points: Iterable[Point]) -> list[Duty]:
        short = self._short(points := list(points))
        if (count := int(np.count_nonzero(short))) < self._fewest_short and self._apart(points):
            self.best, self._fewest_short = points, count
        short &= ~self._given_up
        for cell in self.need:
            short[self._index(cell)] = False
        if not short.any():
            return []
        gaps = ndimage.label(short)[0]
        self._last_gap = gap = gaps == np.bincount(gaps[short]).argmax()
        rows, columns = ndimage.find_objects(gap.view(np.int8))[0]
        depth = ndimage.distance_transform_cdt(np.pad(gap[rows, columns], 1))[1:-1, 1:-1]
        self._last_depth = int(depth.max())
        heart = np.argwhere(depth >= _HEART * self._last_depth)[:, ::-1]
        heart += (columns.start + self._left, rows.start + self._bottom)
        chosen = cdist(heart, points).min(axis=1).argmax() if points else len(heart) // 2
        return [(COVERS, tuple(heart[chosen].tolist()))]

    def _apart(self, points: list[Point]) -> bool:
        question = self._theory.question
        others = question.neighbours.tolist()
        return all(
            math.dist(point, other) >= question.min_separation - 1e-7
            for index, point in enumerate(points)
            for other in points[:index] + others
        )

    def give_up_last(self) -> bool:
        """Forget the newest witness and its gap around it; False if there is none."""
        if not (kept := list(self.need)):
            return False
        reach, (row, column) = _GIVEN_UP * self._last_depth + 2, self._index(kept.pop())
        around = tuple(slice(max(at - reach, 0), at + reach + 1) for at in (row, column))
        self._given_up[around] |= self._last_gap[around]
        self._given_up[row, column] = True
        self.need, self.rivals, self.apart, self._coverable = {}, {}, [], True
        for cell in kept:
            self.add(cell)
        return True
