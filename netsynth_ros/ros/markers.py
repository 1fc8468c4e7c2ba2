"""The RViz picture of a plan: a fixed set of list markers, however many nodes there are."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from netsynth_ros.model.grid import Array, Raster
from netsynth_ros.model.plan import ROLES, STATES, Node, Plan
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.model.spec import Spec, type_value
from netsynth_ros.views import colours
from netsynth_ros.views.picture_network import backbone_of

Colour = tuple[float, float, float, float]

_LEAST_SPOT = 0.005  # share of a sensor's disc; smaller blind spots get no ring
_SPACE_WIDTH = 0.3  # share of a text's height. rviz2 leaves wide gaps unless it is told.
_ROLE_SHAPES = {"sensor": Marker.SPHERE_LIST, "relay": Marker.CUBE_LIST}


def plan_markers(header: Header, plan: Plan, report: Report) -> MarkerArray:
    """Draw the nodes, links and findings. An empty namespace is sent as a DELETE, to clear it."""
    size = marker_size(plan)
    places = {node.id: (node.x, node.y) for node in plan.live}
    bases = [] if plan.spec.base is None else [plan.spec.base]
    places.update((BASE_ID, xy) for xy in bases)
    ends = {name: point(x, y, size / 8) for name, (x, y) in places.items()}
    deployed = {BASE_ID} | {node.id for node in plan.live if node.state == "deployed"}
    links: dict[bool, list[Point]] = {True: [], False: []}
    for a, b, *_ in report.links:
        if a in ends and b in ends:
            links[a in deployed and b in deployed] += ends[a], ends[b]

    drawn = [link for link in report.links if link.a in ends and link.b in ends]
    backbone = [ends[name] for link in backbone_of(drawn) for name in link[:2]]

    measured, missing = (
        [ends[name] for pair in pairs if pair[0] in ends and pair[1] in ends for name in pair]
        for pairs in (report.measured_links, report.missing_links)
    )

    def marker(name: str, shape: int, width: float, colour: Colour, points: list[Point]) -> Marker:
        depth = 0.0 if shape == Marker.LINE_LIST else width
        return Marker(
            header=header,
            ns=name,
            type=shape,
            action=Marker.ADD if points else Marker.DELETE,
            scale=Vector3(x=width, y=depth, z=depth),
            color=_colour(colour),
            points=points,
        )

    def lines(name: str, width: float, colour: Colour, points: list[Point]) -> Marker:
        return marker(name, Marker.LINE_LIST, size * width, colour, points)

    def rings(discs: Iterable[tuple[float, float, float]]) -> list[Point]:
        return [end for disc in discs for end in _arc(*disc, 0.0, math.tau, size / 4)]

    def group(role: str, state: str) -> Marker:
        name, colour = f"{role}s/{state}", _rgba(colours.STATE_COLOURS[state])
        members = [node for node in plan.nodes if (node.role, node.state) == (role, state)]
        if state == "lost":  # a cross, which shows from under the node that replaces it
            return lines(name, 0.3, colour, crosses([(n.x, n.y) for n in members], size, size / 4))
        points = [point(node.x, node.y, size / 2) for node in members]
        return marker(name, _ROLE_SHAPES[role], size, colour, points)

    sectors = [end for node in plan.live for end in _sector(node, plan.spec, size / 4)]
    critical = [(*places[name], size) for name in report.critical_nodes if name in places]
    least = _LEAST_SPOT * math.pi * plan.spec.sensing_radius**2
    blind = [(s.x, s.y, math.sqrt(s.area / math.pi)) for s in report.blind_spots if s.area >= least]
    base = [point(x, y, size) for x, y in bases]
    return MarkerArray(
        markers=[
            *(group(role, state) for role in ROLES for state in STATES),
            marker("base", Marker.CUBE_LIST, size * 1.6, (0.1, 0.1, 0.1, 1.0), base),
            lines("backbone", 0.15, (0.25, 0.44, 0.69, 1.0), backbone),
            lines("links/deployed", 0.08, (0.0, 0.45, 0.2, 0.6), links[True]),
            lines("links/planned", 0.06, (0.2, 0.3, 0.55, 0.45), links[False]),
            lines("links/measured", 0.08, _rgba(colours.MEASURED_LINK_COLOUR), measured),
            lines("links/missing", 0.08, _rgba(colours.MISSING_LINK_COLOUR), missing),
            lines("fields_of_view", 0.07, (0.45, 0.2, 0.7, 0.7), sectors),
            lines("critical_nodes", 0.2, (0.85, 0.0, 0.65, 1.0), rings(critical)),
            lines("blind_spots", 0.15, (0.9, 0.1, 0.1, 1.0), rings(blind)),
            lines(
                "unreachable", 0.15, (0.45, 0.3, 0.1, 1.0), rings(s[:3] for s in plan.unreachable)
            ),
        ]
    )


def floor_markers(header: Header, classes: Raster, with_walls: bool = False) -> MarkerArray:
    """Draw the floor in the colours of the picture, as few rectangles."""
    markers, names = [], {colours.LEFT_OUT: "left_out", colours.WALL: "walls"}
    for cell_class in range(colours.LEFT_OUT, colours.WALL + with_walls):
        left, bottom, right, top = rectangles(classes.cells == cell_class).T
        corners = [left, bottom, right, bottom, right, top, left, bottom, right, top, left, top]
        places = classes.to_world(np.column_stack(corners)).tolist()
        marker = Marker(
            header=header,
            ns=names.get(cell_class, "coverage"),
            id=cell_class,
            type=Marker.TRIANGLE_LIST,
            action=Marker.ADD if places else Marker.DELETE,
            scale=Vector3(x=1.0, y=1.0, z=1.0),
            color=colour_of(colours.CELL_STYLES[cell_class][0]),
            points=[Point(x=x, y=y, z=0.01) for x, y in places],
        )
        markers.append(marker)
    return MarkerArray(markers=markers)


def rectangles(marked: Array) -> Array:
    """Cover the marked cells with rectangles: each row's runs, merged with equal ones above.

    Returns:
        The left, bottom, right and top of each rectangle, in cells.
    """
    rows, edges = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    runs = np.column_stack([edges[::2], edges[1::2], rows[::2]])
    runs = runs[np.lexsort(runs.T[::-1])]
    first = np.flatnonzero((np.diff(runs, axis=0, prepend=-1) != (0, 0, 1)).any(axis=1))
    last = np.append(first, len(runs))[1:] - 1
    return np.column_stack([runs[first, 0], runs[first, 2], runs[first, 1], runs[last, 2] + 1])


def id_markers(header: Header, plan: Plan) -> list[Marker]:
    """Draw each node's id. Texts cannot be one list, so they have a topic of their own."""
    size = marker_size(plan)
    return [
        text_marker(header, "ids", node.id, node.x, node.y - size, size, number)
        for number, node in enumerate(plan.nodes)
    ]


def status_marker(header: Header, words: str, classes: Raster) -> Marker:
    """Write text above the known part of the map."""
    known = np.argwhere(classes.cells > colours.FREE)[:, ::-1]
    places = classes.to_world(known) if len(known) else classes.corners
    (left, _), (right, top) = places.min(axis=0), places.max(axis=0)
    height = max(np.ptp(places, axis=0).max() / 40, 0.1)
    text = textwrap.fill(words, 60, max_lines=8)
    above = top + (text.count("\n") / 2 + 1.5) * height  # a text is centred on its point
    return text_marker(header, "status", text, (left + right) / 2, above, height)


def text_marker(
    header: Header,
    name: str,
    text: str,
    x: float,
    y: float,
    height: float,
    number: int = 0,
    colour: str = "#16202c",
) -> Marker:
    """Write a text at a point."""
    return Marker(
        header=header,
        ns=name,
        id=number,
        type=Marker.TEXT_VIEW_FACING,
        pose=Pose(position=point(x, y, 1.0)),
        scale=Vector3(x=_SPACE_WIDTH * float(height), z=float(height)),
        color=colour_of(colour),
        # RViz's font has nothing but ASCII.
        text=text.replace("²", "2").encode("ascii", "replace").decode(),
    )


def marker_size(plan: Plan) -> float:
    """Return the metres across a node's marker, which scale with the plan."""
    return max(plan.spec.sensing_radius, 1.0) / 14


def colour_of(code: str) -> ColorRGBA:
    """Convert a colour from the form #rrggbb."""
    return _colour(_rgba(code))


def crosses(places: Iterable[tuple[float, float]], size: float, z: float) -> list[Point]:
    """Draw a cross at each place, as pairs of points."""
    arms = ((-size, -size), (size, size), (-size, size), (size, -size))
    return [point(x + dx, y + dy, z) for x, y in places for dx, dy in arms]


def _rgba(code: str) -> Colour:
    red, green, blue = (value / 255 for value in bytes.fromhex(code[1:]))
    return red, green, blue, 1.0


def _colour(colour: Colour) -> ColorRGBA:
    return ColorRGBA(**dict(zip("rgba", colour)))


def _sector(node: Node, spec: Spec, z: float) -> list[Point]:
    """Outline a directional sensor's field of view, as pairs of points."""
    fov = type_value(spec, node.type, "fov")
    if node.role != "sensor" or fov >= 360:
        return []
    span, apex = math.radians(fov), point(node.x, node.y, z)
    arc = _arc(
        node.x, node.y, type_value(spec, node.type, "sensing_radius"), node.yaw - span / 2, span, z
    )
    return [apex, arc[0], *arc, arc[-1], apex]


def _arc(x: float, y: float, radius: float, start: float, span: float, z: float) -> list[Point]:
    angles = start + np.linspace(0, span, math.ceil(span / 0.3) + 1)
    points = [point(x + radius * math.cos(a), y + radius * math.sin(a), z) for a in angles]
    return [end for pair in itertools.pairwise(points) for end in pair]


def point(x: float, y: float, z: float) -> Point:
    """Build a point from any kind of number."""
    return Point(x=float(x), y=float(y), z=float(z))
