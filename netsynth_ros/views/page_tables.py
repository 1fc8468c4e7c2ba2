"""What the web page shows of a plan, as tables of rows that can be written as JSON.

A row's key stays the same while the plan changes, so that the live page needs only changed rows.
"""

from __future__ import annotations

import base64
import io
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from netsynth_ros.model.grid import Array
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import type_value
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import block_max, classify_cells
from netsynth_ros.views.picture_map import known_outline
from netsynth_ros.views.picture_network import backbone_of

Tables = dict[str, dict[str, Any]]

_MAX_IMAGE_SIDE = 4096  # pixels; phones refuse to show much larger images


def offline_tables(site: BuildingSite, report: Report) -> Tables:
    """Return the tables for a plan, whose coverage counts the goals as placed."""
    classes = [classify_cells(*storey) for storey in zip(site.sites, site.plans)]
    return plan_tables(site, report, classes, colours.CELL_STYLES, _MAX_IMAGE_SIDE, _MAX_IMAGE_SIDE)


def plan_tables(
    site: BuildingSite,
    report: Report,
    classes: Sequence[Array],
    styles: Mapping[int, tuple[str, str]],
    image_side: int,
    tile_side: int,
) -> Tables:
    """Return the tables "plan", "storeys", "tiles", "nodes", "views" and "links".

    Args:
        site: The building under the plan.
        report: The plan's report.
        classes: For each storey, the class of each cell.
        styles: The colour and the legend text of each class.
        image_side: The most pixels along a side of a storey's picture.
        tile_side: The pixels along a side of the tiles that the picture is cut into.
    """
    storeys, tiles, present = {}, {}, set()
    for level, name in enumerate(site.building.names):
        step = math.ceil(max(classes[level].shape) / image_side)
        cells = block_max(classes[level], step)
        present |= set(np.flatnonzero(np.bincount(cells.ravel())).tolist())
        size = {"step": step, "size": cells.shape[::-1]}
        storeys[name] = _storey_row(site, report, level) | size
        for layer, x, y, url in _tiles(cells, styles, tile_side):
            tiles[f"{level} {layer} {x} {y}"] = (name, layer, x, y, url)
    k = site.plan.spec.k
    floor_legend = [
        (colour, label.format(k=k, double=2 * k))
        for cell_class, (colour, label) in styles.items()
        if cell_class in present
    ]
    marks = {"": "#16202c", "stop": colours.STOP_COLOUR, "uplink": colours.UPLINK_COLOUR}
    return {
        "plan": {
            "summary": report.summary(),
            "alarm": bool(report.faults or report.warnings),
            "frame": site.plan.frame_id,
            "background": styles[colours.UNKNOWN][0],
            "colours": colours.STATE_COLOURS | marks,
            "legend": _network_legend(site, report) + floor_legend,
            "missing": report.missing_links,
        },
        "storeys": storeys,
        "tiles": tiles,
        "nodes": _node_rows(site, report),
        "views": _view_rows(site),
        "links": _link_rows(report),
    }


def _storey_row(site: BuildingSite, report: Report, level: int) -> dict[str, Any]:
    name, grid = site.building.names[level], site.sites[level].grid
    outline, own = known_outline(site.sites[level]), report.storeys[level] if name else None
    connections = site.building.connections
    return {
        "name": name,
        "level": level,
        "origin": grid.origin,
        "resolution": grid.resolution,
        "box": [*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist()],
        "spacing": round(math.sqrt(report.floor_area / max(report.nodes, 1)), 1),
        "words": "" if not own else str(own) if own.floor_area else f"no robot can reach {name}",
        "stops": [(c.name, *s.xy) for c in connections for s in c.stops if s.storey == name],
        "uplinks": [link[:2] for link in own.uplinks] if own else [],
    }


def _network_legend(site: BuildingSite, report: Report) -> list[tuple[str, str]]:
    """Return the colour and the text of each node state, link and mark that occurs."""
    states = {node.state for node in site.plan.nodes}
    legend = [(colour, state) for state, colour in colours.STATE_COLOURS.items() if state in states]
    if report.measured_links:
        legend.append((colours.MEASURED_LINK_COLOUR, "measured link"))
    if report.missing_links:
        legend.append((colours.MISSING_LINK_COLOUR, "measured as no link"))
    if site.building.connections:
        legend.append((colours.STOP_COLOUR, "stop of a lift or stairs"))
    if any(storey.uplinks for storey in report.storeys):
        legend.append((colours.UPLINK_COLOUR, "link to another storey"))
    return legend


def _node_rows(site: BuildingSite, report: Report) -> dict[str, Any]:
    """Return what the script needs to know of each node, and of the base if there is one."""
    spec, critical = site.plan.spec, set(report.critical_nodes)
    rows = {
        node.id: {name: getattr(node, name) for name in ("id", "role", "state", "type", "storey")}
        | {
            "x": round(node.x, 3),
            "y": round(node.y, 3),
            "heading": f"{math.degrees(node.yaw):.0f}°"
            if node.role == "sensor"
            and node.state != "lost"
            and type_value(spec, node.type, "fov") < 360
            else None,
            "hops": report.hops.get(node.id),
            "critical": node.id in critical,
        }
        for node in site.plan.nodes
    }
    if spec.base:
        place = {"x": spec.base[0], "y": spec.base[1], "storey": spec.base_storey or ""}
        rows[BASE_ID] = {"id": BASE_ID, "role": "base", "state": "", "type": "", **place}
    return rows


def _view_rows(building: BuildingSite) -> dict[str, list[int]]:
    """Return each sensor's visible cells, as flattened runs of (row, first column, stop column)."""
    rows = {}
    for site, part in zip(building.sites, building.plans):
        layout = site.layout_of(part.live)
        for node, (x, y), type_index, yaw in zip(
            part.live, layout.xy, layout.type_index, layout.yaw
        ):
            if node.role == "sensor":
                rows[node.id] = site.viewshed(x, y, type_index, yaw).ravel().tolist()
    return rows


def _link_rows(report: Report) -> dict[str, Any]:
    """Return each link's margin, whether it is in the backbone, and whether it is measured.

    The key is the JSON list of its ends' ids.
    """
    backbone, measured = set(backbone_of(report.links)), set(report.measured_links)
    return {
        json.dumps(sorted(link[:2]), separators=(",", ":")): (
            round(link.margin, 1),
            int(link in backbone),
            int(link[:2] in measured),
        )
        for link in report.links
    }


def _tiles(
    cells: Array, styles: Mapping[int, tuple[str, str]], side: int
) -> Iterator[tuple[str, int, int, str]]:
    """Yield the layer, the first column and row, and the PNG as a URL, of each tile."""
    is_floor = (cells > colours.FREE) & (cells < colours.WALL)
    for layer, picture in (("coverage", cells), ("walls", np.where(is_floor, colours.FREE, cells))):
        for y, x in itertools.product(*(range(0, length, side) for length in cells.shape)):
            yield layer, x, y, _png_data_url(picture[y : y + side, x : x + side], styles)


def _png_data_url(cell_classes: Array, styles: Mapping[int, tuple[str, str]]) -> str:
    image = Image.fromarray(cell_classes.astype(np.uint8))
    palette = (ImageColor.getrgb(styles[cell_class][0]) for cell_class in sorted(styles))
    image.putpalette([value for colour in palette for value in colour])
    data = io.BytesIO()
    image.save(data, "png")
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
