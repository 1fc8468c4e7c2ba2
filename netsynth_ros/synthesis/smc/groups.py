"""Take out a few neighbouring goals, and ask SMC for fewer that do the same work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.ground import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.links import part_labels
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.problem import Problem
from netsynth_ros.synthesis.run import Run
from netsynth_ros.synthesis.smc.asking import LEAST_SHARE, Questions
from netsynth_ros.synthesis.smc.draft import Draft, collapsed, placed
from netsynth_ros.synthesis.smc.solver.question import Question, Verdict

_GROUP_SIZES = (6, 10, 14)
_SECONDS_PER_GOAL = 0.025  # of a group
_NETWORK_NODES = 250  # how much of the network is searched for another way round


def improve(problem: Problem, goals: Layout, run: Run) -> Layout:
    """The goals, with each sub-area's replaced by fewer where SMC finds that fewer will do.

    No covered cell is uncovered and no linked nodes are parted.
    """
    if not len(goals):
        return goals
    with Questions(run) as solver:
        if not solver.start(LEAST_SHARE):
            return goals
        draft = Draft(problem, goals)
        reach = 2 * draft.sensing_radius
        replace_groups(draft, groups_of(draft, _GROUP_SIZES, reach, run), solver)
    return draft.goals()


def groups_of(
    draft: Draft, sizes: Sequence[int], reach: float, run: Run, relays_only: bool = False
) -> Iterator[Array]:
    """For each size in turn, groups of the goals nearest one another, until each was in one."""
    tried: set[tuple[int, ...]] = set()

    def movable() -> Array:
        goals = draft.goal_indices()
        return goals[~draft.nodes.senses[goals]] if relays_only else goals

    for size in sizes:
        central: set[int] = set()
        for seed in run.random.permutation(movable()).tolist():
            if seed in central or not draft.alive[seed]:
                continue
            goals = movable()
            distances = np.hypot(*(draft.nodes.xy[goals] - draft.nodes.xy[seed]).T)
            nearest = np.argsort(distances, kind="stable")[:size]
            group = goals[nearest[distances[nearest] <= reach]].tolist()
            central.update(group[: (size + 1) // 2])
            if (key := tuple(sorted(group))) not in tried:
                tried.add(key)
                yield np.array(key)


def replace_groups(draft: Draft, groups: Iterator[Array], solver: Questions) -> None:
    """Try the groups until they or the run are used up."""
    while True:
        while solver.has_room and (group := next(groups, None)) is not None:
            window = _window(draft, group)
            seconds = _SECONDS_PER_GOAL * (len(group) + 4)
            solver.ask((group, window), _question(draft, group, window), seconds)
        if (done := solver.next_answer()) is None:
            return
        (group, window), found = done
        # Another group's answer may have changed the neighbourhood since the question was cut.
        if found.verdict is Verdict.SAT and _can_replace(draft, group, placed(found, window)):
            draft.alive[group] = False
            draft.add(placed(found, window))


def _window(draft: Draft, group: Array) -> Window:
    senses = draft.nodes.senses[group].any()
    margin = draft.sensing_radius if senses else draft.comm_radius
    return draft.site.window(draft.nodes.xy[group], margin)


def _question(draft: Draft, group: Array, window: Window) -> Question:
    around = draft.nodes.xy[group]
    xy, labels = draft.radios(_network_around(draft, group))
    in_range = cdist(xy, around).min(axis=1) <= draft.comm_radius + EPS
    parts = collapsed(xy, labels, np.unique(labels[in_range]), around)
    need = _need(draft, group, window)
    return draft.question(window, need, parts, group, most=len(group) - 1, from_above=True)


def _need(draft: Draft, group: Array, window: Window) -> Array | None:
    """What the floor lacks without the group. A cell that may be short, and is, stays so."""
    sensors = group[draft.nodes.senses[group]]
    if not len(sensors):
        return None
    site, rest = draft.site, draft.count(window, group)
    now = rest + draft.paint(window, [draft.view(node) for node in sensors])
    matters = site.floor[window] & (now >= site.spec.k if site.allowed_short else True)
    return np.maximum(np.minimum(now, site.spec.k) - rest, 0) * matters


def _network_around(draft: Draft, group: Array) -> Array:
    """The group's neighbours and the nodes next nearest. What they join is joined for certain."""
    others = np.setdiff1d(np.flatnonzero(draft.alive), group, assume_unique=True)
    distances = cdist(draft.nodes.xy[others], draft.nodes.xy[group]).min(axis=1)
    count = max(np.count_nonzero(distances <= draft.comm_radius + EPS), _NETWORK_NODES)
    return others[np.argsort(distances, kind="stable")[:count]]


def _can_replace(draft: Draft, group: Array, new: Layout) -> bool:
    site, window = draft.site, _window(draft, group)
    if not draft.alive[group].all() or not site.stands(new.xy).all():
        return False
    if draft.crowds(new.xy, group).any():
        return False
    need = _need(draft, group, window)
    views = [site.view(x, y) for x, y in new.xy[new.senses]]
    if need is not None and np.any(draft.paint(window, views) < need):
        return False
    others = _network_around(draft, group)
    before = part_labels(site, draft.nodes[group] + draft.nodes[others])
    after = part_labels(site, new + draft.nodes[others])
    stay_together = len(set(zip(before[len(group) :], after[len(new) :])))
    parts_before, parts_after = len(set(before)), len(set(after))
    return stay_together == len(set(before[len(group) :])) and parts_after <= parts_before
