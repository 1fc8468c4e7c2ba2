"""The simulated site: its true map, the part that robots have seen, and the radios in it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from netsynth_ros.geometry.local_passability import mark_all
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Node
from netsynth_ros.model.spec import Spec
from netsynth_ros.sim import path_planning
from netsynth_ros.sim.channel_model import ChannelModel
from netsynth_ros.sim.laser import Laser
from netsynth_ros.site.link_graph import part_labels
from netsynth_ros.site.site import Site

_LIDAR_RADII = 1.5  # the lidar's range, in sensing radii
_COLLAPSE_TRIES = 200


class Collapse(NamedTuple):
    """Where rubble falls, in metres, and the site that it leaves."""

    x: float
    y: float
    site: Site


class World:
    """Positions are in cell coordinates, except those of nodes and spots."""

    def __init__(self, truth: Grid, spec: Spec, seed: int, shadowing: float | None = None) -> None:
        self.spec = spec
        self.random = np.random.default_rng(seed)
        self.dead: set[str] = set()
        self.dropped: list[Array] = []
        self._seen = np.zeros(truth.cells.shape, bool)
        self._laser = Laser(truth.cells.shape, truth.resolution, seed)
        self.set_truth(truth)
        if not self.site.drivable.any():
            raise InputError("the map has no room for a robot")
        self.ether = None if shadowing is None else ChannelModel(self.site, shadowing, seed)

    @property
    def start(self) -> Array:
        """The drivable point nearest to the base or, with no base, to the middle of the site."""
        points = np.argwhere(self.site.drivable)[:, ::-1] + 0.5
        target = points.mean(axis=0) if self.site.base is None else self.site.base
        return points[np.hypot(*(points - target).T).argmin()]

    @property
    def explored(self) -> float:
        """The share of the drivable cells that have been seen."""
        drivable = self.site.drivable
        return int(np.count_nonzero(self._seen & drivable)) / int(np.count_nonzero(drivable))

    def slam_map(self) -> Grid:
        """The map as the laser has drawn it so far."""
        return replace(self.site.grid, cells=self._laser.cells())

    def scan(self, xy: Array) -> None:
        """Take a lidar scan from this point."""
        self._laser.scan(self.site.free, xy, self._reach)
        window = self.site.window(xy, self._reach + 1)
        self._seen[window] |= ndimage.maximum_filter(self._laser.is_known(window), 3)

    def has_seen(self, xy: Array) -> bool:
        """Whether the point is on the map yet."""
        return bool(self._seen[int(xy[1]), int(xy[0])])

    def finish_map(self) -> None:
        """Show the corners that no beam has reached."""
        self._laser.see_anew(self.site.free & (self._laser.cells() < 0), as_occupied=False)
        self._seen[:] = True

    def path_to_unseen(self, start: Array, others: Sequence[Array]) -> Array | None:
        """A path to the nearest unseen floor, away from where other robots are going if it can."""
        room = self.room_for(start)
        unseen = room & ~self._seen
        apart = unseen.copy()
        for xy in others:
            apart[self.site.window(xy, self._reach / 2)] = False
        return path_planning.path_to(room, start, apart if apart.any() else unseen)

    def path_to(self, start: Array, goal: Array) -> Array | None:
        """A path to a point in, or on the edge of, a drivable cell."""
        wanted = np.zeros_like(self._seen)
        wanted[self.site.window(goal, 1e-3)] = True
        room = self.room_for(start)
        return path_planning.path_to(room, start, wanted & room)

    def room_for(self, robot: Array) -> Array:
        """The cells that a robot here can drive on. It may back out from a node that it is over."""
        if not (self.site.inflation_radius and self.dropped):
            return self.site.drivable
        nodes, taken = np.array(self.dropped), np.zeros(self._seen.shape, np.int16)
        # A berth is in whole cells, so one that holds the robot's cell shrinks to let it out.
        apart = np.hypot(*(nodes - np.floor(robot) - 0.5).T)
        mark_all(
            taken,
            nodes,
            np.where(apart < self.site.inflation_radius, 0.0, self.site.inflation_radius),
        )
        return self.site.drivable & (taken == 0)

    def landing(self, goal: Array, error: float) -> Array:
        """Where a node falls: off its goal by Gaussian error, but never through a wall.

        With a tolerance or with nodes as obstacles, it falls where a robot could have stopped.
        """
        site = self.site
        allowed = self.room_for(goal) if site.inflation_radius or site.error else site.free
        for _ in range(100):
            point = goal + self.random.normal(0, error / site.grid.resolution, 2)
            within = math.dist(point, goal) <= (site.error or math.inf)
            if within and path_planning.is_clear(allowed, goal, point):
                return point
        return goal

    def heard(self, placed: Sequence[Node]) -> list[str]:
        """The working nodes whose heartbeats get through: with a base, those that reach it."""
        working = [node for node in placed if node.id not in self.dead]
        if self.site.base is None:
            return [node.id for node in working]
        if self.ether:
            return self.ether.joined(working)
        labels = part_labels(self.site, self.site.layout_of(working))
        return [node.id for node, label in zip(working, labels) if label == labels[-1]]

    def collapses(self, spared: ArrayLike) -> Iterator[Collapse | None]:
        """Ways to fill a passage with rubble that bury none of these points and wall nothing in.

        Each try is slow on a large map, so one that fails yields None.
        """
        grid, margin = self.site.grid, self.spec.clearance / self.site.grid.resolution + 2
        room = ndimage.distance_transform_edt(np.pad(self.site.free, 1))[1:-1, 1:-1]
        ridge = self.site.drivable & (room >= ndimage.maximum_filter(room, 3))
        places = self.random.permutation(np.argwhere(ridge))
        places = places[np.argsort(room[tuple(places.T)].round(), kind="stable")]
        points = np.reshape(spared, (-1, 2))
        for row, column in places[:_COLLAPSE_TRIES]:
            centre, radius = np.array([column, row]) + 0.5, room[row, column] + 1
            if np.hypot(*(points - centre).T).min(initial=math.inf) < radius + margin:
                continue
            rows, columns = self.site.window(centre, radius)
            y, x = np.ogrid[rows, columns]
            cells = grid.cells.copy()
            cells[rows, columns][np.hypot(x - column, y - row) <= radius] = 100
            after = Site(replace(grid, cells=cells), self.site.spec)
            gone = self.site.drivable & ~after.drivable
            gone[self.site.window(centre, radius + 2 * margin)] = False
            if gone.any() or (after.stands(points) != self.site.stands(points)).any():
                yield None
            else:
                east, north = grid.to_world(centre)[0]
                yield Collapse(east, north, after)

    def set_truth(self, truth: Grid) -> None:
        """Change the site itself."""
        # Robots cannot cross walls, whatever the spec plans for.
        self.site = Site(truth, replace(self.spec, reach="base"))
        self._reach = max(_LIDAR_RADII * self.site.per_type("sensing_radius").max(), 3.0)

    def drop_rubble(self, truth: Grid) -> None:
        """Change the site, and the map at once."""
        self._laser.see_anew(truth.cells != self.site.grid.cells, as_occupied=True)
        self.set_truth(truth)
