"""A cache for what is derived from a map, which grows with the storeys of a building.

Sites are large, so a cache holds only one or two for each storey. With a fixed size, every storey
of a building would evict the one before it.
"""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar

T = TypeVar("T")

_storeys = 1  # the most that any building in this process has had


def expect_storeys(count: int) -> None:
    """Make room in every such cache for a building of this many storeys."""
    global _storeys
    _storeys = max(_storeys, count)


def storey_count() -> int:
    """Return the number of storeys that caches have room for."""
    return _storeys


def site_cache(entries: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator that keeps a function's latest results: `entries` for each storey.

    The function's arguments must be positional and hashable. Several threads may call it.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        results: OrderedDict[Hashable, T] = OrderedDict()
        lock = threading.Lock()

        @functools.wraps(function, updated=())
        def cached(*arguments: Hashable) -> T:
            with lock:
                if arguments in results:
                    results.move_to_end(arguments)
                    return results[arguments]
            result = function(*arguments)
            with lock:
                results[arguments] = result
                while len(results) > entries * _storeys:
                    results.popitem(last=False)
            return result

        return cached

    return decorate
