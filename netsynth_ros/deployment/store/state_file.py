"""Lock, load and set aside the state file, which lets a mission outlive the synthesis node."""

from __future__ import annotations

import contextlib
import fcntl
import glob
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from netsynth_ros.deployment.store.record import read_record
from netsynth_ros.files.atomic_write import check_writable, open_private
from netsynth_ros.files.overwrite import lock_file_of
from netsynth_ros.files.plan_file import load_plan_with_spec
from netsynth_ros.files.spec_file import read_spec
from netsynth_ros.files.text import as_path, errors_naming
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import Plan


def lock(name: str) -> Path:
    """Lock a file until this process ends, keep it from other users, and return its real path."""
    path = Path(os.path.realpath(as_path(name)))
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(path)
        descriptor = open_private(lock_file_of(path), os.O_CREAT | os.O_RDWR)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with contextlib.suppress(OSError):  # it is new, or the disk has no modes
            if path.is_file():
                path.chmod(0o600)
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.tmp"):
            leftover.unlink()  # left by a node that was killed while it wrote
    except BlockingIOError:
        raise InputError(f"another running node uses {path}") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    return path


def load_mission(path: Path, given: Mapping[str, Any]) -> Plan | None:
    """Read the stored plan, if there is a file. One that lists no types gets the `given` ones."""
    if not os.path.lexists(path):
        return None
    types = read_spec({"node_types": given.get("node_types")}).node_types
    try:
        plan = load_plan_with_spec(
            path, lambda own: replace(own, node_types=own.node_types or types)
        )
        with errors_naming(path):
            read_record(plan.mission)
    except InputError as error:
        raise InputError(
            f"{error}. The state file is left as it is: mend it, or set it aside with mission:=new"
        ) from None
    return plan


def set_aside(path: Path) -> Path | None:
    """Rename the file, if there is one, to the first free name of name.1.json, name.2.json..."""
    if not os.path.lexists(path):
        return None
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
    with errors_naming(path):
        return path.rename(next(name for name in names if not os.path.lexists(name)))
