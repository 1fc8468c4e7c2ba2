"""Random numbers whose state lives in the chain, so that threads cannot disturb a seed."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import inlined
from netsynth_ros.synthesis.search.state import Search


@inlined
def uniform(search: Search) -> float:
    """A number in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    state = search.progress.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    search.progress.random = state
    return float(np.int64(state >> np.uint64(24))) / 2.0**40


@inlined
def below(search: Search, count: int) -> int:
    """A whole number in [0, count)."""
    return int(uniform(search) * count)


@inlined
def accepts(search: Search, gain: float) -> bool:
    """The Metropolis rule."""
    if gain >= 0:
        return True
    temperature = search.schedule.temperature * search.schedule.price
    return gain > -10 * temperature and uniform(search) < math.exp(gain / temperature)
