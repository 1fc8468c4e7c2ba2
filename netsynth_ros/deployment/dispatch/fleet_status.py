"""The fleet in words, for the status line and the diagnostics."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from netsynth_ros.deployment.dispatch.dispatcher import Dispatcher
from netsynth_ros.deployment.dispatch.fleet import RobotState
from netsynth_ros.deployment.protocol import Activity
from netsynth_ros.model.finding import Finding
from netsynth_ros.model.formatting import format_count, format_ids, format_point
from netsynth_ros.model.magazine import describe
from netsynth_ros.model.plan import Plan


def robot_lines(dispatcher: Dispatcher, plan: Plan) -> dict[str, str]:
    """Describe each robot: its load, what it does, and when it was last heard."""
    # After a restart, a robot may hold goals and not have called yet.
    lines = {g.robot: "not heard since this node started" for g in plan.goals if g.robot}
    for robot in dispatcher.fleet:
        storey = robot.region.storey and f"on {robot.region.storey}"
        words = [storey, _load(robot), _activity(dispatcher, robot), f"heard {_ago(robot.silence)}"]
        lines[robot.name] = ", ".join(filter(None, words))
    return dict(sorted(lines.items()))


def time_left(dispatcher: Dispatcher) -> str:
    """Say how long the scheduled trips will take; return "" if there are none."""
    if (seconds := dispatcher.trips.seconds_left) is None:
        return ""
    qualifier = "over" if dispatcher.trips.schedule.unscheduled else "about"
    return f"{qualifier} {max(round(seconds / 60), 1)} min left"


def fleet_findings(
    dispatcher: Dispatcher, plan: Plan, presumed: Sequence[str], claim_timeout: float
) -> list[Finding]:
    """List what needs the operator's attention, the most pressing first.

    Args:
        dispatcher: The mission's dispatcher.
        plan: The nodes as they are now.
        presumed: The ids of the nodes whose robots' leases have run out.
        claim_timeout: Seconds of silence after which a robot is no longer taken to be at work.
    """
    robots, warnings = list(dispatcher.fleet), []
    waiting = [r for r in robots if r.activity is Activity.WAITING_FOR_NODES and not r.is_silent]
    for robot in waiting if plan.goals else ():
        load = describe(dispatcher.trips.next_load(robot))
        warnings.append(f"load {load} into {robot.name} at the depot")
    if silent := [r.name for r in robots if r.is_silent and r.request.holding is not None]:
        warnings.append(f"no contact with {format_ids(silent)}")
    if presumed:
        warnings.append(
            f"a lease ran out, so it is not known whether {format_ids(presumed)} were dropped"
        )
    if gaps := dispatcher.gaps.places:
        warnings.append(
            f"robots had no contact at {format_count(len(gaps), 'place')} that the plan has in "
            f"radio range, the latest at {format_point(*gaps[-1])}: a node may be dead, or "
            "comm_radius too long"
        )
    stall = _stall(robots, plan, claim_timeout) if plan.goals else ""
    alarms = [Finding("alarm", stall)] if stall else []
    return [*alarms, *(Finding("warning", words) for words in warnings)]


def _stall(robots: Sequence[RobotState], plan: Plan, claim_timeout: float) -> str:
    """Say why no robot is getting on with the goals; return "" if one is, or if none has come."""
    free = plan.planned
    storeys = sorted({goal.storey for goal in free})
    by_cause = defaultdict(list)
    for robot in robots:
        if robot.silence > claim_timeout:
            cause = "no contact"
        elif robot.activity is Activity.WAITING_FOR_NODES:
            cause = "for want of nodes"
        elif robot.activity is Activity.STOPPED:
            cause = robot.request.note or "stopped"
        elif robot.activity is Activity.RELOADING or not robot.refusal:
            return ""
        elif free and not any(robot.carries(goal.type) for goal in free):
            cause = f"no node of type {format_ids(sorted({goal.type for goal in free}))}"
        elif free and not robot.request.can_ride and robot.region.storey not in storeys:
            cause = f"no ride_service to get to {format_ids(storeys)}"
        elif robot.refused_for < claim_timeout:  # a repair, or the hold-back, takes a moment
            return ""
        else:
            cause = robot.refusal
        by_cause[cause].append(robot.name)
    causes = [f"{cause} ({format_ids(names)})" for cause, names in by_cause.items()]
    left = format_count(len(plan.goals), "goal")
    return f"stalled with {left} left: {', '.join(causes)}" if causes else ""


def _load(robot: RobotState) -> str:
    if not robot.magazine:
        return ""
    return f"{sum(robot.magazine.aboard.values())} of {describe(robot.magazine.capacity)}"


def _activity(dispatcher: Dispatcher, robot: RobotState) -> str:
    if robot.activity in (Activity.RELOADING, Activity.WAITING_FOR_NODES):
        return f"{robot.activity.value} (load {describe(dispatcher.trips.next_load(robot))})"
    if robot.activity is Activity.STOPPED:
        return robot.request.note or "stopped"
    return "idle" if robot.refusal else "working"


def _ago(seconds: float) -> str:
    """Round an age coarsely, so that the words change seldom."""
    if seconds < 10:
        return "just now"
    return f"{seconds // 10 * 10:.0f} s ago" if seconds < 120 else f"{seconds // 60:.0f} min ago"
