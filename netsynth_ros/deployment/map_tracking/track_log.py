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

    def __init__(self, is_off_floor: Callable[[Array, str], bool]) -> None:
        """`is_off_floor` tells whether any of (n, 2) points is outside a storey's known floor."""
        self.has_news = False
        self._is_off_floor = is_off_floor
        self._tracks: dict[tuple[str, Hashable], Array] = {}  # by storey, and by source
        self._breaks: dict[str, int] = {}  # how often each robot's track has broken off

    def add_path(self, points: Array, storey: str = "") -> None:
        """Take in a whole track. It replaces any that began at the same place, as SLAM resends."""
        if len(points) > 1:
            key = storey, tuple(np.round(points[0], 1).tolist())
            old = self._tracks.get(key, points[:0])
            is_longer = np.array_equal(old, points[: len(old)])
            self._put(key, points, points[len(old) :] if is_longer else points)

    def extend(self, robot: str, points: Sequence[Point], storey: str) -> None:
        """Take in where a robot has driven since it last said so."""
        if not points:
            return
        new = np.array(points, float)
        old = self._tracks.get((storey, (robot, self._breaks.setdefault(robot, 0))), new[:0])
        if len(old) and math.dist(old[-1], new[0]) > _LOG.longest_step:
            self._breaks[robot] += 1
            if len(old) == 1:
                del self._tracks[storey, (robot, self._breaks[robot] - 1)]
            old = new[:0]
        if not (len(old) and (new == old[-1]).all()):  # a robot that stands still adds nothing
            self._put((storey, (robot, self._breaks[robot])), np.vstack([old, new]), new)

    def for_check(self) -> dict[str, list[Array]]:
        """Return each storey's tracks, each as (n, 2) points."""
        self.has_news = False
        found: dict[str, list[Array]] = {}
        for (storey, _), points in self._tracks.items():
            if len(points) > 1:
                found.setdefault(storey, []).append(points)
        return found

    def clear(self) -> None:
        """Forget every track, because the map has moved."""
        self._tracks.clear()

    def _put(self, key: tuple[str, Hashable], points: Array, new: Array) -> None:
        self._tracks.pop(key, None)
        self._tracks[key] = points[-_LOG.most_points :]
        if len(self._tracks) > _LOG.most_tracks:
            del self._tracks[next(iter(self._tracks))]
        self.has_news |= len(points) > 1 and self._is_off_floor(new, key[0])
