"""Read a radio survey: a CSV file of signal strengths measured between known positions.

The reader accepts what spreadsheets write in various locales: other separators, decimal commas,
units after names and numbers, and a title above the header.
"""

from __future__ import annotations

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from netsynth_ros.files.text import AnyPath, NotUnicode, as_path, errors_naming, read_text
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array
from netsynth_ros.model.settings import parse_float

COLUMNS = ("anchor", "x1", "y1", "x2", "y2", "rssi")

_UNIT_SUFFIX = r"\s*[(\[]?\b(m|dbm)\b[)\]]?$|(?<=\d)(m|dbm)$"
_MAX_MAGNITUDE = 1e9  # of any number in the file


class Survey(NamedTuple):
    """The measured links, with one row for each.

    Attributes:
        anchors: The (n,) names of the fixed radio that each link was measured with.
        ends: The (n, 2, 2) positions of both ends, as x and y in metres in the map frame.
        rssi: The (n,) received signal strengths in dBm, or NaN where nothing was heard.
    """

    anchors: Array
    ends: Array
    rssi: Array


def load_survey(path: AnyPath) -> Survey:
    """Read a survey file. Extra columns are ignored, and an empty rssi means "not heard"."""
    with errors_naming(source := as_path(path)):
        rows = _read_rows(source)
        header = [_without_unit(name) for name in rows[0][1]] if rows else []
        for name in COLUMNS:
            if header.count(name) != 1:
                raise InputError(
                    f"the first row must name the column {name!r} once, among "
                    f"{', '.join(COLUMNS)}; it has {', '.join(header)[:80]!r}"
                )
        links = [_parse_link(number, cells, header) for number, cells in rows[1:]]
        if not links:
            raise InputError("the survey has no links")
    numbers = np.array([link[1] for link in links])
    return Survey(
        np.array([link[0] for link in links]), numbers[:, :4].reshape(-1, 2, 2), numbers[:, 4]
    )


def _read_rows(source: Path) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row that is not blank, from the header on."""
    with source.open("rb") as stream:
        if stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError("this is a workbook; save its sheet as CSV")
    try:
        text = read_text(source)
    except NotUnicode:  # only the anchors' names can be affected, and they just have to differ
        text = read_text(source, encoding="latin-1")
    # Blank out Excel's "sep=" line, comments and any title, so that line numbers stay the same.
    text = re.sub(r'(?i)\A"?sep=.*|(?m:^#.*)', "", text)
    if header := re.search(r"(?im)^.*\bx1\b.*\by2\b", text):
        text = "\n" * text.count("\n", 0, header.start()) + text[header.start() :]
    separator = max(",;\t|", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _without_unit(text: str) -> str:
    return re.sub(_UNIT_SUFFIX, "", text.strip().lower())


def _parse_link(line: int, cells: list[str], header: list[str]) -> tuple[str, list[float]]:
    """Return the anchor's name and [x1, y1, x2, y2, rssi] from the cells of one row."""
    width = len(header)
    if any(map(str.strip, cells[width:])) or len(cells) <= max(map(header.index, COLUMNS)):
        raise InputError(f"line {line} has {len(cells)} cells, and the first row {width}")
    anchor, *words = (cells[header.index(name)].strip() for name in COLUMNS)
    numbers = []
    for name, word in zip(COLUMNS[1:], words):
        plain = _without_unit(word).lstrip("'").replace("\u2212", "-").replace(",", ".")
        unheard = name == "rssi" and not plain
        numbers.append(math.nan if unheard else parse_float(f"line {line}: {name}", plain))
    if numbers[4] > 0:
        raise InputError(f"line {line}: an rssi of {numbers[4]:g} is not dBm, which are negative")
    if any(abs(number) > _MAX_MAGNITUDE for number in numbers):
        raise InputError(f"line {line} has a number past {_MAX_MAGNITUDE:g}")
    return anchor, numbers
