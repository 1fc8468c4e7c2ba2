"""Keep compiled kernels on disk, so that only the first start pays for compiling them.

numba's own cache is keyed on the path and modification time of a source file, so it is lost when
the package is installed elsewhere. This one is keyed on the content of the sources. Code is looked
for first among what the colcon build has compiled, and then in the user's cache folder.

A file holds machine code, and to load it is to run it. So each has its checksum in its name, and is
used only if that matches and no other user can have written it.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from netsynth_ros.compiled import import_numba, warn_once
from netsynth_ros.compiled.dependencies import source_closure

_HERE = Path(__file__).parent
_PREBUILT = _HERE / "built"  # Filled by the colcon build, and as trusted as the sources beside it.
_USER = os.getuid() if hasattr(os, "getuid") else None


def entries(compiled: Any) -> Iterator[bytes]:
    """Yield what has been stored for a compiled function, and is intact and can be trusted."""
    name = _folder_name(compiled.function.__code__.co_filename)
    for folder in (_PREBUILT / name, *_user_folders(name)[0]):
        # Unlike Path.glob in some versions of Python, this passes over a folder that is unreadable.
        with contextlib.suppress(OSError):
            for file in sorted(os.listdir(folder)):
                if file.startswith(_prefix(compiled)) and (data := _read(folder / file)):
                    yield data


def store(compiled: Any, data: bytes) -> None:
    """Add an entry for a compiled function, if there is a folder to write it in."""
    if not (folder := _writable_folder(compiled)):
        warn_once("no cache folder can be written, so every start compiles; set NUMBA_CACHE_DIR")
        return
    if (chosen := os.environ.get("NUMBA_CACHE_DIR")) and folder.parent != Path(chosen).absolute():
        warn_once(f"cannot keep compiled code in NUMBA_CACHE_DIR, so it goes to {folder.parent}")
    draft = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        draft.touch(0o644, exist_ok=False)
        draft.write_bytes(data)
        draft.replace(folder / f"{_prefix(compiled)}{_checksum(data)}.nbc")
    except OSError as error:
        warn_once(f"cannot write in {folder} ({error.strerror}), so the next start compiles again")
        with contextlib.suppress(OSError):
            draft.unlink()


def is_cached(compiled: Any) -> bool:
    """Return whether a compiled function has code on disk, which may be for another processor."""
    return any(entries(compiled))


def is_cache_writable(compiled: Any) -> bool:
    """Return whether a compiled function's code can be left on disk for later starts."""
    return _writable_folder(compiled) is not None


@contextlib.contextmanager
def compile_lock(compiled: Any) -> Iterator[None]:
    """Hold a file lock, so that only one process compiles and the others can load its results."""
    with contextlib.ExitStack() as stack:
        if os.name == "posix" and (folder := _writable_folder(compiled)):
            import fcntl

            lock = stack.enter_context((folder / f"compiling-{_USER}.lock").open("a"))
            # Poll and do not block, because a worker that shows no sign of life is killed.
            while True:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.1)
        yield


def _read(path: Path) -> bytes | None:
    """Return a file's content, or None if it cannot be used. A damaged file is deleted."""
    try:
        with path.open("rb") as file:
            # The open file is asked, because its name could be given to another in the meantime.
            if not _is_trusted(os.fstat(file.fileno())) and not path.is_relative_to(_PREBUILT):
                warn_once(
                    f"ignoring compiled code in {path.parent} that another user owns or can change"
                )
                return None
            data = file.read()
    except FileNotFoundError:  # Another process has just found it damaged.
        return None
    except OSError as error:
        warn_once(f"ignoring compiled code in {path.parent} that is unreadable ({error.strerror})")
        return None
    if path.name.endswith(f"-{_checksum(data)}.nbc"):
        return data
    warn_once(f"compiled code in {path.parent} is damaged, so it is compiled again")
    with contextlib.suppress(OSError):
        path.unlink()
    return None


def _is_ours(status: os.stat_result) -> bool:
    """Return whether a file belongs to this user, or to root, whom every user has to trust."""
    return _USER is None or status.st_uid in (0, _USER)


def _is_trusted(status: os.stat_result) -> bool:
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (_is_ours(status) and not others_can_write)


def _writable_folder(compiled: Any) -> Path | None:
    return _user_folders(_folder_name(compiled.function.__code__.co_filename))[1]


@functools.cache
def _user_folders(name: str) -> tuple[list[Path], Path | None]:
    """Return the cache folders of this name to read, and the one to write, if there is one.

    They are in $NUMBA_CACHE_DIR, the XDG cache and the temporary files, in that order, up to the
    first that can be written. A folder of another user is passed over.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [Path(home, "netsynth_ros"), Path(tempfile.gettempdir(), f"netsynth_ros-{_USER}")]
    chosen = [Path(root).absolute() for root in [os.environ.get("NUMBA_CACHE_DIR")] if root]
    readable = []
    for root in filter(Path.is_absolute, chosen + roots):
        with contextlib.suppress(OSError):
            for folder, mode in ((root, 0o700), (root / name, 0o755)):
                folder.mkdir(mode=mode, parents=True, exist_ok=True)
                if not _is_ours(folder.stat()):
                    warn_once(f"ignoring compiled code in {root} that another user owns")
                    break
            else:
                readable.append(folder)
                # On a disk without owners, such as a FAT one, even our own files would be refused.
                with tempfile.TemporaryFile(dir=folder) as file:
                    if _is_trusted(os.fstat(file.fileno())):
                        return readable, folder
    return readable, None


def _prefix(compiled: Any) -> str:
    code = compiled.function.__code__
    return f"{Path(code.co_filename).stem}.{code.co_name}-{code.co_firstlineno}-"


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _folder_name(source: str) -> str:
    """Name the cache folder for the kernels of one file, after all the code that they can call.

    numba itself only notices a change to a kernel's own file. Module names count as well as
    content, because the stored code refers to functions and types by them.
    """
    versions = sys.implementation.cache_tag, import_numba().__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode())
    package = _HERE.parent
    for path in sorted(source_closure(Path(source), package).union(_HERE.glob("*.py"))):
        name = path.relative_to(package).as_posix() if path.is_relative_to(package) else path.name
        digest.update(name.encode() + b"\0" + path.read_bytes())
    return f"kernels-{digest.hexdigest()[:16]}"
