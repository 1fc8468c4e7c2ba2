"""A plan as one web page that needs no other file and no network."""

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

from netsynth_ros.model.grid import Array, Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import type_value
from netsynth_ros.site.site import Site, site_of
from netsynth_ros.views import colours
from netsynth_ros.views.cell_classes import classify_cells, reduced
from netsynth_ros.views.picture_map import known_outline
from netsynth_ros.views.picture_network import backbone_of

_MOST_PIXELS = 4096  # on a side; phones refuse much larger pictures


def page_of(grid: Grid, plan: Plan, report: Report) -> str:
    """The HTML of a plan with its report on this map."""
    site = site_of(grid, plan)
    step = math.ceil(max(site.free.shape) / _MOST_PIXELS)
    shades, outline = reduced(classify_cells(site, plan), step), known_outline(site)
    is_floor = (shades > colours.FREE) & (shades < colours.WALL)
    nodes = _nodes(site, plan, report)
    index = {node["id"]: number for number, node in enumerate(nodes)}
    backbone, measured = set(backbone_of(report.links)), set(report.measured_links)
    states = {node.state for node in plan.nodes}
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
            "coverage": _png(shades),
            "walls": _png(np.where(is_floor, colours.FREE, shades)),
        },
        "background": colours.SHADES[colours.UNKNOWN][0],
        "colours": colours.STATES | {"": "#16202c"},
        "legend": [
            *((colour, state) for state, colour in colours.STATES.items() if state in states),
            *[(colours.MEASURED, "measured link")] * bool(measured),
            *[(colours.MISSING, "measured as no link")] * bool(report.missing_links),
            *colours.keys_for(shades, plan.spec.k),
        ],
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
    # With no "<" in it, no text of the plan can end the element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return Template(page).substitute(plan=text, script=script)


def _nodes(site: Site, plan: Plan, report: Report) -> list[dict[str, Any]]:
    layout, critical = site.layout_of(plan.live), set(report.critical_nodes)
    views = {
        node.id: site.view(x, y, kind, yaw).ravel().tolist()
        for node, (x, y), kind, yaw in zip(plan.live, layout.xy, layout.type_index, layout.yaw)
        if node.role == "sensor"
    }
    nodes = [
        {name: getattr(node, name) for name in ("id", "role", "state", "type", "x", "y")}
        | {
            "heading": f"{math.degrees(node.yaw):.0f}°"
            if node.id in views and type_value(plan.spec, node.type, "fov") < 360
            else None,
            "hops": report.hops.get(node.id),
            "critical": node.id in critical,
            "view": views.get(node.id),
        }
        for node in plan.nodes
    ]
    base = {"id": BASE_ID, "role": "base", "state": "", "type": ""}
    return nodes + ([base | dict(zip("xy", plan.spec.base))] if plan.spec.base else [])


def _png(shades: Array) -> str:
    image, data = Image.fromarray(shades.astype(np.uint8)), io.BytesIO()
    palette = (ImageColor.getrgb(colours.SHADES[shade][0]) for shade in sorted(colours.SHADES))
    image.putpalette([value for colour in palette for value in colour])
    image.save(data, "png")
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
