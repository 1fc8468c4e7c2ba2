"""Find the signs that the floor is not the site that was meant, or only a part of it.

Covering the wrong floor is no success. So each sign is a fault, until someone has chosen `reach`.
It is then a warning.
"""

from __future__ import annotations

from collections.abc import Iterator

from netsynth_ros.advice.left_out import find_omissions, is_margin, is_much
from netsynth_ros.advice.misread_map import (
    check_for_costmap,
    check_for_inverted_map,
    check_for_unscanned_ground,
)
from netsynth_ros.advice.unfinished_map import check_for_unfinished_map
from netsynth_ros.model.formatting import format_area
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.report import Fault
from netsynth_ros.site.site import Site


def floor_doubts(grid: Grid, site: Site) -> tuple[list[Fault], list[str]]:
    """Return the signs as faults and as warnings, of which one list is empty.

    Args:
        grid: The map as it was given. The site's own may lack the doubts from reading its file.
        site: The original site, for which the checks are cached.
    """
    doubts = list(_signs(grid, site))
    if not site.spec.reach_assumed:
        return [], [doubt.message for doubt in doubts]
    advice = "if this floor is what you mean, set reach to base"
    return [Fault(doubt.code, f"{doubt.message} ({advice})") for doubt in doubts], []


def _signs(grid: Grid, site: Site) -> Iterator[Fault]:
    omissions, has_area = find_omissions(site), site.spec.area is not None
    # An area says what the site is. Then only the rooms in it that robots cannot reach are missing.
    misread = None if has_area else _misreading(grid, site)
    if not has_area:
        yield from (Fault("left_out", doubt) for doubt in grid.doubts)
    if misread:
        yield misread
    if costmap := check_for_costmap(site):
        yield Fault("left_out", costmap)
    if omissions.pieces and is_much(site, omissions.missed_area):
        floor_area = site.floor_cells * site.grid.resolution**2
        yield Fault(
            "left_out",
            f"{format_area(omissions.area)} of {format_area(floor_area + omissions.area)} are left "
            f"out, the most being {omissions.pieces[0]}",
        )


def _misreading(grid: Grid, site: Site) -> Fault | None:
    """Return the most telling sign, since one defect of a map can show several."""
    if not site.floor_cells:  # That is a fault of its own, which names its cause.
        return None
    if wrong := check_for_inverted_map(site) or check_for_unscanned_ground(site):
        return Fault("floor", wrong)
    if enclosing := find_omissions(site).warning:
        # Away from the map's edge, this may as well be a corridor round rooms that are shut.
        return Fault("floor" if is_margin(site) else "left_out", enclosing)
    unfinished = "" if grid.doubts else check_for_unfinished_map(site)
    return Fault("left_out", unfinished) if unfinished else None
