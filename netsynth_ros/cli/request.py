"""Turn parsed arguments into a map, a spec and options, and check the output paths."""

from __future__ import annotations

import functools
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from netsynth_ros.deployment.ros_parameters import EVERY_NAME
from netsynth_ros.files.atomic_write import check_writable
from netsynth_ros.files.building_file import input_files_of, load_map_or_building
from netsynth_ros.files.overwrite import check_replaceable
from netsynth_ros.files.presets import with_preset
from netsynth_ros.files.spec_file import read_parameters, spec_with
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.files.track_file import load_tracks
from netsynth_ros.model.building import Building
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_ids
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.settings import Setting, is_unset, settings_of
from netsynth_ros.model.spec import Spec, default_spec

_NODE_PARAMETERS = {*EVERY_NAME, "use_sim_time"}


class Request:
    """What the user has asked for, merged from all its sources.

    In order of priority, the sources are the flags, the parameter file, the preset, and the spec
    stored in a plan file or else the defaults.

    Attributes:
        options: The options of the search.
        ignored_inputs: A message for each flag or parameter that will have no effect.
    """

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        from_file = {}
        if arguments.params is not None:
            from_file = read_parameters(arguments.params, other_names=_NODE_PARAMETERS)
        given = from_file | {
            key: value for key, value in vars(arguments).items() if value is not None
        }
        given = with_preset(given)
        self._spec_values = _values_for(Spec, given)
        self.options = Options(**_values_for(Options, given))
        self.ignored_inputs = list(_ignored_inputs(arguments, from_file, self.options))

        self._input_paths = [arguments.params, given.get("node_types"), given.get("driven")]
        self._track_file = given.get("driven")
        for path in (arguments.map, given.get("area"), given.get("keepout")):
            if isinstance(path, str) and not is_unset(path) and os.path.isfile(as_path(path)):
                self._input_paths += input_files_of(path)

    @functools.cached_property
    def spec(self) -> Spec:
        """The spec of a new plan."""
        return self.apply_to(default_spec(self.options.method))

    def apply_to(self, stored: Spec) -> Spec:
        """Return the stored spec, with the fields that the user has given overriding its own."""
        return spec_with(stored, self._spec_values)

    def with_tracks(self, plan: Plan) -> Plan:
        """Return the plan with the driven tracks that the user has given, besides its own."""
        given = load_tracks(self._track_file) if self._track_file else ()
        return replace(plan, driven=tuple(dict.fromkeys((*plan.driven, *given))))

    @functools.cached_property
    def map(self) -> Grid | Building:
        """The map or the building that the arguments name."""
        return load_map_or_building(self._arguments.map, self._arguments.resolution)

    @property
    def inputs(self) -> list[AnyPath]:
        """The files that the request is read from, other than a plan."""
        return [path for path in self._input_paths if isinstance(path, (str, Path))]


def check_outputs(
    outputs: Iterable[AnyPath],
    inputs: Sequence[AnyPath],
    check_contents: Callable[[AnyPath], None] = check_replaceable,
) -> None:
    """Raise InputError for an output that is unwritable, given twice, an input, or precious."""
    seen: list[AnyPath] = []
    for output in outputs:
        if any(_same_file(output, path) for path in inputs):
            raise InputError(f"cannot write {output}: it is one of the input files")
        if any(_same_file(output, path) for path in seen):
            raise InputError(f"two outputs would both be written to {output}")
        check_writable(output)
        check_contents(output)
        seen.append(output)


def parse_settings(arguments: Namespace, settings: Sequence[Setting]) -> dict[str, Any]:
    """Return the parsed value of each setting by name, from its flag or else its default."""
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    return {s.name: s.parse(given.get(s.name, s.default)) for s in settings}


def _values_for(owner: type, given: dict[str, Any]) -> dict[str, Any]:
    """Pick out the values that are settings of this dataclass."""
    names = (setting.name for setting in settings_of(owner))
    return {name: given[name] for name in names if name in given}


def _ignored_inputs(
    arguments: Namespace, from_file: dict[str, Any], options: Options
) -> Iterator[str]:
    if unknown := [str(key) for key in from_file if key not in _NODE_PARAMETERS]:
        yield f"ignoring unknown parameters: {format_ids(unknown, 20)}"
    if options.work and getattr(arguments, "time_limit", None):
        yield "--time-limit has no effect: work takes its place"
    if arguments.command == "repair" and arguments.method and options.method in ("milp", "paper"):
        yield f"--method {options.method} has no repair of its own: that of auto is used"
    if arguments.resolution and not arguments.map:
        yield "--resolution has no effect without --map"


def _same_file(a: AnyPath, b: AnyPath) -> bool:
    try:
        return os.path.samefile(as_path(a), as_path(b))
    except OSError:
        return os.path.realpath(as_path(a)) == os.path.realpath(as_path(b))
