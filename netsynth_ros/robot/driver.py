"""How the deployer gets about: single drives, rides between storeys, and pauses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from netsynth_ros.deployment.stopwatch import Stopwatch
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.plan import Point
from netsynth_ros.model.rides import Region, RideStop
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.interface import Clock, Pose, Robot, Steps
from netsynth_ros.robot.storey_tracker import StoreyTracker

_MOST_PAUSES = 4  # retry delays between two drives that the navigator will not start
_HALTS = {
    "cancelled": "someone cancelled the drive",
    "overridden": "someone sent the robot elsewhere",
}


class Driver:
    """Each method that takes time is a generator, which yields whenever it has to wait.

    Attributes:
        halt_reason: Why the robot must stand still until a person lets it go on; empty if it need
            not. The deployer sets and clears it too.
    """

    def __init__(
        self,
        robot: Robot,
        storeys: StoreyTracker,
        trail: ContactTrail,
        settings: Mapping[str, Any],
        clock: Clock,
        on_rejection: Callable[[str], None],
    ) -> None:
        """`on_rejection` is told why the navigator would not start a drive."""
        self.halt_reason = ""
        self._robot, self._storeys, self._trail = robot, storeys, trail
        self._settings, self._clock, self._on_rejection = settings, clock, on_rejection
        self._rejections = 0  # drives in a row that the navigator would not start
        self._pose_before_ride: Pose | None = None
        self._pose_after_ride: Pose | None = None

    @property
    def pose(self) -> Pose | None:
        """Where the robot is on its storey, if that is known."""
        pose = None if self._storeys.doubt else self._robot.pose
        # The navigator gives no pose between drives, so its last one is of the storey before.
        return self._pose_after_ride if pose and pose == self._pose_before_ride else pose

    def can_get_to(self, region: Region) -> bool:
        """Return whether the robot is on that region's storey, or can ride there."""
        return region.storey == self._storeys.region.storey or bool(self._settings["ride_service"])

    def travel(self, target: Pose, region: Region, is_wanted: Callable[[], bool]) -> Steps[str]:
        """Ride to a region, and drive to a pose in it. Return what `ride_to` or `drive` does."""
        result = yield from self.ride_to(target, region, is_wanted)
        return (yield from self.drive(target, is_wanted)) if result == "arrived" else result

    def ride_to(self, target: Pose, region: Region, is_wanted: Callable[[], bool]) -> Steps[str]:
        """Take the rides that lead to a pose's region, and return "arrived" or else why not."""
        storeys, pose = self._storeys, self.pose
        if region == storeys.region:
            return "arrived"
        here: Point | None = pose and (pose.x, pose.y)
        speed = self._settings["speed"]
        route = storeys.rides.route(here, storeys.region, (target.x, target.y), region, speed)
        if not route or not self._settings["ride_service"]:
            # On its own storey the navigator may know of a way that the base's map lacks.
            is_same_storey = region.storey == storeys.region.storey
            return "arrived" if is_same_storey else f"no ride leads to {region.storey}"
        for on, off in route.rides:
            result = yield from self.drive(Pose(*on.xy, 0.0, target.frame), is_wanted)
            if result != "arrived":
                return result
            if problem := (yield from self._ride(on, off, target.frame)):
                return problem
        return "arrived"

    def drive(
        self,
        target: Pose,
        is_wanted: Callable[[], bool],
        observe: Callable[[Pose | None, Pose], None] = lambda pose, target: None,
    ) -> Steps[str]:
        """Drive to a pose on this storey, and return one of `Robot.drive_result`, or "abandoned".

        `observe` is given the robot's pose and the target at every step.
        """
        self._robot.drive_to(target)
        timeout, stopwatch = self._settings["navigation_timeout"], Stopwatch()
        while not (result := self._robot.drive_result()):
            is_late = stopwatch.advance(self._clock.seconds(), timeout) > timeout
            if is_late or not is_wanted():
                result = "failed" if is_late else "abandoned"
                break
            observe(self.pose, target)
            yield
        self._robot.stop()
        observe(self.pose, target)
        self.halt_reason = _HALTS.get(result, self.halt_reason)
        self._rejections = self._rejections + 1 if result == "rejected" else 0
        if self._rejections:  # no failure, of the robot or of the place
            self._on_rejection(self._robot.rejection())
            pauses = min(self._rejections, _MOST_PAUSES) + 1
            yield from self.pause(pauses * self._settings["retry_delay"])
        return result

    def pause(
        self, seconds: float | None = None, until: Callable[[], bool] = lambda: False
    ) -> Steps[None]:
        """Wait for some seconds, by default `retry_delay`, or until a condition holds."""
        end = self._clock.steady() + (seconds or self._settings["retry_delay"])
        while self._clock.steady() < end and not until():
            yield

    def _ride(self, on: RideStop, off: RideStop, frame: str) -> Steps[str]:
        """Have the robot carried from one stop to another. Return what went wrong, if anything."""
        try:
            self._storeys.begin_ride(on.connection)
        except OutputError as error:
            return str(error)
        before, arrival = self._robot.pose, Pose(*off.xy, 0.0, frame)
        problem = yield from self._robot.ride(on, off, arrival)
        if problem is None:  # the tracker keeps its doubt
            return f"the ride on {on.connection!r} did not end"
        self._storeys.end_ride(on.region if problem else off.region)
        if not problem:
            self._pose_before_ride, self._pose_after_ride = before, arrival
            self._trail.forget_places()
        return problem
