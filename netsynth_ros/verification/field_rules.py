"""The verdict on passage and error. With those fields off, what they would find is a note."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.phrases import listed, point, square_metres
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import USUAL_NODE_RADIUS, USUAL_TOLERANCE, Fault
from netsynth_ros.model.spec import inflation_radius_of
from netsynth_ros.site import passage
from netsynth_ros.site.placement_trials import MUST_HOLD, TRIALS, run_trials
from netsynth_ros.site.site import Site

_TRIALS_FOR_A_NOTE = 10
_ADVICE = "the preset 'field' (--preset field) plans for that"


class Finding(NamedTuple):
    """Fields of the report, with a fault if a rule is broken, and notes."""

    figures: dict[str, float]
    faults: Sequence[Fault] = ()
    notes: Sequence[str] = ()


def on_passage(site: Site, plan: Plan, layout: Layout) -> Finding:
    """The standing room that the nodes shut off."""
    spec, cell = site.spec, site.grid.resolution
    inflation_radius = inflation_radius_of(spec, USUAL_NODE_RADIUS) / cell
    lost_xy = site.grid.to_cells([(node.x, node.y) for node in plan.lost])
    if not site.inflation_radius:
        shut = passage.shut_off(site, np.vstack([lost_xy, layout.xy]), inflation_radius)
        area = 0.0 if shut is None else int(np.count_nonzero(shut)) * cell**2
        note = f"unless robots can drive over them, the nodes shut off {square_metres(area)}"
        return Finding({"shut_off_area": area}, notes=[f"{note}; {_ADVICE}"] * bool(area))
    shut, already = passage.shut_by_goals(site, layout, lost_xy, inflation_radius)
    by_goals = 0 if shut is None else int(np.count_nonzero(shut))
    figures = {"shut_off_area": (by_goals + already) * cell**2}
    notes = [f"placed nodes shut off {square_metres(already * cell**2)} of standing room"]
    if shut is None:
        return Finding(figures, notes=notes * bool(already))
    beside = (passage.bordering(site, layout.xy, shut, inflation_radius) > 0) & ~layout.deployed
    ids = tuple(node.id for node, is_beside in zip(plan.live, beside) if is_beside)
    row, column = floor.middle_cell(shut)
    where = point(*site.grid.to_world((column + 0.5, row + 0.5))[0])
    message = (
        f"goals shut off {square_metres(by_goals * cell**2)} of standing room, as at {where}; "
        f"beside it: {listed(ids)}"
    )
    return Finding(figures, [Fault("passage", message, ids)], notes * bool(already))


def on_error(site: Site, layout: Layout, covered: float, is_met: bool) -> Finding:
    """How often the plan holds when goals land off target. `is_met` tells if it does on target."""
    if layout.deployed.all() or not site.floor_cells:
        return Finding({"holds": float(is_met), "covered_under_error": covered})
    tolerance = site.spec.tolerance or USUAL_TOLERANCE
    count = TRIALS if site.error else _TRIALS_FOR_A_NOTE
    trials = run_trials(site, layout, tolerance / site.grid.resolution, count)
    held, share = int(trials.held(site).sum()), 1 - float(trials.short.mean()) / site.floor_cells
    figures = {"holds": held / count, "covered_under_error": share}
    if held >= MUST_HOLD * count or not is_met:
        return Finding(figures)
    split = count - int(trials.whole.sum())
    message = (
        f"with goals that land up to {tolerance:g} m off, the plan holds in {held} of {count} "
        f"trials: it covers {share:.2%} on average, and the network breaks in {split}"
    )
    if site.error:
        return Finding(figures, [Fault("error", message)])
    return Finding(figures, notes=[f"{message}; {_ADVICE}"])
