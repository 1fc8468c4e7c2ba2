"""Recognise a map that shows only a part of its site.

On such a map next to nothing is reported as left out, because the rest of the site is not free
space but unknown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from netsynth_ros.geometry.floor import dilate, standing_cells
from netsynth_ros.model.formatting import format_area
from netsynth_ros.model.grid import Array, border_values
from netsynth_ros.model.site_cache import site_cache
from netsynth_ros.site.site import Site

_UNFINISHED = "the map looks unfinished"


@dataclass(frozen=True)
class UnfinishedMapParameters:
    """How an unfinished map is told from a finished one.

    The body of a map is the free space that is wide enough for a robot, and its rays are the other
    free cells. A frontier is a part of the body's rim where a robot could drive on into unknown
    space. Each pair of limits is the least share of frontier in the rim, and of rays in the free
    cells.
    """

    body_padding: float = 1.5  # cells beyond the robot's radius that count as the body
    small_area: float = 100.0  # m²; a map with a smaller body is small
    # A small map may be a first scan from here on. A mission then waits a little, which is cheap.
    first_scan_limits: tuple[float, float] = (0.05, 0.1)
    small_map_limits: tuple[float, float] = (0.15, 0.1)  # from here on it gets a warning
    # A finished map of a large site has many windows and far ends, and so needs higher limits.
    any_map_limits: tuple[float, float] = (0.25, 0.2)
    # Unknown space within the walls gets a warning if it is this many times the floor.
    enclosed_unknown_ratio: float = 1.0


PARAMETERS = UnfinishedMapParameters()


def is_first_scan(site: Site) -> bool:
    """Return whether the map looks like a laser's first scans.

    Such a map is open to unknown space, and frays into the rays of single beams.
    """
    return _is_open_and_frayed(site.original, PARAMETERS.first_scan_limits)


@site_cache(2)
def check_for_unfinished_map(site: Site) -> str:
    """Return a warning if much of the site seems to be unknown, and otherwise ""."""
    floor_area = format_area(site.floor_cells * site.grid.resolution**2)
    if _is_open_and_frayed(site, PARAMETERS.small_map_limits):
        return (
            f"{_UNFINISHED}: its {floor_area} of floor open on to unknown space and fray into "
            "single laser rays; map the rest of the site, or it gets no nodes"
        )
    if cells := _enclosed_unknown_cells(site):
        return (
            f"{_UNFINISHED}: its {floor_area} of floor open on to "
            f"{format_area(cells * site.grid.resolution**2)} of unknown space within the walls; "
            "map that too, or make it white in the image, or it gets no nodes"
        )
    return ""


def optimistic_standing(site: Site) -> Array:
    """Return the cells that would be standing cells if every unknown cell were free."""
    return standing_cells(
        site.grid.cells < site.spec.occupied_threshold, site.cspace.standing_margin
    )


@site_cache(2)
def ray_share(site: Site) -> float:
    """Return the share of the free cells that lie in spaces too thin for a robot."""
    return 1 - _share(_body(site), site.free)


def _share(part: Array, whole: Array) -> float:
    return int(np.count_nonzero(part)) / max(int(np.count_nonzero(whole)), 1)


def _body(site: Site) -> Array:
    """Mark the free space that is wide enough for a robot, whether or not one can get there."""
    radius = site.cspace.standing_margin + PARAMETERS.body_padding
    return dilate(site.cspace.standing, radius) & site.free


@site_cache(2)
def _frontier_share(site: Site) -> float:
    rim = dilate(_body(site), 1.0) & ~site.free
    return _share(rim & optimistic_standing(site), rim)


@site_cache(4)
def _is_open_and_frayed(site: Site, limits_if_small: tuple[float, float]) -> bool:
    if not site.floor_cells or site.grid.cells.min() >= 0:
        return False
    rays = ray_share(site)
    body_area = (1 - rays) * np.count_nonzero(site.free) * site.grid.resolution**2
    is_small = body_area < PARAMETERS.small_area
    min_frontier, min_rays = limits_if_small if is_small else PARAMETERS.any_map_limits
    return bool(rays > min_rays and _frontier_share(site) > min_frontier)


def _enclosed_unknown_cells(site: Site) -> int:
    """Count the unknown cells that walls enclose together with the floor; 0 if they are few."""
    is_open = site.grid.cells < site.spec.occupied_threshold
    unknown = is_open & ~site.free
    # The floor is taken without the area mask, which may pick any small part of a finished map.
    least = PARAMETERS.enclosed_unknown_ratio * max(
        site.floor_cells, site.cspace.region_sizes.sum()
    )
    if not site.floor_cells or np.count_nonzero(unknown) <= least:
        return 0
    spaces, count = ndimage.label(is_open)
    is_site = np.zeros(count + 1, bool)
    is_site[spaces[site.drivable]] = True
    is_site[border_values(spaces)] = False
    if not is_site.any():
        return 0
    unknown &= is_site[spaces]
    # A crack into the unknown core of a building is no way in.
    regions = ndimage.label(optimistic_standing(site))[0]
    reached = np.isin(regions, np.unique(regions[site.drivable]))
    cells = int(np.count_nonzero(unknown & dilate(reached, site.cspace.standing_margin)))
    return cells if cells > least else 0
