"""The plan file: JSON with one node on each line, so that people can edit it."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from netsynth_ros.files.atomic_write import write_atomically
from netsynth_ros.files.spec_file import read_spec, spec_values
from netsynth_ros.files.text import AnyPath, as_path, parse_json, read_text, reading
from netsynth_ros.model.errors import InputError, unknown_name
from netsynth_ros.model.plan import Measurement, Node, Plan, Spot
from netsynth_ros.model.report import Report
from netsynth_ros.model.settings import finite, from_mapping, parse_point, whole_number
from netsynth_ros.model.spec import Spec

FORMAT = 1

_KEYS = (
    *("format", "frame_id", "spec", "nodes", "unreachable", "robots", "next_id", "mission"),
    "measured",
    *("links", "report"),  # derived: written, never read
)
_TYPE_NAMES: dict[type, str] = {list: "a list", dict: "keys with values", str: "text"}
_MEASURED = ("a", "b", "works")
_OPTIONAL_TEXT = ("type", "robot", "replaces")
_REMEMBERED = 20_000  # nodes; a mission writes and reads all of them whenever one changes
_ADDED_SINCE = {"speck_area": 0}  # a file without these fields was made under these values


def load_plan(path: AnyPath) -> Plan:
    """Read a plan file. Its links and report are not trusted, so `report` is None."""
    return load_plan_under(path, lambda spec: spec)


def load_plan_under(path: AnyPath, changed: Callable[[Spec], Spec]) -> Plan:
    """`load_plan` with its spec changed, so that the nodes' types may come from elsewhere."""
    source = as_path(path)
    with reading(source):
        values = _top_level(read_text(source))
        spec = _spec(values, source.parent)
    spec = changed(spec)  # what is wrong here is not the file's fault
    with reading(source):
        return _plan(values, spec)


def save_plan(plan: Plan, path: AnyPath) -> None:
    """Write a plan file. It is on disk on return; after a failure the old file is whole."""
    write_atomically({as_path(path): plan_to_json(plan).encode()})


def plan_to_json(plan: Plan) -> str:
    """The text of the plan file."""
    links = plan.report.links if plan.report else ()
    measured = (_json(link._asdict()) for link in plan.measured)
    entries = {
        "format": _json(FORMAT),
        "frame_id": _json(plan.frame_id),
        "spec": _object(spec_values(plan.spec)),
        "nodes": _lines("[]", map(_node_line, plan.nodes)),
        "unreachable": _lines("[]", (_json(spot._asdict()) for spot in plan.unreachable)),
        **({"robots": _object(dict(plan.robots))} if plan.robots else {}),
        **({"measured": _lines("[]", measured)} if plan.measured else {}),
        "next_id": _json(plan.next_id),
        "mission": _object(dict(plan.mission)),
        "links": _json([link[:2] for link in links]),
        "report": _object(_report_values(plan.report) if plan.report else {}),
    }
    text = "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in entries.items()) + "\n}\n"
    return text.encode(errors="backslashreplace").decode()  # lone surrogates become JSON escapes


def plan_from_json(text: str) -> Plan:
    """The plan in this text."""
    values = _top_level(text)
    return _plan(values, _spec(values, Path()))


def _top_level(text: str) -> dict[str, Any]:
    values = parse_json(text)
    if not isinstance(values, dict):
        raise InputError("not a plan: expected a JSON object with format, spec and nodes")
    version = whole_number("format", values.get("format", FORMAT))
    if version != FORMAT:
        advice = ": upgrade netsynth_ros" if version > FORMAT else ""
        raise InputError(f"the plan has format {version}; this version reads {FORMAT}{advice}")
    for key in values:
        if key not in _KEYS:
            raise unknown_name("plan key", key, _KEYS)
    for key in ("spec", "nodes"):
        if values.get(key) is None:
            raise InputError(f"the plan has no {key!r}")
    return values


def _spec(values: dict[str, Any], folder: Path) -> Spec:
    return read_spec(_ADDED_SINCE | _typed(values, "spec", {}), folder)


def _plan(values: dict[str, Any], spec: Spec) -> Plan:
    nodes, robots = _typed(values, "nodes", []), _typed(values, "robots", {})
    return Plan(
        spec=spec,
        nodes=tuple(_node(node, number) for number, node in enumerate(nodes, 1)),
        frame_id=_typed(values, "frame_id", "map"),
        unreachable=tuple(_spot(spot) for spot in _typed(values, "unreachable", [])),
        robots={name: parse_point(f"robot {name!r}", xy) for name, xy in robots.items()},
        next_id=max(whole_number("next_id", values.get("next_id", 1)), 1),
        mission=_typed(values, "mission", {}),
        measured=tuple(map(_measurement, _typed(values, "measured", []))),
    )


def _typed(values: dict[str, Any], key: str, default: Any) -> Any:
    """The value, which must have the default's type."""
    value = values.get(key)
    if value is not None and not isinstance(value, type(default)):
        raise InputError(f"{key} must be {_TYPE_NAMES[type(default)]}, not {value!r:.60}")
    return default if value is None else value


def _node(values: Any, number: int) -> Node:
    if isinstance(values, dict) and {*map(type, values.values())} <= {str, float}:
        return _remembered_node(tuple(values.items()), number)
    return _parsed_node(values, number)


@functools.lru_cache(maxsize=_REMEMBERED)
def _remembered_node(items: tuple[tuple[str, Any], ...], number: int) -> Node:
    return _parsed_node(dict(items), number)


def _parsed_node(values: Any, number: int) -> Node:
    if isinstance(values, dict):
        values = values | {key: _typed(values, key, "") for key in _OPTIONAL_TEXT}
        for key in ("role", "state"):
            if isinstance(values.get(key), str):
                values[key] = values[key].strip().lower()
    return from_mapping(Node, values, f"node number {number}")


def _spot(values: Any) -> Spot:
    if not isinstance(values, dict):
        raise InputError(f"an unreachable spot must have x, y and radius, not {values!r:.60}")
    for key in values:
        if key not in Spot._fields:
            raise unknown_name("unreachable spot key", key, Spot._fields)
    spot = Spot(*(finite(f"{key} of an unreachable spot", values.get(key)) for key in Spot._fields))
    if spot.radius < 0:
        raise InputError(f"radius of an unreachable spot must be 0 or more, not {spot.radius:g}")
    return spot


def _measurement(values: Any) -> Measurement:
    a, b, works = (values.get(key) if isinstance(values, dict) else None for key in _MEASURED)
    if not (isinstance(a, str) and isinstance(b, str) and a != b and isinstance(works, bool)):
        raise InputError(
            f"a measured link must have two ids a and b, and works true or false: {values!r:.80}"
        )
    for key in values:
        if key not in Measurement._fields:
            raise unknown_name("measured link key", key, Measurement._fields)
    margin = values.get("margin")
    return Measurement(a, b, works, margin if margin is None else finite("a link's margin", margin))


@functools.lru_cache(maxsize=_REMEMBERED)
def _node_line(node: Node) -> str:
    return _json({key: v for key, v in vars(node).items() if v or key not in _OPTIONAL_TEXT})


def _report_values(report: Report) -> dict[str, Any]:
    values = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
    links = values.pop("links")
    values["link_lengths"] = [round(link.length, 3) for link in links]
    values["link_margins"] = [round(link.margin, 2) for link in links]
    values["hops"] = dict(report.hops)
    derived = {"valid": report.valid, "nodes": report.nodes, "gap": report.gap}
    return _plain(derived | values)


def _plain(value: Any) -> Any:
    """The value as strict JSON data, which has no infinity."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=np.generic.item)


def _object(values: dict[str, Any]) -> str:
    return _lines("{}", (_json({key: value})[1:-1] for key, value in values.items()))


def _lines(brackets: str, items: Iterable[str]) -> str:
    body = ",\n    ".join(items)
    return f"{brackets[0]}\n    {body}\n  {brackets[1]}" if body else brackets
