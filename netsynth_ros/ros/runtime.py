"""What all our nodes share: the main loop, signals, diagnostics and quality of service."""

from __future__ import annotations

import contextlib
import faulthandler
import gc
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Header

from netsynth_ros.model.errors import NetsynthError

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_TICK = 0.025  # seconds between steps, when nothing asks for one sooner
_EXIT_TIME = 4.0  # seconds for DDS and the workers to close; `ros2 launch` waits for 5


class SteppedNode(Node):
    """A node whose `step` does the periodic work. Service callbacks answer, and save, at once.

    Steps follow the wall clock, so that the node works while simulated time is paused.
    """

    def __init__(self, name: str, default_namespace: str | None = None) -> None:
        super().__init__(name, namespace=default_namespace)
        self.exit_status: int | None = None  # set it to end the process
        self.due = False  # set it to get a step at once
        self._wake_up = self.create_guard_condition(lambda: setattr(self, "due", True))
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", LATCHED)
        self._diagnosis: tuple[bytes, str] = (OK, "")
        self._diagnosed_at, self._logged = 0.0, ""

    def step(self) -> None:
        """Do what is due. It must not wait."""

    def close(self) -> None:
        """Finish before the process ends."""

    def wake(self) -> None:
        """Ask for a step now. Any thread may call this, even once the node has ended."""
        with contextlib.suppress(InvalidHandle):
            self._wake_up.trigger()

    def seconds(self) -> float:
        """Return seconds on the node's clock, which may be simulated."""
        return self.get_clock().now().nanoseconds * 1e-9

    def steady(self) -> float:
        """Return seconds on a clock that is never simulated and never set."""
        return time.monotonic()

    def header(self, frame_id: str) -> Header:
        """Make a header stamped with the node's clock."""
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=frame_id)

    def diagnose(
        self, level: bytes, message: str, passing: bool = False, detail: str = "", **values: Any
    ) -> None:
        """Publish the node's state on /diagnostics: when it changes, and once a second.

        Args:
            level: OK, WARN or ERROR.
            message: The state in words. Each new one is also logged.
            passing: Whether the state is too short-lived to be worth a line in the log.
            detail: Words that end the published message, and change too often for the log.
            values: Further keys and values.
        """
        changed = (level, message) != self._diagnosis
        if not changed and time.monotonic() < self._diagnosed_at + 1:
            return
        self._diagnosis, self._diagnosed_at = (level, message), time.monotonic()
        if message != self._logged and not passing:
            self._logged = message
            # rclpy ties each line of code to one severity.
            if level == ERROR:
                self.get_logger().error(message)
            else:
                self.get_logger().info(message)
        status = DiagnosticStatus(
            level=level,
            name=self.get_fully_qualified_name(),
            message="; ".join(filter(None, [message, detail])),
            hardware_id="netsynth",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=self.header(""), status=[status]))


def run(make_node: Callable[[], SteppedNode]) -> int:
    """Run a node until SIGINT or SIGTERM. Bad input ends it with one line and status 2."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    # Lets a Fast DDS profile pace the large topics, which cannot be created otherwise.
    os.environ.setdefault("RMW_FASTRTPS_PUBLICATION_MODE", "AUTO")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # arguments or a parameter file that rcl cannot parse
        return _refuse(" ".join(str(error).split()))
    try:
        node = make_node()
    except NetsynthError as error:
        # Fast DDS can crash if it is taken down while others are discovering it.
        os._exit(_refuse(error))
    try:
        return _spin(node, signals)
    except NetsynthError as error:
        return _refuse(error)
    finally:
        # Python puts the default handlers back as it exits, and a second signal would then kill us.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        rclpy.shutdown()


def _refuse(cause: object) -> int:
    print(f"error: {cause}", file=sys.stderr, flush=True)
    return 2


def _spin(node: SteppedNode, signals: list[int]) -> int:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    gc.freeze()  # or each collection walks through all of rclpy, in the middle of a repair
    stepped_at = 0.0
    try:
        while not signals and node.exit_status is None:
            executor.spin_once(timeout_sec=_TICK)
            if node.due or time.monotonic() >= stepped_at + _TICK:
                node.due = False
                node.step()
                stepped_at = time.monotonic()
    finally:
        node.close()
        # All is saved by now. A process that hangs while it closes would keep the lock on its state
        # file, so it prints where its threads are, and ends.
        faulthandler.dump_traceback_later(_EXIT_TIME, exit=True)
        executor.shutdown()
        node.destroy_node()
    return node.exit_status or 0
