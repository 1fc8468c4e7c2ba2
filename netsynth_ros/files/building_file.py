"""Read a building file: YAML that lists the storeys' maps, and the lifts and stairs between them.

docs/buildings.md describes the format.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from netsynth_ros.files.image import is_image
from netsynth_ros.files.map_file import files_of_map, load_map, load_mask
from netsynth_ros.files.text import (
    AnyPath,
    as_path,
    errors_naming,
    parse_yaml,
    read_text,
    resolve_path,
)
from netsynth_ros.model.building import NO_MAP, Building, Connection, Storey
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.settings import parse_bool

_KEYS = ("storeys", "connections")
_FILE_KEYS = ("map", "area", "keepout")
_STOREY_KEYS = ("name", "elevation", "pose", "topic", *_FILE_KEYS)
_CONNECTION_KEYS = ("name", "stops", "seconds", "open")


def load_building(path: AnyPath) -> Building:
    """Read a building file and the maps and masks that it names.

    Raises:
        InputError: A file is missing, unreadable or invalid, or the building makes no sense.
    """
    with errors_naming(source := as_path(path)):
        document = _checked_keys(_parse(source), "the file", _KEYS, required=["storeys"])
        storeys = [_storey(entry, n, source.parent) for n, entry in _entries(document, "storeys")]
        connections = [_connection(entry, n) for n, entry in _entries(document, "connections")]
        return Building(tuple(storeys), tuple(connections))


def is_building_file(path: AnyPath) -> bool:
    """Return whether the file is meant as a building's, as opposed to a map's or an image."""
    with contextlib.suppress(InputError, OSError):
        if not is_image(source := as_path(path)):
            text = read_text(source, comments=True)
            keys = {line.partition(":")[0].strip(" \t{\"'").lower() for line in text.splitlines()}
            return "image" not in keys and not keys.isdisjoint((*_KEYS, "stories", "floors"))
    return False


def load_map_or_building(path: AnyPath, resolution: float | None = None) -> Grid | Building:
    """Read whichever the file is, to plan on it. Every storey must then have a saved map."""
    if not is_building_file(path):
        return load_map(path, resolution)
    if resolution is not None:
        raise InputError("a building's maps state their own resolution, so give none")
    building = load_building(path)
    for storey in building.storeys:
        if not storey.has_map:
            raise InputError(
                f"{path}: storey {storey.name!r} has only a topic, which a mission can follow: "
                "give it a saved map too"
            )
    return building


def input_files_of(path: AnyPath) -> list[AnyPath]:
    """List the files that a map or a building is read from, so that no output overwrites one."""
    if not is_building_file(path):
        return list(files_of_map(path))
    files: list[AnyPath] = [path]
    with contextlib.suppress(InputError, TypeError, KeyError):  # loading it will name the fault
        for entry in _parse(source := as_path(path))["storeys"]:
            for named in (resolve_path(entry[k], source.parent) for k in _FILE_KEYS if k in entry):
                files += files_of_map(named) if os.path.isfile(named) else []
    return files


def _parse(source: Path) -> Any:
    """Parse the file with every value as text, so that a storey called 01 or no keeps its name."""
    return parse_yaml(read_text(source, comments=True), as_text=True)


def _entries(document: dict[str, Any], key: str) -> Iterator[tuple[int, Any]]:
    if not isinstance(entries := document.get(key) or [], list):
        raise InputError(f"{key} must be a list, each entry of which begins with '- '")
    return enumerate(entries, 1)


def _checked_keys(
    values: Any, what: str, known: Collection[str], required: Collection[str]
) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{what} must be keys with values, not {values!r:.60}")
    for key in values:
        if key not in known:
            raise unknown_name_error("key", key, known)
    for key in required:
        if not values.get(key):
            raise InputError(f"{what} has no {key}")
    for key in ("name", "topic", *_FILE_KEYS):
        if not isinstance(values.get(key, ""), str):
            raise InputError(f"{key} must be text, not {values[key]!r:.60}")
    return values


@contextlib.contextmanager
def _errors_naming_entry(kind: str, entry: Any, number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        name = entry.get("name") if isinstance(entry, dict) else None
        raise InputError(f"{kind} {repr(name) if name else f'number {number}'}: {error}") from None


def _storey(entry: Any, number: int, folder: Path) -> Storey:
    with _errors_naming_entry("storey", entry, number):
        values = _checked_keys(entry, "it", _STOREY_KEYS, required=["name", "elevation"])
        paths = {key: resolve_path(values[key], folder) for key in _FILE_KEYS if values.get(key)}
        if "map" not in paths and not values.get("topic"):
            raise InputError("it needs a map, or the topic of a live one")
        return Storey(
            name=values["name"],
            grid=load_map(paths["map"]) if "map" in paths else NO_MAP,
            elevation=values["elevation"],
            pose=values.get("pose") or (0.0, 0.0, 0.0),
            area=load_mask(paths["area"]) if "area" in paths else None,
            keepout=load_mask(paths["keepout"]) if "keepout" in paths else None,
            topic=values.get("topic", ""),
        )


def _connection(entry: Any, number: int) -> Connection:
    with _errors_naming_entry("connection", entry, number):
        values = _checked_keys(entry, "it", _CONNECTION_KEYS, required=["name", "stops"])
        if not isinstance(values["stops"], dict):
            raise InputError("stops must give [x, y] for each storey's name")
        values["open"] = parse_bool("open", values.get("open", False))
        return Connection(**values)
