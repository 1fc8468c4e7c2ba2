"""The ROS nodes' parameters, and the demo's values for them.

The launch file reads these too, so nothing here imports rclpy.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.options import Options
from netsynth_ros.model.settings import Setting, parse_bool, settings_of
from netsynth_ros.model.spec import Spec
from netsynth_ros.scheduling.schedule import ORDERS


@dataclass(frozen=True)
class PlainSetting:
    """A setting that is text or a switch, according to its default."""

    name: str
    default: str | bool
    help: str
    is_path: bool = False  # whether it names a file or a folder

    def parse(self, value: Any) -> str | bool:
        """Check a value, which may be given as text, and return it."""
        if isinstance(self.default, str):
            if isinstance(value, (str, int)) and not isinstance(value, bool):
                return str(value)
            raise InputError(f"{self.name} must be text, not {value!r:.60}")
        return parse_bool(self.name, value)


AnySetting = Setting | PlainSetting

PRESET = PlainSetting("preset", "none", "ideal for the paper's rules, or field; others override it")
LOCK_PATHS = PlainSetting("lock_paths", True, "fix every parameter that names a file at start-up")
SPEC = settings_of(Spec)
OPTIONS = settings_of(Options)
MISSION: tuple[AnySetting, ...] = (
    PlainSetting("building", "", "a building file, in place of the map topic", is_path=True),
    PlainSetting(
        "state_file",
        "",
        "plan file that keeps the mission across restarts; by default in ROS_HOME, or 'none'",
        is_path=True,
    ),
    Setting(
        "mission",
        "choice",
        "resume",
        "resume the state file's mission if the map is of its site; set it aside and start a new "
        "one; or force it to resume on any map",
        choices=("resume", "new", "force"),
    ),
    LOCK_PATHS,
    Setting("claim_timeout", "float", 120.0, "seconds that a claim lasts unless renewed", 0.1, 1e9),
    Setting(
        "unreachable_radius", "float", 1.0, "metres to avoid round an unreachable goal", 0.001, 1000
    ),
    PlainSetting(
        "driven", "", "file of robots' tracks, which show passages that the map lacks", is_path=True
    ),
    PlainSetting("hold_back", True, "while the map grows, keep back the goals that it may undo"),
    Setting("quiet_time", "float", 20.0, "seconds without new floor that end mapping", 0, 1e9),
)
SPEED = Setting("speed", "float", 0.5, "a robot's mean speed in m/s, to plan trips by", 0.01, 20)
TRIPS = (
    Setting(
        "order",
        "choice",
        "sight",
        "trips get the floor seen by one sensor first, finish soonest, or go to the nearest goal",
        choices=ORDERS,
    ),
    Setting("depot", "point", None, "where robots reload; by default the base"),
    Setting("drop_time", "float", 10.0, "seconds that a drop takes, to plan trips by", 0, 1e5),
    Setting("reload_time", "float", 60.0, "seconds that a reload takes, to plan trips by", 0, 1e5),
)
VIEW_RATE = Setting("view_rate", "float", 20.0, "mean kB/s that one RViz topic may take", 0.1, 1e9)
SENSITIVITY = Setting("sensitivity", "float", None, "least dBm that a receiver needs", -200, 0)
READINGS: tuple[AnySetting, ...] = (
    SENSITIVITY,
    Setting("link_window", "float", 5.0, "seconds of readings that measure a link", 0.01, 1e6),
    Setting("link_lifetime", "float", 300.0, "seconds after which a reading is stale", 0.1, 1e9),
)
WORKER: tuple[AnySetting, ...] = (
    Setting("settle_time", "float", 0.1, "seconds of quiet that end a burst of changes", 0.0, 3600),
    Setting(
        "worker_grace",
        "float",
        20.0,
        "seconds until a solver that is silent, or past its time limit, is restarted",
        0.1,
        1e6,
    ),
)
HEARTBEATS: tuple[AnySetting, ...] = (
    Setting(
        "heartbeat_timeout",
        "float",
        10.0,
        "seconds without a heartbeat until a node is lost; 0 switches that off",
        0,
        1e9,
    ),
    PlainSetting("require_heartbeats", True, "watch every node once any has sent a heartbeat"),
)
DEPLOYER: tuple[AnySetting, ...] = (
    PlainSetting(
        "robot", "", "a name that no other robot uses; by default the host and node names"
    ),
    PlainSetting("fleet_namespace", "", "the synthesis node's namespace, if it is not this node's"),
    PlainSetting(
        "release_service",
        "release_node",
        "std_srvs/Trigger service that drops one node; {type} stands for the node's type",
    ),
    PlainSetting("capacity", "none", "nodes in a full magazine: a number, or 'type: number, ...'"),
    PlainSetting(
        "reload_service", "", "std_srvs/Trigger service that fills the magazine at the depot"
    ),
    PlainSetting("storey", "", "in a building, the storey that the robot is on; else the base's"),
    PlainSetting("ride_service", "", "netsynth_ros/Ride service that takes it to another storey"),
    SPEED,
    LOCK_PATHS,
    PlainSetting("carries", "", "the node types on board, separated by commas; empty for all"),
    PlainSetting("behavior_tree", "", "passed on to NavigateToPose", is_path=True),
    PlainSetting(
        "journal_file",
        "",
        "keeps reports and the count of nodes; by default in ROS_HOME",
        is_path=True,
    ),
    Setting("drop_offset", "point", (0.0, 0.0), "where a node lands: x forward and y left, m"),
    Setting(
        "drop_tolerance", "float", 0.4, "metres from its spot that a robot may drop at", 0, 1e6
    ),
    Setting("navigator_origin", "point", None, "x y of Nav2's frame in the fleet's; else by tf2"),
    Setting(
        "navigator_yaw", "float", 0.0, "the angle of that frame in the fleet's, radians", -7, 7
    ),
    PlainSetting("navigator_frame", "map", "the name of Nav2's frame"),
    Setting("navigation_timeout", "float", 300.0, "seconds for one drive", 0.1, 1e6),
    Setting("navigation_attempts", "int", 2, "drives before a goal counts as unreachable", 1, 100),
    Setting("release_timeout", "float", 30.0, "seconds for the release to answer", 0.1, 1e6),
    Setting("reload_timeout", "float", 600.0, "seconds for the reload to answer", 0.1, 1e6),
    Setting("ride_timeout", "float", 600.0, "seconds for a ride to answer", 0.1, 1e6),
    Setting("retry_delay", "float", 1.0, "seconds to wait before asking again", 0.01, 3600),
    Setting("max_failures", "int", 5, "failed goals in a row that halt the robot", 1, 10**6),
)
MAP: tuple[AnySetting, ...] = (
    PlainSetting("map", "", "a map's YAML file, or a building file", is_path=True),
)
SIM: tuple[AnySetting, ...] = (
    Setting("robots", "int", 3, "simulated robots", 1, 100),
    Setting("capacity", "int", 8, "nodes in a simulated robot's magazine; 0 for no limit", 0, 1000),
    Setting("failures", "int", 3, "simulated nodes that die", 0, 100_000),
    Setting("placement_error", "float", 0.1, "standard deviation of a placement, m", 0, 100),
    Setting(
        "shadowing",
        "float",
        None,
        "dB of shadowing in a true radio that the planner must measure; it has a steel wall too",
        0,
        30,
    ),
    PlainSetting(
        "output",
        "netsynth_demo",
        "folder for the simulation's plan, map and animation",
        is_path=True,
    ),
)
WEB_PORT = Setting("web_port", "int", 8780, "the live page's port; 0 for any free one", 0, 65535)
WEB_NODE: tuple[AnySetting, ...] = (
    PlainSetting("web_address", "127.0.0.1", "where the live page listens; 0.0.0.0 is everywhere"),
    WEB_PORT,
    PlainSetting("web_hosts", "", "further host names of the live page, separated by commas"),
    PlainSetting(
        "web_token_file", "", "holds the live page's token; by default in ROS_HOME", is_path=True
    ),
)

SYNTHESIS_NODE = (PRESET, *SPEC, *OPTIONS, *MISSION, *TRIPS, *READINGS, *WORKER, VIEW_RATE)
REPAIR_NODE = HEARTBEATS
SIM_NODE = (PRESET, *SPEC, *OPTIONS, *MAP, *SIM)
EVERY_NAME = {s.name for s in (*SYNTHESIS_NODE, *REPAIR_NODE, *SIM_NODE, *WEB_NODE, *DEPLOYER)}

SIM_NAMESPACE = "netsynth_sim"  # keeps simulated maps and robots from a real mission
SIM_SENSITIVITY = -90.0  # dBm
DOCK = (1.5, 10.0)  # where robots start on the built-in site, and its base unless one is given
# The simulation runs several times faster than robots and radios do.
QUICK_TIMES = {"heartbeat_timeout": 3.0, "claim_timeout": 30.0}
QUICK_TIMES |= {"quiet_time": 4.0, "link_window": 1.5, "sensitivity": SIM_SENSITIVITY}


def is_lockable(setting: AnySetting) -> bool:
    """Return whether `lock_paths` fixes a setting, as it names a file."""
    if isinstance(setting, PlainSetting):
        return setting.is_path
    return setting.kind in ("mask", "node_types")


def data_folder() -> Path:
    """Return the folder in which state files and journals go by default."""
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "netsynth"


def state_file_of(given: str, namespace: str) -> str:
    """Return the file that the parameter `state_file` stands for; empty if none is to be kept."""
    if given.lower() == "none":
        return ""
    return given or str(data_folder() / namespace.strip("/") / "state.json")
