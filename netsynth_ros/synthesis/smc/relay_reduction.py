"""Reduce the number of relays, by asking SMC to connect a small group's neighbours with fewer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.sight import EPS
from netsynth_ros.model.grid import Array
from netsynth_ros.synthesis.smc.solver.query import Query, QueryStatus
from netsynth_ros.synthesis.smc.solver_pool import QueryBatch
from netsynth_ros.synthesis.smc.working_layout import (
    WorkingLayout,
    collapse_components,
    result_layout,
)


@dataclass(frozen=True)
class RelayReductionParameters:
    """Tuning of the groups of relays that are tried."""

    group_sizes: tuple[int, ...] = (2, 3, 4)  # There is one pass over the relays for each size.
    group_radius: float = 3  # The farthest that a relay is from its group's seed, in radio ranges.
    seconds_per_relay: float = 0.025  # The time of a query, for each relay of its group.
    overhead_relays: int = 4  # Each query also gets the time for this many more relays.


PARAMETERS = RelayReductionParameters()


def reduce_relays(layout: WorkingLayout, batch: QueryBatch) -> None:
    """Replace groups of relays by fewer, until every group is tried or the batch's run ends."""
    groups = _relay_groups(layout, batch.run.random)
    while True:
        while batch.has_capacity and (group := next(groups, None)) is not None:
            crop, query = _replacement_query(layout, group)
            seconds = PARAMETERS.seconds_per_relay * (len(group) + PARAMETERS.overhead_relays)
            batch.submit_query((group, crop), query, seconds)
        if (finished := batch.next_result()) is None:
            return
        (group, crop), result = finished
        relays = result_layout(result, crop)
        # Another group's result may have changed the neighbourhood since the query was built.
        if result.status is QueryStatus.SAT and layout.can_replace(group, relays):
            layout.replace(group, relays)


def _replacement_query(layout: WorkingLayout, group: Array) -> tuple[Window, Query]:
    """Build the query for fewer relays that connect the components in range of the group."""
    group_xy = layout.nodes.xy[group]
    crop = layout.site.window(group_xy, layout.comm_radius)
    xy, labels = layout.radio_components(layout.network_around(group))
    in_range = cdist(xy, group_xy).min(axis=1) <= layout.comm_radius + EPS
    query = layout.make_query(
        crop,
        components=collapse_components(xy, labels, np.unique(labels[in_range]), group_xy),
        without=group,
        max_nodes=len(group) - 1,
        start_from_max=True,
    )
    return crop, query


def _relay_groups(layout: WorkingLayout, random: np.random.Generator) -> Iterator[Array]:
    """Yield the indices of groups of neighbouring relays, from the layout as it is at each call.

    For each size, every relay is the seed of a group, unless it was in the inner half of one.
    """
    tried: set[tuple[int, ...]] = set()

    def relay_goals() -> Array:
        goals = layout.goal_indices()
        return goals[~layout.nodes.is_sensor[goals]]

    max_distance = PARAMETERS.group_radius * layout.comm_radius
    for size in PARAMETERS.group_sizes:
        inner: set[int] = set()
        for seed in random.permutation(relay_goals()).tolist():
            if seed in inner or not layout.is_present[seed]:
                continue
            relays = relay_goals()
            distances = np.hypot(*(layout.nodes.xy[relays] - layout.nodes.xy[seed]).T)
            nearest = np.argsort(distances, kind="stable")[:size]
            group = relays[nearest[distances[nearest] <= max_distance]].tolist()
            inner.update(group[: (size + 1) // 2])
            if (key := tuple(sorted(group))) not in tried:
                tried.add(key)
                yield np.array(key)
