"""Writing files so that a crash or a full disk leaves the old one whole."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path

from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError, NetsynthError


class OutputError(NetsynthError, OSError):
    """A file could not be written. What was there before is untouched."""


def write_atomically(contents: dict[Path, bytes]) -> None:
    """Replace these files. All are on disk in full before the first takes its place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, data in contents.items():
            if _is_stream(path):
                path.write_bytes(data)
                continue
            target = Path(os.path.realpath(path))
            drafts[target] = _draft_beside(target)
            _write_draft(drafts[target], data, target)
        for path, draft in drafts.items():
            os.replace(draft, path)
            _sync_folder(path.parent)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def check_writable(path: AnyPath) -> None:
    """Raise InputError now if the file could not be written later. Leaves nothing behind."""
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
        draft = _draft_beside(target)
        try:
            draft.write_bytes(b"\n")  # an empty file would still fit on a full disk
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, such as /dev/null, which must not be replaced."""
    return path.is_char_device() or path.is_fifo()


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def _write_draft(draft: Path, data: bytes, target: Path) -> None:
    with draft.open("xb") as stream:
        with contextlib.suppress(OSError):  # a new file, or a disk that keeps no modes
            shutil.copymode(target, draft)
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
