"""How the floor comes into sight, and under full coverage, as a schedule is carried out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.scheduling.schedule import Schedule
from netsynth_ros.site.site import site_of


class Timeline(NamedTuple):
    """The state at the start and after each drop, counted over every floor cell.

    Attributes:
        times: In seconds.
        seen: The share of the floor that at least one sensor sees.
        k_seen: The share that k sensors see.
    """

    times: Array
    seen: Array
    k_seen: Array

    def time_to_see(self, share: float) -> float | None:
        """Return when one sensor or more sees this share of the floor; None if never."""
        reached = np.flatnonzero(self.seen >= share)
        return float(self.times[reached[0]]) if len(reached) else None


def timeline_of(grid: Grid, plan: Plan, schedule: Schedule) -> Timeline:
    """Add the scheduled sensors to the deployed ones, one at a time."""
    site, stops = site_of(grid, plan), schedule.stops
    goals = {goal.id: goal for goal in plan.goals}
    deployed = [node for node in plan.live if node.state == "deployed"]
    layout = site.layout_of([*deployed, *(goals[stop.goal] for stop in stops)])
    count = np.zeros(site.floor.size, np.int32)
    gains = np.zeros((len(layout) + 1, 2))
    for node in np.flatnonzero(layout.is_sensor).tolist():
        x, y = layout.xy[node]
        rows, first, stop = site.viewshed(x, y, layout.type_index[node], layout.yaw[node]).T
        lengths = stop - first
        starts = rows.astype(np.int64) * site.floor.shape[1] + first
        cells = np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
        cells = cells[site.floor.ravel()[cells]]
        count[cells] += 1
        gains[node + 1] = [np.count_nonzero(count[cells] == n) for n in (1, plan.spec.k)]
    seen, k_seen = gains.cumsum(axis=0)[len(deployed) :].T / max(site.floor_cells, 1)
    return Timeline(np.array([0.0, *(stop.time for stop in stops)]), seen, k_seen)
