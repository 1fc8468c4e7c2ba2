"""Render a plan as a self-contained web page that can be panned and zoomed.

The script page.js draws the tables of `page_tables` in the template page.html. The offline page has
them embedded as JSON. The live page starts empty, and page.live.js fetches them.
"""

from __future__ import annotations

import json
from pathlib import Path
from string import Template

from netsynth_ros.model.building import Building
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.site.building_site import BuildingSite
from netsynth_ros.views.page_tables import Tables, offline_tables


def render_page(grid: Grid | Building, plan: Plan, report: Report) -> str:
    """Return the HTML for a plan, given its report on this map or building."""
    tables = offline_tables(BuildingSite(Building.of(grid), plan), report)
    return _fill(tables, _read(".js"), connect="'none'")


def render_live_page() -> str:
    """Return the HTML of the page that follows a mission."""
    return _fill({}, _read(".js") + _read(".live.js"), connect="'self'")


def _fill(tables: Tables, script: str, connect: str) -> str:
    rows = {name: list(table.items()) for name, table in tables.items()}
    # Escaping "<" keeps a user's text, such as an id, from closing the script element.
    text = json.dumps(rows, separators=(",", ":")).replace("<", "\\u003c")
    return Template(_read(".html")).substitute(tables=text, script=script, connect=connect)


def _read(suffix: str) -> str:
    return Path(__file__).with_suffix(suffix).read_text(encoding="utf-8")
