"""Elapsed time from a clock that may pause or jump."""

from __future__ import annotations


class Stopwatch:
    """Time that never runs backwards and never leaps.

    Simulated time restarts, and a stalled process wakes to find the clock far ahead. Neither
    says anything about robots or radios, so neither may run out their time-outs.
    """

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._reading: float | None = None

    def advance(self, reading: float, timeout: float) -> float:
        """Add the time since the last reading, at most a quarter of `timeout`; return the sum."""
        if self._reading is not None:
            self.elapsed += min(max(reading - self._reading, 0.0), timeout / 4)
        self._reading = reading
        return self.elapsed
