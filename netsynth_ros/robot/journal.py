"""What a robot must not forget in a restart: its undelivered reports, and the nodes aboard."""

from __future__ import annotations

import contextlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from netsynth_ros.deployment.protocol import Outcome, PlacementReport
from netsynth_ros.files.atomic_write import OutputError, open_private, write_atomically
from netsynth_ros.files.text import errors_naming, parse_json, read_text
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.magazine import Magazine, as_json, parse_counts
from netsynth_ros.model.settings import parse_float

_FORMAT = 2  # Format 1 has no number. It is one report of a drop, with `confirmed` for its outcome.


class Journal:
    """A drop and the count of nodes are written together, before the release is called.

    With no path, the journal is in memory only. The file is removed while there is nothing in it.

    Attributes:
        reports: The reports that the synthesis node has not acknowledged, oldest first. Their
            `robot` is empty.
        magazine: What is aboard; None for a robot that states no capacity.
        is_releasing: Whether the last report is of a release that is still under way.
    """

    def __init__(self, path: Path | None, magazine: Magazine | None = None) -> None:
        """`magazine` is a full one, which stands unless the file has a count."""
        self.reports: list[PlacementReport] = []
        self.magazine, self.is_releasing = magazine, False
        self._path, self._before_release = path, magazine
        if path and os.path.lexists(path):
            with errors_naming(path):
                self._read(parse_json(read_text(path)))

    @property
    def next_report(self) -> PlacementReport | None:
        """The oldest report that is ready to be sent."""
        return self.reports[0] if len(self.reports) > self.is_releasing else None

    def begin_release(self, report: PlacementReport, node_type: str) -> None:
        """Write a drop down as unconfirmed. If that fails, raise OutputError and change nothing."""
        reports = [*self.reports, replace(report, outcome=Outcome.UNCONFIRMED)]
        magazine = self.magazine and self.magazine.without(node_type)
        self._write(reports, magazine)
        self._before_release = self.magazine
        self.reports, self.magazine, self.is_releasing = reports, magazine, True

    def end_release(self, fell: bool | None) -> None:
        """Note whether the node fell. If the disk fails now, the earlier note is still there."""
        self.is_releasing = False
        if fell:
            self.reports[-1] = replace(self.reports[-1], outcome=Outcome.PLACED)
        elif fell is False:
            self.reports, self.magazine = self.reports[:-1], self._before_release
        self._save()

    def add(self, report: PlacementReport) -> None:
        """Queue a report that is not of a drop."""
        self.reports.append(report)
        self._save()

    def acknowledge(self) -> None:
        """Forget the oldest report. Should it survive on disk, sending it again is harmless."""
        del self.reports[0]
        self._save()

    def set_aside(self) -> Path | None:
        """Move the oldest report, which was refused, to a file for people to read."""
        kept = self._path and self._path.with_suffix(".refused.jsonl")
        try:
            if kept:
                with open(kept, "a", encoding="utf-8", opener=open_private) as file:
                    print(json.dumps(_values(self.reports[0])), file=file)
        except OSError:
            kept = None
        self.acknowledge()
        return kept

    def refill(self) -> None:
        """Note that the magazine is full."""
        self.magazine = self._before_release = self.magazine and self.magazine.refilled()
        self._save()

    def _save(self) -> None:
        with contextlib.suppress(OutputError):
            self._write(self.reports, self.magazine)

    def _write(self, reports: list[PlacementReport], magazine: Magazine | None) -> None:
        if self._path and (reports or magazine):
            values = {"format": _FORMAT, "reports": [_values(report) for report in reports]}
            values |= {"aboard": as_json(magazine.aboard)} if magazine else {}
            write_atomically({self._path: json.dumps(values).encode()}, private=True)
        elif self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def _read(self, values: Any) -> None:
        try:
            if "format" not in values:
                outcome = "PLACED" if values["confirmed"] else "UNCONFIRMED"
                values = {"format": _FORMAT, "reports": [values | {"outcome": outcome}]}
            if values["format"] != _FORMAT:
                raise InputError(f"the journal has format {values['format']}: upgrade netsynth_ros")
            self.reports = [_report(item) for item in values["reports"]]
        except KeyError as error:
            raise InputError(f"the journal is damaged: {error} is missing or unknown") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"the journal is damaged: {error}") from None
        if self.magazine and "aboard" in values:
            # The capacity may have been changed since.
            aboard, capacity = parse_counts("aboard", values["aboard"]), self.magazine.capacity
            counts = {name: min(aboard.get(name, 0), most) for name, most in capacity.items()}
            self.magazine = Magazine(capacity, counts)


def _values(report: PlacementReport) -> dict[str, Any]:
    names = ("mission", "x", "y", "yaw", "frame", "goal_pose")
    values = {"goal": report.goal_id, "outcome": report.outcome.name}
    values |= {"storey": report.storey} if report.storey else {}
    return values | {name: getattr(report, name) for name in names}


def _report(values: Any) -> PlacementReport:
    x, y, yaw = (parse_float(name, values[name]) for name in ("x", "y", "yaw"))
    goal, mission, frame = (str(values[name]) for name in ("goal", "mission", "frame"))
    report = PlacementReport("", goal, Outcome[values["outcome"]], mission, x, y, yaw, frame)
    report = replace(report, storey=str(values.get("storey", "")))
    if values.get("goal_pose"):
        goal_x, goal_y, goal_yaw = (parse_float("goal_pose", n) for n in values["goal_pose"])
        return replace(report, goal_pose=(goal_x, goal_y, goal_yaw))
    return report
