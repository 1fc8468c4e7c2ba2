"""Parse the command line. The flags for `Spec` and `Options` are generated from their settings."""

from __future__ import annotations

import argparse
import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from netsynth_ros import __version__
from netsynth_ros.deployment.ros_parameters import SENSITIVITY, SIM, SPEED, TRIPS, WEB_PORT
from netsynth_ros.model.errors import InputError, unknown_name_error
from netsynth_ros.model.options import Options
from netsynth_ros.model.settings import Setting, settings_of
from netsynth_ros.model.spec import Spec

DEMO_SETTINGS = (
    *(setting for setting in SIM if isinstance(setting, Setting)),
    dataclasses.replace(WEB_PORT, default=0),
)
SCHEDULE_SETTINGS = (
    Setting("robots", "int", 1, "how many robots, or people, place the nodes", 1, 100),
    SPEED,
    *TRIPS,
    Setting("effort", "float", 5.0, "about how many seconds to search for", 0, 1e4),
    Setting("seed", "int", 0, "seed of the random search", 0, 2**31 - 1),
)
SCENARIO_SETTINGS = (
    Setting("size", "int", 50, "1 m cells on a side"),
    Setting("extent", "float", 0.15, "share of the cells that are obstacles"),
    Setting("dispersion", "float", 3.0, "gamma: mean obstacles among an obstacle's 8 neighbours"),
    Setting("seed", "int", 0, "which placement", 0, 2**31 - 1),
)

_METAVARS = {
    "int": "N",
    "float": "X",
    "point": "X Y",
    "datum": "LAT LON YAW",
    "mask": "MASK.yaml",
    "node_types": "FILE",
    "text": "ADDRESS",
    "name": "NAME",
}
_NUMBER = re.compile(r"[-+]?(\.?[0-9][-+0-9.,e]*|inf|nan)", re.IGNORECASE)
_DEGREES = re.compile(r"[-+0-9.,]+(°.*|[NSEW],?)")  # refused, but as a part of the datum


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError instead of printing its usage and exiting.

    It accepts no abbreviated flags, because a new flag could make them ambiguous.

    Attributes:
        flags: The flags added through `add_flag`, from which to suggest one after a typo.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.flags: list[str] = []

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def add_flag(self, *names: str, group: Any = None, **options: Any) -> None:
        self.flags += names
        (group or self).add_argument(*names, **options)

    def add_settings(self, title: str, settings: Sequence[Setting]) -> None:
        """Add a group with a flag for each setting. Values stay text, and are None if not given."""
        group = self.add_argument_group(title)
        for setting in settings:
            names = ["--" + setting.name.replace("_", "-")]
            if len(setting.name) == 1:
                names.insert(0, f"-{setting.name}")
            default = "off" if setting.default is None else setting.default
            # The help of an optional choice says what leaving it out means.
            remark = "" if setting.choices and not setting.default else f" (default: {default})"
            self.add_flag(
                *names,
                group=group,
                metavar=_METAVARS.get(setting.kind, "|".join(setting.choices)),
                help=f"{setting.help}{remark}".replace("%", "%%"),
            )


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the words after the program's name. The result's `command` is the subcommand."""
    parser = _Parser(
        prog="netsynth",
        description="Plan the fewest sensors and relays that k-cover a map and form one network.",
        epilog="Exit status: 0 when the plan meets its spec, 1 when it does not, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"netsynth {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}
    for name, declare in {
        "plan": _declare_plan,
        "repair": _declare_repair,
        "verify": _declare_verify,
        "schedule": _declare_schedule,
        "tradeoff": _declare_tradeoff,
        "calibrate": _declare_calibrate,
        "scenario": _declare_scenario,
        "demo": _declare_demo,
    }.items():
        purpose = declare.__doc__
        commands[name] = subparsers.add_parser(name, help=purpose, description=purpose)
        declare(commands[name])
    if argv and not argv[0].startswith("-") and argv[0] not in commands:
        raise unknown_name_error("command", argv[0], commands)
    arguments, extra = parser.parse_known_args(_with_numbers_attached(argv))
    if extra:
        command = commands[arguments.command]
        if flag := next((word for word in extra if word.startswith("-")), None):
            raise unknown_name_error("flag", flag.partition("=")[0], command.flags)
        command.error(f"unexpected argument {extra[0]!r}")
    return arguments


def _with_numbers_attached(argv: Sequence[str]) -> list[str]:
    """Join each negative number, and all numbers of a point or a datum, to the flag before it.

    For example, `--base -1e2 5` becomes the one word `--base=-1e2 5`. Otherwise argparse would take
    -1e2 for a flag.
    """
    words: list[str] = []
    for word in argv:
        last = words[-1] if words else ""
        is_negative = word.startswith("-") and _NUMBER.fullmatch(word)
        begins_point = last in ("--base", "--depot", "--datum") and not word.startswith("-")
        is_datum_open = re.fullmatch(r"--datum=\S+( \S+)?", last)
        if begins_point or (is_negative and re.fullmatch(r"--[a-z-]+", last)):
            words[-1] = f"{last}={word}"
        elif (is_datum_open and _DEGREES.fullmatch(word)) or (
            (is_datum_open or re.fullmatch(r"--(base|depot)=\S+", last)) and _NUMBER.fullmatch(word)
        ):
            words[-1] = f"{last} {word}"
        else:
            words.append(word)
    return words


# The docstring of each _declare function is the command's text in --help.


def _declare_plan(parser: _Parser) -> None:
    """Plan a network on a map."""
    _add_map(parser)
    _add_driven(parser)
    _add_output(parser, "PLAN.json", "the plan file to write")
    _add_exports(parser)
    _add_spec_and_options(parser)


def _declare_repair(parser: _Parser) -> None:
    """Repair a plan after losses, a new map or a changed spec; deployed nodes stay."""
    parser.add_argument("plan", metavar="PLAN.json")
    _add_map(parser, flag=True, required=True)
    _add_driven(parser)
    parser.add_flag(
        "--lost", nargs="+", action="extend", default=[], metavar="ID", help="nodes that died"
    )
    _add_output(parser, "NEW.json", "the plan file to write")
    _add_exports(parser)
    _add_spec_and_options(parser, "spec (the plan's own, unless given)")


def _declare_verify(parser: _Parser) -> None:
    """Check a plan on a map."""
    _add_map(parser)
    parser.add_argument("plan", metavar="PLAN.json")
    _add_driven(parser)
    _add_exports(parser)
    _add_spec_and_options(parser, "spec (the plan's own, unless given)", search=False)


def _declare_schedule(parser: _Parser) -> None:
    """Plan the trips on which robots with small magazines carry a plan out."""
    _add_map(parser)
    parser.add_argument("plan", metavar="PLAN.json")
    parser.add_flag(
        "--capacity", required=True, metavar="N", help="nodes on one trip, or 'type: number, ...'"
    )
    parser.add_settings("fleet", SCHEDULE_SETTINGS)
    group = parser.add_argument_group("files (by default beside the plan file, as NAME.trips.*)")
    for flag, purpose in (
        ("--csv", "the trips as a table"),
        ("--picture", "the routes and the coverage over time: PNG, SVG or PDF"),
    ):
        parser.add_flag(flag, group=group, nargs="?", const="", metavar="FILE", help=purpose)


def _declare_tradeoff(parser: _Parser) -> None:
    """Show nodes against coverage, up to --coverage or --budget."""
    _add_map(parser)
    parser.add_flag("-o", "--output", "--picture", metavar="CHART.png", help="the chart to write")
    parser.add_flag("--csv", metavar="TABLE.csv", help="the table to write")
    _add_spec_and_options(parser)


def _declare_calibrate(parser: _Parser) -> None:
    """Fit the radio model to a survey of signal strength."""
    _add_map(parser)
    parser.add_argument("survey", metavar="LINKS.csv", help="columns anchor, x1, y1, x2, y2, rssi")
    parser.add_flag(
        "--anchors",
        metavar="ANCHORS.csv",
        help="columns anchor, x, y; the survey then has x, y, and anchor and rssi "
        "or a column for each anchor",
    )
    parser.add_flag(
        "--columns", metavar="A,B,...", help="names for the survey's columns, in place of its own"
    )
    parser.add_flag("--sensitivity", required=True, metavar="DBM", help=SENSITIVITY.help)
    _add_output(parser, "RADIO.yaml", "the parameter file to write")
    parser.add_flag("--picture", nargs="?", const="", metavar="FILE", help="a chart of the fit")


def _declare_scenario(parser: _Parser) -> None:
    """Write one of the paper's random sites as a map."""
    _add_output(parser, "MAP.yaml", "the map file to write; its image goes beside it")
    parser.add_settings("site", SCENARIO_SETTINGS)
    parser.add_flag("--gamma", dest="dispersion", metavar="X", help="the same as --dispersion")


def _declare_demo(parser: _Parser) -> None:
    """Run the ROS 2 nodes with simulated robots, on a built-in site or a map."""
    _add_map(parser, flag=True)
    _add_output(parser, "FOLDER", "where the plan, the map and the animation go")
    parser.add_settings("simulation", DEMO_SETTINGS)
    _add_spec_and_options(parser)


def _add_map(parser: _Parser, flag: bool = False, **options: Any) -> None:
    name = "--map" if flag else "map"
    parser.add_flag(
        name,
        metavar="MAP.yaml",
        help="a map_server map, its image, or a building file",
        **options,
    )
    parser.add_flag("--resolution", metavar="M", help="metres per pixel of a bare image")


def _add_driven(parser: _Parser) -> None:
    purpose = "x and y of ways that robots have driven, which show passages that the map lacks"
    parser.add_flag("--driven", metavar="TRACKS.csv", help=purpose)


def _add_output(parser: _Parser, metavar: str, purpose: str) -> None:
    parser.add_flag("-o", "--output", required=True, metavar=metavar, help=purpose)


def _add_exports(parser: _Parser) -> None:
    group = parser.add_argument_group("exports (beside the plan file when no path is given)")
    for flag, purpose in (
        ("--picture", "the plan drawn on the map: PNG, SVG, PDF, or HTML to pan and zoom"),
        ("--csv", "the nodes as a table"),
        ("--graphml", "the link graph"),
        ("--geojson", "nodes, links, and covered and blind areas for GIS tools; needs a datum"),
        ("--kml", "the same as KML, or as KMZ if the name ends so"),
    ):
        parser.add_flag(flag, group=group, nargs="?", const="", metavar="FILE", help=purpose)


def _add_spec_and_options(parser: _Parser, spec_title: str = "spec", search: bool = True) -> None:
    parser.add_flag("--params", metavar="FILE", help="a ROS parameter file; flags override it")
    parser.add_flag(
        "--preset",
        metavar="NAME",
        help="ideal for the paper's rules, or field; the rest overrides it",
    )
    parser.add_settings(spec_title, settings_of(Spec))
    if search:
        parser.add_settings("search", settings_of(Options))
