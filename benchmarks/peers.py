"""The two peers that `search` is compared with: greedy set cover, and an integer program in HiGHS.

Both choose sensors from a lattice of candidate positions, to cover a lattice of sample cells. They
use this package's exact line of sight. Its greedy sensors and relays then close whatever the
lattice leaves open, so that every plan in a comparison has passed the same verifier.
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
from netsynth_ros.synthesis import local_search
from netsynth_ros.synthesis.method import Method
from netsynth_ros.synthesis.plan_builder import PlanBuilder
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run

_TARGET_SAMPLES = 12_000  # sample cells; the lattice is denser if sensors see only a short way


def plan_with_peer(peer: str, grid: Grid, spec: Spec, time_limit: float) -> Plan | None:
    """Return the verified plan of "greedy" or "highs", or None if HiGHS finds none in time."""
    run = Run(Options(time_limit=1e5))  # Only HiGHS is held to the time limit.
    site = site_of(grid, Plan(spec=spec))
    candidates, visibility = _visibility_matrix(site)
    max_per_candidate = 1 if spec.min_separation else spec.k
    if peer == "greedy":
        counts: Array | None = _greedy(visibility, spec, max_per_candidate)
    else:
        counts = _highs(
            visibility, spec, max_per_candidate, max(time_limit - run.elapsed_seconds, 1.0)
        )
    if counts is None:
        return None
    goals = Layout.at(np.repeat(candidates, counts, axis=0))
    goals = local_search.complete(Problem(site, Layout.at()), goals, run)
    builder = PlanBuilder(grid, Plan(spec=spec), run, Method("search"))
    return builder.publish(builder.build([goals]))


def _visibility_matrix(site: Site) -> tuple[Array, sparse.csr_matrix]:
    """Lay a lattice over the site, and find out which samples each candidate sees.

    Returns:
        The candidates as an (n, 2) array of x and y in cells, and a 0/1 matrix with a row for each
        candidate and a column for each sample that at least one of them sees.
    """
    stride = min(math.sqrt(site.floor_cells / _TARGET_SAMPLES), site.types[0].sensing_radius / 4)
    stride = max(int(stride), math.ceil(site.min_separation), 1)
    candidates = np.argwhere(site.standing[::stride, ::stride])[:, ::-1] * stride + 0.5
    samples = site.floor[::stride, ::stride]
    # Samples are numbered row by row, so a run of visible cells is a range of sample numbers.
    samples_before = np.cumsum(np.pad(samples, ((0, 0), (1, 0)))).reshape(len(samples), -1)
    seen = []
    for x, y in candidates:
        runs = site.viewshed(x, y)
        rows, first, stop = -(-runs[runs[:, 0] % stride == 0] // stride).T  # rounded up
        low = samples_before[rows, first]
        counts = samples_before[rows, stop] - low
        seen.append(np.repeat(low - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()))
    starts = np.cumsum([0, *map(len, seen)])
    visibility = sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(seen), starts))
    return candidates, visibility[:, visibility.getnnz(axis=0) > 0]


def _greedy(visibility: sparse.csr_matrix, spec: Spec, max_per_candidate: int) -> Array:
    """Return the number of sensors at each candidate, by lazy greedy set cover.

    Each step takes the candidate that sees the most samples that still need a sensor. Gains only
    fall, so a candidate's gain is recomputed only when it reaches the top of the heap.
    """
    need = np.full(visibility.shape[1], spec.k)
    counts = np.zeros(visibility.shape[0], int)
    uncovered = len(need)
    allowed_uncovered = (1 - spec.coverage) * len(need)
    heap = [(-gain, index) for index, gain in enumerate(np.diff(visibility.indptr).tolist())]
    heapq.heapify(heap)
    while heap and uncovered > allowed_uncovered:
        negative_old_gain, index = heapq.heappop(heap)
        samples = visibility.indices[visibility.indptr[index] : visibility.indptr[index + 1]]
        gain = np.count_nonzero(need[samples] > 0)
        if gain == -negative_old_gain and gain:
            counts[index] += 1
            need[samples] -= 1
            uncovered -= np.count_nonzero(need[samples] == 0)
        if gain and counts[index] < max_per_candidate:
            heapq.heappush(heap, (-gain, index))
    return counts


def _highs(
    visibility: sparse.csr_matrix, spec: Spec, max_per_candidate: int, seconds: float
) -> Array | None:
    """Return the number of sensors at each candidate, or None if HiGHS finds no solution in time.

    The integer program has a count for each candidate, and then a binary for each sample that says
    whether it is left uncovered.
    """
    candidates, samples = visibility.shape
    cost = np.r_[np.ones(candidates), np.zeros(samples)]
    cover = sparse.hstack([visibility.T, spec.k * sparse.identity(samples)])
    result = optimize.milp(
        cost,
        integrality=np.ones(len(cost)),
        bounds=optimize.Bounds(0, np.where(cost, max_per_candidate, spec.coverage < 1)),
        constraints=[
            optimize.LinearConstraint(cover, lb=spec.k),
            optimize.LinearConstraint((1 - cost)[None], ub=(1 - spec.coverage) * samples),
        ],
        options={"time_limit": seconds},
    )
    return None if result.x is None else result.x[:candidates].round().astype(int)
