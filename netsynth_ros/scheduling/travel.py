"""The drives and rides between the places of a scheduling problem, on one storey or many."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, spatial

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Place
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.scheduling.road_graph import RoadGraph
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.site import Site

_BLOCKS = 3000  # of a storey's road graph
_COARSE_FROM = 1000  # nodes; with more, the distances between all of them would take seconds


class Travel(NamedTuple):
    """Places that are close together share a *piece*, which is a row and a column of each matrix.

    Attributes:
        xy: The position of each place in metres, in the building's frame.
        piece: The piece of each place.
        detours: How many metres longer the driving between two pieces is than the straight line.
        rides: The seconds of rides between two pieces. It is empty if there are none at all.
        region: For each place, a label that it shares with those that a robot can drive to.
        component: The same for a robot that can ride.
    """

    xy: Array
    piece: Array
    detours: Array
    rides: Array
    region: Array
    component: Array


def road_graph_of(site: Site, nodes: int) -> RoadGraph:
    """Return the site's road graph, from a cache. It is coarser for a plan of very many nodes."""
    return _road_graph(site.original, _BLOCKS if nodes < _COARSE_FROM else _BLOCKS // 3)


@site_cache(1)
def _road_graph(site: Site, blocks: int) -> RoadGraph:
    return RoadGraph(site.drivable, blocks)


def travel_between(site: BuildingSite, places: Sequence[Place], speed: float) -> Travel:
    """Find the quickest ways between places, for robots that drive at about this many m/s."""
    stops = [stop for connection in site.connections for stop in connection.stops]
    xy, piece, centres, detours, regions = _drives(site, [*places, *stops])
    rides, components = np.empty((0, 0), np.float32), regions
    if stops:
        straight = spatial.distance.cdist(centres, centres).astype(np.float32)
        metres = np.where(regions[:, None] == regions, straight + detours, np.float32(np.inf))
        rides, stop_pieces = np.zeros_like(metres), piece[len(places) :]
        unused = iter(stop_pieces.tolist())
        for connection in site.connections:
            for a, b in itertools.permutations(itertools.islice(unused, len(connection.stops)), 2):
                if connection.seconds < metres[a, b] / speed + rides[a, b]:
                    metres[a, b], rides[a, b] = 0, connection.seconds
        # This is Floyd and Warshall's algorithm, in which only the stops can be on the way.
        for via in np.unique(stop_pieces):
            by_via = [matrix[:, [via]] + matrix[via] for matrix in (metres, rides)]
            is_quicker = by_via[0] / speed + by_via[1] < metres / speed + rides
            for matrix, other in zip((metres, rides), by_via):
                np.copyto(matrix, other, where=is_quicker)
        # Each piece is labelled with the first piece that can be reached from it.
        components = np.isfinite(metres).argmax(axis=1)
        detours = np.where(np.isfinite(metres), metres - straight, 0).clip(min=0).astype(np.float32)
    piece = piece[: len(places)]
    return Travel(xy[: len(places)], piece, detours, rides, regions[piece], components[piece])


def _drives(
    site: BuildingSite, places: Sequence[Place]
) -> tuple[Array, Array, Array, Array, Array]:
    """Return each place's position and piece, and the pieces' centres, detours and regions."""
    xy, piece = np.empty((len(places), 2)), np.empty(len(places), np.int64)
    centres: list[Array] = []
    detours, regions = [], []
    for storey, storey_site in zip(site.building.storeys, site.sites):
        rows = [row for row, place in enumerate(places) if place.storey == storey.name]
        if not rows:
            continue
        grid, points = storey_site.grid, [places[row].xy for row in rows]
        roads, first = road_graph_of(storey_site, len(site.plan.nodes)), sum(map(len, centres))
        pieces, numbers = np.unique(roads.pieces_at(grid.to_cells(points)), return_inverse=True)
        xy[rows], piece[rows] = storey.to_building(points), first + numbers
        centres.append(storey.to_building(grid.to_world(roads.centres[pieces])))
        detours.append(roads.detours(pieces) * np.float32(grid.resolution))
        regions.append(first + np.unique(roads.regions[pieces], return_inverse=True)[1])
    return xy, piece, np.vstack(centres), linalg.block_diag(*detours), np.concatenate(regions)
