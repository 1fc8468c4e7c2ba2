"""The live page's tables of a plan, with what is covered now told apart from what is planned."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np

from netsynth_ros.model.building import Building
from netsynth_ros.model.formatting import floor_percent
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.site.coverage import measure_coverage
from netsynth_ros.verification.verifier import verify
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import classify_cells
from netsynth_ros.views.page_tables import Tables, plan_tables


@dataclass(frozen=True)
class PictureParameters:
    """The size of a storey's live picture, in pixels.

    Attributes:
        image_side: The most along a side of the picture.
        tile_side: Along a side of a tile. A tile is sent again when any of its pixels changes.
    """

    image_side: int = 1000
    tile_side: int = 96


_PICTURE = PictureParameters()

# These take the place of the floor's classes in `colours`. The highest in a pixel is drawn.
COVERED_NOW, SEEN_NOW, PLANNED, BLIND = range(colours.COVERED_2K, colours.COVERED_2K + 4)
_FLOOR_STYLES = {
    COVERED_NOW: ("#7cc9a0", "covered now"),
    SEEN_NOW: ("#d3eedd", "seen now, not yet covered"),
    PLANNED: ("#fdf0c8", "planned, not yet seen"),
    BLIND: ("#f2685c", "blind, even as planned"),
}
_STYLES = _FLOOR_STYLES | {c: s for c, s in colours.CELL_STYLES.items() if c not in _FLOOR_STYLES}


def live_tables(grid: Grid | Building, plan: Plan) -> Tables:
    """Return the tables of `plan_tables`, and the figures of the present in "now".

    Raises:
        InputError: The plan makes no sense for this map or building.
    """
    report, building = verify(grid, plan), BuildingSite(Building.of(grid), plan)
    working = _working_nodes(plan, report)
    classes, areas = [], []
    for site, part in zip(building.sites, building.plans):
        now = measure_coverage(site, site.layout_of(n for n in part.live if n.id in working))
        cells = classify_cells(site, part)
        is_floor = (cells >= colours.COVERED_2K) & (cells < colours.WALL)
        cells[is_floor] = np.select(
            [now.covered[is_floor], cells[is_floor] > colours.COVERED_K, now.count[is_floor] > 0],
            [COVERED_NOW, BLIND, SEEN_NOW],
            PLANNED,
        )
        classes.append(cells)
        counts = np.bincount(cells[is_floor], minlength=BLIND + 1)[COVERED_NOW:]
        seen = np.count_nonzero(now.count[is_floor])
        areas.append(np.array([counts[0], seen, counts.sum()]) * site.grid.resolution**2)
    tables = plan_tables(building, report, classes, _STYLES, **vars(_PICTURE))
    for name, (covered, _, floor) in zip(building.building.names, areas):
        tables["storeys"][name]["now"] = _percent(covered, floor)
    covered, seen, floor = np.sum(areas, axis=0)
    tables["now"] = {
        "covered": _percent(covered, floor),
        "seen": _percent(seen, floor),
        "planned": floor_percent(report.covered),
        "cut_off": [n.id for n in plan.live if n.state == "deployed" and n.id not in working],
    }
    return tables


def _working_nodes(plan: Plan, report: Report) -> set[str]:
    """Return the ids of the deployed nodes, but for those with no path through such to the base."""
    deployed = {node.id for node in plan.nodes if node.state == "deployed"}
    if plan.spec.base is None:
        return deployed
    ends = deployed | {BASE_ID}
    graph = nx.Graph([link[:2] for link in report.links if ends.issuperset(link[:2])])
    graph.add_node(BASE_ID)
    return deployed.intersection(nx.node_connected_component(graph, BASE_ID))


def _percent(part: float, whole: float) -> float:
    return floor_percent(part / whole) if whole else 0.0
