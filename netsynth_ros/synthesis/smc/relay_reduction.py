"""Take out a few neighbouring relays, and ask SMC for fewer that join the same parts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver.question import Verdict
from netsynth_ros.synthesis.smc.solver_pool import Questions
from netsynth_ros.synthesis.smc.working_layout import WorkingLayout, collapsed, placed

_GROUP_SIZES = (2, 3, 4)
_SPREAD = 3  # radio ranges
_SECONDS_PER_GOAL = 0.025  # of a group


def replace_relays(draft: WorkingLayout, solver: Questions) -> None:
    """Try the groups until they or the run are used up."""
    groups = _groups(draft, solver.run.random)
    while True:
        while solver.has_room and (group := next(groups, None)) is not None:
            around = draft.nodes.xy[group]
            window = draft.site.window(around, draft.comm_radius)
            xy, labels = draft.radios(draft.network_around(group))
            in_range = cdist(xy, around).min(axis=1) <= draft.comm_radius + EPS
            parts = collapsed(xy, labels, np.unique(labels[in_range]), around)
            question = draft.question(
                window, None, parts, group, most=len(group) - 1, from_above=True
            )
            solver.ask((group, window), question, _SECONDS_PER_GOAL * (len(group) + 4))
        if (done := solver.next_answer()) is None:
            return
        (group, window), found = done
        # Another group's answer may have changed the neighbourhood since the question was cut.
        if found.verdict is Verdict.SAT and draft.may_replace(group, placed(found, window)):
            draft.alive[group] = False
            draft.add(placed(found, window))


def _groups(draft: WorkingLayout, random: np.random.Generator) -> Iterator[Array]:
    """For each size in turn, groups of the relays nearest one another, until each was in one."""
    tried: set[tuple[int, ...]] = set()

    def movable() -> Array:
        goals = draft.goal_indices()
        return goals[~draft.nodes.is_sensor[goals]]

    for size in _GROUP_SIZES:
        central: set[int] = set()
        for seed in random.permutation(movable()).tolist():
            if seed in central or not draft.alive[seed]:
                continue
            relays = movable()
            distances = np.hypot(*(draft.nodes.xy[relays] - draft.nodes.xy[seed]).T)
            nearest = np.argsort(distances, kind="stable")[:size]
            group = relays[nearest[distances[nearest] <= _SPREAD * draft.comm_radius]].tolist()
            central.update(group[: (size + 1) // 2])
            if (key := tuple(sorted(group))) not in tried:
                tried.add(key)
                yield np.array(key)
