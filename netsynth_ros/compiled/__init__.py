"""Decorators for the hot loops. numba is loaded when the first of them is called."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

BY_REFERENCE: list[type] = []


class Compiled:
    """A function that Python and other compiled functions may call. It runs without the GIL."""

    def __init__(
        self, function: Callable[..., Any], allocates: bool, is_inlined: bool = False
    ) -> None:
        self.function, self.allocates, self.is_inlined = function, allocates, is_inlined
        self.liberties = {"reassoc", "arcp", "nsz"} if is_inlined else set()  # with floats
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    @functools.cached_property
    def entry(self) -> Any:
        """The numba dispatcher that Python calls."""
        # By name, since that module in turn needs this class.
        return importlib.import_module(f"{__name__}.cache").cached_entry(self)


def kernel(function: F) -> F:
    """Compile a function on first use."""
    return cast(F, Compiled(function, allocates=True))


def leaf(function: F) -> F:
    """As `kernel`, for a function that allocates nothing and so needs no reference counts."""
    return cast(F, Compiled(function, allocates=False))


def inlined(function: F) -> F:
    """As `leaf`, and pasted into its callers: passing many arrays can cost more than the work."""
    return cast(F, Compiled(function, allocates=False, is_inlined=True))


def by_reference(named_tuple: C) -> C:
    """Mark a large tuple for passing as a pointer. Only `leaf` functions may take it."""
    BY_REFERENCE.append(named_tuple)
    return named_tuple
