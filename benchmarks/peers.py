"""The peers: textbook greedy and plain HiGHS on a lattice of candidates and sample cells.

Both get our exact sight, and our greedy step and relays to close what the lattice leaves open,
so that every plan that is compared has passed the same verifier.
"""

from __future__ import annotations

import heapq
import math

import numpy as np
from scipy import optimize, sparse

from netsynth_ros import Grid, Options, Plan, Spec
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.synthesis import auto
from netsynth_ros.synthesis.plan_builder import PlanBuilder
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_SAMPLES = 12_000


def plan_by(peer: str, grid: Grid, spec: Spec, time_limit: float) -> Plan | None:
    """The verified plan of `greedy` or `highs`; None if HiGHS has none in time."""
    run, site = Run(Options(time_limit=1e5)), site_of(grid, Plan(spec=spec))
    places, sees = _lattice(site)
    most_each = 1 if spec.min_separation else spec.k
    if peer == "greedy":
        chosen: Array | None = _greedy(sees, spec, most_each)
    else:
        chosen = _highs(sees, spec, most_each, max(time_limit - run.seconds, 1.0))
    if chosen is None:
        return None
    goals = Layout.at(np.repeat(places, chosen, axis=0))
    goals = auto.complete(Problem(site, Layout.at()), goals, run)
    return PlanBuilder(grid, Plan(spec=spec), site, run, peer).verified(goals)


def _lattice(site: Site) -> tuple[Array, sparse.csr_matrix]:
    """Candidates at cell centres, and which of the samples that any of them sees each one does."""
    stride = min(math.sqrt(site.floor_cells / _SAMPLES), site.types[0].sensing_radius / 4)
    stride = max(int(stride), math.ceil(site.min_separation), 1)
    places = np.argwhere(site.standing[::stride, ::stride])[:, ::-1] * stride + 0.5
    samples = site.floor[::stride, ::stride]
    before = np.cumsum(np.pad(samples, ((0, 0), (1, 0)))).reshape(len(samples), -1)
    seen = []
    for x, y in places:
        runs = site.view(x, y)
        rows, first, stop = -(-runs[runs[:, 0] % stride == 0] // stride).T
        low, counts = before[rows, first], before[rows, stop] - before[rows, first]
        seen.append(np.repeat(low - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()))
    starts = np.cumsum([0, *map(len, seen)])
    sees = sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(seen), starts))
    return places, sees[:, sees.getnnz(axis=0) > 0]


def _greedy(sees: sparse.csr_matrix, spec: Spec, most_each: int) -> Array:
    """Always the candidate that sees the most samples still in need, evaluated lazily."""
    need, chosen = np.full(sees.shape[1], spec.k), np.zeros(sees.shape[0], int)
    short, allowed = len(need), (1 - spec.coverage) * len(need)
    heap = [(-count, index) for index, count in enumerate(np.diff(sees.indptr).tolist())]
    heapq.heapify(heap)
    while heap and short > allowed:
        promised, index = heapq.heappop(heap)
        samples = sees.indices[sees.indptr[index] : sees.indptr[index + 1]]
        gain = np.count_nonzero(need[samples] > 0)
        if gain == -promised and gain:
            chosen[index] += 1
            need[samples] -= 1
            short -= np.count_nonzero(need[samples] == 0)
        if gain and chosen[index] < most_each:
            heapq.heappush(heap, (-gain, index))
    return chosen


def _highs(sees: sparse.csr_matrix, spec: Spec, most_each: int, seconds: float) -> Array | None:
    """The covering program, with one binary for each sample that may be skipped."""
    places, samples = sees.shape
    cost = np.r_[np.ones(places), np.zeros(samples)]
    cover = sparse.hstack([sees.T, spec.k * sparse.identity(samples)])
    result = optimize.milp(
        cost,
        integrality=np.ones(len(cost)),
        bounds=optimize.Bounds(0, np.where(cost, most_each, spec.coverage < 1)),
        constraints=[
            optimize.LinearConstraint(cover, lb=spec.k),
            optimize.LinearConstraint((1 - cost)[None], ub=(1 - spec.coverage) * samples),
        ],
        options={"time_limit": seconds},
    )
    return None if result.x is None else result.x[:places].round().astype(int)
