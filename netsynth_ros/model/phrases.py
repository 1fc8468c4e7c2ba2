"""Counts, areas, places and ids as messages give them."""

from __future__ import annotations

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """As in "1 node" and "2 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def square_metres(area: float) -> str:
    """Whole m² from ten up, and two digits below, so that a small area never reads as 0."""
    return f"{area:,.0f} m²" if area >= 10 else f"{area:.2g} m²"


def point(x: float, y: float) -> str:
    """A place in the map frame, to the centimetre."""
    return f"({x:.2f}, {y:.2f})"


def listed(ids: Sequence[str], most: int = 5) -> str:
    """The first few ids."""
    more = f" and {len(ids) - most} more" if len(ids) > most else ""
    return ", ".join(ids[:most]) + more
