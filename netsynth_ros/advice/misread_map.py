"""Recognise a map whose free cells are not the site's floor.

In an inverted image they are its walls. In a map with no unknown cells, such as a flattened point
cloud or a drawing, they also are all the ground around it. In a costmap they are too few.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.advice.left_out import find_omissions, floor_edge_share
from netsynth_ros.advice.unfinished_map import ray_share
from netsynth_ros.geometry import floor
from netsynth_ros.model.grid import Array, border_values
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.site import Site


@dataclass(frozen=True)
class MisreadMapParameters:
    """The tuning values for recognising these maps."""

    # A map may be inverted if more than this share of its known cells is occupied,
    inverted_occupied_share: float = 0.7
    # and more than this share of its free cells is in lines too thin for a robot.
    inverted_thin_share: float = 0.5

    # A map tells unscanned ground from floor if more than this share of it is unknown.
    max_unknown_share: float = 0.01
    # Otherwise its floor is examined if it runs along more than this share of the map's edge.
    min_edge_share: float = 0.25
    # A smaller piece that is left out, in m², is a gap among points or a closet, and not the site.
    min_room_area: float = 10.0
    # Open ground is this many metres from any obstacle, so that it does not pass through a door.
    open_distance: float = 1.0
    # The open ground that reaches the map's edge must be more than this share of the floor.
    min_outside_share: float = 0.15
    # The obstacles are a building if they shut in open ground of this share of the floor.
    min_indoor_share: float = 0.03
    # They are a point cloud if they have this many dots and pinholes,
    min_dots: int = 50
    min_dots_per_cell: float = 0.02  # and this many for each occupied cell.
    max_dot_cells: int = 3  # A dot or a pinhole has at most this many cells.


PARAMETERS = MisreadMapParameters()

# A published Nav2 costmap has these values on an obstacle, and within the robot's radius of one.
_LETHAL = 100
_INSCRIBED = 99

# A map is taken for a costmap if more than this share of the cells beside obstacles is inscribed.
_COSTMAP_SHARE = 0.8


@site_cache(2)
def check_for_inverted_map(site: Site) -> str:
    """Return advice if the walls are free and the rooms are occupied, and otherwise ""."""
    occupied = site.grid.cells >= site.spec.occupied_threshold
    count = int(np.count_nonzero(occupied))
    share = count / max(count + int(np.count_nonzero(site.free)), 1)
    if (
        share <= PARAMETERS.inverted_occupied_share
        or ray_share(site) <= PARAMETERS.inverted_thin_share
        or not floor.standing_cells(occupied, site.cspace.standing_margin).any()
    ):
        return ""
    return (
        f"nearly all of the map is occupied ({share:.0%} of what is known), so black and white may "
        "be swapped: invert the image, or switch negate between 0 and 1 in its YAML file"
    )


@site_cache(2)
def check_for_costmap(site: Site) -> str:
    """Detect a costmap, whose inscribed band would block sight although it only blocks robots."""
    cells = site.grid.cells
    if site.spec.occupied_threshold > _INSCRIBED or not (cells == _INSCRIBED).any():
        return ""
    beside_obstacles = cells[floor.dilate(cells == _LETHAL, 1.0) & (cells >= 0) & (cells < _LETHAL)]
    if np.count_nonzero(beside_obstacles == _INSCRIBED) <= _COSTMAP_SHARE * len(beside_obstacles):
        return ""
    return (
        "the map looks like an inflated costmap, whose band of 99 is taken for walls and hides "
        "real floor: set occupied_threshold to 100, or use the SLAM map"
    )


@site_cache(2)
def check_for_unscanned_ground(site: Site) -> str:
    """Return a warning if the floor runs from a scanned or drawn site out into blank space.

    Solid obstacles in the open, such as the blocks of a town, get none: that ground is the site.
    """
    cells = site.grid.cells
    if (
        floor_edge_share(site) <= PARAMETERS.min_edge_share
        or np.count_nonzero(cells < 0) > PARAMETERS.max_unknown_share * cells.size
    ):
        return ""
    omissions = find_omissions(site)
    if omissions.warning and omissions.pieces[0].area >= PARAMETERS.min_room_area:
        return ""  # The site is shut off from this ground, and that warning says how to choose it.
    occupied = cells >= site.spec.occupied_threshold
    near_obstacle = floor.dilate(occupied, PARAMETERS.open_distance / site.grid.resolution)
    labels, count = ndimage.label(site.free & ~near_obstacle)
    shares = np.bincount(labels[site.floor], minlength=count + 1) / site.floor_cells
    shares[0] = 0
    outside = shares[np.unique(border_values(labels))].sum()
    if outside <= PARAMETERS.min_outside_share:
        return ""
    if _is_point_cloud(occupied):
        cause = (
            "may be ground that was never scanned: the map looks like a flattened point cloud, "
            "in which all that has no points is free"
        )
    elif shares.sum() - outside > PARAMETERS.min_indoor_share:
        cause = (
            "may be outside the building, or never scanned: the map shows it as free, and it "
            "runs from the doors to the map's edge"
        )
    else:
        return ""
    return f"about {outside:.0%} of the floor {cause}; mark the site with --area"


def _is_point_cloud(occupied: Array) -> bool:
    """Return whether the obstacles are a scatter of points, and not solid shapes or lines."""
    dots = 0
    # Points are joined at their corners too, or a slanting line would be a row of dots.
    for marked, structure in ((occupied, np.ones((3, 3))), (~occupied, None)):
        sizes = floor.label_sizes(*ndimage.label(marked, structure))[1:]
        dots += int(np.count_nonzero(sizes <= PARAMETERS.max_dot_cells))
    return dots >= max(PARAMETERS.min_dots, PARAMETERS.min_dots_per_cell * int(occupied.sum()))
