"""Where a robot can drive, for the questions that depend on which robot asks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.distance_field import DistanceField
from netsynth_ros.model.grid import Array, Raster, cells_under

BLOCKED, FREE, DRIVABLE = range(3)

_ASTRAY = 1.0  # metres from the standing room at which a robot still counts as on it
_LEAST_ROOM = 1.0  # m²; a robot that seems shut into less is in the map's noise
_HEADINGS = 16
_WAY_OUT = 2.0  # metres that a robot must be able to drive away from a node
_CORNERS = 1e-6 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])


@dataclass(frozen=True, eq=False)
class TraversabilityGrid(Raster):
    """Cells are BLOCKED, FREE or DRIVABLE, and those on the border are all blocked."""

    doors_shut: bool = False  # the map is a drawing, on which every room seems cut off

    def soonest(self, position: Sequence[float], goals: Array) -> int | None:
        """The index of the goal with the shortest drive, or None if there is no way to any."""
        points = self.to_cells(goals)
        nearest = int(np.hypot(*(np.subtract(goals, position)).T).argmin())
        starts, least = self._entry(self.to_cells(position))
        if not len(starts):
            return nearest
        # A goal may be on the very edge of the standing room.
        cells = np.clip(points[:, None] + _CORNERS, 0, np.subtract(self.cells.shape[::-1], 1))
        flat = cells[..., 1].astype(int) * self.cells.shape[1] + cells[..., 0].astype(int)
        wanted = np.zeros(self.cells.size, bool)
        wanted[flat] = True
        if len(reached := DistanceField(self.cells >= least, starts).nearest(wanted)):
            return int(np.isin(flat, reached).any(axis=1).argmax())
        return nearest if self.doors_shut else None

    def _entry(self, point: Array) -> tuple[Array, int]:
        """Where a robot's drive starts, and the least cell that it can drive on.

        There is no start if the map has no room for the robot where it says that it is.
        """
        if cells_under(self.cells, point, BLOCKED)[0] == BLOCKED:
            return np.empty(0, int), DRIVABLE
        start, seen = np.array([int(point[0, 1]) * self.cells.shape[1] + int(point[0, 0])]), 0
        for steps, ring in DistanceField(self.cells >= FREE, start).fronts():
            if len(arrived := ring[self.cells.ravel()[ring] == DRIVABLE]):
                return arrived, DRIVABLE
            seen += len(ring)
            if steps * self.resolution > _ASTRAY and seen * self.resolution**2 > _LEAST_ROOM:
                return start, FREE
        return start[: int(seen * self.resolution**2 > _LEAST_ROOM)], FREE

    def headings(
        self,
        goal: Sequence[float],
        offset: Sequence[float],
        nodes: Array,
        inflation_radius: float,
        turn: bool,
    ) -> list[float]:
        """The headings with which a robot can drop a node at the goal, and then get away.

        The goal is x, y and yaw; the node lands at `offset` from the robot. Robots keep `inflation_radius`
        from the `nodes`. Unless the robot may `turn`, only the goal's own heading is tried.
        """
        from scipy import ndimage

        yaws = goal[2] + np.arange(_HEADINGS if turn else 1) * math.tau / _HEADINGS
        length, centre = math.hypot(*offset), self.to_cells(goal[:2])[0]
        half = math.ceil((length + inflation_radius + _WAY_OUT) / self.resolution)
        corner = np.floor(centre) - half
        middles = np.moveaxis(np.indices((2 * half + 1,) * 2)[::-1], 0, -1) + corner + 0.5
        before = cells_under(self.cells, middles, BLOCKED) == DRIVABLE
        others, apart = self.to_cells(nodes), inflation_radius / self.resolution
        for other in others[abs(others - centre).max(axis=1, initial=0) < half + apart + 1]:
            before &= np.linalg.norm(middles - other, axis=-1) >= apart
        labels, _ = ndimage.label(before & (np.linalg.norm(middles - centre, axis=-1) >= apart))
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        leaving = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        outside = np.isin(labels, leaving[leaving > 0] if leaving.any() else sizes.argmax())
        # From where it stands, the robot backs straight out of the new node's berth.
        away = yaws + math.atan2(-offset[1], -offset[0])
        steps = np.linspace(length, max(length, inflation_radius + self.resolution), 8)
        ways = np.add(
            goal[:2], steps[:, None, None] * np.column_stack([np.cos(away), np.sin(away)])
        )
        points = self.to_cells(ways).reshape(ways.shape) - corner
        works = cells_under(before, points, False).all(axis=0)
        works &= cells_under(outside & (labels > 0), points[-1], False)
        # The middle of a range of good headings leaves most room for error.
        room = sum(np.roll(works, shift) * 1 for shift in (-2, -1, 0, 1, 2))
        return [float(yaws[i]) for i in np.argsort(-room, kind="stable") if works[i]]
