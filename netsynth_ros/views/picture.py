"""Draw a plan on its map with Matplotlib, with axes in metres in the map frame.

`picture_frame` lays out the figure, `picture_map` draws the cells and `picture_network` the nodes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views import picture_frame, picture_map
from netsynth_ros.views.building_picture import draw_building
from netsynth_ros.views.figures import picture_format, save_figure
from netsynth_ros.views.page import render_page


def save_picture(grid: Grid | Building, plan: Plan, path: AnyPath) -> None:
    """Draw a plan on a map, and write the picture to a file.

    The plan is verified on this map first, so the coverage and the verdict that the picture shows
    never come from an old report.

    Args:
        grid: The map, or a building, which gets a panel for each storey.
        plan: The plan, which need not be valid.
        path: The file. Its suffix selects the format: .png, .svg, .pdf, .jpg, or .html for a
            self-contained page that can be panned and zoomed.

    Raises:
        InputError: The suffix is not one of those.
        NetsynthError: The file could not be written. This error is also an OSError.
    """
    picture_format(path, allow_html=True)
    save_picture_with_report(grid, plan, verify(grid, plan), path)


def save_picture_with_report(
    grid: Grid | Building, plan: Plan, report: Report, path: AnyPath
) -> None:
    """Do what `save_picture` does, reusing a report of this plan on this map."""
    if picture_format(path, allow_html=True) == "html":
        write_atomically({as_path(path): render_page(grid, plan, report).encode()})
    else:
        save_figure(draw_plan(grid, plan, report), path)


def draw_plan(grid: Grid | Building, plan: Plan, report: Report | None = None) -> Any:
    """Return the picture as a Matplotlib figure. Without a `report`, the plan is verified here."""
    report = report or verify(grid, plan)
    site = BuildingSite(Building.of(grid), plan)
    if not site.building.is_single_map:
        return draw_building(site, report)
    low, high = picture_frame.view_limits(picture_map.known_outline(site.sites[0]), plan)
    inches_per_metre = picture_frame.map_side(report) / (high - low).max()
    frame = picture_frame.Frame(plan, report, *(high - low) * inches_per_metre)
    axes = frame.add_map((0, 0), low, high, inches_per_metre)
    plan = replace(plan, report=report)
    frame.add_legend(picture_frame.draw_site(axes, site.sites[0], plan, inches_per_metre))
    return frame.figure
