"""The paper's search on N."""

from __future__ import annotations

import math

import numpy as np
import z3
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.facts import Point
from netsynth_ros.synthesis.smc.question import Answer, Effort, Question, Verdict
from netsynth_ros.synthesis.smc.solver import Solver
from netsynth_ros.synthesis.smc.theory import Theory
from netsynth_ros.synthesis.smc.witnesses import Witnesses

_START_UP = 8e-3  # nominal seconds for a Z3 context and its first solver
_ATTEMPT_SHARE = 0.35  # of the effort left, for an N that is not the last hope


def fewest_nodes(question: Question, effort: Effort) -> Answer:
    """Gallop up from a lower bound until some N will do, then bisect.

    Witnesses and certificates carry over from one N to the next. An N that is given up on is
    passed over like one that is refuted, but does not raise the proven bound.
    """
    theory = Theory(question, effort)
    witnesses = Witnesses(theory)
    relays = _fewest_relays(question)
    low = proven = max(witnesses.bound, relays)
    high, stride = question.most, 0
    best: list[Point] | None = None
    context = None
    while low <= high and effort.left:
        if context is None:
            context = z3.Context()
            effort.spend(_START_UP)
        if best is not None:
            nodes = (low + high) // 2
        else:
            nodes = high if question.from_above else min(low + stride, high)
        until = 0.0 if nodes == high else effort.left * (1 - _ATTEMPT_SHARE)
        verdict, points = Solver(theory, witnesses, nodes, context).solve(until)
        if verdict is Verdict.SAT:
            best, high = points, len(points) - 1
        else:
            low = nodes + 1
            stride = 2 * stride + 1 if verdict is Verdict.GAVE_UP else stride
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
