"""One robot's state machine: drive to each goal of its trip, drop the node, and reload when empty.

Each state is a generator that yields whenever it has to wait, so the code reads in the order in
which things happen, and `step` never blocks. The hardware, the client of the synthesis node and the
clock are passed in, so that the same machine runs on Nav2, in the simulation and on a fake clock.
The `Uplink` talks to the synthesis node meanwhile, so no state here waits for contact.
"""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from netsynth_ros.deployment.protocol import (
    Activity,
    Claim,
    ClaimRequest,
    Outcome,
    PlacementReport,
    Point,
    ResultCode,
)
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.magazine import describe, parse_types
from netsynth_ros.model.rides import Region
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.driver import Driver
from netsynth_ros.robot.failure_classifier import FailureClassifier
from netsynth_ros.robot.interface import Clock, Log, Pose, Robot, Steps, SynthesisClient
from netsynth_ros.robot.journal import Journal
from netsynth_ros.robot.storey_tracker import StoreyTracker
from netsynth_ros.robot.uplink import Uplink


@dataclass(frozen=True)
class DeployerParameters:
    """Tuning values of the deployer that are no ROS parameters.

    Attributes:
        most_jams: Failed releases in a row that send the robot to the depot.
        last_check: Most seconds to wait, just before a drop, to hear that the goal still stands.
        listening_time: Seconds for which a robot waits for contact at each place on its way back.
        depot_radius: Metres from the depot within which a robot is there. Another may be on it.
    """

    most_jams: int = 3
    last_check: float = 1.0
    listening_time: float = 2.0
    depot_radius: float = 1.0


_PARAMETERS = DeployerParameters()


class Level(enum.IntEnum):
    """How well the robot is, with the numbers of diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


class Status(NamedTuple):
    """What the robot is doing, for its operator and for the synthesis node."""

    level: Level
    message: str
    activity: Activity = Activity.WORKING


class Deployer:
    """Places goals for as long as there are any.

    The release is called at most once for a goal, only under a valid lease, and only with the drop
    already in the journal. So no crash or lost message can lead to a second node for one goal, or
    to an unrecorded one.

    Attributes:
        status: What it is doing or waiting for.
        failures: How many goals in a row have failed.
        uplink: Its conversation with the synthesis node.
    """

    def __init__(
        self,
        robot: Robot,
        client: SynthesisClient,
        journal: Journal,
        trail: ContactTrail,
        storeys: StoreyTracker,
        settings: Mapping[str, Any],
        clock: Clock,
        log: Log,
    ) -> None:
        """`settings` is a live view of the parameters in `ros_parameters.DEPLOYER`."""
        self.status = Status(Level.OK, "starting")
        self.failures = 0
        self.uplink = Uplink(client, journal, trail, storeys, self._describe, settings, clock, log)
        self._robot, self._client, self._journal, self._trail = robot, client, journal, trail
        self._settings, self._log = settings, log
        self._storeys = storeys
        self._driver = Driver(robot, storeys, trail, settings, clock, self._show_rejection)
        self._classifier = FailureClassifier()
        self._jams = 0  # releases in a row that have failed
        self._reloads = 0
        self._was_reloaded_for_jam = False  # and no node has been dropped since
        self._steps = self._work()

    def step(self) -> None:
        """Carry on as far as is possible without waiting."""
        next(self._steps)
        self._trail.note_position(self._position)
        self.uplink.step()

    def resume(self) -> None:
        """Go on after a halt."""
        self.failures = self._jams = 0
        self._driver.halt_reason = self.uplink.refused_drop = ""

    @property
    def pose(self) -> Pose | None:
        """Where the robot is on its storey, if that is known."""
        return self._driver.pose

    def reloaded(self) -> None:
        """Take in that the magazine has been filled."""
        self._journal.refill()
        self._reloads += 1
        self.uplink.hurry()

    @property
    def _position(self) -> Point | None:
        """Where the robot is in the fleet's frame, if that is known."""
        pose = self._driver.pose
        return (pose.x, pose.y) if pose and pose.frame in ("", self.uplink.frame) else None

    def _describe(self) -> ClaimRequest:
        settings = self._settings
        return ClaimRequest(
            robot=settings["robot"],
            position=self._position,
            node_types=parse_types(settings["carries"]),
            drop_offset=settings["drop_offset"],
            put_off=tuple(self._classifier.put_off),
            magazine=self._journal.magazine,
            speed=settings["speed"],
            activity=self.status.activity,
            note=self.status.message,
            region=self._storeys.region,
            can_ride=bool(settings["ride_service"]),
        )

    def _set_status(
        self, level: Level, message: str, activity: Activity = Activity.WORKING
    ) -> None:
        if activity is not self.status.activity:
            self.uplink.hurry()
            if activity is Activity.WORKING:
                self.uplink.reply = None  # it was for a robot that could take no goal
        if activity is not Activity.WORKING:
            self.uplink.give_up_trip()
        self.status = Status(level, message, activity)

    def _work(self) -> Steps[None]:
        while True:
            if self.uplink.refused_drop:
                self._driver.halt_reason = f"a drop was refused ({self.uplink.refused_drop})"
            if self._driver.halt_reason:
                message = f"halted: {self._driver.halt_reason}; call ~/resume"
                self._set_status(Level.ERROR, message, Activity.STOPPED)
            elif doubt := self._storeys.doubt:
                message = f"its storey is not known, as {doubt}; set the parameter storey"
                self._set_status(Level.ERROR, message, Activity.STOPPED)
            elif missing := self._robot.missing():
                self._set_status(Level.WARN, f"waiting for {missing}", Activity.STOPPED)
            elif self._jams >= min(_PARAMETERS.most_jams, self._settings["max_failures"]):
                yield from self._bring_jam_home()
            elif self.failures >= self._settings["max_failures"]:
                message = f"halted after {self.failures} failed goals; call ~/resume"
                self._set_status(Level.ERROR, message, Activity.STOPPED)
            elif self._must_reload():
                yield from self._reload()
            elif trip := self.uplink.trip:
                yield from self._deploy(trip[0])
            elif self.uplink.is_cut_off and self._way_back():
                yield from self._look_for_contact()
            else:
                self._set_status(*self._idle_status())
            yield

    def _idle_status(self) -> tuple[Level, str]:
        reply = self.uplink.reply
        if not self.uplink.in_contact:
            return Level.WARN, f"waiting for {self._client.missing()}"
        if not reply or reply.code in (ResultCode.OK, ResultCode.CLAIM_LOST) or reply.must_reload:
            return Level.OK, "asking for a goal"
        is_normal = reply.code in (ResultCode.WAIT, ResultCode.COMPLETE)
        return Level.OK if is_normal else Level.ERROR, reply.message

    # Placing a goal

    def _deploy(self, claim: Claim) -> Steps[None]:
        goal, (forward, left) = claim.goal, self._settings["drop_offset"]
        is_current = functools.partial(self._is_current, claim)
        if claim.region != self._storeys.region:
            self._set_status(Level.OK, f"going to {goal.storey} for {goal.id}")
            place = Pose(goal.x, goal.y, goal.yaw, claim.frame)
            result = yield from self._driver.ride_to(place, claim.region, is_current)
            if result in ("abandoned", "rejected") or self._is_halted():
                return None
            if result != "arrived":
                return (yield from self._give_up(claim, f"on the way to {goal.storey}: {result}"))
        self._classifier.begin()
        results = []
        for yaw in _headings_to_try(claim, self._settings["navigation_attempts"]):
            target = Pose(goal.x, goal.y, yaw, claim.frame).moved(-forward, -left)
            self._set_status(Level.OK, f"driving to {goal.id}")
            result = yield from self._driver.drive(target, is_current, self._classifier.observe)
            results.append(result := self._check_arrival(target) if result == "arrived" else result)
            if result == "arrived":
                self._classifier.arrived()
                return (yield from self._drop(claim, target))
            if result in ("abandoned", "rejected") or self._driver.halt_reason:
                return None
            yield from self._driver.pause()
        if self._classifier.is_goal_at_fault(goal.id, results):
            self._journal.add(PlacementReport("", goal.id, Outcome.UNREACHABLE, claim.mission))
        return (yield from self._give_up(claim, f"the drives ended: {', '.join(results)}"))

    def _is_current(self, claim: Claim) -> bool:
        """Return whether the goal is still the first of the trip, and has not moved."""
        first = self.uplink.trip[:1]
        return bool(first) and (first[0].mission, first[0].goal) == (claim.mission, claim.goal)

    def _check_arrival(self, target: Pose) -> str:
        """Return "arrived" unless the robot's own pose says that the navigator is wrong."""
        pose = self._driver.pose
        if pose is None:  # where the node would lie could only be guessed
            return "the navigator gave no pose"
        if pose.frame not in ("", target.frame):
            self._driver.halt_reason = (
                f"there is no transform from the navigator's {pose.frame!r} to {target.frame!r}: "
                "publish one for tf2, or set navigator_origin"
            )
            return "no transform"
        if pose.distance(target) > self._settings["drop_tolerance"]:
            return f"stopped {pose.distance(target):.2f} m off"
        return "arrived"

    def _drop(self, claim: Claim, target: Pose) -> Steps[None]:
        uplink, goal, sent = self.uplink, claim.goal, self.uplink.claims_sent
        uplink.hurry()
        yield from self._driver.pause(
            _PARAMETERS.last_check, lambda: uplink.claims_ended > sent or not uplink.in_contact
        )
        if not self._is_current(claim):
            return None
        if missing := self._robot.missing():
            return (yield from self._give_up(claim, f"{missing} has gone"))
        if (pose := self._driver.pose) is None:
            return (yield from self._give_up(claim, "the robot's pose is no longer known"))
        x, y, yaw, _ = pose.moved(*self._settings["drop_offset"])
        where = x, y, yaw, target.frame, (goal.x, goal.y, goal.yaw), goal.storey
        try:
            report = PlacementReport("", goal.id, Outcome.PLACED, claim.mission, *where)
            self._journal.begin_release(report, goal.type)
        except OutputError as error:
            return (yield from self._give_up(claim, str(error)))
        self._set_status(Level.OK, f"releasing {goal.id}")
        fell = yield from self._robot.release(goal.type)
        self._journal.end_release(fell)
        uplink.finish_goal(goal.id)
        if fell:
            self.failures, self._jams, self._was_reloaded_for_jam = 0, 0, False
            return None
        self._jams += 1
        reason = "the release failed" if fell is False else "the release did not answer"
        return (yield from self._give_up(claim, reason))

    def _give_up(self, claim: Claim, reason: str) -> Steps[None]:
        self.failures += 1
        self._log.warning(f"giving up {claim.goal.id}: {reason}")
        self.uplink.give_up_trip()
        yield from self._driver.pause()

    # Going back

    def _must_reload(self) -> bool:
        magazine, reply = self._journal.magazine, self.uplink.reply
        is_told = reply is not None and reply.must_reload
        return magazine is not None and (magazine.is_empty or (is_told and not magazine.is_full))

    def _reload(self) -> Steps[None]:
        """Drive to the depot and get loaded. A person may also load the robot on its way."""
        reloads = self._reloads

        def is_due() -> bool:
            return self._reloads == reloads and not self._is_halted()

        yield from self._drive_to_depot("to reload", is_due)
        activity = Activity.RELOADING
        while is_due():
            magazine, reply = self._journal.magazine, self.uplink.reply
            load = describe((reply and reply.load) or (magazine.missing if magazine else {}))
            if self._settings["reload_service"] and self._depot:
                if activity is Activity.RELOADING:
                    self._set_status(Level.OK, f"loading {load}", activity)
                if not (problem := (yield from self._robot.reload())):
                    return self.reloaded()
                message = f"waiting for {load}: {problem}"
            else:
                message = f"waiting for {load}: load them, and call ~/reloaded"
            self._set_status(Level.WARN, message, activity := Activity.WAITING_FOR_NODES)
            yield from self._driver.pause(until=lambda: not is_due())
        return None

    def _bring_jam_home(self) -> Steps[None]:
        """A reload may cure the dispenser, as the count may have been wrong. If not, halt."""
        jams, self._jams, self.failures = self._jams, 0, 0
        self._log.error(f"the release has failed {jams} times in a row: going to the depot")
        if self._journal.magazine and not self._was_reloaded_for_jam:
            self._was_reloaded_for_jam = True
            return (yield from self._reload())
        yield from self._drive_to_depot("with a failing dispenser", lambda: not self._is_halted())
        self._driver.halt_reason = (
            self._driver.halt_reason or f"the release failed {jams} times in a row"
        )
        return None

    def _drive_to_depot(self, purpose: str, is_wanted: Callable[[], bool]) -> Steps[None]:
        """Keep trying, since other robots may be in the way. With no way to a depot, stay."""
        attempts = 0
        while (depot := self._depot) and is_wanted():
            if attempts < self._settings["max_failures"]:
                self._set_status(Level.OK, f"driving to the depot {purpose}", Activity.RELOADING)
            else:
                self._set_status(Level.ERROR, "cannot reach the depot", Activity.STOPPED)
            result = yield from self._driver.travel(
                depot, self._storeys.depot, lambda: is_wanted() and depot == self._trail.depot
            )
            if result == "arrived" or self._is_near(depot, self._storeys.depot):
                return
            attempts += 1
            yield from self._driver.pause()

    def _look_for_contact(self) -> Steps[None]:
        def is_wanted() -> bool:
            return not self.uplink.in_contact and not self._is_halted()

        for place, region in (way_back := self._way_back()):
            result = "rejected"
            while result == "rejected" and is_wanted():
                self._set_status(Level.WARN, "out of contact: driving back to find it")
                result = yield from self._driver.travel(place, region, is_wanted)
            yield from self._driver.pause(_PARAMETERS.listening_time, lambda: not is_wanted())
        if self._driver.pose and not self._is_near(*way_back[-1]):
            return  # it did not get there, so it tries again
        if is_wanted():
            self._set_status(Level.WARN, f"back, and still waiting for {self._client.missing()}")
        yield from self._driver.pause(math.inf, lambda: not is_wanted())

    def _way_back(self) -> list[tuple[Pose, Region]]:
        """List the trail's places, and then the depot if the robot can get there."""
        depot, storeys = self._trail.depot, self._storeys
        places = (p for p in self._trail.way_back() if p != depot or self._depot)
        return [(place, storeys.depot if place == depot else storeys.region) for place in places]

    @property
    def _depot(self) -> Pose | None:
        """The depot, if it is known and the robot can get to its storey."""
        return self._trail.depot if self._driver.can_get_to(self._storeys.depot) else None

    def _is_near(self, place: Pose, region: Region) -> bool:
        pose, is_same_storey = self._driver.pose, region.storey == self._storeys.region.storey
        return bool(is_same_storey and pose and pose.distance(place) < _PARAMETERS.depot_radius)

    def _show_rejection(self, cause: str) -> None:
        self._set_status(Level.WARN, f"waiting for the navigator: {cause}", Activity.STOPPED)

    def _is_halted(self) -> bool:
        return bool(self._driver.halt_reason or self._storeys.doubt)


def _headings_to_try(claim: Claim, attempts: int) -> list[float]:
    """Choose a heading for each attempt. Where it is free, each puts the robot somewhere else."""
    turns = [0.0] if claim.is_directional else [math.tau * n / attempts for n in range(attempts)]
    headings = claim.headings or [claim.goal.yaw + turn for turn in turns]
    return [headings[attempt * len(headings) // attempts] for attempt in range(attempts)]
