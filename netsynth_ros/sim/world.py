"""The simulated world: the true map, the part that robots have seen, and the nodes placed in it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from netsynth_ros.geometry.floor import nearest_cell
from netsynth_ros.geometry.local_passability import stamp_discs
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Point
from netsynth_ros.model.spec import Spec
from netsynth_ros.sim import path_planning
from netsynth_ros.sim.channel_model import ChannelModel
from netsynth_ros.sim.laser import Laser
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class WorldParameters:
    """The lidar's range, and the limits of the world's random searches."""

    lidar_range_factor: float = 1.5  # times the largest sensing radius
    min_lidar_range: float = 3.0  # cells
    max_placement_draws: int = 100  # after this many rejected samples, a node is put on its goal
    max_collapse_tries: int = 200  # places that are considered for a collapse


_WORLD = WorldParameters()


class Collapse(NamedTuple):
    """A possible collapse: the rubble's centre in map frame metres, and the site after it."""

    x: float
    y: float
    site: Site


class World:
    """The ground truth of one map in a simulation. Positions are in cells.

    Attributes:
        spec: The spec that is being planned for.
        site: The true map under that spec.
        random: The generator for placement errors, failures and collapses.
        placed_xy: The true position of each node that robots have placed.
        channel: The true radio channel, or None if links behave exactly as the spec's model says.
    """

    def __init__(
        self,
        truth: Grid,
        spec: Spec,
        seed: int,
        shadowing: float | None = None,
        stops: tuple[Point, ...] | None = None,
    ) -> None:
        """Start with nothing mapped.

        Giving `shadowing` in dB switches the channel model on. `stops` are where robots arrive on a
        storey.
        """
        self.spec = spec
        self.random = np.random.default_rng(seed)
        self._stops = stops
        self.placed_xy: list[Array] = []
        self._seen = np.zeros(truth.cells.shape, bool)
        self._laser = Laser(truth.cells.shape, truth.resolution, seed)
        self._set_truth(truth)
        if not self.site.drivable.any():
            raise InputError("the map has no room for a robot")
        self.channel = None if shadowing is None else ChannelModel(self.site, shadowing, seed)

    @property
    def start(self) -> Array:
        """The drivable point nearest to the base or, with no base, to the middle of the site."""
        middle = np.argwhere(self.site.drivable)[:, ::-1].mean(axis=0) + 0.5
        return self.drivable_point_near(middle if self.site.base is None else self.site.base)

    def drivable_point_near(self, xy: Array) -> Array:
        """Return the centre of the drivable cell that is nearest to a point."""
        return np.array(nearest_cell(self.site.drivable, *xy)[::-1]) + 0.5

    @property
    def explored_share(self) -> float:
        """The share of the drivable cells that have been seen."""
        drivable = self.site.drivable
        return int(np.count_nonzero(self._seen & drivable)) / int(np.count_nonzero(drivable))

    def slam_map(self) -> Grid:
        """Return the map that the laser has built so far."""
        return replace(self.site.grid, cells=self._laser.cells())

    def scan(self, xy: Array) -> None:
        """Take a lidar scan from this point, and add it to the map."""
        self._laser.scan(self.site.free, xy, self._lidar_range)
        window = self.site.window(xy, self._lidar_range + 1)
        self._seen[window] |= ndimage.maximum_filter(self._laser.is_known(window), 3)

    def has_seen(self, xy: Array) -> bool:
        """Return whether the point is in or next to a cell that has been mapped."""
        return bool(self._seen[int(xy[1]), int(xy[0])])

    def finish_map(self) -> None:
        """Fill in the free cells that no beam has reached, and count the whole site as seen."""
        self._laser.set_cells(self.site.free & (self._laser.cells() < 0), occupied=False)
        self._seen[:] = True

    def path_to_unseen(self, start: Array, others: Sequence[Array]) -> Array | None:
        """Find a path to the nearest unseen drivable cell, or else return None.

        Cells near `others`, the destinations of the other robots, are considered only if no other
        unseen cell is left.
        """
        drivable = self.drivable_for(start)
        unseen = drivable & ~self._seen
        unseen_apart = unseen.copy()
        for xy in others:
            unseen_apart[self.site.window(xy, self._lidar_range / 2)] = False
        return path_planning.path_to(
            drivable, start, unseen_apart if unseen_apart.any() else unseen
        )

    def path_to(self, start: Array, goal: Array) -> Array | None:
        """Find a path to a drivable cell that contains or touches `goal`, or else return None."""
        targets = np.zeros_like(self._seen)
        targets[self.site.window(goal, 1e-3)] = True
        if np.isclose(self.site.grid.to_cells(self._stops or ()), goal).all(axis=1).any():
            # A stop may be too near a wall to stand on, and a navigator then stops beside it.
            targets[self.site.window(self.drivable_point_near(goal), 1e-3)] = True
        drivable = self.drivable_for(start)
        return path_planning.path_to(drivable, start, targets & drivable)

    def drivable_for(self, robot: Array) -> Array:
        """Mark the cells that a robot at this position can drive on, given the placed nodes.

        A node whose inflation radius already contains the robot is ignored, so that the robot can
        back away from a node that it has just placed.
        """
        if not (self.site.inflation_radius and self.placed_xy):
            return self.site.drivable
        nodes = np.array(self.placed_xy)
        radius = self.site.inflation_radius
        # Inflation takes whole cells, so measure from the centre of the robot's cell.
        distances = np.hypot(*(nodes - np.floor(robot) - 0.5).T)
        inflation_count = np.zeros(self._seen.shape, np.int16)
        stamp_discs(inflation_count, nodes, np.where(distances < radius, 0.0, radius))
        return self.site.drivable & (inflation_count == 0)

    def sample_placement(self, goal: Array, error: float) -> Array:
        """Sample where a node ends up: its goal plus Gaussian error, but never beyond a wall.

        If the spec has a tolerance or a node radius, the node also stays on drivable cells, and
        within any tolerance.

        Args:
            goal: The goal's position, in cells.
            error: The standard deviation along each axis, in metres.
        """
        site = self.site
        allowed = (
            self.drivable_for(goal) if site.inflation_radius or site.placement_error else site.free
        )
        for _ in range(_WORLD.max_placement_draws):
            point = goal + self.random.normal(0, error / site.grid.resolution, 2)
            within = math.dist(point, goal) <= (site.placement_error or math.inf)
            if within and path_planning.is_clear(allowed, goal, point):
                return point
        return goal

    def possible_collapses(self, protected: ArrayLike) -> Iterator[Collapse | None]:
        """Yield ways to fill a passage with rubble that cut no drivable cell off, narrowest first.

        Each try is slow on a large map, so a failed one yields None to let the caller do other
        work.

        Args:
            protected: The (n, 2) points that the rubble must keep clear of, in cells.
        """
        grid = self.site.grid
        margin = self.spec.clearance / grid.resolution + 2  # cells
        wall_distance = ndimage.distance_transform_edt(np.pad(self.site.free, 1))[1:-1, 1:-1]
        # The ridge of the distance transform runs along the middle of each passage.
        ridge = self.site.drivable & (wall_distance >= ndimage.maximum_filter(wall_distance, 3))
        places = self.random.permutation(np.argwhere(ridge))
        places = places[np.argsort(wall_distance[tuple(places.T)].round(), kind="stable")]
        points = np.reshape(protected, (-1, 2))
        for row, column in places[: _WORLD.max_collapse_tries]:
            centre = np.array([column, row]) + 0.5
            radius = wall_distance[row, column] + 1
            if np.hypot(*(points - centre).T).min(initial=math.inf) < radius + margin:
                continue
            rows, columns = self.site.window(centre, radius)
            y, x = np.ogrid[rows, columns]
            cells = grid.cells.copy()
            cells[rows, columns][np.hypot(x - column, y - row) <= radius] = 100
            after = Site(replace(grid, cells=cells), self.site.spec)
            cut_off = self.site.drivable & ~after.drivable
            cut_off[self.site.window(centre, radius + 2 * margin)] = False
            if (
                cut_off.any()
                or (after.can_place_at(points) != self.site.can_place_at(points)).any()
            ):
                yield None
            else:
                world_x, world_y = grid.to_world(centre)[0]
                yield Collapse(world_x, world_y, after)

    def drop_rubble(self, truth: Grid) -> None:
        """Replace the true map, and show the changed cells on the SLAM map at once as occupied."""
        self._laser.set_cells(truth.cells != self.site.grid.cells, occupied=True)
        self._set_truth(truth)

    def _set_truth(self, truth: Grid) -> None:
        # Robots cannot cross walls, whatever the spec plans for.
        self.site = Site(truth, replace(self.spec, reach="base"), stops=self._stops)
        sensing_radius = self.site.per_type("sensing_radius").max()
        self._lidar_range = max(_WORLD.lidar_range_factor * sensing_radius, _WORLD.min_lidar_range)
