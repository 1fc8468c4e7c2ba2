"""The figures by which the paper classifies a site, and its Table IV of the better method.

The paper works on a coarse grid, whose squares it calls grid elements. Here a grid element is a
block of map cells, sized so that the sensing radius spans as many elements as in the paper. The
numbers in this file are the paper's results, and not values to tune.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from netsynth_ros.model.grid import Array

# The paper's χ: with more free grid elements than this, the MILP needs sub-areas.
MAX_MILP_ELEMENTS = 1200
_ELEMENTS_PER_RADIUS = 6  # The paper's sensing radius, in grid elements.
_CLUSTERED_DISPERSION = 3  # Above this dispersion, Table IV counts obstacles as clustered.
_MEDIUM_EXTENT = (0.15, 0.25)  # The ends of Table IV's middle band of obstacle extent.


class Regime(NamedTuple):
    """A site in the paper's terms.

    Attributes:
        extent: The share of the grid elements that are obstacles.
        dispersion: The paper's γ, from `dispersion_of`. It is high when obstacles are clustered.
        beta: The paper's β: the radio range divided by the sensing radius.
        free_elements: The number of grid elements that are not obstacles.
    """

    extent: float
    dispersion: float
    beta: float
    free_elements: int

    def best_methods(self) -> tuple[str, ...]:
        """Return the methods that Table IV names for this regime, in the table's order."""
        is_clustered = self.dispersion > _CLUSTERED_DISPERSION
        is_small = self.free_elements <= MAX_MILP_ELEMENTS
        if is_clustered and self.beta > 1:
            return ("milp",) if is_small else ("milp", "smc")
        if is_clustered and is_small and _MEDIUM_EXTENT[0] <= self.extent <= _MEDIUM_EXTENT[1]:
            return ("milp", "smc")
        return ("smc",)


def element_size(sensing_radius: float) -> int:
    """Return the side of a grid element in map cells, for a sensing radius in map cells."""
    return max(round(sensing_radius / _ELEMENTS_PER_RADIUS), 1)


def count_in_blocks(marked: Array, side: int) -> Array:
    """Count the marked cells in each block of side x side, starting at row 0 and column 0."""
    bands = [marked[row : row + side].sum(axis=0) for row in range(0, len(marked), side)]
    return np.add.reduceat(np.array(bands, np.int32), range(0, marked.shape[1], side), axis=1)


def count_adjacent_pairs(obstacles: Array) -> int:
    """Count the pairs of obstacles in a mask that share a side or a corner."""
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
    """Return the paper's γ: the mean number of obstacles among an obstacle's eight neighbours."""
    return 2 * count_adjacent_pairs(obstacles) / max(int(np.count_nonzero(obstacles)), 1)
