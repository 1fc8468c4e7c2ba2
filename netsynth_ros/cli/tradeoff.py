"""The `tradeoff` command: plan for a series of targets, to show nodes against coverage."""

from __future__ import annotations

import functools
import time
from dataclasses import dataclass, replace
from typing import Any

from netsynth_ros.cli.solving import SolverSupervisor
from netsynth_ros.model.building import Building
from netsynth_ros.model.formatting import format_count
from netsynth_ros.model.grid import Grid
from netsynth_ros.model.options import Options
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import Report
from netsynth_ros.model.spec import Spec
from netsynth_ros.views.figures import new_figure, save_figure

_VALID_COLOUR = "#14407a"
_INVALID_COLOUR = "#d6281e"


@dataclass(frozen=True)
class TargetParameters:
    """The targets that are tried below the spec's own."""

    coverages: tuple[float, ...] = (0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)  # of the floor
    budget_steps: int = 8  # a spec with a budget is tried at this many equal steps instead


_SWEEP = TargetParameters()


def sweep(
    grid: Grid | Building, spec: Spec, options: Options, supervisor: SolverSupervisor
) -> list[Plan]:
    """Return a verified plan for each target, from the lowest up to the spec's own.

    The targets share the time limit or the work budget. After a signal, the remaining ones are
    skipped.
    """
    from netsynth_ros.synthesis.pipeline import synthesize

    targets = _targets(spec)
    deadline = time.monotonic() + options.sized_for(grid, spec).seconds
    plans: list[Plan] = []
    while targets and not supervisor.cancel.is_set():
        # The floors of 0.01 and 0.001 are the least that Options accepts.
        seconds_left = deadline + supervisor.start_up_seconds - time.monotonic()
        seconds = max(seconds_left / len(targets), 0.01)
        work = options.work and max(options.work / (len(targets) + len(plans)), 0.001)
        # The highest target goes first, so that an interrupted sweep has the one asked for.
        target = targets.pop()
        target_options = replace(options, time_limit=seconds, work=work)
        solver = functools.partial(
            synthesize,
            grid,
            target,
            target_options,
            cancel=supervisor.cancel,
            on_plan=supervisor.on_plan,
            on_progress=supervisor.on_progress,
        )
        plans.insert(
            0, supervisor.solve(solver, target_options, f"target {_target_text(target)}: ")
        )
    return plans


def _targets(spec: Spec) -> list[Spec]:
    """Return the specs to plan for, in rising order of coverage or of budget."""
    if spec.budget is None:
        shares = [share for share in _SWEEP.coverages if share < spec.coverage]
        return [*(replace(spec, coverage=share) for share in shares), spec]
    steps = _SWEEP.budget_steps
    budgets = {round(spec.budget * step / steps) for step in range(1, steps)}
    lower = [replace(spec, budget=n) for n in sorted(budgets) if spec.k <= n < spec.budget]
    return [*lower, spec]


def _target_text(spec: Spec) -> str:
    return f"{spec.coverage * 100:g}%" if spec.budget is None else format_count(spec.budget, "node")


def _reports(plans: list[Plan]) -> list[tuple[Spec, Report]]:
    return [(plan.spec, plan.report) for plan in plans if plan.report]


def table_rows(plans: list[Plan]) -> list[list[Any]]:
    """Return the rows of the CSV file: a header, and one row for each target."""
    rows: list[list[Any]] = [["target", "covered", "nodes", "sensors", "relays", "cost", "valid"]]
    for spec, report in _reports(plans):
        counts = [report.nodes, report.sensors, report.relays, report.cost]
        rows.append([spec.budget or spec.coverage, round(report.covered, 6), *counts, report.valid])
    return rows


def format_table(plans: list[Plan]) -> str:
    """Return the table as aligned text, followed by the faults and the notes."""
    lines = [f"{'target':>12} {'covered':>8} {'nodes':>7} {'sensors':>8} {'relays':>7} {'cost':>9}"]
    remarks = []
    for spec, report in _reports(plans):
        lines.append(
            f"{_target_text(spec):>12} {report.covered:8.2%} {report.nodes:7} {report.sensors:8} "
            f"{report.relays:7} {report.cost:9g}{'' if report.valid else '  NOT VALID'}"
        )
        remarks += [f"short at {_target_text(spec)}: {fault.message}" for fault in report.faults]
        remarks += [f"note: {note}" for note in report.notes]
    return "\n".join([*lines, *dict.fromkeys(remarks)])


def save_chart(plans: list[Plan], path: str) -> None:
    """Draw the covered share against nodes, or against cost when the spec has node types."""
    spec = plans[0].spec
    figure = new_figure(7.5, 4.8, layout="constrained")
    axes = figure.subplots()
    for valid, style in (
        (True, {"color": _VALID_COLOUR, "marker": "o"}),
        (
            False,
            {"color": _INVALID_COLOUR, "marker": "x", "linestyle": "", "label": "spec not met"},
        ),
    ):
        points = [(r.cost, 100 * r.covered) for _, r in _reports(plans) if r.valid == valid]
        if points:
            axes.plot(*zip(*points), clip_on=False, **style)
        for point in points:
            offset = {"xytext": (5, -11), "textcoords": "offset points"}
            axes.annotate(f"{point[0]:g}", point, color=style["color"], fontsize=9, **offset)
    if not all(plan.valid for plan in plans):
        axes.legend(loc="lower right", frameon=False)
    axes.set_xlim(0, 1.03 * axes.get_xlim()[1])
    axes.set_ylim(0, 100)
    axes.set_xlabel("total cost" if spec.node_types else "nodes (sensors and relays)")
    axes.set_ylabel(f"floor that is {spec.k}-covered, %")
    axes.set_title("What each share of the floor takes", loc="left", fontweight="bold", pad=12)
    axes.grid(color="#e3e6ea")
    axes.spines[["top", "right"]].set_visible(False)
    save_figure(figure, path)
