"""Decorators that compile the hot loops with numba.

    @kernel              may allocate arrays
    @leaf                allocates nothing, and so runs without reference counting
    @inlined_fast_math   a leaf that is inlined into its callers and uses fast math

Compiled functions take positional arguments only, release the GIL, and divide by zero as NumPy
does, without an exception. numba is imported only when the first of them is called, so a process
that calls none never pays for it.
"""

from __future__ import annotations

import functools
import importlib
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

# LLVM's fast-math flags for `inlined_fast_math`. They let the compiler reorder sums and products
# (reassoc), multiply by a reciprocal in place of dividing (arcp), and ignore the sign of zero
# (nsz). The flags that assume finite values are left off, so infinity and NaN keep their meaning.
FAST_MATH_FLAGS = frozenset({"reassoc", "arcp", "nsz"})

# The named tuple classes that have been marked with `by_reference`.
BY_REFERENCE: list[type] = []


class Compiled:
    """A function that is compiled on first use, for calls from Python or from compiled code.

    Attributes:
        function: The Python source function.
        allocates: Whether it needs numba's runtime, which allocates and counts references.
        force_inline: Whether it is always inlined into compiled callers.
        fast_math_flags: LLVM's fast-math flags, which apply to calls from compiled code only.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        allocates: bool,
        force_inline: bool = False,
        fast_math_flags: frozenset[str] = frozenset(),
    ) -> None:
        self.function = function
        self.allocates = allocates
        self.force_inline = force_inline
        self.fast_math_flags = fast_math_flags
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        """The numba dispatcher that serves calls from Python."""
        # Imported here because it loads numba, and by name because it imports this class.
        return importlib.import_module(f"{__name__}.dispatchers").dispatcher_of(self)


def kernel(function: F) -> F:
    """Compile a function on first use, with strict floating-point arithmetic."""
    return cast(F, Compiled(function, allocates=True))


def leaf(function: F) -> F:
    """Compile a function that allocates no arrays, with strict floating-point arithmetic.

    It is faster than a `kernel`, because it does not count references to its arrays. It may call
    other functions that allocate nothing.
    """
    return cast(F, Compiled(function, allocates=False))


def inlined_fast_math(function: F) -> F:
    """Compile a `leaf` that is inlined into its compiled callers, with fast math turned on.

    Inlining is for small functions, where passing many arrays would cost more than the work.

    Fast math (see `FAST_MATH_FLAGS`) means that the last bits of a result can depend on the caller,
    the processor and the version of LLVM. Use it for the heuristic search, and never for geometry
    that the verifier relies on. A direct call from Python runs without fast math.
    """
    compiled = Compiled(
        function, allocates=False, force_inline=True, fast_math_flags=FAST_MATH_FLAGS
    )
    return cast(F, compiled)


def by_reference(named_tuple: C) -> C:
    """Mark a large named tuple class, so that compiled code passes it as one pointer.

    Only functions that allocate nothing may take it, because reading a field through the pointer
    counts no reference.
    """
    BY_REFERENCE.append(named_tuple)
    return named_tuple


@functools.cache
def import_numba() -> Any:
    """Import numba, and hide the package `coverage` from it unless $NUMBA_JIT_COVERAGE is set.

    numba 0.62 and later fail to import beside a `coverage` older than 7.6.1, and Ubuntu installs
    such a one with colcon.
    """
    if os.environ.get("NUMBA_JIT_COVERAGE", "0") != "0":
        return importlib.import_module("numba")
    modules: dict[str, Any] = sys.modules
    loaded = modules.get("coverage")
    modules["coverage"] = None  # This makes its import raise ImportError.
    try:
        return importlib.import_module("numba")
    finally:
        modules.pop("coverage", None)
        if loaded:
            modules["coverage"] = loaded


@functools.cache
def warn_once(text: str) -> None:
    """Log a fallback, once in each process. Unless logging is set up, it goes to standard error."""
    logging.getLogger(__name__).warning("netsynth: %s", text)
