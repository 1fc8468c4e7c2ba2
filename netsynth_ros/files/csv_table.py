"""Read a table from a CSV file, as spreadsheets in various locales and loggers write it.

It may have other separators, decimal commas, units after names and numbers, comments, and a title
above the header.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from netsynth_ros.files.text import NotUnicode, read_text
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.settings import parse_float

_SEPARATORS = ",;\t| "  # A space comes last, because names may hold spaces.
_MAX_TITLE_LINES = 200
_MAX_MAGNITUDE = 1e9  # of any number in the file
_UNIT_SUFFIX = r"(?<=\d)\s*[(\[]?(m|dbm)[)\]]?$"


class Row(NamedTuple):
    """A row that is not blank."""

    line: int  # Its line number in the file.
    cells: list[str]  # Without the spaces around them.


def read_table(source: Path, starts_table: Callable[[list[str]], bool], wanted: str) -> list[Row]:
    """Return the rows from the first one whose cells `starts_table` accepts.

    That row also decides the separator, and loses a leading #, which NumPy puts before a header.
    Later rows keep theirs, because only the caller can tell a comment from a name such as "#4".

    Raises:
        InputError: If there is no such row. The message starts with `wanted`.
    """
    lines = _read_lines(source)
    for skipped, line in enumerate(lines[:_MAX_TITLE_LINES]):
        line = line.lstrip("#% ")
        for separator in _SEPARATORS:
            first = _split([line], separator, skipped)
            if first and starts_table(first[0].cells):
                return first + _split(lines[skipped + 1 :], separator, skipped + 1)
    # The line with the most words is most likely to be meant as the header.
    header = max(lines[:_MAX_TITLE_LINES], key=lambda line: len(re.findall(r"[^\W\d]+", line)))
    raise InputError(f"{wanted}; it has {header.strip()[:80]!r}")


def parse_number(name: str, cell: str) -> float:
    """Parse a cell as a finite number. `name` is for the error message."""
    plain = re.sub(_UNIT_SUFFIX, "", cell.lower()).lstrip("'")
    number = parse_float(name, plain.replace("\u2212", "-").replace(",", "."))
    if abs(number) > _MAX_MAGNITUDE:
        raise InputError(f"{name} is past {_MAX_MAGNITUDE:g}")
    return number


def _read_lines(source: Path) -> list[str]:
    with source.open("rb") as stream:
        if stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError("this is a workbook; save its sheet as CSV")
    try:
        text = read_text(source)
    except NotUnicode:  # only names can be affected, and they just have to differ
        text = read_text(source, encoding="latin-1")
    # Excel's "sep=" line is blanked, not removed, so that line numbers stay the same.
    return re.sub(r'(?i)\A"?sep=.*', "", text).split("\n")


def _split(lines: list[str], separator: str, lines_before: int) -> list[Row]:
    if separator == " ":
        lines = [line.strip() for line in lines]
    # A quote that a comment leaves open would swallow the lines after it.
    lines = [line.replace('"', "") if line.startswith("#") else line for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(lines_before + reader.line_num, [*map(str.strip, row)]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {lines_before + reader.line_num}: {error}") from None
    return [row for row in rows if any(row.cells)]
