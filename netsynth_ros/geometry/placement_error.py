"""Where a goal lands: random, and yet the same for the same seed in any process."""

from __future__ import annotations

import numpy as np

from netsynth_ros.compiled import kernel, leaf
from netsynth_ros.geometry import floor
from netsynth_ros.model.grid import Array


@kernel
def land(room: Array, xy: Array, errors: Array, seeds: Array, count: int) -> Array:
    """Positions by trial and node."""
    landed = np.empty((count, len(xy), 2))
    for trial in range(count):
        for node in range(len(xy)):
            seed = mixed(mixed(seeds[node]) + trial)
            x, y = off_target(room, xy[node, 0], xy[node, 1], errors[node], seed)
            landed[trial, node, 0], landed[trial, node, 1] = x, y
    return landed


@leaf
def mixed(seed: int) -> int:
    """A number that looks unrelated to the seed: the finaliser of SplitMix64, in 63 bits."""
    bits = np.uint64(seed) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))


@leaf
def off_target(room: Array, x: float, y: float, error: float, seed: int) -> tuple[float, float]:
    """A point that is uniform on the standing room within `error` of (x, y)."""
    for _ in range(200 if error else 0):
        seed = mixed(seed)
        dx, dy = (seed & 0xFFFFFF) / 2**23 - 1, (seed >> 24 & 0xFFFFFF) / 2**23 - 1
        if dx * dx + dy * dy <= 1 and floor.stands(room, x + error * dx, y + error * dy):
            return x + error * dx, y + error * dy
    return x, y
