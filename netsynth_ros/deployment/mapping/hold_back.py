"""Which goals the next maps may undo."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.floor import grown, marked_centres, standing_cells
from netsynth_ros.geometry.local_passability import all_keep_open, passability_grid
from netsynth_ros.model.grid import Array, Mask
from netsynth_ros.model.plan import Plan
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site

_AROUND = 2 / 3  # of the sensing radius
# Without and with a tolerance, whose margins also absorb a redrawn map:
_MOST_CHANGE = (0.02, 0.025)  # of the floor that far round a goal
_LEAST_WORTH = (0.87, 0.6)  # as a quantile of what hangs on each sensor
_YOUNG_AREA = 100.0  # m²
_YOUNG_OPENING, _YOUNG_RAYS = 0.05, 0.1  # shares of the floor's rim, and of the free cells


def is_young(site: Site) -> bool:
    """Whether the map shows a laser's first scans: a little floor, open and frayed into rays."""
    grid = site.grid
    if not 0 < site.floor_cells * grid.resolution**2 < _YOUNG_AREA:
        return False
    body = grown(site.cspace.standing, site.cspace.margin + 1.5) & site.free
    if np.count_nonzero(body) * grid.resolution**2 >= _YOUNG_AREA:
        return False
    rim = grown(body, 1.0) & ~site.free
    opening = rim & _possible_room(site)
    rays = site.free & ~body
    return bool(
        opening.sum() > _YOUNG_OPENING * rim.sum() and rays.sum() > _YOUNG_RAYS * site.free.sum()
    )


def unsettled(site: Site, plan: Plan, earlier: Mask) -> set[str]:
    """The unclaimed goals where the floor has changed since `earlier`, or that little hangs on.

    The second kind mop up what the others leave, and a slightly different map leaves other cells.
    A goal that stands in for a lost node is never among them.
    """
    layout, has_margins = site.layout_of(plan.live), bool(site.error)
    had = marked_centres(earlier, site.grid)
    # Each map is drawn on a lattice of its own, so every edge moves by a cell.
    changed = (site.floor & ~grown(had, 1.5)) | (had & ~grown(site.floor, 1.5))
    needy = site.floor & (measure_coverage(site, layout).count <= site.spec.k)
    before = np.pad(needy.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    views = (
        site.view(x, y, kind, yaw)
        for (x, y), kind, yaw in zip(layout.xy, layout.type_index, layout.yaw)
    )
    worth = np.array([_cells_in(view, before) for view in views]) * layout.is_sensor
    usual = np.quantile(worth[layout.is_sensor], _LEAST_WORTH[has_margins]) if worth.any() else 0
    slight = (worth < usual) | ~layout.is_sensor
    held = set()
    for node, xy, is_slight in zip(plan.live, layout.xy, slight):
        if node.state == "planned" and not node.replaces:
            window = site.window(xy, _AROUND * site.max_sensing_radius)
            share = changed[window].sum() / max(site.floor[window].sum(), 1)
            if is_slight or share > _MOST_CHANGE[has_margins]:
                held.add(node.id)
    return held


def _cells_in(view: Array, before: Array) -> int:
    rows, first, stop = view.T
    return int((before[rows, stop] - before[rows, first]).sum())


def in_unmapped_doors(site: Site, plan: Plan) -> set[str]:
    """The unclaimed goals that may shut a way into space that is not mapped yet.

    They would if the unknown cells round them are open floor, or they stand beside an open edge
    of the map, which may yet turn out to be a door or a narrow lane.
    """
    if not (site.inflation_radius and plan.planned):
        return set()
    room, xy = _possible_room(site), site.layout_of(plan.planned).xy
    is_open = all_keep_open(
        passability_grid(room, site.inflation_radius, site.error, site.grid.resolution), xy
    )
    edge, near = room & grown(site.free, 1.0) & ~site.free, site.inflation_radius + site.error
    is_open &= [edge[site.window(goal, near)].sum() < 2 * site.cspace.margin for goal in xy]
    return {goal.id for goal, passes in zip(plan.planned, is_open) if not (passes or goal.replaces)}


def _possible_room(site: Site) -> Array:
    """The standing room, if every unknown cell is free."""
    return standing_cells(site.grid.cells < site.spec.occupied_threshold, site.cspace.margin)
