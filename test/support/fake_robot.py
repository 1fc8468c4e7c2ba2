"""A robot, a link to the base and a clock for the real deployer, with no ROS and no waiting."""

import math

from netsynth_ros import InputError
from netsynth_ros.deployment.protocol import Refusal, Reply, ResultCode
from netsynth_ros.deployment.ros_parameters import DEPLOYER
from netsynth_ros.files.atomic_write import OutputError
from netsynth_ros.model.magazine import Magazine
from netsynth_ros.robot.contact_trail import ContactTrail
from netsynth_ros.robot.deployer import Deployer
from netsynth_ros.robot.interface import Pose
from netsynth_ros.robot.journal import Journal
from netsynth_ros.robot.storey_tracker import StoreyTracker

CALL_TIMEOUT = 5.0


class FakeRobot:
    """Drives in straight lines at 2 m/s. It is also the deployer's clock, link and log.

    `drives`, `releases` and `rides` script the next results; when they run out, everything works.
    A drive of "stall" never ends, and a release of None drops a node but never answers.
    """

    def __init__(self, bench, name="a", journal=None, capacity=None, **settings):
        self.bench, self.journal_path = bench, journal
        self.magazine = capacity and Magazine.of(capacity)
        self.aboard = sum(self.magazine.capacity.values()) if capacity else math.inf
        self.reloads, self.stock = 0, True
        self.settings = {s.name: s.default for s in DEPLOYER} | {"robot": name} | settings
        self.pose = Pose(1.0, 1.0, 0.0, "map")
        self.storey = self.settings["storey"] or bench.mission.plan.spec.base_storey or ""
        self.drives, self.releases, self.rides, self.drop_storeys = [], [], [], []
        self.targets, self.dropped, self.log = [], [], []
        self.in_contact, self.loses_replies = True, False
        self.restart()

    def restart(self):
        self._target = None
        journal = Journal(self.journal_path, self.magazine)
        trail = ContactTrail(self.journal_path and self.journal_path.with_suffix(".trail"), self)
        path = self.journal_path and self.journal_path.with_suffix(".storey")
        self.storeys = StoreyTracker(path, self.settings["storey"])
        self.deployer = Deployer(
            self, self, journal, trail, self.storeys, self.settings, self, self
        )

    def missing(self):
        return ""

    def drive_to(self, pose):
        self.targets.append(pose)
        self._target, self._script = pose, self.drives.pop(0) if self.drives else "arrived"
        self._arrival = self.bench.now + self.pose.distance(pose) / 2
        self._arrival = math.inf if self._script == "stall" else self._arrival

    def drive_result(self):
        if self.bench.now < self._arrival:
            return ""
        if self._script == "arrived":
            self.pose = self._target
        return self._script

    def stop(self):
        self._target = None

    def rejection(self):
        return "it is not localised"

    def reload(self):
        yield
        if not self.stock:
            return "the depot is out of nodes"
        assert math.dist(self.pose[:2], self.bench.mission.dispatcher.trips.depot) < 0.01
        assert self.storey == (self.bench.mission.plan.spec.base_storey or "")
        self.aboard, self.reloads = sum(self.magazine.capacity.values()), self.reloads + 1
        return ""

    def ride(self, on, off, arrival):
        assert (self.pose[:2], self.storey) == (on.xy, on.region.storey)
        yield
        problem = self.rides.pop(0) if self.rides else ""
        if not problem:
            self.pose, self.storey = arrival, off.region.storey
        return problem

    def release(self, node_type):
        fell = self.releases.pop(0) if self.releases else self.aboard > 0
        if fell is not False:
            self.aboard -= 1
            self.dropped.append(self.pose.moved(*self.settings["drop_offset"])[:2])
            self.drop_storeys.append(self.storey)
        yield
        return fell

    def seconds(self):
        return self.bench.now

    steady = seconds

    def warning(self, message):
        self.log.append(message)

    error = warning

    def claim(self, request):
        return self._call(lambda: self.bench.mission.dispatcher.answer(request))

    def report(self, report):
        return self._call(lambda: self.bench.mission.dispatcher.report(report) and None)

    def _call(self, handle):
        reply = answer(handle) if self.in_contact else None
        return FakeCall(self.bench, None if self.loses_replies else reply)


class FakeCall:
    def __init__(self, bench, response):
        self.bench, self.response, self.deadline = bench, response, bench.now + CALL_TIMEOUT

    def finished(self):
        return self.response is not None or self.bench.now >= self.deadline


def answer(handle):
    try:
        return handle() or Reply(ResultCode.OK)
    except Refusal as error:
        return Reply(error.code, str(error))
    except OutputError as error:
        return Reply(ResultCode.NOT_SAVED, str(error))
    except InputError as error:
        return Reply(ResultCode.BAD_REQUEST, str(error))


def run(bench, robots, until, seconds=2000):
    """Step the robots and the mission until the condition holds."""
    end = bench.now + seconds
    while not until():
        assert bench.now < end, [robot.deployer.status for robot in robots]
        bench.tick(0.25)
        bench.mission.dispatcher.expire_claims(bench.now)
        for kind in list(bench.mission.running):
            bench.deliver(kind)
        for robot in robots:
            robot.deployer.step()
