"""Format counts, areas, positions and lists of ids in the same way in every message."""

from __future__ import annotations

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 node" or "2 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def square_metres(area: float) -> str:
    """Format an area in m². Below 10 it has two significant digits, so it never rounds to 0."""
    return f"{area:,.0f} m²" if area >= 10 else f"{area:.2g} m²"


def point(x: float, y: float) -> str:
    """Format a position in metres, to the centimetre."""
    return f"({x:.2f}, {y:.2f})"


def listed(ids: Sequence[str], limit: int = 5) -> str:
    """Join the first `limit` ids with commas, and say how many more there are."""
    more = f" and {len(ids) - limit} more" if len(ids) > limit else ""
    return ", ".join(ids[:limit]) + more
