"""Decorators that compile hot loops with numba and cache them in a writable folder."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"(?m)^from (netsynth_ros\.(?!model)[\w.]+) import (.*)")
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
    folder = _cache_folder(Path(function.__code__.co_filename))
    config = _numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, folder or config.CACHE_DIR
    try:
        return _numba.njit(cache=bool(folder), **_ALWAYS, **options)(function)
    finally:
        config.CACHE_DIR = before


@functools.cache
def _imported_by(source: Path) -> frozenset[Path]:
    """The file, and our modules that it imports, directly or not."""
    found = {source}
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        path = _ROOT.joinpath(*module.split("."))
        for candidate in (path, *(path / name for name in re.findall(r"\w+", names))):
            if candidate.with_suffix(".py").is_file():
                found |= _imported_by(candidate.with_suffix(".py"))
    return frozenset(found)


@functools.cache
def _cache_folder(source: Path) -> str:
    """The first folder that can be written, or "" to compile at every start.

    numba only notices a change to a kernel's own file, so the name depends on all it can call.
    """
    digest = hashlib.sha256()
    for path in sorted(_imported_by(source)):
        digest.update(path.read_bytes())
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
