"""Check the two rules that matter once real robots place the nodes: passage and placement error.

They follow the spec's `node_radius` and `tolerance`. When one is 0, it is still measured with a
typical value, and what would have been a fault becomes a note.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsynth_ros.geometry import floor
from netsynth_ros.geometry.layout import Layout
from netsynth_ros.model.formatting import format_area, format_ids, format_point
from netsynth_ros.model.grid import Array
from netsynth_ros.model.plan import Plan
from netsynth_ros.model.report import ASSUMED_NODE_RADIUS, ASSUMED_TOLERANCE, Fault
from netsynth_ros.model.spec import inflation_radius_of
from netsynth_ros.site import passage
from netsynth_ros.site.placement_trials import REQUIRED_PASS_RATE, TRIAL_COUNT, run_trials
from netsynth_ros.site.site import Site

_TRIALS_FOR_A_NOTE = 10  # With no tolerance in the spec nothing depends on the trials, so a few do.
_ADVICE = "the preset 'field' plans for that"


class RuleCheck(NamedTuple):
    """What the check of one rule adds to the report."""

    figures: dict[str, float]  # Values by the names of the report's fields.
    faults: Sequence[Fault] = ()
    notes: Sequence[str] = ()


def check_passage(site: Site, plan: Plan, layout: Layout) -> RuleCheck:
    """Check that the goals, as obstacles, shut robots out of no part of the site.

    What the placed nodes shut off by themselves cannot be changed, and is only a note. `layout`
    must be that of the plan's live nodes.
    """
    resolution = site.grid.resolution
    cell_area = resolution**2
    inflation_radius = inflation_radius_of(site.spec, ASSUMED_NODE_RADIUS) / resolution
    lost_xy = site.grid.to_cells([(node.x, node.y) for node in plan.lost])
    notes = []
    if not site.inflation_radius:
        cells = passage.shut_off_cells(site, np.vstack([lost_xy, layout.xy]), inflation_radius)
        area = 0.0 if cells is None else int(np.count_nonzero(cells)) * cell_area
        if area:
            notes.append(
                f"unless robots can drive over them, the nodes shut off {format_area(area)}; "
                f"{_ADVICE}"
            )
        return RuleCheck({"shut_off_area": area}, notes=notes)

    cells, by_placed = passage.shut_off_by_goals(site, layout, lost_xy, inflation_radius)
    by_goals = 0 if cells is None else int(np.count_nonzero(cells))
    figures = {"shut_off_area": (by_goals + by_placed) * cell_area}
    if by_placed:
        notes.append(f"placed nodes shut off {format_area(by_placed * cell_area)} of standing room")
    if cells is None:
        return RuleCheck(figures, notes=notes)
    is_to_blame = passage.count_bordering_cells(site, layout.xy, cells, inflation_radius) > 0
    is_to_blame &= ~layout.deployed
    ids = tuple(node.id for node, blamed in zip(plan.live, is_to_blame) if blamed)
    row, column = floor.middle_cell(cells)
    where = format_point(*site.grid.to_world((column + 0.5, row + 0.5))[0])
    message = (
        f"goals shut off {format_area(by_goals * cell_area)} of standing room, as at {where}; "
        f"beside it: {format_ids(ids)}"
    )
    return RuleCheck(figures, [Fault("passage", message, ids)], notes)


def check_placement_error(
    site: Site,
    layout: Layout,
    covered: float,
    holds_on_target: bool,
    connected: Array | None = None,
) -> RuleCheck:
    """Check that coverage and connectivity hold in enough trials with placement error.

    Args:
        site: The plan's site.
        layout: The plan's live nodes.
        covered: The share of the floor that they cover with no error.
        holds_on_target: Whether coverage and connectivity hold with no error. If they do not, that
            is the fault to report, and the trials add none.
        connected: For a storey, whether the whole building's network holds in each trial.
    """
    if layout.deployed.all() or not site.floor_cells:
        return RuleCheck({"holds": float(holds_on_target), "covered_under_error": covered})
    tolerance = site.spec.tolerance or ASSUMED_TOLERANCE
    count = TRIAL_COUNT if site.placement_error else _TRIALS_FOR_A_NOTE
    trials = run_trials(site, layout, tolerance / site.grid.resolution, count)
    if connected is not None:
        trials = replace(trials, connected=connected[:count])
    passed = int(trials.meets_spec(site).sum())
    mean_covered = 1 - float(trials.uncovered_cells.mean()) / site.floor_cells
    figures = {"holds": passed / count, "covered_under_error": mean_covered}
    if passed >= REQUIRED_PASS_RATE * count or not holds_on_target:
        return RuleCheck(figures)
    disconnected = count - int(trials.connected.sum())
    message = (
        f"with goals that land up to {tolerance:g} m off, the plan holds in {passed} of {count} "
        f"trials: it covers {mean_covered:.2%} on average, and the network breaks in {disconnected}"
    )
    if site.placement_error:
        return RuleCheck(figures, [Fault("error", message)])
    return RuleCheck(figures, notes=[f"{message}; {_ADVICE}"])
