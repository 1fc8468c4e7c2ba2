"""Take placed nodes out of a map that a laser has drawn them into, and leave the walls whole."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse, spatial

from netsynth_ros.geometry.floor import speck_cells, specks_among
from netsynth_ros.model.grid import Array, Grid, cells_under, on_rim
from netsynth_ros.model.plan import Node
from netsynth_ros.model.spec import Spec

_BODY = 0.1  # metres; the least radius that a node is taken to have
_POSE_ERROR = 0.1  # metres between where a node is reported and where it is drawn
_COARSEST = 0.25  # metres; a larger occupied cell is more than a node
_WALL_RUN, _LEAST_WALL_CELLS = 0.4, 6  # metres and cells of straight face that show a wall
_LONGEST_SPECK = 2.0  # metres that are searched for the end of one
_EIGHT = np.ones((3, 3), bool)
_HEADINGS = np.exp(2j * np.pi * np.arange(64) / 64)


def without_nodes(grid: Grid, spec: Spec, placed: Sequence[Node]) -> Grid:
    """The grid with the cells of these nodes free. It is the same object if none is drawn."""
    if not placed or grid.resolution > max(_COARSEST, 2 * spec.node_radius):
        return grid
    xy, body = (
        grid.to_cells([(node.x, node.y) for node in placed]),
        max(spec.node_radius, _BODY) / grid.resolution,
    )
    steps = np.arange(-math.ceil(body), math.ceil(body) + 1)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    centres = np.floor(xy)[:, None] + offsets + 0.5
    under = (np.linalg.norm(centres - xy[:, None], axis=2) < body - 1e-6) | ~offsets.any(axis=1)
    drawn = (under & (cells_under(grid.cells, centres, 0) >= spec.occupied_threshold)).any(axis=1)
    if not drawn.any():
        return grid
    most = speck_cells(spec.speck_area, grid.resolution)
    return _cleared(grid, spec.occupied_threshold, most, body, xy[drawn].tobytes())


@functools.lru_cache(maxsize=1)
def _cleared(grid: Grid, threshold: int, most_speck: int, body: float, points: bytes) -> Grid:
    xy, cells = np.frombuffer(points).reshape(-1, 2), grid.cells.copy()
    widest = body + _POSE_ERROR / grid.resolution
    run = max(round(_WALL_RUN / grid.resolution), _LEAST_WALL_CELLS)
    longest_speck = min(most_speck, _LONGEST_SPECK / grid.resolution)
    near = spatial.cKDTree(xy).query_pairs(2 * widest + 1, output_type="ndarray")
    graph = sparse.coo_matrix((np.ones(len(near)), near.T), shape=(len(xy),) * 2)
    count, clusters = sparse.csgraph.connected_components(graph, directed=False)
    for cluster in range(count):
        nodes = xy[clusters == cluster]
        is_frayed = _around(cells, nodes, widest + 2)[0].min() < 0
        window, low = _around(cells, nodes, widest + max(run, is_frayed * longest_speck) + 2)
        rows, columns = np.indices(window.shape) + 0.5
        distance = np.min([np.hypot(columns - x, rows - y) for x, y in nodes - low], axis=0)
        unknown, occupied = window < 0, window >= threshold
        # A node among specks joins them into what would pass for a wall.
        specks = specks_among(unknown, occupied & (distance > widest), most_speck)
        specks &= distance > body + 0.5
        window[_node_cells(unknown | occupied, specks, distance, body + 0.5, widest, run)] = 0
    return replace(grid, cells=cells)


def _around(cells: Array, xy: Array, margin: float) -> tuple[Array, Array]:
    """A view of the cells within a margin of the points, and the x and y of its lowest corner."""
    low = np.maximum(xy.min(axis=0) - margin, 0).astype(int)
    high = (xy.max(axis=0) + margin + 1).astype(int)
    return cells[low[1] : high[1], low[0] : high[0]], low


def _node_cells(
    blocking: Array, specks: Array, distance: Array, reach: float, widest: float, run: int
) -> Array:
    """The blocking cells that are nodes, given each cell's distance from the nearest node."""
    groups, count = ndimage.label(blocking, _EIGHT)
    is_island = np.zeros(count + 1, bool)
    is_island[groups[distance <= reach]] = True
    beyond = (distance > widest) & ~specks
    is_island[groups[beyond]] = is_island[on_rim(groups)] = is_island[0] = False
    islands = is_island[groups] & ~specks
    rest = blocking & ~islands & ~specks
    doubtful = rest & (distance <= reach)
    if not doubtful.any():
        return islands
    bump = doubtful & ~_on_wall_faces(rest, doubtful, run)
    bump &= ndimage.binary_propagation(~rest, mask=~rest | bump)  # not what lies behind a face
    return islands | _without_opening(rest, specks, bump, distance)


def _on_wall_faces(blocking: Array, doubtful: Array, run: int) -> Array:
    """The doubtful cells that continue a straight face of a wall, `run` cells long."""
    rows, columns = np.nonzero(doubtful)
    steps = np.arange(run + max(np.ptp(rows), np.ptp(columns)) + 2)
    rays = (columns + 0.5 + 1j * (rows + 0.5))[:, None, None] + _HEADINGS[:, None] * steps

    def under(cells: Array, points: Array) -> Array:
        return cells_under(cells, np.stack([points.real, points.imag], axis=-1), False)

    beyond = ~under(doubtful, rays)
    past_the_run = np.cumsum(beyond, axis=2) > run
    solid, fits = under(blocking, rays), np.zeros(len(rows), bool)
    for side in (1j, -1j):
        exposed = under(~blocking | doubtful, rays + side * _HEADINGS[:, None]) | ~beyond
        fits |= ((solid & exposed) | past_the_run).min(axis=2).max(axis=1)
    result = np.zeros_like(doubtful)
    result[rows, columns] = fits
    return result


def _without_opening(blocking: Array, specks: Array, bump: Array, distance: Array) -> Array:
    """As much of the bump, nearest to the node first, as parts no two other blocking cells."""
    others, left = blocking & ~bump, blocking | specks

    def pieces() -> int:
        return len(np.unique(ndimage.label(left, _EIGHT)[0][others]))

    before = pieces()
    for row, column in np.argwhere(bump)[np.argsort(distance[bump], kind="stable")]:
        left[row, column] = False
        left[row, column] = pieces() > before
    return blocking & ~left
