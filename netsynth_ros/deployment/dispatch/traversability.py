"""Where a robot can drive and stand, for the questions that depend on which robot asks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.geometry.distance_field import DistanceField
from netsynth_ros.model.grid import Array, Raster, cell_values_at
from netsynth_ros.model.plan import Point

# The classes of cells. A passage is drivable only in that a robot has once got through it.
BLOCKED, FREE, PASSAGE, DRIVABLE = range(4)

_CELLS_AT_POINT = 1e-6 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])  # up to four meet there


@dataclass(frozen=True)
class TraversabilityParameters:
    """Tuning values for robots that are not quite where the map says that they can be.

    Attributes:
        snap_distance: Metres from a drivable cell within which a robot counts as on it.
        least_enclosure: A robot that seems shut into fewer m² than this is in the map's noise.
        headings: How many evenly spaced headings are tried for a drop.
        escape_distance: Metres that a robot must be able to drive away from a dropped node.
    """

    snap_distance: float = 1.0
    least_enclosure: float = 1.0
    headings: int = 16
    escape_distance: float = 2.0


_PARAMETERS = TraversabilityParameters()


@dataclass(frozen=True, eq=False)
class TraversabilityGrid(Raster):
    """Each cell has one of the four classes, and those on the border are all blocked.

    Positions are metres in the map frame.

    Attributes:
        doors_drawn_shut: The map is a drawing, on which every room seems cut off.
    """

    doors_drawn_shut: bool = False

    @classmethod
    def of(
        cls, grid: Raster, free: Array, drivable: Array, standing: Array, doors_drawn_shut: bool
    ) -> TraversabilityGrid:
        """Combine a grid's free, drivable and standing cells, and add the blocked border."""
        x, y = grid.to_world((-1, -1))[0]
        classes = np.array([DRIVABLE, PASSAGE, FREE, BLOCKED], np.int8)
        cells = np.pad(np.select([drivable & standing, drivable, free], classes[:3], classes[3]), 1)
        return cls(cells, grid.resolution, (x, y, grid.origin[2]), doors_drawn_shut)

    def nearest_goal(self, position: Sequence[float], goals: Array) -> int | None:
        """Return the index of the goal with the shortest drive; None if there is no way to any."""
        closest = int(np.hypot(*(np.subtract(goals, position)).T).argmin())
        starts, least_class = self._start_of_drive(self.to_cells(position))
        if not len(starts):
            return closest
        flat, is_goal = self._cells_at(goals)
        if len(reached := DistanceField(self.cells >= least_class, starts).nearest(is_goal)):
            return int(np.isin(flat, reached).any(axis=1).argmax())
        return closest if self.doors_drawn_shut else None

    def passage_on_way(self, position: Sequence[float], goal: Sequence[float]) -> Point | None:
        """Return the first passage on the way to a goal; None if there is a way without any."""
        starts, _ = self._start_of_drive(self.to_cells(position))
        if not len(starts) or not (self.cells == PASSAGE).any():
            return None
        is_goal = self._cells_at(np.array([goal]))[1]
        if len(DistanceField(self.cells == DRIVABLE, starts).nearest(is_goal)):
            return None
        field = DistanceField(self.cells >= PASSAGE, starts)
        if not len(reached := field.nearest(is_goal)):
            return None
        path = field.path_to(reached[0])
        row, column = divmod(path[self.cells.ravel()[path].argmin()], self.cells.shape[1])
        x, y = self.to_world((column + 0.5, row + 0.5))[0].tolist()
        return x, y

    def _cells_at(self, goals: Array) -> tuple[Array, Array]:
        """Return the flat indices of the cells that each goal touches, and a mask of them all."""
        # A goal may be on the very edge of a drivable cell.
        points = self.to_cells(goals)[:, None] + _CELLS_AT_POINT
        cells = np.clip(points, 0, np.subtract(self.cells.shape[::-1], 1)).astype(int)
        flat = cells[..., 1] * self.cells.shape[1] + cells[..., 0]
        is_goal = np.zeros(self.cells.size, bool)
        is_goal[flat] = True
        return flat, is_goal

    def _start_of_drive(self, point: Array) -> tuple[Array, int]:
        """Return the cells where a robot's drive starts, and the least class that it drives on.

        A robot near the drivable cells starts on them. One far from them has evidently driven on
        merely free cells. There is no start if the map has no space where the robot says it is.
        """
        if cell_values_at(self.cells, point, BLOCKED)[0] == BLOCKED:
            return np.empty(0, int), PASSAGE
        start = np.array([int(point[0, 1]) * self.cells.shape[1] + int(point[0, 0])])
        area = 0.0
        for steps, front in DistanceField(self.cells >= FREE, start).fronts():
            if len(arrived := front[self.cells.ravel()[front] >= PASSAGE]):
                return arrived, PASSAGE
            area += len(front) * self.resolution**2
            is_far = steps * self.resolution > _PARAMETERS.snap_distance
            if is_far and area > _PARAMETERS.least_enclosure:
                break
        return (start if area > _PARAMETERS.least_enclosure else start[:0]), FREE

    def drop_headings(
        self,
        goal: Sequence[float],
        offset: Sequence[float],
        nodes: Array,
        inflation_radius: float,
        may_turn: bool,
    ) -> list[float]:
        """Find the headings with which a robot can drop a node at the goal, and then get away.

        Args:
            goal: The node's x, y and yaw.
            offset: Where the node lands from the robot's centre: metres forward and to the left.
            nodes: The positions of the nodes that are in the robot's way.
            inflation_radius: The metres that the robot's centre keeps from a node's.
            may_turn: Whether other headings than the goal's yaw will do.

        Returns:
            Radians in the map frame, the best first.
        """
        count = _PARAMETERS.headings
        yaws = goal[2] + np.arange(count if may_turn else 1) * math.tau / count
        length = math.hypot(*offset)
        radius = length + inflation_radius + _PARAMETERS.escape_distance
        corner, drivable, escapes = self._surroundings(goal[:2], radius, nodes, inflation_radius)
        # From where it stands, the robot backs straight out of the new node's inflation radius.
        away = yaws + math.atan2(-offset[1], -offset[0])
        directions = np.column_stack([np.cos(away), np.sin(away)])
        distances = np.linspace(length, max(length, inflation_radius + self.resolution), 8)
        paths = np.add(goal[:2], distances[:, None, None] * directions)
        points = self.to_cells(paths).reshape(paths.shape) - corner
        works = cell_values_at(drivable, points, False).all(axis=0)
        works &= cell_values_at(escapes, points[-1], False)
        # The middle of a range of good headings leaves the most margin for error.
        good_nearby = np.sum([np.roll(works, shift) for shift in (-2, -1, 0, 1, 2)], axis=0)
        return [float(yaws[i]) for i in np.argsort(-good_nearby, kind="stable") if works[i]]

    def _surroundings(
        self, goal: Sequence[float], radius: float, nodes: Array, inflation_radius: float
    ) -> tuple[Array, Array, Array]:
        """Look at a square of cells that reaches `radius` metres from the goal.

        Returns:
            Its lowest corner in cells; the cells that are drivable before the drop; and those
            from which a robot can leave the square after it.
        """
        from scipy import ndimage  # slow to load, and needed only for robots with an offset

        centre, half = self.to_cells(goal)[0], math.ceil(radius / self.resolution)
        corner = np.floor(centre) - half
        middles = np.moveaxis(np.indices((2 * half + 1,) * 2)[::-1], 0, -1) + corner + 0.5
        drivable = cell_values_at(self.cells, middles, BLOCKED) >= PASSAGE
        others, apart = self.to_cells(nodes), inflation_radius / self.resolution
        for other in others[abs(others - centre).max(axis=1, initial=0) < half + apart + 1]:
            drivable &= np.linalg.norm(middles - other, axis=-1) >= apart
        labels, _ = ndimage.label(drivable & (np.linalg.norm(middles - centre, axis=-1) >= apart))
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        on_edge = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        # In a room that is smaller than the square, its largest piece stands for the way out.
        ways_out = on_edge[on_edge > 0] if on_edge.any() else sizes.argmax()
        return corner, drivable, np.isin(labels, ways_out) & (labels > 0)
