"""The network in a picture: nodes, headings and links. Drawing returns legend keys.

`spacing` is the usual distance between nodes on the page, in inches; marks shrink with it.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import STATES, Node, Plan
from netsynth_ros.model.report import BASE_ID, Link
from netsynth_ros.model.spec import inflation_radius_of, type_value
from netsynth_ros.views import colours
from netsynth_ros.views.figures import literal

ALARM = "#d6281e"
WEAK_DB = 1.0

_INK, _LINK, _WEAK = "#14407a", "#3f6fb0", "#e8710a"
_SHAPES = {"sensor": "o^sphv", "relay": "DPd<>"}  # the next one for each further type
_MOST_LABELS = 40


def draw_nodes(axes: Any, plan: Plan, spacing: float, metres_per_inch: float) -> list[Any]:
    """Shape tells role and type, colour tells state, and a red ring a single point of failure."""
    assert plan.report is not None
    size = float(np.clip(spacing * 18, 2.2, 7.5))
    groups = defaultdict(list)
    for node in plan.nodes:
        if node.state == "lost":
            groups["", "", "lost"].append(node)
        else:
            groups[node.role, node.type, node.state].append(node)
    keys = []
    for role, kind, state in sorted(groups, key=lambda g: (g[0] != "sensor", STATES.index(g[2]))):
        nodes = groups[role, kind, state]
        name = f"{literal(kind[:16])} {role}, {state}".lstrip(" ,")
        shape = "X"
        if role:
            kinds = sorted({group[1] for group in groups if group[0] == role})
            shape = _SHAPES[role][kinds.index(kind) % len(_SHAPES[role])]
        fill = colours.STATES[state]
        face, edge = (fill, "white") if role != "relay" else ("white", fill)
        keys.append(_marks(axes, nodes, name, size, marker=shape, mfc=face, mec=edge))

    for ids, name, colour in (
        (set(plan.report.critical_nodes), "single point of failure", ALARM),
        (_misplaced(plan), "misplaced", "#b5179e"),
    ):
        if nodes := [node for node in plan.nodes if node.id in ids]:
            keys.append(_marks(axes, nodes, name, size, 1.9, marker="o", mfc="none", mec=colour))
    if plan.spec.base is not None:
        star = {"marker": "*", "markersize": 15, "mfc": "#ffd21f", "mec": "#16202c", "mew": 0.8}
        keys += axes.plot(*plan.spec.base, linestyle="", label="base", zorder=8, **star)
    if len(plan.nodes) <= _MOST_LABELS:
        _draw_ids(axes, plan, metres_per_inch)
    keys += _draw_discs(axes, plan)
    return keys + _draw_headings(axes, plan, min(spacing * 1.1, 0.6) * metres_per_inch)


def _draw_discs(axes: Any, plan: Plan) -> list[Any]:
    """To scale: the room that each node takes from robots, and where each goal may land."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle, Patch

    spec, keys = plan.spec, []
    inflation_radius = inflation_radius_of(spec)
    for radius, nodes, label, face, edge in (
        (
            inflation_radius,
            plan.nodes,
            f"robots keep {inflation_radius:g} m away",
            "#16202c38",
            "none",
        ),
        (spec.tolerance, plan.goals, f"lands within {spec.tolerance:g} m", "none", _INK),
    ):
        if radius and nodes:
            style: dict[str, Any] = {"facecolor": face, "edgecolor": edge, "linewidth": 0.3}
            discs = [Circle((node.x, node.y), radius) for node in nodes]
            axes.add_collection(PatchCollection(discs, zorder=4, **style))
            keys.append(Patch(label=label, **style))
    return keys


def _misplaced(plan: Plan) -> set[str]:
    faults = plan.report.faults if plan.report else ()
    return {n for f in faults if f.code in ("placement", "separation", "passage") for n in f.nodes}


def _marks(
    axes: Any, nodes: list[Node], name: str, size: float, scale: float = 1.0, **style: Any
) -> Any:
    from matplotlib.lines import Line2D

    xs, ys = [node.x for node in nodes], [node.y for node in nodes]
    edge = size / (12 if style["mec"] == "white" else 6)
    axes.plot(xs, ys, linestyle="", markersize=size * scale, mew=edge, zorder=6, **style)
    label = f"{name} ({len(nodes):,})"
    return Line2D([], [], linestyle="", markersize=7 * scale**0.5, mew=1.1, label=label, **style)


def _draw_ids(axes: Any, plan: Plan, metres_per_inch: float) -> None:
    """Nodes that bunch together share one label."""
    reach = 0.25 * metres_per_inch
    bunches: list[list[Node]] = []
    for node in plan.nodes:
        near = (b for b in bunches if math.dist((b[0].x, b[0].y), (node.x, node.y)) < reach)
        bunch = next(near, None)
        if bunch is None:
            bunches.append([node])
        else:
            bunch.append(node)
    for bunch in bunches:
        axes.annotate(
            " ".join(literal(node.id[:12]) for node in bunch),
            (sum(node.x for node in bunch) / len(bunch), min(node.y for node in bunch)),
            xytext=(0, -14),
            textcoords="offset points",
            ha="center",
            color=_INK,
            fontsize=6.5,
            zorder=7,
        )


def _draw_headings(axes: Any, plan: Plan, longest: float) -> list[Any]:
    """A short wedge for each directional sensor: the shading already shows how far it sees."""
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, Wedge

    wedges = []
    for node in plan.live:
        fov, heading = type_value(plan.spec, node.type, "fov"), math.degrees(node.yaw)
        if node.role == "sensor" and fov < 360:
            radius, half = min(type_value(plan.spec, node.type, "sensing_radius"), longest), fov / 2
            wedges.append(Wedge((node.x, node.y), radius, heading - half, heading + half))
    if not wedges:
        return []
    style: dict[str, Any] = {"facecolor": _INK + "30", "edgecolor": _INK + "90", "linewidth": 0.4}
    axes.add_collection(PatchCollection(wedges, zorder=4, **style))
    return [Patch(label="field of view", **style)]


def draw_links(axes: Any, plan: Plan, spacing: float) -> list[Any]:
    """The strongest links that hold the network together stand out; the others recede."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    assert plan.report is not None
    links = plan.report.links
    places = {node.id: (node.x, node.y) for node in plan.live}
    places[BASE_ID] = plan.spec.base or (0.0, 0.0)
    index = {name: number for number, name in enumerate(places)}
    ends = [*(link[:2] for link in links), *plan.report.missing_links]
    pairs: Any = np.array([(index[a], index[b]) for a, b in ends], int).reshape(-1, 2)
    margins = np.array([link.margin for link in links])
    segments: Any = np.array(list(places.values()))[pairs]
    backbone, weak = strongest_tree(pairs[: len(links)], margins), margins < WEAK_DB
    known = set(plan.report.measured_links)
    measured = np.array([link[:2] in known for link in links], bool)

    width = float(np.clip(spacing * 3.5, 0.5, 1.4))
    spare = np.flatnonzero(~backbone)
    strongest = spare[np.argsort(-margins[spare])[: max(3 * len(places), 300)]]
    shown = f"{len(strongest):,} of " if len(strongest) < len(spare) else ""
    guessed, missing = backbone & ~measured, np.arange(len(links), len(pairs))
    keys = []
    for rows, label, colour, thickness, dashes in (
        (
            np.flatnonzero(backbone & measured),
            "backbone link, measured",
            colours.MEASURED,
            width,
            "-",
        ),
        (np.flatnonzero(guessed & ~weak), "backbone link", _LINK, width, "-"),
        (np.flatnonzero(guessed & weak), f"backbone link under {WEAK_DB:g} dB", _WEAK, width, "-"),
        (strongest, f"other link ({shown}{len(spare):,})", _LINK + "48", width / 2.2, "-"),
        (missing, f"measured as no link ({len(missing):,})", colours.MISSING, width / 2, ":"),
    ):
        if len(rows):
            style: dict[str, Any] = {"color": colour, "linestyle": dashes}
            axes.add_collection(LineCollection(segments[rows], lw=thickness, zorder=3, **style))
            keys.append(Line2D([], [], linewidth=max(thickness, 1), label=label, **style))
    return keys


def backbone_of(links: Sequence[Link]) -> list[Link]:
    """The links of the `strongest_tree`."""
    if not links:
        return []
    pairs = np.unique([link[:2] for link in links], return_inverse=True)[1].reshape(-1, 2)
    chosen = strongest_tree(pairs, np.array([link.margin for link in links]))
    return list(itertools.compress(links, chosen))


def strongest_tree(pairs: Array, margins: Array) -> Array:
    """Which links form the spanning forest whose weakest link is as strong as can be."""
    order = np.argsort(-margins, kind="stable")
    ranks = np.arange(1.0, len(order) + 1)
    graph = sparse.csr_matrix((ranks, tuple(pairs[order].T)), shape=(pairs.max(initial=0) + 1,) * 2)
    chosen = np.zeros(len(order), bool)
    chosen[order[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1]] = True
    return chosen
