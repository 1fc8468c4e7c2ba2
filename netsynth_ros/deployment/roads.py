"""Driving distances between neighbouring nodes, from one flood of the drivable floor."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import kernel
from netsynth_ros.deployment.chances import worth_trying_first
from netsynth_ros.deployment.order import Routes
from netsynth_ros.deployment.terrain import Terrain
from netsynth_ros.geometry.links import radios
from netsynth_ros.geometry.passage import first_needed
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import LinkTable

_MOST_CELLS = 1_200_000  # larger maps are sampled; the distances only rank goals


def routes_of(site: Site, plan: Plan, table: LinkTable) -> Routes:
    """The links and the roads between the plan's live nodes. A lone goal needs no roads."""
    layout, ids = site.layout_of(plan.live), [node.id for node in plan.live]
    xy = radios(site, layout)[0]
    starts, ends = np.vstack([table.pairs, table.pairs[:, ::-1]]).T
    others = ends[np.argsort(starts, kind="stable")].tolist()
    stops = np.bincount(starts, minlength=len(xy)).cumsum().tolist()
    links = [others[first:stop] for first, stop in zip([0, *stops], stops)]
    placeable = site.stands(layout.xy).tolist()
    wrecks = site.grid.to_cells([(node.x, node.y) for node in plan.lost])
    return Routes(
        ids,
        site.grid.to_world(xy),
        links,
        _roads_between(site, xy) if len(plan.goals) > 1 else [()] * len(xy),
        placeable,
        first_needed(site, layout, wrecks),
        _terrain(site),
        worth_trying_first(site, plan),
    )


def _terrain(site: Site) -> Terrain:
    grid, cells = site.grid, np.pad(site.free.astype(np.int8) + site.drivable, 1)
    x, y = grid.to_world((-1, -1))[0]
    return Terrain(cells, grid.resolution, (x, y, grid.origin[2]), site.spec.reach == "inside")


def _roads_between(site: Site, xy: Array) -> list[list[tuple[float, int]]]:
    """For each point (in cells), the metres to and the index of each neighbour by road."""
    stride = math.ceil(math.sqrt(site.drivable.size / _MOST_CELLS))
    drivable = np.pad(site.drivable[::stride, ::stride], 1)
    width = drivable.shape[1]
    cells = np.clip(xy // stride + 1, 1, np.array(drivable.shape[::-1]) - 2).astype(np.int64)
    met = _meetings(drivable.ravel(), width, cells[:, 1] * width + cells[:, 0])
    a, b, steps = met.T
    # The flood moves along the axes, so only its excess over that is a detour round walls.
    detour = (steps - abs(cells[a] - cells[b]).sum(axis=1)) * stride
    metres = (np.hypot(*(xy[a] - xy[b]).T) + detour) * site.grid.resolution
    roads: list[list[tuple[float, int]]] = [[] for _ in xy]
    for start, end, length in zip(a.tolist(), b.tolist(), metres.tolist()):
        roads[start].append((length, end))
        roads[end].append((length, start))
    return roads


@kernel
def _meetings(drivable: Array, width: int, seeds: Array) -> Array:
    """Flood from all seeds at once. Rows are two seeds whose floods meet, and the steps between.

    The border of `drivable` must be False.
    """
    owner = np.full(len(drivable), -1, np.int64)
    steps = np.zeros(len(drivable), np.int32)
    queue = np.empty(len(drivable), np.int32)
    met = {(-1, -1): 0}
    size = 0
    for seed, cell in enumerate(seeds):
        if owner[cell] >= 0:
            met[(int(owner[cell]), seed)] = 0
        else:
            owner[cell], queue[size] = seed, cell
            size += 1
    head = 0
    while head < size:
        cell = queue[head]
        head += 1
        for beside in (cell - 1, cell + 1, cell - width, cell + width):
            if owner[beside] < 0 and drivable[beside]:
                owner[beside], steps[beside], queue[size] = owner[cell], steps[cell] + 1, beside
                size += 1
            elif owner[beside] > owner[cell]:
                pair = (int(owner[cell]), int(owner[beside]))
                if pair not in met:  # the first meeting is the nearest
                    met[pair] = steps[cell] + steps[beside] + 1
    del met[(-1, -1)]
    rows = np.empty((len(met), 3), np.int64)
    for row, ((a, b), between) in enumerate(met.items()):
        rows[row] = a, b, between
    return rows
