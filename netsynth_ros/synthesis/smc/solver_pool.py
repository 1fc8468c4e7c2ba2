"""Put questions to the solver in worker processes, without loading Z3 or cvxpy in this one."""

from __future__ import annotations

from typing import Any

import numpy as np

from netsynth_ros.synthesis.runtime.batch import Batch, Pool
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.solver import shadows
from netsynth_ros.synthesis.smc.solver.question import Answer, Effort, Question

LEAST_SHARE = 0.08  # seconds; in less, no answer would come back

_PER_QUESTION = 0.01  # nominal seconds to cut one and to set Z3 up for it


def answer(question: Question, effort: float, repeatable: bool = False) -> Answer:
    """Search for the fewest nodes, or for the most floor."""
    from netsynth_ros.synthesis.smc.solver.max_coverage import fullest_cover
    from netsynth_ros.synthesis.smc.solver.min_nodes import fewest_nodes

    search = fullest_cover if question.fullest else fewest_nodes
    return search(question, Effort(effort, repeatable))


def _warm_up() -> None:
    """Load the kernels, Z3 and cvxpy, and compile the usual convex problems."""
    shadows.warm_up()
    free = np.array([[True, True, True], [True, False, True], [True, True, True]])
    answer(Question(free, free, 2 * free, 3.0, 3.0, 6, 1, min_separation=0.1), 0.1, repeatable=True)


POOL = Pool(_warm_up)


class Questions(Batch):
    """A stage's questions, whose answers are all that a work budget is charged for."""

    def __init__(self, run: Run, alone: bool = False) -> None:
        super().__init__(run, POOL)
        if alone:  # one question at a time needs one worker
            self._width = 1

    def ask(self, tag: Any, question: Question, seconds: float) -> None:
        """Submit a question, for this long or for what is left of the run."""
        seconds = min(seconds, self.run.left)
        self.submit(tag, seconds, answer, question, seconds, self.run.repeatable)

    def next_answer(self) -> tuple[Any, Answer] | None:
        """The next tag and its answer, passing over jobs that failed; None when all is done."""
        while done := self.collect():
            self.run.spend(_PER_QUESTION + (done[1].work / self.run.workers if done[1] else 0.0))
            if done[1]:
                return done
        return None
