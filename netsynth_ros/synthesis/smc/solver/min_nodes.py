"""The paper's search on N."""

from __future__ import annotations

import math

import numpy as np
import z3
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.facts import Point
from netsynth_ros.synthesis.smc.solver.loop import Solver
from netsynth_ros.synthesis.smc.solver.question import Answer, Effort, Question, Verdict
from netsynth_ros.synthesis.smc.solver.theory import Theory
from netsynth_ros.synthesis.smc.solver.witnesses import Witnesses

_SHARE, _SHARE_WITH_ROOM = 0.3, 0.7  # of the effort left, for a tight N and for a generous one
_PATIENCE = 0.2  # of all the effort; after that, any answer is worth more than the least


def fewest_nodes(question: Question, effort: Effort) -> Answer:
    """Climb from a lower bound, in longer strides once that is slow, and bisect below a success.

    Witnesses and certificates carry over from one N to the next. An N that is given up on is
    passed over like one that is refuted, but does not raise the proven bound.
    """
    theory = Theory(question, effort)
    witnesses = Witnesses(theory)
    relays = _fewest_relays(question)
    low = proven = max(witnesses.bound, relays)
    high, stride, hasty = question.most, 0, question.may_stay_short > 0
    best: list[Point] | None = None
    context, allowed = None, effort.left
    while low <= high and effort.left:
        context = context or z3.Context()
        if best is not None:
            nodes = (low + high) // 2
        else:
            nodes = high if question.from_above else min(low + stride, high)
        share = 1.0 if nodes == high else _SHARE_WITH_ROOM if stride else _SHARE
        solver = Solver(theory, witnesses, nodes, context, hasty)
        verdict, points = solver.solve(until=effort.left * (1 - share))
        if verdict is Verdict.SAT:
            best, high, stride = points, len(points) - 1, 0
        else:
            low, hasty = nodes + 1, hasty or verdict is Verdict.GAVE_UP
            if best is None and effort.left < allowed * (1 - _PATIENCE):
                stride = 1 + nodes // 4
        proven = max(proven, witnesses.bound, nodes + 1 if verdict is Verdict.UNSAT else 0)
        low = max(low, proven)

    if question.may_stay_short:  # a better layout might leave a witness short
        proven = relays
    verdict = Verdict.UNSAT if proven > question.most else Verdict.GAVE_UP
    return Answer(
        verdict if best is None else Verdict.SAT,
        np.array(best or [], float).reshape(-1, 2),
        np.array([witnesses.is_useful(point) for point in best or []], bool),
        proven,
        effort.spent,
    )


def _fewest_relays(question: Question) -> int:
    """Any network bridges the longest gap in the parts' minimum spanning tree."""
    if not question.connected or len(question.parts) < 2:
        return 0
    gaps = [[cdist(one, other).min() for one in question.parts] for other in question.parts]
    longest = csgraph.minimum_spanning_tree(np.array(gaps)).max()
    return max(math.ceil(longest / question.comm_radius - 1e-6) - 1, 1)
