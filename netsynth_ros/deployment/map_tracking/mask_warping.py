"""Move a mask along with the walls, so that it goes on marking the same rooms."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from netsynth_ros.deployment.map_tracking.alignment import MapAlignment
from netsynth_ros.deployment.map_tracking.scan_matching import RigidTransform, to_complex, to_xy
from netsynth_ros.model.grid import Array, Mask, cell_values_at


@dataclass(frozen=True)
class WarpParameters:
    """How finely a mask follows a map that bends. Lengths are metres."""

    block_size: float = 2.0  # each square of this side moves as one piece
    most_blocks: int = 400  # the squares are made larger to keep to about this many
    rigid_tolerance: float = 0.1  # a mask whose squares agree this well moves whole


_WARP = WarpParameters()


def moved_mask(mask: Mask, alignment: MapAlignment) -> Mask:
    """Return the mask on the new map. Its cells are resampled only if the map has bent."""
    if not mask.cells.any():
        return mask
    corners = _marked_blocks(mask)
    centres = corners.mean(axis=1)
    transforms = alignment.transforms_at(centres, np.zeros(len(centres), bool))
    rotations, translations = np.array(transforms, complex).T
    targets = corners * rotations[:, None] + translations[:, None]
    whole = rigid_fit(corners.ravel(), targets.ravel())
    origin = complex(whole(to_complex(mask.origin[:2]))[0])
    yaw = math.remainder(mask.origin[2] + cmath.phase(whole.rotation), math.tau)
    rigid = replace(mask, origin=(origin.real, origin.imag, yaw))
    bend = float(abs(whole(corners) - targets).max())
    if bend <= _WARP.rigid_tolerance:
        return rigid

    # Each new cell looks up where it came from, by the motion of the nearest square.
    pad = math.ceil(bend / mask.resolution)
    shape = mask.cells.shape[0] + 2 * pad, mask.cells.shape[1] + 2 * pad
    points = rigid.to_world(np.indices(shape)[::-1].reshape(2, -1).T + 0.5 - pad)
    nearest = spatial.cKDTree(to_xy(targets.mean(axis=1))).query(points)[1]
    sources = (to_complex(points) - translations[nearest]) / rotations[nearest]
    cells = cell_values_at(mask.cells, mask.to_cells(to_xy(sources)), False)
    x, y = rigid.to_world((-pad, -pad))[0]
    return replace(mask, cells=cells.reshape(shape), origin=(x, y, yaw))


def _marked_blocks(mask: Mask) -> Array:
    """Return the (n, 4) complex corners of the squares that have a marked cell."""
    finest = _WARP.block_size / mask.resolution
    side = math.ceil(max(finest, math.sqrt(mask.cells.size / _WARP.most_blocks)))
    blocks = mask.cells
    for axis in (0, 1):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, blocks.shape[axis], side), axis)
    corners = np.argwhere(blocks)[:, None, ::-1] + np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
    return to_complex(mask.to_world(corners * side)).reshape(-1, 4)


def rigid_fit(points: Array, targets: Array) -> RigidTransform:
    """Return the least-squares rigid motion of complex points to their targets."""
    covariance = np.vdot(points - points.mean(), targets - targets.mean())
    rotation = cmath.rect(1, cmath.phase(covariance))
    return RigidTransform(rotation, targets.mean() - rotation * points.mean())
