"""Random numbers whose state lives in the chain, so that threads cannot disturb a seed."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import inlined
from netsynth_ros.synthesis.search.state import Dials


@inlined
def uniform(dials: Dials) -> float:
    """A number in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    dials.random = dials.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(dials.random >> np.uint64(24))) / 2.0**40


@inlined
def below(dials: Dials, count: int) -> int:
    """A whole number in [0, count)."""
    return int(uniform(dials) * count)


@inlined
def accepts(dials: Dials, gain: float) -> bool:
    """The Metropolis rule."""
    if gain >= 0:
        return True
    temperature = dials.heat * dials.price
    return gain > -10 * temperature and uniform(dials) < math.exp(gain / temperature)
