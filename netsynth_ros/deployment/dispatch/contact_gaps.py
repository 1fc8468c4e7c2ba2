"""Places where robots had no contact, although the plan has them in range of the network.

They show that radios reach less far than planned, or that a node has died unnoticed. Goals near
them go last, and to one robot at a time.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Place
from netsynth_ros.model.spec import Spec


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


def gap_radius(spec: Spec) -> float:
    """Return the metres round a place without contact within which goals are affected."""
    return GAPS.range_share * spec.comm_radius


class ContactGaps:
    """The latest gaps that no later contact has closed.

    Attributes:
        places: The gaps, oldest first.
    """

    def __init__(self) -> None:
        self.places: list[Place] = []

    def add(self, places: Iterable[Place], network: Array, comm_radius: float) -> None:
        """Take in places without contact. Those out of range of the `network` are no news."""
        for place in places:
            if (np.hypot(*(network - place.xy).T) <= comm_radius).any():
                self.close(place, GAPS.same_place)
                self.places = [*self.places, place][-GAPS.most :]

    def close(self, place: Place, radius: float) -> None:
        """Forget the gaps within this distance of a place."""
        self.places = [gap for gap in self.places if gap.distance(place) > radius]
