"""Outline cells as polygons, and convert shapes from metres to longitude and latitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate
from shapely.geometry.polygon import orient

from netsynth_ros.model.datum import Datum
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Array, cell_values_at

_WGS84 = pyproj.Geod(ellps="WGS84")
_METRES_PER_DEGREE = 111_700  # at most
_MULTIPART = (shapely.MultiPoint, shapely.MultiLineString, shapely.MultiPolygon)  # by dimension


@dataclass(frozen=True)
class PrecisionParameters:
    """How closely the shapes on the Earth follow those on the map.

    Attributes:
        least_decimals: Of a degree. The seventh is about 1 cm.
        steps_per_cell: Finer maps get more decimals, so that a cell spans this many of the last
            one. Rounding then cannot make two edges cross.
        longest_edge: Longer edges are divided, in metres. GIS tools draw them straight in degrees,
            which is a curve on the ground.
    """

    least_decimals: int = 7
    steps_per_cell: float = 4.0
    longest_edge: float = 100.0


_PRECISION = PrecisionParameters()


def outlines(cells: Array) -> Array:
    """Return a valid polygon in cell coordinates for each 4-connected piece of the marked cells."""
    edges = np.concatenate([_edges_along_rows(cells), _edges_along_rows(cells.T)[..., ::-1]])
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(edges)))
    inner_points = shapely.get_coordinates(shapely.point_on_surface(faces))
    return faces[cell_values_at(cells, inner_points, False)]  # the others fill the holes


def _edges_along_rows(cells: Array) -> Array:
    """Return the (n, 2, 2) ends of the straight borders between marked and other cells."""
    # The sign says which side is marked, so an edge ends where two cells touch at a corner.
    side = np.diff(np.pad(cells, 1).view(np.int8), axis=0)
    y, x = np.nonzero(side[:, 1:] != side[:, :-1])
    corners = np.column_stack([x, y]).astype(float)
    starts = np.flatnonzero(side[y, x + 1])
    return np.stack([corners[starts], corners[starts + 1]], axis=1)


class Georeference:
    """Puts a frame on the WGS 84 ellipsoid, keeping distances and directions from its origin."""

    def __init__(self, datum: Datum, resolution: float) -> None:
        """`resolution` is the side of the smallest cell, in metres."""
        self._latitude, self._longitude, self._yaw = datum
        steps_per_degree = _METRES_PER_DEGREE * _PRECISION.steps_per_cell / resolution
        self._decimals = max(_PRECISION.least_decimals, math.ceil(math.log10(steps_per_degree)))

    def bearing(self, yaw: Any) -> Any:
        """Convert radians from the frame's x axis to degrees clockwise from north."""
        return (90 - np.degrees(self._yaw + yaw)) % 360

    def on_earth(self, shapes: Sequence[Any] | Array) -> list[Any]:
        """Convert Shapely shapes from metres in the frame to degrees, as RFC 7946 wants them.

        Outer rings run counter-clockwise and holes clockwise, and no part crosses the antimeridian.

        Raises:
            InputError: The shapes reach a pole.
        """
        divided = np.array(shapes, object)
        is_long = shapely.length(divided) > _PRECISION.longest_edge
        divided[is_long] = shapely.segmentize(divided[is_long], _PRECISION.longest_edge)
        return [self._tidied(shape) for shape in shapely.transform(divided, self._to_degrees)]

    def _to_degrees(self, xy: Array) -> Array:
        """Return longitudes and latitudes. The former run on past 180, to keep shapes whole."""
        x, y = xy.T
        # pyproj would read an array of one element as a scalar, so it gets lists.
        longitude, latitude, _ = _WGS84.fwd(
            [self._longitude] * len(xy),
            [self._latitude] * len(xy),
            self.bearing(np.arctan2(y, x)).tolist(),
            np.hypot(x, y).tolist(),
        )
        east = (np.array(longitude) - self._longitude + 180) % 360 - 180
        if (abs(east) >= 90).any():
            raise InputError("by its datum the map reaches a pole, where GIS tools cannot draw it")
        return self._rounded(np.column_stack([self._longitude + east, latitude]))

    def _rounded(self, degrees: Array) -> Array:
        return degrees.round(self._decimals)

    def _tidied(self, shape: Any) -> Any:
        west, south, east, north = shape.bounds
        if (west, south) == (east, north):  # also a link that runs straight up
            return shapely.Point(round(math.remainder(west, 360), self._decimals), south)
        dimension = shapely.get_dimensions(shape)
        parts = [shape] if west >= -180 and east <= 180 else self._cut_at_antimeridian(shape)
        parts = [
            orient(part) if dimension == 2 else part
            for part in parts
            if shapely.get_dimensions(part) == dimension and not part.is_empty
        ]
        return parts[0] if len(parts) == 1 else _MULTIPART[dimension](parts)

    def _cut_at_antimeridian(self, shape: Any) -> Array:
        world, step = shapely.box(-180, -90, 180, 90), 10.0**-self._decimals
        # What lies on the antimeridian itself must be taken from one side only.
        inside = shapely.intersection(shape, world, grid_size=step)
        beyond = shapely.difference(shape, world, grid_size=step)
        beyond = translate(beyond, -math.copysign(360, self._longitude))
        return shapely.transform(shapely.get_parts([inside, beyond]), self._rounded)
