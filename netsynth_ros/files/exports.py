"""Export a verified plan for other tools: its nodes as CSV, and its link graph as GraphML."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import BASE_ID

_NODE_FIELDS = ("id", "role", "state", "type", "x", "y", "yaw", "robot", "replaces")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def save_csv(plan: Plan, path: AnyPath) -> None:
    """Write a CSV file with one row for each node, including lost ones. The plan needs a report."""
    header = (*_NODE_FIELDS, "links", "hops", "critical", *storey_column(plan))
    save_table([header, *([row[key] for key in header] for row in node_rows(plan))], path)


def storey_column(plan: Plan) -> list[str]:
    """Return the name of the further column that a building's tables have, or else none."""
    return ["storey"] if plan.spec.base_storey else []


def save_table(rows: Iterable[Sequence[Any]], path: AnyPath) -> None:
    """Write rows as UTF-8 CSV, escaping any text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_escape_for_csv(value) for value in row] for row in rows)
    write_atomically({as_path(path): text.getvalue().encode(errors="backslashreplace")})


def save_graphml(plan: Plan, path: AnyPath) -> None:
    """Write the live nodes, the base and the links as GraphML. The plan needs a report.

    Each edge has its length in metres and its margin in dB. If any link has been measured to work,
    each edge also says whether it is such a link.
    """
    import networkx

    assert plan.report is not None
    graph = networkx.Graph(frame_id=escape_for_xml(plan.frame_id))
    for row in node_rows(plan):
        if row["state"] != "lost":
            values = {
                key: escape_for_xml(value) for key, value in row.items() if value not in ("", None)
            }
            graph.add_node(values.pop("id"), **values)
    if plan.spec.base is not None:
        graph.add_node(BASE_ID, role="base", x=plan.spec.base[0], y=plan.spec.base[1], hops=0)
        if plan.spec.base_storey:
            graph.nodes[BASE_ID]["storey"] = escape_for_xml(plan.spec.base_storey)
    measured = {*plan.report.measured_links}
    for link in plan.report.links:
        margin = {"margin": float(link.margin)} if math.isfinite(link.margin) else {}
        provenance = {"measured": link[:2] in measured} if measured else {}
        graph.add_edge(
            escape_for_xml(link.a),
            escape_for_xml(link.b),
            length=float(link.length),
            **margin,
            **provenance,
        )
    data = io.BytesIO()
    networkx.write_graphml_xml(graph, data, named_key_ids=True)
    write_atomically({as_path(path): data.getvalue()})


def node_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return each node's fields, with its number of links, its hops and whether it is critical."""
    assert plan.report is not None
    degrees = Counter(end for link in plan.report.links for end in link[:2])
    critical = set(plan.report.critical_nodes)
    return [
        {key: getattr(node, key) for key in (*_NODE_FIELDS, "storey")}
        | {
            "links": degrees[node.id],
            "hops": plan.report.hops.get(node.id),
            "critical": node.id in critical,
        }
        for node in plan.nodes
    ]


def _escape_for_csv(value: Any) -> Any:
    """Put an apostrophe before text that starts like a formula. Write booleans in lower case."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # Spreadsheets set to another separator start a new cell after a semicolon or a tab.
    return re.sub(r"(^|[;\t])(?=\s*[-=+@])", r"\1'", value.replace("\0", r"\x00"))


def escape_for_xml(value: Any) -> Any:
    """Replace the characters that XML cannot hold with backslash escapes."""
    if not isinstance(value, str):
        return value
    return _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], value)
