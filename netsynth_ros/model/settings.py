"""Declared settings: one definition serves as field, flag, ROS parameter and launch argument."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from netsynth_ros.model.errors import InputError, unknown_name

ValueKind = Literal["int", "float", "choice", "text", "point", "mask", "node_types"]
T = TypeVar("T")

_WORDS_FOR_NOTHING = ("", "none", "null", "~", "[]")


@dataclass(frozen=True)
class Setting:
    """What one field means and accepts. A default of None means that it can be switched off."""

    name: str
    kind: ValueKind
    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        """The checked value, from itself or from text as people type it."""
        if self.default is None and is_nothing(value):
            return None
        if self.kind == "choice":
            word = str(value).strip().lower()
            if word not in self.choices:
                raise unknown_name(self.name, value, self.choices)
            return word
        if self.kind == "text" and not isinstance(value, str):
            raise InputError(f"{self.name} must be text, not {value!r:.60}")
        if self.kind == "point":
            return parse_point(self.name, value)
        if self.kind in ("int", "float"):
            return self._bounded(value)
        return value

    def _bounded(self, value: Any) -> float:
        number = whole_number(self.name, value) if self.kind == "int" else finite(self.name, value)
        if not self.low <= number <= self.high:
            raise InputError(
                f"{self.name} must be from {self.low:.10g} to {self.high:.10g}, not {number:.10g}"
            )
        return number


def setting(default: Any, kind: ValueKind, help: str, *bounds: float, choices: Any = ()) -> Any:
    """Declare a dataclass field as a setting; `bounds` are its lowest and highest values."""
    details = dict(zip(("low", "high"), bounds), kind=kind, help=help, choices=tuple(choices))
    return dataclasses.field(default=default, metadata=details)


def settings_of(owner: Any) -> tuple[Setting, ...]:
    """The settings that a dataclass declares, in order."""
    return tuple(
        Setting(name=field.name, default=field.default, **field.metadata)
        for field in dataclasses.fields(owner)
        if field.metadata
    )


def parse_fields(instance: Any) -> None:
    """Replace each setting of a frozen dataclass with its checked value."""
    for declared in settings_of(instance):
        value = declared.parse(getattr(instance, declared.name))
        object.__setattr__(instance, declared.name, value)


def from_mapping(owner: type[T], values: Any, what: str) -> T:
    """Build a dataclass from keys and values, naming any misspelt or missing key."""
    if not isinstance(values, Mapping):
        raise InputError(f"{what} must be keys with values, not {values!r:.60}")
    fields = dataclasses.fields(owner)  # type: ignore[arg-type]
    names = [field.name for field in fields]
    for key in values:
        if key not in names:
            raise unknown_name(f"{what} key", key, names)
    for field in fields:
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise InputError(f"{what} has no {field.name!r}")
    return owner(**values)


def is_nothing(value: Any) -> bool:
    """Whether the value is one of the ways to write "not set"."""
    if isinstance(value, str):
        return value.strip().lower() in _WORDS_FOR_NOTHING
    return value is None or (isinstance(value, (list, tuple)) and not value)


def finite(name: str, value: Any) -> float:
    """A finite float, from a number or from its text."""
    try:
        if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
            raise ValueError(value)
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        hint = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"{name} must be a number, not {value!r:.60}{hint}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def whole_number(name: str, value: Any) -> int:
    """An int, from a number with no fraction or from its text."""
    number = finite(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(number)


def parse_point(name: str, value: Any) -> tuple[float, float]:
    """Two finite numbers, from a pair or from its text."""
    words = value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
    try:
        x, y = words
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, x and y, not {value!r:.60}") from None
    return finite(f"{name} x", x), finite(f"{name} y", y)
