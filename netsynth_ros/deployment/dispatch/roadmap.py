"""Driving distances between neighbouring nodes, from one flood of the drivable floor."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from netsynth_ros.deployment.dispatch.goal_selector import GoalSelector
from netsynth_ros.deployment.dispatch.opportunistic_links import worth_trying_first
from netsynth_ros.deployment.dispatch.traversability import TraversabilityGrid
from netsynth_ros.geometry.distance_field import DistanceField
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import LinkTable
from netsynth_ros.site.link_graph import radios
from netsynth_ros.site.passage import first_needed
from netsynth_ros.site.site import Site

_MOST_CELLS = 1_200_000  # larger maps are sampled; the distances only rank goals


def routes_of(site: Site, plan: Plan, table: LinkTable) -> GoalSelector:
    """The links and the roads between the plan's live nodes. A lone goal needs no roads."""
    layout, ids = site.layout_of(plan.live), [node.id for node in plan.live]
    xy = radios(site, layout)[0]
    starts, ends = np.vstack([table.pairs, table.pairs[:, ::-1]]).T
    others = ends[np.argsort(starts, kind="stable")].tolist()
    stops = np.bincount(starts, minlength=len(xy)).cumsum().tolist()
    links = [others[first:stop] for first, stop in zip([0, *stops], stops)]
    placeable = site.stands(layout.xy).tolist()
    lost_xy = site.grid.to_cells([(node.x, node.y) for node in plan.lost])
    return GoalSelector(
        ids,
        site.grid.to_world(xy),
        table.pairs,
        links,
        _roads_between(site, xy) if len(plan.goals) > 1 else sparse.csr_matrix((len(xy), len(xy))),
        placeable,
        first_needed(site, layout, lost_xy),
        _terrain(site),
        worth_trying_first(site, plan),
    )


def _terrain(site: Site) -> TraversabilityGrid:
    grid, cells = site.grid, np.pad(site.free.astype(np.int8) + site.drivable, 1)
    x, y = grid.to_world((-1, -1))[0]
    return TraversabilityGrid(
        cells, grid.resolution, (x, y, grid.origin[2]), site.spec.reach == "inside"
    )


def _roads_between(site: Site, xy: Array) -> sparse.csr_matrix:
    """For each point (in cells), the metres to and the index of each neighbour by road."""
    stride = math.ceil(math.sqrt(site.drivable.size / _MOST_CELLS))
    drivable = np.pad(site.drivable[::stride, ::stride], 1)
    width = drivable.shape[1]
    cells = np.clip(xy // stride + 1, 1, np.array(drivable.shape[::-1]) - 2).astype(np.int64)
    field = DistanceField(drivable, cells[:, 1] * width + cells[:, 0])
    pairs, steps = field.adjacent_sources()
    a, b = pairs.T
    # The wavefront underestimates a little, and the straight line is a lower bound too.
    metres = np.maximum(np.hypot(*(xy[a] - xy[b]).T), steps * stride) * site.grid.resolution
    both_ways = np.append(a, b), np.append(b, a)
    return sparse.csr_matrix((np.tile(metres, 2), both_ways), (len(xy), len(xy)))
