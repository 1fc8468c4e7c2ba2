"""Specs from keys and values, and ROS parameter files."""

from __future__ import annotations

import base64
import dataclasses
import difflib
import os
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netsynth_ros.files.map_file import load_mask
from netsynth_ros.files.text import AnyPath, as_path, parse_yaml, read_text, reading
from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.limits import check_map_size
from netsynth_ros.model.options import Options
from netsynth_ros.model.settings import from_mapping, is_nothing, settings_of, whole_number
from netsynth_ros.model.spec import Spec

_SECTION = "ros__parameters"
_SETTINGS = {setting.name: setting for setting in (*settings_of(Spec), *settings_of(Options))}


def read_spec(values: Mapping[str, Any], folder: Path | None = None) -> Spec:
    """The spec with these values. Paths of masks and node types are relative to `folder`."""
    if not isinstance(values, Mapping):
        raise InputError(f"spec must be keys with values, not {values!r:.60}")
    resolved = dict(values)
    for setting in settings_of(Spec):
        if setting.name in values and setting.kind in ("mask", "node_types"):
            read = _mask if setting.kind == "mask" else _node_types
            try:
                resolved[setting.name] = read(values[setting.name], folder or Path())
            except InputError as error:
                raise InputError(f"{setting.name}: {error}") from None
    return from_mapping(Spec, resolved, "spec")


def spec_values(spec: Spec) -> dict[str, Any]:
    """Every field as JSON data that `read_spec` accepts and that refers to no other file."""
    values = {setting.name: getattr(spec, setting.name) for setting in settings_of(Spec)}
    if spec.node_types:
        values["node_types"] = [dataclasses.asdict(kind) for kind in spec.node_types]
    return {name: pack_mask(v) if isinstance(v, Mask) else v for name, v in values.items()}


def read_parameters(
    path: AnyPath, node: str = "synthesis_node", other_names: Collection[str] = ()
) -> dict[str, Any]:
    """The parameters that a ROS parameter file gives to `node`, by name.

    A file of bare keys and values is accepted too. Spec fields and options are checked, with
    their paths made absolute. A name that nearly matches one of those, or one of `other_names`,
    is refused, and the rest pass as they are.
    """
    source = as_path(path)
    with reading(source):
        document = parse_yaml(read_text(source, comments=True))
        sections = dict(_sections(document, ""))
        wild = [name for name in sections if name.rpartition("/")[2] in ("", "*", "**")]
        own = [name for name in sections if name.rpartition("/")[2] == node]
        if len(own) > 1:
            raise InputError(f"it has parameters for both {own[0]} and {own[1]}; keep one")
        if not wild and not own:
            raise InputError(f"it has no parameters for {node} or /**, only for {min(sections)}")
        merged = {key: value for name in wild + own for key, value in sections[name].items()}
        _check_names(merged, [*_SETTINGS, *other_names])
        return {key: _checked(key, value, source.parent) for key, value in merged.items()}


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node name in the file, with its parameters."""
    if not isinstance(tree, dict) or not tree or name.count("/") > 20:
        raise InputError(f"{name or 'the file'} must hold keys with values, not {tree!r:.60}")
    for key in tree:
        if key != _SECTION and difflib.get_close_matches(str(key).lower(), [_SECTION], 1, 0.8):
            raise unknown_name("key", key, [_SECTION])
    nested = [
        key for key, value in tree.items() if isinstance(value, dict) and key not in _SETTINGS
    ]
    if not name and not nested:
        yield name, tree
        return
    for key, value in tree.items():
        if key == _SECTION and isinstance(value, (dict, type(None))):
            yield name, value or {}
        elif key in nested:
            yield from _sections(value, f"{name}/{str(key).strip('/')}")
        else:
            raise InputError(f"{key!r} must be indented under {_SECTION}")


def _check_names(values: dict[str, Any], known: list[str]) -> None:
    for key in values:
        word = str(key).lower().replace("-", "_")
        if key not in known and (meant := difflib.get_close_matches(word, known, 1, 0.8)):
            raise unknown_name("parameter", key, meant)


def _checked(name: str, value: Any, folder: Path) -> Any:
    if name not in _SETTINGS:
        return value
    parsed = _SETTINGS[name].parse(value)
    if _SETTINGS[name].kind in ("mask", "node_types") and _is_path(parsed):
        return str((folder / as_path(parsed)).absolute())
    return list(parsed) if isinstance(parsed, tuple) else parsed


def _is_path(value: Any) -> bool:
    """Whether it names a file, as opposed to being YAML text or data."""
    if isinstance(value, str):
        return not value.lstrip().startswith(("[", "{", "- ")) and "\n" not in value.strip()
    return isinstance(value, os.PathLike)


def _located(path: AnyPath, folder: Path) -> Path:
    as_written = folder / as_path(path)
    return as_written if os.path.exists(as_written) else folder / os.fspath(path).replace("\\", "/")


def _node_types(value: Any, folder: Path) -> Any:
    if is_nothing(value):
        return None
    if _is_path(value):
        path = _located(value, folder)
        with reading(path):
            value = parse_yaml(read_text(path, comments=True))
    elif isinstance(value, str):
        value = parse_yaml(value)
    if isinstance(value, dict) and list(value) == ["node_types"]:
        return value["node_types"]
    return value


def _mask(value: Any, folder: Path) -> Mask | None:
    if isinstance(value, (str, os.PathLike)) and not is_nothing(value):
        return load_mask(_located(value, folder))
    return value if isinstance(value, Mask) else unpack_mask(value)


@dataclasses.dataclass
class _PackedMask:
    """A mask in a plan file. `bits` is base64 of zlib of one bit per cell, from row 0 up."""

    width: int
    height: int
    resolution: float
    origin: list[float]
    bits: str

    def unpack(self) -> Mask:
        width, height = whole_number("width", self.width), whole_number("height", self.height)
        check_map_size(width, height)
        size = (width * height + 7) // 8
        inflater = zlib.decompressobj()
        try:
            packed = inflater.decompress(base64.b64decode(self.bits), size + 1)
        except (zlib.error, ValueError, TypeError):
            packed = b""
        if len(packed) != size or not inflater.eof:
            raise InputError(f"the stored bits are not those of {width} x {height} cells")
        if not isinstance(self.origin, (list, tuple)):
            raise InputError(f"origin must be [x, y, yaw], not {self.origin!r:.60}")
        cells = np.unpackbits(np.frombuffer(packed, np.uint8), count=width * height)
        origin: Any = tuple(self.origin)
        return Mask(cells.reshape(height, width), self.resolution, origin)


def unpack_mask(values: Any) -> Mask | None:
    """The mask that `pack_mask` gave this data for, if there is any."""
    return None if is_nothing(values) else from_mapping(_PackedMask, values, "mask").unpack()


def pack_mask(mask: Mask) -> dict[str, Any]:
    """The mask as JSON data."""
    height, width = mask.cells.shape
    bits = base64.b64encode(zlib.compress(np.packbits(mask.cells).tobytes())).decode()
    return vars(_PackedMask(width, height, mask.resolution, list(mask.origin), bits))
