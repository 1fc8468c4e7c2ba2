"""From parsed arguments to a checked request: the map, the spec, the options and the outputs."""

from __future__ import annotations

import functools
import os
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from netsynth_ros.deployment.node_parameters import EVERY_NAME, demo_preset
from netsynth_ros.files.atomic_write import check_writable
from netsynth_ros.files.map_file import files_of_map, load_map
from netsynth_ros.files.presets import with_preset
from netsynth_ros.files.spec_file import read_parameters, read_spec
from netsynth_ros.files.text import AnyPath, as_path
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.phrases import listed
from netsynth_ros.model.settings import Setting, is_nothing, settings_of
from netsynth_ros.model.spec import Spec

_NODE_PARAMETERS = {*EVERY_NAME, "use_sim_time"}


class Request:
    """Flags override the parameter file, that the preset, and that a stored or default spec."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        stored = {}
        if arguments.params is not None:
            stored = read_parameters(arguments.params, other_names=_NODE_PARAMETERS)
        given = stored | {key: value for key, value in vars(arguments).items() if value is not None}
        if arguments.command == "demo" and arguments.map is None:
            given.setdefault("preset", demo_preset(given.get("method", "auto")))
        given = with_preset(given)
        self._spec_values, option_values = (
            {setting.name: given[setting.name] for setting in settings if setting.name in given}
            for settings in (settings_of(Spec), settings_of(Options))
        )
        self.options = Options(**option_values)
        self.idle = list(_idle_inputs(arguments, stored, self.options))

        self._inputs = [arguments.params, given.get("node_types")]
        for path in (arguments.map, given.get("area"), given.get("keepout")):
            if isinstance(path, str) and not is_nothing(path) and os.path.isfile(as_path(path)):
                self._inputs += files_of_map(path)

    @functools.cached_property
    def spec(self) -> Spec:
        """The spec of a new plan."""
        return self.spec_over(Spec())

    def spec_over(self, stored: Spec) -> Spec:
        """The stored spec with what was given."""
        return read_spec(vars(stored) | self._spec_values)

    def load_map(self) -> Grid:
        """The map that the arguments name."""
        return load_map(self._arguments.map, self._arguments.resolution)

    def check_outputs(self, outputs: Iterable[AnyPath], keep: Iterable[AnyPath] = ()) -> None:
        """`check_outputs`, against the files of this request and those to `keep`."""
        inputs = [path for path in (*self._inputs, *keep) if isinstance(path, (str, Path))]
        check_outputs(outputs, inputs)


def check_outputs(outputs: Iterable[AnyPath], inputs: Sequence[AnyPath]) -> None:
    """Refuse an output that is unwritable, given twice, or an input."""
    seen: list[AnyPath] = []
    for output in outputs:
        if any(_same_file(output, path) for path in inputs):
            raise InputError(f"cannot write {output}: it is one of the input files")
        if any(_same_file(output, path) for path in seen):
            raise InputError(f"two outputs would both be written to {output}")
        check_writable(output)
        seen.append(output)


def values_of(arguments: Namespace, settings: Sequence[Setting]) -> dict[str, Any]:
    """The checked value of each setting: its flag's, or its default."""
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    return {s.name: s.parse(given.get(s.name, s.default)) for s in settings}


def _idle_inputs(arguments: Namespace, stored: dict[str, Any], options: Options) -> Iterator[str]:
    if unknown := [str(key) for key in stored if key not in _NODE_PARAMETERS]:
        yield f"ignoring unknown parameters: {listed(unknown, 20)}"
    if options.work and getattr(arguments, "time_limit", None):
        yield "--time-limit has no effect: work takes its place"
    if arguments.command == "repair" and arguments.method and options.method != "auto":
        yield "--method has no effect: every repair is by the steps of auto"
    if arguments.resolution and not arguments.map:
        yield "--resolution has no effect without --map"


def _same_file(a: AnyPath, b: AnyPath) -> bool:
    try:
        return os.path.samefile(as_path(a), as_path(b))
    except OSError:
        return os.path.realpath(as_path(a)) == os.path.realpath(as_path(b))
