"""Find the fewest nodes that satisfy a query, by running the SMC loop for several node counts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import z3
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from netsynth_ros.synthesis.smc.solver.literals import Point
from netsynth_ros.synthesis.smc.solver.loop import SmcLoop
from netsynth_ros.synthesis.smc.solver.query import Query, QueryResult, QueryStatus, SolverBudget
from netsynth_ros.synthesis.smc.solver.theory import TheorySolver
from netsynth_ros.synthesis.smc.solver.witnesses import WitnessSet


@dataclass(frozen=True)
class MinNodesParameters:
    """Tuning of the search over node counts."""

    # The share of the remaining budget for one count. The highest open count gets all of it.
    share: float = 0.3
    # The same for a count that a stride led to, which is more likely to be satisfiable.
    share_after_stride: float = 0.7
    # Once this share of the budget is gone with no solution, the search starts to skip counts,
    # because any solution is then worth more than the smallest.
    patience: float = 0.2
    # A stride skips one count, and one more for every so many nodes.
    nodes_per_skip: int = 4


PARAMETERS = MinNodesParameters()


def minimise_nodes(query: Query, budget: SolverBudget) -> QueryResult:
    """Find the fewest nodes that satisfy the query, as far as the budget allows.

    The search climbs from a lower bound until a count is satisfiable, and then bisects below it.
    Witnesses and certificates carry over from one count to the next. A count that stays undecided
    is passed over like one that is refuted, but it does not raise the proven bound.
    """
    theory = TheorySolver(query, budget)
    witnesses = WitnessSet(theory)
    relay_bound = _relay_lower_bound(query)
    proven_bound = max(witnesses.lower_bound, relay_bound)
    low, high = proven_bound, query.max_nodes  # The counts that are still open.
    stride = 0
    # Crowded models are only worth refuting while a proof is still possible.
    skip_crowded = query.allowed_uncovered > 0
    best: list[Point] | None = None
    context = None  # It is slow to create, and the bounds alone settle some queries.
    initial_budget = budget.left

    while low <= high and budget.left:
        context = context or z3.Context()
        if best is not None:
            node_count = (low + high) // 2
        elif query.start_from_max:
            node_count = high
        else:
            node_count = min(low + stride, high)
        if node_count == high:
            share = 1.0
        else:
            share = PARAMETERS.share_after_stride if stride else PARAMETERS.share

        loop = SmcLoop(theory, witnesses, node_count, context, skip_crowded)
        status, points = loop.solve(reserve=budget.left * (1 - share))
        if status is QueryStatus.SAT:
            best = points
            high = len(points) - 1
            stride = 0
        else:
            low = node_count + 1
            skip_crowded = skip_crowded or status is QueryStatus.UNKNOWN
            if best is None and budget.left < initial_budget * (1 - PARAMETERS.patience):
                stride = 1 + node_count // PARAMETERS.nodes_per_skip
        if status is QueryStatus.UNSAT:
            proven_bound = max(proven_bound, node_count + 1)
        proven_bound = max(proven_bound, witnesses.lower_bound)
        low = max(low, proven_bound)

    if query.allowed_uncovered:
        # A smaller layout might leave a witness uncovered, so the witnesses prove nothing.
        proven_bound = relay_bound
    if best is not None:
        status = QueryStatus.SAT
    else:
        status = QueryStatus.UNSAT if proven_bound > query.max_nodes else QueryStatus.UNKNOWN
    return QueryResult(
        status,
        xy=np.array(best or [], float).reshape(-1, 2),
        is_sensor=np.array([witnesses.covers_any_need(point) for point in best or []], bool),
        lower_bound=proven_bound,
        work=budget.spent,
    )


def _relay_lower_bound(query: Query) -> int:
    """Return the relays for the longest edge of the components' minimum spanning tree.

    Any network that connects the components must bridge a gap at least that long.
    """
    if not query.connected or len(query.components) < 2:
        return 0
    gaps = [[cdist(one, other).min() for one in query.components] for other in query.components]
    longest = csgraph.minimum_spanning_tree(np.array(gaps)).max()
    return max(math.ceil(longest / query.comm_radius - 1e-6) - 1, 1)
