"""Presets: the parameter files of config/presets, by name."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsynth_ros.files.spec_file import read_parameters, read_spec
from netsynth_ros.model.errors import unknown_name
from netsynth_ros.model.settings import is_nothing
from netsynth_ros.model.spec import Spec

# An install has them in the package, and a checkout beside it.
_FOLDERS = Path(__file__).parents[1] / "presets", Path(__file__).parents[2] / "config" / "presets"


def load_preset(name: str, **fields: Any) -> Spec:
    """The spec of a preset, such as "field". Any fields that are given override it.

    Raises:
        InputError: There is no such preset, or a field is unknown or out of range.
    """
    return read_spec(preset_values(name) | fields)


def preset_values(name: Any) -> dict[str, Any]:
    """The parameters of a preset; none for "none"."""
    if is_nothing(name):
        return {}
    files = {path.stem: path for folder in _FOLDERS[::-1] for path in folder.glob("*.yaml")}
    if str(name) not in files:
        raise unknown_name("preset", name, sorted(files))
    return read_parameters(files[str(name)])


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given parameters, over those of the preset that they name."""
    return preset_values(given.get("preset")) | dict(given)
