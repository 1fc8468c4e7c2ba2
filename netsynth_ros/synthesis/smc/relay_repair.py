"""SMC relay repair: collapse each connected part to one vertex, and join the parts."""

from __future__ import annotations

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import spatial
from scipy.cluster.hierarchy import DisjointSet

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.runtime.run import Run
from netsynth_ros.synthesis.smc.relay_reduction import replace_relays
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver_pool import LEAST_SHARE, Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, collapsed, placed

_RELAYS_PER_CLUSTER = 3  # on straight lines across its gaps
_LONGEST_CHAIN = 8
_ROUNDS = 4
_DETOUR = 1  # relays beyond the straight lines
_SECONDS = 1.0  # for one cluster


class _Gap(NamedTuple):
    """The shortest line between two parts."""

    parts: tuple[int, int]
    ends: Array
    relays: int

    @property
    def middle(self) -> Array:
        return self.ends.mean(axis=0)


def repair_relays(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals, with the parts joined as far as the run allows, and relays replaced by fewer."""
    if run.left <= LEAST_SHARE:
        return goals
    draft = WorkingLayout(problem, goals)
    xy, labels = draft.radios(np.flatnonzero(draft.alive))
    if not labels.any() and goals.is_sensor.all():
        return goals
    with Questions(run) as solver:
        if not solver.start(LEAST_SHARE):
            return goals
        blocked: list[_Gap] = []
        for _ in range(_ROUNDS):
            if not labels.any() or not solver.has_room:
                break
            gaps = _spanning_gaps(xy, labels, draft.comm_radius, blocked)
            blocked += _join(draft, xy, labels, gaps, solver)
            xy, labels = draft.radios(np.flatnonzero(draft.alive))
        if not solver.busy_with:
            replace_relays(draft, solver)
    return draft.goals()


def _join(
    draft: WorkingLayout, xy: Array, labels: Array, gaps: list[_Gap], solver: Questions
) -> list[_Gap]:
    """Bridge the gaps, a cluster at a time, and return those that could not be bridged."""
    reach = draft.comm_radius
    blocked: list[_Gap] = []
    pending = deque(_clusters(gaps, reach))
    while True:
        while solver.has_room and pending:
            cluster = pending.popleft()
            ends = np.vstack([gap.ends for gap in cluster])
            window = draft.site.window(ends, 1.5 * reach)
            numbers = sorted({part for gap in cluster for part in gap.parts})
            middles = np.array([gap.middle for gap in cluster])
            question = draft.question(
                window,
                parts=collapsed(xy, labels, numbers, middles),
                most=sum(gap.relays for gap in cluster) + _DETOUR,
            )
            solver.ask((cluster, window), question, _SECONDS)
        if (done := solver.next_answer()) is None:
            return blocked
        (cluster, window), found = done
        relays = placed(found, window)
        if found.verdict is Verdict.SAT:
            if not draft.crowds(relays.xy).any():  # else the next round knows the newcomer
                draft.add(relays)
        elif len(cluster) > 1:
            pending.extend([gap] for gap in cluster)
        else:
            blocked += cluster


def _spanning_gaps(xy: Array, labels: Array, reach: float, blocked: list[_Gap]) -> list[_Gap]:
    """The parts' minimum spanning tree, shortest edge first, away from the blocked gaps."""
    if len(xy) < 5:
        pairs = np.array(list(itertools.combinations(range(len(xy)), 2)))
    else:  # that tree is within the Delaunay graph; joggling copes with nodes in a line
        corners = spatial.Delaunay(xy, qhull_options="QJ").simplices
        pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    pairs = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    for gap in blocked:
        pairs = pairs[np.hypot(*(xy[pairs].mean(axis=1) - gap.middle).T) > reach / 2]
    lengths = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    joined = DisjointSet(range(labels.max() + 1))
    gaps = []
    for index in np.argsort(lengths, kind="stable"):
        one, other = labels[pairs[index]].tolist()
        if joined.merge(one, other):
            relays = max(math.ceil(lengths[index] / reach) - 1, 1)
            gaps.append(_Gap((one, other), xy[pairs[index]], relays))
    return gaps


def _clusters(gaps: list[_Gap], reach: float) -> list[list[_Gap]]:
    """Subtrees of a few gaps that are close enough for one relay to serve several."""
    gaps = [gap for gap in gaps if gap.relays <= _LONGEST_CHAIN]
    middles = np.array([gap.middle for gap in gaps]).reshape(-1, 2)
    taken = np.zeros(len(gaps), bool)
    clusters = []
    for seed, gap in enumerate(gaps):
        if taken[seed]:
            continue
        taken[seed] = True
        cluster, parts, relays = [gap], set(gap.parts), gap.relays
        distances = np.hypot(*(middles - middles[seed]).T)
        close = np.flatnonzero(~taken & (distances <= 2 * reach))
        for index in close[np.argsort(distances[close], kind="stable")]:
            other = gaps[index]
            if relays + other.relays <= _RELAYS_PER_CLUSTER and parts.intersection(other.parts):
                taken[index] = True
                cluster.append(other)
                parts.update(other.parts)
                relays += other.relays
        clusters.append(cluster)
    return clusters
