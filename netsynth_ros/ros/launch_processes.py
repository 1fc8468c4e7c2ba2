"""What the launch file starts, as plain data, so that it can be tested where launch is absent."""

from __future__ import annotations

import difflib
import json
import os
import posixpath
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from netsynth_ros.deployment import ros_parameters
from netsynth_ros.deployment.ros_parameters import (
    DOCK,
    QUICK_TIMES,
    SIM_NAMESPACE,
    AnySetting,
    PlainSetting,
)
from netsynth_ros.files.building_file import is_building_file
from netsynth_ros.files.presets import preset_values
from netsynth_ros.files.spec_file import read_parameters
from netsynth_ros.files.text import as_path
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.settings import is_unset

_NODE_SETTINGS = {
    s.name: s
    for s in (
        *ros_parameters.SYNTHESIS_NODE,
        *ros_parameters.REPAIR_NODE,
        *ros_parameters.SIM_NODE,
        *ros_parameters.WEB_NODE,
    )
}
_OWN = (
    PlainSetting("params_file", "", "a parameter file; the other arguments override it"),
    PlainSetting("namespace", "", "namespace of the nodes and their topics"),
    PlainSetting("map_topic", "map", "where the map comes from"),
    PlainSetting("area_topic", "netsynth/area", "where the area mask comes from"),
    PlainSetting("keepout_topic", "netsynth/keepout", "where the keep-out mask comes from"),
    PlainSetting("use_sim_time", False, "follow /clock"),
    PlainSetting("dds_profile", "", "'lossy' for radio links, or a Fast DDS profile's file"),
    PlainSetting("rviz", False, "start rviz2"),
    PlainSetting("web", False, "serve the live page"),
    PlainSetting("sim", False, "run the simulated world in place of SLAM and robots"),
)
_SETTINGS: dict[str, AnySetting] = {**{setting.name: setting for setting in _OWN}, **_NODE_SETTINGS}
_SHARED_WITH_NAV2 = ("params_file", "map")  # Nav2's bringup has these too, for its own nodes
_DEFAULT_TEXT = {
    "state_file": "netsynth/NAMESPACE/state.json in ROS_HOME",
    "rviz": "true if there is a display, and rviz2 is installed",
}
_TOPICS = {"map": "map_topic", "netsynth/area": "area_topic", "netsynth/keepout": "keepout_topic"}

# Every argument is declared empty, so that one that is left out does not override `params_file`.
ARGUMENTS = {
    name: f"{s.help} [{_DEFAULT_TEXT.get(name, 'none' if s.default in (None, '') else s.default)}]"
    for name, s in _SETTINGS.items()
}


@dataclass(frozen=True)
class Process:
    """One executable to start."""

    executable: str
    parameters: dict[str, Any]
    remappings: list[tuple[str, str]]
    namespace: str
    arguments: list[str] = field(default_factory=list)
    ends_launch: bool = False  # its exit ends the other processes
    environment: dict[str, str] = field(default_factory=dict)  # added to the launch's own


def own_arguments(
    known: Mapping[str, Any], passed: Collection[str] | None
) -> tuple[dict[str, str], list[str]]:
    """Pick our arguments from all that a launch knows, and write a note on each that is ignored.

    `passed` names those given to our file itself, if that is known; the rest are a parent's.
    Raises InputError for a misspelt one.
    """
    ours, notes = {name: known[name] for name in ARGUMENTS if known.get(name)}, []
    for name in sorted(set(passed or ()) - ARGUMENTS.keys()):
        if difflib.get_close_matches(name.lower().replace("-", "_"), ARGUMENTS, 1, 0.8):
            raise unknown_name_error("launch argument", name, ARGUMENTS)
        notes.append(f"netsynth_ros has no launch argument {name!r}, and ignores it")
    for name in sorted(ours.keys() - set(ours if passed is None else passed)):
        if name in _SHARED_WITH_NAV2 or not _can_be(name, ours[name]):
            del ours[name]
            notes.append(f"netsynth_ros ignores the parent's {name!r}; pass it on if it is meant")
    return ours, notes


def _can_be(name: str, text: str) -> bool:
    try:
        _SETTINGS[name].parse(text)
    except InputError:
        return False
    return True


def processes(arguments: Mapping[str, str], rviz_layout: Path, pushed: str = "") -> list[Process]:
    """List what to start under a parent's `pushed` namespace, or raise InputError."""
    given: dict[str, Any] = {
        name: _SETTINGS[name].parse(text) for name, text in arguments.items() if text != ""
    }
    values = (_from_file(given["params_file"]) if "params_file" in given else {}) | given
    own: dict[str, Any] = {
        setting.name: values.get(setting.name, setting.default) for setting in _OWN
    }
    if values.get("map") and is_building_file(values["map"]):
        values["building"] = values["map"]
    if own["sim"]:
        if own["use_sim_time"]:
            raise InputError("sim:=true runs on the wall clock; leave out use_sim_time")
        values["use_sim_time"] = False
        # A parameter file may well be that of a real mission, whose state must stay untouched.
        values["state_file"] = given.get("state_file", "none")
        values["mission"] = given.get("mission", "new")
        values["web_port"] = given.get("web_port", 0)
        values = QUICK_TIMES | ({} if values.get("map") else {"base": DOCK}) | values
    elif values.get("map") and not values.get("building"):
        # A file will not grow, even if it looks like a first scan.
        values.setdefault("hold_back", False)
    preset_values(values.get("preset"))  # rejects an unknown preset before any process starts
    # A parent often both pushes its namespace and has it as an argument.
    is_pushed = pushed.rstrip("/").endswith(f"/{own['namespace']}")
    namespace = "" if is_pushed else own["namespace"]
    remappings = [(topic, own[argument]) for topic, argument in _TOPICS.items()]
    if own["sim"]:
        namespace, remappings = posixpath.join(namespace, SIM_NAMESPACE), []
    # Left out unless it is given, so that a parent's SetParameter holds.
    clock = {name: values[name] for name in ["use_sim_time"] if name in values}

    def node(name: str, takes: Sequence[AnySetting], ends_launch: bool = False) -> Process:
        parameters = {s.name: _parameter(values[s.name]) for s in takes if s.name in values}
        return Process(name, parameters | clock, remappings, namespace, ends_launch=ends_launch)

    started = [
        node("synthesis_node", ros_parameters.SYNTHESIS_NODE, ends_launch=True),
        node("repair_node", (*ros_parameters.REPAIR_NODE, *ros_parameters.WORKER)),
    ]
    if own["sim"]:
        started.append(node("sim_node", ros_parameters.SIM_NODE, ends_launch=True))
    elif values.get("map") and not values.get("building"):
        started.append(node("map_node", ros_parameters.MAP, ends_launch=True))
    if own["web"]:
        started.append(node("web_node", ros_parameters.WEB_NODE))
    if values.get("rviz", _can_show_rviz()):
        started.append(Process("rviz_node", clock, remappings, namespace, ["-d", str(rviz_layout)]))
    environment = dds_environment(own["dds_profile"], rviz_layout.parent)
    return [replace(process, environment=environment) for process in started]


def _can_show_rviz() -> bool:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(has_display and shutil.which("rviz2"))


def lock_paths(arguments: Mapping[str, str]) -> dict[str, Any]:
    """Return the launch argument `lock_paths`, if it is given, as a parameter for a deployer."""
    setting = ros_parameters.LOCK_PATHS
    text = arguments.get(setting.name)
    return {setting.name: setting.parse(text)} if text else {}


def dds_environment(profile: str, config_folder: Path) -> dict[str, str]:
    """Return the variables that make Fast DDS use a profile: "lossy", a file, or none."""
    if is_unset(profile):
        return {}
    # Fast DDS 3 reads the first variable, and Fast DDS 2 the second. Their XML differs a little.
    lossy = {
        "FASTDDS_DEFAULT_PROFILES_FILE": config_folder / "fastdds_lossy.xml",
        "FASTRTPS_DEFAULT_PROFILES_FILE": config_folder / "fastdds2_lossy.xml",
    }
    if profile == "lossy":
        return {name: str(path) for name, path in lossy.items()}
    if not (path := as_path(profile)).is_file():
        raise InputError(f"dds_profile must be 'lossy' or a file, and there is no file {path}")
    return dict.fromkeys(lossy, str(path.absolute()))


def _from_file(name: str) -> dict[str, Any]:
    """Read the file's parameters for our nodes. It needs a section for only one of them."""
    values: dict[str, Any] = {}
    errors = []
    nodes = ("web_node", "repair_node", "synthesis_node")
    for node in nodes:
        try:
            values |= read_parameters(name, node)
        except InputError as error:
            errors.append(error)
    mistakes = [error for error in errors if "has no parameters for" not in str(error)]
    if mistakes or len(errors) == len(nodes):
        raise (mistakes or errors)[-1]
    try:
        for key in values.keys() - ros_parameters.EVERY_NAME - _SETTINGS.keys():
            raise unknown_name_error("parameter", key, _SETTINGS)
        values = {
            key: _SETTINGS[key].parse(value) for key, value in values.items() if key in _SETTINGS
        }
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    for key in ("map", "building", "driven", "web_token_file"):
        if values.get(key):
            values[key] = str(as_path(name).parent / as_path(values[key]))
    return values


def _parameter(value: Any) -> Any:
    if value is None:
        return "none"
    return json.dumps(value) if isinstance(value, (list, tuple, dict)) else value
