"""Draw the network in a picture: nodes, headings and links.

Each drawing function returns the legend handles for what it drew. `spacing` is the typical distance
between nodes on the page in inches, and markers and lines shrink with it. The backbone is the
maximum spanning forest by link margin: the best links that keep the network connected.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import STATES, Node, Plan
from netsynth_ros.model.report import BASE_ID, Link
from netsynth_ros.model.spec import inflation_radius_of, type_value
from netsynth_ros.views import colours
from netsynth_ros.views.figures import escape_text

ALARM_COLOUR = "#d6281e"
_MISPLACED_COLOUR = "#b5179e"
_INK = "#14407a"
_LINK_COLOUR = "#3f6fb0"
_WEAK_LINK_COLOUR = "#e8710a"
_MARKERS = {"sensor": "o^sphv", "relay": "DPd<>"}  # Matplotlib markers, one for each node type


@dataclass(frozen=True)
class NetworkDrawingParameters:
    """How much detail of the network is drawn."""

    weak_margin: float = 1.0  # dB; a backbone link with less is highlighted
    max_labelled_nodes: int = 40  # a larger plan is drawn without ids
    label_merge_distance: float = 0.25  # inches within which nodes share one label
    # Of the links outside the backbone only the strongest are drawn: this many for each node...
    other_links_per_node: int = 3
    min_other_links: int = 300  # ...or this many in all, whichever is more.


_DRAWING = NetworkDrawingParameters()


def draw_nodes(axes: Any, plan: Plan, spacing: float, metres_per_inch: float) -> list[Any]:
    """Draw the nodes and the base of a plan that has a report.

    A marker's shape shows the role and the type, and its colour shows the state. A ring marks a
    single point of failure or a misplaced node.
    """
    assert plan.report is not None
    size = float(np.clip(spacing * 18, 2.2, 7.5))
    groups = defaultdict(list)
    for node in plan.nodes:
        if node.state == "lost":
            groups["", "", "lost"].append(node)
        else:
            groups[node.role, node.type, node.state].append(node)
    handles = []
    legend_order = sorted(groups, key=lambda group: (group[0] != "sensor", STATES.index(group[2])))
    for role, node_type, state in legend_order:
        nodes = groups[role, node_type, state]
        name = f"{escape_text(node_type[:16])} {role}, {state}".lstrip(" ,")
        shape = "X"
        if role:
            node_types = sorted({group[1] for group in groups if group[0] == role})
            shape = _MARKERS[role][node_types.index(node_type) % len(_MARKERS[role])]
        fill = colours.STATE_COLOURS[state]
        face, edge = (fill, "white") if role != "relay" else ("white", fill)
        handles.append(_draw_markers(axes, nodes, name, size, marker=shape, mfc=face, mec=edge))

    for ids, name, colour in (
        (set(plan.report.critical_nodes), "single point of failure", ALARM_COLOUR),
        (_misplaced_ids(plan), "misplaced", _MISPLACED_COLOUR),
    ):
        if nodes := [node for node in plan.nodes if node.id in ids]:
            handles.append(
                _draw_markers(axes, nodes, name, size, 1.9, marker="o", mfc="none", mec=colour)
            )
    if plan.spec.base is not None:
        star = {"marker": "*", "markersize": 15, "mfc": "#ffd21f", "mec": "#16202c", "mew": 0.8}
        handles += axes.plot(*plan.spec.base, linestyle="", label="base", zorder=8, **star)
    if len(plan.nodes) <= _DRAWING.max_labelled_nodes:
        _draw_ids(axes, plan, metres_per_inch)
    handles += _draw_discs(axes, plan)
    return handles + _draw_headings(axes, plan, min(spacing * 1.1, 0.6) * metres_per_inch)


def _draw_discs(axes: Any, plan: Plan) -> list[Any]:
    """Draw each node's inflation radius and each goal's placement tolerance, to scale."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Patch

    spec = plan.spec
    handles = []
    inflation_radius = inflation_radius_of(spec)
    inflation_label = f"robots keep {inflation_radius:g} m away"
    for radius, nodes, label, face, edge in (
        (inflation_radius, plan.nodes, inflation_label, "#16202c38", "none"),
        (spec.tolerance, plan.goals, f"lands within {spec.tolerance:g} m", "none", _INK),
    ):
        if radius and nodes:
            style: dict[str, Any] = {"facecolor": face, "edgecolor": edge, "linewidth": 0.3}
            discs = [Circle((node.x, node.y), radius) for node in nodes]
            axes.add_collection(PatchCollection(discs, zorder=4, **style))
            handles.append(Patch(label=label, **style))
    return handles


def _misplaced_ids(plan: Plan) -> set[str]:
    faults = plan.report.faults if plan.report else ()
    codes = ("placement", "separation", "passage")
    return {node_id for fault in faults if fault.code in codes for node_id in fault.nodes}


def _draw_markers(
    axes: Any, nodes: list[Node], name: str, size: float, scale: float = 1.0, **style: Any
) -> Any:
    """Draw one style of marker at these nodes, and return one legend handle with their count."""
    from matplotlib.lines import Line2D

    xs, ys = [node.x for node in nodes], [node.y for node in nodes]
    edge = size / (12 if style["mec"] == "white" else 6)
    axes.plot(xs, ys, linestyle="", markersize=size * scale, mew=edge, zorder=6, **style)
    label = f"{name} ({len(nodes):,})"
    return Line2D([], [], linestyle="", markersize=7 * scale**0.5, mew=1.1, label=label, **style)


def _draw_ids(axes: Any, plan: Plan, metres_per_inch: float) -> None:
    """Label the nodes with their ids. Nodes that are close together share one label."""
    max_distance = _DRAWING.label_merge_distance * metres_per_inch
    clusters: list[list[Node]] = []
    for node in plan.nodes:
        xy = (node.x, node.y)
        near = (c for c in clusters if math.dist((c[0].x, c[0].y), xy) < max_distance)
        cluster = next(near, None)
        if cluster is None:
            clusters.append([node])
        else:
            cluster.append(node)
    for cluster in clusters:
        axes.annotate(
            " ".join(escape_text(node.id[:12]) for node in cluster),
            (sum(node.x for node in cluster) / len(cluster), min(node.y for node in cluster)),
            xytext=(0, -14),
            textcoords="offset points",
            ha="center",
            color=_INK,
            fontsize=6.5,
            zorder=7,
        )


def label_point(axes: Any, text: str, xy: tuple[float, float], colour: str) -> None:
    """Write a user's text beside a point."""
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
    style = {"color": colour, "fontsize": 7, "bbox": box, "zorder": 9}
    axes.annotate(escape_text(text[:24]), xy, (8, 5), textcoords="offset points", **style)


def _draw_headings(axes: Any, plan: Plan, max_radius: float) -> list[Any]:
    """Draw a wedge of at most `max_radius` metres for each directional sensor.

    The wedges can be short, because the colours of the cells already show how far sensors see.
    """
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, Wedge

    wedges = []
    for node in plan.live:
        fov = type_value(plan.spec, node.type, "fov")
        if node.role == "sensor" and fov < 360:
            radius = min(type_value(plan.spec, node.type, "sensing_radius"), max_radius)
            heading = math.degrees(node.yaw)
            wedges.append(Wedge((node.x, node.y), radius, heading - fov / 2, heading + fov / 2))
    if not wedges:
        return []
    style: dict[str, Any] = {"facecolor": _INK + "30", "edgecolor": _INK + "90", "linewidth": 0.4}
    axes.add_collection(PatchCollection(wedges, zorder=4, **style))
    return [Patch(label="field of view", **style)]


def draw_links(axes: Any, plan: Plan, spacing: float) -> list[Any]:
    """Draw the backbone boldly, and the other links faintly. The plan needs a report."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    assert plan.report is not None
    links = plan.report.links
    positions = {node.id: (node.x, node.y) for node in plan.live}
    positions[BASE_ID] = plan.spec.base or (0.0, 0.0)
    index = {name: number for number, name in enumerate(positions)}
    ends = [*(link[:2] for link in links), *plan.report.missing_links]
    pairs: Any = np.array([(index[a], index[b]) for a, b in ends], int).reshape(-1, 2)
    margins = np.array([link.margin for link in links])
    segments: Any = np.array(list(positions.values()))[pairs]
    backbone = strongest_tree(pairs[: len(links)], margins)
    weak = margins < _DRAWING.weak_margin
    known = set(plan.report.measured_links)
    measured = np.array([link[:2] in known for link in links], bool)

    width = float(np.clip(spacing * 3.5, 0.5, 1.4))
    other_links = np.flatnonzero(~backbone)
    limit = max(_DRAWING.other_links_per_node * len(positions), _DRAWING.min_other_links)
    strongest = other_links[np.argsort(-margins[other_links])[:limit]]
    shown = f"{len(strongest):,} of " if len(strongest) < len(other_links) else ""
    other_label = f"other link ({shown}{len(other_links):,})"
    weak_label = f"backbone link under {_DRAWING.weak_margin:g} dB"
    measured_backbone = np.flatnonzero(backbone & measured)
    unmeasured = backbone & ~measured
    missing = np.arange(len(links), len(pairs))
    handles = []
    for rows, label, colour, thickness, dashes in (
        (measured_backbone, "backbone link, measured", colours.MEASURED_LINK_COLOUR, width, "-"),
        (np.flatnonzero(unmeasured & ~weak), "backbone link", _LINK_COLOUR, width, "-"),
        (np.flatnonzero(unmeasured & weak), weak_label, _WEAK_LINK_COLOUR, width, "-"),
        (strongest, other_label, _LINK_COLOUR + "48", width / 2.2, "-"),
        (
            missing,
            f"measured as no link ({len(missing):,})",
            colours.MISSING_LINK_COLOUR,
            width / 2,
            ":",
        ),
    ):
        if len(rows):
            style: dict[str, Any] = {"color": colour, "linestyle": dashes}
            axes.add_collection(LineCollection(segments[rows], lw=thickness, zorder=3, **style))
            handles.append(Line2D([], [], linewidth=max(thickness, 1), label=label, **style))
    return handles


def backbone_of(links: Sequence[Link]) -> list[Link]:
    """Return the links that form the maximum spanning forest by margin."""
    if not links:
        return []
    pairs = np.unique([link[:2] for link in links], return_inverse=True)[1].reshape(-1, 2)
    chosen = strongest_tree(pairs, np.array([link.margin for link in links]))
    return list(itertools.compress(links, chosen))


def strongest_tree(pairs: Array, margins: Array) -> Array:
    """Find the maximum spanning forest, whose weakest link is as strong as possible.

    Args:
        pairs: The (n, 2) vertex indices of the links.
        margins: The (n,) weights to maximise.

    Returns:
        An (n,) mask of the links in the forest.
    """
    # SciPy finds minimum trees, and takes a weight of 0 for no edge. Ranks from 1 solve both
    # problems, and also identify the links in its result.
    order = np.argsort(-margins, kind="stable")
    ranks = np.arange(1.0, len(order) + 1)
    graph = sparse.csr_matrix((ranks, tuple(pairs[order].T)), shape=(pairs.max(initial=0) + 1,) * 2)
    chosen = np.zeros(len(order), bool)
    chosen[order[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1]] = True
    return chosen
