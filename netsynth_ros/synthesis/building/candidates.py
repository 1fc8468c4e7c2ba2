"""The points at which relays may go, on a lattice that all storeys share.

With one lattice, points on neighbouring storeys lie straight above each other wherever there is
room, which is where a link through a slab is shortest. Lengths are metres.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.building import STAIRWELL_RADIUS
from netsynth_ros.model.grid import Array
from netsynth_ros.site.building_links import BuildingLinks, Radios
from netsynth_ros.site.site import ScaledType, Site


@dataclass(frozen=True)
class CandidateParameters:
    """How dense the lattice is.

    Attributes:
        points_per_range: Points in one radio range. The links grow with the fourth power of this.
        most_points: The lattice is made coarser to keep to about this many.
        samples_per_pitch: About so many standing cells are looked at from one point to the next.
        stairwell_pitch: The spacing of the further points in an open stairwell.
    """

    points_per_range: int = 8
    most_points: int = 40_000
    samples_per_pitch: int = 12
    stairwell_pitch: float = 0.5


CANDIDATES = CandidateParameters()


def relay_type(site: Site) -> ScaledType:
    """Return the type to use for relays: the cheapest of those with the longest range."""
    return max(site.goal_types, key=lambda node_type: (node_type.comm_radius, -node_type.cost))


def relays_at(links: BuildingLinks, level: int, xy: Array, error: float) -> Radios:
    """Return the radios of relays at these points of one storey, in the building's frame."""
    site = links.site.sites[level]
    comm_range = relay_type(site).comm_radius * site.grid.resolution
    return Radios(
        np.full(len(xy), level), xy, np.full(len(xy), comm_range), np.full(len(xy), error)
    )


def lattice_pitch(links: BuildingLinks) -> float:
    """Return the spacing of the candidates."""
    sites = links.site.sites
    comm_range = min(relay_type(site).comm_radius * site.grid.resolution for site in sites)
    area = sum(np.count_nonzero(site.standing) * site.grid.resolution**2 for site in sites)
    return max(comm_range / CANDIDATES.points_per_range, math.sqrt(area / CANDIDATES.most_points))


def candidate_relays(links: BuildingLinks, error: float) -> Radios:
    """Return a relay for each square of the lattice that has a standing cell, near its centre."""
    pitch, building, parts = lattice_pitch(links), links.site.building, []
    stairwell_stops = [stop for stops in building.stairwells() for stop in stops]
    for level, site in enumerate(links.site.sites):
        stride = max(int(pitch / site.grid.resolution / CANDIDATES.samples_per_pitch), 1)
        cells = np.argwhere(site.standing[::stride, ::stride])[:, ::-1] * stride + 0.5
        xy = links.to_building(level, cells)
        points = [_nearest_to_centres(xy, pitch)]
        for stop in (stop for stop in stairwell_stops if stop.storey == building.names[level]):
            is_near = np.hypot(*(xy - building.position(stop)[:2]).T) <= STAIRWELL_RADIUS - error
            points.append(_nearest_to_centres(xy[is_near], CANDIDATES.stairwell_pitch))
        parts.append(relays_at(links, level, np.vstack(points), error))
    return Radios.joined(parts)


def _nearest_to_centres(xy: Array, pitch: float) -> Array:
    """Choose from the points in each square of a lattice the one nearest to its centre."""
    squares = np.floor(xy / pitch)
    order = np.argsort(np.hypot(*(xy / pitch - squares - 0.5).T), kind="stable")
    keys = squares[order, 0] + 1j * squares[order, 1]
    return xy[order[np.unique(keys, return_index=True)[1]]]
