"""Read a radio survey: a CSV file of signal strengths measured between known positions.

A row holds either one measurement, or one place with a column for each anchor. The anchors'
positions are in the rows, or in a separate list.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from netsynth_ros.files.csv_table import Row, parse_number, read_table
from netsynth_ros.files.survey_columns import find_columns, match_anchor, names_signal
from netsynth_ros.files.text import AnyPath, as_path, errors_naming
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.survey import Survey

# What loggers write when nothing was heard. The numbers that they use are found by the calibration.
_NOT_HEARD = re.compile(r"(?i)|[-?\u2013\u2014]+|[-+]?(nan|inf|infinity)|#?n/?a|<na>|null|none|nil")
# A few rows that cannot be read are skipped. More than this share mean that the file is misread.
_MAX_UNREADABLE_SHARE = 0.02

_Places = dict[str, tuple[float, float]]  # The anchors' positions, by name.
_Measurement = tuple[str, list[float]]  # The anchor's name, and x1, y1, x2, y2 and rssi.


def load_survey(
    path: AnyPath, anchors_path: AnyPath | None = None, column_names: Sequence[str] = ()
) -> tuple[Survey, list[str]]:
    """Read a survey file, and return it with notes on what was left out.

    Args:
        path: The survey. Extra columns are ignored.
        anchors_path: The list of the anchors' positions, if the survey's rows do not have them.
        column_names: Names for the columns, if the file has none or unusual ones.
    """
    places = {} if anchors_path is None else _load_places(anchors_path)
    with errors_naming(source := as_path(path)):
        if column_names:
            header = list(column_names)
            rows = read_table(
                source,
                lambda cells: len(cells) >= len(header) and sum(map(_is_number, cells)) >= 3,
                f"no row has numbers in the {len(header)} columns that --columns names",
            )
            header += [""] * (len(rows[0].cells) - len(header))
        else:
            (_, header), *rows = read_table(
                source,
                lambda cells: {"x2", "y2"} <= find_columns(cells).keys(),
                "the header must name the columns anchor, x1, y1, x2, y2 and rssi, or x and y "
                "with --anchors; --columns can name them instead",
            )
        layout = _Layout(header, places)
        measurements, notes = _parse_rows([row for row in rows if row.cells != header], layout)
    survey = _as_survey(measurements)
    if unused := sorted(places.keys() - set(survey.anchors)):
        notes.append(f"the survey has nothing for these anchors of the list: {format_ids(unused)}")
    return survey, notes


def _as_survey(measurements: list[_Measurement]) -> Survey:
    """Put the anchor's end first, and name each anchor that has no name after its position."""
    numbers = np.array([numbers for _, numbers in measurements])
    ends = numbers[:, :4].reshape(-1, 2, 2)
    # The fixed radios may have sent or received, so theirs is the end that has fewer positions.
    first, second = ({(name, *xy[i : i + 2]) for name, xy in measurements} for i in (0, 2))
    if len(second) < len(first):
        ends = ends[:, ::-1]
    names = [name or format_point(*xy) for (name, _), xy in zip(measurements, ends[:, 0])]
    return Survey(np.array(names), ends, numbers[:, 4])


class _Layout:
    """Which cells of a survey's row hold what."""

    def __init__(self, header: list[str], places: _Places) -> None:
        self.header = header
        self.places = places
        self.columns = columns = find_columns(header)
        self.anchor_column = columns.get("anchor", columns.get("id") if places else None)
        self.unplaced: set[str] = set()  # The anchors that were met, and that the list lacks.
        self._listed = cache(lambda name: match_anchor(name, list(places)))
        self._column_anchors: dict[int, str] = {}  # Only if each anchor has its own column.

        has_anchor_places = {"x1", "y1"} <= columns.keys()
        if has_anchor_places and places:
            raise InputError("the rows have the anchors' positions, so leave out --anchors")
        if not has_anchor_places and not places:
            raise InputError(
                "the rows have no columns x1 and y1 for the anchor's position; "
                "list the anchors in a file with the columns anchor, x and y, and give --anchors"
            )
        if places and "rssi" not in columns:
            self._find_anchor_columns()
            return
        needed = ["x2", "y2", "rssi"]
        if len(places) > 1 and self.anchor_column is None:
            needed.append("anchor")
        self._require(needed)

    def _require(self, needed: list[str]) -> None:
        if missing := [name for name in needed if name not in self.columns]:
            raise InputError(
                f"there is no column {missing[0]!r} among {', '.join(self.header)[:80]!r}; "
                "--columns can name them"
            )

    def _find_anchor_columns(self) -> None:
        self._require(["x2", "y2"])
        self.anchor_column = None
        for index, name in enumerate(self.header):
            if index in (self.columns["x2"], self.columns["y2"]):
                continue
            if anchor := self._listed(name):
                self._column_anchors[index] = anchor
            elif names_signal(name):
                self.unplaced.add(name)
        if not self._column_anchors:
            raise InputError(
                f"no column is named rssi or after an anchor ({format_ids(list(self.places))}); "
                f"it has {', '.join(self.header)[:80]!r}"
            )
        # A column whose name differs from an anchor's only in its digits is an anchor's too.
        patterns = {re.sub(r"\d+", "0", self.header[index]) for index in self._column_anchors}
        self.unplaced.update(
            name
            for index, name in enumerate(self.header)
            if index not in self._column_anchors and re.sub(r"\d+", "0", name) in patterns
        )

    def parse(self, row: Row) -> list[_Measurement]:
        """Return the measurements of a row, or raise an InputError that names its line."""
        line, cells = row
        width = len(self.header)
        last_used = max([*self.columns.values(), *self._column_anchors])
        if any(cells[width:]) or len(cells) <= last_used:
            raise InputError(f"line {line} has {len(cells)} cells, and the header {width}")

        def number(index: int) -> float:
            return parse_number(f"line {line}: {self.header[index]}", cells[index])

        def rssi(index: int) -> float:
            return math.nan if _NOT_HEARD.fullmatch(cells[index]) else number(index)

        far_end = [number(self.columns["x2"]), number(self.columns["y2"])]
        if self._column_anchors:
            return [
                (anchor, [*self.places[anchor], *far_end, rssi(index)])
                for index, anchor in self._column_anchors.items()
            ]
        signal = rssi(self.columns["rssi"])
        name = None if self.anchor_column is None else cells[self.anchor_column]
        if not self.places:
            place = number(self.columns["x1"]), number(self.columns["y1"])
            return [(name or "", [*place, *far_end, signal])]
        if anchor := next(iter(self.places)) if name is None else self._listed(name):
            return [(anchor, [*self.places[anchor], *far_end, signal])]
        self.unplaced.add(name or "(no name)")
        return []


def _parse_rows(rows: list[Row], layout: _Layout) -> tuple[list[_Measurement], list[str]]:
    """Return the measurements, and notes on the rows and the anchors that were left out."""
    first_cells = {row.cells[0] for row in rows}
    measurements, errors, commented_out = [], [], 0
    for row in rows:
        first = row.cells[0]
        try:
            found = layout.parse(row)
        except InputError as error:
            if not first.startswith("#"):
                errors.append(error)
            continue
        # "#4 store" is an anchor's name. "# hall" is a comment, and so is "#hall" beside "hall".
        is_name = layout.anchor_column == 0 and first[1:2].strip() and first[1:] not in first_cells
        if first.startswith("#") and not is_name:
            commented_out += 1
        else:
            measurements += found
    if len(errors) > _MAX_UNREADABLE_SHARE * len(rows):
        others = f", and {len(errors) - 1:,} more cannot be read" if errors[1:] else ""
        raise InputError(f"{errors[0]}{others}")
    unplaced = format_ids(sorted(layout.unplaced))
    if not measurements:
        cause = f", as the list of anchors lacks {unplaced}" if unplaced else ""
        raise InputError(f"the survey has no links{cause}")
    notes = []
    if errors:
        notes.append(f"{format_count(len(errors), 'row')} left out as unreadable ({errors[0]})")
    if commented_out:
        notes.append(f"{format_count(commented_out, 'row')} left out as commented out with #")
    if unplaced:
        notes.append(f"left out, with no position in the list of anchors: {unplaced}")
    return measurements, notes


def _load_places(path: AnyPath) -> _Places:
    """Read a list of anchors. Without a header, its first columns are the name, x and y."""
    with errors_naming(source := as_path(path)):
        rows = read_table(
            source,
            lambda cells: bool(_place_columns(cells)) or _is_place(cells),
            "the header must name the columns anchor, x and y",
        )
        columns = _place_columns(rows[0].cells)
        name_column, x, y = columns or (0, 1, 2)
        places: _Places = {}
        for line, cells in rows[1:] if columns else rows:
            cells += [""] * max(name_column, x, y)
            if re.match(r"#(\s|$)", cells[0]) or (cells[0].startswith("#") and not cells[x]):
                continue
            place = (
                parse_number(f"line {line}: x", cells[x]),
                parse_number(f"line {line}: y", cells[y]),
            )
            if places.setdefault(cells[name_column], place) != place:
                raise InputError(f"line {line} gives {cells[name_column]!r} a second position")
        if not places:
            raise InputError("it lists no anchors")
    return places


def _place_columns(header: list[str]) -> tuple[int, int, int] | None:
    """Return the columns of the name, x and y. An unusual name must be in the first column."""
    columns = find_columns(header)
    name = columns.get("anchor", columns.get("id", 0))
    for x, y in (("x1", "y1"), ("x2", "y2")):
        if x in columns and y in columns and name not in (columns[x], columns[y]):
            return name, columns[x], columns[y]
    return None


def _is_place(cells: list[str]) -> bool:
    return len(cells) >= 3 and all(map(_is_number, cells[1:3]))


def _is_number(cell: str) -> bool:
    try:
        parse_number("", cell)
    except InputError:
        return False
    return True
