"""Convert specs to and from plain data, and read ROS 2 parameter files."""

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
from netsynth_ros.files.text import (
    AnyPath,
    as_path,
    errors_naming,
    parse_yaml,
    read_text,
    resolve_path,
)
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.limits import check_map_size
from netsynth_ros.model.options import Options
from netsynth_ros.model.settings import from_mapping, is_unset, parse_int, settings_of
from netsynth_ros.model.spec import Spec, parameters_of

_SECTION = "ros__parameters"
_MAX_NAMESPACE_DEPTH = 20  # YAML aliases can make the nesting endless
_TYPO_SIMILARITY = 0.8  # the least difflib ratio at which an unknown key is a misspelt known one
_SETTINGS = {setting.name: setting for setting in (*settings_of(Spec), *settings_of(Options))}


def read_spec(values: Mapping[str, Any], folder: Path | None = None) -> Spec:
    """Build a spec from field values, loading any masks and node types that they refer to.

    Args:
        values: Spec fields by name. A mask may be a `Mask`, a path or the result of `pack_mask`.
            Node types may be a list, YAML text or a path.
        folder: What relative paths start from; by default the working directory.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"spec must be keys with values, not {values!r:.60}")
    resolved = dict(values)
    for setting in settings_of(Spec):
        if setting.name in values and setting.kind in ("mask", "node_types"):
            read = _read_mask if setting.kind == "mask" else _read_node_types
            try:
                resolved[setting.name] = read(values[setting.name], folder or Path())
            except InputError as error:
                raise InputError(f"{setting.name}: {error}") from None
    return from_mapping(Spec, resolved, "spec")


def spec_with(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """Return the spec with those of the values that are its settings. Others are passed over."""
    return read_spec({name: values.get(name, own) for name, own in parameters_of(spec).items()})


def refuse_paths(values: Mapping[str, Any]) -> None:
    """Raise InputError if a mask or the node types are given as text, which may name a file."""
    for setting in settings_of(Spec):
        value = values.get(setting.name)
        if (
            setting.kind in ("mask", "node_types")
            and isinstance(value, str)
            and not is_unset(value)
        ):
            raise InputError(f"{setting.name} must be embedded in the plan, not {value!r:.60}")


def spec_values(spec: Spec) -> dict[str, Any]:
    """Return every field as JSON data that `read_spec` accepts, with masks embedded in it."""
    values = dict(vars(spec))
    if spec.node_types:
        values["node_types"] = [dataclasses.asdict(node_type) for node_type in spec.node_types]
    return {name: pack_mask(v) if isinstance(v, Mask) else v for name, v in values.items()}


def read_parameters(
    path: AnyPath, node: str = "synthesis_node", other_names: Collection[str] = ()
) -> dict[str, Any]:
    """Read the parameters that a ROS 2 parameter file gives to one node.

    A file of bare keys and values is accepted too.

    Args:
        path: The YAML file.
        node: The node's name, in any namespace. Its section overrides the wildcard sections.
        other_names: The valid parameter names besides the fields of `Spec` and `Options`.

    Returns:
        The values by name. Those of `Spec` and `Options` are parsed, and their paths are made
            absolute. All others are as the file has them.

    Raises:
        InputError: The file or a value is invalid, or a name looks like a misspelt valid one.
    """
    source = as_path(path)
    with errors_naming(source):
        document = parse_yaml(read_text(source, comments=True))
        sections = dict(_sections(document, ""))
        wildcard_names = [name for name in sections if name.rpartition("/")[2] in ("", "*", "**")]
        node_names = [name for name in sections if name.rpartition("/")[2] == node]
        if len(node_names) > 1:
            raise InputError(
                f"it has parameters for both {node_names[0]} and {node_names[1]}; keep one"
            )
        if not wildcard_names and not node_names:
            raise InputError(f"it has no parameters for {node} or /**, only for {min(sections)}")
        merged: dict[str, Any] = {}
        for name in wildcard_names + node_names:
            merged |= sections[name]
        _check_names(merged, [*_SETTINGS, *other_names])
        return {key: _parse_parameter(key, value, source.parent) for key, value in merged.items()}


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the full name and the parameters of each node in `tree`, whose own name is `name`.

    A file of bare keys and values yields one section, with an empty name.
    """
    if not isinstance(tree, dict) or not tree or name.count("/") > _MAX_NAMESPACE_DEPTH:
        raise InputError(f"{name or 'the file'} must hold keys with values, not {tree!r:.60}")
    for key in tree:
        if key != _SECTION and _similar_names(str(key).lower(), [_SECTION]):
            raise unknown_name_error("key", key, [_SECTION])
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


def _similar_names(word: str, known: list[str]) -> list[str]:
    """Return a list of the one known name that `word` seems to misspell, or an empty list."""
    return difflib.get_close_matches(word, known, n=1, cutoff=_TYPO_SIMILARITY)


def _check_names(values: dict[str, Any], known: list[str]) -> None:
    for key in values:
        word = str(key).lower().replace("-", "_")
        if key not in known and (meant := _similar_names(word, known)):
            raise unknown_name_error("parameter", key, meant)


def _parse_parameter(name: str, value: Any, folder: Path) -> Any:
    if name not in _SETTINGS:
        return value
    parsed = _SETTINGS[name].parse(value)
    if _SETTINGS[name].kind in ("mask", "node_types") and _is_path(parsed):
        return str((folder / as_path(parsed)).absolute())
    return list(parsed) if isinstance(parsed, tuple) else parsed


def _is_path(value: Any) -> bool:
    """Return whether the value names a file, as opposed to being YAML text or data."""
    if isinstance(value, str):
        return not value.lstrip().startswith(("[", "{", "- ")) and "\n" not in value.strip()
    return isinstance(value, os.PathLike)


def _read_node_types(value: Any, folder: Path) -> Any:
    if is_unset(value):
        return None
    if _is_path(value):
        path = resolve_path(value, folder)
        with errors_naming(path):
            value = parse_yaml(read_text(path, comments=True))
    elif isinstance(value, str):
        value = parse_yaml(value)
    if isinstance(value, dict) and list(value) == ["node_types"]:
        return value["node_types"]
    return value


def _read_mask(value: Any, folder: Path) -> Mask | None:
    if isinstance(value, (str, os.PathLike)) and not is_unset(value):
        return load_mask(resolve_path(value, folder))
    return value if isinstance(value, Mask) else unpack_mask(value)


@dataclasses.dataclass
class _PackedMask:
    """A mask as a plan file stores it. The field names are the keys in the file.

    Attributes:
        width: The number of columns.
        height: The number of rows.
        resolution: The side of a cell, in metres.
        origin: The x and y in metres, and the yaw in radians.
        bits: One bit for each cell, starting with row 0, compressed by zlib and encoded as base64.
    """

    width: int
    height: int
    resolution: float
    origin: list[float]
    bits: str

    def unpack(self) -> Mask:
        width, height = parse_int("width", self.width), parse_int("height", self.height)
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
    """Rebuild a mask from the result of `pack_mask`. Return None if the value is unset."""
    return None if is_unset(values) else from_mapping(_PackedMask, values, "mask").unpack()


def pack_mask(mask: Mask) -> dict[str, Any]:
    """Return the mask as compact JSON data."""
    height, width = mask.cells.shape
    bits = base64.b64encode(zlib.compress(np.packbits(mask.cells).tobytes())).decode()
    return vars(_PackedMask(width, height, mask.resolution, list(mask.origin), bits))
