"""Lock, load and set aside the state file, which lets a mission outlive the synthesis node."""

from __future__ import annotations

import fcntl
import glob
import itertools
import os
from dataclasses import replace
from pathlib import Path

from netsynth_ros.deployment.store.record import read_record
from netsynth_ros.files.atomic_write import check_writable
from netsynth_ros.files.plan_file import load_plan_with_spec
from netsynth_ros.files.text import as_path, errors_naming
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec


def lock(name: str) -> Path:
    """Check that the file can be written, and lock it until this process ends."""
    path = as_path(name).absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_writable(path)
        descriptor = os.open(path.with_name(f".{path.name}.lock"), os.O_CREAT | os.O_RDWR, 0o666)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        for leftover in path.parent.glob(f".{glob.escape(path.name)}.????????.tmp"):
            leftover.unlink()  # left by a node that was killed while it wrote
    except BlockingIOError:
        raise InputError(f"another running node uses {path}") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    return path


def load_mission(path: Path, spec: Spec) -> Plan | None:
    """Read the stored plan, if there is a file. One that lists no types gets those of `spec`."""
    if not os.path.lexists(path):
        return None
    try:
        plan = load_plan_with_spec(
            path, lambda own: replace(own, node_types=own.node_types or spec.node_types)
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
