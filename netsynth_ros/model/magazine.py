"""A robot's magazine: how many nodes it holds when full, and how many are aboard now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.limits import MAX_NODES
from netsynth_ros.model.settings import parse_int

ANY_TYPE = "*"  # names the one compartment of a magazine whose nodes serve for a goal of any type

Counts = Mapping[str, int]  # nodes by type, or all under ANY_TYPE


@dataclass(frozen=True)
class Magazine:
    """It has a compartment for each type of node, or a single one for all types.

    Attributes:
        capacity: The nodes in each compartment when it is full.
        aboard: The nodes in each compartment now.
    """

    capacity: Counts
    aboard: Counts

    @classmethod
    def of(cls, capacity: Any, aboard: Any = None) -> Magazine:
        """Read counts in any form that `parse_counts` takes. With no `aboard` it is full."""
        most = parse_counts("capacity", capacity)
        if not any(most.values()):
            raise InputError("capacity must be at least 1")
        now = most if aboard is None else parse_counts("aboard", aboard)
        if any(count > most.get(name, 0) for name, count in now.items()):
            raise InputError(f"aboard ({describe(now)}) exceeds capacity ({describe(most)})")
        return cls(most, {name: now.get(name, 0) for name in most})

    @property
    def is_empty(self) -> bool:
        """Whether no node at all is aboard."""
        return not any(self.aboard.values())

    @property
    def is_full(self) -> bool:
        """Whether a reload would add nothing."""
        return self.aboard == self.capacity

    @property
    def missing(self) -> Counts:
        """The nodes that a reload adds."""
        return {name: most - self.aboard[name] for name, most in self.capacity.items()}

    def compartment(self, node_type: str) -> str:
        """Name the compartment from which a goal of this type is served."""
        return ANY_TYPE if ANY_TYPE in self.capacity else node_type

    def has(self, node_type: str) -> bool:
        """Return whether a node for a goal of this type is aboard."""
        return self.aboard.get(self.compartment(node_type), 0) > 0

    def without(self, node_type: str) -> Magazine:
        """Return the magazine as it is after a drop for a goal of this type."""
        if not self.has(node_type):
            return self
        name = self.compartment(node_type)
        return replace(self, aboard={**self.aboard, name: self.aboard[name] - 1})

    def refilled(self) -> Magazine:
        """Return the magazine as it is after a reload."""
        return replace(self, aboard=self.capacity)


def parse_counts(name: str, value: Any) -> Counts:
    """Parse a number of nodes, a mapping from types to numbers, or text like "pir: 4, cam: 2"."""
    if isinstance(value, str) and ":" in value:
        pairs = [item.rpartition(":") for item in value.strip("{} ").split(",") if item.strip()]
        value = {key.strip("\"' "): number for key, _, number in pairs}
    if not isinstance(value, Mapping):
        value = {ANY_TYPE: value}
    counts = {str(key): parse_int(name, number) for key, number in value.items()}
    if not all(0 <= count <= MAX_NODES for count in counts.values()):
        raise InputError(f"{name} must be from 0 to {MAX_NODES} nodes, not {describe(counts)}")
    if ANY_TYPE in counts and len(counts) > 1:
        raise InputError(f"{name} must be one number, or one for each type, but not both")
    return counts


def as_json(counts: Counts) -> int | dict[str, int]:
    """Return the counts as messages and files hold them: a number, or one for each type."""
    return counts[ANY_TYPE] if ANY_TYPE in counts else dict(counts)


def describe(counts: Counts) -> str:
    """Put counts into words, such as "8 nodes" or "4 pir, 2 cam"."""
    parts = [
        format_count(count, "node") if name in (ANY_TYPE, "") else f"{count} {name}"
        for name, count in counts.items()
        if count
    ]
    return ", ".join(parts) or "no nodes"


def parse_types(text: str) -> tuple[str, ...]:
    """Parse the names of node types, which are separated by commas."""
    return tuple(filter(None, map(str.strip, text.split(","))))
