"""The errors that the package raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class NetsynthError(Exception):
    """Base of every error raised on purpose. The message is one line, written for users."""


class InputError(NetsynthError, ValueError):
    """A map, plan, spec or argument that cannot be used."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {what} {name!r}; did you mean {nearest[0]!r}?")
    listed = f"; expected one of {', '.join(names)}" if 0 < len(names) <= 24 else ""
    return InputError(f"unknown {what} {name!r}{listed}")
