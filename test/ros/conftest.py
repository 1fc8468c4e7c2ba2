"""Real nodes as processes, and a real rclpy node to talk to them, all on loopback."""

import importlib.util
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
os.environ["PYTHONFAULTHANDLER"] = "1"  # a node that is aborted prints where its threads were
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

HAS_ROS = all(map(importlib.util.find_spec, ("rclpy", "netsynth_ros.msg")))
if not HAS_ROS and not os.environ.get("CI"):
    collect_ignore_glob = ["test_*node*.py", "test_nav2*.py", "test_demo.py", "test_conv*.py"]

DOMAINS = itertools.count(os.getpid())
QUICK = {"k": 2, "sensing_radius": 4, "comm_radius": 8, "time_limit": 0.5}


class Stage:
    """One test's DDS domain. `latest` holds the newest message on each watched topic."""

    def __init__(self, folder):
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.executors import SingleThreadedExecutor

        self.folder, self.domain = folder, 1 + next(DOMAINS) % 100
        self.context = rclpy.Context()
        self.context.init(domain_id=self.domain)
        self.node = rclpy.create_node("test", namespace="site", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.processes, self.latest, self.diagnostics = [], {}, {}
        self._clients, self._publishers = {}, {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._diagnose, 50)

    def start(self, executable, *arguments, environment=(), **parameters):
        if executable == "synthesis_node":
            parameters = QUICK | parameters
        if not executable.endswith(".py"):
            self.diagnostics.pop(executable, None)
        command = [sys.executable, executable]
        if not executable.endswith(".py"):
            command[1:] = ["-m", f"netsynth_ros.ros.{executable}"]
        command += ["--ros-args", "-r", "__ns:=/site", *map(str, arguments)]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        log = self.folder / f"{len(self.processes)}.log"
        ours = {"ROS_DOMAIN_ID": str(self.domain), "ROS_HOME": str(self.folder)}
        with log.open("w") as stream:
            process = subprocess.Popen(
                command, stdout=stream, stderr=stream, env=os.environ | ours | dict(environment)
            )
        process.log = log
        self.processes.append(process)
        return process

    def watch(self, kind, topic, key=None):
        from netsynth_ros.ros.runtime import LATCHED

        def keep(message):
            self.latest[key or topic.rpartition("/")[2]] = message

        self.node.create_subscription(kind, topic, keep, LATCHED)

    def markers(self):
        """Return the newest markers of the plan's views by namespace, and watch those from now."""
        from visualization_msgs.msg import MarkerArray

        views = [f"netsynth/view/{name}" for name in ("nodes", "links", "findings", "fleet")]
        for topic in {*views} - {watched.topic for watched in self.node.subscriptions}:
            self.watch(MarkerArray, topic, key=topic)
        shown = (self.latest[topic].markers for topic in views if topic in self.latest)
        return {marker.ns: marker for markers in shown for marker in markers}

    def publish(self, topic, message, qos=None):
        from netsynth_ros.ros.runtime import LATCHED

        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(
                type(message), topic, qos or LATCHED
            )
        self._publishers[topic].publish(message)

    def map_message(self, grid):
        from std_msgs.msg import Header

        from netsynth_ros.ros.conversions import grid_message

        return grid_message(Header(frame_id=grid.frame_id), grid, grid.cells)

    def show(self, grid, topic="map"):
        self.publish(topic, self.map_message(grid))

    def wait(self, condition, seconds=60, each=None):
        """Spin until the condition holds, and return its value."""
        deadline, due = time.monotonic() + seconds, 0
        while not (value := condition()):
            assert time.monotonic() < deadline, f"timed out; diagnostics: {self.diagnostics}"
            if time.monotonic() > due:
                assert all(process.poll() != 1 for process in self.processes), "a node crashed"
                each and each()
                due = time.monotonic() + 0.1
            self.executor.spin_once(timeout_sec=0.02)
        return value

    def spin(self, seconds, each=None):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, each=each)

    def call(self, kind, name, **fields):
        """Call until there is an answer: the first may go to a node that has just been killed."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        for _ in range(10):
            self.wait(self._clients[name].service_is_ready)
            future = self._clients[name].call_async(kind.Request(**fields))
            self.executor.spin_until_future_complete(future, timeout_sec=5)
            if future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")

    def says(self, words, node="synthesis_node", each=None):
        """Wait until the node's diagnostics hold these words, and return their values."""
        self.wait(lambda: words in self.diagnostics.get(node, {}).get("message", ""), each=each)
        return self.diagnostics[node]

    def settled(self, condition=lambda plan: True, each=None):
        """Wait for a finished, valid plan that meets the condition."""
        from netsynth_ros import msg

        if "plan" not in self.latest:
            self.latest["plan"] = None
            self.watch(msg.Plan, "netsynth/plan")

        def plan():
            found = self.latest["plan"]
            return found and found.status == found.STATUS_VALID and condition(found) and found

        return self.wait(plan, each=each)

    def claim(self, robot="a", **fields):
        from netsynth_ros import srv

        return self.call(srv.ClaimGoal, "netsynth/claim_goal", robot=robot, **fields)

    def report(self, node, robot="a", off=0.0, frame="map", **fields):
        from geometry_msgs.msg import PoseStamped

        from netsynth_ros import srv
        from netsynth_ros.ros.conversions import pose_message

        pose = PoseStamped(pose=pose_message(node.x + off, node.y, node.yaw))
        pose.header.frame_id = frame
        fields = {"robot": robot, "node_id": node.id, "pose": pose} | fields
        return self.call(srv.ReportPlacement, "netsynth/report_placement", **fields)

    def lose(self, *ids, **fields):
        from netsynth_ros import srv

        return self.call(srv.ReportLost, "netsynth/report_lost", node_ids=ids, **fields)

    def deploy_all(self):
        deadline = time.monotonic() + 60
        while (claim := self.claim()).code != claim.COMPLETE:
            assert time.monotonic() < deadline, claim.message
            assert self.report(claim.node).success if claim.success else claim.code == claim.WAIT
        return self.settled(lambda plan: all(n.state in ("deployed", "lost") for n in plan.nodes))

    def set(self, name, value, node="synthesis_node"):
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def close(self):
        for process in self.processes:
            process.terminate()
        for process in self.processes:
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.send_signal(signal.SIGABRT)
                process.wait(timeout=10)
                raise
            finally:
                process.kill()
                print(process.log.read_text())
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def _diagnose(self, message):
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            values |= {"message": status.message, "level": status.level}
            self.diagnostics[status.name.rpartition("/")[2]] = values


@pytest.fixture
def stage(tmp_path):
    from netsynth_ros.deployment.mission.task_execution import warm_up

    warm_up()  # so that no node spends a test's patience on compiling
    stage = Stage(tmp_path)
    yield stage
    stage.close()
    assert not any("Traceback" in process.log.read_text() for process in stage.processes)


@pytest.fixture(scope="session")
def rooms():
    """Two rooms and a door, 16 x 8 m."""
    import numpy as np

    from netsynth_ros import Grid

    cells = np.full((42, 82), 100, np.int8)
    cells[1:-1, 1:-1] = 0
    cells[:, 40:42] = 100
    cells[16:26, 40:42] = 0
    return Grid(cells, 0.2, (-1.0, 2.0, 0.0))


@pytest.fixture(scope="session")
def running():
    """Those of some processes that have not ended."""
    import psutil

    def is_running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return lambda processes: [process for process in processes if is_running(process)]


@pytest.fixture(scope="session")
def nav2():
    """The environment in which nav2_msgs is Nav2's own if that is installed, else our stand-in."""
    if importlib.util.find_spec("nav2_msgs"):
        return {}
    prefix = Path(sys.prefix, "nav2_stand_in")
    packages = next(prefix.glob("lib/python*/site-packages"), None)
    assert packages, "there is no nav2_msgs; `make test` builds a stand-in"
    paths = {"PYTHONPATH": packages, "LD_LIBRARY_PATH": prefix / "lib"}
    return {name: f"{path}:{os.environ.get(name, '')}".rstrip(":") for name, path in paths.items()}
