"""Write files atomically, so that a crash or a full disk leaves the old contents intact.

The data goes to a temporary file in the same folder, which is synced and then renamed.
"""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError, NetsynthError


class OutputError(NetsynthError, OSError):
    """A file could not be written. Its previous contents are untouched."""


def write_atomically(contents: dict[Path, bytes], private: bool = False) -> None:
    """Create or replace each file with its bytes.

    All the data is on disk before the first file is replaced. Symbolic links are followed. A device
    or a pipe is written to directly. Permissions are kept, unless the files are to be `private` to
    their owner.

    Raises:
        OutputError: A file could not be written.
    """
    temporaries: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            if _is_stream(path):
                path.write_bytes(data)
                continue
            target = Path(os.path.realpath(path))
            temporaries[target] = _temporary_path(target)
            _write_temporary(temporaries[target], data, None if private else target)
        for path, temporary in temporaries.items():
            os.replace(temporary, path)
            _sync_folder(path.parent)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        for temporary in temporaries.values():
            with contextlib.suppress(OSError):
                temporary.unlink()


def open_private(path: AnyPath, flags: int) -> int:
    """Do as `os.open`, and let only its owner read a file that this creates."""
    return os.open(path, flags, 0o600)


def check_writable(path: AnyPath) -> None:
    """Raise InputError if the file cannot be written, so that a long run can fail before it starts.

    The check leaves no file behind.
    """
    target = Path(os.path.realpath(as_path(path)))
    try:
        if target.is_dir() or os.fspath(path).endswith("/"):
            raise InputError(f"cannot write {path}: it is a folder; give a file name")
        if _is_stream(as_path(path)):
            return
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: the file is read-only")
        temporary = _temporary_path(target)
        try:
            temporary.write_bytes(b"\n")  # an empty file would still fit on a full disk
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _is_stream(path: Path) -> bool:
    """Return whether it is a device or a pipe, such as /dev/null, which must not be replaced."""
    return path.is_char_device() or path.is_fifo()


def _temporary_path(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def _write_temporary(temporary: Path, data: bytes, modes_from: Path | None) -> None:
    with open(temporary, "xb", opener=None if modes_from else open_private) as stream:
        if modes_from:
            with contextlib.suppress(OSError):  # the target is new, or the disk has no modes
                shutil.copymode(modes_from, temporary)
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _sync_folder(folder: Path) -> None:
    # The new file is in place by now, and some file systems cannot sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
