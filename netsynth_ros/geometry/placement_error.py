"""Sample where a robot really puts a node, given its goal and the spec's tolerance.

The samples come from hashing a seed and not from a generator with state, so the same seed gives
the same sample in any process and in any order. Lengths and positions are in cells.
"""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry import floor
from netsynth_ros.model.grid import Array

_MAX_ATTEMPTS = 200  # After this many rejected samples, the node is put exactly on its goal.


@kernel
def sample_positions(drivable: Array, xy: Array, errors: Array, seeds: Array, trials: int) -> Array:
    """Sample the positions of several nodes, once for each trial.

    Args:
        drivable: The cells on which a node can end up.
        xy: The goals, with shape (nodes, 2).
        errors: For each node, how far from its goal it can end up.
        seeds: An integer for each node.
        trials: The number of trials.

    Returns:
        Positions with shape (trials, nodes, 2).
    """
    positions = np.empty((trials, len(xy), 2))
    for trial in range(trials):
        for node in range(len(xy)):
            seed = _hash(_hash(seeds[node]) + trial)
            x, y = sample_position(drivable, xy[node, 0], xy[node, 1], errors[node], seed)
            positions[trial, node, 0], positions[trial, node, 1] = x, y
    return positions


@leaf
def sample_position(
    drivable: Array, x: float, y: float, error: float, seed: int
) -> tuple[float, float]:
    """Draw a uniform point on the drivable cells within `error` of (x, y), by rejection."""
    for _ in range(_MAX_ATTEMPTS if error else 0):
        seed = _hash(seed)
        # Two fields of 24 bits give a point in the square from -1 to 1.
        dx, dy = (seed & 0xFFFFFF) / 2**23 - 1, (seed >> 24 & 0xFFFFFF) / 2**23 - 1
        if dx * dx + dy * dy <= 1 and floor.point_in_cells(
            drivable, x + error * dx, y + error * dy
        ):
            return x + error * dx, y + error * dy
    return x, y


@leaf
def _hash(seed: int) -> int:
    """Return the top 63 bits of one step of the SplitMix64 generator."""
    bits = np.uint64(seed) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))
