"""Load presets: the named parameter files in config/presets."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsynth_ros.files.spec_file import read_parameters, read_spec
from netsynth_ros.model.errors import unknown_name_error
from netsynth_ros.model.settings import is_unset
from netsynth_ros.model.spec import Spec

# The presets are inside an installed package, and beside the package in a source checkout.
_FOLDERS = Path(__file__).parents[1] / "presets", Path(__file__).parents[2] / "config" / "presets"


def load_preset(name: str, **fields: Any) -> Spec:
    """Return the spec of a preset.

    Args:
        name: The preset's name. "ideal" has the paper's rules, and "field" the default sizes and
            placement error.
        **fields: Fields of `Spec`, which override the preset's values.

    Raises:
        InputError: There is no such preset, or a field is unknown or out of range.
    """
    return read_spec(preset_values(name) | fields)


def preset_values(name: Any) -> dict[str, Any]:
    """Return a preset's parameters by name. The result is empty if `name` is None or "none"."""
    if is_unset(name):
        return {}
    files = {path.stem: path for folder in _FOLDERS[::-1] for path in folder.glob("*.yaml")}
    if str(name) not in files:
        raise unknown_name_error("preset", name, sorted(files))
    return read_parameters(files[str(name)])


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters, with missing ones filled in from the preset named under "preset"."""
    return preset_values(given.get("preset")) | dict(given)
