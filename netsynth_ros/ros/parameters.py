"""Settings as ROS parameters that take whatever people type, and refuse with a reason."""

from __future__ import annotations

import difflib
import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from netsynth_ros.deployment.ros_parameters import EVERY_NAME, LOCK_PATHS, AnySetting, is_lockable
from netsynth_ros.model.errors import NetsynthError, unknown_name_error
from netsynth_ros.model.settings import Setting


def given_values(node: Node, settings: Iterable[AnySetting]) -> dict[str, Any]:
    """Check and return what the command line and parameter files give for these settings."""
    # No public call shows the overrides before they are declared, and so checked by rclpy.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    for name in given.keys() - EVERY_NAME:
        if node.has_parameter(name) or name.startswith("qos_overrides."):
            continue
        word = name.lower().replace("-", "_")
        if meant := difflib.get_close_matches(word, [*EVERY_NAME, "use_sim_time"], 1, 0.8):
            raise unknown_name_error("parameter", name, meant)
        node.get_logger().warning(f"ignoring the unknown parameter {name!r}")
    return {s.name: s.parse(given[s.name]) for s in settings if s.name in given}


def declare(
    node: Node,
    settings: Sequence[AnySetting],
    values: Mapping[str, Any],
    changeable: Collection[str] = (),
    on_change: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """Declare the settings, and return a dict that always holds their current values.

    `on_change` gets each set of checked new values, and may refuse it with a NetsynthError.
    `lock_paths` is never changeable, and while it is on, nor are the settings that it covers.
    """
    current = {s.name: values.get(s.name, s.default) for s in settings}
    by_name = {setting.name: setting for setting in settings}
    for setting in settings:
        is_locked = current.get(LOCK_PATHS.name, False) and is_lockable(setting)
        is_fixed = is_locked or setting is LOCK_PATHS or setting.name not in changeable
        descriptor = _descriptor(setting, read_only=is_fixed)
        if is_locked:
            descriptor.additional_constraints = f"fixed at start-up by {LOCK_PATHS.name}"
        value = _parameter_value(current[setting.name])
        node.declare_parameter(setting.name, value, descriptor, ignore_override=True)

    def check(parameters: list[Parameter]) -> SetParametersResult:
        try:
            new = {p.name: by_name[p.name].parse(p.value) for p in parameters if p.name in by_name}
            if any(p.value is None for p in parameters if p.name in by_name):
                raise NetsynthError("a parameter cannot be removed; 'none' switches it off")
            if new and on_change:
                on_change(new)
        except NetsynthError as error:
            return SetParametersResult(successful=False, reason=str(error))
        current.update(new)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return current


def _parameter_value(value: Any) -> Any:
    """Convert a value to a type that ROS parameters have."""
    if value is None:
        return "none"
    if isinstance(value, (list, tuple)):
        is_point = all(isinstance(item, float) for item in value)
        return list(value) if is_point else json.dumps(value, default=vars)
    return value if isinstance(value, (str, int, float)) else "(from the state file)"


def _descriptor(setting: AnySetting, read_only: bool) -> ParameterDescriptor:
    # Dynamic typing lets 5 stand for 5.0, and "none" for a setting that is switched off.
    descriptor = ParameterDescriptor(
        description=setting.help, read_only=read_only, dynamic_typing=True
    )
    if not isinstance(setting, Setting):
        return descriptor
    low, high = setting.low, setting.high
    if setting.kind == "int":
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    elif setting.kind == "float":
        span = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [span]
    elif setting.choices:
        descriptor.additional_constraints = f"one of {', '.join(setting.choices)}"
    if setting.default is None:
        descriptor.additional_constraints = "'none' switches it off"
    return descriptor
