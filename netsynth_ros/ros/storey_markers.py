"""Draw a building in RViz: each storey at its height, in the building's frame."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from geometry_msgs.msg import Vector3
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from netsynth_ros.model.building import Building, Storey
from netsynth_ros.model.plan import Plan, base_place
from netsynth_ros.model.report import BASE_ID, Report
from netsynth_ros.ros.conversions import building_pose_message, yaw_of
from netsynth_ros.ros.markers import colour_of, marker_size, point
from netsynth_ros.views import colours


def on_storeys(building: Building, draw: Callable[[Storey], Iterable[Marker]]) -> list[Marker]:
    """Draw each storey in its own map frame, and move the markers to its place in the building.

    The storey's name is added to their namespaces, so that RViz can hide one storey.
    """
    markers = []
    for storey in building.storeys:
        for marker in draw(storey):
            if storey.name:
                at, yaw = marker.pose.position, yaw_of(marker.pose.orientation)
                marker.pose = building_pose_message(storey, at.x, at.y, yaw, at.z)
                marker.ns = f"{marker.ns} on {storey.name}"
            markers.append(marker)
    return markers


def uplink_markers(header: Header, building: Building, plan: Plan, report: Report) -> list[Marker]:
    """Draw the strongest links that carry each storey. A single map has none."""
    if building.is_single_map:
        return []
    places = {node.id: node.place for node in plan.live} | {BASE_ID: base_place(plan.spec)}
    links = [link for storey in report.storeys for link in storey.uplinks]
    ends = [
        places[name] for link in links if {link.a, link.b} <= places.keys() for name in link[:2]
    ]
    marker = Marker(
        header=header,
        ns="uplinks",
        type=Marker.LINE_LIST,
        action=Marker.ADD if ends else Marker.DELETE,
        scale=Vector3(x=0.3 * marker_size(plan)),
        color=colour_of(colours.UPLINK_COLOUR),
        points=[point(*building.position(place)) for place in ends if place],
    )
    return [marker]
