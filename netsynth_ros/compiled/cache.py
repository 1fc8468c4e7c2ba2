"""Machine code on disk, found by the content of its sources and not by where they are installed."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from netsynth_ros.compiled import Compiled, linking, references
from netsynth_ros.compiled.dependencies import source_closure

_HERE = Path(__file__).parent
_BUILT = _HERE / "built"  # what a colcon build has compiled; only ever read
_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCATOR: Any = getattr(caching, "UserProvidedCacheLocator", None)
_LOCATOR = _LOCATOR or vars(caching)["_UserProvidedCacheLocator"]  # its name in an older numba

linking.enable()


def cached_entry(compiled: Compiled) -> Any:
    """A dispatcher for calls from Python."""
    references.enable()
    decorator: Any = numba.njit
    entry = decorator(_nrt=compiled.allocates, **_ALWAYS)(compiled.function)
    entry._cache = _Cache(compiled.function)
    return entry


def is_cached(compiled: Any) -> bool:
    """Whether there is code on disk for the function, if perhaps for another processor."""
    folder, function = _folder_name(compiled.function.__code__.co_filename), compiled.function
    roots = filter(None, (_BUILT, _cache_root()))
    return any(any((root / folder).glob(f"*.{function.__name__}-*.nbc")) for root in roots)


def can_keep() -> bool:
    """Whether what is compiled now will be there for other processes."""
    return _cache_root() is not None


def _cache_in(root: Callable[[], Path | None]) -> Any:
    class Locator(_LOCATOR):
        @classmethod
        def from_function(cls, function: Any, source: str) -> Any:
            return cls(function, source)

        def get_cache_path(self) -> str:
            return str((root() or _BUILT) / self.get_source_stamp())

        def get_source_stamp(self) -> str:
            return _folder_name(self._py_file)

    class Cache(caching.FunctionCache):
        class _impl_class(caching.CompileResultCacheImpl):
            _locator_classes: Any = (Locator,)

    return Cache


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written; with none, every start compiles."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else ""
    roots = [Path(home, "netsynth_ros"), Path(tempfile.gettempdir(), f"netsynth_ros-{user}")]
    chosen = [Path(name).absolute() for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for root in filter(Path.is_absolute, chosen + roots):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            # The cache holds pickles, so a folder that someone else made is not to be trusted.
            if user == "" or root.stat().st_uid in (0, user):
                return root
    return None


_BuiltCache, _UserCache = _cache_in(lambda: _BUILT), _cache_in(_cache_root)


class _Cache(_UserCache):  # type: ignore[misc, valid-type]
    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first load its whole library of functions, which finished code does not need.
        rtsys.initialize(context)
        built = _BuiltCache(self._py_func)._load_overload(signature, context)
        return built or self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next start its speed, no more
            if can_keep():
                super().save_overload(signature, result)


@contextlib.contextmanager
def sole_compiler() -> Iterator[None]:
    """Wait for any other process that is in here, whose results will serve this one too."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix" and (root := _cache_root()):
            import fcntl

            lock = stack.enter_context((root / "compiling.lock").open("w"))
            while True:  # by polling, since a worker that shows no sign of life is killed
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.1)
        yield


@contextlib.contextmanager
def no_collections() -> Iterator[None]:
    """numba makes millions of objects that stay, and walking through them costs a fifth more."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@functools.cache
def _folder_name(source: str) -> str:
    """Name the cache folder for the kernels of one file, after all the code that they can call.

    numba itself only notices a change to a kernel's own file. Module names count as well as
    content, because the stored code refers to functions and types by them.
    """
    digest, package = hashlib.sha256(numba.__version__.encode()), _HERE.parent
    for path in sorted(source_closure(Path(source), package).union(_HERE.glob("*.py"))):
        name = path.relative_to(package).as_posix() if path.is_relative_to(package) else path.name
        digest.update(name.encode() + b"\0" + path.read_bytes())
    return f"kernels-{digest.hexdigest()[:16]}"
