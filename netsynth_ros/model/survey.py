"""A radio survey: signal strengths measured between fixed radios, the anchors, and many places."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array


class Survey(NamedTuple):
    """The measurements, as parallel arrays.

    Attributes:
        anchors: The (n,) names of the anchor that each was measured with.
        ends: The (n, 2, 2) positions of the anchor and then of the other end, as x and y in metres
            in the map frame.
        rssi: The (n,) received signal strengths in dBm, or NaN where nothing was heard.
    """

    anchors: Array
    ends: Array
    rssi: Array

    @property
    def lengths(self) -> Array:
        """The distances between the ends, in metres."""
        return np.hypot(*(self.ends[:, 0] - self.ends[:, 1]).T)

    def select(self, rows: Array) -> Survey:
        """Return the measurements that a mask or an array of indices selects."""
        return Survey(*(column[rows] for column in self))
