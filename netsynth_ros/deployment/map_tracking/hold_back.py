"""Frontier hold-back: find the goals that the next maps may make wrong or needless.

A node cannot be picked up again once it is dropped. While SLAM is still extending the map, the
mission therefore keeps these goals from the robots and hands out the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netsynth_ros.advice.unfinished_map import optimistic_standing
from netsynth_ros.geometry.floor import cells_centred_in_mask, dilate
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.local_passability import each_keeps_passage_open, passability_grid
from netsynth_ros.model.grid import Array, Mask
from netsynth_ros.model.plan import Plan
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class HoldBackParameters:
    """When a goal is held back."""

    window_radius: float = 2 / 3  # sensing radii round a goal in which change is measured
    edge_jitter: float = 1.5  # cells that an edge moves merely because a new map has a new origin
    max_changed_share: float = 0.02  # of the floor in that window; a goal with more is held
    min_importance_quantile: float = 0.87  # a sensor that ranks below this among all is held


HOLD_BACK = HoldBackParameters()
# A plan that allows for placement error has margins, which also absorb small changes of the map.
HOLD_BACK_WITH_TOLERANCE = HoldBackParameters(max_changed_share=0.025, min_importance_quantile=0.6)


def unstable_goals(site: Site, plan: Plan, earlier_floor: Mask) -> set[str]:
    """Return the ids of the unclaimed goals that the next maps are likely to change.

    These are the goals round which the floor differs from `earlier_floor`. They also include the
    relays, and the sensors on which few cells depend: those only fill the gaps that other nodes
    leave, and a small map update often makes them needless. A goal that replaces a lost node is
    never included.
    """
    parameters = HOLD_BACK_WITH_TOLERANCE if site.placement_error else HOLD_BACK
    layout = site.layout_of(plan.live)
    old_floor = cells_centred_in_mask(earlier_floor, site.grid)
    gained = site.floor & ~dilate(old_floor, parameters.edge_jitter)
    lost = old_floor & ~dilate(site.floor, parameters.edge_jitter)
    changed = gained | lost

    importance = _dependent_cells(site, layout)
    threshold = 0.0
    if importance.any():
        threshold = np.quantile(importance[layout.is_sensor], parameters.min_importance_quantile)
    unimportant = (importance < threshold) | ~layout.is_sensor

    held = set()
    for node, xy, is_unimportant in zip(plan.live, layout.xy, unimportant):
        if node.state == "planned" and not node.replaces:
            window = site.window(xy, parameters.window_radius * site.max_sensing_radius)
            changed_share = changed[window].sum() / max(site.floor[window].sum(), 1)
            if is_unimportant or changed_share > parameters.max_changed_share:
                held.add(node.id)
    return held


def _dependent_cells(site: Site, layout: Layout) -> Array:
    """Count the floor cells that each node sees and that have no sensor to spare; 0 for a relay."""
    critical = site.floor & (measure_coverage(site, layout).count <= site.spec.k)
    # Visible cells come as runs within rows, which prefix sums count in one step each.
    prefix_sums = np.pad(critical.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    counts = []
    for (x, y), type_index, yaw in zip(layout.xy, layout.type_index, layout.yaw):
        rows, first, stop = site.viewshed(x, y, type_index, yaw).T
        counts.append(int((prefix_sums[rows, stop] - prefix_sums[rows, first]).sum()))
    return np.array(counts) * layout.is_sensor


def goals_blocking_frontiers(site: Site, plan: Plan) -> set[str]:
    """Return the ids of the unclaimed goals that may block a way into unmapped space.

    A goal may do so if it would block a passage were the unknown cells free. It may also do so if
    it stands beside a frontier, which may yet turn out to be a door or a narrow corridor. The set
    is empty if robots can drive over nodes, and never includes a goal that replaces a lost node.
    """
    if not (site.inflation_radius and plan.planned):
        return set()
    standing = optimistic_standing(site)
    goal_xy = site.layout_of(plan.planned).xy
    passability = passability_grid(
        standing, site.inflation_radius, site.placement_error, site.grid.resolution
    )
    leaves_way_open = each_keeps_passage_open(passability, goal_xy)
    frontier = standing & dilate(site.free, 1.0) & ~site.free
    blocked_radius = site.inflation_radius + site.placement_error
    robot_width = 2 * site.cspace.standing_margin  # cells; a shorter frontier is no way through
    leaves_way_open &= [
        frontier[site.window(xy, blocked_radius)].sum() < robot_width for xy in goal_xy
    ]
    return {
        goal.id
        for goal, is_clear in zip(plan.planned, leaves_way_open)
        if not (is_clear or goal.replaces)
    }
