"""Read the ways that robots have driven, from a table of positions."""

from __future__ import annotations

import csv
import re
from itertools import groupby

from netsynth_ros.files.text import AnyPath, as_path, errors_naming, read_text
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.plan import Place, Track
from netsynth_ros.model.settings import parse_float

_TUM_COLUMNS = 8  # time, x, y, z and a quaternion, as SLAM tools export a trajectory


def load_tracks(path: AnyPath) -> tuple[Track, ...]:
    """Read robots' tracks from a text file with one position on each line.

    Positions are metres in the map frame. A header may name the columns x and y. Without one, they
    are the first two, or the second and third of the eight in the TUM trajectory format. Commas,
    semicolons, tabs or spaces separate the columns, and an empty line starts a new track. In a
    building, the header must also name a column storey.

    Raises:
        InputError: The file is unreadable, or has no two positions in a row.
    """
    with errors_naming(source := as_path(path)):
        tracks: list[list[Place]] = [[]]
        columns: tuple[int, ...] | None = None
        for number, line in enumerate(read_text(source).splitlines(), 1):
            cells = _cells(line.lstrip("# "))
            if named := _named_columns(cells):
                columns = named
            elif not any(cells):
                tracks.append([])
            elif not line.lstrip().startswith("#"):
                columns = columns or ((1, 2) if len(cells) == _TUM_COLUMNS else (0, 1))
                tracks[-1].append(_position(number, cells, columns))
        runs = (list(run) for track in tracks for _, run in groupby(track, lambda p: p.storey))
        found = tuple(Track(tuple(p.xy for p in r), r[0].storey) for r in runs if len(r) > 1)
        if not found:
            raise InputError("a track needs two or more lines in a row, each with an x and a y")
        return found


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t," if mark in line), None)
    try:
        cells = next(csv.reader([line], delimiter=separator)) if separator else line.split()
    except csv.Error as error:
        raise InputError(f"this is no table of positions: {error}") from None
    return [cell.strip().replace(",", ".") for cell in cells]


def _named_columns(cells: list[str]) -> tuple[int, ...] | None:
    """Find x, y and any storey in a header, also as "x (m)", "tx" or "pose.position.x"."""
    names = [re.sub(r"^(.*position[./_]|t)|\s*[(\[]m[)\]]$", "", cell.lower()) for cell in cells]
    columns = tuple(names.index(name) for name in ("x", "y", "storey") if name in names)
    return columns if "x" in names and "y" in names else None


def _position(line: int, cells: list[str], columns: tuple[int, ...]) -> Place:
    if len(cells) <= max(columns):
        raise InputError(f"line {line} has no x and y: {' '.join(cells)!r:.60}")
    x, y = (parse_float(f"line {line}: {name}", cells[n]) for name, n in zip("xy", columns))
    return Place(x, y, *(cells[n] for n in columns[2:]))
