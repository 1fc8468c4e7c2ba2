"""Keep compiled kernels on disk, so that only the first start pays for compiling them.

numba's own cache is keyed on the path and modification time of a source file, so it is lost when
the package is installed elsewhere. This one is keyed on the content of the sources. Code is looked
for first among what the colcon build has compiled, and then in the user's cache folder.
"""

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

from netsynth_ros.compiled import Compiled, linking, pass_by_reference
from netsynth_ros.compiled.dependencies import source_closure

_HERE = Path(__file__).parent
_PREBUILT = _HERE / "built"  # Filled by the colcon build, and only read at run time.
_NUMBA_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Older versions of numba have this class under a private name.
_LOCATOR: Any = getattr(caching, "UserProvidedCacheLocator", None)
_LOCATOR = _LOCATOR or vars(caching)["_UserProvidedCacheLocator"]

linking.enable()


def cached_dispatcher(compiled: Compiled) -> Any:
    """Return a numba dispatcher for calls from Python, which uses the cache on disk."""
    pass_by_reference.enable()
    decorator: Any = numba.njit
    dispatcher = decorator(_nrt=compiled.allocates, **_NUMBA_OPTIONS)(compiled.function)
    dispatcher._cache = _Cache(compiled.function)
    return dispatcher


def is_cached(compiled: Any) -> bool:
    """Return whether a compiled function has code on disk, which may be for another processor."""
    function = compiled.function
    folder = _folder_name(function.__code__.co_filename)
    roots = filter(None, (_PREBUILT, _cache_root()))
    return any(any((root / folder).glob(f"*.{function.__name__}-*.nbc")) for root in roots)


def is_cache_writable() -> bool:
    """Return whether there is a writable cache folder, in which to leave code for later starts."""
    return _cache_root() is not None


def _cache_class(root: Callable[[], Path | None]) -> Any:
    """Make a numba cache class that keeps its files under the folder that `root` returns."""

    class Locator(_LOCATOR):
        @classmethod
        def from_function(cls, function: Any, source: str) -> Any:
            return cls(function, source)

        def get_cache_path(self) -> str:
            return str((root() or _PREBUILT) / self.get_source_stamp())

        def get_source_stamp(self) -> str:
            return _folder_name(self._py_file)

    class Cache(caching.FunctionCache):
        class _impl_class(caching.CompileResultCacheImpl):
            _locator_classes: Any = (Locator,)

    return Cache


@functools.cache
def _cache_root() -> Path | None:
    """Return the user's cache folder, or None if there is none and every start must compile.

    It is the first that can be written of $NUMBA_CACHE_DIR, a folder in the XDG cache, and a folder
    among the temporary files.
    """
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


_PrebuiltCache = _cache_class(lambda: _PREBUILT)
_UserCache = _cache_class(_cache_root)


class _Cache(_UserCache):  # type: ignore[misc, valid-type]
    """Loads from the prebuilt cache or else from the user's, and saves to the user's."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first load its whole library of functions, which finished code does not need.
        rtsys.initialize(context)
        prebuilt = _PrebuiltCache(self._py_func)._load_overload(signature, context)
        return prebuilt or self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        # A full disk is no error: the next start just has to compile again.
        with contextlib.suppress(OSError):
            if is_cache_writable():
                super().save_overload(signature, result)


@contextlib.contextmanager
def compile_lock() -> Iterator[None]:
    """Hold a file lock, so that only one process compiles and the others can load its results."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix" and (root := _cache_root()):
            import fcntl

            lock = stack.enter_context((root / "compiling.lock").open("w"))
            # Poll and do not block, because a worker that shows no sign of life is killed.
            while True:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.1)
        yield


@contextlib.contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Pause Python's garbage collector.

    numba creates millions of long-lived objects, and scanning them adds a fifth to its time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _folder_name(source: str) -> str:
    """Name the cache folder for the kernels of one file, after all the code that they can call.

    numba itself only notices a change to a kernel's own file. Module names count as well as
    content, because the stored code refers to functions and types by them.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    package = _HERE.parent
    for path in sorted(source_closure(Path(source), package).union(_HERE.glob("*.py"))):
        name = path.relative_to(package).as_posix() if path.is_relative_to(package) else path.name
        digest.update(name.encode() + b"\0" + path.read_bytes())
    return f"kernels-{digest.hexdigest()[:16]}"
