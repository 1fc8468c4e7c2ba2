"""Read and write plan files: JSON with one node on each line, so that people can edit them.

docs/files.md describes the format.
"""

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
from netsynth_ros.files.spec_file import (
    pack_mask,
    read_spec,
    refuse_paths,
    spec_values,
    unpack_mask,
)
from netsynth_ros.files.text import AnyPath, as_path, errors_naming, parse_json, read_text
from netsynth_ros.model.amendment import Amendment
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.grid import Mask
from netsynth_ros.model.plan import (
    AnySpot,
    Measurement,
    Node,
    Place,
    Plan,
    Spot,
    StoreySpot,
    Track,
    spot_at,
)
from netsynth_ros.model.report import Report
from netsynth_ros.model.settings import from_mapping, parse_float, parse_int, parse_point
from netsynth_ros.model.spec import Spec

FORMAT = 3  # the version that is written; every earlier one is read too

_KEYS = (
    "format",
    "frame_id",
    "spec",
    "nodes",
    "unreachable",
    "robots",
    "next_id",
    "mission",
    "measured",
    "driven",
    "amendments",
    # These two are derived from the rest. They are written, but never read.
    "links",
    "report",
)
_TYPE_NAMES: dict[type, str] = {list: "a list", dict: "keys with values", str: "text"}
_REQUIRED_MEASUREMENT_KEYS = ("a", "b", "works")
_MEASUREMENT_KEYS = (*Measurement._fields, "at")
_OPTIONAL_TEXT = ("type", "robot", "replaces", "storey")  # not written when they are empty
# A mission writes and reads every node whenever one changes, so this many conversions are cached.
_NODE_CACHE_SIZE = 20_000
# What a spec field meant when a file of format 1 or 2 left it out, where that is not its default.
_EARLIER_DEFAULTS = {
    "reach": "base",
    "speck_area": 0,
    "target_radius": 0,
    "node_radius": 0,
    "tolerance": 0,
    "radio": "disk",
    "thickness_loss": 0,
    "storey_loss": 15,
}


def load_plan(path: AnyPath) -> Plan:
    """Read a plan file.

    The links and the report in the file are ignored, because the file may have been edited. The
    plan's `report` is therefore None; call `verify` to get one.

    Raises:
        InputError: The file is unreadable or invalid, or has a newer format.
    """
    return load_plan_with_spec(path, lambda spec: spec)


def load_plan_with_spec(path: AnyPath, change_spec: Callable[[Spec], Spec]) -> Plan:
    """Read a plan file, replacing its spec with `change_spec(stored_spec)`.

    The spec is changed before the nodes are checked against it, so they may have types that only
    the new spec lists.
    """
    source = as_path(path)
    with errors_naming(source):
        values = _parse_document(read_text(source))
        stored = _parse_spec(values, source.parent)
    spec = change_spec(stored)  # an error here must not be blamed on the file
    with errors_naming(source):
        # A measurement with no places of its own was made with the base where the file has it.
        plan = _parse_plan(values, dataclasses.replace(spec, base=stored.base or spec.base))
    return dataclasses.replace(plan, spec=spec)


def save_plan(plan: Plan, path: AnyPath) -> None:
    """Write a plan as JSON, together with its links and its report if it has been verified.

    The write is atomic: on return the file is on disk, and after a failure the old one is intact.
    The plan of a mission can be read only by the file's owner.

    Raises:
        NetsynthError: The file could not be written. This error is also an OSError.
    """
    write_atomically({as_path(path): plan_to_json(plan).encode()}, private=bool(plan.mission))


def plan_to_json(plan: Plan) -> str:
    """Return the text of the plan's file."""
    links = plan.report.links if plan.report else ()
    measured = (_measurement_line(link, plan.measured_at.get(link)) for link in plan.measured)
    driven = (_json(vars(track) if track.storey else track.points) for track in plan.driven)
    amendments = map(_amendment_line, plan.amendments)
    entries = {
        "format": _json(FORMAT),
        "frame_id": _json(plan.frame_id),
        "spec": _json_object(spec_values(plan.spec)),
        "nodes": _one_item_per_line("[]", map(_node_line, plan.nodes)),
        "unreachable": _one_item_per_line(
            "[]", (_json(spot._asdict()) for spot in plan.unreachable)
        ),
        **({"robots": _json_object(dict(plan.robots))} if plan.robots else {}),
        **({"measured": _one_item_per_line("[]", measured)} if plan.measured else {}),
        **({"driven": _one_item_per_line("[]", driven)} if plan.driven else {}),
        **({"amendments": _one_item_per_line("[]", amendments)} if plan.amendments else {}),
        "next_id": _json(plan.next_id),
        "mission": _json_object(dict(plan.mission)),
        "links": _json([link[:2] for link in links]),
        "report": _json_object(_report_values(plan.report) if plan.report else {}),
    }
    text = "{\n" + ",\n".join(f'  "{key}": {value}' for key, value in entries.items()) + "\n}\n"
    return text.encode(errors="backslashreplace").decode()  # lone surrogates become JSON escapes


def plan_from_json(text: str) -> Plan:
    """Parse a plan from a message. Its spec may name no file, since anyone can send a message."""
    values = _parse_document(text)
    refuse_paths(_get_typed(values, "spec", {}))
    return _parse_plan(values, _parse_spec(values, Path()))


def _parse_document(text: str) -> dict[str, Any]:
    """Parse the JSON, and check its format version and its top-level keys."""
    values = parse_json(text)
    if not isinstance(values, dict):
        raise InputError("not a plan: expected a JSON object with format, spec and nodes")
    version = values["format"] = parse_int("format", values.get("format", 1))
    if not 1 <= version <= FORMAT:
        advice = ": upgrade netsynth_ros" if version > FORMAT else ""
        raise InputError(f"the plan has format {version}; this version reads 1 to {FORMAT}{advice}")
    for key in values:
        if key not in _KEYS:
            raise unknown_name_error("plan key", key, _KEYS)
    for key in ("spec", "nodes"):
        if values.get(key) is None:
            raise InputError(f"the plan has no {key!r}")
    return values


def _parse_spec(values: dict[str, Any], folder: Path) -> Spec:
    omitted = _EARLIER_DEFAULTS if values["format"] <= 2 else {}
    return read_spec(omitted | _get_typed(values, "spec", {}), folder)


def _parse_plan(values: dict[str, Any], spec: Spec) -> Plan:
    nodes = _get_typed(values, "nodes", [])
    robots = _get_typed(values, "robots", {})
    measured = [_parse_measurement(link) for link in _get_typed(values, "measured", [])]
    return Plan(
        spec=spec,
        nodes=tuple(_parse_node(node, number) for number, node in enumerate(nodes, 1)),
        frame_id=_get_typed(values, "frame_id", "map"),
        unreachable=tuple(_parse_spot(spot) for spot in _get_typed(values, "unreachable", [])),
        robots={name: parse_point(f"robot {name!r}", xy) for name, xy in robots.items()},
        next_id=max(parse_int("next_id", values.get("next_id", 1)), 1),
        mission=_get_typed(values, "mission", {}),
        measured=tuple(link for link, _ in measured),
        measured_at={link: places for link, places in measured if places},
        driven=tuple(map(_parse_track, _get_typed(values, "driven", []))),
        amendments=tuple(map(_parse_amendment, _get_typed(values, "amendments", []))),
    )


def _get_typed(values: dict[str, Any], key: str, default: Any) -> Any:
    """Return `values[key]`, which must have the type of `default`, or `default` if it is unset."""
    value = values.get(key)
    if value is not None and not isinstance(value, type(default)):
        raise InputError(f"{key} must be {_TYPE_NAMES[type(default)]}, not {value!r:.60}")
    return default if value is None else value


def _parse_node(values: Any, number: int) -> Node:
    """Parse one node. `number` is its position in the file, from 1, for error messages."""
    # Only text and floats are safe as cache keys: lists are unhashable, and True equals 1.
    if isinstance(values, dict) and {*map(type, values.values())} <= {str, float}:
        return _parse_node_cached(tuple(values.items()), number)
    return _parse_node_uncached(values, number)


@functools.lru_cache(maxsize=_NODE_CACHE_SIZE)
def _parse_node_cached(items: tuple[tuple[str, Any], ...], number: int) -> Node:
    return _parse_node_uncached(dict(items), number)


def _parse_node_uncached(values: Any, number: int) -> Node:
    if isinstance(values, dict):
        if type(values.get("storey")) is int:  # a storey called 1, in an edited file
            values = values | {"storey": str(values["storey"])}
        values = values | {key: _get_typed(values, key, "") for key in _OPTIONAL_TEXT}
        for key in ("role", "state"):
            if isinstance(values.get(key), str):
                values[key] = values[key].strip().lower()
    return from_mapping(Node, values, f"node number {number}")


def _parse_spot(values: Any) -> AnySpot:
    if not isinstance(values, dict):
        raise InputError(f"an unreachable spot must have x, y and radius, not {values!r:.60}")
    for key in values:
        if key not in StoreySpot._fields:
            raise unknown_name_error("unreachable spot key", key, StoreySpot._fields)
    x, y, radius = (parse_float(f"{k} of an unreachable spot", values.get(k)) for k in Spot._fields)
    spot = spot_at(x, y, radius, _get_typed(values, "storey", ""))
    if spot.radius < 0:
        raise InputError(f"radius of an unreachable spot must be 0 or more, not {spot.radius:g}")
    return spot


def _parse_track(values: Any) -> Track:
    values = values if isinstance(values, dict) else {"points": values}
    return Track(tuple(_get_typed(values, "points", [])), _get_typed(values, "storey", ""))


def _parse_amendment(values: Any) -> Amendment:
    if not isinstance(values, dict):
        raise InputError(f"an amendment must be keys with values, not {values!r:.60}")
    texts = {key: _get_typed(values, key, "") for key in Amendment._fields if key != "value"}
    key, value = texts["key"], values.get("value")
    if key in ("area", "keepout") and (mask := unpack_mask(value)):
        return Amendment(value=mask, **texts)
    if key.startswith("stop "):
        return Amendment(value=parse_point(f"the amended {key}", value), **texts)
    if key == "pose":
        pose = (parse_float("an amended pose", v) for v in _get_typed(values, "value", []))
        return Amendment(value=tuple(pose), **texts)
    raise InputError(f"an amendment must give a pose, a stop or a mask, not {values!r:.60}")


def _amendment_line(amendment: Amendment) -> str:
    value = amendment.value
    return _json(
        amendment._asdict() | {"value": pack_mask(value) if isinstance(value, Mask) else value}
    )


def _parse_measurement(values: Any) -> tuple[Measurement, tuple[Place, Place] | None]:
    """Parse a measured link, and the places of its ends if the file has them."""
    a, b, works = (
        values.get(key) if isinstance(values, dict) else None for key in _REQUIRED_MEASUREMENT_KEYS
    )
    if not (isinstance(a, str) and isinstance(b, str) and a != b and isinstance(works, bool)):
        raise InputError(
            f"a measured link must have two ids a and b, and works true or false: {values!r:.80}"
        )
    for key in values:
        if key not in _MEASUREMENT_KEYS:
            raise unknown_name_error("measured link key", key, _MEASUREMENT_KEYS)
    margin = (
        None if values.get("margin") is None else parse_float("a link's margin", values["margin"])
    )
    places = [_parse_place(place) for place in _get_typed(values, "at", [])]
    if len(places) not in (0, 2):
        raise InputError(f"a measured link must be at two places, not {len(places)}")
    return Measurement(a, b, works, margin), (places[0], places[1]) if places else None


def _parse_place(values: Any) -> Place:
    """Parse [x, y], or in a building [x, y, storey]."""
    if isinstance(values, list) and len(values) == len(Place._fields):
        return Place(*parse_point("a measured link's end", values[:2]), str(values[2]))
    return Place(*parse_point("a measured link's end", values))


def _measurement_line(link: Measurement, places: tuple[Place, Place] | None) -> str:
    # Centimetres are precise enough, and a mission writes thousands of these lines with each save.
    at = [(round(x, 2), round(y, 2), *filter(None, [storey])) for x, y, storey in places or ()]
    return _json(link._asdict() | ({"at": at} if at else {}))


@functools.lru_cache(maxsize=_NODE_CACHE_SIZE)
def _node_line(node: Node) -> str:
    return _json({key: v for key, v in vars(node).items() if v or key not in _OPTIONAL_TEXT})


def _report_values(report: Report) -> dict[str, Any]:
    values = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
    links = values.pop("links")
    del values["plan_digest"]
    values["link_lengths"] = [round(link.length, 3) for link in links]
    values["link_margins"] = [round(link.margin, 2) for link in links]
    values["hops"] = dict(report.hops)
    derived = {"valid": report.valid, "nodes": report.nodes, "gap": report.gap}
    return _json_data(derived | values)


def _json_data(value: Any) -> Any:
    """Convert a value to strict JSON data, in which infinity and NaN become null."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: _json_data(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_json_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=np.generic.item)


def _json_object(values: dict[str, Any]) -> str:
    return _one_item_per_line("{}", (_json({key: value})[1:-1] for key, value in values.items()))


def _one_item_per_line(brackets: str, items: Iterable[str]) -> str:
    body = ",\n    ".join(items)
    return f"{brackets[0]}\n    {body}\n  {brackets[1]}" if body else brackets
