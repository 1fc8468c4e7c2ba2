"""How the floor comes into sight, and under full coverage, as a schedule is carried out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node, Plan
from netsynth_ros.scheduling.schedule import Schedule
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.site import Site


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


def timeline_of(grid: Grid | Building, plan: Plan, schedule: Schedule) -> Timeline:
    """Add the scheduled sensors to the deployed ones, one at a time."""
    site, stops = BuildingSite(Building.of(grid), plan), schedule.stops
    goals = {goal.id: goal for goal in plan.goals}
    deployed = [node for node in plan.live if node.state == "deployed"]
    nodes = [*deployed, *(goals[stop.goal] for stop in stops)]
    gains, floor_area = np.zeros((len(nodes) + 1, 2)), 0.0
    for name, storey in zip(site.building.names, site.sites):
        rows = [n for n, node in enumerate(nodes) if (node.storey, node.role) == (name, "sensor")]
        cell_area = storey.grid.resolution**2
        gains[1:][rows] = _gains(storey, [nodes[row] for row in rows]) * cell_area
        floor_area += storey.floor_cells * cell_area
    seen, k_seen = gains.cumsum(axis=0)[len(deployed) :].T / (floor_area or 1)
    return Timeline(np.array([0.0, *(stop.time for stop in stops)]), seen, k_seen)


def _gains(site: Site, sensors: list[Node]) -> Array:
    """Count for each sensor in turn the floor cells that it sees first, and those as the kth."""
    layout, count = site.layout_of(sensors), np.zeros(site.floor.size, np.int32)
    gains = np.zeros((len(layout), 2))
    for node, (x, y) in enumerate(layout.xy):
        rows, first, stop = site.viewshed(x, y, layout.type_index[node], layout.yaw[node]).T
        lengths = stop - first
        starts = rows.astype(np.int64) * site.floor.shape[1] + first
        cells = np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
        cells = cells[site.floor.ravel()[cells]]
        count[cells] += 1
        gains[node] = [np.count_nonzero(count[cells] == n) for n in (1, site.spec.k)]
    return gains
