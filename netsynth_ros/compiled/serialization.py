"""Convert numba's compiled functions to and from the entries of `cache`.

This relies on numba's internals. If they have changed, the functions are compiled at every start.
"""

from __future__ import annotations

import io
import pickle
from typing import Any

from numba.core import caching, compiler, serialize

from netsynth_ros.compiled import Compiled, cache, warn_once
from netsynth_ros.compiled.self_test import check_overrides


def attach_cache(dispatcher: Any, compiled: Compiled, is_extended: bool) -> None:
    """Make a dispatcher load and store its code. Code with and without extensions is kept apart."""
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("a dispatcher has another kind of cache")
    dispatcher._cache = _Cache(compiled, is_extended)


@check_overrides
class _Cache(caching.NullCache):
    """Each entry is two pickles: the argument types and processor that it is for, and the code."""

    def __init__(self, compiled: Compiled, is_extended: bool) -> None:
        self._compiled = compiled
        self._is_extended = is_extended

    def load_overload(self, signature: Any, context: Any) -> Any:
        for entry in map(io.BytesIO, cache.entries(self._compiled)):
            try:
                if pickle.load(entry) == (
                    signature,
                    context.codegen().magic_tuple(),
                    self._is_extended,
                ):
                    context.refresh()
                    return compiler.CompileResult._rebuild(context, *pickle.load(entry))
            except Exception as error:
                warn_once(f"cannot load compiled code ({error!r:.150}), so it is compiled again")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if result.library.has_dynamic_globals:
                raise ValueError("it holds addresses of this process")
            key = signature, result.codegen.magic_tuple(), self._is_extended
            entry = serialize.dumps(key) + serialize.dumps(result._reduce())
        except Exception as error:
            warn_once(f"cannot store compiled code ({error!r:.150}), so every start compiles it")
        else:
            cache.store(self._compiled, entry)
