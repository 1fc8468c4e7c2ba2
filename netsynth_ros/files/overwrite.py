"""Keep outputs from replacing what cannot be made again: missions, placed nodes and maps."""

from __future__ import annotations

import contextlib
import fcntl
import os
from collections.abc import Iterable
from pathlib import Path

from netsynth_ros.files.building_file import is_building_file
from netsynth_ros.files.image import is_image
from netsynth_ros.files.map_file import is_map_file, maps_naming
from netsynth_ros.files.plan_file import load_plan
from netsynth_ros.files.text import AnyPath, as_path, read_text
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.plan import Node


def lock_file_of(path: Path) -> Path:
    """Return the file that a running node locks while it keeps its state in this one."""
    real = Path(os.path.realpath(path))
    return real.with_name(f".{real.name}.lock")


def check_replaceable(output: AnyPath, carried: Iterable[Node] = ()) -> None:
    """Raise InputError if writing this file would destroy something.

    Args:
        output: The file to be written.
        carried: The nodes that the new contents are made from, and so keep a record of.
    """
    check_not_in_use(output)
    if (path := as_path(output)).is_file() and (loss := _what_would_be_lost(path, carried)):
        raise InputError(f"cannot write {output}: {loss}. Give another name, or move it away")


def check_not_in_use(output: AnyPath) -> None:
    """Raise InputError if a running node keeps its state in this file."""
    try:
        with lock_file_of(as_path(output)).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"cannot write {output}: a running mission uses it") from None
    except PermissionError:
        raise InputError(f"cannot write {output}: it is another user's mission") from None
    except OSError:  # no node has ever used it
        pass


def _what_would_be_lost(path: Path, carried: Iterable[Node]) -> str:
    try:
        nodes = load_plan(path).nodes
    except InputError:
        return _describe_other_file(path)
    kept = {(node.id, node.place) for node in carried}
    count = sum(n.state != "planned" and (n.id, n.place) not in kept for n in nodes)
    return f"it records {format_count(count, 'placed or claimed node')}" if count else ""


def _describe_other_file(path: Path) -> str:
    """Say why a file that does not load as a plan must stay; return "" if it need not."""
    if _names_placed_nodes(path):
        return "it seems to record placed nodes"
    if is_map_file(path) or (path.suffix.lower() in (".yaml", ".yml") and is_building_file(path)):
        return "it is a map"
    with contextlib.suppress(InputError, OSError):
        if is_image(path) and (maps := maps_naming(path) or maps_naming(path.resolve())):
            return f"it is the image of the map {next(iter(maps)).name}"
    return ""


def _names_placed_nodes(path: Path) -> bool:
    """Recognise a robot's journal of drops, and a plan that is damaged or of a later release."""
    try:
        text = read_text(path, encoding="latin-1").replace("\0", "")
    except InputError:
        return False
    is_plan = '"spec"' in text[:1000] or '"next_id"' in text
    states = ('"deployed"', '"lost"', '"claimed"') if is_plan else ('"outcome"', '"confirmed"')
    return text.lstrip("\xef\xbb\xbf\xff\xfe \t\r\n").startswith("{") and any(
        state in text for state in states
    )
