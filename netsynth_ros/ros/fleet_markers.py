"""The RViz picture of the fleet: each robot and its trip, the depot, and gaps in contact."""

from __future__ import annotations

import itertools

from geometry_msgs.msg import Vector3
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from netsynth_ros.deployment.dispatch.dispatcher import Dispatcher
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros.markers import colour_of, crosses, marker_size, point, text_marker
from netsynth_ros.views import colours


def fleet_markers(header: Header, dispatcher: Dispatcher, plan: Plan, storey: str) -> list[Marker]:
    """Draw the fleet on one storey. A trip is straight lines from the robot through its goals."""
    size, markers = marker_size(plan), []
    goals = {goal.id: goal for goal in plan.goals if goal.storey == storey}

    def lines(name: str, number: int, shape: int, colour: str, points: list[object]) -> Marker:
        return Marker(
            header=header,
            ns=name,
            id=number,
            type=shape,
            action=Marker.ADD if len(points) > 1 else Marker.DELETE,
            scale=Vector3(x=0.3 * size),
            color=colour_of(colour),
            points=points,
        )

    robots = zip(dispatcher.fleet, itertools.cycle(colours.ROBOT_COLOURS))
    for number, (robot, colour) in enumerate(robots):
        position = robot.position if robot.region.storey == storey else None
        stops = [(goals[name].x, goals[name].y) for name in robot.trip if name in goals]
        route = [point(x, y, size) for x, y in filter(None, [position, *stops])]
        markers.append(lines("trips", number, Marker.LINE_STRIP, colour, list(route)))
        name = f"{robot.name} (no contact)" if robot.is_silent else robot.name
        x, y = position or (0.0, 0.0)
        label = text_marker(header, "robots", name, x, y, 2 * size, number, colour)
        label.action = Marker.ADD if position else Marker.DELETE
        markers.append(label)
    depot = dispatcher.trips.depot if storey == (plan.spec.base_storey or "") else None
    if depot and any(robot.magazine for robot in dispatcher.fleet):
        markers.append(text_marker(header, "depot", "depot", depot[0], depot[1] - 2 * size, size))
    gaps = crosses((gap.xy for gap in dispatcher.gaps.places if gap.storey == storey), size, size)
    markers.append(lines("contact_gaps", 0, Marker.LINE_LIST, colours.GAP_COLOUR, list(gaps)))
    return markers
