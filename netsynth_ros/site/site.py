"""The site: a map under a spec, in the form that the solvers and the verifier work on.

It holds the standing cells, the floor, the node types and the link model. Lengths and positions
are in cells, and angles in radians from the grid's x axis. `Node` and `Spot` arguments are in
metres in the map frame, as everywhere.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.geometry import floor, sight
from netsynth_ros.geometry.configuration_space import (
    ConfigurationSpace,
    bounding_window,
    configuration_space_of,
    crop_unknown_border,
)
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.node_erasure import without_nodes
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import AnySpot, Measurement, Node, Plan, Point, Spot, Track
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import Spec, inflation_radius_of, type_value
from netsynth_ros.radio import link_model


class ScaledType(NamedTuple):
    """A node type, converted to cells and radians."""

    name: str  # Empty for the spec's own hardware.
    sensing_radius: float  # 0 for a type that only relays.
    comm_radius: float  # The longest link in the open that still has the spec's link margin.
    fov: float  # The full angle of the field of view.
    cost: float  # The cost of one node.
    stock: int | None  # How many there are, or None if there is no limit.


@dataclass(frozen=True, kw_only=True)
class StoreyPlan(Plan):
    """The part of a plan that lies on one storey.

    Attributes:
        stops: Where robots arrive from other storeys. The floor is what they can reach from there
            and from the base. It is None for a single map.
    """

    stops: tuple[Point, ...] | None = None


class Site:
    """A map under a spec. Its arrays are shared with other sites, so never write to them."""

    def __init__(
        self,
        grid: Grid,
        spec: Spec,
        unreachable: tuple[AnySpot, ...] = (),
        home_region: int = 0,
        driven: tuple[Track, ...] = (),
        stops: tuple[Point, ...] | None = None,
    ) -> None:
        """Build a site. To get the one for a plan, use `site_of`.

        Args:
            grid: The map.
            spec: The rules that a plan must meet.
            unreachable: Discs that robots failed to get to, where no goal may be put.
            home_region: The label of the region to plan for under `reach: base`. With 0, it is the
                region at the base, or else the largest.
            driven: Ways that robots have driven, which may join regions.
            stops: On a storey, as in `StoreyPlan`. They take the place of `home_region`.
        """
        self.grid = grid
        self.spec = spec
        self.cspace = cspace = configuration_space_of(grid, spec, driven, unreachable)
        # These are shorthands for members of the configuration space.
        self.free = cspace.free
        self.sight_table = cspace.sight_table
        self.window = cspace.window
        self.cells_near = cspace.cells_near

        # How far from its goal a node may be placed.
        self.placement_error = spec.tolerance / grid.resolution
        # How far a robot's centre keeps from a node's; 0 if robots can drive over nodes.
        self.inflation_radius = inflation_radius_of(spec) / grid.resolution
        # The least distance between a goal and any other live node.
        self.min_separation = max(spec.min_separation / grid.resolution, self.inflation_radius)
        # The position of the base, if there is one.
        self.base = None if spec.base is None else grid.to_cells(spec.base)[0]
        # The positions of the lost nodes that are obstacles; see `with_lost_nodes`.
        self.lost_xy = np.empty((0, 2))
        # In an original this is None and not itself, as a cycle would keep old maps in memory.
        self._original: Site | None = None
        self._set_link_model(link_model.from_spec(cspace))

        nowhere = np.empty((0, 2))
        # The standing cells that robots can reach, and the driven passages between them.
        if stops is None or spec.reach != "base":
            self.drivable = cspace.drivable(home_region or cspace.home_region(nowhere, nowhere))
        else:
            entered = {*map(cspace.region_near, stops), cspace.base_region if spec.base else 0}
            self.drivable = np.isin(cspace.regions, list(entered - {0}))
        self.is_one_region = stops is None and spec.reach == "base"
        # The rows and columns of the stops, which nodes must not shut off.
        self.stop_cells = [*filter(None, map(cspace.standing_cell_near, stops or ()))]
        # The drivable cells where a goal may be put.
        self.standing = cspace.without_passages(self.drivable)
        if spec.keepout is not None:
            self.standing = self.standing & ~floor.cells_overlapping_mask(spec.keepout, grid)
        if stops and self.inflation_radius:
            radius = inflation_radius_of(spec) + spec.tolerance
            self.standing = self._standing_outside([Spot(x, y, radius) for x, y in stops])
        if unreachable:
            self.standing = self._standing_outside(unreachable)
        # The bounding boxes of the drivable cells and of the free cells.
        self.drivable_window = bounding_window(self.drivable)
        self.free_window = bounding_window(self.free)

        self._set_floor(cspace.floor_of(cspace.without_passages(self.drivable)))

    def _set_floor(self, cells: Array) -> None:
        # The cells that must be covered, their number, and how many may stay uncovered.
        self.floor = cells
        self.floor_cells = int(np.count_nonzero(cells))
        # The small term keeps a rounding error in the product from asking for one more cell.
        required_cells = math.ceil((self.spec.coverage - 1e-13) * self.floor_cells)
        self.allowed_uncovered = self.floor_cells - required_cells

    def __copy__(self) -> Site:
        site = object.__new__(Site)
        vars(site).update(vars(self), _original=self.original)
        return site

    @property
    def original(self) -> Site:
        """The site that this one was copied from, or itself.

        All copies have the same floor, so it is the cache key for what depends only on that.
        """
        return self._original or self

    def _set_link_model(self, model: link_model.LinkModel) -> None:
        """Set the link model, and the node types, whose radio ranges depend on it."""
        self.link_model = model
        # The last argument and result of `layout_of`, whose radio indices come from the model.
        self._last_layout: tuple[list[Node], Layout] = [], Layout.at()
        spec = self.spec
        resolution = self.grid.resolution
        diagonal = math.hypot(*self.grid.cells.shape) + 1

        def scaled(name: str, cost: float, stock: int | None) -> ScaledType:
            return ScaledType(
                name,
                min(type_value(spec, name, "sensing_radius") / resolution, diagonal),
                type_value(spec, name, "comm_radius") * model.usable_range_share / resolution,
                math.radians(type_value(spec, name, "fov")),
                cost,
                stock,
            )

        listed = tuple(scaled(t.name, t.cost, t.stock) for t in spec.node_types or ())
        # Every node type. The first is the spec's own, which is out of stock if others are listed.
        self.types = (scaled("", 1.0, 0 if listed else None), *listed)
        # The types that a goal may have, and their largest sensing radius.
        self.goal_types = listed or self.types
        self.max_sensing_radius = max(node_type.sensing_radius for node_type in self.goal_types)

    def with_measurements(
        self, deployed: Sequence[Node], links: Sequence[Measurement], outdated: int = 0
    ) -> Site:
        """Return a copy whose link model is corrected by links measured between deployed nodes.

        `outdated` counts the measurements that were left out, for the model's note.
        """
        ids = [node.id for node in deployed]
        layout = self.layout_of(deployed)
        if self.base is not None:
            ids.append(BASE_ID)
            layout = layout + Layout.at(self.base)
        comm_radii = (
            self.per_type("comm_radius")[layout.type_index] / self.link_model.usable_range_share
        )
        model = link_model.from_measurements(
            self.cspace, ids, layout.xy, comm_radii, links, outdated
        )
        site = copy.copy(self)
        site._set_link_model(model)
        return site

    def with_lost_nodes(self, lost: Sequence[Node]) -> Site:
        """Return a site on which goals keep clear of lost nodes, if nodes are obstacles at all."""
        if not (self.inflation_radius and lost):
            return self
        metres = self.inflation_radius * self.grid.resolution
        site = copy.copy(self)
        site.standing = self._standing_outside([Spot(node.x, node.y, metres) for node in lost])
        site.lost_xy = self.grid.to_cells([(node.x, node.y) for node in lost])
        return site

    def with_goals_only_on(self, cells: Array) -> Site:
        """Return a copy on which goals may be put only on those standing cells that are marked."""
        site = copy.copy(self)
        site.standing = self.standing & cells
        return site

    def with_floor(self, cells: Array) -> Site:
        """Return a site with another floor. It is an original, as it can share no cached result."""
        site = copy.copy(self)
        site._original = None
        site._set_floor(cells)
        return site

    def with_supply(self, budget: int | None, stock: Array) -> Site:
        """Return a copy with a storey's share of the budget, and of each type's stock."""
        site = copy.copy(self)
        site.spec = replace(self.spec, budget=budget)
        site.types = tuple(
            kind if kind.stock is None else kind._replace(stock=int(max(number, 0)))
            for kind, number in zip(self.types, stock)
        )
        site.goal_types = site.types[-len(self.goal_types) :]
        return site

    def with_only_type(self, node_type: ScaledType) -> Site:
        """Return a copy on which every other node type is out of stock."""
        site = copy.copy(self)
        site.types = tuple(t if t == node_type else t._replace(stock=0) for t in self.types)
        site.goal_types = (node_type,)
        site.max_sensing_radius = node_type.sensing_radius
        return site

    def _standing_outside(self, spots: Sequence[AnySpot]) -> Array:
        """Mark the standing cells that none of the discs touches."""
        standing = self.standing.copy()
        for spot in spots:
            x, y = self.grid.to_cells((spot.x, spot.y))[0]
            radius = spot.radius / self.grid.resolution
            rows, columns = self.window((x, y), radius + 1)
            # These are the distances to the nearest point of each cell, and not to its centre.
            dx = np.maximum(abs(np.arange(columns.start, columns.stop) + 0.5 - x) - 0.5, 0)
            dy = np.maximum(abs(np.arange(rows.start, rows.stop) + 0.5 - y) - 0.5, 0)
            standing[rows, columns] &= np.hypot(dx, dy[:, None]) > radius
        return standing

    def per_type(self, field: str) -> Array:
        """Return one field of every `ScaledType`, as floats to index with `Layout.type_index`.

        An unlimited stock is infinite.
        """
        values = (getattr(node_type, field) for node_type in self.types)
        return np.array([math.inf if value is None else value for value in values], float)

    def can_place_at(self, xy: ArrayLike) -> Array:
        """Return for each point whether a goal may be put there."""
        return floor.points_in_cells(self.standing, np.array(xy, float).reshape(-1, 2))

    def viewshed(self, x: float, y: float, type_index: int = 0, yaw: float = 0.0) -> Array:
        """Return the cells that a sensor sees, as (n, 3) runs of row, first and stop column."""
        radius = self.types[type_index].sensing_radius
        fov = self.types[type_index].fov
        beams, runs = sight.viewshed_buffers(self.free.shape, radius)
        count = sight.cast_viewshed(
            self.sight_table, float(x), float(y), radius, float(yaw), fov, beams, runs
        )
        return runs[:count].copy()

    def layout_of(self, nodes: Iterable[Node]) -> Layout:
        """Convert nodes to a new layout. A deployed node just inside a wall is put on its face."""
        node_list = list(nodes)
        last_nodes, layout = self._last_layout
        if node_list != last_nodes:  # A single verification converts the same nodes many times.
            layout = self._convert(node_list)
            self._last_layout = node_list, layout
        return layout[np.arange(len(node_list))]  # This copies, so the caller may write to it.

    def _convert(self, nodes: list[Node]) -> Layout:
        type_indices = {node_type.name: index for index, node_type in enumerate(self.types)}
        xy = self.grid.to_cells([(node.x, node.y) for node in nodes])
        for index in np.flatnonzero(~floor.points_in_cells(self.free, xy)):
            if nodes[index].state == "deployed":
                xy[index] = self.cspace.snap_to_wall_face(xy[index])
        return Layout.at(
            xy,
            is_sensor=[node.role == "sensor" for node in nodes],
            type_index=[type_indices[node.type] for node in nodes],
            yaw=[node.yaw - self.grid.origin[2] for node in nodes],
            deployed=[node.state == "deployed" for node in nodes],
            radio_index=[self.link_model.radio_indices.get(node.id, -1) for node in nodes],
        )


def space_of(grid: Grid, plan: Plan) -> ConfigurationSpace:
    """Return the configuration space of the site that `site_of` gives."""
    grid = without_nodes(crop_unknown_border(grid), plan.spec, plan.placed)
    return configuration_space_of(grid, plan.spec, plan.driven, plan.unreachable)


def site_of(grid: Grid, plan: Plan) -> Site:
    """Return the site for a plan, from a cache while the map and the spec stay the same.

    The plan's placed nodes are erased from the map, and its measurements correct the link model.
    With no base, its robots and nodes decide which region is planned for. A large map may be
    cropped, so convert positions with the site's own `grid`.
    """
    placed, cspace = plan.placed, space_of(grid, plan)
    grid, stops = cspace.grid, plan.stops if isinstance(plan, StoreyPlan) else None
    robot_xy = grid.to_cells(list(plan.robots.values()))
    node_xy = grid.to_cells([(node.x, node.y) for node in placed])
    home_region = cspace.home_region(robot_xy, node_xy) if stops is None else 0
    site = _cached_site(grid, plan.spec, plan.unreachable, home_region, plan.driven, stops)
    if not plan.measured:
        return site
    deployed = tuple(node for node in placed if node.state == "deployed")
    links = plan.current_measurements
    return _cached_with_measurements(site, deployed, links, len(plan.measured) - len(links))


_cached_site = site_cache(2)(Site)
_cached_with_measurements = site_cache(2)(Site.with_measurements)
