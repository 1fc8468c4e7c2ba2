"""Decorators that compile hot loops with numba and cache them in a writable folder."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# Kernels in these folders call each other across files. numba only notices a change to the
# caller's own file, so each folder's cache is named after all the source that it can call.
_CALLS_INTO = {"geometry": ("geometry",), "search": ("geometry", "synthesis/search")}
_numba: Any = numba
_ALWAYS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function on first use. It runs without the GIL, so threads use every core."""
    return _compile(function)


def leaf(function: F) -> F:
    """As `kernel`, for a function that allocates nothing and so needs no reference counts."""
    return _compile(function, _nrt=False)


def inner(function: F) -> F:
    """As `leaf`, for a function that only compiled code calls. It compiles faster."""
    return _compile(function, **_INNER)


def inlined(function: F) -> F:
    """As `inner`, and pasted into its callers: passing many arrays can cost more than the work."""
    return _compile(function, **_INNER, forceinline=True, fastmath={"reassoc", "arcp", "nsz"})


def _compile(function: F, **options: Any) -> F:
    folder = _cache_folder(Path(function.__code__.co_filename).parent.name)
    config = _numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, folder or config.CACHE_DIR
    try:
        return _numba.njit(cache=bool(folder), **_ALWAYS, **options)(function)
    finally:
        config.CACHE_DIR = before


@functools.cache
def _cache_folder(package: str) -> str:
    """The first folder that can be written, or "" to compile at every start."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name in _CALLS_INTO.get(package, _CALLS_INTO["geometry"]):
        for source in sorted((_PACKAGE / name).glob("*.py")):
            text = source.read_bytes()
            if b"netsynth_ros.compiled" in text or source.name == "state.py":
                digest.update(text)
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds pickles, so a folder that someone else made is not to be trusted.
            if hasattr(os, "getuid") and root.stat().st_uid not in (0, os.getuid()):
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""


def _cache_roots() -> list[Path]:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else ""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    roots = [Path(home, "netsynth_ros"), Path(tempfile.gettempdir(), f"netsynth_ros-{user}")]
    return [Path(chosen), *roots] if chosen else [root for root in roots if root.is_absolute()]
