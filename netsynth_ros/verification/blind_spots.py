"""Where the floor is not covered, and why."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry import floor
from netsynth_ros.model.grid import Array
from netsynth_ros.model.phrases import counted
from netsynth_ros.model.report import BlindSpot
from netsynth_ros.site.coverage import Coverage
from netsynth_ros.site.site import Site

MOST_LISTED = 50
_MOST_EXPLAINED = 5
_PLACES_TRIED = 600


def blind_spots(site: Site, coverage: Coverage, explain: bool) -> tuple[BlindSpot, ...]:
    """The largest blind spots. With `explain`, look into whether the first few can be covered."""
    blind = site.floor & ~coverage.covered
    labels, groups = ndimage.label(blind, np.ones((3, 3)))
    if not groups:
        return ()
    cells = np.flatnonzero(blind)
    owners = labels.ravel()[cells]
    sizes = floor.label_sizes(owners[None], groups)[1:]
    spots = []
    for rank, index in enumerate(np.argsort(-sizes, kind="stable")[:MOST_LISTED]):
        row, column = floor.middle_of(cells[owners == index + 1], blind.shape[1])
        obstacle = _obstacle(site, row, column) if explain and rank < _MOST_EXPLAINED else None
        cause = obstacle or _shortfall(site, int(coverage.count[row, column]))
        x, y = site.grid.to_world((column + 0.5, row + 0.5))[0].tolist()
        spots.append(BlindSpot(x, y, float(sizes[index]) * site.grid.resolution**2, cause))
    return tuple(spots)


def _shortfall(site: Site, count: int) -> str:
    if count < site.spec.k:
        return f"seen by {count} of the {counted(site.spec.k, 'sensor')} needed"
    return (
        f"seen by {counted(count, 'sensor')}, too nearly in line for max_dop {site.spec.max_dop:g}"
    )


def _obstacle(site: Site, row: int, column: int) -> str | None:
    """What keeps k sensors from seeing the cell, judged on a sample of places; None if nothing."""
    kind = int(site.per_type("sensing_radius").argmax())
    centre = np.array([column + 0.5, row + 0.5])
    seers: list[Array] = []
    for place in _places_near(site, centre, site.types[kind].sensing_radius):
        if any(np.hypot(*(place - other)) < site.min_separation for other in seers):
            continue
        dx, dy = centre - place
        runs = site.view(place[0], place[1], kind, np.arctan2(dy, dx))
        if ((runs[:, 0] == row) & (runs[:, 1] <= column) & (column < runs[:, 2])).any():
            seers.append(place)
            if len(seers) == site.spec.k:
                return None
    if not seers:
        return "no place was found where a sensor may stand and see it"
    return (
        f"the pocket is too small: room was found for {len(seers)} of the {site.spec.k} sensors, "
        f"{site.min_separation * site.grid.resolution:g} m apart"
    )


def _places_near(site: Site, centre: Array, radius: float) -> Array:
    """Corners and centres of standing cells in range: all the nearest, and ever fewer beyond."""
    cells = site.cells_near(site.standing, centre, min(radius, 400.0))
    cells = cells[np.argsort(np.hypot(*(cells + 0.5 - centre).T), kind="stable")]
    if len(cells):
        cells = cells[np.unique(np.geomspace(1, len(cells), _PLACES_TRIED // 3).astype(int)) - 1]
    offsets = np.array([(0, 0), (1, 1), (0, 1), (1, 0), (0.5, 0.5)])
    return (cells[:, None] + offsets).reshape(-1, 2)
