"""A map under a spec: everything that does not depend on the nodes, in cell coordinates."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netsynth_ros.geometry import floor, sight
from netsynth_ros.geometry.configuration_space import (
    bounding_window,
    configuration_space_of,
    known_part,
)
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.geometry.node_erasure import without_nodes
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Measurement, Node, Plan, Spot
from netsynth_ros.model.report import BASE_ID
from netsynth_ros.model.spec import Spec, inflation_radius_of, type_value
from netsynth_ros.radio import link_model


class ScaledType(NamedTuple):
    """A node type in cells and radians. Within `comm_radius`, an open link has its margin."""

    name: str
    sensing_radius: float
    comm_radius: float
    fov: float
    cost: float
    stock: int | None


class Site:
    """The standing cells, the floor and the hardware. Arrays are shared: never write to them."""

    def __init__(
        self, grid: Grid, spec: Spec, unreachable: Sequence[Spot] = (), home: int = 0
    ) -> None:
        self.grid, self.spec = grid, spec
        self.cspace = cspace = configuration_space_of(grid, spec)
        self.window, self.cells_near = cspace.window, cspace.cells_near
        self.error = spec.tolerance / grid.resolution
        self.inflation_radius = inflation_radius_of(spec) / grid.resolution
        self.min_separation = max(spec.min_separation / grid.resolution, self.inflation_radius)
        self.lost_xy = np.empty((0, 2))
        self._original: Site | None = None  # not itself: a cycle would keep old maps in memory
        self.base = None if spec.base is None else grid.to_cells(spec.base)[0]
        self._tune(link_model.modelled(cspace))
        self.free, self.sight_table = cspace.free, cspace.sight_table
        self.drivable = cspace.drivable(home or cspace.home(np.empty((0, 2)), np.empty((0, 2))))
        self.floor = cspace.floor_of(self.drivable)
        self.drivable_window, self.free_window = map(bounding_window, (self.drivable, self.free))
        self.standing = self.drivable
        if spec.keepout is not None:
            self.standing = self.standing & ~floor.marked_anywhere(spec.keepout, grid)
        if unreachable:
            self.standing = self._without(unreachable)

        self.floor_cells = int(np.count_nonzero(self.floor))
        self.allowed_uncovered = self.floor_cells - math.ceil(
            (spec.coverage - 1e-13) * self.floor_cells
        )

    def __copy__(self) -> Site:
        site = object.__new__(Site)
        vars(site).update(vars(self), _original=self.plain)
        return site

    @property
    def plain(self) -> Site:
        """A copy's original, by which to remember what the floor alone decides."""
        return self._original or self

    def _tune(self, radio: link_model.LinkModel) -> None:
        self.link_model, cell = radio, self.grid.resolution
        self._laid_out: tuple[list[Node], Layout] = [], Layout.at()
        diagonal = math.hypot(*self.grid.cells.shape) + 1
        # Once types are listed, the spec's own nameless type is out of stock.
        spec, listed = self.spec, self.spec.node_types or ()
        supply = [("", 1.0, 0 if listed else None), *((t.name, t.cost, t.stock) for t in listed)]
        self.types = tuple(
            ScaledType(
                name,
                min(type_value(spec, name, "sensing_radius") / cell, diagonal),
                type_value(spec, name, "comm_radius") * radio.usable / cell,
                math.radians(type_value(spec, name, "fov")),
                cost,
                stock,
            )
            for name, cost, stock in supply
        )
        self.goal_types = self.types[len(self.types) > 1 :]  # with types, none is nameless
        self.max_sensing_radius = max(kind.sensing_radius for kind in self.goal_types)

    def with_measurements(self, deployed: Sequence[Node], links: Sequence[Measurement]) -> Site:
        """The site with its radio as these nodes have found it."""
        ids, layout = [node.id for node in deployed], self.layout_of(deployed)
        if self.base is not None:
            ids, layout = [*ids, BASE_ID], layout + Layout.at(self.base)
        radii = self.per_type("comm_radius")[layout.type_index] / self.link_model.usable
        site = copy.copy(self)
        site._tune(link_model.measured(self.cspace, ids, layout.xy, radii, links))
        return site

    def with_lost_nodes(self, lost: Sequence[Node]) -> Site:
        """The site for planning, where lost nodes that are obstacles take standing room."""
        if not (self.inflation_radius and lost):
            return self
        site, inflation_radius = copy.copy(self), self.inflation_radius * self.grid.resolution
        site.standing = self._without([Spot(node.x, node.y, inflation_radius) for node in lost])
        site.lost_xy = self.grid.to_cells([(node.x, node.y) for node in lost])
        return site

    def with_only(self, kind: ScaledType) -> Site:
        """The site with every other kind out of stock."""
        site = copy.copy(self)
        site.types = tuple(k if k == kind else k._replace(stock=0) for k in self.types)
        site.goal_types, site.max_sensing_radius = (kind,), kind.sensing_radius
        return site

    def _without(self, spots: Sequence[Spot]) -> Array:
        """The standing cells that no spot touches."""
        standing = self.standing.copy()
        for spot in spots:
            (x, y), radius = self.grid.to_cells(spot[:2])[0], spot.radius / self.grid.resolution
            rows, columns = self.window((x, y), radius + 1)
            dx = np.maximum(abs(np.arange(columns.start, columns.stop) + 0.5 - x) - 0.5, 0)
            dy = np.maximum(abs(np.arange(rows.start, rows.stop) + 0.5 - y) - 0.5, 0)
            standing[rows, columns] &= np.hypot(dx, dy[:, None]) > radius
        return standing

    def per_type(self, field: str) -> Array:
        """One field of every kind, to index with `Layout.kind`; an unlimited stock is infinite."""
        values = (getattr(kind, field) for kind in self.types)
        return np.array([math.inf if value is None else value for value in values], float)

    def stands(self, xy: ArrayLike) -> Array:
        """Whether a robot may place a node at each point."""
        return floor.all_stand(self.standing, np.array(xy, float).reshape(-1, 2))

    def view(self, x: float, y: float, kind: int = 0, yaw: float = 0.0) -> Array:
        """The cells that a sensor covers, as runs of (row, first column, stop column)."""
        radius, fov = self.types[kind].sensing_radius, self.types[kind].fov
        beams, runs = sight.buffers(self.free.shape, radius)
        count = sight.cast(
            self.sight_table, float(x), float(y), radius, float(yaw), fov, beams, runs
        )
        return runs[:count].copy()

    def layout_of(self, nodes: Iterable[Node]) -> Layout:
        """These nodes in cell coordinates. One mounted on a wall is put on the wall's face."""
        listed, (last, layout) = list(nodes), self._laid_out
        if listed != last:  # one check asks many times
            layout = self._lay_out(listed)
            self._laid_out = listed, layout
        return layout[np.arange(len(listed))]

    def _lay_out(self, listed: list[Node]) -> Layout:
        tags = self.link_model.tags
        kinds = {kind.name: index for index, kind in enumerate(self.types)}
        xy = self.grid.to_cells([(node.x, node.y) for node in listed])
        for index in np.flatnonzero(~floor.all_stand(self.free, xy)):
            if listed[index].state == "deployed":
                xy[index] = self.cspace.on_free_side(xy[index])
        return Layout.at(
            xy,
            [node.role == "sensor" for node in listed],
            [kinds[node.type] for node in listed],
            [node.yaw - self.grid.origin[2] for node in listed],
            [node.state == "deployed" for node in listed],
            [tags.get(node.id, -1) for node in listed],
        )


def site_of(grid: Grid, plan: Plan) -> Site:
    """The site as the plan finds it: without its own nodes, and with the floor where it is.

    It is built once for as long as the same map and spec keep coming.
    """
    placed = plan.placed
    grid = without_nodes(known_part(grid), plan.spec, placed)
    robots, nodes = list(plan.robots.values()), [(node.x, node.y) for node in placed]
    home = configuration_space_of(grid, plan.spec).home(grid.to_cells(robots), grid.to_cells(nodes))
    site = _latest_site(grid, plan.spec, plan.unreachable, home)
    if not plan.measured:
        return site
    return _latest_measured(site, tuple(n for n in placed if n.state == "deployed"), plan.measured)


_latest_site = functools.lru_cache(maxsize=2)(Site)
_latest_measured = functools.lru_cache(maxsize=2)(Site.with_measurements)
