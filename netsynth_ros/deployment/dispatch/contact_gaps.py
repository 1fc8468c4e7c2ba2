"""Places where robots had no contact, although the plan has them in range of the network.

They show that radios reach less far than planned, or that a node has died unnoticed. Goals near
them go last, and to one robot at a time.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import spatial

from netsynth_ros.deployment.protocol import Point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Node


@dataclass(frozen=True)
class GapParameters:
    """Tuning values for gaps in contact.

    Attributes:
        same_place: Metres within which two observations are of one place.
        range_share: The share of `comm_radius` within which a goal counts as near a gap, and within
            which a new node is taken to have closed it.
        most: How many of the latest gaps are kept.
    """

    same_place: float = 1.0
    range_share: float = 0.5
    most: int = 200


GAPS = GapParameters()


class ContactGaps:
    """Positions are metres in the map frame.

    Attributes:
        places: The gaps, oldest first.
    """

    def __init__(self) -> None:
        self.places: list[Point] = []

    def add(self, places: Iterable[Point], network: Array, comm_radius: float) -> None:
        """Take in places without contact. Those out of range of the `network` are no news."""
        for place in places:
            if (np.hypot(*(network - place).T) <= comm_radius).any():
                self.close(place, GAPS.same_place)
                self.places = [*self.places, place][-GAPS.most :]

    def close(self, place: Point, radius: float) -> None:
        """Forget the gaps within this distance of a place."""
        self.places = [gap for gap in self.places if math.dist(gap, place) > radius]


def goals_near(goals: Sequence[Node], places: Sequence[Point], radius: float) -> set[str]:
    """Return the ids of the goals that are within this distance of any of the places."""
    if not goals or not places:
        return set()
    distances = spatial.cKDTree(places).query([(goal.x, goal.y) for goal in goals])[0]
    return {goal.id for goal, distance in zip(goals, distances) if distance <= radius}
