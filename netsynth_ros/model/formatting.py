"""Format counts, areas, positions and lists of ids in the same way in every message."""

from __future__ import annotations

import math
from collections.abc import Sequence


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 node" or "2 nodes"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_area(area: float) -> str:
    """Format an area in m². Below 10 it has two significant digits, so it never rounds to 0."""
    return f"{area:,.0f} m²" if area >= 10 else f"{area:.2g} m²"


def format_point(x: float, y: float, storey: str = "") -> str:
    """Format a position in metres, to the centimetre."""
    return f"({x:.2f}, {y:.2f})" + (f" on {storey}" if storey else "")


def format_ids(ids: Sequence[str], limit: int = 5) -> str:
    """Join the first `limit` ids with commas, and say how many more there are."""
    more = f" and {len(ids) - limit} more" if len(ids) > limit else ""
    return ", ".join(ids[:limit]) + more


def floor_percent(share: float) -> float:
    """Return a share in percent, rounded down to a tenth so that 100 means all."""
    return math.floor(share * 1000 + 1e-9) / 10
