"""Kernels for convex polygons.

A polygon is the first `size` rows of an (n, 2) array, which hold its vertices in order. The arrays
are the caller's, so that nothing is allocated here.
"""

from __future__ import annotations

from netsynth_ros.compiled import leaf
from netsynth_ros.model.grid import Array


@leaf
def copy_polygon(polygon: Array, size: int, target: Array) -> None:
    """Copy the vertices to `target`."""
    for index in range(size):
        target[index, 0], target[index, 1] = polygon[index, 0], polygon[index, 1]


@leaf
def clip_polygon(polygon: Array, size: int, a: float, b: float, c: float, clipped: Array) -> int:
    """Write the part of the polygon where ax + by <= c to `clipped`, and return its size.

    This is one step of the Sutherland-Hodgman algorithm.
    """
    count = 0
    for index in range(size):
        x0, y0, x1, y1 = _edge(polygon, size, index)
        excess0 = a * x0 + b * y0 - c
        excess1 = a * x1 + b * y1 - c
        if (excess0 > 0) != (excess1 > 0) and count < len(clipped):
            t = excess0 / (excess0 - excess1)
            clipped[count, 0], clipped[count, 1] = x0 + t * (x1 - x0), y0 + t * (y1 - y0)
            count += 1
        if excess1 <= 0 and count < len(clipped):
            clipped[count, 0], clipped[count, 1] = x1, y1
            count += 1
    return count


@leaf
def perimeter_centroid(polygon: Array, size: int) -> tuple[float, float]:
    """Return the centroid of the outline. Unlike that of the area, it is stable on a sliver."""
    x = y = total = 0.0
    for index in range(size):
        x0, y0, x1, y1 = _edge(polygon, size, index)
        length = abs(x1 - x0) + abs(y1 - y0) + 1e-30  # The polygon may be a single point.
        x = x + length * (x0 + x1)
        y = y + length * (y0 + y1)
        total = total + 2 * length
    return x / total, y / total


@leaf
def _edge(polygon: Array, size: int, index: int) -> tuple[float, float, float, float]:
    """Return (x0, y0, x1, y1) of the edge that ends at a vertex."""
    before = index - 1 if index else size - 1
    return polygon[before, 0], polygon[before, 1], polygon[index, 0], polygon[index, 1]
