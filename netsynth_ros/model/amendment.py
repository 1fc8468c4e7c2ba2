"""What a mission has changed of its building: masks from topics, and what has moved with a map."""

from __future__ import annotations

from typing import NamedTuple

from netsynth_ros.model.grid import Mask

# A storey's pose, the (x, y) of one of its stops, or one of its masks.
Feature = tuple[float, ...] | Mask


class Amendment(NamedTuple):
    """A new value for one feature of a storey. It lapses if the building file's value is edited.

    Attributes:
        storey: The storey's name.
        key: "pose", "area", "keepout", or "stop " and the name of a connection.
        value: The new value.
        amends: The `signature` of the value in the building file.
        received: For a mask from a topic, its signature as it came, before it moved with any map.
    """

    storey: str
    key: str
    value: Feature
    amends: str
    received: str = ""


def signature(value: Feature | None) -> str:
    """Return a short text by which this value is recognised."""
    return value.digest if isinstance(value, Mask) else " ".join(map(repr, value or ()))
