"""The `schedule` command: plan the trips for a plan, before anyone drives."""

from __future__ import annotations

import itertools
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsynth_ros.cli.arguments import SCHEDULE_SETTINGS
from netsynth_ros.cli.request import check_outputs, parse_settings
from netsynth_ros.cli.terminal import say
from netsynth_ros.files.building_file import input_files_of, load_map_or_building
from netsynth_ros.files.exports import save_table, storey_column
from netsynth_ros.files.plan_file import load_plan
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.magazine import ANY_TYPE, Magazine, describe
from netsynth_ros.model.plan import Place, Plan
from netsynth_ros.model.spec import type_names
from netsynth_ros.scheduling.schedule import Schedule, ScheduleRequest, Vehicle
from netsynth_ros.views.figures import picture_format

if TYPE_CHECKING:
    from netsynth_ros.scheduling.timeline import Timeline
    from netsynth_ros.site.building_site import BuildingSite

_FIRST_SIGHT = 0.9  # the share of the floor that one sensor or more must see
_FARTHEST_DEPOT = 2.0  # metres from the nearest place where a robot can stand


def run(arguments: Namespace) -> int:
    """Print and write the trips. Return 1 if the plan is not valid, or some goal is on no trip."""
    values, magazine = parse_settings(arguments, SCHEDULE_SETTINGS), Magazine.of(arguments.capacity)
    stem = Path(arguments.plan).with_suffix("")
    table, picture = arguments.csv or f"{stem}.trips.csv", arguments.picture or f"{stem}.trips.png"
    picture_format(picture)
    plan, grid = (
        load_plan(arguments.plan),
        load_map_or_building(arguments.map, arguments.resolution),
    )
    check_outputs([table, picture], [arguments.plan, *input_files_of(arguments.map)])
    # These load the compiled code, so they wait until the input has been read.
    from netsynth_ros.scheduling.timeline import timeline_of
    from netsynth_ros.scheduling.trip_planner import plan_trips
    from netsynth_ros.site.building_site import BuildingSite
    from netsynth_ros.verification.verifier import verify
    from netsynth_ros.views.schedule_picture import save_schedule_picture

    report = verify(grid, plan)
    site = BuildingSite(Building.of(grid), plan)
    request = _request(site, magazine, values)
    schedule = plan_trips(grid, plan, request, values["effort"], values["seed"])
    timeline = timeline_of(grid, plan, schedule)
    headline = _headline(schedule, timeline)
    say("\n".join([headline, _assumptions(request), *_trip_lines(plan, schedule)]))
    if schedule.unscheduled:
        say(
            f"on no trip: {format_ids(schedule.unscheduled)}; the magazine has no room for their "
            "type, or they have no way from the depot, no place on the map or no link"
        )
    for fault in report.faults:
        say(f"the plan is NOT VALID on this map: {fault.message}")
    save_table(_table_rows(plan, schedule), table)
    depot = Place(*request.depot, plan.spec.base_storey or "")
    save_schedule_picture(site, schedule, timeline, depot, headline, picture)
    say(f"wrote {table}\nwrote {picture}")
    return 0 if report.valid and not schedule.unscheduled else 1


def _request(
    building_site: BuildingSite, magazine: Magazine, values: dict[str, Any]
) -> ScheduleRequest:
    plan = building_site.plan
    if not plan.goals:
        raise InputError("the plan has no goals: every node in it is already placed")
    for name in magazine.capacity.keys() - {ANY_TYPE, *type_names(plan.spec)}:
        raise unknown_name_error("node type", name, filter(None, type_names(plan.spec)))
    if not (depot := values["depot"] or plan.spec.base):
        raise InputError("the plan has no base, so say where the trips start with --depot X Y")
    site = building_site.sites[building_site.building.level(plan.spec.base_storey or "")]
    near = site.window(site.grid.to_cells(depot)[0], _FARTHEST_DEPOT / site.grid.resolution)
    if not site.drivable[near].any():
        raise InputError(
            f"no robot can get within {_FARTHEST_DEPOT:g} m of the depot at "
            f"{format_point(*depot)}: give another with --depot X Y"
        )
    names = [f"robot{number}" for number in range(1, values["robots"] + 1)]
    vehicles = [Vehicle(name, magazine, values["speed"], can_ride=True) for name in names]
    return ScheduleRequest(
        vehicles, depot, values["order"], values["drop_time"], values["reload_time"]
    )


def _headline(schedule: Schedule, timeline: Timeline) -> str:
    seconds = timeline.time_to_see(_FIRST_SIGHT)
    sight = (
        f"only {timeline.seen[-1]:.0%} of the floor is ever in sight"
        if seconds is None
        else f"{_FIRST_SIGHT:.0%} of the floor is in sight after {seconds / 60:.1f} min"
    )
    nodes = format_count(len(schedule.stops), "node")
    return f"{sight}; the last of {nodes} is down after {schedule.end_time / 60:.1f} min"


def _assumptions(request: ScheduleRequest) -> str:
    vehicle = request.vehicles[0]
    return (
        f"assuming {format_count(len(request.vehicles), 'robot')} with "
        f"{describe(vehicle.magazine.capacity)} at {vehicle.speed:g} m/s, {request.drop_time:g} s "
        f"for a drop, {request.reload_time:g} s for a reload at {format_point(*request.depot)}, "
        "and no queues"
    )


def _trip_lines(plan: Plan, schedule: Schedule) -> list[str]:
    goals, lines = {goal.id: goal for goal in plan.goals}, []
    for name, trips in schedule.trips.items():
        for trip in (trip for trip in trips if trip.stops):
            load = describe(Counter(goals[stop.goal].type for stop in trip.stops))
            minutes = f"{trip.start_time / 60:5.1f} to {trip.stops[-1].time / 60:5.1f} min"
            legs = itertools.groupby((stop.goal for stop in trip.stops), lambda n: goals[n].storey)
            route = "; ".join(" ".join(ids) + (f" on {on}" if on else "") for on, ids in legs)
            lines.append(f"{name} trip {trip.number:<2} {minutes}  load {load}: {route}")
    return lines


def _table_rows(plan: Plan, schedule: Schedule) -> list[list[Any]]:
    """Return a header, and a row for each stop in each robot's order."""
    goals = {goal.id: goal for goal in plan.goals}
    rows: list[list[Any]] = [
        [
            "robot",
            "trip",
            "stop",
            "id",
            "role",
            "type",
            "x",
            "y",
            "yaw",
            "minutes",
            *storey_column(plan),
        ]
    ]
    for name, trips in schedule.trips.items():
        for trip in trips:
            for number, (goal_id, seconds) in enumerate(trip.stops, 1):
                goal = goals[goal_id]
                node: list[Any] = [goal.id, goal.role, goal.type]
                node += [round(value, 3) for value in (goal.x, goal.y, goal.yaw)]
                storey = [goal.storey] if goal.storey else []
                rows.append([name, trip.number, number, *node, round(seconds / 60, 2), *storey])
    return rows
