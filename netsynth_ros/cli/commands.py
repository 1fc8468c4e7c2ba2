"""The commands. Each checks all its input and outputs first, and returns the exit status."""

from __future__ import annotations

import gc
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from netsynth_ros.cli.arguments import DEMO_SETTINGS, SCENARIO_SETTINGS
from netsynth_ros.cli.request import Request, values_of
from netsynth_ros.cli.solving import start_up, watched
from netsynth_ros.cli.terminal import say, summary, warn
from netsynth_ros.files.atomic_write import check_writable
from netsynth_ros.files.exports import save_csv, save_graphml, save_table
from netsynth_ros.files.map_file import image_beside, save_map
from netsynth_ros.files.plan_file import load_plan_under, save_plan
from netsynth_ros.files.text import as_path
from netsynth_ros.model.errors import InputError
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.phrases import listed
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.spec import Spec
from netsynth_ros.views.figures import format_of

_DEMO_FILES = ("plan.json", "plan.png", "map.yaml", "map.pgm", "demo.gif")
_EXPORT_SUFFIXES = {"csv": ".csv", "graphml": ".graphml", "picture": ".png"}


def _plan(arguments: Namespace) -> int:
    request = Request(arguments)
    exports = _export_paths(arguments, arguments.output)
    request.check_outputs([arguments.output, *exports.values()])
    grid = request.load_map()
    _prepare(grid, request.spec, request)
    from netsynth_ros.synthesis.pipeline import synthesize

    with watched() as watch:
        plan = watch.solve(
            lambda: synthesize(
                grid,
                request.spec,
                request.options,
                cancel=watch.cancel,
                on_plan=watch.on_plan,
                on_progress=watch.on_progress,
            ),
            request.options,
        )
        plan = _numbered_from_1(grid, plan)
        save_plan(plan, arguments.output)
    return _finish(grid, plan, exports, f"wrote {arguments.output}")


def _repair(arguments: Namespace) -> int:
    before, request = _stored_plan(arguments)
    exports = _export_paths(arguments, arguments.output)
    request.check_outputs([arguments.output, *exports.values()])
    request.check_outputs(exports.values(), keep=[arguments.plan])
    grid = request.load_map()
    _prepare(grid, before.spec, request)
    from netsynth_ros.synthesis.pipeline import repair

    with watched() as watch:
        plan = watch.solve(
            lambda: repair(grid, before, request.options, lost=arguments.lost, cancel=watch.cancel),
            request.options,
        )
        save_plan(plan, arguments.output)
    return _finish(grid, plan, exports, f"wrote {arguments.output}: {_changes(before, plan)}")


def _verify(arguments: Namespace) -> int:
    plan, request = _stored_plan(arguments)
    exports = _export_paths(arguments, arguments.plan)
    request.check_outputs(exports.values(), keep=[arguments.plan])
    grid = request.load_map()
    _mention_idle(request)
    gc.disable()  # the imports take most of the time, and make no garbage
    try:
        from netsynth_ros.verification.verifier import verify

        report = verify(grid, plan)
    finally:
        gc.freeze()
        gc.enable()
    return _finish(grid, replace(plan, report=report), exports)


def _tradeoff(arguments: Namespace) -> int:
    from netsynth_ros.cli import tradeoff

    request = Request(arguments)
    if arguments.output is not None:
        format_of(arguments.output)
    request.check_outputs(path for path in (arguments.output, arguments.csv) if path is not None)
    grid = request.load_map()
    _prepare(grid, request.spec, request)
    with watched() as watch:
        plans = tradeoff.sweep(grid, request.spec, request.options, watch)
    say(tradeoff.text_of(plans))
    if arguments.csv is not None:
        save_table(tradeoff.table_of(plans), arguments.csv)
        say(f"wrote {arguments.csv}")
    if arguments.output is not None:
        tradeoff.save_chart(plans, arguments.output)
        say(f"wrote {arguments.output}")
    return 0 if all(plan.valid for plan in plans) else 1


def _calibrate(arguments: Namespace) -> int:
    from netsynth_ros.cli import calibrate

    return calibrate.run(arguments)


def _scenario(arguments: Namespace) -> int:
    values = values_of(arguments, SCENARIO_SETTINGS)
    for path in (arguments.output, image_beside(arguments.output)):
        check_writable(path)
    from netsynth_ros.sim.paper_sites import generate
    from netsynth_ros.synthesis.baseline.regime import dispersion_of

    grid = generate(**values)
    save_map(grid, arguments.output)
    obstacles = grid.cells > 0
    say(
        f"wrote {arguments.output}: {len(obstacles)} x {len(obstacles)} cells, "
        f"extent {obstacles.mean():.3f}, dispersion {dispersion_of(obstacles):.2f}"
    )
    return 0


def _demo(arguments: Namespace) -> int:
    request, values = Request(arguments), values_of(arguments, DEMO_SETTINGS)
    grid = None if arguments.map is None else request.load_map()
    from netsynth_ros.sim.demo import run_demo
    from netsynth_ros.sim.demo_site import built_in_site

    folder = as_path(arguments.output)
    if folder.is_dir():
        request.check_outputs(folder / name for name in _DEMO_FILES)
    elif folder.exists():
        raise InputError(f"cannot write into {folder}: it is a file, not a folder")
    else:
        check_writable(next(p for p in (folder, *folder.absolute().parents) if p.parent.exists()))
    _prepare(grid or built_in_site(), request.spec, request)
    plan = run_demo(grid, request.spec, request.options, folder=folder, **values)
    assert plan.report is not None
    say(f"{summary(plan.report)}\nwrote {folder}")
    return 0 if plan.valid else 1


def _numbered_from_1(grid: Grid, plan: Plan) -> Plan:
    """A fresh plan skips the ids of the early one, which here nobody has seen."""
    from netsynth_ros.verification.verifier import verify

    assert plan.report is not None
    nodes = (replace(node, id=f"{node.id[0]}{n}") for n, node in enumerate(plan.nodes, 1))
    renamed = replace(plan, nodes=tuple(nodes), next_id=1)
    return replace(renamed, report=verify(grid, renamed).with_solver_stats(plan.report))


def _stored_plan(arguments: Namespace) -> tuple[Plan, Request]:
    """The plan file under its spec as the flags change it."""
    request = Request(arguments)
    plan = load_plan_under(arguments.plan, request.spec_over)
    return plan, request


def _export_paths(arguments: Namespace, plan_file: str) -> dict[str, str]:
    stem = Path(plan_file).parent / Path(plan_file).stem
    paths = {
        name: getattr(arguments, name) or f"{stem}{suffix}"
        for name, suffix in _EXPORT_SUFFIXES.items()
        if getattr(arguments, name) is not None
    }
    if "picture" in paths:
        format_of(paths["picture"], pages=True)
    return paths


def _prepare(grid: Grid, spec: Spec, request: Request) -> None:
    """Start-up, and the last checks. The solver is imported only now, so bad input fails fast."""
    from netsynth_ros.site.site import site_of
    from netsynth_ros.synthesis.request_check import check_request

    start_up()
    check_request(site_of(grid, Plan(spec=spec)), request.options.method)
    _mention_idle(request)


def _mention_idle(request: Request) -> None:
    for line in request.idle:
        warn(line)


def _finish(grid: Grid, plan: Plan, exports: dict[str, str], *lines: str) -> int:
    assert plan.report is not None
    say("\n".join([summary(plan.report), *lines]))
    for name, path in exports.items():
        if name == "picture":
            from netsynth_ros.views.picture import save_verified

            save_verified(grid, plan, plan.report, path)
        else:
            (save_csv if name == "csv" else save_graphml)(plan, path)
        say(f"wrote {path}")
    return 0 if plan.valid else 1


def _changes(before: Plan, after: Plan) -> str:
    old, new = ({node.id: node for node in plan.nodes} for plan in (before, after))
    kept = [(old[name], new[name]) for name in old if name in new]
    changes = {
        "lost": [b.id for a, b in kept if b.state == "lost" != a.state],
        "added": [name for name in new if name not in old],
        "moved": [b.id for a, b in kept if (a.x, a.y, a.yaw) != (b.x, b.y, b.yaw)],
        "withdrawn": [name for name in old if name not in new],
    }
    told = [f"{change} {listed(tuple(ids))}" for change, ids in changes.items() if ids]
    return "; ".join(told) or "the nodes are unchanged"


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "plan": _plan,
    "repair": _repair,
    "verify": _verify,
    "tradeoff": _tradeoff,
    "calibrate": _calibrate,
    "scenario": _scenario,
    "demo": _demo,
}
