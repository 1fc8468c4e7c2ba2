"""The RViz picture of a plan: a fixed set of list markers, however many nodes there are."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from netsynth_ros.model.plan import ROLES, STATES, Node, Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import Hardware, hardware

Colour = tuple[float, float, float, float]

_STATE_COLOURS: dict[str, Colour] = {
    "planned": (0.15, 0.45, 0.95, 1.0),
    "claimed": (1.0, 0.65, 0.0, 1.0),
    "deployed": (0.0, 0.6, 0.25, 1.0),
    "lost": (0.85, 0.1, 0.1, 1.0),
}
_ROLE_SHAPES = {"sensor": Marker.SPHERE_LIST, "relay": Marker.CUBE_LIST}


def plan_markers(header: Header, plan: Plan, report: Report) -> MarkerArray:
    """Each namespace is always there, as a DELETE when empty, so that nothing stale stays up."""
    size = max(plan.spec.sensing_radius, 1.0) / 14
    places = {node.id: (node.x, node.y) for node in plan.live}
    bases = [] if plan.spec.base is None else [plan.spec.base]
    places.update((BASE_ID, xy) for xy in bases)
    ends = {name: _point(x, y, size / 8) for name, (x, y) in places.items()}
    standing = {BASE_ID} | {node.id for node in plan.live if node.state == "deployed"}
    links: dict[bool, list[Point]] = {True: [], False: []}
    for a, b, *_ in report.links:
        if a in ends and b in ends:
            links[a in standing and b in standing] += ends[a], ends[b]

    def marker(name: str, shape: int, width: float, colour: Colour, points: list[Point]) -> Marker:
        depth = 0.0 if shape == Marker.LINE_LIST else width
        return Marker(
            header=header,
            ns=name,
            type=shape,
            action=Marker.ADD if points else Marker.DELETE,
            scale=Vector3(x=width, y=depth, z=depth),
            color=ColorRGBA(**dict(zip("rgba", colour))),
            points=points,
        )

    def lines(name: str, width: float, colour: Colour, points: list[Point]) -> Marker:
        return marker(name, Marker.LINE_LIST, size * width, colour, points)

    def rings(discs: Iterable[tuple[float, float, float]]) -> list[Point]:
        return [point for disc in discs for point in _arc(*disc, 0.0, math.tau, size / 4)]

    def group(role: str, state: str) -> Marker:
        name, colour = f"{role}s/{state}", _STATE_COLOURS[state]
        members = [node for node in plan.nodes if (node.role, node.state) == (role, state)]
        if state == "lost":  # a cross, which shows from under the node that replaces it
            arms = ((-size, -size), (size, size), (-size, size), (size, -size))
            points = [_point(n.x + dx, n.y + dy, size / 4) for n in members for dx, dy in arms]
            return lines(name, 0.3, colour, points)
        points = [_point(node.x, node.y, size / 2) for node in members]
        return marker(name, _ROLE_SHAPES[role], size, colour, points)

    kinds = hardware(plan.spec)
    sectors = [point for node in plan.live for point in _sector(node, kinds[node.type], size / 4)]
    critical = [(*places[name], size) for name in report.critical_nodes if name in places]
    blind = [(s.x, s.y, max(math.sqrt(s.area / math.pi), size / 3)) for s in report.blind_spots]
    base = [_point(x, y, size) for x, y in bases]
    return MarkerArray(
        markers=[
            *(group(role, state) for role in ROLES for state in STATES),
            marker("base", Marker.CUBE_LIST, size * 1.6, (0.1, 0.1, 0.1, 1.0), base),
            lines("links/deployed", 0.08, (0.0, 0.45, 0.2, 0.6), links[True]),
            lines("links/planned", 0.06, (0.2, 0.3, 0.55, 0.45), links[False]),
            lines("fields_of_view", 0.07, (0.45, 0.2, 0.7, 0.7), sectors),
            lines("critical_nodes", 0.2, (0.85, 0.0, 0.65, 1.0), rings(critical)),
            lines("blind_spots", 0.15, (0.9, 0.1, 0.1, 1.0), rings(blind)),
            lines("unreachable", 0.15, (0.45, 0.3, 0.1, 1.0), rings(plan.unreachable)),
        ]
    )


def _sector(node: Node, kind: Hardware, z: float) -> list[Point]:
    """The outline of a directional sensor's field of view, as pairs of points."""
    if node.role != "sensor" or kind.fov >= 360:
        return []
    span, apex = math.radians(kind.fov), _point(node.x, node.y, z)
    arc = _arc(node.x, node.y, kind.sensing_radius, node.yaw - span / 2, span, z)
    return [apex, arc[0], *arc, arc[-1], apex]


def _arc(x: float, y: float, radius: float, start: float, span: float, z: float) -> list[Point]:
    angles = start + np.linspace(0, span, math.ceil(span / 0.3) + 1)
    points = [_point(x + radius * math.cos(a), y + radius * math.sin(a), z) for a in angles]
    return [point for pair in itertools.pairwise(points) for point in pair]


def _point(x: float, y: float, z: float) -> Point:
    return Point(x=float(x), y=float(y), z=z)
