"""Crop the problem to a patch: plain arrays that can be searched alone, in any process."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from netsynth_ros.geometry import sight
from netsynth_ros.geometry.configuration_space import Window
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.radio import attenuation
from netsynth_ros.site.link_graph import radio_indices_of
from netsynth_ros.site.site import Site
from netsynth_ros.synthesis.search.state import COST, STOCK


@dataclass(frozen=True)
class Patch:
    """A rectangular crop of a site. Positions and lengths are in cells, counted from `corner`.

    Attributes:
        corner: The (x, y) of the crop's cell (0, 0), in cells of the site.
        free: Mask of the cells that do not block sight.
        sight_table: `sight.run_table` of `free`.
        standing: Mask of the cells where movable nodes may go.
        floor: Mask of the floor that those nodes can affect.
        node_types: One row for each type, with the columns that `state` names. Costs are relative
            to the type that sees most for its cost, and the stock is what the fixed nodes leave.
        fixed: The nodes that stay, as far as they are close enough to matter.
        base: The base as a layout of one node, or of none.
        attenuation_map: The walls of the crop, for the link model.
        measured_links: Rows of two indices into `fixed + base`, and 1 if they link or 0 if not.
        range_factors: For each of `fixed + base`, the fraction of its radio range that counts.
        drivable: Mask of the cells that robots can reach, and so where a goal may end up.
        lost: The lost nodes that are obstacles to robots.
        k: How many sensors must see a floor cell.
        max_dop: The limit on the dilution of precision; 0 for none.
        min_separation: The least distance between two nodes.
        max_goals: The most movable nodes that the budget allows.
        inflation_radius: How far robots keep from a node; 0 if they can drive over it.
        error: The radius of the placement error.
        resolution: Metres per cell.
        sensing_radius: The longest sensing radius that a goal may have.
    """

    corner: Array
    free: Array
    sight_table: Array
    standing: Array
    floor: Array
    node_types: Array
    fixed: Layout
    base: Layout
    attenuation_map: attenuation.AttenuationMap
    measured_links: Array
    range_factors: Array
    drivable: Array
    lost: Layout
    k: int = 1
    max_dop: float = 0.0
    min_separation: float = 0.0
    max_goals: int = MAX_NODES
    inflation_radius: float = 0.0
    error: float = 0.0
    resolution: float = 1.0
    sensing_radius: float = 1.0

    @property
    def window(self) -> Window:
        """The crop's rows and columns in the site's grid."""
        left, bottom = self.corner.astype(int)
        height, width = self.free.shape
        return slice(bottom, bottom + height), slice(left, left + width)

    def count_uncovered(self, covered: Array) -> int:
        """Count the patch's floor cells that are not in `covered`, a mask of the whole site."""
        return int(np.count_nonzero(self.floor & ~covered[self.window]))

    def halves(self) -> list[Patch]:
        """Split the floor evenly along a row, into two patches whose nodes cannot be too close."""
        floor_up_to_row = np.cumsum(self.floor.sum(axis=1))
        seam = np.searchsorted(floor_up_to_row, floor_up_to_row[-1] / 2)
        above_seam = np.arange(len(floor_up_to_row))[:, None] - seam
        lower = replace(
            self,
            floor=self.floor & (above_seam < 0),
            standing=self.standing & (above_seam < -self.min_separation - 1),
        )
        upper = replace(
            self, floor=self.floor & (above_seam >= 0), standing=self.standing & (above_seam >= 0)
        )
        return [lower, upper]

    def without_floor(self) -> Patch:
        """Return the patch with nothing to cover, so that only links matter."""
        return replace(self, floor=np.zeros_like(self.floor))


def cut_patch(site: Site, fixed: Layout, zone: Window | None = None) -> Patch:
    """Crop the site to a zone, with a margin that holds all that nodes in the zone can affect.

    Args:
        site: The map under its spec.
        fixed: The nodes that stay, in cells of the site.
        zone: The rows and columns in which nodes may move; by default, all that are drivable.
    """
    inner = zone or site.drivable_window
    low = inner[1].start, inner[0].start
    high = inner[1].stop, inner[0].stop
    sensing_radius = float(site.per_type("sensing_radius").max())
    comm_radius = float(site.per_type("comm_radius").max())
    margin = (
        max(2 * sensing_radius, 2 * comm_radius, site.min_separation) + site.placement_error + 1
    )
    rows, columns = crop = _clip_window(site.window([low, high], margin), site.free_window)
    corner = np.array([columns.start, rows.start], float)
    in_sight = site.window([low, high], sensing_radius + site.placement_error) if zone else crop

    is_close = ((fixed.xy >= np.subtract(low, margin)) & (fixed.xy <= np.add(high, margin))).all(1)
    radio_indices = radio_indices_of(site, fixed[is_close])
    measured_pairs, measured_margins = site.link_model.known_links_among(radio_indices)
    attenuation_map = site.link_model.attenuation_map
    free = np.ascontiguousarray(site.free[crop])
    base_xy = () if site.base is None else site.base - corner
    return Patch(
        corner=corner,
        free=free,
        sight_table=sight.run_table(free),
        standing=_crop_mask(site.standing, crop, keep=inner),
        floor=_crop_mask(site.floor, crop, keep=in_sight),
        node_types=_node_type_table(site, fixed),
        fixed=fixed[is_close].shifted(-corner),
        base=Layout.at(base_xy, is_sensor=False, deployed=True),
        attenuation_map=attenuation_map._replace(walls=attenuation_map.walls[crop].copy()),
        measured_links=np.column_stack([measured_pairs, np.isfinite(measured_margins)]),
        range_factors=site.link_model.range_factors[radio_indices],
        drivable=site.drivable[crop].copy(),
        lost=Layout.at(site.lost_xy - corner, deployed=True),
        k=site.spec.k,
        max_dop=site.spec.max_dop or 0.0,
        min_separation=site.min_separation,
        max_goals=max((site.spec.budget or MAX_NODES) - len(fixed), 0),
        inflation_radius=site.inflation_radius,
        error=site.placement_error,
        resolution=site.grid.resolution,
        sensing_radius=site.max_sensing_radius,
    )


def _clip_window(window: Window, bounds: Window) -> Window:
    """Clip the window to the bounds, but keep at least one cell."""

    def clip(span: slice, bound: slice) -> slice:
        start = min(max(span.start, bound.start), bound.stop - 1)
        return slice(start, max(min(span.stop, bound.stop), start + 1))

    return clip(window[0], bounds[0]), clip(window[1], bounds[1])


def _crop_mask(mask: Array, crop: Window, keep: Window) -> Array:
    """Return the crop of a mask, cleared outside `keep`. Both are windows of the site's grid."""
    rows, columns = (np.arange(span.start, span.stop) for span in crop)
    keep_rows = (rows >= keep[0].start) & (rows < keep[0].stop)
    keep_columns = (columns >= keep[1].start) & (columns < keep[1].stop)
    return mask[crop] & keep_rows[:, None] & keep_columns


def _node_type_table(site: Site, fixed: Layout) -> Array:
    fields = ("sensing_radius", "comm_radius", "fov", "cost", "stock")
    table = np.column_stack([site.per_type(field) for field in fields])
    # Costs are relative to the best value, so that a price means the same whatever is on offer.
    best_value = max(site.goal_types, key=lambda t: t.sensing_radius**2 * t.fov / t.cost)
    table[:, COST] /= best_value.cost
    table[:, STOCK] -= np.bincount(fixed.type_index, minlength=len(table))
    return table
