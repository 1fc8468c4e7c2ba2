"""Builds the message on the robots and their trips."""

from __future__ import annotations

from diagnostic_msgs.msg import KeyValue
from geometry_msgs.msg import Point

from netsynth_ros import msg
from netsynth_ros.deployment.dispatch.dispatcher import Dispatcher
from netsynth_ros.deployment.dispatch.fleet import RobotState
from netsynth_ros.model.magazine import describe
from netsynth_ros.model.plan import Plan
from netsynth_ros.ros.conversions import key_values, storey_extra


def trips_message(dispatcher: Dispatcher, plan: Plan, mission_id: str) -> msg.Trips:
    """Build the message, without its header and without the robots' `seconds_since_heard`."""
    depot, seconds = dispatcher.trips.depot, dispatcher.trips.seconds_left
    claimed = {(goal.robot, goal.id) for goal in plan.goals if goal.state == "claimed"}
    extra: dict[str, object] = {}
    if any(storeys := [gap.storey for gap in dispatcher.gaps.places]):
        extra["gap_storeys"] = storeys
    if unscheduled := dispatcher.trips.schedule.unscheduled:
        extra["unscheduled"] = len(unscheduled)
    return msg.Trips(
        mission=mission_id,
        seconds_left=-1.0 if seconds is None else float(round(seconds)),
        has_depot=depot is not None,
        depot=Point(x=depot[0], y=depot[1]) if depot else Point(),
        robots=[_robot_message(dispatcher, robot, claimed) for robot in dispatcher.fleet],
        contact_gaps=[Point(x=gap.x, y=gap.y) for gap in dispatcher.gaps.places],
        extra=key_values(extra),
    )


def position_extras(dispatcher: Dispatcher) -> dict[str, list[KeyValue]]:
    """Return the entries of `extra` that give each robot's last position, to 0.1 m."""
    return {
        name: key_values({"position": [round(x, 1), round(y, 1)]})
        for name, (x, y) in dispatcher.positions.items()
    }


def _robot_message(
    dispatcher: Dispatcher, robot: RobotState, claimed: set[tuple[str, str]]
) -> msg.RobotTrip:
    magazine, trips = robot.magazine, dispatcher.trips
    return msg.RobotTrip(
        robot=robot.name,
        activity=robot.activity.value,
        in_contact=not robot.is_silent,
        aboard=sum(magazine.aboard.values()) if magazine else -1,
        capacity=sum(magazine.capacity.values()) if magazine else -1,
        goals=[name for name in robot.trip if (robot.name, name) in claimed],
        next_trip=trips.next_trip(robot),
        load=describe(trips.next_load(robot)) if magazine else "",
        extra=storey_extra(robot.region.storey),
    )
