"""Erase placed nodes from a SLAM map, without damaging its walls.

A robot's laser draws the nodes that have been placed as small obstacles. Left in the map, each
would block its own sensor's sight. A blob that stands alone at a node's position is simply freed.
Where the blob touches a wall, only the bump on the wall's face is freed, and never a cell whose
loss would open a gap. Lengths are in cells, except in the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse, spatial

from netsynth_ros.geometry.floor import find_specks, max_speck_cells
from netsynth_ros.model.grid import Array, Grid, border_values, cell_values_at
from netsynth_ros.model.plan import Node
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.model.spec import Spec

_EIGHT_CONNECTED = np.ones((3, 3), bool)


@dataclass(frozen=True)
class ErasureParameters:
    """The tuning values for telling a node from a wall."""

    # A node is taken to have at least this radius, in metres.
    min_node_radius: float = 0.1
    # A node may be drawn this many metres from where it was reported.
    pose_error: float = 0.1
    # Nothing is erased if a cell is larger than this, in metres, and larger than a node.
    max_resolution: float = 0.25
    # A straight face of this length, in metres, is a wall.
    wall_face_length: float = 0.4
    # On a coarse map the face must also be this many cells long.
    min_wall_face_cells: int = 6
    # Such a face is looked for in this many directions.
    wall_directions: int = 64
    # A streak of unknown cells is followed for this many metres, to see whether it is a speck.
    max_speck_length: float = 2.0


PARAMETERS = ErasureParameters()


def without_nodes(grid: Grid, spec: Spec, placed: Sequence[Node]) -> Grid:
    """Return the map with the cells of these nodes freed; the same object if none is drawn."""
    if not placed or grid.resolution > max(PARAMETERS.max_resolution, 2 * spec.node_radius):
        return grid
    xy = grid.to_cells([(node.x, node.y) for node in placed])
    node_radius = max(spec.node_radius, PARAMETERS.min_node_radius) / grid.resolution
    # A node is drawn if its own cell is occupied, or one whose centre is within its radius.
    steps = np.arange(-math.ceil(node_radius), math.ceil(node_radius) + 1)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    centres = np.floor(xy)[:, None] + offsets + 0.5
    is_under_node = np.linalg.norm(centres - xy[:, None], axis=2) < node_radius - 1e-6
    is_under_node |= ~offsets.any(axis=1)
    is_occupied = cell_values_at(grid.cells, centres, 0) >= spec.occupied_threshold
    is_drawn = (is_under_node & is_occupied).any(axis=1)
    if not is_drawn.any():
        return grid
    speck_cells = max_speck_cells(spec.speck_area, grid.resolution)
    return _erase(grid, spec.occupied_threshold, speck_cells, node_radius, xy[is_drawn].tobytes())


@site_cache(1)
def _erase(
    grid: Grid, threshold: int, speck_cells: int, node_radius: float, xy_bytes: bytes
) -> Grid:
    """Erase the nodes at these positions, which come as bytes so that the result can be cached."""
    xy = np.frombuffer(xy_bytes).reshape(-1, 2)
    cells = grid.cells.copy()
    # A node's blob has a cell within the inner radius, and no cell beyond the outer radius.
    inner_radius = node_radius + 0.5
    outer_radius = node_radius + PARAMETERS.pose_error / grid.resolution
    face_length = max(
        round(PARAMETERS.wall_face_length / grid.resolution), PARAMETERS.min_wall_face_cells
    )
    speck_length = min(speck_cells, PARAMETERS.max_speck_length / grid.resolution)

    # Nodes whose blobs may touch are erased together.
    close = spatial.cKDTree(xy).query_pairs(2 * outer_radius + 1, output_type="ndarray")
    graph = sparse.coo_matrix((np.ones(len(close)), close.T), shape=(len(xy),) * 2)
    count, clusters = sparse.csgraph.connected_components(graph, directed=False)
    for cluster in range(count):
        nodes = xy[clusters == cluster]
        is_beside_unknown = _crop_around(cells, nodes, outer_radius + 2)[0].min() < 0
        context = max(face_length, speck_length) if is_beside_unknown else face_length
        patch, corner = _crop_around(cells, nodes, outer_radius + context + 2)
        rows, columns = np.indices(patch.shape) + 0.5
        distance = np.min([np.hypot(columns - x, rows - y) for x, y in nodes - corner], axis=0)
        unknown = patch < 0
        occupied = patch >= threshold
        # Find the specks as if the nodes were gone. A node among specks joins them into what would
        # otherwise pass for a wall.
        specks = find_specks(unknown, occupied & (distance > outer_radius), speck_cells)
        specks &= distance > inner_radius
        blocking = unknown | occupied
        patch[_node_cells(blocking, specks, distance, inner_radius, outer_radius, face_length)] = 0
    return replace(grid, cells=cells)


def _crop_around(cells: Array, xy: Array, margin: float) -> tuple[Array, Array]:
    """Return a view of the cells within a margin of the points, and its lowest corner's x and y."""
    low = np.maximum(xy.min(axis=0) - margin, 0).astype(int)
    high = (xy.max(axis=0) + margin + 1).astype(int)
    return cells[low[1] : high[1], low[0] : high[0]], low


def _node_cells(
    blocking: Array,
    specks: Array,
    distance: Array,
    inner_radius: float,
    outer_radius: float,
    face_length: int,
) -> Array:
    """Mark the blocking cells that are nodes, given each cell's distance from the nearest node."""
    # An island is a blob that touches a node and, specks aside, stays within the outer radius.
    labels, count = ndimage.label(blocking, _EIGHT_CONNECTED)
    is_island = np.zeros(count + 1, bool)
    is_island[labels[distance <= inner_radius]] = True
    is_island[labels[(distance > outer_radius) & ~specks]] = False
    is_island[border_values(labels)] = False
    is_island[0] = False
    islands = is_island[labels] & ~specks

    # Any other blocking cell under a node is attached to something larger, and may be part of it.
    obstacles = blocking & ~islands & ~specks
    candidates = obstacles & (distance <= inner_radius)
    if not candidates.any():
        return islands
    bump = candidates & ~_on_wall_faces(obstacles, candidates, face_length)
    # What lies behind a wall's face cannot be reached from open space, and stays.
    bump &= ndimage.binary_propagation(~obstacles, mask=~obstacles | bump)
    return islands | _removable_cells(obstacles, specks, bump, distance)


def _on_wall_faces(blocking: Array, candidates: Array, face_length: int) -> Array:
    """Mark the candidate cells that continue the straight face of a wall.

    A ray is cast from each candidate in every direction. It follows a face if it stays on blocking
    cells for `face_length` cells outside the candidates, with open space always on the same side.
    """
    # Points are complex numbers here, so that multiplying by 1j is a quarter turn.
    directions = PARAMETERS.wall_directions
    headings = np.exp(2j * np.pi * np.arange(directions) / directions)[:, None]
    rows, columns = np.nonzero(candidates)
    steps = np.arange(face_length + max(np.ptp(rows), np.ptp(columns)) + 2)
    # The axes are the candidate, the heading and the step along the ray.
    rays = (columns + 0.5 + 1j * (rows + 0.5))[:, None, None] + headings * steps

    def sample(cells: Array, points: Array) -> Array:
        return cell_values_at(cells, np.stack([points.real, points.imag], axis=-1), False)

    is_outside = ~sample(candidates, rays)
    is_far_enough = np.cumsum(is_outside, axis=2) > face_length
    is_solid = sample(blocking, rays)
    on_face = np.zeros(len(rows), bool)
    for side in (1j, -1j):
        is_exposed = sample(~blocking | candidates, rays + side * headings) | ~is_outside
        follows_face = np.all((is_solid & is_exposed) | is_far_enough, axis=2)
        on_face |= follows_face.any(axis=1)
    result = np.zeros_like(candidates)
    result[rows, columns] = on_face
    return result


def _removable_cells(blocking: Array, specks: Array, bump: Array, distance: Array) -> Array:
    """Mark the cells of the bump that can be freed without splitting an obstacle in two.

    They are tried one by one, starting with the nearest to a node.
    """
    others = blocking & ~bump
    remaining = blocking | specks

    def count_obstacles() -> int:
        return len(np.unique(ndimage.label(remaining, _EIGHT_CONNECTED)[0][others]))

    before = count_obstacles()
    for row, column in np.argwhere(bump)[np.argsort(distance[bump], kind="stable")]:
        remaining[row, column] = False
        if count_obstacles() > before:
            remaining[row, column] = True
    return blocking & ~remaining
