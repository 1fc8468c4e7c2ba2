"""The figures by which the paper tells sites apart, and its Table IV of the better method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array

CHI = 1200  # free grid elements above which the MILP needs a hierarchy
_ELEMENTS_PER_RADIUS = 6  # the paper's sensing radius, in grid elements


class Regime(NamedTuple):
    """A site in the paper's terms."""

    extent: float  # share of the grid elements that are obstacles
    dispersion: float  # gamma
    beta: float  # radio range over sensing radius
    free: int  # grid elements that are not obstacles

    def best_methods(self) -> tuple[str, ...]:
        """The methods that Table IV names, in its order."""
        clustered, small = self.dispersion > 3, self.free <= CHI
        if clustered and self.beta > 1:
            return ("milp",) if small else ("milp", "smc")
        if clustered and small and 0.15 <= self.extent <= 0.25:
            return ("milp", "smc")
        return ("smc",)


def element_size(sensing_radius: float) -> int:
    """The side, in map cells, of what the paper calls a grid element, for a radius in cells."""
    return max(round(sensing_radius / _ELEMENTS_PER_RADIUS), 1)


def count_in_blocks(marked: Array, side: int) -> Array:
    """The marked cells in each block of side x side, counted from row 0 and column 0."""
    bands = [marked[top : top + side].sum(axis=0) for top in range(0, len(marked), side)]
    return np.add.reduceat(np.array(bands, np.int32), range(0, marked.shape[1], side), axis=1)


def neighbour_pairs(obstacles: Array) -> int:
    """Pairs of obstacles that share a side or a corner."""
    return sum(
        int(np.count_nonzero(a & b))
        for a, b in (
            (obstacles[:, 1:], obstacles[:, :-1]),
            (obstacles[1:], obstacles[:-1]),
            (obstacles[1:, 1:], obstacles[:-1, :-1]),
            (obstacles[1:, :-1], obstacles[:-1, 1:]),
        )
    )


def dispersion_of(obstacles: Array) -> float:
    """Gamma: the mean number of obstacles among an obstacle's eight neighbours."""
    return 2 * neighbour_pairs(obstacles) / max(int(np.count_nonzero(obstacles)), 1)
