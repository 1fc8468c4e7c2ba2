"""The radios and links of a building as arrays, in metres in the building's frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array


class Radios(NamedTuple):
    """Radios as parallel arrays.

    Attributes:
        level: The index of each one's storey.
        xy: Its position.
        comm_range: Its range in the open, with the spec's link margin taken off.
        error: How far from `xy` it may be placed.
    """

    level: Array
    xy: Array
    comm_range: Array
    error: Array

    def take(self, rows: Array) -> Radios:
        """Return those that a mask or an array of indices selects."""
        return Radios(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: Sequence[Radios]) -> Radios:
        """Concatenate several."""
        return cls(*map(np.concatenate, zip(*parts)))


class Links(NamedTuple):
    """Links as parallel arrays: their (n, 2) vertices, lengths, and margins in dB."""

    pairs: Array
    lengths: Array
    margins: Array
