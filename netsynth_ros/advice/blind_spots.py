"""Find the pieces of the floor that a plan leaves uncovered, and give a likely cause for each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BlindSpot
from netsynth_ros.site.coverage import Coverage
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class BlindSpotParameters:
    """How many blind spots are reported, and how much work goes into explaining them."""

    # The report lists this many of the largest blind spots.
    max_listed: int = 50
    # For this many of them, a search looks for places from which sensors could see them.
    max_explained: int = 5
    # That search tries at most this many standing cells,
    sampled_cells: int = 200
    # within this many cells of the blind spot.
    max_search_radius: float = 400.0


PARAMETERS = BlindSpotParameters()


def blind_spots(site: Site, coverage: Coverage, explain: bool) -> tuple[BlindSpot, ...]:
    """Return the largest 8-connected pieces of uncovered floor, the largest first.

    With `explain`, also look into whether the first few could be covered at all.
    """
    uncovered = site.floor & ~coverage.covered
    labels, count = ndimage.label(uncovered, np.ones((3, 3)))
    if not count:
        return ()
    cells = np.flatnonzero(uncovered)
    cell_labels = labels.ravel()[cells]
    # The added axis lets the kernel that is compiled for grids serve here too.
    sizes = floor.label_sizes(cell_labels[None], count)[1:]
    spots = []
    for rank, index in enumerate(np.argsort(-sizes, kind="stable")[: PARAMETERS.max_listed]):
        row, column = floor.middle_of_indices(cells[cell_labels == index + 1], uncovered.shape[1])
        cause = None
        if explain and rank < PARAMETERS.max_explained:
            cause = _why_uncoverable(site, row, column)
        cause = cause or _describe_deficit(site, int(coverage.count[row, column]))
        x, y = site.grid.to_world((column + 0.5, row + 0.5))[0].tolist()
        spots.append(BlindSpot(x, y, float(sizes[index]) * site.grid.resolution**2, cause))
    return tuple(spots)


def _describe_deficit(site: Site, count: int) -> str:
    """Say what is wrong with an uncovered cell that `count` sensors see."""
    if count < site.spec.k:
        return f"seen by {count} of the {format_count(site.spec.k, 'sensor')} needed"
    sensors = format_count(count, "sensor")
    return f"seen by {sensors}, too nearly in line for max_dop {site.spec.max_dop:g}"


def _why_uncoverable(site: Site, row: int, column: int) -> str | None:
    """Say why k sensors cannot see a cell, or return None if places for them are found.

    The places are chosen greedily from a sample, so the answer is a guess and not a proof.
    """
    type_index = int(site.per_type("sensing_radius").argmax())
    centre = np.array([column + 0.5, row + 0.5])
    viewpoints: list[Array] = []
    for place in _candidate_places(site, centre, site.types[type_index].sensing_radius):
        if any(np.hypot(*(place - other)) < site.min_separation for other in viewpoints):
            continue
        dx, dy = centre - place
        runs = site.viewshed(place[0], place[1], type_index, np.arctan2(dy, dx))
        if ((runs[:, 0] == row) & (runs[:, 1] <= column) & (column < runs[:, 2])).any():
            viewpoints.append(place)
            if len(viewpoints) == site.spec.k:
                return None
    if not viewpoints:
        return "no place was found where a sensor may stand and see it"
    return (
        f"the pocket is too small: room was found for {len(viewpoints)} of the {site.spec.k} "
        f"sensors, {site.min_separation * site.grid.resolution:g} m apart"
    )


def _candidate_places(site: Site, centre: Array, radius: float) -> Array:
    """Return corners and centres of standing cells near a point, in cell coordinates.

    The sample has all the nearest cells, and thins out geometrically with their rank by distance.
    """
    cells = site.cells_near(site.standing, centre, min(radius, PARAMETERS.max_search_radius))
    cells = cells[np.argsort(np.hypot(*(cells + 0.5 - centre).T), kind="stable")]
    if len(cells):
        ranks = np.unique(np.geomspace(1, len(cells), PARAMETERS.sampled_cells).astype(int))
        cells = cells[ranks - 1]
    offsets = np.array([(0, 0), (1, 1), (0, 1), (1, 0), (0.5, 0.5)])
    return (cells[:, None] + offsets).reshape(-1, 2)
