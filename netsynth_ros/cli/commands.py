"""Carry out the subcommands.

Each one checks its inputs and its output paths before it starts any long work, and returns the exit
status.
"""

from __future__ import annotations

import functools
import gc
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from netsynth_ros.cli.arguments import DEMO_SETTINGS, SCENARIO_SETTINGS
from netsynth_ros.cli.request import Request, check_outputs, parse_settings
from netsynth_ros.cli.solving import start_up, supervised
from netsynth_ros.cli.terminal import say, summary, warn
from netsynth_ros.files.atomic_write import check_writable
from netsynth_ros.files.exports import save_csv, save_graphml, save_table
from netsynth_ros.files.map_file import image_beside, is_generated, write_map
from netsynth_ros.files.overwrite import check_not_in_use, check_replaceable
from netsynth_ros.files.plan_file import load_plan_with_spec, save_plan
from netsynth_ros.files.text import as_path
from netsynth_ros.model.building import Building
from netsynth_ros.model.datum import datum_doubts, required_datum
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_ids
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.views.figures import picture_format

_SCENARIO_MARK = "Made by netsynth scenario, which may write over it."
_EXPORT_SUFFIXES = {
    "csv": ".csv",
    "graphml": ".graphml",
    "geojson": ".geojson",
    "kml": ".kml",
    "picture": ".png",
}


def _plan(arguments: Namespace) -> int:
    request = Request(arguments)
    exports = _export_paths(arguments, arguments.output, request.spec)
    check_outputs([arguments.output, *exports.values()], request.inputs)
    grid, start = request.map, request.with_tracks(Plan(spec=request.spec))
    _prepare(grid, request.spec, request)
    from netsynth_ros.synthesis.pipeline import synthesize

    with supervised() as supervisor:
        plan = supervisor.solve(
            lambda: synthesize(
                grid,
                request.spec,
                request.options,
                around=start,
                cancel=supervisor.cancel,
                on_plan=supervisor.on_plan,
                on_progress=supervisor.on_progress,
            ),
            request.options.sized_for(grid, request.spec),
        )
        plan = _renumbered(grid, plan)
        check_replaceable(arguments.output)  # a mission may have begun on it meanwhile
        save_plan(plan, arguments.output)
    return _report_and_export(grid, plan, exports, f"wrote {arguments.output}")


def _repair(arguments: Namespace) -> int:
    before, request = _load_stored_plan(arguments)
    exports = _export_paths(arguments, arguments.output, before.spec)
    check_plan_file = functools.partial(check_replaceable, carried=before.nodes)
    check_outputs([arguments.output, *exports.values()], request.inputs, check_plan_file)
    check_outputs(exports.values(), [arguments.plan])
    grid = request.map
    _prepare(grid, before.spec, request)
    from netsynth_ros.synthesis.pipeline import repair

    with supervised() as supervisor:
        plan = supervisor.solve(
            lambda: repair(
                grid, before, request.options, lost=arguments.lost, cancel=supervisor.cancel
            ),
            request.options.sized_for(grid, before.spec),
        )
        check_plan_file(arguments.output)  # a mission may have gone on meanwhile
        save_plan(plan, arguments.output)
    return _report_and_export(
        grid, plan, exports, f"wrote {arguments.output}: {_describe_changes(before, plan)}"
    )


def _verify(arguments: Namespace) -> int:
    plan, request = _load_stored_plan(arguments)
    exports = _export_paths(arguments, arguments.plan, plan.spec)
    check_outputs(exports.values(), [*request.inputs, arguments.plan])
    grid = request.map
    _warn_of_ignored_inputs(request)
    gc.disable()  # most of the time goes on imports, which leave little garbage to collect
    try:
        from netsynth_ros.verification.verifier import verify

        report = verify(grid, plan)
    finally:
        gc.freeze()
        gc.enable()
    return _report_and_export(grid, replace(plan, report=report), exports)


def _schedule(arguments: Namespace) -> int:
    from netsynth_ros.cli import schedule

    return schedule.run(arguments)


def _tradeoff(arguments: Namespace) -> int:
    from netsynth_ros.cli import tradeoff

    request = Request(arguments)
    if arguments.output is not None:
        picture_format(arguments.output)
    check_outputs(filter(None, (arguments.output, arguments.csv)), request.inputs)
    _prepare(request.map, request.spec, request)
    with supervised() as supervisor:
        plans = tradeoff.sweep(request.map, request.spec, request.options, supervisor)
    say(tradeoff.format_table(plans))
    if arguments.csv is not None:
        save_table(tradeoff.table_rows(plans), arguments.csv)
        say(f"wrote {arguments.csv}")
    if arguments.output is not None:
        tradeoff.save_chart(plans, arguments.output)
        say(f"wrote {arguments.output}")
    return 0 if all(plan.valid for plan in plans) else 1


def _calibrate(arguments: Namespace) -> int:
    from netsynth_ros.cli import calibrate

    return calibrate.run(arguments)


def _scenario(arguments: Namespace) -> int:
    values = parse_settings(arguments, SCENARIO_SETTINGS)
    is_own = is_generated(arguments.output, _SCENARIO_MARK)
    outputs = [arguments.output, image_beside(arguments.output)]
    check_outputs(outputs, [], check_not_in_use if is_own else check_replaceable)
    from netsynth_ros.sim.paper_sites import generate_site
    from netsynth_ros.synthesis.baseline.regime import dispersion_of

    grid = generate_site(**values)
    write_map(grid, arguments.output, _SCENARIO_MARK)
    obstacles = grid.cells > 0
    say(
        f"wrote {arguments.output}: {len(obstacles)} x {len(obstacles)} cells, "
        f"extent {obstacles.mean():.3f}, dispersion {dispersion_of(obstacles):.2f}"
    )
    return 0


def _demo(arguments: Namespace) -> int:
    request = Request(arguments)
    values = parse_settings(arguments, DEMO_SETTINGS)
    grid = None if arguments.map is None else request.map
    from netsynth_ros.sim.demo import run_demo
    from netsynth_ros.sim.demo_files import DEMO_FILES, check_demo_file
    from netsynth_ros.sim.demo_site import built_in_site

    folder = as_path(arguments.output)
    if folder.is_dir():
        check_outputs([folder / name for name in DEMO_FILES], request.inputs, check_demo_file)
    elif folder.exists():
        raise InputError(f"cannot write into {folder}: it is a file, not a folder")
    else:
        # Check that the outermost missing folder can be created.
        check_writable(next(p for p in (folder, *folder.absolute().parents) if p.parent.exists()))
    _prepare(grid or built_in_site(), request.spec, request)
    site = as_path(arguments.map) if isinstance(grid, Building) else grid
    plan = run_demo(site, request.spec, request.options, folder=folder, **values)
    assert plan.report is not None
    say(f"{summary(plan.report)}\nwrote {folder}")
    return 0 if plan.valid else 1


def _renumbered(grid: Grid | Building, plan: Plan) -> Plan:
    """Number the nodes from 1, and verify again so that the report uses the new ids.

    The solver never reuses the ids of its early plans, which leaves gaps. On the command line
    nobody has seen those plans, so their ids are free.
    """
    from netsynth_ros.verification.verifier import verify

    assert plan.report is not None
    nodes = (replace(node, id=f"{node.id[0]}{n}") for n, node in enumerate(plan.nodes, 1))
    renamed = replace(plan, nodes=tuple(nodes), next_id=1)
    return replace(renamed, report=verify(grid, renamed).with_solver_stats(plan.report))


def _load_stored_plan(arguments: Namespace) -> tuple[Plan, Request]:
    """Read the plan file, with the spec fields of the request overriding the stored ones."""
    request = Request(arguments)
    plan = load_plan_with_spec(arguments.plan, request.apply_to)
    return request.with_tracks(plan), request


def _export_paths(arguments: Namespace, plan_file: str, spec: Spec) -> dict[str, str]:
    """Return the path of each requested export. By default it is beside the plan file."""
    stem = Path(plan_file).parent / Path(plan_file).stem
    paths = {
        name: getattr(arguments, name) or f"{stem}{suffix}"
        for name, suffix in _EXPORT_SUFFIXES.items()
        if getattr(arguments, name) is not None
    }
    if "picture" in paths:
        picture_format(paths["picture"], allow_html=True)
    if paths.keys() & {"geojson", "kml"}:
        required_datum(spec)
    for doubt in datum_doubts(spec.datum):
        warn(doubt)
    return paths


def _prepare(grid: Grid | Building, spec: Spec, request: Request) -> None:
    """Load the solver, and check that the spec makes sense on this map.

    The solver is imported only at this point, so that other bad input is refused quickly.
    """
    from netsynth_ros.site.building_site import BuildingSite
    from netsynth_ros.synthesis.request_check import check_request

    building, plan = Building.of(grid), Plan(spec=spec)
    building.check_plan(plan)
    start_up()
    check_request(BuildingSite(building, plan), request.options.method)
    _warn_of_ignored_inputs(request)


def _warn_of_ignored_inputs(request: Request) -> None:
    for line in request.ignored_inputs:
        warn(line)


def _report_and_export(
    grid: Grid | Building, plan: Plan, exports: dict[str, str], *lines: str
) -> int:
    """Print the summary followed by `lines`, write the exports, and return the exit status."""
    assert plan.report is not None
    say("\n".join([summary(plan.report), *lines]))
    for name, path in exports.items():
        if name == "picture":
            from netsynth_ros.views.picture import save_picture_with_report

            save_picture_with_report(grid, plan, plan.report, path)
        elif name in ("geojson", "kml"):
            from netsynth_ros.views.gis_files import write_geojson, write_kml

            (write_geojson if name == "geojson" else write_kml)(grid, plan, path)
        else:
            (save_csv if name == "csv" else save_graphml)(plan, path)
        say(f"wrote {path}")
    return 0 if plan.valid else 1


def _describe_changes(before: Plan, after: Plan) -> str:
    """Say in one line which nodes a repair marked as lost, added, moved and withdrew."""
    old, new = ({node.id: node for node in plan.nodes} for plan in (before, after))
    kept = [(old[name], new[name]) for name in old if name in new]
    changes = {
        "lost": [b.id for a, b in kept if b.state == "lost" and a.state != "lost"],
        "added": [name for name in new if name not in old],
        "moved": [b.id for a, b in kept if (a.x, a.y, a.yaw) != (b.x, b.y, b.yaw)],
        "withdrawn": [name for name in old if name not in new],
    }
    phrases = [f"{change} {format_ids(tuple(ids))}" for change, ids in changes.items() if ids]
    return "; ".join(phrases) or "the nodes are unchanged"


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "plan": _plan,
    "repair": _repair,
    "verify": _verify,
    "schedule": _schedule,
    "tradeoff": _tradeoff,
    "calibrate": _calibrate,
    "scenario": _scenario,
    "demo": _demo,
}
