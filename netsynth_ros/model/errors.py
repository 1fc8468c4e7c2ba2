"""The exceptions that the package raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_MAX_LISTED_NAMES = 24  # a longer list of valid names would swamp the message


class NetsynthError(Exception):
    """Base class of every error that the package raises on purpose.

    The message is a single line that can be shown to users as it is.
    """


class InputError(NetsynthError, ValueError):
    """A map, plan, spec or argument cannot be used.

    A spec that is well formed but cannot be met is not an error: the planner then returns its best
    plan, with `Plan.valid` false.
    """


def unknown_name_error(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for an unknown name, suggesting the closest valid one.

    Args:
        what: What the name stands for, such as "flag" or "preset".
        name: The name that was given.
        known: The valid names. If none is close and there are few, the message lists them all.
    """
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {what} {name!r}; did you mean {nearest[0]!r}?")
    expected = (
        f"; expected one of {', '.join(names)}" if 0 < len(names) <= _MAX_LISTED_NAMES else ""
    )
    return InputError(f"unknown {what} {name!r}{expected}")
