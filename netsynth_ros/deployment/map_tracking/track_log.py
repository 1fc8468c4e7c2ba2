"""The ways that robots have driven in a mission, in which each check looks for passages.

They are kept in memory only. The few pieces that turn out to be passages go into the plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Point


@dataclass(frozen=True)
class TrackLogParameters:
    """How much is kept.

    Attributes:
        longest_step: Metres between a robot's bare positions up to which it is taken to have driven
            straight. Nothing is known of a longer way.
        most_points: How many of a track's latest points are kept.
        most_tracks: How many of the latest tracks are kept.
    """

    longest_step: float = 1.5
    most_points: int = 50_000
    most_tracks: int = 200


_LOG = TrackLogParameters()


class TrackLog:
    """Positions are metres in the map frame.

    Attributes:
        has_news: Whether a track has left the floor since `for_check` was last called.
    """

    def __init__(self, is_off_floor: Callable[[Array], bool]) -> None:
        """`is_off_floor` tells whether any of (n, 2) points is outside the known floor."""
        self.has_news = False
        self._is_off_floor = is_off_floor
        self._tracks: dict[Hashable, Array] = {}
        self._breaks: dict[str, int] = {}  # how often each robot's track has broken off

    def add_path(self, points: Array) -> None:
        """Take in a whole track. It replaces any that began at the same place, as SLAM resends."""
        if len(points) > 1:
            key = tuple(np.round(points[0], 1).tolist())
            old = self._tracks.get(key, points[:0])
            is_longer = np.array_equal(old, points[: len(old)])
            self._put(key, points, points[len(old) :] if is_longer else points)

    def extend(self, robot: str, points: Sequence[Point]) -> None:
        """Take in where a robot has driven since it last said so."""
        if not points:
            return
        new = np.array(points, float)
        old = self._tracks.get((robot, self._breaks.setdefault(robot, 0)), new[:0])
        if len(old) and math.dist(old[-1], new[0]) > _LOG.longest_step:
            self._breaks[robot] += 1
            if len(old) == 1:
                del self._tracks[robot, self._breaks[robot] - 1]
            old = new[:0]
        if not (len(old) and (new == old[-1]).all()):  # a robot that stands still adds nothing
            self._put((robot, self._breaks[robot]), np.vstack([old, new]), new)

    def for_check(self) -> tuple[Array, ...]:
        """Return the tracks, each as (n, 2) points."""
        self.has_news = False
        return tuple(points for points in self._tracks.values() if len(points) > 1)

    def clear(self) -> None:
        """Forget every track, because the map has moved."""
        self._tracks.clear()

    def _put(self, key: Hashable, points: Array, new: Array) -> None:
        self._tracks.pop(key, None)
        self._tracks[key] = points[-_LOG.most_points :]
        if len(self._tracks) > _LOG.most_tracks:
            del self._tracks[next(iter(self._tracks))]
        self.has_news |= len(points) > 1 and self._is_off_floor(new)
