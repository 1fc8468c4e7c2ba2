"""When a mission starts a repair, and how much it searches while nothing else is to be done."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class TimingParameters:
    """Tuning values of a mission's timing.

    Attributes:
        longest_burst: After this many settle times a repair starts, even if changes keep coming.
        check_patience: Seconds that a check waits for the repair of a loss.
        idle_slice: Seconds of one idle search. The next map would overtake a longer one.
        goals_before_search: How many goals repairs may add before a search revisits all goals.
    """

    longest_burst: int = 10
    check_patience: float = 1.0
    idle_slice: float = 2.0
    goals_before_search: int = 2


TIMING = TimingParameters()


class Debouncer:
    """Merges a burst of changes, so that they lead to one repair and not to one each."""

    def __init__(self) -> None:
        self._state: object = None
        self._first = self._last = math.inf

    def observe(self, state: object, now: float) -> bool:
        """Take in the current state, and return whether it has changed."""
        if state == self._state:
            return False
        self._state, self._first, self._last = state, min(self._first, now), now
        return True

    def is_quiet(self, now: float, settle_time: float) -> bool:
        """Whether no burst is under way, or the one under way has gone on for too long."""
        longest = TIMING.longest_burst * settle_time
        return self._first == math.inf or now >= min(
            self._last + settle_time, self._first + longest
        )

    def reset(self) -> None:
        """Forget the changes so far, since they are being dealt with."""
        self._first = self._last = math.inf


class IdleSearchBudget:
    """The effort that may go into searching for fewer goals once the plan is valid.

    Repairs are local, so goals pile up as a map grows. Every new map therefore grants one full
    search, spent in short slices. Effort is in the unit of `limit`: seconds, or units of work.

    Attributes:
        remaining: The effort that remains.
    """

    def __init__(self) -> None:
        self.remaining = 0.0
        self._goals_added = 0  # by repairs, since a search last saw all goals

    def take(self, limit: float) -> float:
        """Deduct and return the effort for the next idle search."""
        # Once the map has outlasted two short searches, one long one gains more than several.
        is_calm = self.remaining <= limit - 2 * idle_slice(limit)
        effort = max(idle_slice(limit), self.remaining if is_calm else 0.0)
        self.remaining -= effort
        return effort

    def note_search(self) -> None:
        """Take in that the goals now come from a search."""
        self._goals_added = 0

    def note_repair(self, goals_added: int, limit: float, is_urgent: bool) -> None:
        """Take in a repair, and grant a slice if goals have piled up or if `is_urgent`."""
        self._goals_added += max(goals_added, 0)
        if self._goals_added >= TIMING.goals_before_search or is_urgent:
            self.remaining, self._goals_added = max(self.remaining, idle_slice(limit)), 0


def idle_slice(limit: float) -> float:
    """Return the effort of one short idle search, when a full one takes `limit`."""
    return min(TIMING.idle_slice, limit)
