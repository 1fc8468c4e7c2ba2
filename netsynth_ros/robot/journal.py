"""A robot's note of a drop that the synthesis node has not yet acknowledged."""

from __future__ import annotations

import contextlib
import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

from netsynth_ros.deployment.store.state_file import set_aside
from netsynth_ros.files.atomic_write import OutputError, write_atomically
from netsynth_ros.files.text import errors_naming, parse_json, read_text
from netsynth_ros.model.settings import from_mapping, parse_float


@dataclass(frozen=True)
class Drop:
    """Where the node for a goal lies, in metres and radians in `frame`.

    It is `confirmed` once the release has said that the node fell.
    """

    mission: str
    goal: str
    x: float
    y: float
    yaw: float
    frame: str
    confirmed: bool


class Journal:
    """Holds one drop, so that after a restart the robot reports it and drops no second node.

    With no path, it holds the drop in memory only.
    """

    def __init__(self, path: Path | None) -> None:
        self.drop: Drop | None = None
        self._path = path
        if path and os.path.lexists(path):
            with errors_naming(path):
                drop = from_mapping(Drop, parse_json(read_text(path)), "the journal")
                x, y, yaw = (parse_float(name, getattr(drop, name)) for name in ("x", "y", "yaw"))
            self.drop = Drop(
                str(drop.mission), str(drop.goal), x, y, yaw, str(drop.frame), bool(drop.confirmed)
            )

    def keep(self, drop: Drop) -> None:
        """Write the drop down. Raises OutputError if that fails."""
        if self._path:
            write_atomically({self._path: json.dumps(vars(drop)).encode()})
        self.drop = drop

    def confirm(self) -> Drop:
        """Note that the node fell. If the disk fails now, the earlier note is still there."""
        assert self.drop
        self.drop = replace(self.drop, confirmed=True)
        with contextlib.suppress(OutputError):
            self.keep(self.drop)
        return self.drop

    def clear(self) -> None:
        """Forget the drop. Should the file survive, reporting it again is harmless."""
        self.drop = None
        if self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def set_aside(self) -> Path | None:
        """Keep a refused drop under another name, for people to read."""
        self.drop = None
        return set_aside(self._path) if self._path else None
