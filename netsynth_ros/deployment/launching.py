"""What the launch file starts, as plain data, so that it can be tested where launch is absent."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from netsynth_ros.deployment import settings
from netsynth_ros.deployment.settings import DOCK, QUICK_TIMES, AnySetting, Plain
from netsynth_ros.files.presets import preset_values
from netsynth_ros.files.spec_file import read_parameters
from netsynth_ros.files.text import as_path
from netsynth_ros.model.errors import InputError, unknown_name

_NODE_SETTINGS = {
    s.name: s for s in (*settings.SYNTHESIS_NODE, *settings.REPAIR_NODE, *settings.SIM_NODE)
}
_OWN = (
    Plain("params_file", "", "a parameter file; the other arguments override it"),
    Plain("namespace", "", "namespace of the nodes and their topics"),
    Plain("map_topic", "map", "where the map comes from"),
    Plain("area_topic", "netsynth/area", "where the area mask comes from"),
    Plain("keepout_topic", "netsynth/keepout", "where the keep-out mask comes from"),
    Plain("use_sim_time", False, "follow /clock"),
    Plain("rviz", False, "start rviz2"),
    Plain("sim", False, "run the simulated world in place of SLAM and robots"),
)
_SETTINGS: dict[str, AnySetting] = {**{setting.name: setting for setting in _OWN}, **_NODE_SETTINGS}
_DEFAULT_TEXT = {"state_file": "netsynth/NAMESPACE/state.json in ROS_HOME; 'none' keeps no state"}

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
    package: str = "netsynth_ros"
    arguments: list[str] = field(default_factory=list)
    ends_launch: bool = False  # its exit ends the other processes


def processes(arguments: Mapping[str, str], rviz_layout: Path) -> list[Process]:
    """What to start for these launch arguments. Raises InputError for a bad one."""
    given: dict[str, Any] = {
        name: _SETTINGS[name].parse(text) for name, text in arguments.items() if text != ""
    }
    values = (_from_file(given["params_file"]) if "params_file" in given else {}) | given
    own: dict[str, Any] = {
        setting.name: values.get(setting.name, setting.default) for setting in _OWN
    }
    if own["sim"]:
        if own["use_sim_time"]:
            raise InputError("sim:=true runs on the wall clock; leave out use_sim_time")
        built_in = {"base": DOCK, "preset": settings.demo_preset(values.get("method", "auto"))}
        site = {} if values.get("map") else built_in
        values = QUICK_TIMES | site | {"state_file": "none", "mission": "new"} | values
    preset_values(values.get("preset"))  # a wrong name fails here, and not in three nodes
    folder = settings.data_folder() / str(own["namespace"]).strip("/")
    state_file = values.setdefault("state_file", str(folder / "state.json"))
    if state_file.lower() == "none":
        del values["state_file"]
    remappings = [
        (topic, own[argument])
        for topic, argument in (
            ("map", "map_topic"),
            ("netsynth/area", "area_topic"),
            ("netsynth/keepout", "keepout_topic"),
        )
    ]

    def node(name: str, takes: Sequence[AnySetting], ends_launch: bool = False) -> Process:
        parameters = {s.name: _parameter(values[s.name]) for s in takes if s.name in values}
        parameters["use_sim_time"] = own["use_sim_time"]
        return Process(name, parameters, remappings, ends_launch=ends_launch)

    started = [
        node("synthesis_node", settings.SYNTHESIS_NODE, ends_launch=True),
        node("repair_node", settings.REPAIR_NODE),
    ]
    if own["sim"]:
        started.append(node("sim_node", settings.SIM_NODE, ends_launch=True))
    elif values.get("map"):
        started.append(node("map_node", settings.MAP, ends_launch=True))
    if own["rviz"]:
        clock = {"use_sim_time": own["use_sim_time"]}
        started.append(Process("rviz2", clock, remappings, "rviz2", ["-d", str(rviz_layout)]))
    return started


def _from_file(name: str) -> dict[str, Any]:
    """The file's parameters for both nodes. It needs to have a section for only one of them."""
    values: dict[str, Any] = {}
    errors = []
    for node in ("repair_node", "synthesis_node"):
        try:
            values |= read_parameters(name, node)
        except InputError as error:
            errors.append(error)
    mistakes = [error for error in errors if "has no parameters for" not in str(error)]
    if mistakes or len(errors) == 2:
        raise (mistakes or errors)[-1]
    try:
        for key in values.keys() - settings.EVERY_NAME - _SETTINGS.keys():
            raise unknown_name("parameter", key, _SETTINGS)
        values = {
            key: _SETTINGS[key].parse(value) for key, value in values.items() if key in _SETTINGS
        }
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if values.get("map"):
        values["map"] = str(as_path(name).parent / as_path(values["map"]))
    return values


def _parameter(value: Any) -> Any:
    if value is None:
        return "none"
    return json.dumps(value) if isinstance(value, (list, tuple, dict)) else value
