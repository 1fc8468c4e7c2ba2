"""Which goals the next maps may undo."""

from __future__ import annotations

import numpy as np

from netsynth_ros.geometry.floor import grown, marked_centres
from netsynth_ros.geometry.sensing import measure_coverage
from netsynth_ros.geometry.site import Site
from netsynth_ros.model.grid import Array, Mask
from netsynth_ros.model.plan import Plan

_AROUND = 2 / 3  # of the sensing radius
# Without and with a tolerance, whose margins also absorb a redrawn map:
_MOST_CHANGE = (0.02, 0.025)  # of the floor that far round a goal
_LEAST_WORTH = (0.75, 0.4)  # as a quantile of what hangs on each sensor
_ENOUGH_WORTH = 0.035  # of a full field of view
_DOORWAY = 0.8  # metres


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
        site.view(x, y, kind, yaw) for (x, y), kind, yaw in zip(layout.xy, layout.kind, layout.yaw)
    )
    worth = np.array([_cells_in(view, before) for view in views]) * layout.senses
    fields = (site.per_kind("fov") / 2 * site.per_kind("sensing_radius") ** 2)[layout.kind]
    usual = np.quantile(worth[layout.senses], _LEAST_WORTH[has_margins]) if worth.any() else 0
    slight = (worth < np.minimum(_ENOUGH_WORTH * fields, usual)) | ~layout.senses
    held = set()
    for node, xy, is_slight in zip(plan.live, layout.xy, slight):
        if node.state == "planned" and not node.replaces:
            window = site.window(xy, _AROUND * site.longest_sight)
            share = changed[window].sum() / max(site.floor[window].sum(), 1)
            if is_slight or share > _MOST_CHANGE[has_margins] or _is_at_the_unknown(site, xy):
                held.add(node.id)
    return held


def _cells_in(view: Array, before: Array) -> int:
    rows, first, stop = view.T
    return int((before[rows, stop] - before[rows, first]).sum())


def _is_at_the_unknown(site: Site, xy: Array) -> bool:
    """Whether a node here might block a way that has not been mapped yet."""
    if not site.berth:
        return False
    cells = _DOORWAY / site.grid.resolution
    window = site.window(xy, cells)
    free = site.free[window].copy()
    return bool(
        np.count_nonzero(grown(free, 1.0) & ~free & (site.grid.cells[window] < 0)) > 2 * cells
    )
