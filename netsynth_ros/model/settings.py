"""Declare settings, and parse their values from numbers or text.

A setting is declared once, with its type, range and help text. The dataclass field, the command
line flag, the ROS parameter and the launch argument are all derived from that declaration.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from netsynth_ros.model.errors import InputError, unknown_name_error

ValueType = Literal[
    "int", "float", "choice", "text", "name", "point", "datum", "mask", "node_types"
]
T = TypeVar("T")

_UNSET_WORDS = ("", "none", "null", "~", "[]")
_MAX_YAW = 6.3  # radians: a full turn, however it is rounded


@dataclass(frozen=True)
class Setting:
    """The declaration of one setting.

    Attributes:
        name: The name of the field or parameter.
        kind: The type of value that it accepts.
        default: The default value. If it is None, the setting is optional and can be switched off.
        help: A short description for `--help` and for the ROS parameter descriptor.
        low: The smallest value of a number.
        high: The largest value of a number.
        choices: The words that a "choice" accepts.
    """

    name: str
    kind: ValueType
    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        """Convert a value, or its text, to the setting's type. Raise InputError if it is invalid.

        Masks and node types pass through unchanged, because they may refer to files.
        """
        if self.default is None and is_unset(value):
            return None
        if self.kind == "choice":
            word = str(value).strip().lower()
            if word not in self.choices:
                raise unknown_name_error(self.name, value, self.choices)
            return word
        if self.kind == "text" and not isinstance(value, str):
            raise InputError(f"{self.name} must be text, not {value!r:.60}")
        if self.kind == "name":  # ROS and YAML read a storey called 1 as a number
            if isinstance(value, bool) or not isinstance(value, (str, int)):
                raise InputError(f"{self.name} must be a name, in quotes, not {value!r:.60}")
            return str(value)
        if self.kind == "point":
            return parse_point(self.name, value)
        if self.kind == "datum":
            return parse_datum(self.name, value)
        if self.kind in ("int", "float"):
            return self._parse_number(value)
        return value

    def _parse_number(self, value: Any) -> float:
        number = (
            parse_int(self.name, value) if self.kind == "int" else parse_float(self.name, value)
        )
        if not self.low <= number <= self.high:
            raise InputError(
                f"{self.name} must be from {self.low:.10g} to {self.high:.10g}, not {number:.10g}"
            )
        return number


def setting(
    default: Any,
    kind: ValueType,
    help: str,
    *bounds: float,
    choices: Any = (),
    compare: bool = True,
) -> Any:
    """Declare a dataclass field as a `Setting`. `bounds` are its smallest and largest values."""
    details = dict(zip(("low", "high"), bounds), kind=kind, help=help, choices=tuple(choices))
    return dataclasses.field(default=default, metadata=details, compare=compare)


def settings_of(owner: Any) -> tuple[Setting, ...]:
    """Return the settings that a dataclass or its instance declares, in the order of its fields."""
    return tuple(
        Setting(name=field.name, default=field.default, **field.metadata)
        for field in dataclasses.fields(owner)
        if field.metadata
    )


def parse_fields(instance: Any) -> None:
    """Replace each setting of a frozen dataclass with its parsed value, from `__post_init__`."""
    for declared in settings_of(instance):
        value = declared.parse(getattr(instance, declared.name))
        object.__setattr__(instance, declared.name, value)


def from_mapping(owner: type[T], values: Any, what: str) -> T:
    """Build a dataclass from a mapping, raising InputError for an unknown or missing key.

    Args:
        owner: The dataclass.
        values: Its field values by name, as read from a file.
        what: What error messages call the object, such as "spec".
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{what} must be keys with values, not {values!r:.60}")
    fields = dataclasses.fields(owner)  # type: ignore[arg-type]
    names = [field.name for field in fields]
    for key in values:
        if key not in names:
            raise unknown_name_error(f"{what} key", key, names)
    for field in fields:
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise InputError(f"{what} has no {field.name!r}")
    return owner(**values)


def is_unset(value: Any) -> bool:
    """Return whether the value means "not set": None, an empty list, or a word such as "none"."""
    if isinstance(value, str):
        return value.strip().lower() in _UNSET_WORDS
    return value is None or (isinstance(value, (list, tuple)) and not value)


def parse_float(name: str, value: Any) -> float:
    """Parse a finite float from a number or its text. `name` is for the error message."""
    try:
        # float() would accept True and "1_0", which in a file are more likely to be mistakes.
        if isinstance(value, bool) or (isinstance(value, str) and "_" in value):
            raise ValueError(value)
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        hint = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"{name} must be a number, not {value!r:.60}{hint}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def parse_int(name: str, value: Any) -> int:
    """Parse an int from a number such as 2 or 2.0, or its text. `name` is for the error message."""
    number = parse_float(name, value)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(number)


def parse_bool(name: str, value: Any) -> bool:
    """Parse a switch from a bool, or a word such as "yes". `name` is for the error message."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return word in ("true", "yes", "on", "1")


def parse_point(name: str, value: Any) -> tuple[float, float]:
    """Parse x and y from a pair, or from text such as "1 2" or "[1, 2]"."""
    try:
        x, y = _items_of(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, x and y, not {value!r:.60}") from None
    return parse_float(f"{name} x", x), parse_float(f"{name} y", y)


def parse_datum(name: str, value: Any) -> tuple[float, float, float]:
    """Parse a latitude and a longitude in degrees and a yaw in radians, or their text."""
    try:
        latitude, longitude, yaw = (parse_float(name, item) for item in _items_of(value))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be three numbers such as 48.137 -11.575 0.5: degrees north, degrees "
            f"east and a yaw in radians, not {value!r:.60}"
        ) from None
    if abs(latitude) > 90:
        is_swapped = abs(latitude) <= 180 and abs(longitude) <= 90
        hint = f"; latitude and longitude seem swapped: try {longitude} {latitude} {yaw}"
        raise InputError(
            f"{name} latitude must be from -90 to 90 degrees, not {latitude}"
            + (hint if is_swapped else "")
        )
    if abs(longitude) > 180:
        raise InputError(f"{name} longitude must be from -180 to 180 degrees, not {longitude}")
    if abs(yaw) > _MAX_YAW:
        raise InputError(
            f"{name} yaw must be in radians, and {yaw:g} is more than a full turn; "
            f"{yaw:g} degrees are {math.radians(yaw):.6f}"
        )
    return latitude, longitude, yaw


def _items_of(value: Any) -> Any:
    """Split text such as "1 2" or "[1, 2]" into its numbers. Anything else is left as it is."""
    return value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value
