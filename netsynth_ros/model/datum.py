"""Checks of a spec's datum, which says where the map lies on the Earth."""

from __future__ import annotations

import math
from collections.abc import Iterator

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.spec import Spec

Datum = tuple[float, float, float]  # latitude and longitude in degrees, and yaw in radians

# Hardly anyone lives beyond these latitudes, while as longitudes they cross India and the Americas.
_SOUTHERN_LIMIT = -56.0
_NORTHERN_LIMIT = 72.0


def required_datum(spec: Spec) -> Datum:
    """Return the spec's datum, or raise InputError if it has none."""
    if spec.datum is None:
        raise InputError(
            "GeoJSON and KML need to know where the map lies: give the datum, as LAT LON YAW"
        )
    return spec.datum


def datum_doubts(datum: Datum | None) -> Iterator[str]:
    """Yield a line for each sign that a datum, though possible, is mistyped."""
    if datum is None:
        return
    latitude, longitude, yaw = datum
    if not _is_inhabited(latitude) and _is_inhabited(longitude):
        region = "the high Arctic" if latitude > 0 else "Antarctica or the Southern Ocean"
        yield (
            f"the datum lies in {region}; if latitude and longitude are swapped, "
            f"give {longitude} {latitude} {yaw}"
        )
    if yaw and yaw.is_integer():
        yield (
            f"the datum's yaw of {yaw:g} is read as radians, or {math.degrees(yaw):.0f} degrees; "
            f"if it is in degrees, give {math.radians(yaw):.6f}"
        )


def _is_inhabited(latitude: float) -> bool:
    return _SOUTHERN_LIMIT <= latitude <= _NORTHERN_LIMIT
