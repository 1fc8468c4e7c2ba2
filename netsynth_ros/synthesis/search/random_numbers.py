"""Random numbers whose state lives in the chain, so that a seed is not disturbed by threads."""

from __future__ import annotations

import math

import numpy as np

from netsynth_ros.compiled import inlined_fast_math
from netsynth_ros.synthesis.search.state import SearchState

# The constants of Knuth's 64-bit linear congruential generator (MMIX).
_MULTIPLIER = 6364136223846793005
_INCREMENT = 1442695040888963407

_MAX_LOSS = 10  # temperatures; a greater loss is rejected without drawing a number


@inlined_fast_math
def uniform(search: SearchState) -> float:
    """Draw a number in [0, 1), from the generator's 40 highest bits."""
    state = search.progress.random_state * np.uint64(_MULTIPLIER) + np.uint64(_INCREMENT)
    search.progress.random_state = state
    return float(np.int64(state >> np.uint64(24))) / 2.0**40


@inlined_fast_math
def random_index(search: SearchState, count: int) -> int:
    """Draw an integer in [0, count)."""
    return int(uniform(search) * count)


@inlined_fast_math
def metropolis_accepts(search: SearchState, change: float) -> bool:
    """Accept a change in profit: a rise always, and a fall with probability exp(change / T)."""
    if change >= 0:
        return True
    temperature = search.schedule.temperature * search.schedule.price
    return change > -_MAX_LOSS * temperature and uniform(search) < math.exp(change / temperature)
