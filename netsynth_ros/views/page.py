"""Render a plan as a self-contained web page that can be panned and zoomed.

The plan is embedded in the template page.html as JSON, which the script page.js draws.
"""

from __future__ import annotations

import base64
import io
import json
import math
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import type_value
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import block_max, classify_cells
from netsynth_ros.views.picture_map import known_outline
from netsynth_ros.views.picture_network import backbone_of

_MAX_IMAGE_SIDE = 4096  # pixels; phones refuse to show much larger images


def render_page(grid: Grid | Building, plan: Plan, report: Report) -> str:
    """Return the HTML for a plan, given its report on this map."""
    assert isinstance(grid, Grid)
    site = site_of(grid, plan)
    step = math.ceil(max(site.free.shape) / _MAX_IMAGE_SIDE)
    cell_classes = block_max(classify_cells(site, plan), step)
    outline = known_outline(site)
    is_floor = (cell_classes > colours.FREE) & (cell_classes < colours.WALL)
    nodes = _node_records(site, plan, report)
    index = {node["id"]: number for number, node in enumerate(nodes)}
    backbone = set(backbone_of(report.links))
    measured = set(report.measured_links)
    data = {
        "summary": report.summary(),
        "alarm": bool(report.faults or report.alarm or report.warnings),
        "frame": plan.frame_id,
        "origin": site.grid.origin,
        "resolution": site.grid.resolution,
        "step": step,
        "box": [*outline.min(axis=0).tolist(), *outline.max(axis=0).tolist()],
        "spacing": math.sqrt(report.floor_area / max(report.nodes, 1)),
        "pictures": {
            "coverage": _png_data_url(cell_classes),
            "walls": _png_data_url(np.where(is_floor, colours.FREE, cell_classes)),
        },
        "background": colours.CELL_STYLES[colours.UNKNOWN][0],
        "colours": colours.STATE_COLOURS | {"": "#16202c"},
        "legend": _legend(plan, report, cell_classes),
        "nodes": nodes,
        "links": [
            (
                index[link.a],
                index[link.b],
                round(link.margin, 1),
                int(link in backbone),
                int(link[:2] in measured),
            )
            for link in report.links
        ],
        "missing": [(index[a], index[b]) for a, b in report.missing_links],
        "goals": sorted(
            (index[goal.id] for goal in plan.goals), key=lambda goal: nodes[goal]["hops"] or 0
        ),
    }
    page, script = (
        Path(__file__).with_suffix(suffix).read_text(encoding="utf-8")
        for suffix in (".html", ".js")
    )
    # Escaping "<" keeps a user's text, such as an id, from closing the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return Template(page).substitute(plan=text, script=script)


def _legend(plan: Plan, report: Report, cell_classes: Array) -> list[tuple[str, str]]:
    """Return the colour and the text of each node state, link and cell class that occurs."""
    states = {node.state for node in plan.nodes}
    legend = [(colour, state) for state, colour in colours.STATE_COLOURS.items() if state in states]
    if report.measured_links:
        legend.append((colours.MEASURED_LINK_COLOUR, "measured link"))
    if report.missing_links:
        legend.append((colours.MISSING_LINK_COLOUR, "measured as no link"))
    return legend + colours.legend_entries(cell_classes, plan.spec.k)


def _node_records(site: Site, plan: Plan, report: Report) -> list[dict[str, Any]]:
    """Return what the script needs to know of each node, followed by the base if there is one.

    A sensor's "view" is its visible cells, as flattened runs of (row, first column, stop column).
    """
    layout = site.layout_of(plan.live)
    critical = set(report.critical_nodes)
    visible_cells = {
        node.id: site.viewshed(x, y, type_index, yaw).ravel().tolist()
        for node, (x, y), type_index, yaw in zip(
            plan.live, layout.xy, layout.type_index, layout.yaw
        )
        if node.role == "sensor"
    }
    nodes = [
        {name: getattr(node, name) for name in ("id", "role", "state", "type", "x", "y")}
        | {
            "heading": f"{math.degrees(node.yaw):.0f}°"
            if node.id in visible_cells and type_value(plan.spec, node.type, "fov") < 360
            else None,
            "hops": report.hops.get(node.id),
            "critical": node.id in critical,
            "view": visible_cells.get(node.id),
        }
        for node in plan.nodes
    ]
    if plan.spec.base:
        x, y = plan.spec.base
        nodes.append({"id": BASE_ID, "role": "base", "state": "", "type": "", "x": x, "y": y})
    return nodes


def _png_data_url(cell_classes: Array) -> str:
    image = Image.fromarray(cell_classes.astype(np.uint8))
    palette = (
        ImageColor.getrgb(colours.CELL_STYLES[cell_class][0])
        for cell_class in sorted(colours.CELL_STYLES)
    )
    image.putpalette([value for colour in palette for value in colour])
    data = io.BytesIO()
    image.save(data, "png")
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
