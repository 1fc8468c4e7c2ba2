"""Make numba's dispatchers, with our extensions if the installed numba suits them.

`linking`, `pass_by_reference` and `serialization` rely on numba's internals, which any release may
change. They are tried when this module is imported, and plain numba stands in for those that fail.
"""

from __future__ import annotations

import functools
import importlib
from types import ModuleType
from typing import Any

from netsynth_ros.compiled import BY_REFERENCE, Compiled, import_numba, self_test, warn_once

numba = import_numba()
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def dispatcher_of(compiled: Compiled) -> Any:
    """Return a numba dispatcher for calls from Python."""
    return _dispatcher(compiled, _IS_EXTENDED)


def _dispatcher(compiled: Compiled, is_extended: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return compiled.function
    options = _OPTIONS
    if is_extended:
        _extension("pass_by_reference").enable()
        options = options | {"_nrt": compiled.allocates}
    dispatcher = numba.njit(**options)(compiled.function)
    try:
        _extension("serialization").attach_cache(dispatcher, compiled, is_extended)
    except Exception as error:
        _warn_of_change(error, "every start compiles the solver")
    return dispatcher


def _try_extensions() -> bool:
    """Return whether the extensions work. If they do not, leave numba as it is without them."""
    try:
        _extension("linking").enable()
        self_test.check_kernel(functools.partial(_dispatcher, is_extended=True))
    except Exception as error:
        _warn_of_change(error, "plain numba is used, which compiles and searches more slowly")
        type_of = numba.extending.typeof_impl
        for marked in BY_REFERENCE:
            type_of.register(marked)(type_of.dispatch(tuple))
        type_of.register(Compiled)(lambda callee, _: numba.typeof(callee.dispatcher))
        return False
    return True


def _extension(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def _warn_of_change(error: Exception, consequence: str) -> None:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    warn_once(
        f"the internals of numba {numba.__version__} are not as expected ({cause:.150}), "
        f"so {consequence}; an older numba avoids that"
    )


_IS_EXTENDED = _try_extensions()
