"""Find the nearest place at which one more node keeps the rules of placement."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.grid import Array
from netsynth_ros.site.passage import passage_stays_open
from netsynth_ros.site.site import Site

_SEPARATION_EPS = 1e-7  # cells; lets two nodes stand exactly min_separation apart
_BATCH_ENDS = (1, 40)  # the nearest points usually work, and testing all is slow


def nearest_feasible(site: Site, xy: Array, present: Layout, max_distance: float) -> Array | None:
    """Find the point nearest to `xy` where one more node can go, or None. All is in cells."""
    # Try the point itself and, in each standing cell, the centre and a point towards `xy`.
    corners = site.cells_near(site.standing, xy, max_distance + 1)
    itself = [xy] if site.can_place_at(xy)[0] else np.empty((0, 2))
    points = np.concatenate([itself, np.clip(xy, corners + 0.25, corners + 0.75), corners + 0.5])
    distances = np.hypot(*(points - xy).T)
    nearest_first = np.argsort(distances, kind="stable")
    points = points[nearest_first[: np.count_nonzero(distances <= max_distance)]]
    is_close = np.hypot(*(present.xy - xy).T) <= max_distance + site.min_separation
    neighbours = spatial.cKDTree(present.xy[is_close])
    for batch in np.split(points, _BATCH_ENDS):
        separated = batch[neighbours.query(batch)[0] >= site.min_separation - _SEPARATION_EPS]
        feasible = separated[passage_stays_open(site, present, separated)]
        if len(feasible):
            return feasible[0]
    return None
