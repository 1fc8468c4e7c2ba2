"""The points at which relays may go: a lattice on each storey's standing cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import spatial

from netsynth_ros.compiled import kernel
from netsynth_ros.model.building import STAIRWELL_RADIUS
from netsynth_ros.model.grid import Array
from netsynth_ros.site.building_links import BuildingLinks
from netsynth_ros.site.radios import Radios
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class CandidateParameters:
    """How dense the lattice is."""

    # Points per radio range, at least: on a coarse lattice, and on a fine one.
    coarse_points_per_range: int = 8
    fine_points_per_range: int = 16
    min_pitch: float = 0.25  # the smallest spacing, in cells
    stairwell_pitch: float = 0.5  # metres between the further points in an open stairwell


CANDIDATES = CandidateParameters()


class Candidates:
    """Points on the standing cells of all storeys.

    Attributes:
        level: The index of each one's storey.
        cells: Its position in cells of that storey's site.
        xy: Its position in the building's frame, in metres.
        tree: A k-d tree of `xy`.
    """

    def __init__(
        self, links: BuildingLinks, comm_range: float, fine: bool, with_boundary: bool = False
    ) -> None:
        """Lay the lattice for a radio range in metres.

        `with_boundary` adds the boundary of the standing cells, from where a link can cross a gap
        that is nearly as wide as the range.
        """
        self._links = links
        parts: list[Array] = []
        below = np.empty((0, 2))
        for level, site in enumerate(links.sites):
            pitch = lattice_pitch(site, comm_range, fine)
            own = _candidate_points(site.standing, pitch, with_boundary)
            # A link through a slab is shortest between points that are straight above each other.
            above = links.to_cells(level, below)
            parts.append(
                np.vstack([own, above[site.can_place_at(above)], *_in_stairwells(links, level)])
            )
            below = links.to_building(level, own)
        self.level = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        self.cells = np.vstack(parts)
        self.xy = np.vstack([links.to_building(level, part) for level, part in enumerate(parts)])
        self.tree = spatial.cKDTree(self.xy, balanced_tree=False)

    def relays(self, rows: Array, type_index: int, error: float) -> Radios:
        """Return the radios of relays of one type at these points, up to `error` metres off."""
        ranges = self._links.ranges_of_type(type_index)[self.level[rows]]
        return Radios(self.level[rows], self.xy[rows], ranges, np.full(len(rows), error))

    def near(self, radios: Radios, distance: float) -> Array:
        """Return the rows of the points that may be within some metres of any of the radios."""
        low, high = radios.xy.min(axis=0), radios.xy.max(axis=0)
        half_side = (high - low).max() / 2 + distance * (1 + 1e-9)
        return np.sort(
            np.array(self.tree.query_ball_point((low + high) / 2, half_side, np.inf), int)
        )


def lattice_pitch(site: Site, comm_range: float, fine: bool) -> float:
    """Return the spacing of the points in cells, which is a power of two."""
    per_range = CANDIDATES.fine_points_per_range if fine else CANDIDATES.coarse_points_per_range
    most = max(comm_range / site.grid.resolution / per_range, CANDIDATES.min_pitch)
    return float(2.0 ** math.floor(math.log2(most) + 1e-9))


def _in_stairwells(links: BuildingLinks, level: int) -> list[Array]:
    """List further points round each stop of an open stairwell, however coarse the lattice is."""
    site, building = links.sites[level], links.building
    steps = np.arange(-STAIRWELL_RADIUS, STAIRWELL_RADIUS, CANDIDATES.stairwell_pitch)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    stops = {s for ends in building.stairwells() for s in ends if s.storey == building.names[level]}
    squares = (site.grid.to_cells(offsets + stop.xy) for stop in sorted(stops))
    return [cells[site.can_place_at(cells)] for cells in squares]


@kernel
def _candidate_points(standing: Array, pitch: float, with_boundary: bool) -> Array:
    """Return (n, 2) points on the standing cells, about one for each square of side `pitch`.

    They are corners of cells and, with a pitch below 1, points between those. `with_boundary` adds
    every corner on the boundary of the standing cells.
    """
    height, width = standing.shape
    block = max(int(pitch), 1)
    per_cell = max(int(1 / pitch), 1)
    has_point = np.zeros((height // block + 1, width // block + 1), np.bool_)
    points = []
    for row in range(height + 1):
        for column in range(width + 1):
            touching = standing[max(row - 1, 0) : row + 1, max(column - 1, 0) : column + 1].sum()
            if touching and (
                not has_point[row // block, column // block] or (with_boundary and touching < 4)
            ):
                has_point[row // block, column // block] = True
                points.append((float(column), float(row)))
            if per_cell > 1 and row < height and column < width and standing[row, column]:
                for inner in range(1, per_cell * per_cell):
                    j, i = divmod(inner, per_cell)
                    points.append((column + i * pitch, row + j * pitch))
    result = np.empty((len(points), 2))
    for index, (x, y) in enumerate(points):
        result[index, 0], result[index, 1] = x, y
    return result
